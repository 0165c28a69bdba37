"""This module decides when one point of the adaptive estimate (step 3) runs its checks, and when it may stop.

The point's sampling rounds are in `rounds`. Its *checks* are two separate estimates: one of the *large failures*, which
have more wrong bits than a trapping set, and one of a plug-in's failures on easy frames. Times are in *nominal
seconds*, which count the work done at 10⁹ edge updates a second. docs/method.md gives the rules under "Stopping".
"""

import logging
import math
from dataclasses import replace

from errorfloor.sampling import policy
from errorfloor.sampling.checks.large import LargeFailures
from errorfloor.sampling.checks.unexpected import UnexpectedFailures
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE_SIZE, Tally
from errorfloor.sampling.estimators.rounds import Rounds
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Diagnostics, Point, diagnostics_of
from errorfloor.sampling.trust.verdicts import MAX_MISSING

_log = logging.getLogger(__name__)


class Run:
    """This is the adaptive estimate in progress at one point: its sampling rounds, its checks,
    and its rule for stopping.
    """

    def __init__(self, rounds: Rounds, label: str, settings: EstimateSettings, not_listed: float) -> None:
        """Prepare to run `rounds` to the precision, and within the budget, of `settings`. `label` names the point.

        `not_listed` is the share of the error events' rate that the search found, but had no room for in its table.
        """
        assert settings.precision
        assert settings.budget
        self.rounds = rounds
        self.x = rounds.learner.x
        self.label = label
        self.is_done = False
        self.is_held = False  # whether the runner has paused the point before it was done, as at a time limit
        self._precision = settings.precision
        self._budget = settings.budget
        self._most_trials = settings.trials or math.inf
        self._not_listed = not_listed
        self._planned = Tally()  # the tally of the required rounds, whose length no result could cut short
        self._precise_after = math.inf  # the rounds' nominal seconds when the estimate first became precise
        self._planned_end = 0.0  # the nominal seconds at which the point will stop, if it is precise by then
        self._has_room = True  # whether the limits on time and trials allowed the rounds' latest batches to run
        self._has_started_checks = False
        self._large: LargeFailures | None = None  # the check of large failures
        self._unexpected: UnexpectedFailures | None = None  # the check of a plug-in's failures on easy frames

    def run_to_next_test(self) -> None:
        """Do the next piece of work at this point, and then set `is_done` if the point may stop.

        The piece is one pass of a check (a separate estimate of one kind of failure) if one is due. Otherwise it is up
        to a quarter of a sampling round.
        """
        if self._large and self._large_pass_is_due:
            self._large.run_pass()
        elif self._unexpected and self._plugin_trial_is_due:
            self._unexpected.run_trial()
        else:
            self._run_rounds()
        self.is_done = not (self._large_pass_is_due or self._plugin_trial_is_due) and (
            not self._has_room or self._may_stop()
        )
        if self.is_done and self.rounds.is_new:
            _log.info("%s: %.3g from %d trials", self.label, math.exp(self._tally.log_rate), self._tally.trials)

    def _run_rounds(self) -> None:
        """Run the sampling rounds up to their next stopping test.

        Once the required rounds are over or the budget is spent, this also sets up the checks, which are separate
        estimates of the failures that the rounds tend to miss.
        """
        rounds = self.rounds
        is_planned = rounds.finished < rounds.least_rounds and not (self._planned.trials and self._has_learned)
        self._has_room = rounds.run_to_next_test(self._budget - self._seconds, self._most_trials - self.length)
        if is_planned:
            self._planned = rounds.tally
        if not self._has_started_checks and (rounds.finished >= rounds.least_rounds or not self._has_room):
            self._has_started_checks = True
            self._large = rounds.large_failures()
            self._unexpected = rounds.unexpected_failures(self._budget - self._seconds)

    @property
    def _large_pass_is_due(self) -> bool:
        """Return whether the check of failures with many wrong bits needs another pass,
        and time and trials are left for one.
        """
        if not self._large or self.length >= self._most_trials:
            return False
        has_time = self._seconds + self._large.pass_seconds <= self._budget
        return has_time and self._large.is_due(self.rounds.tally, self.rounds.small, self._precision)

    @property
    def _plugin_trial_is_due(self) -> bool:
        """Return whether the check of a plug-in's failures on easy frames needs another trial,
        and time is left for one.
        """
        if not self._unexpected or not self._unexpected.is_due(self._tally_with_large, self._precision):
            return False
        return self._seconds + self._unexpected.trial_seconds <= self._budget

    @property
    def _seconds(self) -> float:
        """The work so far of the sampling rounds and the checks, in nominal seconds (10⁹ edge updates each)."""
        return self.rounds.seconds + sum(check.effort.seconds for check in (self._large, self._unexpected) if check)

    @property
    def _tally_with_large(self) -> Tally:
        """The tally of the sampling rounds, corrected by the separate estimate of the failures with many wrong bits.

        That estimate replaces the rounds' own for those failures only if it is clearly higher.
        """
        return self._large.applied_to(self.rounds.tally, self.rounds.small) if self._large else self.rounds.tally

    @property
    def _tally(self) -> Tally:
        """The tally of the sampling rounds, corrected for the failures that the separate checks
        show them to have missed.
        """
        return self._unexpected.added_to(self._tally_with_large) if self._unexpected else self._tally_with_large

    @property
    def length(self) -> int:
        """The number of trials so far at this point, in the sampling rounds and the checks together."""
        passes = self._large.tally.trials if self._large else 0
        return self.rounds.tally.trials + passes + (self._unexpected.trials if self._unexpected else 0)

    @property
    def _has_learned(self) -> bool:
        """Return whether the sampling density needs no more fitting.

        That is so if the required rounds are over and the last one brought nothing new, or if frames fail so often that
        they are drawn from the channel itself.
        """
        rounds = self.rounds
        return rounds.learner.defensive.is_plain or (rounds.finished >= rounds.least_rounds and rounds.settled)

    def _may_stop(self) -> bool:
        """Return whether the point has reached its planned end with a good enough estimate. If not,
        plan an end if possible.

        A run that stopped as soon as its own error looked small would favour the moments at which it has missed the
        failures of high weight. So the end is fixed in advance, from earlier results. If the estimate is not good
        enough at that end, a new end is planned.
        """
        tally = self._tally
        seconds = tally.effort.seconds
        if seconds >= self._planned_end:
            if self._is_good_enough(tally):
                return True
            self._planned_end = math.inf
        if self._planned_end == math.inf and (growth := self._growth_needed(tally)) <= policy.LONGEST_PLAN:
            self._planned_end = growth * seconds
        return False

    def _growth_needed(self, tally: Tally) -> float:
        """Return the predicted factor by which the time spent on `tally` must grow for its estimate to be precise.

        The goal is `policy.MARGIN` times the requested relative standard error. With no failure the factor is infinite.
        """
        if not tally.hits:
            return math.inf
        # The variance falls as 1/t, but the part of it that the largest weight makes falls as 1/t².
        goal = min(self._precision**2, 1 / MIN_EFFECTIVE_SIZE) * policy.MARGIN**2
        variance = min(tally.error, 1) ** 2
        of_largest = min(tally.largest**2, variance)
        rest = variance - of_largest
        return (rest + math.sqrt(rest**2 + 4 * goal * of_largest)) / (2 * goal)

    def _is_good_enough(self, tally: Tally) -> bool:
        """Return whether the estimate in `tally` is precise and complete enough for the point to stop.

        The estimated share of the rate that is missing must be at most `MAX_MISSING`. A longer run lowers that share,
        but perhaps never far enough, so this condition is dropped after `policy.PATIENCE` times the time that the point
        took to become precise.
        """
        is_precise = tally.error <= self._precision and tally.sums.effective_size >= MIN_EFFECTIVE_SIZE
        if not (self._has_learned and is_precise):
            return False
        if self._large and self._large.needs_longer_rounds(self.rounds.tally, self.rounds.small):
            return False
        self._precise_after = min(self._precise_after, self.rounds.seconds)
        has_waited = self.rounds.seconds > policy.PATIENCE * self._precise_after
        return self._diagnostics(tally).missing_share <= MAX_MISSING or has_waited

    def _diagnostics(self, tally: Tally) -> Diagnostics:
        """Return an estimate of what `tally` has missed, including events that the list or mixture had no room for."""
        kept = (1 - self._not_listed) * (1 - self.rounds.learner.left_out(self.rounds.begun[-1].sources))
        return diagnostics_of(tally, left_out=1 - kept, settled=self._has_learned)

    @property
    def gain(self) -> float:
        """The rate at which more time lowers this point's relative variance,
        which is that variance over the time so far.
        """
        return min(self._tally.error, 1) ** 2 / self._seconds

    @property
    def seconds_left(self) -> float:
        """The predicted nominal (modelled) seconds until this point can stop, for the progress display.

        The prediction is at least the time between two stopping tests, but at most what is left of the budget.
        """
        rounds = self.rounds
        tally = self._tally
        for_precision = self._growth_needed(tally) if tally.hits else (policy.MARGIN * self._precision) ** -2
        for_learning = 1 if self._has_learned else 2 ** max(rounds.least_rounds - rounds.finished, 1)
        needed = tally.effort.seconds * max(for_precision - 1, for_learning - 1, 1 / policy.STOPPING_TESTS)
        if self._large and self._large_pass_is_due:
            needed += self._large.pass_seconds
        return max(min(needed, self._budget - self._seconds), 0)

    def point(self) -> Point:
        """Return the estimate at this point so far, which is marked as provisional unless the run is done."""
        rounds = self.rounds
        tally = self._tally
        large = self._large
        efforts = [rounds.tally.effort, rounds.learner.effort, rounds.warm_up_effort]
        efforts += [check.effort for check in (self._large, self._unexpected) if check]
        diagnostics = replace(
            self._diagnostics(tally),
            unchecked=bool(self._unexpected and not self._unexpected.is_conclusive(self._tally_with_large)),
            large_unchecked=bool(
                large and (not large.has_run or large.needs_longer_rounds(rounds.tally, rounds.small))
            ),
        )
        return Point(
            x=self.x,
            proposals=[plan.proposal for plan in rounds.begun],
            groups=rounds.learner.sources,
            tally=tally,
            planned_trials=self._planned.trials,
            planned_log_rate=self._planned.log_rate,
            cpu_seconds=sum(effort.cpu_seconds for effort in efforts) - tally.effort.cpu_seconds,
            diagnostics=diagnostics,
            length=self.length,
            provisional=not self.is_done,
        )
