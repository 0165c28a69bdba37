"""The jobs of the rules `search`, `rank` and `monte_carlo`. Each returns the key of its outputs, if those are final."""

import math
from collections.abc import Callable
from pathlib import Path

from errorfloor import yaml_text
from errorfloor.boundary import classes
from errorfloor.events import SearchFacts
from errorfloor.files import write_text
from errorfloor.reporting.stored import write_matrix
from errorfloor.storage import records
from errorfloor.study import Study
from errorfloor.tables import MAX_CSV_ROWS, Tables, write_csv, write_table
from errorfloor.workflow import computing
from errorfloor.workflow.computing import Step
from errorfloor.workflow.folder import in_turn
from errorfloor.workflow.jobs import Job, announced
from errorfloor.workflow.paths import WITHOUT_CSV

_HEADING = "# The settings of this search. Paste them under the code in a config.\n"


def search(job: Job) -> str | None:
    """Run step 1, and write the events that it finds, its settings and the matrix."""
    settings = job.settings
    tables = found_tables(job)
    given = {key: value for key, value in settings.steps["search"].settings.items() if value is not None}
    chosen = yaml_text.dump({"search": SearchFacts.of(tables["search"]).config or given}, default_flow_style=None)
    write_text(settings.folder / "search.yaml", _HEADING + chosen)
    write_matrix(settings.folder, job.decoder.code.H)
    tables["search"].attrs["warnings"] = settings.warnings
    return written(job, "search", tables)


def rank(job: Job) -> str | None:
    """Run step 2, and write the ranked events and their classes."""
    found = job.events
    assert found is not None
    tables = _computed(job, "rank", lambda study, step: computing.ranked_events(study, step, found))
    return written(job, "rank", {**tables, "classes": classes(tables["events"])})


def monte_carlo(job: Job) -> str | None:
    """Run plain Monte Carlo at its points, and write its tables."""
    return written(job, "monte_carlo", counted_tables(job))


def found_tables(job: Job) -> Tables:
    return _computed(job, "search", computing.found_events)


def counted_tables(job: Job) -> Tables:
    return _computed(job, "monte-carlo", lambda study, step: computing.plain_counts(study, step, job.events))


def _computed(job: Job, kind: str, compute: Callable[[Study, Step], Tables]) -> Tables:
    """Return a step's tables. If they are provisional, their `attrs` have the `lengths` at which it was stopped.

    Final tables are kept under the step's name, for other studies that have the same step.
    """
    settings = job.settings
    step = settings.steps[kind]
    result = job.work / step.name / "result"
    with announced(settings.results, settings.title, kind) as news, in_turn(result.with_name("lock")):
        news.progress(kind, 0)
        if job.earlier_lengths or (tables := records.load(result)) is None:
            runner = job.runner(kind)
            runner.listener = news.progress
            runner.clock = clock = job.clock(kind, settings.deadlines.get(kind, math.inf))
            tables = compute(job.study(runner), step)
            job.verify(kind)
            clock.mark_the_finished()
            if lengths := job.earlier_lengths | clock.stopped:
                for table in tables.values():
                    table.attrs = {**table.attrs, "lengths": lengths}
            else:
                records.save(result, tables)
        news.finish()
    return dict(tables)


def written(job: Job, rule: str, tables: Tables) -> str | None:
    """Write a rule's tables into the study's folder. Return the rule's key, or None if they are provisional."""
    write_tables(job.settings.folder, tables)
    is_provisional = any(table.attrs.get("lengths") for table in tables.values())
    return None if is_provisional else job.settings.keys[rule]


def write_tables(folder: Path, tables: Tables) -> None:
    """Write tables with their CSV twins. The first is written last, since it says that the others are there."""
    for name, table in reversed(tables.items()):
        write_table(table, folder / f"{name}.parquet", csv=name not in WITHOUT_CSV)
        if name not in WITHOUT_CSV and len(table) > MAX_CSV_ROWS:
            write_csv(table, folder / f"{name}.csv")  # beside its head, since a rule's outputs have fixed names
