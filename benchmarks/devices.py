"""Test how well errorfloor measures a *device*, which is a decoder that it cannot call, such as a chip.

errorfloor uses a *model*, a built-in decoder that is like the device, to choose a batch of test frames (`ef.vectors`).
It then estimates the device's error rate from the *answers*, which are the words that the device returns (`ef.score`).
Here the model is layered offset min-sum in fixed point. The devices are simulated: the model itself, the model with
other settings, and a C decoder with planted faults.
"""

import argparse
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import (
    CHIP,
    ESTIMATING,
    Table,
    agrees,
    cached_result,
    check_target,
    format_estimate,
    main,
    ranked_events,
    timed,
)
from numpy.typing import NDArray

import errorfloor as ef
from errorfloor.codes.gf2 import random_codewords
from errorfloor.devices.vectors import Vectors

EXAMPLE = Path(__file__).parents[1] / "examples" / "compiled_plugin.c"
# For each code, the Eb/N0 in dB at which the model's frame error rate is near 1e-12.
POINTS = {"802.11n-1944-r12": 5.6, "mackay-1008": 8.6, "802.16e-1152-r34a": 7.0}
FIRST_BATCH_FRAMES, SECOND_BATCH_FRAMES = 20_000, 80_000
# The library functions on whose source a device's cached score depends.
SCORING = (*ESTIMATING, "devices.api:vectors", "devices.api:score")
# The simulated devices, each given by how its settings differ from the model's.
OTHER_SETTINGS: dict[str, dict[str, Any]] = {
    "offset 1": {"offset": 1.0},
    "scale 0.75, no offset": {"offset": 0.0, "scale": 0.75},
    "5-bit messages": {"quantization": {"message_bits": 5}},
    "7-bit totals": {"quantization": {"total_bits": 7}},
    "8-bit messages, 10-bit totals": {"quantization": {"message_bits": 8, "total_bits": 10}},
    "flooding": {"schedule": "flooding"},
    "column-layered": {"schedule": "column-layered"},
    "7 iterations": {"iterations": 7},
    "20 iterations": {"iterations": 20},
}


class Fault(NamedTuple):
    """This is a fault to plant in the example C decoder, given as a replacement of text in its source."""

    old: str  # text that occurs exactly once in examples/compiled_plugin.c
    new: str  # the text that replaces `old`
    bits: Callable[[ef.Code], set[int]] | None  # gives the bits that the fault affects; None if it affects all bits


CHECK, BIT = 100, 200  # the check and the bit at which the local faults are planted
FAULTS = {
    "a check is skipped": Fault(
        "update_check(row_start[c + 1]",
        f"if (c != {CHECK}) update_check(row_start[c + 1]",
        lambda code: set(code.H[CHECK].indices.tolist()),
    ),
    "one bit's messages wrap around": Fault(
        "int size = others > OFFSET ? limited(others, MESSAGE) - OFFSET : 0;",
        f"int size = others > OFFSET ? limited(others, MESSAGE) - OFFSET : 0;\n"
        f"if (bits[edge] == {BIT} && others > MESSAGE) size = ((others - OFFSET + 32) & 63) - 32;",
        lambda _: {BIT},
    ),
    "all messages wrap around": Fault(
        "limited(others, MESSAGE) - OFFSET : 0;", "((others - OFFSET + 32) & 63) - 32 : 0;", None
    ),
    "an input is stuck at 0": Fault(
        "for (int iteration = 0,", f"totals[{BIT}] = MESSAGE;\nfor (int iteration = 0,", lambda _: {BIT}
    ),
    "an output is stuck at 0": Fault("unsatisfied = 0;", f"words[{BIT}] = 0;\nunsatisfied = 0;", lambda _: {BIT}),
    "ties favour 0": Fault("totals[bit] ? totals[bit] < 0 : llr[bit] < 0", "totals[bit] < 0", None),
}
_scratch = tempfile.TemporaryDirectory()  # holds the compiled decoders until the script ends


@cache
def first_batch(name: str, threads: int | None) -> Vectors:
    """Return the first batch of test frames for devices that decode the catalogue code `name`.

    The frames are chosen with the model, a fixed-point layered min-sum decoder, at a frame error rate near 1e-12.
    """
    model = ef.Decoder(ef.load_code(name), **CHIP)
    return ef.vectors(model, POINTS[name], FIRST_BATCH_FRAMES, ranked=ranked_events(model, threads), threads=threads)


def answers_of(decoder: ef.Decoder, batch: Vectors) -> NDArray[np.uint8]:
    """Return the decoder's final hard decisions on a batch of test frames, in the shape (frames, n)."""
    return np.vstack([decoder.decode(batch.llr[start : start + 4096]).last for start in range(0, len(batch), 4096)])


