"""The proposals by which a Markov chain changes part of a frame's channel noise, in its search for decoder failures.

There are two kinds, and both preserve the channel's distribution. A *redraw* replaces a few of the frame's random
values by fresh ones. A *drift* mixes a little fresh noise into many values.
"""

from dataclasses import dataclass
from typing import NamedTuple

from errorfloor.arrays import Integers
from errorfloor.channels.source import Values

DRIFT_WIDTH = 6  # A drift touches this many times as many values as a redraw.
# A drift renews this fraction of the noise that a redraw renews, so that both are accepted equally often.
DRIFT_STRIDE = 0.6


class Move(NamedTuple):
    """A kind of Markov step, which picks some of a frame's noise values and redraws them or perturbs them slightly."""

    share: float  # The fraction of the values that the step touches.
    correlation: float  # The correlation of a touched value with its old value. It is 0 for a redraw.


@dataclass(frozen=True)
class Renewal:
    """A description of which of a frame's independent noise values a Markov chain may change, and in which way."""

    parts: Integers  # The indices, in a row of `Frames.values`, of the values that may be redrawn.
    centre: Values  # The mean of each value.
    drifting: Integers | None  # The indices of the values that may also be perturbed slightly, or None if none may.

    def moves(self, stride: float, most: float) -> list[Move]:
        """Return the one or two kinds of proposal that a Markov chain on a frame's noise uses in turn.

        The first redraws the fraction `stride` of the noise values, which is the fastest way to change most of the
        frame. The second exists only if the channel's noise can be perturbed slightly. It mixes a little fresh noise
        into more values, but into at most the fraction `most` of them. That lets the noise on a trapping set's bits
        change without losing the errors on that set. Both kinds renew a similar total amount of noise.
        """
        redraw = Move(share=stride, correlation=0.0)
        if self.drifting is None:
            return [redraw]
        share = min(stride * DRIFT_WIDTH, most)
        return [redraw, Move(share=share, correlation=1 - DRIFT_STRIDE * stride / share)]
