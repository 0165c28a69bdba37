"""Read a table of addresses, by which the DVB standards define their repeat-accumulate codes.

Each row belongs to one group of information bits (360 in DVB), and its addresses are the checks of the group's first
bit. A program's copy of such a table may start each row with its count of addresses, and may pad the rows to one
length.
"""

import numpy as np

from errorfloor.codes.formats.reading import Hints, Reading
from errorfloor.codes.formats.table import GAP, Table
from errorfloor.codes.lifting import GROUP, repeat_accumulate_matrix
from errorfloor.errors import InputError

Rows = list[list[int]]
PADDING = (0, -1, GAP)  # the entries with which programs fill up a short row
# The note in a reading's description when each row starts with its count of addresses.
COUNTED = "each row gives its length"


def read(table: Table, hints: Hints) -> list[Reading]:
    """Return the parity-check matrix that a DVB-style table of addresses defines, as a list of one `Reading`.

    `hints.length`, the code's number of bits, is required. `hints.lifting` is the number of information bits for each
    row, and is 360 by default.
    """
    if hints.length is None:
        raise InputError("a table of addresses needs length, the code's number of bits")
    body = table.part(min(hints.header_lines or 0, len(table) - 1))
    if body.extra_shifts:
        body.require_single_numbers()
    if body.captions:
        raise InputError(
            f"text stands before line {body.lines[body.captions[0][0]]}, in the midst of its addresses; "
            "remove that text"
        )

    rows, notes = _extract_addresses([body[row].tolist() for row in range(len(body))], body, hints.label_columns)
    group = hints.lifting or GROUP
    matrix = repeat_accumulate_matrix(rows, hints.length, group, [f"line {line}" for line in body.lines])
    how = f"a table of addresses, for {len(rows)} groups of {group} bits and a staircase of parity bits"
    warnings = tuple(
        filter(None, [_lost_rows_warning(rows, matrix.shape[0], group), _trailing_zero_warning(rows, body)])
    )
    reading = Reading(
        matrix=matrix,
        how="; ".join([how, *notes]),
        chosen_by={"format": "addresses"},
        warnings=warnings,
        counts_its_rows=COUNTED in notes,
    )
    return [reading]


def _extract_addresses(rows: Rows, body: Table, label_columns: int | None) -> tuple[Rows, list[str]]:
    """Return the rows of a DVB-style table with only their check numbers (addresses), and notes on what was removed.

    Padding is removed, and so are leading columns such as a row's number or its count of addresses. `label_columns` is
    the user's count of those columns, or None to detect them. `body` is the parsed table that `rows` came from.
    """
    if label_columns and body.named_rows:  # the user has counted the column of words
        label_columns -= 1
    if label_columns is None:
        # The standards' first addresses often run 0, 1, 2, so that alone does not mark a column as row numbers.
        label_columns = int(body.numbered_rows or (len(rows) > 1 and all(map(_starts_with_its_count, rows))))
    labelled = [row[max(label_columns - 1, 0) :] for row in rows]
    if label_columns and all(map(_starts_with_its_count, labelled)):
        return [row[1 : 1 + row[0]] for row in labelled], [COUNTED]

    rows = [row[label_columns:] for row in rows]
    notes = ["its first column is no address"] if label_columns else []
    if any(row[-2:] == [0, 0] for row in rows):  # a row never repeats an address, so these zeros are padding
        return [_strip_padding(row, PADDING) for row in rows], [*notes, "zeros pad its rows"]
    return [_strip_padding(row, (-1, GAP)) for row in rows], notes


def _starts_with_its_count(row: list[int]) -> bool:
    """Return whether the row can be a positive count c, followed by c addresses, followed only by padding."""
    return len(row) > 1 and 0 < row[0] < len(row) and all(entry in PADDING for entry in row[1 + row[0] :])


def _strip_padding(row: list[int], padding: tuple[int, ...]) -> list[int]:
    """Return the row without the entries at its end that are among `padding`. The first entry is always kept."""
    end = len(row)
    while end > 1 and row[end - 1] in padding:
        end -= 1
    return row[:end]


def _trailing_zero_warning(rows: Rows, body: Table) -> str | None:
    """Return a warning if a 0 at the end of several rows could be either a check's number or padding, or else None.

    `rows` are the rows of a DVB-style table of check numbers (addresses), and `body` is that table as it was read. The
    ambiguity arises only if all rows of `body` have the same length.
    """
    if body.is_rectangle and sum(row[-1] == 0 for row in rows) > 1:
        return "Several rows end in one 0, which was read as an address. If it is padding, write -1 for it."
    return None


def _lost_rows_warning(rows: Rows, checks: int, group: int) -> str | None:
    """Return a warning if a DVB-style table of check numbers (addresses) seems to lack its last rows, or else None.

    Each of `rows` defines `group` information bits, and `checks` is the number of checks in the resulting code.
    """
    # At a given code length, each lost row adds `group` to the number of checks. The signs are that no address names
    # one of the last `group` checks, and that the checks differ in degree.
    all_addresses = np.concatenate(rows)
    degrees = np.bincount(all_addresses % (checks // group), minlength=checks // group)
    if all_addresses.max() >= checks - group or degrees.min() == degrees.max():
        return None
    return (
        f"No address is above {all_addresses.max()}, though there are {checks} checks at this length. "
        "The table may have lost its last rows, or length may be too large."
    )
