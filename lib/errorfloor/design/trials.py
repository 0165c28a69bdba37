"""The full measurement of a design, by a search and seeds that had no part in choosing it."""

import logging
from dataclasses import astuple, dataclass
from typing import Any

import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.channels import channel_of
from errorfloor.codes.code import Code
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.waterfall import Crossing, crossing
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner, digest
from errorfloor.study import Study

WATERFALL_RATE, WATERFALL_ERRORS = 1e-3, 200
SEARCH_SECONDS = 100.0  # nominal. A missing share that this leaves is in the interval and the verdict.
SKETCH = {"precision": 0.3, "budget": 6.0}  # of the curve's other points, which are only drawn
SHORT_EDGES = 20_000  # of a code on which some ten seconds of search find the nearest events
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measured:
    row: dict[str, Any]  # of the estimate, at the working point
    curve: pd.DataFrame  # that row, among rougher ones
    composition: pd.DataFrame
    waterfall: Crossing  # at a rate of 1e-3

    @property
    def text(self) -> str:
        return "{fer:.2e} ({fer_low:.1e} to {fer_high:.1e}, {verdict})".format(**self.row)


def for_its_size(seconds: float, code: Code) -> float:
    """A short step's time, which a long code needs more of."""
    return seconds * max(1, code.edges / SHORT_EDGES)


def fresh(study: Study, decoder: Decoder) -> Study:
    """Of another decoder, on the channel as that one sees it, with nothing stored."""
    return Study(decoder, channel_of(study.channel, decoder), Runner(study.runner.threads))


def confirmed(study: Study, decoder: Decoder, x: float, seed: int) -> Measured:
    def measure() -> tuple[Any, ...]:
        _log.info("measuring it afresh: code %s", decoder.code.fingerprint)
        own, axis = fresh(study, decoder), study.channel.axis
        ranked = own.rank(own.search(SearchSettings(budget=SEARCH_SECONDS, seed=seed)), x, Bisection())
        main = own.estimate(ranked, [x], EstimateSettings(seed=seed))
        waterfall = crossing(own, WATERFALL_RATE, WATERFALL_ERRORS, seed)
        top = study.channel.like(decoder.code, round(min(waterfall.decibels, 30), 1))
        steps = (0, 2 / 3, 4 / 3) if (x - top) * axis.improves > 0 else ()
        points = [
            float(f"{top + (x - top) * each if axis.improves > 0 else top * (x / top) ** each:.3g}") for each in steps
        ]
        points = [each for each in dict.fromkeys(points) if each != x]
        parts = [main, *([own.estimate(ranked, points, EstimateSettings(**SKETCH, seed=seed))] if points else [])]  # type: ignore[arg-type]
        curve, composition = (
            pd.concat([each[name] for each in parts]).sort_values(axis.column, kind="stable", ignore_index=True)
            for name in ("estimate", "composition")
        )
        curve.attrs = composition.attrs = main["estimate"].attrs
        return main["estimate"].to_dict("records")[0], curve, composition, astuple(waterfall)

    key = digest("confirmed", decoder.code.fingerprint, decoder.describe(), x, seed)
    row, curve, composition, waterfall = study.runner.once(key, measure)
    return Measured(row, curve, composition, Crossing(*waterfall))
