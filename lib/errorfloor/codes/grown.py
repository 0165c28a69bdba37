"""Seeded constructions: progressive edge growth (Hu, Eleftheriou and Arnold), and random codes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.graph import check_size, from_ones
from errorfloor.errors import InputError, number, whole
from errorfloor.native.target import jit

MAX_PEG = 70_000  # bits, which take minutes
MAX_SWEEPS = 200  # over the edges; what 4-cycles are left by then, the code is too dense to lose

Degrees = int | Mapping[Any, float]
"""One degree for all bits, or the share (or the number) of bits that has each degree."""


def peg(n: int, m: int, degree: Degrees = 3, seed: int = 1, check_degree: int | None = None) -> sp.coo_matrix:
    """Each edge goes to the emptiest of the checks farthest from its bit, so check degrees may differ a little.

    `check_degree` caps them. The last edges then have little choice, and may close short cycles.
    """
    m, degrees, generator = _prepare(n, m, degree, seed)
    if len(degrees) > MAX_PEG:
        raise InputError(f"progressive edge growth takes time n², so n must be at most {MAX_PEG:,}; use random")
    bits = np.repeat(np.arange(len(degrees)), degrees)
    most = len(bits) if check_degree is None else whole("check_degree", check_degree, math.ceil(len(bits) / m))
    checks = _grow(np.r_[0, np.cumsum(degrees)], bits, m, most, generator.random_raw(len(bits)) / 2.0**64)
    if len(np.unique(bits * m + checks)) < len(bits):
        raise InputError("the last bits found too few checks with room; try another seed, or raise check_degree")
    return from_ones(checks, bits, m, len(degrees))


def random(n: int, m: int, degree: Degrees = 3, seed: int = 1, four_cycles: bool = False) -> sp.coo_matrix:
    """Checks of equal degree joined to the bits at random.

    Edges are then swapped to undo double edges, and where they can 4-cycles too, unless `four_cycles` keeps those.
    """
    if not isinstance(four_cycles, bool):
        raise InputError(f"four_cycles must be true or false, not {four_cycles!r}")
    m, degrees, generator = _prepare(n, m, degree, seed)
    bits = np.repeat(np.arange(len(degrees)), degrees)
    checks = np.argsort(generator.random_raw(len(bits)), kind="stable") % m
    start = np.r_[0, np.cumsum(degrees)]
    if not _untangle(start, bits, checks, m, int(not four_cycles), generator.random_raw(2**20) / 2.0**64):
        raise InputError("the degrees are too high for so few checks")
    return from_ones(checks, bits, m, len(degrees))


def has_four_cycles(H: sp.coo_matrix) -> bool:
    return bool(sp.triu(H @ H.T, 1).max() > 1)


def _prepare(n: int, m: int, degree: Degrees, seed: int) -> tuple[int, NDArray[np.int64], np.random.PCG64]:
    """The number of checks, the bits' degrees from low to high, and a stream that is the same in every NumPy."""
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
        raise InputError("degree gives no bit a degree")
    degrees = np.repeat([each for each, _ in table], np.diff(np.round(ends / ends[-1] * n).astype(int)))
    check_size(m, n, int(degrees.sum()))
    return m, degrees, np.random.PCG64(whole("seed", seed, 0))


@jit
def _grow(
    start: NDArray[np.int64], bits: NDArray[np.int64], m: int, most: int, draws: NDArray[np.float64]
) -> NDArray[np.int64]:
    """The check of each edge."""
    far = 2**30
    checks = np.full(len(bits), -1)
    filled = np.zeros(m, np.int64)
    newest = np.full(m, -1)  # each check's edges, as a linked list
    older = np.full(len(bits), -1)
    distance = np.full(m, far)
    queue = np.empty(m, np.int64)
    for edge, bit in enumerate(bits):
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
        best = -far
        tied = 0
        for check in range(m):
            merit = distance[check] * far - filled[check] if filled[check] < most else 1 - far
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
        filled[check] += 1
    return checks


@jit
def _untangle(
    start: NDArray[np.int64],
    bits: NDArray[np.int64],
    checks: NDArray[np.int64],
    m: int,
    cycle: int,
    draws: NDArray[np.float64],
) -> bool:
    """Swap the checks of pairs of edges while that leaves no more faults. False if a double edge remains."""
    double = 10**6  # the cost of a double edge; that of a 4-cycle is `cycle`
    shared = {-1: 0}  # for each pair of checks, the bits that they have in common

    def join(edge: int, change: int) -> int:
        cost = 0
        for other in range(start[bits[edge]], start[bits[edge] + 1]):
            if other != edge and checks[other] >= 0:
                pair = min(checks[edge], checks[other]) * m + max(checks[edge], checks[other])
                before = shared[pair] if pair in shared else 0  # noqa: SIM401 (Numba types `get` as optional)
                shared[pair] = before + change
                cost += double if checks[edge] == checks[other] else cycle * min(before, before + change)
        return cost

    def move(edge: int, check: int) -> int:
        cost = -join(edge, -1) if checks[edge] >= 0 else 0
        checks[edge] = check
        return cost + join(edge, 1)

    wanted = checks.copy()
    faults = 0
    draw = 0
    checks[:] = -1
    for edge in range(len(bits)):
        faults += move(edge, wanted[edge])
    for _ in range(MAX_SWEEPS):
        for edge in range(len(bits)):
            if faults and join(edge, -1) + join(edge, 1):
                other = min(int(draws[draw % len(draws)] * len(bits)), len(bits) - 1)
                draw += 1
                own = checks[edge]
                others = checks[other]
                change = move(edge, others) + move(other, own)
                faults += change
                if change > 0:
                    faults += move(edge, own) + move(other, others)
    for edge in range(len(bits)):  # noqa: SIM110 (Numba has no generator expressions)
        if join(edge, -1) + join(edge, 1) >= 2 * double:
            return False
    return True
