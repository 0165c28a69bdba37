"""Exponential tilting of one bit's noise, in compiled code, for the importance sampling of step 3.

A bit's normalised noise u grows toward the wrong decision. Tilting it by λ replaces its density f(u) by f(u) exp(λu −
Λ(λ)), where Λ(λ) = log E[exp(λu)] is the cumulant. For a standard normal u, this is the paper's mean shift (section 5).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats
from errorfloor.native.random import next_uniform
from errorfloor.native.target import jit


class Law(NamedTuple):
    """The distribution of one bit's normalised noise u: discrete, or the standard normal if both arrays are empty."""

    values: Floats
    log_probabilities: Floats


@jit
def cumulant(law: Law, tilt: float) -> float:
    """Return Λ(λ) = log E[exp(λu)] at λ = `tilt`, for a random variable u with the distribution `law`."""
    if not len(law.values):
        return tilt**2 / 2
    top = -1e300
    for output, value in enumerate(law.values):
        top = max(top, law.log_probabilities[output] + tilt * value)
    total = 0.0
    for output, value in enumerate(law.values):
        total += math.exp(law.log_probabilities[output] + tilt * value - top)
    return top + math.log(total)


@jit
def coupling(law: Law, first: float, second: float) -> float:
    """Return Λ(λ₁ + λ₂) − Λ(λ₁) − Λ(λ₂) for the tilts λ₁ = `first` and λ₂ = `second`, where Λ(λ) = log E[exp(λu)].

    This is the log of the mean likelihood ratio of one tilt, when u is drawn from `law` under the other tilt.
    """
    if not len(law.values):
        return second * first
    return cumulant(law, first + second) - cumulant(law, first) - cumulant(law, second)


@jit
def draw_under(law: Law, tilts: NDArray[np.float32], state: np.uint64, cumulative: Floats) -> None:
    """Replace each λ in `tilts`, in place, by the index of a value of `law` that is drawn with probability ∝ f(u)
    exp(λu).

    If `law` is the standard normal, the tilts stay as they are, since each is the mean of its tilted distribution.
    `state` seeds the random generator, and `cumulative` is a buffer with one entry for each value of `law`.
    """
    if not len(law.values):
        return
    prepared = np.nan  # The tilt for which `cumulative` holds the cumulative probabilities.
    for place, tilt in enumerate(tilts):
        if tilt != prepared:
            prepared = tilt
            normaliser = cumulant(law, tilt)
            total = 0.0
            for output, value in enumerate(law.values):
                total += math.exp(law.log_probabilities[output] + tilt * value - normaliser)
                cumulative[output] = total
        state, uniform = next_uniform(state)
        output = 0
        while output < len(cumulative) - 1 and uniform > cumulative[output]:
            output += 1
        tilts[place] = output


class Layout(NamedTuple):
    """A description of the rows of the noise array u, which the importance sampler tilts, and of their distributions.

    There is one row for each bit. Under a modulation, further rows follow for groups of bits that share a symbol. The
    *frame tilt* is the tilt that the sampler applies to randomly chosen independent parts of a frame, whether or not
    they belong to an error event.
    """

    rows: NDArray[np.int32]  # For each bit of each error event, the row that is tilted for that bit.
    sent: NDArray[np.bool_]  # Whether each row belongs to something that is sent. Other rows are never tilted.
    # For each row, the row that represents its independent part of the frame, and takes the frame tilt for that part.
    part: NDArray[np.int64]
    # For each row, the index of its distribution in the two arrays below. Rows that take the frame tilt have index 0.
    kind: NDArray[np.int64]
    values: Floats  # The possible values of u under each distribution, with the shape (kinds, outputs).
    log_probabilities: Floats

    @property
    def takes_frame_tilt(self) -> NDArray[np.bool_]:
        """Return a mask of the rows of the noise array u that each represent one sent, independent part of the frame.

        A part is a bit, or under a modulation a symbol or its I or Q. These rows take the tilt that the sampler applies
        at random across the whole frame.
        """
        return np.asarray(self.sent & (self.part == np.arange(len(self.part))))


@jit
def law_of(layout: Layout, row: int) -> Law:
    """Return the unbiased distribution of one row of the sampler's noise array u, as `layout` describes it."""
    return Law(layout.values[layout.kind[row]], layout.log_probabilities[layout.kind[row]])
