"""Growing the list: drop some bits of a near event, add others greedily, and note the sets with few unsatisfied checks.

These are only candidates. The search keeps what the decoder fails on when it is pushed toward them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.events import MAX_SIZE, incidence
from errorfloor.codes.symmetry import Event
from errorfloor.native.target import jit

Indices = NDArray[np.int32]
MAX_B = 40
BEST, OTHERS = 4000, 150  # the sets kept of each size: of the least b, and of any b
STEPS_PER_SECOND = 2e8  # nominal: graph entries visited


def walk(code: Code, starts: Sequence[Event], largest: int, seconds: float, seed: int) -> list[Event]:
    """Candidates of up to `largest` bits, from walks that begin at each of `starts` in turn."""
    members = incidence(code, starts)
    keys = np.random.default_rng(0).integers(0, 2**62, code.n)
    sets, bits = _walk(
        *code.adjacency,
        members.indptr.astype(np.int64),
        members.indices.astype(np.int32),
        keys,
        min(largest, MAX_SIZE, len(code.unknown)),
        int(seconds * STEPS_PER_SECOND),
        np.random.default_rng(seed),
    )
    return [tuple(sorted(bits[first : first + a].tolist())) for first, a in sets.tolist()]


@jit
def _is_kept(counts: NDArray[np.int64], b: int, slack: int) -> bool:
    """Whether there is room for a set of this b, given how many of its size have each b."""
    better = counts[:b].sum()
    return bool(better + counts[b] < (OTHERS if better else BEST) + slack)


@jit
def _walk(
    start: Indices,
    checks: Indices,
    row_start: Indices,
    bits: Indices,
    first: NDArray[np.int64],
    start_bits: Indices,
    keys: NDArray[np.int64],
    largest: int,
    steps: int,
    generator: np.random.Generator,
) -> tuple[NDArray[np.int64], Indices]:
    n, m = len(start) - 1, len(row_start) - 1
    odd, votes = np.zeros(m, np.bool_), np.zeros(n, np.int64)  # a bit's votes are its unsatisfied checks
    barred = np.full(n, -1)  # the last walk that held each bit, and so may not add it
    members = np.empty(max(largest, np.diff(first).max()) + 1, np.int32)
    state = np.zeros(4, np.int64)  # a, b, the set's hash, and the steps taken
    counts = np.zeros((len(members) + 1, MAX_B + 1), np.int64)
    seen, sets, out = {0}, [(0, 0, 0)][:0], [np.int32(0)][:0]

    def flip(bit: int) -> None:
        state[2] ^= keys[bit]
        for check in checks[start[bit] : start[bit + 1]]:
            odd[check] = not odd[check]
            change = 1 if odd[check] else -1
            state[1] += change
            state[3] += row_start[check + 1] - row_start[check] + 4
            for other in bits[row_start[check] : row_start[check + 1]]:
                votes[other] += change

    def gain(bit: int) -> int:
        return 2 * votes[bit] - (start[bit + 1] - start[bit])

    def note() -> None:
        a, b = state[0], state[1]
        if b <= MAX_B and _is_kept(counts[a], b, 0) and state[2] not in seen:
            seen.add(state[2])
            counts[a, b] += 1
            sets.append((len(out), a, b))
            for bit in members[:a]:
                out.append(bit)

    number = 0
    while state[3] < steps:
        begin = number % (len(first) - 1)
        number += 1
        for bit in start_bits[first[begin] : first[begin + 1]]:
            members[state[0]], barred[bit] = bit, number
            state[0] += 1
            flip(bit)
        size, forgiving = state[0], generator.random() < 0.5
        for dropped in range(int(generator.random() * size)):
            worst, most = 0, -1e9
            for place in range(state[0]):
                score = gain(members[place]) + generator.random() * (3 if dropped else 100)
                if score > most:
                    worst, most = place, score
            bit = members[worst]
            state[0] -= 1
            members[worst], barred[bit] = members[state[0]], -1 if forgiving and dropped else number
            flip(bit)
            note()
        while state[0] < (min(size + 4, largest) if size > 1 else largest) and state[1]:
            best, most, tied = -1, -(2**30), 0
            for member in members[: state[0]]:
                for check in checks[start[member] : start[member + 1]]:
                    state[3] += 2
                    for bit in bits[row_start[check] : row_start[check + 1] if odd[check] else row_start[check]]:
                        state[3] += 1
                        if gain(bit) >= most and barred[bit] != number:
                            tied = tied + 1 if gain(bit) == most else 1
                            most = gain(bit)
                            state[3] += 2
                            if tied == 1 or generator.random() * tied < 1:
                                best = bit
            if best < 0:
                break
            members[state[0]], barred[best] = best, number
            state[0] += 1
            flip(best)
            note()
        for bit in members[: state[0]]:
            flip(bit)
        state[0] = 0
        state[3] += 20
    kept = [(at, a) for at, a, b in sets if _is_kept(counts[a], b, 1)]
    table = np.empty((len(kept), 2), np.int64)
    for row in range(len(kept)):
        table[row, 0], table[row, 1] = kept[row]
    return table, np.array(out)
