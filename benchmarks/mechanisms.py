"""Measure what each mechanism of the adaptive estimate (step 3) is worth, by switching it off.

The standard error that a run states cannot assess a mechanism, because a run that misses failures of high weight looks
precise. So each estimate is compared with a reference rate. The *cost* of a run is ln(estimate / reference)² times its
CPU seconds, which is about the same for a long run as for a short one. The points are those of panel.py, and some from
the tuning half of calibration.yaml. docs/benchmarks.md describes each mechanism.

Costs scatter widely from seed to seed. So each run switches off a random choice of the *mild* mechanisms, whose effects
are small, and every run then gives information on every one of them. Without a *vital* mechanism an estimate can
collapse, which would hide the other effects, so each vital mechanism is switched off alone.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from calibration_references import Point, points
from common import ESTIMATING, Table, cached_result, main, ranked_events
from panel import PANEL

import errorfloor as ef
from errorfloor.channels import renewal
from errorfloor.sampling import policy
from errorfloor.sampling.density import nearest
from errorfloor.sampling.estimators import rounds
from errorfloor.sampling.learning import fitting, pattern_schedule

# For each mechanism: the library module that holds its constants, and the values of those constants that switch it off.
Switches = dict[str, tuple[ModuleType, dict[str, Any]]]
MILD: Switches = {
    "the discount on many wrong bits": (policy, {"DISCOUNT": 0.0}),
    "long chains": (policy, {"STEPS": 4}),
    "drifting steps": (renewal, {"DRIFT_WIDTH": 1, "DRIFT_STRIDE": 1}),
    "thinning": (policy, {"LEAST_KEPT": 1.0}),
    "the roulette": (policy, {"ROULETTE": 0.0}),
    "the weight of later rounds": (policy, {"RECENCY": 2.0}),
    "adopting more than a few events": (policy, {"ADOPTING": 0.0}),
    "the limit on the mixture": (policy, {"WEIGHT_BITS": 1e12}),
    "softening": (fitting, {"SOFTENING": 0.0}),
}
VITAL: Switches = {
    "the chains": (policy, {"TOP": 1e300}),
    "frames of low weight from the mixture": (policy, {"WEIGHT_LIMIT_FACTOR": 1e-9}),
    "close levels": (policy, {"LEVEL_FACTOR": 300.0}),
    "the prior's share": (policy, {"PRIOR_SHARE": 0.0}),
    "passing over far events": (nearest, {"NEAR": math.inf}),
    "the failing patterns": (pattern_schedule, {"NEGLIGIBLE": math.inf}),
    "the check of large failures": (rounds, {"LEAST_COUNTED_BITS": math.inf}),
}
OFF_PROBABILITY = 0.3  # the probability that a run switches a given mild mechanism off
BUDGET = 8  # nominal seconds (CPU time computed from the work done) after which even an imprecise run stops
# The points of calibration.yaml that are used, all from its tuning half.
CALIBRATION = ("wifi-r34-reads", "wifi-r56-chip-flips", "tanner-one-iteration", "wifi-r12-knee", "wifi-r34-knee")
POINTS: dict[str, Point] = {name: case.point for name, case in PANEL.items()}
POINTS |= {name: point for name, point in points().items() if name in CALIBRATION}


@cache
def _events_after_warm_up(name: str) -> pd.DataFrame:
    """Return the ranked error events of the point called `name`, after a warm-up estimate that compiles the kernels."""
    point = POINTS[name]
    ranked = ranked_events(point.target, threads=1, channel=point.channel)
    ef.estimate(point.target, ranked, **point.position, budget=BUDGET, threads=1)
    return ranked


def _run(name: str, off: Sequence[str], seed: int) -> dict[str, float]:
    """Estimate the frame error rate at the point called `name`, with the sampler's mechanisms in `off` switched off.

    Return the estimate divided by the reference rate under "ratio", and the CPU time under "seconds".
    """
    point = POINTS[name]
    ranked = _events_after_warm_up(name)
    with ExitStack() as switched:
        for module, values in map((MILD | VITAL).__getitem__, off):
            switched.enter_context(patch.multiple(module, **values))
        table = ef.estimate(point.target, ranked, **point.position, budget=BUDGET, seed=seed, threads=1)
    return {"ratio": table["fer"][0] / point.reference.fer, "seconds": table["cpu_seconds"][0]}


def _runs(plans: Sequence[tuple[str, Sequence[str], int]]) -> pd.DataFrame:
    """Run one estimate for each plan, which is a point's name, the sampler's mechanisms to switch off, and a seed.

    Return a table with a row for each plan. Its columns are `point`, `ratio` (the estimate divided by the reference
    rate), `seconds` of CPU time, and `cost`, which is ln(ratio)² × seconds. Runs are cached on disk.
    """
    runs = pd.DataFrame(
        [cached_result(partial(_run, *plan), ESTIMATING, "mechanisms", BUDGET, *plan) for plan in plans]
    )
    runs["point"] = [name for name, _, _ in plans]
    runs["cost"] = np.log(runs["ratio"]) ** 2 * runs["seconds"]
    return runs


def _format_mean_ratio(without: pd.Series, with_it: pd.Series) -> str:
    """Return as text mean(`without`) / mean(`with_it`) of independent samples, with its relative standard error."""
    error = math.hypot(without.sem() / without.mean(), with_it.sem() / with_it.mean())
    return f"{without.mean() / with_it.mean():.2f} ± {error:.0%}"


def mild(args: argparse.Namespace) -> Table:
    """Return the table of what happens when each of the sampler's mechanisms with a small effect is switched off.

    Each cell is the mean over the runs without the mechanism, divided by the mean over the runs with it. The columns
    are for the cost, which is ln(estimate / reference)² × CPU time, for the CPU time, and for the estimate.
    """
    plans = []
    for seed, name in product(range(args.seeds), args.only or POINTS):
        draws = np.random.default_rng([seed, list(POINTS).index(name)]).random(len(MILD))
        plans.append(
            (name, [mechanism for mechanism, draw in zip(MILD, draws, strict=True) if draw < OFF_PROBABILITY], seed)
        )
    figures = _runs(plans).set_index("point")[["cost", "seconds", "ratio"]]
    # Each point's figures are scaled to a mean of 1, so that all points count equally.
    relative = figures / figures.groupby("point").transform("mean")

    def rows() -> Iterator[Any]:
        for mechanism in MILD:
            is_off = np.array([mechanism in off for _, off, _ in plans])
            yield mechanism, *(_format_mean_ratio(column[is_off], column[~is_off]) for _, column in relative.items())

    return Table(f"Mild mechanisms, in {len(plans)} runs", ["switched off", "cost", "CPU time", "estimate"], rows())


def vital(args: argparse.Namespace) -> Table:
    """Return the table of how far estimates lie from their references when one essential mechanism is switched off.

    The first row has all of the sampler's mechanisms on. Each row runs every point once, with the same seed.
    """

    def rows() -> Iterator[Any]:
        for off in ([], *([mechanism] for mechanism in VITAL)):
            runs = _runs([(name, off, 0) for name in args.only or POINTS])
            error = math.sqrt((np.log(runs["ratio"]) ** 2).mean())
            least = runs.loc[runs["ratio"].idxmin()]
            seconds = runs["seconds"].sum()
            yield ", ".join(off) or "nothing", f"{error:.2f}", f"{least.ratio:.2f}", least.point, f"{seconds:.0f}"

    header = ["switched off", "root mean square of log(ratio)", "least ratio", "at", "CPU s"]
    return Table("Vital mechanisms", header, rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--only", nargs="+", choices=list(POINTS))
    main(parser, mild, vital)
