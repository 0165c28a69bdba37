"""These tests compare the Rayleigh fading channel with its closed forms and with directly simulated frames."""

import math

import numpy as np
import pytest
from scipy import stats

import errorfloor as ef
from errorfloor.channels.frames import Frames
from errorfloor.channels.rayleigh import Rayleigh


def combined(branches, ebn0):
    """Return the error rate of maximal-ratio combining (Proakis, Digital Communications, the chapter on fading)."""
    snr = 10 ** (ebn0 / 10) / branches
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


def faded(code, ebn0, frames, gain=None):
    generator = np.random.default_rng(1)
    sigma = code.sigma(ebn0)
    h = generator.rayleigh(math.sqrt(0.5), (frames, code.n))
    return (gain or 2 / sigma**2) * h * (h + sigma * generator.standard_normal(h.shape))


@pytest.mark.parametrize(("ebn0", "gain"), [(-10, None), (3, None), (20, 4.0)])
def test_the_llrs_are_those_of_a_fade_and_a_noise_drawn_apart(tanner, ebn0, gain):
    code = tanner.code
    ours = Frames(code, np.arange(2000), Rayleigh().noise(code, ebn0), key=1, gain=gain).llr()
    assert stats.ks_2samp(ours.ravel(), faded(code, ebn0, 2000, gain).ravel()).pvalue > 1e-3


@pytest.mark.parametrize(("n", "ebn0"), [(2, 59.4), (4, 33.9), (8, 22.6)])
def test_a_repetition_code_meets_its_closed_form_at_1e_minus_12(n, ebn0):
    decoder = ef.Decoder(ef.construct("repetition", n=n))
    ranked = ef.rank(decoder, ef.search(decoder, channel="rayleigh", budget=0.2))
    row = ef.estimate(decoder, ranked, ebn0, precision=0.03, budget=1).iloc[0]
    exact = combined(n, ebn0)
    assert 0.9e-12 < exact < 1.1e-12
    assert abs(row["fer"] - exact) < 3.5 * row["fer_stderr"] < 0.11 * exact
    assert row["verdict"] == "ok"


def test_a_hard_decoder_sees_the_flips_of_one_branch():
    decoder = ef.Decoder(ef.Code([[1, 0, 0], [0, 1, 0]], counted=[2]), "bit-flipping")
    row = ef.monte_carlo(decoder, 10, errors=4000, channel="rayleigh").iloc[0]
    assert row["fer"] == pytest.approx(combined(1, 10 - 10 * math.log10(3)), rel=3.5 / math.sqrt(4000))


def test_a_chip_has_the_rate_of_plain_frames_and_its_failures_replay():
    code = ef.construct("peg", n=96, m=48, punctured=[5], shortened=[9])
    decoder = ef.Decoder(code, "min-sum", 10, schedule="layered", quantization={}, gain=4)
    llr = faded(code, 9, 150_000, gain=4)
    llr[:, code.punctured] = 0
    llr[:, code.shortened] = np.inf
    failed = decoder.decode(llr).last.any(axis=1)

    ranked = ef.rank(decoder, ef.search(decoder, channel="rayleigh", budget=0.5))
    tables = ef.estimate(decoder, ranked, 9, budget=1, details=True)
    row = tables["estimate"].iloc[0]
    assert abs(row["fer"] - failed.mean()) < 3.5 * math.hypot(row["fer_stderr"], stats.sem(failed)) < row["fer"] / 2
    top_failure = tables["estimate_failures"].iloc[0]
    assert len(ef.replay(decoder, 9, top_failure["frame"], tables=tables).event) == top_failure["a"]
