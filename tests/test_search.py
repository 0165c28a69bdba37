"""These tests cover steps 1 and 2: the search for error events, and their ranking by distance to the boundary."""

import itertools
import logging
import math

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import counts, event_set, null_space

import errorfloor as ef
from errorfloor.boundary import Bisection, distances
from errorfloor.channels.gaussian import AWGN
from errorfloor.searching import codewords, listing
from errorfloor.searching.codewords import from_halves, light_codewords
from errorfloor.searching.impulses import Recipe, Trees

PAPER_SETS = {  # The bits are numbered from 1, and each value is the paper's d² at 4 dB.
    (71, 287, 431, 517, 854, 938): 14.31,
    (99, 330, 419, 595, 697, 885): 14.36,
    (19, 130, 193, 208, 290, 535, 744, 771): 14.35,
    (62, 200, 221, 322, 436, 511, 905, 972): 14.46,
    (77, 236, 240, 275, 289, 333, 469, 965, 980, 986): 15.54,
}


def received(code, recipe, roots, sample=None):
    trees = Trees(code, recipe, np.array(roots))
    size = sample or int(trees.count)
    return trees.frames(0, size, size, 1).llr() * code.sigma(recipe.ebn0) ** 2 / 2


def test_the_impulses_are_those_of_the_papers_trees():
    code = ef.construct("random", n=40, m=22, degree={2: 1, 3: 1})
    H, root = code.H.toarray(), 39

    def below(bit, above=None):
        return [
            [(other, check) for other in np.flatnonzero(H[check]) if other != bit]
            for check in np.flatnonzero(H[:, bit])
            if check != above
        ]

    for depth, deep in ((1, 0), (1.5, 1), (2, 3)):
        expected = [
            sorted({root, *(bit for bit, _ in first + second)})
            for first in itertools.product(*below(root))
            for second in itertools.product(*(branch for node in first[:deep] for branch in below(*node)))
        ]
        y = received(code, Recipe(3, 3, 0.6, 6, depth=depth), [root])
        assert sorted(np.flatnonzero(row < 0).tolist() for row in y) == sorted(expected)
        assert np.unique(y.round(4)).tolist() == pytest.approx([0.6 - 3, 0.6])


def test_the_second_tier_and_the_papers_counts():
    code = ef.construct("ramanujan")  # This code has girth 12, so no bit is reached twice.
    for row in received(code, Recipe(3, 5, 0.4, 6, epsilon2=2), [0]).round(3):
        assert [np.isclose(row, value).sum() for value in (0.4 - 5, 1 - 2, 0.4)] == [4, 30, 4896 - 34]
    assert [Trees(code, Recipe(3, 5, 0.4, 6, depth=depth), np.arange(1)).count for depth in (1, 1.5, 2)] == [
        5**3,
        5**5,
        5**9,
    ]
    high_degree = ef.construct("random", n=120, m=60, degree=5)
    table = ef.search(ef.Decoder(high_degree, iterations=2), epsilon1=1, v_num=2)
    assert table.attrs["decodings"] == 120 * math.comb(5, 2) * 9**2


def test_the_papers_search(mackay, mackay_ranked, caplog):
    with caplog.at_level(logging.INFO):
        table = ef.search(mackay, epsilon1=3, gamma=0.6, ebn0=6)
    assert table.attrs["decodings"] == 126_000
    assert "126,000 decodings, expected" in caplog.text
    assert [counts(table)[kind] for kind in ((6, 2), (4, 2), (8, 2))] == [5, 6, 3]
    harder = counts(mackay_ranked)
    assert harder[10, 2] == 4
    assert [harder[9, 3], harder[7, 3]] == pytest.approx([113, 110], rel=0.1)


def test_the_papers_distances(mackay, mackay_ranked):
    found = {tuple(np.array(bits) + 1): d2 for bits, d2 in zip(mackay_ranked["bits"], mackay_ranked["d2"], strict=True)}
    assert [found[bits] for bits in PAPER_SETS] == pytest.approx(list(PAPER_SETS.values()), rel=0.02)
    at_7 = ef.classes(ef.rank(mackay, mackay_ranked[mackay_ranked["b"] == 2], 7)).set_index(["a", "b"])["d2_mean"]
    assert [at_7[a, 2] for a in (6, 4, 8, 10)] == pytest.approx([12.47, 12.43, 12.79, 14.26], rel=0.02)


def test_a_set_that_never_fails_is_censored_and_last(tanner):
    word = min(null_space(tanner.code.H), key=sum)
    table = ef.rank(tanner, [[3], np.flatnonzero(word)])
    assert table["censored"].tolist() == [False, True]
    assert table["d2"].tolist()[1] == pytest.approx(3.5**2, rel=0.002)
    assert ef.classes(table)["a"].tolist() == [word.sum(), 1]
    repetition = ef.Decoder(ef.construct("repetition", n=6, punctured=[0]))
    assert ef.rank(repetition, [range(6)], l_min=0.5, steps=20)["d2"][0] == pytest.approx(5, rel=1e-4)


