"""Lower bounds on the frame error rate of BPSK in Gaussian noise, and the approximations of Cole et al. (2006) to it.

The approximations are sums of Q-functions. Nothing here needs sampling: the inputs are the known codewords and trapping
sets, and how much noise makes the decoder fail on each. The results are reported beside the sampled error rate.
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
    """Return two lower bounds and two approximations of the frame error rate of BPSK in Gaussian noise.

    Each is a list with a value for each standard deviation σ of the noise in `sigmas`. `spectrum` holds the known
    codewords and trapping sets. The keys of the result are:

    - `sphere_packing_bound`: Shannon's bound of 1959, or NaN where it does not apply;
    - `codeword_bound`: de Caen's bound, from the known codewords of least Hamming weight;
    - `codeword_approximation`: the sum of Q(√w / σ) over the known codewords, where w is the Hamming weight;
    - `q_approximation`: the sum of Q(d / σ) over the known codewords and trapping sets, where d is the Euclidean length
      of the least noise on those bits that makes the decoder fail.

    If bits are sent repeatedly, σ is that of a bit sent the mean number of times, after its copies are combined. The
    two bounds count each copy as a channel use.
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
        """Return log(2^k × the fraction of all directions in n dimensions that lie in a cone of half-angle `angle`).

        The code has n bits and 2^k codewords. The result is 0 for the cone that the sphere-packing bound uses.
        """
        log_share = _log_integral(lambda x: (n - 2) * np.log(np.sin(x)), 0, angle) - betaln((n - 1) / 2, 0.5)
        return float(log_share + k * math.log(2))

    slope = 1 / math.tan(scipy.optimize.brentq(log_excess, 1e-6, math.pi / 2))

    def log_outside(across: Floats) -> Floats:
        """Return the log of the integrand of the sphere-packing bound, in which a cone surrounds the sent codeword.

        `across` is the length of the noise's part perpendicular to the cone's axis, in standard deviations of the
        noise. The integrand is the density of that length (χ, with one degree of freedom fewer than the code has bits),
        times the probability that the noise along the axis then puts the received word outside the cone.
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
    """Return whether the bits whose errors are counted (such as the information bits) determine the whole codeword."""
    rest = np.setdiff1d(code.unknown, code.counted)
    return not len(rest) or matrix_rank(code.H[:, rest]) == len(rest)


def _failing_words(code: Code, words: sp.csr_matrix) -> sp.csr_matrix:
    """Return those of the codewords `words` that would be frame errors if a decoder chose them over the all-zero word.

    Codewords with a 1 in a shortened bit are left out. If there is an outer code, all are left out, since it may
    correct the errors. The result has a row for each codeword, and a column for each transmission of a bit, so that a
    punctured bit has no column and a repeated bit has several.
    """
    if code.corrects:
        # A decoder may end with fewer wrong bits than the codeword has, and the outer code may then correct them.
        words = words[:0]
    failing = code.failure.of_errors(words[:, code.counted].getnnz(axis=1))
    possible = words[:, code.shortened].getnnz(axis=1) == 0
    return words[failing & possible][:, np.repeat(np.arange(code.n), code.copies)]


def _codeword_bounds(words: sp.csr_matrix, sigmas: list[float]) -> list[float]:
    """Return de Caen's lower bound on the frame error rate, at each standard deviation of the noise in `sigmas`.

    `words` has a row for each known codeword, and a column for each sent bit. Only the rows of least Hamming weight are
    used. The bound is on the probability that the received frame is closer to one of them than to the sent, all-zero
    word.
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
        """Return de Caen's lower bound on the frame error rate, in Gaussian noise of standard deviation `sigma`.

        For simplicity, every pair of codewords is taken to share as many ones as the pair that shares the most.
        """
        distance = math.sqrt(weight) / sigma
        log_one = log_ndtr(-distance)
        log_both = log_ndtr(-distance * math.sqrt(2 / (1 + most_shared / max(weight, 1))))
        return float(np.exp(log_one) * count / (1 + (count - 1) * np.exp(log_both - log_one)))

    return [bound(sigma) for sigma in sigmas]
