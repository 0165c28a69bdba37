"""Recognise the format of a matrix file from its content, and read the matrix.

Every format is tried. A reading is an interpretation that accounts for the whole file. If exactly one reading holds, it
is taken. If several do, the file is refused with a message that names the settings that would choose among them.
"""

import gzip
import io
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from errorfloor.codes.formats import (
    addresses,
    alist,
    arrays,
    base_matrix,
    dense,
    json_yaml,
    lists,
    literals,
    matrix_market,
    pairs,
    sheets,
    shifts,
    text,
)
from errorfloor.codes.formats.reading import MAX_BYTES, Hints, Reading, orient
from errorfloor.codes.formats.remarks import Remarks
from errorfloor.codes.formats.table import GAP, Table, tables_by_name
from errorfloor.errors import InputError, one_of

MAX_PROTOGRAPH_BYTES = 2**14  # a larger file that is refused is more likely a damaged matrix than a protograph
CHUNK_BYTES = 2**22  # the number of bytes of a gzip file that are unpacked at a time


def read(data: bytes, hints: Hints) -> Reading:
    """Return the parity-check matrix in a file's bytes, as a `Reading` whose matrix is checks × bits.

    The file may have any supported format, and may be gzipped. `hints` holds the user's settings for an ambiguous file.
    Raise an `InputError` if the file has no valid interpretation, has several, or seems to hold a protograph and not a
    code.
    """
    is_zipped = data.startswith(b"\x1f\x8b")
    try:
        reading = orient(_read_unzipped(_unzip(data) if is_zipped else data, hints), hints)
    except InputError as error:
        if hints.format is None and (shape := _shape_as_protograph(data)):
            raise InputError(f"{base_matrix.advice(shape)}. It cannot be read as a code: {error}") from None
        raise
    if reading.is_protograph and hints.format is None:
        blocks = tuple(side // reading.lifting for side in reading.matrix.shape)
        raise InputError(
            f"{base_matrix.advice(blocks)}. If its entries really are shifts, which close cycles of length 4, "
            "set format to shifts (--format shifts)"
        )
    return reading.with_note("gzip" if is_zipped else "")


def _shape_as_protograph(data: bytes) -> tuple[int, ...] | None:
    """Return the (rows, columns) of the base matrix in a file that seems to hold a protograph, or else None.

    It seems so if it is small, its largest entry is a plausible number of parallel edges (2 to 6), and no column is all
    zeros.
    """
    if len(data) <= MAX_PROTOGRAPH_BYTES:
        with suppress(InputError):
            counts = base_matrix.read(data).counts
            if 1 < counts.max() <= base_matrix.MOST_PARALLEL_EDGES and counts.any(axis=0).all():
                return counts.shape
    return None


def _unzip(data: bytes) -> bytes:
    """Return the decompressed content of a gzip file.

    Decompression stops once the result is over the size limit, which the caller must check. A damaged file, or one with
    too many lines, raises an `InputError`.
    """
    out = io.BytesIO()
    lines = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while out.tell() <= MAX_BYTES and (chunk := file.read(CHUNK_BYTES)):
                out.write(chunk)
                lines += max(chunk.count(b"\n"), chunk.count(b"\r"))
                text.check_lines(lines)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"it is a damaged gzip file: {error}") from None
    return out.getvalue()


def _read_unzipped(data: bytes, hints: Hints) -> Reading:
    """Return the matrix in the bytes of a file that is not gzipped: an Excel workbook, a binary array file, or text.

    `hints` holds the user's settings for reading it. The matrix may still need transposing to be checks × bits, which
    is left to the caller.
    """
    if len(data) > MAX_BYTES:
        raise InputError(f"it is past the limit of {MAX_BYTES >> 20} MB; save the matrix in a sparse format")
    if sheets.is_workbook(data):
        name, content = sheets.as_text(data, hints.variable)
        return _read_text(text.normalize(content), replace(hints, variable=None)).with_note(f"Excel, sheet {name}")
    if found := arrays.read(data, hints):
        return _read_array(*found, hints)
    return _read_text(text.decode(data), hints)


def _warn_if_generator(reading: Reading, name: str) -> Reading:
    """Return `reading`, with a warning added if the matrix's `name` in the file suggests a generator matrix."""
    if not re.fullmatch(r"(.*\.)?(G|G_?\w{0,3}|(?i:gen|generator\w*))", name):
        return reading
    warning = (
        f"The matrix is named {name}, as a generator is, but it was read as the parity checks. "
        "If it is a generator, give the parity-check matrix instead."
    )
    return replace(reading, warnings=(*reading.warnings, warning))


