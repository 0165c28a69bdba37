"""A run that a time limit or Ctrl-C stops gives provisional results, which can be continued or reproduced."""

import os
import re
import signal
import subprocess
import time

import pytest
import yaml
from runs import COMMAND, assert_same_tables, run, write_config

import errorfloor as ef
from errorfloor.storage.clock import Clock

pytestmark = pytest.mark.xdist_group("anytime")


def is_provisional(results):
    marks = [
        "This is provisional" in (results / "report.html").read_text(),
        "(provisional)" in (results / "summary.txt").read_text(),
        (results / "lengths.yaml").exists(),
        ef.read_table(results / "small" / "bp" / "estimate.parquet")["provisional"].any(),
    ]
    assert all(marks) or not any(marks)
    return all(marks)


def test_a_clock_stops_a_step_when_time_is_up_but_not_before_its_stored_work_ends(tmp_path):
    assert all(Clock(tmp_path).may_continue("step", length) for length in (1, 2, 4))
    late = Clock(tmp_path, deadline=0)
    assert [late.may_continue("step", length) for length in (1, 2, 4)] == [True, True, False]
    assert not late.may_continue("other", 1)
    assert late.stopped == {"step": 4, "other": 1}
    assert not Clock(tmp_path, lengths={"step": 2}).may_continue("step", 2)


def test_no_later_clock_stops_a_step_that_has_come_to_its_end(tmp_path):
    clock = Clock(tmp_path, lengths={"stopped": 1})
    assert [clock.may_continue(label, 1) for label in ("finished", "stopped")] == [True, False]
    clock.record_finished_steps()
    assert [Clock(tmp_path, deadline=0).may_continue(label, 1) for label in ("finished", "stopped")] == [True, False]


@pytest.mark.slow
def test_a_timed_run_writes_everything_and_the_same_command_goes_on_to_the_tables_of_an_untimed_one(tmp_path):
    write_config(tmp_path, estimate={"budget": 2, "precision": 0.05})
    assert "is provisional" in run(tmp_path, "--time", 0.1).stderr
    assert is_provisional(tmp_path / "results")
    rough = ef.read_table(tmp_path / "results" / "small" / "bp" / "estimate.parquet").iloc[0]
    lengths = yaml.safe_load((tmp_path / "results" / "lengths.yaml").read_text())["lengths"]["small"]["bp"]
    assert (lengths["search"], lengths["sampling at 6 dB"]) == (1, rough["trials"])

    assert not (tmp_path / "results" / "small" / "bp" / "points").exists()

    run(tmp_path, "--", "small/bp/estimate.parquet")
    assert not ef.read_table(tmp_path / "results" / "small" / "bp" / "estimate.parquet")["provisional"].any()
    run(tmp_path, "--time", 600)
    assert not is_provisional(tmp_path / "results")
    decoder = ef.Decoder(ef.construct("peg", n=96, m=48))
    untimed = ef.estimate(decoder, ef.rank(decoder, ef.search(decoder, budget=0.5)), 6, budget=2, precision=0.05)
    assert ef.read_table(tmp_path / "results" / "small" / "bp" / "estimate.parquet")["fer"][0] == untimed["fer"][0]


@pytest.mark.slow
def test_a_new_point_under_a_time_limit_leaves_the_finished_ones_finished(tmp_path):
    def table(name):
        return ef.read_table(tmp_path / "results" / "small" / "bp" / f"{name}.parquet").set_index("ebn0_db")

    write_config(tmp_path, ebn0=[3, 6], monte_carlo={"errors": 300})
    run(tmp_path)
    estimate, counts = table("estimate"), table("monte_carlo")
    (tmp_path / "results" / "small" / "bp" / "monte_carlo.csv").unlink()
    run(tmp_path, "--time", 0.1)
    assert table("estimate")["fer"].equals(estimate["fer"])

    write_config(tmp_path, ebn0=[3, 6, 7], monte_carlo={"errors": 300})
    run(tmp_path, "--time", 0.1)
    assert table("estimate")["provisional"].tolist() == [False, False, True]
    assert table("estimate")["fer"].iloc[:2].equals(estimate["fer"])
    assert table("monte_carlo")["errors"][3] == counts["errors"][3] >= 300


@pytest.mark.slow
@pytest.mark.parametrize("monte_carlo", [None, {"ebn0": [3], "errors": 10**9, "max_frames": 10**12}])
def test_monte_carlo_gets_its_turn_under_a_time_limit_that_the_estimate_could_fill(tmp_path, monte_carlo):
    write_config(tmp_path, ebn0=[3], estimate={"budget": 1e5, "precision": 1e-4}, monte_carlo=monte_carlo)
    jobs = run(tmp_path, "--time", 1, "--verbose").stderr
    number = re.search(r"localcheckpoint points:\n(?:    .*\n)*?    jobid: (\d+)", jobs)[1]
    assert jobs.index("localrule monte_carlo:") < jobs.index(f"Finished jobid: {number} ")


@pytest.mark.slow
def test_ctrl_c_leaves_a_report_and_its_lengths_make_those_tables_again(tmp_path):
    write_config(tmp_path, ebn0=[4, 6], estimate={"budget": 1e5, "precision": 1e-4}, monte_carlo=False)
    results = tmp_path / "results"
    # A command that a script starts with `&` ignores SIGINT, and this imitates it.
    in_background = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    words = [*in_background, *COMMAND, "run", "--config", "config.yaml", "--cores", "2"]
    with subprocess.Popen(words, cwd=tmp_path, start_new_session=True, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not (results / "summary.txt").exists():
                assert process.poll() is None
                time.sleep(0.1)
        finally:
            os.killpg(process.pid, signal.SIGINT)
        assert "The same command goes on" in process.stderr.read()
    assert is_provisional(results)

    run(tmp_path, "--lengths", results / "lengths.yaml", "--out", "again")
    stopped, again = (ef.read_table(folder / "small/bp/estimate.parquet") for folder in (results, tmp_path / "again"))
    assert stopped[["trials", "fer"]].equals(again[["trials", "fer"]])

    run(tmp_path, "--time", 1)
    assert (ef.read_table(results / "small/bp/estimate.parquet")["trials"] >= stopped["trials"]).all()
    run(tmp_path, "--lengths", results / "lengths.yaml", "--out", "timed again")
    assert_same_tables(results / "small" / "bp", tmp_path / "timed again" / "small" / "bp")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("codes: {}", "it is no lengths.yaml"),
        ("lengths: {small: {bp: {search: soon}}}", "must be"),
        ("lengths: {other: {bp: {search: 1}}}", "other/bp, which is no code and decoder"),
    ],
)
def test_faulty_lengths_are_refused(tmp_path, monkeypatch, capsys, text, message):
    from errorfloor.cli import main

    monkeypatch.chdir(tmp_path)
    write_config(tmp_path)
    (tmp_path / "lengths.yaml").write_text(text)
    assert main(["run", "--config", "config.yaml", "--lengths", "lengths.yaml", "--", "-n"]) == 2
    assert message in capsys.readouterr().err
