"""The one pipeline: a decoder on a channel, through the three steps and Monte Carlo. The library and the workflow
both call it, and differ only in their `Runner`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from errorfloor.boundary import Bisection, ranking
from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import GivenEvents
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.plugins.trust import check_cost, try_plugin
from errorfloor.errors import InputError
from errorfloor.events import EventList, SearchFacts, require_ranked
from errorfloor.sampling.estimators.adaptive import Adaptive
from errorfloor.sampling.estimators.grid import grid
from errorfloor.sampling.estimators.monte_carlo import Goal, MonteCarlo
from errorfloor.sampling.estimators.paper_method import PapersMethod
from errorfloor.sampling.estimators.weighted import Weighted
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.searching.run import find
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner, digest
from errorfloor.tables import Tables

METHODS: dict[str, type[Weighted]] = {"adaptive": Adaptive, "paper": PapersMethod}


@dataclass(frozen=True)
class Study:
    decoder: Decoder
    channel: Channel
    runner: Runner

    def _trust(self) -> None:
        plugin = self.decoder.plugin
        if plugin and self.channel not in plugin.trusted_on:
            trying = partial(try_plugin, plugin, self.decoder.code, self.channel, self.decoder.settings.gain)
            check_cost(plugin, self.runner.once(digest("trust"), trying))
            plugin.trusted_on.append(self.channel)

    def search(self, settings: SearchSettings) -> pd.DataFrame:
        self._trust()
        return find(self.decoder, self.channel, settings, self.runner)

    def rank(self, events: GivenEvents, x: float | None, bisection: Bisection) -> pd.DataFrame:
        return ranking(self.decoder, self.channel, events, x, bisection, self.runner)

    def listed(self, ranked: object) -> EventList:
        if (table := require_ranked(ranked)).empty:
            raise InputError(SearchFacts.of(table).why_empty)
        return EventList.of(self.decoder, self.channel.describe(), table)

    def estimator(self, ranked: pd.DataFrame, settings: EstimateSettings) -> Weighted:
        self._trust()
        settings = settings.checked()
        return METHODS[settings.method](self.decoder, self.channel, self.runner, ranked, self.listed(ranked), settings)

    def estimate(self, ranked: pd.DataFrame, points: Sequence[float] | None, settings: EstimateSettings) -> Tables:
        """With no points, a curve from the waterfall to about 1e-15."""
        estimator = self.estimator(ranked, settings)
        chosen = points or grid(self.decoder, self.channel, estimator.listed, settings.seed)
        return estimator.tables(estimator.curve(chosen, extends=not points))

    def monte_carlo(self, points: Sequence[float], goal: Goal) -> Tables:
        self._trust()
        estimator = MonteCarlo(self.decoder, self.channel, self.runner, goal.checked())
        return estimator.tables(estimator.curve(points))

    def check(self, ranked: pd.DataFrame, goal: Goal, seed: int) -> Tables:
        """Monte Carlo at the points that `estimate` chooses with this seed, for as long as it is cheap."""
        points = grid(self.decoder, self.channel, self.listed(ranked), seed)
        return self.monte_carlo(points, replace(goal, while_cheap=True))
