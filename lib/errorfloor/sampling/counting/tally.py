"""The tally: the sums over weighted failures, from which the estimate, its error and its composition are computed.

Tallies add, so that threads, shards and resumed runs merge by one operation.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.source import Values
from errorfloor.codes.symmetry import Event
from errorfloor.sampling import policy
from errorfloor.sampling.counting.event_counts import CountsByEvent
from errorfloor.sampling.counting.iterations import IterationTail
from errorfloor.shards import Effort

TOP_FAILURES = 200  # the number of failures of highest weight that are listed, and to which the tail is fitted
STORED_VALUES = 375_000  # of the frames of a point's listed failures, which makes 20 MB for a curve of 13 points
MIN_EFFECTIVE_SIZE = 25  # below this effective sample size, the standard error is itself too uncertain
Key = TypeVar("Key")
Kind = tuple[int, int] | None
"""A failure's class (a, b), or None if it is no trapping set: the whole frame has failed."""


class WeightedFailure(NamedTuple):
    log_weight: float
    frame: int
    a: int
    b: int
    flips: int


class Met(NamedTuple):
    event: Event
    hits: int
    weight: float


@dataclass(frozen=True)
class Spread:
    """What the interval of a sum needs to know about its terms, each of which comes from one trial."""

    squares: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, terms: NDArray[np.float64]) -> "Spread":
        return cls(squares=float((terms**2).sum()), largest=float(terms.max(initial=0)))

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(squares=self.squares + other.squares, largest=max(self.largest, other.largest))

    def __mul__(self, factor: float) -> "Spread":
        return Spread(squares=self.squares * factor**2, largest=self.largest * factor)


@dataclass(frozen=True)
class Sums:
    """Sums over a set of failures of weights w.

    They are the number of failures, Σw and Σw², and then Σw times each failure's number of wrong bits, Σw over the
    failures of the whole frame, and Σw over the wrong codewords.
    """

    hits: int = 0
    weight: float = 0.0
    squares: float = 0.0
    bit_errors: float = 0.0
    whole_frame: float = 0.0
    undetected: float = 0.0
    bit_error_spread: Spread = Spread()
    undetected_spread: Spread = Spread()

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def __mul__(self, factor: float) -> "Sums":
        """Return the sums with every weight multiplied by `factor`."""
        return Sums(
            hits=self.hits,
            weight=self.weight * factor,
            squares=self.squares * factor**2,
            bit_errors=self.bit_errors * factor,
            whole_frame=self.whole_frame * factor,
            undetected=self.undetected * factor,
            bit_error_spread=self.bit_error_spread * factor,
            undetected_spread=self.undetected_spread * factor,
        )

    @property
    def effective_size(self) -> float:
        """The effective sample size is (Σw)² / Σw², the number of equal weights that would be as precise."""
        return self.weight**2 / self.squares if self.squares else 0.0


