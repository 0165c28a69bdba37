"""These tests install the package outside the checkout, each time into a clean environment, and run it there."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import alist, uncoded
from runs import ROOT, errorfloor, times

import errorfloor as ef

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    clone = folder / "clone"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "results", "dist", "__pycache__"))
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, clone], check=True)
    for words in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "test"],
    ):
        subprocess.run(["git", *words], cwd=clone, check=True)
    return {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz")), "git": f"git+{clone.as_uri()}"}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_installed_package_does_the_main_job(sources, kind, tmp_path):
    home, folder = tmp_path / "environment", tmp_path / "a folder with spaces"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["ERRORFLOOR_CACHE"] = str(tmp_path / "cache")
    subprocess.run([sys.executable, "-m", "venv", home], check=True)
    subprocess.run(
        [home / "bin" / "pip", "install", "-q", "-c", ROOT / "envs" / "requirements.txt", sources[kind]],
        check=True,
        env=environment,
    )
    package = next(home.glob("lib/*/site-packages/errorfloor"))
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    # Root can write despite the permissions, so the test checks that no file changes.
    installed = times(package, "**/*")
    folder.mkdir()
    (folder / "my H.alist").write_text(alist(ef.construct("repetition", n=6).H.toarray()))

    def run(*words):
        errorfloor(folder, "run", "my H.alist", *words, command=[home / "bin" / "errorfloor"], env=environment)

    run(*([] if kind == "wheel" else ["--ebn0", 10]))
    table = ef.read_table(folder / "results" / "my H" / "bp" / "estimate.parquet")
    table = table[table["ebn0_db"] <= 10]  # Above 10 dB the default clip takes effect, and decoding is not optimal.
    assert not table.empty
    assert (abs(table["fer"] - uncoded(table["ebn0_db"])) < 4 * table["fer_stderr"]).all()
    if kind == "wheel":
        compiled = times(tmp_path / "cache", "**/*.*")
        run("--ebn0", 9, "--seed", 2, "--out", "again")
        assert times(tmp_path / "cache", "**/*.*") == compiled != {}
    assert times(package, "**/*") == installed
