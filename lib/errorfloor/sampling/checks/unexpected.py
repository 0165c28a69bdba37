"""Holding a plug-in's estimate against its failures on frames that the surrogate decodes quickly.

Frames of wider noise show whether the plug-in has such failures at all. If it has, `annealing` estimates their rate.
The rounds have their own estimate of that part of the rate, and whatever they missed of it is added.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from errorfloor.channels.frames import stream_key
from errorfloor.sampling.checks.annealing import Annealing, AnnealingTrials, WidenedNoise
from errorfloor.sampling.counting.tally import Tally
from errorfloor.shards import Effort, Runner, Span, digest

QUICK = 5.0  # a convergence time; a decoder that is like its surrogate does not fail on a frame that takes less
WIDEST = 3.0  # scale of the noise, at which a frame has values that the channel gives once in 1e12
PROBES = (128, 1024)  # the range of the number of frames at each scale that is tried
PROBING_SHARE = 0.005  # of the time, which sets that number
PROBED_SCALES = 8  # from the widest down
COMMON = 1 / 12  # The trials start from the narrowest scale at which this share of the frames fail, or else the widest.
FIRST_FAILURES = 16  # are expected among a trial's first frames at least, so that hardly any trial finds none
PARTICLES = (8, 96)  # the range of a trial's particles; with few, most trials read far too low
STEPS = 30  # at each scale; more steps lower the variance faster than more particles do
LEAST_TRIALS = 4  # before the check may find that the rounds have missed nothing
ENOUGH_TRIALS = 20  # for their scatter to tell the standard error
MOST_TRIALS = 24  # that the time is divided into
NEGLIGIBLE = 0.01  # Two trials below this share of the rate are enough.
MISSED_SHARES = (0.05, 0.3)  # A gap counts if it exceeds these shares of the whole rate, and of the rounds' own part.


def probed(widened: WidenedNoise, side: int, probes: int, seed: int) -> tuple[float, float, Effort]:
    """Return a scale of one side's noise to start from, and the share of its frames that fail unexpectedly."""
    clock = time.thread_time()
    generator = np.random.default_rng(stream_key("probes", widened.x, side, seed))
    seconds = 0.0
    widest = WIDEST
    while widest > 1.01 and widened.is_quick(widened.drawn(PROBES[0], side, widest, generator)).mean() < 0.5:
        seconds += widened.seconds(PROBES[0], decoded=0)
        widest = widest**0.85

    found: list[tuple[float, float]] = []
    for scale in np.geomspace(widest, 1, PROBED_SCALES, endpoint=False).round(4).tolist():
        failed, probing = widened.unexpected_among(probes, side, scale, generator)
        seconds += probing
        is_common = len(failed) >= COMMON * probes
        if is_common or not found:
            found.append((scale, len(failed) / probes))
        if not is_common:
            break
    return *found[-1], Effort.since(clock, seconds)


@dataclass
class _Side:
    """The trials that widen one side of the noise."""

    job: AnnealingTrials
    tally: Tally

    def log_variance(self) -> float:
        """Return the log of the variance of this side's rate, which is infinite until two trials have failed."""
        return 2 * (self.tally.log_rate + math.log(max(self.tally.error, 1e-9))) if self.tally.hits > 1 else math.inf


