"""These tests cover what the command line prints or refuses before any job starts."""

import json
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import yaml
from helpers import alist
from runs import ROOT, checked_setups, write_config

import errorfloor as ef
from errorfloor.cli import main
from errorfloor.workflow import config


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_info(tmp_path, capsys):
    (tmp_path / "H").write_text(alist(ef.construct("tanner").H.toarray().T))
    assert main(["info", "H", "--json", "--punctured", "0-30"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert [info[key] for key in ("n", "m", "k", "edges", "girth", "rate")] == [155, 93, 64, 465, 8, 64 / 124]
    assert main(["info", "H"]) == 0
    assert "transposed" in capsys.readouterr().out


def test_help_imports_no_large_library():
    script = "import sys, errorfloor.cli; assert not {'numpy', 'numba', 'pandas', 'snakemake'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"search": {"gama": 0.5}}, "codes.small.search: unknown key 'gama'; did you mean 'gamma'"),
        ({"top": {"sed": 3}}, "did you mean 'seed'"),
        ({"ebn0": ["high"]}, "codes.small.ebn0.0: it must be a number"),
        ({"ebn0": []}, "ebn0 is empty"),
        ({"estimate": {"method": "paper", "trials": -5}}, "codes.small: estimate: trials must be at least 1"),
        ({"monte_carlo": {"max_frames": 0.5}}, "monte_carlo: max_frames"),
        ({"boundary": {"l_max": 0.5}}, "boundary: l_max must be above 1"),
        ({"punctured": "90-96"}, "at most 95"),
        ({"decoders": ["pb"]}, "'pb' is not defined"),
        (
            {"top": {"decoders": {"bp": {"rule": "minsum"}}}},
            "decoders.bp: rule: 'minsum' is not known; did you mean 'min-sum'",
        ),
        ({"file": "H.alist"}, "give one of file, url, catalogue and construction"),
        ({"name": "../up"}, "cannot name a folder"),
    ],
)
def test_a_wrong_config_stops_the_run_with_its_file_place_and_cause(tmp_path, capsys, changes, message):
    assert main(["run", "--config", str(write_config(tmp_path, **changes))]) == 2
    assert re.search(rf"config\.yaml: .*{re.escape(message)}", capsys.readouterr().err)
    assert not list(tmp_path.rglob("*.log"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("codes:\n  a: {file: H.alist}\n", "H.alist: there is no such file"),
        ("codes:\n  a: {construction: tanner}\n  a: {construction: margulis}\n", "line 3: the key 'a' is given twice"),
        ("codes:\n  a: [\n", "line 3: it is not valid YAML"),
        ("", "must be a mapping"),
    ],
)
def test_a_broken_config_file(tmp_path, capsys, content, message):
    (tmp_path / "c.yaml").write_text(content)
    assert main(["run", "--config", "c.yaml"]) == 2
    assert message in capsys.readouterr().err


def test_a_config_in_the_place_of_a_matrix_is_not_read_as_one(tmp_path, capsys):
    assert main(["run", str(write_config(tmp_path))]) == 2
    assert "it is a config, and not a matrix; run it with --config" in capsys.readouterr().err


def test_scientific_notation_is_a_number_but_not_in_a_name():
    checked = config.checked(yaml.safe_load("codes: {a: {file: 1e7, monte_carlo: {max_frames: 1e7}}}"))
    assert checked["codes"]["a"] == {"file": "1e7", "monte_carlo": {"max_frames": 10**7}, "decoders": ["bp"]}


def test_init_writes_a_valid_config_and_overwrites_nothing(tmp_path):
    assert main(["init"]) == 0
    assert list(checked_setups(config.read("errorfloor.yaml"))) == [("my-code", "bp")]
    (tmp_path / "errorfloor.yaml").write_text("mine")
    assert main(["init"]) == 2
    assert (tmp_path / "errorfloor.yaml").read_text() == "mine"


def test_the_manual_explains_every_key():
    def keys(schema):
        if isinstance(schema, dict):
            yield from schema.get("properties", {})
            for inner in [*schema.get("properties", {}).values(), schema.get("additionalProperties")]:
                yield from keys(inner)

    manual = (ROOT / "config" / "README.md").read_text()
    schema = yaml.safe_load((ROOT / "config" / "schema.yaml").read_text())
    assert {key for key in keys(schema) if f"`{key}`" not in manual} == {"config_file", "remote", "started"}


def test_the_conda_environment_has_the_pinned_requirements():
    pins = {line.lower() for line in (ROOT / "envs" / "requirements.txt").read_text().splitlines()}
    conda = [
        pin.lower()
        for pin in yaml.safe_load((ROOT / "envs" / "environment.yaml").read_text())["dependencies"][-1]["pip"]
    ]
    direct = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(conda) <= pins
    assert {pin.split("==")[0] for pin in conda} == {re.match(r"[\w.]+", requirement)[0] for requirement in direct}


def test_tables_keep_text_as_text_and_refuse_a_newer_format(tmp_path):
    table = pd.DataFrame({"note": ["=1+1"], "bits": [[1, 2]]})
    ef.write_table(table, "t.parquet", csv=True)
    assert (tmp_path / "t.csv").read_text() == "note,bits\n'=1+1,1 2\n"
    assert ef.read_table("t.parquet").attrs["format_version"] == 1
    table.attrs["format_version"] = 99
    ef.write_table(table, "t.parquet")
    with pytest.raises(ef.InputError, match="newer"):
        ef.read_table("t.parquet")
