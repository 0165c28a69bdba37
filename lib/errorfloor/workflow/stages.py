"""The costly stages. Each runs in waves: a wave replays the stage from the store, and ends where shards are missing."""

import json
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError
from errorfloor.files import write_text
from errorfloor.parallel import duration
from errorfloor.workflow import store
from errorfloor.workflow.store import Pending, StoredRunner

CHEAP_SECONDS = 15.0  # the nominal time that Monte Carlo may take at each point, unless it is given its own
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stage:
    """All that a job needs to know, kept as `stage.json` in the stage's folder."""

    folder: Path
    kind: str
    title: str
    matrix: str  # this and the store are paths in the work folder
    store: str
    decoder_settings: dict[str, Any]
    settings: dict[str, Any]
    needs: dict[str, str]  # the names of other stages
    base: str
    shard_seconds: float

    @classmethod
    def at(cls, folder: str | Path) -> "Stage":
        return cls(Path(folder), **json.loads(Path(folder, "stage.json").read_bytes()))

    def text(self) -> str:
        return json.dumps({name: value for name, value in asdict(self).items() if name != "folder"}, indent=1)

    @cached_property
    def decoder(self) -> Decoder:
        code = store.load(self.folder.parent / self.matrix)
        with chdir(self.base if self.decoder_settings.get("decoder") else os.curdir):
            return Decoder(code, **self.decoder_settings)

    def runner(self, threads: int) -> StoredRunner:
        return StoredRunner(self.folder.parent / self.store, threads, self.shard_seconds)

    def result(self, need: str | None = None) -> Any:
        """This stage's result, or that of one that it needs."""
        path = (self.folder.parent / self.needs[need] if need else self.folder) / "result"
        if (value := store.load(path)) is None:
            raise InputError(f"{path} is missing or damaged; run the same command again to rebuild it")
        return value


# Each imports what it needs when it runs, so that a job starts sooner.
def _search(stage: Stage, runner: StoredRunner) -> Any:
    from errorfloor.search.run import find, nothing_found
    from errorfloor.search.settings import Settings

    table = find(stage.decoder, Settings(**stage.settings), runner)
    if table.empty:
        raise InputError(nothing_found(table))
    return table


def _rank(stage: Stage, runner: StoredRunner) -> Any:
    from errorfloor.boundary import rank

    return rank(stage.decoder, stage.result("search"), **stage.settings, threads=runner.threads)


def _targets(stage: Stage, runner: StoredRunner) -> Any:
    from errorfloor.sampling.points import targets
    from errorfloor.sampling.settings import Settings

    return targets(stage.decoder, stage.result("rank"), Settings(**stage.settings).checked(), runner)


def _grid(stage: Stage, _: StoredRunner) -> Any:
    from errorfloor.sampling.grid import grid

    return grid(stage.decoder, stage.result("rank"), **stage.settings)


def _estimate(stage: Stage, runner: StoredRunner) -> Any:
    from errorfloor.sampling.points import point
    from errorfloor.sampling.settings import Settings

    settings = dict(stage.settings)
    return point(stage.decoder, stage.result("targets"), settings.pop("ebn0"), Settings(**settings), runner)


def _monte_carlo(stage: Stage, runner: StoredRunner) -> Any:
    from errorfloor.sampling.monte_carlo import Channel, Goal, count

    settings, points = stage.settings, {}
    for ebn0 in settings["ebn0"]:
        most = settings["max_frames"] or int(CHEAP_SECONDS / stage.decoder.seconds(1, 5)) + 1
        points[ebn0] = counts = count(
            Channel(stage.decoder, ebn0, settings["seed"]), Goal(settings["errors"], most), runner
        )
        if settings["while_cheap"] and counts.errors < settings["errors"]:
            break
    return points


KINDS: dict[str, Callable[[Stage, StoredRunner], Any]] = {
    "search": _search,
    "rank": _rank,
    "targets": _targets,
    "grid": _grid,
    "estimate": _estimate,
    "monte-carlo": _monte_carlo,
}


def run_wave(stage_file: str, output: str, wave: int, threads: int) -> None:
    """Write the stage's result, or else the tasks that must run first. `output` gets their number."""
    stage, tasks = Stage.at(Path(stage_file).parent), []
    with _titled(stage):
        try:
            store.save(stage.folder / "result", KINDS[stage.kind](stage, stage.runner(threads)))
        except Pending as pending:
            tasks = pending.tasks
            seconds = sum(shard.seconds for task in tasks for shard in task)
            _log.info(
                "%s: %d more jobs, with %s of CPU time remaining in them",
                tasks[0][0].job.label,
                len(tasks),
                duration(seconds),
            )
    for number, task in enumerate(tasks):
        store.save(stage.folder / f"task-{wave}-{number}", task, stage.decoder)
    write_text(output, f"{len(tasks)}\n")


def run_task(task_file: str, output: str, threads: int) -> None:
    stage = Stage.at(Path(task_file).parent)
    with _titled(stage):
        runner = stage.runner(threads)
        done = sum(1 for _ in runner.compute(runner.missing(store.load(Path(task_file), stage.decoder) or [])))
    write_text(output, f"{done}\n")


@contextmanager
def _titled(stage: Stage) -> Iterator[None]:
    for handler in logging.getLogger("errorfloor").handlers:
        handler.setFormatter(
            logging.Formatter(f"[%(asctime)s] {stage.title.replace('%', '%%')}: %(message)s", "%H:%M:%S")
        )
    _log.debug("%s, with %s", stage.kind, stage.settings)
    try:
        yield
    except InputError as error:
        raise InputError(f"{stage.title}: {error}") from None
