"""Constructions of parity-check matrices that need no random numbers.

These are quasi-cyclic codes from a table of shifts, repetition codes, and the codes of Tanner, Takeshita, Margulis, and
Rosenthal and Vontobel. Users reach them by name through `construct`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.graph import check_size, from_ones
from errorfloor.codes.lifting import lift
from errorfloor.errors import InputError, whole

Matrices = NDArray[np.integer]  # 2 × 2 matrices of integers modulo a prime, with the shape (..., 2, 2).

# The coefficients (f1, f2) of the permutation polynomial, for each code length n at which they are known.
TAKESHITA = {504: (5, 210), 1008: (29, 42), 8192: (19, 24), 16384: (7, 24)}


def quasi_cyclic(shifts: Sequence[Sequence[Any]], lifting: int) -> sp.coo_matrix:
    """Return the parity-check matrix of a quasi-cyclic code whose circulants have the size `lifting`.

    `shifts` is a table with one cell for each block. A cell is a shift, a list of shifts whose circulants are added, or
    −1 for a zero block.
    """
    try:
        table = [[[whole("a shift", shift, -1) for shift in np.ravel(cell).tolist()] for cell in row] for row in shifts]
    except TypeError:
        raise InputError("shifts must be a list of rows, each a list of shifts") from None
    if len({len(row) for row in table}) != 1:
        raise InputError("the rows of shifts must have one length")
    return lift(table, whole("lifting", lifting))


def tanner() -> sp.coo_matrix:
    """Return the parity-check matrix of Tanner's (155,64) code, in which block (i, j) has the shift 5^i 2^j mod 31."""
    return quasi_cyclic([[5**i * 2**j % 31 for j in range(5)] for i in range(3)], 31)


