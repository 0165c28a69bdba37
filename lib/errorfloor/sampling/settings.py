"""The settings of step 3."""

from dataclasses import dataclass, fields, replace
from typing import Literal

from errorfloor.errors import InputError, number, one_of, whole

Method = Literal["adaptive", "paper"]

DEFAULTS: dict[str, dict[str, float]] = {
    "adaptive": {"precision": 0.1, "budget": 360.0},
    "paper": {"trials": 300_000, "shift": 1.0, "M": 1000},  # about the paper's own, on its (1008,504) code
}


@dataclass(frozen=True)
class EstimateSettings:
    """`errorfloor.estimate` explains each."""

    method: Method = "adaptive"
    precision: float | None = None
    budget: float | None = None
    trials: int | None = None
    M: int | None = None
    d2_max: float | None = None
    shift: float | None = None
    seed: int = 1

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def checked(self) -> "EstimateSettings":
        defaults = DEFAULTS[one_of("method", self.method, DEFAULTS)]
        for name in ("precision", "budget", "shift"):
            if getattr(self, name) is not None and name not in defaults:
                owner = next(method for method, each in DEFAULTS.items() if name in each)
                raise InputError(f"{name} is a setting of method {owner}, not {self.method}")
        values = {name: value for name, value in defaults.items() if name != "M" or self.d2_max is None}
        values |= {name: value for name, value in vars(self).items() if value is not None}
        for name, high in (("precision", 1), ("budget", 1e12), ("d2_max", 1e12), ("shift", 100)):
            if name in values:
                values[name] = number(name, values[name], 0, high, above=True)
        for name, low in (("trials", 1), ("M", 1), ("seed", 0)):
            if name in values:
                values[name] = whole(name, values[name], low)
        return replace(self, **values)  # type: ignore[arg-type]
