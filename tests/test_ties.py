"""On channels with few outputs, a bit's total LLR can be exactly 0. Rounding must not break such ties."""

import math

import numpy as np
import pytest
from helpers import agree
from scipy import stats

import errorfloor as ef
from errorfloor.sampling.density.proposal import Proposal

WIDE = {"channel_bits": 12, "message_bits": 13, "total_bits": 16}
READS = {"name": "flash", "thresholds": [-0.3, 0, 0.3]}


@pytest.mark.parametrize("schedule", ["flooding", "layered", "column-layered"])
@pytest.mark.parametrize(
    ("channel", "settings", "whole"),
    [
        ("bsc", {"clip": None}, {"gain": 1, "clip": None}),
        ("bsc", {"gain": 0.7, "offset": 0.1, "clip": 2.1}, {"gain": 7, "offset": 1, "clip": 21}),
        ({**READS, "llrs": [-3.3, -1.1, 1.1, 3.3]}, {"clip": 7.7}, {"gain": 3, "clip": 7}),
        ({**READS, "llrs": [-3, -1, 1, 3]}, {"gain": math.pi, "clip": None}, {"clip": None}),
    ],
    ids=range(4),
)
def test_min_sum_fails_on_the_frames_on_which_exact_integers_do(tanner, channel, settings, whole, schedule):
    floats = ef.Decoder(tanner.code, "min-sum", 8, schedule=schedule, **settings)
    integers = ef.Decoder(tanner.code, "min-sum", 8, schedule=schedule, quantization={"step": 1, **WIDE}, **whole)
    one, other = (
        ef.monte_carlo(decoder, p=0.08, channel=channel, errors=10**6, max_frames=4000, details=True)
        for decoder in (floats, integers)
    )
    assert one["monte_carlo"]["errors"][0] == other["monte_carlo"]["errors"][0] > 30
    assert one["monte_carlo_failures"].equals(other["monte_carlo_failures"])


def test_decode_and_its_twin_keep_the_ties_of_a_users_llrs(tanner):
    signs = np.where(np.random.default_rng(1).random((2000, 155)) < 0.04, -1.0, 1.0)
    exact = ef.Decoder(tanner.code, "min-sum", 20, None, quantization={"step": 1, **WIDE}).decode(signs)
    decoder, llr = ef.Decoder(tanner.code, "min-sum", 20, None), signs * math.log(0.96 / 0.04)
    assert exact.last.any(axis=1).sum() > 30
    assert np.array_equal(decoder.decode(llr).last, exact.last)
    assert np.array_equal(decoder.decode_plain(llr).last, exact.last)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("p", [0.01, 0.03, 0.07, 0.1, 0.2, 0.3])
def test_sum_product_leaves_a_tie_to_the_channel(p, schedule):
    """One of two repeated bits is flipped, so both totals are 0, whichever word was sent."""
    decoder = ef.Decoder(ef.construct("repetition", n=2), schedule=schedule)
    signs = np.array([[1.0, -1], [-1, 1]])
    assert np.array_equal(decoder.decode(signs * math.log((1 - p) / p)).last, signs < 0)
    row = ef.monte_carlo(decoder, p=p, channel="bsc", errors=1000).iloc[0]
    assert row["fer"] == pytest.approx(stats.binom.sf(0, 2, p), rel=3.5 / math.sqrt(row["errors"]))


def test_the_chains_keep_the_noise_that_a_saturated_table_hides(tanner):
    decoder = ef.Decoder(tanner.code, "min-sum", 20, scale=0.75)
    channel = {"name": "flash", "reads": 5, "llrs": [-5, -5, -1, 1, 5, 5]}
    ranked = ef.rank(decoder, ef.search(decoder, channel=channel, budget=0.5))
    found = ef.estimate(decoder, ranked, p=0.055, details=True)
    row = found["estimate"].iloc[0]
    plain = ef.monte_carlo(decoder, p=0.055, channel=channel, errors=300).iloc[0]
    assert len(Proposal.from_table(0.055, found["mixtures"])[-1].splitting_plan.levels) > 2
    assert row["verdict"] == "ok"
    assert abs(row["fer"] - plain["fer"]) < 3.5 * math.hypot(row["fer_stderr"], plain["fer"] / math.sqrt(300))


def test_an_llr_of_zero_does_not_tell_which_read_it_came_from(tanner):
    decoder = ef.Decoder(tanner.code, "gallager-b")
    two, three = (
        ef.monte_carlo(decoder, p=0.015, channel={"name": "flash", **reads}, errors=500, seed=seed).iloc[0]
        for seed, reads in enumerate([{"thresholds": [-0.3, 0.3]}, {**READS, "llrs": [-5, 0, 0, 5]}])
    )
    assert agree(two["errors"], two["frames"], three["errors"], three["frames"])


def test_a_message_that_fades_fills_no_erasure():
    """Along a chain of bits, an offset of 1 takes a sure message of 3 to 2, 1 and 0, so it fills two erasures."""
    widths = {"step": 1, "channel_bits": 3, "message_bits": 3, "total_bits": 6}
    decoder = ef.Decoder(ef.construct("repetition", n=6, counted=[0]), "min-sum", offset=1, quantization=widths)
    row = ef.monte_carlo(decoder, p=0.5, channel="bec", errors=2000).iloc[0]
    assert row["fer"] == pytest.approx(0.5**3, rel=3.5 / math.sqrt(row["errors"]))


def test_the_results_hold_the_thresholds_and_llrs_that_were_used(tanner):
    row = ef.monte_carlo(tanner, p=0.1, channel="flash", errors=1).iloc[0]
    chances = np.diff(stats.norm.cdf([-np.inf, *row["thresholds"], np.inf], 1, 1 / stats.norm.isf(0.1)))
    assert len(row["thresholds"]) == 3
    assert row["llrs"] == pytest.approx(np.log(chances / chances[::-1]))


def test_a_pattern_that_needs_an_unlucky_coin_is_not_counted_as_sure_to_fail():
    decoder = ef.Decoder(ef.construct("peg", n=96, m=48, punctured=[0]), "bit-flipping", 1)
    ranked = ef.rank(decoder, ef.search(decoder, channel="bsc", budget=0.2))
    found = ef.estimate(decoder, ranked, p=1e-4, details=True)
    row, plain = found["estimate"].iloc[0], ef.monte_carlo(decoder, p=1e-4, channel="bsc", errors=400).iloc[0]
    assert (row["verdict"], row["pattern_bound"], found["flips"]["exhaustive"].any()) == ("ok", 0, False)
    assert abs(row["fer"] - plain["fer"]) < 3.5 * math.hypot(row["fer_stderr"], plain["fer"] / 20)


def test_a_huge_llr_does_not_coarsen_the_others(tanner):
    decoder = ef.Decoder(tanner.code, "min-sum", 3, offset=math.sqrt(0.5))
    llr = np.where(np.random.default_rng(1).random((500, 155)) < 0.07, -math.pi, math.pi)
    huge, certain = (decoder.decode(np.where(np.arange(155) < 5, magnitude, llr)) for magnitude in (1e12, np.inf))
    assert 0 < certain.converged.mean() < 1
    assert np.array_equal(huge.last, certain.last)
