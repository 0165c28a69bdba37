"""Gaussian noise in vector code: xoshiro128++ (Blackman and Vigna) into the Box-Muller transform.

A frame's generators are seeded from its own number, so its noise depends on no other frame, lane or thread.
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
from errorfloor.native.functions import half_circle, log
from errorfloor.native.vector import Value, Variable

BLOCK = target.VECTOR_BYTES // 4
"""Frames are made this many at a time, one in each lane."""
SPARE_BITS = 3
"""Noise is made for four bits at a time, so its arrays have room for so many past the last."""


def aligned(shape: tuple[int, int], dtype: type) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _next(state: list[Variable]) -> Value:
    s0, s1, s2, s3 = (word.value for word in state)
    result = (s0 + s3).rotate(7) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    for word, new in zip(state, (s0 ^ s3, s1 ^ s2, s2 ^ s1 << 9, s3.rotate(11)), strict=True):
        word.value = new
    return result


def gaussian_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Two standard normals from 64 random bits: 40 for the radius, which so reaches 7.5, and 24 for the angle."""
    low = v.multiply_add((second & 0xFF).to(v.F32), 2.0**-40, 2.0**-41)
    uniform = v.multiply_add(first.to(v.F32, signed=False), 2.0**-32, low)
    radius = v.sqrt(abs(log(uniform) * 2))
    radius = (radius.bits | second << 23 & -(2**31)).as_float  # its sign picks the half of the circle
    cosine, sine = half_circle(((second >> 8) | 1).to(v.F32) * 2.0**-23)
    return radius * cosine, radius * sine


def normals(seeds: Value, count: Value) -> Iterator[tuple[Value, Value]]:
    """(place, a standard normal for each frame of a block), for `count` places, rounded up to a multiple of four.

    `seeds` is the address of the generators' states. Each frame has two generators, which hides their latency.
    """
    words = v.Array(seeds, v.vector(v.I32, 2 * BLOCK))
    state = [Variable(words[word]) for word in range(4)]
    for group in v.loop((count + SPARE_BITS) >> 2):
        pair = gaussian_pair(_next(state), _next(state))
        for place in range(4):
            yield group * 4 + place, pair[place // 2].shuffle(range(place % 2 * BLOCK, (place % 2 + 1) * BLOCK))


def _fill(table: Value, n: Value) -> None:
    """llr[bit] = mean[bit] + spread[bit] × noise."""
    entries = v.Array(table, v.I64)
    mean = v.Array(entries[1], v.F32)
    spread = v.Array(entries[2], v.F32)
    llr = v.Array(entries[3], v.vector(v.F32, BLOCK))
    for bit, noise in normals(entries[0], n):
        llr[bit] = v.multiply_add(noise, spread[bit].broadcast(BLOCK), mean[bit].broadcast(BLOCK))


@cache
def noise_kernel() -> int:
    return build([_fill])[0]
