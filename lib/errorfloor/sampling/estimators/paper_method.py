"""The mean-shift importance sampling of Cole et al. (2006, section 5), which estimates a decoder's error rate."""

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
    """The importance-sampling estimator of Cole et al. (2006), which shifts the noise toward known error events.

    It takes the events (trapping sets and codewords) that need the least noise to make the decoder fail, and draws the
    same number of frames for each. In such a frame, the mean received value of the event's bits is 1 − `settings.shift`
    instead of 1. A failure's weight is the channel's density divided by the mean of all the shifted densities.
    """

    @cached_property
    def events(self) -> list[Event]:
        """The distinct trapping sets and codewords that the noise is shifted toward.

        Those that need the least noise to make the decoder fail come first.
        """
        return list(dict.fromkeys(self.chosen.events))

    def _job(self, x: float) -> WeightedFrames:
        """Return the job that draws mean-shifted frames, decodes them, and computes the failures' importance weights.

        `x` is the channel's Eb/N0 in dB, or its flip or erasure probability.
        """
        assert self.settings.shift
        proposal = Proposal.of_paper(x, self.events, self.settings.shift)
        return WeightedFrames(self.decoder, self.channel, proposal, self.settings.seed)

    def frames(self, x: float, numbers: Integers) -> Frames:
        return self._job(x).listed(numbers)

    def point(self, x: float, report: Report) -> Point:
        """Estimate the error rate at `x`, which is the channel's Eb/N0 in dB, or its flip or erasure probability.

        The number of frames is `settings.trials`, rounded up so that each targeted trapping set or codeword gets
        equally many. If the work is stopped early, as by a time limit, the result is marked as provisional. `report` is
        called with the fraction of the frames that is done.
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