def with_values(top_failures: Sequence[WeightedFailure], width: int) -> Sequence[WeightedFailure]:
    """Return the failures of highest weight whose frames are stored, if a frame has `width` values."""
    return top_failures[: max(STORED_VALUES // width, 1)]


def relative_error(total: float, squares: float, trials: int) -> float:
    """Return the relative standard error of a sum over independent trials, from the sum of its terms' squares."""
    return math.sqrt(max(squares / total**2 - 1 / trials, 0)) if squares else math.inf


def summed(pairs: Iterable[tuple[Key, Any]]) -> dict[Key, Any]:
    """Return the sum of the values of each key."""
    sums: dict[Key, Any] = {}
    for key, value in pairs:
        sums[key] = sums[key] + value if key in sums else value
    return sums


@dataclass(frozen=True)
class Tally:
    """The failures of some trials, summed in several ways.

    Weights are in units of exp(`log_unit`), which is the largest weight, so that none underflows.
    """

    effort: Effort = field(default_factory=Effort)  # its decodings are the trials
    intended: int = 0  # failures that ended on the event that they were drawn toward
    log_unit: float = -math.inf
    by_flips: Mapping[int, Sums] = field(default_factory=dict)  # by `Noise.flips`
    by_class: Mapping[Kind, float] = field(default_factory=dict)
    by_errors: Mapping[int, float] = field(default_factory=dict)  # by the number of counted bits that are wrong
    by_reach: Mapping[tuple[int, ...], float] = field(default_factory=dict)  # by `Weights.alone`, where events helped
    # By the group of the mixture whose event the failure ended on.
    by_group: Mapping[int, float] = field(default_factory=dict)
    group_hits: Mapping[int, int] = field(default_factory=dict)
    on_bits: NDArray[np.float64] | float = 0.0  # (bits,): the weight of the failures in which each bit is wrong
    others: CountsByEvent = field(default_factory=CountsByEvent)  # the events outside the mixture
    top_failures: tuple[WeightedFailure, ...] = ()
    # The values of the frames of the first `top_failures`, by number. The paper's method needs none to replay them.
    frames: Mapping[int, Values] = field(default_factory=dict)
    iterations: IterationTail = field(default_factory=IterationTail)  # of all decoded frames, failed or not

    def __add__(self, other: "Tally") -> "Tally":
        log_unit = max(self.log_unit, other.log_unit)
        my_factor = math.exp(self.log_unit - log_unit) if self.by_flips else 1.0
        its_factor = math.exp(other.log_unit - log_unit) if other.by_flips else 1.0

        def added(mine: Mapping[Key, Any], its: Mapping[Key, Any]) -> dict[Key, Any]:
            parts = ((mine, my_factor), (its, its_factor))
            return summed((key, value * factor) for part, factor in parts for key, value in part.items())

        top_failures = tuple(sorted(self.top_failures + other.top_failures, reverse=True)[:TOP_FAILURES])
        frames = {**self.frames, **other.frames}
        stored = with_values(top_failures, width=max(map(len, frames.values()), default=1))
        return Tally(
            effort=self.effort + other.effort,
            intended=self.intended + other.intended,
            log_unit=log_unit,
            by_flips=added(self.by_flips, other.by_flips),
            by_class=added(self.by_class, other.by_class),
            by_errors=added(self.by_errors, other.by_errors),
            by_reach=added(self.by_reach, other.by_reach),
            by_group=added(self.by_group, other.by_group),
            group_hits=summed([*self.group_hits.items(), *other.group_hits.items()]),
            on_bits=self.on_bits * my_factor + other.on_bits * its_factor,
            others=self.others.scaled(my_factor) + other.others.scaled(its_factor),
            top_failures=top_failures,
            frames={each.frame: frames[each.frame] for each in stored if each.frame in frames},
            iterations=self.iterations + other.iterations,
        )

    def scaled(self, log_factor: float) -> "Tally":
        """Return the tally with every weight multiplied by exp(`log_factor`)."""
        shift = round(log_factor)
        return replace(
            self,
            log_unit=self.log_unit + log_factor,
            by_reach={(a + shift, b + shift, c + shift): weight for (a, b, c), weight in self.by_reach.items()},
            top_failures=tuple(each._replace(log_weight=each.log_weight + log_factor) for each in self.top_failures),
            iterations=self.iterations.scaled(log_factor),
        )

    def with_variance_times(self, factor: float) -> "Tally":
        """Return the tally with the sums of squares of its frame, bit and undetected errors multiplied by `factor`."""

        def widened(sums: Sums) -> Sums:
            return replace(
                sums,
                squares=sums.squares * factor,
                bit_error_spread=replace(sums.bit_error_spread, squares=sums.bit_error_spread.squares * factor),
                undetected_spread=replace(sums.undetected_spread, squares=sums.undetected_spread.squares * factor),
            )

        return replace(self, by_flips={flips: widened(sums) for flips, sums in self.by_flips.items()})

    def over_trials(self, trials: int) -> "Tally":
        """Return the same estimate as one of so many trials, so that it can be added to another of that many."""
        scaled = self.scaled(math.log(trials / self.trials))
        return replace(scaled, effort=replace(self.effort, decodings=trials))

    def joined(self, other: "Tally") -> "Tally":
        """Return the sum of two independent estimates of different failures. It has the trials and time of both."""
        trials = self.trials + other.trials
        both = self.over_trials(trials) + other.over_trials(trials)
        return replace(both, effort=self.effort + other.effort)

    def regrouped(self, places: Sequence[int]) -> "Tally":
        """Return the tally with each group g of the mixture renumbered as `places[g]`."""
        return replace(
            self,
            by_group={places[group]: weight for group, weight in self.by_group.items()},
            group_hits={places[group]: hits for group, hits in self.group_hits.items()},
        )

    def reweighted(self, log_factor: Callable[[int], float]) -> "Tally":
        """Return the tally at another flip probability. `log_factor(k)` is the log likelihood ratio of k flips."""
        top_failures = [
            each._replace(log_weight=each.log_weight + log_factor(each.flips)) for each in self.top_failures
        ]
        top = max(map(log_factor, self.by_flips), default=0.0)
        return Tally(
            effort=replace(self.effort, cpu_seconds=0),
            intended=self.intended,
            log_unit=self.log_unit + top,
            by_flips={flips: sums * math.exp(log_factor(flips) - top) for flips, sums in self.by_flips.items()},
            top_failures=tuple(sorted(top_failures, reverse=True)),
        )

    @cached_property
    def sums(self) -> Sums:
        return sum(self.by_flips.values(), Sums())

    @property
    def trials(self) -> int:
        return self.effort.decodings

    @property
    def hits(self) -> int:
        return self.sums.hits

    @property
    def log_rate(self) -> float:
        return math.log(self.sums.weight / self.trials) + self.log_unit if self.hits else -math.inf

    @property
    def error(self) -> float:
        """The relative standard error is √(1 / effective sample size − 1 / trials)."""
        sums = self.sums
        return relative_error(sums.weight, sums.squares, self.trials)

    @property
    def log_bit_errors(self) -> float:
        """The log of the mean number of wrong counted bits in a frame."""
        bit_errors = self.sums.bit_errors
        return math.log(bit_errors / self.trials) + self.log_unit if bit_errors else -math.inf

    @property
    def ber_error(self) -> float:
        """The relative standard error of the bit error rate."""
        sums = self.sums
        return relative_error(sums.bit_errors, sums.bit_error_spread.squares, self.trials)

    @property
    def largest(self) -> float:
        """The share of the estimate that comes from the failure of highest weight."""
        return self.share(math.exp(self.top_failures[0].log_weight - self.log_unit)) if self.hits else 1.0

    def is_precise(self, precision: float) -> bool:
        """Return whether the error is within the margin of this precision, and rests on enough failures."""
        return self.error <= policy.MARGIN * precision and self.sums.effective_size >= MIN_EFFECTIVE_SIZE

    def share(self, weight: float) -> float:
        return weight / (self.sums.weight or 1)

    @property
    def unlisted(self) -> float:
        """The share of the estimate from failures that ended on no event of the mixture."""
        return 1 - self.share(sum(self.by_group.values()))

    def met(self, groups: Sequence[Event]) -> list[Met]:
        """Return each event that failures ended on. `groups` has the event of each group of the mixture."""
        listed = [Met(groups[group], self.group_hits[group], weight) for group, weight in sorted(self.by_group.items())]
        return listed + [Met(event, hits, weight) for event, (_, hits, weight) in self.others.kept().items()]
