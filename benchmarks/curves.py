"""Time whole error-rate curves by `errorfloor run` with default settings, which goes through all three steps.

The tables give the wall-clock time until the first report and until the end, and the CPU time. With `--against`, a
checkout of another release runs at the same time. Each then has half of the cores, so that a change in the machine's
load affects both alike.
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

THIS_CHECKOUT = Path(__file__).parents[1]
WIFI = "802.11n-1944-r12"
# The arguments of each run. Errors in all bits count if Wi-Fi's matrix is read from a file, but only errors in the
# information bits if it comes from the catalogue.
CODES = ("mackay-1008", WIFI, f"{WIFI}.alist", f"{WIFI} --modulation 64qam")
POLL_SECONDS = 0.1  # the time between two checks whether the report exists
LAST_SECONDS = 3.0  # forecasts of the remaining time are ignored in this last part of a run
REMAINING = re.compile(r"about ([\d.]+) (s|min|h) remaining")
TIMING_HEADER = ["points `ok`", "first report, s", "whole run, s", "CPU s"]
SECONDS_PER_UNIT = {"s": 1, "min": 60, "h": 3600}


class Timing(NamedTuple):
    """This holds the measured times of one `errorfloor run`, and how many of its points got the verdict `ok`."""

    first_report: float  # wall-clock seconds until report.html first existed
    seconds: float  # wall-clock seconds until the run ended
    cpu_seconds: float  # the CPU time of all of the run's processes
    points: str  # how many of the curve's points have the verdict `ok`, such as "13 of 14"
    forecasts: list[float]  # each remaining time shown in the run's second half, divided by the true remaining time

    @property
    def cells(self) -> list[str]:
        """Return four table cells: the `ok` points, seconds to the first report, total seconds and CPU seconds."""
        return [self.points, *(f"{seconds:.0f}" for seconds in (self.first_report, self.seconds, self.cpu_seconds))]


def _read_forecasts(terminal: int) -> list[tuple[float, float]]:
    """Read a run's progress lines from the file descriptor `terminal` until it closes, and return their forecasts.

    Each forecast is a pair: the `time.monotonic()` at which the line was read, and the seconds that the line said were
    remaining.
    """
    shown = []
    with suppress(OSError), open(terminal, "rb", buffering=0) as screen:
        while text := screen.read(4096).decode(errors="replace"):
            shown += [
                (time.monotonic(), float(count) * SECONDS_PER_UNIT[unit]) for count, unit in REMAINING.findall(text)
            ]
    return shown


def _time_run(checkout: Path, arguments: list[str], cores: list[int], *, compiles: bool = False) -> Timing:
    """Run `errorfloor run` with `arguments` in a temporary folder, on the numbered `cores`, and return its times.

    `checkout` is the repository whose library is run. If `compiles` is true, the run starts with an empty cache of
    compiled kernels, so its times include compiling.
    """
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        ef.write_code(ef.Code(ef.load_code(WIFI).H), Path(folder, f"{WIFI}.alist"))
        command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "errorfloor", "run", *arguments]
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve() / "lib")}
        if compiles:
            environment["ERRORFLOOR_CACHE"] = str(Path(folder, "kernels"))
        terminal, child_terminal = pty.openpty()
        before = descendants_seconds()
        start = time.monotonic()
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=child_terminal
        )
        os.close(child_terminal)
        shown = pool.submit(_read_forecasts, terminal)
        while not Path(folder, "results", "report.html").exists():
            if os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                raise ef.InputError(
                    f"{checkout}: the run of {' '.join(arguments)} wrote no report; run it alone to see why"
                )
            time.sleep(POLL_SECONDS)
        first_report = time.monotonic() - start
        process.wait()
        end = time.monotonic()
        cpu_seconds = descendants_seconds() - before
        seconds = end - start
        forecasts = [
            remaining / (end - shown_at)
            for shown_at, remaining in shown.result()
            if LAST_SECONDS < end - shown_at < seconds / 2
        ]

        files = Path(folder).glob("results/*/*/estimate.parquet")
        verdicts = [verdict for file in files for verdict in ef.read_table(file)["verdict"]]
        points = f"{verdicts.count('ok')} of {len(verdicts)}"
    return Timing(first_report, seconds, cpu_seconds, points, forecasts)


def curves(args: argparse.Namespace) -> Table:
    """Return the table of the times that `errorfloor run` takes for a whole error-rate curve, with a row for each code.

    The last column is the range of the remaining time that the progress line showed, divided by the true remaining
    time.
    """
    checkouts = [THIS_CHECKOUT, args.against] if args.against else [THIS_CHECKOUT]
    cores = sorted(os.sched_getaffinity(0))
    cores_per_run = len(cores) // len(checkouts)

    def rows() -> Iterator[Any]:
        for code in args.only or CODES:
            # The other checkout always runs BPSK, because not every release has other modulations.
            other_code = WIFI if "--modulation" in code else code
            # Each run is started from a process of its own, because a process adds up the CPU time of all its children.
            with ProcessPoolExecutor(len(checkouts)) as pool:
                runs = [
                    pool.submit(
                        _time_run,
                        checkout,
                        (other_code if index else code).split(),
                        cores[index * cores_per_run :][:cores_per_run],
                    )
                    for index, checkout in enumerate(checkouts)
                ]
            own, other = runs[0].result(), runs[-1].result()
            comparison = (
                [f"{own.cpu_seconds / other.cpu_seconds:.2f} of {other.cpu_seconds:.0f}"] if args.against else []
            )
            forecasts = f"{min(own.forecasts):.1f} to {max(own.forecasts):.1f}"
            yield code, *own.cells, *comparison, forecasts

    comparison_header = ["beside the other"] if args.against else []
    header = ["code", *TIMING_HEADER, *comparison_header, "time remaining"]
    return Table(f"Whole curves, on {cores_per_run} of {len(cores)} cores", header, rows())


def first(_: argparse.Namespace) -> Table:
    """Return the table of the times of a first run: config/config.yaml on all cores, with no kernel compiled yet."""
    default_job = ["--config", str(THIS_CHECKOUT / "config" / "config.yaml")]
    timing = _time_run(THIS_CHECKOUT, default_job, sorted(os.sched_getaffinity(0)), compiles=True)
    return Table("The default job, with no kernel compiled", TIMING_HEADER, [timing.cells])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against",
        type=Path,
        metavar="CHECKOUT",
        help="the folder of another release to compare with, whose kernels are already compiled",
    )
    parser.add_argument("--only", nargs="+", choices=CODES)
    main(parser, curves, first)
