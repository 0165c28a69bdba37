"""These tests cover the config that reproduces the paper by Cole et al., and its tables, figures and claims.

The runs use matrices that are small enough for a test. A stand-in (the config key `stand_in`) is a substitute for a
matrix of the paper that is not public.
"""

import copy
import re

import pandas as pd
import pytest
import yaml
from runs import ROOT, checked_setups, job_of

import errorfloor as ef
from errorfloor.boundary import Bisection, distances
from errorfloor.channels.gaussian import AWGN
from errorfloor.cli import main
from errorfloor.codes.shapes import events_of
from errorfloor.paper import plan
from errorfloor.paper.claim import COUNT_TOLERANCE, UNCHECKED
from errorfloor.paper.measurements import measure
from errorfloor.paper.page import write_all
from errorfloor.paper.run import Run, paper_values
from errorfloor.reporting.markup import Column, Sheet
from errorfloor.workflow import config, curves, paths, steps

CONFIG = config.checked(config.read(ROOT / "config" / "paper.yaml"))
PUBLISHED = ROOT / "results" / "published" / "paper"


def planned(**changes):
    return plan.Plan({**CONFIG["paper"], **changes}, CONFIG["decoders"])


def test_the_config_has_the_papers_trials_and_full_sizes():
    scaled, full = planned(), planned(full=["mackay-1008", "cole-504"])
    for matrix, row in paper_values()["steps"].items():
        estimate = scaled.codes[scaled.name(matrix, plan.PAPER_METHOD)]["estimate"]
        assert (estimate["method"], estimate["trials"]) == ("paper", row["trials"])
    for matrix, frames in (("mackay-1008", 6e8), ("cole-504", 3.15e9)):
        sizes = [
            paper_plan.codes[paper_plan.name(matrix, "long run")]["monte_carlo"]["max_frames"]
            for paper_plan in (scaled, full)
        ]
        assert sizes[0] < sizes[1] == frames
    with pytest.raises(ef.InputError, match="did you mean 'cole-504'"):
        planned(full=["cole504"])


@pytest.mark.parametrize(
    ("matrix", "n", "m", "degrees", "girth"),
    [("cole-504", 504, 252, (3, 6), 8), ("cole-1008", 1008, 504, (3, 6), 8), ("mackay-4-8", 1000, 500, (4, 8), 4)],
)
def test_a_regular_stand_in_has_the_size_degrees_and_girth_of_its_code(matrix, n, m, degrees, girth):
    info = ef.construct(**CONFIG["paper"]["matrices"][matrix]["construction"]).info()
    assert (info["bit_degrees"], info["check_degrees"], info["girth"]) == ({degrees[0]: n}, {degrees[1]: m}, girth)


def test_a_real_matrix_loses_the_label_of_its_stand_in():
    swapped = planned(matrices={**CONFIG["paper"]["matrices"], "cole-504": {"file": "H.alist"}})
    assert all("(stand-in)" in name for name in planned().codes if name.startswith("cole-504"))
    entries = {name: entry for name, entry in swapped.codes.items() if name.startswith("cole-504")}
    assert [(entry["file"], "stand-in" in name) for name, entry in entries.items()] == [("H.alist", False)] * 3


@pytest.mark.parametrize(
    ("changes", "words", "message"),
    [
        ({"matrices": {**CONFIG["paper"]["matrices"], "cole-504": {"file": "H"}}}, [], "H: there is no such file"),
        ({"curves": {}}, [], "paper.curves: 'cole-504' is a required property"),
        ({"fewer_trials": [0]}, [], "paper: fewer_trials must be at least 1"),
        ({}, ["--ebn0", "4"], "set under paper.curves"),
    ],
)
def test_a_wrong_config_names_its_file_and_the_cause(tmp_path, capsys, changes, words, message):
    file = tmp_path / "mine.yaml"
    file.write_text(yaml.safe_dump({**CONFIG, "paper": {**CONFIG["paper"], **changes}}, sort_keys=False))
    assert main(["run", "--config", str(file), "--out", str(tmp_path / "out"), *words]) == 2
    assert re.search(rf"mine\.yaml: .*{re.escape(message)}", capsys.readouterr().err)


def test_counting_only_an_events_own_failures_gives_the_papers_mean_distances(mackay, mackay_ranked):
    """Only large classes are compared, because the mean of a small class depends on a few chaotic decodings."""
    for a, b, multiplicity, mean, _ in paper_values()["classes"]["classes_3"]:
        if multiplicity > 100:
            events = events_of(mackay.code, mackay_ranked.query(f"a == {a} and b == {b}"))
            found = distances(mackay, events, AWGN.noise(mackay.code, 7), Bisection(), 1, own_only=True)
            assert found.d2.mean() == pytest.approx(mean, rel=COUNT_TOLERANCE), (a, b)


