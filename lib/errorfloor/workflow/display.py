"""The terminal output of `errorfloor run`: each result as it arrives, and the run's progress.

On a terminal the progress is a bar that is redrawn in place. In a file or a pipe it is an occasional line.
"""

import math
import shutil
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from errorfloor.progress import duration
from errorfloor.workflow.status_messages import StatusMessage, StatusReader

# The typical share of each step in the running time for one code and decoder. They weight the steps' progress.
WEIGHTS = {"search": 0.25, "rank": 0.04, "points": 0.08, "estimate": 0.47, "monte-carlo": 0.1}
LEAST_DONE = 0.05  # the fraction of a step or a run that must be done before its remaining time is predicted
FINISHING = 5.0  # the seconds allowed for writing the last tables, the figures and the report
MAX_STATUS_LINES = 8  # the most lines of progress that are written to a file or a pipe
FIRST_STATUS = 30.0  # the seconds before the first such line; each further line comes twice as late
BAR = 20  # the width of the progress bar, in characters
CLEAR_LINE = "\r\x1b[K"


class Display:
    """The progress display of a run, which reads the jobs' status messages and prints them to standard error."""

    def __init__(self, work: Path, steps: Iterable[tuple[str, str]], deadline: float = math.inf) -> None:
        """Start the display for a run whose jobs write their status messages into the folder `work`.

        `steps` has one pair for each step that the run must do: the title "code/decoder", and the kind of step, which
        is a key of `WEIGHTS`. `deadline` is when the run stops refining its results, in seconds since the epoch.
        """
        self._done = dict.fromkeys(steps, 0.0)  # by title and kind of step: the fraction that is done
        self._points: dict[str, dict[str, float]] = {}  # by title and point: the fraction that is done
        self._messages = StatusReader(work)
        self._is_terminal = sys.stderr.isatty()
        self._start = time.monotonic()
        self._began: dict[tuple[str, str], float] = {}  # by title and kind of step: the time of its first message
        self._deadline = deadline
        self._label = "starting"
        self._status_lines = 0

    def _progress(self) -> tuple[float, str]:
        """Return the fraction of the run that is done, and a line with the percentage, time left and activity."""
        weights = {(study, kind): WEIGHTS[kind] for study, kind in self._done}
        done = sum(weight * self._done[name] for name, weight in weights.items())
        share = done / (sum(weights.values()) or 1)
        if share < LEAST_DONE:
            return share, f"{share:.0%}: {self._label}"

        # A running step is extrapolated from its own pace. Steps that have hardly begun get the run's average pace.
        now = time.monotonic()
        running = [name for name in self._began if LEAST_DONE < self._done[name] < 1]
        weight_not_begun = sum(weight for name, weight in weights.items() if self._done[name] <= LEAST_DONE)
        for_running = max(((now - self._began[name]) * (1 / self._done[name] - 1) for name in running), default=0)
        for_not_begun = (now - self._start) * weight_not_begun / done
        until_deadline = max(self._deadline - time.time(), 0)
        left = min(for_running + for_not_begun, until_deadline) + FINISHING
        share = 1 - left / (now - self._start + left)
        return share, f"{share:.0%}, about {duration(left)} remaining: {self._label}"

    def _print_line(self, line: str) -> None:
        self._clear()
        sys.stderr.write(line + "\n")

    def _clear(self) -> None:
        if self._is_terminal:
            sys.stderr.write(CLEAR_LINE)

    def _record_progress(self, message: StatusMessage, fraction: float) -> None:
        """Record that `fraction` of the task that `message` names is done.

        A task is a step such as the trapping-set search, or the estimate of the error rate at one noise level. The
        progress of a whole error-rate curve is the mean over the noise levels that it had left to estimate.
        """
        kind, _, point = message.part.partition(" ")
        if message.points is not None:
            self._points[message.study] = dict.fromkeys(message.points, 0.0)
            if not message.points and (message.study, "estimate") in self._done:
                self._done[message.study, "estimate"] = 1
        if point:
            points = self._points.setdefault(message.study, {})
            points[point] = fraction
            fraction = sum(points.values()) / len(points)
        if message.text:
            self._label = f"{message.study}: {message.text}"
        if (step := (message.study, kind)) in self._done:
            # A step that is spread over several jobs reports 0 at the start of each, which must not reset its progress.
            self._done[step] = min(fraction, 1) or self._done[step]
            self._began.setdefault(step, time.monotonic())

    def update(self) -> None:
        """Print the jobs' new messages, and redraw the progress bar or print a line of progress if one is due."""
        for message in self._messages:
            if message.fraction is None:
                self._print_line(f"{message.study}: {message.text}")
            else:
                self._record_progress(message, message.fraction)
        if all(done >= 1 for done in self._done.values()):
            self._label = "tables and figures"
        done, text = self._progress()
        if self._is_terminal:
            line = f"{'█' * int(BAR * done):░<{BAR}} {text}"
            sys.stderr.write(CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1])
        elif (
            self._status_lines < MAX_STATUS_LINES
            and time.monotonic() - self._start > FIRST_STATUS * 2**self._status_lines
        ):
            self._status_lines += 1
            self._print_line(text)
        sys.stderr.flush()

    def close(self) -> None:
        """Print the jobs' last messages, and erase the progress bar."""
        self.update()
        self._clear()
