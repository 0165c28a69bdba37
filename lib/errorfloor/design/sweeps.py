"""A decoder with a list of values for some of its settings stands for every combination of them."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from errorfloor.errors import InputError, at, number, one_of

PLAIN = ("rule", "schedule", "iterations", "clip", "scale", "offset", "gain", "threshold")
FIXED_POINT = ("step", "channel_bits", "message_bits", "total_bits", "rounding")
MAX_COMBINATIONS = 2000  # with more, a range is surely a slip


def values_of(key: str, given: object) -> list[Any]:
    """From a list, one value, or a range: "from:to:by", with both ends."""
    if isinstance(given, str) and ":" in given:
        try:
            low, high, step = (float(each) for each in [*given.split(":"), "1"][: max(3, given.count(":") + 1)])
        except ValueError:
            raise InputError(f"{key}: {given!r} is no range; write from:to:by, such as 0.25:1:0.25") from None
        count = (number(key, high) - number(key, low)) / number(f"the step of {key}", step, 0, above=True) + 1e-9
        if count > MAX_COMBINATIONS:
            raise InputError(f"{key}: the range {given} has over {MAX_COMBINATIONS} values; use a larger step")
        given = [round(low + place * step, 9) for place in range(math.floor(count) + 1)]
    values = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"the range of {key} is empty")
    return [int(each) if isinstance(each, float) and each.is_integer() else each for each in values]


def combinations(ranges: object) -> list[dict[str, Any]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError("the ranges must map at least one setting to its values, such as offset: [0, 0.5]")
    values = {one_of("setting", key, PLAIN + FIXED_POINT): values_of(key, each) for key, each in ranges.items()}
    if (count := math.prod(map(len, values.values()))) > MAX_COMBINATIONS:
        raise InputError(f"the ranges have {count:,} combinations, which is past the limit of {MAX_COMBINATIONS:,}")
    return [dict(zip(values, each, strict=True)) for each in product(*values.values())]


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a `Decoder`, with the widths and the step under `quantization`."""
    result = {**settings, **{key: value for key, value in changes.items() if key not in FIXED_POINT}}
    if fixed := {key: value for key, value in changes.items() if key in FIXED_POINT}:
        result["quantization"] = {**(settings.get("quantization") or {}), **fixed}
    return result


def label(changes: Mapping[str, Any]) -> str:
    """
    >>> label({"rule": "min-sum", "clip": 20}), label({"clip": None})
    ('min-sum, clip 20', 'no clip')
    """
    parts = (f"no {key}" if x is None else x if isinstance(x, str) else f"{key} {x}" for key, x in changes.items())
    return ", ".join(parts)


def swept(name: str, settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A config's decoder, or those of its `sweep`, by name."""
    base = {key: value for key, value in settings.items() if key != "sweep"}
    if "sweep" not in settings:
        return {name: base}
    with at(f"decoders.{name}.sweep"):
        return {
            f"{name}, {label(each)}".removeprefix(", "): changed(base, each) for each in combinations(settings["sweep"])
        }
