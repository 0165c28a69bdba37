"""Read a protograph's base matrix, whose entries count the edges between each check node and each variable node.

The construction `lifted` makes a code from such a matrix. The file is a plain table, or has the form of ProtographLDPC:
a line of sizes, perhaps a line `transmitted_bits`, the word `dense` or `sparse`, and then the entries.
"""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from errorfloor.arrays import Integers
from errorfloor.codes.formats import arrays, indices, literals, sheets, text
from errorfloor.codes.formats.reading import Hints, Reading
from errorfloor.codes.formats.table import Layout, Table, layouts
from errorfloor.errors import InputError

MOST_PARALLEL_EDGES = 6  # a table with larger entries is not suspected of being a protograph
_TRANSMITTED = re.compile(r"^[ \t]*transmitted_bits\b([^#\n]*)", re.MULTILINE | re.IGNORECASE)
_SPARSE = re.compile(r"^[ \t]*sparse[ \t,;]*$", re.MULTILINE | re.IGNORECASE)


class BaseMatrix(NamedTuple):
    """A protograph's base matrix as read from a file, with its punctured columns and any warnings about the file."""

    counts: Integers  # the number of edges in each block, with shape (check nodes, variable nodes)
    punctured: tuple[int, ...] = ()  # the columns that are not transmitted, counted from 0
    warnings: tuple[str, ...] = ()  # warnings for the user


def read(data: bytes) -> BaseMatrix:
    """Return the protograph's base matrix in the bytes of a text, Excel, MATLAB or NumPy file."""
    if sheets.is_workbook(data):
        base = _read_text(text.normalize(sheets.as_text(data, None)[1]))
    elif found := arrays.read(data, Hints()):
        matrix = found[1].matrix
        base = BaseMatrix(
            counts=_nonnegative_matrix(Table.from_array(matrix.toarray() if sp.issparse(matrix) else matrix))
        )
    else:
        base = _read_text(text.decode(data))
    rows, columns = base.counts.shape
    if rows > columns:
        raise InputError(
            f"it has more rows ({rows}) than columns ({columns}); "
            "a base matrix has a row for each check node and a column for each variable node"
        )
    return base


def advice(shape: tuple[int, ...]) -> str:
    """Return advice for a user who gave a file as a code, though it seems to hold a protograph's base matrix.

    The text says how to lift it to a code. `shape` is the base matrix's numbers of rows and columns.
    """
    return (
        f"it looks like a protograph, whose {shape[0]} × {shape[1]} entries count the edges of each block, and so is "
        "not yet a code. Use it as the base of the construction lifted, in ef.construct or in a config: "
        "construction: {name: lifted, base: FILE, lifting: Z}"
    )


def _read_text(content: str) -> BaseMatrix:
    """Return the protograph in a text file's content, which must hold one table, dense or as a list of entries."""
    without_puncturing = _TRANSMITTED.sub("", content)
    document = literals.read(without_puncturing, None) or text.read(without_puncturing)
    if document.whole is None or (len(document.parts) > 1 and len(document.parts[0]) > 1):
        raise InputError(f"line {document.parts[1].lines[0]} starts a second table; keep only the base matrix")
    counts = _read_sparse(document.whole) if _SPARSE.search(content) else _read_dense(document.whole)
    reading = document.remarks.apply_to(Reading(sp.coo_matrix(counts), "a base matrix"))
    warnings = [
        f"The file of base lists {key} bits, which were not used. Set {key} to bits of the lifted code."
        for key in (*reading.usage, *reading.unclear)
    ]
    punctured = _punctured_columns(content, counts.shape[1])
    return BaseMatrix(counts=counts, punctured=punctured, warnings=(*reading.warnings, *warnings))


def _nonnegative_matrix(table: Table) -> Integers:
    """Return the table as a two-dimensional array. Uneven rows, and negative or empty cells, are refused."""
    table.require_single_numbers()
    grid = table.rectangle()
    if len(negative := np.argwhere(grid < 0)):
        row, column = negative[0]
        raise InputError(
            f"line {table.lines[row]}: entry {column + 1} is negative, as in a table of shifts; "
            "a base matrix has the number of edges in each block, and 0 for none"
        )
    return grid


def _read_dense(table: Table) -> Integers:
    """Return the base matrix that a table writes out row by row, after removing any header and row numbers.

    Raise `InputError` if the table does not state its size, and its first row or column counts up (1, 2, 3, …), since
    those numbers could then be either labels or entries.
    """
    candidates = [layout for layout in layouts(table, Hints()) if not layout.degrees and layout.body.is_rectangle]
    if not candidates:
        # The rows differ in length. Leave out any line of two sizes, so that the error names the first uneven row.
        return _nonnegative_matrix(table.part(int(table.lengths[0] == 2)))
    if sized := [layout for layout in candidates if layout.sizes and layout.header_states(*_body_shape(layout))]:
        return _nonnegative_matrix(sized[0].body)
    unsized = [layout for layout in candidates if not layout.sizes]
    if not unsized:
        raise candidates[0].mismatch_error("{} rows of {}".format(*_body_shape(candidates[0])))
    # A first column of just 1, 2 is common in a base matrix. Other counts may be labels, unless words label the rows.
    is_common_column = table.first_column.tolist() == [1, 2] and not table.names
    for other in unsized[1:]:
        may_number_rows = other.row_numbers and not (is_common_column or table.named_rows)
        if may_number_rows or (other.numbering and len(table[0]) > 2):
            raise InputError(
                f"line {table.lines[0]} on: its first {'column' if may_number_rows else 'row'} counts up, so it may "
                "hold labels or entries; delete the labels, or put the numbers of rows and columns on a line above"
            )
    return _nonnegative_matrix(unsized[0].body)


def _body_shape(layout: Layout) -> tuple[int, int]:
    return len(layout.body), int(layout.body.lengths[0])


def _read_sparse(table: Table) -> Integers:
    """Return the dense base matrix of a table in sparse form.

    The table's first row gives the numbers of rows and columns. Each later row gives a row and a column, both from 1,
    and their number of edges.
    """
    if len(table) < 2 or table.lengths[0] != 2 or table.lengths[1] != 3:
        raise InputError(
            f"line {table.lines[0]} on: a sparse protograph has a line with its numbers of rows and columns, "
            "and then a line with the row, the column and the number of edges of each block"
        )
    rows, columns = table[0].tolist()
    entries = _nonnegative_matrix(table.part(1))
    matrix = indices.matrix_from_ones(entries[:, :2], table.lines[1:], 1, (rows, columns))
    if len(entries) < max(rows, columns):
        raise InputError(f"line {table.lines[0]} announces {rows} × {columns}, but only {len(entries)} entries follow")
    matrix.data = entries[:, 2]
    return np.asarray(matrix.toarray())


def _punctured_columns(content: str, columns: int) -> tuple[int, ...]:
    """Return the punctured columns, from 0: those that the file's line `transmitted_bits` does not list.

    `content` is the file's text, and `columns` the width of the base matrix. Without such a line, no column is
    punctured.
    """
    if not (found := _TRANSMITTED.search(content)):
        return ()
    listed = re.findall(r"[^\s,;:=]+", found[1])
    names = [str(column + 1) for column in range(columns)]
    if not listed or not set(listed) <= set(names) or _TRANSMITTED.search(content, found.end()):
        line = content.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line}: transmitted_bits must list columns from 1 to {columns}, all on one line")
    return tuple(column for column, name in enumerate(names) if name not in listed)
