"""The error rate of an external decoder, such as a chip, estimated from several sets of test frames together.

Each set is drawn by importance sampling, aimed at the failures of one of errorfloor's own decoders, and the user runs
it through the external decoder. The latest set gives an estimate of the error rate. The earlier sets make that estimate
more precise, without biasing it. docs/method.md derives the formula under "A device".
"""

# Below, the external decoder is the *device*, and a set of test frames is a *batch*. A batch's estimate is the sum of
# the weights of the frames that the device failed on. The pooled rate is B + Σ_k λ_k (A_k(R_k) − B(R_k)). Here B is the
# last batch's estimate, and k runs over the earlier batches. R_k is the set of all frames that the built-in decoder of
# batch k fails on. A_k(R_k) and B(R_k) are the estimates, by batch k and by the last batch, of the probability that a
# frame is in R_k and the device fails on it. The factor λ_k is batch k's share of all frames, reduced if that batch had
# few such failures.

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
    """Return an external decoder's failures in all tests so far, so that a later test's error rate can use them too.

    There is an entry for each noise level of each test, up to and including the test in `comparison`. A test's frames
    were drawn to make one of errorfloor's own decoders fail, and the entry holds those on which both that decoder and
    the external one failed.
    """
    # A batch with few such failures counts for less. It consists of two independent halves, and the weights in each are
    # multiplied by min(E / TRUSTED_SIZE, 1), where E is the effective sample size of the failures in the *other* half.
    # So a half's own luck cannot bias the pooled error rate.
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
    """Return the summed importance weights of an external decoder's failures, from which its error rate is computed.

    The sums combine the latest set of test frames, which is that of `comparison`, with all earlier sets. Only the
    frames at the noise level `x`, an Eb/N0 or a channel's error probability, are used. The result's sample size is the
    number of those frames in all sets together.
    """
    # Each earlier batch contributes a fraction of its estimate of how often both its built-in decoder and the device
    # fail. The same fraction is taken off the weights of such failures in the last batch, so the rate stays unbiased.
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
    """Sum the importance weights of the frames in `failed`, to estimate an external decoder's error rates.

    Bit errors are summed too, if it is known which bits were wrong.
    """
    # Frames that Markov chains derived from the same random draw are not independent. So one of them is picked, with a
    # probability in proportion to its weight, and is counted with their total weight.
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
