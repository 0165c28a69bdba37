"""Add to the error rate of a user-supplied decoder the failures on easy frames that importance sampling missed.

A frame is easy if a similar built-in decoder (the *surrogate*) decodes it in few iterations. A failure of the user's
decoder (the *plug-in*) on such a frame is called *unexpected*. Frames with heavier-tailed noise than the channel's show
whether there are such failures at all. If there are, the module `annealing` estimates their rate on the real channel.
The main importance-sampling estimate includes its own figure for that rate, so only the shortfall is added to it.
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
    """Find how heavy the noise's tail must be for the user's decoder to fail often on easy frames.

    A frame is easy if a similar built-in decoder decodes it quickly. `widened` draws standard normal noise, except that
    its tail on `side` (1 for positive, −1 for negative, 0 for both) falls like a normal density of standard deviation s
    > 1. Several values of s are tried, from the largest down, with `probes` frames each.

    Return (s, p, the CPU time spent), where p is the fraction of the frames at that s that are easy and yet fail. The s
    returned is the last one before p drops below the constant `COMMON`, or the first if p starts below it.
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
    """A sampler that makes one tail of the noise heavier to find rare decoder failures, and its results so far."""

    job: AnnealingTrials
    tally: Tally

    def log_variance(self) -> float:
        """Return the log of the variance of the failure rate that the sampler's runs so far estimate.

        It is infinite until two of the runs have found a decoding failure.
        """
        return 2 * (self.tally.log_rate + math.log(max(self.tally.error, 1e-9))) if self.tally.hits > 1 else math.inf


