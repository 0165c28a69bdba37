"""Threads and progress reports."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from errorfloor.errors import whole

Task = TypeVar("Task")
Result = TypeVar("Result")
_log = logging.getLogger(__name__)


def thread_count(threads: int | None) -> int:
    """`threads`, or for None all the cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int | None
) -> Generator[Result, None, None]:
    """`map` on threads. Few tasks are in flight, so memory stays flat and Ctrl-C waits for those alone."""
    count = thread_count(threads)
    if count == 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(count)
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(600), duration(20000)
    ('42 s', '10 min', '5.6 h')
    """
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 1 else "under 1 s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    """Logs how far a long step is, and the time remaining, every `interval` seconds."""

    def __init__(self, label: str, interval: float = 10.0) -> None:
        self._label, self._interval = label, interval
        self._start = self._last = time.monotonic()

    def at(self, fraction: float) -> None:
        now = time.monotonic()
        if now - self._last >= self._interval and 0 < fraction < 1:
            self._last = now
            left = duration((now - self._start) * (1 / fraction - 1))
            _log.info("%s: %.0f%%, %s remaining", self._label, 100 * fraction, left)
