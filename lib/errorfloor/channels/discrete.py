"""Channels with a few outputs. Each cuts a Gaussian value, so that one generator of noise serves them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from errorfloor.channels.channel import Axis, Channel, P
from errorfloor.channels.gaussian import sigma_at
from errorfloor.channels.noise import Floats, Noise, Outputs
from errorfloor.codes.code import Code
from errorfloor.decoding.settings import CERTAIN, ERASED
from errorfloor.errors import InputError, number, whole

MAX_READS = 7
LEAST_P = 1e-13  # the generator's noise reaches 7.5 σ, and so no rarer event


def _probability(name: str, x: object, limit: float) -> float:
    p = number("p", x)
    if not 0 < p < limit:
        raise InputError(f"p must lie between 0 and {limit:g} on channel {name}, not {p:g}")
    return number("p", p, LEAST_P)


def _rounded(p: float) -> float:
    return max(float(f"{p:.3g}"), LEAST_P)


def _signs(x: float, sigma: float) -> Noise:
    p = max(float(ndtr(-1 / sigma)), 1e-300)
    llrs = math.log((1 - p) / p) * np.array([-1.0, 1.0])
    return Noise.of(x, Outputs(1.0, sigma, np.zeros(1), llrs, llrs))


@dataclass(frozen=True)
class Flips(Channel):
    """The binary symmetric channel, which flips each bit with probability p."""

    name = "bsc"

    @property
    def axis(self) -> Axis:
        return P

    @property
    def counts_flips(self) -> bool:
        return True

    def checked(self, x: object) -> float:
        return _probability(self.name, x, 0.5)

    def noise(self, code: Code, x: float) -> Noise:
        return _signs(x, -1 / ndtri(x))

    def like(self, code: Code, ebn0: float) -> float:
        return _rounded(ndtr(-1 / sigma_at(code, ebn0)))


@dataclass(frozen=True)
class Erasures(Flips):
    """The binary erasure channel, which erases each bit with probability p."""

    name = "bec"
    erases = True

    def checked(self, x: object) -> float:
        return _probability(self.name, x, 1)

    def noise(self, code: Code, x: float) -> Noise:
        scores = max(math.log((1 - x) / x), 1) * np.array([-1.0, 1.0])
        return Noise.of(x, Outputs(-ndtri(x), 1.0, np.zeros(1), np.array([-ERASED, CERTAIN]), scores, erases=True))

    def like(self, code: Code, ebn0: float) -> float:
        return _rounded(math.exp(-0.5 / sigma_at(code, ebn0) ** 2))  # of equal Bhattacharyya parameter


@dataclass(frozen=True)
class Flash(Flips):
    """A cell whose value is ±1 plus Gaussian noise, read at symmetric thresholds. p is the raw bit error rate."""

    name = "flash"
    reads: int | None = None
    thresholds: Sequence[float] | None = None  # by default, those of most mutual information at each p
    llrs: Sequence[float] | None = None  # of each interval from the lowest up; by default the exact ones

    def __post_init__(self) -> None:
        reads = self.reads
        for name, more in (("thresholds", 0), ("llrs", 1)):
            if (given := getattr(self, name)) is None:
                continue
            if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
                raise InputError(f"{name} must be a list of numbers, not {given!r}")
            values = tuple(number(name, each, -1000, 1000) for each in given)
            reads = len(values) - more if reads is None else whole("reads", reads, 1, MAX_READS)
            if len(values) != reads + more:
                raise InputError(f"{reads} reads need {reads + more} {name}, not {len(values)}")
            if values != tuple(-each for each in reversed(values)):
                raise InputError(f"{name} is lopsided: it must be symmetric about 0, for one word to stand for all")
            if (np.diff(values) < (0 if more else 1e-6)).any() or more and values[-1] <= 0:
                raise InputError(f"{name} must rise from the lowest value of the cell, which stands for 1")
            object.__setattr__(self, name, values)
        object.__setattr__(self, "reads", whole("reads", 3 if reads is None else reads, 1, MAX_READS))

    @property
    def counts_flips(self) -> bool:
        return self.reads == 1

    def _table(self, x: float) -> tuple[Floats, Floats]:
        """The thresholds at this point, and the LLR of each interval."""
        sigma = -1 / ndtri(x)
        thresholds = np.array(self.thresholds) if self.thresholds else _best_thresholds(self.reads, sigma)
        return thresholds, _exact_llrs(thresholds, sigma) if self.llrs is None else np.array(self.llrs)

    def settings_at(self, x: float, gain: float | None) -> dict[str, list[float]]:
        thresholds, llrs = self._table(x)
        return {"thresholds": (thresholds + 0.0).tolist(), "llrs": (llrs * (gain / llrs.max() if gain else 1)).tolist()}

    def noise(self, code: Code, x: float) -> Noise:
        sigma = -1 / ndtri(x)
        cuts, llrs = self._table(x)
        if not len(silent := np.flatnonzero(llrs == 0)):
            return Noise.of(x, Outputs(1.0, sigma, cuts, llrs, _exact_llrs(cuts, sigma)))
        # An LLR of 0 says nothing, so its sign must be a fair coin: cut those intervals into two equally likely parts.
        first, last = silent[0], silent[-1]
        cuts = np.delete(cuts, silent[:-1])
        chances = _chances(cuts, sigma)
        median = 1 + sigma * ndtri(chances[:first].sum() + chances[first] / 2)
        scores = np.insert(_exact_llrs(cuts, sigma), first, 0)
        llrs = np.r_[llrs[:first], -ERASED, ERASED, llrs[last + 1 :]]
        return Noise.of(x, Outputs(1.0, sigma, np.insert(cuts, first, median), llrs, scores))


def _exact_llrs(cuts: Floats, sigma: float) -> Floats:
    chances = _chances(cuts, sigma)
    return np.asarray(np.log(chances / chances[::-1]))


def _chances(cuts: Floats, sigma: float) -> Floats:
    return np.maximum(np.diff(np.r_[0, ndtr((cuts - 1) / sigma), 1]), 1e-300)


@lru_cache(256)
def _best_thresholds(reads: int, sigma: float) -> Floats:
    def mirrored(steps: Floats) -> Floats:
        upper = np.cumsum(np.exp(steps)) * sigma**2
        return np.r_[-upper[::-1], [0.0] * (reads % 2), upper]

    def log_equivocation(steps: Floats) -> float:
        chances = _chances(mirrored(steps), sigma)
        return float(np.log(chances @ np.log1p(chances[::-1] / chances)))

    steps = np.full(reads // 2, -0.5)
    if len(steps):
        steps = minimize(log_equivocation, steps, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-13}).x
    return mirrored(steps).round(4)


@dataclass(frozen=True)
class Signs(Channel):
    """Another channel as a decoder of hard decisions sees it: flips, on that channel's axis."""

    name = "signs"
    inner: Channel

    @property
    def axis(self) -> Axis:
        return self.inner.axis

    @property
    def counts_flips(self) -> bool:
        return True

    def describe(self) -> Any:
        return self.inner.describe()

    def settings_at(self, x: float, gain: float | None) -> dict[str, list[float]]:
        return self.inner.settings_at(x, gain)

    def points(self, ebn0: object, p: object) -> list[float] | None:
        return self.inner.points(ebn0, p)

    def checked(self, x: object) -> float:
        return self.inner.checked(x)

    def noise(self, code: Code, x: float) -> Noise:
        noise = self.inner.noise(code, x)
        if noise.outputs is None:
            return _signs(x, noise.sigma)
        return _signs(x, -1 / ndtri(noise.outputs.probabilities[noise.outputs.llrs < 0].sum()))

    def like(self, code: Code, ebn0: float) -> float:
        return self.inner.like(code, ebn0)
