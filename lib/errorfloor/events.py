"""A list of events, with where it came from and how complete it is.

Users hold such a list as a table whose `attrs` tell of its search. `SearchFacts` gives those names and types.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.codes.shapes import events_of
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError
from errorfloor.shards import digest

SEARCHERS = (1, 2)
"""An automatic search is two independent ones. An event's `found_by` is the sum of those that found it."""
BOTH = sum(SEARCHERS)
NEITHER = 0
NO_OVERLAP = 10  # times what they found is taken to be missing, if they found nothing in common


def log_rough_rates(d2: NDArray[np.float64], sigma: float) -> NDArray[np.float64]:
    """The one rough rate of an event, from its distance alone: exp(−d² / 2σ²), which bounds Q(d/σ).

    It is good to a few orders of magnitude, and far better as a share beside other events'.
    """
    return -d2 / (2 * sigma**2)


def rough_parts(d2: NDArray[np.float64], sigma: float) -> NDArray[np.float64]:
    """The rough rates, in units of the nearest event's.

    >>> rough_parts(np.array([10.0, 12.0]), sigma=1.0).round(3).tolist()
    [1.0, 0.368]
    """
    return np.exp(log_rough_rates(d2 - d2.min(initial=np.inf), sigma))


def unseen(parts: Mapping[int, float]) -> float:
    """What neither searcher found, from the parts of a rate by `found_by` (Lincoln and Petersen's estimate).

    If the first alone found a, the second alone b, and both c, then independence puts ab/c beyond both. With no
    overlap there is no estimate.

    >>> unseen({1: 0.2, 2: 0.3, 3: 0.6})
    0.1
    """
    first, second, both = (parts.get(mark, 0.0) for mark in (*SEARCHERS, BOTH))
    return min(first * second / both if both else np.inf, NO_OVERLAP * (first + second))


def missing_share(parts: Mapping[int, float]) -> float:
    """That, as a share of all there is."""
    found = sum(parts.values())
    return 1 - found / (found + unseen(parts)) if found else 1.0


@dataclass(frozen=True)
class Exact:
    """The counts of all leafless elementary sets up to (a,b)."""

    a: int
    b: int
    counts: Sequence[Sequence[int]]  # (a, b, count) of each class that has any
    listed: bool  # the table holds them all


@dataclass(frozen=True)
class SearchFacts:
    """What a search says of itself: `attrs["search"]`."""

    decodings: int = 0
    failures: int = 0
    seconds: float = 0.0  # nominal
    cpu_seconds: float = 0.0
    saturated: bool | None = None  # None: its settings were given
    missing_share: float | None = None  # of the rate, roughly, by the searchers' overlap
    left_out_share: float = 0.0  # likewise, of the near events that the table had no room for
    orbits_left_out: int = 0
    impulses: float | None = None  # that the given settings call for
    complete: bool | None = None  # all of those were decoded
    config: Mapping[str, Any] | None = None  # settings that would find most of it again
    group_order: int = 1
    borrowed: bool = False  # that group is only nearly a symmetry
    roots: int = 0
    sampled_roots: bool = False
    exact: Exact | None = None
    failing_patterns: Sequence[int] = ()  # by number of flips from 0, as far as all patterns were tried
    progress: Sequence[Mapping[str, Any]] = ()  # of events against effort
    listed: str = ""  # the `listing_digest` of its table

    @classmethod
    def of(cls, table: pd.DataFrame) -> "SearchFacts":
        given = table.attrs.get("search") or {}
        known = {each.name: given[each.name] for each in fields(cls) if each.name in given}
        return cls(**{**known, "exact": Exact(**known["exact"]) if known.get("exact") else None})

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def why_empty(self) -> str:
        if self.failures:
            cause = "every impulse that failed wrecked the whole frame; lower epsilon1 or epsilon2, or raise gamma"
        else:
            cause = "no impulse made the decoder fail; raise epsilon1, lower gamma, or set epsilon2"
        advice = f"{cause}, or give no search settings and let pilots choose them"
        return f"the search found no error events: {advice if self.saturated is None else 'raise search.budget'}"


