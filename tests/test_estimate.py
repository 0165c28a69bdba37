"""These tests compare step 3, the importance-sampling estimate, with closed forms and with Monte Carlo."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import Q, uncoded
from scipy import stats

import errorfloor as ef
from errorfloor.channels.gaussian_bounds import sphere_packing

REFERENCES = yaml.safe_load((Path(__file__).parents[1] / "benchmarks" / "references.yaml").read_text())


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_a_repetition_code_down_to_1e_20(method):
    decoder = ef.Decoder(ef.construct("repetition", n=4), clip=None)
    ranked = ef.rank(decoder, ef.search(decoder, epsilon1=3))
    table = ef.estimate(decoder, ranked, [3, 10, 16.4], method, trials=40_000)
    exact = uncoded(table["ebn0_db"])
    assert exact[2] < 1e-20
    assert (np.abs(table["fer"] - exact) < 3.5 * table["fer_stderr"]).all()
    assert (table["fer_stderr"] < 0.1 * table["fer"]).all()
    for column in ("sphere_packing_bound", "codeword_bound", "codeword_approximation"):
        assert table[column].to_numpy() / exact == pytest.approx(1)
    assert table["undetected_share"].to_numpy() == pytest.approx(1)


def test_the_papers_variance_has_its_closed_form():
    """With the noise shifted to the boundary of a half-space at distance x, the second moment is V = exp(x²) Q(2x)."""
    decoder = ef.Decoder(ef.construct("repetition", n=3))
    row = ef.estimate(decoder, ef.rank(decoder, [[0, 1, 2]]), 6, "paper", trials=100_000).iloc[0]
    x = math.sqrt(2 * 10**0.6)
    V, fourth = math.exp(x**2) * Q(2 * x), math.exp(6 * x**2) * Q(4 * x)
    assert abs(row["v_hat"] - V) < 3.5 * math.sqrt(fourth / 100_000)
    assert row["fer_stderr"] == pytest.approx(math.sqrt((row["v_hat"] - row["fer"] ** 2) / 100_000))
    assert row["hits"] == row["intended_hits"]


def test_the_papers_estimate_agrees_with_its_monte_carlo(mackay, mackay_ranked):
    runs = pd.concat(
        [ef.estimate(mackay, mackay_ranked, 4, "paper", M=1000, trials=100_000, seed=seed) for seed in range(8)]
    )
    assert abs(runs["fer"].mean() - 85 / 6e8) < 3 * math.hypot(runs["fer"].sem(), math.sqrt(85) / 6e8)
    assert (runs["intended_hits"] < runs["hits"]).all()
    assert (runs["new_events"] > 0).all()
    assert "ok" not in set(runs["verdict"])


def test_the_adaptive_estimate_recovers_a_deleted_class(mackay, mackay_ranked):
    without = mackay_ranked[(mackay_ranked["b"] != 2) | (mackay_ranked["a"] > 8)]
    found = ef.estimate(mackay, without, 4, details=True)
    row = found["estimate"].iloc[0]
    assert abs(row["fer"] - 85 / 6e8) < 3 * math.hypot(row["fer_stderr"], math.sqrt(85) / 6e8)
    assert (6, 2) in set(zip(found["new_events"]["a"], found["new_events"]["b"], strict=True))
    # The paper's Monte Carlo has 48 of its 85 errors on two (6,2) sets.
    events = found["composition"].query("kind == 'event' and a == 6 and b == 2").nlargest(2, "share")
    assert abs(events["share"].sum() - 48 / 85) < 3.5 * math.sqrt(48 * 37 / 85**3 + 0.05**2)


def test_the_adaptive_estimate_agrees_with_monte_carlo(tanner, tanner_ranked):
    ebn0, errors, frames = REFERENCES["tanner"]["points"][0]
    found = ef.estimate(tanner, tanner_ranked, ebn0, details=True)
    row, parts = found["estimate"].iloc[0], found["composition"]
    assert (row["verdict"], row["monte_carlo_check"]) == ("ok", "")
    assert row["fer_stderr"] <= 0.1 * row["fer"]
    assert abs(row["fer"] - errors / frames) < 3 * math.hypot(row["fer_stderr"], math.sqrt(errors) / frames)
    assert parts[parts["kind"].isin(["class", "whole-frame"])]["share"].sum() == pytest.approx(1, abs=1e-3)


def test_punctured_and_uncounted_bits_hold_through_all_steps():
    """The code is two repetition codes. Only the first one's errors count, and one of its four bits is punctured."""
    H = np.kron(np.eye(2), ef.construct("repetition", n=4).H.toarray())
    decoder = ef.Decoder(ef.Code(H, punctured=[1], counted="0-3"), clip=None)
    row = ef.estimate(decoder, ef.rank(decoder, ef.search(decoder, budget=0.5)), 13).iloc[0]
    exact = Q(math.sqrt(3) / decoder.code.sigma(13))
    assert abs(row["fer"] - exact) < 3.5 * row["fer_stderr"] < 0.35 * exact


@pytest.mark.parametrize("more", [{"method": "paper", "M": 50, "trials": 9000}, {"budget": 1}], ids=str)
def test_one_thread_or_two_give_the_same_tables(tanner, tanner_ranked, more):
    one, two = (ef.estimate(tanner, tanner_ranked, 6, threads=threads, details=True, **more) for threads in (1, 2))
    for name in one:
        pd.testing.assert_frame_equal(
            *(tables[name].drop(columns="cpu_seconds", errors="ignore") for tables in (one, two)), check_exact=True
        )
    top_failure = one["estimate_failures"].iloc[0]
    replayed = ef.replay(tanner, 6, top_failure["frame"], ranked=tanner_ranked, **more)
    assert (replayed.failed, len(replayed.event)) == (True, top_failure["a"])


