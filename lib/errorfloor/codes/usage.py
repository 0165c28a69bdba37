"""Merging a user's settings for the bits of a code with those that its standard or its file gives.

The settings, together called the code's *usage*, are arguments of `Code`: the bits that are `punctured`, `shortened`,
`repeated` (sent more than once) or `counted` (errors are measured on them), the `rate`, and how many wrong bits an
outer code `corrects`. The code's *own* usage is the one from its standard or its file.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from errorfloor.codes.bits import BitSet, items_of, named_bits, ranges_in_short
from errorfloor.codes.code import Code, Link

OWN = "own"
"""In a user's list of bits, this word stands for the bits that the code's standard or file gives."""


def code_with_usage(
    matrix: Any,
    own: Mapping[str, Any],
    given: Mapping[str, Any],
    *,
    origin: str,
    warnings: Iterable[str] = (),
    skipped: Iterable[str] = (),
    link: Link | None = None,
) -> Code:
    """Return the `Code` of a matrix, with the user's settings merged into those of its standard or file.

    `own` holds the standard's or the file's settings, such as `punctured` and `rate`, and `given` holds the user's.
    Each value in `given` that is not None replaces the one in `own`. In a list of bits, the word "own" stands for the
    replaced list. If the user's list drops bits that were punctured or shortened, the code gets a warning, after those
    in `warnings`. `origin`, `skipped` and `link` are passed on to `Code`.
    """
    usage = {**own, **{key: value for key, value in given.items() if value is not None}}
    for key in ("punctured", "shortened", "counted", "repeated"):
        if given.get(key) is not None:
            everything = f"0-{matrix.shape[1] - 1}" if key == "counted" else None
            usage[key] = _expand_own(key, given[key], own.get(key, everything))
    all_warnings = list(warnings)
    for key in ("punctured", "shortened"):
        if key in own and (warning := _dropped_bits_warning(key, own[key], usage[key], matrix.shape[1])):
            all_warnings.append(warning)
    return Code(matrix, origin=origin, doubts=all_warnings, skipped=skipped, link=link, **usage)


def adds_to_own(key: str, given: BitSet) -> bool:
    """Return whether a user's list of bits has the word "own", and so adds to the bits of the code's standard or file.

    `key` is the name of the setting, for error messages.
    """
    return any(map(_is_own, items_of(key, given)))


def _is_own(item: object) -> bool:
    return isinstance(item, str) and item.strip() == OWN


def _expand_own(key: str, given: BitSet, own: BitSet) -> BitSet:
    """Return the user's list of bits `given`, with each word "own" replaced by the items of the list `own`.

    `key` is the name of the setting, for error messages.
    """
    return [expanded for item in items_of(key, given) for expanded in (items_of(key, own) if _is_own(item) else [item])]


def _dropped_bits_warning(key: str, own: BitSet, chosen: BitSet, n: int) -> str | None:
    """Return a warning if the user's list of bits `chosen` omits any of `own`, the list from the standard or file.

    Otherwise return None. `key` is "punctured" or "shortened", and n is the length of the code.
    """
    lost = np.setdiff1d(named_bits(key, own, n), named_bits(key, chosen, n))
    if not len(lost):
        return None
    shown = ranges_in_short(lost)
    return (
        f"The setting {key} replaces the code's own {key} bits, so {len(lost)} of them ({shown}) are now sent. "
        f'To add to them instead, start the list with the word {OWN}, as in "{OWN}, 100-119".'
    )
