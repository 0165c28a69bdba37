"""The interface that all estimators of error rates share.

They are plain Monte Carlo, the importance sampling of Cole et al. (2006), and errorfloor's adaptive importance
sampling. A *point* `x` is one value of Eb/N0 in dB, or of the error probability p of a discrete channel.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from errorfloor.channels.channel import Channel
from errorfloor.decoding.decoder import Decoder
from errorfloor.progress import Report
from errorfloor.sampling.counting.weighing import label_of
from errorfloor.shards import Runner
from errorfloor.tables import Tables

Result = TypeVar("Result")


@dataclass
class Estimator(ABC, Generic[Result]):
    """This is the base class of the methods that estimate a decoder's error rate on a channel.

    A subclass decodes all its frames through `runner`, which stores and distributes the work. So it needs no code of
    its own to resume a run, or to run on a cluster. `Result` is the type of its result at one point.
    """

    decoder: Decoder
    channel: Channel
    runner: Runner

    @abstractmethod
    def point(self, x: float, report: Report) -> Result:
        """Return the estimate at the Eb/N0 or error probability `x`, calling `report` with the fraction done so far."""

    @abstractmethod
    def tables(self, points: Sequence[Result]) -> Tables:
        """Return the result tables, keyed by name, given this estimator's result at each Eb/N0 or p in `points`."""

    def curve(self, points: Sequence[float]) -> list[Result]:
        """Return the estimate at each of `points`, which are values of Eb/N0 or of the channel's error probability."""
        labels = [label_of(self.channel, x) for x in points]
        return self.runner.map_tasks(self.point, points, labels)
