"""The plain decoder: the paper's equations in float64, or the fixed-point rules in integers.

It is the twin that the vector decoder is tested against, and it shows a decoding iteration by iteration.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.decoding.settings import CERTAIN, Settings

Numbers = NDArray[Any]


def _box_plus(x: Numbers, y: Numbers) -> Numbers:
    """2 atanh(tanh(x/2) tanh(y/2)) for x, y ≥ 0, in a form that does not saturate."""
    return np.maximum(np.minimum(x, y) + np.log1p(np.exp(-(x + y))) - np.log1p(np.exp(-np.abs(x - y))), 0)


def _check_messages(Lq: Numbers, settings: Settings) -> Numbers:
    """Lr for each edge of one check, from the Lq of all its other edges. Both are (edges, frames)."""
    combine: Any = _box_plus if settings.rule == "sum-product" else np.minimum
    size = np.abs(Lq)
    certain = np.full_like(Lq[0], settings.units.message if settings.quantization else 1e300)
    before, after = [certain], [certain]
    for edge in range(len(Lq) - 1):
        before.append(combine(before[-1], size[edge]))
        after.append(combine(after[-1], size[-1 - edge]))
    others = combine(np.array(before), np.array(after[::-1]))
    if settings.quantization:
        units = settings.units
        others = np.clip(((others * units.scale + units.carry) >> 8) - units.offset, 0, units.clip)
    else:
        others = np.clip(others * settings.scale - settings.offset, 0, settings.bound)
    return np.where((Lq < 0) ^ np.logical_xor.reduce(Lq < 0), -others, others)


def channel_values(llr: Numbers, settings: Settings) -> Numbers:
    """What the decoder takes in: the LLRs, or their quantised values."""
    llr = np.clip(llr, -CERTAIN, CERTAIN)
    if not settings.quantization:
        return llr.astype(np.float64)
    steps = np.abs(llr).astype(np.float32) * np.float32(1 / settings.quantization.step)
    size = np.minimum(steps + np.float32(0.5), settings.units.channel).astype(np.int64)
    return np.where(llr < 0, -size, size)


def history(code: Code, settings: Settings, llr: Numbers) -> Iterator[NDArray[np.bool_]]:
    """The hard decisions (frames, bits) after each iteration, without ever stopping early."""
    start, bits = code.H.indptr, code.H.indices
    checks = [slice(start[j], start[j + 1]) for j in range(code.m) if start[j] < start[j + 1]]
    Lc = np.ascontiguousarray(channel_values(llr, settings).T)
    Lr = np.zeros((code.edges, len(llr)), Lc.dtype)
    LQ = Lc.copy()

    def saturate(x: Numbers) -> Numbers:
        return np.clip(x, -settings.units.total, settings.units.total) if settings.quantization else x

    for _ in range(settings.iterations):
        total = Lc.copy()
        for edges in checks:
            Lq = saturate(LQ[bits[edges]] - Lr[edges])
            Lr[edges] = _check_messages(Lq, settings)
            if settings.schedule == "layered":
                LQ[bits[edges]] = saturate(Lq + Lr[edges])
            else:
                total[bits[edges]] += Lr[edges]
        if settings.schedule == "flooding":
            LQ = saturate(total)
        yield np.where(LQ == 0, llr.T < 0, LQ < 0).T


def syndrome_weights(code: Code, words: Numbers) -> NDArray[np.int64]:
    """b for each row of `words`. A sum that wraps at 256 keeps its parity."""
    return np.asarray(((code.H @ words.T.astype(np.uint8)) & 1).sum(axis=0), np.int64)


def decode(code: Code, settings: Settings, llr: Numbers) -> tuple[NDArray[np.uint8], Numbers, Numbers]:
    """Each frame's word by Definition 1 (the first of least syndrome weight), that weight, and the iterations."""
    best = np.zeros(llr.shape, np.uint8)
    least = np.full(len(llr), code.m + 1)
    iterations = np.zeros(len(llr), np.int32)
    for words in history(code, settings, llr):
        iterations += least > 0
        weights = syndrome_weights(code, words)
        better = weights < least
        best[better], least[better] = words[better], weights[better]
        if not least.any():
            break
    return best, least, iterations
