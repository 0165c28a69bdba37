"""Decoding every pattern of a given number of flipped bits, to find and count those on which the decoder fails.

The decoder's symmetry saves work. It divides the bits into *orbits*, which are classes of bits that it maps to one
another. With the bits sorted by orbit, only patterns whose first bit is the first of its orbit (a *root*) are decoded,
since every other pattern is equivalent to one of those.
"""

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

MAX_PATTERNS = 20_000  # the most failing patterns that are kept; the others are only counted


@dataclass(frozen=True)
class PatternCounts:
    """This is the result of decoding many patterns of flipped bits: counts and examples of those that fail.

    The property `failing` gives the number of failing patterns, including those that were not decoded because symmetry
    makes them equivalent to one that was. Results for separate ranges of patterns add with `+`.
    """

    # Each decoded pattern stands for all that are equivalent to it by symmetry. A failing pattern with k bits that are
    # equivalent to its first bit is thereby counted k times, and `roots[k]` is the sum of those counts.
    roots: Counter[int] = field(default_factory=Counter)
    # Up to `MAX_PATTERNS` of the failing patterns that were decoded.
    patterns: tuple[Event, ...] = ()
    effort: Effort = field(default_factory=Effort)

    def __add__(self, other: "PatternCounts") -> "PatternCounts":
        patterns = (self.patterns + other.patterns)[:MAX_PATTERNS]
        return PatternCounts(roots=self.roots + other.roots, patterns=patterns, effort=self.effort + other.effort)

    @property
    def failing(self) -> int:
        """Return the number of distinct flip patterns that fail, including those that were inferred by symmetry."""
        return int(sum(Fraction(count, k) for k, count in self.roots.items()))


@dataclass(frozen=True)
class AllPatterns:
    """This is the job of decoding every pattern of `flips` flipped bits, except some that symmetry makes redundant.

    `x` is the channel's parameter (its error probability, or Eb/N0 in dB), which sets the magnitude of the LLRs.
    """

    decoder: Decoder
    channel: Channel
    x: float
    flips: int

    label = "search"

    @cached_property
    def _orbits(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
        """Return (bits, starts, sizes), which group the transmitted bits into classes that are equivalent by symmetry.

        Class i is `bits[starts[i] : starts[i] + sizes[i]]`.
        """
        labels = self.decoder.symmetry.images.min(axis=1)
        bits = np.flatnonzero(self.decoder.code.sent)
        bits = bits[np.argsort(labels[bits], kind="stable")]
        _, starts, sizes = np.unique(labels[bits], return_index=True, return_counts=True)
        return bits, starts, sizes

    @cached_property
    def size(self) -> int:
        """Return the number of flip patterns that this job decodes."""
        bits, starts, _ = self._orbits
        return sum(math.comb(len(bits) - 1 - start, self.flips - 1) for start in starts.tolist())

    @cached_property
    def _binomials(self) -> NDArray[np.int64]:
        """Return a table whose entry [k, n] is n choose k, for k < `flips` and n < the number of transmitted bits."""
        return np.array([[math.comb(n, k) for n in range(len(self._orbits[0]))] for k in range(self.flips)], np.int64)

    @property
    def key(self) -> str:
        return digest("all patterns", self.x, self.flips)

    @property
    def batch(self) -> int:
        return self.decoder.batch

    def __call__(self, start: int, stop: int) -> PatternCounts:
        """Decode the bit-flip patterns numbered `start` to `stop` − 1, and return counts and examples of failures."""
        clock = time.thread_time()
        code = self.decoder.code
        bits, starts, sizes = self._orbits
        # Each pattern consists of the first bit of an orbit and of bits that come later in `bits`.
        orbit, places = _numbered_patterns(self._binomials, starts, start, stop)
        flipped = bits[places]
        rows = np.arange(stop - start)
        shifts = Shifts(
            start=np.arange(len(rows) + 1) * self.flips, bits=flipped.ravel(), amounts=np.full(flipped.size, FLIP)
        )
        failures = self.decoder.run(Frames(code, rows, self.channel.noise(code, self.x), shifts=shifts, rows=rows))

        failed = failures.index
        in_roots_orbit = (places[failed] < (starts + sizes)[orbit[failed], None]).sum(axis=1)
        roots = np.bincount(in_roots_orbit, sizes[orbit[failed]])
        return PatternCounts(
            roots=Counter({k: int(count) for k, count in enumerate(roots) if count}),
            patterns=tuple(map(tuple, np.sort(flipped[failed[:MAX_PATTERNS]]).tolist())),
            effort=Effort.since(clock, self.decoder.seconds(len(rows), failures.iterations_run.sum()), len(rows)),
        )


@jit
def _numbered_patterns(
    binomials: NDArray[np.int64], starts: NDArray[np.int64], start: int, stop: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the sets of bits numbered `start` to `stop` − 1, in an enumeration of the sets to flip and decode.

    `binomials[k, j]` is j choose k, and its shape is (bits in a set, n). The enumeration has every set of that size
    from the indices 0 to n − 1 whose least index is in `starts`.

    The result is two arrays with a row for each set: the position in `starts` of its least index, and all its indices.
    """
    # The indices refer to a list of the bits that is sorted by orbit, and `starts` has the index at which each orbit
    # begins.
    flips, n = binomials.shape
    ends = np.cumsum(binomials[flips - 1][n - 1 - starts])
    orbits = np.searchsorted(ends, np.arange(start, stop), "right")
    places = np.empty((stop - start, flips), np.int64)
    for row, orbit in enumerate(orbits):
        rest = start + row - (ends[orbit - 1] if orbit else 0)
        places[row, 0] = starts[orbit]
        # The later bits are the digits of `rest` in the combinatorial number system.
        for k in range(flips - 1, 0, -1):
            digit = np.searchsorted(binomials[k], rest, "right") - 1
            rest = rest - binomials[k, digit]
            places[row, k] = starts[orbit] + 1 + digit
    return orbits, places
