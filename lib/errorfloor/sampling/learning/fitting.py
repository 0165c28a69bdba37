"""The fit of step 3's next importance-sampling mixture to the failures of earlier rounds.

The mixture aims at *candidates*: error events, each of which also represents its *orbit*, its images under the code's
symmetry. For each, the fit chooses the *shifts* of the mean noise, for each *role* that a bit can have in or beside the
event. It also chooses the candidate's *share* of the frames, and its *defensive component*, which biases random bits in
the rest of the frame. A failure's *mass* is its importance weight, generalised to frames that come from Markov chains.

The shifts follow the cross-entropy method (Rubinstein and Kroese), as docs/method.md says under "Fitting the mixture".
No constant here can bias an estimate. A poor value makes the estimate slower, and its variance harder to see.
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
# The first guess of the shift that the other bits of an unsatisfied check share, since one weak bit is enough.
NEIGHBOUR_SHIFT = 0.75
# The least and the greatest shift of each role. A fit outside them rests on an outlier. `ON_EVEN` is never shifted.
LEAST_SHIFTS = (0.2, 0.2, -0.3, 0)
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
    """This is a table of weighted decoder failures, one in each row, to which the next sampling mixture is fitted.

    At most `MOST_FAILURES` are kept, by priority sampling (Duffield, Lund and Thorup).
    """

    # The group of components that was likeliest to draw the failure. Defensive components are numbered before
    # candidates.
    source: Integers
    log_mass: Floats
    priority: Floats  # `log_mass` plus a standard exponential variable
    sums: Floats  # (failures, ROLES): the sum of the noise on each role's bits
    sizes: Floats  # (failures, ROLES): about the number of those bits
    tilts: Floats  # (failures, defensive components): the log(q/f) of each, away from the event

    @classmethod
    def none(cls, defensive_count: int) -> "Evidence":
        """Return a table of no failures, for a mixture that has `defensive_count` components without an error event."""
        return cls(
            source=np.empty(0, np.int64),
            log_mass=np.empty(0),
            priority=np.empty(0),
            sums=np.empty((0, ROLES)),
            sizes=np.empty((0, ROLES)),
            tilts=np.empty((0, defensive_count)),
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        """Return the failures of both tables, cut down to the `MOST_FAILURES` of highest random priority."""
        both = Evidence.joined([self, other])
        return both.take(np.argsort(-both.priority, kind="stable")[:MOST_FAILURES])

    @property
    def log_weights(self) -> Floats:
        """Return each failure's log weight, raised where the failure must also represent the ones that were dropped.

        Failures are dropped at random once the table is full, and the raised weights keep its sums about unbiased.
        """
        return np.maximum(self.log_mass, self.priority.min()) if len(self.source) == MOST_FAILURES else self.log_mass

    @property
    def log_max_weight(self) -> float:
        return float(self.log_weights.max(initial=-np.inf))

    @property
    def weights(self) -> Floats:
        """Return the weight of each failure in the fit, divided by the largest such weight."""
        return np.exp(self.log_weights - self.log_max_weight)

    def truncated(self) -> "Evidence":
        """Return these n failures with each weight capped at √n times the mean, so that no outlier rules a fit
        (Ionides).
        """
        log_weights = self.log_weights
        log_most = np.logaddexp.reduce(log_weights, initial=-np.inf) - math.log(max(len(log_weights), 1)) / 2
        return replace(self, log_mass=np.minimum(log_weights, log_most))

    @property
    def defensive_count(self) -> int:
        """Return the number of the mixture's defensive components, which are the ones that aim at no error event."""
        return int(self.tilts.shape[1])

    def of_events(self) -> tuple[Integers, Integers]:
        """Return the row indices of the failures that are credited to an error event, and the index of that event for
        each.

        The other failures are credited to components of the mixture that aim at no event.
        """
        rows = np.flatnonzero(self.source >= self.defensive_count)
        return rows, self.source[rows] - self.defensive_count


def normalised(values: Floats) -> Floats:
    """Return `values` divided by their sum, or unchanged if that sum is 0."""
    return values / (values.sum() or 1)


