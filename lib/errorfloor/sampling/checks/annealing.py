"""The rate of a plug-in's failures on frames that its surrogate decodes quickly.

The splitting follows the surrogate decoder toward slow frames, so it never comes to these *unexpected failures*. They
are typical of an input that overflows, or of a decoder that gives up early. They become common when the noise is made
wider, so they are estimated by a sequential Monte Carlo sampler (Del Moral, Doucet and Jasra) that narrows the noise
step by step.

On every channel a frame is a function of independent standard normals z. Let f_s be the density under which each z has
a heavier tail on one side: beyond an edge e it falls as a normal density of deviation s does. The many milder values
keep their shape, so they add nothing to the variance of the weights. Let U be the set of unexpected failures. One
*trial* of the sampler does this:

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
from scipy.special import ndtr, ndtri, softmax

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
SPACING = 0.5  # the typical standard deviation of log(f_s′ / f_s) between neighbouring scales
FAULT_VARIANCE = 400.0  # is added to that of Σg, for the few extreme values that a failure has even on the channel
REDRAWN_SHARES = (0.2, 0.1)  # of the normals, in the steps that redraw at random
TAIL = 2.0  # e, where the heavier tail starts
EDGES = (TAIL, 5.0)  # the range of the edge beyond which a normal counts as extreme
EXTREME_SHARE = 0.6  # of the extreme normals, in the step that redraws those
CHUNK_VALUES = 2**22  # of the frames that are drawn at once
VALUE_SECONDS = 2e-8  # the nominal time to move one value of a particle


class Annealing(NamedTuple):
    """The settings of the sampler."""

    side: int  # 1 if the positive normals get the heavier tail, −1 if the negative ones do, and 0 if both do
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
        return _drawn((count, self.width), side, scale, generator)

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

    def scales(self, side: int, first_scale: float) -> list[float]:
        """Return the scales from this one down to 1.

        The tail's density is f(z) exp(t g(z)), with t = 1 − 1/s² and g = (z² − e²) / 2. A step of t by Δ gives
        log(f_s′ / f_s) the variance Δ² Var Σg, and each step is chosen so that this is `SPACING`².
        """
        scales = [first_scale]
        while (scale := scales[-1]) > 1:
            z = TAIL + scale * np.linspace(0, 10, 400)
            g = (z**2 - TAIL**2) / 2
            chances = softmax(-g / scale**2) * _tail_share(side, scale)
            step = SPACING / math.sqrt(self.width * (chances @ g**2 - (chances @ g) ** 2) + FAULT_VARIANCE)
            scales.append(round(min(scale**-2 + step, 1) ** -0.5, 6))  # rounded, so that CPUs agree
        return scales


def _toward(z: Values, side: int) -> Values:
    """Return how far each normal lies toward the side that has the heavier tail."""
    return z * side if side else np.abs(z)


def _masses(side: int, scale: float) -> tuple[float, float]:
    """Return the integrals of f(z) exp(t g(z)) over the mild values, where g is 0, and over the tail or tails."""
    tails = 1 if side else 2
    tail = scale * ndtr(-TAIL / scale) * math.exp(-(1 - scale**-2) * TAIL**2 / 2)
    return float(1 - tails * ndtr(-TAIL)), float(tails * tail)


def _tail_share(side: int, scale: float) -> float:
    """Return the probability under f_s that a normal lies beyond the edge."""
    mild, tail = _masses(side, scale)
    return tail / (mild + tail)


def _beyond(edges: Floats, scale: float, generator: np.random.Generator) -> Floats:
    """Return a value beyond each of these edges, from the tail of a normal density of this deviation."""
    return np.asarray(-scale * ndtri(ndtr(-edges / scale) * (1 - generator.random(len(edges)))))


def _drawn(shape: tuple[int, int], side: int, scale: float, generator: np.random.Generator) -> Values:
    """Return normals from f_s. Of the standard normals that are mild, a random share is moved into the tail too."""
    z = generator.standard_normal(shape, np.float32)
    moved_share = 1 - (1 - _tail_share(side, scale)) / (1 - _tail_share(side, 1.0))
    in_tail = (_toward(z, side) > TAIL) | (generator.random(shape, np.float32) < moved_share)
    z[in_tail] = (side or np.copysign(1, z[in_tail])) * _beyond(np.full(in_tail.sum(), TAIL), scale, generator)
    return z


def _log_density(z: Values, side: int, scale: float) -> Floats:
    """Return log(f_s / f) of each row of z."""
    g = (np.maximum(_toward(z, side), TAIL).astype(float) ** 2 - TAIL**2) / 2
    return np.asarray((1 - scale**-2) * g.sum(axis=1) - z.shape[1] * math.log(sum(_masses(side, scale))))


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
        steps = settings.steps * (len(self.widened.scales(settings.side, settings.first_scale)) - 1)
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
        for wider, scale in pairwise(self.widened.scales(side, first_scale)):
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
    proposed[:, columns] = _drawn((len(z), len(columns)), side, scale, generator)
    return proposed


def _with_new_extremes(z: Values, side: int, scale: float, generator: np.random.Generator) -> Values:
    """Return the particles with some of the normals beyond a random edge drawn afresh, again beyond that edge.

    A failure needs its extreme values, so a plain redraw of one is seldom accepted. This move lets them become milder.
    """
    edges = np.broadcast_to(generator.uniform(*EDGES, (len(z), 1)), z.shape)
    chosen = _toward(z, side) > edges
    chosen[chosen] = generator.random(chosen.sum()) < EXTREME_SHARE
    proposed = z.copy()
    proposed[chosen] = np.sign(z[chosen]) * _beyond(edges[chosen], scale, generator)
    return proposed
