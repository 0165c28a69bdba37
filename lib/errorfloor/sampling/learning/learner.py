"""The adaptation of step 3's importance-sampling mixture at one operating point, from each round of sampling to the
next.

The mixture aims at *candidates*: error events from the ranked list of steps 1 and 2, or from the failures of earlier
rounds. Each candidate also represents its *orbit*, its images under the code's symmetry. The mixture also has
*defensive* components, which aim at no event and bias random bits of the whole frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.channel import Channel
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import EventList
from errorfloor.sampling import policy
from errorfloor.sampling.density.components import ROLES
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.learning import fitting
from errorfloor.sampling.learning.candidates import (
    Candidates,
    affordable_bisections,
    failing_bits_and_pairs,
    flip_candidates,
    measure_candidates,
)
from errorfloor.sampling.learning.defensive import DefensiveMixture, defensive_mixture
from errorfloor.sampling.learning.fitting import Evidence
from errorfloor.sampling.learning.pattern_schedule import PatternSchedule
from errorfloor.sampling.learning.round_statistics import MOST_PATTERNS, RoundStatistics
from errorfloor.searching.shrinking import shrink_patterns
from errorfloor.shards import Effort, Runner, digest

LEAST_BITS = 300_000  # A mixture's events may always have this many bits, which costs a short code next to nothing.
MOST_BITS = 8_000_000  # the most bits of events that memory should hold


@dataclass(frozen=True)
class Targets:
    """These are the error events at which importance sampling aims at first, at every operating point.

    Of the events that the code's symmetry makes equivalent, only one is listed.
    """

    sets: EventList  # events that the noise is shifted toward
    patterns: EventList  # events whose bits are all flipped
    effort: Effort  # the effort of the searches that checked the user's list
    # whether the failures that the rounds meet are also reduced to patterns of flipped bits
    only_patterns: bool = False


@dataclass(frozen=True)
class Found:
    """These are some error events whose distances to the error boundary have been measured, and the effort of
    doing so.
    """

    candidates: Candidates
    effort: Effort
    rejected: Sequence[Event] = ()  # the events that were tried, but that no shift of their bits makes fail


class Learner:
    """This fits the importance-sampling mixture of one operating point anew after each round of sampling.

    It keeps the error events that the mixture may aim at, and the failures so far. Its costly steps go through the
    runner, which may store their results.
    """

    def __init__(
        self,
        decoder: Decoder,
        channel: Channel,
        runner: Runner,
        targets: Targets,
        x: float,
        seed: int,
        seconds: float,
        key: str,
        pattern_seconds: float = policy.PATTERN_SECONDS,
    ) -> None:
        """Prepare the first mixture for `decoder` on `channel` at the operating point `x`, from the error events
        `targets`.

        `key` identifies that list of events among the results that `runner` stores, and `seed` seeds all random
        choices. `seconds` is the time for measuring the events' distances at this point. `pattern_seconds` is the time
        of the first search for failing patterns of outputs, on a channel that has only a few. Both are nominal seconds
        (time computed from the work done).
        """
        self.decoder = decoder
        self.runner = runner
        self.x = x
        self.noise = channel.noise(decoder.code, x)
        self.adopts_patterns = targets.only_patterns
        # The key keeps its released name, under which stored work has this result.
        self.defensive: DefensiveMixture = runner.once(
            digest("ladder", x, seed), partial(defensive_mixture, decoder, channel, x, seed)
        )
        found = runner.once(
            digest("candidates", key, x, seed, seconds), partial(self._first_candidates, targets, seconds)
        )
        self.candidates = found.candidates
        self.effort = self.defensive.effort + found.effort
        self.evidence = Evidence.none(len(self.defensive.p))
        self._rejected: set[Event] = set()  # failures ended on these, but no shift of their bits fails
        self._patterns: PatternSchedule | None = None
        if self.noise.alphabet and not self.defensive.is_plain:
            self._patterns = PatternSchedule(decoder, self.noise, runner, seed, pattern_seconds)
            self.effort += self._patterns.start(self._nearest_first())

    def _nearest_first(self) -> list[Event]:
        """Return the candidate error events in rising order of their distance to the error boundary."""
        order = np.argsort(self.candidates.d2.round(6), kind="stable")  # rounded, so that CPUs agree
        return [self.candidates.events[place] for place in order.tolist()]

    def _first_candidates(self, targets: Targets, seconds: float) -> Found:
        """Return the first candidates: the events of `targets`, and any single bits and pairs that make the decoder
        fail.

        Their distances at this point are measured in about `seconds`. There are none if plain Monte Carlo is used.
        """
        decoder = self.decoder
        sets = targets.sets.where(np.full(len(targets.sets), not self.defensive.is_plain))
        flipped = targets.patterns.where(np.full(len(targets.patterns), not self.defensive.is_plain))
        candidates, measuring = measure_candidates(decoder, sets, self.noise, seconds, self.runner.threads)
        small, probing = failing_bits_and_pairs(decoder, candidates, self.noise)
        return Found(
            candidates + small + flip_candidates(decoder, flipped.events, flipped.found_by, self.noise),
            measuring + probing,
        )

    @property
    def sources(self) -> list[Event]:
        """Return the error event of every group of components that a mixture may have, in an order that later rounds
        keep.

        The list starts with an empty event for each defensive component, which aims at no event. The candidate events
        follow, and new ones are appended.
        """
        return [()] * len(self.defensive.p) + self.candidates.events

    def proposal(self) -> tuple[Proposal, Integers]:
        """Return the importance-sampling mixture that is fitted to all failures so far, for the next round.

        The second result has, for each of the mixture's events, its index in the list `sources` of all known events.
        """
        candidates = self.candidates
        code = self.decoder.code
        p = self.defensive.p
        on_defensive, on_events = fitting.shares(candidates, self.evidence)
        kept = self._orbits_to_keep(on_events)
        shifts = fitting.shifts(candidates, self.evidence, self.noise, code.edges / code.m)[kept]
        defensive_index = fitting.best_defensive(candidates, self.evidence)[kept]
        if self.adopts_patterns and code.n * math.exp(self.noise.log_flip_rate) < 1:
            # The channel hardly ever adds a flip to a pattern. A defensive component with p > 0 does, so that patterns
            # of more flips are counted too.
            defensive_index = np.maximum(defensive_index, min(1, len(p) - 1))

        shares = np.r_[on_defensive, on_events.sum() * fitting.normalised(on_events[kept])]
        proposal = Proposal(
            x=self.x,
            events=[()] * len(p) + [candidates.events[at] for at in kept.tolist()],
            shifts=np.vstack([np.zeros((len(p), ROLES)), shifts]).round(3),
            defensive_p=np.r_[p, p[defensive_index]],
            shares=fitting.normalised(shares).astype(np.float32).astype(float),  # rounded, so that CPUs agree
            found_by=np.r_[np.zeros(len(p), np.int64), candidates.found_by[kept]],
            patterns=self._patterns.for_mixture() if self._patterns else None,
            scattered=self._patterns.scattered() if self._patterns else None,
        )
        return proposal, np.r_[: len(p), len(p) + kept]

    def _orbits_to_keep(self, on_events: Floats) -> Integers:
        """Return the indices of the candidate error events that the next mixture keeps, since each slows every weight.

        `on_events` has each candidate's share of the frames. A candidate is kept if that share exceeds what it adds to
        the time of a weight, as a fraction of one decoding. It is also kept if it is needed to cover most of the error
        rate that the events' distances predict. `MOST_BITS` limits the total.
        """
        candidates = self.candidates
        bits = candidates.size * candidates.a + fitting.ORBIT_BITS
        gains = fitting.normalised(on_events) / bits
        parts = candidates.parts(self.noise)
        order = np.lexsort((-gains, parts < policy.LEFT_OUT))  # satellites must not crowd out their set
        before = np.cumsum(parts[order]) - parts[order]
        is_needed = (before < 1 - policy.LEFT_OUT) & parts.any()
        is_worth = gains[order] * max(policy.WEIGHT_BITS * self.decoder.code.edges, LEAST_BITS) >= 1
        chosen = order[is_needed | is_worth | (np.arange(len(order)) == 0)]
        return np.sort(chosen[np.cumsum(bits[chosen]) - bits[chosen] < MOST_BITS])

    def left_out(self, sources: Integers) -> float:
        """Return the share of the predicted error rate that comes from candidate events which a mixture leaves out.

        The prediction is exp(−d² / 2σ²) for an event at the distance d. `sources` has the index in `self.sources` of
        each event that the mixture holds.
        """
        defensive_count = len(self.defensive.p)
        return float(np.delete(self.candidates.parts(self.noise), sources[defensive_count:] - defensive_count).sum())

    def learn(self, statistics: RoundStatistics, sources: Integers, key: str, log_rate: float) -> float:
        """Add a finished round's failures to the data for the next fit, and add the new error events that they ended
        on.

        `statistics` has the round's results, and `key` identifies the round among stored work. `sources` has the index
        in `self.sources` of each event of the round's mixture. `log_rate` is the log of the frame error rate so far.

        Return the largest share of the rate that one new event, or the search for failing patterns, has added. A large
        share shows that the list of events was incomplete.
        """
        evidence = statistics.evidence.truncated()
        self.evidence += replace(evidence, source=sources[evidence.source])
        if len(self.sources) == 1:
            return 0.0
        found = self.runner.once(
            digest("adopted", key), partial(self._adopt_events, statistics, evidence.log_max_weight)
        )
        before = self.candidates
        self.candidates = self.candidates.updated(found.candidates)
        self._rejected.update(found.rejected)
        self.effort += found.effort
        most_added = self.candidates.most_added(before, self.noise)
        if not self._patterns:
            return most_added
        self.effort += self._patterns.after_round(self._nearest_first(), log_rate, statistics.tally.effort.seconds)
        return max(most_added, self._patterns.added_share)

    def _adopt_events(self, statistics: RoundStatistics, log_most: float) -> Found:
        """Return the error events outside the mixture on which a round's failures of highest weight ended, with
        distances.

        Each event is credited with the weight of its failures, up to exp(`log_most`). This is the paper's "adaptive M",
        which lets the number of events grow. A listed event is among them if the mixture left it out, since its listed
        distance may not hold at this point.
        """
        decoder = self.decoder
        seconds = policy.ADOPTING * statistics.tally.effort.seconds
        if self.adopts_patterns:
            top_patterns = [
                event for _, event in statistics.met[: min(affordable_bisections(decoder, seconds), MOST_PATTERNS)]
            ]
            largest = 2 * int(self.candidates.a.min(initial=decoder.code.n))
            least, effort = shrink_patterns(
                decoder, self.noise, top_patterns, largest, np.random.default_rng(statistics.tally.trials)
            )
            known = set(self.candidates.events)
            events = [event for event in decoder.approximate_symmetry.classify(least)[0] if event not in known]
            return Found(flip_candidates(decoder, events, np.zeros(len(events), np.int64), self.noise), effort)

        orbits, which = decoder.approximate_symmetry.classify([event for _, event in statistics.met])
        log_masses = np.full(len(orbits), -np.inf)
        np.logaddexp.at(log_masses, which, [log_mass for log_mass, _ in statistics.met])
        order = [at for at in np.argsort(-log_masses, kind="stable").tolist() if orbits[at] not in self._rejected]
        credit = {orbits[at]: min(log_masses[at], log_most) for at in order[: affordable_bisections(decoder, seconds)]}

        nobody = np.zeros(len(credit), np.int64)
        met = EventList(events=list(credit), d2=np.zeros(len(credit)), censored=nobody > 0, found_by=nobody)
        new, effort = measure_candidates(decoder, met, self.noise, seconds, self.runner.threads, beside=self.candidates)
        new = replace(new, log_credit=np.array([credit.pop(event) for event in new.events], float))
        return Found(new, effort, rejected=list(credit))
