"""Beyond the impulses: grow the list around its nearest events, and look for light codewords."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from errorfloor.boundary import TYPICAL_ITERATIONS, sent_bits
from errorfloor.codes.shapes import likeliest
from errorfloor.codes.symmetry import Event
from errorfloor.events import SEARCHERS
from errorfloor.parallel import in_order
from errorfloor.searching.codewords import by_decimation, from_halves, heaviest_beside, light_codewords
from errorfloor.searching.findings import Findings
from errorfloor.searching.passes import EventCounts
from errorfloor.searching.rounds import REACH
from errorfloor.searching.settings import Roots, SearchSettings
from errorfloor.searching.walks import MAX_STARTS, WALK_BEYOND, largest_from_a_root, walk
from errorfloor.shards import Effort, digest, total

PIECE_SECONDS = 2.0  # no piece of compiled work is so long as to keep Ctrl-C waiting
MAX_CLASSIFIED_ORDER = 1000  # in a larger group it is quicker to decode a candidate than to find its orbit
SIZING_EVENTS = 20  # the nearest, the largest of which sets the size of the walks
WALKING, CODEWORDS = 0.5, 0.25  # of a searcher's time. Decoding the candidates seldom takes the rest.
DECODINGS = 1 / 40  # of `max_decodings`, for the candidates of one searcher's round
MAX_DECIMATED_EDGES = 500_000  # past which the messages of one thread's decimation take over 128 MB
URGENT_REACH = 1.1  # times the least d²: a heavier word has under 5% of the nearest event's rough rate
CODEWORD_REACH = REACH**3  # times the least d²: a heavier word is not near, but may be the lightest that there is


@dataclass(frozen=True)
class Extension:
    """One searcher's work in one round. It starts from that searcher's own events, so that the two stay independent."""

    findings: Findings
    known: list[Event]  # the nearest first
    seconds: float
    seed: int

    @property
    def starts(self) -> list[Event]:
        return self.known[:MAX_STARTS]

    def _in_pieces(self, work: Callable[[int, float], list[Event]], seconds: float) -> tuple[list[Event], Effort]:
        """`work(piece, seconds)` on the threads, for an even number of pieces."""
        count = 2 * math.ceil(seconds / PIECE_SECONDS / 2)

        def timed(piece: int) -> tuple[list[Event], Effort]:
            clock = time.thread_time()
            return work(piece, seconds / count), Effort.since(clock, seconds / count)

        results = list(in_order(timed, range(count), self.findings.runner.threads))
        events = dict.fromkeys(event for found, _ in results for event in found)
        return list(events), total(effort for _, effort in results)

    def _walk(self, singles: list[Event], piece: int, seconds: float) -> list[Event]:
        """The pieces take turns to start from single bits, and from the nearest events."""
        code = self.findings.decoder.code
        from_a_root = largest_from_a_root(code)
        largest = max(map(len, self.starts[:SIZING_EVENTS]), default=from_a_root) + WALK_BEYOND
        if piece % 2 and self.starts:
            return walk(code, self.starts, largest, seconds, self.seed + piece)
        return walk(code, singles[piece:] + singles[:piece], min(largest, from_a_root), seconds, self.seed + piece)

    def grown(self, roots: Roots, decodings: float) -> EventCounts:
        generator = np.random.default_rng(self.seed)
        singles: list[Event] = [(bit,) for each in roots.values() for bit in generator.permutation(each).tolist()]
        candidates, effort = self._in_pieces(partial(self._walk, singles), WALKING * self.seconds)
        return EventCounts(effort=effort) + tried(self.findings, candidates, self.seconds, decodings)

    def codewords(self) -> EventCounts:
        code = self.findings.decoder.code
        heaviest = CODEWORD_REACH * self.findings.least

        def by_information_sets(piece: int, seconds: float) -> list[Event]:
            return light_codewords(code, self.starts, seconds, self.seed + piece, heaviest)

        words, effort = self._in_pieces(by_information_sets, CODEWORDS * self.seconds)
        words += from_halves(code, self.findings.symmetry, self.known, heaviest)
        return _lightest(words, effort)

    def decimated(self) -> EventCounts:
        """Spend all of the time on decimation from random bits, and return the lightest codewords that it finds."""
        code = self.findings.decoder.code
        heaviest = CODEWORD_REACH * self.findings.least

        def from_random_bits(piece: int, seconds: float) -> list[Event]:
            return by_decimation(code, seconds, self.seed + piece, heaviest)

        return _lightest(*self._in_pieces(from_random_bits, self.seconds))


def _lightest(words: list[Event], effort: Effort) -> EventCounts:
    """Count the words that matter beside the lightest of them."""
    limit = heaviest_beside(min(map(len, words), default=0))
    return EventCounts(hits=Counter(word for word in words if len(word) <= limit), effort=effort)


def tried(findings: Findings, candidates: list[Event], seconds: float, decodings: float = math.inf) -> EventCounts:
    """The candidates that are known to be near, and what the decoder ends on when it is pushed toward the others."""
    decoder = findings.decoder
    if findings.symmetry.order <= MAX_CLASSIFIED_ORDER:
        candidates, _ = findings.symmetry.classify(candidates)
    known = Counter(dict.fromkeys(findings.orbits(candidates), 0))
    new = likeliest(decoder.code, list(filter(findings.is_new, candidates)))
    room = min(seconds / decoder.seconds(1, TYPICAL_ITERATIONS / 2), decodings)
    _, ended_on = findings.push(new[: int(room)], findings.reach)
    return EventCounts(hits=known) + ended_on


def extend(findings: Findings, settings: SearchSettings, roots: Roots, seconds: float, number: int) -> None:
    """Spend about so long on growing the list and on codewords."""
    for searcher in SEARCHERS:
        seed = _seed(settings, number, searcher)
        known = findings.nearest(searchers=searcher)
        extension = Extension(findings=findings, known=known, seconds=seconds / len(SEARCHERS), seed=seed)
        steps: dict[str, Callable[[], EventCounts]] = {}
        if settings.grow:
            steps["growth"] = partial(extension.grown, roots, DECODINGS * settings.decodings)
        if settings.codewords:
            steps["codewords"] = extension.codewords
        for name, step in steps.items():
            key = digest(name, settings, seed, findings.effort.decodings)
            findings.add(findings.runner.once(key, step), searcher)
            findings.record(name)


class Decimation:
    """The look for codewords anywhere in the graph, which follows each round.

    A word that is too heavy to add to the rate is postponed until the rounds are over. It would change where the walks
    start, and so by chance the round at which the search saturates.
    """

    def __init__(self, findings: Findings, settings: SearchSettings) -> None:
        self._findings = findings
        self._settings = settings
        self._is_wanted = settings.codewords and findings.decoder.code.edges <= MAX_DECIMATED_EDGES
        self._postponed: dict[int, list[Event]] = {searcher: [] for searcher in SEARCHERS}

    def round(self, seconds: float, number: int) -> None:
        """Spend about so long, and take in the codewords that may add to the rate."""
        if not self._is_wanted:
            return
        findings = self._findings
        for searcher in SEARCHERS:
            seed = _seed(self._settings, number, searcher)
            extension = Extension(findings=findings, known=[], seconds=seconds / len(SEARCHERS), seed=seed)
            key = digest("decimation", self._settings, seed, findings.effort.decodings)
            found = findings.runner.once(key, extension.decimated)
            words = list(found.hits)
            is_urgent = sent_bits(findings.decoder, words, findings.noise) <= URGENT_REACH * findings.least
            findings.add(EventCounts(hits=Counter(compress(words, is_urgent)), effort=found.effort), searcher)
            self._postponed[searcher] += compress(words, ~is_urgent)
        findings.record("decimation")

    def finish(self) -> None:
        """Take in the codewords that were postponed."""
        if not any(self._postponed.values()):
            return
        for searcher, words in self._postponed.items():
            self._findings.add(_lightest(words, Effort()), searcher)
        self._findings.record("decimation")


def _seed(settings: SearchSettings, number: int, searcher: int) -> int:
    """Return the seed of a searcher's first piece of work in a round. The other pieces take the next seeds."""
    return (settings.seed * 1000 + 2 * number + searcher) * 100
