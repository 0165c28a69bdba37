"""Check that a change to the library leaves seeded results the same, bit for bit, by hashing tables from small runs.

Run this script before the change with `--save FILE`, and after it with `--against FILE`. The runs cover the three
steps, Monte Carlo, the enumeration, the constructions and the design tools.

The first run stores the ranked events of each case in a folder beside FILE, with the suffix `.lists`. Later estimates
start from those stored events, so that a change to the search shows in few lines of the output.
"""

import argparse
import hashlib
import json
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import errorfloor as ef

Tables = Mapping[str, pd.DataFrame]
CHIP: dict[str, Any] = {"rule": "min-sum", "schedule": "layered", "offset": 0.5, "iterations": 10, "quantization": {}}
TANNER = ef.construct("tanner")
SHORT = ef.construct("peg", n=96, m=48)
PUNCTURED = ef.construct("peg", n=120, m=60, degree={2: 1, 3: 2, 5: 1}, punctured="0-3", shortened="9", counted="0-79")
OUTER = ef.construct("peg", n=96, m=48, corrects=4)  # has an outer code that corrects 4 bits
WIFI = ef.load_code("802.11n-648-r12")
FLASH = {"name": "flash", "reads": 2}

# Each case is a decoder, a channel, and a noise level in that decoder's error floor.
CASES: dict[str, tuple[ef.Decoder, Any, dict[str, Any]]] = {
    "sum-product": (ef.Decoder(TANNER), "awgn", {"ebn0": 5.5}),
    "chip": (ef.Decoder(WIFI, **CHIP), "awgn", {"ebn0": 4.5}),
    "used bits": (
        ef.Decoder(PUNCTURED, "min-sum", 15, scale=0.8, gain=3, schedule="column-layered"),
        "awgn",
        {"ebn0": 7},
    ),
    "outer code": (ef.Decoder(OUTER, clip=None, iterations=20), "awgn", {"ebn0": 6}),
    "flash": (ef.Decoder(PUNCTURED, **CHIP), FLASH, {"p": 0.01}),
    "soft flips": (ef.Decoder(SHORT, "min-sum", 20), "bsc", {"p": 0.002}),
    "hard": (ef.Decoder(TANNER, "gallager-b"), "bsc", {"p": [1e-3, 1e-5]}),
    "signs": (ef.Decoder(PUNCTURED, "bit-flipping"), "awgn", {"ebn0": 12}),
    "erasures": (ef.Decoder(SHORT), "bec", {"p": 0.1}),
}


def _digest(table: pd.DataFrame) -> str:
    """Return a hash of a table's contents as 12 hexadecimal digits. The column `cpu_seconds` is left out."""
    columns = table.drop(columns="cpu_seconds", errors="ignore").to_dict("list")
    return hashlib.sha256(json.dumps(columns, default=_to_json).encode()).hexdigest()[:12]