def _within_labels(labels: Integers, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return each weight divided by the largest weight with the same label, and each label's effective sample size.

    `labels` has one label for each weight, from 0 to `count` − 1.
    """
    largest = np.zeros(count)
    np.maximum.at(largest, labels, weights)
    weights = weights / np.maximum(largest[labels], 1e-300)
    sums = np.bincount(labels, weights, count)
    squares = np.bincount(labels, weights**2, count)
    return weights, sums**2 / np.maximum(squares, 1e-300)


def pooled(labels: Integers, weights: Floats, values: Floats, sizes: Floats, prior: Floats) -> Floats:
    """Return a weighted mean for each label, shrunk toward that label's row of `prior`, in the shape of `prior`.

    Sample i has the label `labels[i]`, the weight w = `weights[i]`, and a row each of `values` and `sizes`. A label's
    mean is Σ(w × values) / Σ(w × sizes) over its samples. With their effective sample size n, the result is prior +
    (mean − prior) × n / (n + TRUST).
    """
    weights, effective_size = _within_labels(labels, weights, len(prior))
    summing = sp.csr_matrix((weights, (labels, np.arange(len(labels)))), shape=(len(prior), len(labels)))
    totals = summing @ sizes
    means = summing @ values / np.maximum(totals, 1e-300)
    trust = np.where(totals > 0, (effective_size / (effective_size + TRUST))[:, None], 0)
    return np.asarray(prior + trust * (means - prior))


def first_shifts(epsilon: Floats, unhelped: Floats, check_degree: float) -> Floats:
    """Return a first guess of how far importance sampling should shift the bits in and beside each error event.

    The result has the shape (events, ROLES), with one shift for each role that a bit can have. `epsilon` has the shift
    ε of each event's bits at the error boundary, and `unhelped` is a lower limit for their guess. `check_degree` is the
    code's mean check degree. A codeword, which has ε = 1, and a set of bits that are flipped outright get no shift on
    their neighbours.
    """
    excess = np.where(epsilon == FLIP, 0, np.clip(epsilon - 1, 0, 2))
    own = np.maximum(1 + OWN_SHIFT * excess, unhelped)
    beside = NEIGHBOUR_SHIFT / max(check_degree - 1, 5) * np.minimum(3 * excess, 1)
    return np.column_stack([own, own, beside, np.zeros(len(epsilon))])


def shifts(candidates: Candidates, evidence: Evidence, noise: Noise, check_degree: float) -> Floats:
    """Fit how far the bits in and beside each candidate error event are shifted, to the failures in `evidence`.

    The result has the shape (candidates, ROLES), with one shift for each role that a bit can have. By the cross-entropy
    method, each shift gives its bits the failures' mean noise. In Gaussian noise it is then shortened a little. An
    event's fit is shrunk toward the fit of its (a,b) class, and that toward a first guess, which needs the code's mean
    `check_degree`.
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
    """Return for each candidate error event a factor below 1, by which its `fitted` mean shifts are shortened.

    The fitted shifts aim at the mean failure, and there are two reasons to stop short of it. A trapping set's variance
    comes from rare failures with much less noise. And a frame that decodes costs a fraction of one that is trapped to
    the last iteration. `sigma` is the noise's standard deviation.
    """
    length = np.sqrt(candidates.a) * fitted[:, [INNER, OUTER]].mean(axis=1)
    short = sigma * SOFTENING * np.where(candidates.b == 0, CODEWORD_SOFTENING, 1)
    return np.maximum(1 - short / length, LEAST_SOFTENED)


def best_defensive(candidates: Candidates, evidence: Evidence) -> Integers:
    """Return for each candidate error event the index of the defensive component to apply to the rest of the frame.

    A defensive component biases random bits, each with some probability. The chosen one has the greatest mean log
    likelihood on the bits away from the event, over the failures in `evidence` of the event's (a,b) class.
    """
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
    """Return each candidate error event's share of the frames before any failure is known. The shares add up to 1.

    They favour the events of least squared distance d² to the error boundary, by the powers `PRIOR_POWERS` of 1/d².
    """
    nearness = candidates.d2.min(initial=np.inf) / candidates.d2
    return normalised(np.sum([normalised(candidates.size * nearness**power) for power in PRIOR_POWERS], axis=0))


def shares(candidates: Candidates, evidence: Evidence) -> tuple[Floats, Floats]:
    """Return the shares of the frames for the mixture's defensive components, and for the candidate error events.

    A defensive component is one that aims at no event. The two arrays together add up to 1. Each share follows the
    weight of the failures that are credited to it, and none is 0.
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
    """Return how the candidate error events divide their frames, as shares that add up to 1.

    The fraction `PRIOR_SHARE` goes by the events' distances, and the rest by the weights `masses` of their failures.
    """
    learned = (1 - policy.PRIOR_SHARE) * normalised(masses)
    return normalised(learned + policy.PRIOR_SHARE * by_distance(candidates) + 1e-12)
