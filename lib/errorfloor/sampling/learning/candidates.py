"""The *candidates*: error events at which step 3's mixture may aim, with their distances to the decoder's error
boundary.

An *event* is the set of bits of a trapping set or a codeword. It has a bits and b unsatisfied checks, and (a,b) is its
*class*. Its distance d is measured by the bisection of step 2 (the paper's section 4), and its *rough rate* is exp(−d²
/ 2σ²). An *orbit* is an event with its images under the code's symmetry, and one candidate represents it.

The candidates come from the ranked list of steps 1 and 2, and from the failures of earlier rounds. The module `fitting`
decides how far and how often the noise is shifted toward each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from errorfloor.arrays import Floats, Integers
from errorfloor.boundary import FLIP, TYPICAL_ITERATIONS, Bisection, distances, sent_bits
from errorfloor.channels.frames import Noise
from errorfloor.codes.shapes import is_local_minimum, shapes
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import BOTH, EventList, log_rough_rates, relative_rough_rates
from errorfloor.sampling import policy
from errorfloor.shards import Effort

ROUGH = Bisection(steps=6)  # a bisection to about 2% of a shift, which is finer than the fit that follows
LEAST_MEASURED = 16  # the number of events that are measured however little time there is
# Bisections go up to this multiple of the least d². Beyond it, even all single bits of a code add nothing.
SMALL_REACH = 2
SMALL_PROBES = 16  # the number of single bits or pairs of each kind that are tried
WEAK = 0.6  # the received value of the other bits, when testing how far their noise can help an event


def _class_numbers(a: Integers, b: Integers) -> Integers:
    """Return one integer for each pair of `a` bits and `b` unsatisfied checks, which sorts the pairs by a and
    then b.
    """
    return (a.astype(np.int64) << 32) + b


@dataclass(frozen=True)
class Candidates:
    """This is a table of the error events at which importance sampling may aim, at one operating point.

    Each field has one entry for each orbit, which is an event with all its images under the code's symmetry.
    """

    events: list[Event]
    a: Integers  # the number of bits in the event
    b: Integers  # the number of checks that the event leaves unsatisfied
    size: Integers  # the number of events in the orbit
    # whether no flip of one bit lowers b; if one does, the event is a *satellite* of another
    settled: NDArray[np.bool_]
    found_by: Integers  # which of the two independent searchers found the event, as a bit mask
    epsilon: Floats  # the shift of the event's bits at which the decoder starts to fail
    d2: Floats  # the squared Euclidean distance to the error boundary
    unhelped: Floats  # the shift that the event needs even if all other bits are weakened, or 0 if that is not known
    log_credit: Floats  # the log weight of the failures for which the event was added during the run, or −∞

    @classmethod
    def of(
        cls,
        decoder: Decoder,
        events: Sequence[Event],
        *,
        found_by: Integers,
        epsilon: Floats,
        d2: Floats,
        unhelped: Floats,
    ) -> "Candidates":
        """Return the table of the error `events` of the code of `decoder`, with their sizes and orbit sizes computed.

        Each other argument has one entry for each event. `found_by` says which searchers found it. `epsilon` is the
        shift of its bits at the error boundary, and `d2` the squared distance to there. `unhelped` is that shift when
        all other bits are weakened, or 0 if it is unknown.
        """
        shape = shapes(decoder.code, events)
        return cls(
            events=list(events),
            a=shape.a,
            b=shape.b,
            size=np.array([decoder.approximate_symmetry.orbit_size(event) for event in events], np.int64),
            settled=is_local_minimum(decoder.code, events),
            found_by=found_by,
            epsilon=epsilon,
            d2=d2,
            unhelped=unhelped,
            log_credit=np.full(len(events), -np.inf),
        )

    def __len__(self) -> int:
        return len(self.events)

    def __add__(self, other: "Candidates") -> "Candidates":
        arrays = {name: np.r_[getattr(self, name), getattr(other, name)] for name in _ARRAYS}
        return Candidates(events=self.events + other.events, **arrays)

    def updated(self, new: "Candidates") -> "Candidates":
        """Return this table of error events with the events of `new` appended.

        An event that is here already keeps its index and its `found_by`. It takes the distance from `new`, and the
        weights of the failures that are credited to it in the two tables are added.
        """
        places = {event: place for place, event in enumerate(self.events)}
        rows = np.array([places.setdefault(event, len(places)) for event in new.events], np.int64)
        is_old = rows < len(self)
        merged = self + new.where(~is_old)
        old = rows[is_old]
        merged.epsilon[old] = new.epsilon[is_old]
        merged.d2[old] = new.d2[is_old]
        merged.log_credit[old] = np.logaddexp(self.log_credit[old], new.log_credit[is_old])
        return merged

    def where(self, kept: NDArray[np.bool_]) -> "Candidates":
        """Return the rows of this table of error events that the mask `kept` selects."""
        arrays = {name: getattr(self, name)[kept] for name in _ARRAYS}
        return Candidates(events=list(compress(self.events, kept)), **arrays)

    def parts(self, noise: Noise) -> Floats:
        """Return each row's share of the error rate, as roughly predicted by (number of equivalent events) × exp(−d² /
        2σ²).

        An event gets 0 if flipping one bit would lower its number of unsatisfied checks, since it is then a variant of
        another event.
        """
        parts = np.where(self.settled, self.size * relative_rough_rates(self.d2, noise.sigma), 0)
        return np.asarray(parts / (parts.sum() or 1))

    def most_added(self, earlier: "Candidates", noise: Noise) -> float:
        """Return the largest share of the predicted error rate that any one row has gained since the table was
        `earlier`.

        A row gains by being new, or by a smaller distance d. Its predicted rate is its number of equivalent events
        times exp(−d² / 2σ²). The gains are not summed: where events are countless, every round adds many that overlap,
        so their sum would say nothing.
        """
        earlier_d2 = np.r_[earlier.d2, np.full(len(self) - len(earlier), np.inf)]
        added = -np.expm1(log_rough_rates(np.maximum(earlier_d2 - self.d2, 0), noise.sigma))
        return float((self.parts(noise) * added).max(initial=0))

    @cached_property
    def kinds(self) -> Integers:
        """Return the index of each event's class (a,b), its numbers of bits and of unsatisfied checks, counted from 0.

        Events whose bits are flipped outright, and not shifted, have classes of their own.
        """
        return np.unique(2 * _class_numbers(self.a, self.b) + (self.epsilon == FLIP), return_inverse=True)[1]

    @cached_property
    def leaders(self) -> Integers:
        """Return for each event the index of the event of least distance d² in its trapping-set class (a,b)."""
        order = np.lexsort((self.d2, self.kinds))
        return order[np.flatnonzero(np.diff(self.kinds[order], prepend=-1))][self.kinds]


_ARRAYS = [field.name for field in fields(Candidates) if field.name != "events"]


def flip_candidates(decoder: Decoder, events: Sequence[Event], found_by: Integers, noise: Noise) -> Candidates:
    """Return a table of candidates for importance sampling from `events`, which are sets of bits that fail if all flip.

    Each set gets the squared distance d² of an event that is as likely in Gaussian noise. `found_by` says which
    searchers found each set.
    """
    d2 = noise.squared_distance(sent_bits(decoder, events, noise))
    flipped = np.full(len(events), FLIP)
    return Candidates.of(decoder, events, found_by=found_by, epsilon=flipped, d2=d2, unhelped=flipped)


def affordable_bisections(decoder: Decoder, seconds: float) -> int:
    """Return for how many error events the distance to the error boundary can be bisected in `seconds` of nominal time.

    Half of the decodings are taken to fail, and so to run every iteration. The result is at least `LEAST_MEASURED`.
    """
    iterations = max(decoder.settings.iterations / 2, TYPICAL_ITERATIONS / 2)
    return max(int(seconds / decoder.seconds(ROUGH.steps, ROUGH.steps * iterations)), LEAST_MEASURED)


def measure_candidates(
    decoder: Decoder, listed: EventList, noise: Noise, seconds: float, threads: int, beside: Candidates | None = None
) -> tuple[Candidates, Effort]:
    """Return the `listed` error events with their squared distances d² to the error boundary under `noise`, and the
    effort.

    The list may have been ranked at another point, and `seconds` of nominal time pay for only K bisections. So:

    - The first K events, which are the nearest, are measured again.
    - Up to K *small* events from the rest are measured too, one of each (a,b) class in turn. An event is small if it
      has fewer sent bits than half the least d². Such events fail when the channel's LLRs outweigh the decoder's
      largest messages, so they come nearer as the noise falls, and their rank may mislead.
    - Every other event keeps its listed d², times the median ratio of new to listed d² among the measured ones. A small
      event's d² is also capped at the largest d² at which a measured event of its class failed.

    The bisections reach as far as `SMALL_REACH` times the least d², which is taken over the list and over the known
    candidates `beside`. An event is dropped if its class has no failing event in either, unless no class has one.
    """
    d2 = listed.d2.copy()
    censored = listed.censored.copy()
    sizes = sent_bits(decoder, listed.events, noise)
    least = np.r_[d2[~censored & (d2 > 0)], beside.d2 if beside else []].min(initial=np.inf)
    reach = SMALL_REACH * (least if least < np.inf else ROUGH.l_max**2)

    a, b, _, _ = shapes(decoder.code, listed.events)
    classes = _class_numbers(a, b)

    count = affordable_bisections(decoder, seconds)
    small = count + np.flatnonzero(sizes[count:] < least / 2)
    by_turns = np.lexsort((classes[small], _places_in_class(classes[small])))
    tried = np.r_[np.arange(min(count, len(listed))), small[by_turns[:count]]]
    found = distances(decoder, [listed.events[place] for place in tried], noise, ROUGH, threads, reach=reach)

    comparable = ~found.censored & ~censored[tried] & (d2[tried] > 0)
    if comparable.any():
        d2 *= np.median(found.d2[comparable] / d2[tried][comparable])
    for small_class in np.unique(classes[small]):
        if (failed := (classes[tried] == small_class) & ~found.censored).any():
            others = small[classes[small] == small_class]
            d2[others] = np.minimum(d2[others], found.d2[failed].max())
    d2[tried] = found.d2
    censored[tried] = found.censored

    # Without noise a ragged boundary can miss an event altogether, so one is kept if any of its class fails.
    failing = np.r_[classes[~censored], _class_numbers(beside.a, beside.b) if beside else classes[:0]]
    kept = np.flatnonzero((np.isin(classes, failing) | (len(failing) == 0)) & (d2 > 0))
    candidates = Candidates.of(
        decoder,
        [listed.events[place] for place in kept.tolist()],
        found_by=listed.found_by[kept],
        epsilon=np.sqrt(d2[kept] / sizes[kept]),
        d2=d2[kept],
        unhelped=np.zeros(len(kept)),
    )
    candidates, effort = _measure_unhelped(decoder, candidates, noise, reach, count // 4, threads)
    return candidates, found.effort + effort


def _places_in_class(classes: Integers) -> Integers:
    """Return, for each entry, the number of earlier entries of the same class."""
    order = np.argsort(classes, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
    return places


def _measure_unhelped(
    decoder: Decoder, candidates: Candidates, noise: Noise, reach: float, most: int, threads: int
) -> tuple[Candidates, Effort]:
    """Measure the shift at which some error events fail when all other bits are weakened to the received value `WEAK`.

    Return `candidates` with those shifts in the field `unhelped`, and the effort. Only the nearest event of each of the
    `most` nearest (a,b) classes is measured, up to the squared distance `reach`. Weak neighbours help most sets to
    fail. But where messages saturate, a small set fails by its own noise alone.
    """
    leaders = np.unique(candidates.leaders)
    tried = leaders[np.argsort(candidates.d2[leaders], kind="stable")[:most]]
    found = distances(decoder, [candidates.events[at] for at in tried], noise, ROUGH, threads, reach=reach, rest=WEAK)
    unhelped = np.zeros(len(candidates))
    unhelped[tried] = np.minimum(found.epsilon, candidates.epsilon[tried])
    return replace(candidates, unhelped=unhelped), found.effort


def failing_bits_and_pairs(decoder: Decoder, known: Candidates, noise: Noise) -> tuple[Candidates, Effort]:
    """Return the single bits and pairs of bits whose noise alone makes the decoder fail, and the effort of finding
    them.

    Only those that are nearly as close to the error boundary as the `known` events are returned. They are too many and
    too alike for a search to list. So a few of each kind are measured, and the least distance is given to all of that
    kind.
    """
    listed = set(known.events)
    nearest = known.d2.min(initial=np.inf)
    log_known = logsumexp(log_rough_rates(known.d2, noise.sigma), b=known.size) if len(known) else 0

    events: list[Event] = []
    d2: list[float] = []
    effort = Effort()
    for alike in _smallest_kinds(decoder, noise) if len(known) else ():
        probes = list(map(tuple, alike[:: math.ceil(len(alike) / SMALL_PROBES)].tolist()))
        found = distances(decoder, probes, noise, ROUGH, 1, reach=SMALL_REACH * nearest)
        effort += found.effort
        log_rate = math.log(len(alike) * decoder.approximate_symmetry.order) + log_rough_rates(
            found.d2.min(), noise.sigma
        )
        is_single = alike.shape[1] == 1  # single bits are few enough to be held in any case
        if not found.censored.all() and (is_single or log_rate > math.log(policy.LEFT_OUT) + log_known):
            new = [
                event
                for event in decoder.approximate_symmetry.classify(list(map(tuple, alike.tolist())))[0]
                if event not in listed
            ]
            events += new
            d2 += [found.d2.min()] * len(new)
    shifts = np.sqrt(d2 / sent_bits(decoder, events, noise))
    found_by = np.full(len(events), BOTH)
    small = Candidates.of(decoder, events, found_by=found_by, epsilon=shifts, d2=np.array(d2), unhelped=shifts)
    return replace(small, settled=np.ones(len(events), bool)), effort


def _smallest_kinds(decoder: Decoder, noise: Noise) -> Iterator[Integers]:
    """Yield arrays of shape (events, bits) with the single bits and pairs that might make the decoder fail by
    themselves.

    There is one array for the single bits of each degree. For a fixed-point decoder, one more has the pairs of bits of
    least degree that share a check. Each array has at least one of any events that the code's symmetry makes
    equivalent.

    Only an LLR without a bound can outweigh every message, so nothing is yielded if the channel bounds its LLRs. Where
    the decoder bounds them, two bits may do so together.
    """
    code = decoder.code
    bits = code.counted[code.sent[code.counted]]
    if noise.strongest_llr < np.inf or not len(bits):
        return
    roots = np.intersect1d(decoder.approximate_symmetry.roots, bits)
    degrees = code.bit_degrees[roots]
    for degree in np.unique(degrees).tolist():
        yield roots[degrees == degree, None]

    if decoder.settings.quantization and len(roots):
        roots = roots[degrees == degrees.min()]
        bits = bits[code.bit_degrees[bits] == degrees.min()]
        ones, others = (code.H[:, roots].T @ code.H[:, bits]).nonzero()
        pairs = np.unique(np.sort([roots[ones], bits[others]], axis=0).T, axis=0)
        if len(pairs := pairs[pairs[:, 0] < pairs[:, 1]]):
            yield pairs
