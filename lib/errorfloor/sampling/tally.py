"""Importance sampling of numbered frames, and its additive result."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import is_local
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.decoding.frames import Frames, stream_key
from errorfloor.sampling.mixture import Design, Mixture
from errorfloor.sampling.sightings import Sightings
from errorfloor.shards import Effort, digest

HEAVIEST = 200  # failures that are listed, and to which the tail is fitted
MAX_BATCH = 2048  # frames, since each failure's noise is kept while it is weighed
HELPED = 1  # in the log of a weight: the events matter to a failure if they make it so much lighter
FAR_HEAVIER = 25  # in the log of a weight: past any run's length, and so past telling apart
FAILURE_SECONDS = 1e-5  # the nominal cost of the bookkeeping for one failure
Key = TypeVar("Key")
Kind = tuple[int, int] | None
"""A failure's class (a, b), or None if it is no trapping set: the whole frame has failed."""


class Heavy(NamedTuple):
    log_weight: float
    frame: int
    a: int
    b: int
    flips: int


@dataclass(frozen=True)
class Sums:
    """Of a set of failures."""

    hits: int = 0
    weight: float = 0.0
    squares: float = 0.0
    bit_errors: float = 0.0
    whole_frame: float = 0.0
    undetected: float = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(x + y for x, y in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __mul__(self, factor: float) -> "Sums":
        scaled = (each * factor for each in (self.bit_errors, self.whole_frame, self.undetected))
        return Sums(self.hits, self.weight * factor, self.squares * factor**2, *scaled)

    @property
    def effective(self) -> float:
        """The number of equal weights that would do as well."""
        return self.weight**2 / self.squares if self.squares else 0.0


def _summed(pairs: Iterable[tuple[Key, Any]]) -> dict[Key, Any]:
    sums: dict[Key, Any] = {}
    for key, value in pairs:
        sums[key] = sums[key] + value if key in sums else value
    return sums


@dataclass(frozen=True)
class Tally:
    """Weights are in units of exp(`log_unit`), the heaviest, so that none underflows."""

    effort: Effort = field(default_factory=Effort)  # its decodings are the trials
    intended: int = 0  # failures that ended on the event that they were drawn toward
    log_unit: float = -math.inf
    by_flips: Mapping[int, Sums] = field(default_factory=dict)  # all are under 0 if the channel does not count flips
    by_class: Mapping[Kind, float] = field(default_factory=dict)
    by_errors: Mapping[int, float] = field(default_factory=dict)  # by the number of counted bits that are wrong
    by_reach: Mapping[tuple[int, ...], float] = field(
        default_factory=dict
    )  # of those that events helped, by `Weights.alone`
    by_group: Mapping[int, float] = field(default_factory=dict)  # of those that ended on an event of the mixture
    group_hits: Mapping[int, int] = field(default_factory=dict)
    on_bits: NDArray[np.float64] | float = 0.0  # of those in which each bit is wrong
    others: Sightings = field(default_factory=Sightings)  # the events outside it
    heaviest: tuple[Heavy, ...] = ()

    def __add__(self, other: "Tally") -> "Tally":
        log_unit = max(self.log_unit, other.log_unit)
        both = [(each, math.exp(each.log_unit - log_unit) if each.hits else 1.0) for each in (self, other)]
        sums = {
            name: _summed((key, value * factor) for each, factor in both for key, value in getattr(each, name).items())
            for name in vars(self)
            if name.startswith("by_")
        }
        return Tally(
            self.effort + other.effort,
            self.intended + other.intended,
            log_unit,
            **sums,
            group_hits=_summed([*self.group_hits.items(), *other.group_hits.items()]),
            on_bits=self.on_bits * both[0][1] + other.on_bits * both[1][1],
            others=self.others.scaled(both[0][1]) + other.others.scaled(both[1][1]),
            heaviest=tuple(sorted(self.heaviest + other.heaviest, reverse=True)[:HEAVIEST]),
        )

    def reweighted(self, log_factor: Callable[[int], float]) -> "Tally":
        """The rates at another p, given the log of how much likelier each number of flips is there."""
        heaviest = [each._replace(log_weight=each.log_weight + log_factor(each.flips)) for each in self.heaviest]
        top = max(map(log_factor, self.by_flips), default=0.0)
        by_flips = {flips: sums * math.exp(log_factor(flips) - top) for flips, sums in self.by_flips.items()}
        return Tally(
            replace(self.effort, cpu_seconds=0),
            self.intended,
            self.log_unit + top,
            by_flips,
            heaviest=tuple(sorted(heaviest, reverse=True)),
        )

    @property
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
        """The relative standard error."""
        return math.sqrt(max(1 / self.sums.effective - 1 / self.trials, 0)) if self.hits else math.inf

    @property
    def largest(self) -> float:
        """The share of the heaviest failure."""
        return self.share(math.exp(self.heaviest[0].log_weight - self.log_unit)) if self.hits else 1.0

    def share(self, weight: float) -> float:
        return weight / (self.sums.weight or 1)

    @property
    def unlisted(self) -> float:
        """The share of the failures that ended on no event of the mixture."""
        return 1 - self.share(sum(self.by_group.values()))


@dataclass(frozen=True)
class Batch:
    """Failures, with their weights."""

    numbers: NDArray[np.int64]
    drawn_from: NDArray[np.int64]  # the component
    failures: Failures
    u: NDArray[np.float32]  # (bits, failures)
    words: NDArray[np.uint8]
    landed_on: NDArray[np.int64]  # the component whose event it ended on, or −1
    log_weights: NDArray[np.float64]  # this and the next two, as in `Weights`
    alone: NDArray[np.float64]
    rungs: NDArray[np.float64]
    seconds: float

    def where(self, kept: NDArray[np.bool_]) -> "Batch":
        if kept.all():
            return self
        rows = {name: each[kept] for name, each in vars(self).items() if name not in ("failures", "u", "seconds")}
        return replace(self, **rows, failures=self.failures.where(kept), u=np.compress(kept, self.u, axis=1))


@dataclass(frozen=True)
class WeightedFrames:
    """The job of decoding frames drawn from a mixture, and weighing the failures."""

    decoder: Decoder
    channel: Channel
    design: Design
    seed: int
    stream: str = "estimate"

    @property
    def label(self) -> str:
        return f"sampling at {self.channel.axis.text(self.design.x)}"

    @property
    def key(self) -> str:
        return digest(self.design.key, self.seed, self.stream)

    @property
    def batch(self) -> int:
        return min(self.decoder.batch, MAX_BATCH)

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.decoder, self.channel.noise(self.decoder.code, self.design.x), self.design)

    def for_decoder(self, decoder: Decoder) -> "WeightedFrames":
        """The very same frames, for another decoder of the code."""
        job = replace(self, decoder=decoder)
        vars(job)["mixture"] = self.mixture
        return job

    def frames(self, numbers: NDArray[np.int64]) -> tuple[Frames, NDArray[np.int64]]:
        return self.mixture.frames(numbers, stream_key(self.stream, float(self.design.x), self.seed))

    def listed(self, numbers: NDArray[np.int64]) -> Frames:
        """The frames that these numbers stand for in a list of failures."""
        return self.frames(numbers)[0]

    def weighed(self, frames: Frames, drawn_from: NDArray[np.int64], failures: Failures) -> Batch:
        mixture, at = self.mixture, failures.index
        u, words = frames.take(at).u(), failures.unpacked(self.decoder.code.n)
        engine = self.decoder.engine_for(frames.erases)
        seconds = engine.spent(failures.iterations) + engine.seconds(len(frames), 0)  # drawing costs as the noise does
        seconds += len(failures) * (mixture.weight_seconds + FAILURE_SECONDS)
        landed_on, weights = mixture.landing(words), mixture.log_weights(u, drawn_from[at])
        batch = Batch(frames.numbers[at], drawn_from[at], failures, u, words, landed_on, *weights, float(seconds))
        return batch.where(weights.log > -np.inf)

    def __call__(self, start: int, stop: int) -> Tally:
        clock, (frames, drawn_from) = time.thread_time(), self.frames(np.arange(start, stop))
        batch = self.weighed(frames, drawn_from, self.decoder.run(frames))
        return replace(self.tally(batch), effort=Effort.since(clock, batch.seconds, stop - start))

    def tally(self, batch: Batch) -> Tally:
        """Without its effort."""
        mixture, failures, listed = self.mixture, batch.failures, batch.landed_on >= 0
        log_unit = batch.log_weights.max(initial=-np.inf)
        weights = np.exp(batch.log_weights - log_unit)
        local = is_local(self.decoder.code, failures.a, failures.b)
        flips = (batch.u > 0).sum(axis=0) * self.channel.counts_flips
        columns = (
            weights > -1,
            weights,
            weights**2,
            weights * failures.bit_errors,
            weights * ~local,
            weights * (failures.b == 0),
        )

        counts, places = np.unique(flips, return_inverse=True)
        rows = np.array([np.bincount(places, column) for column in columns]).T.tolist()

        def by(keys: Iterable[Key], chosen: Any = slice(None)) -> dict[Key, float]:
            return _summed(zip(keys, weights[chosen].tolist(), strict=True))

        alone = np.minimum(batch.alone, batch.log_weights[:, None] + FAR_HEAVIER).round().astype(int)
        aimed = batch.alone[:, 0] > batch.log_weights + HELPED
        groups = mixture.group[batch.landed_on[listed]].tolist()
        heaviest = np.argsort(-batch.log_weights, kind="stable")[:HEAVIEST]
        listing = (batch.log_weights, batch.numbers, failures.a, failures.b, flips)
        kinds = zip(failures.a.tolist(), failures.b.tolist(), strict=True)
        return Tally(
            intended=int(np.count_nonzero(batch.landed_on == batch.drawn_from)),
            log_unit=float(log_unit),
            by_flips={key: Sums(int(hits), *rest) for key, (hits, *rest) in zip(counts.tolist(), rows, strict=True)},
            by_class=by(kind if is_set else None for kind, is_set in zip(kinds, local.tolist(), strict=True)),
            by_errors=by(failures.bit_errors.tolist()),
            on_bits=np.einsum("i,ij->j", weights, batch.words),
            by_reach=by(map(tuple, alone[aimed].tolist()), aimed),
            by_group=by(groups, listed),
            group_hits=dict(Counter(groups)),
            others=Sightings.of(failures, ~listed, weights),
            heaviest=tuple(map(Heavy, *(column[heaviest].tolist() for column in listing))),
        )
