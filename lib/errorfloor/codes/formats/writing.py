"""Write a code's parity-check matrix to a file: as an alist, a table of circulant shifts, or Matrix Market."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from errorfloor.codes.code import Code
from errorfloor.codes.lifting import lifting_of, shifts_of
from errorfloor.errors import InputError, one_of
from errorfloor.files import write_text

MAX_BLOCKS = 2**24  # the most blocks in a table of shifts that is written; such a file has some 50 MB


def _text_of_rows(rows: Iterable[Iterable[object]]) -> str:
    """Return text with one line for each row, in which the row's items are separated by spaces."""
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def _alist_text(code: Code) -> str:
    """Return the text of the code's alist file in MacKay's own form: columns first, and lists padded with zeros."""
    sides = ((code.by_bit, code.bit_degrees), (code.H, code.check_degrees))
    lists = (
        [*(entries + 1).tolist(), *[0] * (int(degrees.max()) - len(entries))]
        for side, degrees in sides
        for entries in np.split(side.indices, side.indptr[1:-1])
    )
    head = [(code.n, code.m), [degrees.max() for _, degrees in sides], code.bit_degrees, code.check_degrees]
    return _text_of_rows(head) + _text_of_rows(lists)


def _puncturing_pattern(code: Code, lifting: int) -> list[int]:
    """Return the puncturing line of a table of shifts: 1 for each block of `lifting` bits that is sent, 0 if punctured.

    The list is empty if no bit is punctured, or if some block is only partly punctured.
    """
    blocks = np.isin(np.arange(code.n), code.punctured).reshape(-1, lifting)
    return (1 - blocks[:, 0]).tolist() if blocks.any() and (blocks == blocks[:, :1]).all() else []


def _shifts_text(code: Code) -> str:
    """Return the text of the code's table of circulant shifts, in AFF3CT's form, with a puncturing line if one applies.

    A code that is not quasi-cyclic is written with blocks of size 1.
    """
    lifting = lifting_of(code.H)
    if code.n * code.m > MAX_BLOCKS * lifting**2:
        raise InputError("it is not quasi-cyclic, and too large for a table with blocks of size 1; write an alist")
    table = [["&".join(map(str, cell)) or -1 for cell in row] for row in shifts_of(code.H, lifting)]
    pattern = _puncturing_pattern(code, lifting)
    header = (code.n // lifting, code.m // lifting, lifting)
    footer = [[], pattern] if pattern else []
    return _text_of_rows([header, *table, *footer])


def _matrix_market_text(code: Code) -> str:
    """Return the text of the code's parity-check matrix in Matrix Market's coordinate format."""
    ones = code.H.tocoo()
    entries = np.column_stack([ones.row + 1, ones.col + 1, ones.data]).tolist()
    return "%%MatrixMarket matrix coordinate integer general\n" + _text_of_rows(
        [(code.m, code.n, code.edges), *entries]
    )


WRITERS: dict[str, Callable[[Code], str]] = {"alist": _alist_text, "shifts": _shifts_text, "mtx": _matrix_market_text}
ENDINGS = {".alist": "alist", ".qc": "shifts", ".mtx": "mtx"}


def write_code(
    code: Code, path: str | Path, format: Literal["alist", "shifts", "mtx"] | None = None
) -> dict[str, object]:
    """Write a code's parity-check matrix to a file.

    Args:
        code: The code whose matrix is written.
        path: The file to write, which is replaced if it exists.
        format: `alist` (MacKay's format), `shifts` (a table of circulant shifts) or `mtx` (Matrix Market). By default
            the ending of `path` decides: `.alist`, `.qc` or `.mtx`.

    Returns:
        The keyword arguments that `load_code` needs beside the file to give the same code. They hold what the format
        cannot store, such as the punctured bits. The dictionary is empty if the file alone is enough.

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
    if form == "shifts" and _puncturing_pattern(code, lifting_of(code.H)):
        del needed["punctured"]
    if code.m > code.n:
        needed["orientation"] = "bits-first" if form == "alist" else "checks-first"
    return needed
