"""The jobs of step 3: the rules `points`, `estimate` and `tables`.

`points` chooses the curve's points and gives each a rough answer. Then each point has a job of `estimate`, which goes
on from the stored work, and `tables` joins the results. Each job returns the key of its outputs, if those are final.
"""

import json
import math
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from errorfloor.errors import InputError, at
from errorfloor.files import write_text
from errorfloor.sampling.trust.point import Point
from errorfloor.sampling.trust.verdicts import compared
from errorfloor.shards import digest
from errorfloor.storage import records
from errorfloor.tables import Tables, read_table, write_table
from errorfloor.workflow import computing, paths
from errorfloor.workflow.jobs import Job, announced, stored
from errorfloor.workflow.preview import LEAST_INTERVAL, Preview
from errorfloor.workflow.steps import written

KIND = "estimate"


def points(job: Job) -> str | None:
    """Write the list of the curve's points, and their rough results."""
    settings = job.settings
    curve = rough_curve(job)
    finished = [] if job.earlier_lengths else [each for each in curve if not each.provisional]
    listing = {
        "points": [paths.point_name(each.x) for each in curve],
        "finished": [paths.point_name(each.x) for each in finished],
        "run": uuid.uuid4().hex,  # Snakemake takes an input for unchanged if its checksum is
    }
    records.save(settings.folder / paths.ROUGH, curve)
    write_text(settings.folder / paths.POINTS, json.dumps(listing))
    # Points that depend on each other cannot be finished one by one, so for them a stopped curve is no start.
    is_cut_short = job.earlier_lengths or (settings.is_coupled and len(finished) < len(curve))
    return None if is_cut_short else settings.keys["points"]


def rough_curve(job: Job) -> list[Point]:
    """Take every point as far as a rough answer, or as far as the stored work goes, and show the provisional report.

    Under a time limit the points are refined here side by side, so that the time goes where it narrows the curve most.
    Points that depend on each other are finished here too.
    """
    settings = job.settings
    preview = Preview(settings)
    with announced(settings.results, settings.title, "points") as news:
        news.progress("a rough curve", 0)
        refines = settings.is_limited or settings.is_coupled
        runner = job.runner(KIND)
        runner.clock = clock = job.clock(KIND, settings.deadlines.get(KIND, math.inf) if refines else 0)
        if refines:
            runner.listener = partial(news.progress, part="estimate")
            runner.watcher = lambda so_far: preview.show_if_due(lambda: _tables(job, so_far()))
        curve = computing.all_points(job.study(runner), settings.steps[KIND], _ranked(job))
        job.verify(KIND)
        clock.mark_the_finished()
        if not refines and any(each.provisional for each in curve):
            preview.show(lambda: _tables(job, curve))
        news.finish(points=[paths.point_name(each.x) for each in curve if each.provisional])
    return curve


def estimate(job: Job, point: str) -> str:
    """Write the row of the table `estimate` for the point of this name, and the point's record."""
    result, *serving = finished_point(job, point)
    table_file, record = paths.point_files(job.settings.folder, point)
    with at(job.settings.title):
        table = _tables(job, [result, *serving])["estimate"].head(1)
    records.save(record, (_tag(job), result))
    write_table(table, table_file)
    return job.settings.keys["estimate"]


def finished_point(job: Job, point: str) -> list[Point]:
    """Return the final result of the point of this name, and after it that of any point whose frames it rests on."""
    settings = job.settings
    with announced(settings.results, settings.title, f"estimate {point}") as news, at(f"points/{point}.parquet"):
        if job.earlier_lengths:
            raise InputError("the search was cut short, so the point would be provisional; ask for it without --time")
        runner = job.runner(KIND)
        study = job.study(runner)
        x = study.channel.checked(float(point))
        runner.listener = news.progress
        runner.clock = clock = replace(job.clock(KIND, math.inf), lengths={})
        step = settings.steps[KIND]
        curve = {each.x: each for each in _stored_curve(job)}
        if settings.is_coupled and x in curve and any(each.provisional for each in curve.values()):
            curve = {each.x: each for each in computing.all_points(study, step, _ranked(job))}
        if x in curve and not curve[x].provisional:
            results = [curve[each] for each in dict.fromkeys([x, curve[x].proposal.x])]
        else:
            if x in curve:
                runner.watcher = _Progress(job, list(curve.values()), _record_of(job, x))
            results = [computing.one_point(study, step, _ranked(job), x, other_points=len(curve) - 1)]
        job.verify(KIND)
        clock.mark_the_finished()
        news.finish()
    return results


def tables(job: Job) -> str | None:
    """Write the curve's tables, with each point held against plain Monte Carlo."""
    with announced(job.settings.results, job.settings.title, "tables"):
        result_of = _furthest if job.settings.is_limited else _final
        found = _tables(job, [result_of(job, rough) for rough in _stored_curve(job)])
        counts = read_table(job.inputs["monte_carlo"])
        found["estimate"] = compared(found["estimate"], counts)
    key = written(job, "tables", found)
    return None if counts.attrs.get("lengths") else key


def _ranked(job: Job) -> pd.DataFrame:
    assert job.events is not None
    return job.events


def _stored_curve(job: Job) -> list[Point]:
    return cast(list[Point], stored(job.settings.folder / paths.ROUGH))


def _record_of(job: Job, x: float) -> Path:
    return paths.point_files(job.settings.folder, paths.point_name(x))[1]


def _final(job: Job, rough: Point) -> Point:
    """Return the result that a job of `estimate` has left for this point."""
    return cast(tuple[str, Point], stored(_record_of(job, rough.x)))[1]


def _furthest(job: Job, rough: Point) -> Point:
    """Return the result that a job of `estimate` has left for this point, if it has come further than the rough one."""
    tag, later = records.load(_record_of(job, rough.x)) or (None, rough)
    is_further = not later.provisional or (rough.provisional and later.length >= rough.length)
    return later if tag == _tag(job) and is_further else rough


def _tag(job: Job) -> str:
    """Return the hash that tells this curve's records from those that other settings have left."""
    return digest(job.settings.keys["estimate"], job.earlier_lengths)


def _tables(job: Job, curve: Sequence[Point]) -> Tables:
    """Return the tables of these points. Their `lengths` say which steps were stopped, if any."""
    found = computing.tables_of(job.study(job.runner(KIND)), job.settings.steps[KIND], _ranked(job), curve)
    for table in found.values():
        table.attrs["lengths"] = job.earlier_lengths | table.attrs["lengths"]
    return found


class _Progress:
    """The watcher of one point, which now and then stores how far it has come, and shows the whole curve."""

    def __init__(self, job: Job, rough: Sequence[Point], record: Path) -> None:
        self._job = job
        self._rough = rough
        self._record = record
        self._preview = Preview(job.settings)
        self._stored_at = time.monotonic()

    def __call__(self, so_far: Callable[[], list[Point]]) -> None:
        if self._preview.is_due or time.monotonic() > self._stored_at + LEAST_INTERVAL:
            records.save(self._record, (_tag(self._job), so_far()[0]))
            self._stored_at = time.monotonic()
            self._preview.show_if_due(self._whole_curve)

    def _whole_curve(self) -> Tables:
        return _tables(self._job, [_furthest(self._job, rough) for rough in self._rough])
