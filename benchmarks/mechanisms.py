"""What each mechanism of the adaptive estimate is worth, judged by the error against a reference.

The error that a run states cannot judge a mechanism, because a run that misses failures of high weight looks precise.
So the *cost* of a run is log(estimate / reference)² times its CPU seconds, which is about the same for a long run as
for a short one. The points are those of the panel, and some from the tuning half of calibration.yaml.

Costs scatter widely from seed to seed. So each run switches several mild mechanisms off at random, and every run then
bears on every one of them. A vital mechanism would drown the others, and is switched off alone.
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
from common import ESTIMATING, Table, kept, main, ranked_events
from panel import PANEL

import errorfloor as ef
from errorfloor.channels import renewal
from errorfloor.sampling import policy
from errorfloor.sampling.density import nearest
from errorfloor.sampling.estimators import rounds
from errorfloor.sampling.learning import fitting, pattern_schedule

# The module of each mechanism, and the values of its names that switch it off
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
OFF_CHANCE = 0.3  # of each mild mechanism in a run
BUDGET = 8  # nominal seconds, after which a run stops even if it is not precise
CALIBRATION = ("wifi-r34-reads", "wifi-r56-chip-flips", "tanner-one-iteration", "wifi-r12-knee", "wifi-r34-knee")
POINTS: dict[str, Point] = {name: case.point for name, case in PANEL.items()}
POINTS |= {name: point for name, point in points().items() if name in CALIBRATION}


@cache
def _ranked(name: str) -> pd.DataFrame:
    """Return a point's events, after a first estimate that has compiled its kernels."""
    point = POINTS[name]
    ranked = ranked_events(point.target, threads=1, channel=point.channel)
    ef.estimate(point.target, ranked, **point.position, budget=BUDGET, threads=1)
    return ranked


def _run(name: str, off: Sequence[str], seed: int) -> dict[str, float]:
    """Return the ratio of one estimate to its reference, and its CPU seconds."""
    point = POINTS[name]
    ranked = _ranked(name)
    with ExitStack() as switched:
        for module, values in map((MILD | VITAL).__getitem__, off):
            switched.enter_context(patch.dict(vars(module), values))
        table = ef.estimate(point.target, ranked, **point.position, budget=BUDGET, seed=seed, threads=1)
    return {"ratio": table["fer"][0] / point.reference.fer, "seconds": table["cpu_seconds"][0]}


def _runs(plans: Sequence[tuple[str, Sequence[str], int]]) -> pd.DataFrame:
    """Return a row for each plan, which is a point's name, the mechanisms that are off, and a seed."""
    runs = pd.DataFrame([kept(partial(_run, *plan), ESTIMATING, "mechanisms", BUDGET, *plan) for plan in plans])
    runs["point"] = [name for name, _, _ in plans]
    runs["cost"] = np.log(runs["ratio"]) ** 2 * runs["seconds"]
    return runs


def _factor(without: pd.Series, with_it: pd.Series) -> str:
    """Return the ratio of the means of two independent samples, with its relative standard error."""
    error = math.hypot(without.sem() / without.mean(), with_it.sem() / with_it.mean())
    return f"{without.mean() / with_it.mean():.2f} ± {error:.0%}"


def mild(args: argparse.Namespace) -> Table:
    """Return the factors by which the loss of each mild mechanism changes a run's cost, time and estimate."""
    plans = []
    for seed, name in product(range(args.seeds), args.only or POINTS):
        chances = np.random.default_rng([seed, list(POINTS).index(name)]).random(len(MILD))
        plans.append((name, [each for each, chance in zip(MILD, chances, strict=True) if chance < OFF_CHANCE], seed))
    figures = _runs(plans).set_index("point")[["cost", "seconds", "ratio"]]
    relative = figures / figures.groupby("point").transform("mean")  # so that all points count alike

    def rows() -> Iterator[Any]:
        for mechanism in MILD:
            is_off = np.array([mechanism in off for _, off, _ in plans])
            yield mechanism, *(_factor(column[is_off], column[~is_off]) for _, column in relative.items())

    return Table(f"Mild mechanisms, in {len(plans)} runs", ["switched off", "cost", "CPU time", "estimate"], rows())


def vital(args: argparse.Namespace) -> Table:
    """Return how far the estimates lie from their references without each vital mechanism, with one seed a point."""

    def rows() -> Iterator[Any]:
        for off in ([], *([each] for each in VITAL)):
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
