"""The settings of step 3."""

from dataclasses import dataclass, fields, replace

from errorfloor.errors import InputError, number, one_of, whole


@dataclass(frozen=True)
class Settings:
    """config/README.md explains each."""

    method: str = "adaptive"
    precision: float | None = None
    budget: float | None = None
    trials: int | None = None
    M: int | None = None
    d2_max: float | None = None
    shift: float | None = None
    seed: int = 1

    def checked(self) -> "Settings":
        paper = one_of("method", self.method, ("adaptive", "paper")) == "paper"
        for name in ("precision", "budget") if paper else ("shift",):
            if getattr(self, name) is not None:
                raise InputError(f"{name} is a setting of method {'adaptive' if paper else 'paper'}, not {self.method}")
        given = {name: value for name, value in vars(self).items() if value is not None}
        defaults = {"trials": 300_000, "shift": 1.0} if paper else {"precision": 0.1, "budget": 200.0}
        values = {**defaults, **({"M": 1000} if paper and self.d2_max is None else {}), **given}
        for name, high in (("precision", 1), ("budget", 1e12), ("d2_max", 1e12), ("shift", 100)):
            if name in values:
                values[name] = number(name, values[name], 0, high, above=True)
        for name, low in (("trials", 1), ("M", 1), ("seed", 0)):
            if name in values:
                values[name] = whole(name, values[name], low)
        return replace(self, **values)


KEYS = tuple(field.name for field in fields(Settings))
