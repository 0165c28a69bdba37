"""Every leafless elementary trapping set up to a size, as Hashemi and Banihashemi (2015) define them.

Such a set is connected, has no check with more than two of its bits, and gives each of its bits at least two checks
that it shares with another. docs/enumeration.md says what that covers.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from errorfloor.arrays import Floats, Integers
from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.errors import InputError, number, whole
from errorfloor.events import Exact, SearchFacts
from errorfloor.progress import duration, shown
from errorfloor.searching import listing
from errorfloor.searching.branching import Grown, Task, sets_at
from errorfloor.searching.cycles import cycles_at, most_degrees
from errorfloor.shards import Effort, Runner, Span, digest
from errorfloor.tables import about

MAX_A, MAX_B = 64, 64  # far past what can be finished
MAX_SECONDS = 3600.0  # nominal, unless a budget is given
MAX_BITS = 20_000_000  # of a list of sets: some 2 GB of Python's lists
EDGES_PER_SECOND = 1.5e8  # nominal: the edges around a bit's checks, for each branch
PART_SECONDS = 0.25  # of one part of a root, so that threads and shards can share the work
LEAST_SECONDS = 1e-3  # of one, however little it holds
LEAST_BATCHES = 16  # for the threads' sake
STEP_SECONDS = 3e-8  # nominal: of the search for cycles
CYCLE_SECONDS = 1e-5  # nominal: for sorting one into its orbit
PROBE_ROOTS = 12  # whose cycles are sampled to foresee the cost
PROBE_SEEDS = 64  # the size of that sample
PROBE_BRANCHES = 30_000  # that are followed from it
FOREVER = 1e12  # seconds
MAX_PROBE_STEPS = 5e6  # a root with more cycles to look through has far too many to grow
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Census:
    """A set is met from each of its shortest cycles, and each adds a part of it to `counts[a, b, absorbing]`."""

    counts: Counter[tuple[int, int, int]] = field(default_factory=Counter)
    sets: tuple[Event, ...] = ()  # at least one of each orbit, if they are listed
    effort: Effort = field(default_factory=Effort)

    def __add__(self, other: "Census") -> "Census":
        return Census(counts=self.counts + other.counts, sets=self.sets + other.sets, effort=self.effort + other.effort)

    def table(self) -> pd.DataFrame:
        kinds = sorted({key[:2] for key in self.counts})
        counts = self.counts
        rows = [(a, b, round(counts[a, b, 0] + counts[a, b, 1]), round(counts[a, b, 1])) for a, b in kinds]
        return pd.DataFrame(np.array(rows, np.int64).reshape(-1, 4), columns=["a", "b", "multiplicity", "absorbing"])

    def exact(self, a: int, b: int, *, listed: bool) -> Exact:
        return Exact(a=a, b=b, counts=self.table()[["a", "b", "multiplicity"]].to_numpy().tolist(), listed=listed)


def _gains(code: Code, a: int, girth: float) -> Integers:
    """r bits close at most r open checks, and can share only so many among themselves as the girth allows."""
    r = np.arange(a + 1)
    if girth > 6:
        with_cycles = r**2 // 4  # Mantel's bound on a graph with no triangle
    elif girth > 4:
        with_cycles = r * (r - 1) // 2
    else:
        with_cycles = r * MAX_A
    shared = np.where(r < girth / 2, r - 1, with_cycles)
    degrees = np.diff(code.adjacency.start)
    least = degrees[degrees > 1].min(initial=MAX_A)
    return np.maximum.accumulate(np.clip(2 * shared - r * (least - 2), 0, r)).astype(np.int64)


def _branch_seconds(code: Code) -> float:
    return float((code.check_degrees.astype(float) ** 2).sum() / code.n / EDGES_PER_SECOND)


def _events(grown: Grown) -> list[Event]:
    numbers = iter(grown.sets)
    return [tuple(sorted(islice(numbers, size))) for size in numbers]


def sets_with(code: Code, bit: int, a: int, b: int, girth: int) -> tuple[list[Event], float]:
    """Those that hold one bit, in a graph of at least this girth; and the nominal seconds."""
    gains = _gains(code, a, girth)
    task = Task(a=a, b=b, gains=gains, seeds=np.array([[bit]]), weights=np.ones(1), kept=1.0, listed=True)
    grown = sets_at(code.adjacency, task)
    return _events(grown), grown.branches * _branch_seconds(code)


@dataclass(frozen=True)
class Roots:
    """The job of growing sets from the cycles through one bit of each orbit, in so many parts each."""

    code: Code
    a: int
    b: int
    parts: int = 1
    listed: bool = False
    batch: int = 1

    label = "enumeration"

    @property
    def key(self) -> str:
        return digest("enumeration", self.a, self.b, self.parts, self.listed)

    @cached_property
    def _lowest(self) -> Integers:
        """The first bit of each bit's orbit, or −1 if it can be in no set."""
        return np.where(
            np.diff(self.code.adjacency.start) > 1, self.code.symmetry.images.min(axis=1).astype(np.int64), -1
        )

    @cached_property
    def roots(self) -> list[int]:
        return list(np.unique(self._lowest[self._lowest >= 0]).tolist())

    @cached_property
    def _least(self) -> int:
        return int(np.diff(self.code.adjacency.start)[self.roots].min(initial=MAX_A))

    @cached_property
    def lengths(self) -> dict[int, int]:
        """Each that a set's shortest cycle can have, with the most that its degrees can add up to."""
        lengths = range((self.code.girth or 2 * MAX_A + 2) // 2, self.a + 1)
        most = {length: most_degrees(length, self._least, self.a, self.b) for length in lengths}
        return {length: each for length, each in most.items() if each >= length * self._least}

    def cycles(self, root: int, length: int, limit: float = math.inf) -> tuple[Integers, int]:
        """Those through the root that have no bit of an earlier orbit, and the steps taken."""
        usable = self._lowest >= root
        most = self.lengths[length]
        found, steps = cycles_at(self.code.adjacency, usable, root, length, most, self._least, limit)
        return np.unique(np.sort(np.array(found, np.int64).reshape(-1, length)), axis=0), steps + self.code.n // 10

    def copies(self, root: int, cycles: Integers) -> tuple[Integers, int]:
        """How many bits of the root's orbit each cycle has, and that orbit's size."""
        return (self._lowest[cycles] == root).sum(axis=1), int((self._lowest == root).sum())

    def grown(self, seeds: Integers, weights: Floats, kept: float = 1.0) -> Grown:
        task = Task(
            a=self.a,
            b=self.b,
            gains=_gains(self.code, self.a, 2 * seeds.shape[1]),
            seeds=np.ascontiguousarray(seeds),
            weights=np.array(weights, float),
            kept=kept,
            listed=self.listed,
        )
        return sets_at(self.code.adjacency, task)

    def _seeds_at(self, root: int) -> list[tuple[Integers, Floats]]:
        """For each length, one cycle of each orbit, and that orbit's size."""
        seeds = []
        for length in self.lengths:
            cycles, _ = self.cycles(root, length)
            copies, size = self.copies(root, cycles)
            orbit = np.arange(len(cycles))
            if size > 1:
                _, orbit = self.code.symmetry.classify(list(map(tuple, cycles.tolist())))
            _, firsts = np.unique(orbit, return_index=True)
            seeds.append((cycles[firsts], np.bincount(orbit, size / copies).astype(float)))
        return seeds

    @cached_property
    def _seeds(self) -> Callable[[int], list[tuple[Integers, Floats]]]:
        return lru_cache(4)(self._seeds_at)  # the parts of a root follow one another

    def __call__(self, start: int, stop: int) -> Census:
        clock = time.thread_time()
        counts = np.zeros((self.a + 1, self.b + 1, 2))
        sets = []
        branches = 0.0
        for task in range(start, stop):
            place, part = divmod(task, self.parts)
            for seeds, weights in self._seeds(self.roots[place]):
                grown = self.grown(seeds[part :: self.parts], weights[part :: self.parts])
                counts += grown.counts
                branches += grown.branches
                sets += _events(grown)
        counted: Any = Counter({tuple(key): float(counts[tuple(key)]) for key in np.argwhere(counts).tolist()})
        effort = Effort.since(clock, branches * _branch_seconds(self.code))
        return Census(counts=counted, sets=tuple(dict.fromkeys(sets)), effort=effort)


@dataclass(frozen=True)
class Forecast:
    seconds: float
    bits: float  # of all the sets
    met: float  # their orbits, roughly


def _probed(job: Roots, length: int) -> tuple[float, float]:
    """The seconds and the sets whose shortest cycles have this length, from a sample of those cycles."""
    step = max(1, len(job.roots) // PROBE_ROOTS)
    roots = job.roots[step // 2 :: step]
    scale = len(job.roots) / max(len(roots), 1)
    seconds = 0.0
    found = []  # each cycle, how many bits of its root's orbit it has, and that orbit's size
    for root in roots:
        cycles, steps = job.cycles(root, length, MAX_PROBE_STEPS)
        if steps > MAX_PROBE_STEPS:
            return FOREVER, 0.0
        copies, size = job.copies(root, cycles)
        found += [(cycles, copies, np.full(len(cycles), size))] if len(cycles) else []
        seconds += steps * STEP_SECONDS + len(cycles) * CYCLE_SECONDS
    if not found:
        return scale * seconds, 0.0

    cycles, copies, sizes = map(np.concatenate, zip(*found, strict=True))
    sample = slice(None, None, math.ceil(len(cycles) / PROBE_SEEDS))
    grown = _descent(job, cycles[sample], (sizes / copies)[sample])
    sampled = len(cycles[sample])
    seconds += (1 / copies).sum() / sampled * grown.branches * _branch_seconds(job.code)
    return scale * seconds, scale * len(cycles) / sampled * grown.counts.sum()


def _descent(job: Roots, seeds: Integers, weights: Floats) -> Grown:
    """Each branch is followed with a chance that rises until enough are followed (Knuth, 1975)."""
    kept = 0.25 / job.code.check_degrees.max()
    while True:
        grown = job.grown(seeds, weights, min(kept, 1.0))
        if kept >= 1 or grown.followed > PROBE_BRANCHES:
            return grown
        kept *= 2 ** (2 / max(job.a, 4))  # about four times as many


class Enumerator:
    def __init__(self, code: Code, runner: Runner) -> None:
        self.code = code
        self.runner = runner
        self._forecasts: dict[tuple[int, int], Forecast] = {}

    def forecast(self, a: int, b: int) -> Forecast:
        if (a, b) not in self._forecasts:
            job = Roots(code=self.code, a=a, b=b)
            probes = [_probed(job, length) for length in job.lengths]
            seconds = float(sum(seconds for seconds, _ in probes))
            sets = float(sum(sets for _, sets in probes))
            self._forecasts[a, b] = Forecast(seconds=seconds, bits=sets * a, met=sets / self.code.symmetry.order)
        return self._forecasts[a, b]

    def largest(self, a: int, b: int, seconds: float, met: float = math.inf, least: int = 2) -> int:
        """The largest size up to `a` that takes no longer and meets no more sets; below `least` if there is none."""
        for size in range(least, a + 1):
            if (forecast := self.forecast(size, b)).seconds > seconds or forecast.met > met:
                return size - 1
        return a

    def plan(self, a: object, b: object, budget: object = None) -> tuple[int, int]:
        """The sizes that can be done. Without a budget, that must be all that was asked for."""
        a, b = min(whole("a", a, 2, MAX_A), self.code.n), whole("b", b, 0, MAX_B)
        seconds = MAX_SECONDS if budget is None else number("budget", budget, 0, above=True)
        reach = self.largest(a, b, seconds)
        if reach < 2 or (reach < a and budget is None):
            within = self._sizes_within(a, b, seconds)
            raise InputError(
                f"the sets up to ({a},{b}) would take more than {duration(self.forecast(reach + 1, b).seconds)} of CPU "
                f"time. Within {duration(seconds)} it can finish {within}; for more, set a budget"
            )
        note = f", which is all that the budget allows of ({a},{b})" if reach < a else ""
        expected = duration(self.forecast(reach, b).seconds)
        _log.info("enumeration: up to (%d,%d)%s; expected to take %s of CPU time", reach, b, note, expected)
        return reach, b

    def _sizes_within(self, a: int, b: int, seconds: float) -> str:
        options = sorted((self.largest(a, each, seconds), each) for each in {b, max(b - 1, 0), b // 2})
        return ", ".join(f"({size},{each})" for size, each in options if size > 1) or "no size"

    def run(self, a: int, b: int, *, listed: bool) -> Census:
        forecast = self.forecast(a, b)
        if listed and forecast.bits > MAX_BITS:
            raise InputError(
                f"there are some {forecast.bits / a:.2g} sets up to ({a},{b}), too many to list; "
                "lower a or b, or count them with `errorfloor enumerate`"
            )
        roots = len(Roots(code=self.code, a=a, b=b).roots)
        parts = max(1, round(forecast.seconds / max(roots, 1) / PART_SECONDS))
        size = roots * parts
        each = forecast.seconds / max(size, 1)
        batch = int(np.clip(PART_SECONDS / (each + LEAST_SECONDS), 1, max(roots // LEAST_BATCHES, 1)))
        job = Roots(code=self.code, a=a, b=b, parts=parts, listed=listed, batch=batch)
        step = batch * max(1, size // batch // 100)  # for the progress, in percent
        spans = [Span(job=job, start=at, stop=min(at + step, size), frame_seconds=each) for at in range(0, size, step)]
        census = Census()
        report = self.runner.reporter(job.label)
        for done, part in enumerate(self.runner.run(spans), 1):
            census += part
            report(done / len(spans))
        return census

    def sets(self, census: Census, symmetry: Symmetry | None = None) -> list[Event]:
        """Every set; or, if `symmetry` is the graph's own, at least one of each of its orbits."""
        own = self.code.symmetry
        if own.order == 1 or symmetry is own:
            return list(dict.fromkeys(census.sets))
        return [tuple(row) for orbit in own.classify(census.sets)[0] for row in np.sort(own.orbit(orbit)).tolist()]


def enumerate_sets(
    code: Code, a: int, b: int, *, budget: float | None = None, counts_only: bool = False, threads: int | None = None
) -> pd.DataFrame:
    """Every connected leafless elementary trapping set up to (a,b), one in each row, with the columns of `search`.

    Elementary codewords are the rows with b = 0. `attrs["search"]["exact"]` has the sizes up to which it is complete.

    Args:
        code: The code. Its shortened bits are in no set.
        a: The most bits.
        b: The most unsatisfied checks.
        budget: The nominal CPU seconds to spend. If that is too little, `a` is lowered to what can be finished.
            With none, sizes that would take over an hour are refused.
        counts_only: Return a row for each (a,b) class instead, with its `multiplicity` and how many are `absorbing`.
            No set is then kept in memory.
        threads: How many to use; by default all cores.

    >>> from errorfloor import construct
    >>> enumerate_sets(construct("tanner"), a=5, b=3, counts_only=True).to_dict("records")
    [{'a': 5, 'b': 3, 'multiplicity': 155, 'absorbing': 155}]
    """
    if not isinstance(code, Code):
        raise InputError(f"code must be a Code, not {type(code).__name__}; use Code(H) or load_code(file)")
    with shown() as listener:
        enumerator = Enumerator(code, Runner(threads, listener))
        a, b = enumerator.plan(a, b, budget)
        census = enumerator.run(a, b, listed=not counts_only)
    if counts_only:
        table = census.table()
    else:
        orbits = sorted(code.symmetry.classify(census.sets)[0], key=len)
        table = listing.expanded(code, code.symmetry, orbits, [math.inf] * len(orbits), {}).table
    facts = SearchFacts(
        **vars(census.effort), group_order=code.symmetry.order, exact=census.exact(a, b, listed=not counts_only)
    )
    return about(table, code, {"a": a, "b": b}, search=facts.plain(), cpu_seconds=facts.cpu_seconds)
