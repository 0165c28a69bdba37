"""The Markov chains of multilevel splitting, which reaches rare failures through frames that decode ever more slowly.

A frame's *convergence time* is roughly the number of iterations that it takes in the *surrogate*, a fast decoder that
imitates the user's. A *level* is the set of frames whose convergence time is at least some threshold. A step of a chain
redraws part of the frame's noise, and is undone if the frame has then left the level. So the chains leave the channel's
distribution, restricted to the level, invariant.
"""

import numpy as np
from scipy.special import ndtri

from errorfloor.channels.frames import Frames
from errorfloor.channels.renewal import Renewal
from errorfloor.sampling import policy
from errorfloor.sampling.chains.particles import Particles
from errorfloor.sampling.chains.steps import Walk
from errorfloor.sampling.chains.surrogate import Surrogate
from errorfloor.sampling.density.proposal import SplittingLevel


def plan_walk(renewal: Renewal, stride: float, steps: int, threshold: float, onward: float, key: int) -> Walk:
    """Return the schedule of `steps` Markov steps, each of which renews about the fraction `stride` of a frame's noise.

    `renewal` says which noise values may change, and `key` seeds the random choice among them. The chain keeps to
    frames that decode slowly: a step is undone if the frame's convergence time falls below `threshold`. That time is
    roughly the number of iterations of a fast decoder that imitates the user's. Frames whose time is at least `onward`
    are recorded.
    """
    shares, correlations = np.resize(renewal.moves(stride, most=1), (steps, 2)).T
    drifting = renewal.parts if renewal.drifting is None else renewal.drifting
    return Walk(
        level=threshold,
        onward=onward,
        bits=renewal.parts.astype(np.int32),
        drifting=drifting.astype(np.int32),
        counts=np.ceil(shares * np.where(correlations, len(drifting), len(renewal.parts))).astype(np.int64),
        correlations=np.ascontiguousarray(correlations),
        key=np.uint64(key),
    )


def next_stride(stride: float, accepted: float) -> float:
    """Return the stride (the fraction of the noise that a Markov step renews) for the next run of the chains.

    The last run had the stride `stride`, and accepted the fraction `accepted` of its steps. The new stride aims at the
    acceptance rate `policy.ACCEPTANCE`. The rate at a stride s is taken to be 2Q(c√s) for some constant c, where Q is
    the Gaussian tail function (Roberts, Gelman and Gilks).
    """
    change = (ndtri(policy.ACCEPTANCE / 2) / ndtri(np.clip(accepted, 0.01, 0.7) / 2)) ** 2
    return max(round(min(stride * float(change), 1), 3), 0.001)


def arrivals(
    surrogate: Surrogate, starts: Particles, frames: Frames, level: SplittingLevel, onward: float, key: int
) -> tuple[Particles, int]:
    """Run one level of multilevel splitting, and return the visited frames that qualify for the next level.

    A Markov chain on the noise starts from each of `frames`, whose weights are in `starts`. It stays among the frames
    for which the fast decoder `surrogate` needs roughly `level.threshold` iterations or more. A visited frame qualifies
    if it needs at least `onward` iterations. Its weight is that of the chain's start, times the fraction of the chain's
    steps that were spent at the frame.

    The second result is the total number of accepted steps.
    """
    # Each entry of `frames.numbers` seeds its chain's noise, and `key` seeds the choice of the bits that a step
    # changes.
    walk = plan_walk(frames.noise.renewal(frames), level.stride, policy.STEPS, level.threshold, onward, key)
    visits, values = surrogate.walk(frames, walk)

    arrived = visits.convergence_time >= onward
    is_new = visits.accepted.copy()
    is_new[:, 0] = True
    chain, _ = np.nonzero(arrived & is_new)
    stays = np.bincount(np.cumsum(is_new[arrived]) - 1, minlength=len(chain))
    reached = Particles(
        trial=starts.trial[chain],
        first_chain=starts.first_chain[chain],
        log_mass=starts.log_mass[chain] + np.log(stays / policy.STEPS),
        convergence_time=visits.convergence_time[arrived & is_new],
        values=values,
    )
    return reached, int(visits.accepted.sum())
