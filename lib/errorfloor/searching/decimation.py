"""Decimation guided by belief propagation, which finds the bits that a light codeword through a given bit likely has.

Step 1 uses it to search for codewords. Give each codeword of weight w a probability proportional to zʷ, and fix one
bit, the *root*, at 1. The sum-product algorithm then estimates each other bit's probability of being 1. The prior odds
z are set again at every iteration, so that those probabilities add up to a small target weight. At some iterations one
more bit, a likely one, is fixed at 1 too.

The trials run side by side, one in each *lane*, which is an index along the last axis of every array. Messages are
odds, P(1) / P(0). They need only the four operations of arithmetic, in a fixed order, so every CPU gives the same
result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers
from errorfloor.codes.graph import Graph
from errorfloor.native.target import jit

Lanes = NDArray[np.float32]

LANES = 64  # trials that run side by side; 32 took a third longer for each trial, and 128 saved little
ITERATIONS = 10  # by then the odds have gathered on a codeword, if they ever do; more iterations found no more
FIRST_MESSAGE = 0.25  # the odds that all messages start at, which is about what a check sends at the target weights
PRIOR_STEPS = 2  # adjustments of the prior in each iteration; one falls short when some bits are nearly certain
SECONDS_PER_EDGE = 1e-9  # the nominal time of one edge, in one iteration of one trial
EDGES_PER_BIT = 3  # the work on a bit, with the final choice of the likeliest, costs as much as so many edges

ONE = np.float32(1)
CERTAINTY = np.float32(0.995)  # scales the product at a check, which keeps its messages between 1/400 and 400
NOT_ZERO = np.float32(1e-12)  # is added to each factor of that product, so that the factor can be divided out again
# Limits on a bit's odds, whose product with a prior must stay within single precision.
LEAST_ODDS, MOST_ODDS = np.float32(1e-20), np.float32(1e20)
LEAST_PRIOR, MOST_PRIOR = np.float32(1e-10), np.float32(1e10)


class Schedule(NamedTuple):
    """This says when a trial of decimation fixes further bits at 1, and what codeword weight the trial aims at."""

    fixing: tuple[int, ...]  # the iterations before which one more bit is fixed
    targets: tuple[int, int]  # the least and the greatest target weight, between which each trial draws its own


# The first schedule risks fixing only one wrong bit, and finds the codewords whose bits are densely joined. The second
# finds the sparser codewords of higher weight, in which two bits do not reveal the rest.
SCHEDULES = (Schedule(fixing=(3,), targets=(10, 16)), Schedule(fixing=(2, 4, 6, 8), targets=(14, 24)))


class _Beliefs(NamedTuple):
    """This is the state of belief propagation in a batch of trials. The last axis of each array runs over
    the trials.
    """

    messages: Lanes  # (edges, lanes): the odds that the checks send, with the edges in the order of the rows of H
    odds: Lanes  # (bits, lanes): each bit's odds without the prior, which is the product of the messages to it
    prior: Lanes  # (lanes,): the prior odds z, which all bits share


def batch_seconds(graph: Graph) -> float:
    """Return the nominal (modelled) CPU seconds that one batch of `LANES` decimation trials takes on this graph."""
    edges = len(graph.bits) + EDGES_PER_BIT * (len(graph.start) - 1)
    return LANES * ITERATIONS * edges * SECONDS_PER_EDGE


def decimated_odds(graph: Graph, schedule: Schedule, generator: np.random.Generator) -> Lanes:
    """Run `LANES` trials of decimation, each from a random bit fixed at 1, and return every bit's final odds of being
    1.

    The result has the shape (trials, bits). Each row is known only up to a common factor.
    """
    n = len(graph.start) - 1
    lanes = np.arange(LANES)
    targets = generator.integers(*schedule.targets, LANES, endpoint=True).astype(np.float32)
    beliefs = _first_beliefs(graph, targets)
    fixed = [generator.integers(n, size=LANES)]
    beliefs.odds[fixed, lanes] = MOST_ODDS
    for iteration in range(ITERATIONS):
        if iteration in schedule.fixing:
            beliefs.odds[fixed, lanes] = 0  # so that none is drawn again
            fixed.append(_draw_likely_bits(beliefs, generator.random(LANES)))
            beliefs.odds[fixed, lanes] = MOST_ODDS
        for _ in range(PRIOR_STEPS):
            _adjust_prior(beliefs, targets)
        beliefs = beliefs._replace(odds=_iterate(graph, beliefs))
        beliefs.odds[fixed, lanes] = MOST_ODDS
    return np.ascontiguousarray(beliefs.odds.T)


def _first_beliefs(graph: Graph, targets: Lanes) -> _Beliefs:
    """Return the initial state of belief propagation, in which all checks send the same message.

    `targets` has each trial's target weight. A trial's prior is set so that the bits' odds add up to about that weight.
    """
    degrees = np.diff(graph.start)
    powers = np.cumprod([1, *[FIRST_MESSAGE] * degrees.max()])
    odds = np.maximum(powers[degrees], LEAST_ODDS)
    prior = np.clip(targets / odds.cumsum()[-1], LEAST_PRIOR, MOST_PRIOR)
    return _Beliefs(
        messages=np.full((len(graph.bits), LANES), FIRST_MESSAGE, np.float32),
        odds=np.repeat(odds.astype(np.float32)[:, None], LANES, axis=1),
        prior=prior.astype(np.float32),
    )


@jit
def _probability(odds: np.float32) -> np.float32:
    return odds / (ONE + odds)


@jit
def _adjust_prior(beliefs: _Beliefs, targets: Lanes) -> None:
    """Multiply each trial's prior odds, in place, by its target weight divided by its present expected weight."""
    _, odds, prior = beliefs
    lanes = len(prior)
    weight = np.zeros(lanes, np.float32)
    for bit in range(len(odds)):
        for lane in range(lanes):
            weight[lane] += _probability(prior[lane] * odds[bit, lane])
    for lane in range(lanes):
        prior[lane] = min(max(prior[lane] * targets[lane] / weight[lane], LEAST_PRIOR), MOST_PRIOR)


