"""Growing the list: drop some bits of a near event, add others greedily, and note the sets with few unsatisfied checks.

These are only candidates. The search keeps what the decoder fails on when it is pushed toward them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Indices, Integers
from errorfloor.codes.code import Code
from errorfloor.codes.graph import Graph
from errorfloor.codes.shapes import MAX_SIZE, incidence
from errorfloor.codes.symmetry import Event
from errorfloor.native.random import mixed, next_uniform
from errorfloor.native.target import jit
from errorfloor.searching.passes import MAX_UNSATISFIED

MAX_STARTS = 300  # the nearest events, around which walks look
FROM_A_ROOT = 16  # bits: greedy growth from a single bit finds no good set that is larger
WALK_BEYOND = 4  # bits by which a walk may outgrow its start
BEST = 4000  # sets that are kept of each size, of the least b
OTHERS = 150  # and of any b
BLUR = 3  # on the gain of a bit that may be dropped, so that the worst is not always taken
FIRST_BLUR = 100  # the first is all but drawn at random
STEPS_PER_SECOND = 2e8  # nominal: graph entries visited


class _Walker(NamedTuple):
    members: Indices
    odd: NDArray[np.bool_]  # of each check
    gain: Integers  # of each bit: by how much flipping it would lower b
    barred: Integers  # the last walk that held each bit, and so may not add it
    keys: Integers  # a set's hash is the XOR of its bits' keys
    counts: Integers  # of the sets noted, by a and b


def largest_from_a_root(code: Code) -> int:
    """An event must outgrow the outer code."""
    return FROM_A_ROOT + 2 * code.corrects


def walk(code: Code, starts: Sequence[Event], largest: int, seconds: float, seed: int) -> list[Event]:
    """Candidates of up to `largest` bits, from walks that begin at each of `starts` in turn."""
    graph = code.adjacency
    largest = min(largest, MAX_SIZE, len(code.unknown))
    room = max(largest, *map(len, starts)) + 1
    walker = _Walker(
        members=np.empty(room, np.int32),
        odd=np.zeros(code.m, bool),
        gain=-np.diff(graph.start).astype(np.int64),
        barred=np.full(code.n, -1),
        keys=np.random.default_rng(0).integers(0, 2**62, code.n),
        counts=np.zeros((room + 1, MAX_UNSATISFIED + 1), np.int64),
    )
    members = incidence(code, starts)
    first = members.indptr.astype(np.int64)
    bits = members.indices.astype(np.int32)
    noted = _walk(graph, walker, first, bits, largest, int(seconds * STEPS_PER_SECOND), np.uint64(seed % 2**64))

    # A set that had room when it was noted may have lost it to better ones.
    is_kept = [[_has_room(counts, b, 1) for b in range(MAX_UNSATISFIED + 1)] for counts in walker.counts]
    events = []
    at = 0
    while at < len(noted):
        a, b = noted[at : at + 2]
        if is_kept[a][b]:
            events.append(tuple(sorted(noted[at + 2 : at + 2 + a])))
        at += 2 + a
    return events


@jit
def _has_room(counts: Integers, b: int, slack: int) -> bool:
    """For a set of this b, given how many of its size have each b."""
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
def _best_neighbour(
    graph: Graph, walker: _Walker, a: int, number: int, random: np.uint64
) -> tuple[np.uint64, int, int]:
    """The bit of an unsatisfied check that lowers b most, with ties drawn at random, or −1; and the steps taken."""
    best = -1
    most = -(2**30)
    tied = 0
    steps = 0
    for member in range(a):
        for edge in range(graph.start[walker.members[member]], graph.start[walker.members[member] + 1]):
            check = graph.checks[edge]
            steps += 2
            if not walker.odd[check]:
                continue
            for place in range(graph.row_start[check], graph.row_start[check + 1]):
                bit = graph.bits[place]
                steps += 1
                if walker.gain[bit] >= most and walker.barred[bit] != number:
                    tied = tied + 1 if walker.gain[bit] == most else 1
                    most = walker.gain[bit]
                    steps += 2
                    random, uniform = next_uniform(random)
                    if uniform * tied < 1:
                        best = bit
    return random, best, steps


@jit
def _take_worst(members: Indices, gain: Integers, a: int, blur: int, random: np.uint64) -> tuple[np.uint64, int]:
    """Take out the member whose flip lowers b most, with a random amount of up to `blur` added to each gain."""
    worst = 0
    highest = -1e9
    for place in range(a):
        random, uniform = next_uniform(random)
        score = gain[members[place]] + uniform * blur
        if score > highest:
            worst = place
            highest = score
    bit = members[worst]
    members[worst] = members[a - 1]
    return random, int(bit)


@jit
def _note(members: Indices, a: int, b: int, key: int, counts: Integers, seen: set[int], noted: list[int]) -> None:
    if b <= MAX_UNSATISFIED and _has_room(counts[a], b, 0) and key not in seen:
        seen.add(key)
        counts[a, b] += 1
        noted.append(a)
        noted.append(b)
        for place in range(a):
            noted.append(members[place])


@jit
def _walk(
    graph: Graph, walker: _Walker, first: Integers, starts: Indices, largest: int, most: int, seed: np.uint64
) -> list[int]:
    """a, b and the bits of each set noted, one after another. A walk takes a start, drops bits, then adds others."""
    members, odd, gain, barred, keys, counts = walker
    random = mixed(seed)
    seen = {int(np.int64(0))}  # Numba cannot pass on a set of literals
    noted = [0][:0]
    steps = 0
    number = 0
    while steps < most:
        begin = number % (len(first) - 1)
        size = first[begin + 1] - first[begin]
        number += 1

        a = b = key = 0
        for place in range(size):
            bit = starts[first[begin] + place]
            members[a] = bit
            barred[bit] = number
            a += 1
            b -= gain[bit]
            key ^= keys[bit]
            steps += _flip(graph, odd, gain, bit)

        random, dropped_share = next_uniform(random)
        random, coin = next_uniform(random)
        may_return = coin < 0.5  # the dropped bits, but for the first
        for drop in range(int(dropped_share * size)):
            random, bit = _take_worst(members, gain, a, BLUR if drop else FIRST_BLUR, random)
            barred[bit] = -1 if may_return and drop else number
            a -= 1
            b -= gain[bit]
            key ^= keys[bit]
            steps += _flip(graph, odd, gain, bit)
            _note(members, a, b, key, counts, seen, noted)

        goal = min(size + WALK_BEYOND, largest) if size > 1 else largest
        while b and a < goal:
            random, bit, taken = _best_neighbour(graph, walker, a, number, random)
            steps += taken
            if bit < 0:
                break
            members[a] = bit
            barred[bit] = number
            a += 1
            b -= gain[bit]
            key ^= keys[bit]
            steps += _flip(graph, odd, gain, bit)
            _note(members, a, b, key, counts, seen, noted)

        for place in range(a):
            steps += _flip(graph, odd, gain, members[place])
        steps += 20
    return noted
