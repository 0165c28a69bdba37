"""One batch of trials: the mixture and the chains fill each level, and the user's decoder judges each stratum.

A level holds the frames that the guide is at least so slow to decode, and its stratum those that are not in the next.
At each level the light frames come straight from the mixture, and the heavy ones from chains at the level below. So
between them they stand for all of the channel's probability there, once. docs/method.md has the terms.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.frames import Frames
from errorfloor.channels.source import Values
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.sampling import policy
from errorfloor.sampling.chains import markov
from errorfloor.sampling.chains.guide import guide_of
from errorfloor.sampling.chains.measures import MIXTURE, Measures, add_to_tail, variances_of
from errorfloor.sampling.chains.particles import NO_CHAIN, Particles, one_of_each_trial, resampled, roulette
from errorfloor.sampling.counting.weighing import FAILURE_SECONDS, Batch
from errorfloor.sampling.density.mixture import Mixture
from errorfloor.sampling.density.proposal import Climb

CHUNK_VALUES = 2**20  # of the mixture's frames that are in memory at once, so that they stay in the cache
WAITING_VALUES = 2**23  # of the particles that wait, so that they can fill the judge's lanes together
BY_CHAINS = -2  # in place of the component that drew a failure


@dataclass(frozen=True)
class Climbed:
    every: Batch  # failure, with its mass as its weight
    batch: Batch  # one failure of each trial that came to any, with the mass of all
    values: Values  # of those
    measures: Measures


@dataclass(frozen=True)
class _Failed:
    particles: Particles
    failures: Failures
    survival: Floats  # the chance with which each was judged


class Climber:
    """The work of one batch. It has its own random numbers, so it can be done again alone."""

    def __init__(self, decoder: Decoder, mixture: Mixture, climb: Climb, numbers: Integers, key: int) -> None:
        self.decoder = decoder
        self.guide = guide_of(decoder)
        self.mixture = mixture
        self.climb = climb
        self.numbers = numbers
        self.key = key
        self.generator = np.random.default_rng([key, int(numbers[0])])
        self.measures = Measures.none(len(climb.levels))
        self.failed: list[_Failed] = []

        # Of each trial's own frame
        self.drawn_from = np.zeros(len(numbers), np.int64)
        self.slowness = np.zeros(len(numbers))
        self.log_weights = np.zeros(len(numbers))
        self.alone = np.zeros((len(numbers), 3))

    def run(self) -> Climbed:
        size = max(CHUNK_VALUES // self.decoder.code.n // 64, 1) * 64
        for start in range(0, len(self.numbers), size):
            self._draw(np.arange(start, min(start + size, len(self.numbers))))

        arrivals = self._plain_frames()
        waiting: dict[int, Particles] = {}
        for place, level in enumerate(self.climb.levels):
            heavy = self._heavy(arrivals, place)
            waiting[place] = self._to_judge(heavy, place)
            if not level.chains or sum(each.values.size for each in waiting.values()) > WAITING_VALUES:
                self._judge_together(waiting)
                waiting = {}
            if level.chains:
                arrivals = self._walked(self._starts(heavy, place), place)
        return self._result()

    def _frames(self, values: Values, seeds: Integers | None = None) -> Frames:
        numbers = np.arange(len(values)) if seeds is None else seeds
        return self.decoder.received(Frames(self.decoder.code, numbers, self.mixture.noise, key=0, given=values))

    def _seed(self) -> int:
        return int(self.generator.integers(2**63))

    # The mixture

    def _draw(self, trials: Integers) -> None:
        """Find the slowness and the weight of these trials' frames, and judge the light ones."""
        drawn, self.drawn_from[trials] = self.mixture.frames(self.numbers[trials], self.key)
        frames = self.decoder.received(drawn)
        self.slowness[trials] = slowness = self.guide.slowness(frames, self.climb.enough)
        weights = self.mixture.log_weights(frames.u(), self.drawn_from[trials])
        self.log_weights[trials] = weights.log
        self.alone[trials] = weights.alone
        self.measures.seconds[MIXTURE] += self._scoring_seconds(len(trials), self.climb.enough)

        levels = self.climb.levels
        stratum = np.searchsorted([each.slowness for each in levels], slowness, side="right") - 1
        light = np.flatnonzero(weights.log <= np.array([each.log_heavy for each in levels])[stratum])
        add_to_tail(self.measures.tail, slowness[light], weights.log[light])
        judged = light[roulette(weights.log[light], self.climb.log_least, self.generator)]
        failures = self._judged(frames.take(judged), np.full(len(judged), MIXTURE))
        self._keep(self._of_mixture(trials[judged[failures.index]]), failures)

    def _scoring_seconds(self, frames: int, enough: float) -> float:
        return frames * self.mixture.weight_seconds + self.guide.seconds(frames, enough)

    def _of_mixture(self, trials: Integers) -> Particles:
        frames, _ = self.mixture.frames(self.numbers[trials], self.key)
        return Particles(
            trial=trials,
            path=np.full((len(trials), len(self.climb.levels)), NO_CHAIN),
            log_mass=self.log_weights[trials],
            slowness=self.slowness[trials],
            values=self.decoder.received(frames).values(),
        )

    # The chains

    def _plain_frames(self) -> Particles:
        """What arrives at the lowest level, which holds every frame. Each joins a trial."""
        count = self.climb.levels[0].chains
        frames = Frames(self.decoder.code, np.arange(count), self.mixture.noise, key=self._seed())
        return Particles(
            trial=np.arange(count) % len(self.numbers),
            path=np.full((count, len(self.climb.levels)), NO_CHAIN),
            log_mass=np.full(count, math.log(len(self.numbers) / max(count, 1))),
            slowness=np.zeros(count),
            values=self.decoder.received(frames).values(),
        )

    def _heavy(self, arrivals: Particles, place: int) -> Particles:
        """Those that the mixture draws too seldom, with their slowness told apart up to the next level."""
        log_weights = self.mixture.log_weights(self._frames(arrivals.values).u()).log
        heavy = arrivals.take(log_weights > self.climb.levels[place].log_heavy)
        onward = self.climb.above(place)
        self.measures.seconds[_supplier(place)] += self._scoring_seconds(len(arrivals), onward)
        return replace(heavy, slowness=self.guide.slowness(self._frames(heavy.values), onward))

    def _starts(self, heavy: Particles, place: int) -> Particles:
        """As many particles of equal mass as the level has chains; or none, if nothing is there."""
        level = self.climb.levels[place]
        is_light = (self.log_weights <= level.log_heavy) & (self.log_weights > -np.inf)
        light = np.flatnonzero(is_light & (self.slowness >= level.slowness))
        if not len(light) + len(heavy):
            return heavy
        log_masses = np.r_[self.log_weights[light], heavy.log_mass]
        chosen, log_mass = resampled(log_masses, level.chains, self.generator)
        from_mixture = self._of_mixture(light[chosen[chosen < len(light)]])
        from_below = heavy.take(chosen[chosen >= len(light)] - len(light))
        starts = Particles.joined([from_mixture, from_below])
        starts.path[:, place] = np.arange(len(starts))
        return replace(starts, log_mass=np.full(len(starts), log_mass))

    def _walked(self, starts: Particles, place: int) -> Particles:
        frames = self._frames(starts.values, self.generator.integers(2**63, size=len(starts)))
        onward = self.climb.above(place)
        arrivals, accepted = markov.arrivals(self.guide, starts, frames, self.climb.levels[place], onward, self._seed())
        self.measures.steps[place] = steps = len(starts) * policy.STEPS
        self.measures.accepted[place] = accepted
        self.measures.seconds[_supplier(place + 1)] += self.guide.seconds(steps, onward)
        return arrivals

    # The judge

    def _to_judge(self, heavy: Particles, place: int) -> Particles:
        is_top = place == len(self.climb.levels) - 1
        stratum = heavy if is_top else heavy.take(heavy.slowness < self.climb.above(place))
        add_to_tail(self.measures.tail, stratum.slowness, stratum.log_mass)
        return stratum.take(roulette(stratum.log_mass, self.climb.log_least, self.generator))

    def _judge_together(self, strata: dict[int, Particles]) -> None:
        particles = Particles.joined(strata.values())
        samplers = np.repeat(list(map(_supplier, strata)), list(map(len, strata.values())))
        failures = self._judged(self._frames(particles.values), samplers)
        self._keep(particles.take(failures.index), failures)

    def _judged(self, frames: Frames, samplers: Integers) -> Failures:
        """Each frame's cost is charged to the sampler that brought it."""
        failures = self.decoder.run(frames)
        engine = self.decoder.engine_for(frames.noise)
        for sampler in np.unique(samplers).tolist():
            its = samplers == sampler
            seconds = engine.spent(failures.worked[its])
            seconds += its[failures.index].sum() * (FAILURE_SECONDS + self.mixture.weight_seconds)
            self.measures.seconds[sampler] += seconds
            self.measures.judging[:] += its.sum(), seconds
        return failures

    def _keep(self, failed: Particles, failures: Failures) -> None:
        log_mass = np.maximum(failed.log_mass, self.climb.log_least)
        survival = np.exp(failed.log_mass - log_mass)
        self.failed.append(_Failed(replace(failed, log_mass=log_mass), failures, survival))

    def _result(self) -> Climbed:
        failed = Particles.joined(each.particles for each in self.failed)
        failures = Failures.joined([each.failures for each in self.failed])
        self.measures.log_variances[:] = variances_of(failed, np.concatenate([each.survival for each in self.failed]))

        u = self._frames(failed.values).u()
        words = failures.unpacked(self.decoder.code.n)
        by_chains = (failed.path != NO_CHAIN).any(axis=1)
        every = Batch(
            numbers=self.numbers[failed.trial],
            drawn_from=np.where(by_chains, BY_CHAINS, self.drawn_from[failed.trial]),
            failures=failures,
            u=u,
            words=words,
            landed_on=self.mixture.landing(words),
            weights=self.mixture.log_weights(u)._replace(log=failed.log_mass),
            seconds=float(self.measures.seconds.sum()),
        )

        chosen, log_mass = one_of_each_trial(failed, self.generator)
        # A smaller mixture reaches a failure as far as it reaches the frame that its chains came from.
        trials = failed.trial[chosen]
        from_plain = failed.path[chosen, :1] != NO_CHAIN
        heavier = np.where(from_plain, 0, self.alone[trials] - self.log_weights[trials, None])
        batch = every.where(chosen)
        batch = replace(batch, weights=batch.weights._replace(log=log_mass, alone=heavier + log_mass[:, None]))
        return Climbed(every=every, batch=batch, values=failed.values[chosen], measures=self.measures)


def _supplier(place: int) -> int:
    """The sampler that brings heavy frames to a level: the chains of the one below, or for the lowest, its own."""
    return max(place, 1)
