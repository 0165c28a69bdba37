"""Constructions that need no random numbers."""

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

Matrices = NDArray[np.integer]  # (..., 2, 2), modulo a prime

TAKESHITA = {504: (5, 210), 1008: (29, 42), 8192: (19, 24), 16384: (7, 24)}


def quasi_cyclic(shifts: Sequence[Sequence[Any]], lifting: int) -> sp.coo_matrix:
    """A cell of `shifts` is a shift, a list of shifts, or −1 for a zero block."""
    try:
        table = [[[whole("a shift", each, -1) for each in np.ravel(cell).tolist()] for cell in row] for row in shifts]
    except TypeError:
        raise InputError("shifts must be a list of rows, each a list of shifts") from None
    if len({len(row) for row in table}) != 1:
        raise InputError("the rows of shifts must have one length")
    return lift(table, whole("lifting", lifting))


def tanner() -> sp.coo_matrix:
    """Tanner's (155,64) code: block (i, j) has the shift 5^i 2^j modulo 31."""
    return quasi_cyclic([[5**i * 2**j % 31 for j in range(5)] for i in range(3)], 31)


def repetition(n: int) -> sp.coo_matrix:
    n = whole("n", n, 2)
    check_size(n - 1, n)
    return from_ones(np.repeat(np.arange(n - 1), 2), np.arange(1, 2 * n - 1) // 2, n - 1, n)


def takeshita(n: int, f1: int | None = None, f2: int | None = None) -> sp.coo_matrix:
    """A (3,6) code from the permutation polynomial f = f1 x + f2 x²: edge x joins bit x/3 to check f(x)/6."""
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


def _prime(q: int) -> int:
    q = whole("q", q, 5, 47)
    if any(q % factor == 0 for factor in range(2, math.isqrt(q) + 1)):
        raise InputError(f"q must be a prime, not {q}")
    return q


def _all_matrices(q: int) -> tuple[Matrices, NDArray[np.int64]]:
    """Every 2 × 2 matrix in order of `_number`, and its determinant."""
    every = np.indices((q,) * 4, np.int16).reshape(4, -1).T.reshape(-1, 2, 2)
    return every, (every[:, 0, 0] * every[:, 1, 1] - every[:, 0, 1] * every[:, 1, 0]) % q


def _number(matrices: Matrices, q: int) -> NDArray[np.int64]:
    return matrices.reshape(-1, 4) % q @ q ** np.arange(3, -1, -1)


def _adjugate(matrix: Matrices) -> Matrices:
    """The inverse, up to the determinant."""
    return np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])


def _two_copies(neighbours: list[NDArray[np.int64]], checks: NDArray[np.int64]) -> sp.coo_matrix:
    """The first three arrays number the checks of the first copy of the bits, and the last three of the second."""
    size = len(checks)
    columns = np.concatenate([np.arange(size) + size * (place // 3) for place in range(6)])
    return from_ones(np.searchsorted(checks, np.concatenate(neighbours)), columns, size, 2 * size)


def margulis(q: int = 11) -> sp.coo_matrix:
    """Margulis's (3,6) code on the Cayley graph of SL₂(q); q = 11 gives (2640,1320)."""
    q = _prime(q)
    every, determinants = _all_matrices(q)
    group = every[determinants == 1]
    A = np.array([[1, 2], [0, 1]])
    B = np.array([[1, 0], [2, 1]])
    steps = [A @ A, A @ B @ _adjugate(A), B]
    return _two_copies([_number(group @ step, q) for step in [*steps, *map(_adjugate, steps)]], _number(group, q))


def ramanujan(q: int = 17, p: int = 5) -> sp.coo_matrix:
    """Rosenthal and Vontobel's (3,6) code on a Ramanujan graph of PGL₂(q); q = 17 gives 4896 bits."""
    q = _prime(q)
    squares = sorted({x * x % q for x in range(1, q)})
    if p != 5 or q % 4 != 1 or q == 5 or 5 in squares:
        raise InputError("p must be 5, and q a prime of the form 4k + 1 modulo which 5 is no square: 13, 17 or 37")
    i = next(x for x in itertools.count() if (x * x + 1) % q == 0)
    inverses = np.array([0, *(pow(x, -1, q) for x in range(1, q))])

    def leading(matrices: Matrices) -> NDArray[np.int64]:
        return np.where(matrices[:, 0, 0] != 0, matrices[:, 0, 0], matrices[:, 0, 1])

    every, determinants = _all_matrices(q)
    projective = (leading(every) == 1) & (determinants != 0)
    square = np.isin(determinants, squares)
    steps = list(np.array([[[1 + 2 * i, 0], [0, 1 - 2 * i]], [[1, 2], [-2, 1]], [[1, 2 * i], [2 * i, 1]]]))
    products = [every[projective & square] @ step % q for step in [*steps, *map(_adjugate, steps)]]
    neighbours = [_number(each * inverses[leading(each)][:, None, None], q) for each in products]
    return _two_copies(neighbours, _number(every[projective & ~square], q))
