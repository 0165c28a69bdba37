"""The planning of the multilevel splitting for each round of step 3: where its levels lie, and how many chains each
has.

A *level* is the set of frames whose convergence time (roughly the iterations that the quick surrogate decoder needs) is
at least a threshold. Its *stratum* is the part that is in no higher level. A *particle* is a frame with a *mass*, which
generalises the importance weight. A *trial* is one frame from the mixture, with all particles that descend from it.
docs/method.md derives the rules under "Placing the levels" and "Dividing the time".

Levels move from round to round, so measurements are kept by *rank*: a level of rank r has a probability of about
`LEVEL_FACTOR` to the power −r.
"""

import math

import numpy as np

from errorfloor.arrays import Floats, Integers
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling import policy
from errorfloor.sampling.chains.markov import next_stride
from errorfloor.sampling.chains.measures import MIXTURE, TIME_BINS, Measures
from errorfloor.sampling.chains.surrogate import Surrogate
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import DecodingSelection, SplittingLevel, SplittingPlan

# The highest rank. For rates far below 1e-18 the levels move further apart instead, since each has a least cost.
MAX_RANK = 20
FIRST_STRIDE = 0.07  # a first guess of the share of the noise that a Markov step renews, which one round corrects
QUICK_ITERATIONS = 4  # the iterations that a frame in a low stratum takes
# Nominal seconds of a batch: enough to hide Python's time, and if the lanes allow it, few enough for a prompt Ctrl-C.
LEAST_BATCH, MOST_BATCH = 0.6, 4.0


def log_limits(log_masses: Floats, chains: Integers, trials: int) -> Floats:
    """Return the log of each splitting level's weight limit, above which frames come from Markov chains, not the
    mixture.

    `log_masses` has each level's log probability. `chains` has the number of chains at each level but the highest, in a
    batch of `trials` frames from the mixture. With no chains the limit is infinite. The result assumes that none of the
    mixture's frames are dropped by thinning.

    The limit of level j is

        WEIGHT_LIMIT_FACTOR × max(Pⱼ, Pⱼ₋₁ / LEVEL_FACTOR) / Nⱼ,

    where Pⱼ is the level's probability and Nⱼ the number of chains per trial that feed it. Each of those chains brings
    a mass of about Pⱼ / Nⱼ. But if a level is far rarer than the one below, fewer chains reach it and each brings no
    less, which the second term allows for.
    """
    if not len(chains):
        return np.full(1, np.inf)
    log_arriving = np.maximum(log_masses, np.r_[0, log_masses[:-1]] - math.log(policy.LEVEL_FACTOR))
    return np.asarray(log_arriving + np.log(policy.WEIGHT_LIMIT_FACTOR * trials / np.r_[chains[:1], chains]))


def kept_shares(thresholds: Floats, failing: Floats) -> Floats:
    """Return the fraction of the mixture's frames to keep in each stratum. The rest are dropped at random to save time.

    Stratum j holds the frames whose convergence time (roughly the iterations that the quick surrogate decoder needs)
    lies between `thresholds[j]` and the next threshold. Its fraction is max(√F, LEAST_KEPT), where F is the share of
    the error rate in the strata up to j + KEPT_BELOW. `failing` has the log weight of the failures so far in each bin
    of `TIME_BINS`. Until a frame fails, all are kept.
    """
    if failing.max() == -np.inf:
        return np.ones(len(thresholds))
    below = np.r_[0, np.exp(failing - np.logaddexp.reduce(failing)).cumsum()]
    upper_ends = np.r_[thresholds[1:], np.full(1 + policy.KEPT_BELOW, np.inf)]
    ends = upper_ends[policy.KEPT_BELOW :]
    return np.maximum(np.sqrt(below[np.searchsorted(TIME_BINS, ends)]).round(2), policy.LEAST_KEPT)


def by_stratum(log_bins: Floats, thresholds: Floats) -> Floats:
    """Merge the histogram `log_bins`, which has a log weight for each bin of `TIME_BINS`, into wider bins.

    Entry j of the result is the log of the total weight from `thresholds[j]` up to the next threshold.
    """
    sums = np.full(len(thresholds), -np.inf)
    np.logaddexp.at(sums, np.searchsorted(thresholds, TIME_BINS, side="right") - 1, log_bins)
    return sums


def log_worth(log_masses: Floats, log_failing: Floats) -> Floats:
    """Return the log of each stratum's *worth*, to which Neyman's allocation makes its number of decodings
    proportional.

    The strata are disjoint sets of frames, from the quickest to decode to the slowest. `log_masses` has each one's log
    probability, and `log_failing` the log probability of lying in it and failing. The worth is the probability ×
    √(fraction that fails).

    A stratum may hold failures that have not been met. So it is taken to fail at least as often as any stratum below
    it, and to have at least `WORTH_BELOW` times the worth of the stratum above.
    """
    log_shares = np.minimum(log_failing - np.maximum(log_masses, np.finfo(float).min), 0)
    worth = log_masses + np.maximum.accumulate(log_shares) / 2
    slope = -math.log(policy.WORTH_BELOW) * np.arange(len(worth))
    return np.asarray(np.maximum.accumulate((worth - slope)[::-1])[::-1] + slope)


