"""Warnings that a matrix is probably not the parity-check matrix that the user meant.

A file can be read without error and still hold a generator matrix, a permutation or a stray header line. The tests here
look for the signs of such mistakes in the density and the degrees of the matrix.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.bits import ranges_in_short

DENSE = 0.2  # A matrix with a larger share of ones is dense. A generator matrix has a share near a half or a quarter.
# A short LDPC code can be dense. So a dense matrix is reported only if its largest bit degree is above this value, and
# its mean bit degree is above half of it.
LOW_DEGREE = 6.5
NEARLY_ALL = 0.9  # No code that is meant to correct errors has this share of bits of degree 1.
MIN_CHECKS = 8  # With fewer checks than this, no check can be called unlike the others.


def matrix_warnings(H: sp.csr_matrix, unknown: NDArray[np.int64]) -> list[str]:
    """Return a warning for each sign that H is not the parity-check matrix that the user meant.

    `unknown` holds the positions of the bits that are not shortened.
    """
    warnings = (
        _generator_warning(H),
        _unchecked_bits_warning(H, unknown),
        _degree_one_warning(H),
        _unusual_checks_warning(H),
    )
    return [warning for warning in warnings if warning]


def _generator_warning(H: sp.csr_matrix) -> str | None:
    """Return a warning if H is dense or starts with an identity, as a generator matrix does, or else None."""
    m, n = H.shape
    degrees = H.getnnz(axis=0)
    if H.nnz > DENSE * m * n and H.nnz > LOW_DEGREE * n / 2 and degrees.max() > LOW_DEGREE:
        return (
            f"The matrix is dense ({H.nnz / (m * n):.0%} ones), as a generator is. "
            "If it is G, give the parity checks instead."
        )
    if 2 < m < n and (degrees[:m] == 1).all() and (H.diagonal() == 1).all():
        return "The matrix starts with an identity, as a systematic generator does. If it is G, give H instead."
    return None


def _unchecked_bits_warning(H: sp.csr_matrix, unknown: NDArray[np.int64]) -> str | None:
    """Return a warning if any of the bits `unknown`, which are those not shortened, is in no check, or else None."""
    unchecked = unknown[H.getnnz(axis=0)[unknown] == 0]
    if not len(unchecked):
        return None
    return (
        f"{len(unchecked)} of its bits {'is' if len(unchecked) == 1 else 'are'} in no check "
        f"({ranges_in_short(unchecked)}). If rows were cut from a base graph, cut their columns too."
    )


def _degree_one_warning(H: sp.csr_matrix) -> str | None:
    """Return a warning if nearly all bits of H have degree 1, or else None.

    Two real codes of that kind get no warning: a single parity check, and a repetition code whose checks all share one
    bit.
    """
    degrees = H.getnnz(axis=0)
    single = np.count_nonzero(degrees == 1)
    if H.shape[0] == 1 or single < NEARLY_ALL * np.count_nonzero(degrees) or 2 * single <= H.nnz:
        return None
    which = "Every bit has" if single == len(degrees) else f"{single} of its {len(degrees)} bits have"
    return (
        f"{which} degree 1, so the matrix is no LDPC code. The file may hold something else, such as a permutation "
        "or a list of positions. If it holds a matrix in another form, set format."
    )


def _unusual_checks_warning(H: sp.csr_matrix) -> str | None:
    """Return a warning if one or two checks have a degree far from that of all the others, or else None.

    A degree is far if it is at most half of the third lowest degree and at least 2 below it, or at least twice the
    third highest and at least 4 above it. Such a check may be a header that was read as a row.
    """
    degrees = H.getnnz(axis=1)
    if len(degrees) < MIN_CHECKS:
        return None
    low, high = np.sort(degrees)[[2, -3]]
    too_few = (2 * degrees <= low) & (degrees <= low - 2)
    too_many = (degrees >= 2 * high) & (degrees > high + 3)
    unusual = np.flatnonzero(too_few | too_many)
    if not len(unusual) or not low:
        return None
    return (
        f"Check {' and '.join(map(str, unusual))} (counted from 0) "
        f"of degree {' and '.join(map(str, degrees[unusual]))} "
        f"is unlike all the others, of degree {low if low == high else f'{low} to {high}'}. "
        "A header or a stray line may have been read as a check."
    )
