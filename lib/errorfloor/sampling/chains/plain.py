"""A short NumPy reference for one batch of the multilevel splitting in step 3, for any score and any Markov move.

A *trial* is one frame drawn from the importance-sampling mixture q, with all frames that chains derive from it. A
frame's *score* is the importance function, which is high for frames that are near to failing.

The fast `splitting.SplittingBatch` is tested against this module, which also shows why the estimate is unbiased.

Level j holds the frames whose score is at least its threshold, and stratum j those that are not also in level j + 1.
A particle is a frame with a mass. For any function h, the sum of mass × h over the particles of a level, divided by the
number of trials, has the mean ∫ h f over that level, where f is the channel's density. The mixture supplies the frames
whose weight f/q is at most the level's limit, and the chains of the level below supply the others. Resampling, a move
that keeps f and Russian roulette all preserve that mean. The strata divide all frames among them, so the mass that
fails estimates the frame error rate, however poor the score is and however slowly the chains mix.
"""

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
    """These are the functions through which multilevel splitting draws, weighs, scores, moves and decodes frames.

    Every array of frames has one frame in each row.
    """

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
    """This is a table of particles, which are frames that each have a mass (a generalised importance weight)."""

    frames: Numbers
    score: Floats  # the frame's value of the importance function
    mass: Floats
    trial: Integers  # the index of the trial that the particle descends from
    is_direct: Flags  # whether it comes straight from the mixture


def _from_mixture(problem: Problem, plan: SplittingPlan, generator: np.random.Generator) -> Particles:
    """Draw a frame from the importance-sampling mixture for each trial of a batch, and return the ones that are kept.

    To save time, a frame is kept only with a probability k that `plan` gives for its range of scores. Its mass is then
    its weight f/q divided by k. A frame is also dropped if the component that drew it does not count for it, which
    means that the component is left out of the frame's sum q. The others then have just the density q that their weight
    divides by. So a frame's mass depends on its component, while its weight f/q does not.
    """
    frames, components = problem.mixture(plan.batch)
    score = problem.score(frames)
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
    return drawn.take(is_kept & problem.counts(frames, components))


def _from_channel(problem: Problem, plan: SplittingPlan) -> Particles:
    """Draw frames from the unbiased channel, which supply the lowest level as chains supply the higher ones.

    There is one frame for each chain of that level. Their equal masses (weights) add up to the number of trials.
    """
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
    """Run a Markov chain from each of `starts`, and yield the states of all chains after each step.

    A step whose score falls below the threshold of `level` is undone, and the old state is yielded again. A start's
    mass (weight) is divided equally among its chain's steps.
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

    The selection is Russian roulette: `plan` gives each frame a probability π of being decoded, and a decoded frame has
    its mass (weight) divided by π.
    """
    score = np.where(stratum.score >= plan.enough, np.inf, stratum.score)
    chance = plan.chances(score, np.log(stratum.mass))
    decoded = replace(stratum, mass=stratum.mass / chance).take(generator.random(len(stratum)) < chance)
    return decoded.take(problem.fails(decoded.frames))


def failures(problem: Problem, plan: SplittingPlan, generator: np.random.Generator) -> Particles:
    """Run one batch of multilevel splitting under `plan`, and return the weighted frames on which the decoder fails.

    The sum of their masses (weights), divided by the number of trials `plan.batch`, estimates the frame error rate.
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
