"""What the two methods of importance sampling share."""

import logging
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from errorfloor.errors import InputError
from errorfloor.events import EventList
from errorfloor.progress import Report
from errorfloor.sampling.chains.splitting import job_of
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.estimator import Estimator
from errorfloor.sampling.estimators.results import tables
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.shards import looks, spans_up_to
from errorfloor.tables import Tables

LOOK_GROWTH = 1.2  # a run's length is rounded up by at most this
_log = logging.getLogger(__name__)
_drawn: set[str] = set()


def was_drawn(proposal: Proposal) -> bool:
    """Whether this process has sampled the proposal."""
    return proposal.key in _drawn


class Trials:
    """The trials of one proposal, in order. They come in looks that depend on no goal, so more work extends the old."""

    def __init__(
        self, estimator: "Weighted", proposal: Proposal, trial_seconds: float, most: int, report: Report
    ) -> None:
        self.job = job_of(estimator.decoder, estimator.channel, proposal, estimator.settings.seed)
        self.runner = estimator.runner
        self.trial_seconds = trial_seconds
        self.most = most
        self.report = report
        self._ends = looks(self.job.batch, LOOK_GROWTH)
        self.tally = Tally()
        _drawn.add(proposal.key)

    def up_to(self, trials: float) -> Tally:
        """At least one more look."""
        spans = spans_up_to(self.job, self._ends, self.tally.trials, trials, self.most, self.trial_seconds)
        for part in self.runner.run(spans):
            self.tally += part
            self.report(self.tally.trials / spans[-1].stop)
        return self.tally

    def announce(self) -> None:
        if self.runner.computed(self.job):
            _log.info("%s: %.3g from %d trials", self.job.label, math.exp(self.tally.log_rate), self.tally.trials)


@dataclass
class Weighted(Estimator[Point]):
    ranked: pd.DataFrame
    listed: EventList
    settings: EstimateSettings
    shares_budget: bool = False  # a hard point may use what the others of its curve leave

    @cached_property
    def chosen(self) -> EventList:
        """The events that `M` and `d2_max` leave."""
        listed = self.listed
        limit = self.settings.d2_max
        if self.settings.method == "paper" or limit:
            listed = listed.where(~listed.censored & (listed.d2 < (limit or math.inf)))
        if not len(listed):
            raise InputError(
                f"no event has d² below d2_max = {limit:g}; the least is {self.listed.d2.min():.4g}"
                if limit
                else "every event is censored, so none is known to trap the decoder; "
                "raise boundary.l_max, or search harder"
            )
        return listed.head(self.settings.M)

    @abstractmethod
    def proposal(self, x: float) -> Proposal:
        """The density of this point."""

    def tables(self, points: Sequence[Point]) -> Tables:
        return tables(self.decoder, self.channel, self.ranked, self.chosen, points, self.settings)
