"""Tables and figures do not mislead: a missing value is never shown as 0, and no curve is left out."""

import numpy as np
import pandas as pd
import pytest

import errorfloor as ef

GAUSSIAN_COLUMNS = ["sphere_packing_bound", "codeword_bound", "codeword_approximation", "q_approximation"]
REPETITION = ef.Decoder(ef.construct("repetition", n=4))


def estimated(decoder, channel, **point):
    ranked = ef.rank(decoder, ef.search(decoder, channel=channel, budget=0.2))
    return ef.estimate(decoder, ranked, **point, budget=1, details=True)


@pytest.mark.parametrize("settings", [{}, {"rule": "min-sum", "offset": 0.5, "quantization": {}}])
def test_an_erased_codeword_is_a_detected_error(settings):
    decoder = ef.Decoder(REPETITION.code, **settings)
    plain = ef.monte_carlo(decoder, p=0.5, channel="bec").iloc[0]
    assert (plain["errors"] >= 100, plain["undetected"]) == (True, 0)
    tables = estimated(decoder, "bec", p=0.01)
    assert (tables["estimate"]["fer"][0] > 0, tables["estimate"]["undetected_share"][0]) == (True, 0)
    assert tables["composition"].query("kind == 'undetected'")["share"].tolist() == [0]


@pytest.mark.parametrize(("channel", "point"), [("bsc", {"p": 0.01}), ("rayleigh", {"ebn0": 15})])
def test_the_gaussian_bounds_are_missing_on_other_channels(channel, point):
    table = estimated(REPETITION, channel, **point)["estimate"]
    assert table[GAUSSIAN_COLUMNS].isna().all(axis=None)
    assert table["undetected_share"][0] > 0


def test_a_plugins_iterations_are_missing_unless_it_reports_them():
    def majority(llr):
        return np.repeat(llr.sum(axis=1, keepdims=True) < 0, 4, axis=1)

    assert np.isnan(ef.monte_carlo(ef.Decoder(REPETITION.code, decoder=majority), 2)["mean_iterations"][0])
    reporting = ef.Decoder(REPETITION.code, decoder=lambda llr: (majority(llr), np.full(len(llr), 3)))
    assert ef.monte_carlo(reporting, 2)["mean_iterations"][0] == 3
    assert ef.monte_carlo(REPETITION, 2)["mean_iterations"][0] >= 1


def drawn_rates(figure):
    return {y for axes in figure.axes for line in axes.lines for y in np.ravel(line.get_ydata()).tolist()}


def test_plot_draws_every_table_that_it_is_given():
    curve = estimated(REPETITION, "awgn", ebn0=[6, 9])["estimate"]
    counts, more = (ef.monte_carlo(REPETITION, points) for points in ([1, 2], [3, 4]))
    flips = ef.monte_carlo(REPETITION, p=0.2, channel="bsc")
    for first, second, tables in [
        ({"a": curve, "b": curve}, counts, [curve, counts]),
        ({"a": curve, "b": curve}, {"a": counts, "c": more}, [curve, counts, more]),
        ({"a": curve, "b": counts}, None, [curve, counts]),
        (counts, more, [counts, more]),
        (curve, flips, [curve, flips]),
    ]:
        assert {rate for table in tables for rate in table["fer"]} <= drawn_rates(ef.plot(first, second))
    with pytest.raises(ef.InputError, match="monte_carlo must be a table from monte_carlo"):
        ef.plot(curve, curve)


RATES = {"ebn0_db": [1.0, 2.0], "fer": [0.1, 0.01], "fer_low": [0.05, 0.005], "fer_high": [0.2, 0.02], "ber": 0.001}
CURVE = pd.DataFrame(RATES).assign(verdict="ok")
COUNTS = pd.DataFrame(RATES).assign(errors=10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"estimate": [1, 2]}, "of type list"),
        ({"estimate": {}}, "the mapping is empty"),
        ({"estimate": {1: CURVE, "1": CURVE}}, "the same as text"),
        ({"estimate": {"composition": pd.DataFrame({"share": [1.0]})}}, "under 'composition'.*lacks these columns"),
        ({"estimate": CURVE.head(0)}, "no rows"),
        ({"estimate": CURVE.drop(columns="verdict")}, r"lacks these columns: verdict \(or errors\)"),
        ({"estimate": CURVE.drop(columns=["ebn0_db", "fer"])}, r"lacks these columns: ebn0_db \(or p\), fer$"),
        ({"estimate": CURVE.drop(columns="ber")}, "lacks the column ber"),
        ({"estimate": pd.concat([CURVE, CURVE], axis=1)}, "name of its own"),
        ({"estimate": pd.concat([CURVE, CURVE])}, "several rows at 1 dB"),
        ({"estimate": CURVE.assign(verdict="good")}, "the verdict 'good'"),
        ({"estimate": CURVE.assign(fer="0.1")}, "fer must hold numbers"),
        ({"estimate": CURVE.assign(fer_high=np.inf)}, "fer_high has a missing or infinite value"),
        ({"estimate": CURVE.assign(fer_low=-1)}, "fer_low must be at least 0"),
        ({"estimate": CURVE.assign(fer_high=0)}, "between fer_low and fer_high"),
        ({"estimate": CURVE.assign(p=[0, 0.1])}, "p must be above 0"),
        ({"monte_carlo": COUNTS[["errors"]]}, "monte_carlo must be.*lacks these columns"),
        ({"monte_carlo": COUNTS.assign(fer=0.5)}, "between fer_low and fer_high"),
        ({"title": 3}, "title must be a string"),
        ({"path": 3}, "path must be the name of a file"),
        ({"path": "curve.doc"}, "path: .*'doc' is not supported"),
        ({"path": "missing/curve.png"}, "path: .*No such file"),
    ],
)
def test_plot_names_the_cause_of_bad_input(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ef.InputError, match=cause):
        ef.plot(**{"estimate": CURVE, "monte_carlo": COUNTS, **arguments})


def test_the_wrong_table_is_refused_by_its_cause(tanner, tanner_ranked):
    with pytest.raises(ef.InputError, match="ranked first"):
        ef.classes(tanner_ranked.drop(columns=["d2", "censored"]))
    with pytest.raises(ef.InputError, match="monte_carlo must be"):
        ef.estimate(tanner, tanner_ranked, 6, monte_carlo=tanner_ranked)
    for tables in (tanner_ranked, {"estimate": tanner_ranked}):
        with pytest.raises(ef.InputError, match="details=True"):
            ef.replay(tanner, 6, 0, tables=tables)


def test_a_replay_refuses_several_points(tanner):
    with pytest.raises(ef.InputError, match="ebn0 must be one number"):
        ef.replay(tanner, [3, 4], 0)
