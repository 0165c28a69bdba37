"""The workflow's results folder: taking it for a run, the messages of failed jobs, and the studies that it holds."""

import fcntl
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from errorfloor.files import write_text
from errorfloor.shards import digest
from errorfloor.storage.folder import is_ours, lock
from errorfloor.workflow import news
from errorfloor.workflow.paths import WORK

LENGTHS = "lengths.yaml"  # it is there while any study is provisional
PASSES = "passes"  # in the work folder: the lists of shards, by run


def claim(results: Path) -> None:
    """Lock the folder, and forget what the jobs of the last run said and asked for."""
    if is_ours(results):
        return
    lock(results)
    for path in [*messages(results), results / WORK / news.NAME]:
        path.unlink(missing_ok=True)
    shutil.rmtree(results / WORK / PASSES, ignore_errors=True)


def leave_message(results: Path, job: str, message: str) -> None:
    """Keep the message of a job that failed on bad input or a full disk, for the command line to print."""
    with suppress(OSError):
        write_text(results / WORK / "errors" / digest(job), message)


def messages(results: Path) -> list[Path]:
    """Return the files that `leave_message` wrote in this run."""
    return sorted((results / WORK / "errors").glob("[!.]*"))


@contextmanager
def in_turn(file: Path) -> Iterator[None]:
    """Wait until no other job holds a lock on this file. Where the file system has no locks, do not wait."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("a") as handle:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def finished_studies(results: Path) -> list[Path]:
    needed = [f"{name}.parquet" for name in ("search", "classes", "estimate", "composition", "monte_carlo")]
    needed += [f"{name}.png" for name in ("error_rate", "composition", "subgraphs", "distances", "saturation")]
    return studies_with(results, needed)


def studies_with(results: Path, needed: Sequence[str]) -> list[Path]:
    """Return the folders that hold an estimate, and all of these files."""
    folders = sorted(path.parent for path in results.glob("[!.]*/*/estimate.parquet"))
    return [each for each in folders if all((each / name).is_file() for name in needed)]
