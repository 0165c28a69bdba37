"""From a pattern of flips or erasures on which the decoder fails to one that needs each of its bits."""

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

HARD_ITERATIONS = 20  # a hard decoder that has not mended a few flips by then seldom does; all results are checked
LANES = 16  # nominal: a few frames take as long as a full set of them
STEP_SECONDS = 3e-4  # the nominal cost of a step's bookkeeping


class _Patterns:
    """A row for each: its bits, and which of those it still has."""

    def __init__(self, patterns: Sequence[Event], noise: Noise) -> None:
        lengths = np.array([len(each) for each in patterns], np.int64)
        self.places = np.arange(lengths.max(initial=0))
        self.kept = self.places < lengths[:, None]
        self.bits = np.zeros(self.kept.shape, np.int32)
        self.bits[self.kept] = [bit for each in patterns for bit in each]
        self.noise = noise
        self.effort = Effort()

    def decode(
        self, decoder: Decoder, rows: NDArray[np.intp] | slice, flipped: Flags
    ) -> tuple[NDArray[np.int64], Flags]:
        """Which of these rows fail; and for those, which of their bits end up wrong."""
        bits = self.bits[rows]
        numbers = np.arange(len(bits))
        start = np.r_[0, np.cumsum(flipped.sum(axis=1))]
        shifts = Shifts(start=start, bits=bits[flipped], amounts=np.full(start[-1], FLIP))
        failures = decoder.run(Frames(decoder.code, numbers, self.noise, shifts=shifts, rows=numbers))

        engine = decoder.engine_for(self.noise)
        slowest = engine.seconds(0, LANES * failures.iterations.max(initial=0))
        seconds = max(engine.spent(failures.worked), slowest) + STEP_SECONDS
        self.effort += Effort(decodings=len(bits), seconds=seconds)

        own = bits[failures.index]
        return failures.index, np.take_along_axis(failures.words, own >> 3, axis=1) >> (own & 7) & 1 > 0

    def keep_failing(self, decoder: Decoder) -> Flags:
        """Drop the rows that do not fail. Returns the others' wrong bits."""
        failing, wrong = self.decode(decoder, slice(None), self.kept)
        self.bits = self.bits[failing]
        self.kept = self.kept[failing]
        return wrong

    def reorder(self, order: NDArray[np.intp]) -> None:
        self.bits = np.take_along_axis(self.bits, order, axis=1)
        self.kept = np.take_along_axis(self.kept, order, axis=1)

    def events(self, largest: int) -> list[Event]:
        rows = zip(self.bits, self.kept, strict=True)
        return [tuple(sorted(bits[kept].tolist())) for bits, kept in rows if 0 < kept.sum() <= largest]


def shrunk(
    decoder: Decoder, noise: Noise, given: Sequence[Event], largest: int, generator: np.random.Generator
) -> tuple[list[Event], Effort]:
    """Those that fail and shrink to at most `largest` bits.

    The bits that the decoder ends up with wrong are the last to be dropped, and the others go in random order.
    """
    clock = time.thread_time()
    quick = decoder
    if decoder.engine.ends_on_last and decoder.settings.iterations > HARD_ITERATIONS:
        quick = Decoder(decoder.code, **{**decoder.arguments, "iterations": HARD_ITERATIONS})

    patterns = _Patterns(given, noise)
    wrong = patterns.keep_failing(quick)
    if noise.hits_stay_put:
        patterns.kept &= wrong
    patterns.reorder(np.argsort(generator.random(wrong.shape) + wrong + 2 * ~patterns.kept, axis=1))
    first_blocks = np.maximum((patterns.kept.sum(axis=1) - wrong.sum(axis=1)) // 2, 1)
    largest = _drop_blocks(quick, patterns, first_blocks, largest)

    if quick is not decoder:
        patterns.keep_failing(decoder)
    return patterns.events(largest), patterns.effort + Effort.since(clock, 0)


def _drop_blocks(decoder: Decoder, patterns: _Patterns, block: NDArray[np.int64], largest: int) -> int:
    """Each pattern tries to do without a block of its bits, and halves the block if it cannot.

    Returns the largest size that is still of use, which falls as patterns finish.
    """
    kept = patterns.kept
    places = patterns.places
    cursor = np.zeros(len(kept), np.int64)  # the bits before it are needed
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
        kept[rows[failing]] = trial[failing] & wrong if patterns.noise.hits_stay_put else trial[failing]

        mended = np.delete(rows, failing)
        cursor[mended[block[mended] == 1]] += 1
        block[mended] = np.maximum(block[mended] // 2, 1)
