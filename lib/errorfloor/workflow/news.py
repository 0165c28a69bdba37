"""What jobs tell the user while they run. They append to one file, which `errorfloor run` follows."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

NAME = "news"
INTERVAL = 0.5  # seconds between a job's reports of its progress


@dataclass(frozen=True)
class News:
    study: str
    part: str  # of the study's work: a kind of step, `points`, or `estimate` and a point's name
    text: str
    fraction: float | None = None  # of that part that is done; None if the text is a line to keep
    points: list[str] | None = None  # the names of the curve's unfinished points, once those are known


class Newsfeed(logging.Handler):
    def __init__(self, work: Path, study: str, part: str) -> None:
        super().__init__(logging.INFO)
        self._file = work / NAME
        self._study = study
        self._part = part
        self._last = 0.0

    def _send(self, part: str, text: str, fraction: float | None, points: list[str] | None = None) -> None:
        with suppress(OSError), self._file.open("a") as file:
            file.write(json.dumps([self._study, part, text, fraction, points]) + "\n")

    def emit(self, record: logging.LogRecord) -> None:
        self._send(self._part, record.getMessage(), None)

    def progress(self, label: str, fraction: float, part: str | None = None) -> None:
        if (now := time.monotonic()) - self._last > INTERVAL:
            self._last = now
            self._send(part or self._part, label, fraction)

    def finish(self, points: list[str] | None = None) -> None:
        self._send(self._part, "", 1, points)


class Follower:
    def __init__(self, work: Path) -> None:
        self._path = work / NAME
        self._read = 0

    def __iter__(self) -> Iterator[News]:
        """What is new since the last time."""
        lines = []
        with suppress(OSError), self._path.open("rb") as file:
            file.seek(self._read)
            lines = [line for line in file if line.endswith(b"\n")]
        for line in lines:
            self._read += len(line)
            with suppress(ValueError, TypeError):  # two nodes may have appended at once
                yield News(*json.loads(line))
