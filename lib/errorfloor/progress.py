"""How far a long step is: a bar on a terminal or in a notebook, and a line in the log every ten seconds."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[float], None]
"""Takes the fraction that is done."""
Listener = Callable[[str, float], None]
"""Takes what is being done, and the fraction of the whole step."""
LOG_INTERVAL = 10.0  # seconds between lines of progress in a log
BAR_DELAY = 1.0  # seconds: a quicker step shows no bar
_log = logging.getLogger(__name__)


def silent(*_: object) -> None:
    """For when nobody watches."""


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(600), duration(20000), duration(1e8)
    ('42 s', '10 min', '5.6 h', '3.2 years')
    """
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 1 else "under 1 s"
    if seconds > 2e7:
        return f"{seconds / 3.156e7:.2g} years"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _watched() -> bool:
    choice = os.environ.get("ERRORFLOOR_PROGRESS")
    return choice == "1" or (
        choice != "0" and ("ipykernel" in sys.modules or (bool(sys.stderr) and sys.stderr.isatty()))
    )


@contextmanager
def spoken(part: str) -> Iterator[None]:
    """For a command that is no workflow: what this part of the library logs goes to the standard error."""
    log = logging.getLogger(part)
    handler = logging.StreamHandler()
    handler.addFilter(lambda record: record.levelno == logging.INFO)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def shown() -> Iterator[Listener]:
    """The listener of one call of the library."""
    bar: Any = None
    start = last = time.monotonic()
    lock = threading.Lock()
    if _watched():
        from tqdm.auto import tqdm

        bar = tqdm(total=1.0, delay=BAR_DELAY, leave=False, bar_format="{l_bar}{bar}| {remaining} left")

    def listen(label: str, fraction: float) -> None:
        nonlocal last
        with lock:
            if bar is not None:
                bar.set_description(label, refresh=False)
                bar.update(max(min(fraction, 1) - bar.n, 0))
            if (now := time.monotonic()) - last >= LOG_INTERVAL and 0 < fraction < 1:
                last = now
                _log.info(
                    "%s: %.0f%%, %s remaining", label, 100 * fraction, duration((now - start) * (1 / fraction - 1))
                )

    try:
        yield listen
    finally:
        if bar is not None:
            bar.close()
