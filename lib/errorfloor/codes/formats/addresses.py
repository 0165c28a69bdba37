"""A table of addresses, as DVB's standards print it and as programs keep it: perhaps with counts and padding."""

import numpy as np

from errorfloor.codes.formats.reading import Hints, Reading
from errorfloor.codes.formats.table import GAP, Table
from errorfloor.codes.lifting import GROUP, accumulated
from errorfloor.errors import InputError

Rows = list[list[int]]
PADDING = (0, -1, GAP)
COUNTED = "each row gives its length"


def read(table: Table, hints: Hints) -> list[Reading]:
    if hints.length is None:
        raise InputError("a table of addresses needs length, the code's number of bits")
    body = table.part(min(hints.header_lines or 0, len(table) - 1))
    if body.extra:
        body.require_single_numbers()
    if body.captions:
        raise InputError(f"text stands before line {body.lines[body.captions[0][0]]}, in the midst of its addresses")

    rows, notes = _addresses([body[row].tolist() for row in range(len(body))], body, hints.label_columns)
    group = hints.lifting or GROUP
    matrix = accumulated(rows, hints.length, group, [f"line {line}" for line in body.lines])
    how = f"a table of addresses, for {len(rows)} groups of {group} bits and a staircase of parity bits"
    doubts = tuple(filter(None, [_lost_rows(rows, matrix.shape[0], group), _last_zeros(rows, body)]))
    how = "; ".join([how, *notes])
    return [Reading(matrix, how, {"format": "addresses"}, doubts=doubts, counts_its_rows=COUNTED in notes)]


def _addresses(rows: Rows, body: Table, label_columns: int | None) -> tuple[Rows, list[str]]:
    """Each row without its labels and its padding, and what was taken off."""
    if label_columns and body.named_rows:  # the user has counted the column of words
        label_columns -= 1
    if label_columns is None:  # the standards' first addresses often count up, so only counts are told by themselves
        label_columns = int(body.numbered_rows or (len(rows) > 1 and all(map(_starts_with_its_count, rows))))
    labelled = [row[max(label_columns - 1, 0) :] for row in rows]
    if label_columns and all(map(_starts_with_its_count, labelled)):
        return [row[1 : 1 + row[0]] for row in labelled], [COUNTED]

    rows = [row[label_columns:] for row in rows]
    notes = ["its first column is no address"] if label_columns else []
    if any(row[-2:] == [0, 0] for row in rows):  # no address stands twice in a row
        return [_unpadded(row, PADDING) for row in rows], [*notes, "zeros pad its rows"]
    return [_unpadded(row, (-1, GAP)) for row in rows], notes


def _starts_with_its_count(row: list[int]) -> bool:
    return len(row) > 1 and 0 < row[0] < len(row) and all(each in PADDING for each in row[1 + row[0] :])


def _unpadded(row: list[int], padding: tuple[int, ...]) -> list[int]:
    end = len(row)
    while end > 1 and row[end - 1] in padding:
        end -= 1
    return row[:end]


def _last_zeros(rows: Rows, body: Table) -> str | None:
    if body.is_rectangle and sum(row[-1] == 0 for row in rows) > 1:
        return "Several rows end in one 0, which was read as an address. If it is padding, write -1 for it."
    return None


def _lost_rows(rows: Rows, checks: int, group: int) -> str | None:
    """Each lost row leaves `group` more checks, which no address names and which spoil the checks' equal degrees."""
    every = np.concatenate(rows)
    degrees = np.bincount(every % (checks // group), minlength=checks // group)
    if every.max() >= checks - group or degrees.min() == degrees.max():
        return None
    return (
        f"No address is above {every.max()}, though there are {checks} checks at this length. "
        "The table may have lost its last rows, or length may be too large."
    )
