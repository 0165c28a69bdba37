"""Light codewords, which impulses can miss altogether.

They are found by information sets (Lee and Brickell), among the bits that decimation makes likely, and from halves.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.codes.code import Code
from errorfloor.codes.graph import Graph
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.native.target import jit
from errorfloor.searching.decimation import SCHEDULES, batch_seconds, decimated_odds

WORDS_PER_SECOND = 1e9  # nominal: 64-bit words added
WORDS_PER_EDGE, WORDS_PER_TRIAL = 60, 2e5  # what ordering the bits costs, in the same unit
MAX_WORDS = 2000  # that one call returns
WINDOW = 3000  # bits: an elimination of more takes over a tenth of a second
SPREADING = 4  # steps by which nearness spreads from an event, which reach a few thousand bits
DAMPING = 1 / 8  # at each of those
MAX_HALVES = 10_000  # events that are paired
MAX_IMAGES = 500_000  # of those, which take a tenth of a second
MAX_PAIRED = 256  # free columns that are tried in pairs as well as alone
LIKELY_PER_CHECK = 0.5  # bits kept after decimation: so few, taken at random, seldom hold a stopping set
MAX_LIKELY = 400  # of those, so that an elimination costs no more than the decimation did


@jit
def heaviest_beside(lightest: int) -> int:
    """Words of up to this weight still matter beside the lightest."""
    return lightest * 5 // 4 + 1


def _lightest_first(words: Iterable[Event]) -> list[Event]:
    return sorted(words, key=lambda word: (len(word), word))[:MAX_WORDS]


def from_halves(code: Code, symmetry: Symmetry, events: Sequence[Event], heaviest: float) -> list[Event]:
    """Two events that leave the same checks unsatisfied add up to a codeword. Every image of each is tried."""
    events = events[: min(MAX_HALVES, MAX_IMAGES // symmetry.order)]
    of_bit = _syndrome_hashes(code)
    hashes = np.array([np.bitwise_xor.reduce(of_bit[symmetry.images[list(event)]]) for event in events])
    by_hash = {int(images[0]): event for images, event in zip(hashes, events, strict=True) if images[0]}
    unknown = set(code.unknown.tolist())
    found = set()
    for at, element in np.argwhere(np.isin(hashes, list(by_hash))):
        image = symmetry.images[list(events[at]), element].tolist()
        word = set(by_hash[hashes[at, element]]) ^ set(image)
        if len(word) <= heaviest and word <= unknown and code.failure.of_event(word):
            found.add(tuple(sorted(word)))
    return _lightest_first(found)


def _syndrome_hashes(code: Code) -> NDArray[np.int64]:
    """Of each bit. That of a set's syndrome is the XOR of its bits'."""
    of_check = np.random.default_rng(0).integers(0, 2**63, code.m)
    running = np.r_[0, np.bitwise_xor.accumulate(of_check[code.by_bit.indices])]
    return np.asarray(running[code.by_bit.indptr[1:]] ^ running[code.by_bit.indptr[:-1]])


class _Lightest:
    """The lightest codewords met so far. `columns` has a row for each bit that is not shortened, with its checks."""

    def __init__(self, code: Code, columns: sp.csr_matrix, heaviest: float) -> None:
        self._code = code
        self._columns = columns
        self._heaviest = int(min(heaviest, code.n))
        self._found: set[Event] = set()

    def look_among(self, order: Integers) -> int:
        """Try the information set that these columns give in this order, and return the work in words added."""
        start, checks, m = _submatrix(self._columns.indptr, self._columns.indices, self._code.m, order)
        words, work = _information_set(start, checks, m, self._heaviest)
        for word in words:
            bits = np.sort(self._code.unknown[order[word]]).tolist()
            if len(bits) <= self._heaviest and self._code.failure.of_event(bits):
                self._found.add(tuple(bits))
                self._heaviest = min(self._heaviest, heaviest_beside(len(bits)))
        return work

    def words(self) -> list[Event]:
        """Return the codewords that still matter beside the lightest, the lightest first."""
        return _lightest_first(word for word in self._found if len(word) <= self._heaviest)


def light_codewords(
    code: Code, around: Sequence[Event], seconds: float, seed: int, heaviest: float = math.inf
) -> list[Event]:
    """The lightest codewords met, up to `heaviest`.

    Every other trial orders the bits by their distance from an event `around`. On a long code every trial does, or
    starts from a random bit, and keeps only the nearest bits: a light word is a small, connected part of the graph.
    """
    generator = np.random.default_rng(seed)
    H = code.H[:, code.unknown].tocsr()
    columns = H.T.tocsr()
    is_long = H.shape[1] > WINDOW
    lightest = _Lightest(code, columns, heaviest)
    trial = 0
    while seconds > 0:
        trial += 1
        priority = generator.random(H.shape[1])
        if is_long or (around and trial % 2 == 0):
            centre = around[int(generator.integers(len(around)))] if around else code.unknown[priority.argmax()]
            own = np.isin(code.unknown, centre).astype(float)
            priority = (_nearness(H, columns, own, as_a_half=trial % 4 >= 2) + 1e-9) * priority**0.5

        order = _core(columns.indptr, columns.indices, code.m, np.argsort(-priority, kind="stable"))
        work = lightest.look_among(order)
        seconds -= (work + WORDS_PER_EDGE * code.edges + WORDS_PER_TRIAL) / WORDS_PER_SECOND
    return lightest.words()


def by_decimation(code: Code, seconds: float, seed: int, heaviest: float = math.inf) -> list[Event]:
    """Return the lightest codewords, up to `heaviest`, among the likeliest bits of trials that start from random bits.

    It needs no event to start from, so it also finds a codeword that lies far from all that the impulses met.
    """
    generator = np.random.default_rng(seed)
    H = code.H[:, code.unknown].tocsr()
    graph = Graph.of(H)
    lightest = _Lightest(code, H.T.tocsr(), heaviest)
    likely = min(math.ceil(LIKELY_PER_CHECK * code.m), MAX_LIKELY, H.shape[1])
    schedules = itertools.cycle(SCHEDULES)
    while seconds > batch_seconds(graph) / 2:  # so that on average it spends what it is given
        seconds -= batch_seconds(graph)
        for odds in decimated_odds(graph, next(schedules), generator):
            bits = _largest_stopping_set(graph, _likeliest_bits(odds, likely))
            if len(bits):
                work = lightest.look_among(bits[np.argsort(-odds[bits], kind="stable")])
                seconds -= (work + WORDS_PER_TRIAL) / WORDS_PER_SECOND
    return lightest.words()


def _likeliest_bits(odds: NDArray[np.float32], count: int) -> Integers:
    """Return the bits of highest odds. Ties go to the first bits, where `argpartition` would depend on the CPU."""
    least = np.partition(odds, -count)[-count]
    return np.concatenate([np.flatnonzero(odds > least), np.flatnonzero(odds == least)])[:count]


@jit
def _largest_stopping_set(graph: Graph, bits: Integers) -> Integers:
    """Return what is left of these bits when each that is alone on a check is peeled off. It holds their codewords."""
    start, checks, row_start, _ = graph
    count = np.zeros(len(row_start) - 1, np.int32)  # of the bits that each check has left
    total = np.zeros(len(count), np.int64)  # the sum of their places, which names the last one
    for place, bit in enumerate(bits):
        for check in checks[start[bit] : start[bit + 1]]:
            count[check] += 1
            total[check] += place
    kept = np.ones(len(bits), np.bool_)
    going = list(total[count == 1])
    while len(going):
        place = going.pop()
        if kept[place]:
            kept[place] = False
            for check in checks[start[bits[place]] : start[bits[place] + 1]]:
                count[check] -= 1
                total[check] -= place
                if count[check] == 1:
                    going.append(total[check])
    return bits[kept]


def _nearness(H: sp.csr_matrix, columns: sp.csr_matrix, own: Floats, *, as_a_half: bool) -> Floats:
    """Of each bit to an event. The rest of a word that holds the whole event begins at its unsatisfied checks."""
    unsatisfied = H @ own % 2
    nearness = columns @ unsatisfied if as_a_half and unsatisfied.any() else own
    for _ in range(SPREADING):
        nearness = nearness + DAMPING * (columns @ (H @ nearness))
    return np.asarray(nearness + own * nearness.max() if as_a_half else nearness)


@jit
def _core(start: NDArray[np.int32], checks: NDArray[np.int32], m: int, order: NDArray[np.int64]) -> NDArray[np.int64]:
    """At most `WINDOW` of these bits. The last go first, each with all that no codeword of the rest can then hold."""
    count = np.zeros(m, np.int32)  # of the bits that each check has left
    total = np.zeros(m, np.int64)  # their sum, which names the last one
    left = len(order)
    for bit in order:
        for check in checks[start[bit] : start[bit + 1]]:
            count[check] += 1
            total[check] += bit
    kept = np.ones(len(order), np.bool_)
    for farthest in order[::-1]:
        if left <= WINDOW:
            break
        going = [farthest]
        while len(going):
            bit = going.pop()
            if kept[bit]:
                kept[bit] = False
                left = left - 1
                for check in checks[start[bit] : start[bit + 1]]:
                    count[check] -= 1
                    total[check] -= bit
                    if count[check] == 1:
                        going.append(total[check])
    return order[kept[order]]


@jit
def _submatrix(start: Indices, checks: Indices, m: int, order: Integers) -> tuple[Indices, Indices, int]:
    """Return `start`, `checks` and `m` for these columns in this order, without the checks that none of them is on."""
    new_start = np.zeros(len(order) + 1, np.int32)
    for place, bit in enumerate(order):
        new_start[place + 1] = new_start[place] + start[bit + 1] - start[bit]
    new_checks = np.empty(new_start[-1], np.int32)
    is_used = np.zeros(m, np.int32)
    for place, bit in enumerate(order):
        for offset, check in enumerate(checks[start[bit] : start[bit + 1]]):
            new_checks[new_start[place] + offset] = check
            is_used[check] = 1
    used_before = np.cumsum(is_used) - is_used
    for edge, check in enumerate(new_checks):
        new_checks[edge] = used_before[check]
    return new_start, new_checks, int(is_used.sum())


@jit
def _ones(x: np.uint64) -> int:
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((x * np.uint64(0x0101010101010101)) >> np.uint64(56))


@jit
def _eliminate(columns: NDArray[np.uint64], m: int) -> tuple[NDArray[np.int64], list[int], int]:
    """Gaussian elimination, so that each dependent column says which pivots it is the sum of.

    Returns the pivot column of each row, the dependent columns, and the work in words added.
    """
    one = np.uint64(1)
    n, words = columns.shape
    pivots = np.full(m, -1)
    unused = ~np.zeros(words, np.uint64)  # the rows that have no pivot yet
    dependent = [0][:0]
    work = 0
    for place in range(n):
        column = columns[place]
        word = 0
        while word < words and not column[word] & unused[word]:
            word += 1
        if word == words:
            dependent.append(place)
            continue
        rows = column[word] & unused[word]
        lowest = rows & (~rows + one)
        pivots[64 * word + _ones(lowest - one)] = place
        unused[word] ^= lowest
        column[word] ^= lowest
        work += 3 * (n - place)
        for later in range(place + 1, n):
            if columns[later, word] & lowest:
                other = columns[later]
                work += words + 8
                for each in range(words):
                    other[each] ^= column[each]
    return pivots, dependent, work


@jit
def _information_set(
    start: NDArray[np.int32], checks: NDArray[np.int32], m: int, heaviest: int
) -> tuple[list[NDArray[np.int64]], int]:
    """Codewords with one or two ones outside the first independent columns; and the work, in words added."""
    one = np.uint64(1)
    n = len(start) - 1
    words = (m + 63) // 64
    columns = np.zeros((n + 1, words), np.uint64)  # the last stays 0, and pairs with a column that is tried alone
    for place in range(n):
        for check in checks[start[place] : start[place + 1]]:
            columns[place, check // 64] |= one << np.uint64(check % 64)
    pivots, free, work = _eliminate(columns[:n], m)
    free.insert(0, n)

    found = [pivots[:0]][:0]
    for at, first in enumerate(free):
        for second in free[: at if at <= MAX_PAIRED else 1]:
            work += 2 * words
            weight = 1 if second == n else 2
            for word in range(words):
                weight += _ones(columns[first, word] ^ columns[second, word])
            if weight <= heaviest and (len(found) < MAX_WORDS or heaviest_beside(weight) < heaviest):
                heaviest = min(heaviest, heaviest_beside(weight))
                bits = [first] if second == n else [first, second]
                for row in range(m):
                    if (columns[first, row // 64] ^ columns[second, row // 64]) >> np.uint64(row % 64) & one:
                        bits.append(pivots[row])
                found.append(np.array(bits))
    return found, work
