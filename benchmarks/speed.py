"""Measure the speed and the memory of errorfloor's decoders and steps, beside the simulators AFF3CT and PyPI's ldpc.

A machine's load varies, so the figures to go by are ratios of times that are measured in the same run. The programs
under comparison take turns, and each of their times is a median over several rounds.
"""

import argparse
import cProfile
import os
import pstats
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import CACHE_FOLDER, Table, main

import errorfloor as ef
from errorfloor.channels.gaussian import AWGN
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.monte_carlo import PlainFrames

LAYERED = {"rule": "min-sum", "schedule": "layered", "scale": 0.75}
DECODERS: dict[str, dict[str, Any]] = {"sum-product": {}, "layered": LAYERED, "fixed": {**LAYERED, "quantization": {}}}
# AFF3CT's fastest options for each decoder. Its sum-product has no SIMD across frames. Its fixed-point decoder gets
# 16 bits, because it refuses 8.
_AFF3CT_LAYERED = "--dec-type BP_HORIZONTAL_LAYERED --dec-implem NMS --dec-norm 0.75 --dec-simd INTER"
AFF3CT_OPTIONS = {
    "sum-product": "--dec-type BP_FLOODING --dec-implem SPA --dec-simd INTRA",
    "layered": _AFF3CT_LAYERED,
    "fixed": f"{_AFF3CT_LAYERED} -p 16 --qnt-bits 8 --qnt-dec 3 --qnt-implem FAST",
}
# The name of each decoder's column in the tables that compare errorfloor with AFF3CT.
COLUMNS = {"sum-product": "sum-product", "layered": "min-sum", "fixed": "fixed point"}
# AFF3CT's options for what is sent: the all-zero word, or random bits by its coset method. Neither needs a real
# encoder, and errorfloor runs none either.
ZERO_WORD = "--src-type AZCW --enc-type AZCW"
SCRAMBLED = "--src-type RAND --src-implem FAST --enc-type COSET --sim-coset"
# Each entry is errorfloor's modulation and demapper, AFF3CT's options for the same modem, and an Eb/N0 in dB in the
# waterfall of MacKay's code.
MODULATIONS = (
    ("bpsk", "exact", "", 2.0),
    ("8psk", "exact", "--mdm-type PSK --mdm-bps 3 --mdm-max MAXS", 3.8),
    ("16qam", "exact", "--mdm-type QAM --mdm-bps 4 --mdm-max MAXS", 4.6),
    ("64qam", "exact", "--mdm-type QAM --mdm-bps 6 --mdm-max MAXS", 7.6),
    ("64qam", "max-log", "--mdm-type QAM --mdm-bps 6 --mdm-max MAX", 7.6),
)
# The codes on which the decoders are timed, each with an Eb/N0 in dB.
POINTS = (
    ("mackay-1008", 2.0),
    ("mackay-1008", 3.5),
    ("802.3an-aff3ct", 4.0),
    ("peg-irregular-1008", 2.5),
    ("mackay-8000", 2.0),
    ("dvb-s2-64800-r12", 2.0),
)
TURN_SECONDS = 1.0  # the length of one timed run, the same for errorfloor and for AFF3CT
Timer = Callable[[], float]  # does one timed run, and returns its wall-clock seconds per frame


