"""The mixture's likelihood ratio q/f in the log domain, with one frame in each vector lane."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.decoding.noise import BLOCK, aligned
from errorfloor.native import vector as v
from errorfloor.native.build import build
from errorfloor.native.functions import exp, log
from errorfloor.native.vector import Value, Variable

LANES = 2 * BLOCK
_KIND = v.vector(v.F32, LANES)


def _sparse_sum(
    features: v.Array, first: v.Array, indices: v.Array, factors: v.Array | None, row: Value, start: Value
) -> Value:
    total, begin = Variable(start), first[row]
    for entry in v.loop(first[row + 1] - begin):
        feature = features[indices[begin + entry]]
        total.value = v.multiply_add(feature, factors[begin + entry].broadcast(LANES) if factors else 1.0, total.value)
    return total.value


def _kernel(table: Value, _: Value) -> None:
    """Takes u in the first n features; fills the others; leaves log Σ α q/f in `result`."""
    entries = v.Array(table, v.I64)
    n, m, rungs, components = (entries[place] for place in range(4))
    features, result = v.Array(entries[4], _KIND), v.Array(entries[5], _KIND)
    row_start, bits, indices = (v.Array(entries[place], v.I32) for place in (6, 7, 8))
    first = v.Array(entries[9], v.I64)
    factors, constants, ladder, sent = (v.Array(entries[place], v.F32) for place in (10, 11, 12, 13))
    zero, kick = v.constant(_KIND, 0), ladder[0].broadcast(LANES)
    for check in v.loop(m):
        features[n + check] = _sparse_sum(features, row_start, bits, None, check, zero)
    for rung in v.loop(rungs):
        p, row, total = ladder[rung + 1].broadcast(LANES), n + m + rung * (n + 1), Variable(zero)
        for bit in v.loop(n):
            moved = exp(v.clamp(kick * (features[bit] - kick * 0.5), -80, 80))
            features[row + bit] = factor = log(v.multiply_add(p, moved, 1 - p)) * sent[bit].broadcast(LANES)
            total.value += factor
        features[row + n] = total.value
    top, total = Variable(v.constant(_KIND, -3e38)), Variable(zero)
    for component in v.loop(components):  # the sum is kept in units of its largest term so far
        term = _sparse_sum(features, first, indices, factors, component, constants[component].broadcast(LANES))
        smaller = exp(v.maximum(-abs(term - top.value), -80))
        total.value = v.select(term > top.value, v.multiply_add(total.value, smaller, 1.0), total.value + smaller)
        top.value = v.maximum(top.value, term)
    result[0] = top.value + log(total.value)


@cache
def _compiled() -> Callable[[int, int], int]:
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)(build([_kernel])[0])


def log_ratios(
    code: Code, forms: tuple[NDArray[np.generic], ...], ladder: NDArray[np.float64], kick: float, u: NDArray[np.float32]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For frames u[bit, frame]: log(q/f) of the whole mixture, and of each rung's plain tilt (frames, rungs)."""
    first, indices, factors, constants = forms
    n, m, rungs, count = code.n, code.m, len(ladder) - 1, u.shape[1]
    features = aligned((n + m + rungs * (n + 1), LANES), np.float32)
    result = aligned((1, LANES), np.float32)
    scalars = [np.asarray(each, np.float32) for each in (constants, [kick, *ladder[1:]], code.sent)]
    arrays = [features, result, *code.adjacency[2:], indices, first, factors, *scalars]
    table = np.array([n, m, rungs, len(constants), *(array.ctypes.data for array in arrays)])
    ratios, tilts = np.empty(count), np.zeros((count, rungs + 1))
    for at in range(0, count, LANES):
        lanes = min(LANES, count - at)
        features[:n, :lanes] = u[:, at : at + lanes]
        _compiled()(table.ctypes.data, 0)
        ratios[at : at + lanes] = result[0, :lanes]
        tilts[at : at + lanes, 1:] = features[2 * n + m :: n + 1, :lanes].T
    return ratios, tilts
