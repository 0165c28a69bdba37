"""Growing the list: drop some bits of a near event, add others greedily, and note the sets with few unsatisfied checks.

These are only candidates. The search keeps what the decoder fails on when it is pushed toward them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.graph import Graph
from errorfloor.codes.shapes import MAX_SIZE, incidence
from errorfloor.codes.symmetry import Event
from errorfloor.native.target import jit
from errorfloor.searching.passes import MAX_UNSATISFIED

Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
MAX_STARTS = 300  # the nearest events, around which walks look
FROM_A_ROOT = 16  # bits: greedy growth from a single bit finds no good set that is larger
BEST, OTHERS = 4000, 150  # the sets kept of each size: of the least b, and of any b
STEPS_PER_SECOND = 2e8  # nominal: graph entries visited


class _Walker(NamedTuple):
    members: Indices
    odd: NDArray[np.bool_]  # of each check
    gain: Integers  # of each bit: by how much flipping it would lower b
    barred: Integers  # the last walk that held each bit, and so may not add it
    keys: Integers  # a set's hash is the XOR of its bits' keys


def largest_from_a_root(code: Code) -> int:
    """An event must outgrow the outer code."""
    return FROM_A_ROOT + 2 * code.corrects


def walk(code: Code, starts: Sequence[Event], largest: int, seconds: float, seed: int) -> list[Event]:
    """Candidates of up to `largest` bits, from walks that begin at each of `starts` in turn."""
    members, graph = incidence(code, starts), code.adjacency
    largest = min(largest, MAX_SIZE, len(code.unknown))
    walker = _Walker(
        np.empty(max(largest, *map(len, starts)) + 1, np.int32),
        np.zeros(code.m, bool),
        -np.diff(graph.start).astype(np.int64),
        np.full(code.n, -1),
        np.random.default_rng(0).integers(0, 2**62, code.n),
    )
    counts = np.zeros((len(walker.members) + 1, MAX_UNSATISFIED + 1), np.int64)  # of the sets noted, by a and b
    first, bits = members.indptr.astype(np.int64), members.indices.astype(np.int32)
    steps = int(seconds * STEPS_PER_SECOND)
    noted, at, events = _walk(graph, walker, counts, first, bits, largest, steps, seed % 2**32), 0, []
    kept = [[_is_kept(row, b, 1) for b in range(MAX_UNSATISFIED + 1)] for row in counts]
    while at < len(noted):
        a, b = noted[at : at + 2]
        if kept[a][b]:
            events.append(tuple(sorted(noted[at + 2 : at + 2 + a])))
        at += 2 + a
    return events


@jit
def _is_kept(counts: Integers, b: int, slack: int) -> bool:
    """Whether there is room for a set of this b, given how many of its size have each b."""
    better = 0
    for less in range(b):
        better += counts[less]
    return bool(better + counts[b] < (OTHERS if better else BEST) + slack)


@jit
def _flip(graph: Graph, odd: NDArray[np.bool_], gain: Integers, bit: int) -> int:
    """Returns the steps taken."""
    steps = 0
    for edge in range(graph.start[bit], graph.start[bit + 1]):
        check = graph.checks[edge]
        odd[check] = not odd[check]
        change = 2 if odd[check] else -2
        steps += graph.row_start[check + 1] - graph.row_start[check] + 4
        for place in range(graph.row_start[check], graph.row_start[check + 1]):
            gain[graph.bits[place]] += change
    return steps


@jit
def _best_neighbour(graph: Graph, walker: _Walker, a: int, number: int) -> tuple[int, int]:
    """The bit of an unsatisfied check that lowers b most, with ties drawn at random, or −1; and the steps taken."""
    best, most, tied, steps = -1, -(2**30), 0, 0
    for member in range(a):
        for edge in range(graph.start[walker.members[member]], graph.start[walker.members[member] + 1]):
            check = graph.checks[edge]
            steps += 2
            for place in range(graph.row_start[check], graph.row_start[check + int(walker.odd[check])]):
                bit = graph.bits[place]
                steps += 1
                if walker.gain[bit] >= most and walker.barred[bit] != number:
                    tied = tied + 1 if walker.gain[bit] == most else 1
                    most = walker.gain[bit]
                    steps += 2
                    if tied == 1 or np.random.random() * tied < 1:  # noqa: NPY002
                        best = bit
    return best, steps


@jit
def _take_worst(members: Indices, gain: Integers, a: int, blur: int) -> int:
    """Take out the member whose flip lowers b most, with a random amount of up to `blur` added to each gain."""
    worst, highest = 0, -1e9
    for place in range(a):
        score = gain[members[place]] + np.random.random() * blur  # noqa: NPY002
        if score > highest:
            worst, highest = place, score
    bit, members[worst] = members[worst], members[a - 1]
    return int(bit)


@jit
def _note(members: Indices, a: int, b: int, key: int, counts: Integers, seen: set[int], noted: list[int]) -> None:
    if b <= MAX_UNSATISFIED and _is_kept(counts[a], b, 0) and key not in seen:
        seen.add(key)
        counts[a, b] += 1
        noted.append(a)
        noted.append(b)
        for place in range(a):
            noted.append(members[place])


@jit
def _walk(
    graph: Graph,
    walker: _Walker,
    counts: Integers,
    first: Integers,
    starts: Indices,
    largest: int,
    most: int,
    seed: int,
) -> list[int]:
    """a, b and the bits of each set noted, one after another. A walk takes a start, drops bits, then adds others."""
    np.random.seed(seed)  # noqa: NPY002 (this is Numba's generator, and each thread has its own)
    members, odd, gain, barred, keys = walker
    seen, noted = {int(np.int64(0))}, [0][:0]  # Numba cannot pass on a set of literals
    steps = number = 0
    while steps < most:
        begin = number % (len(first) - 1)
        size = first[begin + 1] - first[begin]
        number += 1
        drops, forgiving = int(np.random.random() * size), np.random.random() < 0.5  # noqa: NPY002
        a = b = key = 0
        for place in range(size):
            bit = starts[first[begin] + place]
            members[a], barred[bit] = bit, number
            a, b, key = a + 1, b - gain[bit], key ^ keys[bit]
            steps += _flip(graph, odd, gain, bit)
        for drop in range(drops):
            bit = _take_worst(members, gain, a, 3 if drop else 100)  # the first is all but drawn at random
            barred[bit] = -1 if forgiving and drop else number
            a, b, key = a - 1, b - gain[bit], key ^ keys[bit]
            steps += _flip(graph, odd, gain, bit)
            _note(members, a, b, key, counts, seen, noted)
        while b and a < (min(size + 4, largest) if size > 1 else largest):
            bit, taken = _best_neighbour(graph, walker, a, number)
            steps += taken
            if bit < 0:
                break
            members[a], barred[bit] = bit, number
            a, b, key = a + 1, b - gain[bit], key ^ keys[bit]
            steps += _flip(graph, odd, gain, bit)
            _note(members, a, b, key, counts, seen, noted)
        for place in range(a):
            steps += _flip(graph, odd, gain, members[place])
        steps += 20
    return noted
