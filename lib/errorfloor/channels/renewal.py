"""How a Markov chain changes part of a frame's noise, so that the channel's distribution stays as it is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from errorfloor.arrays import Integers
from errorfloor.channels.source import Values
from errorfloor.native.target import jit

MAX_SHARE = 0.33  # of the noise, in one step; past it a chain is better off with fresh frames
DRIFT_WIDTH = 6  # a drift touches so many times the bits of a redraw
DRIFT_STRIDE = 0.6  # and renews this much of what a redraw does, so that it is accepted as often


class Move(NamedTuple):
    share: float  # of the parts of the noise that it touches
    correlation: float  # of their new values with the old


@dataclass(frozen=True)
class Renewal:
    """The noise is made of independent `parts`. Here each is one bit's value; they might be a symbol's instead."""

    parts: Integers
    centre: Values  # the mean of each value
    drifts: bool  # whether a little fresh noise may also be mixed into many parts

    def moves(self, stride: float) -> list[Move]:
        """Those that steps take in turn, each to renew about this share of the noise.

        A redraw moves the rest of the frame fastest. A drift lets the bits of a trapping set move without leaving it.
        """
        redraw = Move(share=stride, correlation=0.0)
        if not self.drifts:
            return [redraw]
        share = min(stride * DRIFT_WIDTH, MAX_SHARE)
        return [redraw, Move(share=share, correlation=1 - DRIFT_STRIDE * stride / share)]

    def propose(self, values: Values, fresh: Values, parts: Integers, move: Move) -> None:
        """Mix fresh noise into these parts of every frame. Their old values take its place, for `undo`."""
        _propose(values, fresh, self.centre, parts, move.correlation)

    def undo(self, values: Values, before: Values, frames: Integers, parts: Integers) -> None:
        _undo(values, before, frames, parts)


@jit
def _propose(values: Values, fresh: Values, centre: Values, bits: Integers, correlation: float) -> None:
    of_old = np.float32(correlation)
    of_fresh = np.float32(np.sqrt(1 - correlation**2))
    for frame in range(len(values)):
        for bit in bits:
            old = values[frame, bit]
            mix = centre[bit] + of_old * (old - centre[bit]) + of_fresh * (fresh[frame, bit] - centre[bit])
            values[frame, bit] = mix if correlation else fresh[frame, bit]
            fresh[frame, bit] = old


@jit
def _undo(values: Values, before: Values, frames: Integers, bits: Integers) -> None:
    for frame in frames:
        for bit in bits:
            values[frame, bit] = before[frame, bit]
