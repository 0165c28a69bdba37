"""A file's rows of whole numbers, and the ways to take a header and labels off them."""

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
"""Stands for a cell that is blank, NaN or a dash."""
MAX_HEADER_LINES = 4  # Hu's PEG program writes three
MAX_HEADER_NUMBERS = 5  # on one line: the two sizes, the lifting, and two degrees


@dataclass(frozen=True)
class Table:
    numbers: Integers  # all rows, one after another
    lengths: Integers
    lines: Integers  # where each row stands in the file
    name: str = ""
    extra: Mapping[tuple[int, int], list[int]] = field(default_factory=dict)  # by cell: more shifts, as in 3&17
    trailing: Mapping[int, int] = field(default_factory=dict)  # by row: the blank cells at its end
    names: tuple[str, ...] = ()  # the cells of the line of text above the first row
    captions: tuple[tuple[int, str], ...] = ()  # (row, text) of each line of text that stands between rows
    delimited: bool = False  # by commas, semicolons or tabs, as a spreadsheet writes
    bare: bool = False  # an array, which can have no header and no labels
    numbered_columns: bool = False  # the first row numbers the columns, above a column of labels
    numbered_rows: bool = False  # the first column numbers the rows, as the word before each number shows
    named_rows: bool = False  # a column of words has been taken off it
    flat: bool = False  # an array with no brackets around its rows, so that only its lines suggest them

    @classmethod
    def of(cls, array: NDArray[np.generic], name: str = "") -> "Table":
        values = np.asarray(array, float)
        gaps = np.isnan(values)
        if (~gaps & ((values != np.floor(values)) | (np.abs(values) > 2**53))).any():
            raise InputError("its shifts are not all whole numbers")
        rows, columns = values.shape
        numbers = np.where(gaps, GAP, values).astype(np.int64).ravel()
        return cls(numbers, np.full(rows, columns), np.arange(1, rows + 1), name, bare=True)

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, row: int) -> Integers:
        row %= len(self)
        return self.numbers[self.starts[row] : self.starts[row + 1]]

    @cached_property
    def starts(self) -> Integers:
        return np.r_[0, np.cumsum(self.lengths)]

    @cached_property
    def rows(self) -> Integers:
        """The row of each number."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @property
    def is_rectangle(self) -> bool:
        return bool((self.lengths == self.lengths[0]).all())

    def rectangle(self) -> Integers:
        if len(other := np.flatnonzero(self.lengths != self.lengths[0])):
            at = other[0]
            raise InputError(
                f"line {self.lines[at]} has {self.lengths[at]} entries, but line {self.lines[0]} has {self.lengths[0]}"
            )
        return self.numbers.reshape(len(self), -1)

    def require_single_numbers(self) -> None:
        """Only a table of shifts has empty cells, or cells with several numbers."""
        if self.extra:
            line = self.lines[min(self.extra)[0]]
            raise InputError(f"line {line}: a cell holds several numbers, which only a table of shifts may")
        if (self.numbers == GAP).any():
            raise InputError(f"line {self.lines[self.rows[np.argmax(self.numbers == GAP)]]} has an empty cell")

    def part(self, start: int, stop: int | None = None) -> "Table":
        stop = len(self) if stop is None else stop
        return replace(
            self,
            numbers=self.numbers[self.starts[start] : self.starts[stop]],
            lengths=self.lengths[start:stop],
            lines=self.lines[start:stop],
            extra={(row - start, at): more for (row, at), more in self.extra.items() if start <= row < stop},
            trailing={row - start: count for row, count in self.trailing.items() if start <= row < stop},
            captions=tuple((row - start, text) for row, text in self.captions if start < row < stop),
            numbered_columns=self.numbered_columns and not start,
        )

    def where(self, kept: NDArray[np.bool_]) -> "Table":
        return replace(self, numbers=self.numbers[kept], lengths=np.bincount(self.rows[kept], minlength=len(self)))

    @property
    def first_column(self) -> Integers:
        return self.numbers[self.starts[:-1]]

    def without_first_column(self) -> "Table":
        kept = np.ones(len(self.numbers), bool)
        kept[self.starts[:-1]] = False
        extra = {(row, at - 1): more for (row, at), more in self.extra.items()}
        return replace(self, numbers=self.numbers[kept], lengths=self.lengths - 1, extra=extra, names=self.names[1:])

    @property
    def ascending(self) -> NDArray[np.bool_]:
        """Whether each row's numbers rise."""
        falls = (np.diff(self.numbers) <= 0) & (np.diff(self.rows) == 0)
        return np.bincount(self.rows[1:][falls], minlength=len(self)) == 0


