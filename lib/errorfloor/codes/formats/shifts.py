"""Quasi-cyclic shift tables. A shift s puts ones at (k, k + s mod Z) of its block; −1 is a zero block."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from errorfloor.codes.code import check_size, from_ones
from errorfloor.codes.formats.reading import Hints, Reading, oriented
from errorfloor.codes.formats.text import Row, is_rectangle, rectangle
from errorfloor.errors import InputError


def lift(table: Sequence[Sequence[Sequence[int]]], lifting: int, places: Sequence[str]) -> sp.coo_matrix:
    """The matrix of a table whose cells list their shifts. `places` names each row in messages."""
    blocks = []
    for row, (cells, place) in enumerate(zip(table, places, strict=True)):
        for column, cell in enumerate(cells):
            if list(cell) == [-1]:
                continue
            if wrong := [shift for shift in cell if not 0 <= shift < lifting]:
                raise InputError(
                    f"{place}: shift {wrong[0]} does not fit lifting size {lifting}; shifts run from 0 to "
                    f"{lifting - 1}, and -1 is a zero block"
                )
            if len(set(cell)) < len(cell):
                raise InputError(f"{place}: a block has the same shift twice")
            blocks += [(row, column, shift) for shift in cell]
    checks, bits = len(table) * lifting, len(table[0]) * lifting
    check_size(checks, bits, len(blocks) * lifting)
    rows, columns, shifts = np.array(blocks, np.int64).reshape(-1, 3).T[:, :, None]
    k = np.arange(lifting)
    return from_ones((rows * lifting + k).ravel(), (columns * lifting + (k + shifts) % lifting).ravel(), checks, bits)


def has_header(rows: list[Row]) -> bool:
    """Whether the first row is the table's two sizes and its lifting size."""
    if len(rows) < 2 or len(rows[0]) != 3 or rows[0].numbers.min() < 1:
        return False
    sizes, width = rows[0].numbers[:2].tolist(), len(rows[1])
    if width not in sizes:
        return width > 3 and is_rectangle(rows[1:]) and any(row.numbers.min() < 0 for row in rows)
    return (
        width != 3 or len(rows) - 1 in (sum(sizes) - 3, sum(sizes) - 2) and rectangle(rows).max() == rows[0].numbers[2]
    )


def read(rows: list[Row], hints: Hints) -> Reading:
    lifting, puncturing = hints.lifting, hints.puncturing_line
    if has_header(rows):
        header, *rows = rows
        *sizes, stated = header.numbers.tolist()
        if lifting not in (None, stated):
            raise InputError(f"line {header.line} gives lifting size {stated}, but lifting is set to {lifting}")
        lifting, width = stated, rectangle(rows).shape[1]
        puncturing = len(rows) == sum(sizes) - width + 1 and _is_pattern(rows[-1])
        if sorted(sizes) != sorted([width, len(rows) - puncturing]):
            raise InputError(
                f"line {header.line} announces {sizes[0]} × {sizes[1]} blocks, but {len(rows)} rows of {width} follow"
            )
    elif len(rows) > 1 and len(rows[0]) == 2 and sorted(rows[0].numbers) == sorted([len(rows) - 1, len(rows[1])]):
        rows = rows[1:]  # the two sizes alone
    table = rectangle(rows)
    if lifting is None:
        raise InputError(
            f"it looks like a table of {len(rows)} × {table.shape[1]} shifts, but gives no lifting size; set lifting "
            f"(above {table.max()}), or set format to lists if each line lists the bits of a check"
        )
    if puncturing is None and len(rows) > 1 and _is_pattern(rows[-1]) and table.max() > 1:
        if table.min() >= 0:
            raise InputError(
                f"line {rows[-1].line} holds only 0 and 1, so it may be shifts or a puncturing pattern; "
                "set puncturing_line to true or false"
            )
        puncturing = True
    if puncturing and (len(rows) < 2 or not _is_pattern(rows[-1])):
        raise InputError(f"line {rows[-1].line} is no puncturing pattern: that has 1 for sent and 0 for punctured")
    pattern, rows = (rows[-1], rows[:-1]) if puncturing else (None, rows)
    cells = [[[shift, *row.extra.get(at, [])] for at, shift in enumerate(row.numbers.tolist())] for row in rows]
    matrix = lift(cells, lifting, [f"line {row.line}" for row in rows])
    how = f"quasi-cyclic shift table, {len(rows)} × {table.shape[1]} blocks of size {lifting}"
    if pattern is None:
        return oriented(matrix, how, hints)
    punctured = [f"{block * lifting}-{(block + 1) * lifting - 1}" for block in np.flatnonzero(pattern.numbers == 0)]
    return Reading(matrix, f"{how}; line {pattern.line} is its puncturing pattern", punctured)


def _is_pattern(row: Row) -> bool:
    return row.numbers.min() >= 0 and row.numbers.max() == 1 and not row.extra
