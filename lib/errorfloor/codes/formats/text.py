"""Turn the bytes of a text file into tables of numbers and remarks, whatever its encoding and its separators.

This comes before the file's format is recognised. No line is silently dropped: each is a row of numbers, a fact such as
`Z: 27`, or a remark that could not be a row.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from errorfloor.codes.formats import cells
from errorfloor.codes.formats.remarks import Remarks
from errorfloor.codes.formats.table import GAP, Table, counts_up
from errorfloor.errors import InputError

MAX_LINES = 2**23  # enough to give each nonzero entry of a million-bit code a line of its own
MAX_LINE_LENGTH = 2**24  # enough for a dense row of a million bits, at up to 16 characters each
MAX_TEXT_LINES = 10_000  # the limit on titles and remarks, since each of them is examined separately
LONGEST_NUMBER = 6  # a run of more zeros and ones than this is a row of bits, even in a file that has other lines
MAX_PARAGRAPHS = 20  # blank lines that make this many groups of rows are mere spacing, and do not separate tables
SAMPLE_LINES = 200  # the number of lines that are examined to learn how a file writes its rows

# The start of a comment. A spreadsheet's error value, such as #REF!, is a faulty cell and no comment.
_MARK = r"#(?![A-Z/0]+[!?]|N/A|define)|%|//"
# Group 1 is a comment. Quoted text matches without that group, so that a mark within quotes starts no comment, unless
# the text begins with it.
_COMMENT = re.compile(rf""""(?!\s*(?:{_MARK}))[^"\n]*"|((?:{_MARK}).*)""")
_INNERMOST = re.compile(r"[\[({][-+\s.,]*+\d[-+\d\s.,]*+[\])}]")  # a pair of brackets with only numbers in it
# Three opening brackets before a number.
_THREE_DEEP = re.compile(r"(?<!\w)[\[({][\s;'&]*[\[({][\s;'&]*[\[({][\s;]*-?\d")
_INVISIBLE = re.compile("[\x1a\ufeff\u200b]")  # the end-of-file mark of DOS, byte-order marks and zero-width spaces
_PLAIN = re.compile(r"[\d \t]+", re.ASCII)
# A run of 16 to 1000 lines of whole numbers: enough to be worth converting together, and few enough for the memory.
_PLAIN_RUN = r"(?:(?:[ \t]*+-?[0-9]{1,15}+(?=\s)){1,9999}+[ \t]*+\n){16,1000}+"
# A row's label, such as "3:", "row 3:" or R's "[3,]".
_LABEL = re.compile(r"""\s*(?:[^\W\d]+[ _]?)?(\d+)\s*:(?!\d)|\s*\[(\d+),\]""")
_YAML_ROW = re.compile(r"\s*-\s+\[([^\[\]]*)\]\s*")
_NAMES_A_MATRIX = re.compile(r"\b([HG]\w{0,4}|(?i:name|rate|matrix|generator|table|code))\b")


@dataclass(frozen=True)
class Document:
    """The content of a text file that holds a matrix: its tables of numbers, and what it says in words beside them."""

    whole: Table | None  # all rows of the file as one table, or None if they cannot belong together
    parts: list[Table]  # the separate tables, among which the setting `variable` chooses
    remarks: Remarks


def check_lines(count: int) -> None:
    """Raise an `InputError` if `count`, a file's number of lines, is above the limit."""
    if count > MAX_LINES:
        raise InputError(f"it is past the limit of {MAX_LINES:,} lines; save the matrix as an alist or a sparse .npz")


def decode(data: bytes) -> str:
    """Return a file's bytes as text, with Unix line endings. UTF-8, UTF-16 and UTF-32 are recognised.

    Raise an `InputError` if the file is binary or has too many lines.
    """
    check_lines(max(data.count(b"\n"), data.count(b"\r")))
    head = data[:2000]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8-sig"  # only a remark can be anything but ASCII
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError("it is neither text nor a MATLAB, NumPy, Excel, pchk or gzip file; save it as one of those")
    return normalize(text)


def normalize(text: str) -> str:
    """Return the text with Unix line endings, "-" for each Unicode minus sign, and no invisible characters."""
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-")


def lines_of(text: str, *, in_runs: bool = False) -> Iterator[tuple[int, str, str]]:
    """Yield (line number, text before any comment, comment) for each line that is not blank. Lines count from 1.

    If `in_runs` is true, many consecutive lines that hold only integers are yielded as one item, so that they can be
    parsed quickly. Such an item has the number of its first line, and its text ends in a newline, unlike that of any
    other item.
    """
    number = 1
    at = 0
    for match in re.finditer(rf"{_PLAIN_RUN}|[^\n]+" if in_runs else r"[^\n]+", text):
        number += text.count("\n", at, match.start())
        at = match.start()
        if match[0].endswith("\n"):
            yield number, match[0], ""
            continue
        if match.end() - at > MAX_LINE_LENGTH:
            raise InputError(
                f"line {number} is past the limit of {MAX_LINE_LENGTH:,} characters; "
                "put each row on a line of its own, or save the matrix as a sparse .npz"
            )
        line = match[0]
        if comment := next((found for found in _COMMENT.finditer(line) if found[1]), None):
            yield number, line[: comment.start()], comment[0]
        elif line.strip(", ;\t\"'"):
            yield number, line, ""


