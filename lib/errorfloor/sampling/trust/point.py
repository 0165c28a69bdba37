"""The result of importance sampling at one point, and the evidence that its verdict rests on."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from errorfloor.events import NEITHER, SEARCHERS, unseen
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.learning.pilots import Learned

MET_ANYWAY = 0.02  # a mixture reaches a failure if it weighs it below this share of the run's sum


@dataclass(frozen=True)
class Doubts:
    """What an adaptive run may have missed. The first three are in units of its rate."""

    unlisted: float = 0.0  # events that no search found, or that had no room
    unmet: float = 0.0  # kinds of failure that the pilots met, and the run would not have
    coincident: float = 0.0  # separate events that together exceed the outer code
    unsettled: bool = False  # the pilots were still finding nearer events

    @property
    def missing_share(self) -> float:
        """Of the true rate."""
        return 1 - 1 / (1 + self.unlisted + self.coincident)


@dataclass(frozen=True)
class Point:
    x: float
    proposal: Proposal  # of another point, if this one is served by that one's frames
    tally: Tally
    planned_trials: int  # that were fixed in advance
    planned_log_rate: float
    pilot_trials: int = 0
    cpu_seconds: float = 0.0  # besides the tally's
    doubts: Doubts | None = None  # None: the method does not look for what it misses

    @property
    def is_served(self) -> bool:
        return self.x != self.proposal.x


def doubts_of(tally: Tally, learned: Learned, left_out: float) -> Doubts:
    """`left_out` is the share of the events' rate that the search's table had no room for."""
    if not tally.hits:
        return Doubts()
    log_sum = tally.log_rate + math.log(tally.trials)
    # A pilot failure that this run would weigh so heavily is of a kind that it has most likely not met.
    unmet = learned.heavy_weights > log_sum - math.log(2)

    parts = _by_searchers(tally, log_light=log_sum + math.log(MET_ANYWAY))
    aimed_at = sum(parts.values())
    searched = aimed_at - parts[NEITHER]
    # What neither searcher reaches, but the pilots did, is taken to be as incomplete as the rest.
    unfound = unseen(parts) * aimed_at / searched if searched else 0.0
    kept = max((1 - left_out) * (1 - learned.left_out), 1e-3)
    return Doubts(
        unlisted=unfound + aimed_at * (1 / kept - 1),
        unmet=float(np.exp(np.minimum(learned.heavy_parts[unmet] - tally.log_rate, 50)).sum()),
        unsettled=not learned.settled,
    )


def _by_searchers(tally: Tally, log_light: float) -> dict[int, float]:
    """The shares of the rate that the rungs alone would not reach, by the searchers that do.

    A searcher reaches a failure if its events alone would weigh it lightly, whichever event the failure ends on.
    """
    parts: dict[int, float] = defaultdict(float)
    for (by_rungs, *by_searcher), weight in tally.by_reach.items():
        if by_rungs > log_light:
            reaching = [searcher for searcher, each in zip(SEARCHERS, by_searcher, strict=True) if each <= log_light]
            parts[sum(reaching)] += tally.share(weight)
    return parts