def test_the_papers_rule_misses_a_set_that_falls_onto_a_codeword():
    """Five of six repeated bits outvote the last once 5(1 − ε) + 1 < 0, and the decoder then ends on all six."""
    decoder, events = ef.Decoder(ef.construct("repetition", n=6)), [tuple(range(6)), tuple(range(5))]
    bisection = Bisection(l_min=0.5, steps=20)
    ours, papers = (
        distances(decoder, events, AWGN.noise(decoder.code, 0), bisection, 1, own_only=flag) for flag in (False, True)
    )
    assert ours.epsilon == pytest.approx([1, 1.2], rel=1e-4)
    assert papers.epsilon[0] == ours.epsilon[0]
    assert papers.censored.tolist() == [False, True]


@pytest.mark.parametrize(("schedule", "punctured"), [("flooding", None), ("layered", None), ("flooding", "0-30")])
def test_symmetry_changes_no_event(schedule, punctured):
    """The decoder is in fixed point, where the order of a sum cannot matter."""
    decoder = ef.Decoder(ef.construct("tanner", punctured=punctured), "min-sum", schedule=schedule, quantization={})
    reduced, whole = (ef.search(decoder, epsilon1=3.5, gamma=0.6, symmetry=flag) for flag in (True, False))
    assert reduced.attrs["decodings"] < whole.attrs["decodings"] == 155 * 4**3
    assert event_set(reduced) == event_set(whole) != set()


def test_irregular_codes_take_their_lowest_degrees_with_their_own_settings():
    code = ef.construct("random", n=96, m=48, degree={2: 1, 3: 1, 7: 1})
    decoder = ef.Decoder(code)
    parts = [ef.search(decoder, epsilon1=epsilon, degrees=[degree]) for degree, epsilon in ((2, 2.0), (3, 3.0))]
    assert event_set(ef.search(decoder, epsilon1={2: 2.0, 3: 3.0})) == event_set(parts[0]) | event_set(parts[1])
    assert ef.search(decoder, epsilon1=2).attrs["decodings"] == sum(part.attrs["decodings"] for part in parts)


def test_a_full_table_keeps_the_lightest_codewords_and_then_the_trapping_sets(monkeypatch):
    decoder = ef.Decoder(ef.construct("random", n=60, m=30))
    whole = ef.search(decoder, epsilon1=4)
    words, trapping = whole[whole["b"] == 0], whole[whole["a"] > whole["b"]]
    monkeypatch.setattr(listing, "MAX_LISTED_BITS", trapping["a"].sum())
    assert event_set(ef.search(decoder, epsilon1=4)) == event_set(trapping) != event_set(whole)
    lightest = words[words["a"] == words["a"].min()]
    monkeypatch.setattr(listing, "MAX_LISTED_BITS", lightest["a"].sum())
    assert event_set(ef.search(decoder, epsilon1=4)) == event_set(lightest)


def test_a_budget_caps_the_search(tanner):
    facts = ef.search(tanner, epsilon1=2, depth=2, max_decodings=500).attrs["search"]
    assert (facts["decodings"], facts["impulses"], facts["complete"]) == (500, 4**9, False)
    assert ef.search(tanner, epsilon1=2, depth=2, budget=0.01).attrs["decodings"] < 4**9 / 10


def test_a_sample_of_roots_gives_a_labelled_extrapolation():
    decoder = ef.Decoder(ef.Code(np.kron(np.eye(50), [[1, 1, 0], [0, 1, 1], [1, 0, 1]])))
    table = ef.classes(ef.rank(decoder, ef.search(decoder, epsilon1=3, roots=10, symmetry=False))).iloc[0]
    assert table["multiplicity"] <= 10
    assert table["multiplicity_extrapolated"] == pytest.approx(50)


def test_a_search_that_finds_nothing_says_what_to_change(tanner, caplog):
    table = ef.search(tanner, epsilon1=0.1)
    assert table.empty
    assert "raise epsilon1" in caplog.text
    with pytest.raises(ef.InputError, match="raise epsilon1"):
        ef.estimate(tanner, ef.rank(tanner, table), [5])


def test_information_sets_find_every_lightest_codeword():
    code = ef.construct("random", n=32, m=18, degree=3)
    basis = null_space(code.H)
    words = (np.arange(1, 2 ** len(basis))[:, None] >> np.arange(len(basis)) & 1) @ basis % 2
    lightest = {tuple(np.flatnonzero(word)) for word in words[words.sum(axis=1) == words.sum(axis=1).min()]}
    found = light_codewords(code, [], 0.05, 1)
    assert {word for word in found if len(word) == len(found[0])} == lightest


