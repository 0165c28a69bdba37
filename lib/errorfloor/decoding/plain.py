"""A simple decoder: the equations in section 2 of Cole et al. (2006) in float64, or fixed-point rules in integers.

It is the reference that the fast decoders are tested against, and it shows a decoding iteration by iteration. As in
that paper, Lc is a bit's channel LLR, Lq a bit-to-check message, Lr a check-to-bit message, and LQ a bit's *total*,
which is its a-posteriori LLR.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.channels.llrs import CERTAIN
from errorfloor.codes.code import Code
from errorfloor.decoding.settings import RULES, DecoderSettings
from errorfloor.decoding.ties import discrete_magnitudes, ties_of

Numbers = NDArray[Any]


def _box_plus(x: Numbers, y: Numbers) -> Numbers:
    """Return 2 atanh(tanh(x/2) tanh(y/2)) for x, y ≥ 0, computed in a form that does not saturate."""
    return np.maximum(np.minimum(x, y) + np.log1p(np.exp(-(x + y))) - np.log1p(np.exp(-np.abs(x - y))), 0)


_COMBINE: dict[str, Any] = {"sum-product": _box_plus, "min-sum": np.minimum, "table": np.minimum}


def _check_messages(Lq: Numbers, settings: DecoderSettings) -> Numbers:
    """Return the message Lr that one check sends on each edge, from the messages Lq on all its other edges.

    Both arrays have the shape (edges, frames).
    """
    combine = _COMBINE[settings.rule]
    size = np.abs(Lq)
    certain = np.full_like(Lq[0], settings.units.message if settings.is_integer else 1e300)
    before, after = [certain], [certain]
    for edge in range(len(Lq) - 1):
        before.append(combine(before[-1], size[edge]))
        after.append(combine(after[-1], size[-1 - edge]))
    others = combine(np.array(before), np.array(after[::-1]))
    if settings.is_integer:
        units = settings.units
        others = np.clip(((others * units.scale + units.carry) >> 8) - units.offset, 0, units.clip)
    else:
        others = np.clip(others * settings.scale - settings.offset, 0, settings.bound)
    return np.where((Lq < 0) ^ np.logical_xor.reduce(Lq < 0), -others, others)


def channel_values(llr: Numbers, settings: DecoderSettings) -> Numbers:
    """Return the decoder's input: the LLRs, their quantised values in fixed point, or ±1 for a hard-decision rule."""
    llr = np.clip(llr, -CERTAIN, CERTAIN)
    if not settings.quantization:
        return np.where(llr < 0, -1, 1) if settings.is_integer else llr.astype(np.float64)
    steps = np.abs(llr).astype(np.float32) * np.float32(1 / settings.quantization.step)
    size = np.minimum(steps + np.float32(0.5), settings.units.channel).astype(np.int64)
    return np.where(llr < 0, -size, size)


def _edges(H: sp.csr_matrix) -> tuple[list[slice], list[NDArray[np.intp]]]:
    """Return a slice of edge numbers for each check that has edges, and an array of edge numbers for each bit."""
    checks = [slice(first, end) for first, end in pairwise(H.indptr) if first < end]
    ends = np.cumsum(np.bincount(H.indices, minlength=H.shape[1]))
    return checks, np.split(np.argsort(H.indices, kind="stable"), ends[:-1])


def _saturated(x: Numbers, settings: DecoderSettings) -> Numbers:
    """Return `x` clipped to the range of an a-posteriori LLR if the decoder is fixed-point, and otherwise unchanged."""
    return np.clip(x, -settings.units.total, settings.units.total) if settings.quantization else x


def _by_rows(H: sp.csr_matrix, settings: DecoderSettings, Lc: Numbers) -> Iterator[Numbers]:
    """Decode by the flooding or the row-layered schedule, and yield the a-posteriori LLRs after each iteration.

    They have the same shape (bits, frames) as the channel LLRs `Lc`.
    """
    bits = H.indices
    Lr = np.zeros((H.nnz, Lc.shape[1]), Lc.dtype)
    LQ = Lc.copy()
    checks, _ = _edges(H)
    while True:
        total = Lc.copy()
        for edges in checks:
            Lq = _saturated(LQ[bits[edges]] - Lr[edges], settings)
            Lr[edges] = _check_messages(Lq, settings)
            if settings.schedule == "layered":
                LQ[bits[edges]] = _saturated(Lq + Lr[edges], settings)
            else:
                total[bits[edges]] += Lr[edges]
        if settings.schedule == "flooding":
            LQ = _saturated(total, settings)
        yield LQ


def _by_columns(H: sp.csr_matrix, settings: DecoderSettings, Lc: Numbers) -> Iterator[Numbers]:
    """Decode by the column-layered schedule, and yield the a-posteriori LLRs after each iteration.

    They have the same shape (bits, frames) as the channel LLRs `Lc`.
    """
    checks, by_bit = _edges(H)
    Lq = Lc[H.indices]
    LQ = Lc.copy()
    check_of = [check for check in checks for _ in range(check.start, check.stop)]
    while True:
        for bit, edges in enumerate(by_bit):
            Lr = [_check_messages(Lq[check_of[edge]], settings)[edge - check_of[edge].start] for edge in edges]
            LQ[bit] = _saturated(sum(Lr, Lc[bit]), settings)
            for edge, message in zip(edges, Lr, strict=True):
                Lq[edge] = _saturated(LQ[bit] - message, settings)
        yield LQ


