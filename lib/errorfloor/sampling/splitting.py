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

from errorfloor.channels.channel import Channel
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.frames import Frames, stream_key
from errorfloor.sampling import tuning
from errorfloor.sampling.candidates import Floats, Integers
from errorfloor.sampling.chains import CHOOSING, ENTERING, Chains, States, renamed, uniforms
from errorfloor.sampling.mixture import Design, Splitting
from errorfloor.sampling.tally import Batch, Tally, WeightedFrames
from errorfloor.shards import Effort


@dataclass(frozen=True)
class SplitFrames(WeightedFrames):
    @property
    def plan(self) -> Splitting:
        assert self.design.splitting
        return self.design.splitting

    @property
    def batch(self) -> int:
        return self.plan.batch

    @property
    def _key(self) -> int:
        return stream_key(self.stream, "chains", float(self.design.x), self.seed)

    def _is_light(self, stage: int, log_weights: Floats) -> NDArray[np.bool_]:
        """Whether frames at this stage come straight from the mixture. All do at the lowest."""
        every = self.plan.every if stage < len(self.plan.levels) - 1 else 1
        return log_weights <= (self.plan.levels[stage].log_unit + math.log(tuning.HEAVY / every) if stage else math.inf)

    def _names(self, numbers: Integers, stage: int) -> Integers:
        return renamed(numbers, (self._key >> 8) + stage)

    def _offered(self, numbers: Integers, slowness: Floats, log_weights: Floats) -> Floats:
        """The log mass with which each frame may start chains. Only failures are weighed in every trial."""
        thinned = np.where(numbers % self.plan.every, -np.inf, log_weights + math.log(self.plan.every))
        return np.where(slowness == np.inf, log_weights, thinned)

    def _enters(self, stage: int, numbers: Integers, slowness: Floats, log_weights: Floats) -> NDArray[np.bool_]:
        """Which frames of the mixture start a chain at this stage. One that is lighter than a chain does by chance."""
        level = self.plan.levels[stage]
        chance = np.exp(np.minimum(self._offered(numbers, slowness, log_weights) - level.log_unit, 0))
        lucky = uniforms(self._names(numbers, stage), ENTERING) < chance
        return lucky & (slowness >= level.slowness) & self._is_light(stage, log_weights)

    def _direct(self, numbers: Integers) -> tuple[Batch, Integers]:
        """The light failures that start no chain, and the frames that start one."""
        frames, drawn = self.frames(numbers)
        failures = self.decoder.run(frames)
        batch, slowness, stages = self.weighed(frames, drawn, failures), failures.slowness, len(self.plan.levels) - 1
        slow = np.flatnonzero((slowness >= self.plan.levels[0].slowness) & (slowness < np.inf))
        slow = slow[numbers[slow] % self.plan.every == 0]
        log_weights = np.r_[batch.log_weights, self.mixture.log_weights(frames.take(slow).u(), drawn[slow]).log]
        at = np.r_[batch.failures.index, slow]
        starts = np.any([self._enters(each, numbers[at], slowness[at], log_weights) for each in range(stages)], axis=0)
        light = ~starts[: len(batch.numbers)] & self._is_light(stages, batch.log_weights)
        seconds = batch.seconds + len(slow) * self.mixture.weight_seconds
        return replace(batch, seconds=seconds).where(light), np.sort(numbers[at][starts])

    def _chains(self, numbers: Integers) -> tuple[Batch, NDArray[np.float32]]:
        """For each of these trials that comes to any failure, one with the mass of all; and their values."""
        decoder, mixture, plan, (frames, drawn) = self.decoder, self.mixture, self.plan, self.frames(numbers)
        own, first = mixture.log_weights(frames.u()), decoder.run(frames)
        chains = Chains(decoder, mixture.noise, self._key)
        roots = States(numbers, numbers, own.log, own.log, first.slowness, decoder.received(frames).values())
        seen, weighing = roots.take(np.arange(0)), len(roots) * mixture.weight_seconds
        for stage, (level, onward) in enumerate(pairwise(plan.levels)):
            direct = roots.take(self._enters(stage, numbers, roots.slowness, own.log))
            mass = np.maximum(self._offered(direct.trial, direct.slowness, direct.log_mass), level.log_unit)
            direct = replace(direct, name=self._names(direct.trial, stage), log_mass=mass, entered=mass)
            seen = chains.wander(States.joined([direct, seen]).evened(level.log_unit), level, onward, onward.slowness)
            weighing += len(seen) * mixture.weight_seconds
            seen = seen.take(~self._is_light(stage + 1, mixture.log_weights(chains.frames(seen).u()).log))
        light = (roots.slowness == np.inf) & self._is_light(len(plan.levels) - 1, own.log)
        chosen = _one_of_each_trial(States.joined([replace(roots, name=self._names(numbers, -1)).take(light), seen]))
        at, failures = np.searchsorted(numbers, chosen.trial), decoder.run(chains.frames(chosen))
        alone = np.maximum(own.alone[at] - chosen.entered[:, None], 0) + chosen.log_mass[:, None]
        words, u = failures.unpacked(decoder.code.n), chains.frames(chosen).u()
        seconds = chains.seconds + weighing + decoder.engine.spent(first.iterations)
        weights = (chosen.log_mass, alone, own.rungs[at])
        return Batch(
            chosen.trial, drawn[at], failures, u, words, mixture.landing(words), *weights, seconds
        ), chosen.values

    def __call__(self, start: int, stop: int) -> Tally:
        clock, size = time.thread_time(), super().batch
        tally, roots, seconds = Tally(), list[int](), 0.0
        for first in range(start, stop, size):
            batch, more = self._direct(np.arange(first, min(first + size, stop)))
            tally, roots, seconds = tally + self.tally(batch), [*roots, *more], seconds + batch.seconds
        if roots:
            batch, _ = self._chains(np.array(roots, np.int64))
            tally, seconds = tally + self.tally(batch), seconds + batch.seconds
        return replace(tally, effort=Effort.since(clock, seconds, stop - start))

    def listed(self, numbers: Integers) -> Frames:
        frames = self.decoder.received(self.frames(numbers)[0])
        values = frames.values()
        roots = self._direct(np.unique(numbers))[1]
        if len(roots):
            batch, chosen = self._chains(roots)
            for number, row in zip(batch.numbers, chosen, strict=True):
                values[numbers == number] = row
        return Frames(self.decoder.code, numbers, frames.noise, given=values)


def _one_of_each_trial(states: States) -> States:
    """Drawn by mass, and with the mass of all."""
    race = np.log(-np.log1p(-uniforms(states.name, CHOOSING)) + 1e-300) - states.log_mass
    order = np.lexsort((race, states.trial))
    firsts = np.flatnonzero(np.diff(states.trial[order], prepend=-1))
    return replace(states.take(order[firsts]), log_mass=np.logaddexp.reduceat(states.log_mass[order], firsts))


def job_of(decoder: Decoder, channel: Channel, design: Design, seed: int) -> WeightedFrames:
    return (SplitFrames if design.splitting else WeightedFrames)(decoder, channel, design, seed)
