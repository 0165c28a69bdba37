"""This module defines the result of importance sampling (step 3) at one point, and estimates what that result missed.

An automatic search consists of two independent halves, its *searchers*. The overlap of the parts of the rate that each
one accounts for shows how much lies beyond both. docs/method.md derives this under "The missing share".
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from errorfloor.codes.symmetry import Event
from errorfloor.events import NEITHER, SEARCHERS, unseen_rate
from errorfloor.sampling.checks.codewords import ListedCodewords
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import Proposal

ENOUGH_UNDETECTED = 100  # the effective sample size at which wrong codewords need no trials of their own
# A sampling density *reaches* a failure if it gives that failure a weight below this share of the sum of the run's
# weights. A run of the same length would then draw such failures many times, if they mattered.
MET_ANYWAY = 0.02


@dataclass(frozen=True)
class Diagnostics:
    """These are the signs that an adaptive estimate at one point has missed part of the error rate."""

    # The rate of the events that no search found, or that the list or the mixture had no room for, as a multiple of the
    # estimate.
    unlisted: float = 0.0
    # The missed rate of frames whose separate events together exceed the outer code, as a multiple of the estimate.
    coincident: float = 0.0
    unsettled: bool = False  # whether the rounds were too few, or were still finding what the earlier ones missed
    # Whether a plug-in fails on easy frames, and the budget was too small to estimate how often.
    unchecked: bool = False
    # Whether the budget was too small to finish the check of failures with many wrong bits.
    large_unchecked: bool = False

    @property
    def missing_share(self) -> float:
        """The estimated fraction of the true frame error rate that the estimate has missed, from 0 to 1."""
        return 1 - 1 / (1 + self.unlisted + self.coincident)


@dataclass(frozen=True)
class Point:
    """This is the result of importance sampling at one operating point of the channel,
    with the evidence for its verdict.
    """

    x: float  # Eb/N0 in dB, or the error probability p of a discrete channel
    # The sampling density of each round. If the frames were reweighted from another point, these are that point's.
    proposals: Sequence[Proposal]
    groups: Sequence[Event]  # the event of each group in `tally.by_group`
    tally: Tally  # the sums over the weighted failures
    planned_trials: int  # the number of trials in the part of the run whose length was fixed in advance
    planned_log_rate: float  # the log of the rate from that part alone, which is exactly unbiased
    cpu_seconds: float = 0.0  # the CPU time that is not already counted in `tally`
    diagnostics: Diagnostics | None = None  # None if the method does not estimate what it misses
    provisional: bool = False  # whether the estimate was still being refined
    length: int = 0  # the trials of the rounds and of the checks, by which a provisional point can be made again
    # The separate estimate for the listed codewords, which is made if the rounds met too few undetected errors.
    codewords: ListedCodewords | None = None

    @property
    def proposal(self) -> Proposal:
        """The sampling density of the last round, which is the best fitted."""
        return self.proposals[-1]

    @property
    def has_precise_undetected(self) -> bool:
        """Return whether this point's own failures give the rate of undetected errors (wrong codewords) well enough.

        They do if undetected errors make up over half of the rate, or have an effective sample size of at least
        `ENOUGH_UNDETECTED`.
        """
        sums = self.tally.sums
        if sums.undetected > sums.weight / 2:
            return True
        return sums.undetected > 0 and sums.undetected**2 >= ENOUGH_UNDETECTED * sums.undetected_spread.squares

    @property
    def is_reweighted(self) -> bool:
        """Return whether this estimate was made by reweighting frames that were drawn at another point of the curve."""
        return self.x != self.proposal.x


def diagnostics_of(tally: Tally, *, left_out: float, settled: bool) -> Diagnostics:
    """Return the diagnostics of an adaptive run, with an estimate of the rate in error events that `tally` has missed.

    `left_out` is the share of the known events' rate that the search's table or the sampling density had no room for.
    `settled` says whether the run finished its required rounds, and the last of them brought nothing new.
    """
    if not tally.hits:
        return Diagnostics()
    log_sum = tally.log_rate + math.log(tally.trials)
    parts = _shares_by_searchers(tally, log_weight_limit=log_sum + math.log(MET_ANYWAY))
    aimed_at = sum(parts.values())
    searched = aimed_at - parts[NEITHER]
    # Some failures are reached by neither searcher, but only through events that the rounds added to the mixture.
    # That part of the rate is assumed to be as incomplete as the rest.
    unfound = unseen_rate(parts) * aimed_at / searched if searched else 0.0
    return Diagnostics(unlisted=unfound + aimed_at * (1 / max(1 - left_out, 1e-3) - 1), unsettled=not settled)


def _shares_by_searchers(tally: Tally, log_weight_limit: float) -> dict[int, float]:
    """Return the shares of the estimated rate that are owed to the events of each half of the search (each searcher).

    A searcher reaches a failure if a mixture with only that searcher's events would give it a log weight of at most
    `log_weight_limit`, whichever event the failure ends on. A key of the result says which searchers do: 0 for neither,
    1 or 2 for one alone, and 3 for both. Failures that a mixture with no events would reach are left out.
    """
    parts: dict[int, float] = defaultdict(float)
    for (by_defensive, *by_searcher), weight in tally.by_reach.items():
        if by_defensive > log_weight_limit:
            reaching = [
                searcher
                for searcher, log_weight in zip(SEARCHERS, by_searcher, strict=True)
                if log_weight <= log_weight_limit
            ]
            parts[sum(reaching)] += tally.share(weight)
    return parts
