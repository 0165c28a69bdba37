"""Stopping the search for trapping sets, or the estimate of an error rate, when the time given by `--time` is up.

This is the only place where a result depends on the wall clock. See the section "An answer at any time" of
docs/workflow.md.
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
    """A run's time limit, which long computations consult between pieces of work to learn whether they must stop.

    Each computation has a label, and reports its progress as a count, such as the number of frames decoded so far.

    Attributes:
        marks: The folder that records the greatest count that each computation has reached in any run. The deadline
            does not stop a computation before that count, since its results up to there are already on disk.
        deadline: The time at which computations stop, in seconds since the epoch.
        lengths: For some labels, the count at which to stop whatever the time, so as to reproduce an earlier run.
        stopped: The count at which this clock stopped each computation, by label.
    """

    marks: Path
    deadline: float = math.inf
    lengths: Mapping[str, int] = field(default_factory=dict)
    stopped: dict[str, int] = field(default_factory=dict)
    _seen_labels: set[str] = field(default_factory=set)  # the steps that have called `may_continue`

    def may_continue(self, label: str, length: int) -> bool:
        """Return whether the time limit lets the computation named `label` do its next piece of work.

        `length` counts its work so far, in its own unit, such as decoded frames. It must stop when that count reaches
        `self.lengths[label]`, if that is set. It must also stop after the deadline, unless an earlier run has already
        saved the next piece on disk. Once the answer for a label is False, it stays False.
        """
        self._seen_labels.add(label)
        is_stored = self._record_progress(label, length)
        if length >= self.lengths.get(label, math.inf) or (time.time() > self.deadline and not is_stored):
            self.stopped[label] = length
        return label not in self.stopped

    def record_finished_steps(self) -> None:
        """Record on disk that every computation that called `may_continue`, and was never told to stop, has finished.

        The time limit of a later run then does not stop those computations, since they only reload saved results.
        """
        for label in self._seen_labels - self.stopped.keys():
            write_text(self.marks / digest(label), str(math.inf))

    def _record_progress(self, label: str, length: int) -> bool:
        """Save the progress of the computation named `label`, and return whether an earlier run got further.

        `length` is its progress in this run, as a count such as the frames decoded. The greatest count of any run is
        kept on disk. True means that the result of the next piece of work is already saved.
        """
        mark = self.marks / digest(label)
        with suppress(OSError, ValueError):
            if length <= (reached := float(mark.read_text())):
                return length < reached
        write_text(mark, str(length))
        return False
