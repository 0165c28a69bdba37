"""Choosing the levels for `splitting`, by a pilot that climbs them: from slow frames of the mixture up to failures."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtri

from errorfloor.decoding.frames import stream_key
from errorfloor.parallel import in_order
from errorfloor.sampling import tuning
from errorfloor.sampling.candidates import Floats, Integers
from errorfloor.sampling.chains import Chains, States, renamed
from errorfloor.sampling.mixture import Level, Splitting
from errorfloor.sampling.tally import WeightedFrames
from errorfloor.shards import Effort, total


@dataclass(frozen=True)
class Plan:
    splitting: Splitting
    log_rate: float  # as the pilot's chains have it, or the mixture if that is more
    variance: float  # relative, of one trial: what the chains add
    trial_seconds: float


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

    def log_rate(self, level: float, freaks: int = 0) -> float:
        """Without so many of the heaviest."""
        logs = np.sort(self.log_weights[: self.count(level)])[::-1][freaks:]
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
                overshoots = places[0] > 0 and rates[places[0]] > math.log(tuning.MAX_SLOW)
                return float(self.slowness[ends[places[0] - int(overshoots)]])
        return None

    def drawn(self, level: float, count: int) -> States:
        """So many of the frames at this level, by weight."""
        at = _resampled(self.log_weights[: self.count(level)], count)
        llr, zeros = self.job.decoder.received(self.job.frames(self.numbers[at])[0]).llr(), np.zeros(count)
        return States(np.arange(count), np.arange(count), zeros, zeros, self.slowness[at], llr)


def _resampled(log_masses: Floats, count: int) -> Integers:
    ends = np.exp(np.logaddexp.accumulate(log_masses) - logsumexp(log_masses))
    return np.minimum(np.searchsorted(ends, (np.arange(count) + 0.5) / count), len(ends) - 1)


def _stride(tried: float, kept: float) -> float:
    """The share of steps that are kept falls with the stride s as 2Q(c√s) does (Roberts, Gelman and Gilks)."""
    change = (ndtri(tuning.KEPT_STEPS / 2) / ndtri(np.clip(kept, 0.01, 0.6) / 2)) ** 2
    return round(float(np.clip(tried * change, *tuning.STRIDES)), 3)


def _next_level(slowness: Floats, level: float, factor: int) -> float:
    """That which one in `factor` reach; or failure, if many of those fail."""
    higher = np.sort(slowness)[::-1][: len(slowness) // factor + 1]
    higher = higher[higher > level]
    return math.inf if not len(higher) or np.isinf(higher[len(higher) // 3]) else float(higher[-1])


def _climbed(chains: Chains, probe: Probe, lowest: float, count: int, log_rate: float, seconds: float) -> list[Level]:
    """The levels from the lowest up to failure, each with its rate as its unit; or none, if that takes too long."""
    here, states = Level(lowest, probe.log_rate(lowest), tuning.FIRST_STRIDE), probe.drawn(lowest, count)
    levels, factor = list[Level](), round(np.interp(chains.steps, tuning.STEPS, tuning.LEVEL_FACTORS))
    while here.slowness < math.inf:
        if chains.seconds > seconds:
            return []
        chains.kept = 0
        seen = chains.wander(states, here, here._replace(log_unit=-math.log(chains.steps / 4)), math.inf)
        levels.append(here := here._replace(stride=_stride(here.stride, chains.kept / count / chains.steps)))
        last = len(levels) == tuning.MAX_LEVELS or here.log_unit - math.log(2 * factor) < log_rate
        onward = math.inf if last else _next_level(seen.slowness, here.slowness, factor)
        passed = np.flatnonzero(seen.slowness >= onward)
        climbed = here.log_unit + math.log(len(passed) / len(seen)) if len(passed) else -math.inf
        here = Level(onward, max(climbed, probe.log_rate(onward, freaks=3), log_rate), here.stride)
        if onward < math.inf:
            states = seen.take(passed[_resampled(np.zeros(len(passed)), count)])
            states = replace(states, name=renamed(states.name, np.arange(count)), log_mass=np.zeros(count))
    return [*levels, here]


def planned(
    job: WeightedFrames, trials: int, log_rate: float, hardness: float, seconds: float, threads: int
) -> tuple[Plan | None, Effort]:
    """The chains for a mixture that gives this rate; or None, if planning them takes longer than `seconds`.

    `hardness` is the share of the rate that the mixture is likely to miss.
    """
    decoder, mixture, probe = job.decoder, job.mixture, Probe(job, trials, threads)
    common = math.log(tuning.COMMON)
    lowest = probe.lowest_level(common if hardness else min(log_rate + math.log(tuning.SLOW_FACTOR), common))
    if lowest is None or probe.log_rate(lowest) == -math.inf:
        return None, probe.effort
    step, fewest = decoder.seconds(1, 1.5 * lowest), tuning.CHAINS[0] * (1 + bool(decoder.settings.quantization))
    count, together = (int(np.clip(each / step, fewest, tuning.CHAINS[1])) for each in tuning.STEP_GOALS)
    height = max(common - log_rate, 1) / math.log(tuning.LEVEL_FACTORS[0])  # in levels, at most
    steps = int(np.clip(seconds / 2 / (count * step * height) if hardness else 0, *tuning.STEPS))
    clock, together = time.thread_time(), max(count, together * tuning.STEPS[0] // steps)
    chains = Chains(decoder, job.mixture.noise, stream_key("levels", float(job.design.x), job.seed), steps)
    levels = _climbed(chains, probe, lowest, count, log_rate, seconds - count * steps * step)
    effort = probe.effort + Effort.since(clock, chains.seconds)
    if not (stages := len(levels[1:])):
        return None, effort
    trial = probe.frame_seconds + probe.count(math.inf) / trials * mixture.weight_seconds
    weighing = probe.count(lowest) / trials * mixture.weight_seconds
    every = 1 if hardness else max(1, round(weighing / trial / tuning.CHAIN_TIME[0] / 2))
    trial, chain = trial + weighing / every, chains.seconds / count / stages + mixture.weight_seconds
    worth = chain / trial / float(np.interp(hardness, (0, 1), tuning.CHAIN_TIME))  # trials, for one chain at each level
    units = tuple(each._replace(log_unit=round(float(each.log_unit) + math.log(worth), 2)) for each in levels)
    splitting = Splitting(units, every, job.batch * math.ceil(together * worth / job.batch), steps)
    variance = tuning.LEVEL_VARIANCE / steps * worth * stages * hardness**2
    return Plan(splitting, levels[-1].log_unit, variance, float(trial + chain * stages / worth)), effort