@dataclass(frozen=True)
class _Style:
    """The conventions by which a text file separates the cells (entries) within a row of its table."""

    packed: bool  # rows are bits with no separators, as in 0110
    decimal_commas: bool  # numbers have decimal commas, as in 1,0;0,0
    tabs: bool  # tabs are the only separator, and two in a row have an empty cell between them
    delimited: bool  # some rows hold commas, semicolons or tabs

    @classmethod
    def infer(cls, text: str) -> "_Style":
        """Return how `text` separates the entries of a row, as inferred from its first lines of numbers."""
        lines = (
            line for _, line, _ in lines_of(text) if re.search(r"\d", line) and not re.search(r"[^\W\deE]{2}", line)
        )
        sample = list(islice(lines, SAMPLE_LINES))
        stripped = [line.strip("; \t") for line in sample]

        digit_rows = [line for line in stripped if re.fullmatch(r"[01]{2,}", line)]
        equally_long = len({len(row) for row in digit_rows}) == 1
        all_decimal = len(sample) > 1 and all(re.fullmatch(r"(-?\d+,0+([;\s]+|$))+", line) for line in stripped)
        blanks = {tuple(not cell.strip() for cell in line.split("\t")) for line in sample}
        blanks_move = len(blanks) > 1 and len({len(pattern) for pattern in blanks}) == 1
        return cls(
            packed=equally_long and (len(digit_rows) == len(sample) or len(digit_rows[0]) > LONGEST_NUMBER),
            decimal_commas=all_decimal and any(re.search(r"[;\s]", line) for line in stripped),
            tabs=blanks_move and " " not in "".join(stripped),
            delimited=any(re.search(r"[,;\t]", line) for line in stripped),
        )

    def rows(self, line: str) -> list[list[str]]:
        """Split one line of the file into table rows, and return each row as a list of the text of its cells.

        A line is usually one row, but semicolons may separate several, as in `1 0 1; 0 1 1`.
        """
        if self.packed and re.fullmatch(r"[01]{2,}", line.strip()):
            return [list(line.strip())]
        if not self.tabs and _PLAIN.fullmatch(line):
            return [line.split()]
        if item := _YAML_ROW.fullmatch(line):
            return [cells.split(item[1])]
        if self.decimal_commas:
            line = line.replace(",", ".")
        if label := _LABEL.match(line):
            return [[label[1] or label[2], *filter(None, cells.split(line[label.end() :]))]]
        if line.rstrip().endswith("\\\\") or " & " in line:  # LaTeX
            line = line.replace("\\hline", "").replace("$", "").rstrip().rstrip("\\").replace("&", ";")
            return [cells.split(line)]
        parts = [cells.split(part) for part in line.split(";") if part.strip()]
        if parts and all(sum(map(cells.is_number, part)) > 1 for part in parts) and ";" in line:  # 1 0 1; 0 1 1
            return parts
        return [cells.split(line, tabs=self.tabs)]


@dataclass(frozen=True)
class _Labels:
    """The numbers of cells at the start (`before`) and the end (`after`) of every row that hold words and not data."""

    before: int = 0
    after: int = 0
    numbered: bool = False  # the first word is followed by the row's number, as in "layer 1"


@dataclass(frozen=True)
class _TextLine:
    """A line of a matrix file that holds words or a comment and no row of numbers, with its position in the file."""

    row: int  # the number of rows of numbers above this line
    line: int  # the line's number in the file, from 1
    content: str
    cells: list[str]
    comment: bool = False


def _unwrap_rows(text: str) -> str:
    """Join each bracketed row of numbers that spans several lines of `text` onto its first line, and return the text.

    The removed line breaks are put back after the row, so later rows keep their line numbers. Text with fewer than two
    bracketed rows is returned unchanged. Raise an `InputError` if brackets are nested three deep.
    """
    if not any(bracket in text for bracket in "[({"):
        return text
    code = _COMMENT.sub(lambda found: " " * len(found[0]) if found[1] else found[0], text)
    if deep := _THREE_DEEP.search(code):
        line = code.count("\n", 0, deep.start()) + 1
        raise InputError(f"line {line}: its brackets are three deep, in a form that is not known; write it as JSON")
    rows = list(_INNERMOST.finditer(code))
    if len(rows) < 2:  # one pair of brackets holds the whole table
        return text
    pieces = []
    at = 0
    for row in rows:
        if breaks := row[0].count("\n"):
            pieces += [text[at : row.start()], row[0].replace("\n", " "), "\n" * breaks]
            at = row.end()
    return "".join([*pieces, text[at:]])