def median_times(args: argparse.Namespace, timers: dict[str, Timer]) -> dict[str, float]:
    """Call all `timers` in turn for `args.rounds` rounds, and return the median of each timer's results by its name."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(args.rounds)]
    return {name: statistics.median(times[name] for times in rounds) for name in timers}


def errorfloor_timer(
    decoder: ef.Decoder, ebn0: float, threads: int = 1, seconds: float = TURN_SECONDS, channel: Any = None
) -> Timer:
    """Return a function that times a whole `ef.monte_carlo` run at `ebn0` dB, and returns its seconds per frame.

    The number of frames is chosen here, by short trial runs, so that each timed run lasts about `seconds`.
    """

    def seconds_per_frame(frames: int) -> float:
        start = time.perf_counter()
        ef.monte_carlo(decoder, ebn0, errors=10**9, max_frames=frames, channel=channel, threads=threads)
        return (time.perf_counter() - start) / frames

    seconds_per_frame(64)  # compiles the kernels
    trial_frames = max(256, int(0.2 / seconds_per_frame(256)))  # enough for about 0.2 s
    frames = max(256, int(seconds / seconds_per_frame(trial_frames)))
    return lambda: seconds_per_frame(frames)


def aff3ct_timer(binary: str, name: str, ebn0: float, options: str, source: str) -> Timer:
    """Return a function that runs the AFF3CT program `binary` for a second, and returns its seconds per frame.

    The run simulates the catalogue code `name` at `ebn0` dB. `options` are AFF3CT's flags for the decoder, and `source`
    its flags for the sent words and the modem. The time comes from the throughput that AFF3CT reports, which leaves out
    its start-up.
    """
    code = ef.load_code(name)
    path = CACHE_FOLDER / f"{name}.alist"
    ef.write_code(code, path)
    command = [binary, "-C", "LDPC", "--dec-h-path", str(path), "-K", str(code.k)]
    command += f"-m {ebn0} -M {ebn0} -i 50 -t 1 -e 100000000 --sim-stop-time 1 --ter-freq 0 {options}".split()
    command += f"{source} --chn-implem FAST".split()

    def seconds_per_frame() -> float:
        output = subprocess.run(command, capture_output=True, text=True, check=False)
        rates = re.findall(r"^[^#].*\|\|\s*([\d.]+) \|", output.stdout, re.MULTILINE)
        if not rates:
            raise ef.InputError(f"{binary} gave no throughput: {output.stderr[-300:]}")
        return code.k / float(rates[-1]) / 1e6

    return seconds_per_frame


def _compare_with_aff3ct(
    args: argparse.Namespace, name: str, ebn0: float, kind: str, channel: Any = None, source: str = ZERO_WORD
) -> tuple[str, str]:
    """Return two table cells: errorfloor's microseconds per frame, and how many times as fast as AFF3CT it is.

    Both simulate the catalogue code `name` at `ebn0` dB, with the decoder `kind`. `channel` is errorfloor's channel,
    and `source` has AFF3CT's flags for the same. The fastest of AFF3CT's builds counts. If no build is given, the
    second cell is empty.
    """
    binaries = [binary for binary in args.aff3ct.split(os.pathsep) if binary]
    if args.publish and not binaries:
        raise ef.InputError("this table needs AFF3CT: name its binary by AFF3CT or --aff3ct")

    own = errorfloor_timer(ef.Decoder(ef.load_code(name), **DECODERS[kind]), ebn0, channel=channel)
    builds = {binary: aff3ct_timer(binary, name, ebn0, AFF3CT_OPTIONS[kind], source) for binary in binaries}
    seconds = median_times(args, {"ours": own, **builds})
    ratio = f"{min(seconds[binary] for binary in builds) / seconds['ours']:.1f} ×" if builds else ""
    return f"{seconds['ours'] * 1e6:.1f}", ratio


def _comparison_header(kinds: Iterable[str]) -> list[str]:
    """Return two column names for each kind of decoder: for errorfloor's time, and for its speed-up over AFF3CT."""
    return [name for kind in kinds for name in (COLUMNS[kind], f"over AFF3CT's {COLUMNS[kind]}")]


def decoders(args: argparse.Namespace) -> Table:
    """Return the table of three decoders' microseconds per frame on several codes, and the speed-up over AFF3CT."""
    rows = (
        (name, f"{x:g}", *(cell for kind in AFF3CT_OPTIONS for cell in _compare_with_aff3ct(args, name, x, kind)))
        for name, x in POINTS
    )
    return Table(
        "Microseconds a frame, one core, noise included", ["code", "dB", *_comparison_header(AFF3CT_OPTIONS)], rows
    )


