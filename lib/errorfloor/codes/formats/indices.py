"""Formats that list the ones: Matrix Market, (row, column) pairs, and a line of bits for each check."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.code import check_size, from_ones
from errorfloor.codes.formats.reading import Hints, Reading, oriented
from errorfloor.codes.formats.text import Row, is_rectangle, rectangle
from errorfloor.errors import InputError

Indices = NDArray[np.int64]


def _matrix(ones: Indices, lines: Indices, base: int, shape: tuple[int, int] | None = None) -> sp.coo_matrix:
    """From (row, column) pairs numbered from `base`, each with the line that it stands on."""
    if not len(ones):
        raise InputError("the matrix holds nothing but zeros")
    checks, bits = shape or (ones.max(axis=0) + 1 - base).tolist()
    if len(wrong := np.flatnonzero(((ones < base) | (ones >= np.array([checks, bits]) + base)).any(axis=1))):
        raise InputError(f"line {lines[wrong[0]]}: an index is out of range for {checks} × {bits}, counted from {base}")
    check_size(checks, bits, len(ones))
    first = np.unique(ones[:, 0] * (bits + 1) + ones[:, 1], return_index=True)[1]
    if len(repeated := np.setdiff1d(np.arange(len(ones)), first)):
        raise InputError(f"line {lines[repeated[0]]}: an entry is listed twice")
    return from_ones(ones[:, 0] - base, ones[:, 1] - base, checks, bits)


def _pairs(rows: list[Row]) -> tuple[Indices, Indices]:
    """The ones among rows of (row, column) or (row, column, value), and their lines."""
    table, lines = rectangle(rows), np.array([row.line for row in rows])
    if table.shape[1] not in (2, 3):
        raise InputError(f"line {lines[0]} has {table.shape[1]} numbers, not a row, a column and perhaps a value")
    values = table[:, 2] if table.shape[1] == 3 else np.ones(len(table))
    if len(wrong := np.flatnonzero((values != 0) & (values != 1))):
        raise InputError(f"line {lines[wrong[0]]}: the matrix is not binary: it has the value {values[wrong[0]]}")
    return table[values == 1, :2], lines[values == 1]


def read_matrix_market(banner: str, rows: list[Row], hints: Hints) -> Reading:
    header, *rows = rows
    dense = "array" in banner
    if len(header) != 3 - dense:
        raise InputError(f"line {header.line} must give the Matrix Market sizes, {3 - dense} numbers")
    checks, bits, *count = header.numbers.tolist()
    check_size(checks, bits, *count)
    mirrored = "symmetric" in banner or "hermitian" in banner
    if "complex" in banner or "skew" in banner or mirrored and checks != bits:
        raise InputError(f"its banner, '{banner.strip()}', does not describe a binary {checks} × {bits} matrix")
    expected = count[0] if count else checks * (checks + 1) // 2 if mirrored else checks * bits
    found = sum(map(len, rows)) if dense else len(rows)
    if found != expected or not rows:
        raise InputError(f"line {header.line} announces {expected} entries, but {found} follow")
    if dense:
        places = np.triu_indices(checks) if mirrored else np.divmod(np.arange(expected), checks)
        values = np.concatenate([row.numbers for row in rows])
        matrix = sp.coo_matrix((values, places[::-1]), shape=(checks, bits))
    else:
        matrix = _matrix(*_pairs(rows), 1, (checks, bits))
    return oriented(
        matrix + sp.tril(matrix, -1).T + sp.triu(matrix, 1).T if mirrored else matrix, "Matrix Market", hints
    )


def _is_unbroken(indices: Indices, base: int) -> bool:
    """Whether the indices are all those from `base` on, but for the odd bit of degree 0."""
    used = np.unique(indices)
    return len(used) > 0 and used[0] == base and len(used) >= 0.98 * (used[-1] + 1 - base)


def resembles_pairs(rows: list[Row]) -> bool:
    body = rows[1:]
    if len(body) < 2 or len(rows[0]) not in (2, 3) or len(body[0]) not in (2, 3) or not is_rectangle(body):
        return False
    table = rectangle(body)
    if table.shape[1] == 3:
        return bool(np.mean(table[:, 2] == 1) > 0.5)
    table = rectangle(rows) if len(rows[0]) == 2 else table
    return all(_is_unbroken(side, int(table.min())) for side in table.T) and len(table) > table.max() + 1


def read_pairs(rows: list[Row], hints: Hints) -> Reading:
    shape = None
    if len(rows) > 1 and len(rows[0]) in (2, 3) and _is_size_line(rows[0], _pairs(rows[1:])[0], len(rows[1])):
        shape = rows[0].numbers[:2].tolist()
        if len(rows[0]) == 3 and rows[0].numbers[2] != len(rows) - 1:
            raise InputError(f"line {rows[0].line} announces {rows[0].numbers[2]} entries, but {len(rows) - 1} follow")
        rows = rows[1:]
    ones, lines = _pairs(rows)
    base = int(ones.min(initial=1) > 0) if hints.index_base is None else hints.index_base
    if shape is None and len(rows[-1]) == 3:  # MATLAB's spconvert gives the size as a last entry of 0
        shape = (rectangle(rows)[:, :2].max(axis=0) + 1 - base).tolist()
    elif shape and (ones.max(axis=0) >= np.array(shape) + base).any():
        shape.reverse()
    matrix = _matrix(ones, lines, base, (shape[0], shape[1]) if shape else None)
    return oriented(matrix, f"(row, column) pairs, counted from {base}", hints)


def _is_size_line(first: Row, ones: Indices, width: int) -> bool:
    if len(first) != width or len(first) == 3:
        return len(first) != width or first.numbers[2] > 1
    if not len(ones) or sorted(first.numbers) != sorted(ones.max(axis=0) + (ones.min() == 0)):
        return False
    steps = np.diff(ones, axis=0)
    if ones.min() == 0 or (steps >= 0).all(axis=0).any() or (ones == first.numbers).all(axis=1).any():
        return True
    if (steps <= 0).all(axis=0).any():
        return False
    raise InputError(
        f"line {first.line} may be the matrix's size or its last entry; delete it if it is the size, or move it down"
    )


def read_lists(rows: list[Row], hints: Hints) -> Reading:
    """Unless `format` says so, lists that skip many bits or repeat one are taken for something else."""
    bits = None
    if len(rows) > 2 and len(rows[0]) == 2 and len(rows) - 1 in rows[0].numbers:
        other = int(rows[0].numbers.sum()) - (len(rows) - 1)
        rest = np.concatenate([row.numbers for row in rows[1:]])
        if other in (rest.max(), rest.max() + 1) and any(len(row) != 2 for row in rows):
            bits, rows = other, rows[1:]
    lists = [row.numbers for row in rows]
    if len(lists) > 2 and all(each[0] == len(each) - 1 for each in lists):
        lists = [each[1:] for each in lists]  # each starts with its length
    base = _base(lists, bits) if hints.index_base is None else hints.index_base
    lists = [np.trim_zeros(each + 1 - base, "b") for each in lists]  # from 1, without the padding
    entries, lengths = np.concatenate(lists), [len(each) for each in lists]
    repeats = sum(len(set(each.tolist())) < len(each) for each in lists)
    if hints.format is None and (not _is_unbroken(entries, 1) or 2 * repeats > len(lists)):
        if entries.min(initial=1) < 1 or not is_rectangle(rows):
            raise InputError(
                f"line {rows[0].line} on: it is no alist, and as lists of each check's bits it skips or repeats "
                f"many; set format ({', '.join(('alist', 'lists', 'pairs'))}) to be told where it goes wrong"
            )
        raise InputError(
            f"line {rows[0].line} on: it holds numbers other than 0 and 1. A non-binary matrix cannot be used; if it "
            "is a table of shifts with no lifting size, set lifting; "
            "if each line lists a check's bits, set format to lists"
        )
    ones = np.column_stack([np.repeat(np.arange(len(lists)) + 1, lengths), entries])
    shape = (len(lists), bits or int(entries.max(initial=1)))
    matrix = _matrix(ones, np.repeat([row.line for row in rows], lengths), 1, shape)
    return oriented(matrix, f"a list of bits for each check, counted from {base}", hints)


def _base(lists: list[Indices], bits: int | None) -> int:
    """0 if a 0 is a bit; 1 if there is none, or if zeros only pad lines to one length."""
    with_zero = [each for each in lists if (each == 0).any()]
    if not with_zero:
        return 1
    if bits is not None:
        return int(max(each.max() for each in lists) == bits)
    trimmed = [np.trim_zeros(each, "b") for each in lists]
    if len({len(each) for each in lists}) > 1 or not all(each.all() for each in trimmed):
        return 0
    if all((np.diff(each) > 0).all() for each in trimmed) or any((each == 0).sum() > 1 for each in with_zero):
        return 1
    raise InputError("every 0 ends its line, so it may be bit 0 or padding; set index_base to 0 or 1")
