"""What the two methods of importance sampling share."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from errorfloor import __version__
from errorfloor.arrays import Integers
from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames
from errorfloor.channels.source import Values
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.guide import Guide
from errorfloor.errors import InputError
from errorfloor.events import EventList
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.estimator import Estimator
from errorfloor.sampling.estimators.grid import further
from errorfloor.sampling.estimators.results import tables
from errorfloor.sampling.learning.round_statistics import Round
from errorfloor.sampling.legacy.splitting import SplitFrames
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.tables import Tables

_drawn: set[str] = set()


def note_drawn(proposal: Proposal) -> None:
    _drawn.add(proposal.key)


def require_drawn(ranked: pd.DataFrame, proposal: Proposal) -> None:
    """Another version would have learned another density from these events, so only an estimate of now replays."""
    version = ranked.attrs.get("version", __version__)
    if version != __version__ and proposal.key not in _drawn:
        raise InputError(
            f"the events are from errorfloor {version}, which learned another density, so a frame of its "
            "estimate cannot be made again from them. Use `errorfloor replay` on its results folder; or, for an "
            "estimate of this version, pass its tables"
        )


def listed_frames(
    decoder: Decoder, channel: Channel, proposals: Sequence[Proposal], seed: int, numbers: Integers
) -> Frames:
    """The frames that these numbers stand for in a list of failures. The proposals are those of a point's rounds."""
    if not proposals[0].splitting_plan:
        kind = SplitFrames if proposals[0].legacy_splitting else WeightedFrames
        return kind(decoder, channel, proposals[0], seed).listed(numbers)

    rounds = np.searchsorted([each.first for each in proposals], numbers, side="right") - 1
    parts = [
        Round(decoder, channel, proposals[each], seed).listed(numbers[rounds == each]) for each in np.unique(rounds)
    ]
    order = np.argsort(np.argsort(rounds, kind="stable"))
    values = np.vstack([each.values() for each in parts])[order] if parts else None
    return Frames(decoder.code, numbers, channel.noise(decoder.code, proposals[0].x), given=values)


def with_stored(drawn: Frames, numbers: Integers, channel: Channel, stored: Mapping[int, Values]) -> Frames:
    """Return the frames of these numbers. Each is one of those that were `drawn` again, or else has `stored` values."""
    values = {**stored, **dict(zip(drawn.numbers.tolist(), drawn.values() if len(drawn) else [], strict=True))}
    if unknown := set(numbers.tolist()) - set(values):
        raise InputError(f"the estimate lists no frame {min(unknown)} at {channel.axis.text(drawn.noise.x)}")
    return replace(drawn, numbers=numbers, given=np.array([values[number] for number in numbers.tolist()]))


@dataclass
class Weighted(Estimator[Point]):
    ranked: pd.DataFrame
    listed: EventList
    settings: EstimateSettings
    guide: Guide | None = None
    other_points: int = 0  # of the curve, which other jobs compute; all points share the time of checking the list

    @cached_property
    def chosen(self) -> EventList:
        """The events that `M` and `d2_max` leave."""
        listed = self.listed
        limit = self.settings.d2_max
        if self.settings.method == "paper" or limit:
            listed = listed.where(~listed.censored & (listed.d2 < (limit or math.inf)))
        if not len(listed):
            raise InputError(
                f"no event has d² below d2_max = {limit:g}; the least is {self.listed.d2.min():.4g}"
                if limit
                else "every event is censored, so none is known to trap the decoder; "
                "raise boundary.l_max, or search harder"
            )
        return listed.head(self.settings.M)

    @abstractmethod
    def frames(self, x: float, numbers: Integers) -> Frames:
        """Those that these numbers stand for among the failures of this point."""

    def curve(self, points: Sequence[float], *, extends: bool = False) -> list[Point]:
        """If it `extends`, it goes on past the last point until the rate is low enough."""
        found = super().curve(points)
        while extends and (x := further(self.channel, [(each.x, each.tally) for each in found])) is not None:
            found += super().curve([x])
        return found

    def tables(self, points: Sequence[Point]) -> Tables:
        return tables(self.decoder, self.channel, self.ranked, self.chosen, points, self.settings)