def test_the_automatic_search_says_what_it_chose():
    code = ef.construct("random", n=60, m=30, degree=4)
    assert code.info()["girth"] == 4
    decoder = ef.Decoder(code)
    table = ef.search(decoder, budget=3, threads=2)
    assert event_set(table) == event_set(ef.search(decoder, budget=3, threads=1))
    again = ef.search(decoder, **table.attrs["search"]["config"])
    assert tuple(ef.rank(decoder, table).query("absorbing")["bits"].iloc[0]) in event_set(again)


@pytest.mark.parametrize(
    "wrong", [{"gama": 0.5}, {"epsilon1": -1}, {"depth": 3}, {"degrees": [9]}, {"roots": [155]}, {"budget": 0}], ids=str
)
def test_impossible_settings_are_refused(tanner, wrong):
    with pytest.raises(ef.InputError):
        ef.search(tanner, **wrong)


@pytest.mark.parametrize(
    ("file", "published"),
    [
        ("MacKay_504.504.3.504.alist", {(4, 2): 6, (6, 2): 5, (8, 2): 3, (10, 2): 4}),
        pytest.param("Tanner_155_64.qc", {(5, 3): 155, (8, 2): 465}, marks=pytest.mark.slow),
        pytest.param("CCSDS_128_64.alist", {(14, 0): 16}, marks=pytest.mark.slow),
        pytest.param("Margulis2640.1320.3.alist", {(12, 4): 1320, (14, 4): 1320}, marks=pytest.mark.slow),
        pytest.param("Ramanujan_4896x2448_q17_p5.alist", {(24, 0): 204}, marks=pytest.mark.slow),
        pytest.param("../formats/cole_H2048_8023an.mat", {(8, 8): 14272}, marks=pytest.mark.slow),
    ],
)
def test_the_automatic_search_reaches_the_published_counts(data, file, published):
    found = counts(ef.search(ef.Decoder(ef.load_code(data("codes", file)))))
    assert {kind: found.get(kind) for kind in published} == published


def test_a_long_code_gets_codeword_trials_too():
    """Two equal columns make a codeword of weight 2, which any information set with just one of them reveals."""
    H = ef.construct("random", n=16000, m=8000).H
    code = ef.Code(sp.hstack([H[:, :40], H]))
    assert (0, 40) in light_codewords(code, [(0,)], 0.05, 1)


def test_two_events_with_one_syndrome_give_a_codeword():
    code = ef.load_code("ccsds-128")
    word = light_codewords(code, [], 0.1, 1)[0]
    # This half completes the codeword only after a symmetry is applied to it.
    moved = tuple(np.sort(code.symmetry.images[list(word[5:]), 3]).tolist())
    found = from_halves(code, code.symmetry, [word[:5], moved], len(word))
    assert code.symmetry.classify(found)[0] == code.symmetry.classify([word])[0]
    assert from_halves(code, code.symmetry, [word[:5], word[6:]], len(word)) == []
    assert from_halves(code, code.symmetry, [], len(word)) == []


def test_a_long_code_is_peeled_to_a_window_that_keeps_the_word_around_a_half(monkeypatch):
    """The search is given 12 of the 24 bits of a planted codeword, and works in a window of a tenth of the code."""
    monkeypatch.setattr(codewords, "WINDOW", 400)
    H = ef.construct("random", n=4000, m=2000).H.tolil()
    checks = np.random.default_rng(1).choice(2000, 36, replace=False)
    H[:, :24] = 0
    for bit in range(24):  # The checks join the bits in a ring, and join each bit to the opposite one.
        H[checks[[bit, (bit + 1) % 24, 24 + bit % 12]], bit] = 1
    half = (*range(6), *range(12, 18))
    assert light_codewords(ef.Code(H), [half], 0.05, 1, 40) == [tuple(range(24))]


def test_sets_that_fall_onto_a_neighbour_are_listed_among_the_nearest():
    """A light codeword less any one bit is almost as near to the error boundary as the codeword itself.

    The search must list such sets, although the decoder ends on the whole codeword and never on them.
    """
    decoder = ef.Decoder(ef.construct("random", n=600, m=300, seed=2))
    ranked = ef.rank(decoder, ef.search(decoder, budget=3))
    word = ranked.query("b == 0")["bits"].iloc[0]
    satellites = ef.rank(decoder, list(itertools.combinations(word, len(word) - 1)))
    assert satellites["d2"].max() < 1.15 * len(word)
    assert event_set(satellites) <= event_set(ranked.head(30))
