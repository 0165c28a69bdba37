"""Protecting a folder of results: a lock admits one run at a time, and files are copied before a run replaces them."""

import errno
import fcntl
import logging
import os
import shutil
import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil

from errorfloor.errors import InputError
from errorfloor.files import SCRATCH

EARLIER = "earlier"  # the subfolder with copies of results that a later run has replaced

_locks: dict[Path, int] = {}  # the file descriptor of each lock that this process holds, by the folder's resolved path
_log = logging.getLogger(__name__)


def make_results_folder(results: Path) -> None:
    """Create the folder `results` and its subfolder `.work`, unless they exist. Raise `InputError` if that fails."""
    try:
        (results / ".work").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable_error(results, error) from None


def _unwritable_error(results: Path, error: OSError) -> InputError:
    """Return the error that tells the user why the folder `results` cannot be written to."""
    return InputError(f"{results}: results cannot be written there: {error.strerror}; choose another folder with --out")


def holds_lock(results: Path) -> bool:
    """Return whether this process holds the lock on the folder `results`."""
    return results.resolve() in _locks


def lock(results: Path) -> None:
    """Create the folder `results` if needed, lock it for this process, and delete half-written files of killed runs.

    Raise `InputError` if another run holds the lock. If the file system has no locks, warn and go on. The operating
    system releases the lock when the process ends, however it ends.
    """
    results = results.resolve()
    if holds_lock(results):
        return
    make_results_folder(results)
    try:
        handle = os.open(results / ".work" / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise _unwritable_error(results, error) from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            os.close(handle)
            raise InputError(
                f"{results}: another run is using this folder{_describe_holder(results)}; "
                "wait for it, end it, or choose another"
            ) from None
        _log.warning("%s: its file system has no locks (%s), so see that no other run uses it", results, error.strerror)
    _locks[results] = handle
    with suppress(OSError):
        os.ftruncate(handle, 0)
    _write_holder(handle)
    _remove_scratch_files(results)


def add_to_inherited_locks() -> None:
    """Add this process's id and host to the lock file of each results folder whose lock it inherited from its parent.

    Such a folder stays locked while this process lives, even after the parent ends. The entry lets another run that
    finds the folder locked tell the user which process holds it.
    """
    for handle in _locks.values():
        _write_holder(handle)


def _write_holder(handle: int) -> None:
    """Append this process's id and host name to the open lock file `handle`, ignoring any error."""
    with suppress(OSError):  # the holder's name is needed only for the message to a second run
        os.write(handle, f"{os.getpid()} {socket.gethostname()}\n".encode())


def _describe_holder(results: Path) -> str:
    """Return " (process P on H)" for the first live process that is named in the lock file of the folder `results`.

    A process on another host is assumed to be alive. The result is empty if there is no such process.
    """
    with suppress(OSError, ValueError):
        for line in (results / ".work" / "lock").read_text().splitlines():
            pid, host = line.split(maxsplit=1)
            if host != socket.gethostname() or _is_alive(int(pid)):
                return f" (process {pid} on {host})"
    return ""


def _is_alive(pid: int) -> bool:
    """Return whether the process `pid` exists on this host and is not a zombie."""
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _remove_scratch_files(results: Path) -> None:
    """Delete the half-written temporary files that a killed run has left anywhere under the folder `results`.

    The results folders of other runs that are nested inside are left alone.
    """
    # Other runs may be writing to results folders inside this one.
    nested_results = [lock_file.parents[1] for lock_file in results.glob("*/**/.work/lock")]
    for path in list(results.rglob(SCRATCH)):
        if not any(map(path.is_relative_to, nested_results)):
            path.unlink(missing_ok=True)


def keep_a_copy(folder: Path) -> Path:
    """Copy the files of `folder`, but not its subfolders, into a new `earlier/<time>` inside it, and return that path.

    A run calls this before it replaces any of those files.
    """
    copy = folder / EARLIER / time.strftime("%Y-%m-%d-%H%M%S")
    while copy.exists():
        copy = copy.with_name(copy.name + "+")
    copy.mkdir(parents=True)
    for path in filter(Path.is_file, folder.iterdir()):
        shutil.copy2(path, copy)
    return copy
