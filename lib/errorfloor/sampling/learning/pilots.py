"""Pilot runs that learn the mixture for one point. Their trials are then thrown away, so they bias nothing."""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import is_local, likeliest
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import EventList
from errorfloor.parallel import in_order
from errorfloor.sampling import policy
from errorfloor.sampling.chains import levels
from errorfloor.sampling.chains.splitting import HEAVY
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.components import ROLES, role_sums
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.learning import fitting
from errorfloor.sampling.learning.candidates import ROUGH, lone_bits, measured, patterns
from errorfloor.sampling.learning.fitting import Evidence
from errorfloor.sampling.learning.ladder import ladder
from errorfloor.sampling.settings import DEFAULTS
from errorfloor.searching.shrinking import shrunk
from errorfloor.shards import Effort, total

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Targets:
    """What the pilots start from: one event of each orbit."""

    sets: EventList  # that the noise is shifted toward
    patterns: EventList  # that are flipped whole
    effort: Effort  # of the searches that checked the user's list
    only_patterns: bool = False  # so what the pilots meet is shrunk to a pattern too


@dataclass(frozen=True)
class HeavyFailure:
    """A heavy pilot failure."""

    log_weight: float
    u: NDArray[np.float32]


@dataclass(frozen=True)
class Round:
    """The result of a round, or of one batch of it."""

    evidence: Evidence
    met: list[tuple[float, Event]]  # the log weight and event of each failure that may bring a new event
    heaviest: list[HeavyFailure]
    costs: Floats  # (2, rungs + 1): the trials and iterations on each rung, and then on all events
    effort: Effort
    log_strays: float = -math.inf  # the weight of the failures that ended on no event of the mixture

    def __add__(self, other: "Round") -> "Round":
        heaviest = sorted(self.heaviest + other.heaviest, key=lambda each: -each.log_weight)[: policy.HEAVIEST_KEPT]
        costs, effort = self.costs + other.costs, self.effort + other.effort
        strays = float(np.logaddexp(self.log_strays, other.log_strays))
        return Round(self.evidence + other.evidence, self.met + other.met, heaviest, costs, effort, strays)


@dataclass(frozen=True)
class Learned:
    proposal: Proposal
    trials: int
    log_rate: float
    variance: float  # relative, of one trial
    trial_seconds: float
    waterfall: float  # how near it is, from 0 to 1; 0 if chains will meet what the pilots cannot
    heavy_parts: Floats  # the log of each one's part in the pilots' rate
    heavy_weights: Floats  # the log of its weight under the final mixture
    settled: bool  # the last round found no event much nearer than the known ones
    left_out: float  # the rough share of the events' rate that the mixture had no room for, or that needed chains
    effort: Effort

    @property
    def wary_variance(self) -> float:
        """The pilots' own figure, or if it is more, what their heaviest failures would add under the final mixture."""
        if not len(self.heavy_parts) or not math.isfinite(self.log_rate):
            return self.variance
        moment = logsumexp(self.heavy_parts + self.heavy_weights) - 2 * self.log_rate
        return max(self.variance, math.exp(min(moment, 50)))


