"""These tests cover the noise generator and plain Monte Carlo, against closed forms and AFF3CT's published curves."""

import numpy as np
import pandas as pd
import pytest
from helpers import Q, agree, uncoded
from scipy import stats

import errorfloor as ef
from errorfloor.channels.frames import Frames
from errorfloor.channels.gaussian import UNIT_NOISE
from errorfloor.channels.normals import gaussian_pair
from errorfloor.native import vector as v
from errorfloor.native.build import build
from errorfloor.sampling.estimators.replay import export


def noise(start, stop, n=1001):
    frames = Frames(ef.construct("repetition", n=n), np.arange(start, stop), UNIT_NOISE, key=5, level=0)
    return frames.llr().astype(float) / 2


def test_the_noise_is_standard_normal_far_into_its_tails():
    edges = np.r_[-np.inf, -4.8, np.linspace(-4.5, 4.5, 91), 4.8, np.inf]
    seen = sum(np.histogram(noise(at, at + 4000), edges)[0] for at in range(0, 32_000, 4000))
    expected = seen.sum() * np.diff(Q(-edges))
    assert stats.chisquare(seen, expected).pvalue > 1e-3
    assert np.abs(seen - expected)[[0, -1]].max() < 3.5 * np.sqrt(expected[0])


def test_the_noise_is_independent_between_bits_and_frames():
    for values in (z := noise(0, 3000), (z**2 - 1) / np.sqrt(2)):
        for lag in (1, 2, 3, 4, 8, 16):
            for product in (values[lag:] * values[:-lag], values[:, lag:] * values[:, :-lag]):
                assert abs(product.mean()) < 4 / np.sqrt(product.size)


def test_box_muller_is_exact_out_to_its_last_value():
    import ctypes

    def kernel(address, _):
        words, out = v.Array(address, v.vector(v.I32, 64)), v.Array(address, v.vector(v.F32, 64))
        out[2], out[3] = gaussian_pair(words[0], words[1])

    memory = np.zeros((4, 64), np.uint32)
    memory[0] = np.r_[0, 0, np.geomspace(1, 2**31, 62)]
    memory[1] = np.r_[0, np.random.default_rng(1).integers(0, 2**32, 63)]
    ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)(build([kernel])[0])(memory.ctypes.data, 0)
    radius = np.hypot(*memory[2:].view(np.float32))
    assert radius == pytest.approx(np.sqrt(-2 * np.log((memory[0] + (memory[1] % 256 + 0.5) / 256) / 2**32)), rel=1e-6)
    assert radius[0] > 7.5


def test_a_frame_depends_only_on_its_number():
    assert np.array_equal(noise(0, 100)[37:42], noise(37, 42))


@pytest.mark.parametrize("rule", ["sum-product", "min-sum"])
def test_a_repetition_code_has_the_uncoded_rate(rule):
    table = ef.monte_carlo(ef.Decoder(ef.construct("repetition", n=5), rule), [0, 4, 7], errors=2000)
    assert (np.abs(table["fer"] / uncoded(table["ebn0_db"]) - 1) < 3.5 / np.sqrt(table["errors"])).all()
    assert table["ber"].to_numpy() == pytest.approx(table["fer"].to_numpy(), rel=1e-12)
    assert (table["undetected"] == table["errors"]).all()


