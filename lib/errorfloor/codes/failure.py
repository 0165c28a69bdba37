"""The definition of a frame error, which every decoder, search and estimate shares.

The counted bits are those whose errors matter, such as the information bits of a standard's code.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Failure:
    """This is the rule that decides whether a decoded frame is in error.

    A frame fails if the decoder's final word has more than `corrects` wrong bits among the counted bits, which are
    those whose errors matter.

    >>> rule = Failure(counted=np.array([True, True, False]), corrects=1)
    >>> rule.of_words(np.array([[1, 1, 0], [1, 0, 1]])).tolist(), rule.of_event([0, 1])
    ([True, False], True)
    """

    # A mask (n,) that is true for each counted bit. Compiled decoders are given this mask, and report the number of
    # wrong counted bits themselves.
    counted: NDArray[np.bool_]
    corrects: int  # The number of bit errors that an outer code corrects, or 0 without an outer code.

    def bit_errors(self, wrong: NDArray[Any]) -> NDArray[np.int64]:
        """Return the number of wrong bits in each word, among the counted bits (those whose errors matter).

        `wrong` has the shape (..., n), and is 1 where a bit is wrong. The result has the shape (...).
        """
        return np.asarray(wrong[..., self.counted].sum(axis=-1, dtype=np.int64))

    def of_errors(self, bit_errors: NDArray[np.integer] | int) -> NDArray[np.bool_]:
        """Return whether each frame fails, given its number of wrong bits, `bit_errors`.

        A frame fails if it has more wrong bits than an outer code corrects: `self.corrects`, which is 0 without one.
        """
        return np.asarray(bit_errors > self.corrects)

    def of_words(self, wrong: NDArray[Any]) -> NDArray[np.bool_]:
        """Return whether each decoded word is a frame error. `wrong` (..., n) is 1 where a bit of a word is wrong."""
        return self.of_errors(self.bit_errors(wrong))

    def of_event(self, wrong_bits: Iterable[int]) -> bool:
        """Return whether a frame is in error if exactly the bits at the positions `wrong_bits` are decoded wrongly."""
        return bool(self.of_errors(int(self.counted[list(wrong_bits)].sum())))
