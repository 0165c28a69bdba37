"""One batch of the adaptive estimate: importance sampling from the mixture, joined with multilevel splitting.

The importance function of the splitting is the surrogate decoder's convergence time. A *level* holds the frames whose
convergence time is at least its threshold, and its *stratum* holds the ones that are not in the next level.

Each level has a limit on the weight f/q. Frames within the limit come directly from the mixture, and frames above it
come from Markov chains at the level below. Together they represent the channel's probability on the level exactly once.
The target decoder then decodes the particles of each stratum, and the mass of its failures is the estimate.
docs/method.md derives this under "The chains".
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers, Rows
from errorfloor.channels.frames import Frames
from errorfloor.channels.source import Values
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.sampling import policy
from errorfloor.sampling.chains import markov
from errorfloor.sampling.chains.measures import MIXTURE, Measures, add_to_tail
from errorfloor.sampling.chains.particles import NO_CHAIN, Particles, one_of_each_trial, resampled
from errorfloor.sampling.chains.surrogate import surrogate_of
from errorfloor.sampling.counting.iterations import IterationTail
from errorfloor.sampling.counting.weighing import FAILURE_SECONDS, Batch
from errorfloor.sampling.density.mixture import Mixture, Weights
from errorfloor.sampling.density.proposal import SplittingPlan

CHUNK_VALUES = 2**22  # channel values that are weighed at once: enough to hide Python's overhead
WAITING_VALUES = 2**23  # channel values that may wait, so that several strata fill the target decoder's lanes
BY_CHAINS = -2  # the value of `drawn_from` for a failure that came through a chain


@dataclass(frozen=True)
class SplittingResult:
    """The failures of one batch, both singly and summed by trial, and the batch's measurements."""

    every: Batch  # every failure, with its mass as its weight
    frames: list[Frames]  # the frames of `every`, in chunks
    chosen: Integers  # the index in `every` of one failure of each trial that has any
    batch: Batch  # the chosen failures, each with the total mass of its trial's failures
    measures: Measures
    is_large: NDArray[np.bool_]  # whether each of `every` is a large failure that is beyond the mixture's reach
    small_iterations: IterationTail  # of the decoded particles, apart from those failures
    large_iterations: IterationTail

    def frame(self, place: int) -> Frames:
        """Return the frame of the failure at index `place` of `every`."""
        starts = np.cumsum([0, *map(len, self.frames)])
        part = int(np.searchsorted(starts, place, side="right")) - 1
        return self.frames[part].take([place - starts[part]])

    def values_of_trial(self, number: int) -> Values:
        """Return the values of the frame that represents the failures of the trial of this number."""
        place = self.chosen[np.searchsorted(self.batch.numbers, number)]
        given = self.frame(place).given
        assert given is not None
        return np.asarray(given[0])


@dataclass(frozen=True)
class _Failed:
    particles: Particles
    failures: Failures
    is_large: NDArray[np.bool_]


@dataclass(frozen=True)
class _Decodings(Rows):
    """What the tail of the iterations needs to know about the particles that the target decoder decoded."""

    trial: Integers
    iterations: Integers
    log_mass: Floats
    is_large: NDArray[np.bool_]

    def tail(self) -> IterationTail:
        return IterationTail.of(self.trial, self.iterations, self.log_mass)


class DecodedParticles(NamedTuple):
    """A group of particles that the target decoder has decoded, whether or not they failed."""

    trial: Integers
    convergence_time: Floats
    log_mass: Floats  # the mass is divided by the probability of selection for decoding
    frames: Frames
    failed: NDArray[np.bool_]


def _none_is_large(failures: Failures, _: Frames) -> NDArray[np.bool_]:
    return np.zeros(len(failures), bool)


