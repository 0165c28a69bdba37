"""Batches of received frames, and `Noise`, the interface through which all three steps draw and bias them.

The all-zero codeword is always sent. The random numbers of frame i depend only on i and on the 64-bit key of its random
stream, so any failure can be reproduced. A frame has three representations:

- Its *values* are the numbers that define its noise, in a form that only its `Noise` interprets. They are the LLRs in
  Gaussian noise, and standard normals under fading or a modulation.
- Its *LLRs* are what the decoder is given.
- Its *u* has one number for each bit, which grows toward the wrong decision. Importance weights are computed from u.

To *tilt* a bit by λ is to replace the density f(u) by f(u) exp(λu − Λ(λ)), where the cumulant Λ(λ) = log E[exp(λu)]. In
Gaussian noise that is the paper's mean shift (section 5).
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
    """Return the 64-bit key of a random stream, as a hash of the arguments: a seed, and what the stream is used for."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, purpose)).encode()).digest()[:8], "little")


def _empty_indices() -> NDArray[np.int64]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Shifts:
    """A sparse matrix in CSR form, each row of which says how to bias the noise of some bits of a frame.

    Row r applies amounts[start[r]:start[r + 1]] to bits[start[r]:start[r + 1]]. Under BPSK in Gaussian noise, and in
    frames without noise, an amount is subtracted from the bit's received value. Otherwise it is the index of the
    quantised output that the bit must take. Punctured and shortened bits are not affected.
    """

    start: NDArray[np.integer] = field(default_factory=_empty_indices)
    bits: NDArray[np.integer] = field(default_factory=_empty_indices)
    amounts: NDArray[np.floating] = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Frames:
    """A batch of received frames of the all-zero codeword, whose noise is generated on demand.

    If `key` is set, the frames are drawn from `noise` with that random stream, and `shifts` holds any
    importance-sampling bias, as `Noise.tilted` returns it. If `key` is None there is no random noise, and frame i is y
    = level − shifts[rows[i]]. In both cases, `given` can supply noise that has already been drawn.
    """

    code: Code
    numbers: NDArray[np.int64]  # The number of each frame within its random stream.
    noise: "Noise"
    key: int | None = None  # The key of the random stream, or None for frames without noise.
    level: float = 1.0  # In frames without noise, the received value of a bit that is not shifted.
    shifts: Shifts | None = None
    rows: NDArray[np.int64] = field(default_factory=_empty_indices)  # The row of `shifts` that each frame uses.
    given: Values | None = None  # The frames' noise as `values()` returns it, if it has already been drawn.
    given_magnitudes: tuple[float, ...] = ()  # The distinct magnitudes of LLRs that a user gave, if they are few.
    gain: float | None = None  # The decoder's fixed factor on the channel's outputs, or None for the true LLRs.

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, chosen: slice | list[int] | NDArray[np.integer] | NDArray[np.bool_]) -> "Frames":
        """Return the batch of those frames that `chosen` selects, by a slice, indices or a mask."""
        return replace(
            self,
            numbers=self.numbers[chosen],
            rows=self.rows[chosen] if self.shifts else self.rows,
            given=None if self.given is None else self.given[chosen],
        )

    def untilted(self, given: Values | None) -> "Frames":
        """Return these frames without any bias (`shifts`), and with `given` as their already drawn noise.

        If `given` is None, the noise is what the unbiased channel draws for the same frame numbers.
        """
        return replace(self, given=given, shifts=None, rows=self.rows[:0])

    def tilted_entries(
        self, sent: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int64], NDArray[np.integer], NDArray[np.floating]]:
        """List the entries of `shifts` that apply to these frames, as three arrays: frame index, target and amount.

        A target is a bit, or under a modulation a row of the sampler's noise array u. Entries whose target is false in
        the mask `sent` are left out.
        """
        assert self.shifts
        start = self.shifts.start[self.rows]
        counts = self.shifts.start[self.rows + 1] - start
        frames = np.repeat(np.arange(len(self)), counts)
        entries = np.arange(len(frames)) + np.repeat(start - np.cumsum(counts) + counts, counts)
        rows = self.shifts.bits[entries]
        is_sent = sent[rows]
        return frames[is_sent], rows[is_sent], self.shifts.amounts[entries[is_sent]]

    def source(self) -> Source:
        """Return the description from which compiled code generates the LLRs of these frames."""
        return self.noise.source(self)

    def llr(self) -> Values:
        """Return the LLRs that the decoder is given, with the shape (frames, bits)."""
        return generate(self.source(), "F").T

    def values(self) -> Values:
        """Return the numbers that define each frame's noise, with one row for each frame.

        Passing a row back as `given` reproduces that frame. Markov chains move a frame by changing its row.
        """
        return self.noise.values(self)

    def u(self) -> Values:
        """Return the normalised noise u, from which importance weights are computed, with the shape (rows, frames).

        The first n rows are the code's bits, and are 0 for bits that are not sent. A modulation adds further rows. A
        greater u is nearer to a wrong decision.
        """
        u = self.noise.u(self)
        u[np.flatnonzero(~self.code.sent)] = 0
        return u

    def gaussian_source(
        self, mean: float | Floats, spread: float | Floats, shift_values: NDArray[np.floating]
    ) -> Source:
        """Return a `Source` that generates each sent bit as mean + spread × a standard normal, plus its shift.

        `mean` and `spread` are scalars, or have one entry for each bit. `shift_values` has the amount to add for each
        entry of `self.shifts`. Shortened bits are certain, and punctured bits get a tiny value. Every kind of `Noise`
        builds its own source from this one.
        """
        code = self.code
        shifts = self.shifts or Shifts()
        means, spreads = np.zeros((2, code.n + SPARE_BITS), np.float32)
        means[: code.n] = mean
        spreads[: code.n] = spread
        # A punctured bit's tiny LLR has a random sign in noisy frames, and the wrong sign in frames without noise.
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
    """The possible outputs of a channel that has only a few for each bit, ordered from the most wrong to the best."""

    probabilities: Floats  # The probability of each output.
    values: Floats  # For each output, an entry of `Frames.values` that produces it.
    u: Values  # The normalised noise u of each output, exactly as `Frames.u` gives it.


