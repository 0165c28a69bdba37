"""What defines a built-in decoder."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from errorfloor.errors import InputError, number, one_of, whole

CERTAIN = 1e30
"""The LLR that stands for infinity."""
UNCLIPPED = 1e24
"""The bound on messages when there is no clip. It keeps sums finite, and a million of them below `CERTAIN`."""
ERASED = 1e-25
"""The size of the LLR that stands for 0. Its sign breaks the bit's ties."""


@dataclass(frozen=True)
class Quantization:
    """Fixed point: `step` is the LLR of one unit, and each width counts the sign. docs/decoders.md defines it."""

    step: float = 0.5
    channel_bits: int = 6
    message_bits: int = 6
    total_bits: int = 8
    rounding: str = "nearest"

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", number("quantization.step", self.step, 1e-6, 1e6))
        for name in ("channel_bits", "message_bits", "total_bits"):
            object.__setattr__(self, name, whole(f"quantization.{name}", getattr(self, name), 2, 16))
        one_of("quantization.rounding", self.rounding, ("nearest", "down"))
        if self.total_bits < max(self.channel_bits, self.message_bits):
            raise InputError("quantization.total_bits must be at least channel_bits and message_bits")

    @classmethod
    def of(cls, given: "Quantization | Mapping[str, Any] | None") -> "Quantization | None":
        if given is None or isinstance(given, Quantization):
            return given
        names = [field.name for field in fields(cls)]
        if not isinstance(given, Mapping):
            raise InputError(f"quantization must be a mapping with keys from {', '.join(names)}, not {given!r}")
        return cls(**{one_of("quantization", key, names): value for key, value in given.items()})


@dataclass(frozen=True)
class Units:
    """A fixed-point decoder's settings as the integers that it computes with."""

    channel: int  # the largest magnitudes
    message: int
    total: int
    clip: int
    scale: int  # in 256ths
    carry: int  # added to a scaled magnitude before its low 8 bits are dropped
    offset: int


@dataclass(frozen=True)
class Settings:
    rule: str
    schedule: str
    iterations: int
    clip: float | None
    scale: float
    offset: float
    quantization: Quantization | None

    def __post_init__(self) -> None:
        one_of("rule", self.rule, ("sum-product", "min-sum"))
        one_of("schedule", self.schedule, ("flooding", "layered"))
        object.__setattr__(self, "iterations", whole("iterations", self.iterations, 1, 100_000))
        if self.clip is not None:
            object.__setattr__(self, "clip", number("clip", self.clip, 0, UNCLIPPED, above=True))
        object.__setattr__(self, "scale", number("scale", self.scale, 0, 1, above=True))
        object.__setattr__(self, "offset", number("offset", self.offset, 0, 1000))
        if self.rule != "min-sum" and (self.scale != 1 or self.offset or self.quantization):
            raise InputError("scale, offset and quantization need rule: min-sum")
        if self.quantization:
            units = self.units
            if self.offset and not units.offset:
                raise InputError(f"offset {self.offset:g} rounds to 0 at quantization.step {self.quantization.step:g}")
            if min(((units.message * units.scale + units.carry) >> 8) - units.offset, units.clip) < 1:
                raise InputError("with this quantization, clip, scale and offset every message is 0")

    @property
    def bound(self) -> float:
        return UNCLIPPED if self.clip is None else self.clip

    @property
    def units(self) -> Units:
        fixed = self.quantization
        assert fixed is not None
        channel, message, total = (2 ** (b - 1) - 1 for b in (fixed.channel_bits, fixed.message_bits, fixed.total_bits))
        return Units(
            channel,
            message,
            total,
            clip=min(message, math.floor(self.bound / fixed.step + 1e-9)),
            scale=math.floor(self.scale * 256 + 0.5),
            carry=128 if fixed.rounding == "nearest" else 0,
            offset=math.floor(self.offset / fixed.step + 0.5),
        )
