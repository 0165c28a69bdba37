"""An outer code corrects small events, but two or more in one frame can add up past it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.shapes import connected_parts, incidence, row_sums
from errorfloor.codes.symmetry import Event
from errorfloor.sampling.counting.tally import Tally

PRECISION = 0.3  # of the small events' rate, which need only show whether coincidences matter
MAX_TOGETHER = 12  # events in one frame
MET_PLAINLY = 100  # coincidences among as many plain frames as the run has trials: with more, it has met its share


def unmet_coincidences(code: Code, single: Tally, main: Tally, groups: Sequence[Event]) -> float:
    """The part of `_coincidences` that the run `main`, which counts by these groups, does not hold already."""
    expected = _coincidences(code, single, main)
    if not expected:
        return 0.0
    met = [each for each in main.met(groups) if each.event]
    is_one = _are_coincidences(code, [each.event for each in met])
    held = sum(each.weight for each, kept in zip(met, is_one, strict=True) if kept)
    return max(expected - main.share(held), 0.0)


def _are_coincidences(code: Code, events: Sequence[Event]) -> NDArray[np.bool_]:
    """Whether each falls into parts with no check in common, each of which the outer code would correct."""
    members = incidence(code, events)
    parts, _ = connected_parts(code, members)
    first_part = np.repeat(parts[members.indptr[:-1]], np.diff(members.indptr))
    part_errors = np.bincount(parts, code.failure.counted[members.indices]).astype(np.int64)
    is_split = row_sums(members, parts != first_part) > 0
    fails_by_a_part = row_sums(members, code.failure.of_errors(part_errors[parts])) > 0
    return np.asarray(is_split & ~fails_by_a_part)


def _coincidences(code: Code, single: Tally, main: Tally) -> float:
    """The rate of frames in which correctable events add up to too many wrong bits, in units of `main`'s rate.

    `single` is a run without the outer code. Events far apart in a long frame are independent, so their number is
    Poisson's.
    """
    if not math.exp(single.log_rate):
        return 0.0
    one_event = np.zeros(code.corrects + 1)  # the shares of its numbers of wrong bits
    for errors, weight in single.by_errors.items():
        if not code.failure.of_errors(errors):
            one_event[errors] = single.share(weight)

    log_rate = -math.inf
    together = one_event
    for count in range(2, MAX_TOGETHER + 1):
        together = np.convolve(together, one_event)
        if failing := together[code.failure.of_errors(np.arange(len(together)))].sum():
            log_rate = np.logaddexp(log_rate, count * single.log_rate - math.lgamma(count + 1) + math.log(failing))
    if main.trials * math.exp(log_rate) > MET_PLAINLY:
        return 0.0
    return math.exp(min(log_rate - main.log_rate, 50))
