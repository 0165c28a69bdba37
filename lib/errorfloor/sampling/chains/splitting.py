"""Splitting: the failures that the mixture draws too seldom are counted along Markov chains instead.

At the knee and in the waterfall, much of the rate is in countless middling events that no mixture can hold. But frames
that are *slow* to decode are far more common than those failures, and lie around them. So there are levels of slowness,
the last of which is failure. At each, the light frames come straight from the mixture, and the heavy ones from chains
at the level below. Between them they stand for all of the channel's probability at that level, once.

A frame and all chains that descend from it count as one trial. One of their failures, drawn by mass, stands for them
in every table.
"""

import math
import time
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.channels.source import Values
from errorfloor.decoding.decoder import Decoder
from errorfloor.native.random import child_seeds
from errorfloor.sampling.chains.markov import CHOOSING, ENTERING, Chains, Particles, uniforms
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import Batch, WeightedFrames
from errorfloor.sampling.density.mixture import Weights
from errorfloor.sampling.density.proposal import Proposal, Splitting
from errorfloor.shards import Effort

HEAVY = 4  # times a chain's mass: a lighter frame enters a level directly, since the chains' states come in clusters


@dataclass(frozen=True)
class SplitFrames(WeightedFrames):
    @property
    def plan(self) -> Splitting:
        assert self.proposal.splitting
        return self.proposal.splitting

    @property
    def batch(self) -> int:
        return self.plan.batch

    @property
    def _top(self) -> int:
        """The place of the last level, which is failure."""
        return len(self.plan.levels) - 1

    @property
    def _key(self) -> int:
        return stream_key(self.stream, "chains", float(self.proposal.x), self.seed)

    def __call__(self, start: int, stop: int) -> Tally:
        clock = time.thread_time()
        tally = Tally()
        seconds = 0.0
        roots: list[int] = []
        for first in range(start, stop, super().batch):
            batch, starting = self._direct(np.arange(first, min(first + super().batch, stop)))
            tally += self.tally(batch)
            seconds += batch.seconds
            roots.extend(starting)
        if roots:
            batch, _ = self._by_chains(np.array(roots, np.int64))
            tally += self.tally(batch)
            seconds += batch.seconds
        return replace(tally, effort=Effort.since(clock, seconds, stop - start))

    def listed(self, numbers: Integers) -> Frames:
        frames = self.decoder.received(self.frames(numbers)[0])
        values = frames.values()
        _, roots = self._direct(np.unique(numbers))
        if len(roots):
            batch, chosen = self._by_chains(roots)
            for number, row in zip(batch.numbers, chosen, strict=True):
                values[numbers == number] = row
        return Frames(self.decoder.code, numbers, frames.noise, given=values)

    def _is_light(self, stage: int, log_weights: Floats) -> NDArray[np.bool_]:
        """Whether frames at this stage come straight from the mixture. All do at the lowest."""
        if stage == 0:
            return np.ones(len(log_weights), bool)
        every = 1 if stage == self._top else self.plan.every
        return log_weights <= self.plan.levels[stage].log_unit + math.log(HEAVY / every)

    def _seeds(self, numbers: Integers, stage: int) -> Integers:
        return child_seeds(numbers, (self._key >> 8) + stage)

    def _offered(self, numbers: Integers, slowness: Floats, log_weights: Floats) -> Floats:
        """The log mass with which each frame may start chains. Only failures are weighed in every trial."""
        thinned = np.where(numbers % self.plan.every, -np.inf, log_weights + math.log(self.plan.every))
        return np.where(slowness == np.inf, log_weights, thinned)

    def _enters(self, stage: int, numbers: Integers, slowness: Floats, log_weights: Floats) -> NDArray[np.bool_]:
        """Which frames of the mixture start a chain at this stage. One that is lighter than a chain does by chance."""
        level = self.plan.levels[stage]
        chance = np.exp(np.minimum(self._offered(numbers, slowness, log_weights) - level.log_unit, 0))
        survives = uniforms(self._seeds(numbers, stage), ENTERING) < chance
        return survives & (slowness >= level.slowness) & self._is_light(stage, log_weights)

    def _direct(self, numbers: Integers) -> tuple[Batch, Integers]:
        """The light failures that start no chain, and the numbers of the frames that start one."""
        frames, drawn_from = self.frames(numbers)
        failures = self.decoder.run(frames)
        slowness = failures.slowness
        batch = self.weighed(frames, drawn_from, failures)

        slow = np.flatnonzero((slowness >= self.plan.levels[0].slowness) & (slowness < np.inf))
        slow = slow[numbers[slow] % self.plan.every == 0]
        slow_weights = self.mixture.log_weights(frames.take(slow).u(), drawn_from[slow])

        weighed = np.r_[batch.failures.index, slow]
        log_weights = np.r_[batch.weights.log, slow_weights.log]
        entries = [self._enters(stage, numbers[weighed], slowness[weighed], log_weights) for stage in range(self._top)]
        starts = np.any(entries, axis=0)

        counted_here = ~starts[: len(batch.numbers)] & self._is_light(self._top, batch.weights.log)
        seconds = batch.seconds + len(slow) * self.mixture.weight_seconds
        return replace(batch, seconds=seconds).where(counted_here), np.sort(numbers[weighed][starts])

    def _by_chains(self, numbers: Integers) -> tuple[Batch, Values]:
        """For each of these trials that comes to any failure, one with the mass of all; and their values."""
        decoder = self.decoder
        mixture = self.mixture
        frames, drawn_from = self.frames(numbers)
        own = mixture.log_weights(frames.u())
        decoded = decoder.run(frames)
        roots = Particles(
            trial=numbers,
            seed=self._seeds(numbers, -1),
            log_mass=own.log,
            entered=own.log,
            slowness=decoded.slowness,
            values=decoder.received(frames).values(),
        )

        chains = Chains(decoder, mixture.noise, self._key)
        heavy_failures, weighing_seconds = self._climb(chains, roots)
        light_failures = roots.take((roots.slowness == np.inf) & self._is_light(self._top, own.log))
        chosen = _one_of_each_trial(Particles.joined([light_failures, heavy_failures]))

        root = np.searchsorted(numbers, chosen.trial)
        failures = decoder.run(chains.frames(chosen))
        words = failures.unpacked(decoder.code.n)
        # A smaller mixture reaches a failure as far as it reaches the frame that its chains came from.
        alone = np.maximum(own.alone[root] - chosen.entered[:, None], 0) + chosen.log_mass[:, None]
        batch = Batch(
            numbers=chosen.trial,
            drawn_from=drawn_from[root],
            failures=failures,
            u=chains.frames(chosen).u(),
            words=words,
            landed_on=mixture.landing(words),
            weights=Weights(log=chosen.log_mass, alone=alone, rungs=own.rungs[root]),
            seconds=chains.seconds + weighing_seconds + decoder.engine.spent(decoded.iterations),
        )
        return batch, chosen.values

    def _climb(self, chains: Chains, roots: Particles) -> tuple[Particles, float]:
        """The heavy failures that the chains of all levels lead to, and the nominal seconds of weighing."""
        mixture = self.mixture
        from_below = roots.none()
        seconds = len(roots) * mixture.weight_seconds
        for stage, (level, onward) in enumerate(pairwise(self.plan.levels)):
            direct = roots.take(self._enters(stage, roots.trial, roots.slowness, roots.log_mass))
            mass = np.maximum(self._offered(direct.trial, direct.slowness, direct.log_mass), level.log_unit)
            direct = replace(direct, seed=self._seeds(direct.trial, stage), log_mass=mass, entered=mass)

            starts = Particles.joined([direct, from_below]).resampled(level.log_unit)
            reached = chains.run(starts, level, onward, enough=onward.slowness)
            seconds += len(reached) * mixture.weight_seconds
            log_weights = mixture.log_weights(chains.frames(reached).u()).log
            from_below = reached.take(~self._is_light(stage + 1, log_weights))
        return from_below, seconds


def _one_of_each_trial(particles: Particles) -> Particles:
    """Drawn by mass, and with the mass of all: the winner of a race in which each has an exponential time."""
    log_times = np.log(-np.log1p(-uniforms(particles.seed, CHOOSING)) + 1e-300) - particles.log_mass
    order = np.lexsort((log_times, particles.trial))
    winners = np.flatnonzero(np.diff(particles.trial[order], prepend=-1))
    return replace(particles.take(order[winners]), log_mass=np.logaddexp.reduceat(particles.log_mass[order], winners))


def job_of(decoder: Decoder, channel: Channel, proposal: Proposal, seed: int) -> WeightedFrames:
    kind = SplitFrames if proposal.splitting else WeightedFrames
    return kind(decoder, channel, proposal, seed)
