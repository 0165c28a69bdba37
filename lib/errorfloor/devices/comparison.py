"""Compare an external decoder, such as a chip, with errorfloor's built-in decoders on the same test frames.

The external decoder is called the *device*. errorfloor cannot call it, so the user runs the frames through it and
supplies its results. This module finds the frames on which it differs from a built-in decoder, and the built-in decoder
that behaves most like it. These serve to estimate the device's error rate and to choose its next test frames.
"""

# Two decoders *disagree* on a frame if just one of them fails on it. Built-in decoders have four roles, and one decoder
# often has them all. The *model* is the user's description of the device. The *target* is the one whose failures were
# sought when the frames were chosen. The *nearest* is the one that is found to answer most like the device. The
# *reference* is the nearest if that disagrees with the device on far fewer frames than the target does, and otherwise
# the target.

import logging
import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.decoding.matching import Answers, closest_variant
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.devices.answers import Outcome
from errorfloor.devices.vectors import Vectors, chunks
from errorfloor.errors import InputError

# The search for a matching decoder gets a sample of this many frames of each kind: the device's failures, its hardest
# successes, and the disagreements.
MATCHED_FRAMES = 192
# Each attempt adds frames on which the previous attempt's decoder still disagreed with the device.
MATCHING_ATTEMPTS = 3
# A decoder that leaves less than this share of the disagreements is a better target for the next batch.
NEARER_SHARE = 0.8
MOST_UNEXPLAINED = 0.1  # a decoder that leaves at most this share of the disagreements explains the device
SIGNIFICANT = 4.0  # a difference of this many standard errors is not put down to chance
# Verdicts are tested for a wrong order only if device and target each fail alone on this many frames.
LEAST_DISAGREEMENTS = 25
_log = logging.getLogger(__name__)


