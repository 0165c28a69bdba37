"""Making Snakemake run a job whose outputs exist, but have no matching receipts.

Snakemake runs a job if one of its inputs is newer than its outputs. So every rule has one more input, a marker in
Snakemake's own scratch folder. If the rule's outputs are outdated, the marker is renewed, and otherwise the rule calls
it `ancient`. Nothing among the results is touched, so a dry run can tell what a real one would do.
"""

import time
import uuid
from functools import cache
from pathlib import Path

from errorfloor import sources
from errorfloor.errors import InputError
from errorfloor.shards import digest
from errorfloor.workflow import receipts
from errorfloor.workflow.history import Record
from errorfloor.workflow.paths import OUTPUTS, Names, point_name
from errorfloor.workflow.project import Project
from errorfloor.workflow.receipts import floor_key
from errorfloor.workflow.setups import stored_setup

MARKER = Path(".snakemake", "errorfloor-outdated")
CLOCK_SKEW = 60.0  # seconds by which the clock of a file server may be ahead of ours
source_hash = cache(sources.source_hash)


def renewed_marker() -> str:
    """Renew the marker, and return its path. It gets new contents, since Snakemake compares small inputs by those."""
    MARKER.parent.mkdir(exist_ok=True)
    MARKER.write_text(uuid.uuid4().hex)
    return str(MARKER)


@cache
def marker(*, is_on_a_node: bool) -> str:
    """Return the marker's path. A run renews it at once, since Snakemake keeps the first time that it reads."""
    return str(MARKER) if is_on_a_node and MARKER.exists() else renewed_marker()


def drawing_key() -> str:
    """Return the key of every figure. Snakemake itself sees when a figure's tables have changed."""
    return source_hash(*(f"reporting.figures:of_{each}" for each in ("subgraphs", "events", "rates", "decoders")))


def report_key(project: Project) -> str:
    return digest(source_hash("workflow.results:write_results"), project.shown, project.earlier_studies)


def _outputs(project: Project, names: Names, rule: str, point: str | None) -> list[Path]:
    return [project.results.joinpath(*names, name.format(point=point)) for name in OUTPUTS[rule]]


def is_current(project: Project, names: Names, rule: str, point: str | None = None) -> bool:
    """Return whether a rule's outputs for a study are what the present config and source code would make."""

    def made_under(key: str | None, of_rule: str = rule) -> bool:
        return receipts.are_current(project.results, _outputs(project, names, of_rule, point), key)

    if rule == "subgraph_figure":
        return made_under(drawing_key()) or made_under(floor_key(drawing_key()))
    if rule == "event_figures":
        return made_under(drawing_key())
    if rule == "rate_figures":
        return made_under(drawing_key()) and made_under(floor_key(drawing_key()), "subgraph_figure")

    if (setup := stored_setup(project, names)) is None:
        return False
    if rule == "settings":
        return bool(Record.of(setup.folder).stages) and made_under(digest(setup.settings.text()))
    if rule == "improve" and not Path(setup.settings.improved or "", "report.html").exists():
        return False
    # Under a limit, the job of `points` is also the one that refines the curve.
    if rule == "points" and project.is_limited(names) and not is_current(project, names, "tables"):
        return False
    return made_under(setup.keys[rule])


def check_studies(project: Project) -> None:
    """Raise an error if a study's settings are faulty, or if Snakemake could not replace one of its outdated files.

    The rules' input functions cannot do this, since Snakemake ignores their errors when the files in question exist.
    """
    latest = time.time() + CLOCK_SKEW
    for names in project.studies:
        stored_setup(project, names)
        points = [file.stem for file in project.results.joinpath(*names).glob("points/*.parquet")]
        jobs = [(rule, point) for rule in OUTPUTS for point in (points if rule == "estimate" else [None])]
        for rule, point in jobs:
            outputs = _outputs(project, names, rule, point)
            is_in_the_future = all(file.exists() and file.stat().st_mtime > latest for file in outputs)
            if is_in_the_future and not is_current(project, names, rule, point):
                raise InputError(
                    f"{outputs[0]} is outdated, but Snakemake will not replace it because it is dated in the future; "
                    f"set the files' times to now, as by `find {project.results.resolve()} -exec touch {{}} +`"
                )


def known_points(project: Project, names: Names) -> list[str]:
    """Return the names of the points that the config gives. Those in Es/N0 are known only once the code is stored."""
    if setup := stored_setup(project, names):
        return [point_name(x) for x in setup.points or []]
    return project.given_points(names[0])
