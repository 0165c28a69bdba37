"""What `make paper` costs on a new machine: from an empty results folder, and with no kernel compiled."""

import argparse
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import KEPT, Table, descendants_seconds, main

import errorfloor as ef

CONFIG = Path(__file__).parents[1] / "config" / "paper.yaml"
FOLDER = KEPT / "paper"
LOOK = 1.0  # seconds between two looks at the processes


def _snakemakes_seconds(run: subprocess.Popen[bytes]) -> float:
    """Wait for the run. Snakemake is a child of the command, and its jobs are not counted."""
    command = psutil.Process(run.pid)
    seconds = {}
    while run.poll() is None:
        with suppress(psutil.Error):
            for child in command.children():
                times = child.cpu_times()
                seconds[child.pid] = times.user + times.system
        time.sleep(LOOK)
    return sum(seconds.values())


def paper(args: argparse.Namespace) -> Table:
    shutil.rmtree(FOLDER, ignore_errors=True)
    words = [sys.executable, "-m", "errorfloor", "run", "--config", str(CONFIG), "--out", str(FOLDER)]
    if args.threads:
        words += ["--cores", str(args.threads)]
    environment = {**os.environ, "ERRORFLOOR_CACHE": str((FOLDER / ".kernels").resolve())}

    before = descendants_seconds()
    run = subprocess.Popen(words, env=environment, stdout=subprocess.DEVNULL)
    own = _snakemakes_seconds(run)
    if run.returncode:
        raise ef.InputError(f"{CONFIG}: its run failed; see {FOLDER / 'logs'}")
    whole = descendants_seconds() - before

    row = f"{whole / 60:.1f}", f"{own / whole:.1%}"
    return Table("`make paper`", ["CPU minutes", "of it in Snakemake's own process"], [row])


if __name__ == "__main__":
    main(argparse.ArgumentParser(description=__doc__), paper)