def test_a_threshold_chooses_the_events_and_each_gets_equal_trials(mackay, mackay_ranked):
    count = int(((mackay_ranked["d2"] < 16) & ~mackay_ranked["censored"]).sum())
    assert ef.estimate(mackay, mackay_ranked, 5, "paper", d2_max=16, trials=1)["trials"][0] == count
    with pytest.raises(ef.InputError, match="d2_max"):
        ef.estimate(mackay, mackay_ranked, 5, "paper", d2_max=1)


def test_events_one_by_one():
    decoder = ef.Decoder(ef.Code([[1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 1, 1]]), clip=None)
    table = ef.estimate_events(decoder, ef.rank(decoder, [[0, 1], [2, 3, 4]]), 3)
    p = Q(np.sqrt([2, 3]) / decoder.code.sigma(3))
    assert (np.abs(table["fer_own"] - p * (1 - p[::-1])) < 3.5 * table["fer_stderr"]).all()


def test_very_high_snr_gives_no_nan(tanner, tanner_ranked):
    for more in ({"method": "paper", "trials": 2000}, {"budget": 0.5}):
        table = ef.estimate(tanner, tanner_ranked, [20, 100], **more)
        assert not table.isna().any().any()
        assert (table["fer_high"] > 0).all()


def test_no_failure_is_no_rate_of_zero(tanner, tanner_ranked):
    row = ef.estimate(tanner, tanner_ranked, 9, "paper", trials=1000, shift=0.01).iloc[0]
    assert (row["hits"], row["fer_high"], row["verdict"]) == (0, 1, "lower-bound")


def test_a_small_budget_is_not_ok(tanner, tanner_ranked):
    row = ef.estimate(tanner, tanner_ranked, 6, precision=0.001, budget=0.5).iloc[0]
    assert row["verdict"] != "ok"
    assert "budget" in row["reason"]


def test_the_sphere_packing_bound_is_a_noncentral_t():
    n, k, sigma = 24, 12, 0.7
    angle = math.asin(math.sqrt(stats.beta.ppf(2 * 2.0**-k, (n - 1) / 2, 0.5)))
    assert sphere_packing(n, k, sigma) == pytest.approx(
        stats.nct.cdf(math.sqrt(n - 1) / math.tan(angle), n - 1, math.sqrt(n) / sigma), rel=1e-5
    )


def test_the_grid_runs_from_the_waterfall_to_1e_15():
    decoder = ef.Decoder(ef.construct("repetition", n=3), clip=None)
    table = ef.estimate(decoder, ef.rank(decoder, [[0, 1, 2]]), budget=0.3)
    assert table["fer"].iloc[0] > 1e-2
    assert len(table) >= 12
    assert len(ef.plot(table).axes[0].texts) == 3  # The labels mark where the curve reaches 1e-9, 1e-12 and 1e-15.
    assert 1e-18 < table["fer"].iloc[-1] < 1e-14


@pytest.mark.parametrize(
    "wrong",
    [{"method": "papr"}, {"precision": 0}, {"shift": 1}, {"method": "paper", "precision": 0.1}, {"ebn0": []}],
    ids=str,
)
def test_impossible_settings_are_refused(tanner, tanner_ranked, wrong):
    with pytest.raises(ef.InputError):
        ef.estimate(tanner, tanner_ranked, **{"ebn0": 5, **wrong})


def test_events_of_another_matrix_are_refused(tanner_ranked):
    with pytest.raises(ef.InputError, match="belong to matrix"):
        ef.estimate(ef.Decoder(ef.construct("peg", n=200, m=100)), tanner_ranked, 5)


def test_a_plugin_goes_through_all_three_steps():
    decoder = ef.Decoder(
        ef.construct("repetition", n=4), decoder=lambda llr: np.repeat(llr.sum(axis=1, keepdims=True) < 0, 4, axis=1)
    )
    row = ef.estimate(decoder, ef.rank(decoder, ef.search(decoder, budget=2)), 14).iloc[0]
    assert abs(row["fer"] - uncoded(14)) < 3.5 * row["fer_stderr"] < 0.35 * row["fer"]


@pytest.mark.parametrize("ebn0", [4.0, 6.0])
def test_a_lone_bit_that_outweighs_the_largest_message_is_counted(ebn0):
    """A check sends at most 30 steps of 0.5, so a bit of degree 1 stays wrong if its LLR is −30 steps or less."""
    code = ef.load_code("ccsds-ar4ja-1024")
    decoder = ef.Decoder(code, "min-sum", 10, schedule="layered", offset=0.5, quantization={})
    ranked, sigma = ef.rank(decoder, ef.search(decoder, budget=1)), code.sigma(ebn0)
    row = ef.estimate(decoder, ranked[ranked["a"] > 1], ebn0, budget=4).iloc[0]
    exact = (code.bit_degrees == 1).sum() * stats.norm.sf((1 + 14.75 * sigma**2 / 2) / sigma)
    assert abs(row["fer"] - exact) < 3.5 * row["fer_stderr"] < 0.3 * exact


def test_pairs_of_bits_that_outweigh_narrow_messages_are_aimed_at(mackay):
    """Two saturated inputs on one check keep a bit wrong against its two other checks. No search lists such pairs."""
    decoder = ef.Decoder(mackay.code, "min-sum", 10, schedule="layered", offset=0.5, quantization={"message_bits": 5})
    tables = ef.estimate(decoder, ef.rank(decoder, ef.search(decoder, budget=1)), 8.6, details=True)
    assert tables["estimate"]["verdict"][0] == "ok"
    assert tables["composition"].query("kind == 'class' and a <= 2")["share"].sum() > 0.1
