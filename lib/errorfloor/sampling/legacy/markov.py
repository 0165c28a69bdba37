"""This module holds release 0.2.0's Markov chains, which are kept so that its failures can be replayed.

A chain moves among the frames of one *level*: those whose convergence time, roughly the decoder's iterations, is at
least a threshold. A step renews part of the noise, and is undone if the frame has then left the level. Each particle
takes its random numbers from its own seed, so its path does not depend on which other particles run beside it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.frames import Frames, Noise
from errorfloor.channels.renewal import Move, Renewal
from errorfloor.channels.source import Values
from errorfloor.decoding.decoder import Decoder
from errorfloor.native.random import child_seeds
from errorfloor.native.target import jit
from errorfloor.sampling.density.proposal import LegacyLevel

MAX_SHARE = 0.33  # the largest share of the noise that one step renews
TOGETHER = 256  # the most chains that step together, so that their frames stay in the cache
# The most chains at one level that descend from one trial, so that a deep trap cannot take all the time.
MAX_FAMILY = 64
ENTERING, COPYING, SAMPLING, CHOOSING = range(1, 5)  # the purposes of random numbers


def uniforms(seeds: Integers, purpose: int) -> Floats:
    """Return one uniform random number from 0 to 1 for each of `seeds`. Each `purpose` gives independent numbers."""
    return np.asarray(child_seeds(seeds, -purpose) * 2.0**-63)


@dataclass(frozen=True)
class Particles:
    """These are frames that each stand for a part of the channel's probability, their mass.

    Each array has a row for each.
    """

    trial: Integers  # the number of the trial that the particle descends from
    seed: Integers
    log_mass: Floats  # the log of the particle's part of the probability times the number of trials
    convergence_time: Floats  # a lower bound on the decoder's convergence time on the frame
    values: Values  # the frame's noise, as `Frames.values` gives it

    def __len__(self) -> int:
        return len(self.trial)

    def take(self, chosen: NDArray[np.bool_] | Integers) -> "Particles":
        return Particles(**{name: array[chosen] for name, array in vars(self).items()})

    def none(self) -> "Particles":
        """Return an empty set of particles whose arrays have the same types and widths as these."""
        return self.take(np.arange(0))

    @classmethod
    def joined(cls, parts: Iterable["Particles"]) -> "Particles":
        parts = list(parts)
        return cls(
            **{field.name: np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)}
        )

    def resampled(self, log_unit: float) -> "Particles":
        """Return random numbers of copies of these particles, each of mass exp(`log_unit`),
        with the same expected total mass.

        If one trial would get more than about `MAX_FAMILY` copies, it gets fewer copies of a larger mass.
        """
        units = np.exp(self.log_mass - log_unit)
        trials, family = np.unique(self.trial, return_inverse=True)
        growth = np.maximum(np.bincount(family, units, len(trials)) / MAX_FAMILY, 1)[family]
        counts = (units / growth + uniforms(self.seed, COPYING)).astype(np.int64)

        parents = np.repeat(np.arange(len(self)), counts)
        among_siblings = np.arange(len(parents)) - np.searchsorted(parents, parents)
        copies = self.take(parents)
        return replace(
            copies, seed=child_seeds(copies.seed, among_siblings), log_mass=log_unit + np.log(growth[parents])
        )


@dataclass
class Chains:
    """This class runs release 0.2.0's Markov chains on frames that `decoder` is slow to decode.

    `key` seeds the fresh noise.
    """

    decoder: Decoder
    noise: Noise
    key: int

    def frames(self, particles: Particles) -> Frames:
        return self.decoder.received(Frames(self.decoder.code, particles.trial, self.noise, given=particles.values))

    def run(self, starts: Particles, level: LegacyLevel, onward: LegacyLevel, enough: float) -> Particles:
        """Run a Markov chain within `level` from each of `starts`,
        and return a sample of its states that reach level `onward`.

        A level is the set of frames whose convergence time is at least its threshold. The mass of each sampled state is
        a whole multiple of exp(`onward.log_unit`). Convergence times are measured only up to `enough`.
        """
        sampled = [starts.none()]
        if len(starts):
            for rows in np.array_split(np.arange(len(starts)), math.ceil(len(starts) / TOGETHER)):
                sampled += self._run_together(starts.take(rows), level, onward, enough)
        return Particles.joined(sampled)

    def _run_together(
        self, now: Particles, level: LegacyLevel, onward: LegacyLevel, enough: float
    ) -> Iterator[Particles]:
        """Step the chains of the particles `now` in place within `level`,
        and yield the sampled states that reach `onward`.
        """
        renewal = self.noise.renewal(self._fresh(now.seed))
        now.convergence_time[:] = self._convergence_time(now, enough)
        # Systematic sampling: each step that ends past `onward` adds its part of the chain's mass to a running sum,
        # which starts at random, and the state is taken whenever that passes a whole unit.
        units_per_step = np.exp(now.log_mass - onward.log_unit) / level.steps
        remainder = uniforms(now.seed, SAMPLING)

        for step, (move, parts, fresh) in enumerate(self._proposals(renewal, now.seed, level)):
            _propose(now.values, fresh, renewal.centre, parts, move.correlation)
            convergence_time = self._convergence_time(now, enough)
            accepted = convergence_time >= level.threshold
            _undo(now.values, fresh, np.flatnonzero(~accepted), parts)
            np.copyto(now.convergence_time, convergence_time, where=accepted)

            units, remainder = np.divmod(
                remainder + np.where(now.convergence_time >= onward.threshold, units_per_step, 0), 1
            )
            if len(taken := np.flatnonzero(units)):
                seeds = child_seeds(now.seed[taken], step)
                yield replace(now.take(taken), seed=seeds, log_mass=onward.log_unit + np.log(units[taken]))

    def _proposals(
        self, renewal: Renewal, seeds: Integers, level: LegacyLevel
    ) -> Iterator[tuple[Move, Integers, Values]]:
        """Yield, for each Markov step, its kind of move, the indices of the noise values to renew,
        and fresh noise for them.

        The fresh noise has a row for each of `seeds`. It is used for several steps, until too few of its values are
        left.
        """
        generator = np.random.default_rng(int(level.threshold * 1000))
        unused = np.arange(0)
        for step, move in zip(range(level.steps), cycle(renewal.moves(level.stride, most=MAX_SHARE))):
            count = math.ceil(move.share * len(renewal.parts))
            if len(unused) < count:
                unused = generator.permutation(renewal.parts)
                fresh = self._fresh(child_seeds(seeds, step)).values()
            yield move, np.sort(unused[:count]), fresh
            unused = unused[count:]

    def _fresh(self, seeds: Integers) -> Frames:
        """Return a frame of fresh channel noise for each of `seeds`."""
        return self.decoder.received(Frames(self.decoder.code, seeds, self.noise, key=self.key))

    def _convergence_time(self, particles: Particles, enough: float) -> Floats:
        return self.decoder.run(self.frames(particles), enough=enough).convergence_time


@jit
def _propose(values: Values, fresh: Values, centre: Values, bits: Integers, correlation: float) -> None:
    """Mix noise from `fresh` into the columns `bits` of `values`, in place. Both arrays have one row for each frame.

    With ρ = `correlation`, the new deviation from `centre` is ρ × old + √(1 − ρ²) × fresh. The old values are saved in
    the same places of `fresh`, so that the step can be undone.
    """
    of_old = np.float32(correlation)
    of_fresh = np.float32(np.sqrt(1 - correlation**2))
    for frame in range(len(values)):
        for bit in bits:
            old = values[frame, bit]
            mix = centre[bit] + of_old * (old - centre[bit]) + of_fresh * (fresh[frame, bit] - centre[bit])
            values[frame, bit] = mix if correlation else fresh[frame, bit]
            fresh[frame, bit] = old


@jit
def _undo(values: Values, before: Values, frames: Integers, bits: Integers) -> None:
    """Undo a rejected Markov step, by copying the rows `frames` and columns `bits` of `before` back into `values`."""
    for frame in frames:
        for bit in bits:
            values[frame, bit] = before[frame, bit]
