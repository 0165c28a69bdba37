"""A matrix file's rows of whole numbers, and the ways to separate a header and row labels from the data.

A `Table` holds the rows before their meaning is known. A `Layout` is one possible division of a table into header
lines, label columns and a body. The reader of each format tries every layout.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.formats.reading import Hints
from errorfloor.errors import InputError

GAP = -(2**62)
"""This number stands in a table for a cell that is blank, NaN or a dash."""
MAX_HEADER_LINES = 4  # the most lines of numbers in a header; Hu's PEG program writes three
MAX_HEADER_NUMBERS = 5  # the most numbers in a header of one line: the two sizes, the lifting size, and two degrees


@dataclass(frozen=True)
class Table:
    """The rows of whole numbers that a matrix file holds, before their meaning is known. Rows may differ in length.

    `table[i]` is the array of row i's numbers, and `len(table)` is the number of rows.
    """

    numbers: Integers  # the numbers of all rows, one row after another
    lengths: Integers  # the count of numbers in each row
    lines: Integers  # the line number of each row in the file, from 1
    name: str = ""  # the table's name in the file, which the setting `variable` refers to
    # For each (row, column) whose cell has several shifts, as in 3&17: the shifts after the first.
    extra_shifts: Mapping[tuple[int, int], list[int]] = field(default_factory=dict)
    # For each row that ends in blank cells: how many there are.
    trailing_blanks: Mapping[int, int] = field(default_factory=dict)
    names: tuple[str, ...] = ()  # the cells of the line of text above the first row
    captions: tuple[tuple[int, str], ...] = ()  # (row, text) of each line of text that stands between rows
    delimited: bool = False  # commas, semicolons or tabs separate the cells, as a spreadsheet writes them
    is_array: bool = False  # the table is an array from a binary file or source code, so it has no header or labels
    numbered_columns: bool = False  # the first row numbers the columns, above a column of labels
    numbered_rows: bool = False  # the first column numbers the rows, as the word before each number shows
    named_rows: bool = False  # a column of words has been taken off the table
    # The table is an array with no brackets around its rows, so only its line breaks suggest the rows.
    flat: bool = False

    @classmethod
    def from_array(cls, array: NDArray[np.generic], name: str = "") -> "Table":
        """Return a table of the rows of a two-dimensional array of whole numbers. NaN becomes an empty cell."""
        values = np.asarray(array, float)
        gaps = np.isnan(values)
        if (~gaps & ((values != np.floor(values)) | (np.abs(values) > 2**53))).any():
            raise InputError("its shifts are not all whole numbers")
        rows, columns = values.shape
        numbers = np.where(gaps, GAP, values).astype(np.int64).ravel()
        return cls(
            numbers=numbers, lengths=np.full(rows, columns), lines=np.arange(1, rows + 1), name=name, is_array=True
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, row: int) -> Integers:
        row %= len(self)
        return self.numbers[self.starts[row] : self.starts[row + 1]]

    @cached_property
    def starts(self) -> Integers:
        """Return the index in the flat array `numbers` at which each row starts, and then that array's length."""
        return np.r_[0, np.cumsum(self.lengths)]

    @cached_property
    def rows(self) -> Integers:
        """Return, for each entry of the flat array `numbers`, the index of the row that it belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @property
    def is_rectangle(self) -> bool:
        return bool((self.lengths == self.lengths[0]).all())

    def rectangle(self) -> Integers:
        """Return the table as a (rows, columns) array, or raise an `InputError` if its rows differ in length."""
        if len(other := np.flatnonzero(self.lengths != self.lengths[0])):
            at = other[0]
            raise InputError(
                f"line {self.lines[at]} has {self.lengths[at]} entries, but line {self.lines[0]} has {self.lengths[0]}"
                "; give every row the same number of entries"
            )
        return self.numbers.reshape(len(self), -1)

    def require_single_numbers(self) -> None:
        """Raise an `InputError` if any cell is empty or holds several numbers.

        Such cells are valid only in a quasi-cyclic code's table of circulant shifts.
        """
        if self.extra_shifts:
            line = self.lines[min(self.extra_shifts)[0]]
            raise InputError(
                f"line {line}: a cell holds several numbers, which only a table of shifts may; "
                "if it is one, set lifting"
            )
        if (self.numbers == GAP).any():
            raise InputError(
                f"line {self.lines[self.rows[np.argmax(self.numbers == GAP)]]} has an empty cell; "
                "fill it in, or if this is a table of shifts, set lifting"
            )

    def part(self, start: int, stop: int | None = None) -> "Table":
        """Return a table of the rows in the slice `start:stop`. If `stop` is None, the slice runs to the last row."""
        stop = len(self) if stop is None else stop
        return replace(
            self,
            numbers=self.numbers[self.starts[start] : self.starts[stop]],
            lengths=self.lengths[start:stop],
            lines=self.lines[start:stop],
            extra_shifts={
                (row - start, at): more for (row, at), more in self.extra_shifts.items() if start <= row < stop
            },
            trailing_blanks={row - start: count for row, count in self.trailing_blanks.items() if start <= row < stop},
            captions=tuple((row - start, text) for row, text in self.captions if start < row < stop),
            numbered_columns=self.numbered_columns and not start,
        )

    def where(self, kept: NDArray[np.bool_]) -> "Table":
        """Return a table with only the entries at which `kept` is true. The mask covers all rows, one after another."""
        return replace(self, numbers=self.numbers[kept], lengths=np.bincount(self.rows[kept], minlength=len(self)))

    @property
    def first_column(self) -> Integers:
        return self.numbers[self.starts[:-1]]

    def without_first_column(self) -> "Table":
        kept = np.ones(len(self.numbers), bool)
        kept[self.starts[:-1]] = False
        extra_shifts = {(row, at - 1): more for (row, at), more in self.extra_shifts.items()}
        return replace(
            self, numbers=self.numbers[kept], lengths=self.lengths - 1, extra_shifts=extra_shifts, names=self.names[1:]
        )

    @property
    def ascending(self) -> NDArray[np.bool_]:
        """Return a boolean for each row, which is true if the row's numbers are strictly increasing."""
        falls = (np.diff(self.numbers) <= 0) & (np.diff(self.rows) == 0)
        return np.bincount(self.rows[1:][falls], minlength=len(self)) == 0


