"""Placing the levels, and sharing a round's time among the mixture and the chains of each level.

The levels move from round to round. What is known of one is kept by its *rank*: how many steps rarer it is than all.
"""

import math

import numpy as np
from scipy.special import ndtri

from errorfloor.arrays import Floats, Integers
from errorfloor.sampling import policy
from errorfloor.sampling.chains.guide import Guide
from errorfloor.sampling.chains.measures import MIXTURE, SLOWNESS, Measures
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import Climb, GuideLevel

MAX_RANK = 20  # far below 1e-18 the steps grow instead, since each level has a least cost
FIRST_STRIDE = 0.07  # a guess, which one round corrects
# Nominal seconds of a batch: enough to hide Python's time, and if the lanes allow it, few enough for a prompt Ctrl-C.
LEAST_BATCH, MOST_BATCH = 0.6, 4.0


def without_chains(trials: int) -> Climb:
    """That of a first round: one batch, all of whose frames are judged."""
    level = GuideLevel(slowness=0.0, log_heavy=math.inf, stride=1.0, chains=0, kept=1.0)
    return Climb(levels=(level,), first=0, batch=trials, log_least=-math.inf)


def shares(difficulties: Floats, unlisted: float) -> Floats:
    """Of the time: for the mixture, and then for the chains of each level.

    A sampler's difficulty is its variance × its time. The sum of the variances is least if time goes by its root.
    """
    levels = len(difficulties) - 1
    even = np.r_[1.0, np.ones(levels) / max(levels, 1)]
    best = np.sqrt(difficulties) if difficulties.any() else even
    defensive = even * np.r_[policy.DEFENSIVE, np.full(levels, policy.DEFENSIVE + policy.WARY * unlisted)]
    return np.asarray(defensive + (1 - defensive.sum()) * best / best.sum())


def log_limits(log_masses: Floats, chains: Integers, trials: int) -> Floats:
    """Of the weight past which a frame is heavy at each level. With no chains, none is.

    A level's mass arrives in about as many pieces as the one below has chains. But where slowness leaps, so that the
    level is far rarer than that one, the pieces get fewer and no lighter.
    """
    if not len(chains):
        return np.full(1, np.inf)
    log_arriving = np.maximum(log_masses, np.r_[0, log_masses[:-1]] - math.log(policy.LEVEL_FACTOR))
    return np.asarray(log_arriving + np.log(policy.HEAVY * trials / np.r_[chains[:1], chains]))


def kept_shares(slowness: Floats, failing: Floats) -> Floats:
    """Of the mixture's frames in each stratum: the root of the share of the rate that lies in it, lower, or just above.

    `failing` is the log of the mass that has failed in each bin of `SLOWNESS`. While none has, all frames are kept.
    """
    if failing.max() == -np.inf:
        return np.ones(len(slowness))
    below = np.r_[0, np.exp(failing - np.logaddexp.reduce(failing)).cumsum()]
    upper_ends = np.r_[slowness[1:], np.full(1 + policy.KEPT_BELOW, np.inf)]
    ends = upper_ends[policy.KEPT_BELOW :]
    return np.maximum(np.sqrt(below[np.searchsorted(SLOWNESS, ends)]).round(2), policy.LEAST_KEPT)


def next_stride(stride: float, accepted: float) -> float:
    """The share of steps that are accepted falls with the stride s as 2Q(c√s) does (Roberts, Gelman and Gilks)."""
    change = (ndtri(policy.ACCEPTANCE / 2) / ndtri(np.clip(accepted, 0.01, 0.7) / 2)) ** 2
    return max(round(min(stride * float(change), 1), 3), 0.001)


