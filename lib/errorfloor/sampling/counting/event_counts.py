"""Counts of how often decoding failed on each error event, kept in bounded memory for the tables of results.

An *event* is the set of wrong bits on which a failed decoding ended. Its number of bits is written a, and the number of
checks that it leaves unsatisfied b.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.shapes import MAX_SIZE, describe
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.engine import Failures

MAX_EVENTS = 5000  # the number of distinct events that are reported, which bounds the memory


@dataclass(frozen=True)
class CountsByEvent:
    """The number of failed decodings that ended on each error event, that is, on each particular set of wrong bits.

    `events` maps each event to (its number of unsatisfied checks, its number of failures, their total importance
    weight). To bound the memory, only `MAX_EVENTS` events are reported: the ones with the least sum of their number of
    bits and 4 times their number of unsatisfied checks.
    """

    events: dict[Event, tuple[int, int, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, failures: Failures, chosen: NDArray[np.bool_] | bool = True, weights: NDArray[np.float64] | None = None
    ) -> "CountsByEvent":
        """Count the error events (sets of wrong bits) of those `failures` that the mask `chosen` marks, by default all.

        `weights` has each failure's importance weight, which by default is 1. An event of more than `MAX_SIZE` bits is
        left out, unless it is a codeword.
        """
        listed = np.flatnonzero(((failures.a <= MAX_SIZE) | (failures.b == 0)) & chosen)
        return cls()._with(
            (failures.event(at), (int(failures.b[at]), 1, 1.0 if weights is None else float(weights[at])))
            for at in listed
        )

    def _with(self, more: Iterable[tuple[Event, tuple[int, int, float]]]) -> "CountsByEvent":
        """Return these counts plus `more`, whose items are (event, (unsatisfied checks, failures, total weight))."""
        events = dict(self.events)
        for event, seen in more:
            if before := events.get(event):
                b, hits, weight = seen
                _, earlier_hits, earlier_weight = before
                seen = (b, hits + earlier_hits, weight + earlier_weight)
            events[event] = seen
        # Up to twice as many events as are reported are held, so that they are seldom sorted.
        return CountsByEvent(events if len(events) <= 2 * MAX_EVENTS else CountsByEvent(events).kept())

    def kept(self) -> dict[Event, tuple[int, int, float]]:
        """Return the counts of at most `MAX_EVENTS` error events (sets of wrong bits), preferring small ones.

        Events are ranked by their number of bits plus 4 times their number of unsatisfied checks, the least first.
        """
        # This order ignores the counts, so the result does not depend on how the run was split into parts.
        order = sorted((len(event) + 4 * b, event) for event, (b, _, _) in self.events.items())
        return {event: self.events[event] for _, event in order[:MAX_EVENTS]}

    def __add__(self, other: "CountsByEvent") -> "CountsByEvent":
        return self._with(other.events.items()) if other.events else self

    def scaled(self, factor: float) -> "CountsByEvent":
        """Return the same counts, with each event's total weight multiplied by `factor`."""
        if factor == 1:
            return self
        return CountsByEvent({event: (b, hits, weight * factor) for event, (b, hits, weight) in self.events.items()})

    def table(self, code: Code) -> pd.DataFrame:
        """Return a table that describes each counted error event of `code`, with the most frequent first.

        The column `hits` has each event's number of failures.
        """
        hits = {event: count for event, (_, count, _) in self.kept().items()}
        return table_by_hits(code, hits)


def table_by_hits(code: Code, hits: Mapping[Event, int]) -> pd.DataFrame:
    """Return a table that describes each error event (set of wrong bits) in `hits`, with the most frequent first.

    `hits` maps each event to its number of failures, which becomes the table's column `hits`.
    """
    events = sorted(hits, key=lambda event: (-hits[event], len(event), event))
    return describe(code, events).assign(hits=np.array([hits[event] for event in events], np.int64))
