"""This module separately estimates the undetected errors that end on a codeword that the search listed (step 3).

Wrong codewords can be a millionth of the failures, and the rounds spend their trials by the frame error rate. So the
listed codewords get trials of their own, by plain importance sampling: each trial shifts the noise toward one of them,
and counts only if the decoder ends on a listed codeword. The rounds still supply the undetected errors on all others.

A codeword's *orbit* is the set of its images under the code's symmetry. Its *rough rate* is exp(−d² / 2σ²), where d² is
the number of its bits that are sent.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats
from errorfloor.boundary import TYPICAL_ITERATIONS, sent_bits
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, Noise
from errorfloor.codes.shapes import shapes
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.events import BOTH, EventList, relative_rough_rates, unseen_rate
from errorfloor.sampling import policy
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE_SIZE, Tally, summed
from errorfloor.sampling.counting.weighing import Batch, WeightedFrames
from errorfloor.sampling.density.components import INNER, OUTER, ROLES
from errorfloor.sampling.density.proposal import Proposal, SplittingPlan
from errorfloor.shards import Runner, Span

# A shift of 1 moves the mean to the boundary of maximum-likelihood decoding. An iterative decoder can come to a
# codeword from short of that boundary, or need more.
SHIFTS = (0.8, 1.05)
PLAIN_SHARE = 0.02  # the share of the trials that are drawn from the channel itself, which bounds every weight
# A codeword's share of the trials follows this power of its rough rate, since that rate is only rough.
FLATTENING = 0.8
LEFT_OUT = 1e-3  # The least likely codewords get no trials, as long as they have at most this share of the rough rate.
MOST_BITS = 300_000  # the limit on the total bits of all codewords that get trials, which bounds the cost of a weight
FIRST_TRIALS = 1024  # the most trials before the first test of the precision
# The list is trusted only if both halves of the search found codewords with this share of the rough rate.
LEAST_CONFIRMED = 0.5


@dataclass(frozen=True)
class ListedCodewords:
    """This is a separate estimate, at one point, of how often the decoder ends on a codeword from the search."""

    codewords: list[Event]  # the codewords that got trials, with one of each orbit
    tally: Tally  # the failures that ended on one of those codewords
    # The likely rate of the light codewords that no search found, as a multiple of the tally's rate; None if unknown.
    unlisted: float | None

    @property
    def is_trusted(self) -> bool:
        """Return whether the search seems to have found the low-weight codewords,
        and the trials toward them met enough failures.
        """
        return self.unlisted is not None and self.tally.sums.effective_size >= MIN_EFFECTIVE_SIZE


class CodewordFrames(WeightedFrames):
    """This is the job of decoding frames whose noise is shifted toward codewords,
    and tallying the failures that end on one.
    """

    def weighed(self, frames: Frames, drawn_from: NDArray[np.int64], failures: Failures) -> Batch:
        """Return the failures that ended on a codeword of the sampling mixture, with their importance weights."""
        batch = super().weighed(frames, drawn_from, failures.where(failures.b == 0))
        return batch.where(batch.landed_on >= 0)


def codewords_among(decoder: Decoder, listed: EventList) -> EventList:
    """Return the listed events that are codewords."""
    return listed.where(shapes(decoder.code, listed.events).b == 0)


def _leading_codewords(decoder: Decoder, codewords: EventList, noise: Noise) -> tuple[NDArray[np.intp], Floats]:
    """Return the indices of the likeliest `codewords`, which get trials, and each one's share of the total rough rate.

    The rough rate of a codeword with d² sent bits is exp(−d² / 2σ²), times its number of images under the code's
    symmetry.
    """
    orbit_sizes = np.array([decoder.approximate_symmetry.orbit_size(codeword) for codeword in codewords.events])
    parts = orbit_sizes * relative_rough_rates(sent_bits(decoder, codewords.events, noise), noise.sigma)
    parts /= parts.sum()
    order = np.argsort(-parts.round(9), kind="stable")  # rounded, so that CPUs agree
    bits = (orbit_sizes * np.array([len(codeword) for codeword in codewords.events]))[order]
    is_needed = np.cumsum(parts[order]) - parts[order] < 1 - LEFT_OUT
    kept = order[is_needed & (np.cumsum(bits) - bits < MOST_BITS)]
    return kept, parts[kept]


def _proposal(noise: Noise, codewords: list[Event], parts: Floats, sent_count: int) -> Proposal:
    """Return the sampling mixture for the trials toward `codewords`: the channel itself, and three components for each.

    Two of the three shift the mean of the codeword's bits by the `SHIFTS`. The third has the shift 1, and also tilts
    about one of the frame's other `sent_count` bits, since a very wrong bit beside a codeword can lead the decoder to
    it. `parts` has each codeword's predicted share of the rate, which sets its share of the trials.
    """
    shifts = np.zeros((1 + 3 * len(codewords), ROLES))
    shifts[1:, [INNER, OUTER]] = np.repeat([*SHIFTS, 1.0], len(codewords))[:, None]
    others_p = min(1 / sent_count, 0.5) if noise.sigma >= policy.MIN_SIGMA else 0.0
    defensive_p = np.r_[0, np.repeat([0, 0, others_p], len(codewords))]
    shares = np.tile(parts**FLATTENING, 3)
    shares = np.r_[PLAIN_SHARE, (1 - PLAIN_SHARE) * shares / shares.sum()]
    return Proposal(
        x=noise.x,
        events=[(), *codewords * 3],
        shifts=shifts,
        defensive_p=defensive_p,
        shares=shares.astype(np.float32).astype(float),  # rounded, so that CPUs agree
        found_by=np.zeros(len(shifts), np.int64),
        splitting_plan=SplittingPlan.without_chains(FIRST_TRIALS),
    )


def _unlisted_rate(found_by: NDArray[np.int64], parts: Floats) -> float | None:
    """Return the estimated rate of the codewords that the search missed,
    as a multiple of the rate of those that get trials.

    `parts` has each codeword's predicted share of the rate, and `found_by` says which of the two independent halves of
    the search found it. Return None if the halves found too little in common for an estimate.
    """
    by_searchers = summed(zip(found_by.tolist(), parts.tolist(), strict=True))
    if by_searchers.get(BOTH, 0) < LEAST_CONFIRMED:
        return None
    return (1 + unseen_rate(by_searchers)) / float(parts.sum()) - 1


def estimate_listed(
    decoder: Decoder,
    channel: Channel,
    runner: Runner,
    codewords: EventList,
    x: float,
    *,
    precision: float,
    seconds: float,
    most_trials: float,
    seed: int,
) -> ListedCodewords:
    """Estimate, by importance sampling, how often the decoder ends on one of `codewords` at the point `x` (Eb/N0 or p).

    The number of trials doubles until the relative standard error is within `precision`, or until doubling it again
    would exceed `most_trials` or `seconds` of nominal (modelled) time.
    """
    noise = channel.noise(decoder.code, x)
    kept, parts = _leading_codewords(decoder, codewords, noise)
    leading = [codewords.events[place] for place in kept.tolist()]
    proposal = _proposal(noise, leading, parts, sent_count=int(decoder.code.sent.sum()))
    job = CodewordFrames(decoder, channel, proposal, seed, stream="codewords")

    trial_seconds = decoder.seconds(1, TYPICAL_ITERATIONS)
    tally = Tally()
    stop = int(np.clip(seconds / trial_seconds / 2, 1, min(FIRST_TRIALS, most_trials)))
    while True:
        with closing(runner.run([Span(job, tally.trials, stop, trial_seconds)])) as results:
            tally += next(results)
        is_precise = tally.error <= precision and tally.sums.effective_size >= MIN_EFFECTIVE_SIZE
        if is_precise or 2 * tally.effort.seconds > seconds or 2 * stop > most_trials:
            break
        stop *= 2
    return ListedCodewords(codewords=leading, tally=tally, unlisted=_unlisted_rate(codewords.found_by[kept], parts))
