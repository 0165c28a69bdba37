"""Measure what `ef.improve`, `ef.tune` and the enumeration of trapping sets achieve, and how long they take.

`improve` changes a code to lower its error floor, and `tune` chooses a decoder's settings. The "chip" decoder is
layered offset min-sum in fixed point.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import CHIP, ESTIMATING, Table, cached_result, check_target, main, timed

import errorfloor as ef
from errorfloor.codes.lifting import GROUP, addresses_of, lifting_of, repeat_accumulate_matrix, shifts_of
from errorfloor.design.improvement import Improvement
from errorfloor.design.sweeps import combinations, with_changes

IMPROVING = ("design.api:improve",)  # the library function on whose source a cached improvement depends
MAX_LOSS_DB = 0.05  # the most extra Eb/N0 that an improved code may need to reach a frame error rate of 1e-3
MAX_SECONDS = 1800  # the most CPU time that `improve` may take on a case of `LIFTINGS`
# The least of many rough estimates tends to be too low, so this many of the best rival codes are estimated in full.
FINALISTS = 3
# The grid of decoder settings from which `tune` chooses.
RANGES = {"step": [0.5, 0.75, 1, 1.5], "offset": [0, 1], "total_bits": [5, 6, 7]}


class Gain(NamedTuple):
    """This is the outcome of one run of `ef.improve`: the code's estimates before and after, and what the run cost."""

    before: dict[str, Any]  # the result row of the original code's estimate
    after: dict[str, Any]  # the result row of the improved code's estimate
    changes: int  # the number of changes made to the code
    loss: float  # the extra Eb/N0, in dB, that the improved code needs to reach a frame error rate of 1e-3
    seconds: float  # the CPU time that `improve` took

    @property
    def is_sound(self) -> bool:
        """Return whether the code was changed, its new estimate is `ok`, and its waterfall lost at most 0.05 dB."""
        return self.changes > 0 and self.after["verdict"] == "ok" and self.loss <= MAX_LOSS_DB

    @property
    def rates(self) -> list[str]:
        """Return two table cells, with the frame error rate and its verdict before and after the code was improved."""
        return [f"{row['fer']:.2e}, {row['verdict']}" for row in (self.before, self.after)]

    @property
    def costs(self) -> list[str]:
        """Return two table cells: the dB that the improved code lost in the waterfall, and the CPU seconds spent."""
        return [f"{self.loss:+.2f}", f"{self.seconds:.0f}"]


def _measure_gain(decoder: ef.Decoder, point: dict[str, Any], seed: int, threads: int | None) -> Gain:
    """Run `ef.improve` on the decoder's code, and return the estimates before and after, with the run's costs.

    `point` has the keyword arguments that give the noise level and the channel. The result is cached on disk.
    """

    def compute() -> tuple[Any, ...]:
        found: Improvement
        found, seconds = timed(partial(ef.improve, decoder, **point, seed=seed, threads=threads))
        loss = found.after.waterfall.decibels - found.before.waterfall.decibels
        return found.before.row, found.after.row, len(found.changes), loss, seconds

    return Gain(*cached_result(compute, IMPROVING, decoder.code.fingerprint, decoder.describe(), point, seed))


def improve(args: argparse.Namespace) -> Table:
    """Return the table of how far `ef.improve` lowers the frame error rate of MacKay's (1008,504) code at 5 dB."""
    found = _measure_gain(ef.Decoder(ef.load_code("mackay-1008")), {"ebn0": 5}, 1, args.threads)
    gain = found.before["fer"] / found.after["fer"]
    holds = check_target("mackay-1008", found.is_sound and found.before["verdict"] == "ok" and gain >= 300)
    header = ["before", "after", "times lower", "edges moved", "dB lost", "CPU s", "holds"]
    row = *found.rates, f"{gain:,.0f}", found.changes, *found.costs, holds
    return Table("MacKay's (1008,504) code by sum-product, at 5 dB", header, [row])


class LiftingCase(NamedTuple):
    """This is a test case in which `ef.improve` chooses a quasi-cyclic code's shifts, and must beat a rival code."""

    start: Callable[[int], ef.Code]  # builds a starting code from a seed
    point: dict[str, Any]  # the noise level and any channel, as keyword arguments of `ef.improve`
    standard: str | None  # the catalogue name of the rival code, or None if the rival is the best starting code
    starts: int  # the number of starting codes, from consecutive seeds, among which that best one is chosen
    goal: float  # the target for the rival's frame error rate divided by the improved code's