def test_a_sheet_keeps_text_as_text(tmp_path):
    table = pd.DataFrame({"code": [r"a|b_$1 & \x"], "d2": [float("nan")]})
    Sheet(table, [Column("code", "code"), Column("d2", "d²", ".2f")], "50%").write(tmp_path / "t")
    assert (tmp_path / "t.md").read_text().splitlines()[-1] == r"| a\|b\_\$1 \& \\x | – |"
    assert r"a\textbar{}b\_\$1 \& \textbackslash{}x & -- \\" in (tmp_path / "t.tex").read_text()
    assert ef.read_table(tmp_path / "t.parquet")["code"].equals(table["code"])


def test_the_published_page_has_all_its_tables_and_figures():
    page = (ROOT / "docs" / "paper.md").read_text()
    linked = {(ROOT / "docs" / link).resolve() for link in re.findall(r"\]\((.*?)\)", page)}
    wanted = {PUBLISHED / "tables" / f"{name}.md" for name in plan.TABLES if name != "claims"}
    assert linked == wanted | {PUBLISHED / "figures" / f"{name}.png" for name in plan.FIGURES}
    assert all(path.is_file() for path in linked)
    assert (PUBLISHED / "tables" / "claims.md").read_text().split("\n\n")[1] in page
    assert len(ef.read_table(PUBLISHED / "tables" / "step_two.parquet")) == 8
    assert set(ef.read_table(PUBLISHED / "tables" / "verification.parquet")["frames"]) == {6e8}


def tiny(results):
    """Return the paper's config with every matrix replaced by the same small one, so that most steps are shared."""
    section, search = copy.deepcopy(CONFIG["paper"]), {"epsilon1": 2.0, "gamma": 0.6, "ebn0": 6}
    for name, source in section["matrices"].items():
        small = {"name": "peg", "n": 96, "m": 48}
        section["matrices"][name] = {"construction": small, "stand_in": source.get("stand_in", False)}
    short, boundary = {"budget": 0.2}, {"ebn0": 6}
    for name, curve in section["curves"].items():
        section["curves"][name] = {
            "search": {**search, "epsilon2": 0.5} if name == "ramanujan-4896" else search,
            "boundary": boundary,
            "ebn0": [4, 6],
            "knee": [2],
            "M": 50,
            "trials": 3000,
            "adaptive": short,
            "monte_carlo": {"ebn0": [4], "errors": 20},
            **({"min_sum": {}} if "min_sum" in curve else {}),
        }
    section["class_tables"] = {name: {"search": search, "boundary": boundary} for name in section["class_tables"]}
    section["searches"] = dict.fromkeys(section["searches"], search)
    section["long_runs"] = {name: {"ebn0": 4, "frames": 1, "scaled_frames": 5000} for name in section["long_runs"]}
    section["fewer_trials"] = [300]
    section["clips"] = {"values": [35, None], "ebn0": 6, "search": search, "adaptive": short}
    return {**CONFIG, "paper": section, "results": str(results)}


@pytest.mark.slow
def test_every_table_and_figure_is_made_and_no_stand_in_is_scored(tmp_path):
    # This loop does what Snakemake would do, without a process for each job.
    for study in checked_setups(tiny(tmp_path)).values():
        if "long run" in study.names[0]:
            steps.monte_carlo(job_of(study))
            continue
        steps.search(job_of(study))
        steps.rank(job_of(study, "search"))
        job = job_of(study, "events")
        steps.monte_carlo(job)
        if study.points:
            curves.points(job)
            for x in study.points:
                curves.estimate(job, paths.point_name(x))
            curves.tables(job)
    run = Run(tmp_path, study.project.plan)
    paper_values.cache_clear()
    measure(run, 1)
    assert paper_values.cache_info().misses == 0
    write_all(run)
    names = {path.name for folder in ("tables", "figures") for path in (tmp_path / folder).iterdir()}
    assert names == {f"{name}.{kind}" for name in plan.TABLES for kind in ("parquet", "md", "tex")} | {
        f"{name}.{kind}" for name in plan.FIGURES for kind in ("png", "pdf")
    }
    claims = ef.read_table(tmp_path / "tables" / "claims.parquet")
    assert set(claims["status"][claims["stand_in"]]) == {UNCHECKED}
    # The claim differs because this test uses another matrix.
    assert claims.set_index("claim")["status"]["d² of the five sets at 4 dB"] == "differs"
    for name in ("step_one", "step_two", "step_three"):
        assert (tmp_path / "tables" / f"{name}.md").read_text().count("(stand-in)") == 4
