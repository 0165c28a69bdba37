"""The proposals by which the Markov chains of step 3 change part of a frame's noise.

Both kinds of proposal preserve the channel's distribution. A *redraw* replaces a few of the frame's random values by
fresh ones. A *drift* mixes a little fresh noise into many values.
"""

from dataclasses import dataclass
from typing import NamedTuple

from errorfloor.arrays import Integers
from errorfloor.channels.source import Values

DRIFT_WIDTH = 6  # A drift touches this many times as many values as a redraw.
# A drift renews this fraction of the noise that a redraw renews, so that both are accepted equally often.
DRIFT_STRIDE = 0.6


class Move(NamedTuple):
    """One kind of Markov step, which partly or wholly renews a random subset of a frame's noise values."""

    share: float  # The fraction of the values that the step touches.
    correlation: float  # The correlation of a touched value with its old value. It is 0 for a redraw.


@dataclass(frozen=True)
class Renewal:
    """A description of which of a frame's independent noise values a Markov chain may change, and in which way."""

    parts: Integers  # The indices, in a row of `Frames.values`, of the values that may be redrawn.
    centre: Values  # The mean of each value.
    drifting: Integers | None  # The indices of the values that may also be perturbed slightly, or None if none may.

    def moves(self, stride: float, most: float) -> list[Move]:
        """Return the kinds of Markov step that a chain alternates, each of which renews about the fraction `stride` of
        the noise.

        The first redraws that fraction of the values, which moves the bulk of the frame fastest. If the channel allows
        it, a second mixes a little fresh noise into more values, but into at most the fraction `most` of them. That
        lets the bits of a trapping set move while the frame stays near that set.
        """
        redraw = Move(share=stride, correlation=0.0)
        if self.drifting is None:
            return [redraw]
        share = min(stride * DRIFT_WIDTH, most)
        return [redraw, Move(share=share, correlation=1 - DRIFT_STRIDE * stride / share)]
