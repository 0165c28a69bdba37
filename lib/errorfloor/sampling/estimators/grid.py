"""Choosing the points of a curve, from the waterfall down to a rate of 1e-15. They are laid out in dB."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from errorfloor.channels.channel import Channel
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import EventList, log_rough_rates
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.estimators.monte_carlo import PlainFrames

HIGHEST_RATE = 0.15  # the top of the waterfall
LOWEST_RATE = 1e-15  # what storage and optics ask for
POINTS = 13  # about one for each decade
MAX_POINTS = 17  # with those that `further` adds
CROWDING = 1.5  # the power by which points crowd toward the waterfall, where the curve bends
LEAST_SPAN = 2  # dB, of a curve
SPAN = 16  # dB at most: a floor that is still above the lowest rate there is flat
LAST_START = 30  # dB: a decoder that still fails there has no waterfall
PROBES = 128  # frames that tell whether a point is above the highest rate
MAX_REACH = 3  # of a further point, in lengths of the last step


def step_of(decoder: Decoder) -> float:
    """In dB. The waterfall of a longer code is steeper."""
    if decoder.code.n < 1500:
        return 0.25
    return 0.1 if decoder.code.n < 20_000 else 0.05


def grid(decoder: Decoder, channel: Channel, listed: EventList, seed: int) -> list[float]:
    step = step_of(decoder)
    first = _top_of_the_waterfall(decoder, channel, seed)
    last = _end_of_the_floor(decoder, channel, listed, first)
    steps = np.round((last - first) / step * np.linspace(0, 1, POINTS) ** CROWDING)
    steps = np.maximum.accumulate(steps - np.arange(POINTS)) + np.arange(POINTS)  # each at least a step on
    decibels = [round(first + step * each, 2) + 0.0 for each in steps.tolist()]  # with no −0
    return list(dict.fromkeys(channel.like(decoder.code, each) for each in decibels))


def _top_of_the_waterfall(decoder: Decoder, channel: Channel, seed: int) -> float:
    def is_too_high(ebn0: float) -> bool:
        frames = PlainFrames(decoder, channel, channel.like(decoder.code, ebn0), seed + 1)
        return frames(0, PROBES).errors > HIGHEST_RATE * PROBES

    step = step_of(decoder)
    first = decoder.code.above_capacity(channel.waterfall_margin)
    for stride in (4 * step, step):
        while first < LAST_START and is_too_high(first + stride - step):
            first += stride
    return first


def _end_of_the_floor(decoder: Decoder, channel: Channel, listed: EventList, first: float) -> float:
    """By the rough rate of the listed events."""
    listed = listed.where(~listed.censored | listed.censored.all())

    def log_rate(ebn0: float) -> float:
        noise = channel.noise(decoder.code, channel.like(decoder.code, ebn0))
        return float(logsumexp(log_rough_rates(noise.squared_distance(listed.d2), noise.sigma)))

    last = first + LEAST_SPAN
    while last < first + SPAN and log_rate(last) > math.log(LOWEST_RATE):
        last += 0.5
    return last


def further(channel: Channel, curve: Sequence[tuple[float, Tally]]) -> float | None:
    """One more point, if the guess from the distances ended the curve too soon."""
    if len(curve) < 2 or len(curve) >= MAX_POINTS:
        return None
    (before, higher), (last, lower) = curve[-2:]
    if not math.log(LOWEST_RATE) < lower.log_rate < higher.log_rate < math.inf:
        return None
    reach = min((lower.log_rate - math.log(LOWEST_RATE / 2)) / (higher.log_rate - lower.log_rate), MAX_REACH)
    return channel.axis.beyond(before, last, reach)
