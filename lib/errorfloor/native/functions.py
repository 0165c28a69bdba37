"""The functions exp, log, sine and cosine for float32 vectors, accurate to a few parts in 1e7.

They are polynomial approximations for use inside the kernels of `native.vector`: the sum-product decoder, the Gaussian
noise generator, the demapper and the importance weights. Each works on every lane (element) of a vector separately.
"""

import math
from collections.abc import Sequence

from errorfloor.native.vector import F32, Value, multiply_add

BITS_OF_ONE = 0x3F800000  # the bit pattern of 1.0 as a float32
FRACTION_MASK = 0x007FFFFF  # the mask of the 23 fraction bits of a float32
_ROOT_HALF = 0x3F3504F3  # the bit pattern of √½ as a float32
_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer in a float's low bits

# The coefficients of polynomials that were fitted at Chebyshev nodes, lowest power first. Each approximates the
# function in the comment above it.
# (2^x − 1) / x for |x| ≤ 1/2
_EXP2 = (0.693147188, 0.240226508, 0.0555035711, 0.00961808256, 0.00133908634, 0.000154531629)
# log(1 + x) / x for √½ ≤ 1 + x ≤ √2
_LOG = (
    0.999999974,
    -0.499999964,
    0.333341933,
    -0.250013522,
    0.199559334,
    -0.165779929,
    0.149774013,
    -0.142692582,
    0.0853331305,
)
# sin(πx/2) / x in x², for |x| ≤ 1
_SINE = (1.57079632, -0.64596376, 0.0796899183, -0.00467414384, 0.000151671704)
# cos(πx/2) in x², for |x| ≤ 1
_COSINE = (0.999999953, -1.2336982, 0.253650674, -0.0208105152, 0.000858134467)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Return the sum of `coefficients[i]` · x^i in each element of the vector x, by Horner's rule."""
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = multiply_add(result, x, coefficient)
    return result


def split_exp(x: Value) -> tuple[Value, Value]:
    """Return vectors (f, k) such that e^x = f · 2^k, with the float f between √½ and √2, and k an integer.

    Unlike a float32 exponential, the pair does not overflow: |k| may be anything below 2^22.
    """
    x = x * math.log2(math.e)
    rounded = x + _ROUNDER
    rest = x - (rounded - _ROUNDER)
    return multiply_add(_polynomial(rest, _EXP2), rest, 1.0), rounded.bits - x.like(_ROUNDER).bits


def exp(x: Value) -> Value:
    """Return e^x for each element of a float32 vector. The result is valid only for |x| < 87."""
    factor, power = split_exp(x)
    return (factor.bits + (power << 23)).as_float


def log(x: Value) -> Value:
    """Return the natural logarithm of each element of a float32 vector, which must be positive and not denormal."""
    centred = x.bits - _ROOT_HALF
    rest = ((centred & FRACTION_MASK) + _ROOT_HALF).as_float - 1.0
    return multiply_add((centred >> 23).to(F32), math.log(2), rest * _polynomial(rest, _LOG))


def cos_sin_half_pi(x: Value) -> tuple[Value, Value]:
    """Return cos(πx/2) and sin(πx/2) for each element of a float32 vector x, where |x| ≤ 1."""
    square = x * x
    return _polynomial(square, _COSINE), x * _polynomial(square, _SINE)
