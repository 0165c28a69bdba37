"""The choice of the *defensive* components of step 3's importance-sampling mixture, which aim at no error event.

Each such component *tilts* every bit with a probability p, which moves that bit's mean to the decision threshold. The
values of p run from 0 up to where many frames fail. They are chosen once for each operating point, before the sampling
starts. These components bound every importance weight, and meet error events that no list has.
"""

import time
from dataclasses import dataclass

import numpy as np

from errorfloor.arrays import Floats
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Noise, stream_key
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling import policy
from errorfloor.sampling.density.mixture import Mixture
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.shards import Effort

PLAIN = 0.02  # from this frame error rate up, plain Monte Carlo is as quick as any mixture
PLAIN_PROBES = 512  # the number of frames that tell whether the rate is so high
TOP_FAILING = 0.15  # the share of the strongest component's frames that should fail
TILT_PROBES = 64  # the number of frames that tell whether a tilt is strong enough
DEFENSIVE_SPACING = 0.8  # standard deviations between components, so that neighbours overlap well
MAX_DEFENSIVE = 12  # the most components with p > 0, since each costs a pass over the bits for every weight
_TILTED_SHARES = np.geomspace(1e-9, 0.7, 400)  # the grid of p, the probability that a bit is tilted


@dataclass(frozen=True)
class DefensiveMixture:
    """These are the sampling components that aim at no error event, and bias each bit independently with a probability
    p.
    """

    p: Floats  # the p of each component, rising from 0
    plain_rate: float  # the share of failures among a few untilted frames
    effort: Effort

    @property
    def is_plain(self) -> bool:
        """Return whether the frame error rate is so high that plain Monte Carlo should replace importance sampling."""
        return self.plain_rate >= PLAIN


def _distances(noise: Noise, bits: int) -> Floats:
    """Return how far biased frames are from unbiased ones, in standard deviations, for each p in `_TILTED_SHARES`.

    A biased frame has `bits` independent bits, and each gets the tilt 1/σ with the probability p. The distance is √(2 ×
    the Kullback-Leibler divergence).
    """
    u, chances = noise.quadrature()
    ratio = 1 + _TILTED_SHARES[:, None] * np.expm1(u / noise.sigma - noise.cumulant(1 / noise.sigma))
    divergence = (ratio * np.log(ratio) - ratio + 1) @ chances
    return np.asarray(np.sqrt(2 * bits * np.maximum.accumulate(np.abs(divergence))))


def defensive_mixture(decoder: Decoder, channel: Channel, x: float, seed: int) -> DefensiveMixture:
    """Choose the sampling components that bias random bits of the whole frame, for `channel` at the operating point
    `x`.

    Each component biases a bit with its own probability p. They are evenly spaced in statistical distance, from p = 0
    up to the first p at which the fraction `TOP_FAILING` of some test frames fail. If unbiased frames fail often
    enough, or σ is very small, there is only p = 0. `seed` seeds the test frames.
    """
    clock = time.thread_time()
    noise = channel.noise(decoder.code, x)
    seconds = 0.0

    def failing_share(p: float, count: int) -> float:
        """Return the fraction of `count` test frames that fail if each bit is biased with the probability `p`."""
        nonlocal seconds
        mixture = Mixture(decoder, noise, Proposal.of_defensive(x, p))
        # The stream keeps its released name, since another name would give other random numbers.
        frames, _ = mixture.frames(np.arange(count), stream_key("ladder", seed, p))
        failures = decoder.run(frames)
        seconds += decoder.seconds(count, failures.iterations_run.sum())
        return len(failures) / count

    plain_rate = failing_share(0, PLAIN_PROBES)
    if noise.sigma < policy.MIN_SIGMA or plain_rate >= PLAIN:
        return DefensiveMixture(p=np.zeros(1), plain_rate=plain_rate, effort=Effort.since(clock, seconds))

    reachable = _distances(noise, noise.part_count(decoder.code))

    def p_at(distance: float) -> float:
        return float(f"{np.interp(distance, reachable, _TILTED_SHARES):.3g}")  # rounded, so that CPUs agree

    top = 1.0
    while top < reachable[-1] and failing_share(p_at(top), TILT_PROBES) < TOP_FAILING:
        top = max(top + DEFENSIVE_SPACING / 2, top * 1.1)
    distances = np.linspace(0, top, 1 + min(int(np.ceil(top / DEFENSIVE_SPACING)), MAX_DEFENSIVE))
    p = np.unique([0, *map(p_at, distances[1:])])
    return DefensiveMixture(p=p, plain_rate=plain_rate, effort=Effort.since(clock, seconds))
