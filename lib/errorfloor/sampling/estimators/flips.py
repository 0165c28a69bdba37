"""Break down the frame error rate on a discrete channel by the number of bits that the channel flips or erases.

If the decoder does not depend on the channel's error probability p, that breakdown gives the rate at every p. Let n
bits be sent, and let N(w) be the number of sets of w bits whose flipping makes the decoder fail. Then the rate is
Σ N(w) p^w (1 − p)^(n − w). The least w with N(w) > 0 is the slope of the rate against p on logarithmic axes as p → 0,
and that N(w) is the leading coefficient.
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
    """An estimate of N(w), the number of sets of w bits that make the decoder fail when the channel flips them."""

    log: float  # log N(w)
    error: float  # the relative standard error of N(w)


def reweighted_point(decoder: Decoder, channel: Channel, run: Point, x: float) -> Point | None:
    """Estimate the frame error rate at the channel error probability `x` by reweighting frames already decoded.

    `run` is the estimate that decoded them, at a lower error probability. At `x`, frames tend to have more flipped
    bits. So return None if `run` has too few failures with many flipped bits for the result to be reliable.
    """
    # `known` has the numbers of flips at which `run` has enough failures. Frames with more flips than any of these must
    # be too rare at `x` to add noticeably to the rate.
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
    """Return a table that gives, for each w, how many sets of w flipped or erased bits make the decoder fail.

    `exact[w]` is that count for the small w at which every set has been decoded. The other counts come from `points`,
    which are importance-sampling estimates at several channel error probabilities. Each count is taken from the
    estimate that gives it the least relative standard error.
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
    """Yield pairs of w and the estimated number of sets of w flipped bits that make the decoder fail.

    `point` is the importance-sampling result at one channel error probability, and there is a pair for each w among its
    failed frames. Nothing is yielded if that result only reweights the frames of another error probability.
    """
    tally = point.tally
    for flips, sums in tally.by_flips.items():
        if sums.effective_size and not point.is_reweighted:
            log_rate = math.log(sums.weight / tally.trials) + tally.log_unit
            log_count = log_rate - channel.log_pattern_probability(decoder.code, point.x, flips)
            yield flips, _Count(log=log_count, error=sums.effective_size**-0.5)
