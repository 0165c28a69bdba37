"""Choosing the levels for `splitting`, by a pilot that climbs them: from slow frames of the mixture up to failures."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import tee

import numpy as np
from scipy.special import logsumexp, ndtri

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.frames import stream_key
from errorfloor.native.random import child_seeds
from errorfloor.parallel import in_order
from errorfloor.sampling import policy
from errorfloor.sampling.chains.markov import Chains, Particles
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Level, Splitting
from errorfloor.shards import Effort, total


@dataclass(frozen=True)
class Plan:
    splitting: Splitting
    log_rate: float  # as the pilot's chains have it, or the mixture if that is more
    variance: float  # relative, of one trial: what the chains add
    trial_seconds: float
    clear: bool  # of the waterfall: chains from common frames add next to nothing to the mixture's rate


class Probe:
    """Frames of the mixture, the slowest first. They are weighed only as far as is needed."""

    def __init__(self, job: WeightedFrames, trials: int, threads: int) -> None:
        def decoded(start: int) -> tuple[Floats, Effort]:
            clock, (frames, _) = time.thread_time(), job.frames(np.arange(start, min(start + job.batch, trials)))
            failures = job.decoder.run(frames)
            seconds = job.decoder.seconds(2 * len(frames), failures.iterations.sum())
            return failures.slowness, Effort.since(clock, seconds, len(frames))

        parts = list(in_order(decoded, range(0, trials, job.batch), threads))
        slowness, self.effort = np.concatenate([each for each, _ in parts]), total(each for _, each in parts)
        self.job, self.numbers = job, np.argsort(-slowness, kind="stable")
        self.slowness, self.log_weights = slowness[self.numbers], np.empty(0)
        self.frame_seconds = self.effort.seconds / trials

    def count(self, level: float) -> int:
        return int(np.count_nonzero(self.slowness >= level))

    def log_rate(self, level: float, outliers: int = 0) -> float:
        """Without so many of the heaviest."""
        logs = np.sort(self.log_weights[: self.count(level)])[::-1][outliers:]
        return float(np.logaddexp.reduce(logs, initial=-np.inf)) - math.log(len(self.numbers))

    def lowest_level(self, log_rate: float) -> float | None:
        """The highest that has this rate."""
        job, trials = self.job, len(self.numbers)
        edges = np.flatnonzero((self.slowness > np.r_[self.slowness[1:], 0]) & (self.slowness < np.inf))
        for start in range(0, trials, size := min(job.batch, -(-trials // 16))):
            clock, (frames, drawn) = time.thread_time(), job.frames(self.numbers[start : start + size])
            self.log_weights = np.r_[self.log_weights, job.mixture.log_weights(frames.u(), drawn).log]
            self.effort += Effort.since(clock, len(frames) * job.mixture.weight_seconds)
            ends = edges[edges < len(self.log_weights)]
            rates = np.logaddexp.accumulate(self.log_weights)[ends] - math.log(trials)
            if len(places := np.flatnonzero(rates > log_rate)):
                overshoots = places[0] > 0 and rates[places[0]] > math.log(policy.MAX_SLOW)
                return float(self.slowness[ends[places[0] - int(overshoots)]])
        return None

    def drawn(self, level: float, count: int) -> Particles:
        """So many of the frames at this level, by weight."""
        at = _resampled(self.log_weights[: self.count(level)], count)
        values, zeros = self.job.decoder.received(self.job.frames(self.numbers[at])[0]).values(), np.zeros(count)
        numbers = np.arange(count)
        return Particles(
            trial=numbers, seed=numbers, log_mass=zeros, entered=zeros, slowness=self.slowness[at], values=values
        )


def _resampled(log_masses: Floats, count: int) -> Integers:
    ends = np.exp(np.logaddexp.accumulate(log_masses) - logsumexp(log_masses))
    return np.minimum(np.searchsorted(ends, (np.arange(count) + 0.5) / count), len(ends) - 1)


def _stride(tried: float, kept: float) -> float:
    """The share of steps that are kept falls with the stride s as 2Q(c√s) does (Roberts, Gelman and Gilks)."""
    change = (ndtri(policy.KEPT_STEPS / 2) / ndtri(np.clip(kept, 0.01, 0.6) / 2)) ** 2
    return round(float(np.clip(tried * change, *policy.STRIDES)), 3)


def _factor(level: Level) -> int:
    return round(np.interp(level.steps, policy.STEPS, policy.LEVEL_FACTORS))


def _is_last(level: Level, log_rate: float) -> bool:
    """Whether its chains meet failures of this rate often enough to need no level between."""
    return level.log_unit - math.log(2 * _factor(level)) < log_rate


def _next_level(slowness: Floats, level: float, factor: int) -> float:
    """That which one in `factor` reach; or failure, if many of those fail."""
    higher = np.sort(slowness)[::-1][: len(slowness) // factor + 1]
    higher = higher[higher > level]
    return math.inf if not len(higher) or np.isinf(higher[len(higher) // 3]) else float(higher[-1])


def _climb(chains: Chains, probe: Probe, lowest: Level, count: int, seconds: float) -> Iterator[tuple[Level, float]]:
    """Ever higher levels, for so long: each with its rate as its unit, and the log of the share of it that fails."""
    here, states = lowest, probe.drawn(lowest.slowness, count)
    while here.slowness < math.inf and chains.seconds <= seconds:
        chains.accepted = 0
        seen = chains.run(states, here, here._replace(log_unit=-math.log(here.steps / 4)), math.inf)
        here = here._replace(stride=_stride(here.stride, chains.accepted / count / here.steps))
        yield here, math.log(failing) if (failing := np.isinf(seen.slowness).mean()) else -math.inf
        onward = _next_level(seen.slowness, here.slowness, _factor(here))
        if not len(passed := np.flatnonzero(seen.slowness >= onward)):
            return
        here = here._replace(slowness=onward, log_unit=here.log_unit + math.log(len(passed) / len(seen)))
        states = seen.take(passed[_resampled(np.zeros(len(passed)), count)])
        states = replace(states, seed=child_seeds(states.seed, np.arange(count)), log_mass=np.zeros(count))


def _levels(climb: Iterator[tuple[Level, float]], probe: Probe, log_rate: float) -> list[Level]:
    """Those of a climb up to failure, with the mixture's rates where those are more."""
    levels, lift, log_failing = list[Level](), 0.0, -math.inf
    for level, share in climb:
        unit = max(level.log_unit + lift, probe.log_rate(level.slowness, outliers=3), log_rate)
        levels.append(level._replace(log_unit=unit))
        lift, log_failing = unit - level.log_unit, unit + share
        if len(levels) == policy.MAX_LEVELS or _is_last(levels[-1], log_rate):
            break
    unit = max(log_failing, probe.log_rate(math.inf, outliers=3), log_rate)
    return [*levels, Level(math.inf, unit, 0.0, 0)]


