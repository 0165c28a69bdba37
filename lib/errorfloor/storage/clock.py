"""Stopping a step when the time is up. It is the only place where a clock decides a result."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from errorfloor.files import write_text
from errorfloor.shards import digest


@dataclass
class Clock:
    """A step is known by its label, and its length counts its rounds, trials or frames."""

    marks: Path  # the folder that keeps how far each step has ever come, so that none stops before its stored work ends
    deadline: float = math.inf  # in seconds since the epoch
    lengths: Mapping[str, int] = field(default_factory=dict)  # at which steps stop, whatever the time
    stopped: dict[str, int] = field(default_factory=dict)
    _asked: set[str] = field(default_factory=set)

    def goes_on(self, label: str, length: int) -> bool:
        self._asked.add(label)
        is_stored = self._was_passed(label, length)
        if length >= self.lengths.get(label, math.inf) or (time.time() > self.deadline and not is_stored):
            self.stopped[label] = length
        return label not in self.stopped

    def mark_the_finished(self) -> None:
        """Record that the steps which it did not stop have come to their ends, so that no later clock stops them."""
        for label in self._asked - self.stopped.keys():
            write_text(self.marks / digest(label), str(math.inf))

    def _was_passed(self, label: str, length: int) -> bool:
        mark = self.marks / digest(label)
        with suppress(OSError, ValueError):
            if length <= (reached := float(mark.read_text())):
                return length < reached
        write_text(mark, str(length))
        return False
