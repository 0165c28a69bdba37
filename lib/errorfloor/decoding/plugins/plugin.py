"""A user's decoder as an engine."""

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

CALL_EDGES = 300  # what a call costs beside the graph's own edges
WARM_UP_NOISE = (0.0, 0.5, 1.0, 4.0)  # the standard deviations of a few frames, from a clean one to a hopeless one
_log = logging.getLogger(__name__)


class Plugin(Engine):
    """An event is the final word, and no symmetry is taken for granted."""

    def __init__(self, code: Code, model: Model, options: Mapping[str, Any], cost: float | None) -> None:
        self.code = code
        self.model = model
        self.name = model.name
        self.options = dict(options)
        cost = model.cost if cost is None else cost
        self.cost = None if cost is None else number("cost", cost, 0, 3600, above=True)
        self.matches: dict[str, Match] = {}  # its guide on each channel where it has been tried, by that one's digest
        self._first_folder = Path.cwd()  # a run starts there, but its jobs work in the results folder
        self._decode = model.decoder_of(code, self.options)

    def __call__(self, llr: NDArray[np.float32]) -> Bytes:
        return self._answer(llr)[0]

    def _answer(self, llr: NDArray[np.float32]) -> tuple[Bytes, NDArray[np.int32]]:
        """Return the plug-in's words and its iterations, which are all 0 if it does not report them."""
        words, iterations = self._decode(llr)
        if words.shape != llr.shape:
            raise InputError(f"decoder {self.name} returned shape {words.shape} for LLRs of shape {llr.shape}")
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

    def watched(self, llr: NDArray[np.float32]) -> Bytes:
        """Decode these frames, and note the files that the plug-in uses meanwhile.

        Compiled code opens files unseen, so every file that an option names counts as used.
        """
        folders = [self._first_folder, Path.cwd(), *(file.parent for file in self.model.files[:1])]
        paths = (folder / text for text in _texts_in(self.options) for folder in folders)
        with self.model.dependencies.watching(list(filter(os.path.isfile, paths))):
            return self(llr)

    def warm_up(self) -> None:
        """Watch the plug-in on a few frames, since it may load a library or a table only when it first decodes."""
        if self.model.dependencies.is_known:
            return
        noise = np.random.default_rng(0).standard_normal((len(WARM_UP_NOISE), self.code.n))
        llr = 2 * (1 + np.array(WARM_UP_NOISE)[:, None] * noise)
        for frames in np.split(llr.astype(np.float32), 2):  # two calls show which files change with each call
            with suppress(InputError):  # whatever decodes next reports the error, and can say at which step it arose
                self.watched(frames)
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
        return self(frame.llr())

    def symmetry(self) -> Symmetry:
        return Symmetry.none(self.code.n)

    def seconds(self, frames: float, iterations: float) -> float:
        assumed = self.model.slowdown * (self.code.edges + CALL_EDGES) / EDGES_PER_SECOND
        return frames * (self.cost or assumed)

    def batch(self) -> int:
        return batch_within_a_second(self.seconds(1, 0))

    def describe(self) -> dict[str, Any]:
        self.warm_up()
        cost = {} if self.cost is None else {"cost": self.cost}
        return {"decoder": self.name, "options": self.options, "source": self.model.key, **cost}


def _texts_in(option: object) -> Iterator[str | os.PathLike[str]]:
    """Yield each text or path in an option, at any depth."""
    if isinstance(option, Mapping | list | tuple):
        for item in option.values() if isinstance(option, Mapping) else option:
            yield from _texts_in(item)
    elif isinstance(option, str | os.PathLike):
        yield option
