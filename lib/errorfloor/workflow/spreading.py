"""Spreading a long step over many jobs: the rules `missing_shards` and `shards`.

A step does not know in advance which frames it needs. So it is run in *passes*. A pass runs the step on the stored
shards until it needs more than a few new ones, and lists those as *tasks*. Each task is a job, and the next pass
follows them. The last pass lists none, and the step's own rule then finds all of its work stored.
"""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import cast

from errorfloor.files import write_text
from errorfloor.progress import duration
from errorfloor.shards import Span
from errorfloor.storage import records
from errorfloor.storage.store import Pending
from errorfloor.workflow import curves, steps
from errorfloor.workflow.jobs import Job, announced, stored

OWN_SHARDS = 2  # that a pass computes itself, since so few are not worth the start of other jobs
_log = logging.getLogger(__name__)


def kind_of(step: str) -> str:
    """Return the kind of the step that has this wildcard: `search`, `monte_carlo`, `points` or `point-` and a name."""
    return {"search": "search", "monte_carlo": "monte-carlo"}.get(step, "estimate")


def _part_of(step: str) -> str:
    return step.replace("point-", "estimate ").replace("_", "-")


def tasks_in(listing: str | Path) -> int:
    """Return the number of tasks that a pass asked for."""
    return int(Path(listing).read_text())


def list_missing(job: Job, step: str, number: int, listing: str) -> None:
    """Run one pass of a step. Write its tasks beside `listing`, which gets their number."""
    settings = job.settings
    job.allowance = OWN_SHARDS * settings.shard_seconds
    computations: dict[str, Callable[[Job], object]] = {
        "search": steps.found_tables,
        "monte_carlo": steps.counted_tables,
        "points": curves.rough_curve,
    }
    tasks: list[list[Span]] = []
    try:
        computations.get(step, partial(curves.finished_point, point=step.removeprefix("point-")))(job)
    except Pending as pending:
        tasks = pending.tasks
        seconds = sum(shard.seconds for task in tasks for shard in task)
        with announced(settings.results, settings.title, _part_of(step)):
            _log.info("%s: %d more jobs, with %s of CPU time", tasks[0][0].job.label, len(tasks), duration(seconds))
    for place, task in enumerate(tasks):
        file = Path(listing).with_name(f"task-{number}-{place}")
        records.save(file, task, decoder=job.decoder, code=job.decoder.code)
    write_text(listing, f"{len(tasks)}\n")


def run_task(job: Job, step: str, number: int, done: str) -> None:
    """Compute and store the shards of one task of the pass of this number, and write the file `done`."""
    settings = job.settings
    folder = Path(done).parent
    with announced(settings.results, settings.title, _part_of(step)) as news:
        runner = job.runner(kind_of(step))
        shards = cast(list[Span], stored(Path(job.inputs["task"]), decoder=job.decoder, code=job.decoder.code))
        computed = sum(1 for _ in runner.compute(runner.missing(shards)))
        write_text(done, f"{computed}\n")

        # The number of passes is not known, so each is taken to do half of the work that remains.
        finished = len(list(folder.glob(f"done-{number}-*")))
        tasks = tasks_in(folder / f"pass-{number}")
        news.progress(
            f"{shards[0].job.label}, {finished} of {tasks} jobs", 1 - 0.5**number * (1 - finished / tasks / 2)
        )
