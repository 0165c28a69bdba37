"""The costly jobs that are no step of the method: improving a code, and the paper's own measurements."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from errorfloor.design import api
from errorfloor.files import write_text
from errorfloor.paper.measurements import measure
from errorfloor.paper.plan import Plan
from errorfloor.paper.run import Run
from errorfloor.workflow.jobs import Job


def improve(job: Job, search: int | None, done: str) -> str:
    """Improve a study's code, or run only the search of this number for it. Then write the file `done`."""
    settings = job.settings
    assert settings.improve
    assert settings.improved
    job.verify("search")
    out = Path(settings.improved)
    if search is None:
        api.improve(job.decoder, channel=settings.channel, out=out, threads=job.threads, **settings.improve)
    else:
        api.search_ahead(job.decoder, settings.channel, out, job.threads, search, settings.improve)
    write_text(done, f"{out.name}\n")
    return settings.keys["improve"]


def paper_measurements(
    results: Path, section: Mapping[str, Any], decoders: Mapping[str, Any], threads: int, key: str
) -> str:
    measure(Run(results, Plan(section, decoders)), threads)
    return key
