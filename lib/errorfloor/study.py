"""The one pipeline: a decoder on a channel, through the three steps and Monte Carlo. The library and the workflow
both call it, and differ only in their `Runner`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pandas as pd

from errorfloor.boundary import Bisection, ranking
from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import GivenEvents
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.guide import Guide
from errorfloor.decoding.trying import check_cost, try_plugin
from errorfloor.errors import InputError
from errorfloor.events import EventList, SearchFacts, listing_digest, require_ranked
from errorfloor.sampling.estimators.adaptive import Adaptive
from errorfloor.sampling.estimators.grid import grid
from errorfloor.sampling.estimators.monte_carlo import Goal, MonteCarlo
from errorfloor.sampling.estimators.paper_method import PapersMethod
from errorfloor.sampling.estimators.weighted import Weighted
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.searching.run import find
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner, digest
from errorfloor.tables import Tables, plain_data

METHODS: dict[str, type[Weighted]] = {"adaptive": Adaptive, "paper": PapersMethod}


@dataclass(frozen=True)
class Study:
    decoder: Decoder
    channel: Channel
    runner: Runner

    @cached_property
    def guide(self) -> Guide | None:
        """The guide of a plug-in, which is tried first."""
        if not (plugin := self.decoder.plugin):
            return None
        key = digest(self.channel.describe())
        if key not in plugin.matches:
            trial = self.runner.once(digest("trial"), partial(try_plugin, self.decoder, self.channel))
            assert trial.match
            check_cost(plugin, trial)
            plugin.matches[key] = trial.match
        return Guide.of(self.decoder, plugin.matches[key])

    @property
    def _scout(self) -> Decoder:
        """The decoder for work that need only be nearly right."""
        return self.guide.decoder if self.guide and self.guide.is_alike else self.decoder

    def search(self, settings: SearchSettings) -> pd.DataFrame:
        """Impulses that the user sets go to the user's own decoder."""
        if self._scout is self.decoder or not settings.automatic:
            return find(self.decoder, self.channel, settings, self.runner)
        assert self.guide
        table = self._as_its_own(find(self._scout, self.channel, settings, self.runner.apart("guide")))
        if self.guide.is_exact:  # otherwise step 3 finds that the list is another decoder's, and checks it
            table.attrs["search"]["listed"] = listing_digest(self.decoder, self.channel.describe(), table["bits"])
        return table

    def rank(self, events: GivenEvents, x: float | None, bisection: Bisection) -> pd.DataFrame:
        """The events that a guide found are ranked by it too."""
        is_guided = isinstance(events, pd.DataFrame) and "guide" in events.attrs
        if not is_guided or self._scout is self.decoder:
            return ranking(self.decoder, self.channel, events, x, bisection, self.runner)
        return self._as_its_own(ranking(self._scout, self.channel, events, x, bisection, self.runner))

    def _as_its_own(self, table: pd.DataFrame) -> pd.DataFrame:
        """The guide's table, under the plug-in's name."""
        table.attrs |= {"decoder": plain_data(self.decoder.describe()), "guide": table.attrs["decoder"]}
        return table

    def listed(self, ranked: object) -> EventList:
        if (table := require_ranked(ranked)).empty:
            raise InputError(SearchFacts.of(table).why_empty)
        return EventList.of(self.decoder, self.channel.describe(), table)

    def estimator(self, ranked: pd.DataFrame, settings: EstimateSettings) -> Weighted:
        settings = settings.checked()
        method = METHODS[settings.method]
        return method(self.decoder, self.channel, self.runner, ranked, self.listed(ranked), settings, self.guide)

    def estimated_points(
        self, ranked: pd.DataFrame, points: Sequence[float] | None, settings: EstimateSettings
    ) -> list[Point]:
        """With no points, a curve from the waterfall to about 1e-15."""
        return self._curve_by(self.estimator(ranked, settings), points, settings.seed)

    def _curve_by(self, estimator: Weighted, points: Sequence[float] | None, seed: int) -> list[Point]:
        chosen = points or grid(self._scout, self.channel, estimator.listed, seed)
        return estimator.curve(chosen, extends=not points)

    def estimate(self, ranked: pd.DataFrame, points: Sequence[float] | None, settings: EstimateSettings) -> Tables:
        estimator = self.estimator(ranked, settings)
        return estimator.tables(self._curve_by(estimator, points, settings.seed))

    def monte_carlo(self, points: Sequence[float], goal: Goal) -> Tables:
        _ = self.guide  # a plug-in is tried first
        estimator = MonteCarlo(self.decoder, self.channel, self.runner, goal.checked())
        return estimator.tables(estimator.curve(points))

    def check(self, ranked: pd.DataFrame, goal: Goal, seed: int) -> Tables:
        """Monte Carlo at the points that `estimate` chooses with this seed, for as long as it is cheap."""
        points = grid(self._scout, self.channel, self.listed(ranked), seed)
        return self.monte_carlo(points, replace(goal, while_cheap=True))
