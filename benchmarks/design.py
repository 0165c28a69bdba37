"""What `improve`, `tune` and the enumeration achieve, and how long they take."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import CHIP, ESTIMATING, Table, judged, kept, main, timed

import errorfloor as ef
from errorfloor.codes.lifting import GROUP, addresses_of, lifting_of, repeat_accumulate_matrix, shifts_of
from errorfloor.design.improvement import Improvement
from errorfloor.design.sweeps import combinations, with_changes

IMPROVING = ("design.api:improve",)
MOST_LOSS = 0.05  # dB, at a rate of 1e-3
MOST_SECONDS = 1800
FINALISTS = 3  # the least of many rough estimates reads low, so the best rivals are estimated in full
RANGES = {"step": [0.5, 0.75, 1, 1.5], "offset": [0, 1], "total_bits": [5, 6, 7]}


class Gain(NamedTuple):
    before: dict[str, Any]  # rows of the estimate
    after: dict[str, Any]
    changes: int
    loss: float  # dB
    seconds: float

    @property
    def is_sound(self) -> bool:
        return self.changes > 0 and self.after["verdict"] == "ok" and self.loss <= MOST_LOSS

    @property
    def rates(self) -> list[str]:
        return [f"{row['fer']:.2e}, {row['verdict']}" for row in (self.before, self.after)]

    @property
    def costs(self) -> list[str]:
        return [f"{self.loss:+.2f}", f"{self.seconds:.0f}"]


def _gain(decoder: ef.Decoder, point: dict[str, Any], seed: int, threads: int | None) -> Gain:
    def compute() -> tuple[Any, ...]:
        found: Improvement
        found, seconds = timed(partial(ef.improve, decoder, **point, seed=seed, threads=threads))
        loss = found.after.waterfall.decibels - found.before.waterfall.decibels
        return found.before.row, found.after.row, len(found.changes), loss, seconds

    return Gain(*kept(compute, IMPROVING, decoder.code.fingerprint, decoder.describe(), point, seed))


def improve(args: argparse.Namespace) -> Table:
    found = _gain(ef.Decoder(ef.load_code("mackay-1008")), {"ebn0": 5}, 1, args.threads)
    gain = found.before["fer"] / found.after["fer"]
    holds = judged("mackay-1008", found.is_sound and found.before["verdict"] == "ok" and gain >= 300)
    header = ["before", "after", "times lower", "edges moved", "dB lost", "CPU s", "holds"]
    row = *found.rates, f"{gain:,.0f}", found.changes, *found.costs, holds
    return Table("MacKay's (1008,504) code by sum-product, at 5 dB", header, [row])


class Lifting(NamedTuple):
    start: Callable[[int], ef.Code]  # from a seed
    point: dict[str, Any]
    standard: str | None  # the code to beat; or else the best of so many starts
    starts: int
    goal: float  # times lower than that


def relifted(name: str, seed: int) -> ef.Code:
    """A standard's base matrix and parity part, with other shifts."""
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


def flash(seed: int) -> ef.Code:
    return ef.construct("lifted", base=np.ones((4, 40), int), lifting=256, seed=seed)


def repeat_accumulate(seed: int) -> ef.Code:
    """With the degrees of DVB-S2's short code of rate 2/3, random addresses, and no cycle of length 4."""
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
    "802.11n": Lifting(partial(relifted, "802.11n-648-r12"), {"ebn0": 5}, "802.11n-648-r12", 1, 1 / 3),
    "802.16e": Lifting(partial(relifted, "802.16e-576-r34a"), {"ebn0": 6.9}, "802.16e-576-r34a", 1, 1),
    "4x40": Lifting(flash, {"p": 0.0044, "channel": {"name": "flash", "reads": 3}}, None, 10, 30),
    "addresses": Lifting(repeat_accumulate, {"ebn0": 4.5}, None, 1, 10),
}


def _rate(decoder: ef.Decoder, point: dict[str, Any], threads: int | None, **more: Any) -> tuple[float, float]:
    """And the CPU seconds of all three steps."""

    def compute() -> float:
        found = ef.search(decoder, channel=point.get("channel"), budget=more.get("budget"), threads=threads)
        ranked = ef.rank(decoder, found, threads=threads)
        return float(ef.estimate(decoder, ranked, **point, **more, threads=threads)["fer"][0])

    return kept(partial(timed, compute), ESTIMATING, decoder.code.fingerprint, decoder.describe(), point, more)


