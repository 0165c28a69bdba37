"""From what a search found to its table: choose the orbits to list, and expand them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.boundary import Bisection
from errorfloor.codes.code import Code
from errorfloor.codes.shapes import describe, incidence, shapes, smallest
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.events import NEITHER
from errorfloor.searching.findings import Findings
from errorfloor.searching.settings import SearchSettings

MAX_LISTED_BITS = 3_000_000  # of a search with given settings, and of near events: about a gigabyte of lists
FAR_BITS = 1_000_000  # up to which events that are not near fill an automatic search's table
LEAST_FAR, MOST_FAR = 200, 4000  # the orbits of those
RANKING_SECONDS = 5.0  # nominal, that step 2 should take for them
NEAR_RANKING = 0.25  # of the search's budget, that step 2 may need for the near events
MET_PER_ORBIT = 4  # events are classified for each orbit that is wanted, since several may fall into one


@dataclass(frozen=True)
class Listing:
    table: pd.DataFrame
    sizes: dict[Event, int]  # of the orbits that it holds, in order
    left_out: int  # orbits that had no room

    @property
    def orbits(self) -> set[Event]:
        return set(self.sizes)

    def with_finders(self, found_by: Mapping[Event, int]) -> "Listing":
        marks = np.array([found_by.get(orbit, NEITHER) for orbit in self.sizes], np.int64)
        return replace(self, table=self.table.assign(found_by=marks[self.table["orbit"]]))


def expanded(
    code: Code, symmetry: Symmetry, orbits: Sequence[Event], rooms: Sequence[float], hits: Mapping[Event, int]
) -> Listing:
    """Each orbit in turn is listed whole, if the table's bits then stay within its room. The first always is."""
    events: list[Event] = []
    sizes: dict[Event, int] = {}
    bits = 0
    for orbit, room in zip(orbits, rooms, strict=True):
        size = symmetry.orbit_size(orbit) if bits < room else 1
        if bits + size * len(orbit) <= room or not events:
            sizes[orbit] = size
            bits += size * len(orbit)
            events += map(tuple, np.sort(symmetry.orbit(orbit)).tolist()) if size > 1 else [orbit]
    labels = np.repeat(np.arange(len(sizes)), np.array(list(sizes.values()), np.int64))
    counts = np.array([hits.get(orbit, 0) for orbit in sizes], np.int64)
    table = describe(code, events).assign(orbit=labels, hits=counts[labels])
    return Listing(table=table, sizes=sizes, left_out=len(orbits) - len(sizes))


def of_automatic_search(findings: Findings, settings: SearchSettings, required: Sequence[Event]) -> Listing:
    """The lightest codewords, the near events and the `required` ones; and then the smallest, as far as is cheap."""
    code = findings.decoder.code
    far = _far_orbits(findings)
    first = [*_leading(findings, settings), *required]
    filling = max(LEAST_FAR, FAR_BITS // findings.symmetry.order)  # a large group fills the table with few orbits
    met = smallest(code, list(findings.met.hits))[: min(MET_PER_ORBIT * far, filling)]
    orbits, hits, needed = _classified(findings, first, met)
    rooms = np.full(len(orbits), float(MAX_LISTED_BITS))
    rooms[needed:] = FAR_BITS
    rooms[max(needed, far) :] = 0
    return expanded(code, findings.symmetry, orbits, rooms.tolist(), hits)


def of_given_search(findings: Findings, settings: SearchSettings, required: Sequence[Event]) -> Listing:
    """Likewise, but with all that there is room for. Last come the sets with a ≤ b, which are only the impulse."""
    code = findings.decoder.code
    met = smallest(code, list(findings.met.hits))
    a, b, _, _ = shapes(code, met)
    is_lightest_word = (b == 0) & (a == a[b == 0].min(initial=code.n))
    met = [met[at] for at in np.lexsort((a <= b, ~is_lightest_word)).tolist()]
    orbits, hits, _ = _classified(findings, [*_leading(findings, settings), *required], met)
    return expanded(code, findings.symmetry, orbits, [MAX_LISTED_BITS] * len(orbits), hits)


def _far_orbits(findings: Findings) -> int:
    return int(np.clip(RANKING_SECONDS / Bisection().seconds(findings.decoder), LEAST_FAR, MOST_FAR))


def _leading(findings: Findings, settings: SearchSettings) -> list[Event]:
    """The lightest codewords, and the near events."""
    far = _far_orbits(findings)
    words = [event for event, orbit in findings.near.items() if orbit.kind[1] == 0]
    weight = min(map(len, words), default=0)
    lightest = [word for word in words if len(word) == weight]
    affordable = int(NEAR_RANKING * settings.seconds / Bisection().seconds(findings.decoder))
    near = findings.nearest(max(far, affordable))
    return [*lightest[:far], *near[:far], *(each for each in near[far:] if findings.near[each].settled)]


def _classified(findings: Findings, first: list[Event], met: list[Event]) -> tuple[list[Event], Counter[Event], int]:
    """The orbits of both lists in order, the hits on each, and how many of the orbits the first list has."""
    orbits, which = findings.symmetry.classify([*first, *met])
    hits: Counter[Event] = Counter()
    for event, place in zip(met, which[len(first) :].tolist(), strict=True):
        hits[orbits[place]] += findings.met.hits[event]
    return orbits, hits, int(which[: len(first)].max(initial=-1)) + 1


def extrapolation(
    code: Code, symmetry: Symmetry, table: pd.DataFrame, searched: NDArray[np.int64], eligible: NDArray[np.int64]
) -> NDArray[np.float64]:
    """How many events each listed one stands for, when only some of the eligible roots were searched.

    Each searched root gives an equal share of itself to every event that holds it. The sum is unbiased if an event
    is found whenever one of its bits is searched, and reads low otherwise.
    """
    members = incidence(code, table["bits"].tolist())
    reached = np.isin(np.arange(code.n), symmetry.images[searched])
    possible = np.isin(np.arange(code.n), eligible)
    shares = members @ reached.astype(float) / np.maximum(members @ possible.astype(float), 1)
    return np.asarray(shares * possible.sum() / reached.sum())