def listing_digest(decoder: Decoder, channel: object, events: Iterable[Sequence[int]]) -> str:
    """Identifies a list of events in any order, so that step 3 can tell whether it has a search's whole list."""
    hashes = [hash(tuple(each)) for each in events]
    return digest(decoder.describe(), decoder.code.usage(), channel, len(hashes), sum(hashes))


@dataclass(frozen=True)
class Completeness:
    """The default is: unknown. Taking events out of a list can only weaken it."""

    effort: float = 0.0  # the nominal seconds of the automatic search whose whole result the list is
    saturated: bool = False
    left_out: float = 0.0  # the share of the near events' rate that its table had no room for

    def weakened(self) -> "Completeness":
        return Completeness(left_out=self.left_out)

    def suffices(self, effort: float) -> bool:
        """Whether another search of this effort would add nothing."""
        return self.saturated or self.effort >= effort


@dataclass(frozen=True)
class EventList:
    """Nearest first, and the censored last."""

    events: Sequence[Event]
    d2: NDArray[np.float64]
    censored: NDArray[np.bool_]
    found_by: NDArray[np.int64]  # 0 for an event that was given, or that no searcher is known to have found
    completeness: Completeness = field(default_factory=Completeness)

    @classmethod
    def of(cls, decoder: Decoder, channel: object, ranked: object) -> "EventList":
        """From a table of `rank`. `channel` is the description of the one that it is to be used on."""
        table = require_ranked(ranked).sort_values(["censored", "d2"], kind="stable")
        events = events_of(decoder.code, table)
        facts = SearchFacts.of(table)
        completeness = Completeness(
            effort=facts.seconds, saturated=bool(facts.saturated), left_out=facts.left_out_share
        )
        if facts.saturated is None or facts.listed != listing_digest(decoder, channel, events):
            completeness = completeness.weakened()
        marks = table["found_by"].fillna(0) if "found_by" in table else np.zeros(len(table))
        return cls(
            events=events,
            d2=table["d2"].to_numpy(float),
            censored=table["censored"].to_numpy(bool),
            found_by=np.array(marks, int) & BOTH,
            completeness=completeness,
        )

    def __len__(self) -> int:
        return len(self.events)

    def where(self, kept: NDArray[np.bool_]) -> "EventList":
        if kept.all():
            return self
        return replace(self._take(np.flatnonzero(kept)), completeness=self.completeness.weakened())

    def _take(self, places: NDArray[np.intp]) -> "EventList":
        return replace(
            self,
            events=[self.events[at] for at in places.tolist()],
            d2=self.d2[places],
            censored=self.censored[places],
            found_by=self.found_by[places],
        )

    def head(self, count: int | None) -> "EventList":
        return self.where(np.arange(len(self)) < (count or len(self)))

    def joined(self, other: "EventList") -> "EventList":
        """Both lists, which are as complete as the other alone. Equal events are merged by `one_of_each_orbit`."""
        left_out = max(self.completeness.left_out, other.completeness.left_out)
        both = EventList(
            events=[*self.events, *other.events],
            d2=np.r_[self.d2, other.d2],
            censored=np.r_[self.censored, other.censored],
            found_by=np.r_[self.found_by, other.found_by],
            completeness=replace(other.completeness, left_out=left_out),
        )
        return both._take(np.lexsort((both.d2, both.censored)))

    def one_of_each_orbit(self, decoder: Decoder) -> "EventList":
        orbits, which = decoder.likeness.classify(self.events)
        found_by = np.zeros(len(orbits), np.int64)
        np.bitwise_or.at(found_by, which, self.found_by)
        nearest = np.unique(which, return_index=True)[1]
        return replace(self._take(nearest), events=orbits, found_by=found_by)


def require_ranked(table: object) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not {"bits", "b", "d2", "censored"} <= set(table):
        raise InputError("the events must be ranked first: pass the table that `rank` returns")
    return table
