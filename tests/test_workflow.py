"""These tests run the workflow from end to end."""

import contextlib
import logging
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import alist, unavailable
from runs import COMMAND, ROOT, SMALL, assert_same_tables, errorfloor, run, times, write_config

import errorfloor as ef
from errorfloor.native.target import cache_folder
from errorfloor.workflow.display import Display
from errorfloor.workflow.modes import Mode
from errorfloor.workflow.status_messages import StatusWriter

NAME = "&lt; $(x) $y$ 'é'"
SHARDED = {
    "top": {"shard_seconds": 0.3},
    "ebn0": [5.5, 6],
    "monte_carlo": {"ebn0": [4, 6.5], "errors": 20, "max_frames": 3e6},
}
pytestmark = pytest.mark.xdist_group("workflow")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    write_config(folder, NAME)
    (folder / "default").mkdir()  # Snakemake could take this folder for a profile.
    done = run(folder)
    assert len((done.stdout + done.stderr).splitlines()) < 30
    return folder, done.stdout


@pytest.fixture
def copy(first, tmp_path):
    shutil.copytree(first[0], tmp_path, dirs_exist_ok=True)
    return tmp_path, tmp_path / "results" / NAME / "bp"


def test_a_run_writes_what_the_python_interface_gives(first):
    results = first[0] / "results" / NAME / "bp"
    decoder = ef.Decoder(ef.construct(**SMALL["construction"]))
    ranked = ef.rank(decoder, ef.search(decoder, **SMALL["search"]))
    expected = {
        "classes": ef.classes(ranked)["d2_min"],
        "estimate": ef.estimate(decoder, ranked, SMALL["ebn0"], **SMALL["estimate"])["fer"],
        "monte_carlo": ef.monte_carlo(decoder, **SMALL["monte_carlo"])["fer"],
    }
    for name, column in expected.items():
        table = ef.read_table(results / f"{name}.parquet")
        assert table[column.name].tolist() == column.tolist()
        assert (table.attrs["fingerprint"], table.attrs["seed"], table.attrs["version"]) == (
            decoder.code.fingerprint,
            1,
            ef.__version__,
        )
        assert (results / f"{name}.csv").is_file()
    assert f"{expected['estimate'][0]:.2e}" in first[1]
    assert {path.stem for path in results.glob("*.pdf")} == {
        "error_rate",
        "composition",
        "subgraphs",
        "distances",
        "saturation",
    }
    assert sorted(path.name for path in first[0].iterdir()) == ["config.yaml", "default", "results"]


def test_the_report_is_self_contained_and_names_stay_text(first):
    page = (first[0] / "results" / "report.html").read_text()
    assert "&amp;lt; $(x) $y$ &#39;é&#39;" in page
    assert NAME not in page
    assert page.count('src="') == page.count('src="data:image/png') == 5