def test_it_stops_at_errors_or_frames_with_exact_intervals(tanner):
    found = ef.monte_carlo(tanner, [3, 20, 100], errors=50, max_frames=10_001, details=True)
    table = found["monte_carlo"]
    # The previous stopping test came after half as many frames.
    half = ef.monte_carlo(tanner, 3, errors=10**6, max_frames=table["frames"][0] // 2)
    assert half["errors"][0] < 50 <= table["errors"][0]
    assert table["frames"].tolist()[1:] == [10_001] * 2
    assert not table.isna().any().any()
    for row in table.itertuples():
        exact = stats.binomtest(row.errors, row.frames).proportion_ci()
        assert (row.fer_low, row.fer_high) == pytest.approx(tuple(exact))
    assert found["monte_carlo_events"]["hits"].sum() == table["errors"].sum()


def test_only_counted_bits_count_and_shortened_ones_never_fail():
    H = [[1, 1, 0, 0, 0], [0, 0, 1, 1, 1]]
    code = ef.Code(H, counted=[0, 1], shortened=[4], rate=0.5)
    row = ef.monte_carlo(ef.Decoder(code), 3, errors=3000).iloc[0]
    assert row["fer"] == pytest.approx(uncoded(3), rel=3.5 / np.sqrt(3000))
    row = ef.monte_carlo(ef.Decoder(ef.Code(H, shortened=[4])), 3, errors=3000).iloc[0]
    assert row["fer"] == pytest.approx(1 - (1 - uncoded(3)) ** 2, rel=3.5 / np.sqrt(3000))


AFF3CT = [
    ("IEEE802.3an_2048_1723", "10GBPS", "flooding", "SPA", 100, {}, [3.2, 3.4, 3.6]),
    ("IEEE802.3an_2048_1723", "10GBPS", "horizontal_layered", "SPA", 100, {}, [3.2, 3.4]),
    ("IEEE802.3an_2048_1723", "10GBPS", "flooding", "NMS", 30, {"scale": 0.5}, [3.25, 3.5, 3.75]),
    ("CCSDS_128_64", "CCSDS_64", "horizontal_layered", "SPA", 50, {}, [2, 3, 4]),
    ("IEEE802.11n_648_r56", "WIFI_540", "horizontal_layered", "NMS", 10, {"scale": 1}, [3.5, 4, 4.4]),
]


@pytest.mark.parametrize(("file", "theirs", "schedule", "rule", "iterations", "more", "ebn0"), AFF3CT)
def test_agreement_with_aff3ct(data, file, theirs, schedule, rule, iterations, more, ebn0):
    curves = pd.read_csv(data("reference", "aff3ct_curves.csv"))
    chosen = curves["matrix_file"].str.startswith(theirs) & (curves["schedule"] == schedule) & (curves["rule"] == rule)
    curve = curves[chosen & (curves["max_iterations"] == iterations)].set_index("ebn0_db")
    code = ef.load_code(data("codes", f"{file}.alist"))
    code = ef.Code(code.H, counted=range(code.k))  # AFF3CT counts errors only in the information bits.
    decoder = ef.Decoder(
        code,
        "sum-product" if rule == "SPA" else "min-sum",
        iterations,
        16.6 if rule == "SPA" else None,
        schedule=schedule.split("_")[-1],
        **more,
    )
    for row in ef.monte_carlo(decoder, ebn0, errors=200).itertuples():
        assert agree(row.errors, row.frames, *curve.loc[row.ebn0_db, ["frame_errors", "frames"]]), row


def test_a_failure_is_replayed_and_exported(tanner, tmp_path):
    decoder = ef.Decoder(tanner.code, "min-sum", quantization={})
    listed = ef.monte_carlo(decoder, 3, errors=5, seed=9, details=True)["monte_carlo_failures"]
    replays = ef.replay(decoder, 3, listed["frame"], seed=9)
    assert [(replay.failed, len(replay.event), replay.syndrome_weights.min()) for replay in replays] == [
        (True, row.a, row.b) for row in listed.itertuples()
    ]
    export(replays, tmp_path)
    llr, channel, decoded = (np.loadtxt(tmp_path / f"{name}.txt") for name in ("llr", "channel", "decoded"))
    assert np.array_equal(channel, np.sign(llr) * np.minimum(np.floor(np.abs(llr) / 0.5 + 0.5), 31))
    assert [np.flatnonzero(word).tolist() for word in decoder.decode_plain(llr).bits] == [
        replay.event for replay in replays
    ]
    assert decoded.any(axis=1).all()
