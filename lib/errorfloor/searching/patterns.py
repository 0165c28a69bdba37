"""Step 1 where bits are only flipped or erased: find the least patterns on which the decoder fails.

All patterns are tried up to as many flips as the budget allows. Beyond that, failing patterns are made from small
sets with few unsatisfied checks, from known patterns and at random, and are then shrunk.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import MAX_SIZE, incidence, likeliest
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import BOTH, SEARCHERS, SearchFacts
from errorfloor.parallel import in_order
from errorfloor.searching import listing
from errorfloor.searching.exhaustive import MAX_PATTERNS, AllPatterns
from errorfloor.searching.rounds import EVENT_SECONDS, GROWTH, REACH, Milestone, Search, saturate
from errorfloor.searching.settings import SearchSettings
from errorfloor.searching.shrinking import HARD_ITERATIONS, shrunk
from errorfloor.searching.walks import FROM_A_ROOT, MAX_STARTS, largest_from_a_root, walk
from errorfloor.shards import Effort, Runner, Span, digest

EXHAUSTIVE = 0.05  # of the budget
FEW_FLIPS_ITERATIONS = 5  # that a decoder takes to mend a few flips
SOFT = 0.2  # of the budget, for a soft decoder: its patterns are countless, and its estimate rests on trapping sets
LEAST_SECONDS = 0.02  # of the budget, which is spent before a search may end: its rounds are cheap
FIRST_ROUND = 0.25  # of the budget at most
LEAST_TOGETHER, MOST_TOGETHER = 32, 512  # patterns that are shrunk together, as one piece of work
LEAST_PIECES, FIRST_PIECES, MOST_PIECES = 2, 4, 64  # in a searcher's round
SHRINKS = 60  # decodings, roughly, that shrink one pattern
MAX_DROPPED = 3  # bits of a known pattern, so that it can shrink to another
BLIND_POWER = 0.3  # bits that are added anywhere must be many, or the pattern seldom fails
_log = logging.getLogger(__name__)


class PatternSearch(Search):
    quiet = 0.002  # users want the least patterns counted; so a list of up to 250 is quiet only if nothing is added
    largest_round = 1.0  # since each piece costs what the last ones did

    def __init__(
        self, decoder: Decoder, channel: Channel, symmetry: Symmetry, settings: SearchSettings, runner: Runner
    ) -> None:
        self.decoder = decoder
        self.channel = channel
        self.symmetry = symmetry
        self.settings = settings
        self.runner = runner
        self.x = channel.point(settings.ebn0, settings.p) or channel.floor_point(decoder.code)
        self.noise = channel.noise(decoder.code, self.x)
        is_soft = not (self.noise.hits_stay_put or decoder.takes_signs)
        self.budget = settings.seconds * (SOFT if is_soft else 1)

        self.found_by = defaultdict(int)
        self.hits: Counter[Event] = Counter()
        self.least = min(MAX_SIZE, decoder.code.n)  # flips
        self.failing = [0]  # how many patterns of each weight fail, as far as all have been tried
        self.milestones: list[Milestone] = []
        self._effort = Effort()

        shrinking = decoder.seconds(SHRINKS, SHRINKS * min(decoder.settings.iterations, HARD_ITERATIONS))
        affordable = FIRST_ROUND * self.budget / (len(SEARCHERS) * FIRST_PIECES * shrinking)
        self._together = int(np.clip(affordable, LEAST_TOGETHER, MOST_TOGETHER))
        self._pieces = FIRST_PIECES
        self.planned_seconds = len(SEARCHERS) * FIRST_PIECES * self._together * shrinking

    @property
    def effort(self) -> Effort:
        return self._effort

    @property
    def largest(self) -> int:
        """Of the patterns that are near."""
        return max(self.least + 1, int(self.least * REACH))

    def nearest(self, searchers: int = BOTH) -> list[Event]:
        near = [each for each, mark in self.found_by.items() if mark & searchers and len(each) <= self.largest]
        return sorted(near, key=len)

    def parts(self) -> dict[Event, float]:
        """As p goes to 0, only the least patterns count."""
        return {each: self.symmetry.orbit_size(each) for each in self.found_by if len(each) == self.least}

    def _add(self, patterns: Sequence[Event], searchers: int) -> None:
        orbits, which = self.symmetry.classify(patterns)
        self.hits.update(orbits[at] for at in which)
        for orbit in orbits:
            self.found_by[orbit] |= searchers
        self.least = min([self.least, *map(len, orbits)])

    @property
    def exhausted(self) -> int:
        """The weight up to which every pattern has been tried."""
        return len(self.failing) - 1

    def exhaust(self) -> None:
        """Try every pattern, up to one flip more than the least that fail, as far as that is cheap."""
        if self.noise.hits_stay_put:  # stopping sets are too large for all smaller patterns to be tried
            return
        cost = self.decoder.seconds(1, FEW_FLIPS_ITERATIONS)
        while self.exhausted < min(self.least + 1, self.decoder.code.sent.sum()):
            job = AllPatterns(decoder=self.decoder, channel=self.channel, x=self.x, flips=self.exhausted + 1)
            if job.size * cost > EXHAUSTIVE * self.settings.seconds:
                break
            [tried] = self.runner.run([Span(job=job, start=0, stop=job.size, frame_seconds=cost)])
            self.failing.append(tried.failing)
            self._effort += tried.effort
            if job.flips <= self.least:
                self._add(tried.patterns, BOTH if len(tried.patterns) < MAX_PATTERNS else SEARCHERS[0])

    def round(self, number: int, seconds: float, decodings: float) -> float:
        before = self.parts()
        start = self.effort.seconds
        pieces = max(LEAST_PIECES, int(self._pieces * seconds / self.planned_seconds + 1e-9))
        seed = self.settings.seed * 1000 + number
        for searcher in SEARCHERS:
            work = partial(self._pieces_of, self.nearest(searcher), 2 * seed + searcher, pieces, is_first=not number)
            key = digest("patterns", self.x, self.symmetry.order, self._together, pieces, seed, searcher, start)
            for patterns, effort in self.runner.once(key, work):
                self._add(patterns, searcher)
                self._effort += effort

        was_cut_short = 2 * pieces < self._pieces  # so that finding nothing says little
        self._pieces = min(int(self._pieces * GROWTH), MOST_PIECES)
        self.planned_seconds = (self.effort.seconds - start) / pieces * self._pieces
        parts = self.parts()
        self.milestones.append(
            Milestone(
                stage="patterns",
                decodings=self.effort.decodings,
                seconds=self.effort.seconds,
                events=len(self.hits),
                near=int(sum(parts.values())),
            )
        )
        is_too_soon = start < LEAST_SECONDS * self.settings.seconds and self.least > self.exhausted
        return 1.0 if is_too_soon or was_cut_short or not parts else self.share_of(parts.keys() - before.keys())

    def _pieces_of(
        self, known: list[Event], seed: int, count: int, *, is_first: bool
    ) -> list[tuple[list[Event], Effort]]:
        def piece(number: int) -> tuple[list[Event], Effort]:
            """Of every eight, four start from new sets, three from known patterns, and one adds bits anywhere."""
            generator = np.random.default_rng([seed, number])
            effort = Effort(seconds=self._together * EVENT_SECONDS)
            starts = known
            if number % 2 == 0 or not known:
                walk_seed = seed * MOST_PIECES + number
                starts = self._grown(known, generator, effort.seconds / 2, walk_seed, from_known=number % 4 == 2)
            padded = self._padded(starts, generator, anywhere=number % 8 == 3 and not is_first)
            patterns, shrinking = shrunk(self.decoder, self.noise, padded, self.largest, generator)
            return patterns, effort + shrinking

        return list(in_order(piece, range(count), self.runner.threads))

    def _grown(
        self, known: list[Event], generator: np.random.Generator, seconds: float, seed: int, *, from_known: bool
    ) -> list[Event]:
        """Small sets with few unsatisfied checks, the likeliest first."""
        code = self.decoder.code
        roots = generator.permutation(np.intersect1d(self.symmetry.roots, code.unknown))
        singles: list[Event] = [(bit,) for bit in roots.tolist()]
        starts = known[:MAX_STARTS] if from_known and known else singles
        size = int(generator.integers(self.least, 2 * self.largest)) if known else largest_from_a_root(code)
        size = min(size, largest_from_a_root(code) + FROM_A_ROOT)
        return likeliest(code, walk(code, starts, size, seconds, seed)) or starts

    def _padded(self, starts: list[Event], generator: np.random.Generator, *, anywhere: bool) -> list[Event]:
        """Some of the starts, mostly early ones, with a few bits dropped and a random number of others added."""
        code = self.decoder.code
        places = len(starts) * generator.random(self._together) ** 2
        chosen = [starts[at] for at in places.astype(int)]
        neighbours = (incidence(code, chosen) @ code.by_bit @ code.H).tocsr()
        sent = np.flatnonzero(code.sent)

        def padded(event: Event, bits: NDArray[np.integer], odds: NDArray[np.float64] | float, power: float) -> Event:
            count = int(min(len(bits), code.m) ** generator.random() ** power)
            dropped = generator.permutation(event)[: generator.integers(MAX_DROPPED + 1)]
            added = bits[np.argsort(generator.exponential(size=len(bits)) / odds)[:count]]
            pattern = np.setdiff1d(np.union1d(event, added), dropped)
            return tuple(pattern[code.sent[pattern]].tolist())

        if anywhere:
            return [padded(event, sent, 1.0, BLIND_POWER) for event in chosen]
        # A bit that shares several checks with the set is far likelier to complete a failing pattern.
        rows = map(slice, neighbours.indptr[:-1], neighbours.indptr[1:])
        return [
            padded(event, neighbours.indices[row], neighbours.data[row] ** 2.0, 1.0)
            for event, row in zip(chosen, rows, strict=True)
        ]


def find_patterns(
    decoder: Decoder, channel: Channel, symmetry: Symmetry, settings: SearchSettings, runner: Runner
) -> tuple[pd.DataFrame, SearchFacts]:
    search = PatternSearch(decoder, channel, symmetry, settings, runner)
    search.exhaust()
    _log.info("search: every pattern of up to %d flips was tried", search.exhausted)
    saturated = saturate(search, search.budget, settings.decodings, runner)

    near = search.nearest()
    least = search.parts()
    rooms = [listing.MAX_LISTED_BITS] * len(least)
    rooms += [listing.FAR_BITS if place < listing.MOST_FAR else 0 for place in range(len(least), len(near))]
    found = listing.expanded(decoder.code, symmetry, near, rooms, search.hits)
    facts = SearchFacts(
        **vars(search.effort),
        failures=search.hits.total(),
        saturated=saturated,
        missing_share=search.missing_share(),
        left_out_share=search.share_of(least.keys() - found.orbits),
        orbits_left_out=found.left_out,
        failing_patterns=search.failing,
        progress=list(map(vars, search.milestones)),
    )
    return found.with_finders(search.found_by).table, facts