class Allocator:
    """This plans each round's multilevel splitting at one operating point, from the statistics of the earlier rounds.

    It chooses the levels' thresholds, their numbers of Markov chains, and the rule for which frames are decoded.
    """

    def __init__(self, surrogate: Surrogate, target: Decoder) -> None:
        """Start with no statistics, to plan the splitting that estimates the error rate of the decoder `target`.

        `surrogate` is the quick decoder that the Markov chains run. Both decoders are used only to predict costs.
        """
        self._surrogate = surrogate
        self._tail = np.full(len(TIME_BINS), -np.inf)
        self._failing = np.full(len(TIME_BINS), -np.inf)
        self._weight = 0.0  # the total weight of the rounds that are summed in those two arrays
        self._strides = np.r_[1.0, np.full(MAX_RANK, FIRST_STRIDE)]
        self._beside_steps = np.zeros(MAX_RANK + 1)  # the seconds of weighing and decoding, per step of a chain
        self._ranks = np.zeros(1, np.int64)  # the rank of each level of the last round
        self._trial_seconds = 0.0  # the nominal seconds for each frame from the mixture
        self._decoding_seconds = 0.0  # the target decoder's mean time for a frame
        self._quick_seconds = target.seconds(1, QUICK_ITERATIONS)  # its time for an easy frame, as most are
        self._beside_decoding = 1.0  # the share of the last round's time that was not the target decoder's
        self._offered_rate = 0.0  # the frames offered to the target decoder in each second of that share

    def learn(self, plan: SplittingPlan, measures: Measures, trials: int, weight: float) -> None:
        """Add the statistics `measures` of a finished round, which drew `trials` frames and split them under `plan`.

        `weight` is the round's weight in the mean over all rounds.
        """
        log_factor = math.log(weight / trials)
        self._tail = np.logaddexp(self._tail, measures.tail + log_factor)
        self._failing = np.logaddexp(self._failing, measures.failing + log_factor)
        self._weight += weight
        self._trial_seconds = measures.seconds[MIXTURE] / trials
        decoded, seconds = measures.decoding
        self._decoding_seconds = seconds / max(decoded, 1)
        self._beside_decoding = 1 - seconds / measures.seconds.sum()
        self._offered_rate = measures.offered[0] / (measures.seconds.sum() - seconds)

        for place, (rank, level) in enumerate(zip(self._ranks, plan.levels, strict=True)):
            if steps := measures.steps[place]:
                self._strides[rank] = next_stride(level.stride, measures.accepted[place] / steps)
                stepping = self._surrogate.seconds(1, plan.above(place))
                self._beside_steps[rank] = measures.seconds[1 + place] / steps - stepping

    def hand_over(self, target: Decoder) -> None:
        """Plan all further rounds for the decoder `target`, whose time per frame is constant, as a plug-in's is.

        The statistics of the rounds so far are kept, but together they get the weight of one round.
        """
        self._decoding_seconds = self._quick_seconds = target.seconds(1, 0)
        self._tail -= math.log(self._weight)
        self._failing -= math.log(self._weight)
        self._weight = 1.0

    def next(self, so_far: Tally) -> tuple[SplittingPlan, float]:
        """Return the next round's splitting plan, and the predicted cost of one batch of frames under it.

        `so_far` has the sums of all earlier rounds. The cost is in nominal seconds (time computed from the work done).
        """
        thresholds, log_masses, self._ranks = self._levels(so_far.log_rate)
        with_chains = self._ranks[:-1]
        stepping = np.array([self._surrogate.seconds(1, onward) for onward in thresholds[1:]])
        chain_seconds = policy.STEPS * (stepping + self._beside_steps[with_chains])
        most_seconds = min(MOST_BATCH, so_far.effort.seconds / policy.STOPPING_TESTS)
        trials, chains = self._counts(chain_seconds, most_seconds)
        seconds = float(trials * self._trial_seconds + chains @ chain_seconds)

        kept = kept_shares(thresholds, self._failing)
        log_weight_limit = log_limits(log_masses, chains, trials) + np.log(kept)
        levels = tuple(
            SplittingLevel(
                threshold=float(thresholds[place]),
                log_weight_limit=round(float(log_weight_limit[place]), 2),  # rounded, so that CPUs agree
                stride=float(self._strides[rank]),
                chains=int(chains[place]) if place < len(chains) else 0,
                kept=float(kept[place]),
            )
            for place, rank in enumerate(self._ranks)
        )
        selection = self._selection(so_far, thresholds, trials, seconds)
        return SplittingPlan(levels=levels, first=so_far.trials, batch=trials, selection=selection), seconds

    def strata(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Return the log probability that a frame lies in each stratum, and the log probability that it lies there and
        fails.

        Stratum j holds the frames whose convergence time (roughly the iterations that the quick surrogate decoder
        needs) lies between `thresholds[j]` and the next threshold. Both results are estimated from the rounds so far.
        """
        log_weight = math.log(self._weight)
        return by_stratum(self._tail, thresholds) - log_weight, by_stratum(self._failing, thresholds) - log_weight

    def _levels(self, log_rate: float) -> tuple[Floats, Floats, Integers]:
        """Return the thresholds, the log probabilities and the ranks of the next round's splitting levels.

        The level of rank r is placed at a probability of about `LEVEL_FACTOR` to the power −r, or lower if that would
        need more than `MAX_RANK` ranks. The highest level is about `TOP` or more times as likely as a failure, whose
        log probability is `log_rate`.
        """
        log_masses = np.logaddexp.accumulate(self._tail[::-1])[::-1]
        if log_masses[0] == -np.inf:
            return np.zeros(1), np.zeros(1), np.zeros(1, np.int64)
        log_masses -= log_masses[0]
        least = log_masses[log_masses > -np.inf][-1]
        depth = max(-max(log_rate + math.log(policy.TOP), least), 0)
        step = max(math.log(policy.LEVEL_FACTOR), depth / MAX_RANK)
        wanted = -step * np.arange(int(depth / step + 1e-9) + 1)
        bins, ranks = np.unique(np.abs(log_masses[:, None] - wanted).argmin(axis=0), return_index=True)
        return TIME_BINS[bins], log_masses[bins], ranks

    def _counts(self, chain_seconds: Floats, most_seconds: float) -> tuple[int, Integers]:
        """Return the number of frames that a batch draws from the mixture, and the number of Markov chains at each
        level.

        `chain_seconds` has the cost of one chain at each level. The mixture gets the share `MIXTURE_TIME` of the
        batch's time, and the levels divide the rest equally. The batch is made just long enough for each level's chains
        to fill a SIMD vector, as far as `most_seconds` allows.
        """
        lanes = self._surrogate.lanes
        chains_share = 1 - policy.MIXTURE_TIME
        level_share = chains_share / max(len(chain_seconds), 1)
        filling = (lanes * chain_seconds / level_share).max(initial=LEAST_BATCH)
        seconds = min(filling, most_seconds)
        chains = lanes * np.maximum(np.round(seconds * level_share / chain_seconds / lanes), 1).astype(np.int64)
        if len(chains):
            seconds = policy.MIXTURE_TIME * max(seconds, chains @ chain_seconds / chains_share / 2)
        return lanes * math.ceil(seconds / self._trial_seconds / lanes), chains

    def _selection(self, so_far: Tally, thresholds: Floats, trials: int, seconds: float) -> DecodingSelection:
        """Return the rule that selects which of the splitting's particles (frames with a mass, or weight) are decoded.

        The rule is for a batch that draws N = `trials` frames and takes t = `seconds`. Its strata are the sets of
        frames between successive `thresholds`, and `so_far` has the sums of the earlier rounds.

        Let P be the rate so far, D the run's difficulty (relative variance × seconds), and c the seconds of one
        decoding. The rule has three parts.

        - `log_least`. Decoding a particle of mass m with the probability π costs π c seconds, and adds up to (m / NP)²
          (1/π − 1) to the batch's relative variance D/t. The product of variance and time is least at π = m t / (NP
          √(Dc)). So particles are offered by roulette below the mass ROULETTE × NP √(Dc) / t.
        - `share`. If decoding all that are offered takes no longer than the rest of the batch, all are decoded and the
          rule ends here. Otherwise the share that fits into that time is taken at random.
        - `log_sure`. Such a costly decoder also takes particles by mass. Let stratum j have the probability Mⱼ and the
          worth Wⱼ = Mⱼ √(fraction that fails) / P. The decoder's difficulty is c (ΣW)², so it gets the share ΣW √(c/D)
          of the time, up to `MOST_DECODING`. That pays for K calls, of which stratum j gets Kⱼ = K Wⱼ / ΣW. A particle
          there is then sure to be decoded from the mass N Mⱼ / Kⱼ up.
        """
        difficulty = min(so_far.error, 1) ** 2 * so_far.effort.seconds
        relative = policy.ROULETTE * trials / seconds * math.sqrt(difficulty * self._decoding_seconds)
        log_least = round(so_far.log_rate + math.log(relative), 2) if relative and so_far.hits else -math.inf
        offered_seconds = self._offered_rate * self._quick_seconds
        if offered_seconds <= 1 or not (so_far.hits and difficulty):
            return DecodingSelection.of_all(len(thresholds), log_least)

        log_masses, log_failing = self.strata(np.r_[thresholds, TIME_BINS[-1]])
        worth = np.exp(log_worth(log_masses, log_failing) - np.logaddexp.reduce(log_failing))
        time_share = min(worth.sum() * math.sqrt(self._decoding_seconds / difficulty), policy.MOST_DECODING)
        calls = seconds * self._beside_decoding * time_share / (1 - time_share) / self._decoding_seconds
        log_sure = log_masses + np.log(trials * worth.sum() / calls / np.maximum(worth, np.finfo(float).tiny))
        share = float(f"{1 / offered_seconds:.2g}")  # rounded, so that CPUs agree
        return DecodingSelection(log_least=log_least, share=share, log_sure=tuple(log_sure.round(2).tolist()))
