"""Step 2 (the paper's section 4): how far from the sent word each event's error boundary lies."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.codes.events import describe, events_of, incidence, row_sums
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.frames import Frames, Shifts
from errorfloor.errors import InputError, decibels, number, whole
from errorfloor.parallel import Progress, in_order
from errorfloor.tables import stamped


@dataclass(frozen=True)
class Bisection:
    ebn0: float | None = None
    l_min: float = 1.0
    l_max: float = 3.5
    steps: int = 10

    def checked(self, decoder: Decoder) -> "Bisection":
        low = number("l_min", self.l_min, 0)
        return replace(
            self,
            ebn0=decoder.code.above_capacity(4) if self.ebn0 is None else decibels("ebn0", self.ebn0),
            l_min=low,
            l_max=number("l_max", self.l_max, low, 1000, above=True),
            steps=whole("steps", self.steps, 1, 24),
        )


@dataclass(frozen=True)
class Distances:
    epsilon: NDArray[np.float64]  # the shift of each bit at which the decoder fails
    d2: NDArray[np.float64]
    censored: NDArray[np.bool_]  # it never failed, so d2 is only a lower bound
    seconds: float  # nominal
    cpu_seconds: float


def distances(
    decoder: Decoder, events: Sequence[Event], bisection: Bisection, threads: int | None, *, own_only: bool = False
) -> Distances:
    """Bisect along the line from the sent word toward each event, with no noise.

    With `own_only`, a failure counts only if it ends on that very event, as in the paper's class tables.
    """
    bisection = bisection.checked(decoder)
    assert bisection.ebn0 is not None
    code, sigma = decoder.code, decoder.code.sigma(bisection.ebn0)

    def bisect(part: Sequence[Event]) -> tuple[Any, ...]:
        clock = time.thread_time()
        members, rows = incidence(code, part), np.arange(len(part))
        low, high = np.full(len(part), bisection.l_min), np.full(len(part), bisection.l_max)
        seconds = 0.0
        for _ in range(bisection.steps):
            middle = (low + high) / 2
            shifts = Shifts(members.indptr, members.indices, np.repeat(middle, np.diff(members.indptr)))
            failures = decoder.run(Frames(code, rows, sigma, shifts=shifts, rows=rows))
            failed = np.isin(rows, failures.index)
            if own_only:
                failed[failures.index] = [failures.event(at) == part[row] for at, row in enumerate(failures.index)]
            low, high = np.where(failed, low, middle), np.where(failed, middle, high)
            seconds += decoder.seconds(len(part), failures.iterations.sum())
        epsilon = (low + high) / 2
        d2 = row_sums(members, code.sent[members.indices]) * epsilon**2
        return epsilon, d2, high == bisection.l_max, [seconds], [time.thread_time() - clock]

    size = int(np.clip(decoder.batch // 8, 64, 256))
    starts = range(0, max(len(events), 1), size)
    progress, parts = Progress("ranking"), []
    for part in in_order(bisect, (events[at : at + size] for at in starts), threads):
        parts.append(part)
        progress.at(len(parts) / len(starts))
    epsilon, d2, censored, seconds, cpu = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Distances(epsilon, d2, censored, float(seconds.sum()), float(cpu.sum()))


def rank(
    decoder: Decoder,
    events: Any,
    ebn0: float | None = None,
    *,
    l_min: float = 1.0,
    l_max: float = 3.5,
    steps: int = 10,
    threads: int | None = None,
) -> pd.DataFrame:
    """The events, nearest first, with d² = (bits sent) × ε², where a shift of ε on its bits just causes failure.

    `events` is a table from `search`, or a list of lists of bits. An event that does not fail up to `l_max` is
    `censored`: its d² is only a lower bound, and it comes last. Equivalent events share an `orbit` and one bisection.
    """
    bisection = Bisection(ebn0, l_min, l_max, steps).checked(decoder)
    listed = events_of(decoder.code, events)
    table = describe(decoder.code, listed)
    given = events if isinstance(events, pd.DataFrame) else pd.DataFrame()
    for column in given.columns.difference(table.columns, sort=False):
        table[column] = given[column].to_numpy()
    representatives, orbit = decoder.symmetry.classify(listed)
    found = distances(decoder, representatives, bisection, threads)
    table = table.assign(orbit=orbit, d2=found.d2[orbit], censored=found.censored[orbit])
    table = table[~pd.Series(listed, dtype=object).duplicated().to_numpy()]
    table = table.sort_values(["censored", "d2", "orbit"], kind="stable", ignore_index=True)
    table["orbit"] = pd.factorize(table["orbit"])[0]
    settings = {**asdict(bisection), "seed": given.attrs.get("seed")}
    return stamped(table, decoder, settings, search=given.attrs.get("search"), cpu_seconds=found.cpu_seconds)


def require_ranked(table: Any) -> None:
    if not isinstance(table, pd.DataFrame) or not {"bits", "b", "d2", "censored"} <= set(table):
        raise InputError("the events must be ranked first: pass the table that `rank` returns")


def classes(ranked: pd.DataFrame) -> pd.DataFrame:
    """One row for each (a,b) class of a ranked table, by least d².

    `d2_min` and `d2_mean` leave censored events out, unless the class has no others; such classes come last.
    """
    lost = ranked.groupby(["a", "b"])["censored"].transform("all")
    groups = ranked.assign(d2=ranked["d2"].where(lost | ~ranked["censored"])).groupby(["a", "b"])
    table = groups.agg(
        multiplicity=("d2", "size"),
        elementary=("elementary", "sum"),
        absorbing=("absorbing", "sum"),
        censored=("censored", "sum"),
        d2_min=("d2", "min"),
        d2_mean=("d2", "mean"),
    )
    if "stands_for" in ranked:
        table["multiplicity_extrapolated"] = np.maximum(groups["stands_for"].sum(), table["multiplicity"])
    order = np.lexsort((table["d2_min"], table["censored"] == table["multiplicity"]))
    table = table.iloc[order].reset_index()
    table.attrs = ranked.attrs
    return table
