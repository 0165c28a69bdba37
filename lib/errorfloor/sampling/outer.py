"""An outer code corrects small events, but two or more in one frame can add up past it."""

import math

import numpy as np

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event
from errorfloor.sampling.mixture import Design
from errorfloor.sampling.tally import Tally

PRECISION = 0.3  # of the small events' rate, which need only show whether coincidences matter
MAX_TOGETHER = 12  # events in one frame


def unmet_coincidences(code: Code, single: Tally, main: Tally, design: Design) -> float:
    """The part of `_coincidences` that the run `main`, of this design, does not hold already."""
    met = [(design.events[group], weight) for group, weight in main.by_group.items()]
    met += [(event, weight) for event, (_, _, weight) in main.others.kept().items()]
    counted = set(code.counted.tolist())
    held = sum(weight for event, weight in met if _is_coincidence(code, counted, event))
    return max(_coincidences(single, code.corrects, main) - main.share(held), 0.0)


def _is_coincidence(code: Code, counted: set[int], event: Event) -> bool:
    """Whether it falls into parts with no check in common, each of which the outer code would correct."""
    (start, checks, _, _), parts = code.adjacency, list[tuple[set[int], int]]()  # each one's checks, and its errors
    for bit in event:
        own = set(checks[start[bit] : start[bit + 1]].tolist())
        joined = [part for part in parts if part[0] & own]
        parts = [part for part in parts if part not in joined]
        parts.append((own.union(*(each for each, _ in joined)), (bit in counted) + sum(errors for _, errors in joined)))
    return len(parts) > 1 and max(errors for _, errors in parts) <= code.corrects


def _coincidences(single: Tally, corrects: int, main: Tally) -> float:
    """The rate of frames in which correctable events add up to too many wrong bits, in units of `main`'s rate.

    `single` is a run without the outer code. Events far apart in a long frame are independent, so their number is
    Poisson's.
    """
    rate, shares = math.exp(single.log_rate), np.zeros(corrects + 1)
    for errors, weight in single.by_errors.items():
        if errors <= corrects:
            shares[errors] = single.share(weight)
    log_total, together = -math.inf, shares
    for count in range(2, MAX_TOGETHER + 1):
        together = np.convolve(together, shares)
        if rate and (beyond := together[corrects + 1 :].sum()):
            log_total = np.logaddexp(log_total, count * single.log_rate - math.lgamma(count + 1) + math.log(beyond))
    # Where small events are common, the run's own plain frames meet their coincidences.
    met = main.trials * math.exp(log_total) > 100
    return 0.0 if met else math.exp(min(log_total - main.log_rate, 50))