class HasEngines(Protocol[AnyEngine]):
    """A decoder with two implementations (engines), a general one and one for erasures, of which a channel
    picks one.
    """

    @property
    def engine(self) -> AnyEngine: ...

    @property
    def engine_on_erasures(self) -> AnyEngine: ...


@dataclass(frozen=True)
class Noise(ABC):
    """A channel at one operating point. It draws frames, biases them for importance sampling, and gives their noise.

    The sampler sees each bit's noise as one number u, which grows toward the wrong decision. In Gaussian noise u is
    standard normal. On any other channel u = (E[L] − L) σ/2, where L is the log-likelihood ratio of the bit's output.
    The sampler biases a bit by *tilting* it by λ: the density f(u) becomes f(u) exp(λu − Λ(λ)), where Λ(λ) = log
    E[exp(λu)].
    """

    x: float  # The operating point: Eb/N0 in dB, or p.
    sigma: float  # The noise σ of the Gaussian channel that has the same Bhattacharyya parameter.

    # Drawing frames

    @abstractmethod
    def source(self, frames: Frames) -> Source:
        """Return the description from which compiled code generates the LLRs of `frames`."""

    @abstractmethod
    def values(self, frames: Frames) -> Values:
        """Return the numbers that define each frame's noise on this channel, with one row for each frame."""

    def engine_of(self, decoder: HasEngines[AnyEngine]) -> AnyEngine:
        """Return the implementation of `decoder` that suits this channel, which is the general one except on
        erasures.
        """
        return decoder.engine

    # Tilting frames, for importance sampling

    @property
    @abstractmethod
    def law(self) -> Law:
        """Return the distribution of one bit's normalised noise u on the unbiased channel."""

    @property
    def alphabet(self) -> Alphabet | None:
        """Return the channel's possible outputs if each bit independently takes one of a few, and otherwise None."""
        return None

    @abstractmethod
    def tilted(self, drawn: Shifts) -> Shifts:
        """Convert the per-bit biases that the sampler has drawn into the form that `Frames.shifts` takes on this
        channel.

        `drawn` holds what `tilting.draw_under` produced for each biased bit: the mean of its standard normal noise on a
        Gaussian channel, and otherwise the index of its output.
        """

    @abstractmethod
    def quadrature(self) -> tuple[Floats, Floats]:
        """Return values of a bit's normalised noise u and their probabilities, for computing expectations as sums.

        The values cover the range that matters under exponential tilts of up to 1/σ.
        """

    @abstractmethod
    def cumulant(self, tilt: float) -> float:
        """Return Λ(λ) = log E[exp(λu)] at λ = `tilt`, where u is one bit's normalised noise."""

    @abstractmethod
    def mean(self, tilts: Floats) -> Floats:
        """Return the mean of a bit's normalised noise u under the density ∝ f(u) exp(λu), for each λ in `tilts`."""

    @abstractmethod
    def tilt(self, means: Floats) -> Floats:
        """Return, for each of `means`, the λ for which a bit's noise u has that mean under the density ∝ f(u)
        exp(λu).
        """

    @abstractmethod
    def softened(self, tilts: Floats, factors: Floats) -> Floats:
        """Return the fitted importance-sampling tilts, weakened by multiplying them by `factors` if the channel needs
        it.

        The Gaussian channel needs it. The other channels return the tilts unchanged.
        """

    # Markov steps and importance weights

    @abstractmethod
    def renewal(self, frames: Frames) -> Renewal:
        """Return which entries of `frames.values()` a Markov chain may redraw or perturb, and the mean of
        each entry.
        """

    def reading(self, frames: Frames) -> Source:
        """Return the `Source` from which the surrogate decoder, the quick decoder of the Markov chains, gets its input.

        The source generates `frames.values()`, and converts those to LLRs by thresholds or a demapper where that is
        needed. The LLRs may be approximate.
        """
        return self.source(frames)

    @abstractmethod
    def u(self, frames: Frames) -> Values:
        """Return the frames' normalised noise u, from which importance weights are computed, as (rows, frames).

        The first n rows are the code's bits. A modulation adds further rows.
        """

    def for_events(self, code: Code, first: NDArray[np.int64], members: NDArray[np.int32]) -> tuple["Noise", Layout]:
        """Prepare to importance-sample around some error events. Return the noise to use, and the `Layout` of what to
        tilt.

        Event i consists of the bits members[first[i]:first[i + 1]]. By default the bits are independent, so each is
        tilted by itself and the returned noise is this object. A modulation returns a copy whose array u has further
        rows, for bits that share a symbol.
        """
        law = self.law
        return self, Layout(
            rows=members,
            sent=code.sent,
            part=np.arange(code.n),
            kind=np.zeros(code.n, np.int64),
            values=law.values[None],
            log_probabilities=law.log_probabilities[None],
        )

    def prepared_for_reuse(self, frames: Frames) -> Frames:
        """Return the same frames in the form that is quickest for a caller who will use them several times.

        By default they are unchanged, since generating their noise again is quicker than storing it.
        """
        return frames

    def part_count(self, code: Code) -> int:
        """Return the number of independent parts of a sent frame: its bits, or under a modulation its symbols.

        In Gaussian noise, I and Q count as two parts if they are mapped separately.
        """
        return int(code.sent.sum())

    def levels(self, code: Code) -> NDArray[np.int64] | None:
        """Return each bit's position in its modulation label, or None if there is no modulation.

        For square QAM the position is among the bits of I or of Q. It is −1 for a bit that is not sent.
        """
        return None

    def flips(self, u: Values) -> NDArray[np.int64]:
        """Return each frame's number of flipped or erased bits, given the frames' noise `u` as (bits, frames).

        The result is all zeros unless a bit has only two outputs, so that this number determines a frame's probability.
        """
        return np.zeros(u.shape[1], np.int64)

    def undetected(self, syndrome_weights: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return a mask of the failures that the decoder takes for successes, given each one's syndrome weight."""
        return np.asarray(syndrome_weights == 0)

    @property
    def hides_errors(self) -> bool:
        """Return whether undetected errors are possible on this channel. They are not on the erasure channel."""
        return bool(self.undetected(np.zeros(1, np.int64))[0])

    # Searching for events, and their distances

    @property
    def only_erases(self) -> bool:
        """Return whether every bit that the noise has not hit is received with certainty, as on the erasure channel.

        The bits on which a decoder fails are then a subset of the bits that were hit.
        """
        return False

    @property
    @abstractmethod
    def gaussian_equivalent(self) -> "Noise":
        """Return the Gaussian noise that replaces this noise when step 2 bisects for the distance to the error
        boundary.
        """

    @property
    @abstractmethod
    def strongest_llr(self) -> float:
        """Return the largest LLR magnitude that the channel can produce, or infinity if there is no limit."""

    @property
    @abstractmethod
    def log_flip_rate(self) -> float:
        """Return the log of the probability that a bit has the wrong sign, or on a quantised channel its
        worst output.
        """

    def strengths(self, code: Code) -> Floats:
        """Return each bit's relative SNR, which is what the bit adds to a squared distance d² when it is
        shifted by 1.
        """
        return code.strengths

    def squared_distance(self, ranked: Floats) -> Floats:
        """Convert events' distances from step 2 (the column `d2`) to squared Euclidean distances in Gaussian noise.

        An event at the returned d² is about as likely in Gaussian noise of deviation `self.sigma` as the real event is
        on this channel. By default no conversion is needed.
        """
        return ranked
