"""Estimating how much each error event (a trapping set or codeword) adds to the frame error rate.

Each event gets its own importance-sampling run, as in the method of Cavus, Haymes and Daneshrad.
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
    """Estimate frame error rates by a separate importance-sampling run for each error event, and return a table.

    The events (sets of bits) are the first `settings.M` rows of `ranked`, and `points` are the values of Eb/N0 or of
    the channel's error probability. The table has a row for each event at each value, from `settings.trials` frames
    whose noise is shifted toward that event alone. The rate in the column `fer` counts every failure among those
    frames, and the rate in `fer_own` only the failures whose wrong bits are exactly the event.
    """
    assert settings.shift and settings.trials
    if ranked.empty:
        raise InputError("the table has no event to sample; give a table of events that is not empty")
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
