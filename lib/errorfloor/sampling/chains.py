"""Markov chains on the frames that are slow to a given level. They keep the channel's distribution on those.

A step renews part of the noise, and is undone if the frame is then no longer so slow. The noise of a few bits is
drawn afresh, which moves the rest of the frame fastest. Under Gaussian noise, every other step instead changes many
bits a little, which lets those of a trapping set drift. Each chain takes its random numbers from its own name, so that
it runs the same beside any others.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.noise import Noise
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.frames import Frames
from errorfloor.native.target import jit
from errorfloor.sampling import tuning
from errorfloor.sampling.candidates import Floats, Integers
from errorfloor.sampling.mixture import Level

Values = NDArray[np.float32]
STEP_SECONDS = 2e-4  # the nominal cost of one step of all chains, besides its decoding
ENTERING, COPYING, SAMPLING, CHOOSING = range(1, 5)  # the purposes of random numbers
TOGETHER = 256  # chains at most step together, so that their frames stay in the cache


def renamed(names: Integers, salt: int | Integers) -> Integers:
    """New names, of 63 random bits: SplitMix64."""
    x = names.astype(np.uint64) * np.uint64(0xD1342543DE82EF95) + np.asarray(salt).astype(np.uint64)
    x = (x + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((x ^ (x >> np.uint64(31))) >> np.uint64(1)).astype(np.int64)


def uniforms(names: Integers, purpose: int) -> Floats:
    return np.asarray(renamed(names, -purpose) * 2.0**-63)


@dataclass(frozen=True)
class States:
    """Frames, each of which stands for a part of the channel's probability."""

    trial: Integers  # that it descends from
    name: Integers
    log_mass: Floats  # its part, times the number of trials
    entered: Floats  # the log mass with which its ancestor entered
    slowness: Floats  # at least
    values: Values  # (frames, bits), as `Frames.values` gives them

    def __len__(self) -> int:
        return len(self.trial)

    def take(self, chosen: NDArray[np.bool_] | Integers) -> "States":
        return States(*(each[chosen] for each in vars(self).values()))

    @classmethod
    def joined(cls, parts: Iterable["States"]) -> "States":
        parts = list(parts)
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def evened(self, log_unit: float) -> "States":
        """Copies of one mass, by splitting and roulette. The unit grows for a trial that would have too many."""
        trials, which = np.unique(self.trial, return_inverse=True)
        sizes = np.exp(self.log_mass - log_unit)
        growth = np.maximum(np.bincount(which, sizes, len(trials)) / tuning.MAX_FAMILY, 1)[which]
        counts = (sizes / growth + uniforms(self.name, COPYING)).astype(np.int64)
        places = np.repeat(np.arange(len(self)), counts)
        copies, copy = self.take(places), np.arange(len(places)) - np.searchsorted(places, places)
        return replace(copies, name=renamed(copies.name, copy), log_mass=log_unit + np.log(growth[places]))


@jit
def _propose(values: Values, fresh: Values, mean: Values, bits: Integers, correlation: float) -> None:
    """Mix fresh noise into these bits, with that correlation to the old. Their old values take its place."""
    old, new = np.float32(correlation), np.float32(np.sqrt(1 - correlation**2))
    for row in range(len(values)):
        for bit in bits:
            mixed = mean[bit] + old * (values[row, bit] - mean[bit]) + new * (fresh[row, bit] - mean[bit])
            values[row, bit], fresh[row, bit] = mixed if correlation else fresh[row, bit], values[row, bit]


@jit
def _undo(values: Values, before: Values, rows: Integers, bits: Integers) -> None:
    for row in rows:
        for bit in bits:
            values[row, bit] = before[row, bit]


@dataclass
class Chains:
    decoder: Decoder
    noise: Noise
    key: int
    seconds: float = 0.0  # nominal, so far
    kept: int = 0  # steps that were not undone

    def frames(self, states: States) -> Frames:
        return self.decoder.received(Frames(self.decoder.code, states.trial, self.noise, given=states.values))

    def _fresh(self, names: Integers) -> Frames:
        return self.decoder.received(Frames(self.decoder.code, names, self.noise, self.key))

    def _slowness(self, states: States, enough: float) -> Floats:
        failures = self.decoder.run(self.frames(states), enough=enough)
        self.seconds += STEP_SECONDS + self.decoder.seconds(len(states), failures.iterations.sum())
        return failures.slowness

    def wander(self, starts: States, level: Level, onward: Level, enough: float) -> States:
        """Run a chain at `level` from each start, and sample its states that reach `onward`, in masses of its unit.

        Slowness is told apart up to `enough`.
        """
        seen = [starts.take(np.arange(0))]
        for rows in np.array_split(np.arange(len(starts)), -(-len(starts) // TOGETHER)) if len(starts) else []:
            seen += self._wander(starts.take(rows), level, onward, enough)
        return States.joined(seen)

    def _moves(self, names: Integers, level: Level) -> Iterator[tuple[Integers, float, Values]]:
        """Each step's bits, their correlation, and fresh frames. Those serve until every bit of them has been used."""
        code, kinds = self.decoder.code, [(level.stride, 0.0)]
        if not self.noise.outputs:
            share = min(level.stride * tuning.DRIFT_WIDTH, tuning.STRIDES[1])
            kinds.append((share, 1 - tuning.DRIFT_STRIDE * level.stride / share))
        unused, generator = np.arange(0), np.random.default_rng(int(level.slowness * 1000))
        for step, (share, correlation) in zip(range(level.steps), cycle(kinds)):
            if len(unused) < (count := math.ceil(share * len(code.unknown))):
                unused = generator.permutation(code.unknown)
                fresh = self._fresh(renamed(names, step)).values()
                self.seconds += self.decoder.seconds(len(names), 0)
            yield np.sort(unused[:count]), correlation, fresh
            unused = unused[count:]

    def _wander(self, now: States, level: Level, onward: Level, enough: float) -> Iterator[States]:
        now.slowness[:], mean = self._slowness(now, enough), self._fresh(now.name).source().mean
        # Each step that is spent past `onward` earns a part of the chain's mass, and whole units are paid out.
        earned, wage = uniforms(now.name, SAMPLING), np.exp(now.log_mass - onward.log_unit) / level.steps
        for step, (bits, correlation, fresh) in enumerate(self._moves(now.name, level)):
            _propose(now.values, fresh, mean, bits, correlation)
            slow = (proposed := self._slowness(now, enough)) >= level.slowness
            _undo(now.values, fresh, np.flatnonzero(~slow), bits)
            np.copyto(now.slowness, proposed, where=slow)
            self.kept += int(slow.sum())
            units, earned = np.divmod(earned + wage * (now.slowness >= onward.slowness), 1)
            if len(paid := np.flatnonzero(units)):
                names = renamed(now.name[paid], step)
                yield replace(now.take(paid), name=names, log_mass=onward.log_unit + np.log(units[paid]))
