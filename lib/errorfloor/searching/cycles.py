"""The cycles from which an enumeration grows its sets. Each set has a shortest cycle, and that has no chord."""

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.graph import Graph
from errorfloor.native.target import jit


def most_degrees(length: int, least: int, a: int, b: int) -> int:
    """The most that the degrees on a set's shortest cycle can add up to, if no bit has a degree below `least`.

    More would give the set so many shared checks that it had a shorter cycle, by the Moore bound for irregular graphs
    (Alon, Hoory and Linial, 2002).

    >>> most_degrees(7, 3, 14, 6) >= 7 * 3, most_degrees(8, 3, 14, 6) >= 8 * 3
    (True, False)
    """
    if length == 2:
        return 2**30

    def fits(total: int, size: int) -> bool:
        mean = max(2, (total + least * (size - length) - b) / size)
        levels = sum((mean - 1) ** power for power in range(length // 2))
        return (1 + mean * levels if length % 2 else 2 * levels) <= size + 1e-9

    total = length * least
    while any(fits(total, size) for size in range(length, a + 1)):
        total += 1
    return total - 1


@jit
def _distances(graph: Graph, usable: NDArray[np.bool_], root: int, reach: int) -> Integers:
    """In bits from the root; all that are past `reach` get one more."""
    start, checks, row_start, bits = graph
    distance = np.full(len(usable), reach + 1)
    distance[root] = 0
    queue = [root]
    at = 0
    while at < len(queue) and distance[queue[at]] < reach:
        bit = queue[at]
        at += 1
        for check in checks[start[bit] : start[bit + 1]]:
            for other in bits[row_start[check] : row_start[check + 1]]:
                if usable[other] and distance[other] > reach:
                    distance[other] = distance[bit] + 1
                    queue.append(np.int64(other))  # type: ignore[arg-type]
    return distance


@jit
def cycles_at(
    graph: Graph, usable: NDArray[np.bool_], root: int, length: int, most: int, least: int, limit: float
) -> tuple[list[int], int]:
    """The bits of each chordless cycle through the root, whose degrees add up to at most `most`; and the steps taken.

    It gives up after `limit` steps. A pair of bits that share several checks comes once for each but the last.
    """
    start, checks, row_start, bits = graph
    distance = _distances(graph, usable, root, length // 2)
    held = np.zeros(len(row_start) - 1, np.int64)  # by how many of the path's bits, for each check
    path = np.zeros(length, np.int64)
    edge = np.zeros(length, np.int64)  # the next way on from each of them: through this edge,
    entry = np.zeros(length, np.int64)  # to this bit of its check

    def hold(bit: int, change: int) -> int:
        """Returns the change in the sum of the degrees."""
        for place in range(start[bit], start[bit + 1]):
            held[checks[place]] += change
        return int(change * (start[bit + 1] - start[bit]))

    found = [0][:0]
    steps = 0
    depth = 0
    path[0] = root
    edge[0] = start[root]
    degrees = hold(root, 1)
    while depth >= 0 and steps <= limit:
        last = path[depth]
        if edge[depth] == start[last + 1]:
            degrees += hold(last, -1)
            depth -= 1
            continue
        check = checks[edge[depth]]
        if held[check] > 1 or row_start[check] + entry[depth] == row_start[check + 1]:
            edge[depth] += 1
            entry[depth] = 0
            continue
        bit = bits[row_start[check] + entry[depth]]
        entry[depth] += 1
        steps += 1

        left = length - depth - 2  # bits to come after this one
        is_too_far = distance[bit] > min(left + 1, length // 2)
        is_too_heavy = degrees + start[bit + 1] - start[bit] + left * least > most
        if bit == last or not usable[bit] or is_too_far or is_too_heavy:
            continue

        touched = 0  # how often its checks are held
        closing = 0  # one of those, other than the check that it came by
        for place in range(start[bit], start[bit + 1]):
            touched += held[checks[place]]
            if held[checks[place]] and checks[place] != check:
                closing = checks[place]
        is_chordless = touched == 2 or (length == 2 and touched > 2)
        if left and touched == 1:
            depth += 1
            path[depth] = bit
            edge[depth] = start[bit]
            entry[depth] = 0
            degrees += hold(bit, 1)
        elif not left and is_chordless and closing > checks[edge[0]]:  # so that it goes one way round
            for place in range(start[root], start[root + 1]):
                if checks[place] == closing:
                    for each in range(depth + 1):
                        found.append(path[each])
                    found.append(np.int64(bit))  # type: ignore[arg-type]
    return found, steps
