"""The result of importance sampling at one point, and the evidence that its verdict rests on."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from errorfloor.codes.symmetry import Event
from errorfloor.events import NEITHER, SEARCHERS, unseen
from errorfloor.sampling.checks.codewords import ListedCodewords
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import Proposal

ENOUGH_UNDETECTED = 100  # the effective sample size at which wrong codewords need no trials of their own
MET_ANYWAY = 0.02  # a mixture reaches a failure if it weighs it below this share of the run's sum


@dataclass(frozen=True)
class Diagnostics:
    """What an adaptive run may have missed. The first two are in units of its rate."""

    unlisted: float = 0.0  # events that no search found, or that had no room
    coincident: float = 0.0  # separate events that together exceed the outer code
    unsettled: bool = False  # its rounds were too few, or were still finding what the earlier ones missed
    unchecked: bool = False  # a plug-in fails where its surrogate does not, and the budget did not allow an estimate
    large_unchecked: bool = False  # the budget had no room for the whole check of the large failures

    @property
    def missing_share(self) -> float:
        """Of the true rate."""
        return 1 - 1 / (1 + self.unlisted + self.coincident)


@dataclass(frozen=True)
class Point:
    x: float
    proposals: Sequence[Proposal]  # of its rounds; or of another point's, if it is served by that one's frames
    groups: Sequence[Event]  # that the tally counts by
    tally: Tally
    planned_trials: int  # that were fixed in advance
    planned_log_rate: float
    cpu_seconds: float = 0.0  # besides the tally's
    diagnostics: Diagnostics | None = None  # None: the method does not look for what it misses
    provisional: bool = False  # it was still being refined
    length: int = 0  # the trials of the rounds and of the checks, by which a provisional point can be made again
    codewords: ListedCodewords | None = None  # their own estimate, if the rounds met too few undetected errors

    @property
    def proposal(self) -> Proposal:
        """The last, which is the best."""
        return self.proposals[-1]

    @property
    def has_precise_undetected(self) -> bool:
        """Whether its own failures hold enough wrong codewords to tell their rate, or are mostly such."""
        sums = self.tally.sums
        if sums.undetected > sums.weight / 2:
            return True
        return sums.undetected > 0 and sums.undetected**2 >= ENOUGH_UNDETECTED * sums.undetected_spread.squares

    @property
    def is_served(self) -> bool:
        return self.x != self.proposal.x


def diagnostics_of(tally: Tally, *, left_out: float, settled: bool) -> Diagnostics:
    """`left_out` is the share of the events' rate that the search's table or the mixture had no room for."""
    if not tally.hits:
        return Diagnostics()
    log_sum = tally.log_rate + math.log(tally.trials)
    parts = _by_searchers(tally, log_weight_limit=log_sum + math.log(MET_ANYWAY))
    aimed_at = sum(parts.values())
    searched = aimed_at - parts[NEITHER]
    # What neither searcher reaches, but the adopted events do, is taken to be as incomplete as the rest.
    unfound = unseen(parts) * aimed_at / searched if searched else 0.0
    return Diagnostics(unlisted=unfound + aimed_at * (1 / max(1 - left_out, 1e-3) - 1), unsettled=not settled)


def _by_searchers(tally: Tally, log_weight_limit: float) -> dict[int, float]:
    """The shares of the rate that the defensive mixture alone would not reach, by the searchers that do.

    A searcher reaches a failure if its events alone would give it a low weight, whichever event the failure ends on.
    """
    parts: dict[int, float] = defaultdict(float)
    for (by_defensive, *by_searcher), weight in tally.by_reach.items():
        if by_defensive > log_weight_limit:
            reaching = [
                searcher for searcher, each in zip(SEARCHERS, by_searcher, strict=True) if each <= log_weight_limit
            ]
            parts[sum(reaching)] += tally.share(weight)
    return parts
