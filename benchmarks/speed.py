"""Speed and memory, as ratios measured in one run. Contestants take turns, and each figure is a median of rounds."""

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
from common import KEPT, Table, main

import errorfloor as ef
from errorfloor.channels.gaussian import AWGN
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.monte_carlo import PlainFrames

LAYERED = {"rule": "min-sum", "schedule": "layered", "scale": 0.75}
DECODERS: dict[str, dict[str, Any]] = {"sum-product": {}, "layered": LAYERED, "fixed": {**LAYERED, "quantization": {}}}
# AFF3CT's fastest options for each: its sum-product has no SIMD across frames.
_LAYERED = "--dec-type BP_HORIZONTAL_LAYERED --dec-implem NMS --dec-norm 0.75 --dec-simd INTER"
PEER = {
    "sum-product": "--dec-type BP_FLOODING --dec-implem SPA --dec-simd INTRA",
    "layered": _LAYERED,
    "fixed": f"{_LAYERED} -p 16 --qnt-bits 8 --qnt-dec 3 --qnt-implem FAST",  # it refuses 8 bits
}
COLUMNS = {"sum-product": "sum-product", "layered": "min-sum", "fixed": "fixed point"}  # in the tables beside AFF3CT
ZERO_WORD = "--src-type AZCW --enc-type AZCW"
SCRAMBLED = "--src-type RAND --src-implem FAST --enc-type COSET --sim-coset"  # which spares it an encoder, as we do
# Our channel, AFF3CT's modem, and a point in the waterfall of MacKay's code
MODULATIONS = (
    ("bpsk", "exact", "", 2.0),
    ("8psk", "exact", "--mdm-type PSK --mdm-bps 3 --mdm-max MAXS", 3.8),
    ("16qam", "exact", "--mdm-type QAM --mdm-bps 4 --mdm-max MAXS", 4.6),
    ("64qam", "exact", "--mdm-type QAM --mdm-bps 6 --mdm-max MAXS", 7.6),
    ("64qam", "max-log", "--mdm-type QAM --mdm-bps 6 --mdm-max MAX", 7.6),
)
POINTS = (
    ("mackay-1008", 2.0),
    ("mackay-1008", 3.5),
    ("802.3an-aff3ct", 4.0),
    ("peg-irregular-1008", 2.5),
    ("mackay-8000", 2.0),
    ("dvb-s2-64800-r12", 2.0),
)
SECONDS = 1.0  # of each turn, ours and AFF3CT's alike
Timer = Callable[[], float]


def medians(args: argparse.Namespace, timers: dict[str, Timer]) -> dict[str, float]:
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(args.rounds)]
    return {name: statistics.median(each[name] for each in rounds) for name in timers}


def ours(decoder: ef.Decoder, ebn0: float, threads: int = 1, seconds: float = SECONDS, channel: Any = None) -> Timer:
    """Seconds a frame of a whole Monte Carlo run."""

    def timed(frames: int) -> float:
        start = time.perf_counter()
        ef.monte_carlo(decoder, ebn0, errors=10**9, max_frames=frames, channel=channel, threads=threads)
        return (time.perf_counter() - start) / frames

    timed(64)
    frames = max(256, int(seconds / timed(max(256, int(0.2 / timed(256))))))
    return lambda: timed(frames)


def peer(binary: str, name: str, ebn0: float, options: str, source: str) -> Timer:
    """Seconds a frame by AFF3CT's own count of its throughput, which leaves out its start."""
    code = ef.load_code(name)
    path = KEPT / f"{name}.alist"
    ef.write_code(code, path)
    command = [binary, "-C", "LDPC", "--dec-h-path", str(path), "-K", str(code.k)]
    command += f"-m {ebn0} -M {ebn0} -i 50 -t 1 -e 100000000 --sim-stop-time 1 --ter-freq 0 {options}".split()
    command += f"{source} --chn-implem FAST".split()

    def timed() -> float:
        output = subprocess.run(command, capture_output=True, text=True, check=False)
        rates = re.findall(r"^[^#].*\|\|\s*([\d.]+) \|", output.stdout, re.MULTILINE)
        if not rates:
            raise ef.InputError(f"{binary} gave no throughput: {output.stderr[-300:]}")
        return code.k / float(rates[-1]) / 1e6

    return timed


def _contest(
    args: argparse.Namespace, name: str, ebn0: float, kind: str, channel: Any = None, source: str = ZERO_WORD
) -> tuple[str, str]:
    """Our microseconds a frame, and our speed over that of AFF3CT's fastest build."""
    binaries = [binary for binary in args.aff3ct.split(os.pathsep) if binary]
    if args.publish and not binaries:
        raise ef.InputError("this table needs AFF3CT: name its binary by AFF3CT or --aff3ct")

    own = ours(ef.Decoder(ef.load_code(name), **DECODERS[kind]), ebn0, channel=channel)
    builds = {binary: peer(binary, name, ebn0, PEER[kind], source) for binary in binaries}
    seconds = medians(args, {"ours": own, **builds})
    ratio = f"{min(seconds[binary] for binary in builds) / seconds['ours']:.1f} ×" if builds else ""
    return f"{seconds['ours'] * 1e6:.1f}", ratio


