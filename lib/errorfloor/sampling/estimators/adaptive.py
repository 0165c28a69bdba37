"""This module holds the adaptive estimator, which is the default method of step 3. docs/method.md derives it.

The estimator first checks the list of error events from steps 1 and 2 by a short search of its own. It then samples
each point (one Eb/N0, or one error probability p) in *rounds*, each of which is fitted to the failures of the earlier
ones. Every point gets a rough answer first. Further time goes to the points whose variance it lowers fastest.

A *plug-in* is a decoder that the user supplies, and its *guide* is the built-in decoder that answers most like it.
Times are in *nominal seconds*, which count the work done at 10⁹ edge updates a second.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from errorfloor.arrays import Integers
from errorfloor.boundary import TYPICAL_ITERATIONS, Bisection, ranking
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import EventList
from errorfloor.progress import Report, silent
from errorfloor.sampling import policy
from errorfloor.sampling.checks import codewords
from errorfloor.sampling.checks.annealing import FIRST_NUMBER
from errorfloor.sampling.counting.weighing import label_of
from errorfloor.sampling.estimators import flips
from errorfloor.sampling.estimators.grid import next_point
from errorfloor.sampling.estimators.rounds import Rounds, TargetDecoder
from errorfloor.sampling.estimators.runs import Run
from errorfloor.sampling.estimators.weighted import Weighted, listed_frames, note_drawn, require_drawn, with_stored
from errorfloor.sampling.learning.learner import Learner, Targets
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust import coincidences
from errorfloor.sampling.trust.point import Point
from errorfloor.searching.run import find
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Effort, digest

CHECKING_FRAMES = 40_000  # the most decodings for the search that checks a list of unknown completeness
LEAST_TRIALS = 32  # the least number of trials in a first round, however small the budget
# Every point gets this many rounds for the first, rough curve. The second is the first that has Markov chains.
ROUGH_ROUNDS = 2
# The trials toward listed codewords may take `policy.SIDE_SHARE` of a point's time, or of this many nominal seconds if
# that is more.
LEAST_POINT_SECONDS = 3.0
CODEWORD_OVERRUN = 0.05  # the share of the budget that those trials get even if the rounds have spent all of it
GAIN_FACTOR = 4  # Points run side by side if their `Run.gain` is within this factor of the greatest.
_log = logging.getLogger(__name__)


def can_share_frames(decoder: Decoder, channel: Channel) -> bool:
    """Return whether frames that were decoded at one channel error probability p can be reweighted to another p.

    They can if the decoder's success on a given pattern of flipped or erased bits does not depend on p.
    """
    if decoder.plugin:  # Each point of a plug-in needs its own check for unexpected failures.
        return False
    return channel.pattern_outcomes_are_fixed(decoder_ignores_scale=decoder.ignores_scale)


@dataclass
class Adaptive(Weighted):
    """This is the adaptive importance-sampling estimator, which learns its sampling density from the failures it meets.

    It runs each point of the curve until the relative standard error is within `precision`, or the `budget` is spent.
    """

    # Whether one point's frames may be reweighted to other points, where the channel allows it.
    shares_frames: bool = True

    @property
    def budget(self) -> float:
        """The most time that one point may take, in nominal seconds (10⁹ edge updates each)."""
        assert self.settings.budget
        return self.settings.budget

    @property
    def precision(self) -> float:
        """The relative standard error of the frame error rate that each point aims for."""
        assert self.settings.precision
        return self.settings.precision

    @property
    def _fastest_equivalent(self) -> Decoder:
        """The fastest decoder that fails on the same frames as the user's decoder.

        This is a built-in decoder if one gave exactly the words of the user's plug-in, and otherwise the user's own.
        """
        return self.guide.decoder if self.guide and self.guide.is_exact else self.decoder

    # The list of events
    def _search_and_rank(self, channel: Channel, budget: float) -> tuple[EventList, Effort]:
        """Search for error events on `channel` for `budget` nominal seconds, and rank them (steps 1 and 2).

        Return the ranked events, with one of each set of symmetric images, and the CPU time that both steps took.
        """
        decoder = self._fastest_equivalent
        runner = (self.runner if decoder is self.decoder else self.runner.for_other_decoder("guide")).quiet()
        found = find(decoder, channel, SearchSettings(budget=budget, seed=self.settings.seed), runner)

        def rank() -> tuple[EventList, Effort]:
            ranked = ranking(decoder, channel, found, None, Bisection(), runner)
            events = EventList.of(decoder, channel.describe(), ranked).one_of_each_orbit(decoder)
            return events, Effort(cpu_seconds=found.attrs["cpu_seconds"] + ranked.attrs["cpu_seconds"])

        return runner.once(digest("audit", found.attrs["search"]["listed"], budget, self.settings.seed), rank)

    @cached_property
    def targets(self) -> Targets:
        """The error events that the sampling density of every point starts from.

        These are the user's events, plus the events of a short search unless the user's list is known to be good
        enough. Every such list gets the same search, so that a shorter list never earns a better verdict.
        """
        listed = self.chosen
        effort = Effort()
        checking_seconds = self._fastest_equivalent.seconds(CHECKING_FRAMES, TYPICAL_ITERATIONS * CHECKING_FRAMES)
        search_budget = min(self.budget * policy.SIDE_SHARE, checking_seconds)
        if not listed.completeness.suffices(search_budget):
            _log.info("the events are not known to be complete, so a short search checks them")
            found, effort = self._search_and_rank(self.channel, search_budget)
            listed = listed.joined(found)
        listed = listed.one_of_each_orbit(self.decoder)
        no_events = listed.where(np.zeros(len(listed), bool))
        if self.channel.event_kind == "sets":
            return Targets(sets=listed, patterns=no_events, effort=effort)

        listed = listed.where(~listed.censored)
        code = self.decoder.code
        if self.decoder.engine_for(self.channel.noise(code, self.channel.floor_point(code))).takes_signs:
            return Targets(sets=no_events, patterns=listed, effort=effort, only_patterns=True)
        # A soft-decision decoder fails on too many patterns of flips to list. Those patterns cluster on trapping sets,
        # which are the same on any channel, so the sets are searched for on the equivalent Gaussian channel.
        sets, sets_effort = self._search_and_rank(self.channel.gaussian_equivalent, self.budget * policy.SIDE_SHARE)
        return Targets(sets=sets, patterns=listed, effort=effort + sets_effort, only_patterns=not len(sets))

    @cached_property
    def _key(self) -> str:
        """A hash of the starting events and their distances, which identifies stored work that depends on them."""
        return digest(
            [(listed.events, listed.d2, listed.found_by) for listed in (self.targets.sets, self.targets.patterns)]
        )

    # One point

    def _first_round(self, decoder: Decoder) -> tuple[int, float]:
        """Return the number of trials in a point's first sampling round under `decoder`, and their nominal seconds.

        The round has `policy.FIRST_TRIALS` trials, or fewer if the decoder is slow, or the budget or `trials` is small.
        """
        trial_seconds = decoder.seconds(1, max(TYPICAL_ITERATIONS, decoder.settings.iterations / 3))
        seconds = min(policy.FIRST_SECONDS, policy.SIDE_SHARE * self.budget / 2**policy.LEAST_ROUNDS)
        affordable = 2 ** int(math.log2(max(seconds / trial_seconds, LEAST_TRIALS)))
        trials = int(min(policy.FIRST_TRIALS, affordable, self.settings.trials or math.inf))
        return trials, trials * trial_seconds

    def _learner(self, x: float) -> Learner:
        """Return a new `Learner`, which fits the sampling density at the point `x` from round to round."""
        measuring_seconds = 2 * self._first_round(self._fastest_equivalent)[1]
        searching_seconds = min(policy.PATTERN_SECONDS, policy.SIDE_SHARE * self.budget / 2**policy.LEAST_ROUNDS)
        seed = self.settings.seed
        return Learner(
            self._fastest_equivalent,
            self.channel,
            self.runner,
            self.targets,
            x,
            seed,
            measuring_seconds,
            self._key,
            searching_seconds,
        )

    def _rounds(self, x: float) -> Rounds:
        """Return the sequence of sampling rounds at the point `x`, ready for the first round of the user's decoder.

        If that decoder is a plug-in with a similar built-in decoder (its guide), warm-up rounds are first run under the
        guide. The plug-in then starts from the sampling density that those rounds have learned.
        """
        guide = self.guide
        target = TargetDecoder(self.decoder, self.runner, surrogate=guide.decoder.settings if guide else None)
        first = target
        learner = self._learner(x)
        if guide and guide.is_alike and not learner.defensive.is_plain and not self.settings.trials:
            # The stream keeps its released name, since another name would give other random numbers.
            first = TargetDecoder(guide.decoder, self.runner.for_other_decoder("guide"), stream="rehearsal")
        trials, _ = self._first_round(first.decoder)
        rounds = Rounds(learner, first, self.channel, self.settings.seed, trials, serves_others=self._can_share_frames)
        if first is not target:
            self._warm_up(rounds)
            rounds.hand_over(target, after_exact_guide=first.decoder is self._fastest_equivalent)
        return rounds

    def _warm_up(self, rounds: Rounds) -> None:
        """Run `rounds` under the guide, a built-in decoder like the user's plug-in, to learn the sampling density.

        At least `policy.LEAST_ROUNDS` whole rounds are run. They go on until their estimate is precise, or they have
        taken as long as the plug-in would for one first round, or `policy.SIDE_SHARE` of the budget.
        """
        seconds = min(self.decoder.seconds(policy.FIRST_TRIALS, 0), policy.SIDE_SHARE * self.budget)

        def has_learned() -> bool:
            is_enough = rounds.tally.effort.seconds >= seconds or rounds.tally.is_precise(self.precision)
            return rounds.is_whole and rounds.finished >= policy.LEAST_ROUNDS and is_enough

        while not has_learned():
            rounds.run_to_next_test(math.inf, math.inf)

    def _start_run(self, x: float, _: Report) -> Run:
        """Start sampling at the point `x`, and return the run after its first rounds, which give a rough answer."""
        not_listed = max(listed.completeness.left_out for listed in (self.targets.sets, self.targets.patterns))
        run = Run(self._rounds(x), label_of(self.channel, x), self.settings, not_listed)
        note_drawn(run.rounds.plans[0].proposal)
        while run.rounds.finished < ROUGH_ROUNDS and not run.is_done:
            run.run_to_next_test()
        return run

    def _refine(self, run: Run, _: Report) -> None:
        """Advance one point's `run` to its next stopping test, or mark it as held if the runner allows no more work."""
        run.is_held = not self.runner.may_continue(run.label, run.length)
        if not run.is_held:
            run.run_to_next_test()

    def point(self, x: float, report: Report) -> Point:
        """Return the estimate at the point `x` (Eb/N0 or p). Progress goes to the runner, and `report` is not used."""
        return self.curve([x])[0]

    def frames(self, x: float, numbers: Integers) -> Frames:
        """Return the failed frames that have these `numbers` in the table of failures at the point `x`.

        To make them again, the sampling rounds are rerun as far as the highest of the numbers. If a failure came from
        one of the checks that follow the rounds, the whole point is rerun.
        """
        rounds = self._rounds(x)
        require_drawn(self.ranked, rounds.plans[0].proposal)
        is_from_check = numbers >= FIRST_NUMBER
        while rounds.plans[-1].stop <= numbers[~is_from_check].max(initial=0):
            rounds.run_to_next_test(math.inf, math.inf)
        proposals = [plan.proposal for plan in rounds.plans]
        drawn = listed_frames(self.decoder, self.channel, proposals, self.settings.seed, numbers[~is_from_check])
        if not is_from_check.any():
            return drawn
        return with_stored(drawn, numbers, self.channel, self.point(x, silent).tally.frames)

    # The curve

    def curve(self, points: Sequence[float], *, extends: bool = False) -> list[Point]:
        """Return the estimate at each of `points`, which are values of Eb/N0 or of the channel's error probability.

        If `extends` is true, points are added after the last one until the rate is down to about 1e-15.
        """
        found = self._with_coincidences(self._sample(points, extends=extends))
        labels = [label_of(self.channel, point.x) for point in found]
        return self.runner.quiet().map_tasks(self._with_codewords, found, labels)

    def _sample(self, points: Sequence[float], *, extends: bool = False) -> list[Point]:
        """Run the sampling rounds and their checks at all `points` (Eb/N0 or p), and return the estimates.

        Every point first gets a rough answer. Further time then goes to the points whose variance it lowers fastest. If
        `extends` is true, points are added after the last one until the rate is low enough.
        """
        search_cpu_seconds = self.targets.effort.cpu_seconds  # This runs the searches, before the threads start.
        runs = self.runner.quiet().map_tasks(self._start_run, points, [label_of(self.channel, x) for x in points])
        while extends and (x := next_point(self.channel, [(run.x, run.rounds.tally) for run in runs])) is not None:
            runs.append(self._start_run(x, silent))

        def points_so_far() -> list[Point]:
            found = self._points_of(runs)
            share = search_cpu_seconds / (len(found) + self.other_points)
            return [replace(point, cpu_seconds=point.cpu_seconds + share) for point in found]

        while waiting := self._waiting(runs):
            self._report_progress(runs, waiting)
            self.runner.preview(points_so_far)
            best_gain = max(run.gain for run in waiting)
            chosen = [run for run in waiting if run.gain * GAIN_FACTOR >= best_gain]
            self.runner.quiet().map_tasks(self._refine, chosen, [run.label for run in chosen])
        return points_so_far()

    def _waiting(self, runs: Sequence[Run]) -> list[Run]:
        """Return the runs, of one point each, that should be continued because they are neither finished nor held.

        If one run's frames can be reweighted to other points, at most one run is returned: that of the unfinished point
        with the least channel error probability, since its frames may spare the other points their work.
        """
        waiting = [run for run in runs if not run.is_done and not run.is_held]
        if not self._can_share_frames:
            return waiting
        by_x = {run.x: run for run in waiting}
        unfinished = [point.x for point in self._points_of(runs) if point.provisional]
        return [by_x[x] for x in self.channel.axis.worst_first(unfinished)[-1:] if x in by_x]

    def _report_progress(self, runs: Sequence[Run], waiting: Sequence[Run]) -> None:
        """Report which point has the most time left, and what share of the curve's time is spent."""
        spent = sum(run.rounds.seconds for run in runs)
        left = {run.label: run.seconds_left for run in waiting}
        self.runner.listener(max(left, key=left.__getitem__), spent / (spent + sum(left.values())))

    @property
    def _can_share_frames(self) -> bool:
        """Return whether this estimator may reweight the frames of one point to estimate other points of the curve."""
        return self.shares_frames and can_share_frames(self.decoder, self.channel)

    def _points_of(self, runs: Sequence[Run]) -> list[Point]:
        """Return the present estimate at the point of each of `runs`.

        Where the channel allows it, a point takes the reweighted frames of a finished run at a lower error probability,
        if those give a precise estimate. Otherwise the point has its own run's estimate.
        """
        found = {run.x: run.point() for run in runs}
        if self._can_share_frames:
            finished: list[Point] = []
            for x in reversed(self.channel.axis.worst_first(found)):
                reweighted = (
                    flips.reweighted_point(self.decoder, self.channel, source, x) for source in reversed(finished)
                )
                precise_points = (point for point in reweighted if point and point.tally.is_precise(self.precision))
                if precise := next(precise_points, None):
                    found[x] = replace(precise, cpu_seconds=found[x].cpu_seconds + found[x].tally.effort.cpu_seconds)
                elif not found[x].provisional:
                    finished.append(found[x])
        return list(found.values())

    # Undetected errors

    @cached_property
    def _codewords(self) -> EventList:
        """The codewords among the error events that the sampling starts from."""
        return codewords.codewords_among(self.decoder, self.targets.sets)

    def _with_codewords(self, point: Point, _: Report) -> Point:
        """Return `point` with a separate estimate of the undetected errors that end on the listed codewords.

        The point is returned unchanged if it is unfinished, if its own trials already give the rate of undetected
        errors, if no codeword is listed, or if the channel has no undetected errors.
        """
        noise = self.channel.noise(self.decoder.code, point.x)
        if point.provisional or point.has_precise_undetected or not (noise.hides_errors and len(self._codewords)):
            return point
        spent = point.tally.effort.seconds
        left = max(self.budget - spent, CODEWORD_OVERRUN * self.budget)
        seconds = min(policy.SIDE_SHARE * max(spent, LEAST_POINT_SECONDS), left)
        listed = codewords.estimate_listed(
            self.decoder,
            self.channel,
            self.runner,
            self._codewords,
            point.x,
            precision=self.precision,
            seconds=seconds,
            most_trials=self.settings.trials or math.inf,
            seed=self.settings.seed,
        )
        return replace(point, codewords=listed, cpu_seconds=point.cpu_seconds + listed.tally.effort.cpu_seconds)

    # An outer code

    def _with_coincidences(self, points: list[Point]) -> list[Point]:
        """Return `points` with the rate of coincidences that each has missed recorded in its diagnostics.

        A coincidence is a frame with several small error events, each of which the outer code would correct, but which
        together have too many wrong bits. Its rate is predicted from a rough estimate without the outer code. If there
        is no outer code, the points are returned unchanged.
        """
        code = self.decoder.code
        sampled = {
            point.x: point for point in points if point.tally.hits and not (point.is_reweighted or point.provisional)
        }
        if not code.corrects or not sampled:
            return points
        for single in self._without_outer_code()._sample(list(sampled)):
            point = sampled[single.x]
            assert point.diagnostics
            coincident = coincidences.unmet_coincidences(code, single.tally, point.tally, point.groups)
            cpu_seconds = point.cpu_seconds + single.cpu_seconds + single.tally.effort.cpu_seconds
            sampled[single.x] = replace(
                point, diagnostics=replace(point.diagnostics, coincident=coincident), cpu_seconds=cpu_seconds
            )
        # A point that took its frames from another point takes that point's diagnostics too.
        return [
            replace(point, diagnostics=sampled[point.proposal.x].diagnostics)
            if point.is_reweighted
            else sampled.get(point.x, point)
            for point in points
        ]

    def _without_outer_code(self) -> "Adaptive":
        """Return an estimator of low precision for the same decoder and channel, but without the outer code.

        Its list of events is cut to one and marked as incomplete, so that it runs a search of its own. Its points share
        no frames, because each needs its own distribution of the number of wrong bits.
        """
        decoder = self.decoder.without_outer_code()
        budget = self.budget * policy.SIDE_SHARE
        settings = EstimateSettings(precision=coincidences.PRECISION, budget=budget, seed=self.settings.seed)
        listed = self.chosen.head(1)
        listed = replace(listed, found_by=0 * listed.found_by, completeness=listed.completeness.weakened())
        runner = self.runner.for_other_decoder("no outer code").quiet()
        guide = self.guide and self.guide.without_outer_code()
        return Adaptive(decoder, self.channel, runner, self.ranked, listed, settings, guide, shares_frames=False)
