"""This module checks the adaptive estimate (step 3) of a plug-in, a decoder that the user supplies, for missed
failures.

A failure is *unexpected* if the surrogate, a fast built-in decoder like the plug-in, decodes the frame quickly. Frames
of wider noise show whether the plug-in has such failures at all. If it has, `annealing` estimates their rate. The
sampling rounds have their own estimate of that part of the rate, and whatever they missed of it is added.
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

# A frame is quick if the surrogate's convergence time, roughly its iterations, is below this. A decoder that is like
# its surrogate does not fail on such a frame.
QUICK = 5.0
WIDEST = 3.0  # the largest scale of the noise's tail; a frame then has values that the channel gives once in 1e12
PROBES = (128, 1024)  # the range of the number of frames at each scale that is tried
PROBING_SHARE = 0.005  # the share of the time left that those frames may take, which sets their number
PROBED_SCALES = 8  # the most scales that are tried, from the widest down
COMMON = 1 / 12  # The trials start from the narrowest scale at which this share of the frames fail, or else the widest.
# The least expected number of failures among a trial's first frames, so that hardly any trial finds none.
FIRST_FAILURES = 16
PARTICLES = (8, 96)  # the range of a trial's particles; with few, most trials read far too low
STEPS = 30  # the Markov steps at each scale; more steps lower the variance faster than more particles do
LEAST_TRIALS = 4  # the trials with a failure that each tail needs before the check may find that nothing was missed
ENOUGH_TRIALS = 20  # the number of trials from which their scatter gives the standard error
MOST_TRIALS = 24  # A trial is sized to take the time left divided by this.
NEGLIGIBLE = 0.01  # If a tail's estimate is below this share of the point's rate, two trials with a failure are enough.
# The check's excess over the rounds counts only if it is above the first share of the point's whole rate, and above the
# second share of the rounds' own rate of unexpected failures.
MISSED_SHARES = (0.05, 0.3)


def find_first_scale(widened: WidenedNoise, side: int, probes: int, seed: int) -> tuple[float, float, Effort]:
    """Find how far the noise's tail on `side` must be widened for the plug-in to fail often on
    frames that should be easy.

    `probes` frames are decoded at each of several falling scales. Return the least scale at which the share `COMMON` of
    them fail unexpectedly, or else the widest; the share that fail at that scale; and the work done.
    """
    clock = time.thread_time()
    generator = np.random.default_rng(stream_key("probes", widened.x, side, seed))
    seconds = 0.0
    widest = WIDEST
    while widest > 1.01 and widened.is_quick(widened.draw(PROBES[0], side, widest, generator)).mean() < 0.5:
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
    """This holds the job and the results so far of the sampler's trials that widen one tail (side) of the noise."""

    job: AnnealingTrials
    tally: Tally

    def log_variance(self) -> float:
        """Return the log of the variance of the rate that these trials estimate.

        It is infinite until two have met a failure.
        """
        return 2 * (self.tally.log_rate + math.log(max(self.tally.error, 1e-9))) if self.tally.hits > 1 else math.inf


