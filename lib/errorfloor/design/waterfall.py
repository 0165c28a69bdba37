"""Finding by plain Monte Carlo the Eb/N0 at which a decoder's waterfall crosses a given frame error rate.

The command `improve` uses it to make sure that changing a code to lower its floor does not worsen its waterfall. The
command `tune` reports it for each choice of decoder settings that it compares.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from errorfloor.progress import silent
from errorfloor.sampling.estimators.grid import SPAN, point_spacing
from errorfloor.sampling.estimators.monte_carlo import Goal, MonteCarlo
from errorfloor.study import Study

START_MARGIN = 1  # The first point is this many dB above Shannon's limit, which is where a good code's waterfall is.
FRAME_FACTOR = 3  # A point gets at most this many times the frames that its errors would need at the target rate.


@dataclass(frozen=True)
class Crossing:
    """The point of the waterfall at which a decoder's frame error rate crosses a target rate.

    Attributes:
        decibels: The Eb/N0 of the crossing, in dB, or infinity if none was found. On a channel that has a flip or
            erasure probability instead, it is the Eb/N0 at which Gaussian noise is about as hard to decode.
        stderr: The standard error of `decibels`, in dB.
        seconds: The CPU time that finding it took, as computed from the work done and not read from a clock.
    """

    decibels: float
    stderr: float
    seconds: float


class _Simulated(NamedTuple):
    """The frame errors that Monte Carlo counted at one Eb/N0, and the log ratio of their rate to a target rate."""

    log_ratio: float  # ln(measured rate / target rate), where no error at all counts as half an error
    errors: int  # the frame errors that were counted, but at least 1


def find_crossing(study: Study, rate: float, errors: int, seed: int, start: float | None = None) -> Crossing:
    """Find by plain Monte Carlo the Eb/N0 at which a decoder's frame error rate equals `rate`.

    `study` supplies the code, the decoder and the channel. The function steps in Eb/N0 until two neighbouring values
    give rates on either side of `rate`, and interpolates the log of the rate between them. Each simulation aims to
    count `errors` frame errors. The first is at `start` dB, or by default a little above Shannon's limit.
    """
    decoder = study.decoder
    step = point_spacing(decoder)
    first = decoder.code.above_capacity(START_MARGIN) if start is None else start
    goal = Goal(errors=errors, max_frames=int(FRAME_FACTOR * errors / rate), seed=seed)
    monte_carlo = MonteCarlo(decoder, study.channel, study.runner, goal)
    seconds = 0.0

    def simulate(place: int) -> _Simulated:
        """Count frame errors at the Eb/N0 that is `place` steps above the starting value (or below, if negative)."""
        # `seconds` sums the CPU time of all these simulations, as the cost model computes it from the work done.
        nonlocal seconds
        _, counts = monte_carlo.point(study.channel.equivalent_point(decoder.code, first + place * step), silent)
        seconds += decoder.seconds(counts.frames, counts.iterations)
        log_ratio = math.log(max(counts.errors, 0.5) / counts.frames / rate)
        return _Simulated(log_ratio=log_ratio, errors=max(counts.errors, 1))

    place = 0
    here = simulate(place)
    direction = 1 if here.log_ratio > 0 else -1
    while abs(place) * step < SPAN:
        there = simulate(place + direction)
        if (there.log_ratio > 0) != (here.log_ratio > 0):
            fraction = here.log_ratio / (here.log_ratio - there.log_ratio)
            slope = abs(here.log_ratio - there.log_ratio) / step
            stderr = math.sqrt((1 - fraction) ** 2 / here.errors + fraction**2 / there.errors) / slope
            return Crossing(decibels=first + (place + direction * fraction) * step, stderr=stderr, seconds=seconds)
        place += direction
        here = there
    return Crossing(decibels=math.inf, stderr=0.0, seconds=seconds)
