"""The generator of Gaussian noise, in SIMD code: xoshiro128++ (Blackman and Vigna), then the Box-Muller transform.

Every channel builds its frames from these standard normals. A *block* is a group of frames that are generated together,
one in each SIMD lane. A frame's generators are seeded from the frame's number, so its noise does not depend on other
frames, on its lane or on the thread.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.native import target
from errorfloor.native import vector as v
from errorfloor.native.build import build
from errorfloor.native.functions import cos_sin_half_pi, log
from errorfloor.native.vector import Value, Variable

BLOCK = target.VECTOR_BYTES // 4
"""The number of frames that are generated together, one in each SIMD lane."""
SPARE_BITS = 3
"""The number of extra rows that an array of noise needs, because noise is generated for four bits at a time."""


def aligned_zeros(shape: tuple[int, int], dtype: type) -> NDArray[Any]:
    """Return an array of zeros whose data starts on a 64-byte boundary, which is the start of a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _next_bits(state: list[Variable]) -> Value:
    """Generate code for one step of xoshiro128++, which updates `state` and returns 32 random bits per SIMD lane."""
    s0, s1, s2, s3 = (word.value for word in state)
    result = (s0 + s3).rotate(7) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    for word, new in zip(state, (s0 ^ s3, s1 ^ s2, s2 ^ s1 << 9, s3.rotate(11)), strict=True):
        word.value = new
    return result


def gaussian_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Generate code for the Box-Muller transform, from two random 32-bit words to two independent standard normals.

    The radius is made from 40 of the 64 bits, so the normals reach up to 7.5 standard deviations. The angle is made
    from the other 24.
    """
    low = v.multiply_add((second & 0xFF).to(v.F32), 2.0**-40, 2.0**-41)
    uniform = v.multiply_add(first.to(v.F32, signed=False), 2.0**-32, low)
    radius = v.sqrt(abs(log(uniform) * 2))
    radius = (radius.bits | second << 23 & -(2**31)).as_float  # A random sign picks the half of the circle.
    cosine, sine = cos_sin_half_pi(((second >> 8) | 1).to(v.F32) * 2.0**-23)
    return radius * cosine, radius * sine


def normals(seeds: Value, count: Value) -> Iterator[tuple[Value, Value]]:
    """Generate code for a loop that draws `count` standard normals for each frame, with one frame per SIMD lane.

    Yield (index, SIMD vector of normals) pairs, and the caller generates the code that uses each. `count` is rounded up
    to a multiple of four. `seeds` is the memory address of the states of the random number generators.
    """
    # Each frame has two generators, so that the CPU can work on one while it waits for the other's result.
    words = v.Array(seeds, v.vector(v.I32, 2 * BLOCK))
    state = [Variable(words[word]) for word in range(4)]
    for group in v.loop((count + SPARE_BITS) >> 2):
        pair = gaussian_pair(_next_bits(state), _next_bits(state))
        for place in range(4):
            yield group * 4 + place, pair[place // 2].shuffle(range(place % 2 * BLOCK, (place % 2 + 1) * BLOCK))


def _fill_gaussian(table: Value, n: Value) -> None:
    """Generate code that sets llr[bit] = mean[bit] + spread[bit] × a standard normal, for each of a frame's `n` bits.

    The code fills several frames at once, one in each SIMD lane. `table` points to four memory addresses: those of the
    random number generators' states and of the arrays `mean`, `spread` and `llr`.
    """
    entries = v.Array(table, v.I64)
    mean = v.Array(entries[1], v.F32)
    spread = v.Array(entries[2], v.F32)
    llr = v.Array(entries[3], v.vector(v.F32, BLOCK))
    for bit, noise in normals(entries[0], n):
        llr[bit] = v.multiply_add(noise, spread[bit].broadcast(BLOCK), mean[bit].broadcast(BLOCK))


@cache
def noise_kernel() -> int:
    """Compile the function that draws Gaussian LLRs for one frame per SIMD lane, and return its memory address."""
    return build([_fill_gaussian])[0]