@pytest.mark.slow
def test_the_report_opens_offline_in_a_browser(first, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        unavailable("there is no chromium on the PATH")
    probe = "<script>onload = () => document.title = [...document.images].filter(i => i.naturalWidth).length</script>"
    (tmp_path / "alone.html").write_text((first[0] / "results" / "report.html").read_text() + probe)
    words = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    words += " --disable-component-update --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [browser, *words.split(), *offline, (tmp_path / "alone.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "<title>5</title>" in page
    assert '<td class="ok">' in page


def test_another_snr_reruns_that_point_alone(copy):
    folder, results = copy
    before = {
        **times(results, "search.parquet"),
        **times(results, "events.parquet"),
        **times(results, "points/6.parquet"),
        **times(folder, "results/.work/store/*/*.s*"),
    }
    write_config(folder, NAME, ebn0=[6, 7])
    log = run(folder).stderr
    assert before.items() <= times(folder, "results/**/*").items()
    assert ef.read_table(results / "estimate.parquet")["ebn0_db"].tolist() == [6, 7]
    assert "sampling at 7 dB" in log
    assert "sampling at 6 dB" not in log


def test_every_result_is_printed(tmp_path, capsys):
    results = [f"point {number}" for number in range(100)]
    for result in results:
        StatusWriter(tmp_path, "small/bp", "search").emit(logging.makeLogRecord({"msg": result}))

    Display(tmp_path, [("small/bp", "search")]).close()
    assert capsys.readouterr().err.splitlines() == [f"small/bp: {result}" for result in results]


def test_replay_from_the_command_line(copy):
    folder, results = copy
    errorfloor(folder, "replay", results, "--ebn0", 4, "--out", "vectors")
    frames = ef.read_table(results / "monte_carlo_failures.parquet")["frame"]
    assert len((folder / "vectors" / "llr.txt").read_text().splitlines()) == len(frames)
    assert (folder / "vectors" / f"frame-{frames[0]}.png").is_file()


def test_a_search_that_finds_nothing_stops_the_run(tmp_path):
    write_config(tmp_path, search={"epsilon1": 0.1})
    assert "raise epsilon1" in run(tmp_path, "--", "events", status=2).stderr.splitlines()[-1]
    assert not list(tmp_path.rglob("*.parquet"))


@pytest.mark.slow
def test_a_changed_matrix_or_decoder_is_never_mixed_with_the_old(first, copy):
    folder, results = copy
    write_config(folder, NAME, top={"decoders": {"bp": {"clip": 6}, "other": {}}})
    run(folder)
    assert ef.read_table(results / "estimate.parquet").attrs["decoder"]["clip"] == 6
    assert_same_tables(results.with_name("other"), first[0] / "results" / NAME / "bp")
    assert (results.parent / "decoders.png").is_file()
    write_config(folder, NAME)
    assert "sampling" not in run(folder).stderr
    assert_same_tables(results, first[0] / "results" / NAME / "bp")
    write_config(folder, NAME, construction={**SMALL["construction"], "seed": 2})
    run(folder, "--", "events")
    assert not list(results.glob("points/*"))
    assert list(results.glob("earlier/*/points/6.parquet"))
    assert (
        ef.read_table(results / "events.parquet").attrs["fingerprint"]
        == ef.construct("peg", n=96, m=48, seed=2).fingerprint
    )


@pytest.mark.slow
def test_edited_code_reruns_what_depends_on_it_and_nothing_else(copy):
    folder, results = copy
    for name in ("lib", "rules", "scripts", "config", "envs", "profiles"):
        shutil.copytree(ROOT / name, folder / "checkout" / name)
    shutil.copy(ROOT / "Snakefile", folder / "checkout")

    def rewritten_after_editing(module, old, new):
        before = times(results, "*.p[an][rg]*")
        file = folder / "checkout" / "lib" / "errorfloor" / module
        file.write_text(file.read_text().replace(old, new))
        run(folder, env={**os.environ, "PYTHONPATH": str(folder / "checkout" / "lib")})
        return {path.name for path, _ in times(results, "*.p[an][rg]*").items() - before.items()}

    assert {name[-3:] for name in rewritten_after_editing("reporting/style.py", "170", "171")} == {"png"}
    changed = rewritten_after_editing("sampling/counting/tally.py", "TOP_FAILURES = 200", "TOP_FAILURES = 199")
    assert "estimate.parquet" in changed
    assert not {"search.parquet", "events.parquet", "monte_carlo.parquet"} & changed


@pytest.mark.slow
def test_lost_truncated_and_damaged_files_are_rebuilt(first, copy):
    folder, results = copy
    for path in [
        *folder.glob("results/.work/store/*/*.shard"),
        *results.glob(".steps/*"),
        *(results / name for name in ("estimate.parquet", "matrix.npz", "distances.png", "points/6.parquet")),
    ]:
        path.write_bytes(path.read_bytes()[:-20])
    damaged = bytearray((results / "events.parquet").read_bytes())
    damaged[100:110] = bytes(10)
    (results / "events.parquet").write_bytes(damaged)
    for name in ("search.yaml", "monte_carlo.csv"):
        (results / name).unlink()
    run(folder)
    for name in ("matrix.npz", "distances.png", "search.yaml", "events.csv"):
        assert (results / name).stat().st_size == (first[0] / "results" / NAME / "bp" / name).stat().st_size
    assert (results / "monte_carlo.csv").is_file()
    assert_same_tables(results, first[0] / "results" / NAME / "bp")


@pytest.mark.slow
def test_a_full_disk_leaves_no_table_that_looks_complete(first, tmp_path):
    """A limit on the size of files makes writes fail part-way, as a full disk does."""
    write_config(tmp_path, NAME)
    failed = run(tmp_path, status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)))
    assert "cannot write" in failed.stderr.splitlines()[-1]
    for path in tmp_path.rglob("*.parquet"):
        assert len(ef.read_table(path)) == len(ef.read_table(first[0] / path.relative_to(tmp_path)))
    run(tmp_path)
    assert_same_tables(tmp_path / "results" / NAME / "bp", first[0] / "results" / NAME / "bp")


