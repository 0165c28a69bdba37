"""These tests compare the vectorised decoders with plain reference implementations, and give them extreme input."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import agree, codewords, noisy
from hypothesis import given, settings
from hypothesis import strategies as st

import errorfloor as ef
from errorfloor.channels.frames import Frames
from errorfloor.channels.gaussian import AWGN
from errorfloor.decoding import plain

EXAMPLE = f"{Path(__file__).parents[1] / 'examples' / 'ldpc_plugin.py'}:decode"
IRREGULAR = ef.construct("random", n=200, m=100, degree={2: 4, 3: 4, 7: 2})
FLOAT = [
    {},
    {"clip": 8},
    {"clip": 100},
    {"clip": None, "schedule": "layered"},
    {"rule": "min-sum", "clip": None},
    {"rule": "min-sum", "scale": 0.8, "offset": 0.1, "schedule": "layered"},
]
FIXED = [
    {"rule": "min-sum", "quantization": {"step": 1, "channel_bits": 4, "message_bits": 4, "total_bits": 6}},
    {"rule": "min-sum", "schedule": "layered", "scale": 0.75, "quantization": {}},
    {"rule": "min-sum", "offset": 0.5, "clip": 9, "quantization": {"step": 0.1, "channel_bits": 8, "message_bits": 8}},
    {
        "rule": "min-sum",
        "schedule": "layered",
        "scale": 0.8,
        "quantization": {"step": 0.02, "channel_bits": 9, "message_bits": 11, "total_bits": 16, "rounding": "down"},
    },
]


def same(one, other):
    return (
        (one.bits == other.bits).all(axis=1) & (one.iterations == other.iterations) & (one.converged == other.converged)
    )


def assert_twins(decoder, llr):
    """Assert that the vectorised decoder agrees with its float64 reference, and return the reference's result.

    Float32 may differ only on frames where the reference itself is sensitive to changes as small as float32's rounding.
    """
    vector, exact = decoder.decode(llr), decoder.decode_plain(llr)
    if decoder.settings.quantization:
        assert same(vector, exact).all()
    elif len(differing := np.flatnonzero(~same(vector, exact))):
        rows = np.repeat(llr[differing], 40, axis=0).astype(float)
        nudged = decoder.decode_plain(rows * (1 + 3e-6 * np.random.default_rng(0).standard_normal(rows.shape)))
        assert not same(nudged, decoder.decode_plain(rows)).reshape(-1, 40).all(axis=1).any()
    return exact


@pytest.mark.parametrize("chosen", FLOAT + FIXED, ids=str)
def test_the_vector_decoder_agrees_with_its_plain_twin(chosen):
    exact = assert_twins(ef.Decoder(IRREGULAR, iterations=20, **chosen), noisy(IRREGULAR, 2, 300))
    assert 0 < exact.converged.mean() < 1


@pytest.mark.parametrize("clip", [20, 35, 36, 60, 100])
def test_messages_are_accurate_up_to_the_clip(clip):
    """With one check, bit 0 is decided by its LLR plus one message, so varying that LLR measures the message."""
    generator = np.random.default_rng(clip)
    others = (
        generator.uniform(0, 130, (400, 1))
        + generator.exponential(1, (400, 4)) * generator.choice([1, 30], (400, 1))
        + 0.5
    )
    message = others[:, 0]
    for column in others.T[1:]:
        message = np.logaddexp(0, message + column) - np.logaddexp(message, column)
    decoder = ef.Decoder(ef.Code(np.ones((1, 5))), iterations=1, clip=clip)
    for margin, wrong in ((-2e-4, 0), (2e-4, 1)):
        assert (decoder.decode(np.c_[-np.minimum(message, clip) - margin, others]).bits[:, 0] == wrong).all()


@pytest.mark.parametrize(("rule", "method"), [("sum-product", "product_sum"), ("min-sum", "minimum_sum")])
def test_the_plain_decoder_agrees_with_ldpc(rule, method):
    llr = noisy(IRREGULAR, 2, 200).astype(float)
    ours = ef.Decoder(IRREGULAR, rule, iterations=8, clip=None)
    theirs = ef.Decoder(IRREGULAR, decoder=EXAMPLE, options={"method": method, "iterations": 8}).decode(llr)
    exact, last = ours.decode_plain(llr), list(plain.history(IRREGULAR, ours.settings, llr))[-1]
    assert 0 < exact.converged.mean() < 1
    assert np.array_equal(theirs.converged, exact.converged)
    assert np.array_equal(theirs.bits, np.where(exact.converged[:, None], exact.bits, last))


def test_a_failure_gives_the_first_word_of_least_syndrome_weight(tanner):
    llr = noisy(tanner.code, 0, 50)
    decoder = ef.Decoder(tanner.code, "min-sum", quantization={})
    words = np.array(list(plain.history(tanner.code, decoder.settings, llr)))
    weights = (words.astype(int) @ tanner.code.H.T.toarray() % 2).sum(axis=2)
    assert np.array_equal(decoder.decode(llr).bits, words[weights.argmin(axis=0), np.arange(50)])
    assert (weights.argmin(axis=0) < 49).any()


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 129]),
    st.sampled_from([15, 16, 17, 63, 64, 65]),
)
@settings(max_examples=25)
def test_sizes_around_the_vector_width(seed, frames, m):
    code = ef.construct("random", n=2 * m, m=m, seed=seed)
    for chosen in (FLOAT[0], FIXED[1]):
        assert_twins(ef.Decoder(code, iterations=6, **chosen), noisy(code, 2, frames, seed))


@pytest.mark.parametrize("chosen", [FLOAT[0], FLOAT[3], FLOAT[4], FIXED[0]], ids=str)
def test_nodes_of_degree_0_1_and_hundreds(chosen):
    H = np.zeros((45, 301), int)
    H[0, :300], H[1, 5] = 1, 1  # Row 2 and column 300 stay empty.
    H[3:, 0] = H[np.arange(3, 45), np.arange(10, 52)] = 1
    code = ef.Code(H)
    assert_twins(ef.Decoder(code, iterations=5, **chosen), noisy(code, 5, 40))


@pytest.mark.parametrize("chosen", FLOAT + FIXED, ids=str)
def test_huge_and_infinite_llrs(chosen):
    decoder, words = ef.Decoder(IRREGULAR, iterations=20, **chosen), codewords(IRREGULAR, 8)
    for size in (200, 1e10, 1e300, np.inf):
        llr = size * (1 - 2.0 * words)
        llr[:, 150] = 0.5 * (2.0 * words[:, 150] - 1)
        out = decoder.decode(llr)
        assert out.converged.all()
        assert np.array_equal(out.bits, words)


def test_a_nan_is_named(tanner):
    llr = np.ones((4, 155))
    llr[2, 17] = np.nan
    with pytest.raises(ef.InputError, match="frame 2, bit 17"):
        tanner.decode(llr)
    with pytest.raises(ef.InputError, match="155"):
        tanner.decode(np.ones((2, 154)))


@pytest.mark.parametrize("chosen", FIXED, ids=str)
def test_fixed_point_treats_every_codeword_alike(chosen):
    decoder, llr, words = (
        ef.Decoder(IRREGULAR, iterations=20, **chosen),
        noisy(IRREGULAR, 1.5, 300),
        codewords(IRREGULAR, 300),
    )
    zero, other = decoder.decode(llr), decoder.decode(llr * (1 - 2.0 * words))
    assert np.array_equal(other.bits ^ words, zero.bits)
    assert np.array_equal(other.iterations, zero.iterations)


@pytest.mark.parametrize("chosen", [FLOAT[0], FLOAT[4], FIXED[0]], ids=str)
def test_llrs_of_zero_favour_no_codeword(chosen):
    """Erasing a whole codeword leaves a tie between two words, so half the frames must fail."""
    code = ef.Code([[1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 1, 0]])
    H = np.zeros((3, 5), int)
    H[:, :4] = code.H.toarray()
    code, frames = ef.Code(H, punctured=[4]), 4000
    decoder = ef.Decoder(code, **chosen)
    llr = np.c_[noisy(code, 14, frames)[:, :4], np.zeros(frames)]
    assert agree(decoder.decode(llr).bits.any(axis=1).sum(), frames, 10**9, 2 * 10**9)
    row = ef.monte_carlo(decoder, 14, errors=frames).iloc[0]
    assert agree(row["errors"], row["frames"], 10**9, 2 * 10**9)


@pytest.mark.parametrize(
    "wrong",
    [
        {"rule": "sumproduct"},
        {"iterations": 0},
        {"clip": -1},
        {"scale": 0.5},
        {"rule": "min-sum", "quantization": {"bits": 4}},
        {"rule": "min-sum", "offset": 0.1, "quantization": {}},
        {"decoder": "no_such_module:f"},
        {"decoder": len, "clip": 3},
    ],
    ids=str,
)
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(ef.InputError):
        ef.Decoder(IRREGULAR, **wrong)


@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda llr: llr, "0 and 1"), (lambda llr: llr[0] < 0, "shape"), (lambda llr: 1 / 0, "ZeroDivision")],
)
def test_a_faulty_plugin_is_named(function, cause):
    with pytest.raises(ef.InputError, match=cause):
        ef.Decoder(IRREGULAR, decoder=function).decode(np.full((2, 200), 3.0))


@pytest.mark.slow
@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_other_cpus(cpu, features):
    from errorfloor.native import target

    if features and not target.has("avx2"):
        pytest.skip("this CPU cannot run AVX2")
    chosen = "agrees_with_its_plain_twin or accurate or standard_normal or weights_are_the_density"
    environment = {**os.environ, "NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", chosen, Path(__file__).parent], env=environment, check=True
    )
    folder = subprocess.check_output(
        [sys.executable, "-c", "from errorfloor.native.target import *; print(cache_folder())"],
        env=environment,
        text=True,
    )
    assert folder.strip() != str(target.cache_folder())


@pytest.mark.parametrize("schedule", ["flooding", "layered", "column-layered"])
@pytest.mark.parametrize("iterations", [131, 200])
def test_a_trapped_frame_skips_its_cycle_and_ends_as_if_it_had_not(tanner, schedule, iterations):
    coarse = {"step": 1, "channel_bits": 3, "message_bits": 3, "total_bits": 5}
    decoder = ef.Decoder(tanner.code, "min-sum", iterations, schedule=schedule, quantization=coarse)
    frames = Frames(tanner.code, np.arange(20_000), AWGN.noise(tanner.code, 4.0), key=1)
    failures = decoder.run(frames)
    trapped = np.flatnonzero(failures.skipped)
    assert len(trapped) > 3
    assert failures.iterations_run[trapped].mean() < 0.6 * iterations

    llr = frames.take(trapped[:20]).llr()
    quick, plain = decoder.decode(llr), decoder.decode_plain(llr)
    for name in ("bits", "last", "iterations"):
        assert np.array_equal(getattr(quick, name), getattr(plain, name))
