"""Step 3: the error rate by importance sampling."""

from typing import Any

import pandas as pd

from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import decibel_list
from errorfloor.sampling.grid import grid
from errorfloor.sampling.points import point, targets
from errorfloor.sampling.results import tables
from errorfloor.sampling.settings import Settings
from errorfloor.shards import Runner


def estimate(
    decoder: Decoder,
    ranked: pd.DataFrame,
    ebn0: Any = None,
    method: str = "adaptive",
    *,
    precision: float | None = None,
    budget: float | None = None,
    trials: int | None = None,
    M: int | None = None,
    d2_max: float | None = None,
    shift: float | None = None,
    seed: int = 1,
    threads: int | None = None,
    details: bool = False,
) -> Any:
    """The error rates at each Eb/N0 in dB (with None, from the waterfall to about 1e-15), each with a verdict.

    `adaptive` runs until the relative standard error is `precision` (0.1), or for `budget` nominal CPU seconds a
    point (200), or for `trials`. `paper` spreads `trials` (300,000) evenly over the `M` nearest events (1000), or
    those with d² below `d2_max`, each shifted by `shift` (1).

    With `details`, a dictionary of tables: `estimate`, `composition`, `new_events` and `estimate_failures`.
    """
    settings, runner = Settings(method, precision, budget, trials, M, d2_max, shift, seed).checked(), Runner(threads)
    wanted = None if ebn0 is None else decibel_list("ebn0", ebn0)
    chosen = targets(decoder, ranked, settings, runner)
    points = [point(decoder, chosen, each, settings, runner) for each in wanted or grid(decoder, ranked, settings.seed)]
    found = tables(decoder, ranked, chosen, points, settings)
    return found if details else found["estimate"]
