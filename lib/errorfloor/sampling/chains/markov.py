"""The Markov chains that carry frames from one level of the multilevel splitting to the next, in step 3 of the method.

A *level* is the set of frames whose convergence time (roughly the iterations that the quick surrogate decoder needs) is
at least a threshold. A step of a chain renews part of the frame's noise, and is undone if the frame has then left the
level. So the chains leave the channel's distribution, restricted to the level, invariant.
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

    `renewal` says which noise values may change, and `key` seeds the random choice among them. A step is undone if it
    brings the frame's convergence time (roughly the iterations that the quick surrogate decoder needs) below
    `threshold`. The states whose time reaches `onward` are recorded.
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
    """Run a Markov chain within `level` from each of `starts`, and collect the states that reach the next level.

    A state reaches it if its convergence time (roughly the iterations that the quick surrogate decoder needs) is at
    least `onward`. Return those states as particles (weighted frames), and the total number of accepted steps. A state
    in which a chain stays for s of its S steps gets s/S of the weight of the chain's start.

    `frames` are the frames of the starts, and each frame's number seeds its chain's noise. `key` seeds the choice of
    the bits that each step renews.
    """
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
