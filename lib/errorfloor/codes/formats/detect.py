"""Tell the formats apart, and read dense text."""

import gzip
import io
import re
import zlib
from dataclasses import replace

import numpy as np

from errorfloor.codes.formats import alist, arrays, indices, shifts
from errorfloor.codes.formats.reading import MAX_BYTES, Hints, Reading, oriented
from errorfloor.codes.formats.text import Row, decode, is_rectangle, rectangle, rows_of
from errorfloor.errors import InputError


def read(data: bytes, hints: Hints, *, packed: bool = False) -> Reading:
    if len(data) > MAX_BYTES:
        raise InputError(f"it is past the limit of {MAX_BYTES >> 20} MB; save the matrix in a sparse format")
    if data.startswith(b"\x1f\x8b") and not packed:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"it is a damaged gzip file: {error}") from None
        return read(data, hints, packed=True).noting("gzip")
    if reading := arrays.read(data, hints):
        return reading
    text = decode(data)
    rows = rows_of(text)
    if banner := re.search(r"^\W*%+ *matrixmarket.*", text[:5000].lower(), re.MULTILINE):
        return indices.read_matrix_market(banner[0], rows, hints)
    readers = {
        "alist": alist.read,
        "shifts": shifts.read,
        "dense": _read_dense,
        "lists": indices.read_lists,
        "pairs": indices.read_pairs,
    }
    name = hints.format or _format(rows, hints)
    if name != "shifts" and (joined := next((row for row in rows if row.extra), None)):
        raise InputError(f"line {joined.line}: a cell holds several numbers, which only a table of shifts may")
    return readers[name](rows, hints)


def _format(rows: list[Row], hints: Hints) -> str:
    if alist.resembles(rows) and not _is_binary(_unlabelled(rows)):
        return "alist"
    if hints.lifting:
        return "shifts"
    if _is_binary(rows) or _is_binary(body := _unlabelled(rows)) and is_rectangle(body):
        return "dense"
    if shifts.has_header(rows) and not indices.resembles_pairs(rows):
        return "shifts"
    if indices.resembles_pairs(rows):
        return "pairs"
    if any(row.extra or row.numbers.min() < 0 for row in rows):
        return "shifts"
    numbers = np.concatenate([row.numbers for row in rows])
    return "dense" if np.mean(numbers <= 1) > 0.6 else "lists"


def _is_binary(rows: list[Row]) -> bool:
    return all(row.numbers.min() >= 0 and row.numbers.max() <= 1 for row in rows)


def _counts_up(numbers: np.ndarray) -> bool:
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _unlabelled(rows: list[Row]) -> list[Row]:
    """Dense rows without a line of sizes, or a spreadsheet's numbering of columns and rows."""
    first, body = rows[0].numbers, rows[1:]
    if not body:
        return rows
    if len(first) == 2 and first.max() > 1 and sorted(first) == sorted([len(body), len(body[0])]):
        return body
    if not _counts_up(first):
        body = rows
    labelled = len(body[0]) == len(first) + 1 or _counts_up(np.array([row.numbers[0] for row in body]))
    if labelled and all(len(row) > 1 for row in body) and (np.diff([row.numbers[0] for row in body]) == 1).all():
        return [replace(row, numbers=row.numbers[1:]) for row in body]
    return body


def _read_dense(rows: list[Row], hints: Hints) -> Reading:
    body = rows if _is_binary(rows) else _unlabelled(rows)
    table = rectangle(body)
    if len(wrong := np.argwhere((table != 0) & (table != 1))):
        row, column = wrong[0]
        raise InputError(
            f"line {body[row].line}: the matrix is not binary: entry {column + 1} is {table[row, column]}; "
            "if these are shifts, set lifting"
        )
    return oriented(table, "dense 0/1 text" + ("" if body is rows else ", without its header or numbering"), hints)