class SplittingBatch:
    """The sampler of one batch of trials. It has its own random numbers, so the batch can be repeated alone."""

    def __init__(
        self,
        decoder: Decoder,
        mixture: Mixture,
        plan: SplittingPlan,
        numbers: Integers,
        key: int,
        are_large: Callable[[Failures, Frames], NDArray[np.bool_]] = _none_is_large,
    ) -> None:
        """`are_large` marks the failures that the result keeps apart, which changes no frame."""
        self.are_large = are_large
        self.decoder = decoder
        self.surrogate = surrogate_of(decoder, mixture.proposal.surrogate)
        self.mixture = mixture
        self.plan = plan
        self.numbers = numbers
        self.key = key
        self.generator = np.random.default_rng([key, int(numbers[0])])
        self.measures = Measures.none(len(plan.levels))
        self.failed: list[_Failed] = []
        self.decodings: list[_Decodings] = []
        self.watcher: Callable[[DecodedParticles], None] | None = None

        # These arrays describe the frame that each trial draws from the mixture.
        self.drawn_from = np.zeros(len(numbers), np.int64)
        self.convergence_time = np.zeros(len(numbers))
        self.log_weights = np.full(len(numbers), -np.inf)  # −∞ for a frame that thinning drops
        self.log_masses = np.full(len(numbers), -np.inf)
        self.log_excess_alone = np.zeros((len(numbers), 3))  # `Weights.alone` − `Weights.log`

    def run(self) -> SplittingResult:
        self._fill_levels()
        return self._result()

    def watched(self, watcher: Callable[[DecodedParticles], None]) -> float:
        """Run the batch, pass every decoded particle to `watcher`, and return the nominal seconds.

        No failures are kept.
        """
        self.watcher = watcher
        self._fill_levels()
        return float(self.measures.seconds.sum())

    def _fill_levels(self) -> None:
        for trials in self._chunks(len(self.numbers)):
            self._draw(trials)

        high_weight = self._above_limit(self._plain_frames(), 0)
        waiting: dict[int, Particles] = {}
        for place, level in enumerate(self.plan.levels):
            waiting[place] = self._to_decode(high_weight, place)
            if not level.chains or sum(each.values.size for each in waiting.values()) > WAITING_VALUES:
                self._decode_together(waiting)
                waiting = {}
            if level.chains:
                starts = self._starts(high_weight, place)
                del high_weight  # to save memory
                high_weight = self._above_limit(self._walked(starts, place), place + 1)

    def _chunks(self, count: int) -> list[Integers]:
        """Split the indices below `count` into chunks that fill whole vectors."""
        size = max(CHUNK_VALUES // self.decoder.code.n // 64, 1) * 64
        return np.split(np.arange(count), range(size, count, size))

    def _frames(self, values: Values, seeds: Integers | None = None) -> Frames:
        numbers = np.arange(len(values)) if seeds is None else seeds
        return self.decoder.received(Frames(self.decoder.code, numbers, self.mixture.noise, key=0, given=values))

    def _seed(self) -> int:
        return int(self.generator.integers(2**63))

    # The mixture

    def _draw(self, trials: Integers) -> None:
        """Draw these trials' frames, thin and weigh them, and decode a selection of the ones of low weight."""
        drawn, self.drawn_from[trials] = self.mixture.frames(self.numbers[trials], self.key)
        frames = self.mixture.noise.at_hand(self.decoder.received(drawn))
        self.convergence_time[trials] = self.surrogate.convergence_time(frames, self.plan.enough)
        self.measures.seconds[MIXTURE] += self.surrogate.seconds(len(trials), self.plan.enough)

        levels = self.plan.levels
        strata = self.plan.strata_of(self.convergence_time[trials])
        chances = np.array([each.kept for each in levels])[strata]
        is_kept = self.generator.random(len(trials)) < chances
        self._weigh(trials[is_kept], frames.take(is_kept), chances[is_kept])

        limits = np.array([each.log_weight_limit for each in levels])[strata]
        low_weight = np.flatnonzero((self.log_weights[trials] > -np.inf) & (self.log_weights[trials] <= limits))
        selected = low_weight[
            self._roulette(self.convergence_time[trials[low_weight]], self.log_masses[trials[low_weight]])
        ]
        frames = frames.take(selected)
        trials = trials[selected]
        failures = self._decode(frames, np.full(len(selected), MIXTURE))
        if self.watcher:
            self._show(trials, self.convergence_time[trials], self.log_masses[trials], frames, failures)
        else:
            is_large = self.are_large(failures, frames)
            self._note_iterations(trials, self.convergence_time[trials], self.log_masses[trials], failures, is_large)
            self._keep(self._of_mixture(trials[failures.index]), failures, is_large)

    def _weigh(self, trials: Integers, frames: Frames, chances: Floats) -> None:
        weights = self.mixture.log_weights(frames.u(), self.drawn_from[trials])
        self.log_weights[trials] = weights.log
        self.log_masses[trials] = weights.log - np.log(chances)
        self.log_excess_alone[trials] = weights.alone - weights.log[:, None]
        self.measures.seconds[MIXTURE] += len(trials) * self.mixture.weight_seconds

    def _of_mixture(self, trials: Integers) -> Particles:
        frames, _ = self.mixture.frames(self.numbers[trials], self.key)
        return Particles(
            trial=trials,
            first_chain=np.full(len(trials), NO_CHAIN),
            log_mass=self.log_masses[trials],
            convergence_time=self.convergence_time[trials],
            values=self.decoder.received(frames).values(),
        )

    # The chains

    def _plain_frames(self) -> Particles:
        """Return frames of the plain channel as the arrivals at level 0. Each is assigned to a trial."""
        count = self.plan.levels[0].chains
        frames = Frames(self.decoder.code, np.arange(count), self.mixture.noise, key=self._seed())
        return Particles(
            trial=np.arange(count) % len(self.numbers),
            first_chain=np.full(count, NO_CHAIN),
            log_mass=np.full(count, math.log(len(self.numbers) / max(count, 1))),
            convergence_time=np.zeros(count),
            values=self.decoder.received(frames).values(),
        )

    def _above_limit(self, arrivals: Particles, place: int) -> Particles:
        """Return the arrivals whose weight is above the limit of level `place`.

        Their convergence times are resolved up to the threshold of the next level.
        """
        chunks = (self._frames(arrivals.values[each]) for each in self._chunks(len(arrivals)))
        log_weights = np.concatenate([self.mixture.log_weights(each.u()).log for each in chunks])
        high_weight = arrivals.take(log_weights > self.plan.levels[place].log_weight_limit)
        onward = self.plan.above(place)
        seconds = len(arrivals) * self.mixture.weight_seconds + self.surrogate.seconds(len(high_weight), onward)
        self.measures.seconds[_supplier(place)] += seconds
        return replace(
            high_weight, convergence_time=self.surrogate.convergence_time(self._frames(high_weight.values), onward)
        )

    def _starts(self, high_weight: Particles, place: int) -> Particles:
        """Resample the particles of level `place` into one start of equal mass for each chain.

        An empty level gives no starts.
        """
        level = self.plan.levels[place]
        has_low_weight = (self.log_weights <= level.log_weight_limit) & (self.log_weights > -np.inf)
        low_weight = np.flatnonzero(has_low_weight & (self.convergence_time >= level.threshold))
        if not len(low_weight) + len(high_weight):
            return high_weight
        log_masses = np.r_[self.log_masses[low_weight], high_weight.log_mass]
        chosen, log_mass = resampled(log_masses, level.chains, self.generator)
        from_mixture = self._of_mixture(low_weight[chosen[chosen < len(low_weight)]])
        from_below = high_weight.take(chosen[chosen >= len(low_weight)] - len(low_weight))
        starts = Particles.joined([from_mixture, from_below])
        first_chain = np.where(starts.first_chain == NO_CHAIN, place, starts.first_chain)
        return replace(starts, first_chain=first_chain, log_mass=np.full(len(starts), log_mass))

    def _walked(self, starts: Particles, place: int) -> Particles:
        frames = self._frames(starts.values, self.generator.integers(2**63, size=len(starts)))
        onward = self.plan.above(place)
        arrivals, accepted = markov.arrivals(
            self.surrogate, starts, frames, self.plan.levels[place], onward, self._seed()
        )
        self.measures.steps[place] = steps = len(starts) * policy.STEPS
        self.measures.accepted[place] = accepted
        self.measures.seconds[_supplier(place + 1)] += self.surrogate.seconds(steps, onward)
        return arrivals

    # The target decoder

    def _to_decode(self, high_weight: Particles, place: int) -> Particles:
        is_top = place == len(self.plan.levels) - 1
        stratum = np.flatnonzero(is_top | (high_weight.convergence_time < self.plan.above(place)))
        return high_weight.take(
            stratum[self._roulette(high_weight.convergence_time[stratum], high_weight.log_mass[stratum])]
        )

    def _roulette(self, convergence_time: Floats, log_masses: Floats) -> Integers:
        """Record these particles in the measurements, and return the indices of the ones selected for decoding."""
        add_to_tail(self.measures.tail, convergence_time, log_masses)
        self.measures.offered[:] += self.plan.selection.offered(log_masses).sum()
        chances = self.plan.chances(convergence_time, log_masses)
        assert not np.isnan(chances).any()  # such a particle would be lost without a sign
        return np.flatnonzero(self.generator.random(len(chances)) < chances)

    def _decode_together(self, strata: dict[int, Particles]) -> None:
        particles = Particles.joined(strata.values())
        samplers = np.repeat(list(map(_supplier, strata)), list(map(len, strata.values())))
        frames = self._frames(particles.values)
        failures = self._decode(frames, samplers)
        if self.watcher:
            self._show(particles.trial, particles.convergence_time, particles.log_mass, frames, failures)
        else:
            is_large = self.are_large(failures, frames)
            self._note_iterations(particles.trial, particles.convergence_time, particles.log_mass, failures, is_large)
            self._keep(particles.take(failures.index), failures, is_large)

    def _decode(self, frames: Frames, samplers: Integers) -> Failures:
        """Decode the frames, and charge the cost of each to its entry of `samplers`."""
        failures = self.decoder.run(frames)
        engine = self.decoder.engine_for(frames.noise)
        for sampler in np.unique(samplers).tolist():
            its = samplers == sampler
            seconds = engine.spent(failures.worked[its])
            seconds += its[failures.index].sum() * (FAILURE_SECONDS + self.mixture.weight_seconds)
            self.measures.seconds[sampler] += seconds
            self.measures.decoding[:] += its.sum(), seconds
        return failures

    def _show(
        self, trials: Integers, convergence_time: Floats, log_mass: Floats, frames: Frames, failures: Failures
    ) -> None:
        assert self.watcher
        log_mass = log_mass - np.log(self.plan.chances(convergence_time, log_mass))
        self.watcher(
            DecodedParticles(
                trials, convergence_time, log_mass, frames, np.isin(np.arange(len(trials)), failures.index)
            )
        )

    def _note_iterations(
        self, trials: Integers, convergence_time: Floats, log_mass: Floats, failures: Failures, large: NDArray[np.bool_]
    ) -> None:
        is_large = np.zeros(len(trials), bool)
        is_large[failures.index] = large
        log_mass = log_mass - np.log(self.plan.chances(convergence_time, log_mass))
        iterations = failures.iterations.astype(np.int64)
        self.decodings.append(_Decodings(trial=trials, iterations=iterations, log_mass=log_mass, is_large=is_large))

    def _keep(self, failed: Particles, failures: Failures, is_large: NDArray[np.bool_]) -> None:
        survival = self.plan.chances(failed.convergence_time, failed.log_mass)
        log_mass = failed.log_mass - np.log(survival)
        self.failed.append(_Failed(replace(failed, log_mass=log_mass), failures, is_large))

    def _result(self) -> SplittingResult:
        """Gather the batch's failures, and reduce them to one for each trial.

        The failures of one trial are correlated, so the variance must be computed from each trial's total mass. One of
        its failures is therefore drawn in proportion to mass, and given that total. This keeps the rate of every kind
        of failure unbiased. The wrong bits, and the fit of the next mixture, are summed over all failures.

        The missing share needs the weight that a failure would have under a smaller mixture q′. Chains have no density
        to compute that from. So the trial's total mass is multiplied by q/q′ of the trial's own frame, from which its
        chains descend. A failure that descends from a plain frame owes nothing to the mixture, and its factor is 1.

        To save memory, the failures' channel values stay in chunks, and only one chunk at a time is turned into noise
        u.
        """
        values = [each.particles.values for each in self.failed]
        frames = [self._frames(np.concatenate(each) if each[1:] else each[0]) for each in _grouped(values)]
        failed = Particles.joined(replace(each.particles, values=each.particles.values[:, :0]) for each in self.failed)
        failures = Failures.joined([each.failures for each in self.failed])
        add_to_tail(self.measures.failing, failed.convergence_time, failed.log_mass)

        weights = []
        flips = []
        for each in frames:
            u = each.u()
            weights.append(self.mixture.log_weights(u))
            flips.append(self.mixture.noise.flips(u))
        words = failures.unpacked(self.decoder.code.n)
        by_chains = failed.first_chain != NO_CHAIN
        every = Batch(
            numbers=self.numbers[failed.trial],
            drawn_from=np.where(by_chains, BY_CHAINS, self.drawn_from[failed.trial]),
            failures=failures,
            flips=np.concatenate(flips),
            words=words,
            landed_on=self.mixture.landing(words),
            weights=Weights._make(map(np.concatenate, zip(*weights, strict=True)))._replace(log=failed.log_mass),
            seconds=float(self.measures.seconds.sum()),
        )

        chosen, log_mass = one_of_each_trial(failed.trial, failed.log_mass, self.generator)
        # A smaller mixture reaches a failure as far as it reaches the frame that its chains came from.
        trials = failed.trial[chosen]
        from_plain = failed.first_chain[chosen, None] == 0
        log_excess = np.where(from_plain, 0, self.log_excess_alone[trials])
        batch = every.where(chosen)
        batch = replace(batch, weights=batch.weights._replace(log=log_mass, alone=log_excess + log_mass[:, None]))
        decodings = _Decodings.joined(self.decodings)
        return SplittingResult(
            every=every,
            frames=frames,
            chosen=chosen,
            batch=batch,
            measures=self.measures,
            is_large=np.concatenate([each.is_large for each in self.failed]),
            small_iterations=decodings.take(~decodings.is_large).tail(),
            large_iterations=decodings.take(decodings.is_large).tail(),
        )


def _grouped(parts: list[Values]) -> Iterator[list[Values]]:
    """Yield the parts in order, in groups of at most `CHUNK_VALUES` values. A larger part is a group by itself."""
    group: list[Values] = []
    for part in parts:
        if sum(each.size for each in [*group, part]) > CHUNK_VALUES and group:
            yield group
            group = []
        group.append(part)
    yield group


def _supplier(place: int) -> int:
    """Return the index of the sampler that brings the frames of high weight to level `place`.

    That sampler is the chains of the level below. The plain frames of level 0 are charged to that level's own chains.
    """
    return max(place, 1)
