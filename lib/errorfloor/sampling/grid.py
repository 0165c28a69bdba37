"""Choosing the Eb/N0 of a curve, from the waterfall down to a rate of about 1e-15."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp

from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling.monte_carlo import Channel

LOWEST_RATE = 1e-15
MAX_POINTS = 9


def grid(decoder: Decoder, ranked: pd.DataFrame, seed: int) -> list[float]:
    """Steps start fine, where the curve is steep, and widen on the floor."""
    code = decoder.code
    step = 0.25 if code.n > 2000 else 0.5
    first = code.above_capacity(0)
    frames = max(64, min(decoder.batch // 8, 256))
    while first < 30 and Channel(decoder, first, seed + 1)(0, frames).errors > 0.15 * frames:
        first += step
    d2 = ranked["d2"][~ranked["censored"] | ranked["censored"].all()].to_numpy(float)
    # The Q approximation reads low for trapping sets, whose neighbours' noise helps them, and not for codewords.
    floor = np.log(LOWEST_RATE / (1 if ranked["b"].iloc[0] == 0 else 30))
    last = first + 2
    while last < first + 16 and logsumexp(log_ndtr(-np.sqrt(d2) / code.sigma(last))) > floor:
        last += 0.5
    places = np.linspace(0, 1, MAX_POINTS) ** 1.4
    return np.unique(np.round((first + (last - first) * places) / step) * step + 0.0).tolist()  # no −0