@pytest.fixture(scope="module")
def unsharded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unsharded")
    write_config(folder, **{**SHARDED, "top": None})
    run(folder, "--cores", 1)
    return folder / "results" / "small" / "bp"


@pytest.mark.slow
def test_a_second_run_is_refused_and_a_killed_one_resumes(unsharded, tmp_path):
    write_config(tmp_path, **SHARDED)
    process = psutil.Popen(
        [*COMMAND, "run", "--config", "config.yaml", "--cores", "2"],
        cwd=tmp_path,
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    try:
        while not list(tmp_path.glob("results/.work/passes/**/done-*")):
            assert process.poll() is None
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGSTOP)
        assert f"another run is using this folder (process {process.pid} on " in run(tmp_path, status=2).stderr
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    done = times(tmp_path, "results/.work/store/*/*.shard")
    assert not (tmp_path / "results" / "small" / "bp" / "monte_carlo.parquet").exists()
    run(tmp_path)
    assert done.items() < times(tmp_path, "results/.work/store/*/*.shard").items()
    assert_same_tables(tmp_path / "results" / "small" / "bp", unsharded)


@pytest.mark.slow
def test_snakemake_and_its_jobs_end_when_the_command_alone_is_killed(tmp_path):
    write_config(tmp_path, monte_carlo={"ebn0": [12], "errors": 100, "max_frames": 1e12})  # This run would take days.
    words = [*COMMAND, "run", "--config", "config.yaml", "--cores", "2"]
    process = psutil.Popen(words, cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL)

    def survivors():
        everyone = psutil.process_iter(["cwd", "status"])
        living = (other for other in everyone if other.info["status"] != psutil.STATUS_ZOMBIE)
        return [other for other in living if str(other.info["cwd"]).startswith(str(tmp_path))]

    try:
        while not list(tmp_path.glob("results/.work/store/*/*.shard")):
            assert process.poll() is None
            time.sleep(0.1)
        snakemake = process.children()[0]
        snakemake.suspend()
        process.kill()
        process.wait()
        assert f"(process {snakemake.pid} on " in run(tmp_path, status=2).stderr
        snakemake.resume()
        deadline = time.monotonic() + 60
        while survivors() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert survivors() == []
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.cluster
def test_slurm_gives_the_tables_of_a_local_run(unsharded, tmp_path):
    write_config(tmp_path, "one, two", **{**SHARDED, "top": {"shard_seconds": 1.0}}, improve={"ebn0": 5, "budget": 1})
    log = run(
        tmp_path,
        "--slurm",
        "--out",
        "a $HOME",
        "--",
        "--slurm-status-command",
        "squeue",
        "--slurm-no-account",
        "--slurm-keep-successful-logs",
    ).stderr
    logs = tmp_path / "a $HOME" / ".snakemake" / "slurm_logs"
    assert list(logs.glob("rule_shards/**/*.log")), log
    assert len(list(logs.glob("rule_estimate/**/*.log"))) == len(SHARDED["ebn0"])
    assert_same_tables(tmp_path / "a $HOME" / "one, two" / "bp", unsharded)
    assert list(tmp_path.glob("a $HOME/one, two/bp/improved-*/report.html"))


