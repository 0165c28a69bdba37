"""A channel at one point of its axis.

The sampler sees every channel through one number for each bit, its noise u, and biases a bit by *tilting* it: the
density f(u) becomes f(u) exp(λu − Λ(λ)). Under Gaussian noise u is standard normal, Λ(λ) = λ²/2, and a tilt moves the
mean by λ. Under any other, u is the output's log-likelihood ratio, centred and scaled as the Gaussian's is.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtr, softmax

Floats = NDArray[np.float64]
MAX_SIGMA = 3.0  # stands for that of a channel which carries next to nothing
SUREST = 0.97  # a tilt takes a bit at most this far toward the worst output, so that the others are still drawn


@dataclass(frozen=True)
class Outputs:
    """A few outputs, made by cutting a Gaussian value y = mean + spread × noise. The worst comes first."""

    mean: float
    spread: float
    cuts: Floats
    llrs: Floats  # what the decoder is given for each
    scores: Floats  # how strongly each speaks for the sent bit: its true LLR, where that is finite
    erases: bool = False  # the first output is an erasure, and the other is certain

    @cached_property
    def probabilities(self) -> Floats:
        return np.diff(np.r_[0, ndtr((self.cuts - self.mean) / self.spread), 1])


@dataclass(frozen=True)
class Noise:
    x: float  # its place on the channel's axis
    sigma: float  # that of the Gaussian channel with the same Bhattacharyya parameter
    outputs: Outputs | None = None  # None: the decoder is given the Gaussian value itself

    @classmethod
    def of(cls, x: float, outputs: Outputs) -> "Noise":
        exponent = -float(logsumexp(-outputs.scores / 2, b=outputs.probabilities))
        return cls(x, min((2 * max(exponent, 1e-9)) ** -0.5, MAX_SIGMA), outputs)

    @property
    def uncut(self) -> "Noise":
        """The Gaussian noise behind it, along which a distance can be bisected."""
        return Noise(self.x, self.outputs.spread) if self.outputs else self

    @cached_property
    def values(self) -> Floats:
        """u of each output; empty for Gaussian noise."""
        if self.outputs is None:
            return np.empty(0)
        scores = self.outputs.scores
        return np.asarray((scores @ self.outputs.probabilities - scores) * self.sigma / 2)

    @cached_property
    def log_probabilities(self) -> Floats:
        return np.log(np.maximum(self.outputs.probabilities, 1e-300)) if self.outputs else np.empty(0)

    @property
    def flip_rate(self) -> float:
        """The chance of the worst output: of a flip, or of an erasure."""
        return math.exp(self.log_probabilities[0])

    def quadrature(self) -> tuple[Floats, Floats]:
        """Values of u and their probabilities, for expectations under tilts of up to 1/σ."""
        if self.outputs:
            return self.values, self.outputs.probabilities
        u = np.linspace(-8, 8 + 1 / self.sigma, 800)
        return u, np.exp(-(u**2) / 2) * (u[1] - u[0]) / math.sqrt(2 * math.pi)

    def cumulant(self, tilt: float) -> float:
        """Λ(λ)."""
        return float(logsumexp(self.log_probabilities + tilt * self.values)) if self.outputs else tilt**2 / 2

    def mean(self, tilts: Floats) -> Floats:
        """Λ′(λ): the mean of u under each tilt."""
        if self.outputs is None:
            return tilts
        return np.asarray(softmax(self.log_probabilities + tilts[..., None] * self.values, axis=-1) @ self.values)

    def tilt(self, means: Floats) -> Floats:
        """The inverse of `mean`."""
        if self.outputs is None:
            return means
        tilts = np.linspace(-1, 6, 1401) / self.sigma
        return np.asarray(np.interp(np.minimum(means, SUREST * self.values.max()), self.mean(tilts), tilts))
