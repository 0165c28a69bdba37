"""The tables of a device, and what they show in words. docs/devices.md describes them."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.devices import judging, scoring
from errorfloor.devices.comparing import Comparison
from errorfloor.devices.suspects import Suspects, suspects_of
from errorfloor.devices.vectors import chunks
from errorfloor.events import EventList
from errorfloor.sampling.counting.tally import Tally
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.results import tables
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust.point import Diagnostics, Point
from errorfloor.sampling.trust.verdicts import OK
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner
from errorfloor.study import Study
from errorfloor.tables import Tables, plain_data, stacked

LISTED_BITS = 64  # of a frame that the two disagree on
NAMED_BITS = 12  # in a sentence
UNSEEN = 3.0  # failures may be expected in a stratum that shows none, at a confidence of 95%
_log = logging.getLogger(__name__)


class Scorer:
    def __init__(self, comparison: Comparison, precision: float, runner: Runner) -> None:
        self._comparison = comparison
        self._vectors = vectors = comparison.vectors
        self._precision = precision
        self._runner = runner
        self._suspects = suspects_of(comparison)
        self._has_suspects = bool(self._suspects.bits)
        self._strata = {x: judging.strata_at(comparison, x) for x in vectors.points}
        self._tallies = {x: scoring.pooled(comparison, x) for x in vectors.points}
        self._hidden = {
            x: judging.hidden_rate(comparison, each, has_suspects=self._has_suspects)
            for x, each in self._strata.items()
        }
        self._own = _rows(vectors.expected, vectors.channel.axis.column)
        if comparison.reference != vectors.target:
            self._check_by_the_reference()

    def _verdict(self, x: float) -> judging.Verdict:
        return judging.verdict(
            self._tallies[x], self._precision, self._hidden[x], self._own[x], has_suspects=self._has_suspects
        )

    def _check_by_the_reference(self) -> None:
        """The frames were aimed at another decoder than the device proves to be. That one's own estimate must agree."""
        vectors = self._vectors
        if not (points := [x for x in vectors.points if self._verdict(x).verdict == OK]):
            return
        _log.info("checking the rate by the estimate of {%s}", self._comparison.reference.text())
        study = Study(vectors.decoder(self._comparison.reference), vectors.channel, self._runner)
        ranked = study.rank(study.search(SearchSettings(seed=vectors.seed)), None, Bisection())
        own = study.estimate(ranked, points, EstimateSettings(seed=vectors.seed))["estimate"]
        self._own |= _rows(own, vectors.channel.axis.column)
        for x in points:
            self._hidden[x] += judging.shortfall(self._tallies[x], self._own[x])

    def _point(self, x: float, tally: Tally) -> Point:
        unlisted = 1 / max(1 - self._own[x]["missing_share"], 1e-3) - 1
        hidden = self._hidden[x] / math.exp(tally.log_rate) if tally.hits else 0.0
        return Point(
            x=x,
            proposals=[Proposal.of_defensive(x, 0)],
            groups=[],
            tally=tally,
            planned_trials=tally.trials,
            planned_log_rate=tally.log_rate,
            diagnostics=Diagnostics(unlisted=unlisted + hidden),
        )

    def tables(self) -> Tables:
        vectors = self._vectors
        model = vectors.model
        axis = vectors.channel.axis
        listed = EventList.of(model, vectors.channel.describe(), vectors.events)
        settings = replace(EstimateSettings(precision=self._precision, seed=vectors.seed).checked(), budget=None)
        points = [self._point(x, tally) for x, tally in self._tallies.items()]
        usual = tables(model, vectors.channel, vectors.events, listed, points, settings)

        verdicts = pd.DataFrame(map(self._verdict, vectors.points))
        estimate = usual["estimate"].assign(method="vectors", verdict=verdicts["verdict"], reason=verdicts["reason"])
        estimate["cpu_seconds"] = vectors.expected["cpu_seconds"].to_numpy()
        if "pattern_bound" in estimate and self._comparison.differing(vectors.target).any():
            estimate["pattern_bound"] = np.nan  # it holds for the target alone
        found = {
            "estimate": estimate,
            "composition": usual["composition"],
            "estimate_bit_errors": usual["estimate_bit_errors"],
            "strata": stacked(axis, list(self._strata.items())),
            "disagreements": self._disagreements(),
            "suspects": self._suspects.table,
        }
        self._leave_out_what_was_not_shown(found)
        facts = plain_data({**usual["estimate"].attrs, "device": self._facts()})
        for table in found.values():
            table.attrs = facts
        return found

    def _leave_out_what_was_not_shown(self, found: Tables) -> None:
        shown = self._comparison.device.shown
        if any(each.wrong is None for each in self._vectors.earlier):
            shown = "verdicts"
        if shown != "words":
            found["estimate"][["whole_frame_share", "undetected_share"]] = np.nan
            found["estimate"][["undetected_rate", "undetected_low", "undetected_high"]] = np.nan
            found["estimate"]["undetected_basis"] = "the device did not show its words"
            found["estimate"]["new_events"] = 0
            found["composition"] = found["composition"].head(0)
        if shown == "verdicts":
            found["estimate"][["ber", "ber_low", "ber_high"]] = np.nan
            found["estimate_bit_errors"] = found["estimate_bit_errors"].head(0)

    def _disagreements(self) -> pd.DataFrame:
        """Return the frames on which the device and the user's model disagree.

        They are sorted by `explained`, then by which of the two fails, and then by falling weight.
        """
        comparison = self._comparison
        vectors = self._vectors
        code = vectors.model.code
        device = comparison.device
        rows = np.flatnonzero(comparison.differing(vectors.model.settings))
        wrong: list[list[int]] = [[]] * len(rows) if device.shown == "verdicts" else []
        for part in chunks(code, len(rows) - len(wrong)):
            wrong += [np.flatnonzero(each)[:LISTED_BITS].tolist() for each in device.bits(rows[part], code.n)]
        table = vectors.frames.iloc[rows][[vectors.channel.axis.column, "stratum", "weight"]].assign(
            frame=rows,
            tag=[f"{each:08x}" for each in vectors.tags[rows]],
            fails=np.where(device.failed[rows], "device", "model"),
            explained=~comparison.differing(comparison.reference)[rows],
            wrong_bits=pd.Series(wrong, rows, object),
        )
        table = table[["frame", "tag", *table.columns.drop(["frame", "tag"])]]
        return table.sort_values(["explained", "fails", "weight"], ascending=[True, True, False], ignore_index=True)

    def _facts(self) -> dict[str, Any]:
        comparison = self._comparison
        return {
            "batch": self._vectors.number,
            "frames": len(self._vectors),
            "shown": comparison.device.shown,
            "target": self._vectors.target.describe(),
            "nearest": comparison.nearest.describe(),
            "suspects": self._suspects.bits,
            "findings": [*_likeness(comparison), *_faults(self._suspects)],
            "unseen": [self._unseen(x) for x in self._vectors.points],
        }

    def _unseen(self, x: float) -> str:
        """What the frames of a point could not have shown."""
        strata = self._strata[x]
        clean = strata[strata["device_failures"].cumsum() == 0]
        place = self._vectors.channel.axis.text(x)
        if clean.empty:
            return f"At {place}, it failed even among the easiest frames."
        return (
            f"At {place}, none of the {clean['frames'].sum():,} easiest frames failed. A fault that strikes easy "
            f"frames at random could still add up to {min(UNSEEN * clean['one_failure'].max(), 1):.0e} unseen."
        )


