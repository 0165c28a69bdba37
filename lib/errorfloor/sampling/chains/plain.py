"""A short NumPy version of the multilevel splitting that estimates a frame error rate, as a reference for tests.

Frames are first drawn by importance sampling. Markov chains then change their noise step by step, to reach frames that
are ever closer to making the decoder fail. Every frame carries a weight that keeps the estimate unbiased. The fast
implementation, `splitting.SplittingBatch`, is tested against this one.
"""

# Let f be the channel's density, and q the importance-sampling mixture. A *trial* is one frame drawn from q, with all
# frames that Markov chains derive from it. Each frame has a *score*, which may be any function that is high for frames
# that are close to failing. *Level* j holds the frames whose score is at least the j-th of some rising thresholds, and
# *stratum* j those that are not also in level j + 1. A *particle* is a frame with its weight in the estimate, called
# its *mass*.
#
# The estimate is unbiased for the following reason. Each level gets its particles from two sources. The mixture
# supplies the frames whose ratio f/q is at most a limit set for that level, and the chains of the level below supply
# the others. For any function h of a frame, the sum of mass × h over a level's particles, divided by the number of
# trials, then has the mean ∫ h f over that level. Resampling, a Markov move that leaves f invariant, and Russian
# roulette all preserve that mean. Every frame is in exactly one stratum. So the mass that fails in all strata, per
# trial, estimates the frame error rate without bias, however poor the score is and however slowly the chains mix.

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers, Rows
from errorfloor.sampling import policy
from errorfloor.sampling.density.proposal import SplittingLevel, SplittingPlan

Numbers = NDArray[Any]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Problem:
    """The channel and decoder whose error rate multilevel splitting estimates, given as a set of functions.

    The functions draw frames, compute their importance weights, rate how close they are to making the decoder fail,
    change their noise at random, and decode them. Every array of frames has one frame in each row.
    """

    # Below, f is the channel's density and q is the density of the importance-sampling mixture.

    channel: Callable[[int], Numbers]
    """Draw the given number of frames from the channel's density f."""
    mixture: Callable[[int], tuple[Numbers, Integers]]
    """Draw the given number of frames from the mixture q. Return them, and the component that drew each."""
    log_weight: Callable[[Numbers], Floats]
    """Return each frame's log weight log(f/q), where q sums only the mixture's components that count for the frame."""
    counts: Callable[[Numbers, Integers], Flags]
    """Return whether the component that drew each frame is in its sum q. That sum must depend on the frame alone."""
    score: Callable[[Numbers], Floats]
    """Return each frame's value of the importance function, which is at least the lowest level's threshold."""
    move: Callable[[Numbers, float], Numbers]
    """Return the frames with the given fraction of their noise renewed, by a move that is reversible under f."""
    fails: Callable[[Numbers], Flags]
    """Return whether the target decoder fails on each frame."""


@dataclass(frozen=True)
class Particles(Rows):
    """A table of frames, each with the weight (`mass`) that it has in multilevel splitting's error-rate estimate."""

    frames: Numbers
    score: Floats  # the frame's value of the importance function
    mass: Floats
    trial: Integers  # the index of the trial that the particle descends from
    is_direct: Flags  # whether it comes straight from the mixture


def _from_mixture(problem: Problem, plan: SplittingPlan, generator: np.random.Generator) -> Particles:
    """Draw `plan.batch` frames by importance sampling, and return a random subset of them with their weights.

    Frames are discarded to save time. The weights of the others make up for that, so the error-rate estimate stays
    unbiased.
    """
    frames, components = problem.mixture(plan.batch)
    score = problem.score(frames)
    # A frame is kept with a probability that depends on its score, and its weight is divided by that probability.
    kept_share = np.array([level.kept for level in plan.levels])[plan.strata_of(score)]
    is_kept = generator.random(plan.batch) < kept_share
    mass = np.exp(problem.log_weight(frames)) / kept_share
    drawn = Particles(
        frames=frames,
        score=score,
        mass=mass,
        trial=np.arange(plan.batch),
        is_direct=np.ones(plan.batch, bool),
    )
    # The density q of a frame sums only some of the mixture's components. A frame that another component drew is
    # dropped, so that those that remain have just the density q that their weight divides by. So a frame's mass depends
    # on the component that drew it, while its weight f/q does not.
    return drawn.take(is_kept & problem.counts(frames, components))