class Allotter:
    def __init__(self, guide: Guide) -> None:
        self._guide = guide
        self._tail = np.full(len(SLOWNESS), -np.inf)
        self._failing = np.full(len(SLOWNESS), -np.inf)
        self._difficulties = np.zeros(MAX_RANK + 2)  # the mixture's, and then by rank
        self._strides = np.r_[1.0, np.full(MAX_RANK, FIRST_STRIDE)]
        self._beside_steps = np.zeros(MAX_RANK + 1)  # the seconds of weighing and judging, for each step of a chain
        self._ranks = np.zeros(1, np.int64)  # of the last round's levels
        self._trial_seconds = 0.0
        self._judge_seconds = 0.0

    def learn(self, climb: Climb, measures: Measures, trials: int, weight: float, log_rate: float) -> None:
        """From a round of this weight among the others. `log_rate` is that of all so far."""
        self._tail = np.logaddexp(self._tail, measures.tail + math.log(weight / trials))
        self._failing = np.logaddexp(self._failing, measures.failing + math.log(weight / trials))
        self._trial_seconds = measures.seconds[MIXTURE] / trials
        judged, seconds = measures.judging
        self._judge_seconds = seconds / max(judged, 1)

        if climb.levels[1:] and log_rate > -math.inf:
            variances = np.exp(measures.log_variances - 2 * (log_rate + math.log(trials)))
            self._difficulties[np.r_[MIXTURE, 1 + self._ranks]] += weight * variances * measures.seconds
        for place, (rank, level) in enumerate(zip(self._ranks, climb.levels, strict=True)):
            if steps := measures.steps[place]:
                self._strides[rank] = next_stride(level.stride, measures.accepted[place] / steps)
                stepping = self._guide.seconds(1, climb.above(place))
                self._beside_steps[rank] = measures.seconds[1 + place] / steps - stepping

    def next(self, so_far: Tally) -> tuple[Climb, float]:
        """The next round's levels, and the nominal seconds of its batch."""
        slowness, log_masses, self._ranks = self._levels(so_far.log_rate)
        with_chains = self._ranks[:-1]
        stepping = np.array([self._guide.seconds(1, onward) for onward in slowness[1:]])
        chain_seconds = policy.STEPS * (stepping + self._beside_steps[with_chains])
        time = shares(self._difficulties[np.r_[MIXTURE, 1 + with_chains]], so_far.unlisted)
        most_seconds = min(MOST_BATCH, so_far.effort.seconds / policy.LOOKS)
        trials, chains = self._counts(time, chain_seconds, most_seconds)
        seconds = float(trials * self._trial_seconds + chains @ chain_seconds)

        kept = kept_shares(slowness, self._failing)
        log_heavy = log_limits(log_masses, chains, trials) + np.log(kept)
        levels = tuple(
            GuideLevel(
                slowness=float(slowness[place]),
                log_heavy=round(float(log_heavy[place]), 2),  # rounded, so that CPUs agree
                stride=float(self._strides[rank]),
                chains=int(chains[place]) if place < len(chains) else 0,
                kept=float(kept[place]),
            )
            for place, rank in enumerate(self._ranks)
        )
        log_least = self._log_least(so_far, trials / seconds)
        return Climb(levels=levels, first=so_far.trials, batch=trials, log_least=log_least), seconds

    def _levels(self, log_rate: float) -> tuple[Floats, Floats, Integers]:
        """The slowness of each, the log of its mass, and its rank."""
        log_masses = np.logaddexp.accumulate(self._tail[::-1])[::-1]
        if log_masses[0] == -np.inf:
            return np.zeros(1), np.zeros(1), np.zeros(1, np.int64)
        log_masses -= log_masses[0]
        least = log_masses[log_masses > -np.inf][-1]
        depth = max(-max(log_rate + math.log(policy.TOP), least), 0)
        step = max(math.log(policy.LEVEL_FACTOR), depth / MAX_RANK)
        wanted = -step * np.arange(int(depth / step + 1e-9) + 1)
        bins, ranks = np.unique(np.abs(log_masses[:, None] - wanted).argmin(axis=0), return_index=True)
        return SLOWNESS[bins], log_masses[bins], ranks

    def _counts(self, time: Floats, chain_seconds: Floats, most_seconds: float) -> tuple[int, Integers]:
        """The trials of a batch, and the chains of each level: as few as give those shares with full lanes."""
        lanes = self._guide.lanes
        filling = (lanes * chain_seconds / time[1:]).max(initial=LEAST_BATCH)
        seconds = min(filling, most_seconds)
        chains = lanes * np.maximum(np.round(seconds * time[1:] / chain_seconds / lanes), 1).astype(np.int64)
        if len(chains):
            seconds = max(seconds, chains @ chain_seconds / time[1:].sum() / 2)
        return lanes * math.ceil(seconds * time[MIXTURE] / self._trial_seconds / lanes), chains

    def _log_least(self, so_far: Tally, trials_per_second: float) -> float:
        """Of the mass at which judging a particle narrows the answer as much as its time would in further batches."""
        difficulty = min(so_far.error, 1) ** 2 * so_far.effort.seconds
        relative = policy.ROULETTE * trials_per_second * math.sqrt(difficulty * self._judge_seconds)
        return round(so_far.log_rate + math.log(relative), 2) if relative and so_far.hits else -math.inf
