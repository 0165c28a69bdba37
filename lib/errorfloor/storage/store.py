"""The workflow's cache of results, through which all three steps of the method run.

A *job* here is a sequence of numbered frames whose results add, and a *span* is a range of a job's frames. A span is
split into *shards*, each of which is decoded and stored as one file. A shard is kept under a hash of all that defines
it, so none can be stale. Times are in *nominal seconds*, which count work and do not depend on the machine.
docs/workflow.md describes this under "Shards".
"""

import copy
import math
import os
import threading
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from errorfloor.progress import Listener, Report, silent
from errorfloor.shards import Job, Result, Runner, Span, Task, digest, total
from errorfloor.storage import records
from errorfloor.storage.clock import Clock

Watcher = Callable[[Callable[[], Any]], None]
"""A watcher shows progress. It is called with a function that returns the points of an error-rate curve so far."""


class Pending(Exception):
    """This exception says that a step cannot go on until other workflow jobs have decoded some missing shards.

    A shard is a range of frames whose result is stored as one file. `tasks` has one list of shards for each such job.
    """

    def __init__(self, tasks: list[list[Span]]) -> None:
        self.tasks = tasks


class _Allowance:
    """This is a budget of computing time in seconds, from which several threads can draw safely."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._lock = threading.Lock()

    def take(self, seconds: float) -> bool:
        """Deduct `seconds` from the budget and return True, or deduct nothing and return False if too little
        is left.
        """
        with self._lock:
            enough = seconds <= self._seconds
            self._seconds -= seconds if enough else 0
        return enough


class StoredRunner(Runner):
    """This is a runner that stores the result of each shard (a range of frames) on disk, and reuses stored results.

    Times are in nominal seconds, which count work and do not depend on the machine.

    Args:
        folder: The folder of the stored results.
        threads: The number of threads that decode.
        shard_seconds: The time that a new shard should take.
        allowance: The total time of the missing shards that this runner may decode itself. For more, it raises
            `Pending`, so that other jobs of the workflow decode them.
        verify: A function that is called before anything is stored. It raises an error if the source code is no longer
            the one whose hash names the folder.
        listener: A function that is told of the progress.
    """

    def __init__(
        self,
        folder: Path,
        threads: int,
        shard_seconds: float,
        allowance: float,
        verify: Callable[[], None] = silent,
        listener: Listener = silent,
    ) -> None:
        super().__init__(threads, listener)
        self.folder = folder
        self.shard_seconds = shard_seconds
        self.verify = verify
        self._allowance = _Allowance(allowance)
        self._computed = set[str]()
        self.clock: Clock | None = None
        self.watcher: Watcher = silent

    def may_continue(self, label: str, length: int) -> bool:
        """Return whether the time limit, if any, lets the step `label` go beyond `length` rounds, trials or frames."""
        return self.clock is None or self.clock.may_continue(label, length)

    def preview(self, so_far: Callable[[], Any]) -> None:
        """Pass `so_far`, a function that returns a curve's points so far, to the callback that shows progress."""
        self.watcher(so_far)

    def quiet(self) -> Self:
        """Return a copy of this runner for a subsidiary step. The copy shows no progress, and has no time limit."""
        runner = super().quiet()
        runner.clock = None
        runner.watcher = silent
        return runner

    def _path(self, shard: Span) -> Path:
        """Return the path of the file that stores the result of `shard`, which is a range of a job's frames."""
        return self.folder / f"{digest(shard.job.key)}-{shard.start}-{shard.stop}.shard"

    def _save(self, path: Path, value: object) -> None:
        """Store `value` at `path`, after checking that the source code has not changed during the run."""
        self.verify()
        records.save(path, value)

    def _stored_ranges(self) -> dict[str, dict[int, list[int]]]:
        """Return the ranges of frames that have a stored result, going by the names of the files in the folder.

        The result maps the hash of a job's key, and then a range's first frame, to the list of the ends of such ranges.
        """
        stored: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for name in os.listdir(self.folder) if self.folder.is_dir() else []:
            if name.endswith(".shard") and len(parts := name.removesuffix(".shard").split("-")) == 3:
                stored[parts[0]][int(parts[1])].append(int(parts[2]))
        return stored

    def _split_into_shards(self, span: Span, stops: dict[int, list[int]]) -> list[Span]:
        """Return consecutive shards (ranges of frames, each stored as one file) that cover the frames of `span`.

        `stops` maps the first frame of each stored shard to the ends of the stored shards that start there. The longest
        that fits is reused. The gaps are filled with new shards, each of about `shard_seconds` of work at most.
        """
        size = span.job.batch * max(1, int(self.shard_seconds / max(span.frame_seconds * span.job.batch, 1e-6)))
        starts = sorted(stops)
        shards = []
        start = span.start
        while start < span.stop:
            known = [stop for stop in stops.get(start, []) if start < stop <= span.stop]
            later = bisect_right(starts, start)
            following = starts[later] if later < len(starts) else span.stop
            stop = max(known, default=min(start + size, following, span.stop))
            shards.append(replace(span, start=start, stop=stop))
            start = stop
        return shards

    def missing(self, shards: Sequence[Span]) -> list[Span]:
        """Return those of the `shards` (ranges of frames) whose stored result is absent or damaged."""
        return [shard for shard in shards if records.verified_body(self._path(shard)) is None]

    def compute(self, shards: Sequence[Span]) -> Generator[Any, None, None]:
        """Decode the `shards` (ranges of frames), and store and yield the result of each, in order."""
        with closing(super().run(shards)) as results:
            for shard, result in zip(shards, results, strict=True):
                self._save(self._path(shard), result)
                self._computed.add(shard.job.key)
                yield result

    def _load_or_compute(self, shard: Span) -> Any:
        """Return the stored result of `shard`, a range of frames. If it cannot be loaded, decode and store it again."""
        value = records.load(self._path(shard))
        return next(self.compute([shard])) if value is None else value

    def run(self, spans: Sequence[Span]) -> Generator[Any, None, None]:
        """Yield the result of each range of frames in `spans`, in order, decoding only the parts that are not stored.

        If the missing parts would take more time than this runner may still spend, raise `Pending` and decode none.
        """
        stored = self._stored_ranges()
        split = [self._split_into_shards(span, stored[digest(span.job.key)]) for span in spans]
        missing = self.missing([shard for shards in split for shard in shards])
        if not self._allowance.take(sum(shard.seconds for shard in missing)):
            raise Pending(self._group_into_jobs(missing))
        new = {id(shard) for shard in missing}
        with closing(self.compute(missing)) as results:
            for shards in split:
                yield total(next(results) if id(shard) in new else self._load_or_compute(shard) for shard in shards)

    def _group_into_jobs(self, shards: list[Span]) -> list[list[Span]]:
        """Return the `shards` (ranges of frames) in consecutive groups, one for each job of the workflow.

        A group has at most `shard_seconds` of work, unless it is a single longer shard.
        """
        tasks: list[list[Span]] = [[]]
        for shard in shards:
            if tasks[-1] and sum(member.seconds for member in tasks[-1]) + shard.seconds > self.shard_seconds:
                tasks.append([])
            tasks[-1].append(shard)
        return tasks

    def once(self, key: str, compute: Callable[[], Result]) -> Result:
        """Return the result that is stored under the hash `key`. If there is none, call `compute` and store its result.

        This serves a step that cannot be split into ranges of frames.
        """
        path = self.folder / f"{key}.step"
        if (value := records.load(path)) is None:
            self._save(path, value := compute())
        return value

    def map_tasks(
        self, work: Callable[[Task, Report], Result], tasks: Sequence[Task], labels: Sequence[str]
    ) -> list[Result]:
        """Return the result of `work` on each of the independent `tasks`, whose names in the progress are `labels`.

        A task that raises `Pending`, because other jobs must first decode some of its frames, does not stop the other
        tasks. One `Pending` is raised at the end for all such tasks, so that their missing frames are decoded side by
        side.
        """

        def attempt(task: Task, report: Report) -> Result | Pending:
            try:
                return work(task, report)
            except Pending as pending:
                return pending

        results = super().map_tasks(attempt, tasks, labels)
        if waiting := [task for result in results if isinstance(result, Pending) for task in result.tasks]:
            raise Pending(waiting)
        return [result for result in results if not isinstance(result, Pending)]

    def for_other_decoder(self, name: str) -> Runner:
        """Return a runner for another decoder, which stores its work in a separate subfolder identified by `name`.

        An example is a plug-in's guide, the built-in decoder that answers most like the plug-in. The new runner decodes
        all of its frames itself, because the workflow's jobs that take over missing frames know only the main decoder.
        """
        runner = copy.copy(self)
        runner.folder = self.folder / digest(name)
        runner._allowance = _Allowance(math.inf)
        return runner

    def computed(self, job: Job) -> bool:
        """Return whether this runner has decoded any frames of `job`, as opposed to finding all of them stored."""
        return job.key in self._computed
