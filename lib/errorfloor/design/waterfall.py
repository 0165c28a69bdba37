"""Where a decoder's waterfall lies, by plain Monte Carlo. A lower floor must not be bought with it."""

import math
from dataclasses import dataclass

from errorfloor.sampling.estimators.grid import SPAN, step_of
from errorfloor.sampling.estimators.monte_carlo import Goal, MonteCarlo
from errorfloor.study import Study

PATIENCE = 3  # a point gets so many times the frames that its errors would need at the rate sought


@dataclass(frozen=True)
class Crossing:
    decibels: float  # Eb/N0, or on another channel the one that is about as hard; infinite if the rate is never reached
    stderr: float
    seconds: float  # nominal


def crossing(study: Study, rate: float, errors: int, seed: int, start: float | None = None) -> Crossing:
    """Step along the axis until two points lie either side of the rate, and interpolate between them."""
    decoder, channel = study.decoder, study.channel
    step, first, seconds = step_of(decoder), decoder.code.above_capacity(1) if start is None else start, 0.0
    counter = MonteCarlo(decoder, channel, study.runner, Goal(errors, int(PATIENCE * errors / rate), seed))

    def measured(place: int) -> tuple[float, int]:
        nonlocal seconds
        counts = counter.point(channel.like(decoder.code, first + place * step), lambda _: None)[1]
        seconds += decoder.seconds(counts.frames, counts.iterations)
        return math.log(max(counts.errors, 0.5) / counts.frames / rate), max(counts.errors, 1)

    place, (excess, count) = 0, measured(0)
    way = 1 if excess > 0 else -1
    while abs(place) * step < SPAN:
        beyond, its_count = measured(place + way)
        if (beyond > 0) != (excess > 0):
            part, slope = excess / (excess - beyond), abs(excess - beyond) / step
            stderr = math.sqrt((1 - part) ** 2 / count + part**2 / its_count) / slope
            return Crossing(first + (place + way * part) * step, stderr, seconds)
        place, excess, count = place + way, beyond, its_count
    return Crossing(math.inf, 0.0, seconds)