def direct_estimate(decoder: ef.Decoder, name: str, threads: int | None, *key: object) -> Any:
    """Return the result row of an ordinary search and estimate of `decoder`, to check a rate from test frames against.

    The search and the seed are independent of those that chose the test frames. `name` is the code's catalogue name,
    which selects the Eb/N0. The row is cached on disk, and `key` must identify the decoder.
    """

    def compute() -> Any:
        ranked = ef.rank(decoder, ef.search(decoder, seed=7, threads=threads), threads=threads)
        return ef.estimate(decoder, ranked, POINTS[name], seed=7, threads=threads).to_dict("records")[0]

    return cached_result(compute, ESTIMATING, name, POINTS[name], *key)


def _score_device(device: ef.Decoder, name: str, threads: int | None, *, has_second: bool) -> tuple[Any, Any]:
    """Return two rows of a device's estimated error rates: from the first batch of test frames, and from all batches.

    The device answers a second batch only if `has_second` is true and the first verdict is not `ok`. Otherwise the two
    rows are the same. `name` is the code's catalogue name.
    """
    batch = first_batch(name, threads)
    answers = answers_of(device, batch)
    [first] = ef.score(batch, answers, threads=threads).to_dict("records")
    if first["verdict"] == "ok" or not has_second:
        return first, first
    batch = ef.vectors(count=SECOND_BATCH_FRAMES, after=(batch, answers), threads=threads)
    return first, ef.score(batch, answers_of(device, batch), threads=threads).to_dict("records")[0]


def settings(args: argparse.Namespace) -> Table:
    """Return the table that compares devices' error rates from test frames with direct estimates of those rates.

    Each device is the model, the built-in decoder that chose the test frames, with the same or with other settings.
    """

    def rows() -> Iterator[Any]:
        for name in args.only or POINTS:
            for label, changes in {"the model itself": {}, **OTHER_SETTINGS}.items():
                device = ef.Decoder(ef.load_code(name), **CHIP | changes)
                score = partial(_score_device, device, name, args.threads, has_second=bool(changes))
                first, row = cached_result(score, SCORING, name, POINTS[name], changes)
                direct = direct_estimate(device, name, args.threads, changes)
                is_close = agrees(row, direct["fer"], direct["fer_stderr"])
                holds = check_target(f"{name}, {label}", row["verdict"] == "ok" and is_close)
                ratio = f"{row['fer'] / direct['fer']:.2f}"
                first_text = f"{format_estimate(first)}, {first['verdict']}"
                yield (
                    name,
                    label,
                    format_estimate(direct),
                    first_text,
                    f"{row['trials']:,}",
                    ratio,
                    row["verdict"],
                    holds,
                )

    header = ["code", "device", "its own estimate", "first batch", "frames", "ratio", "verdict", "holds"]
    return Table("The model with other settings", header, rows())


@cache
def compile_device(label: str) -> str:
    """Compile the example C decoder with the fault called `label`, and return the path of the shared library.

    If `label` names no fault in `FAULTS`, the decoder is compiled unchanged.
    """
    source = EXAMPLE.read_text()
    if fault := FAULTS.get(label):
        assert source.count(fault.old) == 1
        source = source.replace(fault.old, fault.new)
    path = f"{_scratch.name}/{zlib.crc32(label.encode())}.so"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-x", "c", "-o", path, "-"], input=source, text=True, check=True)
    return path


def count_errors(device: ef.Decoder, ebn0: float, frames: int) -> tuple[int, int]:
    """Return the numbers of frame errors and of frames in a Monte Carlo run with random codewords at `ebn0` dB.

    The run goes in blocks of 1024 frames, and stops once it has 100 errors or `frames` frames.
    """
    code = device.code
    sent = random_codewords(code.adjacency, code.unknown, 1024, seed=1)
    sigma = code.sigma(ebn0)
    generator = np.random.default_rng(1)
    errors = done = 0
    while errors < 100 and done < frames:
        llr = 2 * (1 - 2.0 * sent + sigma * generator.standard_normal(sent.shape, np.float32)) / sigma**2
        errors += int(code.failure.of_words(device.decode(llr).last ^ sent).sum())
        done += len(sent)
    return errors, done


def on_random_codewords(device: ef.Decoder) -> ef.Decoder:
    """Return a plug-in decoder that moves each frame onto a pseudo-random codeword, and has `device` decode it there.

    The codeword is chosen by a hash of the magnitudes of the frame's LLRs, and is removed from the result. The plug-in
    therefore treats all sent codewords alike, even if a fault makes the device favour 0 or 1.
    """
    code = device.code
    codewords = random_codewords(code.adjacency, code.unknown, 1024, seed=1)

    def decode(llr: NDArray[np.float64]) -> NDArray[np.uint8]:
        sent = codewords[[zlib.crc32(np.abs(row).tobytes()) % len(codewords) for row in llr]]
        return device.decode(np.where(sent, -llr, llr), threads=1).last ^ sent

    return ef.Decoder(code, decoder=decode, cost=2e-4)


