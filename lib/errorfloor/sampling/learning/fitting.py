"""The fit of the next mixture to the failures of earlier rounds: each event's shifts, defensive component and share.

docs/method.md derives it. No constant here can bias an estimate. A poor value makes the estimate slower, and its
variance harder to see.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from errorfloor.arrays import Floats, Integers, Rows
from errorfloor.boundary import FLIP
from errorfloor.channels.frames import Noise
from errorfloor.sampling import policy
from errorfloor.sampling.density.components import INNER, OUTER, ROLES
from errorfloor.sampling.learning.candidates import Candidates

# The shifts
TRUST = 12.0  # the effective sample size at which a fit and its prior count alike
# The first guess goes this share of the way from y = 0 to the noiseless boundary, since the neighbours' noise helps.
OWN_SHIFT = 0.4
NEIGHBOUR_SHIFT = 0.75  # first guess, shared among the other bits of an unsatisfied check: one weak bit is enough
LEAST_SHIFTS = (0.2, 0.2, -0.3, 0)  # of each role; `ON_EVEN` has none. A fit outside these two rests on an outlier.
MOST_SHIFTS = (12.0, 12.0, 1.0, 0)
SOFTENING = 1.0  # standard deviations by which a shift stops short of the mean failure, since boundaries are ragged
CODEWORD_SOFTENING = 0.3  # a codeword's boundary is flat, so it needs less
LEAST_SOFTENED = 0.6  # the least fraction of the fitted shift that is kept; with less, few frames would fail

# The shares
PRIOR_POWERS = (4, 20)  # powers of 1/d² in the prior: one falls far slower than the rate, and one nearly as fast
ORBIT_BITS = 100  # the fixed cost of an orbit in computing a weight, in bits of events
MOST_FAILURES = 8192  # the number of failures that are kept as evidence


@dataclass(frozen=True)
class Evidence(Rows):
    """The failures that the mixture is fitted to, one in each row.

    At most `MOST_FAILURES` are kept, by priority sampling (Duffield, Lund and Thorup).
    """

    source: Integers  # the likeliest to have drawn the failure; defensive components are numbered before candidates
    log_mass: Floats
    priority: Floats  # `log_mass` plus a standard exponential variable
    sums: Floats  # (failures, ROLES): the sum of the noise on each role's bits; `sizes` counts those bits
    sizes: Floats
    tilts: Floats  # (failures, defensive components): the log(q/f) of each, away from the event

    @classmethod
    def none(cls, defensive_count: int) -> "Evidence":
        return cls(
            source=np.empty(0, np.int64),
            log_mass=np.empty(0),
            priority=np.empty(0),
            sums=np.empty((0, ROLES)),
            sizes=np.empty((0, ROLES)),
            tilts=np.empty((0, defensive_count)),
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        both = Evidence.joined([self, other])
        return both.take(np.argsort(-both.priority, kind="stable")[:MOST_FAILURES])

    @property
    def log_weights(self) -> Floats:
        """The log weight of each row, in which a row that was kept by chance also stands for the dropped ones."""
        return np.maximum(self.log_mass, self.priority.min()) if len(self.source) == MOST_FAILURES else self.log_mass

    @property
    def log_max_weight(self) -> float:
        return float(self.log_weights.max(initial=-np.inf))

    @property
    def weights(self) -> Floats:
        """The weight of each row, in units of the largest."""
        return np.exp(self.log_weights - self.log_max_weight)

    def truncated(self) -> "Evidence":
        """Return the evidence with each mass capped at √n times the mean, so that no outlier rules a fit (Ionides)."""
        log_weights = self.log_weights
        log_most = np.logaddexp.reduce(log_weights, initial=-np.inf) - math.log(max(len(log_weights), 1)) / 2
        return replace(self, log_mass=np.minimum(log_weights, log_most))

    @property
    def defensive_count(self) -> int:
        return int(self.tilts.shape[1])

    def of_events(self) -> tuple[Integers, Integers]:
        """Return the indices of the rows whose source is a candidate, and the index of that candidate."""
        rows = np.flatnonzero(self.source >= self.defensive_count)
        return rows, self.source[rows] - self.defensive_count


def normalised(values: Floats) -> Floats:
    return values / (values.sum() or 1)


def _within_labels(labels: Integers, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the weights in units of the largest of their label, and each label's effective sample size."""
    largest = np.zeros(count)
    np.maximum.at(largest, labels, weights)
    weights = weights / np.maximum(largest[labels], 1e-300)
    sums = np.bincount(labels, weights, count)
    squares = np.bincount(labels, weights**2, count)
    return weights, sums**2 / np.maximum(squares, 1e-300)


def pooled(labels: Integers, weights: Floats, values: Floats, sizes: Floats, prior: Floats) -> Floats:
    """Return each label's Σ w × values / Σ w × sizes, shrunk toward its `prior`.

    With the effective sample size n, the result is prior + (mean − prior) × n / (n + TRUST).
    """
    weights, effective_size = _within_labels(labels, weights, len(prior))
    summing = sp.csr_matrix((weights, (labels, np.arange(len(labels)))), shape=(len(prior), len(labels)))
    totals = summing @ sizes
    means = summing @ values / np.maximum(totals, 1e-300)
    trust = np.where(totals > 0, (effective_size / (effective_size + TRUST))[:, None], 0)
    return np.asarray(prior + trust * (means - prior))


