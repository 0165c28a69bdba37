"""Read a parity-check matrix from a file with one line for each of its ones, which gives the row and the column.

The indices may count from 0 or from 1. The file may have a line of sizes, and a third column with the values.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from errorfloor.arrays import Integers
from errorfloor.codes.formats import dense
from errorfloor.codes.formats.indices import covers_enough, matrix_from_ones, ones_in_table
from errorfloor.codes.formats.reading import Hints, Reading, try_choices
from errorfloor.codes.formats.table import Layout, Table, layouts
from errorfloor.errors import InputError


def read(table: Table, hints: Hints, stated: tuple[int, int] | None = None) -> list[Reading]:
    """Return every valid interpretation of the table's lines as the (row, column) positions of a matrix's ones.

    `stated` is the matrix's (number of checks, number of bits) if text in the file, such as a comment, gives them. If
    there is no valid interpretation, raise an `InputError`.
    """
    candidates = [layout for layout in layouts(table, hints) if not layout.degrees]
    candidates.sort(key=lambda layout: not layout.body.is_rectangle)
    found = try_choices(partial(_read_layout, hints, stated), candidates)
    if len({reading.chosen_by["header_lines"] for reading in found}) > 1:
        found = [
            reading for reading in found if bool(reading.chosen_by["header_lines"]) in _header_possibilities(table)
        ] or found
    elif hints.header_lines is None and not found[0].chosen_by["header_lines"] and _starts_with_sizes(table):
        # The first line may as well give sizes that are larger than the pairs need, so the user must choose.
        with suppress(InputError):
            found += read(table, replace(hints, header_lines=1), stated)
    return found


def _starts_with_sizes(table: Table) -> bool:
    """Return whether the first (row, column) pair is out of order, and no smaller than any other in either part."""
    if len(table) < 3 or not table.is_rectangle or table.lengths[0] != 2:
        return False
    pairs = table.rectangle()
    is_largest = (np.sort(pairs[0]) >= np.sort(pairs[1:].max(axis=0))).all()
    return bool(is_largest and _first_breaks_the_order(pairs, base=pairs.max() + 1))


def _header_possibilities(table: Table) -> tuple[bool, ...]:
    """Decide whether the first line of a table of (row, column) pairs is a header, when it is also a valid pair.

    Return (True,) if it is a header, (False,) if it is a pair, and (False, True) if both remain possible. The main sign
    of a header is that it breaks the order of the pairs below it.
    """
    yes, no, either = (True,), (False,), (False, True)
    first = table[0]
    rest = table.part(1).rectangle()
    may_number_columns = first[0] == 0
    if len(first) > 2 or (not may_number_columns and rest.min() == 0):  # as an entry it would add a row and a column
        return yes
    breaks_the_order = _first_breaks_the_order(np.r_[[first], rest], base=table.numbers.max() + 1)
    if breaks_the_order:
        return yes
    if may_number_columns and len(table.names) == 2:  # Columns that have headings are not numbered as well.
        return no
    if breaks_the_order is None:
        return no if may_number_columns and not table.delimited else either
    return either if may_number_columns and table.delimited else no


def _first_breaks_the_order(pairs: Integers, base: int) -> bool | None:
    """Return whether the first (row, column) pair is out of sort order with the rest, or None if the rest are unsorted.

    The rest count as sorted if they rise or fall lexicographically, by row first or by column first, or if just their
    rows or just their columns never fall. `base` must exceed every index, and serves to combine a pair into a sort key.
    """
    for keys in (pairs @ [base, 1], pairs @ [1, base]):
        for steps in (np.diff(keys), -np.diff(keys), np.diff(keys // base) + 0.5):
            if (steps[1:] > 0).all():
                return bool(steps[0] < 0)
    return None


def _read_layout(hints: Hints, stated: tuple[int, int] | None, layout: Layout) -> list[Reading]:
    """Build a matrix from a file's (row, column) pairs, and return it in a list of one `Reading` (interpretation).

    `layout` is one guess at which lines of the file are a header and which are the pairs. `stated` is the matrix's
    (number of checks, number of bits) if text in the file, such as a comment, gives them. Raise an `InputError` if the
    pairs disagree with the header, or leave implausibly many rows or columns without a one.
    """
    body = layout.body
    ones, lines = ones_in_table(body)
    if not len(ones) or (ones.max() < 2 and hints.format is None):
        raise InputError(
            "it names too few rows and columns to be a list of pairs; if it is in another format, set format"
        )
    base = int(ones.min() > 0) if hints.index_base is None else hints.index_base
    grid = body.rectangle()[:, :2]  # MATLAB's spconvert gives the size as a last entry of 0
    names = " ".join(body.names[:2]).lower()
    if swapped := bool(re.fullmatch(r"(col|bit|var|vn)\w* (row|check|cn)\w*", names)):
        ones = ones[:, ::-1]
        grid = grid[:, ::-1]
    needed = (grid.max(axis=0) + 1 - base).tolist()
    shape = sorted(stated or layout.sizes[:2] or needed, reverse=needed[0] > needed[1])
    if len(shape) < 2:
        raise layout.mismatch_error("pairs")
    matrix = matrix_from_ones(ones, lines, base, (needed[0], needed[1]))
    exact = not layout.sizes or dense.header_agrees(layout, matrix)
    counted = layout.sizes[2:] == [len(body)]
    if stated and not exact and sorted(layout.sizes[:2]) != sorted(stated):
        raise layout.mismatch_error(f"the entries of a {shape[0]} × {shape[1]} matrix")
    if not exact or stated:
        # A larger size than the entries need is believed only of a line that cannot be an entry, or is set as a header.
        may_be_an_entry = len(layout.head) and len(layout.head[0]) == body.lengths[0] and not hints.header_lines
        if not stated and not counted and (len(layout.sizes) > 2 or may_be_an_entry):
            raise layout.mismatch_error(f"{len(body)} entries of a {needed[0]} × {needed[1]} matrix")
        matrix = matrix_from_ones(ones, lines, base, (shape[0], shape[1]))
    confirmed = bool(hints.format or stated or layout.sizes or body.lengths[0] == 3)
    sides = zip((matrix.row, matrix.col), matrix.shape, strict=True)
    if not all(covers_enough(*side, confirmed) for side in sides) or (not confirmed and len(ones) <= max(needed)):
        raise InputError(
            f"line {lines[0]} on: as (row, column) pairs, it leaves many rows or columns empty; "
            "if it is in another format, set format"
        )
    how = f"({'column, row' if swapped else 'row, column'}) pairs, counted from {base}"
    reading = Reading(matrix=matrix, how=how, chosen_by={"format": "pairs", **layout.chosen_by, "index_base": base})
    return [reading.with_note(layout.note)]