def faults(args: argparse.Namespace) -> Table:
    """Return the table of whether `ef.score` notices and locates faults that are planted in the example C decoder.

    A row meets its target if the report points at the fault, and the estimated frame error rate is either within a
    factor of 2 of the true one or has a verdict other than `ok`.
    """

    def reference_rate(device: ef.Decoder, name: str, label: str, *, is_needed: bool) -> float | None:
        """Return the frame error rate of a device with the fault `label`, measured without the batch of test frames.

        The rate comes from plain Monte Carlo if that sees at least 25 errors. Otherwise it comes from importance
        sampling with the device as a plug-in if `is_needed` is true, and is None if not.
        """
        fault = FAULTS[label][:2]
        errors, frames = cached_result(
            lambda: count_errors(device, POINTS[name], 20_000), (), name, POINTS[name], fault
        )
        if errors >= 25:
            return float(errors / frames)
        return (
            float(direct_estimate(on_random_codewords(device), name, args.threads, fault)["fer"]) if is_needed else None
        )

    def rows() -> Iterator[Any]:
        for name in args.only or POINTS:
            code = ef.load_code(name)
            batch = first_batch(name, args.threads)
            for label, fault in FAULTS.items():
                device = ef.Decoder(code, decoder=compile_device(label))
                table = ef.score(batch, answers_of(device, batch), threads=args.threads)
                row = table.iloc[0]
                found = table.attrs["device"]
                reference = reference_rate(device, name, label, is_needed=row["verdict"] == "ok")
                is_honest = row["verdict"] != "ok" or bool(reference and 1 / 2 <= row["fer"] / reference <= 2)
                if fault.bits:
                    locates_fault = bool(found["suspects"]) and found["suspects"][0] in fault.bits(code)
                    shown = ", ".join(map(str, found["suspects"][:6]))
                else:
                    locates_fault = "lean toward 0" in found["findings"][-1] or row["fer"] > 0.5
                    shown = "leans toward 0" if "lean toward 0" in found["findings"][-1] else "every frame"
                holds = check_target(f"{name}, {label}", is_honest and locates_fault)
                yield (
                    name,
                    label,
                    f"{reference:.1e}" if reference else "",
                    format_estimate(row),
                    row["verdict"],
                    shown,
                    holds,
                )

    return Table(
        "Planted faults", ["code", "fault", "truth", "first batch", "verdict", "it points at", "holds"], rows()
    )


def plugin(args: argparse.Namespace) -> Table:
    """Return the table that compares the example C plug-in with the built-in decoder that has the same arithmetic.

    Each figure is the plug-in's frame error rate or CPU time, divided by the built-in decoder's.
    """

    def run_steps(decoder: ef.Decoder, seed: int) -> tuple[pd.DataFrame, float, float]:
        """Return the estimates at 3, 3.5 and 4 dB, the CPU seconds of steps 1 and 2, and those of step 3."""
        threads = args.threads
        ranked, searching = timed(
            lambda: ef.rank(decoder, ef.search(decoder, seed=seed, threads=threads), threads=threads)
        )
        table, estimating = timed(lambda: ef.estimate(decoder, ranked, [3.0, 3.5, 4.0], seed=seed, threads=threads))
        return table, searching, estimating

    def rows() -> Iterator[Any]:
        code = ef.load_code("mackay-1008")
        for seed in range(4):  # The run with seed 0 only compiles the kernels, and gets no row.
            built_in, *built_in_seconds = run_steps(ef.Decoder(code, **CHIP), seed)
            plugged_in, *seconds = run_steps(ef.Decoder(code, decoder=compile_device("sound")), seed)
            ratios = [seconds[1] / built_in_seconds[1], sum(seconds) / sum(built_in_seconds)]
            if seed:
                holds = check_target(f"plug-in, seed {seed}", (plugged_in["verdict"] == "ok").all() and ratios[1] <= 3)
                rates = ", ".join(f"{ratio:.2f}" for ratio in plugged_in["fer"] / built_in["fer"])
                yield seed, rates, *(f"{ratio:.1f}" for ratio in ratios), holds

    header = ["seed", "rates, over the built-in's", "CPU time of the points", "with the search", "holds"]
    return Table("The C example as a plug-in on MacKay's code, at 3, 3.5 and 4 dB", header, rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=POINTS, metavar="CODE")
    main(parser, settings, faults, plugin)