class UnexpectedFailures:
    """The check of one point. It runs a trial whenever `is_due` says so.

    Widening each side of the noise brings out other faults, so the rates of the two sides are added. If both sides come
    to the same failures, those count twice, which errs on the safe side.
    """

    def __init__(
        self, widened: WidenedNoise, runner: Runner, seed: int, seconds: float, log_covered: Callable[[], float]
    ) -> None:
        """`seconds` is the nominal time left. `log_covered` gives the log of the rounds' rate of these failures."""
        self._runner = runner
        self._log_covered = log_covered
        self._probing = Effort()
        self._sides: list[_Side] = []
        probes = int(np.clip(_power_of_two(PROBING_SHARE * seconds / widened.seconds(1, decoded=1)), *PROBES))
        for side in widened.sides:
            key = digest("probes", widened.x, widened.surrogate, widened.quick, side, probes, seed)
            scale, failing, effort = runner.once(key, partial(probed, widened, side, probes, seed))
            self._probing += effort
            if failing:
                settings = Annealing(side, scale, math.ceil(FIRST_FAILURES / failing), particles=1, steps=STEPS)
                job = _within(AnnealingTrials(widened, settings, seed), seconds / MOST_TRIALS)
                self._sides.append(_Side(job, Tally()))

    @property
    def effort(self) -> Effort:
        return sum((side.tally.effort for side in self._sides), self._probing)

    @property
    def trials(self) -> int:
        return sum(side.tally.trials for side in self._sides)

    def _next_side(self) -> _Side:
        def priority(side: _Side) -> tuple[bool, float, int]:
            return side.tally.hits < LEAST_TRIALS, side.log_variance(), -side.tally.trials

        return max(self._sides, key=priority)

    @property
    def trial_seconds(self) -> float:
        """The nominal time of the next trial, at most."""
        return self._next_side().job.trial_seconds

    def run_trial(self) -> None:
        """Run one more trial on the side whose rate is the least certain."""
        side = self._next_side()
        span = Span(side.job, side.tally.trials, side.tally.trials + 1, frame_seconds=side.job.trial_seconds)
        [more] = self._runner.run([span])
        side.tally += more

    def is_conclusive(self, main: Tally) -> bool:
        """Return whether each side that has such failures has had enough trials to say what they add."""
        log_negligible = main.log_rate + math.log(NEGLIGIBLE)
        tallies = (side.tally for side in self._sides)
        return all(each.hits >= (2 if each.log_rate < log_negligible else LEAST_TRIALS) for each in tallies)

    def is_due(self, main: Tally, precision: float) -> bool:
        """Return whether a trial should be run before the rounds go on or stop. `main` is the rounds' tally."""
        if not self.is_conclusive(main):
            return True
        if not self._missed_share(main):
            return False
        if self.trials < ENOUGH_TRIALS:
            return True
        # More time lowers a variance at the pace of that variance over its time so far.
        both = self.added_to(main)
        rounds_share = math.exp(main.log_rate - both.log_rate)
        of_rounds = (rounds_share * main.error) ** 2 if main.hits else 0.0
        gains_more = (both.error**2 - of_rounds) * main.effort.seconds > of_rounds * self.effort.seconds
        return gains_more and not both.is_precise(precision)

    def _missed_share(self, main: Tally) -> float:
        """Return the share of this check's rate that the rounds have missed, or 0 if the gap is too small to count."""
        log_rate = np.logaddexp.reduce([side.tally.log_rate for side in self._sides], initial=-np.inf)
        of_rate, of_covered = map(math.log, MISSED_SHARES)
        log_covered = self._log_covered()
        log_least_gap = max(main.log_rate + of_rate, log_covered + of_covered)
        if log_rate <= np.logaddexp(log_covered, log_least_gap):
            return 0.0
        return -math.expm1(log_covered - log_rate)

    def added_to(self, main: Tally) -> Tally:
        """Return the rounds' tally with what they have missed. Its trials are those of the rounds and of the check."""
        if not (missed := self._missed_share(main)):
            return main
        for side in (side.tally for side in self._sides if side.tally.hits):
            # The gap is a difference, so it has the whole variance of the check's estimate, and not only its share.
            factor = (_error_by_scatter(side) / missed) ** 2 * side.sums.effective_size
            main = main.joined(side.scaled(math.log(missed)).with_variance_times(factor))
        return main


def _error_by_scatter(tally: Tally) -> float:
    """Return the relative standard error. Few trials do not tell their scatter, so each then counts as one failure."""
    if not tally.hits or tally.trials < ENOUGH_TRIALS:
        return (tally.sums.effective_size or 1) ** -0.5
    return tally.error * math.sqrt(tally.trials / (tally.trials - 1))


def _within(job: AnnealingTrials, seconds: float) -> AnnealingTrials:
    """Return the job with about as many particles as a trial of this time allows."""
    without = replace(job, settings=job.settings._replace(particles=0)).trial_seconds
    affordable = (seconds - without) / (job.trial_seconds - without)
    particles = int(np.clip(1.5 * _power_of_two(affordable), *PARTICLES))
    settings = job.settings._replace(particles=particles, first_frames=max(job.settings.first_frames, 4 * particles))
    return replace(job, settings=settings)


def _power_of_two(count: float) -> int:
    """Round a count down. The result seldom changes with the budget, so a longer run can use the stored work."""
    return int(2 ** math.floor(math.log2(max(count, 1))))
