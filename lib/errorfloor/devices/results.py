"""The tables that `score` returns for a device, and the sentences that sum them up. docs/devices.md describes both.

A *device* is a decoder that errorfloor cannot call. Its *model* is the user's built-in decoder that is like it, the
*target* is the decoder that chose the frames, and the *reference* is the decoder that the device is expected to equal,
given its answers.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.devices import pooled_rate, verdicts
from errorfloor.devices.comparison import Comparison
from errorfloor.devices.faults import Faults, find_faults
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
from errorfloor.tables import Tables, plain_data, stack_points

LISTED_BITS = 64  # the table `disagreements` lists at most this many wrong bits of a frame
NAMED_BITS = 12  # a sentence of the findings names at most this many suspect bits
UNSEEN_FAILURES = 3.0  # the 95% upper limit on the expected number of failures in a stratum that shows none
_log = logging.getLogger(__name__)


class Scorer:
    """This is the analysis of a device's answers to a batch of frames: its error rates, verdicts and signs of faults.

    The constructor does the analysis, and `tables` returns the results. `precision` is the largest relative standard
    error that is `ok`. `runner` runs the estimate of a built-in decoder, if one is needed as a check.
    """

    def __init__(self, comparison: Comparison, precision: float, runner: Runner) -> None:
        self._comparison = comparison
        self._vectors = vectors = comparison.vectors
        self._precision = precision
        self._runner = runner
        self._faults = find_faults(comparison)
        self._has_suspects = bool(self._faults.bits)
        self._strata = {x: verdicts.strata_at(comparison, x) for x in vectors.points}
        self._tallies = {x: pooled_rate.pooled_tally(comparison, x) for x in vectors.points}
        self._hidden = {
            x: verdicts.hidden_rate(comparison, strata, has_suspects=self._has_suspects)
            for x, strata in self._strata.items()
        }
        self._reference_rows = _rows_by_point(vectors.expected, vectors.channel.axis.column)
        if comparison.reference != vectors.target:
            self._check_against_reference()

    def _verdict(self, x: float) -> verdicts.Verdict:
        """Return the verdict on the device's error rate at the value `x` of Eb/N0 or p, with its reason."""
        return verdicts.verdict(
            self._tallies[x], self._precision, self._hidden[x], self._reference_rows[x], has_suspects=self._has_suspects
        )

    def _check_against_reference(self) -> None:
        """Check the device's rates against a separate estimate for the built-in decoder that answers like the device.

        This is needed when the frames were aimed at a different decoder, since they may then miss some of the device's
        failures. At each point that would be `ok`, any significant shortfall of the device's rate is added to the rate
        that may have been missed.
        """
        vectors = self._vectors
        if not (points := [x for x in vectors.points if self._verdict(x).verdict == OK]):
            return
        _log.info("checking the rate by the estimate of {%s}", self._comparison.reference.text())
        study = Study(vectors.decoder(self._comparison.reference), vectors.channel, self._runner)
        ranked = study.rank(study.search(SearchSettings(seed=vectors.seed)), None, Bisection())
        estimate = study.estimate(ranked, points, EstimateSettings(seed=vectors.seed))["estimate"]
        self._reference_rows |= _rows_by_point(estimate, vectors.channel.axis.column)
        for x in points:
            self._hidden[x] += verdicts.shortfall(self._tallies[x], self._reference_rows[x])

    def _point(self, x: float, tally: Tally) -> Point:
        """Return the device's failures `tally` at the value `x` of Eb/N0 or p as a `Point` of an ordinary estimate.

        The usual code can then make the tables. The point's diagnostics allow for the error events that the search may
        have missed, and for the device's failures that the frames may have missed.
        """
        # Both are rates that may be missing, as multiples of the estimate.
        unlisted = 1 / max(1 - self._reference_rows[x]["missing_share"], 1e-3) - 1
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
        """Return all tables of the device's results by name. Each has the findings in `attrs["device"]`."""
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
            estimate["pattern_bound"] = np.nan  # the bound holds only for the decoder that chose the frames
        results = {
            "estimate": estimate,
            "composition": usual["composition"],
            "estimate_bit_errors": usual["estimate_bit_errors"],
            "strata": stack_points(axis, list(self._strata.items())),
            "disagreements": self._disagreements(),
            "suspects": self._faults.table,
        }
        self._blank_unknown_results(results)
        facts = plain_data({**usual["estimate"].attrs, "device": self._device_attrs()})
        for table in results.values():
            table.attrs = facts
        return results

    def _blank_unknown_results(self, results: Tables) -> None:
        """Blank those columns and tables in `results` that the device's form of answer does not determine.

        Undetected errors and the composition by trapping set need whole decoded words. Bit error rates need at least
        the counted bits. If an earlier batch was not answered with whole words, all of these are blanked.
        """
        shown = self._comparison.device.shown
        if any(batch.wrong is None for batch in self._vectors.earlier):
            shown = "verdicts"
        if shown != "words":
            results["estimate"][["whole_frame_share", "undetected_share"]] = np.nan
            results["estimate"][["undetected_rate", "undetected_low", "undetected_high"]] = np.nan
            results["estimate"]["undetected_basis"] = "the device did not show its words"
            results["estimate"]["new_events"] = 0
            results["composition"] = results["composition"].head(0)
        if shown == "verdicts":
            results["estimate"][["ber", "ber_low", "ber_high"]] = np.nan
            results["estimate_bit_errors"] = results["estimate_bit_errors"].head(0)

    def _disagreements(self) -> pd.DataFrame:
        """Return a table of the frames on which exactly one of the device and the user's model fails.

        The frames that the built-in reference decoder does not explain come first. The rows are then sorted by which of
        the two fails, and then by falling weight.
        """
        comparison = self._comparison
        vectors = self._vectors
        code = vectors.model.code
        device = comparison.device
        rows = np.flatnonzero(comparison.differing(vectors.model.settings))
        wrong: list[list[int]] = [[]] * len(rows) if device.shown == "verdicts" else []
        for part in chunks(code, len(rows) - len(wrong)):
            wrong += [np.flatnonzero(word)[:LISTED_BITS].tolist() for word in device.bits(rows[part], code.n)]
        table = vectors.frames.iloc[rows][[vectors.channel.axis.column, "stratum", "weight"]].assign(
            frame=rows,
            tag=[f"{tag:08x}" for tag in vectors.tags[rows]],
            fails=np.where(device.failed[rows], "device", "model"),
            explained=~comparison.differing(comparison.reference)[rows],
            wrong_bits=pd.Series(wrong, rows, object),
        )
        table = table[["frame", "tag", *table.columns.drop(["frame", "tag"])]]
        return table.sort_values(["explained", "fails", "weight"], ascending=[True, True, False], ignore_index=True)

    def _device_attrs(self) -> dict[str, Any]:
        """Return the facts about the batch and the findings about the device that tables keep in `attrs["device"]`."""
        comparison = self._comparison
        return {
            "batch": self._vectors.number,
            "frames": len(self._vectors),
            "shown": comparison.device.shown,
            "target": self._vectors.target.describe(),
            "nearest": comparison.nearest.describe(),
            "suspects": self._faults.bits,
            "findings": [*_describe_agreement(comparison), *_describe_faults(self._faults)],
            "unseen": [self._describe_unseen(x) for x in self._vectors.points],
        }

    def _describe_unseen(self, x: float) -> str:
        """Return a sentence on the rate that a fault on easy frames could add unseen, at the value `x` of
        Eb/N0 or p.
        """
        strata = self._strata[x]
        clean = strata[strata["device_failures"].cumsum() == 0]
        place = self._vectors.channel.axis.text(x)
        if clean.empty:
            return f"At {place}, it failed even among the easiest frames."
        return (
            f"At {place}, none of the {clean['frames'].sum():,} easiest frames failed. A fault that strikes easy "
            f"frames at random could still add up to {min(UNSEEN_FAILURES * clean['one_failure'].max(), 1):.0e} unseen."
        )


