"""Importance sampling of frames that contain a known failing pattern, on a channel whose output has few values.

A *grade* ranks a channel output, from 0 for the most confidently wrong one up to the best. A *pattern* gives some bits
a grade each, and a frame matches it if each of those bits has an output of that grade or a worse one. The likeliest
failures of a coarsely quantised decoder are often uneven, with some bits very wrong and others merely weak. A bias that
treats all bits of a trapping set alike does not draw those, but a pattern can describe them.

The sampler here is one component of the importance-sampling mixture. It chooses a pattern in proportion to its
probability, draws that pattern's bits so that they match, and draws all other bits from the channel. If the patterns'
probabilities add up to M, and a frame matches c of them, then the frame is c / M times as likely as on the channel.
This is Karp and Luby's way to sample a union of sets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.channels.frames import Alphabet, Shifts
from errorfloor.channels.source import Values
from errorfloor.codes.symmetry import Symmetry
from errorfloor.native.random import next_uniform, stream_of
from errorfloor.native.target import jit

# The nominal seconds of matching one frame
BIT_SECONDS = 1e-9  # for each bit of the code
PATTERN_SECONDS = 4e-9  # for each pattern whose first condition the frame meets

GradeArray = NDArray[np.int8]


class Grades(NamedTuple):
    """A ranking of a quantised channel's outputs by *grade*, from 0 for the most confidently wrong up to the best.

    Outputs with the same LLR share a grade. Grades serve to state conditions such as "this bit's output has grade 1 or
    worse", so a condition with the best grade is always met.
    """

    u: Values  # the noise u of each grade, which falls from grade to grade
    values: Floats  # the entry of `Frames.values` that gives a bit each grade
    chances: Floats  # the probability of each grade or a worse one
    output_ends: Floats  # the probability of each output or a worse one

    @classmethod
    def of(cls, alphabet: Alphabet) -> "Grades":
        """Rank the channel outputs in `alphabet` from the most confidently wrong up. Equally good ones share a rank."""
        output_ends = np.cumsum(alphabet.probabilities)
        starts = np.flatnonzero(np.diff(alphabet.u, prepend=np.inf))
        lasts = np.r_[starts[1:], len(alphabet.u)] - 1
        return cls(
            u=alphabet.u[starts],
            values=alphabet.values[starts],
            chances=output_ends[lasts] / output_ends[-1],
            output_ends=output_ends / output_ends[-1],
        )

    @property
    def best(self) -> int:
        """Return the grade (the rank from the worst up) of the channel's most reliably correct output."""
        return len(self.u) - 1

    def log_chances(self, grades: GradeArray) -> Floats:
        """Return, for each row of `grades`, the log probability that independent bits all have those grades or worse.

        A grade ranks a channel output, from 0 for the most confidently wrong up to the best.
        """
        return np.asarray(np.log(self.chances)[grades].sum(axis=-1))


