"""Constructions of parity-check matrices that draw random numbers from a seed.

These are progressive edge growth (PEG, by Hu, Eleftheriou and Arnold) and random graphs with given bit degrees. Users
reach them by name through `construct`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.graph import check_size, from_ones
from errorfloor.errors import InputError, number, whole
from errorfloor.native.target import jit

MAX_PEG = 70_000  # The most bits of a PEG code. A code of this length takes minutes to build.
# The number of sweeps over all edges that try to remove 4-cycles from a random graph. If any are left after that, the
# graph is too dense to lose them.
MAX_SWEEPS = 200

Degrees = int | Mapping[Any, float]
"""The degree of all bits, or a mapping from each degree to the share (or the number) of the bits that have it."""


def peg(n: int, m: int, degree: Degrees = 3, seed: int = 1, check_degree: int | None = None) -> sp.coo_matrix:
    """Return a parity-check matrix of n bits and m checks, built by progressive edge growth.

    `degree` is the degree of all bits, or a mapping from degrees to shares of the bits. Each new edge goes to a check
    that is farthest from its bit in the graph so far, and among those to one of the lowest degree. Ties are broken at
    random from `seed`. So the degrees of the checks may differ a little.

    `check_degree` is an upper limit on the degree of a check. Under a limit, the last edges have little choice, and may
    close short cycles.
    """
    m, degrees, generator = _degrees_and_generator(n, m, degree, seed)
    if len(degrees) > MAX_PEG:
        raise InputError(f"progressive edge growth takes time n², so n must be at most {MAX_PEG:,}; use random")
    bits = np.repeat(np.arange(len(degrees)), degrees)
    max_check_degree = (
        len(bits) if check_degree is None else whole("check_degree", check_degree, math.ceil(len(bits) / m))
    )
    start = np.r_[0, np.cumsum(degrees)]
    draws = generator.random_raw(len(bits)) / 2.0**64
    checks = _grow_edges(start, bits, m, max_check_degree, draws)
    if len(np.unique(bits * m + checks)) < len(bits):
        raise InputError("the last bits found too few checks with room; try another seed, or raise check_degree")
    return from_ones(checks, bits, m, len(degrees))


def random(n: int, m: int, degree: Degrees = 3, seed: int = 1, four_cycles: bool = False) -> sp.coo_matrix:
    """Return a random parity-check matrix of n bits and m checks, whose check degrees differ by at most 1.

    `degree` is the degree of all bits, or a mapping from degrees to shares of the bits. The edges are first joined to
    the checks at random from `seed`. Pairs of edges then swap their checks to remove all double edges, and as many
    4-cycles as possible. If `four_cycles` is true, the 4-cycles are left alone.
    """
    if not isinstance(four_cycles, bool):
        raise InputError(f"four_cycles must be true or false, not {four_cycles!r}")
    m, degrees, generator = _degrees_and_generator(n, m, degree, seed)
    bits = np.repeat(np.arange(len(degrees)), degrees)
    checks = np.argsort(generator.random_raw(len(bits)), kind="stable") % m
    start = np.r_[0, np.cumsum(degrees)]
    draws = generator.random_raw(2**20) / 2.0**64
    if not _remove_short_cycles(start, bits, checks, m, int(not four_cycles), draws):
        raise InputError("the degrees are too high for so few checks; lower degree, or raise m")
    return from_ones(checks, bits, m, len(degrees))


def has_four_cycles(H: sp.coo_matrix) -> bool:
    """Return whether the Tanner graph of H has a cycle of length 4, that is, two checks that share two bits."""
    return bool(sp.triu(H @ H.T, 1).max() > 1)


def _degrees_and_generator(
    n: int, m: int, degree: Degrees, seed: int
) -> tuple[int, NDArray[np.int64], np.random.PCG64]:
    """Validate the parameters of a random construction, and return m, the degree of each bit, and a bit generator.

    The n degrees are in ascending order. The generator is a raw PCG64, whose stream is the same in every version of
    NumPy.
    """
    n, m = whole("n", n, 2), whole("m", m)
    check_size(m, n)
    if m >= n:
        raise InputError(f"m ({m}) must be less than n ({n})")
    shares = degree if isinstance(degree, Mapping) else {degree: 1}
    table = sorted(
        (whole("degree", int(key) if str(key).isdigit() else key, 1, m), number(f"the share of degree {key}", share, 0))
        for key, share in shares.items()
    )
    ends = np.cumsum([0, *(share for _, share in table)])
    if ends[-1] == 0:
        raise InputError("degree gives no bit a degree; give at least one degree a share above 0")
    bits_of_each_degree = np.diff(np.round(ends / ends[-1] * n).astype(int))
    degrees = np.repeat([bit_degree for bit_degree, _ in table], bits_of_each_degree)
    check_size(m, n, int(degrees.sum()))
    return m, degrees, np.random.PCG64(whole("seed", seed, 0))


@jit
def _grow_edges(
    start: NDArray[np.int64], bits: NDArray[np.int64], m: int, max_check_degree: int, draws: NDArray[np.float64]
) -> NDArray[np.int64]:
    """Run progressive edge growth, and return the check that each edge is joined to.

    Edge e belongs to the bit `bits[e]`, and the edges of bit i are those from `start[i]` up to `start[i + 1]`. There
    are m checks, and one that has reached `max_check_degree` is avoided. `draws` holds a uniform number in [0, 1] for
    each edge, which breaks ties between equally good checks.
    """
    far = 2**30
    checks = np.full(len(bits), -1)
    check_degrees = np.zeros(m, np.int64)
    # The edges of each check form a linked list: `newest[check]` is its head, and `older[edge]` is the next edge.
    newest = np.full(m, -1)
    older = np.full(len(bits), -1)
    distance = np.full(m, far)
    queue = np.empty(m, np.int64)
    for edge, bit in enumerate(bits):
        # Find the distance of every check by a breadth-first search from the checks that this bit already has.
        reached = edge - start[bit]
        for place in range(reached):
            queue[place] = checks[start[bit] + place]
            distance[queue[place]] = 0
        head = 0
        while head < reached < m:
            member = newest[queue[head]]
            while member >= 0:
                for check in checks[start[bits[member]] : start[bits[member] + 1]]:
                    if check >= 0 and distance[check] == far:
                        distance[check] = distance[queue[head]] + 1
                        queue[reached] = check
                        reached += 1
                member = older[member]
            head += 1
        # Collect the farthest checks of the lowest degree in `queue`, and choose one of them at random.
        best = -far
        tied = 0
        for check in range(m):
            merit = distance[check] * far - check_degrees[check] if check_degrees[check] < max_check_degree else 1 - far
            distance[check] = far
            if merit > best:
                best = merit
                tied = 0
            if merit == best:
                queue[tied] = check
                tied += 1
        checks[edge] = check = queue[min(int(draws[edge] * tied), tied - 1)]
        older[edge] = newest[check]
        newest[check] = edge
        check_degrees[check] += 1
    return checks


@jit
def _remove_short_cycles(
    start: NDArray[np.int64],
    bits: NDArray[np.int64],
    checks: NDArray[np.int64],
    m: int,
    cycle_cost: int,
    draws: NDArray[np.float64],
) -> bool:
    """Swap the checks of pairs of edges to remove double edges and 4-cycles, and return whether no double edge remains.

    Edge e joins the bit `bits[e]` to the check `checks[e]`, and `checks` is changed in place. The edges of bit i are
    those from `start[i]` up to `start[i + 1]`. A double edge costs 10⁶, and a 4-cycle costs `cycle_cost`, which is 1 or
    0. A swap is kept unless it raises the total cost. `draws` holds uniform numbers in [0, 1], which choose the
    partners.
    """
    double_edge_cost = 10**6
    shared = {-1: 0}  # For each pair of checks, this counts the bits that they have in common.

    def join(edge: int, change: int) -> int:
        # Add the edge to the counts in `shared` (change = 1) or take it out (-1), and return the cost that it causes.
        cost = 0
        for other in range(start[bits[edge]], start[bits[edge] + 1]):
            if other != edge and checks[other] >= 0:
                pair = min(checks[edge], checks[other]) * m + max(checks[edge], checks[other])
                before = shared[pair] if pair in shared else 0  # noqa: SIM401 (Numba types `get` as optional)
                shared[pair] = before + change
                cost += double_edge_cost if checks[edge] == checks[other] else cycle_cost * min(before, before + change)
        return cost

    def move(edge: int, check: int) -> int:
        # Join the edge to this check in place of its present one, and return the change in the total cost.
        cost = -join(edge, -1) if checks[edge] >= 0 else 0
        checks[edge] = check
        return cost + join(edge, 1)

    wanted = checks.copy()
    total_cost = 0
    draw = 0
    checks[:] = -1
    for edge in range(len(bits)):
        total_cost += move(edge, wanted[edge])
    for _ in range(MAX_SWEEPS):
        for edge in range(len(bits)):
            if total_cost and join(edge, -1) + join(edge, 1):
                other = min(int(draws[draw % len(draws)] * len(bits)), len(bits) - 1)
                draw += 1
                own = checks[edge]
                others = checks[other]
                change = move(edge, others) + move(other, own)
                total_cost += change
                if change > 0:
                    total_cost += move(edge, own) + move(other, others)
    for edge in range(len(bits)):  # noqa: SIM110 (Numba has no generator expressions)
        if join(edge, -1) + join(edge, 1) >= 2 * double_edge_cost:
            return False
    return True