def repetition(n: int) -> sp.coo_matrix:
    """Return the parity-check matrix of the repetition code of length n, in which check i joins bits i and i + 1."""
    n = whole("n", n, 2)
    check_size(n - 1, n)
    return from_ones(np.repeat(np.arange(n - 1), 2), np.arange(1, 2 * n - 1) // 2, n - 1, n)


def takeshita(n: int, f1: int | None = None, f2: int | None = None) -> sp.coo_matrix:
    """Return the parity-check matrix of Takeshita's (3,6)-regular code of n bits.

    The permutation polynomial f(x) = (f1 x + f2 x²) mod 3n defines the Tanner graph: edge x joins bit ⌊x/3⌋ to check
    ⌊f(x)/6⌋. The coefficients may be left out if n is 504, 1008, 8192 or 16384.
    """
    n = whole("n", n, 2)
    check_size(n // 2, n)
    if f1 is None and f2 is None and n in TAKESHITA:
        f1, f2 = TAKESHITA[n]
    if f1 is None or f2 is None:
        raise InputError(f"give f1 and f2, or an n whose polynomial is known: {', '.join(map(str, TAKESHITA))}")
    x = np.arange(3 * n)
    edges = 3 * n
    image = (whole("f1", f1, 0) % edges * x + whole("f2", f2, 0) % edges * (x * x % edges)) % edges
    if n % 2 or len(np.unique(image)) < edges or len(np.unique(image // 6 * n + x // 3)) < edges:
        raise InputError(f"n must be even, and {f1}x + {f2}x² must permute 0..{edges - 1} with no double edge")
    return from_ones(image // 6, x // 3, n // 2, n)


def _checked_prime(q: int) -> int:
    """Return q as an integer, or raise an `InputError` unless q is a prime from 5 to 47."""
    q = whole("q", q, 5, 47)
    if any(q % factor == 0 for factor in range(2, math.isqrt(q) + 1)):
        raise InputError(f"q must be a prime, not {q}")
    return q


def _all_matrices(q: int) -> tuple[Matrices, NDArray[np.int64]]:
    """Return all 2 × 2 matrices modulo q, with the shape (q⁴, 2, 2), and their determinants modulo q.

    The matrices are in lexicographic order of their entries, so `_matrix_index` gives each one's index in the array.
    """
    matrices = np.indices((q,) * 4, np.int16).reshape(4, -1).T.reshape(-1, 2, 2)
    determinants = (matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]) % q
    return matrices, determinants


def _matrix_index(matrices: Matrices, q: int) -> NDArray[np.int64]:
    """Return an index for each 2 × 2 matrix: its entries modulo q, read row by row as a four-digit number in base q."""
    return matrices.reshape(-1, 4) % q @ q ** np.arange(3, -1, -1)


def _adjugate(matrix: Matrices) -> Matrices:
    """Return the adjugate of a 2 × 2 matrix, which is its inverse times its determinant."""
    return np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])


def _cayley_code(neighbours: list[NDArray[np.int64]], checks: NDArray[np.int64]) -> sp.coo_matrix:
    """Return the parity-check matrix of a (3,6)-regular code on a Cayley graph, from the three checks of each bit.

    Each of the m checks is a group element, identified by an integer, and `checks` lists those integers in rising
    order. The code has 2m bits. `neighbours` is six arrays of m such integers. For i < m, bit i lies on the checks at
    index i of the first three arrays, and bit m + i on those at index i of the last three.
    """
    size = len(checks)
    columns = np.concatenate([np.arange(size) + size * (place // 3) for place in range(6)])
    return from_ones(np.searchsorted(checks, np.concatenate(neighbours)), columns, size, 2 * size)


def margulis(q: int = 11) -> sp.coo_matrix:
    """Return the parity-check matrix of Margulis's (3,6)-regular code on a Cayley graph of the group SL₂(q).

    q is a prime. The default, 11, gives the (2640,1320) code.
    """
    q = _checked_prime(q)
    matrices_mod_q, determinants = _all_matrices(q)
    group = matrices_mod_q[determinants == 1]
    A = np.array([[1, 2], [0, 1]])
    B = np.array([[1, 0], [2, 1]])
    steps = [A @ A, A @ B @ _adjugate(A), B]
    neighbours = [_matrix_index(group @ step, q) for step in [*steps, *map(_adjugate, steps)]]
    return _cayley_code(neighbours, _matrix_index(group, q))


def ramanujan(q: int = 17, p: int = 5) -> sp.coo_matrix:
    """Return the parity-check matrix of Rosenthal and Vontobel's (3,6)-regular code on a Ramanujan graph of PGL₂(q).

    q is 13, 17 or 37, and the default gives 4896 bits. The graph has the degree p + 1, and only p = 5 is supported.
    """
    q = _checked_prime(q)
    squares = sorted({x * x % q for x in range(1, q)})
    if p != 5 or q % 4 != 1 or q == 5 or 5 in squares:
        raise InputError("p must be 5, and q a prime of the form 4k + 1 modulo which 5 is no square: 13, 17 or 37")
    i = next(x for x in itertools.count() if (x * x + 1) % q == 0)
    inverses = np.array([0, *(pow(x, -1, q) for x in range(1, q))])

    def leading_entry(matrices: Matrices) -> NDArray[np.int64]:
        """Return the first nonzero entry in the top row of each 2 × 2 matrix, or 0 if that row is zero."""
        return np.where(matrices[:, 0, 0] != 0, matrices[:, 0, 0], matrices[:, 0, 1])

    matrices_mod_q, determinants = _all_matrices(q)
    # An element of PGL₂(q) is represented by the multiple of its matrix whose leading entry is 1.
    projective = (leading_entry(matrices_mod_q) == 1) & (determinants != 0)
    has_square_determinant = np.isin(determinants, squares)
    steps = list(np.array([[[1 + 2 * i, 0], [0, 1 - 2 * i]], [[1, 2], [-2, 1]], [[1, 2 * i], [2 * i, 1]]]))
    products = [
        matrices_mod_q[projective & has_square_determinant] @ step % q for step in [*steps, *map(_adjugate, steps)]
    ]
    neighbours = [_matrix_index(product * inverses[leading_entry(product)][:, None, None], q) for product in products]
    return _cayley_code(neighbours, _matrix_index(matrices_mod_q[projective & ~has_square_determinant], q))
