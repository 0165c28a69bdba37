"""A quick benchmark for tuning the estimate (step 3): variance × CPU time at eight varied points, over several seeds.

The variance that a run states can be too small, since a run that misses failures of high weight looks precise. So the
table also measures the variance from how far the runs lie from a reference rate, and that is the figure to go by.
"""

import argparse
import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from calibration_references import Point, Reference
from common import DECODERS, ESTIMATING, Table, cached_result, main, ranked_events

import errorfloor as ef


class Case(NamedTuple):
    """This is a test point for tuning the estimate: a code, a decoder, Eb/N0, a reference rate and a time limit."""

    code: str  # a name in the catalogue
    decoder: str  # "bp" for sum-product, or "chip" for layered offset min-sum in fixed point
    ebn0: float  # in dB
    reference: float  # the frame error rate from far longer runs or from Monte Carlo; docs/benchmarks.md says which
    budget: float  # the length of one run, in nominal seconds (CPU time as computed from the work done)

    @property
    def point(self) -> Point:
        """Return this case as a `Point`, the record that the calibration benchmark uses for its test cases."""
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
def _decoder_and_events(code: str, kind: str) -> tuple[ef.Decoder, pd.DataFrame]:
    """Return the decoder of this `kind` ("bp" or "chip") for the catalogue code `code`, and its ranked error events."""
    decoder = ef.Decoder(ef.load_code(code), **DECODERS[kind])
    return decoder, ranked_events(decoder, threads=1)


def measure_run(case: Case, seed: int) -> list[float]:
    """Run one estimate of `case` for its whole time budget, and return three figures of that run.

    They are the square of its stated relative standard error, its CPU seconds, and ln(estimate / reference).
    """
    decoder, ranked = _decoder_and_events(case.code, case.decoder)
    row = ef.estimate(decoder, ranked, case.ebn0, precision=1e-3, budget=case.budget, seed=seed, threads=1).iloc[0]
    return [(row["fer_stderr"] / row["fer"]) ** 2, row["cpu_seconds"], math.log(row["fer"] / case.reference)]


def panel(args: argparse.Namespace) -> Table:
    """Return the table of the estimate's relative variance × CPU seconds at each test point, where lower is better.

    The product is given twice: as the geometric mean with the variance that each run states, and as the mean with
    ln(estimate / reference)² for the variance. The last column is the median of estimate / reference.
    """

    def rows() -> Iterator[Any]:
        for name in args.only or PANEL:
            case = PANEL[name]
            runs = [
                cached_result(partial(measure_run, case, seed), ESTIMATING, case, seed) for seed in range(args.seeds)
            ]
            variances, seconds, log_ratios = np.array(runs).T
            stated = np.exp(np.log(variances * seconds).mean())
            actual = (log_ratios**2 * seconds).mean()
            yield (
                name,
                case.code,
                case.decoder,
                case.ebn0,
                f"{stated:.3f}",
                f"{actual:.3f}",
                f"{np.exp(np.median(log_ratios)):.2f}",
            )

    header = ["point", "code", "decoder", "dB", "variance × CPU s, as stated", "from the reference", "median ratio"]
    return Table(f"The panel, over {args.seeds} seeds", header, rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--only", nargs="+", choices=list(PANEL))
    main(parser, panel)
