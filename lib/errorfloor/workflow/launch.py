"""Run the packaged Snakefile, for the command line."""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from errorfloor.errors import InputError
from errorfloor.parallel import thread_count
from errorfloor.shards import digest
from errorfloor.workflow import HOME, folder
from errorfloor.workflow.jobs import messages
from errorfloor.workflow.project import Project

LAUNCHED = "ERRORFLOOR_LAUNCHED"
"""Set for the Snakefile, which then leaves the summary to us."""


def run(given: dict[str, Any], named: str, results: Path, cores: int | None, slurm: bool, more: Sequence[str]) -> int:
    """Snakemake works inside the results folder, so it leaves nothing anywhere else."""
    from snakemake.cli import main

    config = {**given, "results": os.curdir, "base": os.getcwd(), "config_file": named}
    shown, results = results, results.resolve()
    dry = bool({"-n", "--dry-run", "--dryrun"} & set(more))
    if not dry:
        folder.claim(results)
    results.mkdir(parents=True, exist_ok=True)
    with chdir(results):
        Project(config, active=False)
    file = results / ".work" / "configs" / f"{digest(config)}.json"
    folder.keep_text(file, json.dumps(config))
    words = ["--configfile", str(file), "--snakefile", str(HOME / "Snakefile"), "--directory", str(results)]
    words += ["--profile", str(HOME / "profiles" / "slurm")] if slurm else []
    remote = slurm or any(word.startswith(("--profile", "--executor")) for word in more)
    words += ["--cores", str(thread_count(cores))] if cores or not remote else []
    os.environ[LAUNCHED] = "1"
    try:
        main([*words, *more])
        status = 0
    except SystemExit as stop:
        status = int(bool(stop.code))
    if status and (failed := messages(results)):
        raise InputError("\n".join(dict.fromkeys(path.read_text("utf-8") for path in failed)))
    if not status and not dry and not _names_a_target(more) and (results / "summary.txt").is_file():
        sys.stdout.write("\n" + (results / "summary.txt").read_text("utf-8"))
        print(f"Tables and figures are in {shown}; open {shown / 'report.html'}")
    return status


def _names_a_target(more: Sequence[str]) -> bool:
    """Whether Snakemake was asked for less than the whole run, so that the summary may be an old one."""
    from snakemake.cli import get_argument_parser

    args = get_argument_parser().parse_args(list(more))
    return bool(set(args.targets) - {"all"} or args.until or args.omit_from or args.report or args.summary)
