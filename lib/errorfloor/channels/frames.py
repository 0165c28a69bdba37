"""Numbered frames, and the noise that makes them.

Frame i depends only on its stream's key and on i, so any failure can be made again. A frame keeps its noise, in a form
that only its `Noise` reads. From that come the decoder's LLRs, and one number u for each bit, by which the sampler
weighs it.
"""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats
from errorfloor.channels.llrs import CERTAIN, ERASED
from errorfloor.channels.normals import SPARE_BITS, noise_kernel
from errorfloor.channels.renewal import Renewal
from errorfloor.channels.source import Demapping, Source, Values, generate
from errorfloor.channels.tilting import Law, Layout
from errorfloor.codes.code import Code

AnyEngine = TypeVar("AnyEngine", covariant=True)


def stream_key(*purpose: object) -> int:
    """64 bits from a seed and from what is being computed."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, purpose)).encode()).digest()[:8], "little")


def _nothing() -> NDArray[np.int64]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Shifts:
    """Sparse rows of amounts. Bits that are not sent ignore them."""

    start: NDArray[np.integer] = field(default_factory=_nothing)
    bits: NDArray[np.integer] = field(default_factory=_nothing)
    amounts: NDArray[np.floating] = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Frames:
    """The all-zero word, as it is received.

    With a `key`, the frames are drawn from the channel, and `shifts` are what `Noise.tilted` made of their tilts.
    Without one there is no noise, and frame i is y = level − shifts[rows[i]].
    """

    code: Code
    numbers: NDArray[np.int64]
    noise: "Noise"
    key: int | None = None
    level: float = 1.0
    shifts: Shifts | None = None
    rows: NDArray[np.int64] = field(default_factory=_nothing)
    given: Values | None = None  # their `values`, if they have been drawn already
    given_magnitudes: tuple[float, ...] = ()  # of LLRs that a user gave, if they are few
    gain: float | None = None  # the decoder's fixed factor on the channel's outputs

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, chosen: slice | list[int] | NDArray[np.integer] | NDArray[np.bool_]) -> "Frames":
        return replace(
            self,
            numbers=self.numbers[chosen],
            rows=self.rows[chosen] if self.shifts else self.rows,
            given=None if self.given is None else self.given[chosen],
        )

    def untilted(self, given: Values | None) -> "Frames":
        """With these values; or with none, as the channel would draw them."""
        return replace(self, given=given, shifts=None, rows=self.rows[:0])

    def tilted_entries(
        self, sent: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int64], NDArray[np.integer], NDArray[np.floating]]:
        """For each shift of a row of u that is `sent`: the place of its frame, that row, and its amount."""
        assert self.shifts
        start = self.shifts.start[self.rows]
        counts = self.shifts.start[self.rows + 1] - start
        frames = np.repeat(np.arange(len(self)), counts)
        entries = np.arange(len(frames)) + np.repeat(start - np.cumsum(counts) + counts, counts)
        rows = self.shifts.bits[entries]
        is_sent = sent[rows]
        return frames[is_sent], rows[is_sent], self.shifts.amounts[entries[is_sent]]

    def source(self) -> Source:
        """Their LLRs, as compiled code makes them."""
        return self.noise.source(self)

    def llr(self) -> Values:
        """(frames, bits)."""
        return generate(self.source(), "F").T

    def values(self) -> Values:
        """A row for each frame, from which it can be made again, and which a `Renewal` changes."""
        return self.noise.values(self)

    def u(self) -> Values:
        """The noise as the weights see it, as (rows, frames) with the bits first, and 0 on bits that are not sent."""
        u = self.noise.u(self)
        u[np.flatnonzero(~self.code.sent)] = 0
        return u

    def gaussian_source(
        self, mean: float | Floats, spread: float | Floats, shift_values: NDArray[np.floating]
    ) -> Source:
        """For a `Noise` to build on: each sent bit is mean + spread × a standard normal, plus its shift's value."""
        code = self.code
        shifts = self.shifts or Shifts()
        means, spreads = np.zeros((2, code.n + SPARE_BITS), np.float32)
        means[: code.n] = mean
        spreads[: code.n] = spread
        # A punctured bit's ties are broken at random under noise, and against us without it.
        means[code.punctured] = -ERASED if self.key is None else 0
        spreads[code.punctured] = ERASED
        means[code.shortened] = CERTAIN
        spreads[code.shortened] = 0
        if not code.sent.all():
            shift_values = shift_values * code.sent[shifts.bits]
        given = np.empty((0, 0)) if self.given is None else self.given
        return Source(
            numbers=np.array(self.numbers, np.int64),
            given=np.require(given, np.float32, ["C", "W"]),
            mean=means,
            spread=spreads,
            noise_kernel=0 if self.key is None else noise_kernel(),
            key=np.uint64(self.key or 0),
            rows=np.array(self.rows, np.int64),
            shift_start=np.require(shifts.start, np.int64, ["C", "W"]),
            shift_bits=np.require(shifts.bits, np.int32, ["C", "W"]),
            shift_values=shift_values.astype(np.float32),
            replaces=False,
            cuts=np.empty(0, np.float32),
            levels=np.empty(0, np.float32),
            sent=code.sent,
            demapping=Demapping.none(),
        )


