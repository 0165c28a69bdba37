"""Build the table of error events (trapping sets and codewords) that a search reports, from all those that it found.

An *orbit* is a set of events that the code's symmetry maps to one another. The table lists an orbit whole or not at
all. An event is *near* if the noise on its bits that makes the decoder fail is not much more than the least that any
event needs, and otherwise *far*. Near events cause most of the error floor, so they have priority.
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
    """A table of the trapping sets and codewords that a search found, with a record of the orbits that it holds.

    An orbit is a class of such sets that the code's symmetry maps to one another.
    """

    table: pd.DataFrame
    sizes: dict[Event, int]  # the number of events in each listed orbit, by representative, in the table's order
    left_out: int  # the number of orbits that the table had no room for

    @property
    def orbits(self) -> set[Event]:
        return set(self.sizes)

    def with_finders(self, found_by: Mapping[Event, int]) -> "Listing":
        """Return a copy whose table has a column `found_by` that says which half of the search found each trapping set.

        The search runs as two independent halves, whose overlap shows how much both missed. The column holds 1 for the
        first half, 2 for the second, and 3 for both. The argument gives these values for one representative of each
        class of sets that are equivalent under the code's symmetry. A class that it lacks gets 0.
        """
        marks = np.array([found_by.get(orbit, NEITHER) for orbit in self.sizes], np.int64)
        return replace(self, table=self.table.assign(found_by=marks[self.table["orbit"]]))


def list_orbits(
    code: Code, symmetry: Symmetry, orbits: Sequence[Event], bit_limits: Sequence[float], hits: Mapping[Event, int]
) -> Listing:
    """Return a table of the trapping sets and codewords in `orbits`, with all their images under `symmetry`.

    Each entry of `orbits` is one set of bits. Entry i is listed with all its images if the sizes of all sets in the
    table then add up to at most `bit_limits[i]`, and is otherwise left out. The first entry is always listed. `hits`
    maps an entry to the number of the search's decodings that ended with that set, or one of its images, in error.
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
    """Return the table of trapping sets and codewords to report after a search that chose its own parameters.

    First come the codewords of least weight, the sets that need the least noise to make the decoder fail, and the
    `required` sets. The smallest of the other sets follow. Their number is limited, so that the later step that
    measures how much noise each set needs takes only a few seconds for them.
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
    """Return the table of trapping sets and codewords to report after a search whose parameters the user gave.

    First come the codewords of least weight, the sets known to need the least noise to make the decoder fail, and the
    `required` sets. The others follow, the smallest first, up to a limit on the table's size. The (a,b) sets with a ≤ b
    come last, since they are merely the bits that the search itself made wrong in the decoder's input.
    """
    code = findings.decoder.code
    met = smallest_first(code, list(findings.met.hits))
    a, b, _, _ = shapes(code, met)
    is_lightest_word = (b == 0) & (a == a[b == 0].min(initial=code.n))
    met = [met[at] for at in np.lexsort((a <= b, ~is_lightest_word)).tolist()]
    orbits, hits, _ = _classify(findings, [*_leading_events(findings, settings), *required], met)
    return list_orbits(code, findings.symmetry, orbits, [MAX_LISTED_BITS] * len(orbits), hits)


def _far_orbit_count(findings: Findings) -> int:
    """Return how many trapping sets a search should aim to report, counting those equivalent by symmetry as one.

    Less harmful sets are added to the report only until it has this many. A later step measures how much noise on each
    reported set makes the decoder fail. The result is the number that it can measure in `RANKING_SECONDS`, clipped to
    the range `LEAST_FAR` to `MOST_FAR`.
    """
    return int(np.clip(RANKING_SECONDS / Bisection().seconds(findings.decoder), LEAST_FAR, MOST_FAR))


def _leading_events(findings: Findings, settings: SearchSettings) -> list[Event]:
    """Return the most harmful codewords and trapping sets that a search found, which go first in its table of results.

    The codewords of least weight come first, and then the sets that need the least noise to make the decoder fail. Of
    sets that are equivalent under the code's symmetry, only one is taken. Their number is limited by the time that a
    later step will take to measure that noise for each.
    """
    far = _far_orbit_count(findings)
    words = [event for event, orbit in findings.near.items() if orbit.kind[1] == 0]
    weight = min(map(len, words), default=0)
    lightest = [word for word in words if len(word) == weight]
    affordable = int(NEAR_RANKING * settings.seconds / Bisection().seconds(findings.decoder))
    near = findings.nearest(max(far, affordable))
    return [*lightest[:far], *near[:far], *(event for event in near[far:] if findings.near[event].settled)]


def _classify(findings: Findings, first: list[Event], met: list[Event]) -> tuple[list[Event], Counter[Event], int]:
    """Group the trapping sets and codewords of two lists into classes that are equivalent under the code's symmetry.

    `first` has the sets that have priority in the search's table of results. `met` has sets that were left in error
    when a decoding of the search failed. Return three things:

    - one representative of each class, in order of appearance in `first` and then in `met`;
    - for each representative, how many decodings failed on the sets of `met` in its class;
    - the number of classes that occur in `first`.
    """
    orbits, which = findings.symmetry.classify([*first, *met])
    hits: Counter[Event] = Counter()
    for event, place in zip(met, which[len(first) :].tolist(), strict=True):
        hits[orbits[place]] += findings.met.hits[event]
    return orbits, hits, int(which[: len(first)].max(initial=-1)) + 1


def extrapolation_weights(
    code: Code, symmetry: Symmetry, table: pd.DataFrame, searched: NDArray[np.int64], eligible: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Return, for each trapping set in `table`, an estimate of how many sets in the whole code it stands for.

    This is for a search that could have started from any of the bits `eligible`, but started only from `searched`. Call
    a bit covered if it was searched, or if `symmetry` maps a searched bit to it. A set's weight is the covered fraction
    of its own eligible bits, divided by the covered fraction of all eligible bits. The weights sum to an unbiased
    estimate of the number of sets if a start from any bit of a set always finds it, and otherwise to less.
    """
    members = incidence(code, table["bits"].tolist())
    reached = np.isin(np.arange(code.n), symmetry.images[searched])
    possible = np.isin(np.arange(code.n), eligible)
    shares = members @ reached.astype(float) / np.maximum(members @ possible.astype(float), 1)
    return np.asarray(shares * possible.sum() / reached.sum())
