"""Read Excel's .xlsx files. A sheet is converted to the CSV text that Excel would save, which is then read as text."""

import io
import warnings
import zipfile
from typing import Any

from errorfloor.codes.formats.arrays import check_archive
from errorfloor.codes.formats.reading import MAX_BYTES
from errorfloor.errors import InputError, one_of

MAX_CELLS = 2**24  # the most cells in a sheet, which bounds the memory that reading it takes


def is_workbook(data: bytes) -> bool:
    """Return whether the bytes are a zip archive that holds an Excel workbook."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def as_text(data: bytes, variable: str | None) -> tuple[str, str]:
    """Return the name and the CSV text of one sheet of the Excel workbook in `data`.

    `variable` is the name of the sheet to read. If it is None, the sheet that holds numbers (more than three digit
    characters) is read. Several such sheets raise an `InputError`, and if there is none, the first sheet is read.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_archive(archive, MAX_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            names = [sheet.title for sheet in values.worksheets]  # a chart sheet is none of these
            names = names if variable is None else [one_of("variable", variable, names)]
            texts = {name: _csv_text(values[name]) for name in names}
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
    """Return all rows of an openpyxl sheet as tuples of cell values, padded with None to the length of the longest.

    The size that the sheet claims is ignored, since some programs write it wrongly.
    """
    sheet.reset_dimensions()
    rows = []
    width = 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(tuple(row))
        width = max(width, len(row))
        if len(rows) * (width + 1) > MAX_CELLS:
            raise InputError(f"a sheet is past the limit of {MAX_CELLS:,} cells; save the matrix in a sparse format")
    return [row + (None,) * (width - len(row)) for row in rows]


def _csv_text(sheet: Any) -> str:
    """Return an openpyxl sheet as CSV text, with one line for each row."""
    lines = []
    for row in _rows(sheet):
        cells = ("" if cell is None else " ".join(str(cell).split()) for cell in row)
        lines.append(",".join(f'"{cell}"' if "," in cell else cell for cell in cells))
    return "\n".join(lines)


def _require_values(values: Any, formulas: Any) -> None:
    """Raise an `InputError` if an Excel sheet has formulas, but none of them has a saved result.

    `values` and `formulas` are the same openpyxl sheet, loaded once with the results and once with the formulas. A
    script that writes formulas saves no results. Those cells would look empty, and in a table of circulant shifts they
    would be misread as all-zero blocks.
    """
    pairs = [pair for rows in zip(_rows(values), _rows(formulas), strict=True) for pair in zip(*rows, strict=True)]
    computed = [value for value, formula in pairs if str(formula).startswith("=")]
    if computed and all(value is None for value in computed):
        raise InputError("its formulas have no values yet; open it in a spreadsheet program, and save it again")
