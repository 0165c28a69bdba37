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
    """Emit one step of xoshiro128++, which updates the four words of `state`. Return 32 random bits in each
    SIMD lane.
    """
    s0, s1, s2, s3 = (word.value for word in state)
    result = (s0 + s3).rotate(7) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    for word, new in zip(state, (s0 ^ s3, s1 ^ s2, s2 ^ s1 << 9, s3.rotate(11)), strict=True):
        word.value = new
    return result


def gaussian_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Emit the Box-Muller transform of two random 32-bit words, and return two independent standard normals.

    The radius takes 40 of the 64 bits, which lets it reach 7.5. The angle takes the other 24.
    """
    low = v.multiply_add((second & 0xFF).to(v.F32), 2.0**-40, 2.0**-41)
    uniform = v.multiply_add(first.to(v.F32, signed=False), 2.0**-32, low)
    radius = v.sqrt(abs(log(uniform) * 2))
    radius = (radius.bits | second << 23 & -(2**31)).as_float  # A random sign picks the half of the circle.
    cosine, sine = cos_sin_half_pi(((second >> 8) | 1).to(v.F32) * 2.0**-23)
    return radius * cosine, radius * sine


def normals(seeds: Value, count: Value) -> Iterator[tuple[Value, Value]]:
    """Emit a loop that generates `count` standard normals for each frame, with one frame in each SIMD lane.

    Yield (index, vector of normals) pairs, for which the caller emits the loop's body. `count` is rounded up to a
    multiple of four. `seeds` is the address of the generators' states. Each frame has two generators, which hides their
    latency.
    """
    words = v.Array(seeds, v.vector(v.I32, 2 * BLOCK))
    state = [Variable(words[word]) for word in range(4)]
    for group in v.loop((count + SPARE_BITS) >> 2):
        pair = gaussian_pair(_next_bits(state), _next_bits(state))
        for place in range(4):
            yield group * 4 + place, pair[place // 2].shuffle(range(place % 2 * BLOCK, (place % 2 + 1) * BLOCK))


def _fill_gaussian(table: Value, n: Value) -> None:
    """Emit the kernel that sets llr[bit] = mean[bit] + spread[bit] × a standard normal, for `n` bits in each SIMD lane.

    `table` points to four addresses: those of the generators' states, `mean`, `spread` and `llr`.
    """
    entries = v.Array(table, v.I64)
    mean = v.Array(entries[1], v.F32)
    spread = v.Array(entries[2], v.F32)
    llr = v.Array(entries[3], v.vector(v.F32, BLOCK))
    for bit, noise in normals(entries[0], n):
        llr[bit] = v.multiply_add(noise, spread[bit].broadcast(BLOCK), mean[bit].broadcast(BLOCK))


@cache
def noise_kernel() -> int:
    """Compile the kernel that fills a block of frames with Gaussian values, and return the address of its code."""
    return build([_fill_gaussian])[0]
