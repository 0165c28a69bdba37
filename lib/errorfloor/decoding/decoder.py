"""The decoder of a code: its settings, and the engine that they choose."""

import copy
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.likeness import borrowed
from errorfloor.codes.symmetry import Symmetry
from errorfloor.decoding import plain
from errorfloor.decoding.engine import Bytes, Engine, Failures
from errorfloor.decoding.frames import Frames
from errorfloor.decoding.plugins.models import model_of
from errorfloor.decoding.plugins.plugin import Plugin
from errorfloor.decoding.settings import CERTAIN, ERASED, RULES, DecoderSettings, Quantization
from errorfloor.decoding.sliced import BitSliced
from errorfloor.decoding.ties import few_magnitudes
from errorfloor.decoding.vector import MessagePassing
from errorfloor.errors import InputError
from errorfloor.parallel import in_order


@dataclass(frozen=True)
class Decoded:
    bits: Bytes
    """(frames, n): the codeword that was reached, or else the word of least syndrome weight (Definition 1)."""
    converged: NDArray[np.bool_]
    """Whether a codeword was reached, right or wrong."""
    iterations: NDArray[np.int32]
    last: Bytes
    """(frames, n): the word after the last iteration, which is what a chip puts out. It may differ from `bits`."""


class Decoder:
    """A built-in decoder, or with `decoder=` a user's own. LLRs are positive for 0. docs/decoders.md defines each rule.

    Args:
        code: The code to decode.
        rule: `sum-product`, `min-sum`, `gallager-b`, `bit-flipping` or `table`.
        iterations: The most that a frame is given.
        clip: The bound on check-to-bit messages, or None for no bound.
        scale, offset: Min-sum's magnitudes become max(scale × least − offset, 0).
        schedule: `flooding`, `layered` (check by check) or `column-layered` (bit by bit).
        quantization: Fixed point for min-sum: a `Quantization`, or a mapping of its fields.
        gain: A fixed factor from the channel's values to LLRs, in place of 2/σ².
        threshold: How many checks must disagree for `gallager-b` or `bit-flipping` to flip; by default a majority.
        table: The bit update of rule `table`, with one axis for each incoming message.
        decoder: A plug-in: a function, `module:function`, `file.py:function` or a shared library.
        options: The plug-in's own settings.
        cost: The plug-in's CPU seconds for each frame, by which budgets and time limits are reckoned.

    >>> out = Decoder(Code([[1, 1, 0], [0, 1, 1]])).decode([[2.0, -1.0, 3.0]])
    >>> out.bits.tolist(), out.converged.tolist()
    ([[0, 0, 0]], [True])
    """

    def __init__(
        self,
        code: Code,
        rule: str = "sum-product",
        iterations: int = 50,
        clip: float | None = 35.0,
        *,
        scale: float = 1.0,
        offset: float = 0.0,
        schedule: str = "flooding",
        quantization: Quantization | Mapping[str, Any] | None = None,
        gain: float | None = None,
        threshold: int | None = None,
        table: Sequence[Any] | None = None,
        decoder: str | Callable[..., Any] | None = None,
        options: Mapping[str, Any] | None = None,
        cost: float | None = None,
    ) -> None:
        if not isinstance(code, Code):
            raise InputError(f"code must be a Code, not {type(code).__name__}; use Code(H) or load_code(file)")
        self.code = code
        self.settings = settings = DecoderSettings(
            rule, schedule, iterations, clip, scale, offset, Quantization.of(quantization), gain, threshold, table
        )
        if decoder is None and (options or cost is not None):
            raise InputError("options and cost are for a plug-in, and need decoder: module:function")
        if decoder is not None and settings != DecoderSettings(gain=gain):
            raise InputError("a plug-in decoder takes none of the built-in settings; pass its own under options")
        named = {} if decoder is None else {"decoder": decoder, "options": options, "cost": cost}
        defaults = DecoderSettings().describe()
        #: The keyword arguments that make this decoder, where they are not the defaults.
        self.arguments: dict[str, Any] = {
            key: value for key, value in {**settings.describe(), **named}.items() if value != defaults.get(key)
        }
        self.plugin: Plugin | None = None if decoder is None else Plugin(code, model_of(decoder), options or {}, cost)
        self.engine: Engine = self.plugin or (BitSliced if RULES[rule].sliced else MessagePassing)(code, settings)
        #: Whether it is peeling on erasures. An offset or a saturation can bring a sure message down to 0.
        self.peels = not (settings.offset or settings.quantization)

    def describe(self) -> dict[str, Any]:
        """What defines this decoder, for a table's metadata."""
        return {**self.engine.describe(), **({"gain": self.settings.gain} if self.settings.gain else {})}

    def __repr__(self) -> str:
        return f"Decoder({self.code!r}, {', '.join(f'{key}={value!r}' for key, value in self.describe().items())})"

    @cached_property
    def symmetry(self) -> Symmetry:
        """The graph's automorphisms that this decoder keeps. Equivalent events fail exactly alike."""
        return self.engine.symmetry()

    @cached_property
    def likeness(self) -> Symmetry:
        """Those, or a far larger group that the graph or the decoder only nearly keeps. Its events fail much alike."""
        return borrowed(self.code, self.symmetry)

    @cached_property
    def _peeling(self) -> Engine:
        return BitSliced(self.code, self.settings, peeling=True)

    def engine_for(self, erasures: bool) -> Engine:
        return self._peeling if erasures and self.peels else self.engine

    def on(self, code: Code) -> "Decoder":
        """The same decoder of another code."""
        return self.remade(code, self.arguments)

    def remade(self, code: Code, arguments: Mapping[str, Any]) -> "Decoder":
        """With another code or other settings. A plug-in is not looked for again."""
        if not self.plugin:
            return Decoder(code, **arguments)
        decoder = Decoder(code, **{**arguments, "decoder": self.plugin.model})
        decoder.arguments["decoder"] = self.arguments["decoder"]
        return decoder

    def without_outer_code(self) -> "Decoder":
        """The same engine, on the same graph."""
        twin = copy.copy(self)
        twin.code = copy.copy(self.code)
        twin.code.corrects = 0
        return twin

    @property
    def ignores_scale(self) -> bool:
        """Whether a pattern of flips has the same fate at every p."""
        s = self.settings
        linear = s.rule == "min-sum" and s.clip is None and not s.offset and not s.quantization
        return self.engine.takes_signs or s.gain is not None or linear

    def seconds(self, frames: float, iterations: float) -> float:
        """The nominal time of so many frames with so many iterations in all."""
        return self.engine.seconds(frames, iterations)

    @cached_property
    def batch(self) -> int:
        return self.engine.batch()

    def decode(self, llr: ArrayLike, *, threads: int | None = None) -> Decoded:
        """Decode frames.

        Args:
            llr: The LLRs, of shape (frames, n), positive for 0. Punctured and shortened bits are the caller's to set.
            threads: How many to use; by default all cores.
        """
        values = self._checked(llr).astype(np.float32)
        frames = Frames(self.code, np.arange(len(values)), given=values, given_magnitudes=few_magnitudes(values))
        batches = [frames.take(slice(at, at + self.batch)) for at in range(0, max(len(frames), 1), self.batch)]
        parts = list(in_order(lambda part: self.engine.run(part, True), batches, threads if batches[1:] else 1))
        words, last, b, iterations = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("words", "last", "b", "iterations")
        )
        words, last = (np.unpackbits(each, axis=1, count=self.code.n, bitorder="little") for each in (words, last))
        return Decoded(words, b == 0, iterations, last)

    def decode_plain(self, llr: ArrayLike) -> Decoded:
        """`decode` by the plain twin, which is some hundred times slower."""
        if self.plugin:
            raise InputError("a plug-in decoder has no plain twin")
        best, last, weights, iterations = plain.decode(self.code, self.settings, self._checked(llr))
        return Decoded(last if RULES[self.settings.rule].sliced else best, weights == 0, iterations, last)

    def _checked(self, llr: ArrayLike) -> NDArray[np.float64]:
        try:
            values = np.array(llr, np.float64, ndmin=2)
        except (TypeError, ValueError) as error:
            raise InputError(f"the LLRs are not an array of numbers: {error}") from None
        if values.ndim != 2 or values.shape[1] != self.code.n:
            raise InputError(f"the LLRs have shape {values.shape}, but this code needs (frames, {self.code.n})")
        if np.isnan(values).any():
            frame, bit = np.argwhere(np.isnan(values))[0]
            raise InputError(f"the LLR of frame {frame}, bit {bit} is NaN")
        np.clip(values, -CERTAIN, CERTAIN, out=values)
        # An LLR of 0 has no sign to break a tie with, so a coin gives it one. The frame itself seeds the coin.
        for frame in np.flatnonzero((values == 0).any(axis=1)):
            row = values[frame]
            coins = np.random.default_rng(zlib.crc32(row.tobytes())).choice([-ERASED, ERASED], len(row))
            values[frame] = np.where(row == 0, coins, row)
        return values

    def received(self, frames: Frames) -> Frames:
        """The frames with this decoder's gain."""
        return frames if self.settings.gain is None or frames.erases else replace(frames, gain=self.settings.gain)

    def run(self, frames: Frames, *, corrected: bool = False, enough: float = math.inf) -> Failures:
        """The failures of one batch, on the calling thread. With `corrected`, also those that the outer code mends.

        A frame is given up once it is known to be slow `enough`, and is then not among them.
        """
        engine, frames, corrects = self.engine_for(frames.erases), self.received(frames), self.code.corrects
        failures = engine.run(frames, False) if enough == math.inf else engine.run_up_to(frames, int(enough))
        failures = failures.where(failures.bit_errors > corrects) if corrects and not corrected else failures
        if engine.tells_slowness:
            failures.slowness[failures.index] = np.inf
        return failures

    def history(self, frame: Frames) -> Bytes:
        """The word (iterations, n) after each iteration on one frame. A plug-in shows only its last."""
        return self.engine_for(frame.erases).history(self.received(frame))
