"""The full measurement of a design, by a search and seeds that had no part in choosing it."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.channels import channel_of
from errorfloor.codes.code import Code
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.waterfall import Crossing, crossing
from errorfloor.sampling.estimators.grid import LAST_START
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner, digest
from errorfloor.study import Study

WATERFALL_RATE = 1e-3  # at which waterfalls are compared
WATERFALL_ERRORS = 200  # which place one to about 0.02 dB
SEARCH_SECONDS = 100.0  # nominal. A missing share that this leaves is in the interval and the verdict.
SKETCH = EstimateSettings(precision=0.3, budget=6.0)  # of the curve's other points, which are only drawn
SKETCH_PLACES = (0, 2 / 3, 4 / 3)  # of those, from the waterfall at 0 to the working point at 1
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
    key = digest("confirmed", decoder.code.fingerprint, decoder.describe(), x, seed)
    return study.runner.once(key, partial(_measured, fresh(study, decoder), x, seed))


def _measured(study: Study, x: float, seed: int) -> Measured:
    _log.info("measuring it afresh: code %s", study.decoder.code.fingerprint)
    ranked = study.rank(study.search(SearchSettings(budget=SEARCH_SECONDS, seed=seed)), x, Bisection())
    main = study.estimate(ranked, [x], EstimateSettings(seed=seed))
    waterfall = crossing(study, WATERFALL_RATE, WATERFALL_ERRORS, seed)
    parts = [main]
    if others := _other_points(study, waterfall, x):
        parts.append(study.estimate(ranked, others, replace(SKETCH, seed=seed)))

    def joined(name: str) -> pd.DataFrame:
        table = pd.concat([each[name] for each in parts])
        table = table.sort_values(study.channel.axis.column, kind="stable", ignore_index=True)
        table.attrs = main["estimate"].attrs
        return table

    [row] = main["estimate"].to_dict("records")
    return Measured(row=row, curve=joined("estimate"), composition=joined("composition"), waterfall=waterfall)


def _other_points(study: Study, waterfall: Crossing, x: float) -> list[float]:
    """From the waterfall to a little past the working point; or none, if that lies in the waterfall."""
    improves = study.channel.axis.improves
    top = study.channel.like(study.decoder.code, round(min(waterfall.decibels, LAST_START), 1))
    if (x - top) * improves <= 0:
        return []
    exact = [top + (x - top) * each if improves > 0 else top * (x / top) ** each for each in SKETCH_PLACES]
    rounded = dict.fromkeys(float(f"{each:.3g}") for each in exact)
    return [each for each in rounded if each != x]
