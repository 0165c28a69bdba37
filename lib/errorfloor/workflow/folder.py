"""The workflow's results folder: locking it for a run, keeping the messages of failed jobs, and listing its studies.

A *study* is one code with one decoder. Its tables are in the subfolder `<code>/<decoder>`.
"""

import fcntl
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from errorfloor.files import write_text
from errorfloor.shards import digest
from errorfloor.storage.folder import holds_lock, lock
from errorfloor.workflow.paths import WORK
from errorfloor.workflow.status_messages import STATUS_FILE

LENGTHS = "lengths.yaml"  # this file says how far each unfinished step came; it exists while any result is provisional
PASSES = "passes"  # this subfolder of the work folder has the task lists of steps that are spread over many jobs


def claim(results: Path) -> None:
    """Lock the results folder for this process, and delete the temporary files of the workflow's previous run.

    Those are its error and progress messages, and its lists of work to divide among jobs. Nothing happens if this
    process already holds the lock.
    """
    if holds_lock(results):
        return
    lock(results)
    for path in [*error_files(results), results / WORK / STATUS_FILE]:
        path.unlink(missing_ok=True)
    shutil.rmtree(results / WORK / PASSES, ignore_errors=True)


def leave_message(results: Path, job: str, message: str) -> None:
    """Save the error message of a job that failed on bad input or a full disk, for the command line to print.

    `job` is any text that identifies the job, such as the path of its log.
    """
    with suppress(OSError):
        write_text(results / WORK / "errors" / digest(job), message)


def error_files(results: Path) -> list[Path]:
    """Return the files in which this run's failed jobs have saved their error messages, one file for each job."""
    return sorted((results / WORK / "errors").glob("[!.]*"))


@contextmanager
def exclusive_lock(file: Path) -> Iterator[None]:
    """Hold an exclusive lock on `file` during the `with` block, after waiting for any other job to release it.

    If the file system has no locks, the block runs at once.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("a") as handle:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def finished_studies(results: Path) -> list[Path]:
    """Return each folder `<code>/<decoder>` in `results` that has all the tables and figures that the report needs."""
    needed = [f"{name}.parquet" for name in ("search", "classes", "estimate", "composition", "monte_carlo")]
    needed += [f"{name}.png" for name in ("error_rate", "composition", "subgraphs", "distances", "saturation")]
    return studies_with(results, needed)


def studies_with(results: Path, needed: Sequence[str]) -> list[Path]:
    """Return each folder `<code>/<decoder>` in `results` that has estimate.parquet and every file named in `needed`."""
    folders = sorted(path.parent for path in results.glob("[!.]*/*/estimate.parquet"))
    return [folder for folder in folders if all((folder / name).is_file() for name in needed)]