def tables_by_name(tables: Sequence[Table]) -> dict[str, Table]:
    """Return a dictionary of the tables, keyed by their names.

    If any two share a name, all are keyed "1", "2", ... instead.
    """
    named = {table.name: table for table in tables}
    return named if len(named) == len(tables) else {str(number): table for number, table in enumerate(tables, 1)}


def counts_up(numbers: Integers) -> bool:
    """Return whether there are at least two numbers, and they run 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


@dataclass(frozen=True)
class Layout:
    """One possible division of a file's table of numbers into header lines, columns of row labels, and a body of data.

    The reader of a format must still check that the sizes in the header agree with the body.
    """

    head: Table  # the rows of the header, of which there may be none
    body: Table  # the rows of data, without their labels
    sizes: list[int]  # the header's numbers, without its padding and without a numbering of the columns
    numbering: bool = False  # the header's last line numbers the columns
    row_numbers: bool = False  # a first column that numbers the rows has been taken off the body
    degrees: bool = False  # a column that gives each row's length has been taken off the body

    @property
    def labels(self) -> int:
        """Return how many label columns (row numbers, row lengths, or both) were taken off the data: 0, 1 or 2."""
        return [self.row_numbers, self.degrees].count(True)

    @property
    def chosen_by(self) -> dict[str, object]:
        """Return the values of the settings `header_lines` and `label_columns` that would select this layout."""
        return {"header_lines": len(self.head), "label_columns": self.labels}

    @property
    def note(self) -> str:
        """Return text that tells the user which lines are the header and which columns are labels, if any are."""
        lines = self.head.lines
        parts = []
        if len(lines):
            parts.append(
                f"lines {lines[0]} to {lines[-1]} are its header"
                if lines[1:].size
                else f"line {lines[0]} is its header"
            )
        if self.row_numbers:
            parts.append("its first column numbers the rows")
        if self.degrees:
            parts.append("each row gives its length")
        return "; ".join(parts)

    def header_states(self, *sizes: int, others: tuple[int, ...] = ()) -> bool:
        """Return whether the numbers in the file's header are `sizes`, such as the matrix's dimensions, in any order.

        The header may have further numbers only if each of them is in `others`.
        """
        return any(
            order[: len(sizes)] == sizes and all(number in others for number in order[len(sizes) :])
            for order in permutations(self.sizes)
        )

    def mismatch_error(self, shape: str) -> InputError:
        """Return the error to raise when the header's sizes do not match the data, which `shape` describes in words."""
        return InputError(f"line {self.head.lines[0]} announces {' '.join(map(str, self.sizes))}, but {shape} follow")