def _to_json(value: Any) -> Any:
    """Return a form of `value` that JSON can encode: lists or numbers for a NumPy value, and text for anything else."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _search_tables(name: str) -> Tables:
    """Return the tables of a short automatic search and of its ranking, for the test case called `name`."""
    decoder, channel, _ = CASES[name]
    found = ef.search(decoder, channel=channel, budget=1.5, threads=1)
    return {"search": found, "ranked": ef.rank(decoder, found, threads=1)}


def _estimate_tables(name: str, lists: Path) -> Tables:
    """Return all tables of a short importance-sampling estimate, for the test case called `name`.

    The ranked events are read from the folder `lists`. If they are not there yet, a search finds and stores them.
    """
    decoder, _, point = CASES[name]
    if not (path := lists / f"{name}.parquet").exists():
        ef.write_table(_search_tables(name)["ranked"], path)
    ranked = ef.read_table(path)
    ranked.attrs["search"]["saturated"] = True
    return dict(ef.estimate(decoder, ranked, **point, budget=2, threads=1, details=True))


def _monte_carlo_tables(name: str) -> Tables:
    """Return all tables of a short Monte Carlo run of the test case `name`, with more noise than in its floor."""
    decoder, channel, point = CASES[name]
    noisy_point: dict[str, Any] = {"ebn0": 3} if "ebn0" in point else {"p": 0.3 if channel == "bec" else 0.05}
    return dict(ef.monte_carlo(decoder, **noisy_point, channel=channel, max_frames=50_000, threads=1, details=True))


def _paper_method_tables() -> Tables:
    """Return tables from all three steps as Cole et al. (2006) do them, with fixed parameters, on a PEG code."""
    decoder = ef.Decoder(ef.construct("peg", n=504, m=252))
    found = ef.search(decoder, epsilon1=3.5, gamma=0.6, ebn0=6, roots=100, threads=1)
    ranked = ef.rank(decoder, found, threads=1)
    deep = ef.search(decoder, epsilon1=3, epsilon2=1, depth=1.5, max_decodings=3000, threads=1)
    return {
        "deep": deep,
        "classes": ef.classes(ranked),
        "bounds": ef.bounds(decoder, ranked, [4, 6]),
        "events": ef.estimate_events(decoder, ranked, 5, M=3, trials=2000, threads=1),
        **ef.estimate(decoder, ranked, 5, "paper", M=50, trials=10_000, threads=1, details=True),
    }


def _enumeration_tables() -> Tables:
    """Return the tables of the exhaustive enumeration of small trapping sets in three codes."""
    return {
        "tanner": ef.enumerate_sets(TANNER, 10, 4, threads=1),
        "irregular": ef.enumerate_sets(PUNCTURED, 6, 2, threads=1),
        "wifi": ef.enumerate_sets(WIFI, 8, 3, counts_only=True, threads=1),
    }


def _construction_tables() -> Tables:
    """Return one table with the fingerprint, the dimension k and the number of approximate symmetries of some codes."""
    names = ["5g-bg2-z10", "802.16e-576-r23a", "ccsds-ar4ja-1024", "802.3an", "dvb-s2-16200-r89"]
    codes = [ef.load_code(name) for name in names]
    codes += [
        ef.construct("random", n=300, m=150),
        ef.construct("margulis"),
        ef.construct("ramanujan", q=13),
        PUNCTURED,
    ]
    rows = [(code.fingerprint, code.k, ef.Decoder(code).approximate_symmetry.order) for code in codes]
    return {"codes": pd.DataFrame(rows)}


def _design_tables() -> Tables:
    """Return the tables of short runs of `ef.improve` and `ef.tune` on a small random code."""
    decoder = ef.Decoder(ef.construct("random", n=96, m=48, four_cycles=True), "min-sum", 10, scale=0.75)
    better = ef.improve(decoder, 5, budget=3, threads=1)
    tuned = ef.tune(decoder, {"scale": [0.5, 0.75, 1]}, 4, threads=1)
    return {"history": better.history, "changes": better.changes, "settings": tuned.table}


def _steps(lists: Path) -> Iterator[tuple[str, Callable[[], Tables]]]:
    """Yield the name of each seeded computation to check, and a function that runs it and returns its tables.

    `lists` is the folder that stores the ranked events from which the estimates start.
    """
    yield "constructions", _construction_tables
    yield "the paper's way", _paper_method_tables
    yield "enumeration", _enumeration_tables
    for name in CASES:
        yield f"Monte Carlo, {name}", partial(_monte_carlo_tables, name)
        yield f"search, {name}", partial(_search_tables, name)
        yield f"estimate, {name}", partial(_estimate_tables, name, lists)
    yield "design", _design_tables


def main() -> None:
    """Run the seeded computations, and save the hashes of their tables or compare them with saved hashes.

    Each computation prints its CPU time and the names of its tables that differ. The exit status is 1 if any differ.
    """
    parser = argparse.ArgumentParser(description=__doc__)
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("--save", type=Path, metavar="FILE", help="write the hashes into this file")
    mode.add_argument("--against", type=Path, metavar="FILE", help="compare the hashes with those in this file")
    parser.add_argument("--only", default="", metavar="TEXT", help="run only the steps whose names contain this text")
    args = parser.parse_args()

    before = json.loads(args.against.read_text()) if args.against else {}
    current = {}
    changed = []
    for name, step in _steps((args.save or args.against).with_suffix(".lists")):
        if args.only in name:
            start = time.process_time()
            current[name] = {table: _digest(contents) for table, contents in step().items()}
            saved = before.get(name, {})
            differing = [table for table, digest in saved.items() if current[name].get(table) != digest]
            changed += differing
            print(f"{name:<28}{time.process_time() - start:5.1f} s  {', '.join(differing)}", flush=True)
    if args.save:
        args.save.write_text(json.dumps(current, indent=1))
    parser.exit(1 if changed else 0, f"{len(changed)} tables have changed\n")


if __name__ == "__main__":
    main()
