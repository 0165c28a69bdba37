"""Spreading a long step of the method over many jobs: the rules `missing_shards` and `shards`.

A *shard* is a batch of frames whose result is stored on disk. A step does not know in advance which shards it needs, so
it is run in *passes*. A pass runs the step on the stored shards until it needs more than a few new ones, and lists
those in groups called *tasks*. Each task is one job, and the next pass follows those jobs. The last pass lists no task,
and the step's own rule then finds all of its work stored.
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
from errorfloor.workflow.jobs import Job, load_record, study_logging

OWN_SHARDS = 2  # a pass decodes up to this many shards itself, since so few are not worth starting other jobs
_log = logging.getLogger(__name__)


def kind_of(step: str) -> str:
    """Return the kind of step, "search", "monte-carlo" or "estimate", for a value of Snakemake's wildcard `step`.

    That value is "search", "monte_carlo", "points", or names one point of the estimate, as "point-6.5" does.
    """
    return {"search": "search", "monte_carlo": "monte-carlo"}.get(step, "estimate")


def _status_name(step: str) -> str:
    """Return the name that status messages use for a value of the wildcard `step`: "estimate 6.5" for "point-6.5"."""
    return step.replace("point-", "estimate ").replace("_", "-")


def tasks_in(listing: str | Path) -> int:
    """Return the number of further decoding jobs that a pass of a step asked for, as written in its file `listing`."""
    return int(Path(listing).read_text())


def list_missing(job: Job, step: str, number: int, listing: str) -> None:
    """Run a `step` as far as its stored results allow, and list the batches of frames that other jobs must decode next.

    This is one pass of the step, and `number` counts the passes from 0. The batches are grouped into tasks, one for
    each job. Each task is saved in a file beside `listing`, and the number of tasks is written to `listing` itself.
    """
    settings = job.settings
    job.allowance = OWN_SHARDS * settings.shard_seconds
    computations: dict[str, Callable[[Job], object]] = {
        "search": steps.search_tables,
        "monte_carlo": steps.monte_carlo_tables,
        "points": curves.rough_curve,
    }
    tasks: list[list[Span]] = []
    try:
        computations.get(step, partial(curves.finished_point, point=step.removeprefix("point-")))(job)
    except Pending as pending:
        tasks = pending.tasks
        seconds = sum(shard.seconds for task in tasks for shard in task)
        with study_logging(settings.results, settings.title, _status_name(step)):
            _log.info("%s: %d more jobs, with %s of CPU time", tasks[0][0].job.label, len(tasks), duration(seconds))
    for place, task in enumerate(tasks):
        file = Path(listing).with_name(f"task-{number}-{place}")
        records.save(file, task, decoder=job.decoder, code=job.decoder.code)
    write_text(listing, f"{len(tasks)}\n")


def run_task(job: Job, step: str, number: int, done: str) -> None:
    """Decode the batches of frames that the job's input `task` lists, store the results, and write the file `done`.

    The task was listed by the pass with this `number` of the `step`. `done` gets the number of batches decoded.
    """
    settings = job.settings
    folder = Path(done).parent
    with study_logging(settings.results, settings.title, _status_name(step)) as status:
        runner = job.runner(kind_of(step))
        shards = cast(list[Span], load_record(Path(job.inputs["task"]), decoder=job.decoder, code=job.decoder.code))
        computed = sum(1 for _ in runner.compute(runner.missing(shards)))
        write_text(done, f"{computed}\n")

        # The number of passes is not known, so each is taken to do half of the work that remains.
        finished = len(list(folder.glob(f"done-{number}-*")))
        tasks = tasks_in(folder / f"pass-{number}")
        fraction = 1 - 0.5**number * (1 - finished / tasks / 2)
        status.progress(f"{shards[0].job.label}, {finished} of {tasks} jobs", fraction)
