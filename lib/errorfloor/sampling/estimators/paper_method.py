"""The paper's own estimator (its section 5): equal trials toward each of the nearest events."""

import math
from functools import cached_property

from errorfloor.boundary import TYPICAL_ITERATIONS
from errorfloor.codes.symmetry import Event
from errorfloor.progress import Report
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.weighted import Trials, Weighted
from errorfloor.sampling.trust.point import Point


class PapersMethod(Weighted):
    @cached_property
    def events(self) -> list[Event]:
        return list(dict.fromkeys(self.chosen.events))

    def proposal(self, x: float) -> Proposal:
        assert self.settings.shift
        return Proposal.of_paper(x, self.events, self.settings.shift)

    def point(self, x: float, report: Report) -> Point:
        assert self.settings.trials
        count = math.ceil(self.settings.trials / len(self.events)) * len(self.events)
        trials = Trials(self, self.proposal(x), self.decoder.seconds(1, TYPICAL_ITERATIONS), count, report)
        tally = trials.up_to(count)
        trials.announce()
        return Point(
            x=x, proposal=trials.job.proposal, tally=tally, planned_trials=tally.trials, planned_log_rate=tally.log_rate
        )