@jit
def _iterate(graph: Graph, beliefs: _Beliefs) -> Lanes:
    """Update the messages by one flooding iteration, and return the bits' new odds.

    A bit that sends odds x has tanh(LLR / 2) = (1 − x) / (1 + x). A check sends (1 − T) / (1 + T), where T is the
    product of those values over its other bits.
    """
    _, _, row_start, bits = graph
    messages, odds, prior = beliefs
    lanes = len(prior)  # a constant would be unrolled, and not vectorised
    new_odds = np.ones_like(odds)
    factors = np.empty((np.diff(row_start).max(), lanes), np.float32)
    product = np.empty(lanes, np.float32)
    for check in range(len(row_start) - 1):
        edges = range(row_start[check], row_start[check + 1])
        product[:] = CERTAINTY
        for place, edge in enumerate(edges):
            bit = bits[edge]
            for lane in range(lanes):
                posterior = prior[lane] * odds[bit, lane]
                factor = (messages[edge, lane] - posterior) / (messages[edge, lane] + posterior) + NOT_ZERO
                factors[place, lane] = factor
                product[lane] *= factor
        for place, edge in enumerate(edges):
            bit = bits[edge]
            for lane in range(lanes):
                message = (factors[place, lane] - product[lane]) / (factors[place, lane] + product[lane])
                messages[edge, lane] = message
                new_odds[bit, lane] = min(max(new_odds[bit, lane] * message, LEAST_ODDS), MOST_ODDS)
    return new_odds


@jit
def _draw_likely_bits(beliefs: _Beliefs, uniforms: Floats) -> Integers:
    """Return one bit for each trial, drawn in proportion to the cube of the bit's probability of being 1.

    `uniforms` has one uniform random number for each trial. Drawing by the probability itself gives mostly wrong bits,
    and a much higher power gives the same bit in all trials that start from the same root.
    """
    _, odds, prior = beliefs
    lanes = len(prior)
    cumulative = np.zeros((len(odds) + 1, lanes))
    for bit in range(len(odds)):
        for lane in range(lanes):
            probability = np.float64(_probability(prior[lane] * odds[bit, lane]))
            cumulative[bit + 1, lane] = cumulative[bit, lane] + probability * probability * probability
    drawn = np.empty(lanes, np.int64)
    for lane in range(lanes):
        drawn[lane] = np.searchsorted(cumulative[1:, lane], uniforms[lane] * cumulative[-1, lane])
    return drawn