def modulations(args: argparse.Namespace) -> Table:
    """Return the table of microseconds per frame under each modulation, and of the speed-up over AFF3CT."""
    kinds = ("sum-product", "layered")

    def rows() -> Iterator[Any]:
        for modulation, demapper, modem, ebn0 in MODULATIONS:
            channel = {"modulation": modulation, "demapper": demapper}
            source = f"{SCRAMBLED} {modem}" if modem else ZERO_WORD
            cells = [
                cell
                for kind in kinds
                for cell in _compare_with_aff3ct(args, "mackay-1008", ebn0, kind, channel, source)
            ]
            yield modulation, demapper, ebn0, *cells

    header = ["modulation", "demapper", "dB", *_comparison_header(kinds)]
    return Table("Microseconds a frame of mackay-1008, one core, the modem included", header, rows())


def ldpc(args: argparse.Namespace) -> Table:
    """Return the table of our sum-product's speed-up over PyPI's package `ldpc`, and on two threads over one."""
    decoder = ef.Decoder(ef.load_code("mackay-1008"))
    plugin = ef.Decoder(
        decoder.code, decoder=f"{Path(__file__).parents[1] / 'examples' / 'ldpc_plugin.py'}:decode"
    ).plugin
    assert plugin

    def ldpc_seconds_per_frame(ebn0: float) -> float:
        llr = PlainFrames(decoder, AWGN, ebn0, 1).frames(np.arange(300)).llr()
        start = time.perf_counter()
        plugin(llr)
        return (time.perf_counter() - start) / len(llr)

    def rows() -> Iterator[Any]:
        for ebn0 in (2.0, 3.5):
            timers: dict[str, Timer] = {
                "one": errorfloor_timer(decoder, ebn0, 1, 2),
                "two": errorfloor_timer(decoder, ebn0, 2, 2),
                "ldpc": partial(ldpc_seconds_per_frame, ebn0),
            }
            seconds = median_times(args, timers)
            yield ebn0, f"{seconds['ldpc'] / seconds['one']:.0f} ×", f"{seconds['one'] / seconds['two']:.2f} ×"

    return Table("Sum-product on mackay-1008", ["dB", "one core over PyPI's ldpc", "two threads over one"], rows())


