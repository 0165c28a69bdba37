"""Measure the CPU time of `make paper`, which makes the tables and figures of Cole et al. (2006) again.

The run is timed as on a new machine: from an empty results folder, and with no kernel compiled.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import CACHE_FOLDER, Table, descendants_seconds, main

import errorfloor as ef

CONFIG = Path(__file__).parents[1] / "config" / "paper.yaml"
FOLDER = CACHE_FOLDER / "paper"
POLL_SECONDS = 1.0  # the time between two readings of Snakemake's CPU time


def _snakemake_seconds(run: subprocess.Popen[bytes]) -> float:
    """Wait for the `errorfloor run` process `run` to end, and return the CPU seconds of Snakemake's own process.

    Snakemake is a direct child of `run`. The time of the jobs that Snakemake starts is not counted.
    """
    command = psutil.Process(run.pid)
    seconds = {}
    while run.poll() is None:
        with suppress(psutil.Error):
            for child in command.children():
                times = child.cpu_times()
                seconds[child.pid] = times.user + times.system
        time.sleep(POLL_SECONDS)
    return sum(seconds.values())


def paper(args: argparse.Namespace) -> Table:
    """Run config/paper.yaml from scratch, and return the table of its CPU minutes and Snakemake's own share of them."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    command = [sys.executable, "-m", "errorfloor", "run", "--config", str(CONFIG), "--out", str(FOLDER)]
    if args.threads:
        command += ["--cores", str(args.threads)]
    environment = {**os.environ, "ERRORFLOOR_CACHE": str((FOLDER / ".kernels").resolve())}

    before = descendants_seconds()
    run = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    snakemake_seconds = _snakemake_seconds(run)
    if run.returncode:
        raise ef.InputError(f"{CONFIG}: its run failed; see {FOLDER / 'logs'}")
    total_seconds = descendants_seconds() - before

    row = f"{total_seconds / 60:.1f}", f"{snakemake_seconds / total_seconds:.1%}"
    return Table("`make paper`", ["CPU minutes", "of it in Snakemake's own process"], [row])


if __name__ == "__main__":
    main(argparse.ArgumentParser(description=__doc__), paper)
