"""Numbered frames. Frame i depends only on its stream's key and on i, so any failure can be made again."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.decoding.lanes import Source, make_frames
from errorfloor.decoding.noise import BLOCK, aligned, noise_kernel
from errorfloor.decoding.settings import CERTAIN, ERASED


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
    """y = level − shifts[rows[i]] + noise, and LLR = 2y/σ², for the all-zero word. There is no noise without a `key`.

    With `given`, those are the LLRs instead.
    """

    code: Code
    numbers: NDArray[np.int64]
    sigma: float = 1.0
    key: int | None = None
    level: float = 1.0
    shifts: Shifts | None = None
    rows: NDArray[np.int64] = field(default_factory=_no_rows)
    given: NDArray[np.float32] | None = None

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
        out = np.empty((self.code.n, len(self)), np.float32)
        make_frames(self.source(), aligned((self.code.n + 3, BLOCK), np.float32), out)
        return out.T

    def source(self) -> Source:
        code, gain = self.code, 2 / self.sigma**2
        mean = np.full(code.n + 3, gain * self.level, np.float32)
        spread = np.full(code.n + 3, gain * self.sigma, np.float32)
        # A punctured bit's ties are broken at random under noise, and against us without it.
        mean[code.punctured], spread[code.punctured] = -ERASED if self.key is None else 0, ERASED
        mean[code.shortened], spread[code.shortened] = CERTAIN, 0
        shifts = self.shifts or Shifts(_no_rows(), _no_rows(), np.empty(0))
        return Source(
            0 if self.key is None else noise_kernel(),
            np.uint64(self.key or 0),
            np.array(self.numbers, np.int64),
            mean,
            spread,
            np.empty((0, 0), np.float32) if self.given is None else np.require(self.given, np.float32, ["C", "W"]),
            np.array(self.rows, np.int64),
            np.require(shifts.start, np.int64, ["C", "W"]),
            np.require(shifts.bits, np.int32, ["C", "W"]),
            (shifts.amounts * -gain * (1 if code.sent.all() else code.sent[shifts.bits])).astype(np.float32),
        )
