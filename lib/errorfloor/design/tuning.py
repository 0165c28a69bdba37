"""Choosing a decoder's settings without estimating each.

A mixture that was learned for one setting gives an unbiased rate for any other, and where it is poor that rate reads
low. So it can show cheaply that a setting is bad, and never that one is good. The setting that looks best gets an
estimate of its own, whose mixture is tried on the rest, until none is left that could beat the best at its cost.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from errorfloor import yaml_text
from errorfloor.boundary import Bisection
from errorfloor.channels import channel_of
from errorfloor.channels.channel import Channel
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.sweeps import changed, combinations, label
from errorfloor.design.trials import Measured, confirmed, for_its_size, fresh
from errorfloor.design.waterfall import crossing
from errorfloor.errors import InputError
from errorfloor.events import SearchFacts
from errorfloor.parallel import in_order
from errorfloor.progress import silent
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.rates import frame_errors
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import digest
from errorfloor.study import Study

BUDGET = 400.0  # nominal seconds: some twenty settings' own estimates
OWN_PRECISION = 0.15  # of such an estimate, which is about what `CLOSE` tells apart
OWN_SECONDS = 8.0  # nominal: for a setting's own search, and as much for its estimate
SHARING = 0.35  # of that is enough for a search that also takes in another setting's events
SCREENING_TRIALS = 4096  # of a borrowed mixture, which meet some hundred failures of a setting that is no better
CLOSE = 1.15  # a setting that cannot be better than another by this factor is not worth an estimate
WATERFALL_RATE = 1e-2  # at which every setting's waterfall is placed
WATERFALL_ERRORS = 50  # to about 0.05 dB
FLOAT_BITS = 32
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tuning:
    """What `tune` found."""

    table: pd.DataFrame  # a row for each setting, the best first
    decoder: Decoder  # the best
    confirmed: Measured  # by its own search
    summary: str

    @property
    def settings(self) -> dict[str, Any]:
        """The best one's arguments of `Decoder`."""
        return self.decoder.arguments

    @property
    def config(self) -> str:
        """To paste into a config."""
        return yaml_text.dump({"decoders": {"tuned": self.settings}}, default_flow_style=None)


@dataclass
class Entrant:
    changes: dict[str, Any]
    decoder: Decoder
    channel: Channel  # as this decoder sees it
    fer: float = 0.0  # until it is `estimated`, what it is at least
    estimated: bool = False

    @property
    def cost(self) -> tuple[int, int]:
        """The bits of memory for each bit of the code, and the most iterations."""
        code = self.decoder.code
        settings = self.decoder.settings
        if settings.quantization:
            total, message = settings.quantization.total_bits, settings.quantization.message_bits
        else:
            total = message = 1 if self.decoder.takes_signs else FLOAT_BITS
        return round(total + message * code.edges / code.n), settings.iterations

    def is_beaten_by(self, other: "Entrant") -> bool:
        return other.estimated and other.fer <= CLOSE * self.fer and bool(np.less_equal(other.cost, self.cost).all())


def entrants(decoder: Decoder, channel: Channel, ranges: Mapping[str, Any]) -> list[Entrant]:
    """Combinations that are no decoder on this channel, such as an offset that rounds to 0, are left out."""
    found = dict[str, Entrant]()
    refusals = []
    for changes in combinations(ranges):
        try:
            each = decoder.remade(decoder.code, changed(decoder.arguments, changes))
            found.setdefault(
                digest(each.describe()), Entrant(changes=changes, decoder=each, channel=channel_of(channel, each))
            )
        except InputError as error:
            refusals.append(f"{label(changes)}: {error}")
    if not found:
        raise InputError(f"no combination of the ranges is a decoder; the first is {refusals[0]}")
    if refusals:
        _log.warning("%d combinations are no decoder, and are left out; the first is %s", len(refusals), refusals[0])
    return list(found.values())


@dataclass(frozen=True)
class OwnEstimate:
    fer: float
    proposal: Proposal
    seconds: float  # nominal


def _own(study: Study, shared: list[Event], x: float, seed: int) -> OwnEstimate:
    """Its estimate rests on the events that it finds, and on the nearest of the best setting so far."""
    budget = for_its_size(OWN_SECONDS, study.decoder.code)
    found = study.search(SearchSettings(budget=budget * (SHARING if shared else 1), seed=seed))
    seconds = SearchFacts.of(found).seconds + budget
    ranked = study.rank(found, x, Bisection())
    estimator = study.estimator(ranked, EstimateSettings(precision=OWN_PRECISION, budget=budget, seed=seed))
    if shared:
        estimator.listed = study.listed(study.rank(shared, x, Bisection())).joined(estimator.listed)
    point = estimator.point(x, silent)
    assert point.diagnostics
    fer = math.exp(point.tally.log_rate) / (1 - point.diagnostics.missing_share) or math.inf
    return OwnEstimate(fer=fer, proposal=point.proposal, seconds=seconds)


