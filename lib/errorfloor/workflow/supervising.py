"""Running Snakemake in a child process, so that it never outlives the command that started it."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from errorfloor.storage.folder import name_holder
from errorfloor.workflow.display import Display
from errorfloor.workflow.workers import LAUNCHED

REFRESH = 0.2  # seconds
LOCAL_GRACE = 3.0  # seconds for Snakemake to stop its jobs
CLUSTER_GRACE = 60.0


def supervised(words: list[str], log: Path | None, display: Display | None, remote: bool) -> int:
    """Run Snakemake with these arguments, and return 1 if it fails and 0 otherwise.

    However this process is told to stop, it leaves neither Snakemake nor any of its jobs behind.
    """
    child = multiprocessing.get_context("fork").Process(target=_snakemake, args=(words, log, remote))
    # SIGINT too, since a script's background job starts with it ignored. The child inherits this handler.
    before = {each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGTERM)}
    child.start()
    family = set[psutil.Process]()
    head = psutil.Process(child.pid)
    try:
        while child.is_alive():
            with suppress(psutil.Error):
                family = {each for each in family if each.is_running()} | set(head.children(recursive=True))
            if display:
                display.update()
            child.join(REFRESH)
    except KeyboardInterrupt:
        with suppress(psutil.Error, KeyboardInterrupt):
            family |= set(head.children(recursive=True))
            child.join(REFRESH)  # a terminal has told it too, and a second signal would cut its cleaning up short
            if not remote or not sys.stdin.isatty():
                head.send_signal(signal.SIGINT)
            child.join(CLUSTER_GRACE if remote else LOCAL_GRACE)
        _kill([head, *family])
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if display:
            display.close()
    return int(bool(child.exitcode))


def _snakemake(words: list[str], log: Path | None, remote: bool) -> None:
    from snakemake.cli import main

    name_holder()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_the_parent, args=(remote,), daemon=True).start()
    if log:
        log.parent.mkdir(exist_ok=True)
        sys.stdout = sys.stderr = log.open("w", buffering=1)
        for descriptor in (1, 2):
            os.dup2(sys.stdout.fileno(), descriptor)
    os.environ[LAUNCHED] = "1"
    main(words)


def _end_with_the_parent(remote: bool) -> None:
    """Wait in Snakemake's process until the parent has been killed outright, and then stop Snakemake and its jobs."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    this = psutil.Process()
    if remote:  # only Snakemake can cancel the jobs on the cluster
        this.send_signal(signal.SIGINT)
        time.sleep(CLUSTER_GRACE)
    # Every file is written whole or not at all, so local jobs can be killed at any moment.
    _kill([*this.children(recursive=True), this])


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
