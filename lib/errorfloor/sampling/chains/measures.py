"""The statistics that multilevel splitting collects while it runs, in step 3 of the method.

`learning.allocation` plans the next round's splitting from them. A *sampler* is a source of frames: either the
importance-sampling mixture, or the Markov chains of one level. A frame's *mass* is its importance weight, generalised
to frames that come from chains. Its *convergence time* is roughly the number of iterations that the quick surrogate
decoder needs for it.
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
    """These are the statistics of one or more batches of multilevel splitting, from which the next round is planned.

    They are two histograms of the frames' convergence time (roughly the iterations that the quick surrogate decoder
    needs), the time that was spent, and counts of Markov steps and of decodings. The statistics of several batches add
    with `+`.
    """

    tail: Floats  # (bins,): the log of the total mass (weight) of the frames in each bin of `TIME_BINS`
    failing: Floats  # (bins,): the log of the total mass of the target decoder's failures in each bin
    seconds: Floats  # (samplers,): the nominal seconds spent by the mixture, and then by each level's chains
    accepted: Floats  # (levels,): the number of Markov steps that were accepted at each level
    steps: Floats  # (levels,): the number of Markov steps that were proposed at each level
    decoding: Floats  # (2,): the number of frames that the target decoder decoded, and its nominal seconds
    offered: Floats  # (1,): the expected number of frames left to decode after roulette on the smallest masses

    @classmethod
    def none(cls, levels: int) -> "Measures":
        """Return empty statistics, with no frames and no time counted, for a splitting that has `levels` levels."""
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
    """Add weighted frames to the histogram `tail` in place, which holds the log total weight in each of `TIME_BINS`.

    Frame i has the log weight `log_masses[i]`. Its bin is given by `convergence_time[i]`, which is roughly the number
    of iterations that the quick surrogate decoder needs for it.
    """
    np.logaddexp.at(tail, np.searchsorted(TIME_BINS, convergence_time, side="right") - 1, log_masses)
