"""A preliminary test of a plug-in (a user's own decoder), which runs before errorfloor uses it for anything else.

Errorfloor simulates only the all-zero codeword, so the test checks that the plug-in treats all codewords alike. It also
times the plug-in, records the files that it uses, and chooses its *guide*: the built-in decoder that behaves most like
the plug-in, and that does most of the decoding in its place.
"""

import logging
import math
import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.channels.llrs import CERTAIN
from errorfloor.codes.code import Code
from errorfloor.codes.gf2 import random_codewords
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.matching import Answers, Match, closest_decoder, compare_with_answers
from errorfloor.decoding.plugins.plugin import Plugin
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.errors import InputError

# The trial runs in the waterfall, where many frames fail. A scan upwards in Eb/N0 finds that point.
SCAN_FRAMES = 16  # the number of frames at each Eb/N0 of the scan
WATERFALL_FAILURE_RATE = 0.6  # the scan stops once at most this share of the frames fails
START_MARGIN = -3  # the start of the scan, in dB from Shannon's limit
SCAN_SPAN = 15  # the scan gives up this many dB above its start
SCAN_STEP = 0.5  # the step of the scan, in dB

SYMMETRY_FRAMES = 256  # the number of frames on which the all-zero word is compared with random codewords
MATCH_FRAMES = 384  # the number of frames on which the guide is chosen
# The Eb/N0 of those frames, in dB from the waterfall point. With this spread some fail, however steep the curve is.
MATCH_OFFSETS = (-0.375, -0.25, -0.125, 0, 0.125, 0.25)
# Factors on the LLRs of those frames, used in turn, since an error floor depends on where a decoder saturates.
MATCH_GAINS = (1, 1, 2, 4)
# A plug-in is refused if its failure counts on the two kinds of codeword differ by this many standard errors.
MAX_STANDARD_ERRORS = 4.0
# A plug-in may be this many times slower than its stated cost, and its jobs still end well within their time limits.
COST_SLACK = 2.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    """The results of a preliminary test of a plug-in (a user's own decoder).

    They are its speed, the files that it uses, and its *guide*: a fast built-in decoder that imitates the plug-in. To
    save time, the guide does most of the decoding when the plug-in's error rate is estimated.
    """

    frame_seconds: float  # the measured CPU time for one frame
    # The guide, and how well it agrees with the plug-in. It is None in a record that release 0.2.0 stored.
    match: Match | None = None
    files: dict[str, str] = field(default_factory=dict)  # the hash of each file that the plug-in used, by path


def try_plugin(decoder: Decoder, channel: Channel) -> Trial:
    """Test a plug-in (a user's own decoder) on noisy frames, and return what was learned about it.

    The result has its CPU time for one frame, the files that it uses, and a fast built-in decoder that imitates it.
    That imitation later does most of the decoding, to save time. Raise `InputError` if the plug-in's failure rate
    depends on which codeword is sent.
    """
    assert decoder.plugin
    decoder.plugin.warm_up()
    tester = _PluginTester(decoder.plugin, decoder.code, channel, decoder.settings.gain)
    waterfall = tester.waterfall()
    frame_seconds = tester.require_symmetry(waterfall)
    match = tester.match(waterfall, decoder.guide)
    return Trial(frame_seconds=frame_seconds, match=match, files=dict(decoder.plugin.model.dependencies.hashes))


