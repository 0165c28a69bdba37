"""The adaptive estimator: check the list, and give further time to the points whose answers it narrows most."""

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
from errorfloor.sampling.estimators.grid import further
from errorfloor.sampling.estimators.rounds import Rounds, TargetDecoder
from errorfloor.sampling.estimators.runs import Run
from errorfloor.sampling.estimators.weighted import Weighted, listed_frames, note_drawn, require_drawn, with_stored
from errorfloor.sampling.learning.learner import Learner, Targets
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust import outer
from errorfloor.sampling.trust.point import Point
from errorfloor.searching.run import find
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Effort, digest

AUDIT_FRAMES = 40_000  # the decodings of the search that checks a list of unknown completeness
LEAST_TRIALS = 32  # of a first round, however small the budget
ROUGH_ROUNDS = 2  # of every point make the first curve, which then has had its chains
LEAST_POINT_SECONDS = 3.0  # nominal; the codewords' trials may take a side job's share of this, or of the point's time
CODEWORD_OVERRUN = 0.05  # of the budget, which the codewords' trials get even after the rounds have spent all of it
ALIKE = 4  # the points whose gains are within this factor of the best go side by side
_log = logging.getLogger(__name__)


def can_share_frames(decoder: Decoder, channel: Channel) -> bool:
    """Return whether one point's frames may serve another, as they can if a pattern's fate does not depend on p."""
    if decoder.plugin:  # each of its points needs its own check
        return False
    return channel.fates_are_fixed(decoder_ignores_scale=decoder.ignores_scale)


