"""These tests cover plug-in decoders that fail on frames on which the surrogate decoder converges quickly.

The estimate must be the plug-in's own error rate, or else not have the verdict `ok`.
"""

import math

import numpy as np
import pytest
from helpers import uncoded
from scipy import stats

import errorfloor as ef
from errorfloor.channels import channel_of
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.sampling.checks.annealing import FIRST_NUMBER, Annealing, AnnealingTrials, WidenedNoise
from errorfloor.shards import total

CODE = ef.construct("repetition", n=8)
EBN0 = 15.0
SIGMA = CODE.sigma(EBN0)
GUIDE = {"rule": "min-sum", "clip": None}
EDGE = 4.5  # The faults begin this many standard deviations from an input's mean.


def overflowing(llr):
    """Decode the repetition code optimally, but invert the word if at least two inputs are large enough to overflow."""
    overflows = (np.abs(llr) > 2 * (1 + EDGE * SIGMA) / SIGMA**2).sum(axis=1) >= 2
    return np.repeat(((llr.sum(axis=1) < 0) ^ overflows)[:, None], CODE.n, axis=1)


OVERFLOWS = stats.binom.sf(1, CODE.n, stats.norm.sf(EDGE))


def giving_up_too(llr):
    """Decode as `overflowing` does, but also fail if at least two inputs are far below their mean."""
    gives_up = (llr < 2 * (1 - EDGE * SIGMA) / SIGMA**2).sum(axis=1) >= 2
    return overflowing(llr) | gives_up[:, None]


def estimated(cost, plugin=overflowing, channel="awgn", **settings):
    decoder = ef.Decoder(CODE, decoder=plugin, guide=GUIDE, cost=cost)
    ranked = ef.rank(decoder, ef.search(decoder, channel=channel, budget=0.5))
    return decoder, ef.estimate(decoder, ranked, EBN0, details=True, **settings)


def test_annealing_is_unbiased_even_with_few_particles():
    decoder = ef.Decoder(CODE, decoder=overflowing)
    widened = WidenedNoise(decoder, channel_of(None, decoder), EBN0, DecoderSettings.of(GUIDE), quick=50.0)
    job = AnnealingTrials(widened, Annealing(side=1, first_scale=3.0, first_frames=256, particles=64, steps=6), seed=1)
    tally = total(job(trial, trial + 1) for trial in range(100))
    assert abs(math.exp(tally.log_rate) / OVERFLOWS - 1) < 3.5 * tally.error < 0.6


def test_an_overflow_is_added_to_the_rate_and_its_failures_replay():
    assert 1e4 * uncoded(EBN0) < OVERFLOWS
    decoder, tables = estimated(cost=1e-5)
    row = tables["estimate"].iloc[0]
    assert row["verdict"] == "ok"
    assert abs(row["fer"] - OVERFLOWS) < 3.5 * row["fer_stderr"] < OVERFLOWS / 2

    listed = tables["estimate_failures"]["frame"].tolist()
    assert listed[0] >= FIRST_NUMBER > listed[-1]
    assert all(replay.failed for replay in ef.replay(decoder, EBN0, [listed[0], listed[-1], listed[1]], tables=tables))
    with pytest.raises(ef.InputError, match="lists no frame"):
        ef.replay(decoder, EBN0, FIRST_NUMBER + 10**6, tables=tables)


@pytest.mark.slow
def test_rounds_that_never_become_precise_leave_time_for_the_check():
    row = estimated(cost=1e-5, precision=1e-4, budget=15)[1]["estimate"].iloc[0]
    assert row["verdict"] == "noisy"
    assert abs(row["fer"] - OVERFLOWS) < 3.5 * row["fer_stderr"] < OVERFLOWS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "channel", "exact"),
    [(giving_up_too, "awgn", 2 * OVERFLOWS), (overflowing, {"name": "awgn", "modulation": "qpsk"}, OVERFLOWS)],
    ids=["a fault on each side", "a modulation"],
)
def test_faults_of_both_signs_of_the_noise_add_up(plugin, channel, exact):
    row = estimated(1e-5, plugin, channel)[1]["estimate"].iloc[0]
    assert abs(row["fer"] - exact) < 3.5 * row["fer_stderr"] < exact / 2


@pytest.mark.slow
def test_a_plugin_that_is_too_slow_for_the_check_is_not_ok():
    row = estimated(cost=0.15)[1]["estimate"].iloc[0]
    assert row["verdict"] == "lower-bound"
    assert "raise estimate.budget" in row["reason"]
