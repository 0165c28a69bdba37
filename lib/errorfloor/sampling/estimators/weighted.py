"""This module holds what the two importance-sampling estimators of step 3 share: the paper's and the adaptive one.

That is the choice of error events, the extension of a curve, and the means to make a listed failure's frame again.
"""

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
from errorfloor.sampling.estimators.grid import next_point
from errorfloor.sampling.estimators.results import tables
from errorfloor.sampling.learning.round_statistics import Round
from errorfloor.sampling.legacy.splitting import SplitFrames
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.tables import Tables

_drawn: set[str] = set()  # the keys of the first-round sampling densities that this process has used


def note_drawn(proposal: Proposal) -> None:
    """Record that an estimate in this process has drawn frames from the sampling density `proposal`."""
    _drawn.add(proposal.key)


def require_drawn(ranked: pd.DataFrame, proposal: Proposal) -> None:
    """Raise `InputError` if rerunning an estimate from the table of events `ranked` might not give its frames again.

    That is so if the table is from another version of errorfloor, which would have learned another sampling density,
    unless an estimate in this process has itself drawn from the density `proposal`.
    """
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
    """Draw again, and return, the frames that have these `numbers` in one point's table of failures.

    `proposals` are the sampling densities of the point's rounds, in order, and `seed` is the estimate's seed.
    """
    if not proposals[0].splitting_plan:
        job_class = SplitFrames if proposals[0].legacy_splitting else WeightedFrames
        return job_class(decoder, channel, proposals[0], seed).listed(numbers)

    rounds = np.searchsorted([proposal.first for proposal in proposals], numbers, side="right") - 1
    parts = [
        Round(decoder, channel, proposals[index], seed).listed(numbers[rounds == index]) for index in np.unique(rounds)
    ]
    order = np.argsort(np.argsort(rounds, kind="stable"))
    values = np.vstack([part.values() for part in parts])[order] if parts else None
    return Frames(decoder.code, numbers, channel.noise(decoder.code, proposals[0].x), given=values)


def with_stored(drawn: Frames, numbers: Integers, channel: Channel, stored: Mapping[int, Values]) -> Frames:
    """Return the frames with these `numbers`, each taken from the frames `drawn` or else from the `stored` values.

    `stored` is keyed by frame number. A number that is in neither raises `InputError`.
    """
    values = {**stored, **dict(zip(drawn.numbers.tolist(), drawn.values() if len(drawn) else [], strict=True))}
    if unknown := set(numbers.tolist()) - set(values):
        raise InputError(f"the estimate lists no frame {min(unknown)} at {channel.axis.text(drawn.noise.x)}")
    return replace(drawn, numbers=numbers, given=np.array([values[number] for number in numbers.tolist()]))


@dataclass
class Weighted(Estimator[Point]):
    """This is the base class of the importance-sampling estimators, which aim their noise at ranked error events."""

    ranked: pd.DataFrame  # the table of events from step 2, with their distances to the error boundary
    listed: EventList  # the events that may be sampled, nearest first
    settings: EstimateSettings
    guide: Guide | None = None  # if the decoder is a plug-in, the built-in decoder that answers most like it
    # The number of the curve's points that other jobs compute. The CPU time of checking the list of events is divided
    # among all points.
    other_points: int = 0

    @cached_property
    def chosen(self) -> EventList:
        """The error events to sample around: the nearest `settings.M` of those with d² below `settings.d2_max`.

        Censored events, on which step 2 never made the decoder fail, are left out under the paper's method or a
        `d2_max`.
        """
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
        """Return the failed frames that have these `numbers` in the table of failures at the point `x` (Eb/N0 or p)."""

    def curve(self, points: Sequence[float], *, extends: bool = False) -> list[Point]:
        """Return the estimate at each of `points`, which are values of Eb/N0 or of the channel's error probability.

        If `extends` is true, points are added after the last one until the rate is down to about 1e-15.
        """
        found = super().curve(points)
        while extends and (x := next_point(self.channel, [(point.x, point.tally) for point in found])) is not None:
            found += super().curve([x])
        return found

    def tables(self, points: Sequence[Point]) -> Tables:
        return tables(self.decoder, self.channel, self.ranked, self.chosen, points, self.settings)
