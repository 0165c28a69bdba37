"""Fitting a mixture to the failures of pilot runs: the shifts, the rungs and the shares. docs/method.md derives it."""

from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from errorfloor.boundary import FLIP
from errorfloor.channels.noise import Noise
from errorfloor.sampling import tuning
from errorfloor.sampling.candidates import Candidates, Floats, Integers
from errorfloor.sampling.components import ROLES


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
        return cls(np.empty(0, np.int64), np.empty(0), np.empty(0), *(np.empty((0, n)) for n in (ROLES, ROLES, rungs)))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    @property
    def weights(self) -> Floats:
        """In units of the heaviest."""
        return np.exp(self.log_weight - self.log_weight.max(initial=-np.inf))

    @property
    def rungs(self) -> int:
        return int(self.tilts.shape[1])


def _normal(values: Floats) -> Floats:
    return values / (values.sum() or 1)


def _evened(labels: Integers, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The weights in units of their label's heaviest, and each label's effective failures."""
    top = np.zeros(count)
    np.maximum.at(top, labels, weights)
    weights = weights / np.maximum(top[labels], 1e-300)
    sums, squares = (np.bincount(labels, weights**power, count) for power in (1, 2))
    return weights, sums**2 / np.maximum(squares, 1e-300)


def pooled(labels: Integers, weights: Floats, values: Floats, sizes: Floats, prior: Floats) -> Floats:
    """For each label, the weighted mean of values / sizes, drawn toward its `prior` where few failures bear on it."""
    count = len(prior)
    weights, effective = _evened(labels, weights, count)
    summing = sp.csr_matrix((weights, (labels, np.arange(len(labels)))), shape=(count, len(labels)))
    totals = summing @ sizes
    trust = (effective / (effective + tuning.TRUST))[:, None] * (totals > 0)
    return np.asarray(prior + trust * (summing @ values / np.maximum(totals, 1e-300) - prior))


def first_shifts(epsilon: Floats, unhelped: Floats, check_degree: float) -> Floats:
    """A guess from the distance to the boundary. A codeword, with ε = 1, and a pattern get no help from neighbours."""
    excess = np.clip(epsilon - 1, 0, 2) * (epsilon != FLIP)
    own = np.maximum(1 + tuning.OWN_SHIFT * excess, unhelped)
    beside = tuning.NEIGHBOUR_SHIFT / max(check_degree - 1, 5) * np.minimum(3 * excess, 1)
    return np.column_stack([own, own, beside, np.zeros(len(epsilon))])


def shifts(candidates: Candidates, evidence: Evidence, noise: Noise, check_degree: float) -> Floats:
    """The cross-entropy fit: the shift that gives each role the failures' mean noise. An orbit leans on its class."""
    guess, kinds = (
        noise.mean(first_shifts(candidates.epsilon, candidates.unhelped, check_degree) / noise.sigma),
        candidates.kinds,
    )
    own = evidence.source >= evidence.rungs
    source, weights, sizes = evidence.source[own] - evidence.rungs, evidence.weights[own], evidence.sizes[own]
    excess = evidence.sums[own] - guess[source] * sizes
    by_kind = pooled(kinds[source], weights, excess, sizes, np.zeros((kinds.max(initial=0) + 1, ROLES)))
    fitted = noise.tilt(guess + pooled(source, weights, excess, sizes, by_kind[kinds])) * noise.sigma
    fitted = np.clip(fitted, *tuning.SHIFT_RANGE)
    return fitted if noise.outputs else fitted * softening(candidates, fitted, noise.sigma)[:, None]


def softening(candidates: Candidates, fitted: Floats, sigma: float) -> Floats:
    """The factor that leaves each fitted shift short of the mean failure.

    A trapping set's variance comes from rare failures well inside its boundary; and a frame that decodes costs a
    fraction of one that is trapped to the last iteration.
    """
    length = np.sqrt(candidates.a) * fitted[:, :2].mean(axis=1)
    short = sigma * tuning.SOFTENING * np.where(candidates.b == 0, tuning.CODEWORD_SOFTENING, 1)
    return np.maximum(1 - short / length, tuning.LEAST_SOFTENED)


def rungs(candidates: Candidates, evidence: Evidence) -> Integers:
    """For each candidate, the rung that best explains the rest of the frame in its class's failures."""
    own, kinds = evidence.source >= evidence.rungs, candidates.kinds
    labels, weights, tilts = kinds[evidence.source[own] - evidence.rungs], evidence.weights[own], evidence.tilts[own]
    overall = pooled(0 * labels, weights, tilts, np.ones_like(tilts), np.zeros((1, evidence.rungs)))
    prior = np.repeat(overall, kinds.max(initial=0) + 1, axis=0)
    return np.asarray(pooled(labels, weights, tilts, np.ones_like(tilts), prior).argmax(axis=1)[kinds])


def prior(candidates: Candidates) -> Floats:
    nearness = candidates.d2.min(initial=np.inf) / candidates.d2
    return _normal(
        _normal(candidates.size * nearness**tuning.PRIOR_POWER)
        + _normal(candidates.size * nearness**tuning.STEEP_POWER)
    )


def shares(candidates: Candidates, evidence: Evidence, costs: Floats, event_floor: float) -> tuple[Floats, Floats]:
    """The shares of the rungs and of the candidates. `costs` is that of a trial on each rung, and last on an event.

    Variance × time is least with shares ∝ √(second moment / cost). Pilots measure that noisily, so it is spread over
    neighbouring rungs, and over each event's class and the prior. No share is 0.
    """
    count = evidence.rungs
    moments = np.bincount(evidence.source, evidence.weights**2 * evidence.share, count + len(candidates))
    best = _normal(np.sqrt(moments / np.r_[costs[:-1], np.full(len(candidates), costs[-1])]))
    on_rungs = np.convolve(best[:count], tuning.SMEAR)[1:-1] + tuning.RUNG_FLOOR / count
    guess, kinds = prior(candidates), candidates.kinds
    of_kind, within = np.bincount(kinds, best[count:])[kinds], guess / np.bincount(kinds, guess)[kinds]
    # A class of many orbits has too few failures to tell them apart, and a freak would take the share of all.
    own, orbits = evidence.source >= count, np.bincount(kinds)[kinds]
    effective = _evened(kinds[evidence.source[own] - count], evidence.weights[own], len(kinds))[1][kinds]
    trust = (1 - tuning.CLASS_SHARE) * effective / (effective + orbits - 1 + 1e-9)
    learned = trust * best[count:] + (1 - trust) * of_kind * within
    on_events = (1 - tuning.PRIOR_SHARE) * _normal(learned) + tuning.PRIOR_SHARE * guess
    part = min(on_rungs.sum(), 1 - event_floor) if len(candidates) else 1
    return part * _normal(on_rungs), (1 - part) * _normal(on_events + 1e-12)
