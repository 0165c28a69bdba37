"""The rate of a plug-in's failures on frames that its surrogate decodes quickly.

The splitting follows the surrogate decoder toward slow frames, so it never comes to these *unexpected failures*. They
are typical of an input that overflows, or of a decoder that gives up early. They become common when the noise is made
wider, so they are estimated by a sequential Monte Carlo sampler (Del Moral, Doucet and Jasra) that narrows the noise
step by step.

On every channel a frame is a function of independent standard normals z. Let f_s be the density under which each z on
one side of 0 is s times as large, and let U be the set of unexpected failures. One *trial* of the sampler does this:

1. It draws frames from f_s for the first scale s. The share of them in U estimates P_s(U), and those are the particles.
2. For each next scale s′, it multiplies the estimate by the particles' mean of f_s′ / f_s, and resamples them by that
   ratio. Markov steps that keep f_s′ on U then spread them out again.

The last scale is 1, which is the channel itself. The estimate of each trial is unbiased, however badly the steps mix.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import cycle, islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.channels.source import Values
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.sampling.chains.particles import resampled
from errorfloor.sampling.chains.surrogate import surrogate_of
from errorfloor.sampling.counting.iterations import IterationTail
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import Batch, label_of, tally_of, with_frames
from errorfloor.shards import Effort, digest

FIRST_NUMBER = 2**48  # of a trial in the table of failures, which no round reaches
SPACING = 0.25  # the typical standard deviation of log(f_s′ / f_s) between neighbouring scales
REDRAWN_SHARES = (0.2, 0.1)  # of the normals, in the steps that redraw at random
EDGES = (2.0, 5.0)  # the range of the edge beyond which a normal counts as extreme
EXTREME_SHARE = 0.6  # of the extreme normals, in the step that redraws those
CHUNK_VALUES = 2**22  # of the frames that are drawn at once
VALUE_SECONDS = 2e-8  # the nominal time to move one value of a particle


class Annealing(NamedTuple):
    """The settings of the sampler."""

    side: int  # 1 if the positive normals are scaled, −1 if the negative ones are, and 0 if all are
    first_scale: float
    first_frames: int  # that are drawn at the first scale
    particles: int
    steps: int  # at each scale


@dataclass(frozen=True)
class WidenedNoise:
    """Frames of one point as functions of their normals, and the test of whether they fail unexpectedly."""

    decoder: Decoder
    channel: Channel
    x: float
    surrogate: DecoderSettings
    quick: float  # the surrogate decodes a frame quickly if its convergence time is below this

    @cached_property
    def _mean_and_spread(self) -> tuple[Values, Values]:
        """A frame's values are mean + spread × z."""
        noise = self.channel.noise(self.decoder.code, self.x)
        plain = self.decoder.received(Frames(self.decoder.code, np.arange(1), noise, key=0))
        source = noise.reading(plain)
        width = plain.values().shape[1]
        return source.mean[:width], source.spread[:width]

    @property
    def width(self) -> int:
        """The number of normals in a frame."""
        return len(self._mean_and_spread[0])

    @property
    def sides(self) -> tuple[int, ...]:
        """The sides to widen in turn. Under a modulation the sign means nothing, so both are widened at once."""
        code = self.decoder.code
        return (1, -1) if self.channel.noise(code, self.x).levels(code) is None else (0,)

    def frames(self, z: Values) -> Frames:
        """Return the frames whose normals are the rows of z."""
        mean, spread = self._mean_and_spread
        code = self.decoder.code
        noise = self.channel.noise(code, self.x)
        return self.decoder.received(Frames(code, np.arange(len(z)), noise, key=0, given=mean + spread * z))

    def drawn(self, count: int, side: int, scale: float, generator: np.random.Generator) -> Values:
        """Return the normals of so many frames from f_s."""
        return _scaled(generator.standard_normal((count, self.width), np.float32), side, scale)

    def is_quick(self, z: Values) -> NDArray[np.bool_]:
        return surrogate_of(self.decoder, self.surrogate).convergence_time(self.frames(z), self.quick) < self.quick

    def unexpected(self, z: Values) -> tuple[Integers, float]:
        """Return the rows of z that fail unexpectedly, and the nominal seconds of finding that out."""
        quick = np.flatnonzero(self.is_quick(z))
        failures = self.decoder.run(self.frames(z[quick]))
        return quick[failures.index], self.seconds(len(z), decoded=len(quick))

    def unexpected_among(
        self, count: int, side: int, scale: float, generator: np.random.Generator
    ) -> tuple[Values, float]:
        """Draw so many frames from f_s, and return the normals of the unexpected failures and the nominal seconds."""
        failures = []
        seconds = 0.0
        at_once = max(CHUNK_VALUES // self.width, 1)
        for first in range(0, count, at_once):
            z = self.drawn(min(at_once, count - first), side, scale, generator)
            failed, chunk_seconds = self.unexpected(z)
            failures.append(z[failed])
            seconds += chunk_seconds
        return np.vstack(failures), seconds

    def seconds(self, frames: float, decoded: float) -> float:
        """Return the nominal time to make and test so many frames, of which the plug-in decodes only some."""
        testing = surrogate_of(self.decoder, self.surrogate).seconds(frames, self.quick)
        return testing + frames * self.width * VALUE_SECONDS + self.decoder.seconds(decoded, 0)

    def scales(self, first_scale: float) -> Floats:
        """Return the scales from this one down to 1.

        Their number follows from the variance of log(f_s′ / f_s), which is about width × log²(s′ / s). They are evenly
        spaced in 1/s², and so closest near 1, where the chance of an extreme value changes fastest.
        """
        count = math.ceil(math.log(first_scale) * math.sqrt(self.width) / SPACING)
        return np.linspace(first_scale**-2, 1, count + 1) ** -0.5


def _toward(z: Values, side: int) -> Values:
    """Return how far each normal lies toward the side that is scaled."""
    return z * side if side else np.abs(z)


def _scaled(z: Values, side: int, factor: float) -> Values:
    return np.where(_toward(z, side) > 0, z * np.float32(factor), z)


def _log_density(z: Values, side: int, scale: float) -> Floats:
    """Return log f_s of each row of z, but for the terms that do not depend on s."""
    on_side = np.maximum(_toward(z, side), 0).astype(float)
    return np.asarray(-(on_side**2).sum(axis=1) / (2 * scale**2) - (on_side > 0).sum(axis=1) * math.log(scale))


@dataclass(frozen=True)
class AnnealingTrials:
    """The job of running numbered trials. One failure stands for each, with that trial's estimate as its weight."""

    widened: WidenedNoise
    settings: Annealing
    seed: int

    @property
    def label(self) -> str:
        return label_of(self.widened.channel, self.widened.x)

    @property
    def key(self) -> str:
        widened = self.widened
        return digest("annealing", widened.x, widened.surrogate, widened.quick, self.settings, self.seed)

    @property
    def batch(self) -> int:
        return 1

    @property
    def trial_seconds(self) -> float:
        """The nominal time of a trial, at most."""
        settings = self.settings
        steps = settings.steps * (len(self.widened.scales(settings.first_scale)) - 1)
        frames = settings.first_frames + settings.particles * steps
        return self.widened.seconds(frames, decoded=frames)

    def __call__(self, start: int, stop: int) -> Tally:
        assert stop == start + 1
        clock = time.thread_time()
        generator = np.random.default_rng(
            [stream_key("annealing", self.widened.x, self.settings.side, self.seed), start]
        )
        z, log_estimate, seconds = self._particles(generator)
        frames = self.widened.frames(z[generator.permutation(len(z))[:1]])

        code = self.widened.decoder.code
        failures = self.widened.decoder.run(frames)
        numbers = np.full(len(failures), FIRST_NUMBER + 2 * start + (self.settings.side < 0))
        batch = Batch.given(code, numbers, failures.unpacked(code.n), np.full(len(failures), log_estimate))
        if frames.noise.alphabet:
            batch = replace(batch, flips=frames.noise.flips(frames.take(failures.index).u()))
        tally = tally_of(code, batch, np.empty(0, np.int64), frames.noise.undetected(failures.b))
        tally = with_frames(tally, lambda _: frames.values()[0])
        iterations = IterationTail.of(numbers, failures.iterations[failures.index].astype(np.int64), batch.weights.log)
        return replace(tally, iterations=iterations, effort=Effort.since(clock, seconds, 1))

    def _particles(self, generator: np.random.Generator) -> tuple[Values, float, float]:
        """Return the last particles of a trial, the log of its estimate, and its nominal seconds."""
        side, first_scale, first_frames, particles, steps = self.settings
        z, seconds = self.widened.unexpected_among(first_frames, side, first_scale, generator)
        if not len(z):
            return z, -math.inf, seconds
        log_estimate = math.log(len(z) / first_frames)

        moves = cycle([partial(_redrawn, share=share) for share in REDRAWN_SHARES] + [_with_new_extremes])
        for wider, scale in pairwise(self.widened.scales(first_scale).tolist()):
            log_ratios = _log_density(z, side, scale) - _log_density(z, side, wider)
            log_estimate += np.logaddexp.reduce(log_ratios) - math.log(len(z))
            z = z[resampled(log_ratios, particles, generator)[0]]
            for move in islice(moves, steps):
                proposed = move(z, side, scale, generator)
                accepted, step_seconds = self.widened.unexpected(proposed)
                z[accepted] = proposed[accepted]
                seconds += step_seconds
        return z, log_estimate, seconds


# Each move redraws some normals from their conditional distribution under f_s, so it is reversible under f_s.


def _redrawn(z: Values, side: int, scale: float, generator: np.random.Generator, *, share: float) -> Values:
    """Return the particles with a random share of their normals drawn afresh."""
    columns = generator.permutation(z.shape[1])[: math.ceil(share * z.shape[1])]
    proposed = z.copy()
    proposed[:, columns] = _scaled(generator.standard_normal((len(z), len(columns)), np.float32), side, scale)
    return proposed


def _with_new_extremes(z: Values, side: int, scale: float, generator: np.random.Generator) -> Values:
    """Return the particles with some of the normals beyond a random edge drawn afresh, again beyond that edge.

    A failure needs its extreme values, so a plain redraw of one is seldom accepted. This move lets them become milder.
    """
    edges = np.broadcast_to(generator.uniform(*EDGES, (len(z), 1)), z.shape)
    chosen = _toward(z, side) > edges
    chosen[chosen] = generator.random(chosen.sum()) < EXTREME_SHARE
    tails = ndtr(-edges[chosen] / scale) * (1 - generator.random(chosen.sum()))
    proposed = z.copy()
    proposed[chosen] = -np.sign(z[chosen]) * scale * ndtri(tails)
    return proposed