@dataclass(frozen=True)
class Patterns:
    """Combinations of bad channel outputs that make the decoder fail, listed without their symmetric copies.

    Each row of `bits` names the few bits of one combination, or *pattern*. The same row of `grades` has the best output
    that each may have, as a rank from 0 for the most confidently wrong. A row starts with its lowest rank, and a short
    row is padded with the highest rank, which any output meets.
    """

    bits: Indices
    grades: GradeArray
    share: float  # the fraction of the mixture's frames that are drawn from the patterns

    def numbers(self) -> list[float]:
        """Return this object as one flat list of numbers, so that it can be saved in a cell of a table.

        The method `of` rebuilds the object from the list.
        """
        # The list goes into the results table `mixtures`.
        return [self.share, float(self.bits.shape[1]), *np.r_[self.bits.ravel(), self.grades.ravel()].astype(float)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Patterns":
        """Rebuild the object from the flat list that its method `numbers` made for the results table `mixtures`."""
        share, slots, *entries = numbers
        bits, grades = np.reshape(entries, (2, -1, int(slots)))
        return cls(bits=bits.astype(np.int32), grades=grades.astype(np.int8), share=share)


def images_of(symmetry: Symmetry, bits: Indices, is_used: NDArray[np.bool_]) -> tuple[Indices, NDArray[np.bool_]]:
    """Apply each permutation of `symmetry` to each row of bit indices. Return the images, and a mask of the valid ones.

    The results have the shapes (rows, permutations, columns) and (rows, permutations). Under an exact symmetry of the
    code, all images are valid. An approximate symmetry sorts the bits into classes (`symmetry.kinds`), for example by
    degree, and an image is valid only if each bit stays in its class. Entries of `bits` where `is_used` is false are
    padding, and are not tested.
    """
    images = symmetry.images[bits].transpose(0, 2, 1).astype(np.int32)
    if symmetry.kinds is None:
        return images, np.ones(images.shape[:2], bool)
    keeps_kind = symmetry.kinds[images] == symmetry.kinds[bits][:, None]
    return images, (keeps_kind | ~is_used[:, None]).all(axis=2)


def with_rows_replaced(old: Shifts, new: Shifts, is_replaced: NDArray[np.bool_]) -> Shifts:
    """Return a copy of the sparse matrix `old` in which the rows that `is_replaced` marks are taken from `new`.

    A row says how importance sampling biases the bits of one frame. The unmarked rows of `new` must be empty.
    """
    old_sizes = np.diff(old.start)
    sizes = np.where(is_replaced, np.diff(new.start), old_sizes)
    is_new = np.repeat(is_replaced, sizes)
    kept = np.flatnonzero(np.repeat(~is_replaced, old_sizes))
    bits = np.empty(len(is_new), np.int32)
    amounts = np.empty(len(is_new), np.float32)
    bits[is_new] = new.bits
    bits[~is_new] = old.bits[kept]
    amounts[is_new] = new.amounts
    amounts[~is_new] = old.amounts[kept]
    return Shifts(start=np.r_[0, sizes.cumsum()], bits=bits, amounts=amounts)


class _Images(NamedTuple):
    """The combinations of bad channel outputs that are known to make the decoder fail, with all their symmetric copies.

    Each row is one combination, and the rows are sorted by their first bit.
    """

    bits: Indices
    grades: GradeArray
    start: Integers  # the index of the first image that starts with each bit
    ends: Floats  # the cumulative probabilities with which the images are drawn


class PatternComponent:
    """A part of an importance-sampling mixture that draws frames with a known failing pattern, and gives their density.

    A pattern is a few bits with bad channel outputs. Each given pattern is used with all its copies under the code's
    symmetry.
    """

    def __init__(self, patterns: Patterns, symmetry: Symmetry, alphabet: Alphabet) -> None:
        """List all copies of `patterns` under the code's `symmetry`, and the probability with which each is drawn.

        A pattern is a few bits with channel outputs so bad that the decoder fails. `alphabet` has the channel's
        possible outputs and their probabilities.
        """
        self.share = patterns.share
        self._grades = Grades.of(alphabet)
        n = len(symmetry.images)
        images, is_equivalent = images_of(symmetry, patterns.bits, patterns.grades < self._grades.best)
        bits = images[is_equivalent]
        order = np.argsort(bits[:, 0], kind="stable")
        source = np.nonzero(is_equivalent)[0][order]

        log_chances = self._grades.log_chances(patterns.grades)[source]
        chances = np.exp(log_chances - log_chances.max())
        self._log_total = float(log_chances.max() + math.log(chances.sum()))
        self._images = _Images(
            bits=bits[order],
            grades=patterns.grades[source],
            start=np.r_[0, np.bincount(bits[:, 0], minlength=n).cumsum()],
            ends=np.cumsum(chances) / chances.sum(),
        )
        compared_images = self._grades.chances[self._grades.best - 1] * len(bits)
        self.seconds = float(
            f"{n * BIT_SECONDS + compared_images * PATTERN_SECONDS:.3g}"
        )  # rounded, so that CPUs agree
        """The nominal seconds that this component adds to computing one frame's weight."""

    def drawn(self, others: Shifts, numbers: Integers, key: int) -> tuple[Shifts, NDArray[np.bool_]]:
        """Choose some frames at random, and force on a few of their bits channel outputs known to make decoding fail.

        Each frame is chosen with the probability `self.share`. `numbers` are the frames' serial numbers, and `key` is
        the random seed. `others` is a sparse matrix (frames, bits) of the outputs that importance sampling has so far
        prescribed for some bits. Return a copy of it in which the chosen frames' rows hold the new outputs instead, and
        a mask of the chosen frames.
        """
        is_own, start, bits, outputs = _draw(self._images, self._grades, self.share, numbers, np.uint64(key))
        return with_rows_replaced(others, Shifts(start=start, bits=bits, amounts=outputs), is_own), is_own

    def log_terms(self, u: Values) -> Floats:
        """Return log(`self.share` × q/f) for each frame, which is this sampler's term in a mixture's likelihood ratio.

        Here f is the frame's probability on the channel, and q is its probability under this sampler, which forces one
        of some known combinations of bad outputs on a frame. `u` is the noise, of shape (bits, frames). The result is
        −∞ for a frame that contains none of those combinations.
        """
        counts = _match_counts(self._images, self._grades, np.ascontiguousarray(u.T))
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.share * counts) - self._log_total)


