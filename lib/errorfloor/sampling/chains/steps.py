"""The compiled loops of the splitting, which compute convergence times and run Markov chains by calling `passes`.

Each vector lane holds one frame, and all lanes step together. A chain takes its noise from its own seed, so its path
does not depend on the chains beside it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.channels.normals import SPARE_BITS
from errorfloor.channels.source import Source, Values, demap, fill_values, seed_frames
from errorfloor.native.calling import call_kernel
from errorfloor.native.random import mixed, next_uniform
from errorfloor.native.target import jit
from errorfloor.sampling.chains.passes import Addresses


class Lanes(NamedTuple):
    """The part of one thread's memory that these loops use."""

    passes: Addresses
    table: Integers  # the table of addresses that every pass takes as its argument
    values: Values  # (blocks, bits, frames)
    inputs: Values  # what the surrogate reads: `values`, or their LLRs if they must be demapped
    seeds: NDArray[np.uint32]  # (blocks, words, generators)
    renewed: Indices  # the bits that the present step renews
    mixing: Values  # (2,): the factors of the old and of the fresh noise
    undone: Indices
    margins: Indices
    wrong: Indices  # (lanes,): the number of wrong counted bits
    iterations: int  # the surrogate's limit
    many_wrong: int  # `policy.MANY_WRONG`
    discount: float  # `policy.DISCOUNT`
    least_wrong: int  # a frame that never converges, but ends with fewer wrong bits than this, gets the time 0


class Walk(NamedTuple):
    """The steps that all chains of one level take."""

    level: float  # a step that brings the convergence time below this threshold is undone
    onward: float  # the next level's threshold; states that reach it are kept
    bits: Indices  # the bits whose noise may be drawn afresh
    drifting: Indices  # the bits whose noise may be mixed with fresh noise
    counts: Integers  # (steps,): how many bits each step renews
    correlations: Floats  # (steps,): the correlation of the new noise with the old
    key: np.uint64


class Visits(NamedTuple):
    """The history of each chain, which `walk_all` fills in."""

    convergence_time: Floats  # (chains, steps): after each step, resolved up to the next level's threshold
    accepted: NDArray[np.bool_]  # (chains, steps)


@jit
def _convergence_time(lanes: Lanes, count: int, enough: float, convergence_time: Floats) -> None:
    """Decode the first `count` lanes with the surrogate, and fill in their convergence times.

    The time is 0 for a frame that is right from the start. Otherwise it is 1 + Σ (1 − discount × min(w / many_wrong,
    1)) over the iterations until the margin is first positive, where w counted bits are wrong when an iteration starts.
    The last iteration counts only up to where the interpolated margin passes 0. The time is infinite once it is sure to
    reach `enough`, or if the surrogate never converges.
    """
    table = lanes.table.ctypes.data
    margins, wrong = lanes.margins, lanes.wrong
    call_kernel(lanes.passes.start, table, 0)
    before = np.empty(count)
    worth = np.empty(count)
    so_far = np.ones(count)
    for lane in range(count):
        convergence_time[lane] = 0 if margins[lane] > 0 else np.inf

    for iteration in range(lanes.iterations):
        undecided = 0
        for lane in range(count):
            undecided += (convergence_time[lane] == np.inf) & (so_far[lane] < enough)
            before[lane] = margins[lane]
            worth[lane] = 1 - lanes.discount * min(wrong[lane] / lanes.many_wrong, 1)
        if not undecided:
            return

        call_kernel(lanes.passes.iterate, table, -1 if iteration == 0 else 0)
        for lane in range(count):
            if margins[lane] > 0 and convergence_time[lane] == np.inf and so_far[lane] < enough:
                convergence_time[lane] = so_far[lane] + worth[lane] * (0.5 - before[lane]) / (
                    margins[lane] - before[lane]
                )
            so_far[lane] += worth[lane]

    for lane in range(count):
        if convergence_time[lane] == np.inf and wrong[lane] < lanes.least_wrong:
            convergence_time[lane] = 0


