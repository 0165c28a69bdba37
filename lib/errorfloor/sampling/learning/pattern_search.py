"""A search for the likeliest ways in which a decoder fails on a channel with only a few output values.

The outputs are ordered by *grade*, from 0 for the most confidently wrong one up to the most confidently right one. A
*pattern* gives a few bits a grade each. It *fails* if the decoder fails when all other bits have the best grade. An
*orbit* is a pattern with all its images under the code's symmetry.

Adaptive importance sampling learns only from the failures that it happens to draw, so it can miss a kind of failure
altogether. This search does not depend on those draws. It repeats two steps, which lead to likelier failing patterns:

1. It makes a *start*: either a known error event, such as a trapping set, with the worst grade on every bit, or a known
   failing pattern with one bit's grade raised and one or two others lowered.
2. If the start fails, it is *reduced*: its bits' grades are raised in random order, for as long as it still fails.

The module `density.patterns` then lets importance sampling draw frames that contain the reduced patterns. The search
only chooses where to sample, so it cannot bias an estimate.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.boundary import TYPICAL_ITERATIONS
from errorfloor.channels.frames import Frames, Noise
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling.density.patterns import GradeArray, Grades, images_of
from errorfloor.shards import Effort

SLOTS = 24  # the most bits of a pattern; where larger failures matter, they are too many to list
MOST_IMAGES = 400_000  # the most images of all patterns together, which bounds the memory and the time of a weight
MOST_COMPARED = 5000  # the most images that an average frame is compared with; a weight then costs about one decoding
LEAST_SHARE = 1e-5  # an orbit with less than this share of the known patterns' probability is neither tried nor kept
STARTS_AT_ONCE = 4096  # the most starts that are decoded and reduced together
CHUNK_VALUES = 2**22  # the most values of frames or images that are in memory at once
# Nominal seconds
VALUE_SECONDS = 2e-9  # to lay out one value of a frame
IMAGE_SECONDS = 1e-7  # to hash one image of a pattern
CALL_SECONDS = 3e-4  # Python's overhead for each call of the decoder


@dataclass(frozen=True)
class KnownPatterns:
    """The ways found so far to make the decoder fail, each a *pattern* of bad channel outputs on a few bits.

    Each row of the arrays holds one pattern, which also stands for its images under the code's symmetry. The row that
    the channel is likeliest to produce is first.
    """

    # (patterns, SLOTS). A bit of the best grade is no part of the pattern. It is left from the pattern's start, and a
    # variation may use it again.
    bits: Indices
    grades: GradeArray  # (patterns, SLOTS): the rank of each bit's output, with the worst (0) first
    names: NDArray[np.uint64]  # a hash that all patterns of an orbit share
    log_chances: Floats  # the log of the summed probabilities of each orbit's patterns
    events_tried: int = 0  # the number of starts so far from listed events, which take turns

    @classmethod
    def none(cls) -> "KnownPatterns":
        return cls(
            bits=np.empty((0, SLOTS), np.int32),
            grades=np.empty((0, SLOTS), np.int8),
            names=np.empty(0, np.uint64),
            log_chances=np.empty(0),
        )

    @property
    def log_total(self) -> float:
        """Return the log of the total probability of the known patterns of channel outputs that make the decoder fail.

        The total includes their images under the code's symmetry. It is close to the rate of the frame errors that the
        patterns cause.
        """
        return float(np.logaddexp.reduce(self.log_chances, initial=-np.inf))


def search_patterns(
    known: KnownPatterns, decoder: Decoder, noise: Noise, events: Sequence[Event], seconds: float, key: int
) -> tuple[KnownPatterns, Effort]:
    """Search for patterns of bad channel outputs, on a few bits each, that make `decoder` fail.

    The search varies the `known` patterns, and tries bad outputs on the bits of each of `events` in turn. These are
    sets of bits, such as trapping sets. The caller should list first those that need the least noise to make the
    decoder fail. The search takes about `seconds` of CPU time, as a cost model predicts it. `key` is the random seed.

    Return the `known` patterns with the new ones added, and a record of the CPU time spent.
    """
    clock = time.thread_time()
    search = _Search(decoder, noise, np.random.default_rng(key))
    events = [event for event in events if len(event) <= SLOTS]
    turn = 0
    while events and (count := search.affordable_starts(seconds - search.seconds)):
        # The listed events take the turns 0, 1, 3, 7 and so on, since each has only a few patterns to give.
        if not turn & (turn + 1) or not len(known.bits):
            count = min(count, 4 * len(events))
            places = (known.events_tried + np.arange(count)) % len(events)
            bits, grades = search.starts_on([events[place] for place in places.tolist()])
            known = replace(known, events_tried=known.events_tried + count)
        else:
            bits, grades = search.starts_near(known, count)
        fails = search.fails(bits, grades)
        known = search.joined(known, bits[fails], search.reduced(bits[fails], grades[fails]))
        turn += 1
    return known, Effort.since(clock, search.seconds)


class _Search:
    """This holds the steps of the search for patterns of bad channel outputs that make the decoder fail.

    The methods pass patterns as two arrays, with a row for each pattern and `SLOTS` columns. `bits` holds positions in
    the frame. `grades` says which output each of those bits receives, from 0 for the most confidently wrong one up to
    the most confidently right one. An entry with the highest grade is padding, and no part of the pattern.
    """

    def __init__(self, decoder: Decoder, noise: Noise, generator: np.random.Generator) -> None:
        assert noise.alphabet
        self.decoder = decoder
        self.noise = noise
        self.generator = generator
        self.grades = Grades.of(noise.alphabet)
        self.best = self.grades.best
        self.seconds = 0.0  # nominal
        code = decoder.code
        plain = Frames(code, np.arange(1), noise, key=int(generator.integers(2**63))).values()[0]
        self._clean = np.where(code.sent, self.grades.values[-1], plain).astype(np.float32)
        self._hash_keys = np.random.default_rng(0).integers(0, 2**64, (self.best + 1, code.n), np.uint64)
        self._hash_keys[self.best] = 0

    def affordable_starts(self, seconds: float) -> int:
        """Return how many candidates the search for frames that make the decoder fail can next try in `seconds`.

        The time is CPU time, as a cost model predicts it. The result is at most `STARTS_AT_ONCE`.
        """
        # Assume that every candidate makes the decoder fail, and so is decoded many more times by `reduced`.
        steps = SLOTS * self.best / 2
        start_seconds = steps * (self.decoder.seconds(1, TYPICAL_ITERATIONS) + self.decoder.code.n * VALUE_SECONDS)
        start_seconds += self.decoder.approximate_symmetry.order * IMAGE_SECONDS
        return int(np.clip((seconds - steps * CALL_SECONDS) / start_seconds, 0, STARTS_AT_ONCE))

    def fails(self, bits: Indices, grades: GradeArray) -> NDArray[np.bool_]:
        """Return whether the decoder fails on each of some frames that have bad channel outputs on only a few bits.

        In frame i, the bits `bits[i]` receive the outputs `grades[i]`, which are numbered from 0 for the most
        confidently wrong one. All other sent bits receive the most confidently right output.
        """
        code = self.decoder.code
        fails = np.zeros(len(bits), bool)
        for rows in _chunks(len(bits), code.n):
            values = np.tile(self._clean, (len(rows), 1))
            row, slot = np.nonzero(grades[rows] < self.best)
            values[row, bits[rows][row, slot]] = self.grades.values[grades[rows][row, slot]]
            failures = self.decoder.run(Frames(code, rows, self.noise, key=0, given=values))
            fails[rows[failures.index]] = True
            self.seconds += self.decoder.engine_for(self.noise).spent(failures.iterations_run)
            self.seconds += values.size * VALUE_SECONDS + CALL_SECONDS
        return fails

    def starts_on(self, events: Sequence[Event]) -> tuple[Indices, GradeArray]:
        """Return a test frame for each set of bits in `events`, in which those bits get the worst channel output.

        The frames are described by two arrays of the shape (events, `SLOTS`). The first holds the positions of the
        bits. The second holds the rank of each one's output, which is 0 for the worst: the most confidently wrong. The
        padding of a short row, and punctured or shortened bits, get the rank of the best output instead.
        """
        is_member = np.arange(SLOTS) < np.array([len(event) for event in events])[:, None]
        bits = np.array([event[0] for event in events], np.int32)[:, None].repeat(SLOTS, axis=1)
        bits[is_member] = np.concatenate(events)
        return bits, np.where(is_member & self.decoder.code.sent[bits], 0, self.best).astype(np.int8)

    def starts_near(self, known: KnownPatterns, count: int) -> tuple[Indices, GradeArray]:
        """Return up to `count` random variations of the `known` patterns of channel outputs that make the decoder fail.

        A variation gives one bit a better output, and up to two others a worse one. Likelier patterns get more
        variations, and a variation that is too unlikely to matter is dropped. The two results have a row for each
        variation: its bits, and their outputs, numbered from 0 for the most confidently wrong one.
        """
        shares = np.exp((known.log_chances - known.log_chances[0]) / 2)
        parents = self.generator.choice(len(shares), count, p=shares / shares.sum())
        bits = known.bits[parents]
        grades = known.grades[parents]
        rows = np.arange(count)

        improved = self._any_slot(grades < self.best)
        grades[rows, improved] = self.generator.integers(grades[rows, improved] + 1, self.best + 1)
        self._worsen(bits, grades, rows, improved)
        twice = rows[self.generator.random(count) < 0.5]
        self._worsen(bits, grades, twice, improved[twice])

        log_chances = self.grades.log_chances(grades) + math.log(self.decoder.approximate_symmetry.order)
        matters = log_chances > known.log_total + math.log(LEAST_SHARE)
        return bits[matters], grades[matters]

    def _any_slot(self, allowed: NDArray[np.bool_]) -> Integers:
        """Return for each row of the mask `allowed` the column of a random true entry, or any column if it has none."""
        return np.asarray((self.generator.random(allowed.shape) + allowed).argmax(axis=1))

    def _worsen(self, bits: Indices, grades: GradeArray, rows: Integers, improved: Integers) -> None:
        """Make some test frames noisier, in place, by giving one random bit of each a worse channel output.

        Frame i has bad outputs only on the few bits `bits[i]`, and `grades[i]` ranks those outputs from 0 for the most
        confidently wrong. `rows` are the indices of the frames to change. In frame `rows[k]`, the bit in the column
        `improved[k]` is not made worse, since that would undo the caller's last change.
        """
        # The chosen bit is in the row, or shares a check with a bit that is. A row stays unchanged if the choice falls
        # on the improved bit, on a bit that is not sent, or on one that has the worst output already.
        own = bits[rows, self._any_slot(np.ones((len(rows), SLOTS), bool))]
        neighbour = self._neighbours(bits[rows, self._any_slot(grades[rows] < self.best)])
        bit = np.where(self.generator.random(len(rows)) < 0.5, own, neighbour)

        is_there = (bits[rows] == bit[:, None]) & (grades[rows] < self.best)
        slot = np.where(is_there.any(axis=1), is_there.argmax(axis=1), self._any_slot(grades[rows] == self.best))
        is_possible = self.decoder.code.sent[bit] & (grades[rows, slot] > 0) & (bit != bits[rows, improved])
        rows, slot, bit = rows[is_possible], slot[is_possible], bit[is_possible]
        bits[rows, slot] = bit
        grades[rows, slot] = self.generator.integers(0, grades[rows, slot])

    def _neighbours(self, bits: Indices) -> Indices:
        """Return for each of `bits` a random bit on one of its checks, or the bit itself if it is in no check."""
        start, checks_of_bit, row_start, bits_of_check = self.decoder.code.adjacency
        has_checks = start[bits + 1] > start[bits]
        checks = checks_of_bit[self.generator.integers(start[bits[has_checks]], start[bits[has_checks] + 1])]
        neighbours = bits.copy()
        neighbours[has_checks] = bits_of_check[self.generator.integers(row_start[checks], row_start[checks + 1])]
        return neighbours

    def reduced(self, bits: Indices, grades: GradeArray) -> GradeArray:
        """Make the bad channel outputs of failing frames milder, in random order, as far as the decoder still fails.

        Each row of `bits` lists a few bits of one frame. The same row of `grades` has their outputs, numbered from 0
        for the most confidently wrong one, and all other bits have the best output. Return the new `grades`.
        """
        grades = grades.copy()
        best_possible = np.full_like(grades, self.best)
        while len(rows := np.flatnonzero((grades < best_possible).any(axis=1))):
            slots = self._any_slot(grades[rows] < best_possible[rows])
            better = self.generator.integers(grades[rows, slots] + 1, best_possible[rows, slots] + 1)
            tried = grades[rows]
            tried[np.arange(len(rows)), slots] = better
            fails = self.fails(bits[rows], tried)
            grades[rows[fails]] = tried[fails]
            best_possible[rows[~fails], slots[~fails]] = better[~fails] - 1
        return grades

    def joined(self, known: KnownPatterns, bits: Indices, grades: GradeArray) -> KnownPatterns:
        """Return the `known` patterns of channel outputs that make the decoder fail, with some new ones added.

        A new pattern is a row of `bits`, and the same row of `grades`, which numbers their outputs from 0 for the
        worst. Duplicates under the code's symmetry are dropped. So are patterns of negligible probability, and the
        least likely ones if there are too many to store and use.
        """
        is_pattern = (grades < self.best).any(axis=1)  # a decoder that fails on a clean frame needs no pattern
        by_grade = np.argsort(grades[is_pattern], axis=1, kind="stable")
        bits = np.take_along_axis(bits[is_pattern], by_grade, axis=1)
        grades = np.take_along_axis(grades[is_pattern], by_grade, axis=1)
        if not len(bits):
            return known
        names, orbit_sizes = self._orbits(bits, grades)

        names = np.r_[known.names, names]
        log_chances = np.r_[known.log_chances, self.grades.log_chances(grades) + np.log(orbit_sizes)]
        distinct = np.unique(names, return_index=True)[1]
        kept = distinct[np.argsort(-log_chances[distinct].round(6), kind="stable")]  # rounded, so that CPUs agree
        kept = kept[log_chances[kept] > np.logaddexp.reduce(log_chances[kept]) + math.log(LEAST_SHARE)]
        most_images = min(MOST_IMAGES, MOST_COMPARED / self.grades.chances[self.best - 1])
        kept = kept[: max(int(most_images / self.decoder.approximate_symmetry.order), 1)]
        return KnownPatterns(
            bits=np.vstack([known.bits, bits])[kept],
            grades=np.vstack([known.grades, grades])[kept],
            names=names[kept],
            log_chances=log_chances[kept],
            events_tried=known.events_tried,
        )

    def _orbits(self, bits: Indices, grades: GradeArray) -> tuple[NDArray[np.uint64], Integers]:
        """Return for each pattern of channel outputs a hash that its symmetric images share, and their number.

        A pattern is a row of `bits`, with those bits' outputs in the same row of `grades`. Its images are its copies
        under the code's symmetry, so the hash serves to recognise equivalent patterns.
        """
        symmetry = self.decoder.approximate_symmetry
        used = int((grades < self.best).sum(axis=1).max())
        names = np.empty(len(bits), np.uint64)
        sizes = np.empty(len(bits), np.int64)
        for rows in _chunks(len(bits), used * symmetry.order):
            own = grades[rows, :used]
            images, is_equivalent = images_of(symmetry, bits[rows, :used], own < self.best)
            hashes = self._hash_keys[own[:, None], images].sum(axis=2)
            names[rows] = np.where(is_equivalent, hashes, np.iinfo(np.uint64).max).min(axis=1)
            sizes[rows] = is_equivalent.sum(axis=1)
        self.seconds += len(bits) * symmetry.order * IMAGE_SECONDS
        return names, sizes


def _chunks(rows: int, width: int) -> list[Integers]:
    """Split the indices below `rows` into chunks that fit in memory, if each row has `width` values."""
    size = max(CHUNK_VALUES // width, 1)
    return [np.arange(first, min(first + size, rows)) for first in range(0, rows, size)]
