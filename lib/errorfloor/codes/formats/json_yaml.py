"""Read a matrix from JSON or YAML in which keys say what the numbers mean.

Two forms are known. One is a list of circulant blocks, each with its `row`, `col` and `shift`. The other is a
compressed sparse matrix, by columns (CSC) or by rows (CSR). Plain nested lists are read by `literals` instead.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from errorfloor import yaml_text
from errorfloor.arrays import Integers
from errorfloor.codes.formats.indices import matrix_from_ones
from errorfloor.codes.formats.reading import Hints, Reading
from errorfloor.codes.formats.remarks import Remarks
from errorfloor.codes.graph import check_size
from errorfloor.codes.lifting import lift
from errorfloor.errors import InputError, one_of, whole

MAX_YAML_CHARACTERS = 2**22  # the parser takes 10 to 20 seconds for each million characters
MAX_DEPTH = 4  # the deepest level of nested mappings that is searched for a matrix
MAX_BLOCKS = 2**22  # the most blocks in a base matrix, the empty ones included
Entry = Mapping[str, Any]

_LIFTING_KEYS = ("p", "z", "lifting", "qc_expansion_factor")  # the keys that may give the lifting size
_BY_COLUMN = {"colptr": ("rowval", "rowidx"), "col_ptr": ("row_ind", "row_idx")}
_BY_ROW = {"rowptr": ("colval", "colidx"), "row_ptr": ("col_ind", "col_idx")}
# For each key that may hold the start of every row or column: the keys that may hold the indices beside it.
_COMPRESSED = {**_BY_COLUMN, **_BY_ROW, "indptr": ("indices",)}
# A key of either form; text without one is not worth parsing.
_MATRIX_KEY = re.compile(rf"""\b(?:shift|{"|".join(_COMPRESSED)})["']?\s*:\s*[-\d\[]""")


def read(text: str, hints: Hints) -> Reading | None:
    """Return the matrix that JSON or YAML text gives as a list of circulant blocks or in compressed sparse form.

    The result is None if the text holds neither. If it holds several such matrices, `hints.variable` must name one.
    """
    if not _MATRIX_KEY.search(text):
        return None
    found = dict(_find_matrices(_parse(text), "", 0))
    if not found:
        return None
    if len(found) > 1 and hints.variable is None:
        raise InputError(f"it holds several matrices ({', '.join(found)[:1000]}); set variable to the one to use")
    name = one_of("variable", hints.variable, found) if len(found) > 1 else next(iter(found))
    reader, entry = found[name]

    remarks = Remarks()
    for key, value in entry.items():
        if re.search("punct|shorten", str(key), re.IGNORECASE) and value:
            remarks.warnings.append(
                f"The file has a key {key}, but no puncturing or shortening was taken from it. "
                "If it applies, set punctured or shortened."
            )
    return remarks.apply_to(reader(entry, hints)).with_note(f"variable {name}" if name else "")


