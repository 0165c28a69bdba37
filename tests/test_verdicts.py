"""These tests cover how far an estimate is trusted: its verdict, the share that it may miss, and its interval."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import errorfloor as ef
from errorfloor.events import EventList
from errorfloor.sampling.counting.tally import Sums, Tally
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.trust import intervals
from errorfloor.sampling.trust.point import Diagnostics, Point, diagnostics_of
from errorfloor.sampling.trust.verdicts import contradicts, verdict, with_monte_carlo_check
from errorfloor.shards import Effort

DESIGN = Proposal.of_defensive(5.0, 0.0)


def tally(hits, listed=1.0):
    """Return a tally of `hits` failures of weight 1e-6 in 10⁶ trials, with the share `listed` on listed events."""
    return Tally(Effort(10**6), 0, math.log(1e-6), {0: Sums(hits, hits, hits)}, by_group={0: hits * listed})


@pytest.mark.parametrize(
    ("counted", "diagnostics", "bound", "expected", "reason"),
    [
        (tally(400), Diagnostics(unlisted=0.05), 4.4e-10, "ok", "missing share 5%"),
        (tally(0), Diagnostics(), 0, "lower-bound", "none of 1,000,000 trials failed"),
        (tally(400), Diagnostics(), 1e-9, "lower-bound", "below the codeword bound"),
        (tally(400), Diagnostics(unsettled=True), 0, "lower-bound", "still finding more"),
        (tally(400), Diagnostics(unlisted=0.25), 0, "lower-bound", "20% of the rate is in events that are not listed"),
        (tally(400), Diagnostics(coincident=2), 0, "lower-bound", "exceed the outer code"),
        (tally(5, listed=0.2), Diagnostics(), 0, "lower-bound", "80% of it is from unlisted events"),
        (tally(20), Diagnostics(), 0, "noisy", "rests on about 20 failures"),
        (tally(50), Diagnostics(), 0, "noisy", "an error of 14%"),
        (tally(20), None, 0, "noisy", "probably too low"),
        (tally(400, listed=0.5), None, 0, "lower-bound", "50% of the estimate is from unlisted events"),
        (tally(400), None, 0, "lower-bound", "sees only failures near"),
    ],
)
def test_every_branch_of_the_verdict(counted, diagnostics, bound, expected, reason):
    found = verdict(
        Point(5.0, [DESIGN], [()], counted, 1, 0.0, diagnostics=diagnostics), 0.1, {"codeword_bound": bound}
    )
    assert found.verdict == expected
    assert reason in found.reason


def test_a_provisional_point_is_not_ok_however_precise_it_looks():
    point = Point(5.0, [DESIGN], [()], tally(4000), 1, 0.0, diagnostics=Diagnostics(), provisional=True)
    assert verdict(point, 0.1, {}).verdict == "noisy"


def test_monte_carlo_confirms_or_overrules_a_point():
    estimate = pd.DataFrame(
        {"ebn0_db": [1.0, 2, 3, 4, 5], "fer": 1e-3, "fer_stderr": 5e-5, "verdict": "ok", "reason": ""}
    )
    counts = pd.DataFrame({"ebn0_db": [1.0, 2, 3, 4], "errors": [105, 300, 20, 1], "frames": [10**5] * 3 + [1000]})
    table = with_monte_carlo_check(estimate, counts.assign(fer=counts["errors"] / counts["frames"]))
    assert table["verdict"].tolist() == ["ok", "lower-bound", "noisy", "ok", "ok"]
    assert table["monte_carlo_check"].tolist() == ["agrees", "disagrees", "disagrees", "too few errors", ""]


def test_a_few_plain_errors_overrule_an_estimate_far_below_them():
    estimate = pd.DataFrame({"p": [0.1, 0.2, 0.3], "fer": 3e-12, "fer_stderr": 3e-13, "verdict": "ok", "reason": ""})
    counts = pd.DataFrame({"p": [0.1, 0.2, 0.3], "errors": [12, 1, 0], "frames": 10**6})
    table = with_monte_carlo_check(estimate, counts.assign(fer=counts["errors"] / counts["frames"]))
    assert table["monte_carlo_check"].tolist() == ["disagrees", "disagrees", "too few errors"]
    assert table["verdict"].tolist() == ["lower-bound", "lower-bound", "ok"]


@pytest.mark.parametrize(("frames", "rate"), [(10**6, 1e-7), (10**6, 2e-6), (10**12, 3e-11), (256, 0.5), (256, 0.999)])
def test_an_exact_rate_is_contradicted_beyond_the_binomial_quantiles_of_four_standard_errors(frames, rate):
    law = stats.binom(frames, rate)
    counts = np.arange(257)
    accepted = (law.cdf(counts) >= stats.norm.sf(4)) & (law.sf(counts - 1) >= stats.norm.sf(4))
    assert [not contradicts(errors, frames, rate, 0.0) for errors in counts] == accepted.tolist()


def test_large_counts_are_held_to_four_combined_standard_errors():
    spread = math.hypot(1000, 100_000**0.5)
    contradicted = [contradicts(round(1e5 + z * spread), 10**9, 1e-4, 1e-6) for z in (-4.1, -3.9, 3.9, 4.1)]
    assert contradicted == [True, False, False, True]
    assert contradicts(10, 10**9, 1e-3, 3e-4)  # However noisy the estimate is, the true rate is not near 0.


def test_a_reason_shows_by_how_much_the_precision_was_missed():
    point = Point(5.0, [DESIGN], [()], tally(99), 1, 0.0, diagnostics=Diagnostics())
    assert "an error of 10.05%, above the requested 10%" in verdict(point, 0.1, {}).reason


def test_the_missing_share_is_that_of_capture_and_recapture():
    """Each of two independent searchers reaches half of a rate at random, so both miss a quarter of that rate.

    The defensive components reach a second rate of the same size, so an eighth of the total is missing.
    """
    low, high = -14, 0
    reach = {(high, low, high): 100, (high, high, low): 100, (high, low, low): 100, (low,) * 3: 400}
    assert diagnostics_of(replace(tally(700), by_reach=reach), left_out=0, settled=True).missing_share == pytest.approx(
        1 / 8
    )


@pytest.fixture(scope="module")
def short():
    decoder = ef.Decoder(ef.construct("peg", n=96, m=48))
    return decoder, ef.rank(decoder, ef.search(decoder, budget=1))


def test_a_list_that_is_cut_or_bare_is_no_longer_taken_to_be_complete_and_gives_the_same_rate(short):
    decoder, ranked = short
    bare = ranked.copy()
    bare.attrs = {}
    whole = EventList.of(decoder, "awgn", ranked)
    assert whole.completeness.suffices(0.1)
    for less in (EventList.of(decoder, "awgn", ranked[:-1]), EventList.of(decoder, "awgn", bare), whole.head(100)):
        assert not less.completeness.suffices(0.1)
    first, other = (ef.estimate(decoder, ranked, 7, budget=3, M=most).iloc[0] for most in (None, 1))
    assert abs(first["fer"] - other["fer"]) < 3.5 * math.hypot(first["fer_stderr"], other["fer_stderr"]) < first["fer"]


def test_less_evidence_never_gives_a_better_verdict(short):
    """The list of events claims to come from a search whose table had no room for half of the error rate."""
    decoder, ranked = short
    crowded = ranked.copy()
    crowded.attrs["search"] = {**ranked.attrs["search"], "left_out_share": 0.5}
    assert ef.estimate(decoder, ranked, 7, budget=3)["verdict"][0] == "ok"
    for table, most in ((crowded, None), (crowded[:-1], None), (crowded, 100)):
        assert ef.estimate(decoder, table, 7, budget=3, M=most)["verdict"][0] == "lower-bound"


def test_the_interval_of_equal_weights_is_poissons():
    low, high = intervals.weighted(1 / math.sqrt(10), 1 / 10)
    assert (10 * low, 10 * high) == pytest.approx((stats.chi2.ppf(0.025, 20) / 2, stats.chi2.ppf(0.975, 22) / 2))


@pytest.mark.parametrize("index", [0.3, 0.6, 0.8])
def test_intervals_cover_the_mean_of_heavy_tailed_weights_and_are_not_far_wider_than_they_need_be(index):
    generator = np.random.default_rng(1)
    runs, truth = 400, 1 / (1 - index)
    means, ends = [], []
    for _ in range(runs):
        weights = np.sort(generator.random(5000) ** -index)[::-1]
        unmet = weights[0] / weights.sum() * intervals.unmet_weight(np.log(weights[:200]), len(weights))
        means.append(weights.mean())
        ends.append(weights.mean() * np.array(intervals.weighted(stats.sem(weights) / weights.mean(), unmet)))
    low, high = np.transpose(ends)
    assert np.mean((low < truth) & (truth < high)) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)
    needed = np.ptp(np.quantile(means, [0.025, 0.975]))  # This width holds 95% of the estimates themselves.
    assert needed / 2 < np.median(high - low) < 3 * needed


@pytest.mark.parametrize("errors", [999, 1000])
def test_the_exact_interval_holds_at_any_number_of_frames(errors):
    poisson = stats.chi2.ppf(0.025, 2 * errors) / 2, stats.chi2.ppf(0.975, 2 * errors + 2) / 2
    for frames in (2 * 10**8, 10**12):
        assert np.array(intervals.binomial(errors, frames)) * frames == pytest.approx(poisson, rel=1e-4)


@pytest.mark.slow
def test_satellites_in_a_large_group_do_not_crowd_their_codeword_out_of_the_mixture(data):
    decoder = ef.Decoder(ef.load_code(data("codes", "Ramanujan_4896x2448_q17_p5.alist")))
    ranked = ef.rank(decoder, ef.search(decoder, epsilon1=5, epsilon2=2, gamma=0.4, ebn0=6))
    found = ef.estimate(decoder, ranked, 5, precision=0.15, budget=80, details=True)
    assert 24 in found["mixtures"]["bits"].map(len).tolist()
    assert found["estimate"]["missing_share"][0] < 0.1
