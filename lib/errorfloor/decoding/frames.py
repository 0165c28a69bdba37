"""Numbered frames. Frame i depends only on its stream's key and on i, so any failure can be made again."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.noise import Noise
from errorfloor.codes.code import Code
from errorfloor.decoding.lanes import Source, make_frames
from errorfloor.decoding.normals import BLOCK, aligned, noise_kernel
from errorfloor.decoding.settings import CERTAIN, ERASED
from errorfloor.decoding.ties import Magnitudes, few_magnitudes

UNIT = Noise(0.0, 1.0)


def stream_key(*purpose: object) -> int:
    """64 bits from a seed and from what is being computed."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, purpose)).encode()).digest()[:8], "little")


@dataclass(frozen=True)
class Shifts:
    """Sparse rows of amounts to take off the received values y. Bits that are not sent ignore them."""

    start: NDArray[np.integer]
    bits: NDArray[np.integer]
    amounts: NDArray[np.floating]


def _no_rows() -> NDArray[np.int64]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Frames:
    """The all-zero word, received as y = level − shifts[rows[i]] + noise. There is no noise without a `key`.

    The decoder is given 2y/σ², or the channel's output for y. On a channel with few outputs, a shift under noise
    is the number of the output that the bit is to have. Frames that are `given` keep their own `values`.
    """

    code: Code
    numbers: NDArray[np.int64]
    noise: Noise = UNIT
    key: int | None = None
    level: float = 1.0
    shifts: Shifts | None = None
    rows: NDArray[np.int64] = field(default_factory=_no_rows)
    given: NDArray[np.float32] | None = None
    given_magnitudes: Magnitudes = ()  # of LLRs that a user gave, if they are few
    gain: float | None = None  # in place of 2/σ², or of the largest LLR among the channel's outputs

    @property
    def erases(self) -> bool:
        return bool(self.noise.outputs and self.noise.outputs.erases)

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, chosen: Any) -> "Frames":
        return replace(
            self,
            numbers=self.numbers[chosen],
            rows=self.rows[chosen] if self.shifts else self.rows,
            given=None if self.given is None else self.given[chosen],
        )

    def llr(self) -> NDArray[np.float32]:
        """The LLRs, as (frames, bits)."""
        return self._made(self.source(), "F").T

    def values(self) -> NDArray[np.float32]:
        """What `given` keeps of them, as (frames, bits): the LLRs, or y before a channel cuts it into outputs."""
        return self._made(self.source()._replace(cuts=np.empty(0, np.float32)), "F").T

    @property
    def levels(self) -> NDArray[np.float64]:
        """The LLR that the decoder is given for each of the channel's outputs; none for Gaussian noise."""
        outputs = self.noise.outputs
        if outputs is None:
            return np.empty(0)
        return outputs.llrs * (self.gain / outputs.llrs.max() if self.gain else 1)

    @property
    def magnitudes(self) -> Magnitudes:
        """The sizes of the LLRs, if they are few."""
        return few_magnitudes(self.levels) if self.noise.outputs else self.given_magnitudes

    def u(self) -> NDArray[np.float32]:
        """The noise as the weights see it, as (bits, frames), and 0 on bits that are not sent."""
        if self.given is None or self.noise.outputs:
            u = self._made(self._source(1.0, self.noise.values), "C")
        else:
            u = self.given.T / np.float32(self._gain)
        if self.noise.outputs is None:
            u -= np.float32(1)
            u *= np.float32(-1 / self.noise.sigma)
        u[~self.code.sent] = 0
        return u

    def _made(self, source: Source, order: Literal["C", "F"]) -> NDArray[np.float32]:
        out = np.empty((self.code.n, len(self)), np.float32, order)
        make_frames(source, aligned((self.code.n + 3, BLOCK), np.float32), out)
        return out

    @property
    def _gain(self) -> float:
        return self.gain or 2 / self.noise.sigma**2

    def source(self) -> Source:
        return self._source(1.0 if self.noise.outputs else self._gain, self.levels)

    def _source(self, gain: float, levels: NDArray[np.float64]) -> Source:
        code, outputs, noisy = self.code, self.noise.outputs, self.key is not None
        mean = np.full(code.n + 3, gain * (outputs.mean if outputs and noisy else self.level), np.float32)
        spread = np.full(code.n + 3, gain * self.noise.uncut.sigma, np.float32)
        # A punctured bit's ties are broken at random under noise, and against us without it.
        mean[code.punctured], spread[code.punctured] = 0 if noisy else -ERASED, ERASED
        mean[code.shortened], spread[code.shortened] = CERTAIN, 0
        shifts = self.shifts or Shifts(_no_rows(), _no_rows(), np.empty(0))
        values = shifts.amounts * -gain
        if outputs and noisy:  # the amounts are the outputs themselves
            values = np.r_[outputs.cuts[0] - 1, (outputs.cuts + np.r_[outputs.cuts[1:], outputs.cuts[-1] + 1]) / 2]
            values = values[shifts.amounts.astype(np.intp)]
        return Source(
            noise_kernel() if noisy else 0,
            np.uint64(self.key or 0),
            np.array(self.numbers, np.int64),
            mean,
            spread,
            np.empty((0, 0), np.float32) if self.given is None else np.require(self.given, np.float32, ["C", "W"]),
            np.array(self.rows, np.int64),
            np.require(shifts.start, np.int64, ["C", "W"]),
            np.require(shifts.bits, np.int32, ["C", "W"]),
            (values * (1 if code.sent.all() else code.sent[shifts.bits])).astype(np.float32),
            np.array(outputs.cuts if outputs else [], np.float32),
            levels.astype(np.float32),
            code.sent,
            bool(outputs and noisy),
        )
