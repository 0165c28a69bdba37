"""Conversion between structured parity-check matrices and the short tables that define them.

A quasi-cyclic matrix consists of circulant blocks of size Z, the lifting size, and is defined by a table of shifts. A
repeat-accumulate matrix, as in DVB, is defined by a table of addresses. That table has one line for each group of
information bits, which lists the checks of the group's first bit.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.graph import check_size, from_ones
from errorfloor.errors import InputError

GROUP = 360  # The number of information bits that share one line of addresses, in every DVB code.
Shifts = Sequence[Sequence[Sequence[int]]]
"""A table with a list of shifts for each block. A shift s puts ones at (k, (k + s) mod Z) in its Z × Z block."""


def lift(table: Shifts, lifting: int, places: Sequence[str] = ()) -> sp.coo_matrix:
    """Return the quasi-cyclic matrix that a table of shifts defines, with circulants of the size Z = `lifting`.

    Each cell of the table is a list of shifts, and [] or [−1] is a zero block. A shift s puts ones at (k, (k + s) mod
    Z) in its block. `places` may give a name to each row of the table, such as its line in a file, for error messages.
    """
    blocks = []
    for row, cells in enumerate(table):
        place = places[row] if places else f"row {row + 1} of shifts"
        for column, cell in enumerate(cells):
            if not len(cell) or list(cell) == [-1]:
                continue
            if wrong := [shift for shift in cell if not 0 <= shift < lifting]:
                raise InputError(
                    f"{place}: shift {wrong[0]} does not fit lifting size {lifting}; shifts run from 0 to "
                    f"{lifting - 1}, and -1 is a zero block"
                )
            if len(set(cell)) < len(cell):
                raise InputError(
                    f"{place}: a block has the same shift twice; "
                    "remove both if they are meant to cancel, or else correct one"
                )
            blocks += [(row, column, shift) for shift in cell]
    checks, bits = len(table) * lifting, len(table[0]) * lifting
    check_size(checks, bits, len(blocks) * lifting)
    rows, columns, shifts = np.array(blocks, np.int64).reshape(-1, 3).T[:, :, None]
    k = np.arange(lifting)
    return from_ones((rows * lifting + k).ravel(), (columns * lifting + (k + shifts) % lifting).ravel(), checks, bits)


def lifting_of(H: sp.csr_matrix) -> int:
    """Return the largest size Z for which H consists of Z × Z circulant blocks, or 1 if H is not quasi-cyclic."""
    common = math.gcd(*H.shape, H.nnz)
    for size in (size for size in range(common, 1, -1) if common % size == 0):
        # The last and the first row of the first block rule out most sizes at no cost.
        if not _rows_are_cyclic_shifts(H[[size - 1, 0]], size, [1]):
            continue
        if _rows_are_cyclic_shifts(H, size, _next_in_block(np.arange(H.shape[0]), size)):
            return size
    return 1


def _next_in_block(indices: NDArray[np.integer], size: int) -> NDArray[np.integer]:
    """Return the index that follows each of `indices` cyclically, within its block of `size` consecutive indices."""
    return np.where((indices + 1) % size, indices + 1, indices + 1 - size)


def _rows_are_cyclic_shifts(H: sp.csr_matrix, size: int, following: Sequence[int] | NDArray[np.integer]) -> bool:
    """Return whether each row i of H, after a cyclic shift by one place, equals the row `following[i]`.

    The shift is made within each block of `size` columns. Only the first `len(following)` rows are tested.
    """
    rows = H[: len(following)]
    shifted = sp.csr_matrix((rows.data, _next_in_block(rows.indices, size), rows.indptr), rows.shape)
    return not (shifted != H[following]).nnz


def shifts_of(H: sp.csr_matrix, lifting: int) -> list[list[list[int]]]:
    """Return the table of shifts of a quasi-cyclic matrix whose circulants have the size `lifting`.

    Each cell is the list of the shifts of one block, and is [] for a zero block. This is the inverse of `lift`.
    """
    table: list[list[list[int]]] = [[[] for _ in range(H.shape[1] // lifting)] for _ in range(H.shape[0] // lifting)]
    firsts = H[::lifting].tocoo()
    for row, column in zip(firsts.row.tolist(), firsts.col.tolist(), strict=True):
        table[row][column // lifting].append(column % lifting)
    return table


def repeat_accumulate_matrix(
    addresses: Sequence[Sequence[int]], n: int, group: int = GROUP, places: Sequence[str] = ()
) -> sp.coo_matrix:
    """Return the parity-check matrix of a repeat-accumulate code of n bits, from its table of addresses.

    The definition is that of ETSI EN 302 307-1, clause 5.3.2. Each line of `addresses` stands for `group` information
    bits. With m checks, bit i of a group joins the checks (x + i m / group) mod m, for each address x on the group's
    line. Parity bit j joins the checks j and j + 1. `places` may give a name to each line, for error messages.
    """
    k = len(addresses) * group
    m = n - k
    if m < 1 or m % group:
        raise InputError(
            f"{len(addresses)} groups of {group} bits do not fit length {n}; "
            "check the length, the group size and the table"
        )
    check_size(m, n, group * sum(map(len, addresses)) + 2 * m)
    for number, line in enumerate(addresses):
        if len(set(line)) < len(line) or not all(0 <= address < m for address in line):
            place = places[number] if places else f"line {number + 1} of addresses"
            raise InputError(f"{place}: at length {n} its addresses must be different checks from 0 to {m - 1}")
    all_addresses = np.concatenate([np.array(line, np.int64) for line in addresses])
    if len(np.unique(all_addresses % (m // group))) < m // group:
        raise InputError(
            f"at length {n} its addresses leave some checks with no information bit; "
            "check length, and that no line of the table is missing"
        )
    step = np.arange(group)
    parity = np.arange(m)
    rows = (all_addresses[:, None] + step * (m // group)) % m
    columns = np.repeat(np.arange(len(addresses)), [len(line) for line in addresses])[:, None] * group + step
    return from_ones(np.r_[rows.ravel(), parity, parity[1:]], np.r_[columns.ravel(), k + parity, k + parity[:-1]], m, n)


def group_of(H: sp.csr_matrix) -> int:
    """Return the largest group size with which H is a repeat-accumulate matrix in DVB's form, or 1 if there is none.

    A group is a run of consecutive information bits, 360 in DVB, whose checks all follow from those of its first bit by
    the rule in `repeat_accumulate_matrix`.
    """
    m, n = H.shape
    k = n - m
    if k < 1 or (H[:, k:] != sp.eye(m) + sp.eye(m, k=-1)).nnz:
        return 1
    ones = H[:, :k].tocoo()
    rows, columns = ones.row.astype(np.int64), ones.col.astype(np.int64)
    common = math.gcd(m, k)
    for size in (size for size in range(common, 1, -1) if common % size == 0):
        shifted = (rows + m // size) % m * n + columns - columns % size + (columns + 1) % size
        if np.array_equal(np.sort(shifted), np.sort(rows * n + columns)):
            return size
    return 1


def addresses_of(H: sp.csr_matrix, group: int) -> list[list[int]]:
    """Return the table of addresses of a repeat-accumulate matrix in the form of DVB.

    The table has one line for each `group` information bits, with the sorted checks of the first of those bits. This is
    the inverse of `repeat_accumulate_matrix`.
    """
    m, n = H.shape
    firsts = H[:, : n - m : group].T.tocsr()
    return [sorted(checks.tolist()) for checks in np.split(firsts.indices, firsts.indptr[1:-1])]
