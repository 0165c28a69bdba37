"""The Snakemake rules that spread the decoding work of a long search or simulation over many jobs.

Such a computation does not know in advance which frames it needs, so two rules alternate. The rule `missing_shards`
runs the computation as far as the decoding results on disk allow, and lists the frames that it needs next. The jobs of
the rule `shards` then decode those frames in parallel, and store the results. Once nothing is missing, the rule that
writes the computation's result tables only has to read what is stored.
"""

# A *shard* is a group of frames whose decoding result is stored on disk. A *pass* is one run of `missing_shards`, and a
# *task* is the list of shards that one job of `shards` decodes.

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
    """Return which computation, "search", "monte-carlo" or "estimate", a value of the Snakemake wildcard `step` means.

    "search" and "monte_carlo" mean the first two. "points" (a rough estimate of the whole error-rate curve) and values
    such as "point-6.5" (the estimate at one noise level) mean "estimate".
    """
    return {"search": "search", "monte_carlo": "monte-carlo"}.get(step, "estimate")


def _status_name(step: str) -> str:
    """Return the name that status messages use for a value of the wildcard `step`: "estimate 6.5" for "point-6.5"."""
    return step.replace("point-", "estimate ").replace("_", "-")


def tasks_in(listing: str | Path) -> int:
    """Return the number of decoding jobs that a computation needs next, which `list_missing` wrote to `listing`."""
    return int(Path(listing).read_text())


def list_missing(job: Job, step: str, number: int, listing: str) -> None:
    """Run a computation as far as its stored results allow, and list the frames that other jobs must decode next.

    `step` names the computation, such as "search". It is run again after those jobs, and `number` counts these runs
    from 0. Each job's list of frames is saved in a file beside the file `listing`, which gets the number of jobs.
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
    """Decode one job's share of the frames of a search or simulation, and store the results on disk.

    The file `job.inputs["task"]` lists the groups of frames to decode. `step` names the computation, such as "search".
    Its jobs are started in rounds, each after the one before has ended, and this job is in round `number`, counted from
    0. The number of groups that were decoded is written to the file `done`.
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
