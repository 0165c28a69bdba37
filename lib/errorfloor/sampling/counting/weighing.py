"""Plain importance sampling: draw numbered frames from a mixture, decode them, and weigh the failures.

This is all of the paper's step 3. The adaptive estimate adds splitting, and sums its failures by the same `tally_of`.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.channels.source import Values
from errorfloor.codes.code import Code
from errorfloor.codes.shapes import is_local
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.sampling import policy
from errorfloor.sampling.counting.event_counts import CountsByEvent
from errorfloor.sampling.counting.tally import (
    TOP_FAILURES,
    Key,
    Kind,
    Spread,
    Sums,
    Tally,
    WeightedFailure,
    summed,
    with_values,
)
from errorfloor.sampling.density.mixture import Mixture, Weights
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.shards import Effort, digest

MAX_BATCH = 2048  # frames, since each failure's noise is kept while it is weighed
HELPED = 1  # The events matter to a failure if they lower the log of its weight by more than this.
# A smaller mixture's log weight is capped at this much above the true one. No run is long enough to tell larger ones
# apart.
MAX_LOG_EXCESS = 25
FAILURE_SECONDS = 1e-5  # the nominal cost of the bookkeeping for one failure


def label_of(channel: Channel, x: float) -> str:
    return f"sampling at {channel.axis.text(x)}"


def least_large(code: Code) -> int:
    """Return the least number of wrong counted bits of a *large* failure, which is more than a trapping set has."""
    return max(min(policy.MANY_WRONG, code.bits_at_risk // 8), code.corrects) + 1


@dataclass(frozen=True)
class Reach:
    """The failures that a mixture draws often enough: those whose log weight under it is at most `log_weight`."""

    proposal: Proposal
    log_weight: float

    @property
    def key(self) -> tuple[str, float]:
        return self.proposal.key, self.log_weight


def are_large(
    failures: Failures, frames: Frames, mixture: Callable[[], Mixture], log_reach: float
) -> NDArray[np.bool_]:
    """Return whether each failure among these frames has many wrong bits, and a log weight above `log_reach`.

    `mixture` gives the mixture that weighs them. It is called only if a failure has many wrong bits.
    """
    is_large = failures.bit_errors >= least_large(frames.code)
    if is_large.any() and log_reach > -np.inf:
        weighing = mixture()
        values = frames.take(failures.index[is_large]).values()
        # Under a modulation, each mixture has a noise of its own, which knows the scores that it tilts.
        again = Frames(frames.code, np.arange(len(values)), weighing.noise, key=0, given=values)
        is_large[is_large] = weighing.log_weights(again.u()).log > log_reach
    return is_large


@dataclass(frozen=True)
class Batch:
    """The failures among some frames, with their weights. Each array has one row for each failure."""

    numbers: NDArray[np.int64]
    drawn_from: NDArray[np.int64]  # the component that drew the frame
    failures: Failures
    flips: NDArray[np.int64]  # as `Noise.flips` counts them
    words: NDArray[np.uint8]
    landed_on: NDArray[np.int64]  # the component whose event it ended on, or −1
    weights: Weights
    seconds: float

    @classmethod
    def given(cls, code: Code, numbers: NDArray[np.int64], words: NDArray[np.uint8], log_weights: Floats) -> "Batch":
        """Return a batch of failures with given weights, which no known mixture has drawn."""
        nowhere = np.full(len(numbers), -1)
        alone = np.repeat(log_weights[:, None], 3, axis=1)
        return cls(
            numbers=numbers,
            drawn_from=nowhere - 1,
            failures=Failures.of(code, np.arange(len(numbers)), words, np.zeros(len(numbers), np.int32)),
            flips=np.zeros(len(numbers), np.int64),
            words=words,
            landed_on=nowhere,
            weights=Weights(log=log_weights, alone=alone, defensive_log_ratios=alone[:, :0], likeliest=nowhere),
            seconds=0.0,
        )

    def where(self, kept: NDArray[np.bool_] | NDArray[np.int64]) -> "Batch":
        return Batch(
            numbers=self.numbers[kept],
            drawn_from=self.drawn_from[kept],
            failures=self.failures.where(kept),
            flips=self.flips[kept],
            words=self.words[kept],
            landed_on=self.landed_on[kept],
            weights=Weights._make(each[kept] for each in self.weights),
            seconds=self.seconds,
        )


@dataclass(frozen=True)
class WeightedFrames:
    """The job of decoding frames drawn from a mixture, and weighing the failures."""

    decoder: Decoder
    channel: Channel
    proposal: Proposal
    seed: int
    stream: str = "estimate"

    @property
    def label(self) -> str:
        return label_of(self.channel, self.proposal.x)

    @property
    def key(self) -> str:
        return digest(self.proposal.key, self.seed, self.stream)

    @property
    def batch(self) -> int:
        return min(self.decoder.batch, MAX_BATCH)

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.decoder, self.channel.noise(self.decoder.code, self.proposal.x), self.proposal)

    def for_decoder(self, decoder: Decoder) -> "WeightedFrames":
        """Return the job that gives the very same frames to another decoder of the code."""
        job = replace(self, decoder=decoder)
        vars(job)["mixture"] = self.mixture
        return job

    def frames(self, numbers: NDArray[np.int64]) -> tuple[Frames, NDArray[np.int64]]:
        """Return the frames of these numbers, and the component that each is drawn from."""
        return self.mixture.frames(numbers, self.frame_key)

    @property
    def frame_key(self) -> int:
        return stream_key(self.stream, float(self.proposal.x), self.seed)

    def listed(self, numbers: NDArray[np.int64]) -> Frames:
        """Return the frames that these trial numbers stand for in a list of failures."""
        return self.frames(numbers)[0]

    def __call__(self, start: int, stop: int) -> Tally:
        clock = time.thread_time()
        frames, drawn_from = self.frames(np.arange(start, stop))
        batch = self.weighed(frames, drawn_from, self.decoder.run(frames))
        return replace(self.tally(batch), effort=Effort.since(clock, batch.seconds, stop - start))

    def weighed(self, frames: Frames, drawn_from: NDArray[np.int64], failures: Failures) -> Batch:
        mixture = self.mixture
        failed = frames.take(failures.index)
        u = failed.u()
        words = failures.unpacked(self.decoder.code.n)

        engine = self.decoder.engine_for(frames.noise)
        seconds = engine.spent(failures.worked) + engine.seconds(len(frames), 0)  # drawing costs as the noise does
        seconds += len(failures) * (mixture.weight_seconds + FAILURE_SECONDS)

        batch = Batch(
            numbers=failed.numbers,
            drawn_from=drawn_from[failures.index],
            failures=failures,
            flips=mixture.noise.flips(u),
            words=words,
            landed_on=mixture.landing(words),
            weights=mixture.log_weights(u, drawn_from[failures.index]),
            seconds=float(seconds),
        )
        return batch.where(batch.weights.log > -np.inf)

    def tally(self, batch: Batch, every: Batch | None = None) -> Tally:
        undetected = self.mixture.noise.undetected(batch.failures.b)
        return tally_of(self.decoder.code, batch, self.mixture.group, undetected, every)


def tally_of(
    code: Code, batch: Batch, group: NDArray[np.int64], undetected: NDArray[np.bool_], every: Batch | None = None
) -> Tally:
    """Return the sums over a batch's failures, without their effort.

    `group` has the group of each component of the mixture. `undetected` marks the failures that pass for successes.
    If each failure of `batch` stands for several of its trial, then `every` has them all, and the wrong bits are summed
    over those.
    """
    every = every or batch
    failures = batch.failures
    log_weights = batch.weights.log
    log_unit = max(log_weights.max(initial=-np.inf), every.weights.log.max(initial=-np.inf))
    weights = np.exp(log_weights - log_unit)
    masses = np.exp(every.weights.log - log_unit)

    local = is_local(code, failures.a, failures.b)
    frame_sums = _frame_error_sums(batch.flips, weights, local, undetected)
    classes = zip(failures.a.tolist(), failures.b.tolist(), strict=True)
    kinds: list[Kind] = [each if is_set else None for each, is_set in zip(classes, local.tolist(), strict=True)]

    helped = batch.weights.alone[:, 0] > log_weights + HELPED
    reaches = np.minimum(batch.weights.alone, log_weights[:, None] + MAX_LOG_EXCESS).round().astype(int)

    listed = batch.landed_on >= 0
    groups = group[batch.landed_on[listed]].tolist()
    return Tally(
        intended=int(np.count_nonzero(batch.landed_on == batch.drawn_from)),
        log_unit=float(log_unit),
        by_flips=summed([*frame_sums.items(), *_bit_error_sums(every, masses).items()]),
        by_class=_weight_by(kinds, weights),
        by_errors=_weight_by(every.failures.bit_errors.tolist(), masses),
        by_reach=_weight_by(map(tuple, reaches[helped].tolist()), weights[helped]),
        by_group=_weight_by(groups, weights[listed]),
        group_hits=dict(Counter(groups)),
        on_bits=np.einsum("i,ij->j", weights, batch.words),
        others=CountsByEvent.of(failures, ~listed, weights),
        top_failures=_top_failures(batch),
    )


def _weight_by(keys: Iterable[Key], weights: NDArray[np.float64]) -> dict[Key, float]:
    return summed(zip(keys, weights.tolist(), strict=True))


def _frame_error_sums(
    flips: NDArray[np.int64], weights: Floats, local: NDArray[np.bool_], undetected: NDArray[np.bool_]
) -> dict[int, Sums]:
    """Return, for each number of flips, all sums but those of the wrong bits."""
    sums = {}
    for count in np.unique(flips).tolist():
        has_count = flips == count
        sums[count] = Sums(
            hits=int(has_count.sum()),
            weight=float(weights[has_count].sum()),
            squares=float((weights[has_count] ** 2).sum()),
            whole_frame=float(weights[has_count & ~local].sum()),
            undetected=float(weights[has_count & undetected].sum()),
            undetected_spread=Spread.of(weights[has_count & undetected]),
        )
    return sums


def _bit_error_sums(every: Batch, masses: Floats) -> dict[int, Sums]:
    """Return, for each number of flips, the sums of the wrong bits.

    A trial's failures are correlated, and may differ in their flips. So each failure adds its term times its trial's
    total to the squares, which over all numbers of flips gives the square of that total.
    """
    trial = np.unique(every.numbers, return_inverse=True)[1]
    terms = masses * every.failures.bit_errors
    totals = np.bincount(trial, terms)[trial]
    sums = {}
    for count in np.unique(every.flips).tolist():
        has_count = every.flips == count
        spread = Spread(squares=float((terms * totals)[has_count].sum()), largest=float(totals[has_count].max()))
        sums[count] = Sums(bit_errors=float(terms[has_count].sum()), bit_error_spread=spread)
    return sums


def with_frames(tally: Tally, values_of: Callable[[int], Values]) -> Tally:
    """Return the tally with the frames of its failures of highest weight. `values_of` gives them by their numbers."""
    if not tally.top_failures:
        return tally
    stored = with_values(tally.top_failures, width=len(values_of(tally.top_failures[0].frame)))
    return replace(tally, frames={each.frame: values_of(each.frame).copy() for each in stored})


def _top_failures(batch: Batch) -> tuple[WeightedFailure, ...]:
    order = np.argsort(-batch.weights.log, kind="stable")[:TOP_FAILURES]
    columns = (batch.weights.log, batch.numbers, batch.failures.a, batch.failures.b, batch.flips)
    rows = zip(*(column[order].tolist() for column in columns), strict=True)
    return tuple(
        WeightedFailure(log_weight=weight, frame=frame, a=a, b=b, flips=count) for weight, frame, a, b, count in rows
    )
