"""A separate estimate of the undetected errors that end on a listed codeword.

Wrong codewords can be a millionth of the failures, and the rounds spend their trials by the frame error rate. So the
listed codewords get trials of their own, by plain importance sampling: each trial shifts the noise toward one of them,
and counts only if the decoder ends on a listed codeword. The rounds still supply the undetected errors on all others.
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
from errorfloor.events import BOTH, EventList, rough_parts, unseen
from errorfloor.sampling import policy
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE_SIZE, Tally, summed
from errorfloor.sampling.counting.weighing import Batch, WeightedFrames
from errorfloor.sampling.density.components import INNER, OUTER, ROLES
from errorfloor.sampling.density.proposal import Proposal, SplittingPlan
from errorfloor.shards import Runner, Span

# A shift of 1 moves the mean to the boundary of maximum-likelihood decoding. An iterative decoder can come to a
# codeword from short of that boundary, or need more.
SHIFTS = (0.8, 1.05)
PLAIN_SHARE = 0.02  # of the trials, which bounds every weight
FLATTENING = 0.8  # the power of a codeword's rough rate by which it gets its share, since that rate is only rough
LEFT_OUT = 1e-3  # of the codewords' rough rate, which gets no trials
MOST_BITS = 300_000  # of all codewords that get trials, which bounds the cost of a weight
FIRST_TRIALS = 1024
LEAST_CONFIRMED = 0.5  # the share of the rough rate that both searchers must have found for the list to be trusted


@dataclass(frozen=True)
class ListedCodewords:
    """The result of the codewords' trials at one point."""

    codewords: list[Event]  # one of each orbit
    tally: Tally  # of the failures that ended on one of them
    unlisted: float | None  # the likely rate of the light codewords that no search found, as a multiple; None: unknown

    @property
    def is_trusted(self) -> bool:
        """Whether the list seems to hold the light codewords, and its trials have met enough failures."""
        return self.unlisted is not None and self.tally.sums.effective_size >= MIN_EFFECTIVE_SIZE


class CodewordFrames(WeightedFrames):
    """The job of decoding frames that are shifted toward codewords, and weighing the failures that end on one."""

    def weighed(self, frames: Frames, drawn_from: NDArray[np.int64], failures: Failures) -> Batch:
        batch = super().weighed(frames, drawn_from, failures.where(failures.b == 0))
        return batch.where(batch.landed_on >= 0)


def codewords_among(decoder: Decoder, listed: EventList) -> EventList:
    """Return the listed events that are codewords."""
    return listed.where(shapes(decoder.code, listed.events).b == 0)


def _leading(decoder: Decoder, codewords: EventList, noise: Noise) -> tuple[NDArray[np.intp], Floats]:
    """Return the indices of the codewords that get trials, and each one's share of their orbits' rough rate."""
    orbit_sizes = np.array([decoder.likeness.orbit_size(codeword) for codeword in codewords.events])
    parts = orbit_sizes * rough_parts(sent_bits(decoder, codewords.events, noise), noise.sigma)
    parts /= parts.sum()
    order = np.argsort(-parts.round(9), kind="stable")  # rounded, so that CPUs agree
    bits = (orbit_sizes * np.array([len(codeword) for codeword in codewords.events]))[order]
    is_needed = np.cumsum(parts[order]) - parts[order] < 1 - LEFT_OUT
    kept = order[is_needed & (np.cumsum(bits) - bits < MOST_BITS)]
    return kept, parts[kept]


def _proposal(noise: Noise, codewords: list[Event], parts: Floats, sent_count: int) -> Proposal:
    """Return the mixture of the plain channel and of three components for each codeword's orbit.

    Two of those have the `SHIFTS`. The third has the shift 1, and also tilts about one other bit of the frame, since a
    very wrong bit beside a codeword can lead the decoder to it.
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


def _unlisted(found_by: NDArray[np.int64], parts: Floats) -> float | None:
    """Return what neither searcher found, as a multiple of the listed rate; or None if they found little in common."""
    by_searchers = summed(zip(found_by.tolist(), parts.tolist(), strict=True))
    if by_searchers.get(BOTH, 0) < LEAST_CONFIRMED:
        return None
    return (1 + unseen(by_searchers)) / float(parts.sum()) - 1


def estimated(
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
    """Return the rate of the failures that end on these codewords.

    The trials double until the relative standard error is within `precision`, as far as so many nominal
    `seconds` and `most_trials` allow.
    """
    noise = channel.noise(decoder.code, x)
    kept, parts = _leading(decoder, codewords, noise)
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
    return ListedCodewords(codewords=leading, tally=tally, unlisted=_unlisted(codewords.found_by[kept], parts))
