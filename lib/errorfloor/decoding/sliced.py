"""Decoders whose messages are single bits, with a frame in each bit of a few machine words.

They are Gallager's algorithm B, parallel bit flipping, and the peeling of erasures.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.frames import Frames
from errorfloor.codes.code import Code
from errorfloor.codes.graph import Graph
from errorfloor.codes.symmetry import Symmetry
from errorfloor.decoding import plain
from errorfloor.decoding.engine import EDGES_PER_SECOND, Bytes, Engine, Failures, batch_within_a_second
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.native.target import jit

WORDS = 8  # so 512 frames go together, which the compiler turns into vector instructions
GROUP = 64 * WORDS
NOISE_EDGES = 6  # what a bit's noise and its packing cost
SPEEDUP = 20.0  # of an iteration over one in floating point
GALLAGER, FLIPPING, PEELING, PEELING_IN_PLACE, PEELING_BY_BIT = range(5)
_PEELING = {"flooding": PEELING, "layered": PEELING_IN_PLACE, "column-layered": PEELING_BY_BIT}
_HARD = {"gallager-b": GALLAGER, "bit-flipping": FLIPPING}
Masks = NDArray[np.uint64]


class BitSliced(Engine):
    takes_signs = ends_on_last = True

    def __init__(self, code: Code, settings: DecoderSettings, *, peels: bool = False) -> None:
        self.code = code
        self.settings = settings
        self.peels = peels
        self._kind = _PEELING[settings.schedule] if peels else _HARD[settings.rule]
        self._thresholds = plain.thresholds(code, settings)

    def describe(self) -> dict[str, Any]:
        return self.settings.describe()

    def symmetry(self) -> Symmetry:
        return self.code.symmetry

    def seconds(self, frames: float, iterations: float) -> float:
        return (frames * self.code.n * NOISE_EDGES + iterations * self.code.edges / SPEEDUP) / EDGES_PER_SECOND

    def spent(self, iterations: NDArray[np.int32]) -> float:
        """A group goes on until its slowest frame ends."""
        slowest = sum(int(iterations[first : first + GROUP].max()) for first in range(0, len(iterations), GROUP))
        return self.seconds(len(iterations), GROUP * float(slowest))

    def batch(self) -> int:
        return max(GROUP, batch_within_a_second(self.seconds(1, self.settings.iterations)))

    def _received(self, frames: Frames) -> Masks:
        """(groups, bits, WORDS): the bits that are flipped or erased."""
        code = self.code
        masks = np.zeros((math.ceil(len(frames) / GROUP), code.n, WORDS), np.uint64)
        if frames.key is None and frames.shifts and frames.level > 0:  # a pattern, which needs no LLRs
            shifts = frames.shifts
            hit = (shifts.amounts > frames.level) & code.sent[shifts.bits]
            _set(masks, frames.rows, shifts.start.astype(np.int64), shifts.bits.astype(np.int32), hit)
            masks[:, code.punctured] = ~np.uint64(0)
            return masks
        for group in range(len(masks)):
            wrong = frames.take(slice(group * GROUP, (group + 1) * GROUP)).llr().T < 0
            packed = np.packbits(wrong, axis=1, bitorder="little")
            masks[group].view(np.uint8)[:, : packed.shape[1]] = packed
        if self.peels:
            masks[:, code.punctured] = ~np.uint64(0)
        return masks

    def run(self, frames: Frames, *, every_word: bool = False) -> Failures:
        masks = self._received(frames)
        iterations = np.zeros(len(masks) * GROUP, np.int32)
        _decode(self.code.adjacency, self._kind, self._thresholds, self.settings.iterations, masks, iterations)
        index, words = _wrong_frames(masks, self.code.failure.counted, len(frames), every_word)
        return Failures.of(self.code, index, words, iterations[: len(frames)])

    def history(self, frame: Frames) -> Bytes:
        """By decoding it again for each number of iterations."""
        words = []
        for iterations in range(1, self.run(frame, every_word=True).iterations[0] + 1):
            engine = BitSliced(self.code, replace(self.settings, iterations=iterations), peels=self.peels)
            words.append(engine.run(frame, every_word=True).unpacked(self.code.n))
        return np.concatenate(words)


@jit
def _set(
    masks: Masks, rows: NDArray[np.int64], start: NDArray[np.int64], bits: NDArray[np.int32], hit: NDArray[np.bool_]
) -> None:
    for frame, row in enumerate(rows):
        for entry in range(start[row], start[row + 1]):
            masks[frame // GROUP, bits[entry], frame % GROUP // 64] |= np.uint64(hit[entry]) << np.uint64(frame % 64)


@jit
def _wrong_frames(masks: Masks, counted: NDArray[np.bool_], count: int, every: bool) -> tuple[NDArray[np.int64], Bytes]:
    """The frames with a counted bit wrong, or all, and their words."""
    wrong = np.zeros((len(masks), WORDS), np.uint64)
    for group in range(len(masks)):
        for bit in range(len(counted)):
            if counted[bit]:
                for w in range(WORDS):
                    wrong[group, w] |= masks[group, bit, w]
    flags = wrong.ravel()
    one = np.uint64(1)
    index = np.array([at for at in range(count) if every or flags[at // 64] >> np.uint64(at % 64) & one], np.int64)
    words = np.empty((len(index), len(counted)), np.uint8)
    for place, frame in enumerate(index):
        for bit in range(len(counted)):
            words[place, bit] = masks[frame // GROUP, bit, frame % GROUP // 64] >> np.uint64(frame % 64) & one
    return index, words


@jit
def _parities(graph: Graph, word: Masks, parities: Masks) -> None:
    for check in range(len(parities)):
        for w in range(WORDS):
            parities[check, w] = 0
        for edge in range(graph.row_start[check], graph.row_start[check + 1]):
            bit = graph.bits[edge]
            for w in range(WORDS):
                parities[check, w] ^= word[bit, w]


@jit
def _vote(at_least: Masks, votes: Masks, first: int, count: int) -> None:
    """at_least[k]: the frames in which k or more of these votes are set."""
    for k in range(count + 3):
        for w in range(WORDS):
            at_least[k, w] = ~np.uint64(0) if k == 0 else np.uint64(0)
    for vote in range(count):
        for k in range(vote + 1, 0, -1):
            for w in range(WORDS):
                at_least[k, w] |= at_least[k - 1, w] & votes[first + vote, w]


@jit
def _gallager(
    graph: Graph, thresholds: NDArray[np.int64], received: Masks, sent: Masks, heard: Masks, room: Masks, word: Masks
) -> None:
    """`sent` is each bit's message to each check, and `heard` the parity of all that a check was sent."""
    for bit in range(len(word)):
        first = graph.start[bit]
        degree = graph.start[bit + 1] - graph.start[bit]
        for edge in range(first, first + degree):
            check = graph.checks[edge]
            for w in range(WORDS):
                sent[edge, w] ^= heard[check, w] ^ received[bit, w]  # now: whether the check disagrees
        _vote(room, sent, first, degree)
        needed = thresholds[bit]
        majority = (degree + 1) // 2 + 1
        for w in range(WORDS):
            word[bit, w] = received[bit, w] ^ room[majority, w]
        for edge in range(first, first + degree):
            for w in range(WORDS):
                sent[edge, w] = received[bit, w] ^ (room[needed + 1, w] | room[needed, w] & ~sent[edge, w])


