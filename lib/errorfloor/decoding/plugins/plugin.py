"""The adapter that gives a plug-in (a decoder that the user supplies) the same interface as the built-in decoders."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.frames import Frames
from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Symmetry
from errorfloor.decoding.engine import EDGES_PER_SECOND, Bytes, Engine, Failures, batch_within_a_second
from errorfloor.decoding.matching import Match
from errorfloor.decoding.plugins.models import Model
from errorfloor.errors import InputError, number

# In the assumed cost of a frame, the overhead of a call counts as this many more edges of the graph.
CALL_EDGES = 300
# The standard deviation of the noise in each warm-up frame, from a clean frame to one that cannot be decoded.
WARM_UP_NOISE = (0.0, 0.5, 1.0, 4.0)
_log = logging.getLogger(__name__)


class Plugin(Engine):
    """A decoder that the user supplies, bound to one code and its options, with the interface of the built-in decoders.

    Only its final hard decisions are visible. So the trapping set of a failed frame is taken to be the bits that are
    wrong in those. The decoder is not assumed to treat bits alike that a symmetry of the graph maps onto one another.
    """

    def __init__(self, code: Code, model: Model, options: Mapping[str, Any], cost: float | None) -> None:
        self.code = code
        self.model = model
        self.name = model.name
        self.options = dict(options)
        cost = model.cost if cost is None else cost
        self.cost = None if cost is None else number("cost", cost, 0, 3600, above=True)
        # The plug-in's guide on each channel on which it has been tested, by the digest of the channel.
        self.matches: dict[str, Match] = {}
        # A run starts in this folder, but its jobs work in the results folder.
        self._first_folder = Path.cwd()
        self._decode = model.decoder_of(code, self.options)

    def __call__(self, llr: NDArray[np.float32]) -> Bytes:
        """Decode LLRs of shape (frames, n) with the plug-in, and return its words of 0 and 1, of the same shape."""
        return self._answer(llr)[0]

    def _answer(self, llr: NDArray[np.float32]) -> tuple[Bytes, NDArray[np.int32]]:
        """Decode LLRs of shape (frames, n) with the user's decoder, and raise `InputError` if its output is malformed.

        Return its hard decisions, and its number of iterations on each frame (all 0 if it reports none).
        """
        words, iterations = self._decode(llr)
        if words.shape != llr.shape:
            raise InputError(
                f"decoder {self.name} returned shape {words.shape} for LLRs of shape {llr.shape}; "
                "it must return one hard decision for each LLR"
            )
        if not ((words == 0) | (words == 1)).all():
            raise InputError(f"decoder {self.name} returned values other than 0 and 1; it must return hard decisions")
        if iterations is None:
            iterations = np.zeros(len(llr), np.int32)
        is_numeric = iterations.shape == (len(llr),) and iterations.dtype.kind in "iuf"
        if not (is_numeric and ((iterations >= 0) & (iterations < 2**31) & (iterations % 1 == 0)).all()):
            raise InputError(
                f"decoder {self.name} must report its iterations as one whole number from 0 up for each frame"
            )
        return words.astype(np.uint8), iterations.astype(np.int32)

    def decode_recording_files(self, llr: NDArray[np.float32]) -> Bytes:
        """Decode LLRs of shape (frames, n) and return the words, while recording the files that the plug-in uses.

        A file that compiled code opens cannot be seen, so every file that an option names counts as used.
        """
        folders = [self._first_folder, Path.cwd(), *(file.parent for file in self.model.files[:1])]
        paths = (folder / text for text in _texts_in(self.options) for folder in folders)
        with self.model.dependencies.watching(list(filter(os.path.isfile, paths))):
            return self(llr)

    def warm_up(self) -> None:
        """Decode four test frames to record which files the plug-in uses, unless those files are already known.

        Importing the plug-in is not enough, since it may load a library or a table only when it first decodes.
        """
        if self.model.dependencies.is_known:
            return
        noise = np.random.default_rng(0).standard_normal((len(WARM_UP_NOISE), self.code.n))
        llr = 2 * (1 + np.array(WARM_UP_NOISE)[:, None] * noise)
        for frames in np.split(llr.astype(np.float32), 2):  # two calls show which files change with each call
            with suppress(InputError):  # whatever decodes next reports the error, and can say at which step it arose
                self.decode_recording_files(frames)
        self.model.dependencies.is_known = True
        if self.model.dependencies.has_workers:
            _log.warning(
                "decoder %s starts worker processes, and the files that those open cannot be seen. Name each such "
                "library or data file under options, or else a change to it will leave stale results",
                self.name,
            )

    def run(self, frames: Frames, *, every_word: bool = False) -> Failures:
        words, iterations = np.zeros((0, self.code.n), np.uint8), np.zeros(0, np.int32)
        if len(frames):
            words, iterations = self._answer(frames.llr())
        index = np.flatnonzero((self.code.failure.bit_errors(words) > 0) | every_word)
        return Failures.of(self.code, index, words[index], iterations)

    def history(self, frame: Frames) -> Bytes:
        """Return the hard decisions of the user's decoder on a single frame, of shape (1, n).

        A built-in decoder returns a row for each iteration, but of a user's decoder only the last is visible.
        """
        return self(frame.llr())

    def symmetry(self) -> Symmetry:
        return Symmetry.none(self.code.n)

    def seconds(self, frames: float, iterations: float) -> float:
        """Return the predicted CPU seconds that the user's decoder takes for `frames` frames. `iterations` is ignored.

        The time for one frame is the `cost` that the user stated, or else a guess from the code's number of edges.
        """
        assumed = self.model.slowdown * (self.code.edges + CALL_EDGES) / EDGES_PER_SECOND
        return frames * (self.cost or assumed)

    def batch(self) -> int:
        return batch_within_a_second(self.seconds(1, 0))

    def describe(self) -> dict[str, Any]:
        """Return a dictionary that identifies the user's decoder, so that stored results can be matched to it.

        It has the decoder's name, its options, its seconds per frame if the user stated them, and a hash of its source
        code and files. The first call decodes a few frames, to find out which files the decoder uses.
        """
        self.warm_up()
        cost = {} if self.cost is None else {"cost": self.cost}
        return {"decoder": self.name, "options": self.options, "source": self.model.key, **cost}


def _texts_in(option: object) -> Iterator[str | os.PathLike[str]]:
    """Yield each string or path in the value of a decoder's option, at any depth of mappings, lists and tuples."""
    if isinstance(option, Mapping | list | tuple):
        for item in option.values() if isinstance(option, Mapping) else option:
            yield from _texts_in(item)
    elif isinstance(option, str | os.PathLike):
        yield option
