"""Exact ties in floating point.

Where the LLRs take only a few values, a bit's total is often exactly 0, and such ties can make most of the failures.
Rounding would break them, and always in the same way. So min-sum is given whole numbers of one unit, which it adds
without rounding; and a total that is within a few roundings of 0 counts as a tie.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.llrs import CERTAIN, ERASED
from errorfloor.decoding.settings import DecoderSettings

MAX_MAGNITUDES = 64  # of LLRs that count as few: those of a 7-bit converter
MAX_PARTS = 1000  # into which the least LLR may be cut to find a common unit, so that three decimals have one
SAME_RATIO = 3e-7  # relative: what the rounding of two float32 values can do to their ratio
RESOLUTION = 2**14  # units in the largest LLR if they have no common one. Float32 then holds sums of 1000 exactly.
LEAST_RESOLUTION = 2**10  # and units in the least, so that a huge LLR does not make the unit coarse
MARGIN = 2.0**-19  # of min-sum's largest LLR: 16 roundings of float32, which a scale such as 0.8 brings
SUM_PRODUCT_MARGIN = 2.0**-15  # likewise, of totals near the usual clip

Magnitudes = tuple[float, ...]


def few_magnitudes(llr: NDArray[Any]) -> Magnitudes:
    """The sizes that these LLRs have, rising, if there are few and some repeat. Certain and erased bits have none.

    >>> few_magnitudes(np.array([2.0, -2.0, 0.5, CERTAIN])), few_magnitudes(np.array([2.0, -1.0, 0.5]))
    ((0.5, 2.0), ())
    """
    if len(np.unique(llr.flat[: 4 * MAX_MAGNITUDES])) > 2 * MAX_MAGNITUDES + 4:  # spares Gaussian noise the sorting
        return ()
    sizes = np.abs(llr[_is_ordinary(llr)]).astype(np.float32)
    distinct = np.unique(sizes)
    return tuple(distinct.tolist()) if len(distinct) < min(len(sizes), MAX_MAGNITUDES + 1) else ()


def _is_ordinary(llr: NDArray[Any]) -> NDArray[np.bool_]:
    """Neither erased nor certain, even after a gain."""
    return np.asarray((np.abs(llr) > math.sqrt(ERASED)) & (np.abs(llr) < CERTAIN / 2))


@dataclass(frozen=True)
class Ties:
    """The numbers that a floating-point decoder is to work with, in place of its settings and the channel's LLRs."""

    offset: float
    bound: float
    margin: float = 0.0  # a total no further than this from 0 is a tie
    replaced: dict[float, float] = field(default_factory=dict)  # what stands for each magnitude of the LLRs

    def converted(self, llr: NDArray[Any]) -> NDArray[Any]:
        """LLRs in the decoder's unit."""
        if not self.replaced:
            return llr
        old = np.array(list(self.replaced))
        new = np.array(list(self.replaced.values()), llr.dtype)
        nearest = np.searchsorted((old[1:] + old[:-1]) / 2, np.abs(llr))
        return np.where(_is_ordinary(llr), np.copysign(new[nearest], llr), llr)


@lru_cache(256)
def ties_of(settings: DecoderSettings, magnitudes: Magnitudes) -> Ties:
    """For LLRs of these sizes; with none, they are continuous, and nothing changes.

    >>> ties = ties_of(DecoderSettings("min-sum", offset=0.1, clip=None), (0.3, 1.1))
    >>> [each / ties.offset for each in ties.replaced.values()]
    [3.0, 11.0]
    """
    if not magnitudes or settings.is_integer:
        return Ties(settings.offset, settings.bound)
    if settings.rule == "sum-product":
        return Ties(settings.offset, settings.bound, SUM_PRODUCT_MARGIN)

    # Min-sum decides alike if the LLRs, the offset and the clip are all scaled by one factor.
    unit = _common_unit(magnitudes, [each for each in (settings.offset, settings.clip) if each])
    exact_unit = 2.0 ** math.floor(math.log2(unit))

    def exact(value: float) -> float:
        return round(value / unit) * exact_unit

    return Ties(
        offset=exact(settings.offset),
        bound=settings.bound if settings.clip is None else max(exact(settings.clip), exact_unit),
        margin=min(MARGIN * exact(magnitudes[-1]), exact_unit / LEAST_RESOLUTION),
        replaced={each: exact(each) for each in magnitudes},
    )


def _common_unit(magnitudes: Magnitudes, limits: list[float]) -> float:
    """The largest of which all are whole multiples; or one that suits as many as it can, and is fine for the rest."""
    least = magnitudes[0]
    parts = 1
    all_whole = True
    for value in [*magnitudes[1:], *limits]:
        ratio = value / least * parts
        fraction = Fraction(ratio).limit_denominator(MAX_PARTS // parts)
        if math.isclose(fraction, ratio, rel_tol=SAME_RATIO):
            parts *= fraction.denominator
        else:
            all_whole = False
    unit = least / parts
    while not all_whole and unit > min(magnitudes[-1] / RESOLUTION, least / LEAST_RESOLUTION):
        unit /= 2
    return unit
