"""The settings of a search, and the recipes and roots that they stand for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.codes.code import Code
from errorfloor.errors import InputError, decibels, flag, number, one_of, whole
from errorfloor.searching.impulses import Recipe

Roots = dict[int, NDArray[np.int64]]
"""By their degree."""
ByDegree = float | Mapping[int | str, float | None] | None
"""One value, or a mapping from the root's degree to a value."""

RECIPE_KEYS = ("epsilon1", "gamma", "ebn0", "epsilon2", "depth", "v_num")
AUTOMATIC_BUDGET = 300.0  # nominal seconds; most searches saturate long before
GIVEN_BUDGET = 3600.0  # only so that a slip in the settings does not run for days
GAMMA = 0.6  # the paper's usual one
MARGIN = 6  # the paper's usual Eb/N0, in dB above Shannon's limit


@dataclass(frozen=True)
class SearchSettings:
    """config/README.md explains each. Without `epsilon1` or `passes`, pilots choose what is not given."""

    epsilon1: ByDegree = None
    gamma: ByDegree = None
    ebn0: ByDegree = None
    epsilon2: ByDegree = None
    depth: ByDegree = None
    v_num: ByDegree = None
    degrees: Sequence[int] | None = None
    roots: int | Sequence[int] | None = None
    max_decodings: int | None = None
    budget: float | None = None
    passes: Sequence[Mapping[str, Any]] | None = None
    symmetry: bool = True
    grow: bool | None = None
    codewords: bool | None = None
    seed: int = 1
    enumerate: Mapping[str, Any] | Literal[False] | None = None
    p: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "SearchSettings":
        return cls(
            **{one_of("search", key, [each.name for each in fields(cls)]): value for key, value in given.items()}
        )

    def describe(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def seconds(self) -> float:
        return self.budget or (AUTOMATIC_BUDGET if self.automatic else GIVEN_BUDGET)

    @property
    def decodings(self) -> float:
        return self.max_decodings or math.inf

    @property
    def automatic(self) -> bool:
        return self.epsilon1 is None and self.passes is None

    def checked(self, code: Code, channel: Channel) -> "SearchSettings":
        for name in ("symmetry", "grow", "codewords"):
            flag(name, getattr(self, name))
        if channel.event_kind == "patterns":
            channel.point(self.ebn0, self.p)
            for name in ("epsilon1", "gamma", "epsilon2", "depth", "v_num", "degrees", "roots", "passes", "enumerate"):
                if getattr(self, name) is not None and getattr(self, name) is not False:
                    raise InputError(f"{name} does not apply where events are patterns of flips or erasures")
        elif self.p is not None:
            raise InputError("p applies only where events are patterns of flips or erasures")
        keys = set(self.enumerate) if isinstance(self.enumerate, Mapping) else set()
        if self.enumerate not in (None, False) and not {"a", "b"} <= keys <= {"a", "b", "budget"}:
            raise InputError("enumerate must be false, or a mapping of a, b and perhaps budget")
        result = replace(
            self,
            budget=self.seconds if self.budget is None else number("budget", self.budget, 0, above=True),
            max_decodings=None if self.max_decodings is None else whole("max_decodings", self.max_decodings),
            grow=self.automatic if self.grow is None else self.grow,
            codewords=self.automatic if self.codewords is None else self.codewords,
            seed=whole("seed", self.seed, 0),
        )
        for part in result.parts():
            for degree in part.root_degrees(code):
                part.recipe(code, degree)
        result.chosen_bits(code, np.arange(code.n))
        return result

    def parts(self) -> list["SearchSettings"]:
        """The settings of each of `passes`, or else these."""
        if self.passes is None:
            return [self]
        if not isinstance(self.passes, Sequence) or not all(
            isinstance(p, Mapping) and "epsilon1" in p for p in self.passes
        ):
            raise InputError("passes must be a list of mappings, each with at least epsilon1")
        known = [*RECIPE_KEYS, "degrees", "max_decodings"]
        return [replace(self, **{one_of("passes", key, known): v for key, v in each.items()}) for each in self.passes]

    def root_degrees(self, code: Code) -> list[int]:
        """Lowest first. Unless told otherwise the search stops after two degrees above 1, as the paper's does."""
        present = np.unique(code.bit_degrees[code.unknown]).tolist()
        tables = [value for key in RECIPE_KEYS if isinstance(value := getattr(self, key), Mapping)]
        named = self.degrees if self.degrees is not None else list(tables[0]) if tables else None
        if named is None:
            everything = self.v_num is not None and not self.automatic
            return present if everything else present[: sum(degree < 2 for degree in present) + 2]
        degrees = sorted({_degree(each) for each in np.ravel(named).tolist()})
        if not degrees or not set(degrees) <= set(present):
            raise InputError(f"the search names degrees {degrees}, but the bits have degrees {present}")
        return degrees

    def given(self, key: str, degree: int) -> Any:
        value = getattr(self, key)
        if not isinstance(value, Mapping):
            return value
        table = {_degree(each): item for each, item in value.items()}
        if degree not in table:
            raise InputError(f"{key} has no value for bits of degree {degree}")
        return table[degree]

    def recipe(self, code: Code, degree: int) -> Recipe:
        epsilon1, gamma, ebn0, epsilon2, depth, v_num = (self.given(key, degree) for key in RECIPE_KEYS)
        if depth not in (None, 1, 1.5, 2):
            raise InputError(f"depth must be 1, 1.5 or 2 (4, 6 or 10 bits on a (3,6) code), not {depth!r}")
        return Recipe(
            degree=degree,
            epsilon1=number("epsilon1", 1 if epsilon1 is None else epsilon1, 0, 1000, above=True),
            gamma=number("gamma", GAMMA if gamma is None else gamma, 0, 10, above=True),
            ebn0=code.above_capacity(MARGIN) if ebn0 is None else decibels("ebn0", ebn0),
            epsilon2=None if epsilon2 is None else number("epsilon2", epsilon2, 0, 1000),
            depth=depth or 1,
            v_num=None if v_num is None else whole("v_num", v_num),
        )

    def chosen_bits(self, code: Code, candidates: NDArray[np.int64]) -> NDArray[np.int64]:
        """The roots: all candidates, a seeded sample of them, or those that `roots` lists."""
        if self.roots is None:
            return candidates
        if np.ndim(self.roots):
            listed = [whole("a bit of roots", bit, 0, code.n - 1) for bit in np.ravel(self.roots).tolist()]
            return np.unique(np.array(listed, np.int64))
        return np.sort(np.random.default_rng(int(self.seed)).permutation(candidates)[: whole("roots", self.roots)])


def _degree(value: Any) -> int:
    return whole("a degree", int(value) if isinstance(value, str) and value.isdigit() else value, 0)