def _rows_by_point(table: pd.DataFrame, column: str) -> dict[float, Mapping[str, Any]]:
    """Return each row of `table` as a dictionary, under its value of Eb/N0 or p, which is in `column`."""
    return {row[column]: row for row in table.to_dict("records")}


def _describe_agreement(comparison: Comparison) -> list[str]:
    """Return sentences on how well the device agrees with its model, and on any settings that match it better."""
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

    device_only = np.count_nonzero(differing & comparison.device.failed)
    sentences = [
        f"The device fails on {device_only:,} frames that the model decodes, "
        f"and decodes {differing.sum() - device_only:,} that the model fails on."
    ]
    if (nearest := comparison.nearest) != model:
        unexplained = int(comparison.differing(nearest).sum())
        how = f"but for {unexplained:,} frames" if unexplained else "on every frame"
        sentences.append(f"It passes and fails as the model would with {{{nearest.text(model)}}}, {how}.")
    return sentences


def _describe_faults(faults: Faults) -> list[str]:
    """Return sentences on the device's skipped check or suspect bits, and on any bias toward 0 or 1.

    The list is empty if no fault was found.
    """
    sentences = []
    names = ", ".join(map(str, faults.bits[:NAMED_BITS])) + (" and others" if faults.bits[NAMED_BITS:] else "")
    if faults.skipped is not None:
        sentences.append(f"It passes and fails as if it skipped check {faults.skipped}, whose bits are {names}.")
    elif names:
        sentences.append(f"Where it differs, these bits stand out: {names}.")
    if faults.toward is not None:
        sentences.append(
            f"The bits in which it differs lean toward {faults.toward}, so it does not treat 0 and 1 alike: "
            "look for a stuck bit, or at how it breaks ties, rounds and saturates."
        )
    return sentences
