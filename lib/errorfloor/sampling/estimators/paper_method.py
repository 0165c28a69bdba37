"""This module holds the importance-sampling estimator of Cole and others, for step 3 (the paper's section 5)."""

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

# The ratio of the trials at the ends of successive pieces of work. Those ends do not depend on `trials`, so a run with
# more trials reuses the stored pieces.
TEST_GROWTH = 1.2
_log = logging.getLogger(__name__)


class PapersMethod(Weighted):
    """This is the paper's estimator, which gives each of the nearest error events the same number of trials.

    A trial lowers the mean received value of one event's bits from 1 to 1 − `shift`. A failure is weighted by the
    channel's density over the mean of all the shifted densities.
    """

    @cached_property
    def events(self) -> list[Event]:
        """The distinct error events that the noise is shifted toward, nearest to the error boundary first."""
        return list(dict.fromkeys(self.chosen.events))

    def _job(self, x: float) -> WeightedFrames:
        """Return the job that draws, decodes and weighs the mean-shifted frames at the point `x`."""
        assert self.settings.shift
        proposal = Proposal.of_paper(x, self.events, self.settings.shift)
        return WeightedFrames(self.decoder, self.channel, proposal, self.settings.seed)

    def frames(self, x: float, numbers: Integers) -> Frames:
        return self._job(x).listed(numbers)

    def point(self, x: float, report: Report) -> Point:
        """Return the estimate at the point `x` (Eb/N0 or p). `report` takes the progress, from 0 to 1.

        The number of trials is `settings.trials`, rounded up to a multiple of the number of events. If the runner stops
        the work before that, the estimate is marked as provisional.
        """
        assert self.settings.trials
        count = math.ceil(self.settings.trials / len(self.events)) * len(self.events)
        job = self._job(x)
        trial_seconds = self.decoder.seconds(1, TYPICAL_ITERATIONS)
        tally = Tally()
        spans = spans_up_to(job, stopping_tests(job.batch, TEST_GROWTH), 0, count, count, trial_seconds)
        with closing(self.runner.run(spans)) as parts:
            for part in parts:
                tally += part
                report(tally.trials / count)
                if tally.trials < count and not self.runner.may_continue(job.label, tally.trials):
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
