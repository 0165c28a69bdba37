"""The work folder's cache: every shard is kept under a hash of all that defines it, so none can be stale."""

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
"""Is offered a function that gives a curve's points so far."""


class Pending(Exception):
    """The step cannot go on until other jobs have run these groups of shards."""

    def __init__(self, tasks: list[list[Span]]) -> None:
        self.tasks = tasks


class _Allowance:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._lock = threading.Lock()

    def take(self, seconds: float) -> bool:
        with self._lock:
            enough = seconds <= self._seconds
            self._seconds -= seconds if enough else 0
        return enough


class StoredRunner(Runner):
    """Reuses what is stored, does up to `allowance` nominal seconds of shards itself, and raises `Pending` for more.

    `verify` is called before anything is stored, and raises if the code is no longer what the folder's key stands for.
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

    def goes_on(self, label: str, length: int) -> bool:
        return self.clock is None or self.clock.goes_on(label, length)

    def preview(self, so_far: Callable[[], Any]) -> None:
        self.watcher(so_far)

    def quiet(self) -> Self:
        """No clock stops a lesser step."""
        runner = super().quiet()
        runner.clock = None
        runner.watcher = silent
        return runner

    def _path(self, shard: Span) -> Path:
        return self.folder / f"{digest(shard.job.key)}-{shard.start}-{shard.stop}.shard"

    def _save(self, path: Path, value: object) -> None:
        self.verify()
        records.save(path, value)

    def _stored(self) -> dict[str, dict[int, list[int]]]:
        """For each job, where the shards that start at each frame stop."""
        stored: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for name in os.listdir(self.folder) if self.folder.is_dir() else []:
            if name.endswith(".shard") and len(parts := name.removesuffix(".shard").split("-")) == 3:
                stored[parts[0]][int(parts[1])].append(int(parts[2]))
        return stored

    def _shards(self, span: Span, stops: dict[int, list[int]]) -> list[Span]:
        """The stored shards, of whatever length, and new ones for the gaps between them."""
        size = span.job.batch * max(1, int(self.shard_seconds / max(span.frame_seconds * span.job.batch, 1e-6)))
        starts = sorted(stops)
        shards = []
        at = span.start
        while at < span.stop:
            known = [stop for stop in stops.get(at, []) if at < stop <= span.stop]
            later = bisect_right(starts, at)
            following = starts[later] if later < len(starts) else span.stop
            stop = max(known, default=min(at + size, following, span.stop))
            shards.append(replace(span, start=at, stop=stop))
            at = stop
        return shards

    def missing(self, shards: Sequence[Span]) -> list[Span]:
        return [shard for shard in shards if records.whole(self._path(shard)) is None]

    def compute(self, shards: Sequence[Span]) -> Generator[Any, None, None]:
        with closing(super().run(shards)) as results:
            for shard, result in zip(shards, results, strict=True):
                self._save(self._path(shard), result)
                self._computed.add(shard.job.key)
                yield result

    def _loaded(self, shard: Span) -> Any:
        value = records.load(self._path(shard))
        return next(self.compute([shard])) if value is None else value

    def run(self, spans: Sequence[Span]) -> Generator[Any, None, None]:
        stored = self._stored()
        split = [self._shards(span, stored[digest(span.job.key)]) for span in spans]
        missing = self.missing([shard for shards in split for shard in shards])
        if not self._allowance.take(sum(shard.seconds for shard in missing)):
            raise Pending(self._grouped(missing))
        new = {id(shard) for shard in missing}
        with closing(self.compute(missing)) as results:
            for shards in split:
                yield total(next(results) if id(shard) in new else self._loaded(shard) for shard in shards)

    def _grouped(self, shards: list[Span]) -> list[list[Span]]:
        tasks: list[list[Span]] = [[]]
        for shard in shards:
            if tasks[-1] and sum(each.seconds for each in tasks[-1]) + shard.seconds > self.shard_seconds:
                tasks.append([])
            tasks[-1].append(shard)
        return tasks

    def once(self, key: str, compute: Callable[[], Result]) -> Result:
        path = self.folder / f"{key}.step"
        if (value := records.load(path)) is None:
            self._save(path, value := compute())
        return value

    def each(
        self, work: Callable[[Task, Report], Result], tasks: Sequence[Task], labels: Sequence[str]
    ) -> list[Result]:
        """Every task goes as far as it can, so that the shards of all run side by side."""

        def attempt(task: Task, report: Report) -> Result | Pending:
            try:
                return work(task, report)
            except Pending as pending:
                return pending

        results = super().each(attempt, tasks, labels)
        if waiting := [task for each in results if isinstance(each, Pending) for task in each.tasks]:
            raise Pending(waiting)
        return [each for each in results if not isinstance(each, Pending)]

    def apart(self, name: str) -> Runner:
        """Return a runner for another decoder, such as a plug-in's guide, with a subfolder for its stored work.

        That runner decodes all of its shards itself, because the jobs that take over shards know only the main decoder.
        """
        runner = copy.copy(self)
        runner.folder = self.folder / digest(name)
        runner._allowance = _Allowance(math.inf)
        return runner

    def computed(self, job: Job) -> bool:
        return job.key in self._computed