class UnexpectedFailures:
    """A separate estimate of how often a user's decoder fails on frames that a similar built-in one decodes quickly.

    It holds for one noise level, and corrects the main importance-sampling estimate, which tends to miss such failures.
    Call `run_trial` whenever `is_due` says so, and then `added_to` for the corrected estimate.

    The failures are provoked by making the noise's positive tail heavier, and separately its negative tail. The two
    bring out different faults, so their rates are added. A failure that both reach counts twice, which errs on the safe
    side.
    """

    def __init__(
        self, widened: WidenedNoise, runner: Runner, seed: int, seconds: float, log_covered: Callable[[], float]
    ) -> None:
        """Test whether the user's decoder fails on easy frames, and if so prepare to estimate how often.

        A frame is easy if a similar built-in decoder decodes it quickly. `widened` draws the test frames, with one or
        both tails of the noise made heavier. `seconds` is the CPU time, by the cost model, that is left for this noise
        level. `log_covered` returns the log of the rate of such failures that the main importance-sampling estimate
        already includes.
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
        """Return the sampler to run next, out of those that each make one tail of the noise heavier to find failures.

        One with fewer than `LEAST_TRIALS` runs that found a failure is preferred. Next comes the one whose estimate has
        the larger variance, and then the one with fewer runs.
        """

        def priority(side: _Side) -> tuple[bool, float, int]:
            return side.tally.hits < LEAST_TRIALS, side.log_variance(), -side.tally.trials

        return max(self._sides, key=priority)

    @property
    def trial_seconds(self) -> float:
        """An upper bound on the CPU seconds that the cost model predicts for the next call of `run_trial`."""
        return self._next_side().job.trial_seconds

    def run_trial(self) -> None:
        """Make one more independent estimate of how often the user's decoder fails on easy frames, and record it.

        A frame is easy if a similar built-in decoder decodes it quickly. The failures that the noise's positive and
        negative tails cause may be estimated separately, and the less certain of the two then gets this run.
        """
        side = self._next_side()
        span = Span(side.job, side.tally.trials, side.tally.trials + 1, frame_seconds=side.job.trial_seconds)
        [more] = self._runner.run([span])
        side.tally += more

    def is_conclusive(self, main: Tally) -> bool:
        """Return whether `run_trial` has run often enough to tell how often the user's decoder fails on easy frames.

        A frame is easy if a similar built-in decoder decodes it quickly. Fewer runs are needed if those failures are a
        negligible part of the frame error rate in `main`, the result of the main importance sampling.
        """
        # Each tail of the noise that causes such failures has its own sampler, which needs `LEAST_TRIALS` runs that
        # found a failure, or two if its rate is negligible.
        log_negligible = main.log_rate + math.log(NEGLIGIBLE)
        tallies = (side.tally for side in self._sides)
        return all(tally.hits >= (2 if tally.log_rate < log_negligible else LEAST_TRIALS) for tally in tallies)

    def is_due(self, main: Tally, precision: float) -> bool:
        """Return whether to sample more, by `run_trial`, to learn how often the user's decoder fails on easy frames.

        A frame is easy if a similar built-in decoder decodes it quickly. `main` is the frame error rate so far from the
        main importance sampling, which may miss such failures. More is sampled until it is clear whether `main` missed
        any, and if it did, to measure them. `precision` is the relative standard error that is wanted for the frame
        error rate with the missed failures added.
        """
        # If failures were missed, at least `ENOUGH_TRIALS` runs are made. Further runs are made while the corrected
        # rate is not precise enough, and CPU time lowers its variance faster here than in the main sampling.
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
        """Return the fraction of the user's decoder's failures on easy frames that the main importance sampling missed.

        A frame is easy if a similar built-in decoder decodes it quickly. The fraction is (r − c) / r, where r is this
        object's estimate of the rate of those failures and c is the main sampling's. Return 0 if r − c is too small to
        matter, compared with c or with the whole frame error rate in `main`, the main sampling's result.
        """
        log_rate = np.logaddexp.reduce([side.tally.log_rate for side in self._sides], initial=-np.inf)
        of_rate, of_covered = map(math.log, MISSED_SHARES)
        log_covered = self._log_covered()
        log_least_gap = max(main.log_rate + of_rate, log_covered + of_covered)
        if log_rate <= np.logaddexp(log_covered, log_least_gap):
            return 0.0
        return -math.expm1(log_covered - log_rate)

    def added_to(self, main: Tally) -> Tally:
        """Return the importance-sampling result `main`, raised by the rate of failures on easy frames that it missed.

        These are failures of the user's decoder on frames that a similar built-in decoder decodes quickly, and this
        object estimates their rate separately. The result's standard error includes the uncertainty of what is added.
        """
        # If anything is added, each run of the separate estimate also counts as one more trial in the result.
        if not (missed := self._missed_share(main)):
            return main
        for side in (side.tally for side in self._sides if side.tally.hits):
            # The gap is a difference, so it has the whole variance of the check's estimate, and not only its share.
            factor = (_error_by_scatter(side) / missed) ** 2 * side.sums.effective_size
            main = main.joined(side.scaled(math.log(missed)).with_variance_times(factor))
        return main


def _error_by_scatter(tally: Tally) -> float:
    """Return the relative standard error of the failure rate in `tally`, the mean of independent runs of a sampler.

    It comes from the runs' sample variance. With fewer than `ENOUGH_TRIALS` runs that variance is unreliable, so the
    result is 1 / √(effective sample size) instead.
    """
    if not tally.hits or tally.trials < ENOUGH_TRIALS:
        return (tally.sums.effective_size or 1) ** -0.5
    return tally.error * math.sqrt(tally.trials / (tally.trials - 1))


def _fit_to_time(job: AnnealingTrials, seconds: float) -> AnnealingTrials:
    """Return a copy of the sequential Monte Carlo sampler `job` with enough particles for a run of about `seconds`.

    `job` must be set to one particle, and `seconds` is CPU time by the cost model. The number of particles stays in the
    range `PARTICLES`. The frames that a run draws at its start, to choose the particles from, are raised if necessary
    to four for each particle.
    """
    fixed_seconds = replace(job, settings=job.settings._replace(particles=0)).trial_seconds
    affordable = (seconds - fixed_seconds) / (job.trial_seconds - fixed_seconds)
    particles = int(np.clip(1.5 * _floor_power_of_two(affordable), *PARTICLES))
    settings = job.settings._replace(particles=particles, first_frames=max(job.settings.first_frames, 4 * particles))
    return replace(job, settings=settings)


def _floor_power_of_two(count: float) -> int:
    """Return the largest power of two that is at most `count`, and at least 1.

    A sample size that is rounded in this way seldom changes when the user allows more CPU time, so a longer run can
    reuse the results that a shorter one stored.
    """
    return int(2 ** math.floor(math.log2(max(count, 1))))