def lengths(args: argparse.Namespace) -> Table:
    """Return the table of each decoder's nanoseconds per edge and iteration, on random codes of three lengths."""
    codes = [ef.construct("random", n=n, m=n // 2) for n in (1000, 4000, 16000)]

    def rows() -> Iterator[Any]:
        for kind, settings in DECODERS.items():
            by_length = {str(code.n): ef.Decoder(code, **settings) for code in codes}
            seconds = median_times(args, {n: errorfloor_timer(decoder, 2.5) for n, decoder in by_length.items()})
            edge_updates = {
                n: decoder.code.edges * ef.monte_carlo(decoder, 2.5, max_frames=512)["mean_iterations"][0]
                for n, decoder in by_length.items()
            }
            nanoseconds = [seconds[n] / edge_updates[n] * 1e9 for n in by_length]
            yield kind, *(f"{value:.2f}" for value in nanoseconds), f"{max(nanoseconds) / min(nanoseconds):.1f}"

    return Table(
        "Nanoseconds an edge and iteration, random (3,6) codes",
        ["decoder", "1,000 bits", "4,000", "16,000", "most over least"],
        rows(),
    )


def steps(_: argparse.Namespace) -> Table:
    """Return the table of how long searches and estimates take on MacKay's code, and the share spent decoding."""
    decoder = ef.Decoder(ef.load_code("mackay-1008"))
    ranked = ef.rank(decoder, ef.search(decoder, epsilon1=4, gamma=0.7, ebn0=7))
    work: dict[str, Callable[[], Any]] = {
        "search at ε₁ = 3": lambda: ef.search(decoder, epsilon1=3, gamma=0.6, ebn0=6, threads=1),
        "automatic search": lambda: ef.search(decoder, threads=1),
        "paper's estimate at 4 dB": lambda: ef.estimate(decoder, ranked, 4, "paper", threads=1),
        "adaptive estimate at 4 dB": lambda: ef.estimate(decoder, ranked, 4, threads=1),
    }

    def rows() -> Iterator[Any]:
        ef.estimate(decoder, ranked, 4, budget=1)  # This call and the next compile the kernels, untimed.
        ef.search(ef.Decoder(ef.construct("peg", n=96, m=48)), budget=1)
        for name, step in work.items():
            with cProfile.Profile(builtins=False) as profile:
                step()
            stats = pstats.Stats(profile).get_stats_profile()
            yield name, f"{stats.total_tt:.1f}", f"{stats.func_profiles['decode_frames'].cumtime / stats.total_tt:.0%}"

    return Table(
        "Whole steps on mackay-1008, one core, under the profiler", ["step", "seconds", "of it decoding"], rows()
    )


def weights(_: argparse.Namespace) -> Table:
    """Return the table of how long importance weights take to compute, relative to decoding.

    The figure is the time for the weights of the failed frames, divided by the time to decode all frames. The frames
    are drawn from a large mixture, of up to 10,000 error events.
    """
    decoder = ef.Decoder(ef.load_code("mackay-1008"))
    ranked = ef.rank(decoder, ef.search(decoder, epsilon1=4, gamma=0.7, ebn0=7))
    events = [tuple(np.unique([*bits, extra]).tolist()) for bits in ranked["bits"][:1000] for extra in range(10)]
    job = WeightedFrames(decoder, AWGN, Proposal.of_paper(4.0, events, 2.0), 1)
    frames, _chosen = job.frames(np.arange(8192))
    start = time.perf_counter()
    failures = decoder.run(frames)
    middle = time.perf_counter()
    job.mixture.log_weights(frames.take(failures.index).u())
    ratio = (time.perf_counter() - middle) / (middle - start)
    row = f"{len(events):,}", f"{len(failures) / len(frames):.0%}", f"{ratio:.2f}"
    return Table("The weights of a large mixture", ["events", "failures", "time, over the decoding's"], [row])


def loading(_: argparse.Namespace) -> Table:
    """Return the table of the time to read a long parity-check matrix from a file and to compute its rank.

    The matrix has the length and the bit degrees of DVB-S2's code of rate 1/2. Its edges are random, which makes its
    rank harder to compute than the standard's.
    """
    H = ef.construct("random", n=64800, m=32400, degree={2: 5, 3: 3, 8: 2}).H
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "H.txt")
        path.write_text("\n".join(" ".join(map(str, row)) for row in np.split(H.indices, H.indptr[1:-1])))
        start = time.perf_counter()
        code = ef.load_code(path)
        k = code.k
    row = f"{code.n:,}", f"{k:,}", f"{time.perf_counter() - start:.1f}"
    return Table("Reading a matrix and finding its rank", ["n", "k", "seconds"], [row])


# This program runs the paper's estimator with the given number of trials, and prints its peak memory in megabytes.
_MEMORY_SCRIPT = """
import resource, sys, errorfloor as ef
decoder = ef.Decoder(ef.load_code("mackay-1008"))
ranked = ef.rank(decoder, ef.search(decoder, epsilon1=3, gamma=0.6, ebn0=6))
ef.estimate(decoder, ranked, 4, "paper", trials=int(sys.argv[1]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10))
"""


def memory(_: argparse.Namespace) -> Table:
    """Return the table of the peak memory of the paper's importance sampling, with 1e5 and with 1e6 trials."""

    def peak_megabytes(trials: int) -> int:
        return int(subprocess.check_output([sys.executable, "-c", _MEMORY_SCRIPT, str(trials)]))

    peak_megabytes(1000)  # a warm-up, so that the measured runs compile nothing
    peaks = [peak_megabytes(10**5), peak_megabytes(10**6)]
    return Table(
        "Peak memory of an estimate, MB",
        ["1e5 trials", "1e6 trials", "ratio"],
        [(*peaks, f"{peaks[1] / peaks[0]:.2f}")],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--aff3ct",
        metavar="BINARIES",
        default=os.environ.get("AFF3CT", ""),
        help="one build, or several separated as in PATH; default: $AFF3CT",
    )
    parser.add_argument("--rounds", type=int, default=5)
    main(parser, decoders, modulations, ldpc, lengths, steps, weights, loading, memory)
