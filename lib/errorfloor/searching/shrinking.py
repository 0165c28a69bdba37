"""Shrinking a pattern of flips or erasures on which the decoder fails, by dropping the bits that the failure does not
need.

Step 1 uses it on channels that only flip or erase bits, and step 3 uses it on the failures that it samples there.
"""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from errorfloor.boundary import FLIP
from errorfloor.channels.frames import Frames, Noise, Shifts
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.shards import Effort

Flags = NDArray[np.bool_]

# A hard-decision decoder that has not corrected a few flips after so many iterations seldom does. All results are
# checked with the full number.
HARD_ITERATIONS = 20
LANES = 16  # in the cost model, a few frames take as long as a full SIMD vector of so many
STEP_SECONDS = 3e-4  # the nominal CPU time of the bookkeeping for one batch of decodings


class _Patterns:
    """This is a batch of flip or erasure patterns that are being shrunk, with one pattern in each row.

    `bits` has each pattern's original bits, padded to a common length, and `kept` marks those that it still has.
    """

    def __init__(self, patterns: Sequence[Event], noise: Noise) -> None:
        lengths = np.array([len(pattern) for pattern in patterns], np.int64)
        self.places = np.arange(lengths.max(initial=0))
        self.kept = self.places < lengths[:, None]
        self.bits = np.zeros(self.kept.shape, np.int32)
        self.bits[self.kept] = [bit for pattern in patterns for bit in pattern]
        self.noise = noise
        self.effort = Effort()

    def decode(
        self, decoder: Decoder, rows: NDArray[np.intp] | slice, flipped: Flags
    ) -> tuple[NDArray[np.int64], Flags]:
        """Decode the patterns `rows`, each with only those of its bits flipped or erased that the mask `flipped` marks.

        Return the positions, within `rows`, of the patterns that fail. The second result has a row for each failure,
        which marks the pattern's bits that are wrong in the decoder's output.
        """
        bits = self.bits[rows]
        numbers = np.arange(len(bits))
        start = np.r_[0, np.cumsum(flipped.sum(axis=1))]
        shifts = Shifts(start=start, bits=bits[flipped], amounts=np.full(start[-1], FLIP))
        failures = decoder.run(Frames(decoder.code, numbers, self.noise, shifts=shifts, rows=numbers))

        engine = decoder.engine_for(self.noise)
        slowest = engine.seconds(0, LANES * failures.iterations.max(initial=0))
        seconds = max(engine.spent(failures.iterations_run), slowest) + STEP_SECONDS
        self.effort += Effort(decodings=len(bits), seconds=seconds)

        own = bits[failures.index]
        return failures.index, np.take_along_axis(failures.words, own >> 3, axis=1) >> (own & 7) & 1 > 0

    def keep_failing(self, decoder: Decoder) -> Flags:
        """Decode all patterns, and drop those that the decoder corrects.

        Return a mask with a row for each remaining pattern, which marks its bits that are wrong in the decoder's
        output.
        """
        failing, wrong = self.decode(decoder, slice(None), self.kept)
        self.bits = self.bits[failing]
        self.kept = self.kept[failing]
        return wrong

    def reorder(self, order: NDArray[np.intp]) -> None:
        """Permute the bits within each pattern by the corresponding row of `order`."""
        self.bits = np.take_along_axis(self.bits, order, axis=1)
        self.kept = np.take_along_axis(self.kept, order, axis=1)

    def events(self, largest: int) -> list[Event]:
        """Return the patterns that have from 1 to `largest` bits left, each as a sorted tuple of those bits."""
        rows = zip(self.bits, self.kept, strict=True)
        return [tuple(sorted(bits[kept].tolist())) for bits, kept in rows if 0 < kept.sum() <= largest]


def shrink_patterns(
    decoder: Decoder, noise: Noise, given: Sequence[Event], largest: int, generator: np.random.Generator
) -> tuple[list[Event], Effort]:
    """Shrink the flip or erasure patterns `given` by dropping bits for as long as the decoder still fails on them.

    Return the shrunken patterns that have at most `largest` bits, and the effort spent. Patterns that do not fail at
    all are left out, and so are those that end over twice as large as the smallest. The bits that are wrong in the
    decoder's output are the last to be dropped, and the others go in random order.
    """
    clock = time.thread_time()
    quick = decoder
    if decoder.engine.ends_on_last and decoder.settings.iterations > HARD_ITERATIONS:
        quick = Decoder(decoder.code, **{**decoder.arguments, "iterations": HARD_ITERATIONS})

    patterns = _Patterns(given, noise)
    wrong = patterns.keep_failing(quick)
    if noise.only_erases:
        patterns.kept &= wrong
    patterns.reorder(np.argsort(generator.random(wrong.shape) + wrong + 2 * ~patterns.kept, axis=1))
    first_blocks = np.maximum((patterns.kept.sum(axis=1) - wrong.sum(axis=1)) // 2, 1)
    largest = _drop_blocks(quick, patterns, first_blocks, largest)

    if quick is not decoder:
        patterns.keep_failing(decoder)
    return patterns.events(largest), patterns.effort + Effort.since(clock, 0)


def _drop_blocks(decoder: Decoder, patterns: _Patterns, block: NDArray[np.int64], largest: int) -> int:
    """Shrink failing patterns in place, by dropping a block of bits from each whenever the decoder still fails without
    it.

    `block` has each pattern's first block size, which is halved whenever the block cannot be dropped. A pattern is
    abandoned once it needs over `largest` bits. That limit falls to twice the size of the smallest finished pattern,
    and its final value is returned.
    """
    kept = patterns.kept
    places = patterns.places
    cursor = np.zeros(len(kept), np.int64)  # in each pattern, the kept bits before this place are known to be needed
    while True:
        ahead = kept & (places >= cursor[:, None])
        needed = kept.sum(axis=1) - ahead.sum(axis=1)
        unfinished = ahead.any(axis=1)
        if len(sizes := needed[~unfinished & (needed > 0)]):
            largest = min(largest, 2 * int(sizes.min()))
        rows = np.flatnonzero(unfinished & (needed <= largest))
        if not len(rows):
            return largest

        cursor[rows] = ahead[rows].argmax(axis=1)
        in_block = ahead[rows] & (places < (cursor + block)[rows, None])
        trial = kept[rows] & ~in_block
        failing, wrong = patterns.decode(decoder, rows, trial)
        kept[rows[failing]] = trial[failing] & wrong if patterns.noise.only_erases else trial[failing]

        corrected = np.delete(rows, failing)
        cursor[corrected[block[corrected] == 1]] += 1
        block[corrected] = np.maximum(block[corrected] // 2, 1)
