"""A file's rows of whole numbers, and the ways to take a header and labels off them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.formats.reading import Hints
from errorfloor.errors import InputError

Integers = NDArray[np.int64]
GAP = -(2**62)
"""Stands for a cell that is blank, NaN or a dash."""
MAX_HEADER_LINES = 4  # Hu's PEG program writes three
MAX_HEADER_NUMBERS = 5


@dataclass(frozen=True)
class Table:
    numbers: Integers  # all rows, one after another
    lengths: Integers
    lines: Integers  # where each row stands in the file
    name: str = ""
    extra: Mapping[tuple[int, int], list[int]] = field(
        default_factory=dict
    )  # by (row, column): more shifts, as in 3&17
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
        return self.row_numbers + self.degrees

    @property
    def chosen_by(self) -> dict[str, object]:
        return {"header_lines": len(self.head), "label_columns": self.labels}

    @property
    def note(self) -> str:
        lines = self.head.lines
        parts = [f"line {lines[0]} is its header" if len(lines) == 1 else ""]
        parts += [f"lines {lines[0]} to {lines[-1]} are its header" if len(lines) > 1 else ""]
        parts += ["its first column numbers the rows" * self.row_numbers, "each row gives its length" * self.degrees]
        return "; ".join(filter(None, parts))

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
    least = max([table.numbered_columns, *(row for row, _ in table.captions)])  # no text stands inside a body
    for count in range(least, min(len(table), 1 if table.bare else MAX_HEADER_LINES + 1)):
        if hints.header_lines not in (None, count):
            continue
        head, body = table.part(0, count), table.part(count)
        width = body.lengths.max()
        numbered = count > 0 and counts_up(head[-1]) and len(head[-1]) in (width, width - 1)
        numbered &= count == 1 or width > 3
        for numbering in (True, False)[not numbered : 2 - table.numbered_columns]:
            sizes = [int(x) for row in range(count - numbering) for x in np.trim_zeros(head[row], "b")[:99]]
            spread = max(count - numbering, 0)  # the lines of sizes; if there are several, each is short
            most = (
                MAX_HEADER_NUMBERS if spread == 1 else spread + 2 * (spread == 2 and len(head[0]) == 2 >= len(head[1]))
            )
            if not spread <= len(sizes) <= most or min(sizes, default=1) < 1 or head.extra:
                continue
            names = len(head[-1]) if numbering else len(table.names) * (not count)
            # A blank corner, or one name too few, shows that the first column holds labels.
            shown = names > 1 and body.is_rectangle and (names == width - 1 or not count and not table.names[0])
            shown &= numbering or counts_up(body.first_column)
            shown |= table.numbered_rows
            for layout in _labelled(Layout(head, body, sizes, numbering)):
                wanted = hints.label_columns
                if layout.labels == wanted if wanted is not None else layout.row_numbers or not shown:
                    yield layout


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
