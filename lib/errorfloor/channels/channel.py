"""What every channel provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from errorfloor.channels.noise import Noise
from errorfloor.codes.code import Code
from errorfloor.errors import InputError


@dataclass(frozen=True)
class Axis:
    argument: str  # the name of its points in functions, configs and flags
    column: str
    heading: str
    label: str  # in a figure
    form: str  # of one point, in a sentence
    improves: int  # +1 if the rate falls along it, and −1 if it rises

    def text(self, x: float) -> str:
        return self.form.format(x)

    def worst_first(self, points: Iterable[float]) -> list[float]:
        return sorted(points, key=lambda x: self.improves * x)


EBN0 = Axis("ebn0", "ebn0_db", "Eb/N0", "$E_b/N_0$ (dB)", "{:g} dB", 1)
P = Axis("p", "p", "p", "$p$, the channel's bit error or erasure rate", "p = {:g}", -1)


def axis_of(columns: Iterable[str]) -> Axis:
    """The axis of a table of results."""
    return P if P.column in list(columns) else EBN0


@dataclass(frozen=True)
class Channel(ABC):
    """A memoryless, symmetric channel. Its fields are the user's settings."""

    name: ClassVar[str]
    erases: ClassVar[bool] = False

    @property
    @abstractmethod
    def axis(self) -> Axis: ...

    @property
    def counts_flips(self) -> bool:
        """Whether a bit is only ever hit or not, so that an event is a pattern and its distance a count."""
        return False

    @abstractmethod
    def checked(self, x: object) -> float:
        """A point of its axis."""

    @abstractmethod
    def noise(self, code: Code, x: float) -> Noise: ...

    @abstractmethod
    def like(self, code: Code, ebn0: float) -> float:
        """The point that is about as hard as Gaussian noise at this Eb/N0. Defaults and grids are laid out so."""

    def describe(self) -> Any:
        """What makes it again, for a table's metadata."""
        settings = {key: value for key, value in asdict(self).items() if value is not None}
        return {"name": self.name, **settings} if settings else self.name

    def settings_at(self, x: float, gain: float | None) -> dict[str, list[float]]:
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

    def point(self, ebn0: object, p: object) -> float | None:
        points = self.points(ebn0, p)
        if points and points[1:]:
            raise InputError(f"{self.axis.argument} must be one number here, not several")
        return points[0] if points else None

    def required(self, ebn0: object, p: object) -> list[float]:
        if (points := self.points(ebn0, p)) is None:
            raise InputError(f"give {self.axis.argument}, the points of channel {self.name}")
        return points