def code_with_new_shifts(name: str, seed: int) -> ef.Code:
    """Return a code with the base matrix and the parity part of the standard code `name`, and new shifts elsewhere.

    Only errors in its information bits count.
    """
    code = ef.load_code(name)
    lifting = lifting_of(code.H)
    table = shifts_of(code.H, lifting)
    free = (code.n - code.m) // lifting
    return ef.construct(
        "lifted",
        base=[list(map(len, row)) for row in table],
        lifting=lifting,
        fixed=[[-1] * free + row[free:] for row in table],
        seed=seed,
        counted=f"0-{code.n - code.m - 1}",
    )


def flash_code(seed: int) -> ef.Code:
    """Return a quasi-cyclic code for flash memory: a 4 × 40 base matrix of ones, lifted by 256 from `seed`."""
    return ef.construct("lifted", base=np.ones((4, 40), int), lifting=256, seed=seed)


def repeat_accumulate_code(seed: int) -> ef.Code:
    """Return a random repeat-accumulate code with the degrees of DVB-S2's short code of rate 2/3, and no 4-cycle.

    The addresses, by which DVB-S2 specifies the checks of each group of information bits, are drawn from `seed`.
    """
    model = ef.load_code("dvb-s2-16200-r23")
    step = model.m // GROUP
    generator = np.random.default_rng(seed)
    while True:
        lines = [
            (np.array(line) % step + step * generator.choice(GROUP, len(line), replace=False)).tolist()
            for line in addresses_of(model.H, GROUP)
        ]
        code = ef.Code(repeat_accumulate_matrix(lines, model.n), counted=f"0-{model.k - 1}")
        if code.girth != 4:
            return code


LIFTINGS = {
    "802.11n": LiftingCase(partial(code_with_new_shifts, "802.11n-648-r12"), {"ebn0": 5}, "802.11n-648-r12", 1, 1 / 3),
    "802.16e": LiftingCase(partial(code_with_new_shifts, "802.16e-576-r34a"), {"ebn0": 6.9}, "802.16e-576-r34a", 1, 1),
    "4x40": LiftingCase(flash_code, {"p": 0.0044, "channel": {"name": "flash", "reads": 3}}, None, 10, 30),
    "addresses": LiftingCase(repeat_accumulate_code, {"ebn0": 4.5}, None, 1, 10),
}


def _rate_and_seconds(
    decoder: ef.Decoder, point: dict[str, Any], threads: int | None, **settings: Any
) -> tuple[float, float]:
    """Return the decoder's estimated frame error rate, and the CPU seconds of its search, ranking and estimate.

    `point` has the keyword arguments that give the noise level and the channel. `settings` go to `ef.estimate`, and a
    `budget` among them also limits the search. The result is cached on disk.
    """

    def compute() -> float:
        found = ef.search(decoder, channel=point.get("channel"), budget=settings.get("budget"), threads=threads)
        ranked = ef.rank(decoder, found, threads=threads)
        return float(ef.estimate(decoder, ranked, **point, **settings, threads=threads)["fer"][0])

    return cached_result(
        partial(timed, compute), ESTIMATING, decoder.code.fingerprint, decoder.describe(), point, settings
    )


def liftings(args: argparse.Namespace) -> Table:
    """Return the table that compares quasi-cyclic codes whose shifts `ef.improve` has chosen with rival codes.

    The rival is a standard's code, or the best of one or more starting codes that were not improved.
    """

    def rate_of(code: ef.Code, case: LiftingCase, **settings: Any) -> float:
        return _rate_and_seconds(ef.Decoder(code, **CHIP), case.point, args.threads, **settings)[0]

    def rows() -> Iterator[Any]:
        for name in args.only or LIFTINGS:
            case = LIFTINGS[name]
            start = case.start(args.seed)
            found = _measure_gain(ef.Decoder(start, **CHIP), case.point, args.seed, args.threads)
            if case.standard:
                rival = rate_of(ef.load_code(case.standard, **start.usage()), case)
            else:
                others = [case.start(args.seed + offset) for offset in range(1, case.starts)]
                others.sort(key=partial(rate_of, case=case, budget=4, precision=0.3))
                rival = min([found.before["fer"], *(rate_of(other, case) for other in others[:FINALISTS])])
            gain = rival / found.after["fer"]
            holds = check_target(name, found.is_sound and gain >= case.goal and found.seconds <= MAX_SECONDS)
            x = case.point.get("ebn0") or case.point["p"]
            yield name, x, *found.rates, f"{rival:.2e}", f"{gain:,.2f}", *found.costs, holds

    header = ["base", "dB or p", "start", "after", "to beat", "times lower", "dB lost", "CPU s", "holds"]
    return Table("From a base matrix", header, rows())


