"""A process that runs one job after another for `workers.run_in_worker`, until Snakemake ends."""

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
from errorfloor.workflow.workers import RUN, Request, ReservedError, function_of, meeting_place

WATCH_SECONDS = 0.1
_log = logging.getLogger("errorfloor")


def serve(server: socket.socket) -> None:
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
            status = _run(request)
            is_done.set()
            if status is None:
                os.unlink(meeting_place() / server.getsockname())
                script.send(None)
                os._exit(0)
            script.send(status)


def _end_with_snakemake() -> None:
    with suppress(psutil.Error):
        snakemake = psutil.Process(int(os.environ[RUN].partition("-")[0]))
        while snakemake.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    shutil.rmtree(meeting_place(), ignore_errors=True)
    os._exit(0)


def _end_with_script(script: Connection, is_done: threading.Event) -> None:
    """End this process if the script is stopped before its job is done, since that is how a job is cancelled."""
    script.poll(None)
    if not is_done.is_set():
        os._exit(1)


def _import_igraph() -> None:
    """Import igraph without pyplot, which it imports if it can. That takes a second, and we draw nothing with it."""
    sys.modules["matplotlib"] = None  # type: ignore[assignment]
    try:
        import igraph  # noqa: F401
    finally:
        del sys.modules["matplotlib"]


def _run(request: Request) -> int | None:
    """Run one job, and return its exit status, or None if it needs a new worker.

    Everything goes to the rule's log, and progress goes to the terminal too.
    """
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    _log.addHandler(terminal)
    try:
        _log.addHandler(logging.FileHandler(request.log, "w", "utf-8"))
        if key := function_of(request.task)(**request.arguments):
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
