"""A claim of Cole et al. (2006) together with our result for it, and the rules that decide whether the two agree."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from errorfloor.paper.plan import Plan

REPRODUCED, DIFFERS, UNCHECKED = STATUSES = "reproduced", "differs", "cannot be checked"
DISTANCE_TOLERANCE = 0.02  # our d² agrees with the paper's if their relative difference is at most this
COUNT_TOLERANCE = (
    0.15  # the relative tolerance of a count of events, which moves with rounding because decodings are chaotic
)
SIGNIFICANCE = 0.01  # the significance level of the test that compares two Monte Carlo counts


@dataclass(frozen=True)
class Claim:
    """One statement or number from Cole et al. (2006), with our result for it and whether the two agree."""

    matrices: tuple[str, ...]  # the names of the matrices that the claim is about
    claim: str  # what is compared
    paper: str  # the paper's value
    ours: str  # our value
    holds: bool  # whether the two values agree
    why: str = ""  # the explanation that is shown if the values differ
    note: str = ""  # the remark that is shown if they agree

    def row(self, plan: Plan) -> dict[str, Any]:
        """Return the row of a report's table that compares this claim of Cole et al. (2006) with our result.

        Its status is "reproduced", "differs" or "cannot be checked". The last applies if `plan`, the description of our
        reproduction, uses a substitute for one of the claim's parity-check matrices, because the original is not
        public.
        """
        stand_in = any(map(plan.is_stand_in, self.matrices))
        status = UNCHECKED if stand_in else REPRODUCED if self.holds else DIFFERS
        why = {UNCHECKED: "We used a stand-in matrix.", DIFFERS: self.why or "Not explained.", REPRODUCED: self.note}
        texts = {"claim": self.claim, "paper": self.paper, "ours": self.ours}
        return {**texts, "status": status, "why": why[status], "stand_in": stand_in}


def agree_within(ours: Any, theirs: Any, tolerance: float) -> bool:
    """Return whether |ours / theirs − 1| ≤ `tolerance`, for two numbers or for all entries of two arrays.

    >>> agree_within([14.33, 15.39], [14.31, 15.54], 0.02), agree_within([float("nan")], [1], 0.02)
    (True, False)
    """
    return bool((np.abs(np.array(ours, float) / np.array(theirs, float) - 1) <= tolerance).all())


def same_rate(errors: int, frames: int, other_errors: int, other_frames: int) -> bool:
    """Return whether two Monte Carlo runs, each given by its errors and frames, are consistent with one error rate.

    The test is the exact, two-sided test of two Poisson counts, at the 1% level.

    >>> same_rate(9, 10, 85, 100), same_rate(30, 10, 85, 100)
    (True, False)
    """
    return bool(
        binomtest(int(errors), int(errors + other_errors), frames / (frames + other_frames)).pvalue > SIGNIFICANCE
    )


def format_values(values: Iterable[Any], form: str = "g") -> str:
    """Return the values in the format `form`, joined by commas. A missing value or an empty list gives "none"."""
    return ", ".join("none" if pd.isna(value) else format(value, form) for value in values) or "none"


def count_class(table: pd.DataFrame, a: int, b: int) -> int:
    """Return the number of events with `a` wrong bits and `b` unsatisfied checks in a table of error events."""
    return int(((table["a"] == a) & (table["b"] == b)).sum())
