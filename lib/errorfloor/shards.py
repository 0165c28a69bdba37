"""The division of decoding work into pieces that can run anywhere, and the `Runner` that runs them on threads.

A *job* is a sequence of frames, numbered from 0, each of which is the same on whichever machine it is generated. A
*span* is a range of a job's frames, and the results of spans add with `+`. A span is cut into *batches* of frames, and
a thread decodes one batch at a time.

The search for trapping sets, their ranking and the importance sampling all give their decoding work to a `Runner`. The
one defined here only uses threads. The Snakemake workflow has a subclass that also keeps every result on disk, and cuts
a long span into *shards*, which are parts that Snakemake runs and stores separately.

*Nominal seconds* are CPU time that a fixed cost model computes from the work done, so they are the same on any machine.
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
MAX_CONCURRENT_TASKS = 8  # the most tasks that run at once, since each may hold a sampling density in memory


@dataclass(frozen=True)
class Effort:
    """The cost of some work: the frames decoded, the CPU time by a fixed cost model, and the measured CPU time.

    Two such records add with `+`.
    """

    decodings: int = 0  # the number of frames that were decoded
    seconds: float = 0.0  # the nominal CPU time, which comes from a cost model and so is the same on any machine
    cpu_seconds: float = 0.0  # the measured CPU time

    @classmethod
    def since(cls, clock: float, seconds: float, decodings: int = 0) -> "Effort":
        """Return the cost of the work that this thread has done since `time.thread_time()` returned `clock`.

        The real CPU time is measured here. The caller gives `seconds`, the CPU time that a fixed cost model assigns to
        the work, and `decodings`, the number of frames decoded.
        """
        return cls(decodings=decodings, seconds=float(seconds), cpu_seconds=time.thread_time() - clock)

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(
            decodings=self.decodings + other.decodings,
            seconds=self.seconds + other.seconds,
            cpu_seconds=self.cpu_seconds + other.cpu_seconds,
        )


class Job(Protocol):
    """This is the interface of a reproducible sequence of frames to decode, numbered from 0.

    `job(start, stop)` gives the same result wherever it runs, and the results of different ranges add with `+`.
    """

    @property
    def label(self) -> str:
        """Return the name of this job in progress bars and in the log."""

    @property
    def key(self) -> str:
        """Return the hash under which this job's results are stored.

        It covers all that defines the job's frames except the decoder and the channel, since each decoder and channel
        has its own store of results.
        """

    @property
    def batch(self) -> int:
        """Return the number of frames that one thread should decode in one call of this job."""

    def __call__(self, start: int, stop: int) -> Any:
        """Decode the frames numbered from `start` up to but not including `stop`, and return their joint result."""


@dataclass(frozen=True)
class Span:
    """This is a range of work to do: the frames of `job` numbered from `start` up to but not including `stop`."""

    job: Job
    start: int
    stop: int
    frame_seconds: float  # the predicted nominal CPU seconds of one frame, from which the workflow sizes its shards

    @property
    def seconds(self) -> float:
        """Return the CPU seconds that a fixed cost model predicts for decoding all frames of this range."""
        return (self.stop - self.start) * self.frame_seconds

    def starts(self) -> range:
        """Return the first frame number of each batch, when this range is cut into batches of `job.batch` frames."""
        return range(self.start, self.stop, self.job.batch)


def digest(*parts: object) -> str:
    """Return a hash of the arguments as 16 hexadecimal digits. They may be JSON-like data, arrays and dataclasses."""

    def to_json(value: Any) -> Any:
        """Return a form of `value` that JSON can encode. An array becomes its type, shape and hash."""
        if isinstance(value, np.ndarray):
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, np.generic):
            return value.item()
        return asdict(value) if is_dataclass(value) and not isinstance(value, type) else repr(value)

    return hashlib.sha256(json.dumps(parts, default=to_json).encode()).hexdigest()[:16]


def total(results: Iterable[Result]) -> Result:
    """Return the sum of `results` by their own `+`, from left to right. There must be at least one."""
    return reduce(operator.add, results)


def stopping_tests(first: int, growth: float) -> Iterator[int]:
    """Yield, without end, the numbers of frames after which a simulation tests whether it can stop.

    They are multiples of `first`, starting with `first` itself. Each is about `growth` times the one before, and at
    least `first` more. They do not depend on the run's goal, so a longer run can reuse a shorter one's stored results.
    """
    count = first
    while True:
        yield count
        count += first * max(1, round(count * (growth - 1) / first))


def spans_up_to(job: Job, ends: Iterator[int], start: int, goal: float, most: int, frame_seconds: float) -> list[Span]:
    """Return consecutive ranges of the frames of `job`, from frame `start` until frame `goal` is reached or passed.

    `ends` yields the rising frame numbers at which the ranges stop. `most` is a hard limit: the last range is cut
    there, even if that is short of `goal`. There is always at least one range. `frame_seconds`, the predicted CPU time
    to decode one frame, is stored in each range.
    """
    # `frame_seconds` comes from the fixed cost model, and not from a clock.
    spans: list[Span] = []
    while not spans or start < min(goal, most):
        stop = min(next(ends), most)
        spans.append(Span(job=job, start=start, stop=stop, frame_seconds=frame_seconds))
        start = stop
    return spans


class Runner:
    """This runs decoding work on `threads` threads, and reports its progress to the callback `listener`.

    It stores no results and has no time limit. The Snakemake workflow uses a subclass that adds both.
    """

    def __init__(self, threads: int | None = None, listener: Listener = silent) -> None:
        self.threads = thread_count(threads)
        self.listener = listener
        self._stopped = threading.Event()  # set when one of several concurrent tasks fails, to stop the others
        # Each batch takes memory, so all concurrent tasks together decode only one batch for each thread at a time.
        self._batch_slots = threading.Semaphore(self.threads)

    def run(self, spans: Sequence[Span]) -> Generator[Any, None, None]:
        """Decode each span (a range of a job's frames) in batches on the threads, and yield its result, in order."""
        batches = ((span.job, at, min(at + span.job.batch, span.stop)) for span in spans for at in span.starts())
        with closing(in_order(self._run_batch, batches, self.threads)) as results:
            for span in spans:
                yield total(islice(results, len(span.starts())))

    def _run_batch(self, batch: tuple[Job, int, int]) -> Any:
        """Decode a range of frames, which `batch` gives as (job, start, stop), and return `job(start, stop)`.

        The call waits while `self.threads` other such calls are decoding. It raises `CancelledError` instead of
        decoding if one of the concurrent tasks that `map_tasks` started has failed or was interrupted.
        """
        job, start, stop = batch
        with self._batch_slots:
            if self._stopped.is_set():
                raise CancelledError
            return job(start, stop)

    def once(self, key: str, compute: Callable[[], Result]) -> Result:
        """Return `compute()`, the result of a piece of work that cannot be split into ranges of frames.

        A runner that stores results computes it only once, and finds it again by `key`. So `key` must be a hash of all
        that defines the work, except the decoder and the channel. This base class always computes it.
        """
        return compute()

    def map_tasks(
        self, work: Callable[[Task, Report], Result], tasks: Sequence[Task], labels: Sequence[str]
    ) -> list[Result]:
        """Run `work(task, report)` for independent tasks concurrently, and return their results in order.

        `work` calls `report` with the fraction of its task that is done. Each such call shows the mean progress of all
        tasks, with the text `labels[i]` if it came from task i.
        """
        # Threads save time here because one task's Python code can run while another task is in compiled code.
        done = [0.0] * len(tasks)

        def run_task(place: int) -> Result:
            """Run the task at index `place`, report its progress from 0 to 1, and return its result."""

            def report(fraction: float) -> None:
                done[place] = max(done[place], fraction)
                self.listener(labels[place], sum(done) / len(done))

            report(0)
            result = work(tasks[place], report)
            report(1)
            return result

        if self.threads == 1 or len(tasks) < 2:
            return list(map(run_task, range(len(tasks))))
        with ThreadPoolExecutor(min(self.threads, MAX_CONCURRENT_TASKS)) as pool:
            try:
                return list(pool.map(run_task, range(len(tasks))))
            except BaseException:
                self._stopped.set()
                raise

    def may_continue(self, label: str, length: int) -> bool:
        """Return whether the unfinished computation named `label` may do more work.

        `length` is its work so far, in its own unit: the rounds of a search, or the frames of a simulation. This base
        class always returns True. The Snakemake workflow's subclass returns False once its time limit has passed, or
        once `length` reaches a limit that the user set for `label`.
        """
        return True

    def preview(self, so_far: Callable[[], Any]) -> None:
        """Offer an unfinished error-rate curve for display. Calling `so_far` returns the estimates made so far.

        This base class ignores the offer. The Snakemake workflow's subclass uses it to show provisional results.
        """

    def reporter(self, label: str, done: int = 0, count: int = 1) -> Report:
        """Return a function that takes the fraction done of one part of a step, and reports the whole step's progress.

        The step has `count` equal parts, of which `done` are already finished. The progress is shown under `label`.
        """
        return lambda fraction: self.listener(label, (done + fraction) / count)

    def quiet(self) -> Self:
        """Return a copy of this runner that reports no progress, for a minor computation inside a larger one."""
        runner = copy.copy(self)
        runner.listener = silent
        return runner

    def for_other_decoder(self, name: str) -> "Runner":
        """Return a runner for work with another decoder, whose stored results are kept separately under `name`.

        The keys of stored results do not include the decoder, so two decoders must not share a store. This base class
        stores nothing, and so returns itself.
        """
        return self

    def computed(self, job: Job) -> bool:
        """Return whether this run decoded any of the job's frames itself, as opposed to loading all results from disk.

        This base class stores nothing, and so always returns True.
        """
        return True