def _is_clear(climb: Iterator[tuple[Level, float]], log_rate: float) -> bool:
    """Whether chains that started from common frames come to failures far rarer than this rate, if to any."""
    for level, share in climb:
        if level.log_unit + share > log_rate - math.log(policy.NEGLIGIBLE):
            return False
        if level.log_unit < log_rate:
            return True
    return False


def _shortened(levels: list[Level]) -> list[Level]:
    """Failures that come in clusters arise at the last few levels, so the chains of the lower ones are shorter."""
    below = np.maximum(np.arange(len(levels))[::-1] - policy.LONG_LEVELS, 0)
    steps = np.maximum(levels[0].steps >> below, policy.STEPS[0])
    return [level._replace(steps=min(level.steps, int(each))) for level, each in zip(levels, steps, strict=True)]


def planned(
    job: WeightedFrames, trials: int, log_rate: float, hardness: float, strayed: bool, seconds: float, threads: int
) -> tuple[Plan | None, Effort]:
    """The chains for a mixture that gives this rate; or None, if planning them takes longer than `seconds`.

    `hardness` is the share of the rate that the mixture is likely to miss. It has `strayed` if many of its failures
    ended on events that it lacks.
    """
    decoder, mixture, probe, common = job.decoder, job.mixture, Probe(job, trials, threads), math.log(policy.COMMON)
    around = min(log_rate + math.log(policy.SLOW_FACTORS[strayed]), common)
    lowest = probe.lowest_level(common if hardness else around)
    if lowest is None or probe.log_rate(lowest) == -math.inf:
        return None, probe.effort
    step, fewest = decoder.seconds(1, 1.5 * lowest), policy.CHAINS[0] * (1 + bool(decoder.settings.quantization))
    count, together = (int(np.clip(each / step, fewest, policy.CHAINS[1])) for each in policy.STEP_GOALS)
    height = max(common - log_rate, 1) / math.log(policy.LEVEL_FACTORS[0])  # in levels, at most
    steps = int(np.clip(seconds / 2 / (count * step * height) if hardness else 0, *policy.STEPS))
    clock, together = time.thread_time(), max(count, together * policy.STEPS[0] // steps)
    chains = Chains(decoder, mixture.noise, stream_key("levels", float(job.proposal.x), job.seed))
    first, seconds = Level(lowest, probe.log_rate(lowest), policy.FIRST_STRIDE, steps), seconds - count * steps * step
    climb, again = tee(_climb(chains, probe, first, count, seconds))
    levels = _levels(climb, probe, log_rate)
    if len(levels) == 1 or (chains.seconds > seconds and not _is_last(levels[-2], levels[-1].log_unit)):
        return None, probe.effort + Effort.since(clock, chains.seconds)
    chain = chains.seconds / count / len(levels[1:]) + mixture.weight_seconds
    clear, levels = bool(hardness) and not strayed and _is_clear(again, log_rate), _shortened(levels)
    trial = probe.frame_seconds + probe.count(math.inf) / trials * mixture.weight_seconds
    weighing = probe.count(lowest) / trials * mixture.weight_seconds
    every = 1 if hardness else max(1, round(weighing / trial / policy.CHAIN_TIME[0] / 2))
    trial, stages = trial + weighing / every, sum(each.steps for each in levels) / steps
    worth = chain / trial / float(np.interp(hardness, (0, 1), policy.CHAIN_TIME))  # trials, for one chain at each level
    units = tuple(each._replace(log_unit=round(float(each.log_unit) + math.log(worth), 2)) for each in levels)
    splitting = Splitting(units, every, job.batch * math.ceil(together * worth / job.batch))
    variance = policy.LEVEL_VARIANCE / steps * worth * len(levels[1:]) * hardness**2
    plan = Plan(splitting, levels[-1].log_unit, variance, float(trial + chain * stages / worth), clear)
    return plan, probe.effort + Effort.since(clock, chains.seconds)
