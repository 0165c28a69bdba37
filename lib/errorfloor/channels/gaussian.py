"""BPSK in additive white Gaussian noise, which is the paper's channel and the default.

A bit is received as y = 1 + noise. For a code of rate R the noise has the variance σ² = 1 / (2 R Eb/N0), and the LLR is
2y/σ².
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr

from errorfloor.arrays import Floats
from errorfloor.channels.channel import EBN0, Axis, Channel, Spectrum
from errorfloor.channels.frames import Frames, Noise, Shifts
from errorfloor.channels.gaussian_bounds import gaussian_bounds
from errorfloor.channels.renewal import Renewal
from errorfloor.channels.source import Source, Values, generate
from errorfloor.channels.tilting import Law
from errorfloor.codes.code import Code
from errorfloor.errors import decibels


@dataclass(frozen=True)
class GaussianNoise(Noise):
    """Gaussian noise on BPSK at one Eb/N0.

    A frame's values, which define its noise, are its LLRs. The normalised noise u = (1 − y)/σ is standard normal, and
    an exponential tilt by λ moves its mean to λ.

    Bits can differ in their *strength*, which is their relative SNR. The copies of a repeated bit are added, so its
    strength is its number of copies divided by the mean number over all sent bits. `sigma` is the standard deviation of
    the noise on a bit of strength 1.
    """

    # The strength of each bit, if it is not the one that follows from the code's repeats.
    own_strengths: Floats | None = field(default=None, compare=False, kw_only=True)

    def strengths(self, code: Code) -> Floats:
        return code.strengths if self.own_strengths is None else self.own_strengths

    def _has_equal_strengths(self, code: Code) -> bool:
        """Return whether all sent bits have the same SNR, because none is repeated or has been given its own
        strength.
        """
        return self.own_strengths is None and not code.has_repeats

    def source(self, frames: Frames) -> Source:
        return self._scaled_source(frames, self._gain(frames))

    def _gain(self, frames: Frames) -> float:
        """Return the factor that converts a received value y to the decoder's input.

        It is 2/σ², unless the decoder has a fixed gain. Then it is that gain times the mean number of copies of a sent
        bit.
        """
        return frames.gain * frames.code.mean_copies if frames.gain else 2 / self.sigma**2

    def _scaled_source(self, frames: Frames, factor: float) -> Source:
        """Return a `Source` that generates factor × strength × y for each bit, where its strength is its
        relative SNR.
        """
        shifts = frames.shifts or Shifts()
        mean = factor * frames.level
        spread = factor * self.sigma
        if self._has_equal_strengths(frames.code):
            return frames.gaussian_source(mean, spread, shifts.amounts * -factor)
        strengths = self.strengths(frames.code)
        # A shift moves y in frames without noise. In noisy frames it moves σu, whose scale is √strength.
        shift_scales = strengths if frames.key is None else np.sqrt(strengths)
        amounts = shifts.amounts * -factor * shift_scales[shifts.bits]
        return frames.gaussian_source(mean * strengths, spread * np.sqrt(strengths), amounts)

    def values(self, frames: Frames) -> Values:
        return frames.llr()

    @property
    def law(self) -> Law:
        return Law(values=np.empty(0), log_probabilities=np.empty(0))

    def tilted(self, drawn: Shifts) -> Shifts:
        return replace(drawn, amounts=drawn.amounts * np.float32(self.sigma))

    def quadrature(self) -> tuple[Floats, Floats]:
        u = np.linspace(-8, 8 + 1 / self.sigma, 800)
        return u, np.exp(-(u**2) / 2) * (u[1] - u[0]) / math.sqrt(2 * math.pi)

    def cumulant(self, tilt: float) -> float:
        return tilt**2 / 2

    def mean(self, tilts: Floats) -> Floats:
        return tilts

    def tilt(self, means: Floats) -> Floats:
        return means

    def softened(self, tilts: Floats, factors: Floats) -> Floats:
        return tilts * factors

    def renewal(self, frames: Frames) -> Renewal:
        return Renewal(parts=frames.code.unknown, centre=self.source(frames).mean, drifting=frames.code.unknown)

    def u(self, frames: Frames) -> Values:
        """Return each bit's noise as a standard normal that grows toward the wrong decision, as (bits, frames).

        For a bit that is sent once, in a code without repeats, that is u = (1 − y)/σ.
        """
        if frames.given is None:
            y = generate(self._scaled_source(frames, 1.0), "C")
        else:
            y = frames.given.T / np.float32(self._gain(frames))
        if not self._has_equal_strengths(frames.code):
            strengths = np.where(frames.code.sent, self.strengths(frames.code), 1).astype(np.float32)[:, None]
            y -= strengths
            y /= np.sqrt(strengths)
        else:
            y -= np.float32(1)
        y *= np.float32(-1 / self.sigma)
        return y

    @property
    def gaussian_equivalent(self) -> Noise:
        return self

    @property
    def strongest_llr(self) -> float:
        return math.inf

    @property
    def log_flip_rate(self) -> float:
        return float(log_ndtr(-1 / self.sigma))


UNIT_NOISE = GaussianNoise(x=0.0, sigma=1.0)
"""A placeholder for frames whose LLRs are supplied directly, and are not drawn from a channel."""


@dataclass(frozen=True)
class Gaussian(Channel):
    """The channel `awgn` with BPSK, whose operating points are values of Eb/N0 in dB."""

    name = "awgn"
    adds_repeats = True

    @property
    def axis(self) -> Axis:
        return EBN0

    def checked(self, x: object) -> float:
        return decibels("ebn0", x)

    def noise(self, code: Code, x: float) -> Noise:
        return GaussianNoise(x=float(x), sigma=code.sigma(x) / math.sqrt(code.mean_copies))

    def equivalent_point(self, code: Code, ebn0: float) -> float:
        return ebn0

    @property
    def gaussian_equivalent(self) -> Channel:
        return self

    def bounds(self, code: Code, points: list[float], spectrum: Spectrum) -> dict[str, list[float]]:
        return gaussian_bounds(code, [self.noise(code, x).sigma for x in points], spectrum)


AWGN = Gaussian()
