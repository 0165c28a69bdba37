"""The particles of the splitting: frames that each represent a part of the channel's probability, their *mass*."""

from dataclasses import dataclass

import numpy as np

from errorfloor.arrays import Floats, Integers, Rows
from errorfloor.channels.source import Values

NO_CHAIN = -1


@dataclass(frozen=True)
class Particles(Rows):
    trial: Integers  # the index in its batch of the trial that the particle descends from
    first_chain: Integers  # the lowest level at which it came through a chain, or `NO_CHAIN`
    log_mass: Floats  # the log of probability × number of trials, which is the scale of a weight
    convergence_time: Floats
    values: Values  # (particles, values), as `Frames.values` gives them


def resampled(log_masses: Floats, count: int, generator: np.random.Generator) -> tuple[Integers, float]:
    """Draw `count` particles by systematic resampling. Return their indices, and the log of the mass that each gets."""
    top = log_masses.max()
    ends = np.cumsum(np.exp(log_masses - top))
    unit = ends[-1] / count
    places = np.searchsorted(ends, (np.arange(count) + generator.random()) * unit, side="right")
    return np.minimum(places, len(ends) - 1), float(top + np.log(unit))


def one_of_each_trial(trials: Integers, log_masses: Floats, generator: np.random.Generator) -> tuple[Integers, Floats]:
    """Draw one particle of each trial in proportion to mass. Return their indices, and each trial's log total mass."""
    order = np.lexsort((-log_masses - generator.gumbel(size=len(trials)), trials))
    firsts = np.flatnonzero(np.diff(trials[order], prepend=-1))
    return order[firsts], np.logaddexp.reduceat(log_masses[order], firsts)
