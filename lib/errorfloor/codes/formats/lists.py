"""A line for each check that lists its bits, as Hu's PEG program and Neal's print-pchk write."""

from functools import partial
from itertools import product

import numpy as np

from errorfloor.codes.formats import dense
from errorfloor.codes.formats.indices import is_unbroken, matrix_of
from errorfloor.codes.formats.reading import Hints, Reading, attempts
from errorfloor.codes.formats.table import Layout, Table, layouts
from errorfloor.errors import InputError

ORDERED = 8  # so many rises in a row are no chance


def read(table: Table, hints: Hints, stated: tuple[int, int] | None = None) -> list[Reading]:
    """`stated` is the shape that the file gives in words."""
    ways = [each for each in layouts(table, hints) if not each.numbering or table.delimited]
    bases = (1, 0) if hints.index_base is None else (hints.index_base,)
    choices = sorted(product(ways, bases), key=lambda each: each[1] == (table.numbers == 0).any())
    found = attempts(partial(_read, hints, stated), choices)
    by_way = {(len(way.head), way.labels): way for way in reversed(ways)}
    held = [by_way[each.chosen_by["header_lines"], each.chosen_by["label_columns"]] for each in found]  # type: ignore[index]
    kept = [each for each, way in zip(found, held, strict=True) if not any(_rules_out(other, way) for other in held)]
    return kept or found


def _unpadded(table: Table, base: int) -> Table:
    """Without the cells at the end of each row that name no bit."""
    last = np.full(len(table), -1)
    places = np.flatnonzero(table.numbers >= base)
    last[table.rows[places]] = places
    return table.where(np.arange(len(table.numbers)) <= last[table.rows])


def _rules_out(one: Layout, other: Layout) -> bool:
    """Whether `one` explains an order in the file that would be mere chance under `other`."""
    mine = _unpadded(one.body, 1)
    theirs = _unpadded(other.body, 1)
    if len(one.head) > len(other.head):  # the header agrees, so it is data only if it is like the data
        line = theirs.part(0, 1)
        short = line.lengths[0] < mine.lengths.min() and len(mine.numbers) - len(mine) >= ORDERED
        exact = len(mine) in one.sizes and (len(one.sizes) == 2 or len(one.head) > 1)
        return bool((short and exact) or (mine.ascending.all() and not line.ascending[0]))
    if len(one.head) < len(other.head) or one.labels == other.labels:
        return False
    if one.degrees != other.degrees:
        return one.degrees and not theirs.ascending.all()
    return bool(mine.ascending.all() and (not theirs.ascending.all() or other.row_numbers))


def _read(hints: Hints, stated: tuple[int, int] | None, choice: tuple[Layout, int]) -> list[Reading]:
    layout, base = choice
    body = _unpadded(layout.body, base)
    body.require_single_numbers()
    if hints.index_base is None and len(body.numbers):
        _require_base(layout, base)
    if hints.header_lines is None and len(body) > 1:
        rest = body.part(1)
        if not body.ascending[0] and rest.ascending.all() and len(rest.numbers) - len(rest) >= ORDERED:
            raise InputError(
                f"line {body.lines[0]} is out of order, unlike the lists below it, but as a header it does not agree "
                "with them; correct it, or if it is a check, put it in order"
            )
    ones = np.column_stack([body.rows + base, body.numbers])
    lines = body.lines[body.rows]
    needed = int(body.numbers.max(initial=base)) + 1 - base
    matrix = matrix_of(ones, lines, base, (len(body), needed))
    length = max(stated) if stated and min(stated) == len(body) < needed else None
    if layout.sizes and not dense.agrees(layout, matrix):
        length = max(layout.sizes)  # its last bits may be in no check
        if length < needed or not layout.states(length, len(body), others=(matrix.nnz, layout.body.lengths.max())):
            raise layout.disagrees(f"{len(body)} lists of {needed} bits")
    if length:
        matrix = matrix_of(ones, lines, base, (len(body), length))
    if not is_unbroken(matrix.col, matrix.shape[1], bool(hints.format or layout.sizes or length)):
        raise InputError(
            f"line {body.lines[0]} on: as lists of each check's bits, it leaves many bits in no check. If it is a "
            "table of addresses, as in DVB-S2, set length; if it is a table of shifts, set lifting"
        )
    chosen_by = {"format": "lists", **layout.chosen_by, "index_base": base}
    return [Reading(matrix, f"a list of bits for each check, counted from {base}", chosen_by).noting(layout.note)]


def _require_base(layout: Layout, base: int) -> None:
    """Bits are counted from 0 only if there is a 0, and zeros are padding only if they make the lines equally long."""
    body = layout.body
    zeros = (body.numbers == 0).any()
    padded = _unpadded(body, 1)
    pads = zeros and body.is_rectangle and padded.numbers.min(initial=1) > 0
    in_order = pads and padded.ascending.all() and padded.lengths.max() > 1
    holds = {0: zeros and not in_order, 1: pads or not zeros}
    if not holds[base]:
        raise InputError(f"line {body.lines[0]} on: its bits are not counted from {base}")