@jit
def _hear(graph: Graph, sent: Masks, heard: Masks) -> None:
    heard[:] = 0
    for edge, check in enumerate(graph.checks):
        for w in range(WORDS):
            heard[check, w] ^= sent[edge, w]


@jit
def _flip(graph: Graph, thresholds: NDArray[np.int64], parities: Masks, votes: Masks, room: Masks, word: Masks) -> None:
    for bit in range(len(word)):
        first = graph.start[bit]
        degree = graph.start[bit + 1] - graph.start[bit]
        for place in range(degree):
            check = graph.checks[first + place]
            for w in range(WORDS):
                votes[place, w] = parities[check, w]
        _vote(room, votes, 0, degree)
        for w in range(WORDS):
            word[bit, w] ^= room[thresholds[bit], w]


@jit
def _crowded(graph: Graph, check: int, erased: Masks, room: Masks) -> None:
    """room[1]: the frames in which the check has two or more erased bits."""
    for w in range(WORDS):
        room[0, w] = room[1, w] = 0
    for edge in range(graph.row_start[check], graph.row_start[check + 1]):
        bit = graph.bits[edge]
        for w in range(WORDS):
            room[1, w] |= room[0, w] & erased[bit, w]
            room[0, w] |= erased[bit, w]


@jit
def _peel(graph: Graph, kind: int, before: Masks, room: Masks, erased: Masks) -> None:
    if kind == PEELING_BY_BIT:
        for bit in range(len(erased)):
            for edge in range(graph.start[bit], graph.start[bit + 1]):
                _crowded(graph, graph.checks[edge], erased, room)
                for w in range(WORDS):
                    erased[bit, w] &= room[1, w]
        return
    for check in range(len(graph.row_start) - 1):
        _crowded(graph, check, before if kind == PEELING else erased, room)
        for edge in range(graph.row_start[check], graph.row_start[check + 1]):
            bit = graph.bits[edge]
            for w in range(WORDS):
                erased[bit, w] &= room[1, w]


