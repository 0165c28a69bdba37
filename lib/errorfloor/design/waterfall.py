"""Where a decoder's waterfall lies, by plain Monte Carlo. A lower floor must not be bought with it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from errorfloor.progress import silent
from errorfloor.sampling.estimators.grid import SPAN, step_of
from errorfloor.sampling.estimators.monte_carlo import Goal, MonteCarlo
from errorfloor.study import Study

START_MARGIN = 1  # dB above Shannon's limit, where a good code's waterfall is
PATIENCE = 3  # a point gets so many times the frames that its errors would need at the rate sought


@dataclass(frozen=True)
class Crossing:
    decibels: float  # Eb/N0, or on another channel the one that is about as hard; infinite if the rate is never reached
    stderr: float
    seconds: float  # nominal


class _Counted(NamedTuple):
    excess: float  # the log of the rate over the one sought
    errors: int


def crossing(study: Study, rate: float, errors: int, seed: int, start: float | None = None) -> Crossing:
    """Step along the axis until two points lie either side of the rate, and interpolate between them."""
    decoder = study.decoder
    step = step_of(decoder)
    first = decoder.code.above_capacity(START_MARGIN) if start is None else start
    goal = Goal(errors=errors, max_frames=int(PATIENCE * errors / rate), seed=seed)
    counter = MonteCarlo(decoder, study.channel, study.runner, goal)
    seconds = 0.0

    def counted(place: int) -> _Counted:
        nonlocal seconds
        _, counts = counter.point(study.channel.like(decoder.code, first + place * step), silent)
        seconds += decoder.seconds(counts.frames, counts.iterations)
        return _Counted(excess=math.log(max(counts.errors, 0.5) / counts.frames / rate), errors=max(counts.errors, 1))

    place = 0
    here = counted(place)
    way = 1 if here.excess > 0 else -1
    while abs(place) * step < SPAN:
        there = counted(place + way)
        if (there.excess > 0) != (here.excess > 0):
            part = here.excess / (here.excess - there.excess)
            slope = abs(here.excess - there.excess) / step
            stderr = math.sqrt((1 - part) ** 2 / here.errors + part**2 / there.errors) / slope
            return Crossing(decibels=first + (place + way * part) * step, stderr=stderr, seconds=seconds)
        place += way
        here = there
    return Crossing(decibels=math.inf, stderr=0.0, seconds=seconds)