class Comparison:
    """The results of an external decoder, such as a chip, on a set of test frames, for comparison with built-in ones.

    `vectors` holds the frames, and `device` is the external decoder's outcome on each. A built-in decoder decodes the
    frames when its outcome is first asked for, and that outcome is cached.
    """

    def __init__(self, vectors: Vectors, device: Outcome, threads: int | None) -> None:
        self.vectors = vectors
        self.device = device
        self.threads = threads
        self._outcomes: dict[DecoderSettings, Outcome] = {}
        self._same_words: dict[DecoderSettings, int] = {}
        if device.shown == "verdicts":
            self._require_related()

    def outcome(self, settings: DecoderSettings) -> Outcome:
        """Return which test frames the built-in decoder with these `settings` fails on, and its wrong bits in each."""
        if settings not in self._outcomes:
            self._decode(settings)
        return self._outcomes[settings]

    def same_words(self, settings: DecoderSettings) -> int:
        """Count the test frames on which the external decoder under test and a built-in one output the same word.

        `settings` defines the built-in decoder. A frame counts if the external decoder's word equals the built-in
        decoder's hard decisions at either its last iteration or the iteration with the fewest unsatisfied checks.
        """
        self.outcome(settings)
        return self._same_words[settings]

    def _decode(self, settings: DecoderSettings) -> None:
        """Decode all test frames with the built-in decoder that `settings` defines, and cache the results.

        The results are its failures, its wrong bits, and the number of frames on which its output equals that of the
        external decoder under test.
        """
        # The built-in decoder's word is that of its last iteration, or the one of least syndrome weight if the device
        # put out exactly that. Unless the device reported whole words, only the bits on which the error rate is
        # measured are compared.
        vectors = self.vectors
        decoder = vectors.decoder(settings)
        code = decoder.code
        is_shown = code.failure.counted | (self.device.shown == "words")
        failed = np.zeros(len(vectors), bool)
        wrong = np.zeros((len(vectors), math.ceil(code.n / 8)), np.uint8)
        same_words = 0
        for rows in chunks(code, len(vectors)):
            decoded = decoder.decode(vectors.llr[rows], threads=self.threads)
            last, best = ((words ^ vectors.sent[rows]) & is_shown for words in (decoded.last, decoded.bits))
            if self.device.shown != "verdicts":
                device_wrong = self.device.bits(rows, code.n)
                is_best = (best == device_wrong).all(axis=1)
                same_words += int((is_best | (last == device_wrong).all(axis=1)).sum())
                last[is_best] = best[is_best]
            failed[rows] = code.failure.of_words(last)
            wrong[rows] = np.packbits(last, axis=1, bitorder="little")
        self._outcomes[settings] = Outcome(failed=failed, shown=self.device.shown, wrong=wrong)
        self._same_words[settings] = same_words

    def differing(self, settings: DecoderSettings) -> NDArray[np.bool_]:
        """Return a mask of the test frames that one of two decoders fails on and the other corrects.

        The two are the external decoder under test, and the built-in decoder that `settings` defines.
        """
        return np.asarray(self.outcome(settings).failed != self.device.failed)

    def _require_related(self) -> None:
        """Raise `InputError` if an external decoder's pass/fail results seem inverted, shuffled or from other frames.

        A bare pass or fail does not show which test frame it answers. But any decoder should fail more often on the
        hard frames than on the others. Here a frame is hard if the built-in decoder that was used to choose the frames
        fails on it.
        """
        hard = self.outcome(self.vectors.target).failed
        failed = self.device.failed
        if min(np.count_nonzero(failed & ~hard), np.count_nonzero(~failed & hard)) < LEAST_DISAGREEMENTS:
            return
        excess = failed[hard].mean() - failed[~hard].mean()
        spread = failed.std() * math.sqrt(1 / hard.sum() + 1 / (~hard).sum())
        if excess < -0.5:
            raise InputError(
                "the verdicts seem inverted: the hard frames pass, and the easy fail; write 1 for fail and 0 for pass"
            )
        if excess < SIGNIFICANT * spread:
            raise InputError(
                "the verdicts are reordered, or are those of another batch: "
                "the frames that the model fails on fail no more often than the others; "
                "start each line with the frame's tag from tags.hex"
            )

    @cached_property
    def nearest(self) -> DecoderSettings:
        """Return the settings of the built-in decoder that best imitates the external decoder under test.

        The test frames were drawn to make one built-in decoder fail, and its settings are the default answer. Other
        settings are returned only if their pass or fail differs from the external decoder's on clearly fewer frames.
        """
        vectors = self.vectors
        failed = self.device.failed
        best = tried = vectors.target
        hardest_passes = np.lexsort((-vectors.frames["slowness"], failed))[: 4 * MATCHED_FRAMES]
        rows = np.union1d(self.sample(np.flatnonzero(failed)), self.sample(hardest_passes))
        for _ in range(MATCHING_ATTEMPTS):
            if not (disagreements := self.differing(best).sum()):
                break
            _log.info("%d frames differ from {%s}; looking for a nearer decoder", disagreements, best.text())
            rows = np.union1d(rows, self.sample(np.flatnonzero(self.differing(tried))))
            before = tried
            tried = closest_variant(vectors.model.code, self.answers(rows), best).settings
            if tried == before:
                break
            # Any poor decoder is near a device that fails on nearly all frames, and that says nothing.
            if self.differing(tried).sum() < NEARER_SHARE * min(disagreements, (~failed).sum() / 2):
                best = tried
        return best

    def sample(self, rows: Integers, count: int = MATCHED_FRAMES) -> Integers:
        """Return a sorted random sample of at most `count` of the indices `rows`. It is the same on every call."""
        return np.sort(np.random.default_rng(self.vectors.seed).permutation(rows)[:count])

    def answers(self, rows: Integers) -> Answers:
        """Return the LLRs, the sent codewords and the external decoder's results for the test frames at `rows`."""
        vectors = self.vectors
        wrong = self.device.bits(rows, vectors.model.code.n) if self.device.shown == "words" else None
        return Answers(llr=vectors.llr[rows], sent=vectors.sent[rows], failed=self.device.failed[rows], wrong=wrong)

    @cached_property
    def reference(self) -> DecoderSettings:
        """Return the settings of the built-in decoder that the external decoder under test is expected to behave like.

        The test frames were drawn to make one built-in decoder fail, and its settings are the default answer. The
        best-matching settings found are returned instead if their pass or fail differs from the external decoder's on
        at most a tenth as many frames.
        """
        target = self.vectors.target
        return (
            self.nearest
            if self.differing(self.nearest).sum() <= MOST_UNEXPLAINED * self.differing(target).sum()
            else target
        )

    @property
    def unexpected(self) -> NDArray[np.bool_]:
        """Return a mask of the frames that the device under test fails on, but its built-in counterpart corrects.

        That counterpart is the decoder `self.reference`.
        """
        return self.device.failed & ~self.outcome(self.reference).failed
