"""Read a parity-check matrix that is written out in full, as rows of zeros and ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from errorfloor.codes.formats.reading import Hints, Reading, try_choices
from errorfloor.codes.formats.table import Layout, Table, layouts
from errorfloor.codes.graph import check_size
from errorfloor.codes.rank import matrix_rank
from errorfloor.errors import InputError

MAX_STACKED = 5000  # the most rows for which a matrix is tested for being H and a generator G, one above the other


def read(table: Table, hints: Hints) -> list[Reading]:
    """Return a file's rows of numbers, `table`, as a dense 0/1 matrix, or raise `InputError` if they are not one.

    The table may have header lines and row labels. The possible ways to remove them are tried in turn, and the first
    that leaves a valid matrix is used. So the list has one `Reading`: the matrix, with a note of how it was read.
    """
    found = try_choices(_read_layout, sorted(layouts(table, hints), key=lambda layout: not layout.body.is_rectangle))
    # Zeros and ones are never taken for a header or labels, unless the file's shape shows that they are.
    return found[:1]


def _read_layout(layout: Layout) -> list[Reading]:
    """Return a file's data rows as a 0/1 matrix, in a list of one `Reading` (a matrix with a note of how it was read).

    `layout` is one way to divide the file's numbers into a header, row labels and data rows. Raise an `InputError` if
    the data is not a rectangle of zeros and ones, disagrees with the header, or holds both a parity-check matrix and a
    generator matrix.
    """
    body = layout.body
    body.require_single_numbers()
    grid = body.rectangle()
    if len(wrong := np.argwhere((grid != 0) & (grid != 1))):
        row, column = wrong[0]
        raise InputError(
            f"line {body.lines[row]}: the matrix is not binary: entry {column + 1} is {grid[row, column]}; "
            "if these are shifts, set lifting"
        )
    check_size(*grid.shape)
    matrix = sp.coo_matrix(grid.astype(np.uint8))
    if layout.degrees or (layout.sizes and not header_agrees(layout, matrix)):
        raise layout.mismatch_error(f"{len(grid)} rows of {grid.shape[1]}")
    if split := _second_matrix_start(matrix):
        raise InputError(
            f"the rows from line {body.lines[split]} on are orthogonal to those above, so it holds both H and G; "
            "put a line with its name above each, and set variable"
        )
    reading = Reading(matrix=matrix, how="dense 0/1 text", chosen_by={"format": "dense", **layout.chosen_by})
    return [reading.with_note(layout.note)]


def header_agrees(layout: Layout, matrix: Any) -> bool:
    """Return whether the numbers in a file's header are all true of the sparse (COO) parity-check `matrix`.

    The header must give the length n, and either the number of checks or the dimension. Any other number in it must be
    one of those two, the rank, the number of ones, a largest row or column degree, or the field size 2.
    """
    m, n = sorted(matrix.shape)
    degrees = [int(np.bincount(side, minlength=1).max()) for side in (matrix.row, matrix.col)]
    others = (m, n - m, matrix.nnz, *degrees, 2)  # the last is the size of the field
    if layout.header_states(n, m, others=others) or layout.header_states(n, n - m, others=others):
        return True
    if n not in layout.sizes or len(layout.sizes) < 2:
        return False
    independent = matrix_rank(matrix.tocsr())
    others = (*others, independent, n - independent)
    return layout.header_states(n, m, others=others) or layout.header_states(n, n - independent, others=others)


def _second_matrix_start(matrix: Any) -> int:
    """Return the row at which the second part starts if `matrix` is H stacked with a generator matrix, or else 0.

    The two may come in either order. Such a stack is recognised by a split at which every row above is orthogonal over
    GF(2) to every row below, and each part has a one in every column.
    """
    rows, columns = matrix.shape
    if not columns <= rows <= min(2 * columns, MAX_STACKED):
        return 0
    ones = matrix.toarray().astype(np.float32)
    odd = (ones @ ones.T) % 2 > 0
    # reach[i] is the last row that is not orthogonal to one of the rows 0 to i.
    reach = np.maximum.accumulate((odd * np.arange(rows)).max(axis=1))
    for split in np.flatnonzero(reach[1:-2] <= np.arange(1, rows - 2)) + 2:
        if ones[:split].any(axis=0).all() and ones[split:].any(axis=0).all() and odd.any():
            return int(split)
    return 0
