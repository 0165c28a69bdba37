"""Split a line of a matrix file into cells, and collect cells into rows of whole numbers.

A cell is the text of one entry of a table. It may be a number, several shifts of one circulant block (`3&17`), `true`
or `false`, or a sign for an empty entry (a blank, a dash or NaN).
"""

import re
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from errorfloor.codes.formats.table import GAP, Table
from errorfloor.errors import InputError

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SEVERAL_SHIFTS = re.compile(r"\d{1,9}([&+/|:]\d{1,9})+", re.ASCII)  # several shifts in one cell, as in 3&17
# Two to eight shifts in brackets or quotes, as in (3, 17).
_SHIFT_GROUP = re.compile(r"""[(\[{"]\s*(\d+(?:[\s,]+\d+){1,7})\s*[)\]}"]""")
_ACCOUNTING = re.compile(r"\(\d+\)")  # a spreadsheet's accounting style, in which (1) means -1
_PRINTED_ENTRY = re.compile(r"\((\d+),\s*(\d+)\)\s+(\S+)")  # as MATLAB and SciPy print a sparse matrix
_BRACKETS = str.maketrans(dict.fromkeys("[](){}\"'", " "))
# The cells that are not written in digits but have a value, in lower case.
_WORDS = {"true": 1, "false": 0, **dict.fromkeys(("", "-", "--", "–", "—", "nan", "na", "<na>", "null", "none"), GAP)}
MAX_NUMBERS = 2**27  # the most numbers in a file; as 64-bit integers they take a gigabyte


def split(line: str, *, tabs: bool = False) -> list[str]:
    """Split a line of text into its cells (table entries), including blank ones.

    Spaces, tabs, commas and semicolons separate cells. Several shifts of one block, such as `(3, 17)`, become the one
    cell `3&17`. With `tabs`, two tabs in a row have a blank cell between them.
    """
    if entry := _PRINTED_ENTRY.fullmatch(line.strip()):
        return list(entry.groups())
    if _ACCOUNTING.search(line) and re.search(r"[,;\t]", line):  # it stays one cell, which is no number
        return [cell.strip() for cell in re.split(r"[,;\t]", line)]
    if len(re.findall(r"[^\s,;\[\](){}]+", _SHIFT_GROUP.sub("0", line))) > 1:  # shifts in brackets, among other cells
        line = _SHIFT_GROUP.sub(lambda group: "&".join(group[1].replace(",", " ").split()), line)
    line = line.translate(_BRACKETS)
    if re.search(r"\d(\s+|;)-?\d", line):  # spaces or semicolons separate the cells, so commas join shifts
        line = re.sub(r"(?<=\d),(?=\d)", "&", line)
    return [cell for part in re.split(r"[,;\t]" if tabs else "[,;]", line) for cell in part.split() or [""]]


def is_value(cell: str) -> bool:
    """Return whether the text can be a table entry: a number, several shifts, true, false, or a sign for "empty"."""
    return bool(_NUMBER.fullmatch(cell) or _SEVERAL_SHIFTS.fullmatch(cell)) or cell.lower() in _WORDS


def is_number(cell: str) -> bool:
    """Return whether the text is a table entry that is not empty: a number, shifts such as 3&17, true or false."""
    return is_value(cell) and _WORDS.get(cell.lower()) != GAP


def not_a_number(line: int, cells: Sequence[str], content: str) -> InputError:
    """Return the error to raise for line number `line`, one of whose `cells` is not a valid table entry.

    The message quotes that cell as it was written in `content`, the line's original text.
    """
    # A word in the first cell may be the row's label, so it is blamed last.
    cell = next(cell for cell in [*cells[1:], cells[0]] if not is_value(cell))
    # Splitting has joined the shifts of one block by &, and may have made a point of a decimal comma.
    written = re.search(re.escape(cell[:30]).replace(r"\&", r"[&,\s]+").replace(r"\.", "[.,]"), content)
    quoted = written[0] if written else content.strip()[:30]
    advice = ""
    if _ACCOUNTING.fullmatch(cell):
        advice = "; if it is a spreadsheet's way to write a negative one, use a minus"
    return InputError(f"line {line}: {quoted!r} is not a number{advice}")


class Rows:
    """A builder that converts rows of text cells to whole numbers, one at a time, and collects them in a `Table`."""

    def __init__(self) -> None:
        self._numbers = array("q")
        self._lengths = array("q")
        self._lines = array("q")
        self._extra_shifts: dict[tuple[int, int], list[int]] = {}
        self._trailing_blanks: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._lengths)

    def add(self, line: int, cells: Sequence[str]) -> None:
        """Append one row, given as the text of its cells and the number of the file's line that holds it.

        Blank cells at the end of the row are counted, but are not stored as entries.
        """
        length = len(cells)
        while length and not cells[length - 1]:
            length -= 1
        if length < len(cells):
            self._trailing_blanks[len(self)] = len(cells) - length
        try:
            values = array("q", map(int, cells[:length]))
        except (ValueError, OverflowError):
            values = array("q", (self._value(line, place, cell) for place, cell in enumerate(cells[:length])))
        self._numbers += values
        self._lengths.append(length)
        self._lines.append(line)
        self._check_count(line)

    def add_plain(self, first_line: int, text: str) -> None:
        """Append one row for each line of `text`, converting all at once. `first_line` is the first one's line number.

        Each line must hold only whole numbers of up to 15 digits, separated by spaces or tabs, and must end in a
        newline.
        """
        characters = np.frombuffer(text.encode(), np.uint8)
        is_digit = characters >= ord("0")
        last_digits = np.flatnonzero(is_digit[:-1] & ~is_digit[1:])
        line_ends = np.flatnonzero(characters == ord("\n"))
        lengths = np.diff(np.searchsorted(last_digits, line_ends), prepend=0)
        self._numbers.frombytes(np.fromstring(text, np.int64, sep=" ").tobytes())
        self._lengths.frombytes(lengths.tobytes())
        self._lines.frombytes((first_line + np.arange(len(lengths))).tobytes())
        self._check_count(first_line + len(line_ends) - 1)

    def _check_count(self, line: int) -> None:
        if len(self._numbers) > MAX_NUMBERS:
            raise InputError(f"line {line}: it is past the limit of {MAX_NUMBERS:,} numbers; use a sparse format")

    def _value(self, line: int, place: int, cell: str) -> int:
        """Return the whole number that the text `cell` stands for, or the marker `GAP` if it is an empty entry.

        For several shifts, such as 3&17, return the first, and store the others under column `place` of the row that is
        being added. `line` is the line number for error messages.
        """
        if _NUMBER.fullmatch(cell):
            value = float(cell)
            if not value.is_integer() or abs(value) > 2**53:
                raise InputError(
                    f"line {line}: {cell[:30]} is not a whole number of a size that a matrix holds; correct that entry"
                )
            return int(value)
        if _SEVERAL_SHIFTS.fullmatch(cell):
            first, *self._extra_shifts[len(self), place] = map(int, re.split(r"\D", cell))
            return first
        if cell.lower() not in _WORDS:
            raise not_a_number(line, [cell], cell)
        return _WORDS[cell.lower()]

    def table(self, **more: Any) -> Table:
        """Return the rows that were collected as a `Table`. The keyword arguments set further fields of the table."""
        numbers, lengths, lines = (
            np.frombuffer(buffer, np.int64) for buffer in (self._numbers, self._lengths, self._lines)
        )
        return Table(
            numbers, lengths, lines, extra_shifts=self._extra_shifts, trailing_blanks=self._trailing_blanks, **more
        )
