"""A digest of the seeded results of a small panel, which a pure rewrite must leave as they are, bit for bit.

Run it before the change with `--save FILE`, and after it with `--against FILE`. The estimates start from lists that no
automatic search made, as far as they can, so that a change to the search shows in few lines.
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
USED = ef.construct("peg", n=120, m=60, degree={2: 1, 3: 2, 5: 1}, punctured="0-3", shortened="9", counted="0-79")
OUTER = ef.construct("peg", n=96, m=48, corrects=4)
WIFI = ef.load_code("802.11n-648-r12")
FLASH = {"name": "flash", "reads": 2}

# Each is a decoder, a channel, and a point in its floor.
CASES: dict[str, tuple[ef.Decoder, Any, dict[str, Any]]] = {
    "sum-product": (ef.Decoder(TANNER), "awgn", {"ebn0": 5.5}),
    "chip": (ef.Decoder(WIFI, **CHIP), "awgn", {"ebn0": 4.5}),
    "used bits": (ef.Decoder(USED, "min-sum", 15, scale=0.8, gain=3, schedule="column-layered"), "awgn", {"ebn0": 7}),
    "outer code": (ef.Decoder(OUTER, clip=None, iterations=20), "awgn", {"ebn0": 6}),
    "flash": (ef.Decoder(USED, **CHIP), FLASH, {"p": 0.01}),
    "soft flips": (ef.Decoder(SHORT, "min-sum", 20), "bsc", {"p": 0.002}),
    "hard": (ef.Decoder(TANNER, "gallager-b"), "bsc", {"p": [1e-3, 1e-5]}),
    "signs": (ef.Decoder(USED, "bit-flipping"), "awgn", {"ebn0": 12}),
    "erasures": (ef.Decoder(SHORT), "bec", {"p": 0.1}),
}


def _digest(table: pd.DataFrame) -> str:
    columns = table.drop(columns="cpu_seconds", errors="ignore").to_dict("list")
    return hashlib.sha256(json.dumps(columns, default=_plain).encode()).hexdigest()[:12]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _searched(name: str) -> Tables:
    decoder, channel, _ = CASES[name]
    found = ef.search(decoder, channel=channel, budget=1.5, threads=1)
    return {"search": found, "ranked": ef.rank(decoder, found, threads=1)}


def _estimated(name: str, lists: Path) -> Tables:
    """From the list that the first run made."""
    decoder, _, point = CASES[name]
    if not (path := lists / f"{name}.parquet").exists():
        ef.write_table(_searched(name)["ranked"], path)
    ranked = ef.read_table(path)
    ranked.attrs["search"]["saturated"] = True
    return dict(ef.estimate(decoder, ranked, **point, budget=2, threads=1, details=True))


def _counted(name: str) -> Tables:
    decoder, channel, point = CASES[name]
    harder: dict[str, Any] = {"ebn0": 3} if "ebn0" in point else {"p": 0.3 if channel == "bec" else 0.05}
    return dict(ef.monte_carlo(decoder, **harder, channel=channel, max_frames=50_000, threads=1, details=True))


def _the_papers_way() -> Tables:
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


def _enumerated() -> Tables:
    return {
        "tanner": ef.enumerate_sets(TANNER, 10, 4, threads=1),
        "irregular": ef.enumerate_sets(USED, 6, 2, threads=1),
        "wifi": ef.enumerate_sets(WIFI, 8, 3, counts_only=True, threads=1),
    }


def _constructed() -> Tables:
    names = ["5g-bg2-z10", "802.16e-576-r23a", "ccsds-ar4ja-1024", "802.3an", "dvb-s2-16200-r89"]
    codes = [ef.load_code(name) for name in names]
    codes += [ef.construct("random", n=300, m=150), ef.construct("margulis"), ef.construct("ramanujan", q=13), USED]
    rows = [(code.fingerprint, code.k, ef.Decoder(code).approximate_symmetry.order) for code in codes]
    return {"codes": pd.DataFrame(rows)}


def _designed() -> Tables:
    decoder = ef.Decoder(ef.construct("random", n=96, m=48, four_cycles=True), "min-sum", 10, scale=0.75)
    better = ef.improve(decoder, 5, budget=3, threads=1)
    tuned = ef.tune(decoder, {"scale": [0.5, 0.75, 1]}, 4, threads=1)
    return {"history": better.history, "changes": better.changes, "settings": tuned.table}


def _steps(lists: Path) -> Iterator[tuple[str, Callable[[], Tables]]]:
    yield "constructions", _constructed
    yield "the paper's way", _the_papers_way
    yield "enumeration", _enumerated
    for name in CASES:
        yield f"Monte Carlo, {name}", partial(_counted, name)
        yield f"search, {name}", partial(_searched, name)
        yield f"estimate, {name}", partial(_estimated, name, lists)
    yield "design", _designed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--save", type=Path, metavar="FILE")
    which.add_argument("--against", type=Path, metavar="FILE")
    parser.add_argument("--only", default="", metavar="TEXT", help="the steps whose names hold this")
    args = parser.parse_args()

    before = json.loads(args.against.read_text()) if args.against else {}
    now = {}
    moved = []
    for name, step in _steps((args.save or args.against).with_suffix(".lists")):
        if args.only in name:
            clock = time.process_time()
            now[name] = {table: _digest(each) for table, each in step().items()}
            differing = [table for table, each in before.get(name, {}).items() if now[name].get(table) != each]
            moved += differing
            print(f"{name:<28}{time.process_time() - clock:5.1f} s  {', '.join(differing)}", flush=True)
    if args.save:
        args.save.write_text(json.dumps(now, indent=1))
    parser.exit(1 if moved else 0, f"{len(moved)} tables have moved\n")


if __name__ == "__main__":
    main()
