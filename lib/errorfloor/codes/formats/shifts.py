"""Read a quasi-cyclic parity-check matrix from its table of circulant shifts.

Each entry of the table stands for a Z × Z block, where Z is the lifting size. A shift s puts ones at (k, (k + s) mod Z)
of its block, and −1 or an empty cell is a zero block. A last line of ones and zeros may be a puncturing pattern, with 0
for each punctured block column.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from errorfloor.arrays import Integers
from errorfloor.codes.formats.base_matrix import MOST_PARALLEL_EDGES
from errorfloor.codes.formats.reading import Hints, Reading, try_choices
from errorfloor.codes.formats.table import GAP, Layout, Table, layouts
from errorfloor.codes.girth import girth_of
from errorfloor.codes.lifting import Shifts, lift
from errorfloor.errors import InputError

MAX_EDGES_OF_A_BLOCK = 3  # the most parallel edges in the protographs that people use
MANY_ZEROS = 0.15  # from this share of zeros on, a table with no empty block gets a warning that 0 may mean one


class NoLifting(InputError):
    """The error for a file that would be a valid table of circulant shifts, if it or the user gave a lifting size."""


def read(table: Table, hints: Hints, stated: int | None = None) -> list[Reading]:
    """Return each plausible way to read `table` as the circulant shifts of a quasi-cyclic matrix, with that matrix.

    The ways differ in which rows are a header, which columns are labels, and whether the last line marks the punctured
    block columns. `hints` has the user's settings for reading the file. `stated` is the lifting size if the file's text
    gives it, as in `Z: 27`. Raise an `InputError` if no way is valid.
    """
    candidates = [
        replace(layout, body=_restore_trailing_blanks(layout.body))
        for layout in layouts(table, hints)
        if not layout.degrees
    ]
    candidates.sort(key=lambda layout: not layout.body.is_rectangle)
    patterns = (False, True) if hints.puncturing_line is None else (hints.puncturing_line,)
    found = try_choices(partial(_read_layout, hints, stated), product(candidates, patterns))
    if hints.header_lines is None and hints.label_columns is None:
        sized = [reading for reading in found if "header agrees" in reading.how]
        # 0 1 2 3 is a common row or column of shifts, so it is a numbering only where something else suggests one.
        may_be_numbered = table.delimited or table.numbers.min() < 0
        plain = [
            reading
            for reading in found
            if not reading.chosen_by["header_lines"] and not reading.chosen_by["label_columns"]
        ]
        found = sized or (found if may_be_numbered else plain or found)
        if len(table) < 4 and not table.names:
            found = [reading for reading in found if not reading.chosen_by["label_columns"]] or found
    punctured = [reading for reading in found if reading.chosen_by["puncturing_line"]]
    # In a table with empty blocks, a last line of mostly ones would be unlike every other row of shifts.
    if punctured and table.numbers.min() < 0 and table[-1].mean() > 0.5:
        return punctured
    return found


def _restore_trailing_blanks(table: Table) -> Table:
    """Return the table with the blank cells at the ends of its short rows restored, if that makes it rectangular.

    Otherwise the table is returned unchanged.
    """
    missing = table.lengths.max() - table.lengths
    if not missing.any() or any(
        table.trailing_blanks.get(row, 0) < missing[row] for row in np.flatnonzero(missing).tolist()
    ):
        return table
    numbers = np.insert(table.numbers, np.repeat(table.starts[1:], missing), GAP)
    return replace(table, numbers=numbers, lengths=table.lengths + missing)


def _header_fits(layout: Layout, shape: tuple[int, int], size: int, *, is_known: bool) -> bool:
    """Return whether the header numbers in `layout` fit a table of `shape` circulants with the lifting size `size`.

    The header may give the table's shape and the lifting size, or the code's length with its number of checks or its
    dimension. `is_known` says that the lifting size also comes from another source. Then a header with only the shape,
    or only the lifting size, fits too.
    """
    rows, width = shape
    return (
        layout.header_states(rows, width, size)
        or layout.header_states(rows * size, width * size, others=(size,))
        or layout.header_states(abs(width - rows) * size, max(shape) * size, others=(size, min(shape) * size))
        or (is_known and (layout.header_states(rows, width) or layout.header_states(size)))
    )


def _lifting(layout: Layout, shape: tuple[int, int], hints: Hints, stated: int | None) -> int | None:
    """Return the lifting size for a file's table of circulant shifts, of this `shape`, or None if nothing gives one.

    The sources, in order of priority, are the user's settings `hints`, the header numbers in `layout`, and `stated`,
    which is a size from the file's text, as in `Z: 27`. Raise an `InputError` if the header does not fit the table.
    Also raise one if the user's size differs from the file's, unless the user asked to take the shifts modulo the size.
    """
    rows, width = shape
    if layout.sizes:
        known = hints.lifting or stated or 0
        from_length = max(layout.sizes) // max(shape) if rows > 1 else 0
        candidates = [size for size in [*layout.sizes, from_length, known] if size > 0]
        fits = [size for size in candidates if _header_fits(layout, shape, size, is_known=size == known)]
        if fits:
            stated = hints.lifting if hints.lifting in fits else fits[0]
        elif not layout.header_states(rows, width):
            raise layout.mismatch_error(f"{rows} rows of {width} blocks")
    if hints.lifting and stated not in (None, hints.lifting) and not hints.modulo:
        raise InputError(
            f"it gives lifting size {stated}, but lifting is set to {hints.lifting}; "
            "leave lifting out, or correct the file"
        )
    return hints.lifting or stated


def _require_rows_of_blocks(body: Table, grid: Integers, hints: Hints) -> None:
    """Raise an `InputError` if the shape of `grid` is implausible for a table of circulant shifts.

    `body` is the table as it was parsed, `grid` is its numbers as an array, and `hints` has the user's settings. A
    table with more rows than columns is refused unless those settings confirm that it holds shifts. A table with fewer
    rows than columns, and several shifts in some cell, is refused if the settings say that its rows stand for bits.
    """
    firsts = grid[:, 0][grid[:, 0] >= 0]
    # A file with a line for each block starts each line with the block's row, so its first column rises.
    is_a_line_for_each_block = (np.diff(firsts) >= 0).all() and firsts.max(initial=0) > 0
    # `format` always confirms a tall table, but `lifting` and `orientation` confirm it only if it is not such a file.
    is_confirmed = (hints.lifting or hints.orientation) and not is_a_line_for_each_block
    if len(grid) > grid.shape[1] and not hints.format and not is_confirmed:
        raise InputError(
            f"line {body.lines[0]} on: it has more rows than columns, unlike a table of shifts, "
            "which has a line for each row of blocks and a cell for each block"
        )
    if body.extra_shifts and hints.orientation == "bits-first" and len(grid) < grid.shape[1]:
        raise InputError(
            f"its brackets make {len(grid)} rows of {grid.shape[1]} blocks, with several shifts in a block, so with "
            "orientation bits-first it would have more checks than bits; leave orientation out"
        )


def _read_layout(hints: Hints, stated: int | None, choice: tuple[Layout, bool]) -> list[Reading]:
    """Build the quasi-cyclic matrix from a file's table of shifts, under one guess at how the file is laid out.

    `choice` is the guess: a division of the table into header, labels and shifts, and whether its last line marks the
    punctured block columns. `hints` has the user's settings, and `stated` is the lifting size if the file's text gives
    it. Return a list of one result, or an empty list if the last line was guessed to mark puncturing and that is
    implausible. Raise an `InputError` if the guess is impossible.
    """
    layout, has_pattern = choice
    body = layout.body
    grid = body.rectangle()
    pattern = grid[-1]
    line = body.lines[-1]
    if has_pattern:
        if len(body) < 2 or pattern.min() < 0 or pattern.max() != 1 or body.part(len(body) - 1).extra_shifts:
            raise InputError(f"line {line} is no puncturing pattern: that has 1 for sent and 0 for punctured")
        body = body.part(0, len(body) - 1)
        grid = grid[:-1]
        sends_too_little = pattern.sum() <= grid.shape[1] - len(grid)
        is_like_the_shifts = grid.max() < 2 or (body.is_array and grid.min() >= 0)
        if (sends_too_little or is_like_the_shifts) and not hints.puncturing_line and not layout.sizes:
            return []
    lifting = _lifting(layout, grid.shape, hints, stated)
    _require_rows_of_blocks(body, grid, hints)
    if lifting is None:
        raise NoLifting(
            f"it looks like a table of {len(grid)} × {grid.shape[1]} shifts, but gives no lifting size; set lifting "
            f"(above {grid.max()})"
        )
    cells = _shifts_by_block(body, grid, lifting, hints)
    try:
        matrix = lift(cells, lifting, [f"line {line}" for line in body.lines])
    except InputError as error:
        advice = _advice_on_large_shifts(grid, lifting) if "does not fit" in str(error) else ""
        raise InputError(f"{error}{advice}") from None
    how = f"quasi-cyclic shift table, {len(grid)} × {grid.shape[1]} blocks of size {lifting}"
    if layout.sizes:
        how += ", with which its header agrees"
    if hints.modulo:
        how += ", each shift modulo that"
    chosen_by = {"format": "shifts", **layout.chosen_by, "puncturing_line": has_pattern}
    # A protograph's file starts with its two sizes. A table without them is read as shifts, with a warning.
    may_be_protograph = len(layout.sizes) == 2 and not (stated or body.extra_shifts) and hints.empty_block is None
    reading = Reading(
        matrix=matrix,
        how=how,
        chosen_by=chosen_by,
        lifting=lifting,
        warnings=_warnings(body, grid, lifting, hints),
        is_protograph=may_be_protograph and _may_count_edges(grid, lifting) and girth_of(matrix.tocsr()) == 4,
    ).with_note(layout.note)
    if not has_pattern:
        return [reading]
    punctured = [f"{block * lifting}-{(block + 1) * lifting - 1}" for block in np.flatnonzero(pattern == 0)]
    return [replace(reading, usage={"punctured": punctured}).with_note(f"line {line} is its puncturing pattern")]


def _may_count_edges(grid: Integers, lifting: int) -> bool:
    """Return whether the entries of `grid` are so small that they may be a protograph's edge counts and not shifts.

    That is so if none is negative, and the largest is from 1 to min(6, lifting / 4).
    """
    return bool(grid.min() >= 0 and 0 < grid.max() <= min(MOST_PARALLEL_EDGES, lifting // 4))


def _shifts_by_block(body: Table, grid: Integers, lifting: int, hints: Hints) -> Shifts:
    """Return the circulant shifts of each block of a quasi-cyclic matrix, as `result[block row][block column]`.

    A zero block has no shift, and a sum of circulants has several. `grid` has the first number in each cell of the
    file's table, and `body` any further ones. The user's settings `hints` say which number marks a zero block, whether
    shifts count from 0 or 1, and whether to reduce them modulo the lifting size.
    """
    empty = (GAP, -1, 0) if hints.empty_block == 0 else (GAP, -1)

    def shift(number: int) -> int:
        number -= hints.index_base or 0
        wraps = (hints.modulo and number > 0) or (hints.empty_block == 0 and number == lifting)
        return number % lifting if wraps else number

    return [
        [
            () if x in empty else list(map(shift, [x, *body.extra_shifts.get((row, at), [])]))
            for at, x in enumerate(numbers)
        ]
        for row, numbers in enumerate(grid.tolist())
    ]


def _advice_on_large_shifts(grid: Integers, lifting: int) -> str:
    """Return advice to append to the error message for a shift in `grid` that is not below the lifting size.

    It suggests a setting for reading the file: that 0 marks a zero block, or that shifts are taken modulo the lifting
    size. The result is "" if no shift is that large.
    """
    if grid.min() == 0 and grid.max() == lifting:
        return f". If 0 is a zero block and {lifting} the identity, set empty_block to 0"
    if grid.max() < lifting:
        return ""
    return (
        ". Set modulo only if the code's definition takes its shifts modulo the lifting size; some scale them instead"
    )


def _warnings(body: Table, grid: Integers, lifting: int, hints: Hints) -> tuple[str, ...]:
    """Return at most one warning that the numbers in `grid`, which were read as circulant shifts, mean something else.

    `body` is the same table as it was parsed, and `hints` has the user's settings. There is a warning if:

    - every cell holds a list of numbers, so that the file may have (column, shift) pairs, or several tables;
    - the numbers are so small that they may be a protograph's edge counts;
    - there are many zeros and no other mark for an all-zero block, so that 0 may be that mark and not a shift.
    """
    if (
        body.is_array and len(body.extra_shifts) == grid.size
    ):  # where only some cells are lists, they can be nothing but shifts
        return (
            f"The array from line {body.lines[0]} on has three levels, which were read as rows, blocks, and each "
            "block's shifts. If it lists (column, shift) pairs, or is several tables, that is wrong.",
        )
    has_tiny_shifts = lifting > 2 and 0 < grid.max() <= min(MAX_EDGES_OF_A_BLOCK, max(lifting // 2 - 1, 1))
    joins_every_node = grid.any(axis=0).all() and grid.any(axis=1).all()  # as a protograph does
    if has_tiny_shifts or (joins_every_node and _may_count_edges(grid, lifting)):
        return (
            f"No shift is above {grid.max()}, though the lifting size is {lifting}. If the table is a protograph, "
            "which counts the edges of each block, it does not define a code: "
            "use it as the base of the construction lifted.",
        )
    zeros = grid == 0
    if zeros[0].all() or zeros[:, 0].all():  # as a table's first row and column often are
        zeros = zeros[int(zeros[0].all()) :, int(zeros[:, 0].all()) :]
    if grid.min() >= 0 and hints.empty_block is None and zeros.sum() > 1 and zeros.mean() >= MANY_ZEROS:
        return (
            "The table has many zeros and no empty block, and each 0 was read as an identity. "
            "If 0 means an empty block, set empty_block to 0; if not, set it to -1.",
        )
    return ()
