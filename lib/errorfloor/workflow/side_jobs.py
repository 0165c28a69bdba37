"""The workflow's costly jobs outside the three steps: improving a code, and extra measurements for the paper."""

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
    """Look for a variant of the job's code with a lower error floor, and then write the marker file `done`.

    If `search` is a number, run only the search with that index among several independent ones, and store it for a
    later call with None. Return the hash of settings that marks the job's output as up to date.
    """
    settings = job.settings
    assert settings.improve
    assert settings.improved
    job.verify("search")
    out = Path(settings.improved)
    if search is None:
        api.improve(job.decoder, channel=settings.channel, out=out, threads=job.threads, **settings.improve)
    else:
        api.store_rounds(job.decoder, settings.channel, out, job.threads, search, settings.improve)
    write_text(done, f"{out.name}\n")
    return settings.keys["improve"]


def paper_measurements(
    results: Path, section: Mapping[str, Any], decoders: Mapping[str, Any], threads: int, key: str
) -> str:
    """Run the decodings that the comparison with the paper needs beyond the three steps, and write their tables.

    `results` is the results folder, and `section` and `decoders` are the config's sections `paper` and `decoders`.
    Return `key` unchanged. It is the hash that marks the tables as up to date.
    """
    measure(Run(results, Plan(section, decoders)), threads)
    return key
