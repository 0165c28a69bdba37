"""The surrogate decoder: a fast integer decoder, much like the target decoder, which steers the splitting.

Its *convergence time* on a frame is the importance function of the splitting. That is roughly the number of iterations
until the counted bits are first right, and `steps` has the exact definition. The surrogate never decides whether a
frame fails, so a poor one makes an estimate slower and does not bias it.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats
from errorfloor.channels.frames import Frames
from errorfloor.channels.normals import BLOCK, SPARE_BITS, aligned
from errorfloor.channels.source import Source, Values
from errorfloor.codes.code import Code
from errorfloor.decoding.arithmetic import Arithmetic, FixedMinSum, NearSumProduct
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import EDGES_PER_SECOND
from errorfloor.decoding.matching import FINE
from errorfloor.decoding.settings import DecoderSettings, Quantization, Schedule
from errorfloor.decoding.vector import FRAME_EDGES, NOISE_EDGES, UNCACHED
from errorfloor.decoding.workspace import CACHED_EDGES, arrays_of, shape_of
from errorfloor.native.target import VECTOR_BYTES
from errorfloor.sampling import policy
from errorfloor.sampling.chains.passes import CHAIN_TABLE, compiled
from errorfloor.sampling.chains.steps import Lanes, Visits, Walk, convergence_times, walk_all

COARSE = Quantization(channel_bits=8, message_bits=7, total_bits=8)  # a saturated total less a message is saturated
COARSE_STEPS = (0.25, 0.6)  # LLR steps: below, a strong channel value would not fit; above, the rule would be min-sum
MAX_ITERATIONS = 50  # a frame that takes longer is as good as trapped
LANE_EDGES = 4.5  # the nominal cost of an edge in all lanes, in edges of a floating-point decoder


def _surrogate_settings(settings: DecoderSettings) -> tuple[type[Arithmetic], DecoderSettings]:
    """Return the arithmetic and the settings of the surrogate for a decoder with these settings.

    A fixed-point decoder is its own surrogate. Any other gets its schedule, rule and clip in integers. The schedule
    matters most: a layered surrogate soon corrects a fifth of the frames that trap a flooding decoder.
    """
    schedule: Schedule = "flooding" if settings.schedule == "flooding" else "layered"
    iterations = min(settings.iterations, MAX_ITERATIONS)
    if settings.quantization:
        return FixedMinSum, replace(settings, schedule=schedule, iterations=iterations)
    rounded = DecoderSettings(
        rule="min-sum",
        schedule=schedule,
        iterations=iterations,
        clip=max(settings.bound, 1.0),
        scale=max(settings.scale, 1 / 8),
        offset=min(round(settings.offset / FINE.step) * FINE.step, 8),  # within what `FINE` can hold
        quantization=_format(settings),
    )
    return FixedMinSum if settings.rule == "min-sum" else NearSumProduct, rounded


def _format(settings: DecoderSettings) -> Quantization:
    """Return the surrogate's number format: 8 bits where they suffice, since they are twice as fast, and else 16.

    In 8 bits the totals of a layered schedule blow up, and min-sum's corrections are finer than a step.
    """
    least, most = COARSE_STEPS
    step = max(settings.bound / (2 ** (COARSE.message_bits - 1) - 1), least)
    fits = settings.schedule == "flooding" and settings.rule != "min-sum" and step <= most
    return replace(COARSE, step=step) if fits else FINE


def _address(array: NDArray[Any] | None) -> int:
    return 0 if array is None else int(array.ctypes.data)


def _room_for_visits(starts: Source, walk: Walk) -> Visits:
    shape = len(starts.numbers), len(walk.counts)
    return Visits(convergence_time=np.empty(shape), accepted=np.empty(shape, bool))


class _Workspace:
    """One thread's memory, laid out as `passes` expects it."""

    def __init__(self, code: Code, kind: type[Arithmetic], settings: DecoderSettings, rows: int, demaps: bool) -> None:
        """`rows` is the number of channel values in a frame, the spare ones included."""
        lanes = kind(settings).lanes
        blocks = lanes // BLOCK
        bits = code.n + SPARE_BITS
        values = aligned((blocks * rows, BLOCK), np.float32).reshape(blocks, rows, BLOCK)
        counted = np.flatnonzero(code.failure.counted).astype(np.int32)
        self._arrays: dict[str, NDArray[Any]] = arrays_of(code, settings, lanes) | {
            "channel": aligned((bits, VECTOR_BYTES), np.uint8),
            "old_channel": aligned((bits, VECTOR_BYTES), np.uint8),
            "values": values,
            "inputs": aligned((blocks * bits, BLOCK), np.float32).reshape(blocks, bits, BLOCK) if demaps else values,
            "old_values": aligned((blocks * rows, BLOCK), np.float32),
            "seeds": np.ones((blocks, 4, 2 * BLOCK), np.uint32),
            "renewed": np.full(rows + 1, rows - SPARE_BITS, np.int32),
            "mixing": np.zeros(2, np.float32),
            "sent": np.r_[code.sent, False],
            "sizes": np.array([0, len(counted), rows]),
            "counted_bits": counted,
            "undone": np.zeros(lanes, np.int32),
            "margins": np.zeros(lanes, np.int32),
            "wrong": np.zeros(lanes, np.int32),
        }
        self._table = np.array([code.n, code.m, *(_address(self._arrays.get(name)) for name in CHAIN_TABLE[2:])])
        self._passes = compiled(kind, settings, shape_of(code, settings), code.corrects, demaps)  # type: ignore[arg-type]
        self._iterations = settings.iterations

    def lanes(self, source: Source) -> Lanes:
        arrays = self._arrays
        levels = source.levels if len(source.levels) else np.zeros(1, np.float32)  # the first is always read
        for name, array in {
            "mean": source.mean,
            "spread": source.spread,
            "cuts": source.cuts,
            "levels": levels,
        }.items():
            arrays[name] = array
            self._table[CHAIN_TABLE.index(name)] = _address(array)
        arrays["sizes"][0] = len(source.cuts)
        return Lanes(
            passes=self._passes,
            table=self._table,
            values=arrays["values"],
            inputs=arrays["inputs"],
            seeds=arrays["seeds"],
            renewed=arrays["renewed"],
            mixing=arrays["mixing"],
            undone=arrays["undone"],
            margins=arrays["margins"],
            wrong=arrays["wrong"],
            iterations=self._iterations,
            many_wrong=policy.MANY_WRONG,
            discount=policy.DISCOUNT,
            least_wrong=0,
        )


