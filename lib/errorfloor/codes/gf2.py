"""Linear algebra over GF(2) on a sparse parity-check matrix: greedy triangulation, and random codewords.

The triangulation is that of Richardson and Urbanke's encoder. It gives most rows a pivot, a column that can be solved
for by back-substitution. The remaining rows are called deferred, and need dense elimination.
"""

import heapq
import math
import operator
import random
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.graph import Graph
from errorfloor.native.target import jit


def random_codewords(graph: Graph, unknown: NDArray[np.int64], count: int, seed: int) -> NDArray[np.uint8]:
    """Return `count` random codewords of the code with this Tanner graph, as zeros and ones of the shape (count, n).

    `unknown` holds the positions of the bits that are not shortened. All other bits are 0 in every codeword.

    The matrix is triangulated, which leaves a few checks without a pivot. More than enough random words are drawn and
    made to satisfy the checks with a pivot, by back-substitution. Sums of those words are then chosen to satisfy the
    remaining checks too.
    """
    start, checks, row_start, bits = graph
    n = len(start) - 1
    pivots, deferred = triangulate(row_start, bits, start, checks)
    generator = random.Random(seed)
    width = len(deferred) + count
    # There are `width` random words. Binary digit j of `values[bit]` is the value of that bit in word j.
    values = [generator.getrandbits(width) for _ in range(n)]
    for shortened in np.setdiff1d(np.arange(n), unknown):
        values[shortened] = 0

    def parity(row: int) -> int:
        """Evaluate the parity check `row` on many random words at once, and return the results as an integer.

        Bit j of the integer is 1 if word j violates the check.
        """
        return reduce(operator.xor, (values[bit] for bit in bits[row_start[row] : row_start[row + 1]]), 0)

    for row, bit in pivots[::-1].tolist():
        values[bit] ^= parity(row)
    # Each deferred row gives a linear equation on which words may be added together. The equations are brought to
    # echelon form, and each is stored under its bit length, which identifies its leading word.
    basis: dict[int, int] = {}
    for equation in map(parity, deferred.tolist()):
        while equation.bit_length() in basis:
            equation ^= basis[equation.bit_length()]
        if equation:
            basis[equation.bit_length()] = equation
    # A word that leads no equation is free. Adding some of the leading words to it makes it satisfy all equations.
    leading = [top - 1 for top in basis]
    free = np.setdiff1d(np.arange(width), leading)[:count]
    sums = [1 << word for word in free.tolist()]
    for top, equation in sorted(basis.items()):
        sums = [terms ^ ((terms & equation).bit_count() & 1) << (top - 1) for terms in sums]

    def unpacked(numbers: list[int]) -> NDArray[np.uint8]:
        """Return the binary digits of the integers, one integer in each row, with the least significant first."""
        data = np.frombuffer(b"".join(number.to_bytes(math.ceil(width / 8), "little") for number in numbers), np.uint8)
        return np.unpackbits(data, bitorder="little").reshape(len(numbers), -1)

    added = unpacked(sums)[:, leading].astype(np.float32)
    codewords = np.empty((count, n), np.uint8)
    for first_bit in range(0, n, 4096):
        words = unpacked(values[first_bit : first_bit + 4096]).T
        corrections = (added @ words[leading].astype(np.float32)).astype(np.int32) & 1
        codewords[:, first_bit : first_bit + 4096] = words[free] ^ corrections
    return codewords


@jit
def triangulate(
    row_start: NDArray[np.int32], row_bits: NDArray[np.int32], start: NDArray[np.int32], checks: NDArray[np.int32]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Bring a sparse binary matrix greedily to approximate triangular form, and return its pivots and deferred rows.

    `row_start` and `row_bits` list the columns of each row in CSR form, and `start` and `checks` list the rows of each
    column. The pivots are an array (count, 2) of pairs (row, column), ordered so that no pivot's column occurs in a
    later pivot's row. The deferred rows are the nonzero rows that got no pivot.

    Each step takes the column that is in the fewest remaining rows. The last of those rows becomes its pivot row, and
    the others are deferred.
    """
    m, n = len(row_start) - 1, len(start) - 1
    rows_left = (start[1:] - start[:-1]).astype(np.int64)
    queue = [rows_left[bit] * n + bit for bit in range(n)]
    heapq.heapify(queue)
    taken = np.zeros(m, np.bool_)
    pivots = np.empty((m, 2), np.int64)
    deferred = np.empty(m, np.int64)
    pivot_count = deferred_count = 0
    while queue:
        degree, bit = divmod(heapq.heappop(queue), n)
        if degree != rows_left[bit]:
            continue
        for row in checks[start[bit] : start[bit + 1]]:
            if taken[row]:
                continue
            taken[row] = True
            if rows_left[bit] == 1:
                pivots[pivot_count, 0] = row
                pivots[pivot_count, 1] = bit
                pivot_count += 1
            else:
                deferred[deferred_count] = row
                deferred_count += 1
            for other in row_bits[row_start[row] : row_start[row + 1]]:
                rows_left[other] -= 1
                if rows_left[other]:
                    heapq.heappush(queue, rows_left[other] * n + other)
    return pivots[:pivot_count], deferred[:deferred_count]