@pytest.mark.slow
def test_ctrl_c_stops_a_compiled_loop():
    script = (
        # A background job would otherwise ignore SIGINT.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "import errorfloor as ef; d = ef.Decoder(ef.construct('margulis')); ef.monte_carlo(d, 0, 1); "
        "print(flush=True); "
        "ef.monte_carlo(d, 1.5, 10**12, 10**12, threads=2)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(3)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]  # The whole run would take years.
        finally:
            process.kill()


def test_the_subgraphs_are_last_drawn_after_the_estimate(first):
    results = first[0] / "results" / NAME / "bp"
    drawn = (results / "subgraphs.png").stat().st_mtime_ns
    assert drawn > (results / "composition.parquet").stat().st_mtime_ns


def test_a_rule_that_asks_only_for_the_subgraphs_starts_no_estimate(tmp_path):
    write_config(tmp_path)
    (tmp_path / "Snakefile").write_text(
        "from errorfloor.workflow import HOME\n"
        'configfile: "config.yaml"\n'
        'module errorfloor:\n    snakefile: str(HOME / "Snakefile")\n    config: config\n'
        "use rule * from errorfloor as errorfloor_*\n"
        'rule picture:\n    input: "results/small/bp/subgraphs.png"\n'
    )
    done = errorfloor(tmp_path, "--dry-run", "picture", command=[sys.executable, "-m", "snakemake"])
    jobs = done.stdout + done.stderr
    assert "subgraph_figure" in jobs
    assert "composition.parquet" not in jobs


@pytest.mark.slow
def test_as_a_module_and_with_snakemakes_own_report(first, tmp_path):
    write_config(tmp_path, NAME, top={"results": "floors", "samples": ["a key of the other workflow"]})
    (tmp_path / "Snakefile").write_text(
        "from errorfloor.workflow import HOME\n"
        'configfile: "config.yaml"\n'
        'module errorfloor:\n    snakefile: str(HOME / "Snakefile")\n    config: config\n'
        "use rule * from errorfloor as errorfloor_*\n"
    )
    snakemake = [sys.executable, "-m", "snakemake", "--cores", "2"]
    errorfloor(tmp_path, command=snakemake)
    assert_same_tables(tmp_path / "floors" / NAME / "bp", first[0] / "results" / NAME / "bp")
    assert "Nothing to be done" in errorfloor(tmp_path, command=snakemake).stderr
    errorfloor(tmp_path, "--report", "snakemake.html", command=snakemake)
    assert "error_rate" in (tmp_path / "snakemake.html").read_text()


@pytest.mark.slow
def test_a_plugin_and_a_file_beside_the_config(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "H.alist").write_text(alist(ef.construct("repetition", n=4).H.toarray()))
    (tmp_path / "mine.py").write_text(
        "def decode(llr):\n    return (llr.sum(axis=1, keepdims=True) < 0).repeat(4, axis=1)\n"
    )
    (tmp_path / "sub" / "c.yaml").write_text(
        "decoders: {ml: {decoder: 'mine:decode'}}\ncodes: {r: {file: H.alist, ebn0: [5, 12], search: {budget: 2}}}"
    )
    errorfloor(tmp_path, "run", "--config", "sub/c.yaml", "--out", "out put")
    table = ef.read_table(tmp_path / "out put" / "r" / "ml" / "estimate.parquet")
    assert (abs(table["fer"] - table["codeword_bound"]) < 3.5 * table["fer_stderr"]).all()
    assert table["monte_carlo_check"][0] == "agrees"


@pytest.mark.parametrize(
    ("words", "mode"),
    [
        ("", Mode()),
        ("events", Mode(runs_everything=False, targets=("events",))),
        ("--report r.html --report-after-run", Mode()),
        ("--report r.html", Mode(executes=False, runs_everything=False)),
        ("--list-conda-envs", Mode(executes=False, runs_everything=False)),
        ("--touch", Mode(executes=False, runs_everything=False)),
        ("--executor dryrun", Mode(executes=False, runs_everything=False)),
        ("--profile looking", Mode(executes=False, runs_everything=False)),
    ],
)
def test_a_mode_is_what_snakemake_would_do(words, mode, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "looking").mkdir()
    (tmp_path / "looking" / "config.yaml").write_text("dry-run: true")
    assert Mode.of(words.split()) == mode


@pytest.mark.slow
def test_a_report_after_the_run_keeps_the_earlier_tables_and_leaves_none_stale(first, copy):
    folder, results = copy
    old = (results / "estimate.parquet").read_bytes()
    write_config(folder, NAME, top={"decoders": {"bp": {"clip": 6}}})
    run(folder, "--", "--report", folder / "r.html", "--report-after-run")
    assert [path.read_bytes() for path in results.glob("earlier/*/estimate.parquet")] == [old]
    write_config(folder, NAME)
    run(folder)
    assert_same_tables(results, first[0] / "results" / NAME / "bp")


def test_a_dry_run_and_a_graph_print_no_summary(copy):
    folder, results = copy
    write_config(folder, NAME, construction={**SMALL["construction"], "seed": 2})
    before = times(results, "*")
    assert "FER" not in run(folder, "--", "-np").stdout
    graph = run(folder, "--", "--dag").stdout.strip()
    assert (graph.split()[0], graph[-1]) == ("digraph", "}")
    assert times(results, "*") == before


@pytest.mark.slow
def test_flags_choose_a_decoder_and_channel_and_a_second_code_joins_the_report(copy):
    folder, _ = copy
    # A folder with the code's name must not be taken for a matrix file.
    (folder / "results").rename(out := folder / "802.16e-576-r12")
    (folder / "home").write_text("nothing can be written under a file")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG")}
    environment |= {"HOME": str(folder / "home"), "ERRORFLOOR_CACHE": str(cache_folder().parent)}
    words = [out.name, "--out", out.name, "--rule", "gallager-b", "--channel", "bsc", "--p", 0.001, 1e-6]
    summary = errorfloor(folder, "run", *words, env=environment).stdout
    assert NAME in summary
    results = out / out.name / "gallager-b, bsc"
    assert ef.read_table(results / "estimate.parquet")["p"].tolist() == [0.001, 1e-6]
    errorfloor(folder, "replay", results, "--source", "estimate", "--p", 1e-6)


@pytest.mark.slow
def test_a_run_in_a_releases_folder_says_what_it_redoes_and_keeps_the_old_tables(tmp_path):
    shutil.copytree(ROOT / "tests" / "releases" / "0.1.0", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "results" / "adaptive" / "bp"
    old = (study / "estimate.parquet").read_bytes()
    assert "errorfloor 0.1.0 made it" in run(tmp_path).stderr
    [earlier] = study.glob("earlier/*")
    assert (earlier / "estimate.parquet").read_bytes() == old
    errorfloor(tmp_path, "replay", earlier, "--source", "estimate", "--ebn0", 7)


@pytest.mark.slow
def test_the_key_improve_gives_a_matrix_and_a_report(copy):
    folder, results = copy
    poor = {"name": "random", "n": 96, "m": 48, "four_cycles": True}
    write_config(folder, NAME, construction=poor, improve={"ebn0": 6, "budget": 12, "seeds": 2})
    assert "times lower" in run(folder).stdout
    logs = folder / "results" / "logs"
    assert ["search:" in path.read_text() for path in logs.rglob("searched-*.log")] == [True, True]
    [history] = results.glob("improved-*/history.parquet")
    assert set(ef.read_table(history)["seed"]) == {1, 2}
    [matrix] = results.glob("improved-*/improved.alist")
    assert ef.load_code(matrix).n == 96
    assert ef.load_code(matrix).fingerprint != ef.construct(**poor).fingerprint


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_of_a_plugin_that_hangs(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, signal, sys, time\n"
        f"SETTINGS = {str(tmp_path / 'results/small/bp/.steps/settings.json')!r}\n"
        "def decode(llr):\n"
        "    if 'worker' in sys.argv[0] and os.path.exists(SETTINGS):\n"
        "        signal.signal(signal.SIGINT, signal.SIG_IGN)\n"
        f"        open({str(tmp_path)!r} + f'/{{os.getpid()}}.pid', 'w').close()\n"
        "        time.sleep(600)\n"
        "    return llr < 0\n"
    )
    write_config(tmp_path, top={"decoders": {"bp": {"decoder": "mine.py:decode"}}})
    with subprocess.Popen([*COMMAND, "run", "--config", "config.yaml", "--cores", "1"], cwd=tmp_path) as process:
        while not (files := list(tmp_path.glob("*.pid"))):
            assert process.poll() is None
            time.sleep(0.1)
        job = psutil.Process(int(files[0].stem))
        process.terminate()  # The run treats SIGTERM as Ctrl-C. A background job would ignore SIGINT itself.
        assert process.wait(60) == 130
    assert not job.is_running() or job.status() == psutil.STATUS_ZOMBIE
