"""Stopping a search or an estimate when the time given by `--time` is up.

This is the only place where the wall clock decides a result. docs/workflow.md describes it under "An answer at any
time".
"""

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
    """This is the time limit of a run. Each step of work asks it whether to go on, and it notes where steps stopped.

    A step is identified by a label. Its *length* is how far it has come, in rounds, trials or frames.

    Attributes:
        marks: The folder that records the greatest length that each step has reached in any run. The deadline does not
            stop a step before that length, since the work up to there is stored.
        deadline: The time at which steps stop, in seconds since the epoch.
        lengths: For some labels, the length at which the step stops, whatever the time. This repeats an earlier run.
        stopped: The length of each step that this clock has stopped, by label.
    """

    marks: Path
    deadline: float = math.inf
    lengths: Mapping[str, int] = field(default_factory=dict)
    stopped: dict[str, int] = field(default_factory=dict)
    _seen_labels: set[str] = field(default_factory=set)  # the steps that have called `may_continue`

    def may_continue(self, label: str, length: int) -> bool:
        """Return whether the step `label` may continue beyond `length`, its count of rounds, trials or frames so far.

        The step is stopped at its entry in `lengths`, or after the deadline once it has no more stored work ahead. A
        step that has been stopped stays stopped.
        """
        self._seen_labels.add(label)
        is_stored = self._record_progress(label, length)
        if length >= self.lengths.get(label, math.inf) or (time.time() > self.deadline and not is_stored):
            self.stopped[label] = length
        return label not in self.stopped

    def record_finished_steps(self) -> None:
        """Record on disk that every step that this clock saw and did not stop has finished.

        The deadline of a later run then does not stop those steps, since all of their work is stored.
        """
        for label in self._seen_labels - self.stopped.keys():
            write_text(self.marks / digest(label), str(math.inf))

    def _record_progress(self, label: str, length: int) -> bool:
        """Return whether the step `label` has gone beyond `length` before, so that its next piece of work is stored.

        If `length` is the furthest that the step has ever come, record it on disk.
        """
        mark = self.marks / digest(label)
        with suppress(OSError, ValueError):
            if length <= (reached := float(mark.read_text())):
                return length < reached
        write_text(mark, str(length))
        return False
