"""This is a simple modulator and demapper, written from the standards' formulas and independent of the library's.

`python tests/modem.py CASE` repeats the count of frame errors for a case of benchmarks/references.yaml.
"""

import math
import sys
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import errorfloor as ef
from errorfloor.codes.gf2 import random_codewords

BITS = {"bpsk": 1, "qpsk": 2, "4pam": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}


@cache
def amplitude(bits):
    """Return the unnormalised amplitude that the tuple `bits` has on one axis of QAM, by TS 38.211, clause 5.1."""
    return (1 - 2 * bits[0]) * (2 ** (len(bits) - 1) - amplitude(bits[1:])) if len(bits) else 0


def points(modulation, labelling):
    """Return the complex points of a constellation, scaled to a mean energy of 1.

    The index of a point is its label, with the first bit as the most significant. For QAM, the labelling "alternating"
    gives a label's bits to the two axes in turn, and any other gives the first half to the real axis.
    """
    if not isinstance(modulation, str):
        found = np.array(modulation) @ [1, 1j]
    elif modulation == "8psk":
        found = np.exp(1j * np.pi / 4 * np.array([1, 0, 4, 5, 2, 7, 3, 6]))
    else:
        width = BITS[modulation]
        labels = [tuple(map(int, f"{label:0{width}b}")) for label in range(2**width)]
        if modulation in ("bpsk", "4pam"):
            found = np.array([amplitude(label) for label in labels], complex)
        elif labelling == "alternating":
            found = np.array([amplitude(label[::2]) + 1j * amplitude(label[1::2]) for label in labels])
        else:
            found = np.array([amplitude(label[: width // 2]) + 1j * amplitude(label[width // 2 :]) for label in labels])
    return found / np.sqrt(np.mean(np.abs(found) ** 2))


def received(code, words, ebn0, channel, generator, gain=None, *, scrambles=True):
    """Return the LLRs, of shape (frames, n), of the codewords `words` after modulation, the channel and demapping.

    `ebn0` is in dB. A bit that is not sent has the LLR 0, and the LLRs of a repeated bit are summed. A `gain` scales
    all LLRs by gain × N0 / 4. If `scrambles` is true, random bits are flipped before the modulator, and the signs of
    their LLRs are flipped back after the demapper.
    """
    table = points(channel["modulation"], channel.get("labelling"))
    width = int(math.log2(len(table)))
    sent = np.concatenate([np.flatnonzero(code.copies > count) for count in range(code.copies.max())])
    if not isinstance(interleaver := channel.get("interleaver", "none"), str):
        sent = sent[interleaver]
    sent = np.r_[sent, [code.n] * (-len(sent) % width)].astype(int)
    if isinstance(interleaver, str) and interleaver == "columns":
        sent = sent.reshape(width, -1).T.ravel()

    scrambler = generator.integers(0, 2, (len(words), len(sent)), np.uint8) if scrambles else np.uint8(0)
    bits = np.pad(words, ((0, 0), (0, 1)))[:, sent] ^ scrambler
    labels = bits.reshape(-1, width) @ 2 ** np.arange(width)[::-1]

    def complex_normal():
        return generator.standard_normal(2 * len(labels)).view(complex) / math.sqrt(2)

    n0 = 1 / (code.rate * width * 10 ** (ebn0 / 10))
    fade = complex_normal() if channel["name"] == "rayleigh" else np.ones(len(labels))
    y = fade * table[labels] + math.sqrt(n0) * complex_normal()
    llrs = demapped(table, y, fade, n0, channel.get("demapper", "exact")).reshape(len(words), -1)

    total = sp.csr_matrix((np.ones(len(sent)), (sent, np.arange(len(sent)))), (code.n + 1, len(sent)))
    return (total @ (llrs * (1 - 2.0 * scrambler)).T)[:-1].T * (gain * n0 / 4 if gain else 1)


def demapped(table, y, fade, n0, demapper):
    """Return the LLRs, of shape (symbols, bits per symbol), of the received symbols `y`.

    `table` holds the constellation's points x, `fade` each symbol's fade h, and `n0` the noise's complex variance. The
    metric −|y − hx|² / N0 is computed without the term |y|², which is the same for all points.
    """
    matched = y * fade.conj()
    of_points = np.column_stack([2 * table.real, 2 * table.imag, -(np.abs(table) ** 2)]) / n0
    logs = of_points @ [matched.real, matched.imag, np.abs(fade) ** 2]
    is_one = np.arange(len(table)) >> np.arange(int(math.log2(len(table))))[::-1, None] & 1 == 1
    if demapper == "max-log":
        return np.transpose([logs[~ones].max(axis=0) - logs[ones].max(axis=0) for ones in is_one])
    logs -= logs.max(axis=0)
    likelihoods = np.exp(np.maximum(logs, -300, out=logs), out=logs)
    return np.log((~is_one * 1.0) @ likelihoods / ((is_one * 1.0) @ likelihoods)).T


def errors_of(decoder, ebn0, channel, frames):
    """Return the number of frame errors in a direct simulation of the link, with random codewords and no scrambler."""
    code = decoder.code
    generator = np.random.default_rng(77)
    some = random_codewords(code.adjacency, code.unknown, 4096, 77)
    assert not (code.H @ some.T % 2).any()
    together = 32 * max(2048 // code.n, 1)
    errors = 0
    for first in range(0, frames, together):
        words = np.bitwise_xor(*some[generator.integers(len(some), size=(2, min(together, frames - first)))])
        llr = received(code, words, ebn0, channel, generator, scrambles=False)
        llr[:, code.shortened] = 1e30
        llr[:, code.punctured] = generator.choice([-1e-25, 1e-25], (len(words), len(code.punctured)))
        wrong = decoder.decode(llr, threads=1).last ^ words
        errors += np.count_nonzero(wrong[:, code.counted].sum(axis=1) > code.corrects)
    return int(errors)


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
    from common import CASES, code_of

    for name in sys.argv[1:]:
        case = CASES[name]
        decoder = ef.Decoder(code_of(case["code"]), **case["decoder"])
        for ebn0, _, frames in case["points"]:
            errors = errors_of(decoder, ebn0, case["channel"] | case.get("modem", {}), frames)
            print(name, decoder.code.fingerprint, [ebn0, errors, frames], flush=True)
