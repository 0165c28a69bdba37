"""Build and check a sparse matrix from the positions of its ones, for the file formats that list those positions."""

import numpy as np
import scipy.sparse as sp

from errorfloor.arrays import Integers
from errorfloor.codes.formats.table import Table
from errorfloor.codes.graph import check_size, from_ones
from errorfloor.errors import InputError

# The share of the rows or columns that a file's numbers must name, if nothing else shows that they are indices.
MIN_COVERAGE = 0.98
# The share that they must name even if the user or a header says so. No table of shifts or addresses reaches it.
MIN_COVERAGE_IF_CONFIRMED = 0.5


def matrix_from_ones(ones: Integers, lines: Integers, base: int, shape: tuple[int, int] | None = None) -> sp.coo_matrix:
    """Return the sparse binary matrix with a one at each (row, column) pair in `ones`, which has shape (count, 2).

    The indices count from `base`, which is 0 or 1. Without a `shape`, the matrix is just large enough for them. A pair
    that is out of range or repeated raises an `InputError`, which names the pair's line number from `lines`.
    """
    if not len(ones):
        raise InputError("the matrix holds nothing but zeros; check that it is the parity-check matrix")
    checks, bits = shape or (ones.max(axis=0) + 1 - base).tolist()
    if len(wrong := np.flatnonzero(((ones < base) | (ones >= np.array([checks, bits]) + base)).any(axis=1))):
        raise InputError(
            f"line {lines[wrong[0]]}: an index is out of range for {checks} × {bits}, counted from {base}; "
            "check the indices on that line against the size of the matrix"
        )
    check_size(checks, bits, len(ones))
    first = np.unique(ones[:, 0] * (bits + 1) + ones[:, 1], return_index=True)[1]
    if len(first) < len(ones):
        raise InputError(
            f"line {lines[np.setdiff1d(np.arange(len(ones)), first)[0]]}: an entry is listed twice; "
            "list each entry once"
        )
    return from_ones(ones[:, 0] - base, ones[:, 1] - base, checks, bits)


def covers_enough(indices: Integers, count: int, confirmed: bool) -> bool:
    """Return whether `indices` use enough of the values 0 to count − 1 to be plausible row or column indices of a code.

    If the user or a header has `confirmed` the format, half of the values are enough. Otherwise 98% must occur, and 0
    among them.
    """
    used = np.unique(indices)
    return (
        len(used) >= MIN_COVERAGE_IF_CONFIRMED * count
        if confirmed
        else used[0] == 0 and len(used) >= MIN_COVERAGE * count
    )


def ones_in_table(table: Table) -> tuple[Integers, Integers]:
    """Return the positions of the ones, with shape (count, 2), and their line numbers, from a table of matrix entries.

    Each row of the table is (row, column) or (row, column, value). Entries of value 0 are left out, and a value other
    than 0 or 1 raises an `InputError`.
    """
    table.require_single_numbers()
    grid = table.rectangle()
    lines = table.lines
    if grid.shape[1] not in (2, 3):
        raise InputError(f"line {lines[0]} has {grid.shape[1]} numbers, not a row, a column and perhaps a value")
    values = grid[:, 2] if grid.shape[1] == 3 else np.ones(len(grid))
    if len(wrong := np.flatnonzero((values != 0) & (values != 1))):
        raise InputError(
            f"line {lines[wrong[0]]}: the matrix is not binary: it has the value {values[wrong[0]]}; "
            "give only zeros and ones"
        )
    return grid[values == 1, :2], lines[values == 1]
