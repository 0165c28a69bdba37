"""Parsing the text file in which a device, such as a chip, answers a batch of test frames with one line for each.

A line may start with a *label*, which is the frame's tag or number. Then comes the decoded word in binary or hex, or a
*verdict* (pass or fail). docs/devices.md lists the forms under "The answers".
"""

import codecs
import math
import re
from collections.abc import Callable, Collection, Iterator
from itertools import chain, islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from errorfloor.decoding.engine import Bytes
from errorfloor.devices.formats import WORD_BITS
from errorfloor.errors import InputError

FORM_LINES = 32  # the form of all lines of a file is inferred from this many lines at its start
VERDICTS = {b"pass": 0, b"0": 0, b"fail": 1, b"1": 1}
_SPACES = bytes.maketrans(b"\t,;:", b"    ")
_HEX = re.compile(rb"[0-9a-f]+")


class Line(NamedTuple):
    """This is a device's answer to one frame, parsed from a line of a file or from a row of an array."""

    place: str  # where the answer stands, for messages: "line 7" or "row 6"
    label: bytes | None  # the frame's tag or number, if the line starts with one
    answer: Bytes | int  # the decoded word as an array of bits; or a verdict, which is 1 for a failure and 0 for a pass


Reader = Callable[[bytes], Bytes | int | None]
"""A reader parses an answer of one form into a word or a verdict. It returns None for text of any other form."""


def _binary_reader(width: int) -> Reader:
    """Return a function that parses a word of `width` digits 0 and 1, with or without spaces, into an array of bits.

    That function returns None for any other text.
    """

    def read(text: bytes) -> Bytes | None:
        digits = text.translate(None, b" ")
        is_word = len(digits) == width and not digits.translate(None, b"01")
        return np.frombuffer(digits, np.uint8) - np.uint8(ord("0")) if is_word else None

    return read


def _hex_reader(width: int) -> Reader:
    """Return a function that parses a word of `width` bits in hex into an array of bits, with bit 0 first.

    The text is either one hex number, or groups of eight digits with the lowest group first. The function returns None
    for any other text.
    """

    def read(text: bytes) -> Bytes | None:
        words = text.split()
        is_in_words = len(words) == math.ceil(width / WORD_BITS) and all(len(word) == WORD_BITS // 4 for word in words)
        digits = b"".join(reversed(words))
        if not (is_in_words or (len(words) == 1 and len(digits) == math.ceil(width / 4))) or not _HEX.fullmatch(digits):
            return None
        lowest_first = bytes.fromhex(digits.zfill(len(digits) + len(digits) % 2).decode())[::-1]
        bits = np.unpackbits(np.frombuffer(lowest_first, np.uint8), bitorder="little")
        return None if bits[width:].any() else bits[:width]

    return read


def _split_label(text: bytes, *, has_label: bool) -> tuple[bytes | None, bytes]:
    """Return a line's label (its first token, or None unless `has_label`), and the rest of the line."""
    if not has_label:
        return None, text
    label, *rest = text.split(maxsplit=1)
    return label, b"".join(rest)


def _cleaned_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    """Yield the number (from 1) and the text of each line of the file that holds more than a comment.

    The text is in lower case, without comments, underscores and double quotes. Tabs, commas, semicolons and colons
    become spaces.
    """
    with path.open("rb") as file:
        is_utf_16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # as PowerShell writes
    with path.open(encoding="utf-16" if is_utf_16 else "utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            uncommented = line.encode().partition(b"//")[0].partition(b"#")[0]
            if text := uncommented.translate(_SPACES, b'_"').strip().lower():
                yield number, text


def lines_of(path: Path, widths: Collection[int]) -> Iterator[Line]:
    """Yield the device's answers from the text file at `path`, one for each line that holds more than a comment.

    `widths` lists the numbers of bits that a decoded word may have. The form of the answers is inferred from the first
    lines, and a line of any other form raises `InputError`.
    """
    texts = _cleaned_lines(path)
    first = list(islice(texts, FORM_LINES))
    if not first:
        raise InputError("it holds no answers; write one line for each frame")
    readers: list[Reader] = [*map(_binary_reader, widths), VERDICTS.get, *map(_hex_reader, widths)]

    def lines_read(form: tuple[bool, Reader]) -> int:
        has_label, reader = form
        return sum(reader(_split_label(text, has_label=has_label)[1]) is not None for _, text in first)

    has_label, reader = max(product((False, True), readers), key=lines_read)
    for number, text in chain(first, texts):
        label, rest = _split_label(text, has_label=has_label)
        if (answer := reader(rest)) is None:
            is_form_unknown = not lines_read((has_label, reader))
            raise InputError(f"line {number} {_describe_bad_line(text, widths, is_form_unknown=is_form_unknown)}")
        yield Line(place=f"line {number}", label=label, answer=answer)


def _describe_bad_line(text: bytes, widths: Collection[int], *, is_form_unknown: bool) -> str:
    """Return the end of a message that starts with "line N", and says why the line `text` is not a valid answer.

    `widths` lists the numbers of bits that a word may have. `is_form_unknown` says that none of the file's first lines
    could be parsed.
    """
    if not text.isascii() or b"\0" in text:
        return "is not plain text; it may hold only digits, tags, and pass or fail"
    if re.fullmatch(rb"[0-9a-fxz ]+", text) and re.search(rb"[xz]", text) and b"0x" not in text.split()[0][:2]:
        return "has an x or a z, so the simulator gave that bit no value"
    shown = text[:40].decode() + ("…" if len(text) > 40 else "")
    if not is_form_unknown:
        return f"({shown!r}) is cut short, or has another form than the other lines"
    sizes = " or ".join(map(str, widths))
    return f"({shown!r}) is neither pass or fail, nor a word of {sizes} bits; manifest.yaml lists the forms"
