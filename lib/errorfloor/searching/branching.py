"""The compiled search for every leafless elementary trapping set that holds a given cycle, or a given bit.

A set grows one bit at a time. A check with one of its bits is *open* until the search either closes it with a second
bit or freezes it as unsatisfied, so each set is reached along exactly one path. A branch is cut when the bits that are
left cannot close enough checks. Each closes at most one, except a *double*, which lies on two or more open checks
already; and where the others cannot do it, the search branches on the doubles alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.graph import Graph
from errorfloor.native.random import next_uniform
from errorfloor.native.target import jit

BARRED = 1 << 12  # added to a bit's load for each reason why it cannot be added
FREE, OPEN, DECIDED = range(3)  # the states of a check
NO_CHECK = -1  # a depth that decides no check: it chooses among doubles, or takes a seed's bit
NO_BIT = -1


class Task(NamedTuple):
    a: int
    b: int
    gains: Integers  # the most by which r more bits, none of them a double, can lower b
    seeds: Integers  # (seeds, bits): the shortest cycles that sets are to have, or single bits
    weights: NDArray[np.float64]  # how many cycles each stands for
    kept: float  # the chance that a branch is followed. Below 1, the counts are estimates.
    listed: bool


class Grown(NamedTuple):
    counts: NDArray[np.float64]  # [a, b, absorbing]; a set adds a part for each of its shortest cycles
    branches: float  # that there are
    followed: int
    sets: list[int]  # the size and the bits of each that was met, one after another


@jit
def _surplus(load: int) -> int:
    """The open checks that a bit has beyond its first, unless it is barred."""
    return max(load - 1, 0) * (load < BARRED)


@jit
def _shortest_cycles(ends: Integers, a: int, length: int, distance: Integers, paths: Integers) -> int:
    """How many cycles of this length a set has, or 0 if it has a shorter one. `ends` has the two bits of each check.

    A breadth-first search from each bit finds a cycle wherever two of its paths meet.
    """
    total = 0
    for source in range(a):
        distance[:] = -1
        distance[source] = 0
        paths[:] = 1
        for level in range((length + 1) // 2):
            for way in range(2 * len(ends)):  # each check, in both directions
                here = ends[way // 2, way % 2]
                there = ends[way // 2, 1 - way % 2]
                if distance[here] != level:
                    continue
                if distance[there] < 0:
                    distance[there] = level + 1
                elif distance[there] > level or (distance[there] == level and here < there):
                    around = level + distance[there] + 1
                    if around < length:
                        return 0
                    if around == length:
                        if length > 2 or paths[there] == 1:  # two bits are one seed, however many checks they share
                            total += paths[there]
                        if distance[there] > level:
                            paths[there] += 1
    return total // length


@jit
def sets_at(graph: Graph, task: Task) -> Grown:
    """A depth-first search with its own stack.

    Its steps are closures, which Numba inlines. A function that is passed arrays would spend most of its time
    counting references to them.
    """
    start, checks, row_start, bits = graph
    degree = start[1:] - start[:-1]
    widest = degree.max()
    seed_length = task.seeds.shape[1]

    # The set so far, by the order in which its bits were added
    members = np.zeros(task.a + 1, np.int64)
    closed = np.zeros(task.a + 1, np.int64)  # how many of each one's checks are shared
    frozen = np.zeros(task.a + 1, np.int64)  # and how many are to stay unsatisfied

    # The rest of the graph
    state = np.zeros(len(row_start) - 1, np.int8)
    owner = np.zeros(len(row_start) - 1, np.int64)  # the place of the member that opened each check
    load = np.where(degree < 2, BARRED, 0)  # each bit's open checks

    # The stack. Each depth has a range of `choices`; the one after its last is to freeze its check.
    depths = task.a + task.b + 2
    deciding = np.zeros(depths, np.int64)  # a check
    first = np.zeros(depths, np.int64)
    end = np.zeros(depths, np.int64)
    cursor = np.zeros(depths, np.int64)
    taken = np.zeros(depths, np.int64)  # the bit that it has added
    choices = np.empty(depths * (task.a * widest + 1) * ((row_start[1:] - row_start[:-1]).max() + 1), np.int64)

    # Room for `_shortest_cycles`
    ends = np.empty((task.a * widest, 2), np.int64)
    distance = np.empty(task.a, np.int64)
    paths = np.empty(task.a, np.int64)

    counts = np.zeros((task.a + 1, task.b + 1, 2))
    found = [0][:0]
    stands_for = task.kept ** -np.maximum(np.arange(task.a + 1.0) + 1 - seed_length, 0)  # a branch, by the set's size

    # These return the change in the surplus; `add` and `remove` return that in b before it.

    def change_load(bit: int, change: int) -> int:
        old = load[bit]
        load[bit] = old + change
        return _surplus(old + change) - _surplus(old)

    def change_state(check: int, new: int, change: int) -> int:
        """And the load of its bits with it. The indices are unsigned, which spares a test for wrapping round."""
        state[check] = new
        gained = 0
        for entry in range(np.uint64(row_start[check]), np.uint64(row_start[check + 1])):
            gained += change_load(np.uint32(bits[entry]), change)  # type: ignore[arg-type]
        return gained

    def add(bit: int, place: int) -> tuple[int, int]:
        gained = change_load(bit, BARRED)
        members[place] = bit
        closed[place] = 0
        for edge in range(start[bit], start[bit + 1]):
            check = checks[edge]
            if state[check] == FREE:
                gained += change_state(check, OPEN, 1)
                owner[check] = place
            else:
                gained += change_state(check, DECIDED, BARRED - 1)
                closed[owner[check]] += 1
                closed[place] += 1
        return degree[bit] - 2 * closed[place], gained

    def remove(bit: int, place: int) -> tuple[int, int]:
        """The last that was added. It stays barred."""
        gained = 0
        for edge in range(start[bit], start[bit + 1]):
            check = checks[edge]
            if state[check] == OPEN:
                gained += change_state(check, FREE, -1)
            else:
                gained += change_state(check, OPEN, 1 - BARRED)
                closed[owner[check]] -= 1
        return 2 * closed[place] - degree[bit], gained

    def freeze(check: int) -> int:
        frozen[owner[check]] += 1
        return change_state(check, DECIDED, BARRED - 1)

    def thaw(check: int) -> int:
        frozen[owner[check]] -= 1
        return change_state(check, OPEN, 1 - BARRED)

    def can_freeze(check: int) -> bool:
        """Its member must be left two checks to share."""
        return bool(frozen[owner[check]] + 2 < degree[members[owner[check]]])

    def begin(depth: int, check: int, low: int, high: int) -> None:
        deciding[depth] = check
        first[depth] = low
        cursor[depth] = low
        end[depth] = high
        taken[depth] = NO_BIT

    def offer_seed(depth: int, seed: int) -> None:
        choices[depth] = task.seeds[seed, depth]
        begin(depth, NO_CHECK, depth, depth + 1)

    def offer_choices(depth: int, a: int, b: int, doubles_only: bool) -> None:
        """The bits that could close the first open check; or the doubles of all open checks."""
        low = end[depth - 1]
        high = low
        decided = NO_CHECK
        least_load = 2 if doubles_only else 1
        for place in range(a):
            for edge in range(start[members[place]], start[members[place] + 1]):
                check = checks[edge]
                if state[check] == OPEN and decided == NO_CHECK:
                    for entry in range(row_start[check], row_start[check + 1]):
                        bit = bits[entry]
                        lowest_b = b + degree[bit] - 2 * load[bit] - (task.a - a - 1) * widest
                        if least_load <= load[bit] < BARRED and lowest_b <= task.b:
                            choices[high] = bit
                            high += 1
                            load[bit] = -load[bit]  # so that it is offered once
                    if not doubles_only:
                        decided = check
        for place in range(low, high):
            load[choices[place]] = -load[choices[place]]
        begin(depth, decided, low, high)

    def count_if_leafless(seed: int, a: int, b: int) -> None:
        leafless = True
        absorbing = True
        for place in range(a):
            leafless &= closed[place] >= 2
            absorbing &= 2 * closed[place] > degree[members[place]]
        cycles = 1 if leafless else 0
        if leafless and seed_length > 1:
            shared = 0
            for place in range(a):
                for edge in range(start[members[place]], start[members[place] + 1]):
                    if owner[checks[edge]] != place:
                        ends[shared, 0] = owner[checks[edge]]
                        ends[shared, 1] = place
                        shared += 1
            cycles = _shortest_cycles(ends[:shared], a, seed_length, distance, paths)
        if cycles:
            counts[a, b, int(absorbing)] += stands_for[a - 1] * task.weights[seed] / cycles
        if cycles and task.listed:
            found.append(a)
            for place in range(a):
                found.append(members[place])

    a = 0
    b = 0
    frozen_in_all = 0  # the rest of b are open
    surplus = 0  # the sum of every bit's `_surplus`
    branches = 0.0
    followed = 0
    random = np.uint64(1)
    for seed in range(len(task.seeds)):
        depth = 0
        offer_seed(depth, seed)
        while depth >= 0:
            # Take back this depth's last choice. A double stays barred while the others are tried.
            check = deciding[depth]
            if taken[depth] != NO_BIT:
                a -= 1
                in_b, in_surplus = remove(taken[depth], a)
                b += in_b
                surplus += in_surplus
                if check != NO_CHECK:
                    surplus += change_load(taken[depth], -BARRED)
                taken[depth] = NO_BIT

            # Make its next: add a bit, or freeze the check. With none left, go back up.
            at = cursor[depth]
            cursor[depth] += 1
            if at < end[depth]:
                if task.kept < 1:
                    random, uniform = next_uniform(random)
                    if a >= seed_length and uniform >= task.kept:
                        surplus += change_load(choices[at], BARRED if check == NO_CHECK else 0)
                        continue
                branches += stands_for[a]
                followed += 1
                taken[depth] = choices[at]
                in_b, in_surplus = add(choices[at], a)
                a += 1
                b += in_b
                surplus += in_surplus
            elif at == end[depth] and check != NO_CHECK and frozen_in_all < task.b and can_freeze(check):
                frozen_in_all += 1
                surplus += freeze(check)
            else:
                if check == NO_CHECK:
                    for place in range(first[depth], end[depth]):
                        surplus += change_load(choices[place], -BARRED)
                elif at > end[depth]:
                    frozen_in_all -= 1
                    surplus += thaw(check)
                depth -= 1
                continue

            # Go deeper, if that can lead anywhere.
            left = task.a - a
            if a < seed_length:
                depth += 1
                offer_seed(depth, seed)
            elif b == frozen_in_all or not left:
                if b <= task.b:
                    count_if_leafless(seed, a, b)
            elif b - left - surplus <= task.b:
                doubles_only = b - task.gains[left] > task.b
                if surplus or not doubles_only:
                    depth += 1
                    offer_choices(depth, a, b, doubles_only)
    return Grown(counts=counts, branches=branches, followed=followed, sets=found)
