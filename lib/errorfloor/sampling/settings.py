"""This module defines and validates the settings of step 3, the estimate of the error rate by importance sampling."""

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
    """These are the settings of step 3, the estimate by importance sampling. None means that a setting was not given.

    Attributes:
        method: "adaptive" (the default) learns its sampling density. "paper" is the estimator of Cole and others.
        precision: The relative standard error that the adaptive method aims for at each point. The default is 0.1.
        budget: The most time that the adaptive method spends on a point, in nominal seconds (10⁹ edge updates each).
            The default is 360.
        trials: The number of trials at each point for the paper's method, by default 300,000. For the adaptive method
            it is an upper limit, and by default there is none.
        M: The number of nearest events to use. By default all are used, except that the paper's method without `d2_max`
            uses 1,000.
        d2_max: If given, only the events whose squared distance to the error boundary is below this are used.
        shift: How far the paper's method lowers the mean received value of an event's bits from 1. The default is 1.
        seed: The seed of the random numbers. The default is 1.
    """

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
        """Return these settings with the method's defaults filled in, or raise `InputError` if one is invalid."""
        defaults = DEFAULTS[one_of("method", self.method, DEFAULTS)]
        for name in ("precision", "budget", "shift"):
            if getattr(self, name) is not None and name not in defaults:
                owner = next(method for method, its_defaults in DEFAULTS.items() if name in its_defaults)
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
