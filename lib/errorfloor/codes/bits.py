"""Conversion between arrays of bit positions and the lists that users write, such as "3, 10-19".

The settings `punctured`, `shortened`, `counted` and `repeated` of a code are such lists. Bits are numbered from 0.
"""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from errorfloor.errors import InputError, whole

BitSet = str | Iterable[int | str] | None
"""A user's list of bit positions, numbered from 0. It holds numbers and inclusive ranges, as in `[3, "10-19"]` or
`"3, 10-19"`. A range may have a stride: `"0-99:10"` is every tenth bit from 0 to 99."""

MAX_SHOWN = 60  # A message shows at most this many characters of a list of bits.
_RANGE = re.compile(r"\s*(?P<first>\d{1,18})\s*(?:-\s*(?P<last>\d{1,18})\s*(?::\s*(?P<stride>\d{1,18})\s*)?)?")


def items_of(name: str, given: BitSet) -> list[int | str]:
    """Split a user's list of bits, such as "3, 10-19", into its items, each of which is a number or a range.

    The items are not yet parsed, and None gives no items. `name` is the name of the setting, for error messages.
    """
    if given is None:
        return []
    if not isinstance(given, Iterable):
        raise InputError(f'{name} must be a list of bits or a range such as "0-19", not {given!r}')
    return list(given.split(",") if isinstance(given, str) else given)


def named_bits(name: str, given: BitSet, n: int) -> NDArray[np.int64]:
    """Return the sorted positions of the bits in a user's list, each once, for a code of n bits.

    `name` is the name of the setting, for error messages.

    >>> named_bits("punctured", "3, 10-30:10", 40).tolist()
    [3, 10, 20, 30]
    """
    return np.flatnonzero(times_named(name, given, n))


def times_named(name: str, given: BitSet, n: int) -> NDArray[np.int64]:
    """Return, for each of the n bits of a code, how many of the numbers and ranges in a user's list include that bit.

    `name` is the name of the setting, for error messages.

    >>> times_named("repeated", "0-2, 1", 4).tolist()
    [1, 2, 1, 0]
    """
    times = np.zeros(n, np.int64)
    for item in items_of(name, given):
        bits = _parse_range(name, item, n) if isinstance(item, str) else whole(f"a bit of {name}", item, 0, n - 1)
        times[bits] += 1
    return times


def _parse_range(name: str, text: str, n: int) -> slice:
    """Parse a text such as "7", "0-19" or "0-99:10" into a slice of the n bits of a code.

    A range includes both of its ends. `name` is the name of the setting, for error messages.
    """
    if not (match := _RANGE.fullmatch(text)):
        raise InputError(f'{name}: {text!r} is neither a bit nor a range such as "0-19", or "0-99:10" with a stride')
    first = whole(f"a bit of {name}", int(match["first"]), 0, n - 1)
    last = whole(f"the end of a range of {name}", int(match["last"] or first), first, n - 1)
    stride = whole(f"the stride of a range of {name}", int(match["stride"] or 1))
    return slice(first, last + 1, stride)


def ranges(bits: NDArray[np.int64]) -> str:
    """Return sorted bit positions as text, with each run of consecutive positions written as a range.

    >>> ranges(np.array([0, 1, 2, 7]))
    '0-2, 7'
    """
    runs = np.split(bits, np.flatnonzero(np.diff(bits) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def repeats(copies: NDArray[np.int64]) -> str:
    """Return the text of the setting `repeated` for a code that sends bit i `copies[i]` times.

    The text lists each bit once for each time that the bit is sent after the first.

    >>> repeats(np.array([2, 3, 2, 1]))
    '0-2, 1'
    """
    return ", ".join(ranges(np.flatnonzero(copies > count)) for count in range(1, copies.max()))


def ranges_in_short(bits: NDArray[np.int64]) -> str:
    """Return sorted bit positions as text such as "0-2, 7" for a message, cut off after `MAX_SHOWN` characters."""
    text = ranges(bits)
    return text if len(text) <= MAX_SHOWN else f"{text[:MAX_SHOWN]}…"
