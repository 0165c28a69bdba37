"""Plug-in decoders for the calibration benchmark, which calibration.yaml names.

Each is a layered offset min-sum decoder with 6-bit messages, and with one change that a chip might have. Each takes
channel LLRs of the shape (frames, n), and returns hard decisions of the same shape.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

import errorfloor as ef

STEP = 0.5  # the step of the decoder's quantiser, in LLR units
Llrs = NDArray[np.float64]
Words = NDArray[np.uint8]


@cache
def _min_sum(code: ef.Code, iterations: int) -> ef.Decoder:
    return ef.Decoder(code, "min-sum", iterations, schedule="layered", offset=0.5, quantization={"step": STEP})


def _decode(llr: Llrs, code: ef.Code, iterations: int) -> Words:
    """Return the hard decisions of fixed-point layered min-sum on `llr`. Both have the shape (frames, n)."""
    return _min_sum(code, iterations).decode(llr, threads=1).last


def _syndrome_weights(words: Words, code: ef.Code) -> NDArray[np.int64]:
    """Return the number of unsatisfied checks of each row of `words`, which has the shape (frames, n)."""
    return np.asarray((code.H @ words.T % 2).sum(axis=0))


def wrapping(llr: Llrs, code: ef.Code, bits: int, iterations: int = 10) -> Words:
    """Return the hard decisions of a min-sum decoder whose input converter overflows instead of saturating.

    The converter has `bits` bits, and wraps around like a two's-complement integer, so a large LLR can take the wrong
    sign.
    """
    largest = STEP * 2 ** (bits - 1)
    wrapped = (llr + largest) % (2 * largest) - largest
    return _decode(np.where(np.abs(llr) < largest, llr, wrapped), code, iterations)


def giving_up(llr: Llrs, code: ef.Code, limit: int, iterations: int = 10) -> Words:
    """Return the hard decisions of a min-sum decoder that gives up on very noisy frames.

    If the signs of a frame's channel LLRs leave more than `limit` checks unsatisfied, those signs are its result.
    """
    received = (llr < 0).astype(np.uint8)
    gives_up = _syndrome_weights(received, code) > limit
    return np.where(gives_up[:, None], received, _decode(llr, code, iterations))


def retrying(llr: Llrs, code: ef.Code, iterations: int = 10) -> Words:
    """Return the hard decisions of a min-sum decoder that tries again with halved LLRs if it reaches no codeword."""
    words = _decode(llr, code, iterations)
    unfinished = _syndrome_weights(words, code) > 0
    if unfinished.any():
        words[unfinished] = _decode(llr[unfinished] / 2, code, iterations)
    return words
