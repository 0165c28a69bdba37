"""Collect what a matrix file says in words, beside its rows of numbers.

A fact is a line such as `Z: 27` or `punctured: 0-53`, which states a size, the lifting size, or a list of bits. The
matrix that is read must agree with the facts. Any other line is a remark, which is skipped and which `errorfloor info`
shows.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from errorfloor.codes.bits import ranges
from errorfloor.codes.formats.reading import Reading
from errorfloor.errors import InputError

MAX_SHOWN = 20  # the most skipped lines that are listed, and the most warnings about them
# For each kind of fact, the words by which files name it, in lower case and without spaces or underscores.
_KEYS = {
    "n": "n nc nv cols ncols columns length blocklength bits",
    "m": "m mc nrows rows checks",
    "ones": "nnz edges ones",
    "lifting": "z zc lifting liftingsize liftingfactor expansionfactor circulantsize",
    "punctured": "puncture punctured puncturing puncturedbits puncturedcolumns punct",
    "shortened": "shorten shortened shortening shortenedbits",
}
_MEANING = {word: key for key, words in _KEYS.items() for word in words.split()}
# The start of a fact: its key, and perhaps the length of its list in brackets, as in `int punctured[54] =`.
_FACT = re.compile(
    r"""(?:#define\s+|(?:const|static|int)\s+)*["']?([A-Za-z][A-Za-z_ ]*?)["']?\s*(\[\d+\])?\s*[:=\s,;]"""
)
# The rest of a fact: a list of numbers or ranges, perhaps in brackets.
_LIST = re.compile(r"[:=\s,;\[({]*((?:\d{1,9}(?:-\d{1,9})?[\s,;]*)*+)[\])}\s,;]*", re.ASCII)
# A lifting size that is mentioned anywhere in a remark, as in "rate 1/2, Z = 27".
_LIFTING = re.compile(r"\b(?:zc?|lifting(?: size| factor)?)\s*[=:]\s*(\d{1,9})\b(?!\s*[,/]\s*\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Fact:
    """The value that a line of a matrix file states for a known key, as in `Z: 27` or `punctured: 0-53`."""

    line: int  # the number of that line, from 1
    items: list[str]  # numbers, or ranges such as "0-53"; the item "or" separates the values of lines that disagree
    is_array: bool = (
        False  # the value is written as an array, so a single number in it is a bit and not a count of bits
    )


@dataclass
class Remarks:
    """A collector for the lines of a matrix file that are not matrix data.

    It keeps the stated values of known keys (sizes, lifting size, punctured and shortened bits), the lines that were
    skipped, and warnings for the user.
    """

    facts: dict[str, Fact] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _skipped: list[str] = field(default_factory=list)  # the first MAX_SHOWN skipped lines
    _skipped_count: int = 0  # the number of all skipped lines

    def skip(self, line: int, text: str) -> None:
        """Record that line number `line` was not used, so that the start of `text` can be shown to the user."""
        self._skipped_count += 1
        if self._skipped_count <= MAX_SHOWN:
            self._skipped.append(f"line {line}: {''.join(c for c in text.strip()[:100] if c.isprintable())}")

    def take_fact(self, line: int, text: str, *, comment: bool = False) -> bool:
        """Record `text` if it states a property of the matrix, as `Z: 27` does, and return whether it was recorded.

        The properties are the numbers of rows, columns and ones, the lifting size, and the punctured and shortened
        bits. `line` is the text's line number. If `comment` is true, the text comes from a comment, and the first three
        properties are not recorded, so that a comment cannot contradict the matrix's size.
        """
        start = _FACT.match(f"{text.strip()} ")
        key = _MEANING.get(re.sub(r"[_ ]", "", start[1]).lower()) if start else None
        if not start or not key or (comment and key in ("n", "m", "ones")):
            return False
        if not (values := _LIST.fullmatch(text.strip()[start.end() :])):
            return False
        items = re.findall(r"[\d-]+", values[1])
        if key not in ("punctured", "shortened") and (len(items) != 1 or not items[0].isdigit()):
            return False
        if start[2] and int(start[2][1:-1][:18]) != len(items):
            raise InputError(f"line {line} announces {start[2][1:-1]} bits, but lists {len(items)}")
        self.note(key, Fact(line, items, bool(start[2]) or "[" in values[0]))
        return True

    def note(self, key: str, fact: Fact) -> None:
        """Store `fact`, the value that a line of the matrix file states for the property `key`, such as "lifting".

        If an earlier line stated a different value, keep both, joined by "or" to mark the conflict.
        """
        first = self.facts.setdefault(key, fact)
        if first.items != fact.items:
            self.facts[key] = replace(first, items=[*first.items, "or", *fact.items])

    def take(self, line: int, text: str, *, comment: bool = False) -> None:
        """Record a line of a matrix file that is not matrix data: as a stated property, such as `Z: 27`, or as skipped.

        A lifting size that a skipped line mentions is still recorded, and a mention of puncturing or shortening gives a
        warning. `line` is the line number, and `comment` says that `text` comes from a comment.
        """
        if self.take_fact(line, text, comment=comment):
            return
        self.skip(line, text)
        if lifting := _LIFTING.search(text):
            self.note("lifting", Fact(line, [lifting[1]]))
        if re.search("punctur|shorten|transmitted_bits", text, re.IGNORECASE) and len(self.warnings) < MAX_SHOWN:
            self.warnings.append(
                f"Line {line} speaks of puncturing or shortening, but nothing was taken from it. "
                "If it applies, set punctured or shortened."
            )

    def size(self, key: str) -> int | None:
        """Return the file's stated number of columns (`key` is "n"), rows ("m") or "ones", or its "lifting" size.

        The result is None if the file states no such number, or several different ones, as a file with several matrices
        may.
        """
        fact = self.facts.get(key)
        return int(fact.items[0]) if fact and len(fact.items) == 1 else None

    def apply_to(self, reading: Reading) -> Reading:
        """Return a copy of `reading`, a matrix parsed from a file, with what the file's other lines say added to it.

        That is the punctured and shortened bits, the warnings, and the list of skipped lines. An ambiguous list of bits
        is not used, and the result's field `unclear` says why. Raise an `InputError` if a size that the file states, as
        in `rows: 324`, disagrees with the matrix.
        """
        shape = reading.matrix.shape
        lifting = reading.lifting
        # A stated size may be that of either side, in bits or in blocks, since authors differ on what N and M mean.
        sides = {*shape, *(side // lifting for side in shape)}
        ones = reading.matrix.nnz
        for key, allowed in (("n", sides), ("m", sides), ("ones", {ones, ones // lifting})):
            if self.size(key) not in (None, *allowed):
                raise InputError(
                    f"line {self.facts[key].line} announces {self.size(key)}, "
                    f"but it holds {shape[0]} × {shape[1]} with {ones} ones; "
                    "correct that line, or check that the matrix is complete"
                )
        usage = dict(reading.usage)
        unclear = {}
        for key in ("punctured", "shortened"):
            if (fact := self.facts.get(key)) and fact.items:
                try:
                    usage[key] = [*usage.get(key, []), *_listed_bits(fact, reading).split(",")]
                except InputError as error:
                    unclear[key] = f"line {fact.line} lists {key} bits, but {error}; give them as {key}, from 0"
        more = [f"and {self._skipped_count - MAX_SHOWN} more lines"] if self._skipped_count > MAX_SHOWN else []
        return replace(
            reading,
            usage=usage,
            unclear=unclear,
            warnings=(*reading.warnings, *self.warnings),
            skipped=(*reading.skipped, *self._skipped, *more),
        )


def _listed_bits(fact: Fact, reading: Reading) -> str:
    """Return the punctured or shortened bits that a line of a matrix file lists, as 0-based ranges such as "0-53, 60".

    `fact` is the line's list, and `reading` holds the matrix that was parsed from the file. Raise an `InputError` if
    the list does not fit that matrix, or is ambiguous: if it may be a number of bits, may list block columns, or may be
    counted from either 0 or 1.
    """
    if "or" in fact.items:
        raise InputError("another line lists others")
    if len(fact.items) == 1 and fact.items[0].isdigit() and not fact.is_array:
        raise InputError("one number may be a bit or a count")
    n = max(reading.matrix.shape)
    ends = [(int(item.split("-")[0]), int(item.split("-")[-1])) for item in fact.items]
    if any(not first <= last <= n for first, last in ends) or len(set(ends)) < len(ends):
        raise InputError(f"they are not different bits of the {n}")
    chosen = np.zeros(n + 1, bool)
    for first, last in ends:
        chosen[first : last + 1] = True
    bits = np.flatnonzero(chosen)
    if bits[-1] <= n // reading.lifting < n:
        raise InputError("they may be bits or blocks")
    base = reading.chosen_by.get("index_base")
    if chosen[0] or chosen[n]:
        base = 0 if chosen[0] else 1
    if not isinstance(base, int) or (chosen[0] and chosen[n]):
        raise InputError("they may be counted from 0 or from 1")
    return ranges(bits - base)
