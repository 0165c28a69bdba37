"""The verdict on a device's error rate at each point: `ok`, `noisy` or `lower-bound`.

A *device* is a decoder that errorfloor cannot call. Its frames were aimed at the failures of a built-in decoder, the
*target*. The danger is a device that is unlike the target, and fails in a *stratum* (a band of convergence times) that
got few frames. A failure is *unexpected* if the *reference*, the built-in decoder that the device is expected to equal,
corrects the frame. docs/devices.md lists the rules under "What the report says".
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from errorfloor.devices.comparison import Comparison
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE_SIZE, Tally
from errorfloor.sampling.trust.verdicts import LOWER_BOUND, MAX_MISSING, NOISY, OK, Verdict, missed_precision

# The command line recognises this advice in a point's reason.
ANOTHER_BATCH_ADVICE = "make another batch, aimed by these answers"
# A device's rate may lie this many standard errors below the estimate of the decoder that answers like it, before the
# gap counts as missed failures.
SHORTFALL_ERRORS = 2.0


def strata_at(comparison: Comparison, x: float) -> pd.DataFrame:
    """Return a table of the last batch's frames and failures at the value `x` of Eb/N0 or p, with a row for each
    stratum.

    A stratum is a band of convergence times, and the easiest comes first. The column `rate` is what the device's
    failures in the stratum add to its error rate. `one_failure` is what a further failure there would add: Σ w² / Σ w
    over the weights w of the stratum's frames.
    """
    vectors = comparison.vectors
    frames = vectors.frames.assign(
        model=comparison.outcome(vectors.model.settings).failed,
        device=comparison.device.failed,
        unexpected=comparison.unexpected,
    )
    frames = frames[frames[vectors.channel.axis.column] == x]
    frames = frames.assign(rate=frames["weight"] * frames["device"], share=frames["weight"])
    frames["share"] /= frames.groupby("stratum")["weight"].transform("sum")
    frames["one_failure"] = frames["weight"] * frames["share"].fillna(0)
    table = frames.groupby("stratum", as_index=False).agg(
        slowness=("slowness", "min"),
        mass=("weight", "sum"),
        frames=("weight", "size"),
        model_failures=("model", "sum"),
        device_failures=("device", "sum"),
        unexpected=("unexpected", "sum"),
        rate=("rate", "sum"),
        one_failure=("one_failure", "sum"),
    )
    table.attrs = {}
    return table


def hidden_rate(comparison: Comparison, strata: pd.DataFrame, *, has_suspects: bool) -> float:
    """Return an allowance for the frame error rate of device failures that the batch's frames may have missed.

    `strata` has a row for each band of convergence time at one point, the easiest first. The allowance is 0 if the
    device fails on the same frames as its built-in reference decoder. Otherwise the device may fail on slightly easier
    frames than it was seen to, so the allowance is one failure in the stratum below its easiest unexpected failure.

    If certain bits seem faulty (`has_suspects`) and there are unexpected failures, the device may fail on frames of any
    difficulty. The allowance is then one failure in every stratum that shows few failures.
    """
    if not comparison.differing(comparison.reference).any():
        return 0.0
    if has_suspects and comparison.unexpected.any():
        return float(strata["one_failure"][strata["device_failures"] < MIN_EFFECTIVE_SIZE].sum())
    # This is the lowest stratum with an unexpected failure, or else the last stratum, that of the target's failures.
    lowest = np.argmax(np.r_[strata["unexpected"].to_numpy()[:-1], 1] > 0)
    return float(strata["one_failure"].iloc[lowest - 1]) if lowest else 0.0


def shortfall(tally: Tally, reference_row: Mapping[str, Any]) -> float:
    """Return how far the device's frame error rate in `tally` lies below that of the decoder that answers like it.

    `reference_row` is that built-in decoder's own estimate at the same point. The result is 0 unless the gap exceeds
    two standard errors.
    """
    rate = math.exp(tally.log_rate)
    gap = float(reference_row["fer"]) - rate
    return gap if gap > SHORTFALL_ERRORS * math.hypot(rate * tally.error, reference_row["fer_stderr"]) else 0.0


def _imprecise_verdict(tally: Tally, precision: float) -> Verdict | None:
    """Return a verdict against the device's rate in `tally` if the rate is too imprecise, and otherwise None.

    The rate is too imprecise if no frame failed, if its effective sample size is small, or if its relative standard
    error exceeds `precision`.
    """
    if not tally.hits:
        return Verdict(
            LOWER_BOUND, f"no frame that has a weight failed, so the rate is unknown; {ANOTHER_BATCH_ADVICE}"
        )
    if (effective := tally.sums.effective_size) < MIN_EFFECTIVE_SIZE:
        return Verdict(
            NOISY,
            f"the estimate rests on about {effective:.0f} failures, so it is probably too low; {ANOTHER_BATCH_ADVICE}",
        )
    if tally.error > precision:
        return Verdict(NOISY, f"the estimate has {missed_precision(tally.error, precision)}; {ANOTHER_BATCH_ADVICE}")
    return None


def verdict(
    tally: Tally, precision: float, hidden: float, reference_row: Mapping[str, Any], *, has_suspects: bool
) -> Verdict:
    """Return the verdict (`ok`, `noisy` or `lower-bound`) on a device's error rate at one point, with its reason.

    Args:
        tally: The device's weighted failures.
        precision: The largest relative standard error that is `ok`.
        hidden: The frame error rate of the failures that the frames may have missed.
        reference_row: The estimate at this point of the built-in decoder that answers like the device. If that estimate
            has not been made, this is the estimate of the decoder that chose the frames.
        has_suspects: Whether certain bits of the device seem faulty.
    """
    rate = math.exp(tally.log_rate)
    if tally.hits and hidden > MAX_MISSING * (rate + hidden):
        if has_suspects:
            return Verdict(
                LOWER_BOUND,
                "the device fails on certain bits where the model does not, and few frames aim at those bits; "
                "mend the fault (the table `suspects` lists the bits), or give a model of it as a plug-in",
            )
        return Verdict(
            LOWER_BOUND, f"the device is unlike the model, and may fail where few frames went; {ANOTHER_BATCH_ADVICE}"
        )
    if poor := _imprecise_verdict(tally, precision):
        return poor
    if reference_row["verdict"] == LOWER_BOUND:
        return Verdict(LOWER_BOUND, f"the model's own estimate is a lower bound too: {reference_row['reason']}")
    return Verdict(OK, f"standard error {tally.error:.1%}, effective sample size {tally.sums.effective_size:,.0f}")