def _rows(table: pd.DataFrame, column: str) -> dict[float, Mapping[str, Any]]:
    return {row[column]: row for row in table.to_dict("records")}


def _likeness(comparison: Comparison) -> list[str]:
    vectors = comparison.vectors
    model = vectors.model.settings
    differing = comparison.differing(model)
    if not differing.any():
        others = len(vectors) - comparison.same_words(model)
        if comparison.device.shown == "verdicts":
            return [f"The device fails on just the frames that the model fails on, of all {len(vectors):,}."]
        if others:
            return [f"The device fails on just the frames that the model fails on, but {others:,} of its words differ."]
        return [f"The device is bit-exact with the model on all {len(vectors):,} frames."]

    its_own = np.count_nonzero(differing & comparison.device.failed)
    found = [
        f"The device fails on {its_own:,} frames that the model decodes, "
        f"and decodes {differing.sum() - its_own:,} that the model fails on."
    ]
    if (nearest := comparison.nearest) != model:
        left = int(comparison.differing(nearest).sum())
        how = f"but for {left:,} frames" if left else "on every frame"
        found.append(f"It passes and fails as the model would with {{{nearest.text(model)}}}, {how}.")
    return found


def _faults(suspects: Suspects) -> list[str]:
    found = []
    names = ", ".join(map(str, suspects.bits[:NAMED_BITS])) + (" and others" if suspects.bits[NAMED_BITS:] else "")
    if suspects.skipped is not None:
        found.append(f"It passes and fails as if it skipped check {suspects.skipped}, whose bits are {names}.")
    elif names:
        found.append(f"Where it differs, these bits stand out: {names}.")
    if suspects.toward is not None:
        found.append(
            f"The bits in which it differs lean toward {suspects.toward}, so it does not treat 0 and 1 alike: "
            "look for a stuck bit, or at how it breaks ties, rounds and saturates."
        )
    return found
