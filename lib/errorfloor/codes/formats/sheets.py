"""Excel's .xlsx. A sheet becomes the CSV text that Excel would save of it."""

import io
import warnings
import zipfile
from typing import Any

from errorfloor.codes.formats.arrays import check_archive
from errorfloor.codes.formats.reading import MAX_BYTES
from errorfloor.errors import InputError, one_of

MAX_CELLS = 2**24  # for the memory's sake


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def as_text(data: bytes, variable: str | None) -> tuple[str, str]:
    """The name and the text of the sheet that `variable` names, or of the only one with numbers in it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_archive(archive, MAX_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=each) for each in (True, False)
            )
            names = [sheet.title for sheet in values.worksheets]  # a chart sheet is none of these
            names = names if variable is None else [one_of("variable", variable, names)]
            texts = {name: _text(values[name]) for name in names}
            filled = [name for name, text in texts.items() if sum(map(str.isdigit, text[:10_000])) > 3] or names[:1]
            if len(filled) > 1:
                raise InputError(f"it has several sheets ({', '.join(filled)}); set variable to the one to use")
            _require_values(values[filled[0]], formulas[filled[0]])
            return filled[0], texts[filled[0]]
    except InputError:
        raise
    except Exception as error:  # the library has errors of its own for a damaged file
        raise InputError(f"it starts as an Excel file, but cannot be read as one: {error}") from error


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    """All that it has, whatever size it claims: some programs write that wrongly. Each is as long as the longest."""
    sheet.reset_dimensions()
    rows = []
    width = 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(tuple(row))
        width = max(width, len(row))
        if len(rows) * (width + 1) > MAX_CELLS:
            raise InputError(f"a sheet is past the limit of {MAX_CELLS:,} cells")
    return [row + (None,) * (width - len(row)) for row in rows]


def _text(sheet: Any) -> str:
    lines = []
    for row in _rows(sheet):
        cells = ("" if cell is None else " ".join(str(cell).split()) for cell in row)
        lines.append(",".join(f'"{cell}"' if "," in cell else cell for cell in cells))
    return "\n".join(lines)


def _require_values(values: Any, formulas: Any) -> None:
    """A program that writes a formula stores no value with it, and an empty cell would be a zero block."""
    pairs = [pair for rows in zip(_rows(values), _rows(formulas), strict=True) for pair in zip(*rows, strict=True)]
    computed = [value for value, formula in pairs if str(formula).startswith("=")]
    if computed and all(value is None for value in computed):
        raise InputError("its formulas have no values yet; open it in a spreadsheet program, and save it again")
