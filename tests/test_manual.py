"""The examples in the README and the docs run.

The commands run as they are printed, but with small budgets added, since the printed ones take minutes each.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import alist
from runs import ROOT, errorfloor

import errorfloor as ef
from errorfloor.workflow.project import Project
from errorfloor.workflow.setups import new_setup

PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL_BUDGETS = {"run": ["--budget", "0.1", "--search-budget", "0.5", "--time", "1"], "improve": ["--budget", "1"]}


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands_of(page):
    return [shlex.split(line, comments=True) for block in blocks_of(page, "sh") for line in block.splitlines()]


def run_with_small_budgets(folder, program, command, *words):
    assert program == "errorfloor"
    return errorfloor(folder, command, *words, *SMALL_BUDGETS.get(command, []))


def test_the_configs_are_valid(tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "H.alist").write_text(alist(ef.construct("tanner").H.toarray()))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    examples = [yaml.safe_load(block) for page in PAGES for block in blocks_of(page, "yaml")]
    configs = [example for example in examples if {"codes", "decoders"} & set(example)]
    assert len(configs) >= 3
    for config in configs:
        project = Project({"codes": {"a": {"construction": "tanner"}}, **config})
        assert all(new_setup(project, names).steps for names in project.studies)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_to_one_of_its_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], target


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page, "python")], ids=lambda page: page.name)
def test_the_python_runs(page, tmp_path):
    script = "\n".join(blocks_of(page, "python"))
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_commands_of_the_readme_run(tmp_path):
    """The README's `make` commands are not run here, because they install the package and run these very tests.

    The default config, which `make` runs after installing, is run directly.
    """
    (tmp_path / "H.alist").write_text(alist(ef.construct("peg", n=96, m=48).H.toarray()))
    setup, commands = commands_of(ROOT / "README.md")[:3], commands_of(ROOT / "README.md")[3:]
    assert setup == [["make"], ["make", "test"], [".", ".venv/bin/activate"]]
    default_job = subprocess.check_output(["make", "--dry-run"], cwd=ROOT, text=True).splitlines()
    assert '.venv/bin/errorfloor run --config "$CONFIG"' in map(str.strip, default_job)
    run_with_small_budgets(tmp_path, "errorfloor", "run", "--config", ROOT / "config" / "config.yaml")
    assert (tmp_path / "results" / "report.html").exists()

    assert len(commands) == 3
    for command in commands:
        run_with_small_budgets(tmp_path, *command)
    assert {"802.11n-1944-r12", "H"} < {folder.parents[1].name for folder in tmp_path.glob("*/*/*/estimate.csv")}


@pytest.mark.slow
def test_the_commands_of_the_tutorial_run(tmp_path, data):
    info, first_run, *others = commands_of(ROOT / "docs" / "tutorial.md")
    assert "1008" in run_with_small_budgets(tmp_path, *info).stdout
    summary = errorfloor(tmp_path, *first_run[1:], "--budget", 1).stdout
    assert re.search(r"nearest: +5 × \(6,2\)", summary)
    assert len(others) == 3
    for command in others:
        run_with_small_budgets(tmp_path, *command)
    assert len(list(Path(tmp_path, "results", "mackay-1008").glob("*/estimate.csv"))) == 2


@pytest.mark.slow
def test_the_worked_example_gives_rates_within_the_intervals_that_it_shows(tmp_path, data):
    page = ROOT / "docs" / "worked-example.md"
    (tmp_path / "mine.yaml").write_text(*blocks_of(page, "yaml"))
    [command] = commands_of(page)
    errorfloor(tmp_path, *command[1:])
    rows = re.findall(r"^\| \d dB \|(.*)\|$", page.read_text("utf-8"), re.MULTILINE)
    for place, entry in enumerate(("by-hand", "automatic")):
        table = ef.read_table(tmp_path / "results" / entry / "bp" / "estimate.parquet")
        for row, point in zip(rows, table.itertuples(), strict=True):
            _, interval, verdict = row.split("|")[3 * place :][:3]
            low, high = map(float, interval.split(" to "))
            assert low < point.fer < high
            assert verdict.strip(" `") == point.verdict
