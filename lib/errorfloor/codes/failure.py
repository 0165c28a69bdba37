"""What counts as a failed frame. Every decoder, search and estimate asks here."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Failure:
    """A frame fails if the decoder's final word has more counted bits wrong than the outer code corrects.

    >>> rule = Failure(counted=np.array([True, True, False]), corrects=1)
    >>> rule.of_words(np.array([[1, 1, 0], [1, 0, 1]])).tolist(), rule.of_event([0, 1])
    ([True, False], True)
    """

    counted: NDArray[np.bool_]  # for each bit. Compiled decoders are given this, and report the `bit_errors`.
    corrects: int

    def bit_errors(self, wrong: NDArray[Any]) -> NDArray[np.int64]:
        """For words (..., bits) that are 1 where they are wrong."""
        return np.asarray(wrong[..., self.counted].sum(axis=-1, dtype=np.int64))

    def of_errors(self, bit_errors: NDArray[np.integer] | int) -> NDArray[np.bool_]:
        return np.asarray(bit_errors > self.corrects)

    def of_words(self, wrong: NDArray[Any]) -> NDArray[np.bool_]:
        return self.of_errors(self.bit_errors(wrong))

    def of_event(self, wrong_bits: Iterable[int]) -> bool:
        return bool(self.of_errors(int(self.counted[list(wrong_bits)].sum())))
