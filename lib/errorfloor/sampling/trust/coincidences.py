"""This module estimates how often several small error events in one frame together defeat an outer code.

Such a frame is a *coincidence*: the outer code would correct the wrong bits of each event alone, but not all of them
together. Importance sampling shifts the noise toward one event at a time, so it can miss coincidences. Their predicted
rate therefore counts toward the errors that an estimate is taken to have missed.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.shapes import connected_parts, incidence, row_sums
from errorfloor.codes.symmetry import Event
from errorfloor.sampling.counting.tally import Tally

# The relative standard error for the rate of single events, which need only show whether coincidences matter.
PRECISION = 0.3
MAX_TOGETHER = 12  # the most events in one frame that are considered
# If as many plain frames as the run has trials would hold more coincidences than this, the run is taken to have met its
# share of them.
MET_PLAINLY = 100


def unmet_coincidences(code: Code, single: Tally, main: Tally, groups: Sequence[Event]) -> float:
    """Estimate how much error rate a sampling run missed because several trapping sets can fail in the same frame.

    An outer code may correct the wrong bits of each set alone, but not of all of them together. The result is the
    predicted rate of such frames minus the rate that the run measured for them, divided by the run's frame error rate.
    It is never negative.

    Args:
        code: The code, with its outer code.
        single: The weighted failures of a second run, in which no outer code corrects any bits. The prediction is
            made from these.
        main: The weighted failures of the importance-sampling run that is being checked.
        groups: The sets of bits toward which the checked run shifted its noise.
    """
    expected = _coincidence_rate(code, single, main)
    if not expected:
        return 0.0
    met = [found for found in main.met(groups) if found.event]
    is_coincidence = _are_coincidences(code, [found.event for found in met])
    met_weight = sum(found.weight for found, kept in zip(met, is_coincidence, strict=True) if kept)
    return max(expected - main.share(met_weight), 0.0)


def _are_coincidences(code: Code, events: Sequence[Event]) -> NDArray[np.bool_]:
    """Return, for each of `events`, whether it consists of several parts that the outer code would each correct alone.

    An event is a set of wrong bits. Its parts are its connected components, which have no parity check in common.
    """
    members = incidence(code, events)
    parts, _ = connected_parts(code, members)
    first_part = np.repeat(parts[members.indptr[:-1]], np.diff(members.indptr))
    part_errors = np.bincount(parts, code.failure.counted[members.indices]).astype(np.int64)
    is_split = row_sums(members, parts != first_part) > 0
    fails_by_a_part = row_sums(members, code.failure.of_errors(part_errors[parts])) > 0
    return np.asarray(is_split & ~fails_by_a_part)


def _coincidence_rate(code: Code, single: Tally, main: Tally) -> float:
    """Predict how often several trapping sets in one frame together leave more wrong bits than the outer code corrects.

    Only frames in which the outer code would correct each set alone are counted. The prediction is made from `single`,
    the weighted failures of an importance-sampling run without the outer code. It is returned as a multiple of the
    frame error rate of `main`, the run with the outer code.

    The purpose is to tell what `main` may have missed. So the result is 0 if such frames are common enough that even
    plain Monte Carlo, with as many frames as `main` drew, would meet many of them.
    """
    if not math.exp(single.log_rate):
        return 0.0
    one_event = np.zeros(code.corrects + 1)  # the probability that one event has each number of wrong bits
    for errors, weight in single.by_errors.items():
        if not code.failure.of_errors(errors):
            one_event[errors] = single.share(weight)

    # Events far apart in a long frame are independent, so their number has a Poisson distribution.
    log_rate = -math.inf
    together = one_event
    for count in range(2, MAX_TOGETHER + 1):
        together = np.convolve(together, one_event)
        if failing := together[code.failure.of_errors(np.arange(len(together)))].sum():
            log_rate = np.logaddexp(log_rate, count * single.log_rate - math.lgamma(count + 1) + math.log(failing))
    if main.trials * math.exp(log_rate) > MET_PLAINLY:
        return 0.0
    return math.exp(min(log_rate - main.log_rate, 50))