class _PluginTester:
    """The experiments that test one plug-in decoder on one code and channel."""

    def __init__(self, plugin: Plugin, code: Code, channel: Channel, gain: float | None) -> None:
        self.plugin = plugin
        self.code = code
        self.channel = channel
        self.gain = gain
        self.codewords = random_codewords(code.adjacency, code.unknown, SYMMETRY_FRAMES, seed=0)

    def _noisy_llrs(self, ebn0: float, count: int, first: int = 0) -> NDArray[np.float32]:
        """Return the LLRs, of shape (count, n), of `count` noisy frames of the all-zero word, numbered from `first`.

        The channel's noise is set so that decoding is about as hard as with BPSK in Gaussian noise at `ebn0` dB.
        """
        at_point = self.channel.noise(self.code, self.channel.equivalent_point(self.code, ebn0))
        return Frames(self.code, first + np.arange(count), at_point, key=stream_key("trust"), gain=self.gain).llr()

    def _fails_on(self, llr: NDArray[np.float32], sent: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Return whether the plug-in fails on each frame, if the codewords `sent` are sent with the noise of `llr`.

        `llr` has the LLRs of the all-zero word. Their signs are flipped where `sent` has a 1.
        """
        return self.code.failure.of_words(
            self.plugin.decode_recording_files(llr * (1 - 2 * sent.astype(np.float32))) ^ sent
        )

    def waterfall(self) -> float:
        """Return an Eb/N0, in dB, at which the plug-in fails on roughly half of the frames, by scanning upwards."""
        start = self.code.above_capacity(START_MARGIN)
        ebn0 = start
        while ebn0 < start + SCAN_SPAN:
            failed = self._fails_on(self._noisy_llrs(ebn0, SCAN_FRAMES), self.codewords[:SCAN_FRAMES])
            if failed.mean() <= WATERFALL_FAILURE_RATE:
                break
            ebn0 += SCAN_STEP
        return ebn0

    def require_symmetry(self, ebn0: float) -> float:
        """Check that the plug-in treats all codewords alike, and return its CPU time for one frame, in seconds.

        The same noise at `ebn0` dB is sent with the all-zero word and with random codewords. Raise `InputError` if the
        two numbers of failures differ significantly.
        """
        llr = self._noisy_llrs(ebn0, SYMMETRY_FRAMES)
        on_others = self._fails_on(llr, self.codewords)
        clock = time.thread_time()
        # This call is timed, so it does not record the files that are used, which would take time too.
        on_zeros = self.code.failure.of_words(self.plugin(llr))
        seconds = (time.thread_time() - clock) / SYMMETRY_FRAMES

        difference = abs(int(on_zeros.sum()) - int(on_others.sum()))
        standard_error = math.sqrt((on_zeros != on_others).sum())
        if difference > MAX_STANDARD_ERRORS * standard_error:
            raise InputError(
                f"decoder {self.plugin.name} does not treat all codewords alike: on the same noise it fails on "
                f"{on_zeros.sum()} of {SYMMETRY_FRAMES} frames of the all-zero word, and on {on_others.sum()} of "
                "random codewords. A tie must follow the sign of the channel's LLR, and rounding and saturation must "
                "be symmetric. `errorfloor vectors` can measure a decoder that is not"
            )
        return seconds

    def match(self, waterfall: float, guide: DecoderSettings | None) -> Match:
        """Choose a built-in decoder to imitate the user's plug-in decoder. Return its settings and how well both agree.

        They are compared on frames with an Eb/N0 near `waterfall` dB. `guide` is the user's own choice of that built-in
        decoder. If it is None, the one that agrees best is searched for.
        """
        count = MATCH_FRAMES // len(MATCH_OFFSETS)
        parts = [
            self._noisy_llrs(waterfall + offset, count, first=place * count)
            for place, offset in enumerate(MATCH_OFFSETS)
        ]
        gains = np.resize(np.array(MATCH_GAINS, np.float32), MATCH_FRAMES)
        llr = np.clip(np.vstack(parts) * gains[:, None], -CERTAIN, CERTAIN)
        words = self.plugin.decode_recording_files(llr)
        answers = Answers(llr=llr, sent=np.zeros_like(words), failed=self.code.failure.of_words(words), wrong=words)
        if guide:
            return compare_with_answers(self.code, answers, guide)
        match = closest_decoder(self.code, answers)
        how = "the very same words" if match.is_exact else f"an agreement of {match.agreement:.2f}"
        _log.info("the guide of decoder %s is {%s}, with %s", self.plugin.name, match.settings.text(), how)
        return match


def check_cost(plugin: Plugin, trial: Trial) -> None:
    """Log a warning if a user's decoder took over twice as long for a frame as is assumed when its work is budgeted.

    `trial` holds the measured time, and `plugin` states the assumed one.
    """
    stated = plugin.seconds(1, 0)
    if trial.frame_seconds > COST_SLACK * stated:
        _log.warning(
            "decoder %(name)s took %(took).2g s a frame, but its cost is taken to be %(stated).2g s, so budgets and "
            "time limits are off by that factor; set cost: %(took).2g",
            {"name": plugin.name, "took": trial.frame_seconds, "stated": stated},
        )
