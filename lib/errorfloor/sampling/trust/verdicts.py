"""How far to trust a point: `ok`, `noisy`, or `lower-bound` where there are signs that it misses part of the rate."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincc, ndtr

from errorfloor.channels.channel import axis_of
from errorfloor.errors import InputError
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE_SIZE, Tally
from errorfloor.sampling.trust.point import Diagnostics, Point

Judgement = Literal["ok", "noisy", "lower-bound"]
OK: Judgement = "ok"
NOISY: Judgement = "noisy"
LOWER_BOUND: Judgement = "lower-bound"

SURE = 4.0  # standard errors by which two figures must differ to contradict each other
MAX_MISSING = 0.1  # of the rate, which is the default precision
ROUNDING = 1e-3  # of a rate, since weights are float32
MIN_ERRORS = 10  # of Monte Carlo, for its agreement to mean something


class Verdict(NamedTuple):
    verdict: Judgement
    reason: str


def verdict(point: Point, precision: float | None, bounds: Mapping[str, float]) -> Verdict:
    """`bounds` are rates that the decoder cannot be below, by name."""
    tally = point.tally
    if not tally.hits:
        return Verdict(
            LOWER_BOUND,
            f"none of {tally.trials:,} trials failed, so the rate is unknown; search harder, or shift further",
        )
    for name, bound in bounds.items():
        if math.exp(tally.log_rate) * (1 + SURE * tally.error) < bound * (1 - ROUNDING):
            return Verdict(
                LOWER_BOUND, f"it is below the {name.replace('_', ' ')}, {bound:.2g}, which this decoder cannot be"
            )
    if point.diagnostics is None or precision is None:
        return _of_papers_method(tally)
    if point.provisional:
        return Verdict(NOISY, f"provisional, with an error of {tally.error:.0%} so far; such a run mostly reads low")
    reason = (
        f"error {tally.error:.1%}, in effect {tally.sums.effective_size:,.0f} failures, "
        f"and an estimated {point.diagnostics.missing_share:.0%} missing"
    )
    if point.diagnostics.large_unchecked:
        reason += (
            "; the failures with many wrong bits were not fully checked, so raise estimate.budget or estimate.trials"
        )
    return _missed(point.diagnostics) or _imprecise(tally, precision) or Verdict(OK, reason)


def _of_papers_method(tally: Tally) -> Verdict:
    if (effective_size := tally.sums.effective_size) < MIN_EFFECTIVE_SIZE:
        return Verdict(NOISY, f"a few failures carry it (in effect {effective_size:.0f}); such a run mostly reads low")
    if tally.unlisted > MAX_MISSING:
        return Verdict(
            LOWER_BOUND, f"{tally.unlisted:.0%} of it is from failures outside the list, which this method seldom meets"
        )
    return Verdict(
        LOWER_BOUND, "the paper's method sees only failures near the listed events; method adaptive checks for others"
    )


def _missed(diagnostics: Diagnostics) -> Verdict | None:
    if diagnostics.unchecked:
        reason = (
            "the plug-in fails on some frames that its guide decodes quickly, and the budget was too small to estimate "
            "how often; raise estimate.budget, or set cost if the plug-in is quicker than assumed"
        )
    elif diagnostics.unsettled:
        reason = "its rounds were too few, or still finding more, when the budget ran out; raise both budgets"
    elif diagnostics.missing_share <= MAX_MISSING:
        return None
    elif diagnostics.coincident > diagnostics.unlisted:
        reason = (
            f"separate events that together exceed the outer code may add {diagnostics.coincident:.2g} times this rate"
        )
    else:
        reason = (
            f"some {diagnostics.missing_share:.0%} of the rate is in events that are not listed; raise both budgets"
        )
    return Verdict(LOWER_BOUND, reason)


def _imprecise(tally: Tally, precision: float) -> Verdict | None:
    if (effective_size := tally.sums.effective_size) < MIN_EFFECTIVE_SIZE:
        mostly_unlisted = tally.unlisted > 0.5 and effective_size < MIN_ERRORS and tally.by_group
        reason = (
            f"a few failures carry it (in effect {effective_size:.0f}), {tally.unlisted:.0%} of it outside the list"
        )
        return Verdict(LOWER_BOUND if mostly_unlisted else NOISY, f"{reason}; raise budget")
    if tally.error > precision:
        return Verdict(NOISY, f"the budget ran out at {missed_precision(tally.error, precision)}; raise budget")
    return None


def missed_precision(error: float, precision: float) -> str:
    """Return the words for a relative error above the requested one, with enough digits to tell the two apart.

    >>> missed_precision(0.1004, 0.1), missed_precision(0.0031, 0.002)
    ('an error of 10.04%, above the requested 10%', 'an error of 0.31%, above the requested 0.2%')
    """
    wanted = float(f"{100 * precision:.12g}")
    roundings = (float(f"{100 * error:.{digits}g}") for digits in range(2, 18))
    shown = next((rounded for rounded in roundings if rounded > wanted), 100 * error)
    return f"an error of {shown:.15g}%, above the requested {wanted:.12g}%"


def contradicts(errors: int, frames: int, rate: float, stderr: float) -> bool:
    """Return whether so many errors in so many plain frames are too many or too few for an estimated rate.

    The count is binomial. Each of its two exact tails is averaged over the true rate, which is taken to be normal
    above the estimate and log-normal below it. A tail that is rarer than `SURE` standard errors contradicts.

    >>> contradicts(12, 10**6, 3e-12, 3e-13), contradicts(0, 10**6, 3e-12, 3e-13)
    (True, False)
    """
    deviations = np.linspace(-2 * SURE, 2 * SURE, 3201)
    density = np.exp(-(deviations**2) / 2)
    relative = deviations * (stderr / rate if rate else 0)
    true_rates = np.minimum(rate * np.where(relative > 0, 1 + relative, np.exp(np.minimum(relative, 0))), 1)
    at_least = betainc(errors, frames - errors + 1, true_rates) if errors else np.ones_like(true_rates)
    at_most = betaincc(errors + 1, frames - errors, true_rates) if errors < frames else np.ones_like(true_rates)
    return bool(min(at_least @ density, at_most @ density) < ndtr(-SURE) * density.sum())


def compared(estimate: pd.DataFrame, monte_carlo: pd.DataFrame) -> pd.DataFrame:
    """The estimate with `monte_carlo_check` filled in. A point that Monte Carlo contradicts loses its verdict."""
    for key in ("fingerprint", "code", "decoder", "channel"):
        if monte_carlo.attrs and estimate.attrs.get(key) != monte_carlo.attrs.get(key):
            raise InputError(f"the Monte Carlo table has another {key} than the estimate")
    table = estimate.assign(monte_carlo_check="")
    column = axis_of(estimate.columns).column
    counts = {getattr(row, column): row for row in monte_carlo.itertuples()}
    for place, row in zip(table.index, estimate.itertuples(), strict=True):
        if (plain := counts.get(getattr(row, column))) is None:
            continue
        # A rate near 1 can have no standard error at all, and is still rounded.
        if not contradicts(plain.errors, plain.frames, row.fer, max(row.fer_stderr, ROUNDING * row.fer)):
            table.loc[place, "monte_carlo_check"] = "agrees" if plain.errors >= MIN_ERRORS else "too few errors"
            continue
        table.loc[place, "monte_carlo_check"] = "disagrees"
        table.loc[place, "verdict"] = LOWER_BOUND if plain.fer > row.fer or row.verdict == LOWER_BOUND else NOISY
        table.loc[place, "reason"] = f"plain Monte Carlo gives {plain.fer:.2g}, from {plain.errors} errors"
    return table
