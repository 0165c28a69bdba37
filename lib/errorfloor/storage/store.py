"""A cache on disk for decoding results, so that the Snakemake workflow can resume work and share it among its jobs.

A long computation decodes a sequence of numbered frames. The sequence is cut into ranges, called *shards*, whose
results can be added. Each shard's result is one file, kept under a hash of all that defines it, so none can be stale.
Times are CPU seconds estimated from operation counts, so they are the same on every machine. docs/workflow.md has more
under "Shards".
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
    """The exception that suspends a computation until other Snakemake jobs have decoded frames whose results it needs.

    `tasks` has, for each of those jobs, the list of the ranges of frames that it should decode.
    """

    def __init__(self, tasks: list[list[Span]]) -> None:
        self.tasks = tasks


class _Allowance:
    """This is a budget of computing time in seconds, from which several threads can draw safely."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._lock = threading.Lock()

    def take(self, seconds: float) -> bool:
        """Deduct `seconds` from the budget if that much is left, and return whether it was deducted."""
        with self._lock:
            enough = seconds <= self._seconds
            self._seconds -= seconds if enough else 0
        return enough


class StoredRunner(Runner):
    """An executor that decodes ranges of frames on several threads, caches each result on disk, and reuses the cache.

    Times are CPU seconds estimated from operation counts, so they are the same on every machine.

    Args:
        folder: The folder of the cache.
        threads: The number of threads that decode.
        shard_seconds: Uncached frames are cut into pieces that take about this long, with one file for each piece.
        allowance: The total time that this object may spend decoding. If more is needed, it raises `Pending`, which
            asks the workflow to decode the frames in separate Snakemake jobs.
        verify: A function that is called before anything is stored. It raises an error if the source code has changed
            during the run, since the folder is named by that code's hash.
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
        """Return whether the computation named `label` may go on, or must stop because the user's time limit is up.

        `length` is its progress so far, such as the number of frames decoded. A computation that is still reloading an
        earlier run's cached results may go on past the limit, and `length` tells whether that is so.
        """
        return self.clock is None or self.clock.may_continue(label, length)

    def preview(self, so_far: Callable[[], Any]) -> None:
        """Let the progress display show provisional error rates, which it gets by calling the function `so_far`."""
        self.watcher(so_far)

    def quiet(self) -> Self:
        """Return a copy of this runner that shows no progress and has no time limit, for use inside a larger task."""
        runner = super().quiet()
        runner.clock = None
        runner.watcher = silent
        return runner

    def _path(self, shard: Span) -> Path:
        """Return the path of the cache file for the result of decoding `shard`, a range of consecutive frames."""
        return self.folder / f"{digest(shard.job.key)}-{shard.start}-{shard.stop}.shard"

    def _save(self, path: Path, value: object) -> None:
        """Store `value` at `path`, after checking that the source code has not changed during the run."""
        self.verify()
        records.save(path, value)

    def _stored_ranges(self) -> dict[str, dict[int, list[int]]]:
        """Return the ranges of frames that have a cached result, going by the names of the files in the folder.

        `result[name][start]` lists the ends of the cached ranges that begin at frame `start`. Here `name` is the hash
        that identifies the computation that the frames belong to.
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
        """Yield the result of each range of frames in `spans`, in order, decoding only the parts that are not cached.

        If those parts would take more CPU time than is left of this object's budget, decode none of them. Raise
        `Pending` instead, which asks the workflow to decode them in separate Snakemake jobs.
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
        """Divide the `shards` (ranges of frames) into consecutive groups, each to be decoded by one Snakemake job.

        A group takes at most `self.shard_seconds` of estimated CPU time, unless it is a single range that takes longer.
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
        """Return `work(task, report)` for each of the independent `tasks`.

        `report` is a callback for the fraction of the task that is done, and `labels` names the tasks in the progress
        display. A task may raise `Pending` to ask that separate Snakemake jobs first decode some of its frames. The
        other tasks still run, and one `Pending` is raised at the end for all such tasks, so that those jobs run in
        parallel.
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
        """Return a copy that caches a second decoder's results apart from the main one's, in a subfolder for `name`.

        An example is the fast built-in decoder that approximates a user's own. The copy never hands frames to separate
        Snakemake jobs, because those jobs know only the main decoder.
        """
        runner = copy.copy(self)
        runner.folder = self.folder / digest(name)
        runner._allowance = _Allowance(math.inf)
        return runner

    def computed(self, job: Job) -> bool:
        """Return whether this object has decoded any frames of the computation `job`, and not just loaded them."""
        return job.key in self._computed
