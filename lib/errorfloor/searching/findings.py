"""The state of step 1's search for trapping sets: the events found so far, who found them, and which of them matter.

Each new event is *screened*: it is decoded once with its bits shifted toward error, and only if that fails is its
squared distance d² to the error boundary measured, as in the paper's section 4. An event is *near* if its d² is within
`REACH` times the least. An *orbit* is a set of events that the code's symmetry maps to one another, and is stored under
one representative. A *satellite* is an event whose number of unsatisfied checks one flipped bit would lower. The *rough
rate* of an event is exp(−d² / 2σ²).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.boundary import Bisection, decode_shifted, distances, sent_bits
from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import is_local_minimum, most_harmful_first, shapes, smallest_first
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import BOTH, relative_rough_rates
from errorfloor.parallel import in_order
from errorfloor.searching.passes import EventCounts
from errorfloor.searching.rounds import EVENT_SECONDS, MAX_MISSING, QUIET_ROUNDS, REACH, Milestone
from errorfloor.shards import Effort, Runner, digest, total

EventClass = tuple[int, int]
"""The class (a, b) of an event: its number of bits, and its number of unsatisfied checks."""

ROUGH = Bisection(steps=7)  # a short bisection, which finds the shift at the boundary to about 1%
DEPTH = 30  # rough rates are compared at the noise level where the nearest event's is exp(−DEPTH), or 1e-13
# The most that a quiet round adds to the rough rate, as a share. The last rounds together then add no more than may be
# missing.
QUIET = MAX_MISSING / QUIET_ROUNDS
LEADERS = 64  # so many of the most promising new events are screened first, to set the reach for the rest
MAX_SCREENED = 10_000  # the most new events that are screened at a time; the most promising are chosen
MEASURING_SECONDS = 3.0  # the nominal time for measuring a batch's d². Events beyond it take their class's median.
MAX_KEPT = 16_000  # the number of events that are not near which are kept when the list is pruned
PUSHED_TOGETHER = 512  # the most candidates in one batch of decodings, few enough for the threads to share the work
TINY = 1e-9  # replaces 0 as a divisor, such as the d² of an event that has no sent bit


@dataclass(frozen=True)
class Orbit:
    """This describes an orbit: a set of error events that are equivalent under the code's symmetry."""

    d2: float  # the squared distance from the sent word to the error boundary
    size: int  # the number of events in the orbit
    kind: EventClass
    settled: bool  # no flip of one bit lowers b, so the event is no satellite of another


@dataclass(frozen=True)
class Screened:
    """This is the result of testing new error events for whether they lie close to the error boundary."""

    representatives: dict[Event, Event]  # maps each event on which the decoder failed to its orbit's representative
    near: dict[Event, Orbit]  # the orbits among those that were not yet known, by representative
    effort: Effort


