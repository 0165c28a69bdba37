"""How far to trust a point: `ok`, `noisy`, or `lower-bound` where there are signs that it misses mass."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from errorfloor.sampling.points import MIN_EFFECTIVE, Point, Targets
from errorfloor.sampling.settings import Settings
from errorfloor.sampling.tally import WHOLE_FRAME

SURE = 4.0  # standard errors by which two figures must differ to contradict each other


def verdict(point: Point, chosen: Targets, settings: Settings, row: Mapping[str, Any]) -> tuple[str, str]:
    """The verdict and its reason. `row` has the rate and the bounds."""
    tally, learned = point.tally, point.learned
    if not tally.hits:
        return (
            "lower-bound",
            f"none of {tally.trials:,} trials failed, so the rate is unknown; search harder, or shift further",
        )
    for name in ("sphere_packing_bound", "codeword_bound"):
        if row["fer"] * (1 + SURE * tally.error) < row[name] * 0.999:
            return "lower-bound", f"it is below the {name.replace('_', ' ')}, {row[name]:.2g}, which no decoder can be"
    unlisted = 1 - float(np.sum(tally.by_group)) / tally.weight
    if learned is None:
        if tally.effective < MIN_EFFECTIVE:
            return "noisy", f"a few failures carry it (in effect {tally.effective:.0f}); such a run mostly reads low"
        if unlisted > 0.2:
            return (
                "lower-bound",
                f"{unlisted:.0%} of it is from failures outside the list, which this method seldom meets",
            )
        return (
            "lower-bound",
            "the paper's method sees only failures near the listed events; method adaptive checks for others",
        )
    # A pilot failure that this run would weigh so heavily is of a kind that it has most likely not met.
    parts, weights = learned.witnesses.T
    unmet = weights > tally.log_rate + math.log(tally.trials / 2)
    missed = float(np.exp(np.minimum(parts[unmet] - tally.log_rate, 50)).sum())
    if missed > 0.25:
        return (
            "lower-bound",
            f"pilots met failures, worth {missed:.0%} of this rate, that the mixture still seldom draws",
        )
    plain = len(point.design.events) == 1
    if not learned.settled and not plain:
        return "lower-bound", "the pilots were still finding nearer events when their budget ran out; search harder"
    if chosen.saturated is False and not plain and tally.share(lambda *key: key != WHOLE_FRAME) > 0.5:
        return "lower-bound", "the search was still finding near events when its budget ran out; raise search.budget"
    assert settings.precision
    if tally.effective < MIN_EFFECTIVE:
        kind = "lower-bound" if unlisted > 0.5 and not plain and tally.effective < 10 else "noisy"
        return (
            kind,
            f"a few failures carry it (in effect {tally.effective:.0f}), "
            f"{unlisted:.0%} of it outside the mixture's events; raise budget",
        )
    if tally.error > settings.precision:
        return (
            "noisy",
            f"the budget ran out at an error of {tally.error:.0%}, short of {settings.precision:.0%}; raise budget",
        )
    return "ok", f"error {tally.error:.1%}, in effect {tally.effective:,.0f} failures, and no sign of missed mass"


def compared(estimate: pd.DataFrame, monte_carlo: pd.DataFrame) -> pd.DataFrame:
    """The estimate with `monte_carlo_check`. A point that Monte Carlo contradicts loses its verdict."""
    table = estimate.assign(monte_carlo_check="")
    counts = {row.ebn0_db: row for row in monte_carlo.itertuples()}
    for place, row in zip(table.index, estimate.itertuples(), strict=True):
        if (plain := counts.get(row.ebn0_db)) is None:
            continue
        spread = math.hypot(row.fer_stderr, math.sqrt((max(row.fer, plain.fer) + 1 / plain.frames) / plain.frames))
        differs = abs(row.fer - plain.fer) > SURE * spread
        table.loc[place, "monte_carlo_check"] = (
            "disagrees" if differs else "agrees" if plain.errors >= 10 else "too few errors"
        )
        if differs:
            table.loc[place, "verdict"] = "lower-bound" if plain.fer > row.fer else "noisy"
            table.loc[place, "reason"] = f"plain Monte Carlo gives {plain.fer:.2g}, from {plain.errors} errors"
    return table
