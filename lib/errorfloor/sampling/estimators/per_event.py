"""This module estimates each error event's own part of the error rate, by sampling the events one at a time.

This variant of step 3 follows Cavus, Haymes and Daneshrad.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import describe, events_of
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.rates import frame_errors
from errorfloor.shards import Runner, Span
from errorfloor.tables import stack_points, with_metadata


def estimate_per_event(
    decoder: Decoder,
    channel: Channel,
    ranked: pd.DataFrame,
    points: Sequence[float],
    settings: EstimateSettings,
    runner: Runner,
) -> pd.DataFrame:
    """Return a table of error rates with a row for each of `points` and each of the first
    `settings.M` events of `ranked`.

    Each row comes from `settings.trials` frames whose noise is shifted toward that event alone. Its `fer` counts every
    failure among those frames, and its `fer_own` only the failures that end on the event itself.
    """
    assert settings.shift and settings.trials
    if ranked.empty:
        raise InputError("the table has no event to sample")
    nearest = ranked.head(settings.M)
    parts = []
    events = events_of(decoder.code, nearest)
    d2 = nearest["d2"].to_numpy()
    for x in points:
        proposals = [Proposal.of_paper(x, [event], settings.shift) for event in events]
        jobs = [
            WeightedFrames(
                decoder=decoder, channel=channel, proposal=proposal, seed=settings.seed, stream=str(proposal.events[0])
            )
            for proposal in proposals
        ]
        rows = [
            {
                **frame_errors(tally),
                "fer_own": math.exp(tally.log_unit) * tally.by_group.get(0, 0) / tally.trials,
                "trials": tally.trials,
                "hits": tally.hits,
                "intended_hits": tally.intended,
            }
            for tally in runner.run([Span(job=job, start=0, stop=settings.trials, frame_seconds=0) for job in jobs])
        ]
        approximation = np.exp(log_ndtr(-np.sqrt(d2) / channel.noise(decoder.code, x).sigma))
        table = describe(decoder.code, events).assign(d2=d2, q_approximation=approximation)
        parts.append((x, table.join(pd.DataFrame(rows))))
    used = {name: getattr(settings, name) for name in ("M", "trials", "seed", "shift")}
    return with_metadata(stack_points(channel.axis, parts), decoder, channel, used)
