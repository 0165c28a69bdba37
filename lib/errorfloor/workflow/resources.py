"""The memory and the time that a job asks of a cluster, and which steps are spread over many jobs."""

from contextlib import suppress
from functools import cache
from pathlib import Path

from errorfloor.design.improvement import ImproveSettings
from errorfloor.sampling.estimators.grid import MAX_POINTS, POINTS
from errorfloor.sampling.settings import DEFAULTS
from errorfloor.workflow.outdated import is_current, known_points
from errorfloor.workflow.paths import OUTPUTS
from errorfloor.workflow.project import Project
from errorfloor.workflow.settings import StudySettings
from errorfloor.workflow.spreading import OWN_SHARDS, kind_of

SLACK = 5  # a job's time limit over its nominal time, since a node may be slow
LEAST_MINUTES = 20  # of a time limit, since a node may have to compile
LEAST_MEGABYTES = 2000
EDGES_PER_MEGABYTE = 200  # The lanes and the batches grow with the code.
NODE_THREADS = 4
USUAL_BUDGET = DEFAULTS["adaptive"]["budget"]


def _settings_in(file: str | Path) -> StudySettings | None:
    """Return a study's settings. In a dry run they may be missing, or those of an earlier run."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        return StudySettings.read(file)
    return None


def megabytes(file: str | Path) -> int:
    settings = _settings_in(file)
    return LEAST_MEGABYTES + (settings.edges // EDGES_PER_MEGABYTE if settings else 0)


def minutes(file: str | Path, step: str) -> int:
    """Return the time limit of a job of `rank`, `shards` or `improve`, or of a step that `spreading.kind_of` knows."""
    if (settings := _settings_in(file)) is None:
        return LEAST_MINUTES
    if step == "shards":
        seconds = settings.shard_seconds
    elif step == "improve":  # Measuring the gain takes no longer than three default budgets.
        seconds = (settings.improve or {}).get("budget", ImproveSettings.budget) + 3 * ImproveSettings.budget
    else:
        kind = "rank" if step == "rank" else kind_of(step)
        seconds = OWN_SHARDS * settings.shard_seconds + settings.steps[kind].unsplit_seconds
        if kind == "estimate":  # A point that is not spread takes at most the usual budget, or its own shards.
            points = len(settings.steps[kind].points or range(MAX_POINTS))
            refines_all = settings.is_coupled or settings.is_limited
            alone = seconds / points + max(USUAL_BUDGET, OWN_SHARDS * settings.shard_seconds)
            if step != "points":
                seconds = alone
            elif refines_all:
                seconds = points * alone
    return LEAST_MINUTES + int(SLACK * settings.slowdown * seconds / 60)


def _budget(project: Project, code: str) -> float:
    return float((project.config["codes"][code].get("estimate") or {}).get("budget", USUAL_BUDGET))


def is_spread(project: Project, code: str, decoder: str, step: str, *, is_remote: bool) -> bool:
    """Return whether a step's shards get jobs of their own. On one machine, threads do as well."""
    entry = project.config["codes"][code]
    sets_shards = "shard_seconds" in project.config
    if step == "monte_carlo":
        return entry.get("monte_carlo") is not False and (is_remote or sets_shards)
    if step == "search":
        return is_remote
    has_no_budget = (entry.get("estimate") or {}).get("method") == "paper"
    is_long = _budget(project, code) > (OWN_SHARDS * project.shard_seconds if sets_shards else USUAL_BUDGET)
    return is_remote and (has_no_budget or project.has_plugin((code, decoder)) or is_long)


def has_long_monte_carlo(project: Project, code: str) -> bool:
    """Return whether a code's Monte Carlo has settings of its own. Otherwise it is a quick check."""
    return isinstance(project.config["codes"][code].get("monte_carlo"), dict)


def threads(project: Project, code: str, rule: str, cores: int) -> int:
    """Return the threads of a job on one machine. The jobs that can run side by side divide the cores."""
    is_long = has_long_monte_carlo(project, code)
    if project.time and is_long and rule in ("points", "monte_carlo"):
        jobs = 2 * _jobs_to_run(project, rule)  # Both go on until the time is up, so neither can wait for the other.
    elif (rule == "monte_carlo" and is_long) or (rule == "estimate" and _budget(project, code) > USUAL_BUDGET):
        jobs = 1  # It may run long after all else has ended.
    else:
        jobs = _jobs_to_run(project, rule)
    return max(cores // jobs, 1)


@cache
def _jobs_to_run(project: Project, rule: str) -> int:
    """Return about how many jobs of a rule this run has, and at least 1."""
    if rule not in OUTPUTS:
        return len(project.studies)
    if rule != "estimate":
        return max(sum(not is_current(project, names, rule) for names in project.studies), 1)
    jobs = 0
    for names in project.studies:
        if points := known_points(project, names):
            jobs += sum(not is_current(project, names, rule, point) for point in points)
        elif not is_current(project, names, "tables"):
            jobs += POINTS
    return max(jobs, 1)
