"""Whatever is done to a results folder, a final ordinary run gives the tables of a run that nothing disturbed.

`ERRORFLOOR_SEQUENCES` sets the number of random sequences of disturbances, or a range of their seeds such as `10-20`.
"""

import contextlib
import os
import shutil
import signal
import subprocess
from functools import cache

import numpy as np
import pytest
from runs import COMMAND, SMALL, assert_same_tables, run, write_config

import errorfloor as ef

SEEDS = range(*map(int, os.environ.get("ERRORFLOOR_SEQUENCES", "4").split("-")))
USUAL = {"ebn0": [5, 6], "estimate": {"budget": 1}, "monte_carlo": {"ebn0": [4, 5], "errors": 20}}
VARIANTS = [
    USUAL,
    {**USUAL, "top": {"shard_seconds": 0.05}},  # Monte Carlo is spread over jobs.
    {  # Here one set of sampled frames serves both values of p.
        **USUAL,
        "top": {"decoders": {"bp": {"rule": "min-sum", "clip": None}}},
        "channel": "bsc",
        "ebn0": None,
        "p": [1e-3, 1e-4],
        "monte_carlo": {"p": [0.02], "errors": 20},
    },
    {**USUAL, "ebn0": None, "estimate": {"budget": 0.1}, "monte_carlo": {"errors": 5, "max_frames": 5000}},
]
CHANGES = [
    {"search": {"budget": 0.4}},
    {"estimate": {"budget": 1, "seed": 2}},
    {"monte_carlo": False},
    {"boundary": {"steps": 6}},
    {"top": {"decoders": {"bp": {"clip": 9}}}},
    {"construction": {**SMALL["construction"], "seed": 2}},
]
TARGETS = ["events", "small/bp/estimate.parquet", "small/bp/points/0.001.parquet", "small/bp/monte_carlo.csv"]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    @cache
    def results(variant):
        folder = tmp_path_factory.mktemp("undisturbed")
        write_config(folder, **VARIANTS[variant])
        run(folder)
        return folder / "results"

    return results


def one_of(generator, values):
    return values[generator.integers(len(values))]


def stop_a_run(folder, generator, how):
    """Send a signal to a run and all of its jobs, once it has begun a random number of jobs."""
    jobs = generator.integers(1, 12)
    words = [*COMMAND, "run", "--config", "config.yaml", "--cores", "2", "--verbose"]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=folder, start_new_session=True, **pipes) as process:
        for line in process.stderr:
            jobs -= line.startswith(("localrule", "localcheckpoint"))
            if not jobs:
                break
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(generator.uniform(0, 1.5))
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, how)
        process.stderr.read()


def damage(folder, generator, how):
    files = sorted(path for path in folder.glob("results/**/*") if path.is_file() and ".snakemake" not in path.parts)
    visible = [path for path in files if ".work" not in path.parts]
    for among in filter(None, (files, files, visible, visible, visible)):
        file = one_of(generator, among)
        if how == "delete" or not file.exists():
            file.unlink(missing_ok=True)
        else:
            file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def disturb(folder, generator, usual):
    """Apply one random disturbance to the folder. Return its name and the change that was made to the config."""
    how = one_of(generator, ["run", "time", "target", "timed target", "interrupt", "kill", "delete", "truncate"])
    other_points = {"p": [1e-4, 1e-5]} if "p" in usual else {"ebn0": [6, 7]}
    change = one_of(generator, [*CHANGES, other_points]) if generator.random() < 0.4 else {}
    write_config(folder, **usual | change)
    if how in ("delete", "truncate"):
        damage(folder, generator, how)
    elif how in ("interrupt", "kill"):
        stop_a_run(folder, generator, signal.SIGINT if how == "interrupt" else signal.SIGKILL)
    elif how == "timed target":  # A point cannot be asked for after a search that was cut short.
        run(folder, "--", "events")
        run(folder, "--time", 0.1, "--", one_of(generator, TARGETS))
    else:
        words = {"time": ["--time", one_of(generator, [0.1, 8, 12])], "target": ["--", one_of(generator, TARGETS)]}
        run(folder, *words.get(how, []))
    return how, change


def test_a_point_that_shares_frames_is_the_same_if_it_is_asked_for_under_a_time_limit(undisturbed, tmp_path):
    write_config(tmp_path, **VARIANTS[2])
    run(tmp_path, "--", "events")
    run(tmp_path, "--time", 0.1, "--", "small/bp/points/0.001.parquet")
    run(tmp_path)
    assert_same_tables(tmp_path / "results" / "small" / "bp", undisturbed(2) / "small" / "bp")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_last_plain_run_gives_the_tables_of_an_undisturbed_one(undisturbed, tmp_path, seed):
    generator = np.random.default_rng(seed)
    variant = seed % len(VARIANTS)
    undisturbed = undisturbed(variant)
    results = tmp_path / "results"
    if generator.random() < 0.5:
        shutil.copytree(undisturbed, results)
    for _ in range(3):
        print(disturb(tmp_path, generator, VARIANTS[variant]))
    write_config(tmp_path, **VARIANTS[variant])
    run(tmp_path)

    assert_same_tables(results / "small" / "bp", undisturbed / "small" / "bp")
    assert (results / "summary.txt").read_text() == (undisturbed / "summary.txt").read_text()
    assert not (results / "lengths.yaml").exists()
    for name in ("error_rate.png", "distances.png", "subgraphs.png", "events.csv", "search.yaml"):
        assert (results / "small/bp" / name).read_bytes() == (undisturbed / "small/bp" / name).read_bytes(), name
    for file in undisturbed.glob("small/bp/points/*"):
        ours = ef.read_table(results / file.relative_to(undisturbed))
        assert ours["fer"][0] == pytest.approx(ef.read_table(file)["fer"][0], rel=1e-9, abs=0)
