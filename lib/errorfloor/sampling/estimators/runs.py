"""A point on its way: when its rounds may stop, how much further time gains, and its answer so far."""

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
    def __init__(self, rounds: Rounds, label: str, settings: EstimateSettings, not_listed: float) -> None:
        """`not_listed` is the share of the events' rate that the search's table had no room for."""
        assert settings.precision
        assert settings.budget
        self.rounds = rounds
        self.x = rounds.learner.x
        self.label = label
        self.is_done = False
        self.is_held = False  # the clock has stopped it
        self._precision = settings.precision
        self._budget = settings.budget
        self._most_trials = settings.trials or math.inf
        self._not_listed = not_listed
        self._planned = Tally()  # the part whose length no result could cut short
        self._precise_after = math.inf  # the seconds that it took to be precise for the first time
        self._planned_end = 0.0  # the nominal seconds at which it is to stop, if it is precise by then
        self._has_room = True  # the budget has allowed the rounds' last stretch
        self._has_started_checks = False
        self._large: LargeFailures | None = None
        self._unexpected: UnexpectedFailures | None = None  # of a plug-in

    def run_to_next_test(self) -> None:
        """Run one pass of a check that wants it, or else the rounds up to their next stopping test."""
        if self._large and self._pass_is_due:
            self._large.run_pass()
        elif self._unexpected and self._trial_is_due:
            self._unexpected.run_trial()
        else:
            self._run_rounds()
        self.is_done = not (self._pass_is_due or self._trial_is_due) and (not self._has_room or self._may_stop())
        if self.is_done and self.rounds.is_new:
            _log.info("%s: %.3g from %d trials", self.label, math.exp(self._tally.log_rate), self._tally.trials)

    def _run_rounds(self) -> None:
        """Run the rounds up to their next stopping test. The checks start once the required rounds are over."""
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
    def _pass_is_due(self) -> bool:
        """Whether the check of large failures wants a pass, and the limits on time and trials allow one."""
        if not self._large or self.length >= self._most_trials:
            return False
        has_time = self._seconds + self._large.pass_seconds <= self._budget
        return has_time and self._large.is_due(self.rounds.tally, self.rounds.small, self._precision)

    @property
    def _trial_is_due(self) -> bool:
        """Whether the check of a plug-in wants a trial, and the budget allows one."""
        if not self._unexpected or not self._unexpected.is_due(self._with_large, self._precision):
            return False
        return self._seconds + self._unexpected.trial_seconds <= self._budget

    @property
    def _seconds(self) -> float:
        """The nominal time of the rounds and of the checks."""
        return self.rounds.seconds + sum(check.effort.seconds for check in (self._large, self._unexpected) if check)

    @property
    def _with_large(self) -> Tally:
        """The rounds' tally, in which the check's large failures stand for the rounds' own if they are clearly more."""
        return self._large.applied_to(self.rounds.tally, self.rounds.small) if self._large else self.rounds.tally

    @property
    def _tally(self) -> Tally:
        """The point's tally, with all that the checks have found."""
        return self._unexpected.added_to(self._with_large) if self._unexpected else self._with_large

    @property
    def length(self) -> int:
        """The trials so far, of the rounds and of the checks."""
        passes = self._large.tally.trials if self._large else 0
        return self.rounds.tally.trials + passes + (self._unexpected.trials if self._unexpected else 0)

    @property
    def _has_learned(self) -> bool:
        """Where plain frames fail often, there is nothing to learn."""
        rounds = self.rounds
        return rounds.learner.defensive.is_plain or (rounds.finished >= rounds.least_rounds and rounds.settled)

    def _may_stop(self) -> bool:
        """Return whether the point has come to an end that was planned before its last stretch, and is good enough.

        A run that stopped as soon as its own error looked small would favour the moments at which it has missed the
        high weights. So earlier results fix the length of a last stretch. If that stretch leaves the error above the
        precision, another is planned.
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
        """Return the factor by which the tally's time must grow for its error to come within the margin."""
        if not tally.hits:
            return math.inf
        # The variance falls as 1/t, but the part of it that the largest weight makes falls as 1/t².
        goal = min(self._precision**2, 1 / MIN_EFFECTIVE_SIZE) * policy.MARGIN**2
        variance = min(tally.error, 1) ** 2
        of_largest = min(tally.largest**2, variance)
        rest = variance - of_largest
        return (rest + math.sqrt(rest**2 + 4 * goal * of_largest)) / (2 * goal)

    def _is_good_enough(self, tally: Tally) -> bool:
        """A longer run reaches more of what its list lacks. That may never be all, so it goes on only so long."""
        is_precise = tally.error <= self._precision and tally.sums.effective_size >= MIN_EFFECTIVE_SIZE
        if not (self._has_learned and is_precise):
            return False
        if self._large and self._large.waits_for(self.rounds.tally, self.rounds.small):
            return False
        self._precise_after = min(self._precise_after, self.rounds.seconds)
        has_waited = self.rounds.seconds > policy.PATIENCE * self._precise_after
        return self._diagnostics(tally).missing_share <= MAX_MISSING or has_waited

    def _diagnostics(self, tally: Tally) -> Diagnostics:
        kept = (1 - self._not_listed) * (1 - self.rounds.learner.left_out(self.rounds.begun[-1].sources))
        return diagnostics_of(tally, left_out=1 - kept, settled=self._has_learned)

    @property
    def gain(self) -> float:
        """How fast a further second lowers its relative variance."""
        return min(self._tally.error, 1) ** 2 / self._seconds

    @property
    def seconds_left(self) -> float:
        """Nominal, as far as can be told. It is at least the time between two stopping tests."""
        rounds = self.rounds
        tally = self._tally
        for_precision = self._growth_needed(tally) if tally.hits else (policy.MARGIN * self._precision) ** -2
        for_learning = 1 if self._has_learned else 2 ** max(rounds.least_rounds - rounds.finished, 1)
        needed = tally.effort.seconds * max(for_precision - 1, for_learning - 1, 1 / policy.STOPPING_TESTS)
        if self._large and self._pass_is_due:
            needed += self._large.pass_seconds
        return max(min(needed, self._budget - self._seconds), 0)

    def point(self) -> Point:
        rounds = self.rounds
        tally = self._tally
        large = self._large
        efforts = [rounds.tally.effort, rounds.learner.effort, rounds.warm_up_effort]
        efforts += [check.effort for check in (self._large, self._unexpected) if check]
        diagnostics = replace(
            self._diagnostics(tally),
            unchecked=bool(self._unexpected and not self._unexpected.is_conclusive(self._with_large)),
            large_unchecked=bool(large and (not large.is_made or large.waits_for(rounds.tally, rounds.small))),
        )
        return Point(
            x=self.x,
            proposals=[each.proposal for each in rounds.begun],
            groups=rounds.learner.sources,
            tally=tally,
            planned_trials=self._planned.trials,
            planned_log_rate=self._planned.log_rate,
            cpu_seconds=sum(effort.cpu_seconds for effort in efforts) - tally.effort.cpu_seconds,
            diagnostics=diagnostics,
            length=self.length,
            provisional=not self.is_done,
        )
