"""The search for trapping sets: impulses as given or as pilots choose them, then growth, codewords and enumeration."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.boundary import TYPICAL_ITERATIONS
from errorfloor.channels.channel import Channel
from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError
from errorfloor.events import BOTH, Exact, SearchFacts
from errorfloor.progress import duration
from errorfloor.searching import listing
from errorfloor.searching.enumeration import Enumerator
from errorfloor.searching.extending import Decimation, extend, tried
from errorfloor.searching.findings import MAX_SCREENED, QUIET, Findings
from errorfloor.searching.given import search_as_given
from errorfloor.searching.passes import EventCounts
from errorfloor.searching.recipes import Recipes
from errorfloor.searching.rounds import GROWTH, MIN_ROUNDS, Search, saturate
from errorfloor.searching.satellites import near_satellites
from errorfloor.searching.settings import Roots, SearchSettings
from errorfloor.searching.walks import WALK_BEYOND
from errorfloor.shards import Effort, Runner, digest

FIRST_DECODINGS = 15_000  # the first round tries every recipe within so many
FIRST_SECONDS = 1.8  # and within so long
ROOT_DECODINGS = 10  # but on a graph with no symmetry it visits each root so often
LEAST_EXTENDING, MOST_EXTENDING = 0.2, 0.75  # of a round's time goes to walks and codewords, by what they last found
DECIMATING = 0.12  # of a round's time is added for decimation, whatever it found, since a codeword may lie alone
ENUMERATING_ROUND = 1  # from 0: by its end, the size of the nearest events is known
ENUMERATING = 0.2  # of a round's time, by a forecast that can be several times too low on an irregular graph
SIZING_EVENTS = 48  # the nearest, whose median size the enumeration must reach
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Rooting:
    eligible: NDArray[np.int64]  # the bits of the degrees that are searched
    chosen: NDArray[np.int64]  # the roots
    by_degree: Roots
    is_sample: bool  # some eligible bits are equivalent to no root

    @classmethod
    def of(cls, code: Code, symmetry: Symmetry, settings: SearchSettings) -> "_Rooting":
        degrees = sorted({degree for part in settings.parts() for degree in part.root_degrees(code)})
        eligible = code.unknown[np.isin(code.bit_degrees[code.unknown], degrees)]
        candidates = np.intersect1d(eligible, symmetry.roots)
        chosen = settings.chosen_bits(code, candidates)
        by_degree = {}
        for degree in degrees:
            if len(roots := np.intersect1d(chosen, eligible[code.bit_degrees[eligible] == degree])):
                by_degree[degree] = roots
        if not by_degree:
            raise InputError(f"roots names no bit of the degrees that are searched, {degrees}")
        is_sample = not np.isin(candidates, symmetry.images[chosen]).all()
        return cls(eligible=eligible, chosen=chosen, by_degree=by_degree, is_sample=is_sample)


class SetSearch(Search):
    """Each round is divided between impulses, and extending the list around its nearest events. Decimation follows."""

    quiet = QUIET
    largest_round = 0.5  # since measuring what a round finds can take as long again

    def __init__(self, findings: Findings, settings: SearchSettings, roots: Roots) -> None:
        self.findings = findings
        self.settings = settings
        self.roots = roots
        self.found_by = findings.found_by
        self.exact: Exact | None = None
        self._extending = LEAST_EXTENDING

        frame_seconds = findings.decoder.seconds(1, TYPICAL_ITERATIONS)
        count = sum(map(len, roots.values()))
        most = duration(min(settings.seconds, settings.decodings * frame_seconds))
        _log.info("search: pilots choose the impulses; it takes at most %s of CPU time", most)
        first = max(min(FIRST_DECODINGS * frame_seconds, FIRST_SECONDS), ROOT_DECODINGS * frame_seconds * count)
        self.planned_seconds = min(first, settings.seconds / GROWTH**MIN_ROUNDS)
        self.recipes = Recipes(findings, settings, roots)
        self.decimation = Decimation(findings, settings)

    @property
    def effort(self) -> Effort:
        return self.findings.effort

    def parts(self) -> dict[Event, float]:
        return self.findings.parts()

    def round(self, number: int, seconds: float, decodings: float) -> float:
        findings = self.findings
        start = findings.milestone()
        self.recipes.round(seconds * (1 - self._extending), decodings)
        midway = findings.milestone()
        extend(findings, self.settings, self.roots, seconds * self._extending, number + 1)

        by_impulses = findings.gain_per_second(start, midway)
        by_extending = findings.gain_per_second(midway, findings.milestone())
        share = by_extending / (by_extending + by_impulses or 1)
        self._extending = min(max(share, LEAST_EXTENDING), MOST_EXTENDING)
        self.decimation.round(seconds * DECIMATING, number + 1)

        if number == ENUMERATING_ROUND and self.settings.enumerate is None and self.settings.max_decodings is None:
            self.exact = self._enumerate_if_quick(seconds)
        self.planned_seconds *= GROWTH
        return findings.new_share(start)

    def _enumerate_if_quick(self, seconds: float) -> Exact | None:
        """Every small set, if in so long that reaches the size of the nearest events. It then beats impulses."""
        findings = self.findings
        code = findings.decoder.code
        nearest = [findings.near[each] for each in findings.nearest(SIZING_EVENTS)]
        kinds = [orbit.kind for orbit in nearest if orbit.settled]
        if not kinds or findings.symmetry.order > code.symmetry.order:
            return None
        least, b = np.median(kinds, axis=0).astype(int).tolist()
        enumerator = Enumerator(code, findings.runner)
        a = enumerator.largest(least + WALK_BEYOND, b, seconds * ENUMERATING, MAX_SCREENED, least)
        if a < least:
            return None

        census = enumerator.run(a, b, listed=True)
        sets = enumerator.sets(census, findings.symmetry)
        key = digest("enumerated", a, b, findings.effort.decodings, findings.least)
        found = findings.runner.once(key, partial(tried, findings, sets, 2 * seconds))
        findings.add(found + EventCounts(effort=census.effort), BOTH)
        findings.record("enumeration")
        return census.exact(a, b, listed=False)

    def config(self) -> dict[str, object]:
        """Settings that would find most of it again."""
        passes = [each.config() for each in self.recipes.best()]
        return {"passes": passes, "grow": self.settings.grow, "codewords": self.settings.codewords}


def find_sets(
    decoder: Decoder, channel: Channel, symmetry: Symmetry, settings: SearchSettings, runner: Runner
) -> tuple[pd.DataFrame, SearchFacts]:
    findings = Findings(decoder, channel.smooth, symmetry, runner)
    rooting = _Rooting.of(decoder.code, symmetry, settings)
    enumerated, exact = _enumerated(findings, settings)
    search = _automatic if settings.automatic else _as_given
    found, facts = search(findings, settings, rooting.by_degree, enumerated)

    table = found.table
    if exact:
        facts = replace(facts, exact=replace(exact, listed=found.orbits >= set(enumerated)))
    if rooting.is_sample:
        table["stands_for"] = listing.extrapolation(decoder.code, symmetry, table, rooting.chosen, rooting.eligible)
    return table, replace(
        facts,
        **vars(findings.effort),
        failures=findings.met.failures,
        roots=len(rooting.chosen),
        sampled_roots=rooting.is_sample,
        orbits_left_out=found.left_out,
        progress=findings.curve(),
    )


def _enumerated(findings: Findings, settings: SearchSettings) -> tuple[list[Event], Exact | None]:
    """The orbits of the enumeration that the user asked for, if any."""
    if not settings.enumerate:
        return [], None
    enumerator = Enumerator(findings.decoder.code, findings.runner)
    a, b = enumerator.plan(**settings.enumerate)
    census = enumerator.run(a, b, listed=True)
    findings.spend(replace(census.effort, seconds=0))  # it has a budget of its own
    orbits, _ = findings.symmetry.classify(enumerator.sets(census))
    return orbits, census.exact(a, b, listed=True)


def _as_given(
    findings: Findings, settings: SearchSettings, roots: Roots, enumerated: list[Event]
) -> tuple[listing.Listing, SearchFacts]:
    facts = search_as_given(findings, settings, roots)
    return listing.of_given_search(findings, settings, enumerated), facts


def _automatic(
    findings: Findings, settings: SearchSettings, roots: Roots, enumerated: list[Event]
) -> tuple[listing.Listing, SearchFacts]:
    search = SetSearch(findings, settings, roots)
    saturated = saturate(search, settings.seconds, settings.decodings, findings.runner)
    search.decimation.finish()
    satellites = near_satellites(findings, settings) if settings.grow else []
    found = listing.of_automatic_search(findings, settings, [*enumerated, *satellites])
    facts = SearchFacts(
        saturated=saturated,
        config=search.config(),
        exact=search.exact,
        missing_share=search.missing_share(),
        left_out_share=search.share_of([each for each in findings.nearest() if each not in found.orbits]),
    )
    return found.with_finders(findings.found_by | dict.fromkeys(enumerated, BOTH)), facts
