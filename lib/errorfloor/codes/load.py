"""The function `load_code`, which makes a `Code` from a file, a URL or a name in the catalogue.

The catalogue holds the codes of standards, which are built offline from tables, and well-known public matrices, which
are downloaded once.
"""

import difflib
import math
import os
import re
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from errorfloor.codes.bits import BitSet
from errorfloor.codes.code import Code
from errorfloor.codes.download import fetch
from errorfloor.codes.formats import base_matrix, detect
from errorfloor.codes.formats.reading import MAX_BYTES, Hints
from errorfloor.codes.standards import FAMILIES, standards
from errorfloor.codes.usage import adds_to_own, code_with_usage
from errorfloor.errors import InputError, at, flag, one_of

# The names of the settings that say how to read an ambiguous file.
HINTS = tuple(field.name for field in fields(Hints))
# A remark that is added to the `origin` of the code with this name.
_NOTES = {"802.3an": "; the matrix that release 0.1.0 gave this name is 802.3an-aff3ct"}


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """Return the codes that `load_code` knows by name, as a dictionary from each name to a dictionary of facts.

    The fact `family` is the code's standard or "public matrices", and `credit` names its source. A code with a public
    copy has that copy's name in `file`, its address in `url` and its checksum in `sha256`. For other codes those three
    are None. The codes of standards are built offline.

    >>> "802.11n-648-r12" in catalogue()
    True
    """
    published = yaml.safe_load(Path(__file__).with_name("catalogue.yaml").read_text("utf-8"))
    unpublished = dict.fromkeys(("file", "url", "sha256"))
    built = {
        name: {"family": standard.family, "credit": FAMILIES[standard.family], **published.get(name, unpublished)}
        for name, standard in standards().items()
    }
    return built | {
        name: {"family": "public matrices", **entry} for name, entry in published.items() if name not in built
    }


def catalogue_name(name: str) -> str | None:
    """Return the name under which the catalogue lists a code, or None if it does not list the code.

    `name` is the catalogue's name or the stem of the code's published file, in upper or lower case.
    """
    for key, entry in catalogue().items():
        if name.lower() in (key, (entry["file"] or key).lower()):
            return key
    return None


def nearest_names(name: str) -> str:
    """Return a suggestion of up to four names in the catalogue that resemble `name`, to append to an error message.

    The text has the form "; the nearest are a, b", and is empty if no name is close.
    """

    def distance(key: str) -> tuple[float, float]:
        """Return a sort key for how much the catalogue name `key` differs from `name`: in letters, then in numbers."""
        similarity = difflib.SequenceMatcher(None, re.sub(r"\d+", "#", name.lower()), re.sub(r"\d+", "#", key)).ratio()
        numbers = zip(_numbers_in(name), _numbers_in(key), strict=False)
        return -similarity, sum(abs(math.log((x + 1) / (y + 1))) for x, y in numbers)

    near = difflib.get_close_matches(name.lower()[:80], catalogue(), n=len(catalogue()), cutoff=0.65)
    return f"; the nearest are {', '.join(sorted(near, key=distance)[:4])}" if near else ""


def _numbers_in(name: str) -> list[float]:
    """Return the numbers in a code's name, such as [648, 0.75] for "648-r34", to find names with similar numbers.

    Digits after an `r` are read as a code rate, with the numerator first.
    """
    # As a fraction, a difference in rate counts for less than a difference in block length when names are compared.
    found = re.findall(r"(r?)(\d{1,9})", name)
    numbers: list[float] = []
    for is_rate, digits in found:
        if is_rate:
            middle = len(digits) // 2
            numbers.append(int(digits[:middle] or 0) / (int(digits[middle:]) or 1))
        else:
            numbers.append(int(digits))
    return numbers


