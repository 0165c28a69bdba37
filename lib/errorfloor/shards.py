"""Work as numbered frames, whose results add. A `Runner` decides where the work is done.

The three steps are written once, against `Runner`. This one uses threads; the workflow's keeps every result on
disk and hands long spans to Snakemake.
"""

import hashlib
import json
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, is_dataclass
from functools import reduce
from itertools import islice
from typing import Any, Protocol, TypeVar

import numpy as np

from errorfloor.parallel import Progress, in_order, thread_count

Result = TypeVar("Result")


class Job(Protocol):
    """Frames numbered from 0. `job(start, stop)` gives the same result wherever it runs, and results add with `+`."""

    @property
    def label(self) -> str: ...

    @property
    def key(self) -> str:
        """A `digest` of all that defines the frames, the decoder aside."""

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


def total(results: Any) -> Any:
    return reduce(operator.add, results)


def looks(first: int, growth: float) -> Iterator[int]:
    """The frame counts at which a run asks whether to stop. They depend on no goal, so more work extends the old."""
    count = first
    while True:
        yield count
        count += first * max(1, round(count * (growth - 1) / first))


class Runner:
    def __init__(self, threads: int | None = None) -> None:
        self.threads = thread_count(threads)

    def run(self, spans: Sequence[Span], *, progress: bool = True) -> Generator[Any, None, None]:
        """The result of each span, in order."""
        batches = ((span.job, at, min(at + span.job.batch, span.stop)) for span in spans for at in span.starts())
        count = sum(len(span.starts()) for span in spans)
        report = Progress(spans[0].job.label if spans else "")

        def counted(results: Iterator[Any]) -> Iterator[Any]:
            for done, result in enumerate(results, 1):
                report.at(progress * done / count)
                yield result

        with closing(in_order(lambda batch: batch[0](*batch[1:]), batches, self.threads)) as results:
            stream = counted(results)
            for span in spans:
                yield total(islice(stream, len(span.starts())))

    def once(self, key: str, compute: Callable[[], Result]) -> Result:
        """A step that cannot be split. `key` is a `digest` of all that defines it, the decoder aside."""
        return compute()
