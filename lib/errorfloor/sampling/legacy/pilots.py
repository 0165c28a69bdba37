"""A record type from release 0.2.0, kept only so that the files of intermediate results which it saved still load."""

from dataclasses import dataclass

from errorfloor.arrays import Floats
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.shards import Effort


@dataclass(frozen=True)
class Learned:
    """The importance-sampling density that release 0.2.0 fitted for one noise level, with statistics of the fit.

    The fit used short preliminary runs, called pilots. The class is kept so that files saved by that release still
    load.
    """

    proposal: Proposal
    trials: int
    log_rate: float  # the log of the pilots' estimate of the frame error rate
    variance: float  # the relative variance of one trial
    trial_seconds: float
    waterfall: float  # how near the point is to the waterfall, from 0 to 1
    high_weight_parts: Floats  # the log of each high-weight failure's part in the pilots' rate
    high_weights: Floats  # the log of each such failure's weight under the final mixture
    settled: bool  # whether the last round found no event much nearer than the known ones
    left_out: float  # the rough share of the events' rate that the mixture had no room for, or that needed chains
    effort: Effort