class Surrogate:
    """The surrogate decoder of one code. It takes frames as the target decoder's `received` returns them."""

    def __init__(self, code: Code, settings: DecoderSettings) -> None:
        self.code = code
        self.kind, self.settings = _surrogate_settings(settings)
        #: The chains that fill the widest vectors. It does not depend on this CPU, since no result may.
        self.lanes = 64 if self.settings.units.total < 128 else 32
        self._idle: dict[tuple[int, bool], list[_Workspace]] = defaultdict(list)
        self._lock = threading.Lock()

    def convergence_time(self, frames: Frames, enough: float = math.inf) -> Floats:
        """Return each frame's convergence time. A time of at least `enough` may be returned as infinity."""
        with self._lanes(frames.noise.reading(frames)) as (lanes, source):
            return convergence_times(lanes, source, enough)

    def walk(self, starts: Frames, walk: Walk) -> tuple[Visits, Values]:
        """Run a chain from each frame, whose number is its seed. Return the histories and the states that are kept."""
        with self._lanes(starts.noise.reading(starts)) as (lanes, source):
            visits = _room_for_visits(source, walk)
            return visits, walk_all(lanes, source, walk, visits)

    def ends_wrong(self, frames: Frames, least_wrong: int) -> NDArray[np.bool_]:
        """Return whether each frame never converges, and ends with at least so many counted bits wrong."""
        with self._lanes(frames.noise.reading(frames)) as (lanes, source):
            return np.asarray(convergence_times(lanes._replace(least_wrong=least_wrong), source, math.inf) == math.inf)

    def walk_while_wrong(self, starts: Source, walk: Walk, least_wrong: int) -> tuple[Values, float]:
        """Run chains within the frames that `ends_wrong` marks. Return their last states, and the acceptance rate.

        Fresh noise has the mean and the spread of the source, which need not be the channel's. Both thresholds of the
        walk must be infinite.
        """
        visits = _room_for_visits(starts, walk)
        with self._lanes(starts) as (lanes, source):
            states = walk_all(lanes._replace(least_wrong=least_wrong), source, walk, visits)
        distinct_states = 1 + visits.accepted[:, 1:].sum(axis=1)
        return states[distinct_states.cumsum() - 1], float(visits.accepted.mean())

    def seconds(self, frames: float, enough: float) -> float:
        """Return the nominal seconds to resolve the convergence times of this many frames up to `enough`."""
        edges = self.code.edges
        iteration = (edges + FRAME_EDGES) * LANE_EDGES / self.lanes * (UNCACHED if edges > CACHED_EDGES else 1)
        usual_worth = 1 - policy.DISCOUNT / 2
        iterations = min(max((enough - 1) / usual_worth, 1), self.settings.iterations)
        return frames * (self.code.n * NOISE_EDGES / 2 + FRAME_EDGES + iterations * iteration) / EDGES_PER_SECOND

    @contextmanager
    def _lanes(self, source: Source) -> Iterator[tuple[Lanes, Source]]:
        form = len(source.mean), bool(source.demapping.kernel)
        with self._lock:
            idle = self._idle[form]
            space = idle.pop() if idle else _Workspace(self.code, self.kind, self.settings, *form)
        yield space.lanes(source), source._replace(cuts=source.cuts[:0])
        idle.append(space)


_surrogates: WeakKeyDictionary[Decoder, dict[DecoderSettings, Surrogate]] = WeakKeyDictionary()


def surrogate_of(decoder: Decoder, like: DecoderSettings | None = None) -> Surrogate:
    """Return the surrogate that imitates the settings `like`, which by default are the decoder's own.

    The surrogate is cached, since it holds the threads' memory.
    """
    like = like or decoder.settings
    known = _surrogates.setdefault(decoder, {})
    if like not in known:
        known[like] = Surrogate(decoder.code, like)
    return known[like]