@dataclass
class Adaptive(Weighted):
    shares_frames: bool = True  # among its points, where the channel allows it

    @property
    def budget(self) -> float:
        assert self.settings.budget
        return self.settings.budget

    @property
    def precision(self) -> float:
        assert self.settings.precision
        return self.settings.precision

    @property
    def _twin(self) -> Decoder:
        """The quickest decoder that fails just as the user's does."""
        return self.guide.decoder if self.guide and self.guide.is_exact else self.decoder

    # The list

    def _searched(self, channel: Channel, budget: float) -> tuple[EventList, Effort]:
        decoder = self._twin
        runner = (self.runner if decoder is self.decoder else self.runner.apart("guide")).quiet()
        found = find(decoder, channel, SearchSettings(budget=budget, seed=self.settings.seed), runner)

        def listed() -> tuple[EventList, Effort]:
            ranked = ranking(decoder, channel, found, None, Bisection(), runner)
            events = EventList.of(decoder, channel.describe(), ranked).one_of_each_orbit(decoder)
            return events, Effort(cpu_seconds=found.attrs["cpu_seconds"] + ranked.attrs["cpu_seconds"])

        return runner.once(digest("audit", found.attrs["search"]["listed"], budget, self.settings.seed), listed)

    @cached_property
    def targets(self) -> Targets:
        """Any list that is not known to be good enough gets the same search, so that less evidence is never better."""
        listed = self.chosen
        effort = Effort()
        frames = self._twin.seconds(AUDIT_FRAMES, TYPICAL_ITERATIONS * AUDIT_FRAMES)
        if not listed.completeness.suffices(audit := min(self.budget * policy.SIDE_SHARE, frames)):
            _log.info("the events are not known to be complete, so a short search checks them")
            found, effort = self._searched(self.channel, audit)
            listed = listed.joined(found)
        listed = listed.one_of_each_orbit(self.decoder)
        nothing = listed.where(np.zeros(len(listed), bool))
        if self.channel.event_kind == "sets":
            return Targets(sets=listed, patterns=nothing, effort=effort)

        listed = listed.where(~listed.censored)
        code = self.decoder.code
        if self.decoder.engine_for(self.channel.noise(code, self.channel.floor_point(code))).takes_signs:
            return Targets(sets=nothing, patterns=listed, effort=effort, only_patterns=True)
        # A soft decoder fails on too many patterns to list. They cluster on trapping sets, which any channel shares.
        sets, more = self._searched(self.channel.smooth, self.budget * policy.SIDE_SHARE)
        return Targets(sets=sets, patterns=listed, effort=effort + more, only_patterns=not len(sets))

    @cached_property
    def _key(self) -> str:
        return digest([(each.events, each.d2, each.found_by) for each in (self.targets.sets, self.targets.patterns)])

    # One point

    def _first_round(self, decoder: Decoder) -> tuple[int, float]:
        """Its trials and their seconds. Only a budget that is too small for the usual first rounds makes it shorter."""
        trial_seconds = decoder.seconds(1, max(TYPICAL_ITERATIONS, decoder.settings.iterations / 3))
        seconds = min(policy.FIRST_SECONDS, policy.SIDE_SHARE * self.budget / 2**policy.LEAST_ROUNDS)
        affordable = 2 ** int(math.log2(max(seconds / trial_seconds, LEAST_TRIALS)))
        trials = int(min(policy.FIRST_TRIALS, affordable, self.settings.trials or math.inf))
        return trials, trials * trial_seconds

    def _learner(self, x: float) -> Learner:
        measuring = 2 * self._first_round(self._twin)[1]
        searching = min(policy.PATTERN_SECONDS, policy.SIDE_SHARE * self.budget / 2**policy.LEAST_ROUNDS)
        seed = self.settings.seed
        return Learner(self._twin, self.channel, self.runner, self.targets, x, seed, measuring, self._key, searching)

    def _rounds(self, x: float) -> Rounds:
        """A plug-in's begin where those of a guide that is like it have come to."""
        guide = self.guide
        target = first = TargetDecoder(self.decoder, self.runner, surrogate=guide.decoder.settings if guide else None)
        learner = self._learner(x)
        if guide and guide.is_alike and not learner.defensive.is_plain and not self.settings.trials:
            # The stream keeps its released name, since another name would give other random numbers.
            first = TargetDecoder(guide.decoder, self.runner.apart("guide"), stream="rehearsal")
        trials, _ = self._first_round(first.decoder)
        rounds = Rounds(learner, first, self.channel, self.settings.seed, trials, serves_others=self._serves)
        if first is not target:
            self._warm_up(rounds)
            rounds.hand_over(target, is_twin=first.decoder is self._twin)
        return rounds

    def _warm_up(self, rounds: Rounds) -> None:
        """For as long as the plug-in would take over a first round, unless there is no more to learn."""
        seconds = min(self.decoder.seconds(policy.FIRST_TRIALS, 0), policy.SIDE_SHARE * self.budget)

        def has_learned() -> bool:
            is_enough = rounds.tally.effort.seconds >= seconds or rounds.tally.is_precise(self.precision)
            return rounds.is_whole and rounds.finished >= policy.LEAST_ROUNDS and is_enough

        while not has_learned():
            rounds.run_to_next_test(math.inf, math.inf)

    def _started(self, x: float, _: Report) -> Run:
        not_listed = max(each.completeness.left_out for each in (self.targets.sets, self.targets.patterns))
        run = Run(self._rounds(x), label_of(self.channel, x), self.settings, not_listed)
        note_drawn(run.rounds.plans[0].proposal)
        while run.rounds.finished < ROUGH_ROUNDS and not run.is_done:
            run.run_to_next_test()
        return run

    def _refine(self, run: Run, _: Report) -> None:
        run.is_held = not self.runner.goes_on(run.label, run.length)
        if not run.is_held:
            run.run_to_next_test()

    def point(self, x: float, report: Report) -> Point:
        """Its progress goes to the runner, as a curve's does."""
        return self.curve([x])[0]

    def frames(self, x: float, numbers: Integers) -> Frames:
        """The rounds are run again, as far as the last of these trials. A check's failure needs the whole point."""
        rounds = self._rounds(x)
        require_drawn(self.ranked, rounds.plans[0].proposal)
        is_from_check = numbers >= FIRST_NUMBER
        while rounds.plans[-1].stop <= numbers[~is_from_check].max(initial=0):
            rounds.run_to_next_test(math.inf, math.inf)
        proposals = [each.proposal for each in rounds.plans]
        drawn = listed_frames(self.decoder, self.channel, proposals, self.settings.seed, numbers[~is_from_check])
        if not is_from_check.any():
            return drawn
        return with_stored(drawn, numbers, self.channel, self.point(x, silent).tally.frames)

    # The curve

    def curve(self, points: Sequence[float], *, extends: bool = False) -> list[Point]:
        found = self._with_coincidences(self._sampled(points, extends=extends))
        labels = [label_of(self.channel, each.x) for each in found]
        return self.runner.quiet().each(self._with_codewords, found, labels)

    def _sampled(self, points: Sequence[float], *, extends: bool = False) -> list[Point]:
        """Return the points as their rounds and checks leave them. A rough answer at every point comes first."""
        searching = self.targets.effort.cpu_seconds  # the searches run here, before the threads start
        runs = self.runner.quiet().each(self._started, points, [label_of(self.channel, x) for x in points])
        while extends and (x := further(self.channel, [(each.x, each.rounds.tally) for each in runs])) is not None:
            runs.append(self._started(x, silent))

        def so_far() -> list[Point]:
            found = self._served(runs)
            share = searching / (len(found) + self.other_points)
            return [replace(each, cpu_seconds=each.cpu_seconds + share) for each in found]

        while waiting := self._waiting(runs):
            self._tell_progress(runs, waiting)
            self.runner.preview(so_far)
            best = max(each.gain for each in waiting)
            chosen = [each for each in waiting if each.gain * ALIKE >= best]
            self.runner.quiet().each(self._refine, chosen, [each.label for each in chosen])
        return so_far()

    def _waiting(self, runs: Sequence[Run]) -> list[Run]:
        """Where one run may serve other points, only the hardest point that none serves goes on."""
        waiting = [each for each in runs if not each.is_done and not each.is_held]
        if not self._serves:
            return waiting
        by_x = {each.x: each for each in waiting}
        unserved = [each.x for each in self._served(runs) if each.provisional]
        return [by_x[x] for x in self.channel.axis.worst_first(unserved)[-1:] if x in by_x]

    def _tell_progress(self, runs: Sequence[Run], waiting: Sequence[Run]) -> None:
        spent = sum(each.rounds.seconds for each in runs)
        left = {each.label: each.seconds_left for each in waiting}
        self.runner.listener(max(left, key=left.__getitem__), spent / (spent + sum(left.values())))

    @property
    def _serves(self) -> bool:
        return self.shares_frames and can_share_frames(self.decoder, self.channel)

    def _served(self, runs: Sequence[Run]) -> list[Point]:
        """Each point takes the frames of a finished run that can serve it, or else its own."""
        found = {each.x: each.point() for each in runs}
        if self._serves:
            finished: list[Point] = []
            for x in reversed(self.channel.axis.worst_first(found)):
                served = (flips.served(self.decoder, self.channel, each, x) for each in reversed(finished))
                if good := next((each for each in served if each and each.tally.is_precise(self.precision)), None):
                    found[x] = replace(good, cpu_seconds=found[x].cpu_seconds + found[x].tally.effort.cpu_seconds)
                elif not found[x].provisional:
                    finished.append(found[x])
        return list(found.values())

    # Undetected errors

    @cached_property
    def _codewords(self) -> EventList:
        return codewords.codewords_among(self.decoder, self.targets.sets)

    def _with_codewords(self, point: Point, _: Report) -> Point:
        """Return the point with the listed codewords' own estimate, unless its rounds met enough wrong codewords."""
        noise = self.channel.noise(self.decoder.code, point.x)
        if point.provisional or point.has_precise_undetected or not (noise.hides_errors and len(self._codewords)):
            return point
        spent = point.tally.effort.seconds
        left = max(self.budget - spent, CODEWORD_OVERRUN * self.budget)
        seconds = min(policy.SIDE_SHARE * max(spent, LEAST_POINT_SECONDS), left)
        listed = codewords.estimated(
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
        """A rough estimate of the events that the outer code corrects tells how often they add up past it."""
        code = self.decoder.code
        sampled = {each.x: each for each in points if each.tally.hits and not (each.is_served or each.provisional)}
        if not code.corrects or not sampled:
            return points
        for single in self._without_outer_code()._sampled(list(sampled)):
            point = sampled[single.x]
            assert point.diagnostics
            coincident = outer.unmet_coincidences(code, single.tally, point.tally, point.groups)
            cpu_seconds = point.cpu_seconds + single.cpu_seconds + single.tally.effort.cpu_seconds
            sampled[single.x] = replace(
                point, diagnostics=replace(point.diagnostics, coincident=coincident), cpu_seconds=cpu_seconds
            )
        return [
            replace(each, diagnostics=sampled[each.proposal.x].diagnostics)
            if each.is_served
            else sampled.get(each.x, each)
            for each in points
        ]

    def _without_outer_code(self) -> "Adaptive":
        """Its events are from a search of their own, and each of its points needs its own numbers of wrong bits."""
        decoder = self.decoder.without_outer_code()
        budget = self.budget * policy.SIDE_SHARE
        settings = EstimateSettings(precision=outer.PRECISION, budget=budget, seed=self.settings.seed)
        listed = self.chosen.head(1)
        listed = replace(listed, found_by=0 * listed.found_by, completeness=listed.completeness.weakened())
        runner = self.runner.apart("no outer code").quiet()
        guide = self.guide and self.guide.without_outer_code()
        return Adaptive(decoder, self.channel, runner, self.ranked, listed, settings, guide, shares_frames=False)
