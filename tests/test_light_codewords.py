"""The search finds light codewords that are planted in random codes, far from every event that an impulse reaches."""

import numpy as np
import pytest
from helpers import event_set

import errorfloor as ef
from errorfloor.codes.graph import Graph
from errorfloor.searching.codewords import by_decimation, light_codewords
from errorfloor.searching.decimation import SCHEDULES, decimated_odds


def planted(n, m, weight, offsets, seed=0):
    """Return a random parity-check matrix, and the bits of a codeword of this weight that is planted in it.

    For each offset, the codeword's bit i shares a check with its bit (i + offset) mod weight.
    """
    pairs = sorted({tuple(sorted((i, (i + offset) % weight))) for i in range(weight) for offset in offsets})
    H = ef.construct("random", n=n, m=m, degree=2 * len(pairs) // weight).H.toarray()
    generator = np.random.default_rng(seed)
    bits = generator.choice(n, weight, replace=False)
    H[:, bits] = 0
    for check, pair in zip(generator.choice(m, len(pairs), replace=False), pairs, strict=True):
        H[check, bits[list(pair)]] = 1
    return H, tuple(sorted(bits.tolist()))


@pytest.mark.parametrize(
    ("n", "m", "weight", "offsets"),
    [(2000, 1000, 20, (1, 10)), (1500, 500, 12, (1, 5)), (1000, 400, 16, (1, 4, 8)), (1000, 300, 14, (1, 3, 5))],
    ids=["degree 3", "degree 4", "degree 5", "degree 6"],
)
def test_decimation_finds_a_planted_codeword(n, m, weight, offsets):
    H, word = planted(n, m, weight, offsets)
    assert word in by_decimation(ef.Code(H), 0.2, 1)


def test_decimation_finds_the_minimum_distance_of_a_standard_code():
    """The code is irregular, and the search by random information sets finds the same least weight."""
    code = ef.load_code("802.11n-648-r12")
    words = by_decimation(code, 0.1, 1)
    assert len(words[0]) == len(light_codewords(code, [], 0.1, 1)[0]) == 15
    assert not any((code.H[:, list(word)].toarray().sum(axis=1) % 2).any() for word in words)


def test_shortened_bits_are_in_no_codeword_and_move_no_other():
    H, word = planted(600, 300, 10, (1, 3))
    other = min(set(range(600)) - set(word))
    assert word in by_decimation(ef.Code(H, shortened=[other]), 0.02, 1)
    assert word not in by_decimation(ef.Code(H, shortened=[word[0]]), 0.02, 1)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_odds_stay_finite_at_extreme_degrees(schedule):
    """One bit is on every check and one is on none, and the code has fewer bits than the weight that is sought."""
    H = np.random.default_rng(1).integers(2, size=(80, 8))
    H[:, :2] = [1, 0]
    odds = decimated_odds(Graph.of(ef.Code(H).H), schedule, np.random.default_rng(1))
    assert (np.isfinite(odds) & (odds > 0)).all()


def test_the_search_lists_a_planted_codeword_whatever_the_threads():
    H, word = planted(1000, 300, 12, (1, 3, 5))
    decoder = ef.Decoder(ef.Code(H), "min-sum", scale=0.75, iterations=10)
    one, two = (ef.search(decoder, budget=1.5, grow=False, threads=threads) for threads in (1, 2))
    assert word in event_set(one) == event_set(two)


@pytest.mark.slow
def test_the_default_search_finds_a_codeword_of_a_dense_high_rate_code():
    H, word = planted(3000, 600, 14, (1, 3, 5))
    decoder = ef.Decoder(ef.Code(H), "min-sum", schedule="layered", scale=0.75, iterations=20, clip=None)
    assert word in event_set(ef.search(decoder))
