"""A config means what the user typed, whichever way it reaches the workflow."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from runs import ROOT

import errorfloor as ef
from errorfloor import yaml_text
from errorfloor.cli import main
from errorfloor.workflow import config
from errorfloor.workflow.project import Project
from errorfloor.workflow.rereading import as_typed

AWKWARD = """
results: 2024
decoders:
  off: &shared {rule: min-sum, iterations: 010}
  1e3: {<<: *shared, sweep: {iterations: 10:30:10}}
codes:
  1.1: {construction: tanner, decoders: [off], monte_carlo: no}
  1.10:
    construction: {name: quasi-cyclic, lifting: 31, shifts: [[000, 010, 021], [001, 009, 030]]}
    decoders: [1e3]
    search: {grow: yes, symmetry: Off}
"""
MEANT = {
    "results": "2024",
    "decoders": {
        "off": {"rule": "min-sum", "iterations": 10},
        "1e3": {"rule": "min-sum", "iterations": 10, "sweep": {"iterations": "10:30:10"}},
    },
    "codes": {
        "1.1": {"construction": "tanner", "decoders": ["off"], "monte_carlo": False},
        "1.10": {
            "construction": {"name": "quasi-cyclic", "lifting": 31, "shifts": [[0, 10, 21], [1, 9, 30]]},
            "decoders": ["1e3"],
            "search": {"grow": True, "symmetry": False},
        },
    },
}
STUDIES = [("1.1", "off"), *(("1.10", f"1e3, iterations {count}") for count in (10, 20, 30))]


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="c.yaml"):
        (tmp_path / name).write_text(text)
        return name

    return write


@pytest.mark.parametrize("header", ["", "%YAML 1.1\n---"])
def test_names_numbers_ranges_booleans_and_merges_are_read_as_typed(written, header):
    settings = config.read(written(header + AWKWARD))
    assert settings == MEANT
    assert list(Project(settings).studies) == STUDIES


def test_a_plugins_options_keep_their_types(written):
    text = (
        "decoders: {mine: {options: {a: '1e3', b: 1e3, c: no, d: 'no', file: 010, on: ['2e1', 1:30], e: 2024-01-02}}}"
    )
    checked = config.checked(config.read(written(text + "\ncodes: {a: {construction: tanner}}")))
    meant = {"a": "1e3", "b": 1000.0, "c": False, "d": "no", "file": 10, "on": ["2e1", "1:30"], "e": "2024-01-02"}
    assert json.dumps(checked["decoders"]["mine"]["options"]) == json.dumps(meant)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("codes: {a: {construction: tanner, punctured: [1:20]}}", "'1:20' is neither a bit nor a range"),
        ("codes: {a: {construction: tanner, ebn0: [1:5]}}", 'not "1:5"; only a sweep takes such a range'),
        ("seed: !!bool maybe", "line 1: 'maybe' has the type !!bool, but it is not true or false"),
        ("seed: !!int ''", "line 1: '' has the type !!int"),
        ("seed: !!float x", "line 1: 'x' has the type !!float"),
        ("seed: !!int [1]", "line 1: it is not valid YAML"),
        ("seed: !!timestamp x", "line 1: the tag !!timestamp is not supported"),
        ("seed:\u00a01\ncodes: {}", "line 1 has a non-breaking space"),
        ("seed: 1\n[a]: 2", "line 2: a key must be a name"),
        ("a: &a {x: 1}\nb: {<<: *a, y: 1, y: 2}", "line 2: the key 'y' is given twice"),
        (f"a: &a {'x' * 60_000}\nb: [{'*a, ' * 90_000}]", "line 2: its aliases repeat over"),
    ],
    ids=lambda text: text[:30],
)
def test_what_has_no_clear_meaning_is_refused_with_its_place(written, capsys, text, message):
    assert main(["run", "--config", written(text)]) == 2
    said = capsys.readouterr().err
    assert "c.yaml" in said and message in said


def test_zero_padded_shifts_in_a_matrix_file(written):
    blocks = "".join(f"- {{row: 0, col: {col}, shift: {shift}}}\n" for col, shift in enumerate(["000", "010", "021"]))
    code = ef.load_code(written(f"p: 031\nsm_array:\n{blocks}"))
    assert np.array_equal(code.H.toarray(), ef.construct("quasi-cyclic", shifts=[[0, 10, 21]], lifting=31).H.toarray())


def test_snakemakes_reading_is_undone_and_its_overrides_are_kept(written):
    file = written(AWKWARD)
    misread = yaml.safe_load(AWKWARD)
    assert as_typed(misread, [file]) == MEANT

    misread["seed"] = 7
    misread["decoders"][False]["iterations"] = 3
    del misread["results"]
    restored = as_typed(misread, [file])
    assert (restored["seed"], restored["decoders"]["off"]["iterations"], "results" in restored) == (7, 3, False)
    assert restored["codes"] == MEANT["codes"]


def test_a_number_that_other_code_has_read_as_text_is_a_number_again(written):
    given = {"decoders": {"mine": {"options": {"eps": "1e-3"}}}, "results": "1e3"}
    assert as_typed(given, []) == {"decoders": {"mine": {"options": {"eps": 0.001}}}, "results": "1e3"}
    assert as_typed(given, [written(json.dumps(given), "c.json")]) == given


def test_a_duration_may_be_written_with_colons(written):
    settings = config.read(written("time: 1:30:00\ncodes: {a: {search: {budget: 10:00}}}"))
    assert settings == {"time": 5400, "codes": {"a": {"search": {"budget": 600}}}}


def test_a_later_file_overrides_an_earlier_one(written):
    files = [written("seed: 010\nshard_seconds: 010"), written("seed: 8", "d.yaml")]
    assert as_typed({"seed": 8, "shard_seconds": 8}, files) == {"seed": 8, "shard_seconds": 10}


MODULE = """
configfile: "outer.yaml"
workdir: "out"

module errorfloor:
    snakefile: {snakefile!r}
    config: config["floors"]

use rule * from errorfloor as errorfloor_*
"""


@pytest.mark.parametrize("as_module", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_snakefile_reads_a_config_as_typed(written, tmp_path, as_module):
    snakefile = str(ROOT / "Snakefile")
    if as_module:
        written("theirs: 1\nfloors:" + AWKWARD.replace("\n", "\n  "), "outer.yaml")
        words = ["--snakefile", written(MODULE.format(snakefile=snakefile), "Snakefile")]
    else:
        words = ["--snakefile", snakefile, "--configfile", written(AWKWARD)]
    targets = [f"2024/{code}/{decoder}/.steps/settings.json" for code, decoder in STUDIES]
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", *words, "--cores", "2", "--", *targets], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    studies = [json.loads(path.read_text()) for path in tmp_path.glob("**/2024/*/*/.steps/settings.json")]
    found = {("{code}/{decoder}".format(**study), study["decoder_settings"]["iterations"]) for study in studies}
    assert found == set(zip(map("/".join, STUDIES), (10, 10, 20, 30), strict=True))


WORDS = st.text("0123456789.:eEox_+-", max_size=6) | st.sampled_from(["on", "No", "null", "~", "=", "<<", "2024-01-02"])


@given(st.dictionaries(WORDS, WORDS | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False) | st.booleans()))
def test_what_we_write_is_read_back_alike_under_both_versions_of_yaml(data):
    text = yaml_text.dump(data)
    assert yaml_text.values_of(yaml_text.parse(text)) == data == yaml.safe_load(text)
