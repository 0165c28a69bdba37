"""The one loop of every automatic search: rounds of growing length, until they add nothing that matters."""

import logging
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from statistics import fmean
from typing import ClassVar

from errorfloor.codes.symmetry import Event
from errorfloor.events import missing_share
from errorfloor.shards import Effort, Runner

REACH = 1.4  # an event is near, and is listed first, if its distance is within this factor of the least
MAX_MISSING = 0.1  # of the rough rate, that the searchers' overlap may put beyond both: what a verdict allows
QUIET_ROUNDS = 2  # in a row, since one may be chance
MIN_ROUNDS = 4  # the first ones only show where to look
GROWTH = 1.7  # of each round over the last
SHORTEST_ROUND = 1 / 8  # of its planned time: with less than that left, a search ends
FEWEST_DECODINGS = 1 / 12  # likewise, of `max_decodings`
EVENT_SECONDS = 1e-4  # the nominal cost of the bookkeeping for one event
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Milestone:
    """A point on the curve of events against effort."""

    stage: str
    decodings: int
    seconds: float
    events: int
    near: int


class Search(ABC):
    """Two independent searchers, which look for one kind of event."""

    quiet: ClassVar[float]  # the share of the rough rate that a quiet round adds, at most
    largest_round: ClassVar[float]  # as a share of what is left of the budget
    found_by: dict[Event, int]  # which of them found each orbit
    planned_seconds: float  # nominal, of the next round

    @property
    @abstractmethod
    def effort(self) -> Effort: ...

    @abstractmethod
    def round(self, number: int, seconds: float, decodings: float) -> float:
        """Spend about so long, and plan the next round. Returns the share of the rough rate that is new."""

    @abstractmethod
    def parts(self) -> dict[Event, float]:
        """Each near orbit's rough part in a rate deep in the floor."""

    def missing_share(self) -> float:
        by_finder: dict[int, float] = defaultdict(float)
        for orbit, part in self.parts().items():
            by_finder[self.found_by[orbit]] += part
        return missing_share(by_finder)

    def share_of(self, orbits: Collection[Event]) -> float:
        """In the rough rate."""
        parts = self.parts()
        return sum(parts.get(orbit, 0.0) for orbit in orbits) / (sum(parts.values()) or 1)


def saturate(search: Search, budget: float, max_decodings: float, runner: Runner) -> bool:
    """Run rounds until the last ones are quiet, or the budget or the time is spent. Returns whether they were quiet."""
    report = runner.reporter("search")
    added: list[float] = []

    def is_quiet() -> bool:
        return len(added) >= QUIET_ROUNDS and fmean(added[-QUIET_ROUNDS:]) < search.quiet

    while len(added) < MIN_ROUNDS or not is_quiet():
        seconds = min(search.largest_round * (budget - search.effort.seconds), search.planned_seconds)
        decodings = search.largest_round * (max_decodings - search.effort.decodings)
        shortest = SHORTEST_ROUND * search.planned_seconds
        if added and (seconds < shortest or decodings < FEWEST_DECODINGS * max_decodings):
            break
        if added and not runner.goes_on("search", len(added)):
            return False

        new = search.round(len(added), max(seconds, shortest), max(decodings, 1))
        missing = search.missing_share()
        added.append(new if missing < MAX_MISSING else 1.0)
        _log.debug("after %.0f s: %.3f of the rough rate is new, and %.3f missing", search.effort.seconds, new, missing)

        rounds_left = max(MIN_ROUNDS - len(added), QUIET_ROUNDS if added[-1] > search.quiet else 1)
        report(max(search.effort.seconds / budget, GROWTH**-rounds_left))
    return is_quiet()