class Findings:
    """This holds all error events that a trapping-set search has found, and the effort that it has spent.

    For the events close to the error boundary it also holds their squared distance d², and which of the search's two
    independent halves found them.
    """

    def __init__(self, decoder: Decoder, channel: Channel, symmetry: Symmetry, runner: Runner) -> None:
        self.decoder = decoder
        self.symmetry = symmetry
        self.runner = runner
        self.noise = channel.noise(decoder.code, channel.floor_point(decoder.code))
        self.met = EventCounts()  # every event that a decoding ended on, and all the effort
        # Every orbit that was near when it was screened, by representative, in the order found.
        self.near: dict[Event, Orbit] = {}
        self.found_by: dict[Event, int] = defaultdict(int)  # the sum of the searchers (1 and 2) that found each orbit
        self.representative: dict[Event, Event] = {}  # maps each event that may be near to its orbit's representative
        self.least_d2 = math.inf  # the least d² of any orbit
        self._screened: set[int] = set()  # the hashes of the events that have been screened
        self._forgotten = 0  # the number of events that were pruned from `met`
        self._milestones: list[Milestone] = []

    @property
    def effort(self) -> Effort:
        return self.met.effort

    def spend(self, effort: Effort) -> None:
        """Add the effort of work that found no events to the search's total."""
        self.met = replace(self.met, effort=self.effort + effort)

    @property
    def reach(self) -> float:
        """Return the greatest squared distance d² to the error boundary at which an event still counts as near."""
        return REACH * self.least_d2

    def nearest(self, count: int | None = None, searchers: int = BOTH) -> list[Event]:
        """Return up to `count` (by default all) of the events near the error boundary, one of each equivalence class.

        Only events that one of `searchers` found are included, where 1 and 2 are the search's independent halves and 3
        is both. They are sorted by d², except that satellites (events whose b one flipped bit would lower) come last.
        """
        known = [
            event for event, orbit in self.near.items() if orbit.d2 <= self.reach and self.found_by[event] & searchers
        ]
        return sorted(known, key=lambda event: (not self.near[event].settled, self.near[event].d2))[:count]

    def orbits(self, events: Iterable[Event]) -> list[Event]:
        """Return the distinct representatives, under the code's symmetry, of those `events` that were found to be near.

        An event is near if its distance to the error boundary is close to the least. Other events are skipped.
        """
        found = (self.representative.get(event) for event in events)
        return list(dict.fromkeys(orbit for orbit in found if orbit is not None))

    def is_new(self, event: Event) -> bool:
        """Return whether the event has not yet been tested for how close it lies to the error boundary."""
        return event not in self.representative and hash(event) not in self._screened

    # What the events contribute to the error rate

    def rough_rates(self) -> dict[Event, float]:
        """Return each orbit's rough contribution to the error rate deep in the floor, relative to the nearest event's.

        An orbit is a class of equivalent events, and contributes size × exp(−(d² − least d²) / 2σ²). Here σ is such
        that exp(−least d² / 2σ²) is about 1e-13. Satellites (events whose b one flipped bit would lower) contribute 0,
        unless there are no other events.
        """
        counted = {event: orbit for event, orbit in self.near.items() if orbit.settled} or self.near
        d2 = np.maximum([orbit.d2 for orbit in counted.values()], TINY)
        sigma = math.sqrt(d2.min(initial=np.inf) / (2 * DEPTH))
        rates = relative_rough_rates(d2, sigma) * [orbit.size for orbit in counted.values()]
        return dict.fromkeys(self.near, 0.0) | dict(zip(counted, rates.tolist(), strict=True))

    def new_share(self, since: Milestone) -> float:
        """Return the share of the roughly estimated error rate that comes from events found after the milestone
        `since`.

        The result is 1 if there are no events, or if a new event is of an (a,b) class that makes up over half of the
        rate, so that the search goes on until it has finished that class.
        """
        rates = self.rough_rates()
        whole = sum(rates.values())
        if not whole:
            return 1.0
        by_kind: dict[EventClass, float] = defaultdict(float)
        for event, rate in rates.items():
            by_kind[self.near[event].kind] += rate
        new = [event for event in list(rates)[since.near :] if rates[event]]
        if any(by_kind[self.near[event].kind] > whole / 2 for event in new):
            return 1.0
        return sum(rates[event] for event in new) / whole

    def gain_per_second(self, start: Milestone, stop: Milestone) -> float:
        """Return how productive the search was between two milestones, per nominal (modelled) CPU second.

        The gain is the new events' share of the roughly estimated error rate, plus `QUIET` times their share of the
        number of inequivalent events that contribute to that rate.
        """
        rates = np.array(list(self.rough_rates().values()))
        new = rates[start.near : stop.near]
        in_rate = new.sum() / (rates.sum() or 1)
        in_number = np.count_nonzero(new) / (np.count_nonzero(rates) or 1)
        return float(in_rate + QUIET * in_number) / max(stop.seconds - start.seconds, TINY)

    def milestone(self, step: str = "") -> Milestone:
        """Return a snapshot of the effort spent and the numbers of events found so far, labelled with the method
        `step`.
        """
        return Milestone(
            stage=step,
            decodings=self.effort.decodings,
            seconds=self.effort.seconds,
            events=len(self.met.hits) + self._forgotten,
            near=len(self.near),
        )

    def record(self, step: str) -> None:
        """Add a point to the curve of events against effort, labelled with `step`, the method that has just run."""
        self._milestones.append(self.milestone(step))

    def curve(self) -> list[dict[str, Any]]:
        """Return the curve of events found against effort, as one dictionary for each recorded milestone.

        The entry `near` counts the events found by then that are still close to the error boundary at the end, with all
        their equivalents under the code's symmetry, and without satellites (events whose b one flipped bit would
        lower).
        """
        sizes = [orbit.size if orbit.settled and orbit.d2 <= self.reach else 0 for orbit in self.near.values()]
        counts = np.cumsum([0, *sizes])
        return [vars(replace(milestone, near=int(counts[milestone.near]))) for milestone in self._milestones]

    # Taking in new events

    def add(self, found: EventCounts, searchers: int) -> None:
        """Add newly found events to the findings, and measure the distance of those that may be close to the error
        boundary.

        `searchers` says which of the search's two independent halves found them: 1, 2, or 3 for both.
        """
        self.met += found
        before = len(self.near)
        new = most_harmful_first(
            self.decoder.code, [event for event in found.hits if hash(event) not in self._screened]
        )
        self._screen(new[:LEADERS])
        self._screen(new[LEADERS:MAX_SCREENED])
        relatives = [
            relative for event in list(self.near)[before:] for relative in self.symmetry.inequivalent_images(event)
        ]
        self._screen(relatives[:MAX_SCREENED])
        self._mark_finders(found.hits, searchers)
        self._mark_finders(relatives, BOTH)  # these follow from the symmetry, and were not found by chance
        if len(self.met.hits) > 2 * MAX_KEPT + len(self.representative):
            self._forget_the_largest()

    def _mark_finders(self, events: Iterable[Event], searchers: int) -> None:
        """Record that `searchers` (1, 2, or 3 for both halves of the search) found these events, if they
        are near ones.
        """
        for orbit in self.orbits(events):
            self.found_by[orbit] |= searchers

    def _forget_the_largest(self) -> None:
        """Bound the memory by dropping all events but the `MAX_KEPT` of least a + 4b and those close to the error
        boundary.
        """
        hits = self.met.hits
        kept = {*smallest_first(self.decoder.code, list(hits))[:MAX_KEPT], *self.representative}
        self.met = replace(self.met, hits=Counter({event: count for event, count in hits.items() if event in kept}))
        self._forgotten += len(hits) - len(self.met.hits)

    def _screen(self, events: list[Event]) -> None:
        """Test which of these events lie close to the error boundary, and store those with their squared
        distances d².
        """
        if not events:
            return
        self._screened.update(map(hash, events))
        key = digest("screen", events, len(self.near), sum(map(hash, self.near)), self.symmetry.order)
        screened = self.runner.once(key, partial(self._measure, events))
        self.representative |= screened.representatives | {orbit: orbit for orbit in screened.near}
        self.near |= screened.near
        self.least_d2 = min([self.least_d2, *(orbit.d2 for orbit in screened.near.values())])
        self.spend(screened.effort)

    def push(self, candidates: Sequence[Event], reach: float) -> tuple[list[Event], EventCounts]:
        """Decode each candidate set without noise, with its bits shifted toward error to the squared distance `reach`.

        Return the candidates on which the decoder fails, and the counts of the events that those failures end on. A
        candidate is skipped if it has so many bits that the shift would not change their signs. An infinite `reach`
        stands for the largest shift that a bisection tries.
        """
        epsilon = np.sqrt(reach / np.maximum(sent_bits(self.decoder, candidates, self.noise), 1))
        epsilon[np.isinf(epsilon)] = ROUGH.l_max
        rows = np.flatnonzero(epsilon > ROUGH.l_min)

        def decode(batch: NDArray[np.intp]) -> tuple[list[Event], EventCounts]:
            events = [candidates[at] for at in batch]
            failures, effort = decode_shifted(self.decoder, events, self.noise, epsilon[batch])
            return [events[at] for at in failures.index], EventCounts.of(failures, effort)

        size = min(self.decoder.batch, PUSHED_TOGETHER)
        batches = (rows[at : at + size] for at in range(0, len(rows), size))
        results = list(in_order(decode, batches, self.runner.threads))
        failing = [event for failed, _ in results for event in failed]
        return failing, total([EventCounts(), *(counts for _, counts in results)])

    def _measure(self, events: list[Event]) -> Screened:
        """Return which of these events lie close to the error boundary, and the squared distance d² of each new one.

        An event is close if the decoder fails when its bits are shifted to the d² of `self.reach`. Of equivalent events
        only one is measured, by bisection. If there are too many, the later ones take the median d² of their (a,b)
        class.
        """
        code = self.decoder.code
        failing, pushed = self.push(events, self.reach)
        orbits, which = self.symmetry.classify(failing)
        new = [event for event in orbits if event not in self.near]

        max_measured = max(LEADERS, int(MEASURING_SECONDS / ROUGH.seconds(self.decoder)))
        reach = self.reach if self.near else 0
        found = distances(self.decoder, new[:max_measured], self.noise, ROUGH, self.runner.threads, reach=reach)
        shape = shapes(code, new)
        kinds = list(zip(shape.a.tolist(), shape.b.tolist(), strict=True))
        medians = self._class_medians(zip(kinds[:max_measured], found.d2, strict=True))
        d2 = [*found.d2, *(medians.get(kind, self.reach) for kind in kinds[max_measured:])]

        near = {
            event: Orbit(d2=float(distance), size=self.symmetry.orbit_size(event), kind=kind, settled=bool(settled))
            for event, distance, kind, settled in zip(new, d2, kinds, is_local_minimum(code, new), strict=True)
        }
        return Screened(
            representatives={event: orbits[at] for event, at in zip(failing, which, strict=True)},
            near=near,
            effort=pushed.effort + found.effort + Effort(seconds=EVENT_SECONDS * len(events)),
        )

    def _class_medians(self, measured: Iterable[tuple[EventClass, float]]) -> dict[EventClass, float]:
        """Return the median squared distance d² of each (a,b) class, over the pairs `measured` and the events known
        already.
        """
        by_kind = defaultdict(list)
        for kind, d2 in [*measured, *((orbit.kind, orbit.d2) for orbit in self.near.values())]:
            by_kind[kind].append(d2)
        return {kind: float(np.median(values)) for kind, values in by_kind.items()}
