"""What every channel provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal

import scipy.sparse as sp

from errorfloor.arrays import Floats
from errorfloor.channels.frames import Noise
from errorfloor.codes.code import Code
from errorfloor.errors import MAX_DECIBELS, InputError, at

EventKind = Literal["sets", "patterns"]
"""Trapping sets, toward which the noise is shifted by degrees; or patterns of bits, which are flipped whole."""

LEAST_P = 1e-13  # the generator's noise reaches 7.5 σ, and so no rarer event
FLOOR_MARGIN = 4  # dB above Shannon's limit: where the floors of practical codes have set in


@dataclass(frozen=True)
class Axis:
    argument: Literal["ebn0", "p"]  # the name of its points in functions, configs and flags
    column: str
    heading: str
    label: str  # in a figure
    form: str  # of one point, in a sentence
    improves: Literal[1, -1]  # +1 if the rate falls along it, and −1 if it rises

    def text(self, x: float) -> str:
        return self.form.format(x)

    def worst_first(self, points: Iterable[float]) -> list[float]:
        return sorted(points, key=lambda x: self.improves * x)

    def beyond(self, before: float, last: float, reach: float) -> float | None:
        """A round point so many times as far past the last as that is past the one before; None if there is none."""
        if self.improves > 0:
            further = round(last + math.ceil((last - before) * reach * 4) / 4, 2)
            return further if further <= MAX_DECIBELS else None
        further = float(f"{last * (last / before) ** reach:.2g}")
        return further if LEAST_P <= further < last else None


EBN0 = Axis(argument="ebn0", column="ebn0_db", heading="Eb/N0", label="$E_b/N_0$ (dB)", form="{:g} dB", improves=1)
P = Axis(
    argument="p",
    column="p",
    heading="p",
    label="$p$, the channel's bit error or erasure rate",
    form="p = {:g}",
    improves=-1,
)


def axis_of(columns: Iterable[str]) -> Axis:
    """The axis of a table of results."""
    return P if P.column in list(columns) else EBN0


@dataclass(frozen=True)
class Spectrum:
    """What steps 1 and 2 know of the error events, from which a channel works out its bounds."""

    codewords: sp.csr_matrix  # (words, bits)
    distances: Floats  # the `d2` of each event that the decoder fails on
    failing_patterns: Mapping[int, int]  # by their number of flips: how many, at least, fail at every point


@dataclass(frozen=True)
class Channel(ABC):
    """A memoryless channel that is symmetric, or that a scrambler makes so. Its fields are the user's settings."""

    name: ClassVar[str]
    waterfall_margin: ClassVar[float] = 0.0  # dB above Shannon's limit, below which no curve starts
    adds_repeats: ClassVar[bool] = False  # it can send a bit several times
    flips_alike: ClassVar[bool] = True  # the signs of its LLRs are wrong independently, and equally often

    @property
    @abstractmethod
    def axis(self) -> Axis: ...

    @abstractmethod
    def checked(self, x: object) -> float:
        """A point of its axis."""

    @abstractmethod
    def noise(self, code: Code, x: float) -> Noise: ...

    @abstractmethod
    def like(self, code: Code, ebn0: float) -> float:
        """The point that is about as hard as Gaussian noise at this Eb/N0. Defaults and grids are laid out so."""

    @property
    @abstractmethod
    def smooth(self) -> "Channel":
        """The Gaussian channel, whose trapping sets it shares, and on which impulses look for them."""

    @property
    def event_kind(self) -> EventKind:
        return "sets"

    def floor_point(self, code: Code) -> float:
        return self.like(code, code.above_capacity(FLOOR_MARGIN))

    def for_code(self, code: Code) -> "Channel":
        """With the settings that it takes from the code's standard."""
        return self

    def warnings(self, code: Code) -> list[str]:
        """Return a sentence for each sign that the code is not sent as the user means it to be."""
        return []

    def check_decoder(self, *, fills_erasures: bool) -> None:  # noqa: B027 (most channels suit any decoder)
        """Refuse a decoder that cannot work on it."""

    def fates_are_fixed(self, *, decoder_ignores_scale: bool) -> bool:
        """Whether a pattern of flips fails at every point or at none."""
        return self.event_kind == "patterns" and decoder_ignores_scale

    def patterns_are_whole(self, code: Code) -> bool:
        """Whether a pattern is all of a frame. It is not if a coin gives each punctured bit its sign."""
        return not len(code.punctured)

    def bounds(self, code: Code, points: list[float], spectrum: Spectrum) -> dict[str, list[float]]:
        """Columns of bounds and approximations. `pattern_bound` is the rate of the listed patterns alone."""
        if self.event_kind != "patterns":
            return {}
        counts = spectrum.failing_patterns
        return {
            "pattern_bound": [
                sum((count * math.exp(self.log_chance(code, x, flips)) for flips, count in counts.items()), 0.0)
                for x in points
            ]
        }

    def log_chance(self, code: Code, x: float, flips: int) -> float:
        """Of one pattern of so many flips."""
        p = math.exp(self.noise(code, x).log_flip_rate)
        return flips * math.log(p) + (int(code.sent.sum()) - flips) * math.log1p(-p)

    def describe(self) -> str | dict[str, Any]:
        """What makes it again, for a table's metadata."""
        settings = {key: value for key, value in asdict(self).items() if value is not None}
        return {"name": self.name, **settings} if settings else self.name

    def settings_at(self, code: Code, x: float, gain: float | None) -> dict[str, Any]:
        """What it chose for itself at this point, as further columns of the results. `gain` is the decoder's."""
        return {}

    def points(self, ebn0: object, p: object) -> list[float] | None:
        """The points that the user gave, in order and each once, or None."""
        given = {"ebn0": ebn0, "p": p}
        values = given.pop(self.axis.argument)
        if wrong := [key for key, value in given.items() if value is not None]:
            raise InputError(f"channel {self.name} has no {wrong[0]}; its points are given as {self.axis.argument}")
        if values is None:
            return None
        several = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        if not (points := list(dict.fromkeys(map(self.checked, several)))):
            raise InputError(f"{self.axis.argument} is empty; give at least one point")
        return points

    def esn0(self, code: Code, x: float) -> float:
        """Return the energy of a sent symbol over N0 in dB, at an Eb/N0 of x dB."""
        return x + 10 * math.log10(code.rate)

    def points_at_esn0(self, code: Code, esn0: object) -> list[float]:
        """Return the values of Eb/N0 that have these values of Es/N0, to a millionth of a dB."""
        if self.axis is not EBN0:
            raise InputError(f"channel {self.name} has no esn0; its points are given as {self.axis.argument}")
        with at("esn0"):
            return [round(each - self.esn0(code, 0), 6) for each in self.required(esn0, None)]

    def point(self, ebn0: object, p: object) -> float | None:
        points = self.points(ebn0, p)
        if points and points[1:]:
            raise InputError(f"{self.axis.argument} must be one number here, not several")
        return points[0] if points else None

    def required(self, ebn0: object, p: object) -> list[float]:
        if (points := self.points(ebn0, p)) is None:
            raise InputError(f"give {self.axis.argument}, the points of channel {self.name}")
        return points
