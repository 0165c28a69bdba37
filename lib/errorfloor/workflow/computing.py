"""What each costly step computes. The keys of the stored work hash the source code that these functions reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from errorfloor import sources
from errorfloor.boundary import Bisection
from errorfloor.errors import InputError
from errorfloor.events import SearchFacts
from errorfloor.sampling.estimators.monte_carlo import Goal
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.searching.settings import SearchSettings
from errorfloor.study import Study
from errorfloor.tables import Tables


@dataclass(frozen=True)
class Step:
    """The checked settings of one costly step of one study, and the keys of its work."""

    settings: dict[str, Any]
    points: list[float] | None  # None if they are chosen from the ranked events
    name: str  # its kind, and a hash of all that decides its tables
    point_key: str  # the same hash without the list of points, since a point does not depend on the others
    store: str  # the folder of its shards, as a path in the work folder
    source: str  # the `source_hash` of its kind when those hashes were made
    unsplit_seconds: float  # the most nominal time that it needs for work that cannot be split into shards


def found_events(study: Study, step: Step) -> Tables:
    table = study.search(SearchSettings(**step.settings))
    if table.empty:
        raise InputError(SearchFacts.of(table).why_empty)
    return {"search": table}


def ranked_events(study: Study, step: Step, found: pd.DataFrame) -> Tables:
    x = step.points[0] if step.points else None
    return {"events": study.rank(found, x, Bisection(**step.settings))}


def all_points(study: Study, step: Step, ranked: pd.DataFrame) -> list[Point]:
    return study.estimated_points(ranked, step.points, EstimateSettings(**step.settings))


def one_point(study: Study, step: Step, ranked: pd.DataFrame, x: float, other_points: int) -> Point:
    estimator = replace(study.estimator(ranked, EstimateSettings(**step.settings)), other_points=other_points)
    return estimator.curve([x])[0]


def tables_of(study: Study, step: Step, ranked: pd.DataFrame, points: Sequence[Point]) -> Tables:
    return study.estimator(ranked, EstimateSettings(**step.settings)).tables(points)


def plain_counts(study: Study, step: Step, ranked: pd.DataFrame | None) -> Tables:
    goal = Goal(**step.settings["goal"])
    if step.points is not None:
        return study.monte_carlo(step.points, goal)
    assert ranked is not None
    return study.check(ranked, goal, step.settings["curve_seed"])


KINDS = {
    "search": ["found_events"],
    "rank": ["ranked_events"],
    "estimate": ["all_points", "one_point", "tables_of"],
    "monte-carlo": ["plain_counts"],
}
"""The functions of each kind of step."""


def source_hash(kind: str, *, frames_only: bool = False) -> str:
    """Return a hash of the code that computes a kind of step, or of only the part that computes its frames."""
    entries = [f"workflow.computing:{name}" for name in KINDS[kind]]
    entries += ["study:Study", "decoding.decoder:Decoder", "codes.code:Code", "channels:channel_of"]
    return sources.source_hash(*entries, without=("tables",) if frames_only else ())
