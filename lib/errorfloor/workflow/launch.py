"""Run the packaged Snakefile, for the command line."""

import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from errorfloor.errors import InputError
from errorfloor.files import keep_text
from errorfloor.parallel import thread_count
from errorfloor.reporting.summary import shortened
from errorfloor.shards import digest
from errorfloor.storage.folder import make
from errorfloor.workflow import HOME, folder, history
from errorfloor.workflow.display import Display
from errorfloor.workflow.modes import Mode
from errorfloor.workflow.outdated import check_studies, is_current
from errorfloor.workflow.paths import on_a_cluster
from errorfloor.workflow.project import Project, project_of, say
from errorfloor.workflow.setups import new_setup, stored_setup
from errorfloor.workflow.supervising import supervised

LOG_TAIL = 15  # lines of Snakemake's output that are shown when it fails
_SHELL = re.compile(r'[$`"\\]')  # what the shell acts on between double quotes
_MAYBE_REMOTE = re.compile("-e|--ex|--pro|--w|--sl")  # --executor, the profiles and --slurm-…, however abbreviated


def run(
    given: dict[str, Any], named: str, shown: Path, cores: int | None, slurm: bool, verbose: bool, more: Sequence[str]
) -> int:
    """Snakemake works inside the results folder, so it leaves nothing anywhere else."""
    # `Mode` tells for sure whether the run is remote, but it needs Snakemake imported.
    if not (slurm or os.environ.get("SNAKEMAKE_PROFILE") or any(map(_MAYBE_REMOTE.match, more))):
        _import_snakemake_offline()
    results = shown.resolve()
    make(results)
    _use_own_caches(results)
    ours = ["--snakefile", str(HOME / "Snakefile")]
    ours += ["--workflow-profile", str(HOME / "profiles" / "default")]  # and not a folder named `default` here
    if slurm:
        ours += ["--profile", str(HOME / "profiles" / "slurm")]
    mode = Mode.of([*ours, *more])
    remote = slurm or mode.remote
    if mode.executes:
        folder.claim(results)
    with _safe_for_a_shell(results, remote) as (directory, inside):
        config = {**given, "results": inside, "base": os.getcwd(), "config_file": named, "remote": remote}
        with chdir(directory):
            project = project_of(config)
            _check(project, executes=mode.executes)
            display = _display(project, results) if mode.executes and not verbose else None
        file = directory / inside / ".work" / "configs" / f"{digest(config)}.json"
        keep_text(file, json.dumps(config))
        words = ["--configfile", str(file), "--directory", str(directory), *ours]
        words += ["--target-files-omit-workdir-adjustment"]
        if cores or not remote:
            words += ["--cores", str(thread_count(cores))]
        log = None if verbose or not mode.executes else results / "logs" / "snakemake.log"
        more = [_target(word, results, project, remote) if word in mode.targets else word for word in more]
        try:
            status = supervised([*words, *more], log, display, remote)
        except KeyboardInterrupt:
            _report_provisional(results, shown)
            raise
    if status:
        _report_failure(results, shown, log)
    elif mode.whole and (results / "summary.txt").is_file():
        _report_results(results, shown, project)
    return status


def _check(project: Project, *, executes: bool) -> None:
    """Check every study before any job starts, and print its warnings. A dry run also says what would be replaced."""
    for names in project.studies:
        setup = new_setup(project, names)
        for warning in setup.warnings:
            say(f"warning: {names[0]}: {warning}")
        if executes:
            setup.try_plugin()
        elif notice := history.notice(setup.folder, setup.record):
            say(f"{'/'.join(names)}: {notice}.")
    check_studies(project)


def _display(project: Project, results: Path) -> Display:
    rules = {"search": "search", "rank": "rank", "points": "points", "estimate": "tables", "monte-carlo": "monte_carlo"}
    steps = [
        ("/".join(names), kind)
        for names in project.studies
        for kind, rule in rules.items()
        if not is_current(project, names, rule)
    ]
    return Display(results / ".work", steps, max(project.deadlines.values(), default=math.inf))


