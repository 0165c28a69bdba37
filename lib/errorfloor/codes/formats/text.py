"""From the bytes of a text file to its rows of whole numbers, whatever the encoding and the separators."""

import codecs
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from errorfloor.errors import InputError

_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|%|//).*")  # a spreadsheet's #REF! is a fault, and no comment
_ASSIGNMENT = re.compile(r"^\s*[A-Za-z_]\w*\s*=\s*(?=[\[{])")
_BRACKETS = str.maketrans({**dict.fromkeys("[](){}\"'\x1a\ufeff\u200b", " "), "\u2212": "-"})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_PLAIN = re.compile(r"[-+.eE\d\s]*", re.ASCII)
_SEVERAL = re.compile(r"\d{1,9}([&+/|:]\d{1,9})+", re.ASCII)
_GROUP = re.compile(r"""[(\[{"]\s*(\d+(?:[\s,]+\d+){1,7})\s*[)\]}"]""")
_WORDS = {"-": -1, "true": 1, "false": 0}


@dataclass(frozen=True)
class Row:
    line: int
    numbers: NDArray[np.int64]
    extra: dict[int, list[int]] = field(default_factory=dict)  # the further shifts of a cell such as 3&17

    def __len__(self) -> int:
        return len(self.numbers)


def decode(data: bytes) -> str:
    for mark, encoding in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:2000]
    if head.count(0) > len(head) / 3:
        text = data.decode("utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le", errors="replace")
    else:
        text = data.decode("utf-8-sig", errors="replace")  # only a comment can be anything but ASCII
    if "\0" in text:
        raise InputError("it is neither text nor a MATLAB, NumPy or gzip file")
    return text


def rows_of(text: str) -> list[Row]:
    """The lines that hold numbers. Comments, blank lines and titles above the first row are passed over."""
    lines = [
        (number, _ASSIGNMENT.sub("", _COMMENT.sub("", line)).strip())
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
    ]
    lines = [(number, line) for number, line in lines if line.translate(_BRACKETS).strip(",; \t")]
    start = next((at for at, (_, line) in enumerate(lines) if not _is_title(line)), len(lines))
    if not (lines := lines[start:]):
        raise InputError("it holds no rows of numbers")
    if lines[1:] and all(re.fullmatch(r"[01]{2,}", line) for _, line in lines) or _is_one_packed_row(lines):
        return [Row(number, np.frombuffer(line.encode(), np.uint8).astype(np.int64) - 48) for number, line in lines]
    decimal_commas = len(lines) > 1 and all(_has_decimal_commas(line) for _, line in lines[:50])
    decimal_commas &= any(re.search(r"[;\s]", line) for _, line in lines[:50])
    rows = []
    for number, line in lines:
        line = line.replace(",", ".") if decimal_commas else line
        rows += [_row(number, part) for part in _matrix_rows(line) if part.translate(_BRACKETS).strip(",; \t")]
    return rows


def _is_one_packed_row(lines: list[tuple[int, str]]) -> bool:
    return len(lines) == 1 and bool(re.fullmatch(r"[01]{2,}", lines[0][1]))


def _cells(line: str) -> list[str]:
    return line.translate(_BRACKETS).replace(",", " ").replace(";", " ").split()


def _is_title(line: str) -> bool:
    """A row of numbers with a slip in it is no title: dropping it would lose a check."""
    cells = _cells(line)
    numeric = [bool(_NUMBER.fullmatch(cell) or _SEVERAL.fullmatch(cell)) or cell.lower() in _WORDS for cell in cells]
    if all(numeric):
        return False
    return (
        2 * sum(numeric) < len(cells) or "#" not in line and bool(re.search(r"[^\W\d]{2}", line)) and sum(numeric) < 5
    )


def _has_decimal_commas(line: str) -> bool:
    return all(re.fullmatch(r"-?\d+,0+", cell) for cell in re.split(r"[;\s]+", line.strip("; \t")))


def _matrix_rows(line: str) -> list[str]:
    """A semicolon ends a row in MATLAB's `1 0 1; 0 1 1`, and a cell in a spreadsheet's `1;0;1`."""
    if line.count("[") > 1 and re.match(r"\[\s*\[", line):
        return re.split(r"\]\s*,?\s*\[", line)
    parts = line.split(";")
    return parts if len(parts) > 1 and all(len(_cells(part)) != 1 for part in parts) else [line]


def _row(number: int, line: str) -> Row:
    if not _PLAIN.fullmatch(line):
        if len(_cells(_GROUP.sub("0", line))) > 1:  # several shifts in brackets or quotes, among other cells
            line = _GROUP.sub(lambda group: "&".join(_cells(group[1])), line)
        line = line.translate(_BRACKETS).strip(",; \t")
        if re.search(r"[,;]\s*[,;]", line):
            raise InputError(f"line {number} has an empty cell; write 0 for a zero, or -1 for a zero block")
        if re.search(r"\d(\s+|;)-?\d", line):  # cells are apart, so a comma joins the shifts of one
            line = re.sub(r"(?<=\d),(?=\d)", "&", line)
    cells = _cells(line)
    extra = {}
    try:
        if not _PLAIN.fullmatch("".join(cells)):
            raise ValueError
        values = np.array(cells, np.float64)
    except ValueError:
        values = np.zeros(len(cells))
        for place, cell in enumerate(cells):
            if _SEVERAL.fullmatch(cell):
                values[place], *extra[place] = map(int, re.split(r"\D", cell))
            elif _NUMBER.fullmatch(cell) or cell.lower() in _WORDS:
                values[place] = _WORDS[cell.lower()] if cell.lower() in _WORDS else float(cell)
            else:
                raise InputError(f"line {number}: {cell[:30]!r} is not a number") from None
    if len(wrong := np.flatnonzero((values != np.floor(values)) | (np.abs(values) > 2**53))):
        raise InputError(f"line {number}: {cells[wrong[0]][:30]} is not a whole number of a size that a matrix holds")
    return Row(number, values.astype(np.int64), extra)


def rectangle(rows: list[Row]) -> NDArray[np.int64]:
    for row in rows:
        if len(row) != len(rows[0]):
            raise InputError(f"line {row.line} has {len(row)} entries, but line {rows[0].line} has {len(rows[0])}")
    return np.array([row.numbers for row in rows])


def is_rectangle(rows: list[Row]) -> bool:
    return len({len(row) for row in rows}) == 1
