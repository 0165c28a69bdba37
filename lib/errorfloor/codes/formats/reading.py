"""The records that the readers of all matrix formats share.

`Hints` holds the user's settings for an ambiguous file. A `Reading` is one interpretation of a file as a matrix.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from errorfloor.errors import InputError, flag, one_of, whole

FORMATS = ("alist", "shifts", "dense", "lists", "pairs", "addresses")
MAX_BYTES = 2**28  # the largest size of a matrix file, before and after it is unzipped
Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Hints:
    """The user's settings that decide how an ambiguous matrix file is read.

    A setting that is None is inferred from the file's content.
    """

    format: str | None = None  # one of FORMATS
    orientation: str | None = None  # "checks-first" if the file's rows are checks, and "bits-first" if they are bits
    lifting: int | None = None  # the circulant size Z of a table of shifts, or the group size of a table of addresses
    variable: str | None = None  # the name of the matrix or sheet to read, in a file that has several
    index_base: int | None = None  # 0 or 1: the number from which the file counts its indices or shifts
    puncturing_line: bool | None = None  # whether the last line of a table of shifts is a puncturing pattern
    header_lines: int | None = None  # the number of rows of numbers at the top that are no data
    label_columns: int | None = None  # the number of columns at the left that are no data
    empty_block: int | None = None  # -1 or 0: the entry that stands for a zero block in a table of shifts
    modulo: bool | None = None  # whether shifts are taken modulo the lifting size
    length: int | None = None  # the code's number of bits, which a table of addresses needs

    def __post_init__(self) -> None:
        if self.format is not None:
            one_of("format", self.format, FORMATS)
        if self.orientation is not None:
            one_of("orientation", self.orientation, ("checks-first", "bits-first"))
        for name in ("puncturing_line", "modulo"):
            flag(name, getattr(self, name))
        ranges = {"index_base": (0, 1), "header_lines": (0, 4), "label_columns": (0, 2), "empty_block": (-1, 0)}
        for name in ("lifting", "length", *ranges):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), *ranges.get(name, ())))


@dataclass(frozen=True)
class Reading:
    """One interpretation of a file as a matrix, which accounts for every line and number in the file."""

    matrix: Any  # a dense or sparse matrix, whose rows are the file's rows until `orient` has been applied
    how: str  # a description of the interpretation for the user, such as "alist, columns first"
    # The values of `Hints` that would select this reading.
    chosen_by: Mapping[str, object] = field(default_factory=dict)
    lifting: int = 1  # the circulant size, or 1 if the file gives no blocks
    # The ranges of bits, from 0, that the file lists as "punctured" or "shortened".
    usage: Mapping[str, list[str]] = field(default_factory=dict)
    # For "punctured" or "shortened": a message that says why the file's list is unusable, and asks the user for one.
    unclear: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # warnings that this may not be the matrix that the user meant
    skipped: tuple[str, ...] = ()  # descriptions of the lines and variables that were not used
    counts_its_rows: bool = False  # each row of the file starts with its length, which shows where the next one starts
    is_protograph: bool = False  # its shifts seem to be counts of edges, so it is accepted only if `format` is set

    def with_note(self, note: str) -> "Reading":
        """Return a copy with `note` appended to the description of how the file was parsed, unless `note` is empty."""
        return replace(self, how=f"{self.how}; {note}") if note else self


def try_choices(read: Callable[[Choice], Iterable[Reading]], choices: Iterable[Choice]) -> list[Reading]:
    """Call `read` on each of `choices`, and return all the interpretations of the file that the calls produce.

    A choice for which `read` raises an `InputError` is skipped. If no choice produces an interpretation, the first such
    error is raised, or a general one if there was none.
    """
    found: list[Reading] = []
    faults = []
    for choice in choices:
        try:
            found += read(choice)
        except InputError as error:
            faults.append(error)
    if not found:
        raise faults[0] if faults else InputError("header_lines or label_columns does not fit it; leave them out")
    return found


def orient(reading: Reading, hints: Hints) -> Reading:
    """Return `reading`, a matrix parsed from a file, with its checks as rows and its bits as columns.

    The matrix is transposed if `hints.orientation` is "bits-first". If that is not set, a matrix with more rows than
    columns raises an `InputError`, since it may be transposed or may have redundant checks. A matrix from an alist or a
    DVB-style table of parity addresses is returned unchanged, since those formats fix the orientation.
    """
    if reading.chosen_by.get("format") in ("alist", "addresses"):  # these say for themselves which side is which
        return reading
    rows, columns = reading.matrix.shape
    if hints.orientation == "bits-first":
        return replace(reading, matrix=reading.matrix.T).with_note("transposed, as orientation says")
    if hints.orientation is None and rows > columns:
        raise InputError(
            f"read as {reading.how}, it has more rows ({rows}) than columns ({columns}); set orientation "
            "to bits-first if its rows are bits, or to checks-first if they are checks"
        )
    return reading
