"""This module splits the error rate on a discrete channel by the number of flipped or erased bits (step 3).

If the decoder does not depend on the channel's error probability p, that split gives the whole curve. With n bits sent
and N(w) failing patterns of w flips, the rate is Σ N(w) p^w (1 − p)^(n − w). The least w with N(w) > 0 is the curve's
slope on logarithmic axes, and that N(w) is its leading coefficient.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc, gammaln

from errorfloor.channels.channel import Channel
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling.counting.tally import MIN_EFFECTIVE_SIZE
from errorfloor.sampling.trust.point import Point

# At most this share of a reweighted rate may lie in frames with more flips than the run has sampled well, even if all
# such frames fail.
MAX_UNKNOWN_SHARE = 0.01
LARGEST_LOG = 709  # the largest whole number whose exponential fits in a float64


class _Count(NamedTuple):
    """This is an estimate of N(w), the number of patterns of w flipped bits on which the decoder fails."""

    log: float  # log N(w)
    error: float  # the relative standard error of N(w)


def reweighted_point(decoder: Decoder, channel: Channel, run: Point, x: float) -> Point | None:
    """Return the estimate at the error probability `x`, made by reweighting the frames of `run`, which had a lower one.

    Return None if frames with more flips than `run` has sampled well could matter at `x`.
    """
    known = [flips for flips, sums in run.tally.by_flips.items() if sums.effective_size >= MIN_EFFECTIVE_SIZE]
    if not known:
        return None
    code = decoder.code
    tally = run.tally.reweighted(
        lambda flips: (
            channel.log_pattern_probability(code, x, flips) - channel.log_pattern_probability(code, run.x, flips)
        )
    )
    p = math.exp(channel.noise(code, x).log_flip_rate)
    more_flips_probability = bdtrc(max(known), int(code.sent.sum()), p)
    if more_flips_probability > MAX_UNKNOWN_SHARE * math.exp(tally.log_rate):
        return None
    return replace(
        run,
        x=x,
        tally=tally,
        planned_trials=tally.trials,
        planned_log_rate=tally.log_rate,
        cpu_seconds=0.0,
    )


def table(decoder: Decoder, channel: Channel, points: Sequence[Point], exact: Sequence[int]) -> pd.DataFrame:
    """Return the table `flips`, which gives the number of failing patterns for each number of flipped or erased bits.

    `exact[w]` is the count for w flips, where the search has tried all such patterns. Every other count is estimated
    from whichever of `points` gives it the least relative standard error.
    """
    best = {flips: _Count(log=math.log(count) if count else -math.inf, error=0.0) for flips, count in enumerate(exact)}
    for point in points:
        for flips, count in _pattern_counts(decoder, channel, point):
            if flips not in best or count.error < best[flips].error:
                best[flips] = count

    n = int(decoder.code.sent.sum())
    flip_counts = np.array(sorted(best), np.int64)
    logs = np.array([best[flips].log for flips in flip_counts.tolist()], float)
    counts = np.exp(np.minimum(logs, LARGEST_LOG))
    exhaustive = flip_counts < len(exact)
    log_shares = logs - gammaln(n + 1) + gammaln(flip_counts + 1) + gammaln(n - flip_counts + 1)
    return pd.DataFrame(
        {
            "flips": flip_counts,
            "failing_patterns": np.where(exhaustive, counts.round(), counts),
            "failing_share": np.exp(np.minimum(log_shares, 0)),
            "relative_stderr": np.array([best[flips].error for flips in flip_counts.tolist()], float),
            "exhaustive": exhaustive,
        }
    )


def _pattern_counts(decoder: Decoder, channel: Channel, point: Point) -> Iterator[tuple[int, _Count]]:
    """Yield each number of flips w among the failures of `point`, with the estimated number of failing patterns of w.

    A point that took its frames from another point yields nothing.
    """
    tally = point.tally
    for flips, sums in tally.by_flips.items():
        if sums.effective_size and not point.is_reweighted:
            log_rate = math.log(sums.weight / tally.trials) + tally.log_unit
            log_count = log_rate - channel.log_pattern_probability(decoder.code, point.x, flips)
            yield flips, _Count(log=log_count, error=sums.effective_size**-0.5)