def load_code(
    source: str | os.PathLike[str],
    *,
    sha256: str | None = None,
    punctured: BitSet = None,
    shortened: BitSet = None,
    counted: BitSet = None,
    rate: float | str | None = None,
    corrects: int | None = None,
    repeated: BitSet = None,
    bch: bool = False,
    downloads: Path | None = None,
    **hints: Any,
) -> Code:
    """Return the `Code` in a matrix file, at a URL, or with a name in the catalogue.

    A list of bits holds numbers and inclusive ranges, counted from 0, as in "0-19, 40". Each argument from `punctured`
    to `repeated` defaults to what the file or the standard says, and replaces that if it is given. In a list, the word
    `own` stands for the bits of the file or the standard, so "own, 500-509" adds ten bits to them.

    Args:
        source: The path of a matrix file in any format of docs/formats.md, a URL, or a name that `catalogue()` lists.
        sha256: The SHA-256 checksum, as 64 hex digits, that the download must have. A URL needs it.
        punctured: The list of the bits that are not sent.
        shortened: The list of the bits that are known to be 0.
        counted: The list of the bits whose errors can put a frame in error. Most standards' codes count their
            information bits, and other codes count all bits.
        rate: The code rate that Eb/N0 is computed with, as a number or a fraction such as "223/255". If nothing states
            it, it is k / (bits sent).
        corrects: The number of wrong counted bits that an outer code corrects in a frame. If nothing states it, it is
            0.
        repeated: The list of the bits that are sent again, once for each time that the list names them.
        bch: If true, the standard's outer BCH code is put around a named code of DVB or ATSC, which sets `corrects` and
            `rate`. The default is false.
        downloads: The folder that keeps downloads; by default the user's cache.
        **hints: The settings below, which say how to read an ambiguous file. By default each is inferred from the file,
            and the file is refused if it can be read in several ways.

    Hints:
        format: `alist`, `shifts`, `dense`, `lists`, `pairs` or `addresses`.
        orientation: `checks-first` if the file's rows are checks, or `bits-first` if they are bits.
        lifting: The size of the circulants in a table of shifts.
        variable: The name of the matrix or the sheet to read, in a file that has several.
        index_base: 0 or 1, the number that the file gives to the first bit or check.
        puncturing_line: Whether the last line of a table of shifts marks the punctured columns.
        header_lines: The number of first lines, from 0 to 4, that are labels and not data.
        label_columns: The number of first columns, from 0 to 2, that are labels and not data.
        empty_block: The number, -1 or 0, that stands for a zero block in a table of shifts.
        modulo: Whether the shifts are meant modulo the size of the circulants.
        length: The number n of bits of a code that is given as a table of addresses, as DVB's are.

    >>> code = load_code("802.11n-648-r12", shortened="0-23")
    >>> code.n, code.k
    (648, 300)
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a matrix file's name must be text, not {type(source).__name__}; for a matrix, use Code(H)")
    name = os.fspath(source)
    given: dict[str, Any] = {
        "punctured": punctured,
        "shortened": shortened,
        "counted": counted,
        "rate": rate,
        "corrects": corrects,
        "repeated": repeated,
    }
    key = None if "://" in name or os.path.isfile(name) else catalogue_name(name)
    entry: dict[str, Any] = catalogue()[key] if key else {"url": name, "sha256": sha256}
    standard = standards().get(key or "")
    path = fetch(entry["url"], entry["sha256"], downloads) if "://" in name or (key and not standard) else Path(name)
    with at(name):
        settings = Hints(**{one_of("a setting of load_code", hint, HINTS): value for hint, value in hints.items()})
        flag("bch", bch)
        built = standard.build() if standard else None
        if bch and not (built and built.bch):
            raise InputError("bch is for the codes of DVB and ATSC by name; for any other, set corrects and rate")
        if built:
            matrix = built.matrix
            usage = entry.get("usage", {}) if entry["file"] else built.usage
            if bch and built.bch:
                inner = code_with_usage(matrix, usage, given, origin="")
                outer_rate = (inner.k - built.bch.parity_bits) / int(inner.copies.sum())
                usage = usage | {"corrects": built.bch.corrects, "rate": outer_rate}
            origin = f"{key}, built from {entry['credit']}{_NOTES.get(name, '')}"
            link = built.link._replace(family=entry["family"], name=key or "")
            return code_with_usage(matrix, usage, given, origin=origin, link=link)
        reading = detect.read(_read_file(path), settings)
        for kind, why in reading.unclear.items():
            if given[kind] is None or adds_to_own(kind, given[kind]):
                raise InputError(why)
        origin = reading.how + (f"; {key} is from {entry['credit']}" if key else "")
        return code_with_usage(
            reading.matrix, reading.usage, given, origin=origin, warnings=reading.warnings, skipped=reading.skipped
        )


def load_base(file: str) -> base_matrix.BaseMatrix:
    """Read the base matrix of a protograph from a file."""
    if not os.path.exists(file):
        raise InputError("there is no such file; give the name of a file, or a list of rows")
    return base_matrix.read(_read_file(Path(file)))


def _read_file(path: Path) -> bytes:
    """Return the contents of a matrix file, or raise an `InputError` if it is missing, unreadable or too large."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is past the limit of {MAX_BYTES >> 20} MB; save the matrix in a sparse format")
        with path.open("rb") as file:
            return file.read(path.stat().st_size or MAX_BYTES + 1)
    except FileNotFoundError:
        near = nearest_names(str(path))
        raise InputError(f"there is no such file, nor a code of that name in `errorfloor catalogue`{near}") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}; check the path and its permissions") from None
