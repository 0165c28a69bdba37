"""What a batch measures about its samplers, from which `learning.allocation` plans the next round's splitting.

A *sampler* is the mixture, or the chains of one level.
"""

from dataclasses import dataclass

import numpy as np

from errorfloor.arrays import Floats
from errorfloor.sampling.chains.surrogate import MAX_ITERATIONS

MIXTURE = 0  # the mixture's index among the samplers; the chains of level j have the index 1 + j
BINS_PER_ITERATION = 64
TIME_BINS = np.arange((MAX_ITERATIONS + 1) * BINS_PER_ITERATION + 1) / BINS_PER_ITERATION
"""The lower edge of each bin of convergence time. The last bin holds the frames that never converge."""


@dataclass(frozen=True)
class Measures:
    """Sums over one or more batches, which add with `+`."""

    tail: Floats  # (bins,): the log of the mass in each bin of `TIME_BINS`
    failing: Floats  # (bins,): the log of the mass that failed in each bin
    seconds: Floats  # (samplers,): nominal seconds
    accepted: Floats  # (levels,): the number of accepted steps
    steps: Floats
    decoding: Floats  # (2,): the number of frames that the target decoder decoded, and its nominal seconds
    offered: Floats  # (1,): the expected number of particles offered to the target decoder

    @classmethod
    def none(cls, levels: int) -> "Measures":
        return cls(
            tail=np.full(len(TIME_BINS), -np.inf),
            failing=np.full(len(TIME_BINS), -np.inf),
            seconds=np.zeros(1 + levels),
            accepted=np.zeros(levels),
            steps=np.zeros(levels),
            decoding=np.zeros(2),
            offered=np.zeros(1),
        )

    def __add__(self, other: "Measures") -> "Measures":
        return Measures(
            tail=np.logaddexp(self.tail, other.tail),
            failing=np.logaddexp(self.failing, other.failing),
            seconds=self.seconds + other.seconds,
            accepted=self.accepted + other.accepted,
            steps=self.steps + other.steps,
            decoding=self.decoding + other.decoding,
            offered=self.offered + other.offered,
        )


def add_to_tail(tail: Floats, convergence_time: Floats, log_masses: Floats) -> None:
    np.logaddexp.at(tail, np.searchsorted(TIME_BINS, convergence_time, side="right") - 1, log_masses)