def tune(args: argparse.Namespace) -> Table:
    """Return the table that compares `ef.tune` with a full estimate of every combination of settings in its grid.

    The table compares the lowest frame error rates that the two find, and their CPU times.
    """
    base: dict[str, Any] = {**CHIP, "offset": 0, "quantization": {"channel_bits": 4, "message_bits": 4}}
    code = ef.load_code("802.11n-648-r12")

    def run_tune() -> tuple[dict[str, Any], int, float]:
        """Return the estimate of the decoder that `ef.tune` chooses, how many it estimated, and its CPU seconds."""
        ef.tune(ef.Decoder(code, **base), {"offset": [0, 1], "total_bits": [5, 7]}, 4)  # compiles the kernels, untimed
        found, seconds = timed(partial(ef.tune, ef.Decoder(code, **base), RANGES, 5, threads=args.threads))
        return found.confirmed.row, int(found.table["estimated"].sum()), seconds

    row, estimated, seconds = cached_result(run_tune, ("design.api:tune",), base, RANGES)
    grid = [ef.Decoder(code, **with_changes(base, changes)) for changes in combinations(RANGES)]
    rates, grid_seconds = zip(*(_rate_and_seconds(decoder, {"ebn0": 5}, args.threads) for decoder in grid), strict=True)
    ratio = row["fer"] / min(rates)
    share = seconds / sum(grid_seconds)
    holds = check_target("tune", ratio <= 1.5 and share <= 0.2)
    header = ["settings", "estimated", "the grid's best", "ours over that", "CPU s", "share of the grid's", "holds"]
    cells = len(grid), estimated, f"{min(rates):.2e}", f"{ratio:.2f}", f"{seconds:.0f}", f"{share:.2f}", holds
    return Table("tune, beside its whole grid", header, [cells])


def enumeration(args: argparse.Namespace) -> Table:
    """Return the table of how many trapping sets `ef.enumerate_sets` counts in three codes, and its CPU seconds."""

    def rows() -> Iterator[Any]:
        for name, a, b in (("tanner-155", 12, 4), ("mackay-1008", 10, 4), ("margulis-2640", 14, 6)):
            count = partial(ef.enumerate_sets, ef.load_code(name), counts_only=True, threads=args.threads)
            count(5, 3)  # compiles the kernels, untimed
            table, seconds = timed(partial(count, a, b))
            yield name, f"({a},{b})", f"{table['multiplicity'].sum():,}", f"{seconds:.1f}"

    return Table("Enumeration", ["code", "up to", "sets", "CPU s"], rows())


def missed(args: argparse.Namespace) -> Table:
    """Return the table of the trapping sets that the automatic search misses when its own enumeration is turned off.

    The missed sets are found by an exhaustive enumeration. The table gives their number, and the share of the frame
    error rate that comes from failures that end on them.
    """

    def rows() -> Iterator[Any]:
        for name, ebn0, a, b in (
            ("tanner-155", 7, 12, 3),
            ("mackay-1008", 6, 10, 3),
            ("mackay-504", 6, 10, 3),
            ("peg-504", 6, 10, 3),
        ):
            decoder = ef.Decoder(ef.load_code(name))
            searched = set(map(tuple, ef.search(decoder, enumerate=False, threads=args.threads)["bits"]))
            enumerated = ef.enumerate_sets(decoder.code, a, b, threads=args.threads)["bits"].map(tuple)
            ranked = ef.rank(decoder, sorted({*searched, *enumerated}), threads=args.threads)
            found = ef.estimate(decoder, ranked, ebn0, threads=args.threads, details=True)
            events = found["composition"].query("kind == 'event'")
            share = events["share"][events["bits"].map(tuple).isin(set(enumerated) - searched)].sum()
            yield name, ebn0, f"({a},{b})", len(enumerated), len(set(enumerated) - searched), f"{share:.1%}"

    return Table(
        "What the automatic search misses",
        ["code", "dB", "up to", "sets", "not listed", "their share of the rate"],
        rows(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(LIFTINGS))
    parser.add_argument("--seed", type=int, default=2, help="the seed of the section liftings")
    main(parser, improve, liftings, tune, enumeration, missed)
