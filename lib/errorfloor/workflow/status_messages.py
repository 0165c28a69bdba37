"""The status messages in which running jobs report their results and progress.

Every job appends its messages, as lines of JSON, to one file in the work folder. The command `errorfloor run` reads
that file as it grows, and shows the messages.
"""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

STATUS_FILE = "news"  # the name of the file of messages, in the work folder
INTERVAL = 0.5  # the least number of seconds between two of a job's reports of its progress


@dataclass(frozen=True)
class StatusMessage:
    """One message from a job to the terminal: either a line to print, or a report of the job's progress."""

    study: str  # the title "code/decoder"
    part: str  # the work that the message is about: a kind of step, "points", or one point as in "estimate 6.5"
    text: str
    fraction: float | None = None  # the fraction of that work that is done; None if `text` is a line to print
    points: list[str] | None = None  # the names of the curve's unfinished points, once those are known


class StatusWriter(logging.Handler):
    """A logging handler that appends a job's log lines, and its reports of progress, to the run's status file.

    The file is in the folder `work`. Each message is marked with `study`, the title "code/decoder", and with `part`,
    the name of the job's work, such as "search".
    """

    def __init__(self, work: Path, study: str, part: str) -> None:
        super().__init__(logging.INFO)
        self._file = work / STATUS_FILE
        self._study = study
        self._part = part
        self._last_progress_time = 0.0

    def _send(self, part: str, text: str, fraction: float | None, points: list[str] | None = None) -> None:
        with suppress(OSError), self._file.open("a") as file:
            file.write(json.dumps([self._study, part, text, fraction, points]) + "\n")

    def emit(self, record: logging.LogRecord) -> None:
        self._send(self._part, record.getMessage(), None)

    def progress(self, label: str, fraction: float, part: str | None = None) -> None:
        """Report that `fraction` of the work is done, unless the last report was less than `INTERVAL` seconds ago.

        `label` describes the present activity. `part` names the work, if that is not the job's own.
        """
        if (now := time.monotonic()) - self._last_progress_time > INTERVAL:
            self._last_progress_time = now
            self._send(part or self._part, label, fraction)

    def finish(self, points: list[str] | None = None) -> None:
        """Report that the job's work is done.

        `points` has, as text, the Eb/N0 values (or channel error probabilities) whose estimates other jobs must still
        finish.
        """
        self._send(self._part, "", 1, points)


class StatusReader:
    """A reader of the status file in the folder `work`, to which running jobs append their messages."""

    def __init__(self, work: Path) -> None:
        self._path = work / STATUS_FILE
        self._bytes_read = 0

    def __iter__(self) -> Iterator[StatusMessage]:
        """Yield the messages that jobs have appended since the last iteration. Garbled lines are skipped."""
        lines = []
        with suppress(OSError), self._path.open("rb") as file:
            file.seek(self._bytes_read)
            lines = [line for line in file if line.endswith(b"\n")]
        for line in lines:
            self._bytes_read += len(line)
            with suppress(ValueError, TypeError):  # a line is garbled if two nodes appended at once
                yield StatusMessage(*json.loads(line))
