"""How far to trust the measured error rate of a *device*: a decoder, such as a chip, that errorfloor cannot call.

The verdict at each Eb/N0 or p is `ok`, `noisy` (imprecise) or `lower-bound` (failures may have been missed). The device
decodes test frames that were biased toward the failures of a built-in decoder, the *target*. These frames are grouped
into *strata* by roughly how many iterations the target needs for them. The danger is that the device also fails in an
easy stratum, which is very probable on the channel but gets few test frames.

A failure is *unexpected* if the frame is corrected by the *reference*, the built-in decoder that the device should
equal. docs/devices.md lists the rules under "What the report says".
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
    """Return a table of how an external decoder, such as a chip, did on its test frames at the Eb/N0 or p `x`.

    Each row is a group of frames that take a built-in decoder a similar number of iterations, with the fewest first.
    The frames on which that built-in decoder fails form the last row. The column `rate` is the group's contribution to
    the external decoder's frame error rate. `one_failure` is what one more failure in the group would add to that rate:
    Σ w² / Σ w, where w are the importance weights of the group's frames.
    """
    # The frames are those of the latest batch. The built-in decoder is the one that they were chosen for.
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
    """Estimate the part of an external decoder's frame error rate that its test frames may have missed.

    The test frames are biased toward the failures of a built-in decoder, so they can miss failures on frames that are
    easy for that decoder. The result is 0 if the external decoder fails on exactly the same test frames as the built-in
    decoder that it is compared with.

    Args:
        comparison: The results of the external and the built-in decoders on the test frames.
        strata: The table from `strata_at`, which groups the test frames of one Eb/N0 or p by their difficulty.
        has_suspects: Whether the external decoder seems to mishandle particular bit positions.
    """
    if not comparison.differing(comparison.reference).any():
        return 0.0
    # A device that mishandles particular bits, and fails on a frame that the reference corrects, may fail at any
    # difficulty. So allow for one more failure in every stratum that has few failures.
    if has_suspects and comparison.unexpected.any():
        return float(strata["one_failure"][strata["device_failures"] < MIN_EFFECTIVE_SIZE].sum())
    # The device may also fail on slightly easier frames than it was seen to, so allow for one more failure in the
    # stratum before `lowest`. That is the easiest stratum with an unexpected failure, or else the last stratum, which
    # holds the target's failures.
    lowest = np.argmax(np.r_[strata["unexpected"].to_numpy()[:-1], 1] > 0)
    return float(strata["one_failure"].iloc[lowest - 1]) if lowest else 0.0


def shortfall(tally: Tally, reference_row: Mapping[str, Any]) -> float:
    """Return by how much the frame error rate of an external decoder is below that of the most similar built-in one.

    `tally` holds the external decoder's importance-weighted failures, and `reference_row` is the built-in decoder's
    estimate at the same Eb/N0 or p. A gap suggests that the test frames missed some failures. The result is 0 unless
    the gap exceeds two standard errors.
    """
    rate = math.exp(tally.log_rate)
    gap = float(reference_row["fer"]) - rate
    return gap if gap > SHORTFALL_ERRORS * math.hypot(rate * tally.error, reference_row["fer_stderr"]) else 0.0


def _imprecise_verdict(tally: Tally, precision: float) -> Verdict | None:
    """Return a verdict, with its reason, if the error rate from the weighted failures `tally` is too imprecise.

    The verdict is `lower-bound` if no frame failed. It is `noisy` if the effective sample size is small, or if the
    relative standard error exceeds `precision`. Otherwise return None.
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
    """Return how far to trust the measured error rate of an external decoder (a device) at one Eb/N0 or p, and why.

    The verdict is `ok`, `noisy` (imprecise) or `lower-bound` (failures may have been missed).

    Args:
        tally: The sums of the importance weights of the test frames that the device failed on.
        precision: The largest relative standard error that is `ok`.
        hidden: The part of the frame error rate that the test frames may have missed.
        reference_row: The estimate, at the same Eb/N0 or p, of the built-in decoder that behaves most like the device.
            If that has not been made, this is the estimate of the decoder that the test frames were made for.
        has_suspects: Whether the device seems to mishandle particular bit positions.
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
    return Verdict(OK, f"standard error {tally.error:.1%} from about {tally.sums.effective_size:,.0f} failures")
