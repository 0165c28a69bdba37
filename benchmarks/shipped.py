"""The codes that people ship, with no settings and on one thread: a point near 1e-9, and one near 1e-13."""

import argparse
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from common import DECODERS, ESTIMATING, KEPT, RANKING, Table, cell, code_of, judged, kept, main, ranked_events, timed

import errorfloor as ef
from errorfloor.codes.lifting import repeat_accumulate_matrix

NAMED = ("802.11n-1944-r12", "802.11n-1944-r56", "ccsds-c2", "ccsds-ar4ja-1024-r12", "dvb-s2-64800-r12", "802.3ca")
CODES: dict[str, Any] = {
    **{name: {"catalogue": name} for name in NAMED},
    **{f"5g-{k}-{n}": {"construction": {"name": "5g", "k": k, "n": n}} for k, n in ((8448, 12672), (256, 512))},
    "random-4000": {"construction": {"name": "random", "n": 4000, "m": 280, "degree": 4, "four_cycles": True}},
}
# In dB, for each decoder: where rough estimates put the two rates.
POINTS: dict[str, dict[str, tuple[float, float]]] = {
    "802.11n-1944-r12": {"bp": (3.75, 4.9), "chip": (4.3, 6.0)},
    "802.11n-1944-r56": {"bp": (5.8, 7.25), "chip": (6.25, 8.3)},
    "ccsds-c2": {"bp": (4.3, 4.9), "chip": (4.35, 5.3)},
    "ccsds-ar4ja-1024-r12": {"bp": (2.85, 3.8), "chip": (3.15, 4.2)},
    "dvb-s2-64800-r12": {"bp": (2.1, 3.5), "chip": (4.1, 7.0)},
    "802.3ca": {"bp": (3.67, 3.85), "chip": (4.02, 4.2)},
    "5g-8448-12672": {"bp": (2.9, 4.3), "chip": (3.2, 4.65)},
    "5g-256-512": {"bp": (5.0, 6.55), "chip": (5.2, 6.9)},
    "random-4000": {"bp": (7.2, 9.7), "chip": (9.3, 11.2)},
}
MAX_SECONDS = 600
ETHERNET_SECONDS = 180
MAX_MB = 2000


def _decoder(source: Any, kind: str) -> ef.Decoder:
    return ef.Decoder(code_of(source), **DECODERS[kind])


def _search(source: Any, kind: str, seed: int) -> dict[str, Any]:
    return {"seconds": ranked_events(_decoder(source, kind), threads=1, seed=seed).attrs["cpu_seconds"]}


def _estimate(source: Any, kind: str, seed: int, ebn0: float) -> dict[str, Any]:
    decoder = _decoder(source, kind)
    ranked = ranked_events(decoder, threads=1, seed=seed)
    table, seconds = timed(lambda: ef.estimate(decoder, ranked, ebn0, seed=seed, threads=1))
    return {"row": table.to_dict("records")[0], "seconds": seconds}


def _measured(step: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    return {**step(*arguments), "mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def _alone(step: Callable[..., Any], *arguments: Any) -> Any:
    """In a process of its own, for its time and memory."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_measured, step, *arguments).result()


def _study(source: Any, kind: str, seed: int, points: tuple[float, ...]) -> list[Any]:
    """The search, and then each point."""
    case = source, kind, seed
    steps = [kept(partial(_alone, _search, *case), RANKING, *case)]
    return steps + [kept(partial(_alone, _estimate, *case, x), ESTIMATING, *case, x) for x in points]


def shipped(args: argparse.Namespace) -> Table:
    def rows() -> Iterator[Any]:
        for name, kind in ((name, kind) for name in args.only or CODES for kind in args.decoders):
            runs = [_study(CODES[name], kind, seed, POINTS[name][kind]) for seed in range(1, args.seeds + 1)]
            seconds = max(sum(step["seconds"] for step in run) for run in runs)
            mb = max(step["mb"] for run in runs for step in run)
            for same in zip(*([step["row"] for step in run[1:]] for run in runs), strict=True):
                overlap = max(row["fer_low"] for row in same) <= min(row["fer_high"] for row in same)
                holds = overlap and all(row["verdict"] == "ok" for row in same)
                holds = judged(f"{name}, {kind}", holds and seconds <= MAX_SECONDS and mb <= MAX_MB)
                cells = "; ".join(f"{cell(row)}, {row['verdict']}" for row in same)
                yield name, kind, same[0]["ebn0_db"], cells, f"{seconds:.0f}", mb, holds

    return Table(
        "Shipped codes", ["code", "decoder", "dB", "estimate and verdict, by seed", "CPU s", "MB", "holds"], rows()
    )


def ethernet(_: argparse.Namespace) -> Table:
    """The best-known floor of all, that of the (8,8) sets."""

    def rows() -> Iterator[Any]:
        for seed in (1, 2, 3):
            search, point = _study({"catalogue": "802.3an", "counted": "0-2047"}, "chip", seed, (5.4,))
            row = point["row"]
            is_quick = search["seconds"] + point["seconds"] <= ETHERNET_SECONDS
            holds = judged(f"802.3an, seed {seed}", row["verdict"] == "ok" and is_quick)
            yield seed, cell(row), row["verdict"], f"{search['seconds']:.0f} + {point['seconds']:.0f}", holds

    header = ["seed", "estimate", "verdict", "CPU s", "holds"]
    return Table("All bits of 802.3an by the chip decoder, at 5.4 dB", header, rows())


def _accumulated(n: int) -> dict[str, str]:
    """A random repeat-accumulate code of rate 1/2 with DVB-S2's degrees, as a user's own file."""
    generator = np.random.default_rng(1)
    groups = n // 720
    path = KEPT / f"accumulated-{n}.alist"
    degrees = np.where(np.arange(groups) < 0.4 * groups, 8, 3)
    residues = np.split(generator.permutation(degrees.sum()) % groups, degrees.cumsum()[:-1])
    addresses = [(each + groups * generator.choice(360, len(each), replace=False)).tolist() for each in residues]
    ef.write_code(ef.Code(repeat_accumulate_matrix(addresses, n)), path)
    return {"catalogue": str(path)}


def lengths(_: argparse.Namespace) -> Table:
    def rows() -> Iterator[Any]:
        for n in (6480, 21600, 64800):
            search, point = _study(_accumulated(n), "chip", 1, (6.0,))
            seconds = f"{search['seconds']:.0f} + {point['seconds']:.0f}"
            mb = max(search["mb"], point["mb"])
            yield n, cell(point["row"]), point["row"]["verdict"], seconds, mb

    return Table(
        "Repeat-accumulate codes by the chip decoder, at 6 dB", ["bits", "estimate", "verdict", "CPU s", "MB"], rows()
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(CODES))
    parser.add_argument("--decoders", nargs="+", choices=list(DECODERS), default=list(DECODERS))
    parser.add_argument("--seeds", type=int, default=2)
    main(parser, shipped, ethernet, lengths)