def _parse(text: str) -> object:
    """Return the text parsed as JSON or else as YAML, or None if it is neither or is too long to parse as YAML."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass
    if len(text) > MAX_YAML_CHARACTERS:
        return None
    try:
        return yaml_text.values_of(yaml_text.parse(text))
    except yaml_text.NotYamlError:
        return None


def _find_matrices(value: object, name: str, depth: int) -> Iterator[tuple[str, tuple[Callable[..., Reading], Entry]]]:
    """Search nested mappings for matrices, and yield (dotted path of keys, (reader function, mapping)) for each.

    `value` is the parsed JSON or YAML to search, `name` is the path that leads to it, and `depth` is its level of
    nesting.
    """
    if not isinstance(value, Mapping) or depth > MAX_DEPTH:
        return
    if _blocks_in(value):
        yield name, (_read_blocks, value)
    elif _COMPRESSED.keys() & value.keys():
        yield name, (_read_compressed, value)
    else:
        for key, inner in value.items():
            yield from _find_matrices(inner, f"{name}.{key}".removeprefix("."), depth + 1)


def _blocks_in(entry: Entry) -> list[Any]:
    """Return the first value of `entry` that is a list of mappings with row, col and shift, or [] if none is."""
    lists = (value for value in entry.values() if isinstance(value, list) and value and isinstance(value[0], Mapping))
    return next((value for value in lists if {"row", "col", "shift"} <= value[0].keys()), [])


def _size(entry: Entry, *keys: str) -> int | None:
    """Return the positive whole number that `entry` has under any of `keys`, ignoring case, or else None."""
    return next((whole(str(key), value) for key, value in entry.items() if str(key).lower() in keys), None)


def _lifting(entry: Entry, hints: Hints) -> int | None:
    """Return the lifting size from the file's mapping `entry` or the user's settings, or None if neither gives one.

    Raise an `InputError` if the two disagree.
    """
    stated = _size(entry, *_LIFTING_KEYS)
    if stated and hints.lifting not in (None, stated):
        raise InputError(
            f"it gives lifting size {stated}, but lifting is set to {hints.lifting}; "
            "leave lifting out, or correct the file"
        )
    return stated or hints.lifting


def _lift_blocks(blocks: list[tuple[int, int, int]], shape: tuple[int, int], lifting: int) -> Any:
    """Return the sparse matrix that has a circulant of size `lifting` for each (row, column, shift) in `blocks`.

    `shape` is the matrix's numbers of block rows and block columns.
    """
    check_size(shape[0] * lifting, shape[1] * lifting)
    if shape[0] * shape[1] > MAX_BLOCKS:
        raise InputError(
            f"a base matrix of {shape[0]} × {shape[1]} is past the limit of {MAX_BLOCKS:,} blocks; "
            "save the expanded matrix as an alist"
        )
    table: list[list[list[int]]] = [[[] for _ in range(shape[1])] for _ in range(shape[0])]
    for row, column, shift in blocks:
        table[row][column].append(shift)
    return lift(table, lifting, [f"row {row}" for row in range(shape[0])])


def _read_blocks(entry: Entry, hints: Hints) -> Reading:
    """Return the quasi-cyclic matrix of a mapping in the form that AMD's SD-FEC core takes.

    The mapping has the lifting size `p`, and a list with each block's `row`, `col` and `shift`, all counted from 0. If
    it also gives `n` and `k`, they must fit the matrix.
    """
    blocks = []
    for place, block in enumerate(_blocks_in(entry), 1):
        if not isinstance(block, Mapping):
            raise InputError(f"block {place} is no mapping of row, col and shift; give each block those three keys")
        row, column, shift = (whole(f"{key} of block {place}", block.get(key), 0) for key in ("row", "col", "shift"))
        blocks.append((row, column, shift))
    if (lifting := _lifting(entry, hints)) is None:
        raise InputError("it lists blocks, but gives no lifting size p; set lifting")

    rows, columns = ({block[side] for block in blocks} for side in range(2))
    shape = (max(rows) + 1, max(columns) + 1)
    if (len(rows), len(columns)) != shape:
        raise InputError("some row or column has no block; they must be numbered from 0, with none left out")
    matrix = _lift_blocks(blocks, shape, lifting)
    n = _size(entry, "n") or matrix.shape[1]
    k = _size(entry, "k")
    if n != matrix.shape[1] or (k and n - k > matrix.shape[0]):
        raise InputError(
            f"it announces n = {n} and k = {k}, but its blocks make {matrix.shape[0]} × {matrix.shape[1]}; "
            "correct n and k, or the blocks"
        )
    return Reading(matrix, f"a list of blocks, {shape[0]} × {shape[1]} of size {lifting}", lifting=lifting)


def _numbers(entry: Entry, *keys: str) -> Integers | None:
    """Return, as an integer array, the list that `entry` has under the first of `keys` that is present and not empty.

    The result is None if there is no such key. A value that is not a list of whole numbers raises an `InputError`.
    """
    for key in filter(entry.get, keys):
        values = entry[key]
        if not isinstance(values, list) or any(type(value) not in (int, float, bool) or value % 1 for value in values):
            raise InputError(f"{key} must be a list of whole numbers")
        if not all(abs(value) < 2**53 for value in values):
            raise InputError(f"{key} has a number of a size that no matrix holds; correct that number")
        return np.array(values, np.int64)
    return None


def _read_compressed(entry: Entry, hints: Hints) -> Reading:
    """Return the matrix of a mapping that holds compressed sparse columns (CSC) or rows (CSR), counted from 0 or 1.

    If a lifting size is known and the mapping has values, each value is the shift of a circulant block, as in
    LDPCStorage.jl's files. Otherwise any values must be 0 or 1.
    """
    key = next(candidate for candidate in _COMPRESSED if candidate in entry)
    starts = _numbers(entry, key)
    indices = _numbers(entry, *_COMPRESSED[key])
    if starts is None or indices is None:
        raise InputError(f"{key} needs {_COMPRESSED[key][0]} beside it, and neither may be empty")
    base = int(starts[0])  # Julia and MATLAB count from 1
    if base not in (0, 1) or (np.diff(starts) < 0).any() or starts[-1] - base != len(indices):
        raise InputError(f"{key} must rise from 0 or 1 by {len(indices)}, the number of entries")
    if indices.min() < base:
        raise InputError(
            f"{key} counts from {base}, but an index is {indices.min()}; "
            "count the pointers and the indices from the same base"
        )
    values = _numbers(entry, "nzval", "data", "values")
    if values is not None and len(values) != len(indices):
        raise InputError(f"it has {len(indices)} indices, but {len(values)} values; give one value for each index")

    by_column = _is_by_column(entry, key)
    places = np.column_stack([np.repeat(np.arange(len(starts) - 1), np.diff(starts)), indices - base])
    places = places[:, ::-1] if by_column else places
    shape = _shape(entry, places)
    if shape[1 if by_column else 0] != len(starts) - 1 or (places >= shape).any():
        raise InputError(
            f"it announces {shape[0]} × {shape[1]}, which {key} and its indices do not fit; "
            "correct the shape or the indices"
        )
    reading = Reading(None, f"compressed sparse {'columns' if by_column else 'rows'}, counted from {base}")

    if values is not None and (lifting := _lifting(entry, hints)):
        if values.min() < 0 or values.max() > lifting:
            raise InputError(f"its shifts must run from 0 to the lifting size, {lifting}")
        blocks = list(zip(*places.T.tolist(), (values % lifting).tolist(), strict=True))
        reading = reading.with_note(f"its values are shifts of blocks of size {lifting}")
        return replace(reading, matrix=_lift_blocks(blocks, shape, lifting), lifting=lifting)
    if values is not None and not np.isin(values, (0, 1)).all():
        raise InputError("the matrix is not binary; if its values are shifts, set lifting")
    ones = places if values is None else places[values == 1]
    return replace(reading, matrix=matrix_from_ones(ones, np.ones(len(ones), np.int64), 0, shape))


def _is_by_column(entry: Entry, key: str) -> bool:
    """Return whether the compressed matrix in `entry` is stored by columns (CSC) and not by rows (CSR).

    `key` is the name of its array of start offsets, such as `colptr`. SciPy's name `indptr` does not tell, so the
    mapping's `format` then decides.
    """
    if key != "indptr":
        return key in _BY_COLUMN
    if (form := str(entry.get("format")).lower()) not in ("csc", "csr"):
        raise InputError('it has indptr, which may be of rows or of columns; add "format": "csr" or "csc" to it')
    return form == "csc"


def _shape(entry: Entry, places: Integers) -> tuple[int, int]:
    """Return the matrix's (rows, columns) as the mapping `entry` states them, or else just large enough for `places`.

    `places` has one (row, column) pair, counted from 0, for each stored entry of the matrix.
    """
    stated = _numbers(entry, "shape")
    rows, columns = stated.tolist() if stated is not None and len(stated) == 2 else (places.max(axis=0) + 1).tolist()
    return _size(entry, "n_rows", "nrows") or rows, _size(entry, "n_columns", "n_cols", "ncols") or columns