class UnexpectedFailures:
    """This is the check, at one point, of a plug-in's failures on frames that a similar built-in decoder finds easy.

    The caller calls `run_trial` whenever `is_due` says so, and `added_to` then corrects the main estimate. Widening the
    positive and the negative tail (side) of the noise brings out different faults, so the rates of the two sides are
    added. If both sides reach the same failures, those count twice, which errs on the safe side.
    """

    def __init__(
        self, widened: WidenedNoise, runner: Runner, seed: int, seconds: float, log_covered: Callable[[], float]
    ) -> None:
        """Probe each tail of the noise for unexpected failures of the plug-in,
        and prepare trials for those that have any.

        `seconds` is the nominal (modelled) time left in the point's budget. `log_covered` returns the log of the main
        estimate's own rate of such failures.
        """
        self._runner = runner
        self._log_covered = log_covered
        self._probing = Effort()
        self._sides: list[_Side] = []
        probes = int(np.clip(_floor_power_of_two(PROBING_SHARE * seconds / widened.seconds(1, decoded=1)), *PROBES))
        for side in widened.sides:
            key = digest("probes", widened.x, widened.surrogate, widened.quick, side, probes, seed)
            scale, failing, effort = runner.once(key, partial(find_first_scale, widened, side, probes, seed))
            self._probing += effort
            if failing:
                settings = Annealing(side, scale, math.ceil(FIRST_FAILURES / failing), particles=1, steps=STEPS)
                job = _fit_to_time(AnnealingTrials(widened, settings, seed), seconds / MOST_TRIALS)
                self._sides.append(_Side(job, Tally()))

    @property
    def effort(self) -> Effort:
        return sum((side.tally.effort for side in self._sides), self._probing)

    @property
    def trials(self) -> int:
        return sum(side.tally.trials for side in self._sides)

    def _next_side(self) -> _Side:
        """Return the tail of the noise that gets the next trial of the sampler.

        A tail with too few failed trials comes first, then the one with the larger variance, then the one with fewer
        trials.
        """

        def priority(side: _Side) -> tuple[bool, float, int]:
            return side.tally.hits < LEAST_TRIALS, side.log_variance(), -side.tally.trials

        return max(self._sides, key=priority)

    @property
    def trial_seconds(self) -> float:
        """An upper bound on the time of this check's next trial, in nominal (modelled) seconds."""
        return self._next_side().job.trial_seconds

    def run_trial(self) -> None:
        """Run the annealing sampler once more, for the tail of the noise whose failure rate is least certain."""
        side = self._next_side()
        span = Span(side.job, side.tally.trials, side.tally.trials + 1, frame_seconds=side.job.trial_seconds)
        [more] = self._runner.run([span])
        side.tally += more

    def is_conclusive(self, main: Tally) -> bool:
        """Return whether every tail of the noise that shows unexpected failures has had enough
        trials to estimate their rate.

        Fewer trials are enough for a tail whose rate is negligible beside that of `main`, the main estimate's tally.
        """
        log_negligible = main.log_rate + math.log(NEGLIGIBLE)
        tallies = (side.tally for side in self._sides)
        return all(tally.hits >= (2 if tally.log_rate < log_negligible else LEAST_TRIALS) for tally in tallies)

    def is_due(self, main: Tally, precision: float) -> bool:
        """Return whether this check needs another trial before the main estimate, whose tally is `main`,
        goes on or stops.

        It does until it is conclusive. If it then adds to the estimate, it runs `ENOUGH_TRIALS` trials. After that it
        goes on while the sum is short of `precision`, and time lowers the variance faster here than in the main
        estimate.
        """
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
        """Return the fraction of this check's rate of unexpected failures that the main estimate `main` has missed.

        The result is 0 if the gap between the two is too small to count.
        """
        log_rate = np.logaddexp.reduce([side.tally.log_rate for side in self._sides], initial=-np.inf)
        of_rate, of_covered = map(math.log, MISSED_SHARES)
        log_covered = self._log_covered()
        log_least_gap = max(main.log_rate + of_rate, log_covered + of_covered)
        if log_rate <= np.logaddexp(log_covered, log_least_gap):
            return 0.0
        return -math.expm1(log_covered - log_rate)

    def added_to(self, main: Tally) -> Tally:
        """Return the main estimate's tally `main`,
        plus the unexpected failures that this check shows it to have missed.

        If anything is added, the result counts the check's trials too.
        """
        if not (missed := self._missed_share(main)):
            return main
        for side in (side.tally for side in self._sides if side.tally.hits):
            # The gap is a difference, so it has the whole variance of the check's estimate, and not only its share.
            factor = (_error_by_scatter(side) / missed) ** 2 * side.sums.effective_size
            main = main.joined(side.scaled(math.log(missed)).with_variance_times(factor))
        return main


def _error_by_scatter(tally: Tally) -> float:
    """Return the relative standard error of the rate in `tally`, from the scatter of its independent trials.

    With fewer than `ENOUGH_TRIALS` trials the scatter is unreliable, so the result is 1 / √(effective sample size).
    """
    if not tally.hits or tally.trials < ENOUGH_TRIALS:
        return (tally.sums.effective_size or 1) ** -0.5
    return tally.error * math.sqrt(tally.trials / (tally.trials - 1))


def _fit_to_time(job: AnnealingTrials, seconds: float) -> AnnealingTrials:
    """Return `job`, which has one particle, with as many particles as make a trial take about
    `seconds` of nominal time.

    The number stays within `PARTICLES`. At least four first frames are drawn for each particle.
    """
    fixed_seconds = replace(job, settings=job.settings._replace(particles=0)).trial_seconds
    affordable = (seconds - fixed_seconds) / (job.trial_seconds - fixed_seconds)
    particles = int(np.clip(1.5 * _floor_power_of_two(affordable), *PARTICLES))
    settings = job.settings._replace(particles=particles, first_frames=max(job.settings.first_frames, 4 * particles))
    return replace(job, settings=settings)


def _floor_power_of_two(count: float) -> int:
    """Return the largest power of two that is at most `count`, and at least 1.

    A size that is rounded in this way seldom changes with the budget, so a longer run can reuse the stored work.
    """
    return int(2 ** math.floor(math.log2(max(count, 1))))