def liftings(args: argparse.Namespace) -> Table:
    def rate_of(code: ef.Code, case: Lifting, **more: Any) -> float:
        return _rate(ef.Decoder(code, **CHIP), case.point, args.threads, **more)[0]

    def rows() -> Iterator[Any]:
        for name in args.only or LIFTINGS:
            case = LIFTINGS[name]
            start = case.start(args.seed)
            found = _gain(ef.Decoder(start, **CHIP), case.point, args.seed, args.threads)
            if case.standard:
                rival = rate_of(ef.load_code(case.standard, **start.usage()), case)
            else:
                others = [case.start(args.seed + each) for each in range(1, case.starts)]
                others.sort(key=partial(rate_of, case=case, budget=4, precision=0.3))
                rival = min([found.before["fer"], *(rate_of(each, case) for each in others[:FINALISTS])])
            gain = rival / found.after["fer"]
            holds = judged(name, found.is_sound and gain >= case.goal and found.seconds <= MOST_SECONDS)
            x = case.point.get("ebn0") or case.point["p"]
            yield name, x, *found.rates, f"{rival:.2e}", f"{gain:,.2f}", *found.costs, holds

    header = ["base", "dB or p", "start", "after", "to beat", "times lower", "dB lost", "CPU s", "holds"]
    return Table("From a base matrix", header, rows())


def tune(args: argparse.Namespace) -> Table:
    base: dict[str, Any] = {**CHIP, "offset": 0, "quantization": {"channel_bits": 4, "message_bits": 4}}
    code = ef.load_code("802.11n-648-r12")

    def tuned() -> tuple[dict[str, Any], int, float]:
        ef.tune(ef.Decoder(code, **base), {"offset": [0, 1], "total_bits": [5, 7]}, 4)  # compiles
        found, seconds = timed(partial(ef.tune, ef.Decoder(code, **base), RANGES, 5, threads=args.threads))
        return found.confirmed.row, int(found.table["estimated"].sum()), seconds

    row, estimated, seconds = kept(tuned, ("design.api:tune",), base, RANGES)
    grid = [ef.Decoder(code, **with_changes(base, changes)) for changes in combinations(RANGES)]
    rates, costs = zip(*(_rate(each, {"ebn0": 5}, args.threads) for each in grid), strict=True)
    ratio = row["fer"] / min(rates)
    share = seconds / sum(costs)
    holds = judged("tune", ratio <= 1.5 and share <= 0.2)
    header = ["settings", "estimated", "the grid's best", "ours over that", "CPU s", "share of the grid's", "holds"]
    cells = len(grid), estimated, f"{min(rates):.2e}", f"{ratio:.2f}", f"{seconds:.0f}", f"{share:.2f}", holds
    return Table("tune, beside its whole grid", header, [cells])


def enumeration(args: argparse.Namespace) -> Table:
    def rows() -> Iterator[Any]:
        for name, a, b in (("tanner-155", 12, 4), ("mackay-1008", 10, 4), ("margulis-2640", 14, 6)):
            count = partial(ef.enumerate_sets, ef.load_code(name), counts_only=True, threads=args.threads)
            count(5, 3)  # compiles
            table, seconds = timed(partial(count, a, b))
            yield name, f"({a},{b})", f"{table['multiplicity'].sum():,}", f"{seconds:.1f}"

    return Table("Enumeration", ["code", "up to", "sets", "CPU s"], rows())


def missed(args: argparse.Namespace) -> Table:
    """The share of the rate that ends on enumerated sets which the automatic search had not listed."""

    def rows() -> Iterator[Any]:
        for name, ebn0, a, b in (
            ("tanner-155", 7, 12, 3),
            ("mackay-1008", 6, 10, 3),
            ("mackay-504", 6, 10, 3),
            ("peg-504", 6, 10, 3),
        ):
            decoder = ef.Decoder(ef.load_code(name))
            own = set(map(tuple, ef.search(decoder, enumerate=False, threads=args.threads)["bits"]))
            every = ef.enumerate_sets(decoder.code, a, b, threads=args.threads)["bits"].map(tuple)
            ranked = ef.rank(decoder, sorted({*own, *every}), threads=args.threads)
            found = ef.estimate(decoder, ranked, ebn0, threads=args.threads, details=True)
            events = found["composition"].query("kind == 'event'")
            share = events["share"][events["bits"].map(tuple).isin(set(every) - own)].sum()
            yield name, ebn0, f"({a},{b})", len(every), len(set(every) - own), f"{share:.1%}"

    return Table(
        "What the automatic search misses",
        ["code", "dB", "up to", "sets", "not listed", "their share of the rate"],
        rows(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(LIFTINGS))
    parser.add_argument("--seed", type=int, default=2, help="of the liftings")
    main(parser, improve, liftings, tune, enumeration, missed)
