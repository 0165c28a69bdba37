"""An importance-sampling density for frames in which a few bits, anywhere in the frame, are confidently wrong.

It is for channels with quantised outputs, whose *worst output* is the one that most favours the wrong bit value. A
decoder of a high-rate code can fail when only a few bits have that output, even if they share no check. The sets of
bits on which it does are a small fraction of all sets, yet too many to list. Biasing the noise of the whole frame
seldom produces them, since that makes many bits unreliable for each one that it makes confidently wrong.

This density chooses k of the n sent bits uniformly, gives them the worst output, and draws all other bits from the
channel. Let P be the channel's probability of that output. A frame that has it on m bits is then C(m, k) / (C(n, k) Pᵏ)
times as likely under this density as under the channel, where C is the binomial coefficient.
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
    """The parameters of an importance-sampling density that makes `count` randomly chosen bits confidently wrong.

    Those bits get the quantised channel's output that most favours the wrong bit value. The density is one of several
    in a mixture, and draws the fraction `share` of the frames.
    """

    count: int  # the number of bits that are made confidently wrong
    share: float  # the fraction of the mixture's frames that this component draws

    def numbers(self) -> list[float]:
        """Return the two fields as the list of floats [share, count], which is how they are saved with a result."""
        return [self.share, float(self.count)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Scattered":
        """Rebuild the object from the list [share, count], the form in which its two fields are saved with a result."""
        share, count = numbers
        return cls(count=int(count), share=share)


def log_expected_sets(bits: int, count: int, chance: float) -> float:
    """Return the log of the expected number of sets of `count` bits, among `bits` bits, that are all confidently wrong.

    Each bit is so independently, with the probability `chance`. The result is log(C(bits, count) × chance^count), where
    C is the binomial coefficient.
    """
    return math.log(math.comb(bits, count)) + count * math.log(chance)


class ScatteredComponent:
    """An importance-sampling density that makes a fixed number of randomly chosen sent bits confidently wrong.

    Those bits get the quantised channel's output that most favours the wrong bit value. The class draws such frames,
    and computes this density at any frame. That is one summand of the mixture that importance sampling draws from.
    """

    def __init__(self, scattered: Scattered, sent: NDArray[np.bool_], alphabet: Alphabet) -> None:
        self.share = scattered.share
        self.seconds = len(sent) * BIT_SECONDS
        """The estimated CPU seconds that this density adds to computing one frame's importance weight."""
        self._count = scattered.count
        self._sent = np.flatnonzero(sent).astype(np.int32)
        self._grades = Grades.of(alphabet)
        self._log_total = log_expected_sets(len(self._sent), self._count, self._grades.chances[0])

    def drawn(self, others: Shifts, numbers: Integers, key: int) -> tuple[Shifts, NDArray[np.bool_]]:
        """Pick each frame with the probability `self.share`, and make a few random bits in it confidently wrong.

        `numbers` has the frames' indices, and `key` is the random seed. `others` lists, for each frame, the bits on
        which importance sampling forces a channel output, and those outputs. Return a copy of `others` in which each
        picked frame's list is replaced by its confidently wrong bits, and a mask of the picked frames.
        """
        is_own, start, bits, outputs = _draw(self._sent, self._count, self._grades, self.share, numbers, np.uint64(key))
        return with_rows_replaced(others, Shifts(start=start, bits=bits, amounts=outputs), is_own), is_own

    def log_terms(self, u: Values) -> Floats:
        """Return log(`self.share` × q/f) for each frame, with q this sampling density and f the channel's density.

        Importance sampling mixes several densities, and draws the fraction `self.share` of its frames from q. A frame's
        weight is 1 / Σ (share × q/f), summed over those densities. `u` is the frames' normalised noise, of shape (bits,
        frames). The result is −∞ for a frame that q cannot draw, because too few of its bits are confidently wrong.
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
    """Pick each frame with the probability `share`, and choose `count` of its bits to be received confidently wrong.

    `numbers` has the frames' indices, and `key` is the random seed. The bits are drawn uniformly from `sent`. `grades`
    ranks the quantised channel's outputs, and each chosen bit gets one of those that most favour the wrong value.

    Return a mask of the picked frames, and three arrays in CSR form: the offset at which each frame's entries start,
    each entry's bit, and the index of that bit's channel output.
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
