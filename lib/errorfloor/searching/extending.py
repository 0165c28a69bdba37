"""Two additions to the search for trapping sets of Cole et al. (2006): greedy walks, and finding light codewords.

A *walk* reaches new trapping sets by dropping and adding bits of a known set. The search is run as two independent
halves, the *searchers*, so that the overlap of their results tells how much both have missed. Times are CPU seconds
that are computed from the work done, and not read from a clock.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from errorfloor.boundary import TYPICAL_ITERATIONS, sent_bits
from errorfloor.codes.shapes import most_harmful_first
from errorfloor.codes.symmetry import Event
from errorfloor.events import SEARCHERS
from errorfloor.parallel import in_order
from errorfloor.searching.codewords import by_decimation, from_halves, light_codewords, weight_limit
from errorfloor.searching.findings import Findings
from errorfloor.searching.passes import EventCounts
from errorfloor.searching.rounds import REACH
from errorfloor.searching.settings import RootsByDegree, SearchSettings
from errorfloor.searching.walks import MAX_STARTS, WALK_BEYOND, largest_from_a_root, walk
from errorfloor.shards import Effort, digest, total

PIECE_SECONDS = 2.0  # the longest piece of compiled work, so that Ctrl-C is not kept waiting
MAX_CLASSIFIED_ORDER = 1000  # in a larger group it is quicker to decode a candidate than to find its orbit
SIZING_EVENTS = 20  # the largest of so many nearest events sets the size up to which walks grow
# The shares of a searcher's time for walks and for information sets. Decoding the candidates seldom takes all of the
# rest.
WALK_SHARE, CODEWORD_SHARE = 0.5, 0.25
DECODING_SHARE = 1 / 40  # the share of `max_decodings` that one searcher may spend on candidates in one round
MAX_DECIMATED_EDGES = 500_000  # with more edges, the messages of one thread's decimation take over 128 MB
# A codeword whose weight is over this factor times the least d² has under 5% of the nearest event's rough rate.
URGENT_REACH = 1.1
# Codewords are kept up to this factor times the least d². One past `REACH` is not near, but may still be the lightest
# that the code has.
CODEWORD_REACH = REACH**3


@dataclass(frozen=True)
class Extension:
    """One round of looking for more trapping sets from those that are `known`, and for codewords of low weight.

    The whole search runs as two independent halves, whose overlap tells how much both have missed. An extension works
    for one half, so `known` holds only the sets that this half has found. `seconds` is the CPU time allowed, computed
    from the work done.
    """

    findings: Findings
    known: list[Event]  # sorted by their distance to the error boundary, the nearest first
    seconds: float
    seed: int

    @property
    def starts(self) -> list[Event]:
        return self.known[:MAX_STARTS]

    def _in_pieces(self, work: Callable[[int, float], list[Event]], seconds: float) -> tuple[list[Event], Effort]:
        """Spend `seconds` of CPU time on an even number of short calls `work(call_index, call_seconds)`, on threads.

        Each call returns trapping sets or codewords. Return the distinct ones, and the total CPU time of the calls.
        """
        count = 2 * math.ceil(seconds / PIECE_SECONDS / 2)

        def timed(piece: int) -> tuple[list[Event], Effort]:
            clock = time.thread_time()
            return work(piece, seconds / count), Effort.since(clock, seconds / count)

        results = list(in_order(timed, range(count), self.findings.runner.threads))
        events = dict.fromkeys(event for found, _ in results for event in found)
        return list(events), total(effort for _, effort in results)

    def _walk(self, singles: list[Event], piece: int, seconds: float) -> list[Event]:
        """Return candidate trapping sets, found by greedily adding and dropping bits of some starting sets.

        `piece` numbers this call among those that share the work. If it is odd, the starting sets are the known
        trapping sets that need the least noise to fail. If it is even, or no set is known, they are the one-bit sets
        `singles`. `seconds` is the CPU time allowed, computed from the work done.
        """
        code = self.findings.decoder.code
        from_a_root = largest_from_a_root(code)
        largest = max(map(len, self.starts[:SIZING_EVENTS]), default=from_a_root) + WALK_BEYOND
        if piece % 2 and self.starts:
            return walk(code, self.starts, largest, seconds, self.seed + piece)
        return walk(code, singles[piece:] + singles[:piece], min(largest, from_a_root), seconds, self.seed + piece)

    def grow(self, roots: RootsByDegree, decodings: float) -> EventCounts:
        """Find candidate trapping sets by greedily adding and dropping bits, and test them by decoding.

        Candidates are grown from the known trapping sets, and from the single bits that `roots` lists by degree. At
        most `decodings` of them are decoded. Return the sets of wrong bits that the decoder ended on, with counts.
        """
        generator = np.random.default_rng(self.seed)
        singles: list[Event] = [(bit,) for bits in roots.values() for bit in generator.permutation(bits).tolist()]
        candidates, effort = self._in_pieces(partial(self._walk, singles), WALK_SHARE * self.seconds)
        return EventCounts(effort=effort) + decode_candidates(self.findings, candidates, self.seconds, decodings)

    def find_codewords(self) -> EventCounts:
        """Return the codewords of lowest weight that two methods find.

        One is information-set decoding, and the other adds two known trapping sets that have the same syndrome.
        """
        code = self.findings.decoder.code
        max_weight = CODEWORD_REACH * self.findings.least_d2

        def by_information_sets(piece: int, seconds: float) -> list[Event]:
            return light_codewords(code, self.starts, seconds, self.seed + piece, max_weight)

        words, effort = self._in_pieces(by_information_sets, CODEWORD_SHARE * self.seconds)
        words += from_halves(code, self.findings.symmetry, self.known, max_weight)
        return _count_lightest(words, effort)

    def decimate(self) -> EventCounts:
        """Search for codewords for `self.seconds` of CPU time, and return those of lowest weight.

        Each attempt fixes a random bit at 1, runs belief propagation, and solves for the codewords among the bits that
        are then likeliest to be 1.
        """
        code = self.findings.decoder.code
        max_weight = CODEWORD_REACH * self.findings.least_d2

        def from_random_bits(piece: int, seconds: float) -> list[Event]:
            return by_decimation(code, seconds, self.seed + piece, max_weight)

        return _count_lightest(*self._in_pieces(from_random_bits, self.seconds))


def _count_lightest(words: list[Event], effort: Effort) -> EventCounts:
    """Return how often each codeword occurs in `words`, keeping only those of up to about 1.25 times the least weight.

    `effort`, the work that finding the words took, is stored in the result.
    """
    limit = weight_limit(min(map(len, words), default=0))
    return EventCounts(hits=Counter(word for word in words if len(word) <= limit), effort=effort)


def decode_candidates(
    findings: Findings, candidates: list[Event], seconds: float, decodings: float = math.inf
) -> EventCounts:
    """Test candidate trapping sets by decoding, and return how often the decoder ended on each set of wrong bits.

    A candidate is tested with one noiseless frame, in which its bits are pushed toward the wrong value. Testing stops
    after `decodings` frames, or after an estimated `seconds` of CPU time.

    `findings` holds the search's results so far, and candidates that it has already tested are not decoded again. Those
    of them that it kept as important to the error rate appear in the result with a count of 0.
    """
    # In case the limits leave some candidates untested, those that look most harmful by their (a,b) go first.
    decoder = findings.decoder
    if findings.symmetry.order <= MAX_CLASSIFIED_ORDER:
        candidates, _ = findings.symmetry.classify(candidates)
    known = Counter(dict.fromkeys(findings.orbits(candidates), 0))
    new = most_harmful_first(decoder.code, list(filter(findings.is_new, candidates)))
    max_decoded = min(seconds / decoder.seconds(1, TYPICAL_ITERATIONS / 2), decodings)
    _, ended_on = findings.push(new[: int(max_decoded)], findings.reach)
    return EventCounts(hits=known) + ended_on


def extend(findings: Findings, settings: SearchSettings, roots: RootsByDegree, seconds: float, number: int) -> None:
    """Look for more trapping sets and for codewords of low weight, and add them to the search's results, `findings`.

    If `settings.grow` is true, sets are grown by greedily adding and dropping bits, starting from known sets and from
    the single bits in `roots`. If `settings.codewords` is true, codewords are searched for. All this takes about
    `seconds` of CPU time, computed from the work done. `number` says which round of the search this is, and sets the
    random seeds.
    """
    for searcher in SEARCHERS:
        seed = _seed(settings, number, searcher)
        known = findings.nearest(searchers=searcher)
        extension = Extension(findings=findings, known=known, seconds=seconds / len(SEARCHERS), seed=seed)
        steps: dict[str, Callable[[], EventCounts]] = {}
        if settings.grow:
            steps["growth"] = partial(extension.grow, roots, DECODING_SHARE * settings.decodings)
        if settings.codewords:
            steps["codewords"] = extension.find_codewords
        for name, step in steps.items():
            key = digest(name, settings, seed, findings.effort.decodings)
            findings.add(findings.runner.once(key, step), searcher)
            findings.record(name)


class Decimation:
    """A search for codewords of low weight anywhere in the graph, run after each round of the trapping-set search.

    Each attempt fixes a random bit at 1, and runs belief propagation. It then solves the parity checks for codewords
    whose ones all lie among the bits that came out likeliest to be 1.
    """

    # A codeword whose weight is too high to matter to the error rate is reported only after the last round. Otherwise
    # it would change the starting points of the trapping-set search, and so by chance the round at which that stops.

    def __init__(self, findings: Findings, settings: SearchSettings) -> None:
        self._findings = findings
        self._settings = settings
        self._is_wanted = settings.codewords and findings.decoder.code.edges <= MAX_DECIMATED_EDGES
        self._postponed: dict[int, list[Event]] = {searcher: [] for searcher in SEARCHERS}

    def round(self, seconds: float, number: int) -> None:
        """Search for codewords of low weight, after round `number` of the search for trapping sets.

        It takes about `seconds` of CPU time, computed from the work done. Codewords that are light enough to matter to
        the error rate are added to the search's results at once, and the others are kept for `finish`. Nothing is done
        if the settings ask for no codewords, or if the Tanner graph is too large.
        """
        if not self._is_wanted:
            return
        findings = self._findings
        for searcher in SEARCHERS:
            seed = _seed(self._settings, number, searcher)
            extension = Extension(findings=findings, known=[], seconds=seconds / len(SEARCHERS), seed=seed)
            key = digest("decimation", self._settings, seed, findings.effort.decodings)
            found = findings.runner.once(key, extension.decimate)
            words = list(found.hits)
            is_urgent = sent_bits(findings.decoder, words, findings.noise) <= URGENT_REACH * findings.least_d2
            findings.add(EventCounts(hits=Counter(compress(words, is_urgent)), effort=found.effort), searcher)
            self._postponed[searcher] += compress(words, ~is_urgent)
        findings.record("decimation")

    def finish(self) -> None:
        """Record the codewords that were found but held back until the search for trapping sets had ended.

        They were held back because their Hamming weight is too high to matter to the error rate. Only those of about
        the lowest weight among them are added to the search's results.
        """
        if not any(self._postponed.values()):
            return
        for searcher, words in self._postponed.items():
            self._findings.add(_count_lightest(words, Effort()), searcher)
        self._findings.record("decimation")


def _seed(settings: SearchSettings, number: int, searcher: int) -> int:
    """Return the first of the consecutive random seeds for round `number` of a search for trapping sets.

    The search runs as two independent halves with different seeds, and `searcher` (1 or 2) says which is meant.
    """
    return (settings.seed * 1000 + 2 * number + searcher) * 100
