"""Lower bounds on the frame error rate of BPSK in Gaussian noise, and the paper's Q-function approximations to it.

They need only the events and distances of steps 1 and 2, and are reported beside the estimate of step 3.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy
import scipy.sparse as sp
from scipy.special import betaln, gammaln, log_ndtr, logsumexp

from errorfloor.arrays import Floats
from errorfloor.channels.channel import Spectrum
from errorfloor.codes.code import Code
from errorfloor.codes.rank import matrix_rank

MAX_WORDS = 5000  # The codeword bound uses at most this many codewords, since it computes all their overlaps.
GRID = 2000  # The number of points of a numerical integral.
NEGLIGIBLE = 40  # An integrand is ignored where its logarithm is this far below its peak.


def gaussian_bounds(code: Code, sigmas: list[float], spectrum: Spectrum) -> dict[str, list[float]]:
    """Return two lower bounds and two approximations of the frame error rate, by column name, at each of `sigmas`.

    `sigmas` are the noise's standard deviations on a bit that is sent the mean number of times. `spectrum` holds the
    known codewords and error events. The two bounds count each copy of a repeated bit as a channel use. The columns
    are:

    - `sphere_packing_bound`: Shannon's bound of 1959, or NaN where it does not apply;
    - `codeword_bound`: de Caen's bound, from the known codewords of least weight;
    - `codeword_approximation`: the sum of Q(√w / σ) over the known codewords, of weights w;
    - `q_approximation`: the sum of Q(d / σ) over the known events, at distances d from the error boundary.
    """
    words = _failing_words(code, spectrum.codewords)
    weights = words.getnnz(axis=1) / code.mean_copies
    sent = int(code.copies.sum())
    copy_sigmas = [sigma * math.sqrt(code.mean_copies) for sigma in sigmas]
    packing_applies = not code.corrects and _counted_bits_determine_word(code) and 0 < code.k <= sent
    return {
        "sphere_packing_bound": [
            sphere_packing(sent, code.k, sigma) if packing_applies else math.nan for sigma in copy_sigmas
        ],
        "codeword_bound": _codeword_bounds(words, copy_sigmas),
        "codeword_approximation": [np.exp(log_ndtr(-np.sqrt(weights) / sigma)).sum() for sigma in sigmas],
        "q_approximation": [np.exp(log_ndtr(-np.sqrt(spectrum.distances) / sigma)).sum() for sigma in sigmas],
    }


def sphere_packing(n: int, k: int, sigma: float) -> float:
    """Return Shannon's 1959 sphere-packing lower bound on the frame error rate of any (n, k) code in Gaussian noise.

    It is the probability that noise of standard deviation `sigma`, added to n values of ±1, leaves a cone around the
    sent word that covers the fraction 2^−k of all directions.

    >>> round(sphere_packing(4, 1, 1.0), 5)  # for k = 1 it is exact: Q(2)
    0.02275
    """
    if k == 1 or n == 1:
        return float(np.exp(log_ndtr(-math.sqrt(n) / sigma)))

    def log_excess(angle: float) -> float:
        """Return log(2^k × the fraction of all directions that a cone of this half-angle covers)."""
        log_share = _log_integral(lambda x: (n - 2) * np.log(np.sin(x)), 0, angle) - betaln((n - 1) / 2, 0.5)
        return float(log_share + k * math.log(2))

    slope = 1 / math.tan(scipy.optimize.brentq(log_excess, 1e-6, math.pi / 2))

    def log_outside(across: Floats) -> Floats:
        """Return the log of the density of leaving the cone, at each length `across` of the noise across its axis.

        That length has a χ distribution with n − 1 degrees of freedom.
        """
        log_chi = (n - 2) * np.log(across) - across**2 / 2 - (n - 3) / 2 * math.log(2) - gammaln((n - 1) / 2)
        return np.asarray(log_chi + log_ndtr(across * slope - math.sqrt(n) / sigma))

    return min(1.0, math.exp(_log_integral(log_outside, 0, math.sqrt(n) * (1 + 1 / sigma) + 20)))


def _log_integral(log_density: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Return the log of the integral of exp(log_density) from `low` to `high`, for an integrand with a single peak.

    Two passes over a grid narrow the range to where the integrand matters, and a third applies the midpoint rule.
    """
    for _ in range(3):
        step = (high - low) / GRID
        points = low + step * (np.arange(GRID, dtype=np.float64) + 0.5)
        values = log_density(points)
        kept = points[values >= values.max() - NEGLIGIBLE]
        low, high = max(low, kept[0] - step), min(high, kept[-1] + step)
    return float(logsumexp(values) + math.log(step))


def _counted_bits_determine_word(code: Code) -> bool:
    """Return whether any two codewords differ in a counted bit, that is, a bit whose error makes a frame fail."""
    rest = np.setdiff1d(code.unknown, code.counted)
    return not len(rest) or matrix_rank(code.H[:, rest]) == len(rest)


def _failing_words(code: Code, words: sp.csr_matrix) -> sp.csr_matrix:
    """Return those of the codewords `words` that would be frame errors if a decoder chose them over the all-zero word.

    Codewords with a 1 in a shortened bit are left out, and none is returned if there is an outer code. The result has
    one column for each sent copy of a bit.
    """
    if code.corrects:
        # A decoder may end with fewer wrong bits than the codeword has, and the outer code may then correct them.
        words = words[:0]
    failing = code.failure.of_errors(words[:, code.counted].getnnz(axis=1))
    possible = words[:, code.shortened].getnnz(axis=1) == 0
    return words[failing & possible][:, np.repeat(np.arange(code.n), code.copies)]


def _codeword_bounds(words: sp.csr_matrix, sigmas: list[float]) -> list[float]:
    """Return de Caen's lower bound on the frame error rate, at each standard deviation of the noise in `sigmas`.

    It bounds the probability that at least one of the minimum-weight rows of `words` (codewords, sent bits) is nearer
    to the received frame than the all-zero word is.
    """
    weights = words.getnnz(axis=1)
    if not len(weights):
        return [0.0] * len(sigmas)
    weight = weights.min()
    lightest = words[weights == weight][:MAX_WORDS]
    count = lightest.shape[0]
    overlaps = (lightest @ lightest.T).tocoo()
    most_shared = int(overlaps.data[overlaps.row != overlaps.col].max(initial=0))

    def bound(sigma: float) -> float:
        """Return de Caen's bound at this noise deviation, as if all pairs of codewords had the greatest overlap."""
        distance = math.sqrt(weight) / sigma
        log_one = log_ndtr(-distance)
        log_both = log_ndtr(-distance * math.sqrt(2 / (1 + most_shared / max(weight, 1))))
        return float(np.exp(log_one) * count / (1 + (count - 1) * np.exp(log_both - log_one)))

    return [bound(sigma) for sigma in sigmas]
