"""Handing a job to a *worker*, which is a process that stays for further jobs of the same run.

A new process takes some seconds to import the library and to load its kernels, which is as long as many a point takes.
So a rule's script imports only this module, and passes its job to the first idle worker. If none is idle, it starts
one. `worker.py` is the other end.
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
"""This environment variable names the run that workers belong to: Snakemake's process id, and a random token."""
LAUNCHED = "ERRORFLOOR_LAUNCHED"
"""This environment variable says that the command line prints the warnings and the summary."""


class ReservedError(Exception):
    """This worker has loaded another study's plug-in, so the job needs a new process."""


class Request(NamedTuple):
    task: str  # a function of this package, as in `steps:search`
    arguments: dict[str, Any]
    results: Path
    outputs: list[str]
    log: str


_studies_with_plugins: set[str] = set()


def reserve_for_plugin(study: str) -> None:
    """Raise `ReservedError` if this worker has loaded the plug-in of another study.

    Two plug-ins may import different modules of one name, and compiled code may keep a matrix in static variables.
    """
    if _studies_with_plugins - {study}:
        raise ReservedError
    _studies_with_plugins.add(study)


def open_run() -> None:
    """Let the jobs that this process starts share workers, which end when it does."""
    os.environ[RUN] = f"{os.getpid()}-{secrets.token_hex(8)}"


def meeting_place() -> Path:
    """Return the folder of this run's sockets."""
    return Path(tempfile.gettempdir(), f"errorfloor-{os.environ[RUN]}")


def run_in_worker(snakemake: Any, task: str, **arguments: Any) -> NoReturn:
    """Call a function of this package in a worker, and end this process with the job's exit status.

    Args:
        snakemake: The object that Snakemake gives to a script.
        task: The function, as in `steps:search`. It returns the key of its outputs, or None if they are provisional.
        arguments: The function's arguments.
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
    """Call a function of a study likewise. Its first argument is a `Job`, which has the rule's inputs and threads."""
    named = {name: [files] if isinstance(files, str) else files for name, files in snakemake.input.items()}
    inputs = {name: str(files[0]) for name, files in named.items() if files}
    run_in_worker(snakemake, "jobs:run_step", step_task=task, inputs=inputs, threads=snakemake.threads, more=arguments)


def function_of(task: str) -> Any:
    """Return the function of this package that a name such as `steps:search` stands for."""
    module, function = task.split(":")
    return getattr(importlib.import_module(f"errorfloor.workflow.{module}"), function)


def _idle_address() -> str:
    """Return the name of a socket that no other job uses. It is ours until this process ends."""
    folder = meeting_place()
    folder.mkdir(mode=0o700, exist_ok=True)
    return next(f"{number}.socket" for number in count() if _take_lock(folder / f"{number}.lock"))


def _connection_to(address: str) -> Connection:
    """Connect to the worker at this socket, which is started if there is none."""
    here = os.getcwd()
    with chdir(meeting_place()):  # a socket's path may have only about 100 characters
        with suppress(FileNotFoundError, ConnectionRefusedError):
            return Client(address)
        Path(address).unlink(missing_ok=True)
        with socket.create_server(address, family=socket.AF_UNIX) as server:
            command = [sys.executable, "-P", "-m", "errorfloor.workflow.worker", str(server.fileno())]
            subprocess.Popen(command, cwd=here, pass_fds=[server.fileno()])
        return Client(address)


def _take_lock(file: Path) -> bool:
    handle = os.open(file, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        return False
    return True
