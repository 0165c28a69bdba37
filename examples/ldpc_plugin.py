"""An example of a plug-in, a decoder that the user supplies: it wraps the belief propagation of PyPI's `ldpc`.

Name it in a config like this:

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
    """Return the `ldpc` package's belief-propagation decoder for `code`, which is built once for each set of arguments.

    Its `error_rate` is a placeholder, since `decode` sets each bit's error probability for every frame.
    """
    return BpDecoder(code.H, error_rate=0.1, max_iter=iterations, bp_method=method, input_vector_type="syndrome")


def decode(
    llr: NDArray[np.float64], code: Code, method: str = "product_sum", iterations: int = 50
) -> NDArray[np.uint8]:
    """Return the decoded words, of shape (frames, n), for channel LLRs of the same shape that are positive for 0.

    The `ldpc` package decodes a syndrome, given each bit's probability of being wrong. So it gets the syndrome of the
    hard decisions, and the error pattern that it returns is added to them.

    Args:
        llr: The channel LLRs.
        code: The code, whose parity-check matrix is `code.H`.
        method: The check-node rule, as `ldpc` names it in `bp_method`.
        iterations: The most iterations for a frame.
    """
    decoder = _decoder(code, method, iterations)
    words = (llr < 0).astype(np.uint8)
    for word, values in zip(words, llr, strict=True):
        decoder.update_channel_probs(expit(-np.abs(values)))
        word ^= decoder.decode(code.H @ word % 2).astype(np.uint8)
    return words