def _from_channel(problem: Problem, plan: SplittingPlan) -> Particles:
    """Draw frames from the channel itself, with no importance sampling, and return them with equal weights.

    One frame is drawn for each Markov chain that multilevel splitting runs at its lowest threshold.
    """
    # These frames are to the lowest level what the chains of the level below are to every other level. Their weights
    # add up to `plan.batch`, since the sum of the failures' weights is later divided by that number.
    count = plan.levels[0].chains
    frames = problem.channel(count)
    return Particles(
        frames=frames,
        score=problem.score(frames),
        mass=np.full(count, plan.batch) / count,
        trial=np.arange(count) % plan.batch,
        is_direct=np.zeros(count, bool),
    )


def _resampled(particles: Particles, count: int, generator: np.random.Generator) -> Particles:
    """Return `count` of the weighted frames, drawn by systematic resampling, which share the total weight equally."""
    ends = np.cumsum(particles.mass)
    mass = ends[-1] / count
    chosen = np.searchsorted(ends[:-1], mass * (np.arange(count) + generator.random()), side="right")
    return replace(particles.take(chosen), mass=np.full(count, mass))


def _chain_states(problem: Problem, starts: Particles, level: SplittingLevel) -> Iterator[Particles]:
    """Run a Markov chain from each weighted frame in `starts`, and yield the frames of all chains after each step.

    The chains stay in `level`, the set of frames whose score (a measure of closeness to failing) is at least
    `level.threshold`. A step that would leave it is rejected, and the old frame is yielded again. A starting frame's
    weight is divided equally among its chain's steps.
    """
    states = replace(starts, mass=starts.mass / policy.STEPS, is_direct=np.zeros(len(starts), bool))
    for _ in range(policy.STEPS):
        frames = problem.move(states.frames, level.stride)
        score = problem.score(frames)
        is_accepted = score >= level.threshold
        frames = np.where(is_accepted[:, None], frames, states.frames)
        score = np.where(is_accepted, score, states.score)
        states = replace(states, frames=frames, score=score)
        yield states


def _failing(problem: Problem, plan: SplittingPlan, stratum: Particles, generator: np.random.Generator) -> Particles:
    """Decode a random selection of the weighted frames in `stratum`, and return the ones on which the decoder fails.

    Only some are decoded, to save time. `plan` gives each frame a probability of being selected, and a returned frame's
    weight is divided by that probability, so that the error-rate estimate stays unbiased (Russian roulette).
    """
    score = np.where(stratum.score >= plan.enough, np.inf, stratum.score)
    chance = plan.chances(score, np.log(stratum.mass))
    decoded = replace(stratum, mass=stratum.mass / chance).take(generator.random(len(stratum)) < chance)
    return decoded.take(problem.fails(decoded.frames))


def failures(problem: Problem, plan: SplittingPlan, generator: np.random.Generator) -> Particles:
    """Run multilevel splitting once, on `plan.batch` importance-sampled frames, and return the frames that fail.

    The sum of the returned frames' weights (the field `mass`), divided by `plan.batch`, estimates the frame error rate.
    """
    drawn = _from_mixture(problem, plan, generator)
    arrivals = _from_channel(problem, plan)
    failed = []
    for place, level in enumerate(plan.levels):
        drawn = drawn.take(drawn.score >= level.threshold)
        arrivals = arrivals.take(arrivals.score >= level.threshold)
        low_weight = drawn.take(problem.log_weight(drawn.frames) <= level.log_weight_limit)
        high_weight = arrivals.take(problem.log_weight(arrivals.frames) > level.log_weight_limit)
        particles = Particles.joined([low_weight, high_weight])

        stratum = particles.take(plan.strata_of(particles.score) == place)
        failed.append(_failing(problem, plan, stratum, generator))

        if level.chains and len(particles):
            starts = _resampled(particles, level.chains, generator)
            arrivals = Particles.joined(_chain_states(problem, starts, level))
        else:
            arrivals = particles.take(np.zeros(len(particles), bool))
    return Particles.joined(failed)
