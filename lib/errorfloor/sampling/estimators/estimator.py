"""What every estimator provides: plain Monte Carlo, the paper's method, and the adaptive one."""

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
    """Its frames go through the runner, so that it needs no more to be resumed, or to run on a cluster."""

    decoder: Decoder
    channel: Channel
    runner: Runner

    @abstractmethod
    def point(self, x: float, report: Report) -> Result:
        """The result at one point of the channel's axis."""

    @abstractmethod
    def tables(self, points: Sequence[Result]) -> Tables:
        """What users read, by the tables' names."""

    def curve(self, points: Sequence[float]) -> list[Result]:
        labels = [label_of(self.channel, x) for x in points]
        return self.runner.each(self.point, points, labels)
