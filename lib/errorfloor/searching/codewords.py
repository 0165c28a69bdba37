"""Light codewords, which impulses can miss altogether: by information sets (Lee and Brickell), and from halves."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.native.target import jit

WORDS_PER_SECOND = 1e9  # nominal: 64-bit words added
MAX_WORDS = 2000
WINDOW = 3000  # bits: an elimination of more takes over a tenth of a second
SPREADING = 4  # steps by which nearness spreads from an event, which reach a few thousand bits
MAX_HALVES = 500_000  # images of events, which take a tenth of a second
MAX_PAIRED = 256  # free columns that are tried in pairs as well as alone


@jit
def heaviest_beside(lightest: int) -> int:
    """Words of up to this weight still matter beside the lightest."""
    return lightest * 5 // 4 + 1


def from_halves(code: Code, symmetry: Symmetry, events: Sequence[Event], heaviest: float) -> list[Event]:
    """Two events that leave the same checks unsatisfied add up to a codeword. Every image of each is tried."""
    events, columns = events[: MAX_HALVES // symmetry.order], code.by_bit
    of_check = np.random.default_rng(0).integers(0, 2**63, code.m)  # a syndrome's hash is the XOR of its checks'
    sums = np.r_[0, np.bitwise_xor.accumulate(of_check[columns.indices])]
    of_bit = sums[columns.indptr[1:]] ^ sums[columns.indptr[:-1]]
    hashes = np.array([np.bitwise_xor.reduce(of_bit[symmetry.images[list(event)]]) for event in events])
    own = {int(row[0]): event for row, event in zip(hashes, events, strict=True) if row[0]}
    counted, unknown, found = set(code.counted.tolist()), set(code.unknown.tolist()), set[Event]()
    for at, image in np.argwhere(np.isin(hashes, list(own))):
        word = set(own[hashes[at, image]]) ^ set(symmetry.images[list(events[at]), image].tolist())
        if len(word) <= heaviest and word <= unknown and len(word & counted) > code.corrects:
            found.add(tuple(sorted(word)))
    return sorted(found, key=lambda word: (len(word), word))[:MAX_WORDS]


def light_codewords(
    code: Code, around: Sequence[Event], seconds: float, seed: int, heaviest: float = math.inf
) -> list[Event]:
    """The lightest codewords met, up to `heaviest`.

    Every other trial orders the bits by their distance from an event `around`. On a long code every trial does, or
    starts from a random bit, and keeps only the nearest bits: a light word is a small, connected part of the graph.
    """
    generator, H = np.random.default_rng(seed), code.H[:, code.unknown].tocsr()
    columns, counted = H.T.tocsr(), np.isin(code.unknown, code.counted)
    found: set[Event] = set()
    heaviest, trial = int(min(heaviest, code.n)), 0
    while seconds > 0:
        closeness, trial = generator.random(H.shape[1]), trial + 1
        if around and trial % 2 == 0 or H.shape[1] > WINDOW:
            centre = around[int(generator.integers(len(around)))] if around else code.unknown[closeness.argmax()]
            own = np.isin(code.unknown, centre).astype(float)
            # The rest of a word that holds the whole event begins at its unsatisfied checks.
            heat = own if trial % 4 < 2 or not (odd := H @ own % 2).any() else columns @ odd
            for _ in range(SPREADING):
                heat = heat + columns @ (H @ heat) / 8
            closeness = (heat + own * heat.max() * (trial % 4 >= 2) + 1e-9) * closeness**0.5
        order = _core(columns.indptr, columns.indices, code.m, np.argsort(-closeness, kind="stable"))
        window = columns[order]
        checks, places = np.unique(window.indices, return_inverse=True)
        words, work = _information_set(window.indptr, places.astype(np.int32), len(checks), heaviest)
        seconds -= (work + 60 * code.edges + 2e5) / WORDS_PER_SECOND
        for word in words:
            if len(word) <= heaviest and counted[order[word]].sum() > code.corrects:
                found.add(tuple(np.sort(code.unknown[order[word]]).tolist()))
                heaviest = min(heaviest, heaviest_beside(len(word)))
    return sorted((word for word in found if len(word) <= heaviest), key=lambda w: (len(w), w))[:MAX_WORDS]


@jit
def _core(start: NDArray[np.int32], checks: NDArray[np.int32], m: int, order: NDArray[np.int64]) -> NDArray[np.int64]:
    """At most `WINDOW` of these bits. The last go first, each with all that no codeword of the rest can then hold."""
    count, total, left = np.zeros(m, np.int32), np.zeros(m, np.int64), len(order)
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
                kept[bit], left = False, left - 1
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
def _information_set(
    start: NDArray[np.int32], checks: NDArray[np.int32], m: int, heaviest: int
) -> tuple[list[NDArray[np.int64]], int]:
    """Codewords with one or two ones outside the first independent columns; and the work, in words added."""
    n, words, one, work = len(start) - 1, (m + 63) // 64, np.uint64(1), 0
    columns = np.zeros((n + 1, words), np.uint64)  # the last stays 0, and pairs with a column that is tried alone
    for place in range(n):
        for check in checks[start[place] : start[place + 1]]:
            columns[place, check // 64] |= one << np.uint64(check % 64)
    owner, unused, free = np.full(m, -1), ~np.zeros(words, np.uint64), [n]
    for place in range(n):
        column, word = columns[place], 0
        while word < words and not column[word] & unused[word]:
            word += 1
        if word == words:
            free.append(place)
            continue
        mask = column[word] & unused[word]
        mask &= ~mask + one
        owner[64 * word + _ones(mask - one)] = place
        unused[word] ^= mask
        column[word] ^= mask
        work += 3 * (n - place)
        for later in range(place + 1, n):
            if columns[later, word] & mask:
                other, work = columns[later], work + words + 8
                for each in range(words):
                    other[each] ^= column[each]
    found = [owner[:0]][:0]
    for at, x in enumerate(free):
        for y in free[: at if at <= MAX_PAIRED else 1]:
            weight, work = 1 + (y < n), work + 2 * words
            for word in range(words):
                weight += _ones(columns[x, word] ^ columns[y, word])
            if weight <= heaviest and (len(found) < MAX_WORDS or heaviest_beside(weight) < heaviest):
                heaviest = min(heaviest, heaviest_beside(weight))
                bits = [x] if y == n else [x, y]
                for row in range(m):
                    if (columns[x, row // 64] ^ columns[y, row // 64]) >> np.uint64(row % 64) & one:
                        bits.append(owner[row])
                found.append(np.array(bits))
    return found, work
