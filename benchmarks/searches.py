"""Test the automatic search (step 1, the paper's section 3) against published counts and exhaustive enumeration.

The codes are the catalogue's public matrices, and the constructions whose error events are known. An event of the class
(a,b) is a trapping set or a codeword with a wrong bits and b unsatisfied checks. The *nearest* events are those with
the least distance to the error boundary (step 2).
"""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from common import CASES, RANKING, Table, cached_result, code_of, main

import errorfloor as ef

# The codes to search, by name, each in the form of an entry of a config file.
SOURCES: dict[str, Any] = {
    **{name: {"catalogue": name} for name, entry in ef.catalogue().items() if entry["file"]},
    "802.3an": {"catalogue": "802.3an", "counted": "0-2047"},
    "margulis, constructed": {"construction": {"name": "margulis"}},
    **{f"takeshita-{n}": {"construction": {"name": "takeshita", "n": n}} for n in (8192, 16384)},
}
# For each code, the published number of events in each class (a,b). The counts for Takeshita's codes are from the
# paper, and docs/benchmarks.md gives the sources of the others.
PUBLISHED_COUNTS: dict[str, dict[tuple[int, int], object]] = {
    "mackay-1008": {(4, 2): 6, (6, 2): 5, (8, 2): 3, (10, 2): 4},
    "tanner-155": {(5, 3): 155, (8, 2): 465},
    "margulis-2640": {(12, 4): 1320, (14, 4): 1320},
    "margulis, constructed": {(12, 4): 1320, (14, 4): 1320},
    "ramanujan-4896": {(24, 0): 204},
    "takeshita-8192": {(52, 0): 3775},
    "takeshita-16384": {(56, 0): "4928, extrapolated"},
    "ccsds-128": {(14, 0): 16},
    "802.3an": {(8, 8): 14272},
}
# Each entry is a code, a channel, the decoder's settings, and the published size and number of the smallest patterns
# of flips or erasures on which that decoder fails.
PATTERNS: list[tuple[str, str, dict[str, Any], tuple[int, int]]] = [
    ("mackay-1008", "bsc", {"rule": "gallager-b", "iterations": 100}, (3, 192)),
    ("tanner-155", "bec", {"rule": "sum-product"}, (18, 465)),
    ("tanner-155", "bsc", {**CASES["table-bsc"]["decoder"], "iterations": 100}, (6, 29294)),
]


def _measure_search(name: str, threads: int | None) -> dict[str, Any]:
    """Search and rank the error events of the code called `name` under sum-product, and return figures of the run.

    "classes" has a row [a, b, number of events] for each class (a,b). "seconds" is the wall-clock time, and "megabytes"
    is the peak memory of this process. "saturated" says whether the search stopped because it was finding almost
    nothing new, and "group_order" is the number of graph symmetries that the search used.
    """
    start = time.monotonic()
    decoder = ef.Decoder(code_of(SOURCES[name]))
    table = ef.classes(ef.rank(decoder, ef.search(decoder, threads=threads), threads=threads))
    return {
        "classes": table[["a", "b", "multiplicity"]].to_numpy().tolist(),
        "seconds": time.monotonic() - start,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10),
        **{key: table.attrs["search"][key] for key in ("saturated", "group_order")},
    }


def _measure_in_new_process(name: str, threads: int | None) -> Any:
    """Search and rank the code `name` in a new process, and return the classes found, the time and the peak memory.

    The new process keeps earlier searches out of the peak memory.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure_search, (name, threads))


@cache
def _warm_up() -> None:
    """Run a tiny search to compile the kernels, so that no measured time includes this one-off cost."""
    ef.search(ef.Decoder(ef.construct("tanner")), budget=0.3)


def _table(args: argparse.Namespace, title: str, names: list[str]) -> Table:
    """Return a table of the events that the automatic search finds in each code of `names`, with its time and memory.

    A row shows the classes (a,b) that have published counts, or else the two classes nearest to the error boundary.
    """

    def rows() -> Iterator[Any]:
        _warm_up()
        for name in (name for name in names if not args.only or name in args.only):
            result = cached_result(partial(_measure_in_new_process, name, args.threads), RANKING, name, args.threads)
            found = {(a, b): count for a, b, count in result["classes"]}
            shown = PUBLISHED_COUNTS.get(name) or dict.fromkeys(list(found)[:2])
            counts = [
                f"{found.get(kind, 0)} × ({kind[0]},{kind[1]})" + (f" [{known}]" if known else "")
                for kind, known in shown.items()
            ]
            yield (
                name,
                result["group_order"],
                ", ".join(counts),
                "yes" if result["saturated"] else "no",
                f"{result['seconds']:.0f}",
                result["megabytes"],
            )

    return Table(title, ["code", "symmetry", "found [published]", "saturated", "seconds", "MB"], rows())


def known(args: argparse.Namespace) -> Table:
    """Return the table that compares the search's counts of trapping sets and codewords with published counts."""
    return _table(args, "Codes with published counts: search and ranking", list(PUBLISHED_COUNTS))


