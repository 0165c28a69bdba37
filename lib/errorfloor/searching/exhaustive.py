"""Every pattern of a few flips."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from errorfloor.boundary import FLIP
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, Shifts
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.native.target import jit
from errorfloor.shards import Effort, digest

MAX_PATTERNS = 20_000  # that fail and are kept


@dataclass(frozen=True)
class Tried:
    """A pattern that holds k bits of its root's orbit is met from k roots, so `roots[k]` counts it k times."""

    roots: Counter[int] = field(default_factory=Counter)
    patterns: tuple[Event, ...] = ()
    effort: Effort = field(default_factory=Effort)

    def __add__(self, other: "Tried") -> "Tried":
        patterns = (self.patterns + other.patterns)[:MAX_PATTERNS]
        return Tried(roots=self.roots + other.roots, patterns=patterns, effort=self.effort + other.effort)

    @property
    def failing(self) -> int:
        return int(sum(Fraction(count, k) for k, count in self.roots.items()))


@dataclass(frozen=True)
class AllPatterns:
    """The job of decoding them. With the bits sorted by orbit, each starts at an orbit's first bit and rises."""

    decoder: Decoder
    channel: Channel
    x: float
    flips: int

    label = "search"

    @cached_property
    def _orbits(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
        """The bits that are sent, and where each orbit starts among them, and its size."""
        labels = self.decoder.symmetry.images.min(axis=1)
        bits = np.flatnonzero(self.decoder.code.sent)
        bits = bits[np.argsort(labels[bits], kind="stable")]
        _, starts, sizes = np.unique(labels[bits], return_index=True, return_counts=True)
        return bits, starts, sizes

    @cached_property
    def size(self) -> int:
        bits, starts, _ = self._orbits
        return sum(math.comb(len(bits) - 1 - start, self.flips - 1) for start in starts.tolist())

    @cached_property
    def _binomials(self) -> NDArray[np.int64]:
        return np.array([[math.comb(n, k) for n in range(len(self._orbits[0]))] for k in range(self.flips)], np.int64)

    @property
    def key(self) -> str:
        return digest("all patterns", self.x, self.flips)

    @property
    def batch(self) -> int:
        return self.decoder.batch

    def __call__(self, start: int, stop: int) -> Tried:
        clock = time.thread_time()
        code = self.decoder.code
        bits, starts, sizes = self._orbits
        orbit, places = _patterns(self._binomials, starts, start, stop)
        flipped = bits[places]
        rows = np.arange(stop - start)
        shifts = Shifts(
            start=np.arange(len(rows) + 1) * self.flips, bits=flipped.ravel(), amounts=np.full(flipped.size, FLIP)
        )
        failures = self.decoder.run(Frames(code, rows, self.channel.noise(code, self.x), shifts=shifts, rows=rows))

        failed = failures.index
        in_roots_orbit = (places[failed] < (starts + sizes)[orbit[failed], None]).sum(axis=1)
        roots = np.bincount(in_roots_orbit, sizes[orbit[failed]])
        return Tried(
            roots=Counter({k: int(count) for k, count in enumerate(roots) if count}),
            patterns=tuple(map(tuple, np.sort(flipped[failed[:MAX_PATTERNS]]).tolist())),
            effort=Effort.since(clock, self.decoder.seconds(len(rows), failures.worked.sum()), len(rows)),
        )


@jit
def _patterns(
    binomials: NDArray[np.int64], starts: NDArray[np.int64], start: int, stop: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The orbit and the places of each numbered pattern, by the combinatorial number system."""
    flips, n = binomials.shape
    ends = np.cumsum(binomials[flips - 1][n - 1 - starts])
    orbits = np.searchsorted(ends, np.arange(start, stop), "right")
    places = np.empty((stop - start, flips), np.int64)
    for row, orbit in enumerate(orbits):
        rest = start + row - (ends[orbit - 1] if orbit else 0)
        places[row, 0] = starts[orbit]
        for k in range(flips - 1, 0, -1):
            digit = np.searchsorted(binomials[k], rest, "right") - 1
            rest = rest - binomials[k, digit]
            places[row, k] = starts[orbit] + 1 + digit
    return orbits, places
