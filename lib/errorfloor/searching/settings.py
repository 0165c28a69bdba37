"""The settings of the search for trapping sets (Cole et al. 2006, section 3), and their validation.

The search decodes *error impulses*: noiseless frames in which a *root* bit and a few bits near it are made strongly
wrong. The settings select the roots, and the size and strength of the impulses.
"""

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

RootsByDegree = dict[int, NDArray[np.int64]]
"""The root bits at which impulses start, by their degree."""
ByDegree = float | Mapping[int | str, float | None] | None
"""One value, or a mapping from the root's degree to a value."""

RECIPE_KEYS = ("epsilon1", "gamma", "ebn0", "epsilon2", "depth", "v_num")
AUTOMATIC_BUDGET = 300.0  # the default nominal seconds of an automatic search; most saturate long before
GIVEN_BUDGET = 3600.0  # the default for given impulses, only so that a slip in the settings does not run for days
GAMMA = 0.6  # the default γ, which is the paper's usual one
MARGIN = 6  # the default Eb/N0 in dB above Shannon's limit, which is the paper's usual one


@dataclass(frozen=True)
class SearchSettings:
    """The settings of a search for trapping sets, which are the keys of the config's `search` section.

    The search decodes *error impulses*: noiseless frames in which a *root* bit and a few bits near it are made strongly
    wrong. The user may give the impulses' strength (`epsilon1`), or a list of impulse settings to try in turn
    (`passes`). With neither, the search chooses the missing settings itself by test decodings. Each setting that
    describes the impulses may be one value, or a mapping from the root's degree to a value.
    """

    epsilon1: ByDegree = None  # the bits of an impulse receive γ − ε₁
    gamma: ByDegree = None  # γ, the channel value that all other bits receive
    ebn0: ByDegree = None  # the Eb/N0 in dB that scales the LLRs
    epsilon2: ByDegree = None  # if given, the bits of the next tier of the tree receive 1 − ε₂
    depth: ByDegree = None  # 1, 1.5 or 2, which give impulses of 4, 6 or 10 bits on a (3,6) code
    v_num: ByDegree = None  # how many of the root's checks an impulse uses
    degrees: Sequence[int] | None = None  # the degrees of the root bits
    roots: int | Sequence[int] | None = None  # a number of root bits to sample, or a list of them; by default all
    max_decodings: int | None = None  # the limit on the number of decodings
    budget: float | None = None  # the limit on the time, in nominal (modelled) CPU seconds
    passes: Sequence[Mapping[str, Any]] | None = None  # several sets of impulse settings, which are searched in turn
    symmetry: bool = True  # whether to search only one of the roots that are equivalent by symmetry
    grow: bool | None = None  # whether to search around the most harmful sets found; by default only if automatic
    codewords: bool | None = None  # whether to search for light codewords; by default only if automatic
    seed: int = 1
    # `a`, `b` and perhaps `budget` for an enumeration of small sets, or False for none.
    enumerate: Mapping[str, Any] | Literal[False] | None = None
    p: float | None = None  # where events are patterns, the probability of a flip or erasure at which they are tried

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "SearchSettings":
        """Return the search settings that a mapping gives, or raise an `InputError` if it has an unknown key."""
        known = [field.name for field in fields(cls)]
        return cls(**{one_of("search", key, known): value for key, value in given.items()})

    def describe(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def seconds(self) -> float:
        """Return the search's time limit in nominal (modelled) CPU seconds, which is `budget` or else its default."""
        return self.budget or (AUTOMATIC_BUDGET if self.automatic else GIVEN_BUDGET)

    @property
    def decodings(self) -> float:
        """Return the most decodings that the search may use, which is infinite unless `max_decodings` is given."""
        return self.max_decodings or math.inf

    @property
    def automatic(self) -> bool:
        """Return whether the search for trapping sets chooses for itself the errors that it injects into test frames.

        It does unless the user has given their strength (`epsilon1`), or a list of settings for them (`passes`).
        """
        return self.epsilon1 is None and self.passes is None

    def checked(self, code: Code, channel: Channel) -> "SearchSettings":
        """Validate the settings, and return a copy in which some defaults are filled in.

        Those are the time limit (`budget`), and whether to search also around the most harmful trapping sets found
        (`grow`) and for low-weight codewords (`codewords`). An `InputError` is raised for a value that is invalid, or
        that does not apply to this code or channel.
        """
        for name in ("symmetry", "grow", "codewords"):
            flag(name, getattr(self, name))
        if channel.event_kind == "patterns":
            channel.point(self.ebn0, self.p)
            for name in ("epsilon1", "gamma", "epsilon2", "depth", "v_num", "degrees", "roots", "passes", "enumerate"):
                if getattr(self, name) is not None and getattr(self, name) is not False:
                    raise InputError(f"{name} does not apply where events are patterns of flips or erasures; remove it")
        elif self.p is not None:
            raise InputError("p applies only where events are patterns of flips or erasures; remove it")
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
        """Return the settings of each of the searches that are run in turn.

        `passes` is a list of mappings, each of which overrides some of these settings for one search. If it is None,
        the result is [self].
        """
        if self.passes is None:
            return [self]
        if not isinstance(self.passes, Sequence) or not all(
            isinstance(overrides, Mapping) and "epsilon1" in overrides for overrides in self.passes
        ):
            raise InputError("passes must be a list of mappings, each with at least epsilon1")
        known = [*RECIPE_KEYS, "degrees", "max_decodings"]
        return [
            replace(self, **{one_of("passes", key, known): value for key, value in overrides.items()})
            for overrides in self.passes
        ]

    def root_degrees(self, code: Code) -> list[int]:
        """Return the sorted degrees of the bits around which the search injects errors to find trapping sets.

        The user may name them, in the setting `degrees` or as the keys of a setting that has a value for each degree.
        The usual default is the code's two lowest degrees above 1, as in Cole et al. (2006), and any degrees below 2.
        """
        present = np.unique(code.bit_degrees[code.unknown]).tolist()
        tables = [value for key in RECIPE_KEYS if isinstance(value := getattr(self, key), Mapping)]
        named = self.degrees
        if named is None and tables:
            named = list(tables[0])
        if named is None:
            # Use all degrees if the user specified the impulses, and also how many of the root's checks they use.
            everything = self.v_num is not None and not self.automatic
            return present if everything else present[: sum(degree < 2 for degree in present) + 2]
        degrees = sorted({_parse_degree(degree) for degree in np.ravel(named).tolist()})
        if not degrees or not set(degrees) <= set(present):
            raise InputError(
                f"the search names degrees {degrees}, but the bits have degrees {present}; name only those"
            )
        return degrees

    def value_for_degree(self, key: str, degree: int) -> Any:
        """Return the setting `key` for bits of this degree. A setting is one value, or maps degrees to values."""
        value = getattr(self, key)
        if not isinstance(value, Mapping):
            return value
        table = {_parse_degree(named_degree): item for named_degree, item in value.items()}
        if degree not in table:
            raise InputError(
                f"{key} has no value for bits of degree {degree}; add one, or omit the degree from `degrees`"
            )
        return table[degree]

    def recipe(self, code: Code, degree: int) -> Recipe:
        """Return the size and strength of the errors that the search injects around a bit of this degree.

        The values are validated, and the defaults are filled in.
        """
        epsilon1, gamma, ebn0, epsilon2, depth, v_num = (self.value_for_degree(key, degree) for key in RECIPE_KEYS)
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
        """Return the sorted bits around which the search injects errors, as the setting `roots` selects them.

        They are all `candidates` if `roots` is None, a seeded sample of that many if it is a number, and otherwise the
        bits that it lists.
        """
        if self.roots is None:
            return candidates
        if np.ndim(self.roots):
            listed = [whole("a bit of roots", bit, 0, code.n - 1) for bit in np.ravel(self.roots).tolist()]
            return np.unique(np.array(listed, np.int64))
        return np.sort(np.random.default_rng(int(self.seed)).permutation(candidates)[: whole("roots", self.roots)])


def _parse_degree(value: Any) -> int:
    """Return a bit degree as an integer. A string of digits is accepted, since the keys of a mapping may be strings."""
    return whole("a degree", int(value) if isinstance(value, str) and value.isdigit() else value, 0)
