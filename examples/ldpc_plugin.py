"""PyPI's `ldpc` as a plug-in decoder. In a config:

decoders:
  ldpc: {decoder: "examples/ldpc_plugin.py:decode", options: {iterations: 50}}
"""

from functools import cache

import numpy as np
from ldpc import BpDecoder
from numpy.typing import NDArray
from scipy.special import expit

from errorfloor import Code


@cache
def _decoder(code: Code, method: str, iterations: int) -> BpDecoder:
    return BpDecoder(code.H, error_rate=0.1, max_iter=iterations, bp_method=method, input_vector_type="syndrome")


def decode(
    llr: NDArray[np.float64], code: Code, method: str = "product_sum", iterations: int = 50
) -> NDArray[np.uint8]:
    """LLRs (frames, n), positive for 0, to words (frames, n).

    `ldpc` decodes a syndrome, given each bit's chance of being wrong, so it is handed the hard decisions' syndrome.
    """
    decoder, words = _decoder(code, method, iterations), (llr < 0).astype(np.uint8)
    for word, values in zip(words, llr, strict=True):
        decoder.update_channel_probs(expit(-np.abs(values)))
        word ^= decoder.decode(code.H @ word % 2).astype(np.uint8)
    return words
