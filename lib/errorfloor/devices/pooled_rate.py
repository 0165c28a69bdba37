"""A device's error rate: the sum of the weights of the frames that it failed on, pooled over its batches of frames.

A *device* is a decoder that errorfloor cannot call, and a batch's *target* is the built-in decoder that chose the
batch's frames. The pooled rate is

    B + Σ_k λ_k (A_k(R_k) − B(R_k)).

Here B is the last batch's estimate, and R_k is the set of all frames that the target of the earlier batch k fails on.
A_k(R_k) and B(R_k) are the two batches' estimates of the device's failures within R_k. The factor λ_k is batch k's
share of all frames, times its *trust* from 0 to 1. docs/method.md derives this under "A device".
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from errorfloor.arrays import Floats, Integers
from errorfloor.decoding.engine import Bytes
from errorfloor.devices.comparison import Comparison
from errorfloor.devices.pool import effective_size
from errorfloor.devices.vectors import EarlierFailures, chunks
from errorfloor.sampling.chains.particles import one_of_each_trial
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import Batch, tally_of
from errorfloor.shards import Effort, total

# One half of a batch counts in full if the other half has this effective sample size, which gives a relative error of
# 10%.
TRUSTED_SIZE = 100


class _Failures(NamedTuple):
    """These are some frames that the device failed on. Each array has one entry or row for each frame."""

    trial: Integers  # the independent draw of the sampler that the frame descends from
    weight: Floats  # what the frame adds to the pooled rate
    wrong: Bytes | None  # the wrong bits, packed eight to a byte; None if they are not known
    frame: Integers  # the frame's number in the last batch, or −1 if the frame is from an earlier batch


def _failures_at(comparison: Comparison, x: float) -> pd.DataFrame:
    """Return the rows of the batch's table of frames that the device failed on at the value `x` of Eb/N0 or p.

    Frames of weight 0 are left out.
    """
    table = comparison.vectors.frames
    is_at_point = table[comparison.vectors.channel.axis.column] == x
    return table[comparison.device.failed & is_at_point & (table["weight"] > 0)]


def frames_at(comparison: Comparison, x: float) -> int:
    """Return the number of frames that the compared batch has at the value `x` of Eb/N0 or p."""
    return int((comparison.vectors.frames[comparison.vectors.channel.axis.column] == x).sum())


def earlier_failures_of(comparison: Comparison) -> list[EarlierFailures]:
    """Return the failures that the compared batch and all batches before it contribute to a later batch's rate.

    There is an entry for each batch and point, with the frames that both the device and the batch's target decoder
    failed on. The weights in each half of a batch are scaled by min(E / 100, 1), where E is the effective sample size
    of those failures in the *other* half. So a half's own luck cannot bias the pooled rate.
    """
    vectors = comparison.vectors
    is_expected = comparison.outcome(vectors.target).failed
    contributions = list(vectors.earlier)
    for x in vectors.points:
        failed = _failures_at(comparison, x)
        failed = failed[is_expected[failed.index]]
        other_halves = (failed[failed["half"] != half] for half in (0, 1))
        sizes = [effective_size(other["trial"].to_numpy(), other["weight"].to_numpy()) for other in other_halves]
        trust = np.minimum([size / TRUSTED_SIZE for size in sizes], 1)
        contributions.append(
            EarlierFailures(
                x=x,
                target=vectors.target,
                frames=frames_at(comparison, x),
                trust=float(trust.mean()),
                trial=failed["trial"].to_numpy(),
                weight=failed["weight"].to_numpy() * trust[failed["half"]],
                wrong=comparison.device.wrong[failed.index] if comparison.device.shown == "words" else None,
            )
        )
    return contributions


def pooled_tally(comparison: Comparison, x: float) -> Tally:
    """Return the tally of the device's weighted failures at the value `x` of Eb/N0 or p, pooled over all batches.

    The tally's number of trials is the number of frames at that point in all batches. An earlier batch adds a fraction
    of its estimate of the failures that the device shares with that batch's target decoder. The same fraction is taken
    off the last batch's weights for such failures, so the rate stays unbiased.
    """
    device = comparison.device
    earlier = [batch for batch in comparison.vectors.earlier if batch.x == x]
    frames = frames_at(comparison, x) + sum(batch.frames for batch in earlier)
    failed = _failures_at(comparison, x)
    rows = failed.index.to_numpy()

    last_factors = np.ones(len(rows))
    parts = []
    for batch in earlier:
        share = batch.frames / frames
        last_factors -= share * batch.trust * comparison.outcome(batch.target).failed[rows]
        no_frame = np.full(len(batch.trial), -1)
        parts.append(_Failures(trial=batch.trial, weight=share * batch.weight, wrong=batch.wrong, frame=no_frame))
    wrong = None if device.shown == "verdicts" else device.wrong[rows]
    weights = last_factors * failed["weight"].to_numpy()
    parts.append(_Failures(trial=failed["trial"].to_numpy(), weight=weights, wrong=wrong, frame=rows))

    tally = total([Tally(), *(_tally_failures(comparison, part) for part in parts)])
    return replace(tally.scaled(math.log(frames)), effort=Effort(decodings=frames))


def _tally_failures(comparison: Comparison, failed: _Failures) -> Tally:
    """Return the tally of the device's failures `failed`, with their weights and any known wrong bits.

    Frames that descend from the same trial of the sampler are not independent. So one of them is drawn in proportion to
    its weight, and is counted with the trial's total weight.
    """
    code = comparison.vectors.model.code
    counting = np.flatnonzero(failed.weight > 0)
    if not len(counting):
        return Tally()
    generator = np.random.default_rng(comparison.vectors.seed)
    places, log_weights = one_of_each_trial(failed.trial[counting], np.log(failed.weight[counting]), generator)

    tally = Tally()
    for part in chunks(code, len(places)):
        rows = counting[places[part]]
        words = np.zeros((len(rows), code.n), np.uint8)
        if failed.wrong is not None:
            words = np.unpackbits(failed.wrong[rows], axis=1, count=code.n, bitorder="little")
        batch = Batch.given(code, failed.frame[rows], words, log_weights[part])
        tally += tally_of(code, batch, np.empty(0, np.int64), undetected=batch.failures.b == 0)
    return tally
