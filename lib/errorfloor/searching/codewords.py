"""Light codewords, which impulses can miss altogether: by information sets (Lee and Brickell), and from halves."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.arrays import Floats
from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.native.target import jit

WORDS_PER_SECOND = 1e9  # nominal: 64-bit words added
WORDS_PER_EDGE, WORDS_PER_TRIAL = 60, 2e5  # what ordering the bits costs, in the same unit
MAX_WORDS = 2000  # that one call returns
WINDOW = 3000  # bits: an elimination of more takes over a tenth of a second
SPREADING = 4  # steps by which nearness spreads from an event, which reach a few thousand bits
DAMPING = 1 / 8  # at each of those
MAX_HALVES = 10_000  # events that are paired
MAX_IMAGES = 500_000  # of those, which take a tenth of a second
MAX_PAIRED = 256  # free columns that are tried in pairs as well as alone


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
    heaviest = int(min(heaviest, code.n))
    found: set[Event] = set()
    trial = 0
    while seconds > 0:
        trial += 1
        priority = generator.random(H.shape[1])
        if is_long or (around and trial % 2 == 0):
            centre = around[int(generator.integers(len(around)))] if around else code.unknown[priority.argmax()]
            own = np.isin(code.unknown, centre).astype(float)
            priority = (_nearness(H, columns, own, as_a_half=trial % 4 >= 2) + 1e-9) * priority**0.5

        order = _core(columns.indptr, columns.indices, code.m, np.argsort(-priority, kind="stable"))
        window = columns[order]
        checks, places = np.unique(window.indices, return_inverse=True)
        words, work = _information_set(window.indptr, places.astype(np.int32), len(checks), heaviest)
        seconds -= (work + WORDS_PER_EDGE * code.edges + WORDS_PER_TRIAL) / WORDS_PER_SECOND
        for word in words:
            bits = np.sort(code.unknown[order[word]]).tolist()
            if len(bits) <= heaviest and code.failure.of_event(bits):
                found.add(tuple(bits))
                heaviest = min(heaviest, heaviest_beside(len(bits)))
    return _lightest_first(word for word in found if len(word) <= heaviest)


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
