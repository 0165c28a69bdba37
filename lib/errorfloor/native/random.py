"""The one generator of compiled code: SplitMix64 (Steele, Lea and Flood, 2014).

Its state is one integer, so a frame or a chain can be given a stream of its own from its number. The channel's noise
alone needs more speed: `channels.normals` seeds a vector generator from this one.
"""

import numpy as np
from numpy.typing import NDArray

from errorfloor.native.target import jit

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the step between states
SPREAD = np.uint64(0xD1342543DE82EF95)  # takes consecutive numbers to states that are far apart in the stream


@jit
def mixed(x: np.uint64) -> np.uint64:
    """64 bits that look random, and differ for each x."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@jit
def next_bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The next state, and 64 random bits."""
    state += GOLDEN
    return state, mixed(state)


@jit
def next_uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a number strictly between 0 and 1."""
    state, bits = next_bits(state)
    return state, (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@jit
def stream_of(key: np.uint64, number: int) -> np.uint64:
    """The first state of a numbered stream."""
    return key ^ np.uint64(number) * SPREAD


@jit
def _children(parents: NDArray[np.int64], salts: NDArray[np.int64]) -> NDArray[np.int64]:
    children = np.empty(len(parents), np.int64)
    for place in range(len(parents)):
        state = (np.uint64(parents[place]) * SPREAD + np.uint64(salts[place]) + np.uint64(1)) * GOLDEN
        children[place] = mixed(state) >> np.uint64(1)
    return children


def child_seeds(parents: NDArray[np.int64], salt: int | NDArray[np.int64]) -> NDArray[np.int64]:
    """A new seed of 63 random bits from each of these, and another for each salt."""
    return _children(np.array(parents, np.int64), np.full(len(parents), salt, np.int64))
