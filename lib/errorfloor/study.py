"""The pipeline that takes one decoder on one channel through the three steps of the method, and through Monte Carlo.

The Python functions and the workflow both use it. They differ only in their `Runner`, which decides where the work is
done and whether it is stored. A *plug-in* is a decoder that the user supplies. Its *guide* is a fast built-in decoder
that behaves much like it, and does the search and the ranking in its place if the two agree well enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pandas as pd

from errorfloor.boundary import Bisection, ranking
from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import GivenEvents
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.guide import Guide
from errorfloor.decoding.plugin_trial import check_cost, try_plugin
from errorfloor.errors import InputError
from errorfloor.events import EventList, SearchFacts, listing_digest, require_ranked
from errorfloor.sampling.estimators.adaptive import Adaptive
from errorfloor.sampling.estimators.grid import default_points
from errorfloor.sampling.estimators.monte_carlo import Goal, MonteCarlo
from errorfloor.sampling.estimators.paper_method import PapersMethod
from errorfloor.sampling.estimators.weighted import Weighted
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Point
from errorfloor.searching.run import find
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner, digest
from errorfloor.tables import Tables, plain_data

# The estimator of step 3 for each value of the setting `method`.
METHODS: dict[str, type[Weighted]] = {"adaptive": Adaptive, "paper": PapersMethod}


@dataclass(frozen=True)
class Study:
    """This is one decoder on one channel, with methods that search for its error events, rank them and estimate rates.

    `runner` does the decoding work, on threads or through the workflow's store.
    """

    decoder: Decoder
    channel: Channel
    runner: Runner

    @cached_property
    def guide(self) -> Guide | None:
        """Return the built-in decoder that imitates the user's plug-in decoder, or None if there is no plug-in.

        On its first use with this channel, the plug-in is tested on noisy frames. That test chooses the guide, warns if
        the plug-in is far slower than its stated cost, and raises an `InputError` if it does not treat all codewords
        alike.
        """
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
    def _approximate_decoder(self) -> Decoder:
        """Return the decoder for work that need only be nearly right, such as searching and choosing a curve's points.

        It is the fast built-in guide of a user's plug-in if the two agree well enough, and otherwise the study's own
        decoder.
        """
        return self.guide.decoder if self.guide and self.guide.is_alike else self.decoder

    def search(self, settings: SearchSettings) -> pd.DataFrame:
        """Run step 1, the search for error events, and return a table with one event in each row.

        For a user's plug-in decoder, an automatic search runs on its built-in guide if the two agree well enough. Error
        impulses that the user specified always go to the user's own decoder.
        """
        if self._approximate_decoder is self.decoder or not settings.automatic:
            return find(self.decoder, self.channel, settings, self.runner)
        assert self.guide
        table = find(self._approximate_decoder, self.channel, settings, self.runner.for_other_decoder("guide"))
        table = self._relabel_for_plugin(table)
        # Only an exact guide's list counts as the plug-in's own. Step 3 checks any other list by a short search.
        if self.guide.is_exact:
            table.attrs["search"]["listed"] = listing_digest(self.decoder, self.channel.describe(), table["bits"])
        return table

    def rank(self, events: GivenEvents, x: float | None, bisection: Bisection) -> pd.DataFrame:
        """Run step 2, and return a table of the events with their distances to the error boundary, the nearest first.

        `x` is the Eb/N0 in dB or the p at which to measure, or None for a default in the error floor. If a plug-in's
        guide (the built-in decoder that imitates it) found the events, that guide measures them too.
        """
        is_guided = isinstance(events, pd.DataFrame) and "guide" in events.attrs
        if not is_guided or self._approximate_decoder is self.decoder:
            return ranking(self.decoder, self.channel, events, x, bisection, self.runner)
        table = ranking(self._approximate_decoder, self.channel, events, x, bisection, self.runner)
        return self._relabel_for_plugin(table)

    def _relabel_for_plugin(self, table: pd.DataFrame) -> pd.DataFrame:
        """Mark a table that a built-in guide decoder made as a result for the user's plug-in decoder, and return it.

        The table is changed in place: `attrs["decoder"]` then describes the plug-in, and `attrs["guide"]` the guide.
        """
        table.attrs |= {"decoder": plain_data(self.decoder.describe()), "guide": table.attrs["decoder"]}
        return table

    def event_list(self, ranked: object) -> EventList:
        """Return the table `ranked` from step 2 as an `EventList`. Raise an `InputError` if it is unranked or empty."""
        if (table := require_ranked(ranked)).empty:
            raise InputError(SearchFacts.of(table).why_empty)
        return EventList.of(self.decoder, self.channel.describe(), table)

    def estimator(self, ranked: pd.DataFrame, settings: EstimateSettings) -> Weighted:
        """Return the importance-sampling estimator that `settings.method` names, set up for the events in `ranked`."""
        settings = settings.checked()
        method = METHODS[settings.method]
        return method(self.decoder, self.channel, self.runner, ranked, self.event_list(ranked), settings, self.guide)

    def estimated_points(
        self, ranked: pd.DataFrame, points: Sequence[float] | None, settings: EstimateSettings
    ) -> list[Point]:
        """Run step 3, importance sampling around the events in `ranked`, and return the raw result at each Eb/N0 or p.

        If `points` is None, the values are chosen to reach from the waterfall down to a frame error rate of about
        1e-15.
        """
        return self._estimate_curve(self.estimator(ranked, settings), points, settings.seed)

    def _estimate_curve(self, estimator: Weighted, points: Sequence[float] | None, seed: int) -> list[Point]:
        """Run `estimator` at each Eb/N0 or p in `points`, and return the result for each.

        If `points` is None, short simulations with `seed` find the waterfall, and the curve goes from there down to a
        frame error rate of about 1e-15.
        """
        chosen = points or default_points(self._approximate_decoder, self.channel, estimator.listed, seed)
        return estimator.curve(chosen, extends=not points)

    def estimate(self, ranked: pd.DataFrame, points: Sequence[float] | None, settings: EstimateSettings) -> Tables:
        """Run step 3, importance sampling around the events in `ranked`, and return its result tables by name.

        `points` are values of Eb/N0 or p. If it is None, they reach from the waterfall down to a rate of about 1e-15.
        """
        estimator = self.estimator(ranked, settings)
        return estimator.tables(self._estimate_curve(estimator, points, settings.seed))

    def monte_carlo(self, points: Sequence[float], goal: Goal) -> Tables:
        """Run plain Monte Carlo simulation at each Eb/N0 or p in `points`, and return its result tables by name.

        `goal` has the seed, and the numbers of errors and of frames at which a point stops.
        """
        _ = self.guide  # this tests a plug-in decoder before it is used
        estimator = MonteCarlo(self.decoder, self.channel, self.runner, goal.checked())
        return estimator.tables(estimator.curve(points))

    def monte_carlo_check(self, ranked: pd.DataFrame, goal: Goal, seed: int) -> Tables:
        """Return the tables of a plain Monte Carlo run that checks the noisiest points of an importance-sampling curve.

        The points are the default ones that `estimate` chooses for `ranked` with this `seed`. They are simulated from
        the noisiest on, and the run ends after the first point that does not reach `goal.errors` within its limit on
        frames.
        """
        points = default_points(self._approximate_decoder, self.channel, self.event_list(ranked), seed)
        return self.monte_carlo(points, replace(goal, while_cheap=True))