def read(text: str) -> Document:
    """Parse the text of a matrix file, and return its tables of numbers together with its remarks.

    Raise an `InputError` if the text has no rows of numbers, or if a line seems to be a row with a mistyped number.
    """
    text = _unwrap_rows(text)
    remarks = Remarks()
    style = _Style.infer(text)
    labels = _label_columns(text, style)
    rows = cells.Rows()
    text_lines = list[_TextLine]()
    for number, line, comment in lines_of(text, in_runs=not style.packed and not style.tabs):
        if line.endswith("\n"):
            rows.add_plain(number, line)
            continue
        if comment:
            remarks.take(number, comment.lstrip("#%/ "), comment=True)
            if not line.strip() and len(text_lines) < MAX_TEXT_LINES:
                text_lines.append(_TextLine(row=len(rows), line=number, content=comment, cells=[], comment=True))
        for row in style.rows(line) if line.strip() else []:
            values = row if _PLAIN.fullmatch(line) else _data_cells(row, labels)
            if values is not None and any(values):
                rows.add(number, values)
            elif any(row) and not remarks.take_fact(number, line):
                if len(text_lines) > 2 * MAX_TEXT_LINES:
                    raise InputError(
                        f"line {number}: it is text, and no matrix; check that it is the file with the matrix"
                    )
                text_lines.append(_TextLine(row=len(rows), line=number, content=line, cells=row))
    if not len(rows):
        # A line of text whose cells are mostly numbers was probably meant as a row.
        mistyped = [
            text_line
            for text_line in text_lines
            if 2 * sum(map(cells.is_number, text_line.cells)) > len(text_line.cells)
        ]
        if mistyped:
            raise cells.not_a_number(mistyped[0].line, mistyped[0].cells, mistyped[0].content)
        raise InputError("it holds no rows of numbers; check that it is the file with the matrix")
    named = bool(labels.before) and not labels.numbered
    table = rows.table(delimited=style.delimited, named_rows=named, numbered_rows=labels.numbered)
    for text_line in text_lines:
        if not text_line.comment:
            _require_remark(text_line, table)
            remarks.take(text_line.line, text_line.content)
    if labels.before or labels.after:
        remarks.skip(int(table.lines[-1]), "the column of words beside its numbers, down to this line")
    return _split_into_tables(table, text_lines, remarks, labels.before)


def _data_cells(row: list[str], labels: _Labels) -> list[str] | None:
    """Return the data cells of a row, without any words that label it, or None if the line is text and not data."""
    if all(map(cells.is_value, row)):
        is_all_dashes = any(row) and len(row) > 2
        return row if any(map(cells.is_number, row)) or is_all_dashes else None
    inner = row[labels.before : len(row) - labels.after]
    return inner if all(map(cells.is_value, inner)) and any(map(cells.is_number, inner)) else None


def _has_two_numbers(row: list[str]) -> bool:
    """Return whether at least two cells of the row are numbers, without examining the rest of a long row."""
    numbers = (cell for cell in row if cells.is_number(cell))
    return len(list(islice(numbers, 2))) == 2


def _label_columns(text: str, style: _Style) -> _Labels:
    """Detect whether every row of the table in `text` starts or ends with a label word, and return the findings.

    A first word is a label if it differs in every row, or if it is the same and the numbers after it count up ("layer
    1", "layer 2"). A last word is a label if it is the same in every row.
    """
    sample = [row for _, line, _ in islice(lines_of(text), SAMPLE_LINES) if line.strip() for row in style.rows(line)]
    sample = [row for row in sample if _has_two_numbers(row)]
    body = sample[1:] if len(sample) > 2 else sample
    if len(body) < 2:
        return _Labels()
    firsts = {row[0] for row in body}
    lasts = {row[-1] for row in body}
    worded = not any(map(cells.is_value, firsts))
    seconds = np.array([int(row[1]) if re.fullmatch(r"\d{1,9}", row[1], re.ASCII) else -9 for row in body])
    numbered = worded and len(firsts) == 1 and 0 <= seconds[0] <= 2 and bool((np.diff(seconds) == 1).all())
    ends_in_a_word = len(lasts) == 1 and bool(re.fullmatch(r"[^\W\d]+", body[0][-1])) and not cells.is_value(*lasts)
    starts_with_a_label = numbered or (worded and len(firsts) == len(body))
    return _Labels(before=int(starts_with_a_label), after=int(ends_in_a_word), numbered=numbered)


