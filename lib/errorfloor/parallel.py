"""Running tasks on several threads, with their results in a fixed order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from errorfloor.errors import whole

Task = TypeVar("Task")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """Return `threads`, which must be from 1 to 4096, or for None the number of cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int | None, *, ahead: int = 1
) -> Generator[Result, None, None]:
    """Yield `work(task)` for each of `tasks`, in the tasks' order, while computing them on `threads` threads.

    If `threads` is None, all cores are used. At most (1 + `ahead`) × threads tasks are submitted but not yet yielded at
    any time. So memory stays bounded, and Ctrl-C has to wait only for the few tasks that are running.
    """
    count = thread_count(threads)
    if count == 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(count)
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) >= (1 + ahead) * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
