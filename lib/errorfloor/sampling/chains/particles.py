"""The particles of the multilevel splitting in step 3 of the method, and two ways to resample them.

A *particle* is a frame with a *mass*, which generalises the importance weight: the masses of the particles in a set of
frames, summed and divided by the number of trials, estimate that set's probability. A *trial* is one frame drawn from
the importance-sampling mixture, with all particles that Markov chains derive from it.
"""

from dataclasses import dataclass

import numpy as np

from errorfloor.arrays import Floats, Integers, Rows
from errorfloor.channels.source import Values

NO_CHAIN = -1  # the value of `Particles.first_chain` for a frame that no Markov chain has moved


@dataclass(frozen=True)
class Particles(Rows):
    """This is a table of particles, which are the weighted frames of multilevel splitting, with one in each row."""

    trial: Integers  # the index in its batch of the trial that the particle descends from
    first_chain: Integers  # the lowest level at which it came through a chain, or `NO_CHAIN`
    log_mass: Floats  # the log of probability × number of trials, which is the scale of a weight
    convergence_time: Floats  # roughly the number of iterations that the surrogate decoder needs for the frame
    values: Values  # (particles, values): each frame's noise, as `Frames.values` gives it


def resample(log_masses: Floats, count: int, generator: np.random.Generator) -> tuple[Integers, float]:
    """Draw `count` items with replacement, in proportion to the weights exp(`log_masses`), by systematic resampling.

    Return the indices of the drawn items, and the log of the equal weight that each gets, which keeps the total weight.
    """
    top = log_masses.max()
    ends = np.cumsum(np.exp(log_masses - top))
    unit = ends[-1] / count
    places = np.searchsorted(ends, (np.arange(count) + generator.random()) * unit, side="right")
    return np.minimum(places, len(ends) - 1), float(top + np.log(unit))


def one_of_each_trial(trials: Integers, log_masses: Floats, generator: np.random.Generator) -> tuple[Integers, Floats]:
    """Draw one weighted frame from each trial, with a probability in proportion to its weight exp(`log_masses`).

    A trial is a group of correlated frames, and `trials` has the trial of each frame. Return the indices of the drawn
    frames, in rising order of their trials, and the log of each trial's total weight.
    """
    order = np.lexsort((-log_masses - generator.gumbel(size=len(trials)), trials))
    firsts = np.flatnonzero(np.diff(trials[order], prepend=-1))
    return order[firsts], np.logaddexp.reduceat(log_masses[order], firsts)
