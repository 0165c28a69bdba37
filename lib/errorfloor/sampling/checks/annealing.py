"""This module estimates the rate of a plug-in's failures on frames that its surrogate decodes quickly (step 3).

A *plug-in* is a decoder that the user supplies. Its *surrogate* is a fast built-in decoder that is much like it.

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
from errorfloor.sampling.chains.particles import resample
from errorfloor.sampling.chains.surrogate import surrogate_of
from errorfloor.sampling.counting.iterations import IterationTail
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import Batch, label_of, tally_of, with_frames
from errorfloor.shards import Effort, digest

# In the table of failures, the trials of this sampler are numbered from here, which no round reaches.
FIRST_NUMBER = 2**48
SPACING = 0.5  # the typical standard deviation of log(f_s′ / f_s) between neighbouring scales
# This is added to the variance of Σg (see `WidenedNoise.scales`), to allow for the few extreme values that a failure
# has even on the channel itself.
FAULT_VARIANCE = 400.0
REDRAWN_SHARES = (0.2, 0.1)  # the shares of a frame's normals that the first two kinds of Markov step draw afresh
TAIL = 2.0  # the edge e, in standard deviations, at which the heavier tail starts
EDGES = (TAIL, 5.0)  # the range of the edge beyond which a normal counts as extreme
EXTREME_SHARE = 0.6  # the share of the extreme normals that the third kind of Markov step draws afresh
CHUNK_VALUES = 2**22  # the most noise values that are drawn at once, which bounds the memory
VALUE_SECONDS = 2e-8  # the nominal (modelled) time to move one noise value of a particle


class Annealing(NamedTuple):
    """These are the settings of the sequential Monte Carlo sampler that narrows widened noise
    back to the channel's own.
    """

    side: int  # 1 if the positive normals get the heavier tail, −1 if the negative ones do, and 0 if both do
    first_scale: float  # the deviation s of the heavier tail at the start
    first_frames: int  # the number of frames that are drawn at the first scale
    particles: int
    steps: int  # the number of Markov steps of each particle at each scale


@dataclass(frozen=True)
class WidenedNoise:
    """This class draws frames whose noise has a heavier tail than the channel's, and finds their unexpected failures.

    A frame is represented by the independent standard normals z that its noise is a function of. A failure is
    unexpected if the user's `decoder` fails on a frame that the fast surrogate decoder decodes quickly.
    """

    decoder: Decoder
    channel: Channel
    x: float
    surrogate: DecoderSettings  # the settings of the built-in decoder on which the surrogate is modelled
    quick: float  # the surrogate decodes a frame quickly if its convergence time is below this

    @cached_property
    def _mean_and_spread(self) -> tuple[Values, Values]:
        """The arrays mean and spread that turn a frame's standard normals z into its values, mean + spread × z."""
        noise = self.channel.noise(self.decoder.code, self.x)
        plain = self.decoder.received(Frames(self.decoder.code, np.arange(1), noise, key=0))
        source = noise.reading(plain)
        width = plain.values().shape[1]
        return source.mean[:width], source.spread[:width]

    @property
    def width(self) -> int:
        """The number of independent standard normals that make up the noise of one frame."""
        return len(self._mean_and_spread[0])

    @property
    def sides(self) -> tuple[int, ...]:
        """The tails of the noise to widen in turn: 1 is the positive tail, −1 the negative one, and 0 both at once.

        Under a modulation the sign of the noise means nothing, so both tails are widened at once.
        """
        code = self.decoder.code
        return (1, -1) if self.channel.noise(code, self.x).levels(code) is None else (0,)

    def frames(self, z: Values) -> Frames:
        """Return the channel's frames whose noise is made from the standard normals in the rows of `z`."""
        mean, spread = self._mean_and_spread
        code = self.decoder.code
        noise = self.channel.noise(code, self.x)
        return self.decoder.received(Frames(code, np.arange(len(z)), noise, key=0, given=mean + spread * z))

    def draw(self, count: int, side: int, scale: float, generator: np.random.Generator) -> Values:
        """Return the normals, of shape (count, width),
        of frames whose noise has one tail widened by the factor `scale`.

        `side` is 1 for the positive tail, −1 for the negative one, and 0 for both.
        """
        return _draw_normals((count, self.width), side, scale, generator)

    def is_quick(self, z: Values) -> NDArray[np.bool_]:
        """Return whether the fast surrogate decoder's convergence time is below `quick`,
        for each row of normals in `z`.
        """
        return surrogate_of(self.decoder, self.surrogate).convergence_time(self.frames(z), self.quick) < self.quick

    def unexpected(self, z: Values) -> tuple[Integers, float]:
        """Return the indices of the frames in `z` on which the plug-in fails although its
        surrogate decodes them quickly.

        Each row of `z` holds one frame's normals. The second result is the nominal (modelled) time of the test, in
        seconds.
        """
        quick = np.flatnonzero(self.is_quick(z))
        failures = self.decoder.run(self.frames(z[quick]))
        return quick[failures.index], self.seconds(len(z), decoded=len(quick))

    def unexpected_among(
        self, count: int, side: int, scale: float, generator: np.random.Generator
    ) -> tuple[Values, float]:
        """Draw `count` frames with the noise's tail on `side` widened by `scale`, and return the unexpected failures.

        Those are the frames on which the plug-in fails although its surrogate decodes them quickly. They are returned
        as rows of normals, together with the nominal (modelled) seconds of the work.
        """
        failures = []
        seconds = 0.0
        at_once = max(CHUNK_VALUES // self.width, 1)
        for first in range(0, count, at_once):
            z = self.draw(min(at_once, count - first), side, scale, generator)
            failed, chunk_seconds = self.unexpected(z)
            failures.append(z[failed])
            seconds += chunk_seconds
        return np.vstack(failures), seconds

    def seconds(self, frames: float, decoded: float) -> float:
        """Return the nominal (modelled) seconds to make `frames` frames, run the surrogate decoder on all of them,
        and run the plug-in on `decoded` of them.
        """
        testing = surrogate_of(self.decoder, self.surrogate).seconds(frames, self.quick)
        return testing + frames * self.width * VALUE_SECONDS + self.decoder.seconds(decoded, 0)

    def scales(self, side: int, first_scale: float) -> list[float]:
        """Return the falling sequence of scales s of the noise's widened tail,
        from `first_scale` down to 1 (the channel).

        Beyond the edge e, the widened density f_s is proportional to f(z) exp(t g(z)), with t = 1 − 1/s² and g = (z² −
        e²) / 2. A step of t by Δ gives log(f_s′ / f_s) the variance Δ² Var Σg, where the sum is over a frame's normals.
        Each step is chosen so that this variance is `SPACING`².
        """
        scales = [first_scale]
        while (scale := scales[-1]) > 1:
            z = TAIL + scale * np.linspace(0, 10, 400)
            g = (z**2 - TAIL**2) / 2
            probabilities = softmax(-g / scale**2) * _tail_share(side, scale)
            step = SPACING / math.sqrt(self.width * (probabilities @ g**2 - (probabilities @ g) ** 2) + FAULT_VARIANCE)
            scales.append(round(min(scale**-2 + step, 1) ** -0.5, 6))  # rounded, so that CPUs agree
        return scales


def _toward_tail(z: Values, side: int) -> Values:
    """Return how far each normal in `z` lies toward the widened tail: z if `side` is 1, −z if it is −1,
    and |z| if it is 0.
    """
    return z * side if side else np.abs(z)


def _mild_and_tail_integrals(side: int, scale: float) -> tuple[float, float]:
    """Return the integrals of one normal's unnormalised widened density, up to the edge `TAIL` and beyond that edge.

    Up to the edge the density is the standard normal one. Beyond the edge it falls as a normal density of deviation
    `scale` does. That holds for one tail, or for both if `side` is 0.
    """
    tails = 1 if side else 2
    tail = scale * ndtr(-TAIL / scale) * math.exp(-(1 - scale**-2) * TAIL**2 / 2)
    return float(1 - tails * ndtr(-TAIL)), float(tails * tail)


def _tail_share(side: int, scale: float) -> float:
    """Return the probability that a normal lies beyond the edge `TAIL`, with the tail on `side` widened by `scale`."""
    mild, tail = _mild_and_tail_integrals(side, scale)
    return tail / (mild + tail)


def _draw_beyond(edges: Floats, scale: float, generator: np.random.Generator) -> Floats:
    """Return, for each of `edges`, a random value from a normal density of deviation `scale`
    cut to lie above that edge.
    """
    return np.asarray(-scale * ndtri(ndtr(-edges / scale) * (1 - generator.random(len(edges)))))


def _draw_normals(shape: tuple[int, int], side: int, scale: float, generator: np.random.Generator) -> Values:
    """Return an array of independent draws from the standard normal density with its tail on `side` widened by `scale`.

    Standard normals are drawn first. Those in the tail, and a random share of the others, are then redrawn from the
    widened tail.
    """
    z = generator.standard_normal(shape, np.float32)
    moved_share = 1 - (1 - _tail_share(side, scale)) / (1 - _tail_share(side, 1.0))
    in_tail = (_toward_tail(z, side) > TAIL) | (generator.random(shape, np.float32) < moved_share)
    z[in_tail] = (side or np.copysign(1, z[in_tail])) * _draw_beyond(np.full(in_tail.sum(), TAIL), scale, generator)
    return z


def _log_density_ratio(z: Values, side: int, scale: float) -> Floats:
    """Return log(f_s / f) for the frame in each row of `z`.

    Here f is the standard normal density, and f_s is that density with its tail on `side` widened by s = `scale`.
    """
    g = (np.maximum(_toward_tail(z, side), TAIL).astype(float) ** 2 - TAIL**2) / 2
    return np.asarray(
        (1 - scale**-2) * g.sum(axis=1) - z.shape[1] * math.log(sum(_mild_and_tail_integrals(side, scale)))
    )


@dataclass(frozen=True)
class AnnealingTrials:
    """This is the job of running numbered trials of the sampler that estimates a plug-in's rate of unexpected failures.

    Those are failures on frames that a similar built-in decoder decodes quickly. Each trial is a whole, independent run
    of the sampler. It is tallied as one of its failures, whose weight is the trial's estimate of the rate.
    """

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
        """An upper bound on the time of one trial (one whole run of the sampler), in nominal (modelled) seconds."""
        settings = self.settings
        steps = settings.steps * (len(self.widened.scales(settings.side, settings.first_scale)) - 1)
        frames = settings.first_frames + settings.particles * steps
        return self.widened.seconds(frames, decoded=frames)

    def __call__(self, start: int, stop: int) -> Tally:
        """Run the sampler once, as trial number `start`, and return its estimate as a tally.

        `stop` must be `start` + 1.
        """
        assert stop == start + 1
        clock = time.thread_time()
        generator = np.random.default_rng(
            [stream_key("annealing", self.widened.x, self.settings.side, self.seed), start]
        )
        z, log_estimate, seconds = self._anneal(generator)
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

    def _anneal(self, generator: np.random.Generator) -> tuple[Values, float, float]:
        """Run the sequential Monte Carlo sampler once, from the widest noise down to the channel's own.

        Return the normals of the final particles with one row for each, the log of the estimated rate of unexpected
        failures, and the nominal (modelled) seconds of the work.
        """
        side, first_scale, first_frames, particles, steps = self.settings
        z, seconds = self.widened.unexpected_among(first_frames, side, first_scale, generator)
        if not len(z):
            return z, -math.inf, seconds
        log_estimate = math.log(len(z) / first_frames)

        moves = cycle([partial(_redraw_share, share=share) for share in REDRAWN_SHARES] + [_redraw_extremes])
        for wider, scale in pairwise(self.widened.scales(side, first_scale)):
            log_ratios = _log_density_ratio(z, side, scale) - _log_density_ratio(z, side, wider)
            log_estimate += np.logaddexp.reduce(log_ratios) - math.log(len(z))
            z = z[resample(log_ratios, particles, generator)[0]]
            for move in islice(moves, steps):
                proposed = move(z, side, scale, generator)
                accepted, step_seconds = self.widened.unexpected(proposed)
                z[accepted] = proposed[accepted]
                seconds += step_seconds
        return z, log_estimate, seconds


# Each move redraws some normals from their conditional distribution under f_s, so it is reversible under f_s.


def _redraw_share(z: Values, side: int, scale: float, generator: np.random.Generator, *, share: float) -> Values:
    """Return a Markov proposal: a copy of the frames `z` in which a random `share` of the normals is drawn afresh.

    The new values come from the density whose tail on `side` is widened by `scale`.
    """
    columns = generator.permutation(z.shape[1])[: math.ceil(share * z.shape[1])]
    proposed = z.copy()
    proposed[:, columns] = _draw_normals((len(z), len(columns)), side, scale, generator)
    return proposed


def _redraw_extremes(z: Values, side: int, scale: float, generator: np.random.Generator) -> Values:
    """Return a Markov proposal: a copy of the frames `z` in which some normals beyond a random
    edge are redrawn beyond it.

    A failure needs its extreme values, so an unrestricted redraw of one is seldom accepted. This move lets them become
    milder.
    """
    edges = np.broadcast_to(generator.uniform(*EDGES, (len(z), 1)), z.shape)
    chosen = _toward_tail(z, side) > edges
    chosen[chosen] = generator.random(chosen.sum()) < EXTREME_SHARE
    proposed = z.copy()
    proposed[chosen] = np.sign(z[chosen]) * _draw_beyond(edges[chosen], scale, generator)
    return proposed
