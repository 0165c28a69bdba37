"""Checks of a plug-in before its results are believed."""

import logging
import math
import time
from dataclasses import dataclass

import numpy as np

from errorfloor.channels.channel import Channel
from errorfloor.channels.gaussian import above_capacity
from errorfloor.codes.gf2 import random_codewords
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.frames import Frames, stream_key
from errorfloor.errors import InputError

PROBES, FRAMES = 16, 256  # to find a point at which many frames fail, and to compare there
SURE = 4.0  # standard errors
COST_SLACK = 2.0  # a node may be this much slower than the stated cost, and still be well within its time limit
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    frame_seconds: float


def try_plugin(decoder: Decoder, channel: Channel) -> Trial:
    """Send the same noise with the all-zero word and with random codewords, where some half of the frames fail."""
    code, plugin, key = decoder.code, decoder.plugin, stream_key("trust")
    assert plugin

    def llr(ebn0: float, count: int) -> np.ndarray:
        return decoder.received(
            Frames(code, np.arange(count), channel.noise(code, channel.like(code, ebn0)), key)
        ).llr()

    def failed(words: np.ndarray) -> np.ndarray:
        return np.asarray(words[:, code.counted].sum(axis=1) > code.corrects)

    sent = random_codewords(code, FRAMES, seed=0)
    signs = 1 - 2 * sent.astype(np.float32)
    ebn0 = start = above_capacity(code, -3)
    while ebn0 < start + 15 and failed(plugin(llr(ebn0, PROBES) * signs[:PROBES]) ^ sent[:PROBES]).mean() > 0.6:
        ebn0 += 0.5
    received, clock = llr(ebn0, FRAMES), time.thread_time()
    zero, other = failed(plugin(received)), failed(plugin(received * signs) ^ sent)
    seconds = (time.thread_time() - clock) / (2 * FRAMES)
    if abs(int(zero.sum()) - int(other.sum())) > SURE * math.sqrt((zero != other).sum()):
        raise InputError(
            f"decoder {plugin.name} does not treat all codewords alike: on the same noise it fails on {zero.sum()} of "
            f"{FRAMES} frames of the all-zero word, and on {other.sum()} of random codewords. "
            "A tie must follow the sign of the channel's LLR, and rounding and saturation must be symmetric"
        )
    return Trial(seconds)


def check_cost(decoder: Decoder, trial: Trial) -> None:
    assert decoder.plugin
    if trial.frame_seconds > COST_SLACK * decoder.seconds(1, 0):
        _log.warning(
            "decoder %s took %.2g s a frame, but its cost is taken to be %.2g s, so budgets and time limits are off "
            "by that factor; set cost: %.2g",
            *(decoder.plugin.name, trial.frame_seconds, decoder.seconds(1, 0), trial.frame_seconds),
        )
