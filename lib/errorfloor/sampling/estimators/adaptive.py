"""The adaptive estimator: check the list, let pilots learn a mixture, and run it to a length fixed in advance."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from errorfloor.boundary import TYPICAL_ITERATIONS, Bisection, ranking
from errorfloor.channels.channel import Channel
from errorfloor.events import EventList
from errorfloor.progress import Report, silent
from errorfloor.sampling import policy
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE, Tally
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators import flips
from errorfloor.sampling.estimators.weighted import Trials, Weighted
from errorfloor.sampling.learning.pilots import Learned, Targets, learn
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust import outer
from errorfloor.sampling.trust.point import Point, doubts_of
from errorfloor.searching.run import find
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Effort, digest

_log = logging.getLogger(__name__)


def is_precise(tally: Tally, precision: float) -> bool:
    return tally.error <= precision and tally.sums.effective >= MIN_EFFECTIVE


class Adaptive(Weighted):
    @property
    def budget(self) -> float:
        assert self.settings.budget
        return self.settings.budget

    def _searched(self, channel: Channel, budget: float) -> tuple[EventList, Effort]:
        runner = self.runner.quiet()
        found = find(self.decoder, channel, SearchSettings(budget=budget, seed=self.settings.seed), runner)

        def listed() -> tuple[EventList, Effort]:
            ranked = ranking(self.decoder, channel, found, None, Bisection(), runner)
            events = EventList.of(self.decoder, channel.describe(), ranked).one_of_each_orbit(self.decoder)
            return events, Effort(cpu_seconds=found.attrs["cpu_seconds"] + ranked.attrs["cpu_seconds"])

        return runner.once(digest("audit", found.attrs["search"]["listed"], budget, self.settings.seed), listed)

    @cached_property
    def targets(self) -> Targets:
        """Any list that is not known to be good enough gets the same search, so that less evidence is never better."""
        listed, effort = self.chosen, Effort()
        frames = self.decoder.seconds(policy.AUDIT_FRAMES, TYPICAL_ITERATIONS * policy.AUDIT_FRAMES)
        if not listed.completeness.suffices(audit := min(self.budget * policy.PILOT_SHARE, frames)):
            _log.info("the events are not known to be complete, so a short search checks them")
            found, effort = self._searched(self.channel, audit)
            listed = listed.joined(found)
        listed = listed.one_of_each_orbit(self.decoder)
        nothing = listed.where(np.zeros(len(listed), bool))
        if self.channel.event_kind == "sets":
            return Targets(listed, nothing, effort)
        listed = listed.where(~listed.censored) if listed.censored.any() else listed
        code = self.decoder.code
        if self.decoder.engine_for(self.channel.noise(code, self.channel.floor_point(code))).takes_signs:
            return Targets(nothing, listed, effort, only_patterns=True)
        # A soft decoder fails on too many patterns to list. They cluster on trapping sets, which any channel shares.
        sets, more = self._searched(self.channel.smooth, self.budget * policy.PILOT_SHARE)
        return Targets(sets, listed, effort + more, only_patterns=not len(sets))

    def learned(self, x: float) -> Learned:
        targets, seed, threads = self.targets, self.settings.seed, self.runner.threads
        return self.runner.once(
            digest("pilots", self._key, x, seed, self.budget),
            lambda: learn(self.decoder, self.channel, targets, x, seed, self.budget, threads),
        )

    @cached_property
    def _key(self) -> str:
        return digest([(each.events, each.d2, each.found_by) for each in (self.targets.sets, self.targets.patterns)])

    def proposal(self, x: float) -> Proposal:
        return self.learned(x).proposal

    def _run(self, learned: Learned, report: Report) -> tuple[Tally, Tally]:
        """The part whose length is fixed in advance, and the whole run."""
        precision, cap = self.settings.precision, self.settings.trials or math.inf
        assert precision
        seconds = max(self.budget - learned.effort.seconds, self.budget / 2)

        def lengths(trial_seconds: float) -> tuple[int, int]:
            """Within its own budget, and with what it may borrow."""
            own = max(1, int(min(seconds / trial_seconds, cap)))
            return own, int(min(own * (policy.BORROWING if self.shares_budget else 1), cap))

        own, most = lengths(learned.trial_seconds)
        trials = Trials(self, learned.proposal, learned.trial_seconds, most, report)
        least = min(learned.trials, learned.effort.seconds / learned.trial_seconds)
        least *= max(1, policy.WATERFALL_LENGTH * learned.waterfall)
        least = min(least, policy.PLAIN_FAILURES * math.exp(min(-learned.log_rate, 50)))
        least = max(least, policy.MIN_CHAIN_BATCHES * trials.job.batch * bool(learned.proposal.splitting))
        needed = learned.wary_variance / (policy.MARGIN * precision) ** 2
        needed = min(needed, policy.PLANNED_SHARE * seconds / learned.trial_seconds)
        planned = tally = trials.up_to(min(max(needed, least), own))
        # Once extended, a run must pass the precision by a margin, so that it does not stop on a lucky dip.
        while not is_precise(tally, precision * (1 if tally is planned else policy.MARGIN**0.5)):
            own, trials.most = lengths(tally.effort.seconds / tally.trials)
            promising = not is_precise(tally, precision) and tally.trials * (tally.error / precision) ** 2 < trials.most
            if tally.trials >= (trials.most if promising else own) * (1 - policy.LAST_LOOK):
                break
            tally = trials.up_to(min(policy.EXTENSION * tally.trials, own if tally.trials < own else 0))
        trials.announce()
        return planned, tally

    def point(self, x: float, report: Report) -> Point:
        learned = self.learned(x)
        planned, tally = self._run(learned, report)
        left_out = max(each.completeness.left_out for each in (self.targets.sets, self.targets.patterns))
        doubts, cpu_seconds = doubts_of(tally, learned, left_out), learned.effort.cpu_seconds
        if self.decoder.code.corrects and tally.hits:
            single = self._without_outer_code.point(x, silent)
            coincident = outer.unmet_coincidences(self.decoder.code, single.tally, tally, learned.proposal)
            doubts, cpu_seconds = replace(doubts, coincident=coincident), cpu_seconds + single.cpu_seconds
        return Point(x, learned.proposal, tally, planned.trials, planned.log_rate, learned.trials, cpu_seconds, doubts)

    @cached_property
    def _without_outer_code(self) -> "Adaptive":
        """A rough estimate of the events that the outer code corrects, from a search of their own."""
        decoder, budget = self.decoder.without_outer_code(), self.budget * policy.PILOT_SHARE
        settings = EstimateSettings(precision=outer.PRECISION, budget=budget, seed=self.settings.seed)
        listed = self.chosen.head(1)
        listed = replace(listed, found_by=0 * listed.found_by, completeness=listed.completeness.weakened())
        return Adaptive(decoder, self.channel, self.runner.apart("no outer code"), self.ranked, listed, settings)

    def curve(self, points: Sequence[float]) -> list[Point]:
        searching = self.targets.effort.cpu_seconds  # the searches run here, before the threads start
        if self.decoder.code.corrects:
            searching += self._without_outer_code.targets.effort.cpu_seconds
        fixed = self.channel.fates_are_fixed(decoder_ignores_scale=self.decoder.ignores_scale)
        found = self._shared(points) if fixed else super().curve(points)
        return [replace(each, cpu_seconds=each.cpu_seconds + searching / len(found)) for each in found]

    def _shared(self, points: Sequence[float]) -> list[Point]:
        """A pattern's fate does not depend on p, so a point is sampled only if no earlier run can serve it."""
        assert self.settings.precision
        found: dict[float, Point] = {}
        for x in reversed(self.channel.axis.worst_first(points)):
            runs = [each for each in found.values() if not each.is_served]
            served = (flips.served(self.decoder, self.channel, each, x) for each in reversed(runs))
            goal = self.settings.precision * policy.MARGIN
            good = next((each for each in served if each and is_precise(each.tally, goal)), None)
            report = self.runner.reporter(f"sampling at {self.channel.axis.text(x)}", len(found), len(points))
            found[x] = good or self.point(x, report)
        return [found[x] for x in points]