def _by_table(H: sp.csr_matrix, settings: DecoderSettings, Lc: Numbers) -> Iterator[Numbers]:
    """Run the finite-alphabet iterative decoder (FAID) whose bit update is the look-up table `settings.table`.

    `Lc` has the received signs ±1, with the shape (bits, frames). After each iteration, yield `Lc` plus the sum of the
    messages that each bit receives.
    """
    table = np.array(settings.table)
    checks, by_bit = _edges(H)
    Lr = np.zeros((H.nnz, Lc.shape[1]), int)
    while True:
        Lq = np.empty_like(Lr)
        for sign, edges in zip(Lc, by_bit, strict=True):
            for edge in edges:
                Lq[edge] = sign * table[tuple(sign * Lr[edges[edges != edge]] + len(table) // 2)]
        for check in checks:
            Lr[check] = _check_messages(Lq[check], settings)
        yield Lc + np.array([Lr[edges].sum(axis=0) for edges in by_bit])


def thresholds(code: Code, settings: DecoderSettings) -> NDArray[np.int64]:
    """Return, for each bit, the number of checks that must disagree with it for a hard-decision decoder to flip it.

    In Gallager's algorithm B, only the checks on the bit's other edges count towards a message.
    """
    degrees = np.diff(code.adjacency.start).astype(np.int64)
    if settings.threshold is None:
        return degrees // 2 + 1
    voters = degrees - 1 if settings.rule == "gallager-b" else degrees
    return np.clip(voters, 1, settings.threshold)


def _by_votes(code: Code, settings: DecoderSettings, Lc: Numbers) -> Iterator[Numbers]:
    """Run Gallager B or bit flipping on the received signs `Lc`, which are ±1 and have the shape (bits, frames).

    After each iteration, yield an array of that shape in which a negative entry means that the bit is decided as 1.
    """
    H = code.pruned.astype(int)
    needed = thresholds(code, settings)[:, None]
    checks, by_bit = _edges(H)
    bits = H.indices
    word = Lc
    sent = Lc[bits]
    while True:
        if settings.rule == "bit-flipping":
            word = np.where(H.T @ (H @ (word < 0) % 2) >= needed, -word, word)
        else:
            heard = np.concatenate([sent[check].prod(axis=0) * sent[check] for check in checks])
            against = heard != Lc[bits]
            votes = np.array([against[edges].sum(axis=0) for edges in by_bit])
            sent = np.where(votes[bits] - against >= needed[bits], -Lc[bits], Lc[bits])
            word = Lc + np.array([heard[edges].sum(axis=0) for edges in by_bit])
        yield word


def totals(code: Code, settings: DecoderSettings, llr: Numbers) -> Iterator[Numbers]:
    """Yield the a-posteriori LLRs, of shape (bits, frames), after each iteration up to the iteration limit.

    A decoder that works in integers yields its integer counterparts of them. The channel LLRs `llr` have the transposed
    shape, (frames, bits). Decoding does not stop at a codeword.
    """
    Lc = np.ascontiguousarray(channel_values(llr, settings).T)
    if RULES[settings.rule].sliced:
        return islice(_by_votes(code, settings, Lc), settings.iterations)
    schedule = _by_columns if settings.schedule == "column-layered" else _by_rows
    schedule = _by_table if settings.table else schedule
    return islice(schedule(code.pruned if settings.is_integer else code.H, settings, Lc), settings.iterations)


def history(code: Code, settings: DecoderSettings, llr: Numbers) -> Iterator[NDArray[np.bool_]]:
    """Yield the hard decisions, of shape (frames, bits), after each iteration up to the iteration limit.

    A bit whose a-posteriori LLR is 0 follows the sign of its channel LLR in `llr`.
    """
    ties = ties_of(settings, discrete_magnitudes(llr))
    if ties.replaced:
        settings = replace(settings, offset=ties.offset, clip=ties.bound)
    for LQ in totals(code, settings, ties.converted(llr)):
        yield np.where(np.abs(LQ) <= ties.margin, llr.T < 0, LQ < 0).T


def syndrome_weights(code: Code, words: Numbers) -> NDArray[np.int64]:
    """Return the number of unsatisfied checks for each row of `words`, which has the shape (frames, bits)."""
    # A sum that wraps around at 256 keeps its parity.
    return np.asarray(((code.H @ words.T.astype(np.uint8)) & 1).sum(axis=0), np.int64)


def decode(code: Code, settings: DecoderSettings, llr: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Decode LLRs of shape (frames, bits), and return four arrays with a row or an entry for each frame.

    They are the hard decisions of the earliest iteration with the fewest unsatisfied checks (Definition 1 of Cole et
    al., 2006), the hard decisions of the last iteration, that fewest number of checks, and the number of iterations
    run. A frame's decoding stops once it reaches a codeword.
    """
    best = np.zeros(llr.shape, np.uint8)
    last = np.zeros(llr.shape, np.uint8)
    least = np.full(len(llr), code.m + 1)
    iterations = np.zeros(len(llr), np.int32)
    for words in history(code, settings, llr):
        iterations += least > 0
        last[least > 0] = words[least > 0]
        weights = syndrome_weights(code, words)
        better = weights < least
        best[better] = words[better]
        least[better] = weights[better]
        if not least.any():
            break
    return best, last, least, iterations