def _read_array(kind: str, loaded: arrays.LoadedMatrix, hints: Hints) -> Reading:
    """Return the parity-check matrix that an array from a binary file holds, directly or as circulant shifts.

    A sparse array is always the matrix itself. A dense one is too, unless it has a negative or NaN entry, or the user's
    settings `hints` give a lifting size or a format other than "dense". The result also tells the user how the file was
    read: its type `kind`, and which of its other variables were ignored.
    """
    matrix = loaded.matrix
    how = f"{kind}, variable {loaded.name}" if loaded.name else kind
    is_hinted = hints.lifting or hints.format not in (None, "dense")
    if sp.issparse(matrix) or (not is_hinted and matrix.min() >= 0):
        reading = Reading(matrix, how)
    else:
        table_hints = replace(hints, format=hints.format or "shifts")
        reading = _read_table(Table.from_array(matrix), table_hints, Remarks()).with_note(how)
    skipped = tuple(f"variable {name}, of shape {tuple(shape)}" for name, shape in loaded.others.items())
    warnings = tuple(
        f"The file has a variable {name}, but no puncturing or shortening was taken from it. "
        "If it applies, set punctured or shortened."
        for name in loaded.others
        if re.search("punct|shorten", name, re.IGNORECASE)
    )
    return _warn_if_generator(replace(reading, skipped=skipped, warnings=reading.warnings + warnings), loaded.name)


def _read_text(content: str, hints: Hints) -> Reading:
    """Return the matrix in the content of a text file, which may be JSON, YAML, Matrix Market, source code or a table.

    If the text holds several tables, the setting `variable` must name one of them.
    """
    if ":" in content and (reading := json_yaml.read(content, hints)):
        return reading
    banner = re.search(r"^\W{0,9}%+ *matrixmarket.*", content[:5000], re.MULTILINE | re.IGNORECASE)
    in_source_code = None if banner else literals.read(content, hints.variable)
    document = in_source_code or text.read(content)
    whole = document.whole
    remarks = document.remarks
    if banner and whole:
        return remarks.apply_to(matrix_market.read(banner[0], whole))
    parts = tables_by_name(document.parts)
    if hints.variable is not None and (len(parts) > 1 or document.parts[0].is_array):
        if len(alike := [name for name, part in parts.items() if part.name == hints.variable]) > 1:
            raise InputError(
                f"{len(alike)} tables are named {hints.variable}: {_describe_tables(parts)}; set variable to a number"
            )
        name = one_of("variable", hints.variable, parts)
        remarks.warnings = [warning for warning in remarks.warnings if "set variable" not in warning]
        return _warn_if_generator(_read_table(parts[name], hints, remarks), name).with_note(f"variable {name}")
    if whole:
        try:
            return _warn_if_generator(_read_table(whole, hints, remarks), document.parts[0].name)
        except InputError:
            if not whole.captions or alist.looks_like_alist(whole):
                raise
    raise InputError(f"it holds several tables ({_describe_tables(parts)}); set variable to the one to use")


def _describe_tables(parts: dict[str, Table]) -> str:
    """Return text for an error message that gives the name, the number of rows and the first line of each table."""
    return "; ".join(f"{name}, with {len(part)} rows from line {part.lines[0]}" for name, part in parts.items())[:1000]


def _read_table(table: Table, hints: Hints, remarks: Remarks) -> Reading:
    """Try each allowed matrix format on a table of numbers, and return the one interpretation that holds.

    `remarks` holds what the file states in words, with which the result must agree. If no format fits, raise the error
    of the likeliest one. If several interpretations hold, raise an `InputError` that names the settings that choose
    among them.
    """
    m, n = remarks.size("m"), remarks.size("n")
    stated = (m, n) if m and n else None
    readers: dict[str, Callable[[], list[Reading]]] = {
        "alist": lambda: alist.read(table, hints),
        "dense": lambda: dense.read(table, hints),
        "shifts": lambda: shifts.read(table, hints, remarks.size("lifting")),
        "pairs": lambda: pairs.read(table, hints, stated),
        "lists": lambda: lists.read(table, hints, stated),
        "addresses": lambda: addresses.read(table, hints),
    }
    found: dict[str, list[Reading]] = {}
    faults: dict[str, InputError] = {}
    for name in _formats_to_try(table, hints):
        try:
            found[name] = [remarks.apply_to(reading) for reading in readers[name]()]
        except InputError as error:
            faults[name] = error
    if not found:
        likeliest = _likeliest_format(table, hints)
        raise faults.get(likeliest) or next(iter(faults.values()))
    readings = _credible_readings(found)
    if set(found) == {"lists"} and isinstance(faults.get("shifts"), shifts.NoLifting):
        _require_lists(table, readings, faults["shifts"])
    if len(readings) > 1:
        keys = dict.fromkeys(key for reading in readings for key in reading.chosen_by)
        differing = [key for key in keys if len({reading.chosen_by.get(key) for reading in readings} - {None}) > 1]
        raise InputError(f"it can be read in {len(readings)} ways: {_describe_choices(readings, differing)}")
    if table.flat and not readings[0].counts_its_rows:
        warning = f"The array from line {table.lines[0]} on is flat, so each line was taken for a row."
        return replace(readings[0], warnings=(*readings[0].warnings, warning))
    return readings[0]


