"""Choosing the points of a curve, from the waterfall down to a rate of 1e-15. They are laid out in dB."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp

from errorfloor.channels.channel import Channel
from errorfloor.channels.gaussian import above_capacity
from errorfloor.channels.noise import Noise
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import EventList
from errorfloor.sampling.monte_carlo import PlainFrames
from errorfloor.sampling.point import Point

HIGHEST_RATE, LOWEST_RATE = 0.15, 1e-15
POINTS, MAX_POINTS = 13, 17
CROWDING = 1.5  # the power by which points crowd toward the waterfall, where the curve bends
SPAN = 16  # dB at most
PROBES = 128
HELPED = 0.65  # of an event's d² beyond a codeword's of its size, roughly, is left when its neighbours' noise helps


def step_of(decoder: Decoder) -> float:
    """In dB. The waterfall of a longer code is steeper."""
    return 0.25 if decoder.code.n < 1500 else 0.1 if decoder.code.n < 20_000 else 0.05


def log_parts(events: Sequence[Event], d2: NDArray[np.float64], noise: Noise) -> NDArray[np.float64]:
    """The log of a rough rate for each event."""
    flat = np.minimum([len(event) for event in events], d2)
    return np.asarray(log_ndtr(-np.sqrt(flat + HELPED * (d2 - flat)) / noise.sigma))


def _log_guess(decoder: Decoder, channel: Channel, listed: EventList, x: float) -> float:
    noise = channel.noise(decoder.code, x)
    if channel.counts_flips:
        return float(logsumexp(listed.d2 * math.log(noise.flip_rate)))
    return float(logsumexp(log_parts(listed.events, listed.d2, noise)))


def grid(decoder: Decoder, channel: Channel, listed: EventList, seed: int) -> list[float]:
    code, step = decoder.code, step_of(decoder)
    first = above_capacity(code, -1 if channel.erases else 0)
    for stride in (4 * step, step):
        while (
            first < 30
            and PlainFrames(decoder, channel, channel.like(code, first + stride - step), seed + 1)(0, PROBES).errors
            > HIGHEST_RATE * PROBES
        ):
            first += stride
    last, listed = first + 2, listed.where(~listed.censored | listed.censored.all())
    while last < first + SPAN and _log_guess(decoder, channel, listed, channel.like(code, last)) > math.log(
        LOWEST_RATE
    ):
        last += 0.5
    steps = np.round((last - first) / step * np.linspace(0, 1, POINTS) ** CROWDING)
    steps = np.maximum.accumulate(steps - np.arange(POINTS)) + np.arange(POINTS)  # each at least a step on
    return list(dict.fromkeys(channel.like(code, round(first + step * each, 2) + 0.0) for each in steps.tolist()))


def further(decoder: Decoder, channel: Channel, curve: Sequence[Point]) -> float | None:
    """One more point, if the guess from the distances ended the curve too soon."""
    if len(curve) < 2 or len(curve) >= MAX_POINTS:
        return None
    (before, high), (last, low) = ((each.x, each.tally.log_rate) for each in curve[-2:])
    if not math.log(LOWEST_RATE) < low < high < math.inf:
        return None
    reach = min((low - math.log(LOWEST_RATE / 2)) / (high - low), 3)  # in lengths of the last step
    if channel.axis.improves > 0:
        return round(last + math.ceil((last - before) * reach * 4) / 4, 2)
    x = float(f"{last * (last / before) ** reach:.2g}")
    return x if 1e-13 <= x < last else None
