"""Hand a Snakemake job to a *worker*, which is a process that stays alive for further jobs of the same run.

A new process takes some seconds to import the library and load its compiled code, which is often as long as it takes to
estimate the error rate at one Eb/N0. So a Snakemake rule's script imports only this module, and passes its job to the
first idle worker. If none is idle, it starts one. The workers' own code is in `worker.py`.
"""

import fcntl
import importlib
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from itertools import count
from multiprocessing.connection import Client, Connection
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

RUN = "ERRORFLOOR_WORKERS"
"""This environment variable names the run that workers belong to, by Snakemake's process id and a random token."""
LAUNCHED = "ERRORFLOOR_LAUNCHED"
"""This environment variable is set by `errorfloor run`, which prints the warnings and the summary itself."""


class ReservedError(Exception):
    """The error that says that a job needs a new process, since this one has loaded another job's plug-in decoder."""


class Request(NamedTuple):
    """The message by which a Snakemake job asks a worker process to call a function, with the job's file paths."""

    task: str  # a function of the package `errorfloor.workflow`, named as in "steps:search"
    arguments: dict[str, Any]  # the function's keyword arguments
    results: Path  # the results folder
    outputs: list[str]  # the paths of the rule's output files
    log: str  # the path of the rule's log


_studies_with_plugins: set[str] = set()


def reserve_for_plugin(study: str) -> None:
    """Record that this process runs a user's own decoder (a plug-in), or raise `ReservedError` if it runs another.

    `study` identifies the plug-in by the names of the code and the decoder, in the form "code/decoder". Two plug-ins
    cannot share a process, since they may import different modules with the same name, and their compiled code may keep
    a parity-check matrix in static variables.
    """
    if _studies_with_plugins - {study}:
        raise ReservedError
    _studies_with_plugins.add(study)


def open_run() -> None:
    """Give this run an identifier in the environment, so that all jobs that this process starts share worker processes.

    Those workers end when this process does.
    """
    os.environ[RUN] = f"{os.getpid()}-{secrets.token_hex(8)}"


def socket_folder() -> Path:
    """Return the temporary folder that holds the Unix sockets of this run's worker processes."""
    return Path(tempfile.gettempdir(), f"errorfloor-{os.environ[RUN]}")


def run_in_worker(snakemake: Any, task: str, **arguments: Any) -> NoReturn:
    """Do a Snakemake job by calling a function in a long-lived worker process, then exit with the job's exit status.

    Args:
        snakemake: The object that Snakemake gives to a rule's script.
        task: The function of `errorfloor.workflow` to call, as "module:function". It returns a hash of the settings
            that its output files were made with, which is recorded to mark them as up to date. It returns None if the
            outputs are not final.
        arguments: The function's keyword arguments.
    """
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    request = Request(
        task=task,
        arguments=arguments,
        results=Path(snakemake.config["results"]),
        outputs=list(map(str, snakemake.output)),
        log=str(snakemake.log[0]),
    )
    address = _idle_address()
    status = None
    while status is None:  # A worker that cannot take the job answers None, and ends.
        with _connection_to(address) as worker:
            try:
                worker.send(request)
                status = worker.recv()
            except (EOFError, ConnectionError):
                sys.exit(f"error: the job's process was killed, or crashed in compiled code; its log is {request.log}")
    sys.exit(status)


def run_step_in_worker(snakemake: Any, task: str, **arguments: Any) -> NoReturn:
    """Do a Snakemake job by calling a function in a long-lived worker process, then exit with the job's exit status.

    `task` names a function of `errorfloor.workflow` as "module:function". It is called with a `Job` and the keyword
    `arguments`. The `Job` holds the rule's named input files and its number of threads, which are taken from the object
    `snakemake` that Snakemake gives to a rule's script.
    """
    named = {name: [files] if isinstance(files, str) else files for name, files in snakemake.input.items()}
    inputs = {name: str(files[0]) for name, files in named.items() if files}
    run_in_worker(snakemake, "jobs:run_step", step_task=task, inputs=inputs, threads=snakemake.threads, more=arguments)


def function_named(task: str) -> Any:
    """Return the function of `errorfloor.workflow` that `task` names in the form "module:function"."""
    module, function = task.split(":")
    return getattr(importlib.import_module(f"errorfloor.workflow.{module}"), function)


def _idle_address() -> str:
    """Return the name of a worker's socket that no other job is using, and reserve it until this process ends."""
    folder = socket_folder()
    folder.mkdir(mode=0o700, exist_ok=True)
    return next(f"{number}.socket" for number in count() if _take_lock(folder / f"{number}.lock"))


def _connection_to(address: str) -> Connection:
    """Return a connection to the worker process at the socket `address`. If none is listening there, start one."""
    here = os.getcwd()
    with chdir(socket_folder()):  # a socket's path may have only about 100 characters
        with suppress(FileNotFoundError, ConnectionRefusedError):
            return Client(address)
        Path(address).unlink(missing_ok=True)
        with socket.create_server(address, family=socket.AF_UNIX) as server:
            command = [sys.executable, "-P", "-m", "errorfloor.workflow.worker", str(server.fileno())]
            subprocess.Popen(command, cwd=here, pass_fds=[server.fileno()])
        return Client(address)


def _take_lock(file: Path) -> bool:
    """Try to lock `file` without waiting, and return whether that succeeded. The lock lasts until this process ends."""
    handle = os.open(file, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        return False
    return True
