"""Changing a code or a decoder for a lower floor."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import errorfloor as ef
from errorfloor.channels.discrete import Erasures
from errorfloor.cli import main
from errorfloor.codes.lifting import lifting_of
from errorfloor.design import improvement, tuning
from errorfloor.design.edits import changes, encoder_columns
from errorfloor.design.improvement import ImproveSettings
from errorfloor.design.trials import Measured
from errorfloor.design.waterfall import Crossing
from errorfloor.workflow import config

CODES = [
    ef.construct("peg", n=200, m=100, degree={2: 1, 3: 2, 5: 1}),
    ef.load_code("802.11n-648-r12"),
    ef.construct("tanner"),
]


@given(st.sampled_from(CODES), st.integers(0, 2**32))
@settings(max_examples=20)
def test_edits_keep_degrees_girth_circulants_and_frozen_columns(code, seed):
    generator, editor = np.random.default_rng(seed), ImproveSettings(frozen="0-30").editor(code)
    for bit in generator.permutation(np.flatnonzero(editor.free)).tolist():
        for move in editor.moves(int(generator.choice(editor.code.by_bit[bit].indices)), bit, 1, generator):
            editor = editor.after(move) or editor
        if len(changes(code, editor.code, editor.lifting)) >= 2:
            break
    else:
        pytest.fail("no edits were made")
    new, kept = editor.code, np.r_[:31, encoder_columns(code)]
    assert np.array_equal(new.bit_degrees, code.bit_degrees)
    assert np.array_equal(new.check_degrees, code.check_degrees)
    assert new.girth >= code.girth
    assert lifting_of(new.H) == lifting_of(code.H)
    assert (new.H[:, kept] != code.H[:, kept]).nnz == 0
    assert 2 * editor.lifting * len(changes(code, new, editor.lifting)) == (new.H != code.H).nnz


def test_an_encoders_parity_part_is_recognised():
    for name in ("802.11n-648-r56", "5g-bg2-z10", "dvb-s2-16200-r89"):
        code = ef.load_code(name)
        assert encoder_columns(code).tolist() == list(range(code.n - code.m, code.n))
    assert not len(encoder_columns(ef.construct("random", n=200, m=100)))


@pytest.mark.parametrize(("fer", "loss", "gained"), [(1e-9, 0.0, True), (9e-8, 0.0, False), (1e-9, 0.2, False)])
def test_a_gain_must_be_significant_and_spare_the_waterfall(fer, loss, gained):
    def measured(fer, decibels):
        return Measured(
            {"fer": fer, "fer_low": 0.8 * fer, "fer_high": 1.3 * fer, "verdict": "ok"},
            None,
            None,
            Crossing(decibels, 0.01, 0),
        )

    found, summary = improvement._judged(measured(1e-7, 2), measured(fer, 2 + loss), "5 dB")
    assert (found, "the original stands" in summary) == (gained, not gained)


@pytest.mark.slow
def test_a_gain_is_confirmed_by_plain_monte_carlo_and_a_second_call_resumes(tmp_path, monkeypatch):
    decoder = ef.Decoder(ef.construct("random", n=256, m=128, four_cycles=True), "min-sum", 20, scale=0.75)
    found = ef.improve(decoder, 4.5, budget=12, out=tmp_path / "out")
    assert (found.code.k, found.code.n) == (decoder.code.k, decoder.code.n)
    assert found.gain > 3
    assert ef.load_code(tmp_path / "out" / "improved.alist").fingerprint == found.code.fingerprint
    for code, measured in ((decoder.code, found.before), (found.code, found.after)):
        plain = ef.monte_carlo(decoder.on(code), 4.5, 10**9, 10**7).iloc[0]
        spread = math.hypot(measured.row["fer_stderr"], math.sqrt(measured.row["fer"] / plain["frames"]))
        assert abs(plain["fer"] - measured.row["fer"]) < 3.5 * spread
    monkeypatch.setattr(ef.Decoder, "run", None)
    assert ef.improve(decoder, 4.5, budget=12, out=tmp_path / "out").summary == found.summary
    with pytest.raises(ef.InputError, match="another code or decoder"):
        ef.improve(decoder.on(found.code), 4.5, out=tmp_path / "out")


@pytest.mark.slow
def test_a_larger_budget_goes_on_from_a_small_ones_rounds_and_keeps_its_files(tmp_path):
    decoder = ef.Decoder(ef.construct("random", n=96, m=48, four_cycles=True), "min-sum", 10, scale=0.75)
    short = ef.improve(decoder, 5, budget=2, out=tmp_path)
    changes = (tmp_path / "changes.csv").read_text()
    longer = ef.improve(decoder, 5, budget=6, out=tmp_path)
    assert 1 < len(short.history) < len(longer.history)
    assert longer.history.head(len(short.history)).equals(short.history)
    assert [path.read_text() for path in tmp_path.glob("earlier/*/changes.csv")] == [changes]


@pytest.mark.slow
def test_tune_gives_each_rule_the_channel_as_it_sees_it():
    decoder = ef.Decoder(ef.construct("peg", n=96, m=48), "gallager-b", 20)
    found = ef.tune(decoder, {"rule": ["gallager-b", "min-sum", "bit-flipping"]}, 4)
    assert found.settings["rule"] == "min-sum"
    for row in found.table.query("estimated").itertuples():
        plain = ef.monte_carlo(ef.Decoder(decoder.code, row.rule, 20), 4, 1000).iloc[0]
        assert row.fer == pytest.approx(plain["fer"], rel=3.5 * tuning.OWN_PRECISION)


def test_tune_leaves_out_a_rule_that_the_channel_refuses(tanner, caplog):
    field = tuning.entrants(tanner, Erasures(), {"rule": ["gallager-b", "min-sum"]})
    assert [each.changes for each in field] == [{"rule": "min-sum"}]
    assert "cannot leave a bit erased" in caplog.text


@pytest.mark.slow
def test_tune_finds_the_best_of_a_grid_that_monte_carlo_can_judge(tmp_path, capsys):
    code = ef.construct("peg", n=96, m=48)
    ef.write_code(code, tmp_path / "H.alist")
    words = "--ebn0 6 --rule min-sum --iterations 8 --channel-bits 4 --message-bits 4 --vary step=0.25,1,4 offset=0,1"
    assert main(["tune", str(tmp_path / "H.alist"), *words.split(), "--out", str(tmp_path / "out")]) == 0
    best = yaml.safe_load((tmp_path / "out" / "best.yaml").read_text())["decoders"]["tuned"]
    assert "tuned:" in capsys.readouterr().out

    def errors(**given):
        return ef.monte_carlo(ef.Decoder(code, **given), 6, 10**9, 2 * 10**7)["errors"][0]

    rows = ef.read_table(tmp_path / "out" / "settings.parquet").itertuples()
    least = min(
        errors(**{**best, "offset": row.offset, "quantization": {**best["quantization"], "step": row.step}})
        for row in rows
    )
    assert errors(**best) < 1.5 * least + 3.5 * math.sqrt(2 * least + 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: ef.improve(d), "give ebn0"),
        (lambda d: ef.improve(d, 5, frozen="0-154"), "nothing is left to change"),
        (lambda d: ef.improve(ef.Decoder(ef.load_code("802.11n-648-r12")), 5, frozen="0-323"), "encoder's parity part"),
        (lambda d: ef.tune(d, {"clip": []}, 5), "range of clip is empty"),
        (lambda d: ef.tune(d, {"clip": "9:1:1"}, 5), "range of clip is empty"),
        (lambda d: ef.tune(d, {"clip": "1:100", "iterations": "1:100"}, 5), "10,000 combinations"),
        (lambda d: ef.tune(d, {"ofset": [1]}, 5), "did you mean 'offset'"),
        (lambda d: ef.tune(d, {"offset": [1, 2]}, 5), "needs rule: min-sum"),
    ],
)
def test_what_leaves_nothing_to_choose_is_refused(tanner, call, message):
    with pytest.raises(ef.InputError, match=message):
        call(tanner)


def test_a_sweep_in_a_config_stands_for_each_combination():
    sweep = {"rule": "min-sum", "sweep": {"offset": [0, 0.5], "total_bits": "7:8"}}
    checked = config.checked({"decoders": {"ms": sweep}, "codes": {"a": {"construction": "tanner"}}})
    assert len(checked["codes"]["a"]["decoders"]) == 4
    assert checked["decoders"]["ms, offset 0.5, total_bits 7"] == {
        "rule": "min-sum",
        "offset": 0.5,
        "quantization": {"total_bits": 7},
    }
