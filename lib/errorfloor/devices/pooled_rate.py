"""The error rate of a *device*, a decoder that errorfloor cannot call, pooled over several sets of test frames.

Each set, or *batch*, is drawn by importance sampling with the help of a built-in decoder, and the user runs it through
the device. A batch's estimate is the sum of the weights of the frames that the device failed on. The pooled rate is

    B + Σ_k λ_k (A_k(R_k) − B(R_k)).

Here B is the last batch's estimate, and k runs over the earlier batches. R_k is the set of all frames that the built-in
decoder of batch k fails on. A_k(R_k) and B(R_k) are the estimates, by batch k and by the last batch, of the probability
that a frame is in R_k and the device fails on it. The factor λ_k is batch k's share of all frames, reduced if that
batch had few such failures. docs/method.md derives this under "A device".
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
    """Some test frames that the user's external decoder failed on. Each array has one entry or row for each frame."""

    trial: Integers  # the independent draw of the sampler that the frame descends from
    weight: Floats  # what the frame adds to the pooled rate
    wrong: Bytes | None  # the wrong bits, packed eight to a byte; None if they are not known
    frame: Integers  # the frame's number in the last batch, or −1 if the frame is from an earlier batch


def _failures_at(comparison: Comparison, x: float) -> pd.DataFrame:
    """Return the table of the test frames that the user's external decoder failed on at one noise level.

    `x` is the Eb/N0, or the channel's error probability. Frames of importance weight 0 are left out.
    """
    table = comparison.vectors.frames
    is_at_point = table[comparison.vectors.channel.axis.column] == x
    return table[comparison.device.failed & is_at_point & (table["weight"] > 0)]


def frames_at(comparison: Comparison, x: float) -> int:
    """Return the number of test frames in `comparison` at `x`, an Eb/N0 or a channel's error probability."""
    return int((comparison.vectors.frames[comparison.vectors.channel.axis.column] == x).sum())


def earlier_failures_of(comparison: Comparison) -> list[EarlierFailures]:
    """Return an external decoder's failures so far, for a later test of that decoder to pool with its own.

    There is an entry for each noise level of each set of test frames, which are the set in `comparison` and all earlier
    sets. It holds the frames on which two decoders both failed: the external one, and the built-in one that was used to
    choose the set.

    A set with few such failures counts for less. It consists of two independent halves, and the importance weights in
    each are multiplied by min(E / 100, 1), where E is the effective sample size of the failures in the *other* half. So
    a half's own luck cannot bias the pooled error rate.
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
    """Return the summed importance weights of an external decoder's failures, pooled over all its sets of test frames.

    Only the frames at `x`, an Eb/N0 or a channel's error probability, are used. The result's sample size is their
    number in all sets.

    Each earlier set was chosen with the help of a built-in decoder. It contributes a fraction of its estimate of how
    often both decoders fail. The same fraction is taken off the weights of such failures in the latest set, which is
    that of `comparison`, so the error rate stays unbiased.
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
    """Return the sums of importance weights from which error rates are computed, for an external decoder's failures.

    Frames in `failed` that Markov chains derived from the same random draw are not independent. So one of them is
    picked, with a probability in proportion to its weight, and is counted with their total weight. Its wrong bits are
    counted too, if they are known.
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
