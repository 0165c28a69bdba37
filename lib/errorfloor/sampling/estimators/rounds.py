"""One point of the adaptive estimate: an endless row of rounds, of which a run is the beginning.

Each round is planned from those before it, and is unbiased. The row depends on no precision, clock or other point. So a
run can end at any stopping test with an answer, and a longer run goes on from there.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.channel import Channel
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.sampling import policy
from errorfloor.sampling.chains.measures import TIME_BINS
from errorfloor.sampling.chains.surrogate import surrogate_of
from errorfloor.sampling.checks.annealing import WidenedNoise
from errorfloor.sampling.checks.large import LEAST_COUNTED_BITS, REACH, HarsherNoise, LargeFailures
from errorfloor.sampling.checks.unexpected import QUICK, UnexpectedFailures
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import Reach
from errorfloor.sampling.density.proposal import Proposal, SplittingPlan
from errorfloor.sampling.learning.allocation import Allocator
from errorfloor.sampling.learning.learner import Learner
from errorfloor.sampling.learning.round_statistics import Round, RoundStatistics
from errorfloor.shards import Effort, Runner, Span, total

FIRST_CALLS = 256  # of a target decoder that takes over, in its first round: enough to meet some tens of failures
TWIN_ROUNDS = 2  # of a target decoder that takes over from its twin, which has already met what the list lacks


@dataclass(frozen=True)
class Plan:
    proposal: Proposal
    sources: Integers  # the place of each of its groups among the learner's
    batches: int
    batch_seconds: float  # nominal
    reach: Reach  # beyond which a failure with many wrong bits counts as large

    @property
    def splitting_plan(self) -> SplittingPlan:
        assert self.proposal.splitting_plan
        return self.proposal.splitting_plan

    @property
    def stop(self) -> int:
        """The number after its last trial."""
        return self.splitting_plan.first + self.batches * self.splitting_plan.batch


def pooled(tallies: list[Tally], weights: list[float]) -> Tally:
    """The weighted mean of several estimates, as one of all their trials."""
    trials = sum(each.trials for each in tallies)
    factors = (weight / sum(weights) * trials / each.trials for each, weight in zip(tallies, weights, strict=True))
    return total(each.scaled(math.log(factor)) for each, factor in zip(tallies, factors, strict=True))


def agree(one: Tally, other: Tally) -> bool:
    """Whether two estimates lie within their errors of each other. One without a failure tells nothing."""
    if not (one.hits and other.hits):
        return True
    higher, lower = sorted((one, other), key=lambda each: each.log_rate, reverse=True)
    ratio = math.exp(lower.log_rate - higher.log_rate)
    return 1 - ratio <= policy.APART * math.hypot(higher.error, ratio * lower.error)


@dataclass(frozen=True)
class TargetDecoder:
    """The decoder whose failures the rounds count, and where its frames are run."""

    decoder: Decoder
    runner: Runner
    surrogate: DecoderSettings | None = None  # if it is not like the decoder itself
    stream: str = "estimate"  # of random numbers


class Rounds:
    def __init__(
        self,
        learner: Learner,
        target: TargetDecoder,
        channel: Channel,
        seed: int,
        first_trials: int,
        *,
        serves_others: bool,
    ) -> None:
        self.learner = learner
        self.allocator = Allocator(surrogate_of(target.decoder, target.surrogate), target.decoder)
        self.is_new = False  # some of its frames were decoded now, and were not found stored
        self.settled = True  # the last whole round agreed with those before it, and met no new event that matters
        self.least_rounds = policy.LEAST_ROUNDS
        self.warm_up_effort = Effort()  # by another target decoder
        self._target = target
        self._channel = channel
        self._seed = seed
        self._serves_others = serves_others
        self._log_reach = -math.inf  # while no rate is known
        self._checked_reach: Reach | None = None  # that of the check of large failures, which all later rounds keep
        self._forget_the_rounds()
        self._plan(SplittingPlan.without_chains(first_trials), 1, batch_seconds=target.decoder.seconds(first_trials, 0))

    def _forget_the_rounds(self) -> None:
        self.plans: list[Plan] = []
        self.tally = Tally()  # of all rounds
        self.small = Tally()  # likewise, but without the large failures
        self._earlier: Tally | None = None  # of the finished rounds, pooled
        self._earlier_small = Tally()
        self._earlier_weight = 0.0
        self._earlier_failing = np.full(len(TIME_BINS), -np.inf)  # the log of their rates by convergence time, weighted
        self._statistics: RoundStatistics | None = None  # of the present round

    def hand_over(self, target: TargetDecoder, *, is_twin: bool) -> None:
        """Begin again under another target decoder, with all that was learned. The present round must be whole."""
        self.least_rounds = TWIN_ROUNDS if is_twin else policy.LEAST_ROUNDS
        self.allocator.hand_over(target.decoder)
        splitting_plan, batch_seconds = self.next_splitting_plan()
        self.warm_up_effort = self.tally.effort
        self._target = target
        self._forget_the_rounds()
        batch_seconds /= 1 - policy.MOST_DECODING  # at most, since the decoder's share has yet to be measured
        batches = math.ceil(target.decoder.seconds(FIRST_CALLS, 0) / batch_seconds)
        self._plan(splitting_plan._replace(first=0), batches, batch_seconds)

    def _plan(self, splitting_plan: SplittingPlan, batches: int, batch_seconds: float) -> None:
        proposal, sources = self.learner.proposal()
        proposal = replace(proposal, splitting_plan=splitting_plan, surrogate=self._target.surrogate)
        reach = self._checked_reach or Reach(proposal, self._log_reach)
        self.plans.append(Plan(proposal, sources, batches, batch_seconds, reach))
        self._statistics = None

    def large_failures(self) -> LargeFailures | None:
        """Start the check of large failures, unless they need none or no surrogate is like the target decoder."""
        target = self._target
        is_soft = target.surrogate is not None or target.decoder.settings.rule in ("sum-product", "min-sum")
        is_long = target.decoder.code.bits_at_risk >= LEAST_COUNTED_BITS
        if self.learner.defensive.is_plain or not (is_soft and is_long):
            return None
        harsher = HarsherNoise(target.decoder, self._channel, self.learner.x, target.surrogate)
        self._checked_reach = self.begun[-1].reach
        return LargeFailures(harsher, target.runner, self._seed, self.tally, self._checked_reach)

    def unexpected_failures(self, seconds: float) -> UnexpectedFailures | None:
        """Start the check of a plug-in, which may take so many seconds. A built-in decoder gets none."""
        target = self._target
        if not target.surrogate or self.learner.defensive.is_plain:
            return None
        # The rounds have told the convergence times apart only up to `enough`.
        resolved = min(plan.splitting_plan.enough for plan in self.begun)
        quick = float(TIME_BINS[min(QUICK, resolved) >= TIME_BINS][-1])
        widened = WidenedNoise(target.decoder, self._channel, self.learner.x, target.surrogate, quick)
        return UnexpectedFailures(widened, target.runner, self._seed, seconds, partial(self.log_rate_below, quick))

    def _job(self, plan: Plan) -> Round:
        """A new one for each stopping test, so that a point that waits holds no mixture in memory."""
        target = self._target
        return Round(
            decoder=target.decoder,
            channel=self._channel,
            proposal=plan.proposal,
            seed=self._seed,
            stream=target.stream,
            meets_patterns=self.learner.adopts_patterns,
            reach=plan.reach,
        )

    @property
    def _batches_done(self) -> int:
        return self._statistics.tally.trials // self.plans[-1].splitting_plan.batch if self._statistics else 0

    @property
    def begun(self) -> list[Plan]:
        """The last may have been planned, and then found no room."""
        return self.plans if self._statistics else self.plans[:-1]

    @property
    def finished(self) -> int:
        """The number of whole rounds."""
        return len(self.plans) - int(self._batches_done < self.plans[-1].batches)

    @property
    def is_whole(self) -> bool:
        """Whether the present round is."""
        return self.finished == len(self.plans)

    @property
    def seconds(self) -> float:
        """Nominal, with the learning."""
        return self.tally.effort.seconds + self.learner.effort.seconds + self.warm_up_effort.seconds

    @property
    def _weight(self) -> float:
        """Of the present round, as far as it has come. It depends on no result of its own or of another."""
        return float(policy.RECENCY ** len(self.plans) * self._batches_done / self.plans[-1].batches)

    @property
    def _failing(self) -> Floats:
        """The log of the weighted sum of all rounds' rates, in each bin of the surrogate's convergence time."""
        if not self._statistics:
            return self._earlier_failing
        present = self._statistics.measures.failing + math.log(self._weight / self._statistics.tally.trials)
        return np.logaddexp(self._earlier_failing, present)

    def log_rate_below(self, convergence_time: float) -> float:
        """Return the log of the rate of the failures on which the surrogate's convergence time is below this."""
        log_sum = np.logaddexp.reduce(self._failing[convergence_time > TIME_BINS], initial=-np.inf)
        return float(log_sum - math.log(self._earlier_weight + self._weight))

    def run_to_next_test(self, seconds: float, trials: float) -> bool:
        """Run to the next stopping test, within so many seconds and trials. Returns whether any batch had room."""
        if self.is_whole:
            self._begin_the_next()
        plan = self.plans[-1]
        done = self._batches_done
        batch = plan.splitting_plan.batch
        batch_seconds = self._statistics.tally.effort.seconds / done if self._statistics else plan.batch_seconds
        step = math.ceil(plan.batches / policy.STOPPING_TESTS)
        count = int(min(step - done % step, plan.batches - done, seconds / batch_seconds + 0.5, trials / batch))
        if count < 1 and self.tally.trials:
            return False

        job = self._job(plan)
        start = plan.splitting_plan.first + done * batch
        span = Span(job=job, start=start, stop=start + max(count, 1) * batch, frame_seconds=plan.batch_seconds / batch)
        [statistics] = self._target.runner.run([span])
        self.is_new |= self._target.runner.computed(job)
        self._statistics = self._statistics + statistics if self._statistics else statistics
        present = self._statistics.tally.regrouped(plan.sources.tolist())
        present_small = self._statistics.small.regrouped(plan.sources.tolist())
        weights = [self._earlier_weight, self._weight]
        self.tally = pooled([self._earlier, present], weights) if self._earlier else present
        if self.tally.hits:
            self._log_reach = round(self.tally.log_rate + math.log(REACH), 2)  # rounded, so that CPUs agree
        self.small = pooled([self._earlier_small, present_small], weights) if self._earlier else present_small
        if self.is_whole:
            self._fit_allocation()
            new_share = self.learner.learn(self._statistics, plan.sources, job.key, self.tally.log_rate)
            self.settled = new_share < policy.NEW_SHARE and (not self._earlier or agree(self._earlier, present))
        return True

    def _fit_allocation(self) -> None:
        assert self._statistics
        statistics = self._statistics
        self.allocator.learn(self.plans[-1].splitting_plan, statistics.measures, statistics.tally.trials, self._weight)

    def next_splitting_plan(self) -> tuple[SplittingPlan, float]:
        """Return the next round's splitting plan, and the nominal seconds of one batch under it."""
        splitting_plan, batch_seconds = self.allocator.next(self.tally)
        if self._serves_others:
            # A frame of many flips has a low weight here, but it tells of that many flips, and so of other points.
            splitting_plan = splitting_plan._replace(selection=splitting_plan.selection._replace(log_least=-math.inf))
        return splitting_plan, batch_seconds

    def _begin_the_next(self) -> None:
        """It is to take as long as all before it."""
        self._earlier = self.tally
        self._earlier_small = self.small
        self._earlier_failing = self._failing
        self._earlier_weight += self._weight
        splitting_plan, batch_seconds = self.next_splitting_plan()
        self._plan(splitting_plan, max(round(self.tally.effort.seconds / batch_seconds), 1), batch_seconds)
