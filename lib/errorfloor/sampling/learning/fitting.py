"""Fitting a mixture to the failures of pilot runs: the shifts, the rungs and the shares. docs/method.md derives it.

None of the constants here can bias an estimate. A poor one makes it dearer, and its variance harder to see.
"""

from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from errorfloor.arrays import Floats, Integers
from errorfloor.boundary import FLIP
from errorfloor.channels.frames import Noise
from errorfloor.sampling.density.components import INNER, OUTER, ROLES
from errorfloor.sampling.learning.candidates import Candidates

# The shifts
TRUST = 12.0  # the effective failures at which a fit and its prior count alike
OWN_SHIFT = 0.4  # first guess: of the way from y = 0 to the noiseless boundary, since the neighbours' noise helps
NEIGHBOUR_SHIFT = 0.75  # first guess, shared among the other bits of an unsatisfied check: one weak bit is enough
LEAST_SHIFTS = (0.2, 0.2, -0.3, -0.3)  # of each role. A fit outside these two rests on an outlier.
MOST_SHIFTS = (12.0, 12.0, 1.0, 1.0)
SOFTENING = 1.0  # standard deviations by which a shift stops short of the mean failure, since boundaries are ragged
CODEWORD_SOFTENING = 0.3  # a codeword's boundary is flat, so it needs less
LEAST_SOFTENED = 0.6  # of the fitted shift: with less, few frames would fail

# The shares
PRIOR_SHARE = 0.2  # of the events' trials follow their distances, so that one that pilots missed is still drawn
PRIOR_POWER = 4  # half of those fall as d² to this power: far slower than the rate, since distances predict roughly
STEEP_POWER = 20  # and half nearly as the rate does, so that the nearest of a long list are not lost in it
CLASS_SHARE = 0.25  # of the rest at least follow the result of their (a,b) class, which is less noisy than their own
SMEAR = (0.25, 0.65, 0.1)  # a rung's share goes to the one below, itself and the one above, whose failures overlap
RUNG_FLOOR = 0.08  # goes evenly to the rungs, which bound every weight and meet unknown events