def _target(word: str, results: Path, project: Project, remote: bool) -> str:
    """Return a target as Snakemake names it. A file's path may start in the results folder, or in the current one."""
    path = Path(word)
    is_in_a_study = path.parts[:2] in project.studies
    if (from_here := path.resolve()).is_relative_to(results) and ("/" in word or path.suffix):
        shorter = from_here.relative_to(results)
        if shorter.parts[:2] in project.studies or not is_in_a_study:  # The folder may have the name of a code.
            path = shorter
    if len(path.parts) == 1 and not path.suffix:
        return word  # the name of a rule
    if remote and len(path.parts) > 2 and not path.is_absolute():
        code, decoder, *rest = path.parts
        path = Path(*on_a_cluster((code, decoder)), *rest)
    return str(project.results / path)


def _report_failure(results: Path, shown: Path, log: Path | None) -> None:
    if failed := folder.messages(results):
        raise InputError("\n".join(dict.fromkeys(path.read_text("utf-8") for path in failed)))
    if log:
        tail = log.read_text("utf-8", "replace").splitlines()[-LOG_TAIL:]
        advice = f"errorfloor: Snakemake failed; its output is in {shown / 'logs' / log.name}"
        print(*tail, advice, sep="\n", file=sys.stderr)


def _report_results(results: Path, shown: Path, project: Project) -> None:
    print("\n" + shortened((results / "summary.txt").read_text("utf-8")))
    for names in project.studies:
        if (setup := stored_setup(project, names)) and setup.settings.improved:
            place = Path(setup.settings.improved).relative_to(project.results)
            print(f"{shown / place}: {(results / place / 'summary.txt').read_text('utf-8').splitlines()[0]}")
    print(f"Tables and figures are in {shown}; open {shown / 'report.html'}")
    _report_provisional(results, shown)


def _report_provisional(results: Path, shown: Path) -> None:
    if (results / folder.LENGTHS).exists():
        print(f"{shown / 'report.html'} is provisional. The same command goes on from there.", file=sys.stderr)


def _import_snakemake_offline() -> None:
    """Slurm's executor asks its controller a question on import, and waits ten seconds if that is down."""
    with mock.patch.dict(os.environ, SLURM_CONF=os.devnull):
        import snakemake.cli  # noqa: F401


def _use_own_caches(results: Path) -> None:
    """Snakemake, Matplotlib and the kernels all want a cache, which a read-only home cannot give."""
    for name, default, ours in (
        ("XDG_CACHE_HOME", ".cache", "snakemake"),
        ("XDG_CONFIG_HOME", ".config", "matplotlib"),
    ):
        wanted = Path(os.environ.get(name) or os.path.expanduser(f"~/{default}")) / ours
        with suppress(OSError):
            wanted.mkdir(parents=True, exist_ok=True)
        if not os.access(wanted, os.W_OK):
            os.environ[name] = str(results / ".work" / default)


@contextmanager
def _safe_for_a_shell(results: Path, remote: bool) -> Iterator[tuple[Path, str]]:
    """The folder to run Snakemake in, and the results as seen from there.

    Slurm's executor puts that folder's path between double quotes, so one with a `$` is reached through a link.
    """
    if not remote or not _SHELL.search(str(results)):
        yield results, os.curdir
        return
    directory = (
        next(each for each in results.parents if not _SHELL.search(str(each))) / f".errorfloor-{digest(str(results))}"
    )
    try:
        (results / ".snakemake").mkdir(exist_ok=True)
        shutil.rmtree(directory, ignore_errors=True)  # of a run that was killed; links are not followed
        directory.mkdir()
        (directory / "results").symlink_to(results)
        (directory / ".snakemake").symlink_to(results / ".snakemake")
    except OSError as error:
        raise InputError(
            f"{results}: a cluster's shell would expand this path, and no link to it can be made in "
            f'{directory.parent} ({error.strerror}); choose a folder without $, `, " or \\'
        ) from None
    try:
        yield directory, "results"
    finally:
        shutil.rmtree(directory, ignore_errors=True)
