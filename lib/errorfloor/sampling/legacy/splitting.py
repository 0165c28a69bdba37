"""This module reruns release 0.2.0's multilevel splitting, so that the failures that it listed can be replayed.

A *level* is the set of frames on which the user's own decoder has at least a given convergence time, and the last level
is failure. At each level, the frames of low importance weight came straight from the mixture, and the ones of high
weight from Markov chains at the level below. A frame and all chains that descended from it counted as one trial. One of
their failures, drawn in proportion to its mass (the probability that it stands for), represented the trial.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.native.random import child_seeds
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import LegacySplitting
from errorfloor.sampling.legacy.markov import CHOOSING, ENTERING, Chains, Particles, uniforms

# A frame enters a level directly if its weight is at most this times a chain's mass. The factor favours the mixture,
# since the chains' states come in clusters.
WEIGHT_LIMIT_FACTOR = 4


@dataclass(frozen=True)
class SplitFrames(WeightedFrames):
    """This class remakes the failed frames of an estimate by release 0.2.0, by rerunning its multilevel splitting."""

    @property
    def plan(self) -> LegacySplitting:
        assert self.proposal.legacy_splitting
        return self.proposal.legacy_splitting

    @property
    def _top(self) -> int:
        """The index of the last splitting level, which is the set of frames that fail."""
        return len(self.plan.levels) - 1

    @property
    def _key(self) -> int:
        return stream_key(self.stream, "chains", float(self.proposal.x), self.seed)

    def listed(self, numbers: Integers) -> Frames:
        """Return the frame that represented each of the trials `numbers` in the table of failures.

        That is a failure that the trial's Markov chains reached, or else the frame that the trial first drew.
        """
        frames = self.decoder.received(self.frames(numbers)[0])
        values = frames.values()
        roots = self._trials_with_chains(np.unique(numbers))
        if len(roots):
            chosen = self._failures_by_chains(roots)
            for number, row in zip(chosen.trial, chosen.values, strict=True):
                values[numbers == number] = row
        return Frames(self.decoder.code, numbers, frames.noise, given=values)

    def _has_low_weight(self, level_index: int, log_weights: Floats) -> NDArray[np.bool_]:
        """Return whether each of `log_weights` is low enough for its frame to enter a level directly from the mixture.

        Frames of higher weight are supplied by Markov chains from the level below. At level 0 every weight is low
        enough.
        """
        if level_index == 0:
            return np.ones(len(log_weights), bool)
        every = 1 if level_index == self._top else self.plan.every
        return log_weights <= self.plan.levels[level_index].log_unit + math.log(WEIGHT_LIMIT_FACTOR / every)

    def _seeds(self, numbers: Integers, level_index: int) -> Integers:
        return child_seeds(numbers, (self._key >> 8) + level_index)

    def _entry_log_mass(self, numbers: Integers, convergence_time: Floats, log_weights: Floats) -> Floats:
        """Return the log of the mass with which each frame from the mixture may start Markov chains,
        or −∞ if it may not.

        A failed frame, whose convergence time is infinite, has its importance weight as its mass. Of the other frames,
        only those of one trial in `plan.every` are used, and their weights are multiplied by `plan.every`.
        """
        thinned = np.where(numbers % self.plan.every, -np.inf, log_weights + math.log(self.plan.every))
        return np.where(convergence_time == np.inf, log_weights, thinned)

    def _enters(
        self, level_index: int, numbers: Integers, convergence_time: Floats, log_weights: Floats
    ) -> NDArray[np.bool_]:
        """Return whether each frame from the mixture starts a Markov chain at the splitting level `level_index`.

        The frame must be slow enough for the level, and have a low weight. If its mass is less than a chain's, it
        starts one only with a probability equal to the ratio of the two.
        """
        level = self.plan.levels[level_index]
        chance = np.exp(np.minimum(self._entry_log_mass(numbers, convergence_time, log_weights) - level.log_unit, 0))
        survives = uniforms(self._seeds(numbers, level_index), ENTERING) < chance
        return survives & (convergence_time >= level.threshold) & self._has_low_weight(level_index, log_weights)

    def _trials_with_chains(self, numbers: Integers) -> Integers:
        """Return those of the trial `numbers` whose frame starts a Markov chain at any splitting level."""
        frames, drawn_from = self.frames(numbers)
        convergence_time = self.decoder.run(frames).convergence_time
        log_weights = self.mixture.log_weights(frames.u(), drawn_from).log
        entries = [
            self._enters(level_index, numbers, convergence_time, log_weights) for level_index in range(self._top)
        ]
        return np.asarray(numbers[np.any(entries, axis=0)])

    def _failures_by_chains(self, numbers: Integers) -> Particles:
        """Rerun the splitting for the trials `numbers`,
        and return one representative failure for each trial that has any.
        """
        frames, _ = self.frames(numbers)
        roots = Particles(
            trial=numbers,
            seed=self._seeds(numbers, -1),
            log_mass=self.mixture.log_weights(frames.u()).log,
            convergence_time=self.decoder.run(frames).convergence_time,
            values=self.decoder.received(frames).values(),
        )
        low_weight_failures = roots.take(
            (roots.convergence_time == np.inf) & self._has_low_weight(self._top, roots.log_mass)
        )
        return _one_of_each_trial(Particles.joined([low_weight_failures, self._high_weight_failures(roots)]))

    def _high_weight_failures(self, roots: Particles) -> Particles:
        """Run the Markov chains from the frames `roots` up through all levels,
        and return the high-weight failures reached.
        """
        chains = Chains(self.decoder, self.mixture.noise, self._key)
        from_below = roots.none()
        for level_index, (level, onward) in enumerate(pairwise(self.plan.levels)):
            direct = roots.take(self._enters(level_index, roots.trial, roots.convergence_time, roots.log_mass))
            mass = np.maximum(
                self._entry_log_mass(direct.trial, direct.convergence_time, direct.log_mass), level.log_unit
            )
            direct = replace(direct, seed=self._seeds(direct.trial, level_index), log_mass=mass)

            starts = Particles.joined([direct, from_below]).resampled(level.log_unit)
            reached = chains.run(starts, level, onward, enough=onward.threshold)
            log_weights = self.mixture.log_weights(chains.frames(reached).u()).log
            from_below = reached.take(~self._has_low_weight(level_index + 1, log_weights))
        return from_below


def _one_of_each_trial(particles: Particles) -> Particles:
    """Return one of `particles` for each trial, drawn in proportion to its mass, and given the trial's total mass.

    The draw is a race: each particle gets an exponential time with its mass as the rate, and the least time wins.
    """
    log_times = np.log(-np.log1p(-uniforms(particles.seed, CHOOSING)) + 1e-300) - particles.log_mass
    order = np.lexsort((log_times, particles.trial))
    winners = np.flatnonzero(np.diff(particles.trial[order], prepend=-1))
    return replace(particles.take(order[winners]), log_mass=np.logaddexp.reduceat(particles.log_mass[order], winners))
