"""The main loop of every automatic search in step 1: run rounds of growing length until they add nothing that matters.

The *rough rate* is a crude error rate that is computed from the events' distances alone. A round is *quiet* if it adds
little to that rate, and a search is *saturated* once its last rounds are quiet. Two independent *searchers* share each
round, and their overlap tells how much both have missed.
"""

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

# An event is near, and is listed first, if its d² (or a pattern's size) is within this factor of the least.
REACH = 1.4
# The share of the rough rate that both searchers may have missed, by their overlap. It is what the verdict on an
# estimate allows.
MAX_MISSING = 0.1
QUIET_ROUNDS = 2  # so many last rounds must be quiet on average, since one may be quiet by chance
MIN_ROUNDS = 4  # the fewest rounds of a search, since the first ones only show where to search
GROWTH = 1.7  # each round is planned to be longer than the last by this factor
SHORTEST_ROUND = 1 / 8  # a search ends if the budget leaves its next round less than this share of the planned time
FEWEST_DECODINGS = 1 / 12  # a search also ends if its next round may use less than this share of `max_decodings`
EVENT_SECONDS = 1e-4  # the nominal cost of the bookkeeping for one event
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Milestone:
    """This is a snapshot of a search's progress: one point on the curve of events found against effort spent."""

    stage: str  # the method that has just run, such as "impulses"
    decodings: int  # the number of decodings so far
    seconds: float  # the nominal CPU time so far
    events: int  # the number of distinct events found so far
    near: int  # the number of events, or of their orbits, found so far that are near the error boundary


class Search(ABC):
    """This is the base class of an automatic search for error events, which runs in rounds.

    Two independent halves, the searchers, share the work, so that their overlap tells how much both have missed.
    """

    quiet: ClassVar[float]  # a round is quiet if it adds less than this share of the rough rate
    largest_round: ClassVar[float]  # the most that one round may take, as a share of the remaining budget
    found_by: dict[Event, int]  # for each orbit, the searchers that found it: 1, 2, or 3 for both
    planned_seconds: float  # the nominal time that is planned for the next round

    @property
    @abstractmethod
    def effort(self) -> Effort: ...

    @abstractmethod
    def round(self, number: int, seconds: float, decodings: float) -> float:
        """Run round `number` (from 0) of the search, and set `planned_seconds` for the next round.

        The round should take about `seconds` of nominal (modelled) CPU time and at most `decodings` decodings. Return
        the share of the roughly estimated error rate that comes from the events which it was first to find.
        """

    @abstractmethod
    def rough_rates(self) -> dict[Event, float]:
        """Return the rough contribution of each class of equivalent events to the error rate deep in the floor.

        The keys are the classes' representatives, and only the ratios of the values have a meaning.
        """

    def missing_share(self) -> float:
        """Return the share of the error rate that both independent halves of the search missed, estimated by their
        overlap.
        """
        by_finder: dict[int, float] = defaultdict(float)
        for orbit, rate in self.rough_rates().items():
            by_finder[self.found_by[orbit]] += rate
        return missing_share(by_finder)

    def share_of(self, orbits: Collection[Event]) -> float:
        """Return the share of the roughly estimated error rate that the events `orbits` and their equivalents
        contribute.
        """
        rates = self.rough_rates()
        return sum(rates.get(orbit, 0.0) for orbit in orbits) / (sum(rates.values()) or 1)


def saturate(search: Search, budget: float, max_decodings: float, runner: Runner) -> bool:
    """Run rounds of a search until they find nothing more that matters, and return whether that point was reached.

    That point needs the last rounds to add little to the roughly estimated error rate, and the overlap of the search's
    two independent halves to show that little is missing. The search ends sooner if it has spent its `budget` of
    nominal (modelled) CPU seconds or its `max_decodings`, or if the runner's time limit has passed.
    """
    report = runner.reporter("search")
    added: list[float] = []  # each round's new share of the rough rate, or 1 if too much was still missing

    def is_quiet() -> bool:
        return len(added) >= QUIET_ROUNDS and fmean(added[-QUIET_ROUNDS:]) < search.quiet

    while len(added) < MIN_ROUNDS or not is_quiet():
        seconds = min(search.largest_round * (budget - search.effort.seconds), search.planned_seconds)
        decodings = search.largest_round * (max_decodings - search.effort.decodings)
        shortest = SHORTEST_ROUND * search.planned_seconds
        if added and (seconds < shortest or decodings < FEWEST_DECODINGS * max_decodings):
            break
        if added and not runner.may_continue("search", len(added)):
            return False

        new = search.round(len(added), max(seconds, shortest), max(decodings, 1))
        missing = search.missing_share()
        added.append(new if missing < MAX_MISSING else 1.0)
        _log.debug("after %.0f s: %.3f of the rough rate is new, and %.3f missing", search.effort.seconds, new, missing)

        rounds_left = max(MIN_ROUNDS - len(added), QUIET_ROUNDS if added[-1] > search.quiet else 1)
        report(max(search.effort.seconds / budget, GROWTH**-rounds_left))
    return is_quiet()
