"""Programs that were written against an earlier release keep working, and its results still open and replay."""

import inspect
import shutil
from operator import attrgetter
from pathlib import Path

import pytest
import yaml
from runs import ROOT

import errorfloor as ef
from errorfloor.cli import main
from errorfloor.storage import records

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
# This entry was renamed because that file's matrix is not the standard's.
RENAMED = {"IEEE802.3an_2048_1723": "802.3an-aff3ct"}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.fixture
def interface(release):
    return yaml.safe_load((release / "interface.yaml").read_text())


def test_every_argument_keeps_its_name_place_and_default(interface):
    for name, old in interface["signatures"].items():
        new = inspect.signature(attrgetter(name)(ef)).parameters
        for place, (argument, kind, default) in enumerate(old):
            if kind == "VAR_KEYWORD":
                assert any(parameter.kind.name == kind for parameter in new.values()), name
                continue
            assert kind == "KEYWORD_ONLY" or (list(new)[place], new[argument].kind.name) == (argument, kind), name
            assert default is None or repr(new[argument].default) == default, (name, argument)
        added = [
            parameter
            for key, parameter in new.items()
            if key not in [row[0] for row in old] and "VAR" not in parameter.kind.name
        ]
        assert all(parameter.default is not parameter.empty for parameter in added), name


def test_attributes_and_catalogue_names_stay(interface, tanner):
    objects = {
        "Code": tanner.code,
        "Decoder": tanner,
        "Decoded": tanner.decode([[1.0] * 155]),
        "Replay": ef.replay(tanner, 3, 0),
    }
    for kind, names in interface["attributes"].items():
        assert set(names) <= set(dir(objects[kind]))
    assert set(interface["info"]) <= set(tanner.code.info())
    for name, copy in interface["catalogue"].items():
        assert [ef.catalogue()[RENAMED.get(copy[0], name)][key] for key in ("file", "sha256")] == copy


def test_a_decoder_keeps_the_names_that_release_0_3_0_gave_it(tanner):
    assert tanner.likeness is tanner.approximate_symmetry
    assert tanner.remade(tanner.code, {"iterations": 3}).settings.iterations == 3


def test_flags_and_config_keys_stay(interface, capsys):
    for command, flags in interface["flags"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())
    schema = yaml.safe_load((ROOT / "config" / "schema.yaml").read_text())
    for key in interface["config"]:
        inner = schema
        for part in key.split("."):
            inner = inner["additionalProperties"] if part == "*" else inner["properties"][part]
        assert "type" in inner


def test_stored_tables_open_and_new_ones_have_their_columns(release):
    folder, decoder = release / "results" / "adaptive" / "bp", ef.Decoder(ef.construct("peg", n=96, m=48))
    found = ef.search(decoder, epsilon1=2, max_decodings=500)
    new = {"search": found, "events": ef.rank(decoder, found), **ef.monte_carlo(decoder, 4, 10, details=True)}
    new |= {
        "classes": ef.classes(new["events"]),
        **ef.estimate(decoder, ef.read_table(folder / "events.parquet"), 7, budget=0.1, details=True),
    }
    for path in folder.glob("*.parquet"):
        old = ef.read_table(path)
        assert old.attrs["fingerprint"] == decoder.code.fingerprint
        assert new[path.stem].dtypes[old.columns].to_dict() == old.dtypes.to_dict(), path.stem
        # Only the workflow adds the warnings.
        assert set(old.attrs) - {"warnings"} <= set(new[path.stem].attrs), path.stem
    for name in ("classes", "monte_carlo"):  # The same settings still give the same numbers.
        old = (
            ef.read_table(folder / f"{name}.parquet")
            .select_dtypes("number")
            .drop(columns="cpu_seconds", errors="ignore")
        )
        assert new[name][old.columns].to_numpy() == pytest.approx(old.to_numpy(), rel=0.01)


@pytest.mark.parametrize("is_first_code", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_listed_failures_replay_as_the_very_same_frames(release, interface, is_first_code):
    chosen = {key: old for key, old in interface["replays"].items() if key.startswith("adaptive/") == is_first_code}
    assert chosen
    for place, (key, old) in enumerate(chosen.items()):
        study, _, source = key.rpartition("/")
        out = release / str(place)
        axis = "p" if "p" in old else "ebn0"
        words = ["--source", source, f"--{axis}", str(old[axis]), "--out", str(out)]
        assert main(["replay", str(release / "results" / study), *words]) == 0  # Every listed failure fails again.
        words += ["--frame", str(old["frame"])]
        assert main(["replay", str(release / "results" / study), *words]) == 0
        llr = list(map(float, (out / "llr.txt").read_text().split()))
        assert llr[: len(old["llr"])] == pytest.approx(old["llr"], abs=1e-3)


@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda path: path.name)
def test_a_folder_of_vectors_is_scored_and_replayed_as_before(release, tmp_path):
    old = yaml.safe_load((release / "interface.yaml").read_text())["vectors"]
    folder = shutil.copytree(release / "vectors", tmp_path / "vectors")
    row = ef.score(folder, folder / "answers.txt").iloc[0]
    assert {key: row[key] for key in old["score"]} == pytest.approx(old["score"], rel=1e-6, abs=0)
    assert list(ef.read_vectors(folder).replay(old["frame"]).syndrome_weights) == old["syndrome_weights"]
    assert main(["replay", str(folder), "--frame", str(old["frame"])]) == 0


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
def test_stored_work_opens(release):
    paths = list((release / "results" / ".work" / "store").glob("*/*"))
    assert len(paths) > 10
    assert [path.name for path in paths if records.load(path) is None] == []


def test_an_old_density_is_migrated_or_said_to_be_lost(tmp_path, capsys):
    release = shutil.copytree(RELEASES[0], tmp_path / "release")
    results = release / "results"
    words = ["replay", str(results / "adaptive" / "bp"), "--source", "estimate", "--ebn0", "7"]
    assert main(["clean", str(results)]) == 0
    assert not list(results.glob(".work/estimate*"))
    assert main(words) == 0
    (results / "adaptive" / "bp" / "mixtures.parquet").unlink()
    assert main([*words, "--out", str(release / "out")]) == 2
    assert "cannot be made again" in capsys.readouterr().err
    assert not (release / "out").exists()
