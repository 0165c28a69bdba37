"""The component of step 3's mixture for channels with a few outputs, which draws frames that contain a failing pattern.

A *grade* ranks a channel output, from 0 for the most confidently wrong one up to the best.

A *pattern* gives some bits a *grade* each, and a frame matches it if each of those bits has an output of that grade or
a worse one. The likeliest failures of a coarsely quantised decoder are often uneven, with some bits very wrong and
others merely weak. No tilt that treats a set's bits alike draws those, but a pattern can describe them.

The component chooses a pattern in proportion to its probability, draws that pattern's bits under its conditions, and
draws all other bits from the channel. If the patterns' probabilities add up to M, and a frame matches c of them, then
q/f = c / M. This is Karp and Luby's way to sample a union of sets.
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
    """This ranks a channel's few outputs by *grade*, from 0 for the worst up. Equally reliable outputs share a grade.

    A failing pattern requires some bits to have a given grade or a worse one. The best grade thus requires nothing.
    """

    u: Values  # the noise u of each grade, which falls from grade to grade
    values: Floats  # the entry of `Frames.values` that gives a bit each grade
    chances: Floats  # the probability of each grade or a worse one
    output_ends: Floats  # the probability of each output or a worse one

    @classmethod
    def of(cls, alphabet: Alphabet) -> "Grades":
        """Return the grades of a channel's outputs, which rank them from the worst up and merge equally
        reliable ones.
        """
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
        """Return the log probability, for each row of `grades`, that independent bits all have those grades or worse
        ones.

        A grade ranks a channel output, from 0 for the worst up.
        """
        return np.asarray(np.log(self.chances)[grades].sum(axis=-1))


@dataclass(frozen=True)
class Patterns:
    """These are the failing patterns that a sampling mixture draws, without their images under the code's symmetry.

    A pattern names a few bits, and for each a *grade*: the rank, from 0 for the worst, of the best channel output that
    the bit may have. Both arrays have the shape (patterns, slots), with each row's worst grade first. An unused slot
    has the best grade.
    """

    bits: Indices
    grades: GradeArray
    share: float  # the fraction of the mixture's frames that are drawn from the patterns

    def numbers(self) -> list[float]:
        """Return the flat list [share, slots, bits..., grades...], in which the results table `mixtures` stores
        patterns.
        """
        return [self.share, float(self.bits.shape[1]), *np.r_[self.bits.ravel(), self.grades.ravel()].astype(float)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Patterns":
        """Return the patterns that a flat list [share, slots, bits..., grades...] from the table `mixtures`
        describes.
        """
        share, slots, *entries = numbers
        bits, grades = np.reshape(entries, (2, -1, int(slots)))
        return cls(bits=bits.astype(np.int32), grades=grades.astype(np.int8), share=share)


def images_of(symmetry: Symmetry, bits: Indices, is_used: NDArray[np.bool_]) -> tuple[Indices, NDArray[np.bool_]]:
    """Map each row of `bits` by every permutation of `symmetry`. Return the images, and which are equivalent to their
    row.

    The results have the shapes (rows, permutations, slots) and (rows, permutations). Under an exact symmetry all images
    are equivalent. Under an approximate one, each bit of the image must be of the same kind (`symmetry.kinds`) as the
    bit that it comes from. That is tested only in the slots that `is_used` marks.
    """
    images = symmetry.images[bits].transpose(0, 2, 1).astype(np.int32)
    if symmetry.kinds is None:
        return images, np.ones(images.shape[:2], bool)
    keeps_kind = symmetry.kinds[images] == symmetry.kinds[bits][:, None]
    return images, (keeps_kind | ~is_used[:, None]).all(axis=2)


def with_rows_replaced(old: Shifts, new: Shifts, is_replaced: NDArray[np.bool_]) -> Shifts:
    """Return the per-frame biases `old`, in which the frames that `is_replaced` marks have their rows from `new`.

    The other rows of `new` must be empty.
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
    """These are all failing patterns with their images under the code's symmetry, one in each row, sorted by
    first bit.
    """

    bits: Indices
    grades: GradeArray
    start: Integers  # the index of the first image that starts with each bit
    ends: Floats  # the cumulative probabilities with which the images are drawn


class PatternComponent:
    """This draws and weighs frames that contain a known failing pattern, which is a few bits with bad channel outputs.

    It holds each given pattern with all its images under the code's symmetry.
    """

    def __init__(self, patterns: Patterns, symmetry: Symmetry, alphabet: Alphabet) -> None:
        """List the images of the failing `patterns` under `symmetry`, and the probability with which each is drawn.

        `alphabet` has the channel's possible outputs and their probabilities.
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
        """Take a random share of the frames `numbers` from the mixture's other components, and put a pattern on each.

        `others` has the channel outputs that those components forced on each frame, and `key` selects the random
        stream. Return the forced outputs after the change, and a mask of the frames that this component took.
        """
        is_own, start, bits, outputs = _draw(self._images, self._grades, self.share, numbers, np.uint64(key))
        return with_rows_replaced(others, Shifts(start=start, bits=bits, amounts=outputs), is_own), is_own

    def log_terms(self, u: Values) -> Floats:
        """Return log(share × q/f), this component's term in the mixture's likelihood ratio, for each frame.

        `u` is the noise, of shape (bits, frames). The result is −∞ for a frame that contains none of the failing
        patterns.
        """
        counts = _match_counts(self._images, self._grades, np.ascontiguousarray(u.T))
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.share * counts) - self._log_total)


@jit
def _match_counts(images: _Images, grades: Grades, u: Values) -> Floats:
    """Return how many of the failing patterns `images` each frame contains, given the noise `u` as (frames, bits).

    A frame contains a pattern if each of the pattern's bits has the output that the pattern names, or a worse one.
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
    """Choose each of the frames `numbers` with the probability `share`, and draw one of the patterns `images` for it.

    Each bit of the pattern gets the output that the pattern names, or a worse one. Return a mask of the chosen frames,
    the index at which each frame's entries start, and each entry's bit and index of its output.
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
