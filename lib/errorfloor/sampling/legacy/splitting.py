"""This module reruns the multilevel splitting of errorfloor 0.2.0, to regenerate the failed frames that it reported.

Splitting reaches rare failures through nested sets of frames, called *levels*. A level holds the frames on which the
decoder needs at least a given number of iterations (its *convergence time*), and the last level holds the failures. A
level's frames of low importance weight come straight from the importance-sampling density, and those of high weight
from Markov chains that run in the level below.

A *trial* is one frame drawn from that density, with all the chains that descend from it. Each frame has a *mass*, the
probability that it stands for. One failure of each trial, drawn in proportion to its mass, is the one reported.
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
    """Regenerates the failed frames that errorfloor 0.2.0 reported, by rerunning its multilevel splitting."""

    @property
    def plan(self) -> LegacySplitting:
        assert self.proposal.legacy_splitting
        return self.proposal.legacy_splitting

    @property
    def _top(self) -> int:
        """The index of the last of multilevel splitting's nested sets of frames, the set on which decoding fails."""
        return len(self.plan.levels) - 1

    @property
    def _key(self) -> int:
        return stream_key(self.stream, "chains", float(self.proposal.x), self.seed)

    def listed(self, numbers: Integers) -> Frames:
        """Regenerate the frames that errorfloor 0.2.0 reported under these `numbers` in its table of decoding failures.

        Each number identifies one draw from the importance-sampling density. The reported frame is a failure that
        Markov chains reached from that draw, or else the drawn frame itself.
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
        """Return whether each frame's importance weight is low enough to use the frame without multilevel splitting.

        The splitting has nested sets of frames that are ever slower to decode, and `level_index` selects one. Each set
        has a limit on the weight. Its frames up to that weight are drawn directly by importance sampling, and those
        above it are reached by Markov chains. Set 0 has no limit, so all weights are low enough for it.
        """
        if level_index == 0:
            return np.ones(len(log_weights), bool)
        every = 1 if level_index == self._top else self.plan.every
        return log_weights <= self.plan.levels[level_index].log_unit + math.log(WEIGHT_LIMIT_FACTOR / every)

    def _seeds(self, numbers: Integers, level_index: int) -> Integers:
        return child_seeds(numbers, (self._key >> 8) + level_index)

    def _entry_log_mass(self, numbers: Integers, convergence_time: Floats, log_weights: Floats) -> Floats:
        """Return the log weight that each sampled frame carries into multilevel splitting, or −∞ if it is skipped.

        A frame that failed to decode, which an infinite `convergence_time` marks, keeps its log importance weight from
        `log_weights`. Any other frame is kept only if its serial number in `numbers` is a multiple of
        `self.plan.every`, and its weight is multiplied by that factor to make up for the skipped frames.
        """
        thinned = np.where(numbers % self.plan.every, -np.inf, log_weights + math.log(self.plan.every))
        return np.where(convergence_time == np.inf, log_weights, thinned)

    def _enters(
        self, level_index: int, numbers: Integers, convergence_time: Floats, log_weights: Floats
    ) -> NDArray[np.bool_]:
        """Return whether each sampled frame starts a Markov chain at the level `level_index` of multilevel splitting.

        A level is a set of frames that are slow to decode. A frame can start a chain there if its `convergence_time`
        (roughly its decoding iterations) reaches the level's threshold, and its importance weight does not exceed the
        level's upper limit. A random subset of such frames is chosen, with their serial `numbers` as the seeds.
        """
        level = self.plan.levels[level_index]
        # A frame with less mass than a chain starts one with a probability equal to the ratio of the two masses.
        chance = np.exp(np.minimum(self._entry_log_mass(numbers, convergence_time, log_weights) - level.log_unit, 0))
        survives = uniforms(self._seeds(numbers, level_index), ENTERING) < chance
        return survives & (convergence_time >= level.threshold) & self._has_low_weight(level_index, log_weights)

    def _trials_with_chains(self, numbers: Integers) -> Integers:
        """Return those of the sampled frames' serial `numbers` whose frame starts a Markov chain in the splitting."""
        frames, drawn_from = self.frames(numbers)
        convergence_time = self.decoder.run(frames).convergence_time
        log_weights = self.mixture.log_weights(frames.u(), drawn_from).log
        entries = [
            self._enters(level_index, numbers, convergence_time, log_weights) for level_index in range(self._top)
        ]
        return np.asarray(numbers[np.any(entries, axis=0)])

    def _failures_by_chains(self, numbers: Integers) -> Particles:
        """Rerun multilevel splitting from the sampled frames with these serial `numbers`, and return failed frames.

        For each starting frame that leads to any decoding failures, one of those failures is chosen at random.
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
        """Run multilevel splitting from the frames `roots`, and return the failed frames that its Markov chains reach.

        A failure is returned only if importance sampling would seldom draw it, that is, if the channel's density
        divided by the sampling density exceeds a fixed limit there. The other failures are counted by importance
        sampling itself.
        """
        # The chains move toward frames that are ever slower to decode.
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
    """Choose one weighted frame at random from each group of `particles` that descend from the same sampled frame.

    The field `trial` identifies the group. A frame is chosen with a probability proportional to its weight,
    exp(`log_mass`), and is returned with the total weight of its group.
    """
    # The draw is a race: each particle gets an exponential time with its mass as the rate, and the least time wins.
    log_times = np.log(-np.log1p(-uniforms(particles.seed, CHOOSING)) + 1e-300) - particles.log_mass
    order = np.lexsort((log_times, particles.trial))
    winners = np.flatnonzero(np.diff(particles.trial[order], prepend=-1))
    return replace(particles.take(order[winners]), log_mass=np.logaddexp.reduceat(particles.log_mass[order], winners))