def by_name(tables: Sequence[Table]) -> dict[str, Table]:
    """By their numbers instead, if two have one name."""
    named = {table.name: table for table in tables}
    return named if len(named) == len(tables) else {str(number): table for number, table in enumerate(tables, 1)}


def counts_up(numbers: Integers) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


@dataclass(frozen=True)
class Layout:
    """A table as a header, columns of labels, and a body. A reader must still show that the header agrees."""

    head: Table
    body: Table
    sizes: list[int]  # the header's numbers, without its padding and without a numbering of the columns
    numbering: bool = False  # the header's last line numbers the columns
    row_numbers: bool = False
    degrees: bool = False  # each row starts with its length

    @property
    def labels(self) -> int:
        return [self.row_numbers, self.degrees].count(True)

    @property
    def chosen_by(self) -> dict[str, object]:
        return {"header_lines": len(self.head), "label_columns": self.labels}

    @property
    def note(self) -> str:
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

    def states(self, *sizes: int, others: tuple[int, ...] = ()) -> bool:
        """Whether the header holds these sizes, in any order, and besides them only some of `others`."""
        return any(
            order[: len(sizes)] == sizes and all(number in others for number in order[len(sizes) :])
            for order in permutations(self.sizes)
        )

    def disagrees(self, shape: str) -> InputError:
        return InputError(f"line {self.head.lines[0]} announces {' '.join(map(str, self.sizes))}, but {shape} follow")


def layouts(table: Table, hints: Hints) -> list[Layout]:
    """Every way to divide the table that the hints allow, the plainest first."""
    found = list(_layouts(table, hints))
    if not found and table.named_rows and hints.label_columns:  # the user has counted the column of words
        return list(_layouts(table, replace(hints, label_columns=hints.label_columns - 1)))
    return found


def _layouts(table: Table, hints: Hints) -> Iterator[Layout]:
    least = max([int(table.numbered_columns), *(row for row, _ in table.captions)])  # no text stands inside a body
    most = 0 if table.bare else min(len(table) - 1, MAX_HEADER_LINES)
    for count in range(least, most + 1):
        if hints.header_lines not in (None, count):
            continue
        for plain in _with_header(table, count):
            for layout in _labelled(plain):
                if hints.label_columns is not None:
                    if layout.labels == hints.label_columns:
                        yield layout
                elif layout.row_numbers or not _shows_labels(table, plain):
                    yield layout


def _with_header(table: Table, count: int) -> Iterator[Layout]:
    """Of so many lines, the last of which may number the columns."""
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
        if lines <= len(sizes) <= _most_sizes(head, lines) and min(sizes, default=1) >= 1 and not head.extra:
            yield Layout(head=head, body=body, sizes=sizes, numbering=numbering)


def _most_sizes(head: Table, lines: int) -> int:
    """That so many lines of a header can hold. If there are several, each is short."""
    if lines == 1:
        return MAX_HEADER_NUMBERS
    if lines == 2 and len(head[0]) == 2 and len(head[1]) <= 2:
        return 4
    return lines


def _shows_labels(table: Table, layout: Layout) -> bool:
    """A blank corner, or one name too few, shows that the first column holds labels."""
    if table.numbered_rows:
        return True
    body = layout.body
    names = () if len(layout.head) else table.names
    count = len(layout.head[-1]) if layout.numbering else len(names)
    if count < 2 or not body.is_rectangle:
        return False
    lacks_a_name = count == body.lengths.max() - 1 or names[:1] == ("",)
    return bool(lacks_a_name and (layout.numbering or counts_up(body.first_column)))


def _labelled(layout: Layout) -> Iterator[Layout]:
    plain = [layout]
    if not layout.body.bare and counts_up(layout.body.first_column) and layout.body.lengths.max() > 1:
        plain.append(replace(layout, body=layout.body.without_first_column(), row_numbers=True))
    for each in plain:
        yield each
        body = each.body
        if len(body) > 2 and body.lengths.min() > 0 and body.lengths.max() > 1 and body.numbers.max() > 1:
            rest = body.without_first_column()
            lengths = (rest.lengths, np.bincount(rest.rows[rest.numbers > 0], minlength=len(rest)))  # or padded
            if any(np.array_equal(body.first_column, length) for length in lengths):
                yield replace(each, body=rest, degrees=True)
