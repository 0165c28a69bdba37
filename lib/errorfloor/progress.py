"""Progress reports for long computations: a bar on a terminal or in a notebook, and a log line every ten seconds."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[float], None]
"""A function that is called with the fraction of a task that is done, from 0 to 1."""
Listener = Callable[[str, float], None]
"""A function that is called with a label of the present work, and the fraction of the whole step that is done."""
LOG_INTERVAL = 10.0  # the least time in seconds between two lines of progress in the log
BAR_DELAY = 1.0  # the seconds before the bar appears, so that a quick step shows none
_log = logging.getLogger(__name__)


def silent(*_: object) -> None:
    """Ignore all arguments and do nothing. This is the default callback where no progress is to be shown."""


def duration(seconds: float) -> str:
    """Return a time in seconds as short, rounded text for a message, in seconds, minutes, hours or years.

    >>> duration(42), duration(600), duration(20000), duration(1e8)
    ('42 s', '10 min', '5.6 h', '3.2 years')
    """
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 1 else "under 1 s"
    if seconds > 2e7:
        return f"{seconds / 3.156e7:.2g} years"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _should_show_bar() -> bool:
    """Return whether to draw a progress bar, which by default is so in a notebook or if standard error is a terminal.

    The environment variable ERRORFLOOR_PROGRESS turns the bar on if it is 1, and off if it is 0.
    """
    choice = os.environ.get("ERRORFLOOR_PROGRESS")
    if choice in ("0", "1"):
        return choice == "1"
    return "ipykernel" in sys.modules or (bool(sys.stderr) and sys.stderr.isatty())


@contextmanager
def log_to_stderr(part: str) -> Iterator[None]:
    """Print the INFO messages of the logger named `part` to standard error, for the length of a `with` block.

    The commands that do not run the Snakemake workflow use this to show what the library is doing.
    """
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
def show_progress() -> Iterator[Listener]:
    """Yield a function `listen(label, fraction)` that shows the progress of one call of the library.

    It logs the percentage done and the time remaining, at most every ten seconds. On a terminal or in a notebook it
    also moves a progress bar, which is removed when the `with` block ends. Any thread may call it.
    """
    bar: Any = None
    start = last_logged = time.monotonic()
    lock = threading.Lock()
    if _should_show_bar():
        from tqdm.auto import tqdm

        bar = tqdm(total=1.0, delay=BAR_DELAY, leave=False, bar_format="{l_bar}{bar}| {remaining} left")

    def listen(label: str, fraction: float) -> None:
        """Show that the computation is `fraction` (0 to 1) done, and that its present work is named `label`."""
        nonlocal last_logged
        with lock:
            if bar is not None:
                bar.set_description(label, refresh=False)
                bar.update(max(min(fraction, 1) - bar.n, 0))
            now = time.monotonic()
            if now - last_logged >= LOG_INTERVAL and 0 < fraction < 1:
                last_logged = now
                seconds_left = (now - start) * (1 / fraction - 1)
                _log.info("%s: %.0f%%, %s remaining", label, 100 * fraction, duration(seconds_left))

    try:
        yield listen
    finally:
        if bar is not None:
            bar.close()
