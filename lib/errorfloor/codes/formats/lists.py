"""Read a matrix from a file with one line for each check, which lists the indices of that check's bits.

Hu's PEG program and Neal's print-pchk write such files. The indices may count from 0 or from 1, and the lines may be
padded.
"""

from functools import partial
from itertools import product

import numpy as np

from errorfloor.codes.formats import dense
from errorfloor.codes.formats.indices import covers_enough, matrix_from_ones
from errorfloor.codes.formats.reading import Hints, Reading, try_choices
from errorfloor.codes.formats.table import Layout, Table, layouts
from errorfloor.errors import InputError

MIN_ORDERED_STEPS = (
    8  # with this many steps between neighbouring indices, a pattern in the lists is not taken for chance
)


def read(table: Table, hints: Hints, stated: tuple[int, int] | None = None) -> list[Reading]:
    """Return every valid interpretation of the table as one list of bit indices for each check.

    Interpretations differ in their header, their label columns, and whether indices count from 0 or 1. `stated` is the
    matrix's (checks, bits) if the file gives them in words. If there is no valid interpretation, raise an `InputError`.
    """
    candidates = [layout for layout in layouts(table, hints) if not layout.numbering or table.delimited]
    bases = (1, 0) if hints.index_base is None else (hints.index_base,)
    # The likelier base comes first, so that its error is the one reported: 0 if the table has a 0, and 1 if not.
    choices = sorted(product(candidates, bases), key=lambda choice: choice[1] == (table.numbers == 0).any())
    found = try_choices(partial(_read_layout, hints, stated), choices)
    by_setting = {(len(layout.head), layout.labels): layout for layout in reversed(candidates)}
    settings = [(reading.chosen_by["header_lines"], reading.chosen_by["label_columns"]) for reading in found]
    valid_layouts = [by_setting[setting] for setting in settings]  # type: ignore[index]
    kept = [
        reading
        for reading, layout in zip(found, valid_layouts, strict=True)
        if not any(_rules_out(other, layout) for other in valid_layouts)
    ]
    return kept or found


def _strip_padding(table: Table, base: int) -> Table:
    """Return the table without the padding at the end of each row: trailing entries below `base`, the lowest index."""
    last = np.full(len(table), -1)
    places = np.flatnonzero(table.numbers >= base)
    last[table.rows[places]] = places
    return table.where(np.arange(len(table.numbers)) <= last[table.rows])


def _rules_out(one: Layout, other: Layout) -> bool:
    """Return whether `one` is so much more plausible a way to parse a matrix file that `other` can be dropped.

    The file lists the bit indices of one check on each line. The two layouts are guesses at how many of its first lines
    are a header, and how many of its first columns are labels, such as row numbers. The main evidence for a guess is
    that the remaining indices increase along each line.
    """
    # `one` wins in three cases: `other` reads as a check a line that looks far more like a header; the lists of `other`
    # are out of order, while `one` has them in order or finds a column of degrees; or `other` needlessly removes the
    # first column of increasing lists as row numbers.
    one_lists = _strip_padding(one.body, 1)
    other_lists = _strip_padding(other.body, 1)
    if len(one.head) > len(other.head):  # the header agrees, so it is data only if it is like the data
        line = other_lists.part(0, 1)
        short = (
            line.lengths[0] < one_lists.lengths.min() and len(one_lists.numbers) - len(one_lists) >= MIN_ORDERED_STEPS
        )
        exact = len(one_lists) in one.sizes and (len(one.sizes) == 2 or len(one.head) > 1)
        return bool((short and exact) or (one_lists.ascending.all() and not line.ascending[0]))
    if len(one.head) < len(other.head) or one.labels == other.labels:
        return False
    if one.degrees != other.degrees:
        return one.degrees and not other_lists.ascending.all()
    return bool(one_lists.ascending.all() and (not other_lists.ascending.all() or other.row_numbers))


def _read_layout(hints: Hints, stated: tuple[int, int] | None, choice: tuple[Layout, int]) -> list[Reading]:
    """Read a parity-check matrix from a file that lists each check's bits, under one guess at the file's layout.

    `choice` is the guess: the file's numbers, divided into header, row labels and lists of bit indices, and the index
    of the first bit (0 or 1). `hints` holds what the user said about the format. `stated` is the matrix's size (checks,
    bits), if text in the file gives it.

    Return a list of one `Reading`, which is the matrix with a description of how it was read. Raise an `InputError` if
    the file does not fit the guess.
    """
    layout, base = choice
    body = _strip_padding(layout.body, base)
    body.require_single_numbers()
    if hints.index_base is None and len(body.numbers):
        _require_base(layout, base)
    if hints.header_lines is None and len(body) > 1:
        rest = body.part(1)
        if not body.ascending[0] and rest.ascending.all() and len(rest.numbers) - len(rest) >= MIN_ORDERED_STEPS:
            raise InputError(
                f"line {body.lines[0]} is out of order, unlike the lists below it, but as a header it does not agree "
                "with them; correct it, or if it is a check, put it in order"
            )
    ones = np.column_stack([body.rows + base, body.numbers])
    lines = body.lines[body.rows]
    needed = int(body.numbers.max(initial=base)) + 1 - base
    matrix = matrix_from_ones(ones, lines, base, (len(body), needed))
    length = max(stated) if stated and min(stated) == len(body) < needed else None
    if layout.sizes and not dense.header_agrees(layout, matrix):
        length = max(layout.sizes)  # its last bits may be in no check
        if length < needed or not layout.header_states(
            length, len(body), others=(matrix.nnz, layout.body.lengths.max())
        ):
            raise layout.mismatch_error(f"{len(body)} lists of {needed} bits")
    if length:
        matrix = matrix_from_ones(ones, lines, base, (len(body), length))
    if not covers_enough(matrix.col, matrix.shape[1], bool(hints.format or layout.sizes or length)):
        raise InputError(
            f"line {body.lines[0]} on: as lists of each check's bits, it leaves many bits in no check. If it is a "
            "table of addresses, as in DVB-S2, set length; if it is a table of shifts, set lifting"
        )
    chosen_by = {"format": "lists", **layout.chosen_by, "index_base": base}
    reading = Reading(matrix=matrix, how=f"a list of bits for each check, counted from {base}", chosen_by=chosen_by)
    return [reading.with_note(layout.note)]


def _require_base(layout: Layout, base: int) -> None:
    """Raise an `InputError` unless it is plausible that a file's lists of bit indices count from `base`, 0 or 1.

    A file without any 0 is taken to count from 1. In other files, the question is whether the zeros are bit indices or
    only pad the lines to equal length. If either is plausible, both values of `base` are accepted.
    """
    # Zeros can be padding if they are all at the ends of lines, and the lines are equally long. They are surely padding
    # if the other indices also increase along each line.
    body = layout.body
    zeros = (body.numbers == 0).any()
    padded = _strip_padding(body, 1)
    pads = zeros and body.is_rectangle and padded.numbers.min(initial=1) > 0
    in_order = pads and padded.ascending.all() and padded.lengths.max() > 1
    holds = {0: zeros and not in_order, 1: pads or not zeros}
    if not holds[base]:
        raise InputError(f"line {body.lines[0]} on: its bits are not counted from {base}; set index_base to 0 or 1")
