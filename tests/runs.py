"""These helpers run the workflow as a user does, and compare the tables that it wrote."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

import errorfloor as ef
from errorfloor.workflow import paths, setups
from errorfloor.workflow.jobs import Job
from errorfloor.workflow.project import Project, with_run_context

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "errorfloor"]
SMALL = {
    "construction": {"name": "peg", "n": 96, "m": 48},
    "ebn0": [6],
    "search": {"budget": 0.5},
    "estimate": {"budget": 2},
    "monte_carlo": {"ebn0": [4], "errors": 20},
}


def write_config(folder, name="small", top=None, **changes):
    """Write `folder`/config.yaml with one small code called `name`, and return the file's path.

    `changes` replace keys of that code's entry, and the dict `top` adds keys at the top level of the config.
    """
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump({"codes": {name: {**SMALL, **changes}}, **(top or {})}))
    return path


def errorfloor(folder, *words, status=0, command=COMMAND, **more):
    """Run `command` with the arguments `words` in `folder`, and return the finished process with its output.

    The command must exit with `status` and print no traceback. `more` goes to `subprocess.run`.
    """
    done = subprocess.run([*command, *map(str, words)], cwd=folder, capture_output=True, text=True, **more)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def run(folder, *words, **more):
    """Run `errorfloor run` on `folder`/config.yaml with two cores and any further arguments. Return the process."""
    return errorfloor(folder, "run", "--config", "config.yaml", "--cores", 2, *words, **more)


def checked_setups(config, files=()):
    """Return the setup of each study of `config`, as the command line makes it before a run.

    A study is one code with one decoder, and its key in the result is the pair of their names.
    """
    project = Project(with_run_context(config, files))
    found = {names: setups.new_setup(project, names) for names in project.studies}
    for setup in found.values():
        setup.try_plugin()
    return found


def job_of(setup, events=None):
    """Return a job for the study of `setup`, after doing the work of the rules `matrix` and `settings`.

    No process is started. `events` names the table of error events that the job reads, without its file extension.
    """
    project = setup.project
    inputs = {
        "matrix": project.work / project.source_of(setup.names[0]).name,
        "settings": setup.folder / paths.SETTINGS,
        "monte_carlo": setup.folder / "monte_carlo.parquet",
        **({"events": setup.folder / f"{events}.parquet"} if events else {}),
    }
    setups.prepare_folder(setup, inputs["settings"])
    return Job({name: str(path.resolve()) for name, path in inputs.items()}, threads=1)


def times(folder, pattern):
    """Return a dict from each path in `folder` that matches the glob `pattern` to its modification time in ns."""
    return {path: path.stat().st_mtime_ns for path in folder.glob(pattern)}


def assert_same_tables(one, other):
    """Assert that the folder `other` has the same 15 Parquet tables as the folder `one`, apart from CPU times."""
    names = sorted(path.name for path in one.glob("*.parquet"))
    assert len(names) == 15
    for name in names:
        first, second = (
            ef.read_table(folder / name).drop(columns="cpu_seconds", errors="ignore") for folder in (one, other)
        )
        pd.testing.assert_frame_equal(first, second, rtol=1e-9, atol=0)