def _beside_the_peer(kinds: Iterable[str]) -> list[str]:
    return [name for kind in kinds for name in (COLUMNS[kind], f"over AFF3CT's {COLUMNS[kind]}")]


def decoders(args: argparse.Namespace) -> Table:
    rows = ((name, f"{x:g}", *(cell for kind in PEER for cell in _contest(args, name, x, kind))) for name, x in POINTS)
    return Table("Microseconds a frame, one core, noise included", ["code", "dB", *_beside_the_peer(PEER)], rows)


def modulations(args: argparse.Namespace) -> Table:
    kinds = ("sum-product", "layered")

    def rows() -> Iterator[Any]:
        for modulation, demapper, modem, ebn0 in MODULATIONS:
            channel = {"modulation": modulation, "demapper": demapper}
            source = f"{SCRAMBLED} {modem}" if modem else ZERO_WORD
            cells = [cell for kind in kinds for cell in _contest(args, "mackay-1008", ebn0, kind, channel, source)]
            yield modulation, demapper, ebn0, *cells

    header = ["modulation", "demapper", "dB", *_beside_the_peer(kinds)]
    return Table("Microseconds a frame of mackay-1008, one core, the modem included", header, rows())


def ldpc(args: argparse.Namespace) -> Table:
    decoder = ef.Decoder(ef.load_code("mackay-1008"))
    plugin = ef.Decoder(
        decoder.code, decoder=f"{Path(__file__).parents[1] / 'examples' / 'ldpc_plugin.py'}:decode"
    ).plugin
    assert plugin

    def theirs(ebn0: float) -> float:
        llr = PlainFrames(decoder, AWGN, ebn0, 1).frames(np.arange(300)).llr()
        start = time.perf_counter()
        plugin(llr)
        return (time.perf_counter() - start) / len(llr)

    def rows() -> Iterator[Any]:
        for ebn0 in (2.0, 3.5):
            timers: dict[str, Timer] = {
                "one": ours(decoder, ebn0, 1, 2),
                "two": ours(decoder, ebn0, 2, 2),
                "ldpc": partial(theirs, ebn0),
            }
            t = medians(args, timers)
            yield ebn0, f"{t['ldpc'] / t['one']:.0f} ×", f"{t['one'] / t['two']:.2f} ×"

    return Table("Sum-product on mackay-1008", ["dB", "one core over PyPI's ldpc", "two threads over one"], rows())


def lengths(args: argparse.Namespace) -> Table:
    codes = [ef.construct("random", n=n, m=n // 2) for n in (1000, 4000, 16000)]

    def rows() -> Iterator[Any]:
        for kind, settings in DECODERS.items():
            made = {str(code.n): ef.Decoder(code, **settings) for code in codes}
            t = medians(args, {n: ours(decoder, 2.5) for n, decoder in made.items()})
            edges = {
                n: d.code.edges * ef.monte_carlo(d, 2.5, max_frames=512)["mean_iterations"][0] for n, d in made.items()
            }
            each = [t[n] / edges[n] * 1e9 for n in made]
            yield kind, *(f"{value:.2f}" for value in each), f"{max(each) / min(each):.1f}"

    return Table(
        "Nanoseconds an edge and iteration, random (3,6) codes",
        ["decoder", "1,000 bits", "4,000", "16,000", "most over least"],
        rows(),
    )


def steps(_: argparse.Namespace) -> Table:
    decoder = ef.Decoder(ef.load_code("mackay-1008"))
    ranked = ef.rank(decoder, ef.search(decoder, epsilon1=4, gamma=0.7, ebn0=7))
    work: dict[str, Callable[[], Any]] = {
        "search at ε₁ = 3": lambda: ef.search(decoder, epsilon1=3, gamma=0.6, ebn0=6, threads=1),
        "automatic search": lambda: ef.search(decoder, threads=1),
        "paper's estimate at 4 dB": lambda: ef.estimate(decoder, ranked, 4, "paper", threads=1),
        "adaptive estimate at 4 dB": lambda: ef.estimate(decoder, ranked, 4, threads=1),
    }

    def rows() -> Iterator[Any]:
        ef.estimate(decoder, ranked, 4, budget=1)  # compiles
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
    """A code of the length and bit degrees of DVB-S2's of rate 1/2, with random edges, which is harder to rank."""
    H = ef.construct("random", n=64800, m=32400, degree={2: 5, 3: 3, 8: 2}).H
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "H.txt")
        path.write_text("\n".join(" ".join(map(str, row)) for row in np.split(H.indices, H.indptr[1:-1])))
        start = time.perf_counter()
        code = ef.load_code(path)
        k = code.k
    row = f"{code.n:,}", f"{k:,}", f"{time.perf_counter() - start:.1f}"
    return Table("Reading a matrix and finding its rank", ["n", "k", "seconds"], [row])


_MEMORY = """
import resource, sys, errorfloor as ef
decoder = ef.Decoder(ef.load_code("mackay-1008"))
ranked = ef.rank(decoder, ef.search(decoder, epsilon1=3, gamma=0.6, ebn0=6))
ef.estimate(decoder, ranked, 4, "paper", trials=int(sys.argv[1]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10))
"""


def memory(_: argparse.Namespace) -> Table:
    peaks = [int(subprocess.check_output([sys.executable, "-c", _MEMORY, str(n)])) for n in (1000, 10**5, 10**6)][1:]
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