def first_shifts(epsilon: Floats, unhelped: Floats, check_degree: float) -> Floats:
    """Return a first guess of the shifts, of shape (events, ROLES), from each event's shift ε at the boundary.

    A codeword, which has ε = 1, and a pattern of flips get no help from their neighbours.
    """
    excess = np.where(epsilon == FLIP, 0, np.clip(epsilon - 1, 0, 2))
    own = np.maximum(1 + OWN_SHIFT * excess, unhelped)
    beside = NEIGHBOUR_SHIFT / max(check_degree - 1, 5) * np.minimum(3 * excess, 1)
    return np.column_stack([own, own, beside, np.zeros(len(epsilon))])


def shifts(candidates: Candidates, evidence: Evidence, noise: Noise, check_degree: float) -> Floats:
    """Return the cross-entropy fit of the shifts, of shape (candidates, ROLES).

    Each shift gives its role's bits the failures' mean noise, and is then softened. An orbit's fit is shrunk toward the
    fit of its class, and that toward the first guess.
    """
    kinds = candidates.kinds
    leaders = candidates.leaders
    first = first_shifts(candidates.epsilon[leaders], candidates.unhelped[leaders], check_degree)
    guess = noise.mean(first / noise.sigma)
    rows, candidate = evidence.of_events()
    weights = evidence.weights[rows]
    sizes = evidence.sizes[rows]
    excess = evidence.sums[rows] - guess[candidate] * sizes

    of_class = pooled(kinds[candidate], weights, excess, sizes, prior=np.zeros((kinds.max(initial=0) + 1, ROLES)))
    of_orbit = pooled(candidate, weights, excess, sizes, prior=of_class[kinds])
    fitted = np.clip(noise.tilt(guess + of_orbit) * noise.sigma, LEAST_SHIFTS, MOST_SHIFTS)
    return noise.softened(fitted, softening(candidates, fitted, noise.sigma)[:, None])


def softening(candidates: Candidates, fitted: Floats, sigma: float) -> Floats:
    """Return the factor for each candidate that leaves its fitted shifts short of the mean failure.

    There are two reasons. A trapping set's variance comes from rare failures well inside its boundary. And a frame that
    decodes costs a fraction of one that is trapped to the last iteration.
    """
    length = np.sqrt(candidates.a) * fitted[:, [INNER, OUTER]].mean(axis=1)
    short = sigma * SOFTENING * np.where(candidates.b == 0, CODEWORD_SOFTENING, 1)
    return np.maximum(1 - short / length, LEAST_SOFTENED)


def best_defensive(candidates: Candidates, evidence: Evidence) -> Integers:
    """Return for each candidate the defensive component that best explains the rest of its class's failures."""
    rows, candidate = evidence.of_events()
    kinds = candidates.kinds
    weights = evidence.weights[rows]
    tilts = evidence.tilts[rows]
    ones = np.ones_like(tilts)
    overall = pooled(np.zeros_like(candidate), weights, tilts, ones, prior=np.zeros((1, evidence.defensive_count)))
    of_class = pooled(
        kinds[candidate], weights, tilts, ones, prior=np.repeat(overall, kinds.max(initial=0) + 1, axis=0)
    )
    return np.asarray(of_class.argmax(axis=1)[kinds])


def by_distance(candidates: Candidates) -> Floats:
    """Return the shares that the candidates would get with no evidence."""
    nearness = candidates.d2.min(initial=np.inf) / candidates.d2
    return normalised(np.sum([normalised(candidates.size * nearness**power) for power in PRIOR_POWERS], axis=0))


def shares(candidates: Candidates, evidence: Evidence) -> tuple[Floats, Floats]:
    """Return the shares of the defensive components and of the candidates.

    Each share follows the mass of its failures, and none is 0.
    """
    count = evidence.defensive_count
    log_masses = np.r_[np.full(count, -np.inf), candidates.log_credit]
    np.logaddexp.at(log_masses, evidence.source, evidence.log_weights)
    masses = np.exp(log_masses - log_masses.max()) if log_masses.max() > -np.inf else np.zeros(len(log_masses))

    on_defensive = normalised(normalised(masses[:count]) + 1 / count)
    if not len(candidates):
        return on_defensive, np.zeros(0)
    defensive_part = np.clip(masses[:count].sum() / masses.sum() if masses.any() else 1, *policy.DEFENSIVE_SHARES)
    return defensive_part * on_defensive, (1 - defensive_part) * _among_events(candidates, masses[count:])


def _among_events(candidates: Candidates, masses: Floats) -> Floats:
    learned = (1 - policy.PRIOR_SHARE) * normalised(masses)
    return normalised(learned + policy.PRIOR_SHARE * by_distance(candidates) + 1e-12)
