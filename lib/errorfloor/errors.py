"""The error that bad input raises, and the checks that settings share."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterator
from contextlib import contextmanager

MAX_DECIBELS = 120  # far past any link, and LLRs still fit a float32


class InputError(ValueError):
    """A file or a setting that cannot be used. The message names the place and the cause."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: object, known: Collection[str]) -> str:
    """The end of a message about an unknown word: the near one, or else all of them."""
    near = difflib.get_close_matches(str(word), list(known), n=1)
    return f"did you mean '{near[0]}'?" if near else f"choose from: {', '.join(known)}"


def one_of(name: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}: {value!r} is not known; {suggestion(value, known)}")
    return value


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> float:
    """A finite number from `low` to `high`; with `above`, `low` itself is refused."""
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{name} has hundreds of digits, which no setting has")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    result = float(value)
    if result < low or (above and result == low):
        raise InputError(f"{name} must be {'above' if above else 'at least'} {low:g}, not {result:g}")
    if result > high:
        raise InputError(f"{name} must be at most {high:g}, not {result:g}")
    return result


def whole(name: str, value: object, low: float = 1, high: float = 2**62) -> int:
    """A whole number from `low` to `high`. 1e7 is one."""
    result = number(name, value, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def flag(name: str, value: object) -> None:
    """True or false, or None for the default."""
    if not isinstance(value, bool | None):
        raise InputError(f"{name} must be true or false, not {value!r}")


def decibels(name: str, value: object) -> float:
    return number(name, value, -30, MAX_DECIBELS)
