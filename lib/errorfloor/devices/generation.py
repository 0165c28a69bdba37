"""Generating a batch of weighted test frames for a device, which is a decoder that errorfloor cannot call.

The *target* is the built-in decoder that chooses the frames. Steps 1 to 3 of the method first estimate the target's own
error rate. Frames are then chosen from the *particles* (weighted frames) of that sampler, and their noise is put on
random codewords. A few *probes* are added: very noisy frames of weight 0, which exercise every bit. docs/method.md
describes this under "A device".
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice

import numpy as np
import pandas as pd

from errorfloor.arrays import Floats
from errorfloor.boundary import Bisection
from errorfloor.channels.frames import Frames, stream_key
from errorfloor.channels.gaussian import UNIT_NOISE
from errorfloor.channels.llrs import ERASED
from errorfloor.channels.source import Values
from errorfloor.codes.code import Code
from errorfloor.codes.gf2 import random_codewords
from errorfloor.decoding import plain
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Bytes
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.devices import pool as pools
from errorfloor.devices.comparison import Comparison
from errorfloor.devices.pooled_rate import earlier_failures_of
from errorfloor.devices.vectors import TAG_MODULUS, BatchPlan, chunks
from errorfloor.sampling.chains.surrogate import surrogate_of
from errorfloor.sampling.density.mixture import Mixture
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.adaptive import Adaptive
from errorfloor.sampling.learning.round_statistics import Round
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner
from errorfloor.study import Study
from errorfloor.tables import stack_points

# This share of the frames are probes: they have no weight, and are noisy all over, so that a fault shows wherever it
# lies.
PROBE_SHARE = 0.1
# Codewords are drawn this many at a time, which spreads the time of solving the parity checks.
CODEWORDS_TOGETHER = 1024
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _PointFrames:
    """These are the frames of a batch at one value of Eb/N0 or p: the weighted frames, and then the probes.

    A probe is a very noisy frame of weight 0, which serves only to reveal faults.
    """

    job: Round  # the sampling round that made the particles, and can make them again
    particles: pools.Pool  # the chosen particles; the mass of each is its weight in the estimate
    probes: int  # the number of probe frames

    def probe_frames(self) -> Iterator[Frames]:
        """Yield the probes, a few at a time. They are very noisy frames of weight 0, which reveal faults.

        They are drawn from the noisiest defensive component of the sampling mixture, on which the target decoder fails
        some 15% of the time.
        """
        job = self.job
        strongest = Proposal.of_defensive(job.proposal.x, job.proposal.defensive_p.max())
        mixture = Mixture(job.decoder, job.mixture.noise, strongest)
        for rows in chunks(job.decoder.code, self.probes):
            frames, _ = mixture.frames(np.arange(rows.start, rows.stop), stream_key(job.frame_key, "probes"))
            yield job.decoder.received(frames)

    def table(self) -> pd.DataFrame:
        """Return a table with each frame's stratum, convergence time (`slowness`), weight, trial and half of the batch.

        The probes come last, with the weight 0 and the trial -1.
        """
        particles = self.particles
        columns = {
            "stratum": particles.stratum,
            "slowness": particles.convergence_time,
            "weight": particles.mass,
            "trial": particles.trial,
            "half": particles.batch % 2,
        }
        tables = [pd.DataFrame(columns)]
        for frames in self.probe_frames():
            probes = pd.DataFrame(_stratify(self.job, frames))
            tables.append(probes.assign(weight=0.0, trial=-1, half=0))
        return pd.concat(tables)

    def llrs(self, runner: Runner) -> Iterator[Values]:
        """Yield the frames' LLRs for the all-zero codeword, in arrays (frames, n): first weighted frames,
        then probes.
        """
        yield from pools.llrs_of(self.job, self.particles, runner)
        yield from (frames.llr() for frames in self.probe_frames())


def _stratify(job: Round, frames: Frames) -> dict[str, np.ndarray]:
    """Return each frame's convergence time and stratum, as the columns "slowness" and "stratum".

    A stratum is a band of convergence times in the sampling round `job`. The frames that the round's decoder fails on
    form a last stratum of their own.
    """
    convergence_time = surrogate_of(job.decoder).convergence_time(frames, job.splitting_plan.enough)
    strata = job.splitting_plan.strata_of(convergence_time)
    strata[job.decoder.run(frames).index] = len(job.splitting_plan.levels)
    return {"stratum": strata, "slowness": convergence_time}


class BatchGenerator:
    """This is the generator of one batch of test frames for a device.

    The constructor estimates the target decoder's error rate, chooses the frames, and describes them in `plan`. The
    method `frames` then yields their LLRs and codewords.

    Args:
        model: The user's decoder that is like the device. The LLRs are quantised as its input is.
        study: The target decoder, which chooses the frames, with its channel and runner.
        ranked: The target's ranked error events, or None to search for them.
        points: The values of Eb/N0 or p.
        frames: The number of frames at each point.
        settings: The budget and the seed of the estimate.
        after: The device's answers to the previous batch, or None for a first batch.
    """

    def __init__(
        self,
        model: Decoder,
        study: Study,
        ranked: pd.DataFrame | None,
        points: Sequence[float],
        frames: int,
        settings: EstimateSettings,
        after: Comparison | None,
    ) -> None:
        self._study = study
        self._after = after
        self._settings = settings
        number = after.vectors.number + 1 if after else 1
        self._stream = f"vectors {number}"
        if ranked is None:
            _log.info("searching for the events of {%s}", study.decoder.settings.text())
            ranked = study.rank(study.search(SearchSettings(seed=settings.seed)), None, Bisection())

        _log.info("estimating its own rate")
        estimator = Adaptive(
            study.decoder, study.channel, study.runner, ranked, study.event_list(ranked), settings, shares_frames=False
        )
        estimates = estimator.curve(points)
        expected = estimator.tables(estimates)["estimate"]
        _log.info("choosing the frames")
        self._points = [self._choose_frames(point, frames) for point in estimates]

        axis = study.channel.axis
        table = stack_points(axis, [(x, chosen.table()) for x, chosen in zip(points, self._points, strict=True)])
        self._key = stream_key(model.code.fingerprint, settings.seed, self._stream, table["weight"].sum(), len(table))
        self.plan = BatchPlan(
            model=model,
            target=study.decoder.settings,
            channel=study.channel,
            frames=table,
            events=ranked,
            expected=expected,
            first_tag=self._key % TAG_MODULUS,
            seed=settings.seed,
            earlier=earlier_failures_of(after) if after else (),
            number=number,
        )

    def _choose_frames(self, point: Point, frames: int) -> _PointFrames:
        """Choose `frames` frames at one value of Eb/N0 or p, with the sampler that the estimate `point` ended with.

        Each half of the weighted frames comes from its own batches of the sampler, so that the halves are independent.
        """
        study = self._study
        assert self._settings.budget
        job = Round(study.decoder, study.channel, point.proposal, self._settings.seed, self._stream)
        in_half = int((1 - PROBE_SHARE) * frames / 2)
        pool, batches = pools.gather_pool(
            job, 2 * in_half, point.tally.effort.seconds, self._settings.budget, study.runner
        )
        pool = replace(pool, mass=pool.mass / (batches * job.batch))

        strata = len(job.splitting_plan.levels) + 1
        failing = self._failing_masses(job)
        generator = np.random.default_rng(job.frame_key)
        halves = [
            pools.choose_particles(pool.take(pool.batch % 2 == half), in_half, strata, failing, generator)
            for half in (0, 1)
        ]
        both = pools.Pool.joined(halves)
        in_pool_order = both.take(np.lexsort((both.place, both.batch)))
        return _PointFrames(job=job, particles=in_pool_order, probes=frames - 2 * in_half)

    def _failing_masses(self, job: Round) -> Floats | None:
        """Return the total weight of the device's failures in the previous batch, for each stratum of the new batch.

        The sampling round `job` gives the point and the strata (bands of convergence time). The result is None if there
        was no previous batch.
        """
        if not (after := self._after):
            return None
        vectors = after.vectors
        table = vectors.frames
        failed = np.flatnonzero(after.device.failed & (table[vectors.channel.axis.column] == job.proposal.x))
        masses = np.zeros(len(job.splitting_plan.levels) + 1)
        for part in chunks(job.decoder.code, len(failed)):
            rows = failed[part]
            llr = np.where(vectors.sent[rows], -vectors.llr[rows], vectors.llr[rows])
            frames = Frames(job.decoder.code, rows, UNIT_NOISE, given=llr)
            np.add.at(masses, _stratify(job, frames)["stratum"], table["weight"].to_numpy()[rows])
        return masses

    def frames(self) -> Iterator[tuple[Values, Bytes]]:
        """Yield the batch's quantised LLRs and their random codewords, a few frames at a time. Both are (frames, n)."""
        model = self.plan.model
        codewords = _codewords(model.code, self._key)
        for llr in chain.from_iterable(point.llrs(self._study.runner) for point in self._points):
            for rows in chunks(model.code, len(llr)):
                values = quantised_llrs(llr[rows], model.settings)
                sent = np.array(list(islice(codewords, len(values))))
                yield np.where(sent, -values, values), sent


def _codewords(code: Code, key: int) -> Iterator[Bytes]:
    """Yield random codewords of `code` without end, one at a time. The seed `key` fixes their sequence."""
    for number in count():
        yield from random_codewords(code.adjacency, code.unknown, CODEWORDS_TOGETHER, stream_key(key, number))


def quantised_llrs(llr: Values, settings: DecoderSettings) -> Values:
    """Return the LLRs rounded and clipped as the input of a decoder with these `settings` is, but still in LLR units.

    A value that rounds to 0 becomes ±1e-25, so it keeps its sign, by which the decoder breaks ties.

    >>> from errorfloor.decoding.settings import Quantization
    >>> chip = DecoderSettings("min-sum", quantization=Quantization(step=0.5, channel_bits=4))
    >>> [f"{value:g}" for value in quantised_llrs(np.array([1.3, -0.1, 9.0]), chip)]
    ['1.5', '-1e-25', '3.5']
    """
    step = settings.quantization.step if settings.quantization else 1.0
    sizes = np.maximum(np.abs(plain.channel_values(llr, settings)) * step, ERASED)
    return np.copysign(sizes, llr).astype(np.float32, order="C")
