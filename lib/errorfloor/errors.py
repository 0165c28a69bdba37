"""The exception that bad input raises, and the functions that validate a user's settings throughout the package.

Each of those functions takes the setting's `name`, so that its message can say which key or argument is wrong.
"""

import difflib
import math
import numbers
from collections.abc import Collection, Iterator
from contextlib import contextmanager

MAX_DECIBELS = 120  # the highest Eb/N0 accepted: far beyond any real link, yet its LLRs still fit a float32


class InputError(ValueError):
    """This error says that a user's file or setting cannot be used. Its message names the place and the cause."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put "`place`: " in front of the message of any `InputError` that is raised inside this `with` block.

    `place` says where the bad input is, such as a file's name or a config's key.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: object, known: Collection[str]) -> str:
    """Return advice for a message about an unknown `word`: the closest `known` word, or all if none is close."""
    near = difflib.get_close_matches(str(word), list(known), n=1)
    return f"did you mean '{near[0]}'?" if near else f"choose from: {', '.join(known)}"


def one_of(name: str, value: object, known: Collection[str]) -> str:
    """Return `value` if it is one of the strings `known`, or else raise an `InputError` for the setting `name`."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}: {value!r} is not known; {suggestion(value, known)}")
    return value


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> float:
    """Return `value` as a float, or raise an `InputError` unless it is a finite number from `low` to `high`.

    Both limits are allowed, except that `low` is refused if `above` is true. `name` names the setting in the message.
    """
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{name} has hundreds of digits, which is too large for any setting; give a smaller number")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    result = float(value)
    if result < low or (above and result == low):
        raise InputError(f"{name} must be {'above' if above else 'at least'} {low:g}, not {result:g}")
    if result > high:
        raise InputError(f"{name} must be at most {high:g}, not {result:g}")
    return result


def whole(name: str, value: object, low: float = 1, high: float = 2**62) -> int:
    """Return `value` as an int, or raise an `InputError` unless it is a whole number from `low` to `high` inclusive.

    A float such as 1e7 is accepted. `name` names the setting in the message.
    """
    result = number(name, value, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def flag(name: str, value: object) -> None:
    """Raise an `InputError` for the setting `name` unless `value` is True, False, or None (which means the default)."""
    if not isinstance(value, bool | None):
        raise InputError(f"{name} must be true or false, not {value!r}")


def decibels(name: str, value: object) -> float:
    """Return `value` as a float, or raise an `InputError` for the setting `name` unless it is from −30 to 120 dB."""
    return number(name, value, -30, MAX_DECIBELS)