class Alphabet(NamedTuple):
    """The outputs of a channel that has only a few, with the worst first."""

    probabilities: Floats
    values: Floats  # a value that a frame can have on a bit with each output
    u: Values  # the noise of each output, exactly as `Frames.u` gives it


class HasEngines(Protocol[AnyEngine]):
    """A decoder, as a `Noise` chooses among its ways to decode."""

    @property
    def engine(self) -> AnyEngine: ...

    @property
    def engine_on_erasures(self) -> AnyEngine: ...


@dataclass(frozen=True)
class Noise(ABC):
    """A channel at one point of its axis. It draws, tilts, renews and weighs its own frames.

    The sampler biases a bit by *tilting* its u: the density f(u) becomes f(u) exp(λu − Λ(λ)). In Gaussian noise u is
    standard normal. In any other it is the output's log-likelihood ratio, centred and scaled as the Gaussian's is.
    """

    x: float  # its place on the channel's axis
    sigma: float  # that of the Gaussian channel with the same Bhattacharyya parameter

    # Drawing frames

    @abstractmethod
    def source(self, frames: Frames) -> Source: ...

    @abstractmethod
    def values(self, frames: Frames) -> Values: ...

    def engine_of(self, decoder: HasEngines[AnyEngine]) -> AnyEngine:
        return decoder.engine

    # Tilting them

    @property
    @abstractmethod
    def law(self) -> Law:
        """That of u."""

    @property
    def alphabet(self) -> Alphabet | None:
        """The outputs, if each bit has one of a few, independently of the other bits."""
        return None

    @abstractmethod
    def tilted(self, drawn: Shifts) -> Shifts:
        """The `shifts` of frames, from what `tilting.draw_under` left of their tilts."""

    @abstractmethod
    def quadrature(self) -> tuple[Floats, Floats]:
        """Values of u and their probabilities, for expectations under tilts of up to 1/σ."""

    @abstractmethod
    def cumulant(self, tilt: float) -> float:
        """Λ(λ)."""

    @abstractmethod
    def mean(self, tilts: Floats) -> Floats:
        """Λ′(λ): the mean of u under each tilt."""

    @abstractmethod
    def tilt(self, means: Floats) -> Floats:
        """The inverse of `mean`."""

    @abstractmethod
    def softened(self, tilts: Floats, factors: Floats) -> Floats:
        """Tilts that stop short of the fitted ones by these factors, where that helps."""

    # Renewing and weighing them

    @abstractmethod
    def renewal(self, frames: Frames) -> Renewal:
        """For the `values` of frames like these."""

    def reading(self, frames: Frames) -> Source:
        """A source of their `values`, whose cuts make those into LLRs, at least roughly. The surrogate reads it."""
        return self.source(frames)

    @abstractmethod
    def u(self, frames: Frames) -> Values:
        """(rows, frames), with the bits first."""

    def for_events(self, code: Code, first: NDArray[np.int64], members: NDArray[np.int32]) -> tuple["Noise", Layout]:
        """The same noise, with the rows of u that a mixture needs for these events. Here the bits are independent."""
        values, log_probabilities = (each[None] for each in self.law)
        return self, Layout(
            members, code.sent, np.arange(code.n), np.zeros(code.n, np.int64), values, log_probabilities
        )

    def at_hand(self, frames: Frames) -> Frames:
        """The same frames, for one who will use them several times. Here they are quicker to make than to keep."""
        return frames

    def part_count(self, code: Code) -> int:
        """Of the independent pieces of a frame that are sent."""
        return int(code.sent.sum())

    def levels(self, code: Code) -> NDArray[np.int64] | None:
        """Of each bit in its symbol, or −1 if it is not sent; or None if there are no symbols."""
        return None

    def flips(self, u: Values) -> NDArray[np.int64]:
        """Of each frame, if their number is all that its probability depends on; and otherwise 0."""
        return np.zeros(u.shape[1], np.int64)

    def undetected(self, syndrome_weights: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return which failures the decoder takes for successes, given their numbers of unsatisfied checks."""
        return np.asarray(syndrome_weights == 0)

    @property
    def hides_errors(self) -> bool:
        """Whether a failure can pass for a success at all."""
        return bool(self.undetected(np.zeros(1, np.int64))[0])

    # Distances

    @property
    def hits_stay_put(self) -> bool:
        """Whether a bit that the noise has spared is certain, so that a failure ends on bits that were hit."""
        return False

    @property
    @abstractmethod
    def smooth(self) -> "Noise":
        """The Gaussian noise that stands for it where a distance is bisected."""

    @property
    @abstractmethod
    def strongest_llr(self) -> float:
        """The largest size that the channel gives an LLR, which may be infinite."""

    @property
    @abstractmethod
    def log_flip_rate(self) -> float:
        """The log of the chance that a bit is flipped, or has the worst of its outputs."""

    def strengths(self, code: Code) -> Floats:
        """What each bit adds to d² when it is shifted by 1."""
        return code.strengths

    def squared_distance(self, ranked: Floats) -> Floats:
        """From the column `d2` of step 2 to the d² of an event that is as likely in Gaussian noise of this σ."""
        return ranked
