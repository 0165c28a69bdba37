"""The Markov chains of release 0.2.0's multilevel splitting, kept so that failed frames that it recorded can be remade.

A chain's state is the noise of one frame. The chain stays within one *level*: the frames on which the decoder needs at
least a given number of iterations, by a smoothed count that is called the *convergence time*. A step redraws part of
the noise, and is undone if the frame has then left the level. Each chain takes its random numbers from its own seed, so
its path does not depend on which other chains run beside it.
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
    """The particles of multilevel splitting: noisy frames that each carry a probability weight, called their mass.

    Each array has one row for each particle.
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
        """Replace each particle by a random number of copies of weight exp(`log_unit`), keeping its expected weight.

        If the particles that descend from one originally drawn frame would get more than about `MAX_FAMILY` copies in
        all, they get fewer copies of a larger weight.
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
    """This class runs the Markov chains of multilevel splitting exactly as release 0.2.0 of errorfloor did.

    A chain changes a frame's noise step by step, and keeps to frames on which `decoder` needs many iterations. `key`
    seeds the noise that the steps draw.
    """

    decoder: Decoder
    noise: Noise
    key: int

    def frames(self, particles: Particles) -> Frames:
        return self.decoder.received(Frames(self.decoder.code, particles.trial, self.noise, given=particles.values))

    def run(self, starts: Particles, level: LegacyLevel, onward: LegacyLevel, enough: float) -> Particles:
        """Go up one level in multilevel splitting: from frames that are slow to decode, derive still slower ones.

        A Markov chain changes the noise of each frame in `starts`, and rejects a step if decoding then needs fewer than
        about `level.threshold` iterations. Return a weighted random sample of the visited frames that need at least
        `onward.threshold`. To save time, a frame's decoding may stop once it is known to need `enough` iterations.
        """
        # The weight of each returned frame is a whole multiple of exp(`onward.log_unit`).
        sampled = [starts.none()]
        if len(starts):
            for rows in np.array_split(np.arange(len(starts)), math.ceil(len(starts) / TOGETHER)):
                sampled += self._run_together(starts.take(rows), level, onward, enough)
        return Particles.joined(sampled)

    def _run_together(
        self, now: Particles, level: LegacyLevel, onward: LegacyLevel, enough: float
    ) -> Iterator[Particles]:
        """Run a Markov chain on the noise of each frame in `now`, in place, and yield some of the slowest to decode.

        A step is rejected if decoding then needs fewer than about `level.threshold` iterations. The yielded frames are
        a weighted random sample of the visited ones that need at least `onward.threshold`. To save time, a frame's
        decoding may stop once it is known to need `enough` iterations.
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
        """Yield the random choices for each step of some Markov chains on channel noise, one chain for each of `seeds`.

        Each item has three parts: a `Move`, which gives the correlation between the old noise and the proposed noise;
        the indices of the noise values to change; and newly drawn noise, with a row for each chain. There are
        `level.steps` items. `renewal` lists the moves that suit the channel.
        """
        # `level.stride` sets the size of the steps. One array of new noise serves several steps, each of which uses
        # other columns of it.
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
    """Propose a Markov step, by mixing new noise from `fresh` into the columns `bits` of `values`, in place.

    Both arrays have one row for each frame, and `centre` is the mean of each column. With ρ = `correlation`, a value's
    deviation from its mean becomes ρ × (its old deviation) + √(1 − ρ²) × (the deviation in `fresh`). The old values are
    saved in the same places of `fresh`, so that the step can be undone.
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
