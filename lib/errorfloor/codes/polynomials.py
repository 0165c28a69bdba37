"""Arithmetic on polynomials over GF(2), in nearly linear time.

A polynomial is an `int` whose bit i is the coefficient of x^i. The rank of a quasi-cyclic matrix with large circulants
is computed with these functions.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

FEW_TERMS = 128  # With up to this many terms in a factor, shifting and adding is quicker than a Fourier transform.
LOW_DEGREE = 2048  # Up to this degree, Euclid's algorithm is quicker one term at a time than by recursion on halves.

Transform = tuple[int, int, int, int]
"""A 2 × 2 matrix of polynomials with determinant 1, row by row. It stands for some steps of Euclid's algorithm."""
IDENTITY: Transform = (1, 0, 0, 1)


def degree(a: int) -> int:
    """Return the degree of a polynomial, which is -1 for the polynomial 0."""
    return a.bit_length() - 1


def multiply(a: int, b: int) -> int:
    """Return the product of two polynomials over GF(2), each an integer whose bit i is the coefficient of x^i.

    >>> bin(multiply(0b11, 0b11))
    '0b101'
    """
    if a.bit_count() > b.bit_count():
        a, b = b, a
    if a.bit_count() <= FEW_TERMS:
        product = 0
        while a:
            power = degree(a)
            product ^= b << power
            a ^= 1 << power
        return product
    # Each sum of the convolution is a whole number of at most a few million, which float64 holds to within 1e-6.
    size = fft.next_fast_len(a.bit_length() + b.bit_length(), real=True)
    sums = fft.irfft(fft.rfft(_coefficients(a), size) * fft.rfft(_coefficients(b), size), size)
    odd = np.rint(sums).astype(np.int32) & 1
    return int.from_bytes(np.packbits(odd, bitorder="little").tobytes(), "little")


def _coefficients(a: int) -> NDArray[np.float64]:
    """Return the coefficients of a polynomial as an array of 0.0 and 1.0, starting with the constant term."""
    packed = np.frombuffer(a.to_bytes(a.bit_length() // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=a.bit_length(), bitorder="little").astype(np.float64)


def divide(a: int, b: int) -> tuple[int, int]:
    """Return the quotient and the remainder of the polynomials a / b over GF(2), by Barrett's method.

    Bit i of each integer is the coefficient of x^i.

    >>> divide(0b111, 0b11)
    (2, 1)
    """
    excess = degree(a) - degree(b)
    if excess < 0:
        return 0, a
    precision = 1 << excess.bit_length()  # a power of two, so that the cached reciprocals are used again
    reciprocal = _reciprocal(b, precision) >> (precision - excess)
    quotient = multiply(a >> degree(b), reciprocal) >> excess
    return quotient, a ^ multiply(quotient, b)


@lru_cache(1024)
def _reciprocal(b: int, precision: int) -> int:
    """Return the quotient of x^(deg b + precision) divided by the polynomial `b` over GF(2), by Newton's iteration.

    Bit i of `b` and of the result is the coefficient of x^i. `precision`, the result's degree, must be a power of two.
    """
    if degree(b) > precision:  # The lower terms of b cannot affect the quotient.
        return _reciprocal(b >> (degree(b) - precision), precision)
    if precision == 1:
        return b if degree(b) else 0b10
    rough = _reciprocal(b, precision // 2)
    return multiply(multiply(rough, rough), b) >> degree(b)


def apply(transform: Transform, a: int, b: int) -> tuple[int, int]:
    """Return the product of the 2 × 2 matrix of polynomials `transform` and the column vector (a, b)."""
    p, q, r, s = transform
    return multiply(p, a) ^ multiply(q, b), multiply(r, a) ^ multiply(s, b)


def _compose(second: Transform, first: Transform) -> Transform:
    """Return the product `second` × `first` of two 2 × 2 matrices of polynomials, which applies `first` first."""
    p, r = apply(second, first[0], first[2])
    q, s = apply(second, first[1], first[3])
    return p, q, r, s


def extended_gcd(a: int, b: int) -> tuple[int, Transform]:
    """Return the greatest common divisor g of two polynomials, and the 2 × 2 matrix that maps (a, b) to (g, 0)."""
    transform = IDENTITY
    while b:
        quotient, remainder = divide(a, b)
        half = _half_gcd(b, remainder)
        a, b = apply(half, b, remainder)
        transform = _compose(half, _compose((0, 1, 1, quotient), transform))
    return a, transform


def _half_gcd(a: int, b: int) -> Transform:
    """Return the 2 × 2 matrix that does the first half of Euclid's algorithm on the polynomials (a, b) over GF(2).

    It maps (a, b) to the first pair of successive remainders whose second has less than half the degree of `a`. The
    degree of `a` must exceed that of `b`. The first quotients depend only on the leading terms of `a` and `b`, so the
    work is done on those by recursion.
    """
    goal = (degree(a) + 1) // 2
    if degree(b) < goal:
        return IDENTITY
    if degree(a) <= LOW_DEGREE:
        return _euclid(a, b, goal)
    transform = _half_gcd(a >> goal, b >> goal)
    a, b = apply(transform, a, b)
    if degree(b) < goal:
        return transform
    quotient, remainder = divide(a, b)
    transform = _compose((0, 1, 1, quotient), transform)
    dropped = 2 * goal - degree(b)
    return _compose(_half_gcd(b >> dropped, remainder >> dropped), transform)


def _euclid(a: int, b: int, goal: int) -> Transform:
    """Return the 2 × 2 matrix of the steps of Euclid's algorithm on (a, b) that bring the degree of b below `goal`.

    The divisions are done one term at a time, which is quickest for polynomials of low degree.
    """
    p, q, r, s = IDENTITY
    while b.bit_length() > goal:
        while (power := a.bit_length() - b.bit_length()) >= 0:
            a ^= b << power
            p ^= r << power
            q ^= s << power
        a, b = b, a
        p, q, r, s = r, s, p, q
    return p, q, r, s
