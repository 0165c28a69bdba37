"""Lower bounds on the frame error rate, and the paper's approximations to it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import betaln, gammaln, log_ndtr, logsumexp

from errorfloor.channels.channel import Channel
from errorfloor.codes.code import Code
from errorfloor.codes.gf2 import matrix_rank
from errorfloor.codes.shapes import events_of, incidence
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import SearchFacts
from errorfloor.sampling.flips import counts_hold, log_chance
from errorfloor.tables import stamped

GAUSSIAN = ("sphere_packing_bound", "codeword_bound", "codeword_approximation", "q_approximation")
MAX_WORDS = 5000  # whose overlaps are all worked out


def _log_integral(log_density: Any, low: float, high: float) -> float:
    """Of a function with one peak: a coarse grid finds where it matters, and a fine one sums it."""
    for _ in range(3):
        step = (high - low) / 2000
        points = low + step * (np.arange(2000) + 0.5)
        values = log_density(points)
        kept = points[values >= values.max() - 40]
        low, high = max(low, kept[0] - step), min(high, kept[-1] + step)
    return float(logsumexp(values) + math.log(step))


def sphere_packing(n: int, k: int, sigma: float) -> float:
    """Shannon's 1959 bound: the chance that noise leaves a cone that takes 2^−k of all directions.

    >>> round(sphere_packing(4, 1, 1.0), 5)  # for k = 1 it is exact: Q(2)
    0.02275
    """
    if k == 1 or n == 1:
        return float(np.exp(log_ndtr(-math.sqrt(n) / sigma)))

    def excess(angle: float) -> float:
        area = _log_integral(lambda x: (n - 2) * np.log(np.sin(x)), 0, angle) - betaln((n - 1) / 2, 0.5)
        return float(area + k * math.log(2))

    slope = 1 / math.tan(brentq(excess, 1e-6, math.pi / 2))

    def outside(r: NDArray[np.float64]) -> Any:  # r: the noise across the cone's axis, χ with n − 1 degrees of freedom
        chi = (n - 2) * np.log(r) - r**2 / 2 - (n - 3) / 2 * math.log(2) - gammaln((n - 1) / 2)
        return chi + log_ndtr(r * slope - math.sqrt(n) / sigma)

    return min(1.0, math.exp(_log_integral(outside, 0, math.sqrt(n) * (1 + 1 / sigma) + 20)))


def _codeword_bound(weight: int, count: int, overlap: int, sigma: float) -> float:
    """De Caen's bound on the union of `count` codewords of one weight, no two sharing over `overlap` bits."""
    x = math.sqrt(weight) / sigma
    one, both = log_ndtr(-x), log_ndtr(-x * math.sqrt(2 / (1 + overlap / max(weight, 1))))
    return float(np.exp(one) * count / (1 + (count - 1) * np.exp(both - one)))


def _counts_whole_word(code: Code) -> bool:
    """Whether two codewords always differ in a counted bit."""
    rest = np.setdiff1d(code.unknown, code.counted)
    return not len(rest) or matrix_rank(code.H[:, rest]) == len(rest)


def is_own(decoder: Decoder, channel: Channel, ranked: pd.DataFrame) -> bool:
    """Whether the table was made with this decoder on this channel."""
    made = stamped(pd.DataFrame(), decoder, channel, {}).attrs
    return all(ranked.attrs.get(key) == made[key] for key in ("fingerprint", "code", "decoder", "channel"))


def _gaussian(code: Code, ranked: pd.DataFrame, sigmas: list[float]) -> dict[str, list[float]]:
    words = incidence(code, events_of(code, ranked[ranked["b"] == 0]))
    # A decoder that errs by fewer bits than a word's weight may still be saved by an outer code.
    counts = (words[:, code.counted].getnnz(axis=1) > 0) & (not code.corrects)
    words = words[counts & (words[:, code.shortened].getnnz(axis=1) == 0)][:, np.flatnonzero(code.sent)]
    weights = words.getnnz(axis=1)
    lightest = words[weights == weights.min(initial=code.n)][:MAX_WORDS]
    overlaps = (lightest @ lightest.T).tocoo()
    overlap = int(overlaps.data[overlaps.row != overlaps.col].max(initial=0))
    d2, sent = ranked["d2"][~ranked["censored"].astype(bool)].to_numpy(float), int(code.sent.sum())
    packs = not code.corrects and _counts_whole_word(code) and 0 < code.k <= sent
    return {
        "sphere_packing_bound": [sphere_packing(sent, code.k, sigma) if packs else 0.0 for sigma in sigmas],
        "codeword_bound": [
            _codeword_bound(weights.min(), lightest.shape[0], overlap, sigma) if len(weights) else 0.0
            for sigma in sigmas
        ],
        "codeword_approximation": [np.exp(log_ndtr(-np.sqrt(weights) / sigma)).sum() for sigma in sigmas],
        "q_approximation": [np.exp(log_ndtr(-np.sqrt(d2) / sigma)).sum() for sigma in sigmas],
    }


def table(decoder: Decoder, channel: Channel, ranked: pd.DataFrame, points: Sequence[float]) -> pd.DataFrame:
    """The Gaussian channel's columns are 0 on any other. `pattern_bound` is the rate of the listed patterns alone."""
    noises = [channel.noise(decoder.code, x) for x in points]
    columns: dict[str, Any] = dict.fromkeys(GAUSSIAN, 0.0)
    if noises[0].outputs is None:
        columns = _gaussian(decoder.code, ranked, [each.sigma for each in noises])
    elif channel.counts_flips:
        facts = SearchFacts.of(ranked)
        sure = counts_hold(decoder, channel) and is_own(decoder, channel, ranked) and not facts.borrowed
        counts = Counter(ranked["d2"][~ranked["censored"].astype(bool)].astype(int).tolist() if sure else [])
        counts |= Counter(dict(enumerate(facts.failing_patterns if sure else ())))
        chances = [log_chance(decoder, channel, x) for x in points]
        columns["pattern_bound"] = [
            sum((count * math.exp(each(flips)) for flips, count in counts.items()), 0.0) for each in chances
        ]
    return stamped(pd.DataFrame({channel.axis.column: list(points), **columns}), decoder, channel, {})