@jit
def _load(lanes: Lanes, source: Source, first: int) -> int:
    """Fill the lanes with the frames from index `first` on, and return how many were loaded."""
    count = 0
    for block in range(len(lanes.values)):
        if first + count < len(source.numbers):
            count += fill_values(source, first + count, lanes.values[block], lanes.seeds[block])
    _read(lanes, source)
    return count


@jit
def _read(lanes: Lanes, source: Source) -> None:
    if source.demapping.kernel:
        for block in range(len(lanes.values)):
            demap(source.demapping, lanes.values[block], lanes.inputs[block])
    call_kernel(lanes.passes.read, lanes.table.ctypes.data, 0)


@jit
def convergence_times(lanes: Lanes, source: Source, enough: float) -> Floats:
    convergence_time = np.empty(len(source.numbers))
    for first in range(0, len(convergence_time), len(lanes.margins)):
        _convergence_time(lanes, _load(lanes, source, first), enough, convergence_time[first:])
    return convergence_time


@jit
def _choose(bits: Indices, count: int, state: np.uint64, renewed: Indices) -> np.uint64:
    """Put `count` random bits into `renewed`, and return the random state. A spare bit pads the last group of four."""
    for place in range(count):
        state, uniform = next_uniform(state)
        other = place + int(uniform * (len(bits) - place))
        bits[place], bits[other] = bits[other], bits[place]
        renewed[place] = bits[place]
    renewed[count : count + 3] = renewed[-1]
    return state


@jit
def _walk_together(
    lanes: Lanes, source: Source, first: int, walk: Walk, visits: Visits, kept: list[list[Values]]
) -> None:
    table = lanes.table.ctypes.data
    width = lanes.values.shape[2]
    count = _load(lanes, source, first)
    now = np.empty(count)
    proposed = np.empty(count)
    _convergence_time(lanes, count, walk.onward, now)
    bits = walk.bits.copy()
    drifting = walk.drifting.copy()
    state = walk.key

    for step, renewing in enumerate(walk.counts):
        state = _choose(drifting if walk.correlations[step] else bits, renewing, state, lanes.renewed)
        for block in range(len(lanes.seeds)):
            numbers = source.numbers[first + block * width : first + (block + 1) * width]
            seed_frames(numbers, mixed(state), lanes.seeds[block])
        lanes.mixing[0] = walk.correlations[step]
        lanes.mixing[1] = math.sqrt(1 - walk.correlations[step] ** 2)
        call_kernel(lanes.passes.propose, table, renewing)
        if source.demapping.kernel:
            _read(lanes, source)
        _convergence_time(lanes, count, walk.onward, proposed)

        for lane in range(count):
            accepted = proposed[lane] >= walk.level
            lanes.undone[lane] = 0 if accepted else -1
            now[lane] = proposed[lane] if accepted else now[lane]
            visits.accepted[first + lane, step] = accepted
            visits.convergence_time[first + lane, step] = now[lane]
        call_kernel(lanes.passes.undo, table, renewing)

        for lane in range(count):
            if now[lane] >= walk.onward and (step == 0 or not lanes.undone[lane]):
                kept[first + lane].append(lanes.values[lane // width, :-SPARE_BITS, lane % width].copy())


@jit
def walk_all(lanes: Lanes, source: Source, walk: Walk, visits: Visits) -> Values:
    """Run a chain from each frame, whose number is its seed. Return the distinct states that reach the next level."""
    n = len(source.mean) - SPARE_BITS
    kept = [[np.empty(n, np.float32) for _ in range(0)] for _ in source.numbers]
    for first in range(0, len(source.numbers), len(lanes.margins)):
        _walk_together(lanes, source, first, walk, visits, kept)

    count = 0
    for chain in kept:
        count += len(chain)
    values = np.empty((count, n), np.float32)
    for chain in kept[::-1]:  # each state is freed once it is copied, so that a long code's are not held twice
        while chain:
            count -= 1
            state = chain.pop()
            for bit in range(n):
                values[count, bit] = state[bit]
    return values
