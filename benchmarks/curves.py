"""Whole curves by `errorfloor run` with no settings: the time to the first report and to the last, and the CPU time.

With `--against`, the checkout of another release runs at the same time, each on half of the cores, so that a change in
the machine's load hits both alike.
"""

import argparse
import os
import pty
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from common import Table, descendants_seconds, main

import errorfloor as ef

OWN = Path(__file__).parents[1]
WIFI = "802.11n-1944-r12"
CODES = ("mackay-1008", WIFI, f"{WIFI}.alist", f"{WIFI} --modulation 64qam")  # from a file, every bit counts
LOOK = 0.1  # seconds between two looks for the report
LAST_SECONDS = 3.0  # of a run, in which no forecast is judged
REMAINING = re.compile(r"about ([\d.]+) (s|min|h) remaining")
TIMING_HEADER = ["points `ok`", "first report, s", "whole run, s", "CPU s"]
SECONDS = {"s": 1, "min": 60, "h": 3600}


class Timing(NamedTuple):
    first_report: float
    seconds: float
    cpu_seconds: float
    points: str
    forecasts: list[float]  # in the last half of the run: the time remaining that it showed, over the true one

    @property
    def cells(self) -> list[str]:
        """Under `TIMING_HEADER`."""
        return [self.points, *(f"{each:.0f}" for each in (self.first_report, self.seconds, self.cpu_seconds))]


def _forecasts(terminal: int) -> list[tuple[float, float]]:
    """When the line of progress was shown, and the seconds that it said were remaining."""
    shown = []
    with suppress(OSError), open(terminal, "rb", buffering=0) as screen:
        while text := screen.read(4096).decode(errors="replace"):
            shown += [(time.monotonic(), float(count) * SECONDS[unit]) for count, unit in REMAINING.findall(text)]
    return shown


def _timed(checkout: Path, arguments: list[str], cores: list[int], *, compiles: bool = False) -> Timing:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        ef.write_code(ef.Code(ef.load_code(WIFI).H), Path(folder, f"{WIFI}.alist"))
        words = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "errorfloor", "run", *arguments]
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve() / "lib")}
        if compiles:
            environment["ERRORFLOOR_CACHE"] = str(Path(folder, "kernels"))
        terminal, its_end = pty.openpty()
        before = descendants_seconds()
        start = time.monotonic()
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=its_end)
        os.close(its_end)
        shown = pool.submit(_forecasts, terminal)
        while not Path(folder, "results", "report.html").exists():
            if os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                raise ef.InputError(f"{checkout}: the run of {' '.join(arguments)} wrote no report")
            time.sleep(LOOK)
        first_report = time.monotonic() - start
        process.wait()
        end = time.monotonic()
        cpu_seconds = descendants_seconds() - before
        seconds = end - start
        forecasts = [said / (end - at) for at, said in shown.result() if LAST_SECONDS < end - at < seconds / 2]

        files = Path(folder).glob("results/*/*/estimate.parquet")
        verdicts = [verdict for file in files for verdict in ef.read_table(file)["verdict"]]
        points = f"{verdicts.count('ok')} of {len(verdicts)}"
    return Timing(first_report, seconds, cpu_seconds, points, forecasts)


def curves(args: argparse.Namespace) -> Table:
    checkouts = [OWN, args.against] if args.against else [OWN]
    cores = sorted(os.sched_getaffinity(0))
    share = len(cores) // len(checkouts)

    def rows() -> Iterator[Any]:
        for code in args.only or CODES:
            rival = WIFI if "--modulation" in code else code  # the other runs BPSK, which every release has
            with ProcessPoolExecutor(len(checkouts)) as pool:  # A process counts the CPU time of all its children.
                runs = [
                    pool.submit(_timed, each, (rival if at else code).split(), cores[at * share :][:share])
                    for at, each in enumerate(checkouts)
                ]
            own, other = runs[0].result(), runs[-1].result()
            beside = [f"{own.cpu_seconds / other.cpu_seconds:.2f} of {other.cpu_seconds:.0f}"] if args.against else []
            forecasts = f"{min(own.forecasts):.1f} to {max(own.forecasts):.1f}"
            yield code, *own.cells, *beside, forecasts

    compared = ["beside the other"] if args.against else []
    header = ["code", *TIMING_HEADER, *compared, "time remaining"]
    return Table(f"Whole curves, on {share} of {len(cores)} cores", header, rows())


def first(_: argparse.Namespace) -> Table:
    default_job = ["--config", str(OWN / "config" / "config.yaml")]
    timing = _timed(OWN, default_job, sorted(os.sched_getaffinity(0)), compiles=True)
    return Table("The default job, with no kernel compiled", TIMING_HEADER, [timing.cells])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", type=Path, metavar="CHECKOUT", help="of another release, with its kernels compiled"
    )
    parser.add_argument("--only", nargs="+", choices=CODES)
    main(parser, curves, first)
