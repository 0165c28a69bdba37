"""The component of step 3's mixture for frames in which a few bits, anywhere in the frame, have the worst output.

A decoder of a high-rate code can fail on a small share of all sets of k surely wrong bits, even where they share no
check. Those sets are too many to list as patterns. A tilt of the whole frame seldom draws them, since it makes many
bits weak for each that it makes surely wrong.

The component chooses k of the n sent bits uniformly, gives them the worst output, and draws all other bits from the
channel. If that output has the probability P, and a frame has it on m bits, then q/f = C(m, k) / (C(n, k) Pᵏ).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.channels.frames import Alphabet, Shifts
from errorfloor.channels.source import Values
from errorfloor.native.random import next_uniform, stream_of
from errorfloor.native.target import jit
from errorfloor.sampling.density.patterns import BIT_SECONDS, Grades, with_rows_replaced


@dataclass(frozen=True)
class Scattered:
    """This describes a sampling component that gives the channel's worst output to `count` bits chosen at random."""

    count: int  # k, the number of bits that get the worst output
    share: float  # the fraction of the mixture's frames that this component draws

    def numbers(self) -> list[float]:
        """Return [share, count] as floats, which is how the results table `mixtures` stores this component."""
        return [self.share, float(self.count)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Scattered":
        """Return the component that the list [share, count] from the results table `mixtures` describes."""
        share, count = numbers
        return cls(count=int(count), share=share)


def log_expected_sets(bits: int, count: int, chance: float) -> float:
    """Return log(C(n, k) Pᵏ), the log of the mean number of sets of k bits that all have the channel's worst output.

    Here n is `bits`, k is `count`, and P is `chance`, the probability that one bit has that output.
    """
    return math.log(math.comb(bits, count)) + count * math.log(chance)


class ScatteredComponent:
    """This draws and weighs frames in which a fixed number of random sent bits have the channel's worst output."""

    def __init__(self, scattered: Scattered, sent: NDArray[np.bool_], alphabet: Alphabet) -> None:
        self.share = scattered.share
        self.seconds = len(sent) * BIT_SECONDS
        """The nominal seconds that this component adds to computing one frame's weight."""
        self._count = scattered.count
        self._sent = np.flatnonzero(sent).astype(np.int32)
        self._grades = Grades.of(alphabet)
        self._log_total = log_expected_sets(len(self._sent), self._count, self._grades.chances[0])

    def drawn(self, others: Shifts, numbers: Integers, key: int) -> tuple[Shifts, NDArray[np.bool_]]:
        """Take a random share of the frames `numbers` from the mixture's other components, and draw them by this one.

        `others` has the channel outputs that those components forced on each frame, and `key` selects the random
        stream. Return the forced outputs after the change, and a mask of the frames that this component took.
        """
        is_own, start, bits, outputs = _draw(self._sent, self._count, self._grades, self.share, numbers, np.uint64(key))
        return with_rows_replaced(others, Shifts(start=start, bits=bits, amounts=outputs), is_own), is_own

    def log_terms(self, u: Values) -> Floats:
        """Return log(share × q/f), this component's term in the mixture's likelihood ratio, for each frame.

        `u` is the noise, of shape (bits, frames). The result is −∞ for a frame with too few bits of the worst output.
        """
        worst_bits = (u >= self._grades.u[0])[self._sent].sum(axis=0)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.share * comb(worst_bits, self._count)) - self._log_total)


@jit
def _draw(
    sent: Indices,
    count: int,
    grades: Grades,
    share: float,
    numbers: Integers,
    key: np.uint64,
) -> tuple[NDArray[np.bool_], Integers, Indices, Values]:
    """Choose each of the frames `numbers` with the probability `share`, and give `count` of its bits the worst output.

    The bits are drawn uniformly from `sent`. Return a mask of the chosen frames, the index at which each frame's
    entries start, and each entry's bit and index of its output.
    """
    is_own = np.zeros(len(numbers), np.bool_)
    start = np.zeros(len(numbers) + 1, np.int64)
    bits = np.empty(len(numbers) * count, np.int32)
    outputs = np.empty(len(bits), np.float32)

    size = 0
    for frame, number in enumerate(numbers):
        state, uniform = next_uniform(stream_of(key, number))
        is_own[frame] = uniform < share
        if is_own[frame]:
            while size < start[frame] + count:
                state, uniform = next_uniform(state)
                bit = sent[min(int(uniform * len(sent)), len(sent) - 1)]
                if bit not in bits[start[frame] : size]:
                    state, uniform = next_uniform(state)
                    bits[size] = bit
                    outputs[size] = np.searchsorted(grades.output_ends, uniform * grades.chances[0])
                    size += 1
        start[frame + 1] = size
    return is_own, start, bits[:size], outputs[:size]
