"""Whole curves by `errorfloor run` with no settings: the time to the first report and to the last, and the CPU time.

With `--against`, the checkout of another release runs at the same time, each on half of the cores, so that a change in
the machine's load hits both alike.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from common import main, show

import errorfloor as ef

OWN = Path(__file__).parents[1]
WIFI = "802.11n-1944-r12"
CODES = ("mackay-1008", WIFI, f"{WIFI}.alist")  # from a file, every bit counts
LOOK = 0.1  # seconds between two looks for the report


class Timing(NamedTuple):
    first_report: float
    seconds: float
    cpu_seconds: float
    points: str


def _timed(checkout: Path, code: str, cores: list[int]) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        ef.write_code(ef.Code(ef.load_code(WIFI).H), Path(folder, f"{WIFI}.alist"))
        words = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "errorfloor", "run", code]
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve() / "lib")}
        start = time.monotonic()
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        while not Path(folder, "results", "report.html").exists():
            if os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                raise ef.InputError(f"{checkout}: the run of {code} wrote no report")
            time.sleep(LOOK)
        first_report = time.monotonic() - start
        _, _, usage = os.wait4(process.pid, 0)
        seconds = time.monotonic() - start

        [file] = Path(folder).glob("results/*/*/estimate.parquet")
        verdicts = ef.read_table(file)["verdict"]
        points = f"{(verdicts == 'ok').sum()} of {len(verdicts)}"
    return Timing(first_report, seconds, usage.ru_utime + usage.ru_stime, points)


def curves(args: argparse.Namespace) -> None:
    checkouts = [OWN, args.against] if args.against else [OWN]
    cores = sorted(os.sched_getaffinity(0))
    share = len(cores) // len(checkouts)

    def rows() -> Iterator[Any]:
        for code in args.only or CODES:
            with ThreadPoolExecutor() as pool:
                runs = [
                    pool.submit(_timed, each, code, cores[at * share :][:share]) for at, each in enumerate(checkouts)
                ]
            own, other = runs[0].result(), runs[-1].result()
            times = (f"{each:.0f}" for each in (own.first_report, own.seconds, own.cpu_seconds))
            beside = f"{own.cpu_seconds / other.cpu_seconds:.2f} of {other.cpu_seconds:.0f}" if args.against else ""
            yield code, own.points, *times, beside

    header = ["code", "points `ok`", "first report, s", "whole run, s", "CPU s", "beside the other"]
    show(f"Whole curves, on {share} of {len(cores)} cores", header, rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", type=Path, metavar="CHECKOUT", help="of another release, with its kernels compiled"
    )
    parser.add_argument("--only", nargs="+", choices=CODES)
    main({"curves": curves}, parser)
