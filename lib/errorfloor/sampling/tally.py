"""Importance sampling of numbered frames, and its additive result."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.events import is_local
from errorfloor.decoding.decoder import Decoder, Failures
from errorfloor.decoding.frames import Frames, stream_key
from errorfloor.sampling.mixture import Design, Mixture
from errorfloor.sampling.sightings import Sightings
from errorfloor.shards import digest

HEAVIEST = 200
WHOLE_FRAME = (-1, -1)  # the class of failures that are no trapping set


@dataclass(frozen=True)
class Tally:
    """Sums of weights, in units of exp(`log_unit`) so that none underflows."""

    trials: int = 0
    hits: int = 0
    intended: int = 0
    seconds: float = 0.0  # nominal
    cpu_seconds: float = 0.0
    log_unit: float = -math.inf
    weight: float = 0.0
    squares: float = 0.0
    bit_errors: float = 0.0
    by_class: dict[tuple[int, int], float] = field(default_factory=dict)
    by_bit: Any = 0.0
    by_group: Any = 0.0  # of the failures that ended on an event of each group of the mixture
    hits_by_group: Any = 0
    others: Sightings = field(default_factory=Sightings)  # the events outside the mixture
    heaviest: tuple[tuple[float, int, int, int], ...] = ()  # log weight, frame, a, b

    def _in_units(self, log_unit: float) -> "Tally":
        factor = math.exp(self.log_unit - log_unit) if self.hits else 1.0
        return replace(
            self,
            log_unit=log_unit,
            squares=self.squares * factor**2,
            by_class={key: weight * factor for key, weight in self.by_class.items()},
            others=self.others.scaled(factor),
            **{name: getattr(self, name) * factor for name in ("weight", "bit_errors", "by_bit", "by_group")},
        )

    def __add__(self, other: "Tally") -> "Tally":
        log_unit = max(self.log_unit, other.log_unit)
        x, y = vars(self._in_units(log_unit)), vars(other._in_units(log_unit))
        by_class = Counter(x["by_class"])
        by_class.update(y["by_class"])
        sums = {name: x[name] + y[name] for name in x if name != "by_class"}
        heaviest = tuple(sorted(sums["heaviest"], reverse=True)[:HEAVIEST])
        return Tally(**{**sums, "log_unit": log_unit, "by_class": dict(by_class), "heaviest": heaviest})

    @property
    def log_rate(self) -> float:
        return math.log(self.weight / self.trials) + self.log_unit if self.hits else -math.inf

    @property
    def error(self) -> float:
        """The relative standard error."""
        return math.sqrt(max(self.squares / self.weight**2 - 1 / self.trials, 0)) if self.hits else math.inf

    @property
    def largest(self) -> float:
        """The share of the heaviest failure, whose weight is the unit."""
        return 1 / self.weight if self.hits else 1.0

    @property
    def effective(self) -> float:
        """The number of equal weights that would do as well."""
        return self.weight**2 / self.squares if self.hits else 0.0

    def share(self, chosen: Any) -> float:
        """The share of the classes (a, b) for which `chosen(a, b)` holds."""
        return sum(weight for key, weight in self.by_class.items() if chosen(*key)) / (self.weight or 1)


@dataclass(frozen=True)
class Batch:
    frames: Frames
    drawn_from: NDArray[np.int64]  # of every frame
    failures: Failures
    u: NDArray[np.float32]  # this and the rest, of the failures
    words: NDArray[np.uint8]
    landed_on: NDArray[np.int64]
    log_weights: NDArray[np.float64]
    tilts: NDArray[np.float64]
    seconds: float


@dataclass(frozen=True)
class Sampling:
    """The job of decoding frames drawn from a mixture, and weighing the failures."""

    decoder: Decoder
    design: Design
    seed: int
    stream: str = "estimate"

    @property
    def label(self) -> str:
        return f"sampling at {self.design.ebn0:g} dB"

    @property
    def key(self) -> str:
        return digest(self.design.key, self.seed, self.stream)

    @property
    def batch(self) -> int:
        return min(self.decoder.batch, 2048)

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.decoder.code, self.decoder.symmetry, self.design)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "mixture"}

    def frames(self, numbers: NDArray[np.int64]) -> tuple[Frames, NDArray[np.int64]]:
        return self.mixture.frames(numbers, stream_key(self.stream, float(self.design.ebn0), self.seed))

    def sample(self, start: int, stop: int) -> Batch:
        frames, drawn_from = self.frames(np.arange(start, stop))
        failures = self.decoder.run(frames)
        u = self.mixture.noise(frames.take(failures.index))
        words = np.unpackbits(failures.words, axis=1, count=self.decoder.code.n, bitorder="little")
        seconds = self.decoder.seconds(2 * len(frames), failures.iterations.sum())
        seconds += len(failures) * (self.mixture.weight_seconds + 1e-5)
        return Batch(
            frames, drawn_from, failures, u, words, self.mixture.landing(words), *self.mixture.log_weights(u), seconds
        )

    def __call__(self, start: int, stop: int) -> Tally:
        clock = time.thread_time()
        batch = self.sample(start, stop)
        failures, listed = batch.failures, batch.landed_on >= 0
        log_unit = batch.log_weights.max(initial=-np.inf)
        weights = np.exp(batch.log_weights - log_unit)
        local = is_local(self.decoder.code, failures.a, failures.b)
        by_class: Counter[Any] = Counter()
        for a, b, weight in zip(
            *(np.where(local, x, -1).tolist() for x in (failures.a, failures.b)), weights.tolist(), strict=True
        ):
            by_class[a, b] += weight
        groups, count = self.mixture.group[batch.landed_on[listed]], len(self.design.events)
        heaviest = np.argsort(-batch.log_weights, kind="stable")[:HEAVIEST]
        columns = (batch.log_weights, failures.index + start, failures.a, failures.b)
        return Tally(
            trials=stop - start,
            hits=len(failures),
            intended=int(np.count_nonzero(batch.landed_on == batch.drawn_from[failures.index])),
            seconds=float(batch.seconds),
            log_unit=float(log_unit),
            weight=float(weights.sum()),
            squares=float((weights**2).sum()),
            bit_errors=float((weights * failures.bit_errors).sum()),
            by_class=dict(by_class),
            by_bit=np.einsum("i,ij->j", weights, batch.words),
            by_group=np.bincount(groups, weights[listed], count),
            hits_by_group=np.bincount(groups, minlength=count),
            others=Sightings.of(failures, ~listed, weights),
            heaviest=tuple(zip(*(column[heaviest].tolist() for column in columns), strict=True)),
            cpu_seconds=time.thread_time() - clock,
        )
