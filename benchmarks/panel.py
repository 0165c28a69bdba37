"""A quick panel for tuning the estimate: variance × time at eight varied points, over several seeds.

A run's own error can flatter it, since one that misses failures of high weight looks precise. So the panel has how far
the runs lie from a reference, and that is the figure to go by.
"""

import argparse
import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from calibration_references import Point, Reference
from common import DECODERS, ESTIMATING, Table, kept, main, ranked_events

import errorfloor as ef


class Case(NamedTuple):
    code: str
    decoder: str
    ebn0: float
    reference: float  # of a run far longer than these, or of Monte Carlo; docs/benchmarks.md says which
    budget: float  # nominal seconds of a run

    @property
    def point(self) -> Point:
        """The case in the form of the calibration's points."""
        return Point(
            kind="panel",
            half="tuning",
            code={"catalogue": self.code},
            decoder=DECODERS[self.decoder],
            channel={"name": "awgn"},
            x=self.ebn0,
            method={"name": "long_runs"},
            reference=Reference(fer=self.reference),
        )


PANEL = {
    "a knee": Case("mackay-1008", "bp", 3.0, reference=2.02e-5, budget=4),
    "a ragged floor": Case("mackay-1008", "bp", 6.5, reference=1.05e-11, budget=3),
    "a waterfall": Case("802.11n-1944-r12", "bp", 1.8, reference=2.44e-4, budget=6),
    "countless events": Case("802.11n-1944-r12", "bp", 3.3, reference=2.5e-8, budget=12),
    "many events": Case("802.11n-1944-r12", "bp", 4.3, reference=1.65e-11, budget=10),
    "a chip's knee": Case("802.11n-1944-r12", "chip", 4.3, reference=8.3e-10, budget=4),
    "a chip's floor": Case("802.11n-1944-r12", "chip", 6.0, reference=2.1e-13, budget=2),
    "a high rate": Case("802.11n-1944-r56", "bp", 5.8, reference=1.79e-9, budget=6),
}


@cache
def _prepared(code: str, kind: str) -> tuple[ef.Decoder, pd.DataFrame]:
    decoder = ef.Decoder(ef.load_code(code), **DECODERS[kind])
    return decoder, ranked_events(decoder, threads=1)


def measured(case: Case, seed: int) -> list[float]:
    """Of a run that takes its whole budget: its relative variance, its CPU seconds, and the log of its ratio."""
    decoder, ranked = _prepared(case.code, case.decoder)
    row = ef.estimate(decoder, ranked, case.ebn0, precision=1e-3, budget=case.budget, seed=seed, threads=1).iloc[0]
    return [(row["fer_stderr"] / row["fer"]) ** 2, row["cpu_seconds"], math.log(row["fer"] / case.reference)]


def panel(args: argparse.Namespace) -> Table:
    def rows() -> Iterator[Any]:
        for name in args.only or PANEL:
            case = PANEL[name]
            runs = [kept(partial(measured, case, seed), ESTIMATING, case, seed) for seed in range(args.seeds)]
            variances, seconds, errors = np.array(runs).T
            stated = np.exp(np.log(variances * seconds).mean())
            actual = (errors**2 * seconds).mean()
            yield (
                name,
                case.code,
                case.decoder,
                case.ebn0,
                f"{stated:.3f}",
                f"{actual:.3f}",
                f"{np.exp(np.median(errors)):.2f}",
            )

    header = ["point", "code", "decoder", "dB", "variance × CPU s, as stated", "from the reference", "median ratio"]
    return Table(f"The panel, over {args.seeds} seeds", header, rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--only", nargs="+", choices=list(PANEL))
    main(parser, panel)
