"""Bounds on the girth that a lifting of a protograph can have, whatever its shifts.

The construction `lifted` uses them to decide whether to lift in two steps, and to explain a girth that it cannot reach.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from errorfloor.arrays import Integers


class InevitableCycle(NamedTuple):
    """This record describes a cycle that every lifting of a base matrix by circulants has, whatever the shifts."""

    length: int  # The number of edges in the cycle.
    cause: str  # A phrase for a message, which names the entries of the base matrix that force the cycle.


def inevitable_cycle(counts: Integers) -> InevitableCycle | None:
    """Return a short cycle that every lifting of a base matrix by circulants has, whatever the shifts, or None.

    `counts` is the base matrix, with the number of edges in each block. The result has the cycle's length, which bounds
    the girth from above, and names the entries that cause it. Four known causes are tested, and the first that applies
    is returned:

    - an entry of 3 or more (length 6);
    - two entries 2 in one row or column (length 8);
    - an entry 2 in a 2 × 2 submatrix with no 0 (length 10);
    - a 2 × 3 or 3 × 2 submatrix with no 0 (length 12).

    >>> inevitable_cycle(np.array([[1, 3]]))
    InevitableCycle(length=6, cause='the entry 3 in row 1, column 2 of base')
    """
    # Circulants commute. So a closed walk that takes each edge equally often in both directions lifts to a closed walk,
    # whatever the shifts are. Every such walk of up to 10 edges comes from one of these causes.
    if len(large := np.argwhere(counts >= 3)):
        row, column = large[0]
        return InevitableCycle(6, f"the entry {counts[row, column]} in row {row + 1}, column {column + 1} of base")
    for axis, side in enumerate(("column", "row")):
        if len(lines := np.flatnonzero((counts == 2).sum(axis=axis) > 1)):
            return InevitableCycle(8, f"the pair of entries 2 in {side} {lines[0] + 1} of base")
    present = counts > 0
    for row, column in np.argwhere(counts == 2):
        around = present[np.ix_(present[:, column], present[row])]
        if around.sum() >= sum(around.shape):  # The submatrix has an entry outside this row and this column.
            cause = f"the entry 2 in row {row + 1}, column {column + 1} of base, in a 2 × 2 submatrix with no 0,"
            return InevitableCycle(10, cause)
    ones = sp.csr_matrix(present, dtype=np.int64)
    for matrix, side, size in ((ones, "rows", "2 × 3"), (ones.T, "columns", "3 × 2")):
        if len(pairs := np.argwhere(sp.triu(matrix @ matrix.T, 1) >= 3)):
            first, second = pairs[0] + 1
            return InevitableCycle(12, f"the {size} submatrix with no 0 in {side} {first} and {second} of base")
    return None


def lifting_lower_bound(counts: Integers, girth: int) -> int:
    """Return a lower bound on the lifting size with which a protograph can reach this girth, by any permutations.

    `counts` is the base matrix, with the number of edges in each block. This is the Moore bound. The paths of fewer
    than girth / 2 edges from one node end on different nodes, so each node of the protograph needs as many copies as
    there are such paths that end on it.

    >>> lifting_lower_bound(np.ones((3, 6), int), 6)
    6
    """
    base = sp.csr_matrix(counts, dtype=float)
    adjacency = sp.bmat([[None, base], [base.T, None]], "csr")
    degrees = np.asarray(adjacency.sum(axis=1))
    # Entry (i, j) of `paths` counts the paths of the present length from node j to node i that never turn back.
    shorter = np.eye(len(degrees))
    paths = adjacency.toarray()
    total = shorter + paths
    for length in range(2, girth // 2):
        turning_back = (degrees if length == 2 else degrees - 1) * shorter
        shorter, paths = paths, adjacency @ paths - turning_back
        total += paths
    return math.ceil(total.max())
