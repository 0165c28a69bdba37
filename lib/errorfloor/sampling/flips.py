"""The rate by number of flips. If the decoder does not depend on p, that gives the whole curve.

With n bits sent and N(w) failing patterns of w flips, the rate is Σ N(w) p^w (1 − p)^(n − w). The least such w is the
curve's slope on logarithmic axes, and N(w) its leading coefficient.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc, gammaln

from errorfloor.channels.channel import Channel
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling import tuning
from errorfloor.sampling.point import Point

BEYOND = 0.01  # of a served point's rate may lie, at the very most, past the numbers of flips that the run knows well


def fixed_fate(decoder: Decoder, channel: Channel) -> bool:
    """Whether a pattern fails at every p or at none."""
    return channel.counts_flips and (decoder.ignores_scale or channel.erases)


def counts_hold(decoder: Decoder, channel: Channel) -> bool:
    """Whether the search's failing patterns fail in every frame. It takes punctured bits' coins at their worst."""
    return fixed_fate(decoder, channel) and (channel.erases or not len(decoder.code.punctured))


def log_chance(decoder: Decoder, channel: Channel, x: float) -> Callable[[int], float]:
    """Of one pattern, by its number of flips."""
    p, n = channel.noise(decoder.code, x).flip_rate, int(decoder.code.sent.sum())
    return lambda flips: flips * math.log(p) + (n - flips) * math.log1p(-p)


def served(decoder: Decoder, channel: Channel, run: Point, x: float) -> Point | None:
    """A point of higher p from the frames of a run, unless patterns with more flips than it met may matter there."""
    known = [flips for flips, sums in run.tally.by_flips.items() if sums.effective >= tuning.MIN_EFFECTIVE]
    if not known:
        return None
    there, here = log_chance(decoder, channel, x), log_chance(decoder, channel, run.x)
    tally = run.tally.reweighted(lambda flips: there(flips) - here(flips))
    p = channel.noise(decoder.code, x).flip_rate
    beyond = bdtrc(max(known), int(decoder.code.sent.sum()), p)  # if all of those failed
    if beyond > BEYOND * math.exp(tally.log_rate):
        return None
    return replace(
        run,
        x=x,
        tally=tally,
        planned_trials=tally.trials,
        planned_log_rate=tally.log_rate,
        pilot_trials=0,
        cpu_seconds=0.0,
    )


def table(decoder: Decoder, channel: Channel, points: Sequence[Point], exact: Sequence[int]) -> pd.DataFrame:
    """For each number of flips, the failing patterns: counted if all were tried, or else by the run that knows best."""
    rows = {flips: (math.log(count) if count else -math.inf, 0.0) for flips, count in enumerate(exact)}
    for point in (each for each in points if not each.is_served):
        chance, tally = log_chance(decoder, channel, point.x), point.tally
        for flips, sums in tally.by_flips.items():
            if sums.effective and (error := sums.effective**-0.5) < rows.get(flips, (0, math.inf))[1]:
                rows[flips] = math.log(sums.weight / tally.trials) + tally.log_unit - chance(flips), error
    weights, n = np.array(sorted(rows), np.int64), int(decoder.code.sent.sum())
    logs, errors = np.array([rows[each] for each in weights.tolist()]).reshape(-1, 2).T
    share = np.exp(np.minimum(logs - gammaln(n + 1) + gammaln(weights + 1) + gammaln(n - weights + 1), 0))
    counts = np.exp(np.minimum(logs, 709))
    columns = {"failing_patterns": np.where(weights < len(exact), counts.round(), counts), "failing_share": share}
    return pd.DataFrame({"flips": weights, **columns, "relative_stderr": errors, "exhaustive": weights < len(exact)})