def _require_remark(text: _TextLine, table: Table) -> None:
    """Raise an `InputError` if the line `text`, which has words in it, seems to be a mistyped row of `table`.

    An example is `1 0 l 1`, with a letter for a digit. Skipping that line as a remark would silently lose a parity
    check.
    """
    # A line is suspect if it has at least as many numbers as words, unless it is a statement such as `rate = 1/2`, or a
    # short piece of prose that is unlike the rows beside it.
    numbers = sum(map(cells.is_number, text.cells))
    words = [cell for cell in text.cells if not cells.is_value(cell)]
    if not words or numbers < len(words) or re.fullmatch(r"[^=:\d]+[=:]\s*[\d./]+\W*", text.content):
        return
    prose = any(re.match(r"[^\W\d]{3}", word) for word in words)
    inside = 0 < text.row < len(table)
    as_wide = len(text.cells) in table.lengths[max(text.row - 1, 0) : text.row + 1]
    like_its_neighbours = as_wide and (numbers > 2 or inside or re.search("[,;\t]", text.content))
    if not prose or numbers > 4 or like_its_neighbours:
        raise cells.not_a_number(text.line, text.cells, text.content)


def _split_into_tables(table: Table, text_lines: list[_TextLine], remarks: Remarks, labels: int) -> Document:
    """Split `table`, all the rows of numbers in a file, into the separate matrices that the file may hold.

    Return both the whole table and its parts. `text_lines` are the file's titles and comments, which can separate and
    name the parts. If only blank lines or other gaps separate them, a warning is added to `remarks`. `labels` is the
    number of columns of row names that were already removed from the left of the table.
    """
    # A line of words between rows starts a new part. So does a comment that names a matrix, if text above the first row
    # names one too.
    above = [line for line in text_lines if not line.row]
    named = any(_NAMES_A_MATRIX.search(line.content) for line in above)

    def divides(text: _TextLine) -> bool:
        if text.comment:
            return named and bool(_NAMES_A_MATRIX.search(text.content))
        return text.content.strip() != "\\hline"

    breaks = {line.row: line.content for line in reversed(text_lines) if 0 < line.row < len(table) and divides(line)}
    header = next((line.cells for line in reversed(above) if not line.comment), [])
    table = _remove_margins(replace(table, names=tuple(header[labels:]), captions=tuple(sorted(breaks.items()))))
    starts = [0, *sorted(breaks)]
    if not breaks:
        starts += _paragraph_starts(table)
        if starts[1:]:
            remarks.warnings.append(
                f"A gap before line {table.lines[starts[1]]} divides its rows, which were read as one matrix. "
                "If they are several, set variable to the number of one."
            )
    parts = []
    for number, (start, stop) in enumerate(pairwise([*starts, len(table)]), 1):
        names = (
            re.search(r"name: *(\w+)|^\W*(\w+)\s*[=:]?\s*$", line.content) for line in text_lines if line.row == start
        )
        name = next((found[1] or found[2] for found in names if found), str(number))
        parts.append(replace(table.part(start, stop), name=name, names=() if start else table.names))
    return Document(table, parts, remarks)


def _paragraph_starts(table: Table) -> list[int]:
    """Return the rows of `table` at which a new matrix may start, because a blank line or a comment comes before them.

    The list is empty unless all rows have the same number of entries, at least 4, and those gaps divide them into fewer
    than `MAX_PARAGRAPHS` groups of at least two rows each. It is also empty for three or more groups of equal size,
    which are taken for the block rows of one matrix.
    """
    starts = np.flatnonzero(np.diff(table.lines) > 1) + 1
    sizes = np.diff([0, *starts, len(table)])
    blocks = len(sizes) > 2 and len(set(sizes)) == 1  # the block rows of one matrix
    fits = table.is_rectangle and table.lengths[0] > 3 and 1 < len(sizes) < MAX_PARAGRAPHS and sizes.min() > 1
    return starts.tolist() if fits and not blocks else []


def _remove_margins(table: Table) -> Table:
    """Return the table without what a spreadsheet adds: blank columns at the left, and a blank top-left corner cell.

    The corner cell is removed only if the rest of the first row is a header of column numbers, such as 1, 2, 3. The
    returned table then has its flag `numbered_columns` set.
    """
    while table.lengths.min() > 1 and (table.first_column == GAP).all():
        table = table.without_first_column()
    numbered = len(table) > 1 and table[0][0] == GAP and counts_up(table[0][1:])
    if numbered and (table.lengths[1] < table.lengths[0] or counts_up(table.first_column[1:])):
        return replace(table.where(np.arange(len(table.numbers)) > 0), numbered_columns=True)
    return table
