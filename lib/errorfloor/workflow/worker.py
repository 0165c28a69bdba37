"""The main program of a *worker*, a process that runs one job of the workflow after another until Snakemake ends.

Each job arrives over a socket from a rule's script, which calls `workers.run_in_worker`.
"""

import logging
import os
import shutil
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil

from errorfloor.errors import InputError
from errorfloor.workflow import folder, receipts
from errorfloor.workflow.workers import RUN, Request, ReservedError, function_named, socket_folder

WATCH_SECONDS = 0.1  # the interval between two checks of whether Snakemake is still running
_log = logging.getLogger("errorfloor")


def serve(server: socket.socket) -> None:
    """Accept the workflow's jobs on the socket `server`, run each in turn, and send back its exit status, for ever.

    A process can hold only one user-supplied decoder, for one code. If a job needs another, None is sent back in place
    of a status and this process exits, so that the job can go to a new one.
    """
    # Every file is written whole or not at all, so a job may end at any moment, even inside a plug-in that hangs.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_snakemake, daemon=True).start()
    _log.setLevel(logging.DEBUG)
    logging.raiseExceptions = False
    _import_igraph()
    while True:
        script = Connection(server.accept()[0].detach())
        with suppress(EOFError, ConnectionError):
            request = script.recv()
            is_done = threading.Event()
            threading.Thread(target=_end_with_script, args=(script, is_done), daemon=True).start()
            status = _run_job(request)
            is_done.set()
            if status is None:
                os.unlink(socket_folder() / server.getsockname())
                script.send(None)
                os._exit(0)
            script.send(status)


def _end_with_snakemake() -> None:
    """Wait until the Snakemake process has ended, and then remove the run's sockets and end this process."""
    with suppress(psutil.Error):
        snakemake = psutil.Process(int(os.environ[RUN].partition("-")[0]))
        while snakemake.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    shutil.rmtree(socket_folder(), ignore_errors=True)
    os._exit(0)


def _end_with_script(script: Connection, is_done: threading.Event) -> None:
    """End this process if the connection to the rule's `script` closes before the job is done.

    Snakemake cancels a job by stopping its script, so this is how the cancellation reaches the process that computes.
    """
    script.poll(None)
    if not is_done.is_set():
        os._exit(1)


def _import_igraph() -> None:
    """Import igraph while Matplotlib is hidden.

    Otherwise igraph imports pyplot, which takes a second, although errorfloor draws nothing with igraph.
    """
    sys.modules["matplotlib"] = None  # type: ignore[assignment]
    try:
        import igraph  # noqa: F401
    finally:
        del sys.modules["matplotlib"]


def _run_job(request: Request) -> int | None:
    """Run the job that `request` describes, and mark its output files as up to date unless its work was cut short.

    Return the exit status: 0 for success, 2 for bad input or a system error, and 1 for a bug. Return None if the job
    needs a new process, because this one has loaded another job's user-supplied decoder. All messages go to the
    Snakemake rule's log, and those of level INFO or above to the terminal too.
    """
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    _log.addHandler(terminal)
    try:
        _log.addHandler(logging.FileHandler(request.log, "w", "utf-8"))
        if key := function_named(request.task)(**request.arguments):
            receipts.sign(request.results, request.outputs, key)
        _log.debug("wrote %s", ", ".join(request.outputs))
    except ReservedError:
        return None
    except (InputError, OSError) as error:
        message = error.strerror if isinstance(error, OSError) and error.strerror and not error.filename else str(error)
        terminal.setFormatter(None)
        _log.error("error: %s", message)
        folder.leave_message(request.results, request.log, message)
        return 2
    except Exception:
        _log.exception("a fault of errorfloor's own; please report it with this log")
        return 1
    finally:
        for handler in list(_log.handlers):
            _log.removeHandler(handler)
            handler.close()
    return 0


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
