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
    stage: str
    text: str
    fraction: float | None = None  # None: the text is a line to keep


class Newsfeed(logging.Handler):
    def __init__(self, stage: Path, title: str) -> None:
        super().__init__(logging.INFO)
        self._stage = stage
        self._title = title
        self._last = 0.0

    def _send(self, text: str, fraction: float | None) -> None:
        with suppress(OSError), (self._stage.parent / NAME).open("a") as file:
            file.write(json.dumps([self._stage.name, f"{self._title}: {text}", fraction]) + "\n")

    def emit(self, record: logging.LogRecord) -> None:
        self._send(record.getMessage(), None)

    def progress(self, label: str, fraction: float) -> None:
        if (now := time.monotonic()) - self._last > INTERVAL:
            self._last = now
            self._send(label, fraction)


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