@dataclass(frozen=True)
class Evidence:
    """One row for each pilot failure."""

    source: Integers  # what it was drawn from: a rung, or after the rungs a candidate
    share: Floats  # that source's share of the trials then
    log_weight: Floats
    sums: Floats  # (failures, ROLES): the noise on each role's bits, and how many those are
    sizes: Floats
    tilts: Floats  # (failures, rungs): the log of how much likelier each rung makes the rest of its frame

    @classmethod
    def none(cls, rungs: int) -> "Evidence":
        return cls(
            source=np.empty(0, np.int64),
            share=np.empty(0),
            log_weight=np.empty(0),
            sums=np.empty((0, ROLES)),
            sizes=np.empty((0, ROLES)),
            tilts=np.empty((0, rungs)),
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        names = [each.name for each in fields(self)]
        return Evidence(**{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names})

    @property
    def weights(self) -> Floats:
        """In units of the heaviest."""
        return np.exp(self.log_weight - self.log_weight.max(initial=-np.inf))

    @property
    def rungs(self) -> int:
        return int(self.tilts.shape[1])

    def of_events(self) -> tuple[Integers, Integers]:
        """The rows that were drawn toward a candidate, and that candidate."""
        rows = np.flatnonzero(self.source >= self.rungs)
        return rows, self.source[rows] - self.rungs


def _normalised(values: Floats) -> Floats:
    return values / (values.sum() or 1)


def _within_labels(labels: Integers, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The weights in units of their label's heaviest, and each label's effective failures."""
    heaviest = np.zeros(count)
    np.maximum.at(heaviest, labels, weights)
    weights = weights / np.maximum(heaviest[labels], 1e-300)
    sums = np.bincount(labels, weights, count)
    squares = np.bincount(labels, weights**2, count)
    return weights, sums**2 / np.maximum(squares, 1e-300)


def pooled(labels: Integers, weights: Floats, values: Floats, sizes: Floats, prior: Floats) -> Floats:
    """For each label, the weighted mean of values / sizes, drawn toward its `prior` where few failures bear on it."""
    weights, effective = _within_labels(labels, weights, len(prior))
    summing = sp.csr_matrix((weights, (labels, np.arange(len(labels)))), shape=(len(prior), len(labels)))
    totals = summing @ sizes
    means = summing @ values / np.maximum(totals, 1e-300)
    trust = np.where(totals > 0, (effective / (effective + TRUST))[:, None], 0)
    return np.asarray(prior + trust * (means - prior))


def first_shifts(epsilon: Floats, unhelped: Floats, check_degree: float) -> Floats:
    """A guess from the distance to the boundary. A codeword, with ε = 1, and a pattern get no help from neighbours."""
    excess = np.where(epsilon == FLIP, 0, np.clip(epsilon - 1, 0, 2))
    own = np.maximum(1 + OWN_SHIFT * excess, unhelped)
    beside = NEIGHBOUR_SHIFT / max(check_degree - 1, 5) * np.minimum(3 * excess, 1)
    return np.column_stack([own, own, beside, np.zeros(len(epsilon))])


def shifts(candidates: Candidates, evidence: Evidence, noise: Noise, check_degree: float) -> Floats:
    """The cross-entropy fit: the shift that gives each role the failures' mean noise. An orbit leans on its class."""
    guess = noise.mean(first_shifts(candidates.epsilon, candidates.unhelped, check_degree) / noise.sigma)
    rows, candidate = evidence.of_events()
    weights = evidence.weights[rows]
    sizes = evidence.sizes[rows]
    excess = evidence.sums[rows] - guess[candidate] * sizes

    kinds = candidates.kinds
    of_class = pooled(kinds[candidate], weights, excess, sizes, prior=np.zeros((kinds.max(initial=0) + 1, ROLES)))
    of_orbit = pooled(candidate, weights, excess, sizes, prior=of_class[kinds])
    fitted = np.clip(noise.tilt(guess + of_orbit) * noise.sigma, LEAST_SHIFTS, MOST_SHIFTS)
    return noise.softened(fitted, softening(candidates, fitted, noise.sigma)[:, None])


def softening(candidates: Candidates, fitted: Floats, sigma: float) -> Floats:
    """The factor that leaves each fitted shift short of the mean failure.

    A trapping set's variance comes from rare failures well inside its boundary; and a frame that decodes costs a
    fraction of one that is trapped to the last iteration.
    """
    length = np.sqrt(candidates.a) * fitted[:, [INNER, OUTER]].mean(axis=1)
    short = sigma * SOFTENING * np.where(candidates.b == 0, CODEWORD_SOFTENING, 1)
    return np.maximum(1 - short / length, LEAST_SOFTENED)


def rungs(candidates: Candidates, evidence: Evidence) -> Integers:
    """For each candidate, the rung that best explains the rest of the frame in its class's failures."""
    rows, candidate = evidence.of_events()
    kinds = candidates.kinds
    weights = evidence.weights[rows]
    tilts = evidence.tilts[rows]
    ones = np.ones_like(tilts)
    overall = pooled(np.zeros_like(candidate), weights, tilts, ones, prior=np.zeros((1, evidence.rungs)))
    of_class = pooled(
        kinds[candidate], weights, tilts, ones, prior=np.repeat(overall, kinds.max(initial=0) + 1, axis=0)
    )
    return np.asarray(of_class.argmax(axis=1)[kinds])


def by_distance(candidates: Candidates) -> Floats:
    """The shares that the candidates would get with no evidence."""
    nearness = candidates.d2.min(initial=np.inf) / candidates.d2
    gentle = _normalised(candidates.size * nearness**PRIOR_POWER)
    steep = _normalised(candidates.size * nearness**STEEP_POWER)
    return _normalised(gentle + steep)


def shares(candidates: Candidates, evidence: Evidence, costs: Floats, event_floor: float) -> tuple[Floats, Floats]:
    """The shares of the rungs and of the candidates. `costs` is that of a trial on each rung, and last on an event.

    Variance × time is least with shares ∝ √(second moment / cost). Pilots measure that noisily, so it is spread over
    neighbouring rungs, and over each event's class and the prior. No share is 0.
    """
    count = evidence.rungs
    moments = np.bincount(evidence.source, evidence.weights**2 * evidence.share, count + len(candidates))
    best = _normalised(np.sqrt(moments / np.r_[costs[:-1], np.full(len(candidates), costs[-1])]))
    on_rungs = np.convolve(best[:count], SMEAR)[1:-1] + RUNG_FLOOR / count
    on_events = _among_events(candidates, evidence, best[count:])
    rungs_part = min(on_rungs.sum(), 1 - event_floor) if len(candidates) else 1
    return rungs_part * _normalised(on_rungs), (1 - rungs_part) * _normalised(on_events + 1e-12)


def _among_events(candidates: Candidates, evidence: Evidence, best: Floats) -> Floats:
    kinds = candidates.kinds
    prior = by_distance(candidates)
    of_class = np.bincount(kinds, best)[kinds]
    within_class = prior / np.bincount(kinds, prior)[kinds]

    # A class of many orbits has too few failures to tell them apart, and an outlier would take the share of all.
    rows, candidate = evidence.of_events()
    effective = _within_labels(kinds[candidate], evidence.weights[rows], len(kinds))[1][kinds]
    orbits = np.bincount(kinds)[kinds]
    trust = (1 - CLASS_SHARE) * effective / (effective + orbits - 1 + 1e-9)

    learned = trust * best + (1 - trust) * of_class * within_class
    return (1 - PRIOR_SHARE) * _normalised(learned) + PRIOR_SHARE * prior