@jit
def _changed_lanes(word: Masks, before: Masks, changed: Masks) -> None:
    """And `before` becomes the word."""
    changed[:] = 0
    for bit in range(len(word)):
        for w in range(WORDS):
            changed[w] |= word[bit, w] ^ before[bit, w]
            before[bit, w] = word[bit, w]


@jit
def _unsatisfied_lanes(parities: Masks, unsatisfied: Masks) -> None:
    unsatisfied[:] = 0
    for check in range(len(parities)):
        for w in range(WORDS):
            unsatisfied[w] |= parities[check, w]


@jit
def _keep(word: Masks, busy: Masks, result: Masks, iterations: NDArray[np.int32]) -> None:
    """The busy lanes take this word as their result, and count one more iteration."""
    for bit in range(len(word)):
        for w in range(WORDS):
            result[bit, w] ^= (result[bit, w] ^ word[bit, w]) & busy[w]
    for w in range(WORDS):
        if busy[w]:
            for lane in range(64):
                iterations[64 * w + lane] += np.int32(busy[w] >> np.uint64(lane) & np.uint64(1))


@jit
def _decode(
    graph: Graph, kind: int, thresholds: NDArray[np.int64], limit: int, masks: Masks, iterations: NDArray[np.int32]
) -> None:
    """Replace each group's received bits by its final words. A frame ends on a codeword, or when peeling stalls."""
    n = masks.shape[1]
    largest_degree = (graph.start[1:] - graph.start[:-1]).max()
    word = np.empty((n, WORDS), np.uint64)
    before = np.empty((n, WORDS), np.uint64)  # as it was received; under peeling, as the last iteration left it
    sent = np.empty((max(len(graph.checks), 1), WORDS), np.uint64)
    parities = np.empty((len(graph.row_start) - 1, WORDS), np.uint64)
    room = np.empty((largest_degree + 3, WORDS), np.uint64)
    busy = np.empty(WORDS, np.uint64)
    going = np.empty(WORDS, np.uint64)

    for group, result in enumerate(masks):
        busy[:] = ~np.uint64(0)
        for bit in range(n):
            for w in range(WORDS):
                word[bit, w] = before[bit, w] = result[bit, w]
            if kind == GALLAGER:
                for edge in range(graph.start[bit], graph.start[bit + 1]):
                    for w in range(WORDS):
                        sent[edge, w] = result[bit, w]
        _parities(graph, word, parities)

        for iteration in range(limit):
            if kind >= PEELING:
                _peel(graph, kind, before, room, word)
                _changed_lanes(word, before, going)
            else:
                if kind == FLIPPING:
                    _flip(graph, thresholds, parities, sent, room, word)
                else:
                    if iteration:
                        _hear(graph, sent, parities)
                    _gallager(graph, thresholds, before, sent, parities, room, word)
                _parities(graph, word, parities)
                _unsatisfied_lanes(parities, going)
            _keep(word, busy, result, iterations[group * GROUP :])
            busy &= going
            if not busy.any():
                break