def _screened(study: Study, learned: WeightedFrames, entrants: list[Entrant]) -> list[tuple[float, float]]:
    """For each, what its rate is at least, and the nominal seconds."""

    def one(entrant: Entrant) -> tuple[float, float]:
        if entrant.channel != learned.channel and not entrant.decoder.engine.takes_signs:
            return 0.0, 0.0  # frames that were drawn as signs alone say nothing of a soft decoder
        job = learned.for_decoder(entrant.decoder)
        tally = Tally()
        for start in range(0, SCREENING_TRIALS, job.batch):
            tally += job(start, min(start + job.batch, SCREENING_TRIALS))
        return frame_errors(tally)["fer_low"], tally.effort.seconds

    return list(in_order(one, entrants, study.runner.threads))


def _compare(study: Study, x: float, field: list[Entrant], budget: float, seed: int, key: str) -> list[Entrant]:
    """Estimate the most hopeful setting, screen the rest by its mixture, and repeat. Returns those not yet beaten."""
    runner = study.runner
    leader = field[len(field) // 2]
    known: list[Entrant] = []
    shared: dict[Channel, list[Event]] = {}  # the events of the best setting so far that sees the channel so
    spent = 0.0

    def undecided() -> list[Entrant]:
        return [each for each in field if not each.estimated and not any(map(each.is_beaten_by, known))]

    while True:
        estimate = partial(_own, fresh(study, leader.decoder), shared.get(leader.channel, []), x, 1000 * seed)
        own = runner.once(digest(key, len(known)), estimate)
        leader.fer = max(own.fer, leader.fer)
        leader.estimated = True
        spent += own.seconds
        if all(leader.fer < each.fer for each in known if each.channel == leader.channel):
            shared[leader.channel] = [event for event in own.proposal.events if event]
        known.append(leader)
        _log.info("%s: %.2g", label(leader.changes), leader.fer)
        runner.listener("tuning", min(spent / budget, 1))

        others = undecided()
        learned = WeightedFrames(
            decoder=leader.decoder, channel=leader.channel, proposal=own.proposal, seed=seed, stream="screening"
        )
        results = runner.once(digest(key, len(known), "screened"), partial(_screened, study, learned, others))
        for each, (least, seconds) in zip(others, results, strict=True):
            each.fer = max(each.fer, least)
            spent += seconds
        if not (left := undecided()) or spent > budget:
            return left
        leader = min(left, key=lambda each: each.fer)


def tuned(study: Study, x: float, field: list[Entrant], budget: float, seed: int) -> Tuning:
    key = digest(x, seed, [each.changes for each in field])
    left = _compare(study, x, field, budget, seed, key)
    known = [each for each in field if each.estimated]
    winner = min(known, key=lambda each: each.fer)
    measured = confirmed(study, winner.decoder, x, 1000 * seed + 999)
    waterfalls = study.runner.once(digest(key, "waterfalls"), partial(_waterfalls, study, field, seed))

    summary = (
        f"Of {len(field)} settings, {len(known)} were estimated. The lowest floor is that of {label(winner.changes)}. "
        f"Its own search gives {measured.text} at {study.channel.axis.text(x)}."
    )
    if hopeful := [each for each in left if CLOSE * each.fer < winner.fer]:
        summary += f" The budget ran out with {len(hopeful)} settings that may still be better."
    return Tuning(table=_table(field, waterfalls), decoder=winner.decoder, confirmed=measured, summary=summary)


def _waterfalls(study: Study, field: list[Entrant], seed: int) -> list[float]:
    found = []
    start = None
    for each in field:
        found.append(crossing(fresh(study, each.decoder), WATERFALL_RATE, WATERFALL_ERRORS, seed, start).decibels)
        start = found[-1] if math.isfinite(found[-1]) else start
    return found


def _table(field: list[Entrant], waterfalls: list[float]) -> pd.DataFrame:
    rows = [
        {
            **each.changes,
            "fer": each.fer,
            "estimated": each.estimated,
            "waterfall_db": waterfall,
            "memory_bits": each.cost[0],
            "iterations": each.cost[1],
        }
        for each, waterfall in zip(field, waterfalls, strict=True)
    ]
    table = pd.DataFrame(rows).sort_values(
        ["estimated", "fer"], ascending=[False, True], kind="stable", ignore_index=True
    )
    scores = table[["fer", "waterfall_db", "memory_bits", "iterations"]].to_numpy(float)
    rivals = scores[table["estimated"]]
    beaten = ((rivals[:, None] <= scores).all(axis=2) & (rivals[:, None] < scores).any(axis=2)).any(axis=0)
    return table.assign(on_front=table["estimated"] & ~beaten)