def _formats_to_try(table: Table, hints: Hints) -> list[str]:
    """Return the names of the formats to try on the table, given the user's settings and the table's first lines."""
    if hints.format or hints.length:
        return [hints.format or "addresses"]
    if (
        alist.looks_like_alist(table)
        and table.part(2).numbers.max() > 1
        and not (hints.lifting and table.part(2).is_rectangle)
    ):
        return ["alist"]  # a damaged one must not pass for something else
    if hints.lifting or hints.modulo or hints.empty_block is not None:
        return ["shifts", "alist"]
    if len(table) == 2 and table.lengths.max() == 2:  # a tiny dense matrix, or else an alist that is cut short
        return ["dense"]
    return ["alist", "dense", "shifts", "pairs", "lists"]


def _has_real_checks(reading: Reading) -> bool:
    """Return whether the matrix has at least two ones per check on average, taking its shorter side as the checks."""
    return bool(reading.matrix.nnz >= 2 * min(reading.matrix.shape))


def _credible_readings(found: dict[str, list[Reading]]) -> list[Reading]:
    """Return the plausible interpretations of a matrix file, keeping one of any that give the same code.

    `found` maps the name of each format that fits the file to its interpretations. A format is dropped if a more
    convincing one also fits. An alist wins over all others, and a dense 0/1 matrix wins over the rest. The (row,
    column) pairs of the ones win over lists of each check's bits. Such lists with no header line also lose to a table
    of circulant shifts that has one.
    """
    for format_, beaten in (
        ("alist", ("dense", "shifts", "pairs", "lists")),  # the two halves of an alist confirm each other
        ("dense", ("shifts", "pairs", "lists")),  # in those formats, every shift or index would be 0 or 1
        ("pairs", ("lists",)),  # as lists, every check would have two bits, or would hold the first bit
    ):
        if any(format_ != "pairs" or _has_real_checks(reading) for reading in found.get(format_, [])):
            found = {name: readings for name, readings in found.items() if name not in beaten}
    if "lists" in found and any(reading.chosen_by["header_lines"] for reading in found.get("shifts", [])):
        found["lists"] = [reading for reading in found["lists"] if reading.chosen_by["header_lines"]]
    distinct: dict[object, Reading] = {}
    for reading in (reading for readings in found.values() for reading in readings):
        matrix = sp.csr_matrix(reading.matrix)
        identity = (matrix.shape, matrix.indptr.tobytes(), matrix.indices.tobytes(), str(reading.usage))
        distinct.setdefault(identity, reading)
    return list(distinct.values())


def _require_lists(table: Table, readings: list[Reading], as_shifts: InputError) -> None:
    """Refuse to read a table as lists of each check's bits if it may be a table of shifts that lacks its lifting size.

    That is so if the table is wider than it is tall, has no header or labels, and either has a row that is not
    increasing or would give fewer than 1.5 checks per bit. `readings` are its interpretations as lists, and `as_shifts`
    is the error that asks for the lifting size.
    """
    has_no_header_or_labels = not any(
        reading.chosen_by["header_lines"] or reading.chosen_by["label_columns"] for reading in readings
    )
    listed = table.where(table.numbers > 0) if readings[0].chosen_by["index_base"] else table.where(table.numbers >= 0)
    has_few_ones = readings[0].matrix.nnz < 1.5 * readings[0].matrix.shape[1] and len(table) > 1
    if has_no_header_or_labels and len(table) < table.lengths[0] and (has_few_ones or not listed.ascending.all()):
        raise as_shifts if has_few_ones else InputError(f"{as_shifts}, or {_describe_choices(readings, ['format'])}")


def _flag(key: str, value: object) -> str:
    """Return the command-line flag that sets `key` to `value`, such as "--index-base 1" or "--no-modulo"."""
    name = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {value}"


def _describe_choices(readings: list[Reading], keys: list[str]) -> str:
    """Return the part of an error message that says how to select each of several interpretations of a file.

    For each one, it gives the values of the settings named in `keys`, their flags, and the size and description of the
    resulting matrix.
    """

    def setting(reading: Reading) -> str:
        chosen = {key: reading.chosen_by[key] for key in keys if key in reading.chosen_by}
        in_words = " and ".join(f"{key} to {str(value).lower()}" for key, value in chosen.items())
        return f"{in_words} ({' '.join(_flag(key, value) for key, value in chosen.items())})"

    return "; or ".join(
        f"set {setting(reading)} for {reading.matrix.shape[0]} × {reading.matrix.shape[1]}, as {reading.how}"
        for reading in readings
    )


def _likeliest_format(table: Table, hints: Hints) -> str:
    """Return the name of the format that the table most resembles, for use when no format can read it.

    The guess decides only which format's error the user sees. It never decides how a file is read.
    """
    body = table.part(min(1, len(table) - 1))
    numbers = body.numbers[body.numbers != GAP]
    if hints.lifting or table.extra_shifts or numbers.min(initial=0) < 0:
        return "shifts"
    if np.mean(body.numbers <= 1) > 0.6:
        return "dense"
    width = np.median(body.lengths)
    if len(table) > 3 * width and (width == 2 or (width == 3 and np.mean(numbers == 1) > 0.3)):
        return "pairs"
    return "shifts" if body.is_rectangle and len(body) <= width else "lists"
