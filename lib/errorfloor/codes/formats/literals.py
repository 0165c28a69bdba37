"""Read a matrix that is written as an array literal in source code, such as Python, C, MATLAB or JSON.

Brackets decide the rows, however the lines wrap, and a third level of brackets holds the shifts of one circulant block.
The code is never run, so an array that the code goes on to change is refused.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from errorfloor.codes.formats import cells
from errorfloor.codes.formats.remarks import Remarks
from errorfloor.codes.formats.table import Table, tables_by_name
from errorfloor.codes.formats.text import MAX_TEXT_LINES, Document, lines_of
from errorfloor.errors import InputError

MAX_DEPTH = 3  # the levels of brackets in an array: the array itself, a row, and the shifts of one block
_CALL = r"(?:[\w.]{1,40}\(\s*){0,3}"  # up to three opening calls around an array, such as np.array(
# The name that an array is assigned to, and the sizes of a C declaration, as in "H[4][8] =".
_ASSIGNED = r"""["']?(\w{1,80})["']?\s*((?:\[[^\[\]\n]{0,40}\]\s*){0,3})[=:]\s*"""
# The text before an array's opening bracket.
_START = re.compile(rf"(?:{_ASSIGNED}|=\s*|^[ \t]*){_CALL}(?=[\[{{]|\(\s*[\[(])", re.MULTILINE)
# A sign that the text has an array literal, and not just a table with some brackets in it.
_HAS_ARRAY = re.compile(
    r"""[\w\]]\s*=\s*(?:[\w.]+\(\s*)*[\[{]|[=:]\s*[\[{(]\s*[\[{(]|\A\s*(?:[\w.]+\()*[\[{]\s*(?:[\[{("]|[^\]}\n]*(?:\n|;))|^\s*\[\s*\[""",
    re.M,
)
# What may stand between two brackets of an array of numbers.
_CONTENT = re.compile(r"(?:[-+\d\s.,;eE&]+|true|false|nan|null|none|np\.nan)*+", re.IGNORECASE)
_OPENING = re.compile(r"(?:'|&|vec!)(?=[\[{])")  # what SystemVerilog and Rust put before a bracket
_BRACKET = re.compile(r"[\[\](){}]")
# What may follow an array on its last line without changing its numbers.
_HARMLESS = re.compile(r"(?:[\s,;)}]|dtype\s*=\s*[\w.'\"]+|\.astype\([\w.]+\))*+(?:\"[^\"]+\"\s*:.*)?")


@dataclass(frozen=True)
class _Literal:
    """The name, declared sizes and position of one array literal in a file of source code."""

    name: str  # the name that the array is assigned to, or "" if there is none
    sizes: list[int]  # the sizes in a C declaration, such as [4, 8] for H[4][8]
    dimensions: int  # the number of pairs of brackets in that declaration, with or without a size in them
    start: int  # the offset of the opening bracket in the text
    stop: int  # the offset just after the closing bracket
    fault: str = ""  # why it cannot be read, which matters only if it is the array to use


def read(text: str, variable: str | None) -> Document | None:
    """Return the array literals in source code as tables of numbers, with what the rest of the file states about them.

    The result is None if the text has no array literal that encloses a whole table. `variable` is the name of the array
    that the user wants, or None. Raise an `InputError` if that array is malformed, or if the code changes it after its
    definition.
    """
    if not ("[" in text or "{" in text or re.search(r"\(\s*\(", text)):
        return None
    remarks = Remarks()
    text = _OPENING.sub("", _without_comments(text, remarks))
    if not _HAS_ARRAY.search(text):
        return None
    literals = _find_literals(text)
    if _are_rows(literals, text) and not any(literal.fault for literal in literals):
        return None
    tables, code = _separate_arrays(text, literals, remarks, variable)
    # Arrays of one row count only if there is none with more.
    several_rows = [(table, following) for table, following in tables if len(table) > 1]
    tables = several_rows or [(table, following) for table, following in tables if len(table)]
    if not tables:
        return None
    parts = [replace(table, name=table.name or str(number)) for number, (table, _) in enumerate(tables, 1)]
    for name, (table, following) in zip(tables_by_name(parts), tables, strict=True):
        if name == variable or (variable is None and len(tables) == 1):
            _require_unchanged(table, following, code if variable is None else [])
    _take_code(code, remarks)
    return Document(parts[0] if len(parts) == 1 else None, parts, remarks)


def _without_comments(text: str, remarks: Remarks) -> str:
    """Return source code with its comments removed and its line numbers unchanged.

    Comments that run to the end of a line are recorded in `remarks`, and /* block comments */ are dropped.
    """
    lines = [""] * (text.count("\n") + 1)
    text = re.sub(r"/\*.*?(\*/|\Z)", lambda found: "\n" * found[0].count("\n"), text, flags=re.DOTALL)
    for number, line, comment in lines_of(text):
        lines[number - 1] = line
        if comment:
            remarks.take(number, comment.lstrip("#%/ "), comment=True)
    return "\n".join(lines)


def _separate_arrays(
    text: str, literals: list[_Literal], remarks: Remarks, variable: str | None
) -> tuple[list[tuple[Table, str]], list[tuple[int, str]]]:
    """Split the source code `text` into its array `literals` and the code around them, and return the two lists.

    The first list has, for each array, its table of numbers and the text that follows it on its last line. The second
    has (line number, text) for each line of code, with "[…]" in place of the arrays. A malformed array raises an
    `InputError`, unless the user has chosen another, valid one by giving its name as `variable`. `remarks` collects the
    arrays that only give facts about the LDPC code, such as a list of bits named `punctured`, and those are left out of
    the first list.
    """
    tables = []
    unreadable = []
    pieces = []
    at = 0
    line = 1
    for literal in literals:
        before = text[at : literal.start]
        body = text[literal.start : literal.stop]
        at = literal.stop
        line += before.count("\n")
        if not remarks.take_fact(line, f"{literal.name}: {' '.join(body.split())}"[:100_000]):
            following = text[at : at + 200].partition("\n")[0]
            try:
                tables.append((_parse_array(body, line, literal), following))
            except InputError as error:
                unreadable.append((literal.name, error))
                remarks.skip(line, f"the array {literal.name}, which is no table of whole numbers")
        line += body.count("\n")
        pieces += [before, "[…]", "\n" * body.count("\n")]
    names = [table.name for table, _ in tables if table.name and len(table) > 1]
    for name, fault in sorted(unreadable, key=lambda name_and_fault: name_and_fault[0] != variable):
        if name == variable or variable not in names:
            advice = f"; if the matrix is another array, set variable to {' or '.join(names)[:200]}" if names else ""
            raise InputError(f"{fault}{advice}")
    code = "".join([*pieces, text[at:]])
    return tables, [(number, content) for number, content, _ in lines_of(code)]


def _are_rows(literals: list[_Literal], text: str) -> bool:
    """Return whether the array literals in `text` are really the rows of one table that has no brackets around it.

    That is assumed if there are more than two, none has inner brackets, and none is assigned to a variable, as in
    `H = [...]`. A row may have a number as its label.
    """
    flat = all(len(_BRACKET.findall(text, literal.start, literal.stop)) == 2 for literal in literals)
    return len(literals) > 2 and flat and all(not literal.name or literal.name.isdigit() for literal in literals)


def _find_literals(text: str) -> list[_Literal]:
    """Return the name and position of every outermost array literal of numbers in the source code, in order."""
    found = list[_Literal]()
    at = 0
    while start := _START.search(text, at):
        at = start.end() + 1
        if literal := _literal_at(text, start):
            found.append(literal)
            at = literal.stop
        if len(found) > MAX_TEXT_LINES:
            raise InputError(f"it is past the limit of {MAX_TEXT_LINES:,} arrays; copy the matrix to a file of its own")
    return found


def _literal_at(text: str, start: re.Match[str]) -> _Literal | None:
    """Return the array literal that opens just after the match `start`, or None if it is not an array of numbers.

    If an array starts with a number but also holds other things, it is returned with an error message in its field
    `fault`. An array whose brackets never close raises an `InputError`.
    """
    first = start.end()
    depth = 0
    last = first
    fault = ""
    for bracket in _BRACKET.finditer(text, first):
        depth += 1 if bracket[0] in "[({" else -1
        if not fault and (depth > MAX_DEPTH or not _CONTENT.fullmatch(text, last, bracket.start())):
            if not re.match(r"[\[{(\s]*-?\d", text[first : first + 1000]):
                return None
            fault = _fault_message(text, last, bracket)
        last = bracket.end()
        if not depth:
            declared = start[2] or ""
            return _Literal(
                name=start[1] or "",
                sizes=[int(size) for size in re.findall(r"\[\s*(\d{1,9})\s*\]", declared)],
                dimensions=declared.count("["),
                start=first,
                stop=last,
                fault=fault,
            )
    raise InputError(fault or f"line {text.count(chr(10), 0, first) + 1}: its array is cut short")


def _fault_message(text: str, start: int, bracket: re.Match[str]) -> str:
    """Return the error message for an array that holds something other than rows of decimal numbers.

    The message quotes the first word that is no number between offset `start` of `text` and `bracket`. If there is no
    such word, it quotes the bracket.
    """
    words = re.compile(r"[^\s,;]+").finditer(text, start, bracket.start())
    word = next((candidate for candidate in words if not _CONTENT.fullmatch(candidate[0])), bracket)
    line = text.count("\n", 0, word.start()) + 1
    return f"line {line}: its array holds something other than rows of decimal numbers, at {word[0][:30]!r}"


def _require_shifts(row: str, line: int, *, is_record: bool) -> None:
    """Raise an `InputError` if `row`, the source text of one row of a base matrix, holds an invalid inner list.

    An inner list gives the circulant shifts of one block, so a list of several items may hold only non-negative
    integers. If `is_record` is true, the text is really a C struct, and any inner list is refused. `line` is the row's
    line number, for the error message.
    """
    for cell in re.finditer(r"[\[({]\s*([^\])}]*)", row):
        items = cell[1].replace(",", " ").split()
        if is_record or (len(items) > 1 and not all(map(str.isdigit, items))):
            line += row.count("\n", 0, cell.start(1))
            quoted = cell[1].partition("\n")[0].strip()[:30]
            raise InputError(
                f"line {line}: the inner list that starts {quoted!r} is not the shifts of one block. If it is a "
                "table within a struct, copy it to an array of its own, with braces around each row, and set lifting"
            )


def _parse_array(body: str, line: int, literal: _Literal) -> Table:
    """Parse `body`, the text of an array literal with its outer brackets, and return its rows as a `Table`.

    `line` is the line number at which it starts, and `literal` has its name and declared sizes. Inner brackets mark the
    rows. Without them, two declared C sizes do, or else semicolons and line breaks.
    """
    if literal.fault:
        raise InputError(literal.fault)
    rows = cells.Rows()
    inner = body[1:-1].replace("np.nan", "nan")
    nested = bool(re.match(r"\s*[\[({]", inner))
    if nested:
        pattern = r"[\[({]((?:[^\[\](){}]++|[\[({][^\[\](){}]*+[\])}])*+)[\])}]"
        if stray := re.search(r"[^\s,;]+", re.sub(pattern, " ", inner)):
            raise InputError(f"line {line} on: {stray[0][:20]!r} stands between the rows of its array")
    else:
        _require_shifts(inner, line, is_record=body[0] == "{" and "{" in inner)
        inner = re.sub(r"\.\.\.[ \t]*\n", "\r", inner)  # in MATLAB, "..." continues a row on the next line
        pattern = r"([^;\n]+)"
    at = 0
    for row in re.finditer(pattern, inner):
        line += sum(inner.count(end, at, row.start()) for end in "\r\n")
        at = row.start()
        has_bare_numbers = bool(re.search(r"\d", re.sub(r"\{[^{}]*\}", "", row[1])))  # as a struct's sizes are
        _require_shifts(row[1], line, is_record=body[0] == "{" and literal.dimensions == 1 and has_bare_numbers)
        text = re.sub(
            r"[\[({]([^\])}]*)[\])}]", lambda cell: "&".join(cell[1].replace(",", " ").split()) or "-", row[1]
        )
        if values := text.replace(",", " ").split():
            rows.add(line, values)
        elif nested:
            raise InputError(f"line {line}: a row of its array is empty")
    table = rows.table(name=literal.name, is_array=True)
    if len(literal.sizes) == 2 and len(table):
        count, width = literal.sizes
        fits = len(table) == count and table.lengths.max() <= width if nested else len(table.numbers) == count * width
        if not fits:  # C lets a row in braces stop short, so only a row that is too long is a fault
            raise InputError(f"line {table.lines[0]}: {literal.name} is declared as {count} × {width}, but is not")
        if not nested:
            return replace(table, lengths=np.full(count, width), lines=np.full(count, table.lines[0]))
    elif not nested and len(table) > 1 and re.search(r",\s*\n", inner):
        return replace(table, flat=True)
    return table


def _require_unchanged(table: Table, following: str, code: list[tuple[int, str]]) -> None:
    """Raise an `InputError` if a source file may change the array `table` after the literal that defines it.

    The file is parsed and never run, so such a change would be missed. `following` is the text after the literal on its
    last line, such as `.T` or `- 1`. `code` has (line number, text) for the lines that are searched for a later
    assignment that involves the array's name.
    """
    if not _HARMLESS.fullmatch(following) and not re.match(r"[\s)]*;\s*\w+\s*=", following):
        raise InputError(
            f"line {table.lines[-1]}: {following.strip()[:20]!r} changes its array; save the result instead"
        )
    for number, line in code if table.name else []:
        uses = re.search(rf"\b{table.name}\b", re.sub(rf"\b{table.name}\b[^=]*=\s*{_CALL}\[…\]", "", line))
        if uses and "=" in line and number > table.lines[-1] and not re.search(r"\b(size|shape|len)\b", line):
            raise InputError(
                f"line {number} computes with {table.name}, and code is not run; save the result instead, "
                f"or set variable to {table.name} to take it as it is written"
            )


def _take_code(code: list[tuple[int, str]], remarks: Remarks) -> None:
    """Record in `remarks` the statements of source code that stand outside its arrays, such as `Z = 27`.

    `code` has (line number, text) for each line. A statement of numbers alone raises an `InputError`, since it may be a
    row that belongs in the array.
    """
    for number, line in code:
        for statement in re.split(r"[;{}]|,(?=\s*\")", line):
            values = [cell for cell in cells.split(statement) if cell]
            if values and all(map(cells.is_number, values)):
                raise InputError(
                    f"line {number} holds numbers outside its array; move them into the array, or remove them"
                )
            if values and "…" not in statement:
                remarks.take(number, statement)
