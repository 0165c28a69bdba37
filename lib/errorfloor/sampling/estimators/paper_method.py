"""The paper's own estimator (its section 5): equal trials toward each of the nearest events."""

import logging
import math
from contextlib import closing
from functools import cached_property

from errorfloor.arrays import Integers
from errorfloor.boundary import TYPICAL_ITERATIONS
from errorfloor.channels.frames import Frames
from errorfloor.codes.symmetry import Event
from errorfloor.progress import Report
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.weighted import Weighted
from errorfloor.sampling.trust.point import Point
from errorfloor.shards import spans_up_to, stopping_tests

TEST_GROWTH = 1.2  # of its spans, which depend on no goal, so that more trials extend the stored ones
_log = logging.getLogger(__name__)


class PapersMethod(Weighted):
    @cached_property
    def events(self) -> list[Event]:
        return list(dict.fromkeys(self.chosen.events))

    def _job(self, x: float) -> WeightedFrames:
        assert self.settings.shift
        proposal = Proposal.of_paper(x, self.events, self.settings.shift)
        return WeightedFrames(self.decoder, self.channel, proposal, self.settings.seed)

    def frames(self, x: float, numbers: Integers) -> Frames:
        return self._job(x).listed(numbers)

    def point(self, x: float, report: Report) -> Point:
        assert self.settings.trials
        count = math.ceil(self.settings.trials / len(self.events)) * len(self.events)
        job = self._job(x)
        trial_seconds = self.decoder.seconds(1, TYPICAL_ITERATIONS)
        tally = Tally()
        with closing(
            self.runner.run(spans_up_to(job, stopping_tests(job.batch, TEST_GROWTH), 0, count, count, trial_seconds))
        ) as parts:
            for part in parts:
                tally += part
                report(tally.trials / count)
                if tally.trials < count and not self.runner.goes_on(job.label, tally.trials):
                    break
        if self.runner.computed(job) and tally.trials >= count:
            _log.info("%s: %.3g from %d trials", job.label, math.exp(tally.log_rate), tally.trials)
        return Point(
            x=x,
            proposals=[job.proposal],
            groups=job.proposal.events,
            tally=tally,
            planned_trials=tally.trials,
            planned_log_rate=tally.log_rate,
            length=tally.trials,
            provisional=tally.trials < count,
        )
