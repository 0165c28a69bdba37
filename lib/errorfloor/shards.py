"""Work as numbered frames, whose results add. A `Runner` decides where the work is done.

The three steps are written once, against `Runner`. This one uses threads; the workflow's keeps every result on
disk and hands long spans to Snakemake.
"""

import copy
import hashlib
import json
import operator
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass, is_dataclass
from functools import reduce
from itertools import islice
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from errorfloor.parallel import in_order, thread_count
from errorfloor.progress import Listener, Report, silent

Task = TypeVar("Task")
Result = TypeVar("Result")
MAX_SIDE_BY_SIDE = 8  # tasks, each of which holds a mixture in memory


@dataclass(frozen=True)
class Effort:
    decodings: int = 0
    seconds: float = 0.0  # nominal, and so the same on any machine
    cpu_seconds: float = 0.0

    @classmethod
    def since(cls, clock: float, seconds: float, decodings: int = 0) -> "Effort":
        """`clock` is this thread's CPU time at the start."""
        return cls(decodings=decodings, seconds=float(seconds), cpu_seconds=time.thread_time() - clock)

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(
            decodings=self.decodings + other.decodings,
            seconds=self.seconds + other.seconds,
            cpu_seconds=self.cpu_seconds + other.cpu_seconds,
        )


class Job(Protocol):
    """Frames numbered from 0. `job(start, stop)` gives the same result wherever it runs, and results add with `+`."""

    @property
    def label(self) -> str: ...

    @property
    def key(self) -> str:
        """A `digest` of all that defines the frames, the decoder and the channel aside."""

    @property
    def batch(self) -> int: ...

    def __call__(self, start: int, stop: int) -> Any: ...


@dataclass(frozen=True)
class Span:
    job: Job
    start: int
    stop: int
    frame_seconds: float  # the nominal cost of a frame, by which shards are sized

    @property
    def seconds(self) -> float:
        return (self.stop - self.start) * self.frame_seconds

    def starts(self) -> range:
        return range(self.start, self.stop, self.job.batch)


def digest(*parts: object) -> str:
    """16 hex digits that identify plain data, arrays and dataclasses."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, np.generic):
            return value.item()
        return asdict(value) if is_dataclass(value) and not isinstance(value, type) else repr(value)

    return hashlib.sha256(json.dumps(parts, default=plain).encode()).hexdigest()[:16]


def total(results: Iterable[Result]) -> Result:
    """Their sum. There must be at least one."""
    return reduce(operator.add, results)


def stopping_tests(first: int, growth: float) -> Iterator[int]:
    """The frame counts at which a run asks whether to stop. They depend on no goal, so more work extends the old."""
    count = first
    while True:
        yield count
        count += first * max(1, round(count * (growth - 1) / first))


def spans_up_to(job: Job, ends: Iterator[int], start: int, goal: float, most: int, frame_seconds: float) -> list[Span]:
    """From `start` to each of the next `ends`: at least one, and until the goal is reached, but never past `most`."""
    spans: list[Span] = []
    while not spans or start < min(goal, most):
        stop = min(next(ends), most)
        spans.append(Span(job=job, start=start, stop=stop, frame_seconds=frame_seconds))
        start = stop
    return spans


class Runner:
    def __init__(self, threads: int | None = None, listener: Listener = silent) -> None:
        self.threads = thread_count(threads)
        self.listener = listener
        self._stopped = threading.Event()
        self._turns = threading.Semaphore(self.threads)  # of the batches of all tasks, each of which takes memory

    def run(self, spans: Sequence[Span]) -> Generator[Any, None, None]:
        """The result of each span, in order."""
        batches = ((span.job, at, min(at + span.job.batch, span.stop)) for span in spans for at in span.starts())
        with closing(in_order(self._batch, batches, self.threads)) as results:
            for span in spans:
                yield total(islice(results, len(span.starts())))

    def _batch(self, batch: tuple[Job, int, int]) -> Any:
        job, start, stop = batch
        with self._turns:
            if self._stopped.is_set():
                raise CancelledError
            return job(start, stop)

    def once(self, key: str, compute: Callable[[], Result]) -> Result:
        """A step that cannot be split. `key` is a `digest` of all that defines it, the decoder and channel aside."""
        return compute()

    def each(
        self, work: Callable[[Task, Report], Result], tasks: Sequence[Task], labels: Sequence[str]
    ) -> list[Result]:
        """Tasks that are independent, side by side, so that one's Python runs beside another's compiled code."""
        done = [0.0] * len(tasks)

        def one(place: int) -> Result:
            def report(fraction: float) -> None:
                done[place] = max(done[place], fraction)
                self.listener(labels[place], sum(done) / len(done))

            report(0)
            result = work(tasks[place], report)
            report(1)
            return result

        if self.threads == 1 or len(tasks) < 2:
            return list(map(one, range(len(tasks))))
        with ThreadPoolExecutor(min(self.threads, MAX_SIDE_BY_SIDE)) as pool:
            try:
                return list(pool.map(one, range(len(tasks))))
            except BaseException:
                self._stopped.set()
                raise

    def goes_on(self, label: str, length: int) -> bool:
        """Whether a step that has come so far, and would go on, may. Only a clock says no."""
        return True

    def preview(self, so_far: Callable[[], Any]) -> None:
        """A curve offers its points as they are now, for whoever wants to show them."""

    def reporter(self, label: str, done: int = 0, count: int = 1) -> Report:
        """For one of `count` equal parts of a step, after `done` others."""
        return lambda fraction: self.listener(label, (done + fraction) / count)

    def quiet(self) -> Self:
        """For a lesser step inside another."""
        runner = copy.copy(self)
        runner.listener = silent
        return runner

    def apart(self, name: str) -> "Runner":
        """For another decoder, whose results must not be taken for this one's."""
        return self

    def computed(self, job: Job) -> bool:
        """Whether any of its frames were decoded now, and were not all found stored."""
        return True
