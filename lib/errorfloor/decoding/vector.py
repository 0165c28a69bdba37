"""Message passing, with one frame in each vector lane."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Symmetry, layers
from errorfloor.decoding.engine import EDGES_PER_SECOND, Bytes, Engine, Failures, batch_within_a_second
from errorfloor.decoding.frames import Frames
from errorfloor.decoding.lanes import Lanes, Source, decode_frames, watch_frame
from errorfloor.decoding.schedule import CACHED_EDGES, Workspace
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.decoding.ties import ties_of
from errorfloor.errors import InputError

FRAME_EDGES = 100  # the fixed cost of an iteration
UNCACHED = 1.5  # the slowdown once the messages leave a core's cache
NOISE_EDGES = 1.5  # what a bit's noise costs. Beside floating point that is taken to be one more iteration.
FIXED_POINT_SPEEDUP = {8: 6.0, 16: 3.0}  # by the lanes' width, as measured over floating point


class MessagePassing(Engine):
    tells_slowness = True
    keeps_ties = True  # it did not before release 0.3.0, whose predecessors' failures must still replay

    def __init__(self, code: Code, settings: DecoderSettings) -> None:
        self.code, self.settings = code, settings
        self.takes_signs = settings.table is not None
        self.fills_erasures = not self.takes_signs
        degrees = np.unique(code.bit_degrees[code.unknown]).tolist()
        if settings.table is not None and degrees != [np.ndim(settings.table) + 1]:
            raise InputError(f"table is for bits of degree {np.ndim(settings.table) + 1}, but they have {degrees}")
        self._idle: list[Workspace] = []
        self._lock = threading.Lock()

    def describe(self) -> dict[str, Any]:
        return self.settings.describe()

    def symmetry(self) -> Symmetry:
        if self.settings.schedule == "layered":
            return Symmetry.of(self.code, check_colours=layers(self.code.H))
        if self.settings.schedule == "column-layered":
            return Symmetry.of(self.code, bit_colours=layers(self.code.by_bit))
        return self.code.symmetry

    def _float_seconds(self, frames: float, iterations: float) -> float:
        code = self.code
        edges = (code.check_degrees**2).sum() / 2 if self.settings.schedule == "column-layered" else code.edges
        return float((frames + iterations) * (edges + FRAME_EDGES) / EDGES_PER_SECOND) * (
            UNCACHED if code.edges > CACHED_EDGES else 1
        )

    def seconds(self, frames: float, iterations: float) -> float:
        if not (fixed := self.settings.quantization):
            return self._float_seconds(frames, iterations)
        noise = frames * (self.code.n * NOISE_EDGES + FRAME_EDGES) / EDGES_PER_SECOND
        return noise + self._float_seconds(0, iterations) / FIXED_POINT_SPEEDUP[-(-fixed.total_bits // 8) * 8]

    def batch(self) -> int:
        more_lanes = 4 if self.settings.quantization else 1
        return batch_within_a_second(self._float_seconds(1, self.settings.iterations) / more_lanes)

    def run(self, frames: Frames, every_word: bool) -> Failures:
        return self.run_up_to(frames, self.settings.iterations, every_word)

    def run_up_to(self, frames: Frames, patience: int, every_word: bool = False) -> Failures:
        limit, taken, slowness = self.settings.iterations, np.empty(len(frames), np.int32), np.empty(len(frames))
        records = np.empty((len(frames), 3), np.int64)
        words = np.zeros((1 + every_word, len(frames), -(-self.code.n // 8)), np.uint8)
        with self._lanes(frames) as (source, state):
            count = decode_frames(source, state, limit, patience, taken, slowness, records, words)
        order = np.argsort(records[:count, 0])
        order = order[(records[order, 1] == 0) | (taken[records[order, 0]] == limit)]  # the others were given up
        index, b, errors = records[order].T
        last = words[-1, order if every_word else order[:0]]
        return Failures(index, words[0, order], b, errors, taken, last, slowness)

    def history(self, frame: Frames) -> Bytes:
        words = np.zeros((self.settings.iterations, self.code.n), np.uint8)
        with self._lanes(frame) as (source, state):
            return words[: watch_frame(source, state, words)]

    @contextmanager
    def _lanes(self, frames: Frames) -> Iterator[tuple[Source, Lanes]]:
        """The frames in the unit that keeps their ties exact, and a workspace that is set to it."""
        ties = ties_of(self.settings, frames.magnitudes if self.keeps_ties else ())
        source = frames.source()
        if len(source.cuts):
            source = source._replace(levels=ties.converted(source.levels))
        else:
            source = source._replace(given=ties.converted(source.given))
        with self._lock:
            space = self._idle.pop() if self._idle else Workspace(self.code, self.settings)
        space.arrays["limits"][:] = space.arithmetic.limits_for(ties)
        yield source, Lanes(space.passes, space.table, *(space.arrays[name] for name in Lanes._fields[2:]))
        self._idle.append(space)
