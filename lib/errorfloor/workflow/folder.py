"""The results folder: one run at a time, and nothing left over from a run that died."""

import errno
import fcntl
import logging
import os
import shutil
import time
from pathlib import Path

from errorfloor.errors import InputError
from errorfloor.files import SCRATCH, write_text
from errorfloor.workflow import news, records
from errorfloor.workflow.jobs import messages

EARLIER = "earlier"

_locks: dict[Path, int] = {}
_log = logging.getLogger(__name__)


def make(results: Path) -> None:
    try:
        (results / ".work").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(results, error) from None


def _unwritable(results: Path, error: OSError) -> InputError:
    return InputError(f"{results}: results cannot be written there: {error.strerror}")


def claim(results: Path) -> None:
    """Lock the folder for this process. The system lets go when the process ends, however it ends."""
    results = results.resolve()
    if results in _locks:
        return
    make(results)
    try:
        lock = os.open(results / ".work" / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise _unwritable(results, error) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            os.close(lock)
            raise InputError(f"{results}: another run is using this folder; wait for it, or choose another") from None
        _log.warning("%s: its file system has no locks (%s), so see that no other run uses it", results, error.strerror)
    _locks[results] = lock
    locked = [lock.parents[1] for lock in results.glob("*/**/.work/lock")]  # the results of other runs, inside these
    scratch = [path for path in results.rglob(SCRATCH) if not any(map(path.is_relative_to, locked))]
    for path in [*messages(results), *scratch, results / ".work" / news.NAME]:
        path.unlink(missing_ok=True)


def finished_studies(results: Path) -> list[Path]:
    needed = [f"{name}.parquet" for name in ("search", "classes", "estimate", "composition", "monte_carlo")]
    needed += [f"{name}.png" for name in ("error_rate", "composition", "subgraphs", "distances", "saturation")]
    folders = sorted(path.parent for path in results.glob("[!.]*/*/estimate.parquet"))
    return [each for each in folders if all((each / name).is_file() for name in needed)]


def keep_a_copy(folder: Path) -> Path:
    """Of the folder's files, before any is replaced. Returns where it is."""
    copy = folder / EARLIER / time.strftime("%Y-%m-%d-%H%M%S")
    while copy.exists():
        copy = copy.with_name(copy.name + "+")
    copy.mkdir(parents=True)
    for path in filter(Path.is_file, folder.iterdir()):
        shutil.copy2(path, copy)
    return copy


def keep_text(path: Path, text: str) -> None:
    """Write the file only if it differs, so that its time says when its content last changed."""
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)


def tasks_in(wave: Path) -> int | None:
    """How many tasks a wave asked for: 0 if it ended its stage, and None if it has not run."""
    try:
        text = wave.read_text()
        return int(text) if text.endswith("\n") else None
    except (OSError, ValueError):
        return None


def restart_if_unfinished(stage: Path) -> None:
    """An unfinished or damaged stage starts again from its first wave, which finds its shards in the store."""
    wave = 0
    while tasks := tasks_in(stage / f"wave-{wave}"):
        wave += 1
    if stage.is_dir() and (tasks is None or records.whole(stage / "result") is None):
        shutil.rmtree(stage, ignore_errors=True)


def drop_damaged(folder: Path) -> None:
    """Remove result tables that have been cut short, so that they are written again."""
    for table in folder.glob("*.parquet"):
        with table.open("rb") as file:
            file.seek(max(table.stat().st_size - 4, 0))
            if file.read() != b"PAR1":
                table.unlink()
