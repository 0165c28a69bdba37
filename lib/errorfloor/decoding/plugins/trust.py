"""Checks of a plug-in before its results are believed."""

import logging
import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.codes.code import Code
from errorfloor.codes.gf2 import random_codewords
from errorfloor.decoding.plugins.plugin import Plugin
from errorfloor.errors import InputError

PROBES = 16  # frames at each point, to find one at which many fail
MANY = 0.6  # the search goes up until no more than this share fails
START_MARGIN = -3  # dB from Shannon's limit, where that search starts
SPAN = 15  # dB, after which it gives up
STEP = 0.5  # dB
FRAMES = 256  # that are compared there
SURE = 4.0  # standard errors
COST_SLACK = 2.0  # a node may be this much slower than the stated cost, and still be well within its time limit
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    frame_seconds: float


def try_plugin(plugin: Plugin, code: Code, channel: Channel, gain: float | None) -> Trial:
    """Send the same noise with the all-zero word and with random codewords, where some half of the frames fail."""
    codewords = random_codewords(code.adjacency, code.unknown, FRAMES, seed=0)

    def noise(ebn0: float, count: int) -> NDArray[np.float32]:
        """As the LLRs of the all-zero word."""
        at_point = channel.noise(code, channel.like(code, ebn0))
        return Frames(code, np.arange(count), at_point, key=stream_key("trust"), gain=gain).llr()

    def failed(llr: NDArray[np.float32], sent: NDArray[np.uint8]) -> NDArray[np.bool_]:
        return code.failure.of_words(plugin(llr * (1 - 2 * sent.astype(np.float32))) ^ sent)

    start = code.above_capacity(START_MARGIN)
    ebn0 = start
    while ebn0 < start + SPAN and failed(noise(ebn0, PROBES), codewords[:PROBES]).mean() > MANY:
        ebn0 += STEP

    llr = noise(ebn0, FRAMES)
    clock = time.thread_time()
    on_zeros = failed(llr, np.zeros_like(codewords))
    on_others = failed(llr, codewords)
    seconds = (time.thread_time() - clock) / (2 * FRAMES)

    if abs(int(on_zeros.sum()) - int(on_others.sum())) > SURE * math.sqrt((on_zeros != on_others).sum()):
        raise InputError(
            f"decoder {plugin.name} does not treat all codewords alike: on the same noise it fails on "
            f"{on_zeros.sum()} of {FRAMES} frames of the all-zero word, and on {on_others.sum()} of random codewords. "
            "A tie must follow the sign of the channel's LLR, and rounding and saturation must be symmetric"
        )
    return Trial(frame_seconds=seconds)


def check_cost(plugin: Plugin, trial: Trial) -> None:
    stated = plugin.seconds(1, 0)
    if trial.frame_seconds > COST_SLACK * stated:
        _log.warning(
            "decoder %(name)s took %(took).2g s a frame, but its cost is taken to be %(stated).2g s, so budgets and "
            "time limits are off by that factor; set cost: %(took).2g",
            {"name": plugin.name, "took": trial.frame_seconds, "stated": stated},
        )
