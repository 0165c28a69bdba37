"""The end of step 1: choose which of the events found go into the table, and add all their equivalents.

An *orbit* is a set of events that the code's symmetry maps to one another, and is listed whole or not at all. An event
is *near* if its distance to the error boundary is close to the least, and otherwise *far*.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.boundary import Bisection
from errorfloor.codes.code import Code
from errorfloor.codes.shapes import describe, incidence, shapes, smallest_first
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.events import NEITHER
from errorfloor.searching.findings import Findings
from errorfloor.searching.settings import SearchSettings

MAX_LISTED_BITS = 3_000_000  # the most bits in a table, summed over its events; so many take about a gigabyte as lists
FAR_BITS = 1_000_000  # far events are added to an automatic search's table only up to so many bits in all
LEAST_FAR, MOST_FAR = 200, 4000  # the limits on the number of orbits up to which far events fill that table
RANKING_SECONDS = 5.0  # the nominal time that step 2 should take to rank that number of orbits
NEAR_RANKING = 0.25  # the share of the search's budget that step 2 may need to rank the near events
MET_PER_ORBIT = 4  # so many events are classified for each orbit that is wanted, since several may fall into one


@dataclass(frozen=True)
class Listing:
    """This is a search's table of error events, with a record of which orbits (classes of equivalent
    events) it holds.
    """

    table: pd.DataFrame
    sizes: dict[Event, int]  # the number of events in each listed orbit, by representative, in the table's order
    left_out: int  # the number of orbits that the table had no room for

    @property
    def orbits(self) -> set[Event]:
        return set(self.sizes)

    def with_finders(self, found_by: Mapping[Event, int]) -> "Listing":
        """Return a copy whose table has the column `found_by`, which says which halves of the search found each event.

        `found_by` maps the representative of each class of equivalent events to 1, 2, or 3 for both. Others get 0.
        """
        marks = np.array([found_by.get(orbit, NEITHER) for orbit in self.sizes], np.int64)
        return replace(self, table=self.table.assign(found_by=marks[self.table["orbit"]]))


def list_orbits(
    code: Code, symmetry: Symmetry, orbits: Sequence[Event], bit_limits: Sequence[float], hits: Mapping[Event, int]
) -> Listing:
    """Return a table of the events `orbits` together with all their equivalents under `symmetry`, as far as there is
    room.

    Each orbit (an event with its equivalents) is listed whole if the total number of bits in the table then stays
    within its entry of `bit_limits`, and is otherwise left out. The first orbit is always listed. `hits` has the number
    of decodings that ended on each orbit.
    """
    events: list[Event] = []
    sizes: dict[Event, int] = {}
    bits = 0
    for orbit, bit_limit in zip(orbits, bit_limits, strict=True):
        size = symmetry.orbit_size(orbit) if bits < bit_limit else 1
        if bits + size * len(orbit) <= bit_limit or not events:
            sizes[orbit] = size
            bits += size * len(orbit)
            events += map(tuple, np.sort(symmetry.orbit(orbit)).tolist()) if size > 1 else [orbit]
    labels = np.repeat(np.arange(len(sizes)), np.array(list(sizes.values()), np.int64))
    counts = np.array([hits.get(orbit, 0) for orbit in sizes], np.int64)
    table = describe(code, events).assign(orbit=labels, hits=counts[labels])
    return Listing(table=table, sizes=sizes, left_out=len(orbits) - len(sizes))


def list_automatic_search(findings: Findings, settings: SearchSettings, required: Sequence[Event]) -> Listing:
    """Return the table of error events that an automatic search reports.

    First come the lightest codewords, the events nearest to the error boundary, and the `required` events. The smallest
    of the other events follow, as many as step 2 can rank in a few seconds.
    """
    code = findings.decoder.code
    far = _far_orbit_count(findings)
    first = [*_leading_events(findings, settings), *required]
    filling = max(LEAST_FAR, FAR_BITS // findings.symmetry.order)  # a large group fills the table with few orbits
    met = smallest_first(code, list(findings.met.hits))[: min(MET_PER_ORBIT * far, filling)]
    orbits, hits, needed = _classify(findings, first, met)
    bit_limits = np.full(len(orbits), float(MAX_LISTED_BITS))
    bit_limits[needed:] = FAR_BITS
    bit_limits[max(needed, far) :] = 0
    return list_orbits(code, findings.symmetry, orbits, bit_limits.tolist(), hits)


def list_given_search(findings: Findings, settings: SearchSettings, required: Sequence[Event]) -> Listing:
    """Return the table of error events that a search with user-given impulses reports, with all that there is room for.

    First come the lightest codewords, the events known to be nearest to the error boundary, and the `required` events.
    The others follow, the smallest first. Last come the sets with a ≤ b, which are merely the impulse itself.
    """
    code = findings.decoder.code
    met = smallest_first(code, list(findings.met.hits))
    a, b, _, _ = shapes(code, met)
    is_lightest_word = (b == 0) & (a == a[b == 0].min(initial=code.n))
    met = [met[at] for at in np.lexsort((a <= b, ~is_lightest_word)).tolist()]
    orbits, hits, _ = _classify(findings, [*_leading_events(findings, settings), *required], met)
    return list_orbits(code, findings.symmetry, orbits, [MAX_LISTED_BITS] * len(orbits), hits)


def _far_orbit_count(findings: Findings) -> int:
    """Return the number of inequivalent events up to which a table is filled with events far from the error boundary.

    It is as many as step 2 can rank in `RANKING_SECONDS`, but between `LEAST_FAR` and `MOST_FAR`.
    """
    return int(np.clip(RANKING_SECONDS / Bisection().seconds(findings.decoder), LEAST_FAR, MOST_FAR))


def _leading_events(findings: Findings, settings: SearchSettings) -> list[Event]:
    """Return the events that lead a search's table: the lightest codewords, then those nearest to the error boundary.

    Equivalent events are left out, and the number is limited by the time that step 2 would take to rank them.
    """
    far = _far_orbit_count(findings)
    words = [event for event, orbit in findings.near.items() if orbit.kind[1] == 0]
    weight = min(map(len, words), default=0)
    lightest = [word for word in words if len(word) == weight]
    affordable = int(NEAR_RANKING * settings.seconds / Bisection().seconds(findings.decoder))
    near = findings.nearest(max(far, affordable))
    return [*lightest[:far], *near[:far], *(event for event in near[far:] if findings.near[event].settled)]


def _classify(findings: Findings, first: list[Event], met: list[Event]) -> tuple[list[Event], Counter[Event], int]:
    """Sort the events of `first` and then of `met` into orbits, which are classes of events that symmetry makes
    equivalent.

    Return the orbits' representatives in order of appearance, the number of decodings that ended on each orbit's events
    in `met`, and the number of orbits that come from `first`.
    """
    orbits, which = findings.symmetry.classify([*first, *met])
    hits: Counter[Event] = Counter()
    for event, place in zip(met, which[len(first) :].tolist(), strict=True):
        hits[orbits[place]] += findings.met.hits[event]
    return orbits, hits, int(which[: len(first)].max(initial=-1)) + 1


def extrapolation_weights(
    code: Code, symmetry: Symmetry, table: pd.DataFrame, searched: NDArray[np.int64], eligible: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Return how many events each row of `table` stands for, when only some of the `eligible` root bits were
    `searched`.

    An event gets the share of its eligible bits that were searched or are equivalent to a searched bit, divided by the
    same share for the whole code. The sum over the events is an unbiased estimate of their true number if an event is
    found whenever one of its bits is searched, and is otherwise too low.
    """
    members = incidence(code, table["bits"].tolist())
    reached = np.isin(np.arange(code.n), symmetry.images[searched])
    possible = np.isin(np.arange(code.n), eligible)
    shares = members @ reached.astype(float) / np.maximum(members @ possible.astype(float), 1)
    return np.asarray(shares * possible.sum() / reached.sum())