@jit
def _match_counts(images: _Images, grades: Grades, u: Values) -> Floats:
    """Return how many of the patterns in `images` each frame contains, given the noise `u` as (frames, bits).

    A pattern names a few bits and a channel output for each. A frame contains it if each of those bits has that output,
    or one that leans further toward the wrong decision.
    """
    best = len(grades.u) - 1
    counts = np.zeros(len(u))
    for frame in range(len(u)):
        for first_bit in range(len(images.start) - 1):
            if u[frame, first_bit] < grades.u[best - 1]:
                continue
            for image in range(images.start[first_bit], images.start[first_bit + 1]):
                matches = True
                for slot in range(images.bits.shape[1]):
                    grade = images.grades[image, slot]
                    if grade == best:
                        break
                    if u[frame, images.bits[image, slot]] < grades.u[grade]:
                        matches = False
                        break
                counts[frame] += matches
    return counts


@jit
def _draw(
    images: _Images,
    grades: Grades,
    share: float,
    numbers: Integers,
    key: np.uint64,
) -> tuple[NDArray[np.bool_], Integers, Indices, Values]:
    """Choose each frame with the probability `share`, and draw bad channel outputs for a few of its bits.

    Each row of `images` lists a few bits, and the least wrong output allowed for each. A chosen frame gets outputs that
    satisfy one random row. `grades` has the outputs' probabilities, `numbers` the frames' serial numbers, and `key` the
    random seed.

    Return a mask of the chosen frames, and the arrays indptr, indices and data of a CSR matrix (frames, bits). Its
    entries are the drawn outputs, as indices into the list of the channel's possible outputs.
    """
    best = len(grades.u) - 1
    is_own = np.zeros(len(numbers), np.bool_)
    start = np.zeros(len(numbers) + 1, np.int64)
    bits = np.empty(len(numbers) * images.bits.shape[1], np.int32)
    outputs = np.empty(len(bits), np.float32)

    size = 0
    for frame, number in enumerate(numbers):
        state, uniform = next_uniform(stream_of(key, number))
        is_own[frame] = uniform < share
        if is_own[frame]:
            state, uniform = next_uniform(state)
            image = min(int(np.searchsorted(images.ends, uniform)), len(images.ends) - 1)
            for slot in range(images.bits.shape[1]):
                if images.grades[image, slot] < best:
                    state, uniform = next_uniform(state)
                    quantile = uniform * grades.chances[images.grades[image, slot]]
                    bits[size] = images.bits[image, slot]
                    outputs[size] = np.searchsorted(grades.output_ends, quantile)
                    size += 1
        start[frame + 1] = size
    return is_own, start, bits[:size], outputs[:size]
