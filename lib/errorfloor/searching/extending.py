"""The parts of step 1 that go beyond the paper's impulses: growing the list of events, and finding light codewords.

The list is grown by *walks*, which drop and add bits of known events. The work is divided between two independent
*searchers*, whose overlap tells how much both have missed. Times are in nominal (modelled) CPU seconds.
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
    """This is the work, other than impulses, that one of the search's two independent halves does in one round.

    It starts from that half's own events, `known`, so that the two stay independent. `seconds` is its time in nominal
    (modelled) CPU seconds.
    """

    findings: Findings
    known: list[Event]  # sorted by their distance to the error boundary, the nearest first
    seconds: float
    seed: int

    @property
    def starts(self) -> list[Event]:
        return self.known[:MAX_STARTS]

    def _in_pieces(self, work: Callable[[int, float], list[Event]], seconds: float) -> tuple[list[Event], Effort]:
        """Divide `seconds` among an even number of short calls `work(piece_number, piece_seconds)`, and run them on
        threads.

        Return the distinct events that the calls find, and their total effort.
        """
        count = 2 * math.ceil(seconds / PIECE_SECONDS / 2)

        def timed(piece: int) -> tuple[list[Event], Effort]:
            clock = time.thread_time()
            return work(piece, seconds / count), Effort.since(clock, seconds / count)

        results = list(in_order(timed, range(count), self.findings.runner.threads))
        events = dict.fromkeys(event for found, _ in results for event in found)
        return list(events), total(effort for _, effort in results)

    def _walk(self, singles: list[Event], piece: int, seconds: float) -> list[Event]:
        """Run greedy walks for `seconds` of nominal (modelled) CPU time, and return the candidate trapping sets that
        they find.

        If the number `piece` is odd and events are known, the walks start from the events nearest to the error
        boundary. Otherwise they start from the single bits `singles`.
        """
        code = self.findings.decoder.code
        from_a_root = largest_from_a_root(code)
        largest = max(map(len, self.starts[:SIZING_EVENTS]), default=from_a_root) + WALK_BEYOND
        if piece % 2 and self.starts:
            return walk(code, self.starts, largest, seconds, self.seed + piece)
        return walk(code, singles[piece:] + singles[:piece], min(largest, from_a_root), seconds, self.seed + piece)

    def grow(self, roots: RootsByDegree, decodings: float) -> EventCounts:
        """Find candidate trapping sets by greedy walks, test them by decoding, and return the events found.

        The walks start from known events and from the bits `roots`. At most `decodings` candidates are decoded.
        """
        generator = np.random.default_rng(self.seed)
        singles: list[Event] = [(bit,) for bits in roots.values() for bit in generator.permutation(bits).tolist()]
        candidates, effort = self._in_pieces(partial(self._walk, singles), WALK_SHARE * self.seconds)
        return EventCounts(effort=effort) + decode_candidates(self.findings, candidates, self.seconds, decodings)

    def find_codewords(self) -> EventCounts:
        """Return the lightest codewords found by information sets, and by adding events with equal syndromes."""
        code = self.findings.decoder.code
        max_weight = CODEWORD_REACH * self.findings.least_d2

        def by_information_sets(piece: int, seconds: float) -> list[Event]:
            return light_codewords(code, self.starts, seconds, self.seed + piece, max_weight)

        words, effort = self._in_pieces(by_information_sets, CODEWORD_SHARE * self.seconds)
        words += from_halves(code, self.findings.symmetry, self.known, max_weight)
        return _count_lightest(words, effort)

    def decimate(self) -> EventCounts:
        """Return the lightest codewords that decimation from random bits finds, given all of this extension's time."""
        code = self.findings.decoder.code
        max_weight = CODEWORD_REACH * self.findings.least_d2

        def from_random_bits(piece: int, seconds: float) -> list[Event]:
            return by_decimation(code, seconds, self.seed + piece, max_weight)

        return _count_lightest(*self._in_pieces(from_random_bits, self.seconds))


def _count_lightest(words: list[Event], effort: Effort) -> EventCounts:
    """Return the counts of those codewords in `words` that have at most about 1.25 times the least weight, with
    `effort`.
    """
    limit = weight_limit(min(map(len, words), default=0))
    return EventCounts(hits=Counter(word for word in words if len(word) <= limit), effort=effort)


def decode_candidates(
    findings: Findings, candidates: list[Event], seconds: float, decodings: float = math.inf
) -> EventCounts:
    """Test candidate trapping sets by decoding, and return the error events that this confirms or reveals.

    Each new candidate is decoded once with its bits shifted toward error, and the event that a failure ends on is
    counted. The most promising candidates go first, within `seconds` of nominal (modelled) CPU time and `decodings`
    decodings. A candidate that is already known to be close to the error boundary is included without decoding, with a
    count of 0.
    """
    decoder = findings.decoder
    if findings.symmetry.order <= MAX_CLASSIFIED_ORDER:
        candidates, _ = findings.symmetry.classify(candidates)
    known = Counter(dict.fromkeys(findings.orbits(candidates), 0))
    new = most_harmful_first(decoder.code, list(filter(findings.is_new, candidates)))
    max_decoded = min(seconds / decoder.seconds(1, TYPICAL_ITERATIONS / 2), decodings)
    _, ended_on = findings.push(new[: int(max_decoded)], findings.reach)
    return EventCounts(hits=known) + ended_on


def extend(findings: Findings, settings: SearchSettings, roots: RootsByDegree, seconds: float, number: int) -> None:
    """Add events to `findings` by greedy walks (if `settings.grow`) and a search for codewords (if
    `settings.codewords`).

    The two independent halves of the search share about `seconds` of nominal (modelled) CPU time. Walks start from
    known events and from the bits `roots`. `number` is the number of the round, and sets the random seeds.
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
    """This runs decimation, a search for light codewords anywhere in the graph, after each round of the event search.

    A codeword whose weight is too high to add to the error rate is held back until the rounds are over. It would change
    where the greedy walks start, and so by chance the round at which the search stops.
    """

    def __init__(self, findings: Findings, settings: SearchSettings) -> None:
        self._findings = findings
        self._settings = settings
        self._is_wanted = settings.codewords and findings.decoder.code.edges <= MAX_DECIMATED_EDGES
        self._postponed: dict[int, list[Event]] = {searcher: [] for searcher in SEARCHERS}

    def round(self, seconds: float, number: int) -> None:
        """Search for codewords for about `seconds` of nominal (modelled) CPU time, after the search's round `number`.

        Codewords that are light enough to add to the error rate join the findings at once, and the others are held
        back. Nothing is done if the settings ask for no codewords, or if the graph is too large.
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
        """Add to the search's findings the lightest of the codewords that were held back because of their
        high weight.
        """
        if not any(self._postponed.values()):
            return
        for searcher, words in self._postponed.items():
            self._findings.add(_count_lightest(words, Effort()), searcher)
        self._findings.record("decimation")


def _seed(settings: SearchSettings, number: int, searcher: int) -> int:
    """Return the first random seed that `searcher`, one of the search's two halves, uses in the round `number`.

    The pieces of its work take this seed and the following ones.
    """
    return (settings.seed * 1000 + 2 * number + searcher) * 100