def layouts(table: Table, hints: Hints) -> list[Layout]:
    """Return every division of the table into header, label columns and data that the user's settings allow.

    Divisions with fewer header lines come first, and for each header the one without labels is first.
    """
    found = list(_allowed_layouts(table, hints))
    if not found and table.named_rows and hints.label_columns:  # the user has counted the column of words
        return list(_allowed_layouts(table, replace(hints, label_columns=hints.label_columns - 1)))
    return found


def _allowed_layouts(table: Table, hints: Hints) -> Iterator[Layout]:
    """Yield each division of the table into header, label columns and data that fits the user's settings.

    Unless `label_columns` is set, the first column is never left as data if the file shows that it numbers the rows.
    """
    least = max([int(table.numbered_columns), *(row for row, _ in table.captions)])  # no text stands inside a body
    most = 0 if table.is_array else min(len(table) - 1, MAX_HEADER_LINES)
    for count in range(least, most + 1):
        if hints.header_lines not in (None, count):
            continue
        for unlabelled in _header_layouts(table, count):
            for layout in _label_variants(unlabelled):
                if hints.label_columns is not None:
                    if layout.labels == hints.label_columns:
                        yield layout
                elif layout.row_numbers or not _shows_labels(table, unlabelled):
                    yield layout


def _header_layouts(table: Table, count: int) -> Iterator[Layout]:
    """Yield the layouts in which the table's first `count` rows are a header, if those rows can be one.

    The header's last row may either number the columns or hold sizes, so there are up to two layouts. Label columns are
    not yet taken off.
    """
    head = table.part(0, count)
    body = table.part(count)
    width = body.lengths.max()
    numberings = []
    if count and counts_up(head[-1]) and len(head[-1]) in (width, width - 1) and (count == 1 or width > 3):
        numberings.append(True)
    if not table.numbered_columns:
        numberings.append(False)
    for numbering in numberings:
        lines = count - 1 if numbering else count
        sizes = [int(size) for row in range(lines) for size in np.trim_zeros(head[row], "b")[:99]]
        if lines <= len(sizes) <= _most_sizes(head, lines) and min(sizes, default=1) >= 1 and not head.extra_shifts:
            yield Layout(head=head, body=body, sizes=sizes, numbering=numbering)


def _most_sizes(head: Table, lines: int) -> int:
    """Return how many numbers (such as the matrix's dimensions) a file's header of `lines` lines may hold in all.

    A header of one line may hold five. One of two lines may hold four, if the first row of `head` has two numbers and
    the second at most two. Any other header may hold one number for each line.
    """
    if lines == 1:
        return MAX_HEADER_NUMBERS
    if lines == 2 and len(head[0]) == 2 and len(head[1]) <= 2:
        return 4
    return lines


def _shows_labels(table: Table, layout: Layout) -> bool:
    """Return whether the file itself shows that the table's first column holds row labels and not data.

    It does if a word precedes each row's first number, as in "row 3". It also does if that column has no heading while
    the others have one, and either the headings or that column's entries are consecutive numbers from 0 or 1.
    """
    if table.numbered_rows:
        return True
    body = layout.body
    names = () if len(layout.head) else table.names
    count = len(layout.head[-1]) if layout.numbering else len(names)
    if count < 2 or not body.is_rectangle:
        return False
    lacks_a_name = count == body.lengths.max() - 1 or names[:1] == ("",)
    return bool(lacks_a_name and (layout.numbering or counts_up(body.first_column)))


def _label_variants(layout: Layout) -> Iterator[Layout]:
    """Yield `layout` itself, and then each variant of it in which leading columns are taken off the data as labels.

    A column can be a label if it numbers the rows, or if it gives each row's count of entries, with or without padding.
    A table may have both, in that order.
    """
    variants = [layout]
    if not layout.body.is_array and counts_up(layout.body.first_column) and layout.body.lengths.max() > 1:
        variants.append(replace(layout, body=layout.body.without_first_column(), row_numbers=True))
    for variant in variants:
        yield variant
        body = variant.body
        if len(body) > 2 and body.lengths.min() > 0 and body.lengths.max() > 1 and body.numbers.max() > 1:
            rest = body.without_first_column()
            lengths = (rest.lengths, np.bincount(rest.rows[rest.numbers > 0], minlength=len(rest)))  # or padded
            if any(np.array_equal(body.first_column, length) for length in lengths):
                yield replace(variant, body=rest, degrees=True)
