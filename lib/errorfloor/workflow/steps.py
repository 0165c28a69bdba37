"""The functions that run the Snakemake rules `search`, `rank` and `monte_carlo`.

`search` finds trapping sets, and `rank` sorts them by how little noise makes them fail (sections 3 and 4 of
Cole et al., 2006). `monte_carlo` is plain simulation.

Each function returns a hash of the settings and source code, which is recorded to mark its output files as up to date.
It returns None instead if a time limit stopped the work early, so that a later run makes the files again.
"""

import math
from collections.abc import Callable
from pathlib import Path

from errorfloor import yaml_text
from errorfloor.boundary import classes
from errorfloor.events import SearchFacts
from errorfloor.files import write_text
from errorfloor.reporting.study_folder import write_matrix
from errorfloor.storage import records
from errorfloor.study import Study
from errorfloor.tables import MAX_CSV_ROWS, Tables, write_csv, write_table
from errorfloor.workflow import computing
from errorfloor.workflow.computing import Step
from errorfloor.workflow.folder import exclusive_lock
from errorfloor.workflow.jobs import Job, study_logging
from errorfloor.workflow.paths import WITHOUT_CSV

_HEADING = "# The settings of this search. Paste them under the code in a config.\n"


def search(job: Job) -> str | None:
    """Search for error events (step 1), and write their table, the search's settings and the parity-check matrix.

    Return the hash of settings that marks these files as up to date, or None if the search was stopped early.
    """
    settings = job.settings
    tables = search_tables(job)
    given = {key: value for key, value in settings.steps["search"].settings.items() if value is not None}
    chosen = yaml_text.dump({"search": SearchFacts.of(tables["search"]).config or given}, default_flow_style=None)
    write_text(settings.folder / "search.yaml", _HEADING + chosen)
    write_matrix(settings.folder, job.decoder.code.H)
    tables["search"].attrs["warnings"] = settings.warnings
    return write_outputs(job, "search", tables)


def rank(job: Job) -> str | None:
    """Rank the error events found (such as trapping sets) by how little noise makes the decoder fail on each.

    Write the ranked table, and its summary by class (a,b). Return the hash of settings that marks these tables as up to
    date, or None if this or an earlier step of the workflow was stopped before it finished.
    """
    found = job.events
    assert found is not None
    tables = _load_or_compute(job, "rank", lambda study, step: computing.ranked_events(study, step, found))
    return write_outputs(job, "rank", {**tables, "classes": classes(tables["events"])})


def monte_carlo(job: Job) -> str | None:
    """Run plain Monte Carlo for the job's code and decoder, and write its tables.

    Return a hash of the settings and source code, by which later runs recognise these tables as up to date. Return None
    if a time limit cut short the simulation, or an earlier step of the workflow that it depends on.
    """
    return write_outputs(job, "monte_carlo", monte_carlo_tables(job))


def search_tables(job: Job) -> Tables:
    """Return the tables of the search for error events, by name. They are computed unless they are already stored."""
    return _load_or_compute(job, "search", computing.found_events)


def monte_carlo_tables(job: Job) -> Tables:
    """Return the tables of plain Monte Carlo, by name. They are computed unless they are already stored."""
    return _load_or_compute(
        job, "monte-carlo", lambda study, step: computing.monte_carlo_counts(study, step, job.events)
    )


def _load_or_compute(job: Job, kind: str, compute: Callable[[Study, Step], Tables]) -> Tables:
    """Return the tables of the workflow step named `kind`, loaded from disk if stored, or else by calling `compute`.

    Finished tables are stored under a hash of the step's settings, so that any other job with the same settings reuses
    them. If a time limit stopped this step or an earlier one, the tables are not stored. Their `attrs["lengths"]` then
    maps each stopped computation to the work that it had done, in its own unit, such as decoded frames.
    """
    settings = job.settings
    step = settings.steps[kind]
    result = job.work / step.name / "result"
    with study_logging(settings.results, settings.title, kind) as status, exclusive_lock(result.with_name("lock")):
        status.progress(kind, 0)
        if job.earlier_lengths or (tables := records.load(result)) is None:
            runner = job.runner(kind)
            runner.listener = status.progress
            runner.clock = clock = job.clock(kind, settings.deadlines.get(kind, math.inf))
            tables = compute(job.study(runner), step)
            job.verify(kind)
            clock.record_finished_steps()
            if lengths := job.earlier_lengths | clock.stopped:
                for table in tables.values():
                    table.attrs = {**table.attrs, "lengths": lengths}
            else:
                records.save(result, tables)
        status.finish()
    return dict(tables)


def write_outputs(job: Job, rule: str, tables: Tables) -> str | None:
    """Write the `tables` that the Snakemake rule named `rule` made into the results folder of this code and decoder.

    Return the hash of settings that marks them as up to date, or None if they come from a step that was stopped early.
    """
    write_tables(job.settings.folder, tables)
    is_provisional = any(table.attrs.get("lengths") for table in tables.values())
    return None if is_provisional else job.settings.keys[rule]


def write_tables(folder: Path, tables: Tables) -> None:
    """Write each table into `folder` as Parquet, and as CSV unless its name is in `WITHOUT_CSV`.

    The first table is written last, so that its presence shows that all the others are there.
    """
    for name, table in reversed(tables.items()):
        write_table(table, folder / f"{name}.parquet", csv=name not in WITHOUT_CSV)
        if name not in WITHOUT_CSV and len(table) > MAX_CSV_ROWS:
            # For a long table, `write_table` writes only the first rows as CSV. But the rule's outputs have fixed
            # names, so the full CSV file must exist too.
            write_csv(table, folder / f"{name}.csv")
