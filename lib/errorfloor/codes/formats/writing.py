"""Writing a code as an alist, a table of shifts or Matrix Market."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from errorfloor.codes.code import Code
from errorfloor.codes.lifting import lifting_of, shifts_of
from errorfloor.errors import InputError, one_of
from errorfloor.files import write_text

MAX_BLOCKS = 2**24  # of a table of shifts, which is then some 50 MB


def _lines(rows: Iterable[Iterable[object]]) -> str:
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def _alist(code: Code) -> str:
    """MacKay's own form: columns first, and padded with zeros."""
    sides = ((code.by_bit, code.bit_degrees), (code.H, code.check_degrees))
    lists = (
        [*(entries + 1).tolist(), *[0] * (int(degrees.max()) - len(entries))]
        for side, degrees in sides
        for entries in np.split(side.indices, side.indptr[1:-1])
    )
    head = [(code.n, code.m), [degrees.max() for _, degrees in sides], code.bit_degrees, code.check_degrees]
    return _lines(head) + _lines(lists)


def _pattern(code: Code, lifting: int) -> list[int]:
    """The puncturing line, if whole blocks are punctured."""
    blocks = np.isin(np.arange(code.n), code.punctured).reshape(-1, lifting)
    return (1 - blocks[:, 0]).tolist() if blocks.any() and (blocks == blocks[:, :1]).all() else []


def _shifts(code: Code) -> str:
    """AFF3CT's form. A code that is not quasi-cyclic has blocks of size 1."""
    lifting = lifting_of(code.H)
    if code.n * code.m > MAX_BLOCKS * lifting**2:
        raise InputError("it is not quasi-cyclic, and too large for a table with blocks of size 1; write an alist")
    table = [["&".join(map(str, cell)) or -1 for cell in row] for row in shifts_of(code.H, lifting)]
    pattern = _pattern(code, lifting)
    return _lines([(code.n // lifting, code.m // lifting, lifting), *table, *([[], pattern] if pattern else [])])


def _matrix_market(code: Code) -> str:
    ones = code.H.tocoo()
    entries = np.column_stack([ones.row + 1, ones.col + 1, ones.data]).tolist()
    return "%%MatrixMarket matrix coordinate integer general\n" + _lines([(code.m, code.n, code.edges), *entries])


WRITERS: dict[str, Callable[[Code], str]] = {"alist": _alist, "shifts": _shifts, "mtx": _matrix_market}
ENDINGS = {".alist": "alist", ".qc": "shifts", ".mtx": "mtx"}


def write_code(
    code: Code, path: str | Path, format: Literal["alist", "shifts", "mtx"] | None = None
) -> dict[str, object]:
    """Write a code's matrix to a file.

    Args:
        code: The code.
        path: The file, which is replaced if it exists.
        format: `alist`, `shifts` or `mtx`. By default the ending of `path` decides: `.alist`, `.qc` or `.mtx`.

    Returns:
        The arguments that `load_code` needs beside the file to give the same code, such as its punctured bits.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_code(Code([[1, 1, 0], [0, 1, 1]], punctured=[2]), Path(folder, "three.alist"))
    {'punctured': '2'}
    """
    form = format or ENDINGS.get(Path(path).suffix.lower())
    if form is None:
        raise InputError(f"{path}: its ending is none of {', '.join(ENDINGS)}, so name a format: {', '.join(WRITERS)}")
    write_text(path, WRITERS[one_of("format", form, WRITERS)](code))
    needed: dict[str, object] = {key: value for key, value in code.usage().items() if value is not None}
    if form == "shifts" and _pattern(code, lifting_of(code.H)):
        del needed["punctured"]
    if code.m > code.n:
        needed["orientation"] = "bits-first" if form == "alist" else "checks-first"
    return needed
