"""The rates of a point with their 95% intervals: frame errors, bit errors, undetected errors and slow frames."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling.counting.tally import Spread, Tally, relative_error
from errorfloor.sampling.trust import intervals
from errorfloor.sampling.trust.point import Point

NONE_MET = float(gammaincinv(1, 0.975))  # the upper end of Poisson's interval for a count of 0, which is 3.69

# What the interval of the undetected errors rests on
IMPOSSIBLE = "the decoder cannot end on a wrong codeword on this channel"
SAMPLED = "the wrong codewords among the estimate's own failures"
CONFIRMED_LIST = "trials toward the listed codewords; the upper end assumes that the search found the lightest"
UNCONFIRMED_LIST = (
    "trials toward the listed codewords; they are too few, or the search may have missed lighter ones, so the upper "
    "end allows for the largest rate that the estimate's own failures could have hidden"
)
NOTHING_MET = "no wrong codeword was met; the upper end is the largest rate that the estimate's own failures could hide"


class Interval(NamedTuple):
    rate: float
    low: float
    high: float


def frame_errors(tally: Tally, missing_share: float = 0.0) -> dict[str, float]:
    """Return the frame error rate and its interval. With no failure, that interval is from 0 to 1."""
    if not tally.hits:
        return {"fer": 0.0, "fer_stderr": 0.0, "fer_low": 0.0, "fer_high": 1.0, "log10_fer": -math.inf}
    fer = math.exp(tally.log_rate)
    low, high = intervals.weighted(tally.error, tally.largest * _beyond_the_largest(tally))
    if tally.hits == tally.trials and not tally.error:
        low = intervals.binomial(tally.hits, tally.trials)[0]
    return {
        "fer": min(fer, 1.0),
        "fer_stderr": fer * tally.error,
        "fer_low": min(fer * low, 1.0),
        "fer_high": _raised(fer * high, missing_share),
        "log10_fer": tally.log_rate / math.log(10),
    }


def _beyond_the_largest(tally: Tally) -> float:
    """Return the likely weight of a failure beyond all that were met, as a multiple of the largest weight."""
    return intervals.unmet_weight([each.log_weight for each in tally.top_failures], tally.hits)


def _raised(high: float, missing_share: float) -> float:
    """Return an upper end that also allows for the share of the rate that is missing."""
    return min(max(high / max(1 - missing_share, 1e-300), math.ulp(0)), 1.0)


def _missing_share(point: Point) -> float:
    return point.diagnostics.missing_share if point.diagnostics else 0.0


def _interval(tally: Tally, total: float, spread: Spread) -> Interval:
    """Return the mean per trial of one of the tally's sums. Its tail is taken to be as heavy as the weights' own."""
    if not spread.squares:
        return Interval(rate=0.0, low=0.0, high=0.0)
    rate = total * math.exp(tally.log_unit) / tally.trials
    error = relative_error(total, spread.squares, tally.trials)
    low, high = intervals.weighted(error, spread.largest / total * _beyond_the_largest(tally))
    return Interval(rate=rate, low=rate * low, high=rate * high)


def _hidden_rate(tally: Tally) -> float:
    """Return the upper end for a kind of failure that was never met, from the weight that one would have had."""
    if not tally.hits:
        return 1.0
    return NONE_MET * _beyond_the_largest(tally) * tally.largest * math.exp(tally.log_rate)


def bit_errors(decoder: Decoder, point: Point) -> dict[str, float]:
    """Return the bit error rate and its interval."""
    tally = point.tally
    if not tally.hits:
        return {"ber": 0.0, "ber_low": 0.0, "ber_high": 1.0}
    per_frame = _interval(tally, tally.sums.bit_errors, tally.sums.bit_error_spread)
    ber, low, high = (each / decoder.code.bits_at_risk for each in per_frame)
    if point.diagnostics and point.diagnostics.large_unchecked:
        high += _hidden_rate(tally) / 2  # a large failure can have half of its bits wrong
    return {"ber": min(ber, 1.0), "ber_low": min(low, 1.0), "ber_high": _raised(high, _missing_share(point))}


def undetected_errors(decoder: Decoder, point: Point, *, is_possible: bool) -> dict[str, float | str]:
    """Return the rate of wrong codewords, its interval, and what that interval rests on."""
    tally = point.tally
    sampled = _interval(tally, tally.sums.undetected, tally.sums.undetected_spread)
    if not is_possible:
        found, basis = Interval(rate=0.0, low=0.0, high=0.0), IMPOSSIBLE
    elif point.has_precise_undetected:
        found, basis = sampled, SAMPLED
    elif (by_list := _with_listed_codewords(decoder, point)) and by_list.rate >= sampled.low:
        # The rounds' own upper end still holds, since they can come to a codeword from frames that its trials lack.
        assert point.codewords
        high = max(by_list.high, sampled.high)
        if point.codewords.is_trusted:
            found, basis = by_list._replace(high=high), CONFIRMED_LIST
        else:
            found, basis = by_list._replace(high=high + _hidden_rate(tally)), UNCONFIRMED_LIST
    else:
        found = sampled._replace(high=sampled.high + _hidden_rate(tally))
        basis = SAMPLED if sampled.rate else NOTHING_MET

    frames = frame_errors(tally, _missing_share(point))
    rate = min(found.rate, frames["fer"] or 1.0)
    high = max(min(_raised(found.high, _missing_share(point)), frames["fer_high"]), rate) if is_possible else 0.0
    return {
        "undetected_share": min(rate / frames["fer"], 1.0) if frames["fer"] else tally.share(tally.sums.undetected),
        "undetected_rate": rate,
        "undetected_low": min(found.low, rate),
        "undetected_high": high,
        "undetected_basis": basis,
    }


def _with_listed_codewords(decoder: Decoder, point: Point) -> Interval | None:
    """Return the listed codewords' own rate plus the rounds' rate on other codewords, if those trials met any."""
    listed = point.codewords
    if not (listed and listed.tally.hits):
        return None
    own = frame_errors(listed.tally)
    others = _interval(point.tally, *_on_other_codewords(decoder, point))
    # The two parts are independent, so the distances to their ends add as squares.
    rate = own["fer"] + others.rate
    low = rate - math.hypot(own["fer"] - own["fer_low"], others.rate - others.low)
    high = rate + math.hypot(own["fer_high"] - own["fer"], others.high - others.rate)
    return Interval(rate=rate, low=low, high=high + (listed.unlisted or 0) * own["fer"])


def _on_other_codewords(decoder: Decoder, point: Point) -> tuple[float, Spread]:
    """Return the weight of the rounds' undetected errors that the listed codewords' own trials do not count."""
    assert point.codewords
    sums = point.tally.sums
    if point.is_served:
        # Its tally does not say which codewords it met, so the listed ones are taken to have their own trials' rate.
        on_listed = math.exp(point.codewords.tally.log_rate - point.tally.log_unit) * point.tally.trials
    else:
        sizes = set(map(len, point.codewords.codewords))
        met = [each for each in point.tally.met(point.groups) if len(each.event) in sizes]
        orbits, which = decoder.likeness.classify([each.event for each in met])
        listed = set(point.codewords.codewords)
        on_listed = sum(each.weight for each, place in zip(met, which, strict=True) if orbits[place] in listed)
    if sums.undetected - on_listed <= 1e-9 * sums.undetected:
        return 0.0, Spread()
    # The tally has the spread only of all undetected errors together, which bounds that of a part.
    weight = sums.undetected - on_listed
    spread = sums.undetected_spread
    return weight, Spread(squares=min(spread.squares, weight**2), largest=min(spread.largest, weight))


def iteration_tail(point: Point) -> pd.DataFrame:
    """Return, for each number of iterations, the rate of the frames that need more, with its interval."""
    tally = point.tally
    tail = tally.iterations
    rates = np.exp(tail.log_sums - math.log(max(tally.trials, 1)))
    variances = np.exp(tail.log_squares - 2 * tail.log_sums) - 1 / max(tally.trials, 1)
    unmet = np.exp(tail.log_largest - tail.log_sums) * _beyond_the_largest(tally)
    ends = np.reshape([*map(intervals.weighted, np.sqrt(np.maximum(variances, 0)), unmet)], (-1, 2))
    return pd.DataFrame(
        {
            "iterations": np.arange(len(rates)),
            "rate": np.minimum(rates, 1),
            "rate_low": np.minimum(rates * ends[:, 0], 1),
            "rate_high": np.array([_raised(high, _missing_share(point)) for high in rates * ends[:, 1]], float),
        }
    )
