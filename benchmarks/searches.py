"""The automatic search on the catalogue's public matrices, and on the constructions whose events are known."""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from common import CASES, RANKING, Table, code_of, kept, main

import errorfloor as ef

SOURCES: dict[str, Any] = {
    **{name: {"catalogue": name} for name, entry in ef.catalogue().items() if entry["file"]},
    "802.3an": {"catalogue": "802.3an", "counted": "0-2047"},
    "margulis, constructed": {"construction": {"name": "margulis"}},
    **{f"takeshita-{n}": {"construction": {"name": "takeshita", "n": n}} for n in (8192, 16384)},
}
# Published counts; Takeshita's are the paper's, and docs/benchmarks.md has the others' sources.
KNOWN: dict[str, dict[tuple[int, int], object]] = {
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
# The code, the channel, the decoder's settings, and the published size and number of the least failing patterns
PATTERNS: list[tuple[str, str, dict[str, Any], tuple[int, int]]] = [
    ("mackay-1008", "bsc", {"rule": "gallager-b", "iterations": 100}, (3, 192)),
    ("tanner-155", "bec", {"rule": "sum-product"}, (18, 465)),
    ("tanner-155", "bsc", {**CASES["table-bsc"]["decoder"], "iterations": 100}, (6, 29294)),
]


def _search(name: str, threads: int | None) -> dict[str, Any]:
    start = time.monotonic()
    decoder = ef.Decoder(code_of(SOURCES[name]))
    table = ef.classes(ef.rank(decoder, ef.search(decoder, threads=threads), threads=threads))
    return {
        "classes": table[["a", "b", "multiplicity"]].to_numpy().tolist(),
        "seconds": time.monotonic() - start,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10),
        **{key: table.attrs["search"][key] for key in ("saturated", "group_order")},
    }


def _alone(name: str, threads: int | None) -> Any:
    """In a process of its own, so that its peak memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_search, (name, threads))


@cache
def _compile() -> None:
    """Once for each machine, and no part of any code's time."""
    ef.search(ef.Decoder(ef.construct("tanner")), budget=0.3)


def _table(args: argparse.Namespace, title: str, names: list[str]) -> Table:
    def rows() -> Iterator[Any]:
        _compile()
        for name in (name for name in names if not args.only or name in args.only):
            result = kept(partial(_alone, name, args.threads), RANKING, name, args.threads)
            found = {(a, b): count for a, b, count in result["classes"]}
            shown = KNOWN.get(name) or dict.fromkeys(list(found)[:2])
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
    return _table(args, "Codes with published counts: search and ranking", list(KNOWN))


def others(args: argparse.Namespace) -> Table:
    return _table(
        args, "The rest of the catalogue: the two nearest classes", [name for name in SOURCES if name not in KNOWN]
    )


def _least_patterns(name: str, channel: str, settings: dict[str, Any], threads: int | None) -> list[int]:
    """Their size, their number, and on how many of them the plain twin of the decoder fails too."""
    decoder = ef.Decoder(ef.load_code(name), **settings)
    found = ef.search(decoder, channel=channel, threads=threads)
    least = found[found["a"] == found["a"].min()]
    bits = np.stack(least["bits"].to_list())
    llr = np.ones((len(bits), decoder.code.n))
    if channel == "bsc":
        np.put_along_axis(llr, bits, -1, axis=1)
        fails = decoder.decode_plain(llr).last.any(axis=1)
    else:  # a stopping set leaves no check with a single erasure
        np.put_along_axis(llr, bits, 0, axis=1)
        fails = (decoder.code.H @ (llr.T == 0).astype(int) != 1).all(axis=0)
    return [bits.shape[1], len(bits), int(fails.sum())]


def patterns(args: argparse.Namespace) -> Table:
    def rows() -> Iterator[Any]:
        for name, channel, settings, (published_size, published) in PATTERNS:
            search = partial(_least_patterns, name, channel, settings, args.threads)
            size, count, confirmed = kept(search, RANKING, "patterns", name, channel, settings)
            found = f"{count:,} of {size} bits"
            yield name, channel, settings["rule"], found, f"{confirmed:,}", f"{published:,} of {published_size} bits"

    return Table("The least failing patterns", ["code", "channel", "rule", "found", "confirmed", "published"], rows())


def _nearest_listed(seed: int, threads: int | None) -> list[int]:
    decoder = ef.Decoder(ef.construct("random", n=600, m=300, seed=seed))
    sets = [
        bits for a, b in ((9, 4), (12, 3)) for bits in ef.enumerate_sets(decoder.code, a, b, threads=threads)["bits"]
    ]
    ranked = ef.rank(decoder, sets, threads=threads)["bits"].map(tuple)
    listed = set(map(tuple, ef.search(decoder, threads=threads)["bits"]))
    return [int(ranked.head(count).isin(listed).sum()) for count in (10, 30)]


def nearest(args: argparse.Namespace) -> Table:
    """Of every leafless elementary set up to (9,4) or (12,3), how many of the nearest the search lists."""
    rows = (
        (seed, *kept(partial(_nearest_listed, seed, args.threads), RANKING, "nearest", seed)) for seed in range(9, 15)
    )
    return Table(
        "Random (3,6) codes of 600 bits, against the enumeration", ["seed", "of the 10 nearest", "of the 30"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="CODE")
    main(parser, known, others, patterns, nearest)