class Pilots:
    def __init__(self, decoder: Decoder, channel: Channel, targets: Targets, x: float, seed: int, threads: int) -> None:
        self.decoder, self.channel, self.x, self.seed, self.threads = decoder, channel, x, seed, threads
        self.noise, self.ladder = channel.noise(decoder.code, x), ladder(decoder, channel, x, seed)
        self.splits = decoder.engine_for(self.noise).tells_slowness
        self.adopts_patterns = targets.only_patterns
        sets, flipped = (
            each.where(np.full(len(each), not self.ladder.is_plain)) for each in (targets.sets, targets.patterns)
        )
        self.candidates, measuring = measured(decoder, sets, self.noise, threads)
        lone, trying = lone_bits(decoder, self.candidates, self.noise)
        self.candidates += lone + patterns(decoder, flipped.events, flipped.found_by, self.noise)
        self.known, self.settled = {*targets.sets.events, *targets.patterns.events, *lone.events}, True
        self.effort = self.ladder.effort + measuring + trying
        rungs = len(self.ladder.p)
        self.so_far = Round(Evidence.none(rungs), [], [], np.zeros((2, rungs + 1)), Effort())
        self.rounds: list[Round] = []
        self.clear = False  # of the waterfall, as chains have shown

    def unlisted(self) -> float:
        """The share of the last rounds' rate that ended on events that the mixture lacked."""
        log_rate, last = self.outlook()[0], self.rounds[-2:]
        log_sum = log_rate + math.log(sum(each.effort.decodings for each in last))
        return sum(math.exp(each.log_strays - log_sum) for each in last)

    def strays(self) -> float:
        """That share, if it is a sign that chains from common frames are needed."""
        if not self.splits or len(self.rounds) < 2 or self.outlook()[0] < math.log(policy.CLIMBABLE):
            return 0.0
        return share if (share := self.unlisted()) > policy.STRAYS else 0.0

    def hardness(self) -> float:
        """From 0 to 1: how much of the rate is likely to lie in countless middling events, which pilots seldom meet."""
        near = 0.0 if self.clear else self.ladder.waterfall(self.outlook()[0])[0]
        return max(near, min(2 * self.strays(), policy.MAX_STRAYED))

    def shares(self) -> tuple[Floats, Floats]:
        """As learned, but near the waterfall with a good part of the time set aside for the rungs."""
        trials, iterations = self.so_far.costs
        costs = np.array([self.decoder.seconds(2, each) for each in (iterations + 1) / (trials + 0.1)])
        floor = policy.EVENT_FLOOR[self.splits]
        on_rungs, on_events = fitting.shares(self.candidates, self.so_far.evidence, costs, floor)
        near, suited = self.hardness(), self.ladder.waterfall(self.outlook()[0])[1]
        if self.splits:  # the lowest level of the chains needs nearly plain frames
            suited = suited + softmax(-(self.ladder.distances**2) / 2)
        learned = (1 - policy.WATERFALL * near) / (on_rungs @ costs[:-1] + on_events.sum() * costs[-1])
        return learned * on_rungs + policy.WATERFALL * near * suited / (suited @ costs[:-1]), learned * on_events

    def affordable(self, on_events: Floats) -> Integers:
        """The orbits that give most for their terms: while a weight costs less than a decoding, or much is left out."""
        candidates, code = self.candidates, self.decoder.code
        terms = candidates.size * (candidates.a * (1 + code.edges / code.n / 2) + candidates.b / 2)
        parts = candidates.parts(self.noise)
        order = np.lexsort((-on_events / terms, parts < policy.LEFT_OUT))  # satellites must not crowd out their set
        used, parts = np.cumsum(terms[order]), parts[order]
        needed = used[np.cumsum(parts) < 1 - policy.LEFT_OUT].max(initial=0)
        room = max(np.clip(max(policy.WEIGHT_TERMS * code.edges, needed), *policy.TERMS_RANGE), terms[order[:3]].sum())
        return np.sort(order[used <= room])

    def proposal(self) -> tuple[Proposal, Integers]:
        """The best mixture so far, and the candidates that it holds."""
        candidates, evidence, p = self.candidates, self.so_far.evidence, self.ladder.p
        on_rungs, on_events = self.shares()
        kept, degree = self.affordable(on_events), self.decoder.code.edges / self.decoder.code.m
        shifts = fitting.shifts(candidates, evidence, self.noise, degree)[kept]
        rungs = fitting.rungs(candidates, evidence)[kept]
        if self.adopts_patterns and self.decoder.code.n * math.exp(self.noise.log_flip_rate) < 1:
            # The channel hardly ever adds a flip to a pattern. A rung does, so that heavier patterns are counted too.
            rungs = np.maximum(rungs, min(1, len(p) - 1))
        shares = np.r_[on_rungs, on_events[kept] / (on_events[kept].sum() or 1) * on_events.sum()]
        proposal = Proposal(
            self.x,
            [()] * len(p) + [candidates.events[at] for at in kept],
            np.vstack([np.zeros((len(p), ROLES)), shifts]).round(3),
            np.r_[p, p[rungs]],
            (shares / shares.sum()).astype(np.float32).astype(float),  # rounded, so that CPUs agree
            np.r_[np.zeros(len(p), np.int64), candidates.found_by[kept]],
        )
        return proposal, kept

    def _batch(self, job: WeightedFrames, sources: Integers, span: range) -> Round:
        clock, mixture, (frames, of_all) = time.thread_time(), job.mixture, job.frames(np.array(span))
        batch = job.weighed(frames, of_all, self.decoder.run(frames))
        failures, drawn = batch.failures, batch.drawn_from
        tilted_mean = float(self.noise.mean(np.array(1 / self.noise.sigma)))
        sums, sizes = role_sums(mixture.components, drawn, batch.u, tilted_mean, batch.weights.rungs)
        groups, rungs, log_weights = mixture.group[drawn], len(self.ladder.p), batch.weights.log
        assert job.proposal.shares is not None
        heaviest = np.argsort(-log_weights, kind="stable")
        if self.adopts_patterns:
            met = [
                (log_weights[at], tuple(np.flatnonzero(batch.u[:, at] > 0).tolist()))
                for at in heaviest[: policy.HEAVIEST_KEPT]
            ]
        else:
            new = (batch.landed_on < 0) & is_local(self.decoder.code, failures.a, failures.b) & (failures.a > 0)
            met = [(log_weights[at], failures.event(at)) for at in np.flatnonzero(new)]
        family = np.minimum(mixture.group[of_all], rungs)
        return Round(
            Evidence(sources[groups], job.proposal.shares[groups], log_weights, sums, sizes, batch.weights.rungs),
            met,
            [HeavyFailure(float(log_weights[at]), batch.u[:, at].copy()) for at in heaviest[: policy.HEAVIEST_KEPT]],
            np.array([np.bincount(family, each, rungs + 1) for each in (None, failures.iterations)]),
            Effort.since(clock, batch.seconds, len(span)),
            float(np.logaddexp.reduce(log_weights[batch.landed_on < 0], initial=-np.inf)),
        )

    def run(self, trials: int) -> None:
        """One round: sample the best mixture so far, and adopt the events that it meets."""
        clock, (proposal, kept) = time.thread_time(), self.proposal()
        job = WeightedFrames(self.decoder, self.channel, proposal, self.seed, f"pilot {len(self.rounds)}")
        self.effort += Effort.since(clock, job.mixture.weight_seconds)
        size, rungs = min(job.batch, max(64, trials // 4)), len(self.ladder.p)
        spans = (range(start, min(start + size, trials)) for start in range(0, trials, size))
        last = total(in_order(partial(self._batch, job, np.r_[:rungs, rungs + kept]), spans, self.threads))
        self.rounds.append(last)
        self.so_far += Round(last.evidence, [], last.heaviest, last.costs, last.effort)
        self.effort += last.effort
        if rungs > 1 or len(self.candidates):
            self.adopt(sorted(last.met, reverse=True), last.effort.seconds)

    def adopt(self, met: Sequence[tuple[float, Event]], seconds: float) -> None:
        """The paper's "adaptive M": the heaviest and the likeliest of the events met in a round that took so long."""
        affordable = seconds * policy.PILOT_SHARE / ROUGH.seconds(self.decoder) / 2
        most, code = int(np.clip(affordable, 8, policy.NEW_EVENTS)), self.decoder.code
        chosen = [event for _, event in met[:most]]
        if self.adopts_patterns:
            largest = 2 * int(self.candidates.a.min(initial=code.n))
            chosen, effort = shrunk(self.decoder, self.noise, chosen, largest, np.random.default_rng(len(self.rounds)))
            self.effort += effort
        else:
            chosen += likeliest(
                code, [event for event, _ in Counter(event for _, event in met).most_common(20 * most)]
            )[:most]
        events = [event for event in self.decoder.likeness.classify(chosen)[0] if event not in self.known]
        self.known.update(events)
        nobody = np.zeros(len(events), np.int64)
        if self.adopts_patterns:
            new = patterns(self.decoder, events, nobody, self.noise)
        else:
            met_now = EventList(events, np.zeros(len(events)), nobody > 0, nobody)
            new, effort = measured(
                self.decoder, met_now, self.noise, self.threads, self.candidates.d2.min(initial=np.inf)
            )
            self.effort += effort
        self.settled = not new.d2.min(initial=np.inf) < policy.NEARER * self.candidates.d2.min(initial=np.inf)
        self.candidates += new

    def outlook(self, log_heavy: float = math.inf) -> tuple[float, float]:
        """The log of the rate, and the relative variance of one trial if chains count the heavy, from two rounds."""
        logs = np.concatenate([np.empty(0), *(each.evidence.log_weight for each in self.rounds[-2:])])
        if not len(logs):
            return -math.inf, math.inf
        trials, weights = sum(each.effort.decodings for each in self.rounds[-2:]), np.exp(logs - logs.max())
        return math.log(weights.sum() / trials) + logs.max(), trials * (
            weights @ np.exp(np.minimum(logs, log_heavy) - logs.max())
        ) / weights.sum() ** 2 - 1

    def _planned(self, log_rate: float, seconds: float) -> tuple[WeightedFrames, Integers, levels.Plan | None]:
        """The final mixture, its candidates, and its chains. Those may show that the waterfall adds nothing."""
        clock, (proposal, kept) = time.thread_time(), self.proposal()
        job, plan = WeightedFrames(self.decoder, self.channel, proposal, self.seed, "probe"), None
        self.effort += Effort.since(clock, 0)
        if self.splits and math.log(policy.SPLIT_RATES[0]) < log_rate < math.log(policy.SPLIT_RATES[1]):
            trials, strayed = self.rounds[-1].effort.decodings // 2, self.unlisted() > policy.STRAYS
            plan, probing = levels.planned(job, trials, log_rate, self.hardness(), strayed, seconds, self.threads)
            self.effort += probing
        if plan and plan.clear:
            self.clear = True
            return self._planned(log_rate, seconds)
        return job, kept, plan

    def learned(self, budget: float) -> Learned:
        log_rate = self.outlook()[0]
        job, kept, plan = self._planned(log_rate, budget * policy.PILOT_SHARE)
        heaviest, trials, last = self.so_far.heaviest, self.so_far.effort.decodings, self.rounds[-1].effort
        u = np.column_stack([np.empty((self.decoder.code.n, 0), np.float32), *(each.u for each in heaviest)])
        clock, weights = time.thread_time(), job.mixture.log_weights(u).log
        log_heavy = plan.splitting.levels[-1].log_unit + math.log(HEAVY) if plan else math.inf
        variance, left_out = self.outlook(log_heavy)[1], float(np.delete(self.candidates.parts(self.noise), kept).sum())
        return Learned(
            replace(job.proposal, splitting=plan.splitting if plan else None),
            trials,
            log_rate,
            variance * math.exp(2 * (log_rate - plan.log_rate)) + plan.variance if plan else variance,
            plan.trial_seconds if plan else last.seconds / last.decodings,
            0.0 if plan else self.hardness(),
            np.array([each.log_weight for each in heaviest])[weights <= log_heavy] - math.log(trials),
            weights[weights <= log_heavy],
            self.settled,
            left_out if plan else max(left_out, self.strays() / 2),
            self.effort + Effort.since(clock, 0),
        )


def learn(
    decoder: Decoder, channel: Channel, targets: Targets, x: float, seed: int, budget: float, threads: int
) -> Learned:
    """Rounds of growing size, until they have cost their share of a run to the default precision, or of the budget."""
    pilots, (least, most) = Pilots(decoder, channel, targets, x, seed, threads), policy.ROUNDS
    trials = int(
        np.clip(min(budget, DEFAULTS["adaptive"]["budget"]) / 100 / decoder.seconds(2, 20), *policy.FIRST_TRIALS)
    )
    for rounds in range(1, most + 1):
        pilots.run(trials)
        (log_rate, variance), last, spent = pilots.outlook(), pilots.rounds[-1], pilots.effort.seconds
        _log.debug(
            "pilot %d: %d trials, rate %.3g, variance %.3g", rounds, trials, math.exp(min(log_rate, 0)), variance
        )
        run = (
            min(variance, policy.SPLIT_VARIANCE if pilots.splits else math.inf)
            * last.effort.seconds
            / trials
            / (policy.MARGIN * DEFAULTS["adaptive"]["precision"]) ** 2
        )
        # In the waterfall the chains do the work, and further rounds would only chase outliers.
        left_to_chains = pilots.splits and pilots.hardness() > policy.MAX_STRAYED
        enough = rounds >= least and (left_to_chains or (pilots.settled and spent > policy.PILOT_SHARE * run))
        too_much = rounds >= least - 2 and spent + policy.GROWTH * last.effort.seconds > policy.PILOT_SHARE * budget
        common = rounds > 1 and pilots.so_far.effort.decodings * math.exp(min(log_rate, 0)) > MIN_EFFECTIVE
        if enough or too_much or common or len(pilots.ladder.p) + len(pilots.candidates) == 1:
            break
        trials = int(trials * np.clip(policy.MAX_FAILURES / (len(last.evidence.source) + 1), 1, policy.GROWTH))
    return pilots.learned(budget)