def others(args: argparse.Namespace) -> Table:
    """Return the table of the automatic search's results on the codes that have no published counts of events."""
    return _table(
        args,
        "The rest of the catalogue: the two nearest classes",
        [name for name in SOURCES if name not in PUBLISHED_COUNTS],
    )


def _count_smallest_patterns(name: str, channel: str, settings: dict[str, Any], threads: int | None) -> list[int]:
    """Search for the patterns of flips or erasures on which a decoder fails, and count those of the smallest size.

    `name` is a catalogue code, `channel` is "bsc" or "bec", and `settings` are the decoder's. Return the smallest size,
    the number of patterns of that size, and how many of those are confirmed. Flips are confirmed if the plain reference
    decoder fails on them too, and erasures if they form a stopping set.
    """
    decoder = ef.Decoder(ef.load_code(name), **settings)
    found = ef.search(decoder, channel=channel, threads=threads)
    smallest = found[found["a"] == found["a"].min()]
    bits = np.stack(smallest["bits"].to_list())
    llr = np.ones((len(bits), decoder.code.n))
    if channel == "bsc":
        np.put_along_axis(llr, bits, -1, axis=1)
        fails = decoder.decode_plain(llr).last.any(axis=1)
    else:  # The erasures form a stopping set if no check has exactly one of them.
        np.put_along_axis(llr, bits, 0, axis=1)
        fails = (decoder.code.H @ (llr.T == 0).astype(int) != 1).all(axis=0)
    return [bits.shape[1], len(bits), int(fails.sum())]


def patterns(args: argparse.Namespace) -> Table:
    """Return the table of how many smallest failing patterns of flips or erasures the search finds.

    Each row also has the published count.
    """

    def rows() -> Iterator[Any]:
        for name, channel, settings, (published_size, published) in PATTERNS:
            search = partial(_count_smallest_patterns, name, channel, settings, args.threads)
            size, count, confirmed = cached_result(search, RANKING, "patterns", name, channel, settings)
            found = f"{count:,} of {size} bits"
            yield name, channel, settings["rule"], found, f"{confirmed:,}", f"{published:,} of {published_size} bits"

    return Table("The least failing patterns", ["code", "channel", "rule", "found", "confirmed", "published"], rows())


def _count_nearest_listed(seed: int, threads: int | None) -> list[int]:
    """Return how many of the 10 and of the 30 trapping sets nearest to the error boundary the automatic search finds.

    The code is a random (3,6)-regular code of 600 bits, built from `seed`. The nearest sets are taken from all of its
    leafless elementary sets with a ≤ 9 and b ≤ 4, or with a ≤ 12 and b ≤ 3.
    """
    decoder = ef.Decoder(ef.construct("random", n=600, m=300, seed=seed))
    sets = [
        bits for a, b in ((9, 4), (12, 3)) for bits in ef.enumerate_sets(decoder.code, a, b, threads=threads)["bits"]
    ]
    ranked = ef.rank(decoder, sets, threads=threads)["bits"].map(tuple)
    listed = set(map(tuple, ef.search(decoder, threads=threads)["bits"]))
    return [int(ranked.head(count).isin(listed).sum()) for count in (10, 30)]


def nearest(args: argparse.Namespace) -> Table:
    """Return the table of how many of the trapping sets nearest to the error boundary the automatic search finds.

    Each row is a random code, whose leafless elementary sets up to (9,4) or (12,3) are all enumerated and ranked.
    """
    rows = (
        (seed, *cached_result(partial(_count_nearest_listed, seed, args.threads), RANKING, "nearest", seed))
        for seed in range(9, 15)
    )
    return Table(
        "Random (3,6) codes of 600 bits, against the enumeration", ["seed", "of the 10 nearest", "of the 30"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="CODE")
    main(parser, known, others, patterns, nearest)
