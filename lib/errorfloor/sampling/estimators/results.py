"""The tables of step 3, which docs/results.md describes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from errorfloor.channels.channel import Channel
from errorfloor.codes.shapes import describe
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import EventList, SearchFacts
from errorfloor.sampling.counting.event_counts import by_hits
from errorfloor.sampling.counting.tally import Tally, WeightedFailure
from errorfloor.sampling.counting.weighing import label_of
from errorfloor.sampling.estimators import flips
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.trust import bounds, rates
from errorfloor.sampling.trust.point import Point
from errorfloor.sampling.trust.verdicts import verdict
from errorfloor.tables import Tables, stacked, stamped

CURVE_VALUES = 5_000_000  # of the frames of all listed failures of a curve, which makes 20 MB
LISTED = 100  # classes, events and bits in the composition, at each point


class _Orbit(NamedTuple):
    hits: int
    share: float


def _met(decoder: Decoder, point: Point) -> dict[Event, _Orbit]:
    """The events that failures ended on. Where the mixture holds whole orbits, one of each."""
    seen = [each for each in point.tally.met(point.groups) if each.event]
    orbits, which = point.proposal.symmetry(decoder).classify([each.event for each in seen])
    hits = np.bincount(which, [each.hits for each in seen], len(orbits))
    weights = np.bincount(which, [each.weight for each in seen], len(orbits))
    return {
        orbit: _Orbit(hits=int(count), share=point.tally.share(weight))
        for orbit, count, weight in zip(orbits, hits, weights, strict=True)
    }


def _composition(
    decoder: Decoder, channel: Channel, point: Point, met: dict[Event, _Orbit], undetected_share: float
) -> pd.DataFrame:
    tally = point.tally
    symmetry = point.proposal.symmetry(decoder)
    rows: list[tuple[Any, ...]] = [
        ("whole-frame", None, None, [], None, tally.share(tally.sums.whole_frame)),
        ("undetected", None, 0, [], None, undetected_share),
    ]
    classes = [(key, weight) for key, weight in Counter(tally.by_class).most_common() if key]
    rows += [("class", a, b, [], None, tally.share(weight)) for (a, b), weight in classes[:LISTED]]
    leading = sorted(met, key=lambda event: -met[event].share)[:LISTED]
    for event, b in zip(leading, describe(decoder.code, leading)["b"], strict=True):
        rows.append(("event", len(event), b, list(event), symmetry.orbit_size(event), met[event].share))
    by_bit = pd.Series(np.zeros(decoder.code.n) + tally.on_bits).map(tally.share)
    levels = channel.noise(decoder.code, point.x).levels(decoder.code)
    if levels is not None:
        by_level = by_bit.groupby(levels).sum().drop(-1, errors="ignore")
        rows += [("level", None, None, [each], None, share / (by_level.sum() or 1)) for each, share in by_level.items()]
    elif not symmetry.is_borrowed:  # equivalent bits have one share
        by_bit = by_bit.groupby(symmetry.images.min(axis=1)).transform("mean")
    rows += [("bit", None, None, [bit], None, share) for bit, share in by_bit.nlargest(LISTED).items()]
    table = pd.DataFrame(rows, columns=["kind", "a", "b", "bits", "equivalents", "share"])
    table = table.astype(dict.fromkeys(("a", "b", "equivalents"), "Int64"))
    return table[(table["share"] > 0) | table["kind"].isin(["whole-frame", "undetected", "level"])]


def _listed(point: Point, most_values: int) -> list[WeightedFailure]:
    """Return the failures that are listed. Where their frames are stored, those have at most so many values in all."""
    tally = point.tally
    if not tally.frames:
        return list(tally.top_failures)
    width = max(map(len, tally.frames.values()))
    return [each for each in tally.top_failures if each.frame in tally.frames][: max(most_values // width, 1)]


def _failures(tally: Tally, listed: Sequence[WeightedFailure]) -> pd.DataFrame:
    table = pd.DataFrame(listed, columns=WeightedFailure._fields).astype(float)
    share = np.exp(table["log_weight"] - tally.log_unit) * tally.share(1)
    return table[["frame", "a", "b"]].astype("int64").assign(share=share)


def _mixtures(point: Point, listed: Sequence[WeightedFailure]) -> pd.DataFrame:
    """Return all that a replay needs: each round's density, and in the first row the listed failures' frames."""
    table = pd.concat([each.table() for each in point.proposals], ignore_index=True)
    numbers = [each.frame for each in listed if each.frame in point.tally.frames]
    none = np.empty(0, np.float32)
    values = np.concatenate([none, *(point.tally.frames[number] for number in numbers)])
    other_rows = len(table) - 1
    return table.assign(
        stored_frames=pd.Series([numbers] + [[]] * other_rows, dtype=object),
        stored_values=pd.Series([values] + [none] * other_rows, dtype=object),
    )


def _bit_errors(tally: Tally) -> pd.DataFrame:
    errors = sorted(tally.by_errors)
    weights = np.array([tally.by_errors[each] for each in errors], float)
    return pd.DataFrame(
        {
            "bit_errors": np.array(errors, np.int64),
            "share": weights / (weights.sum() or 1),
            "rate": weights * math.exp(tally.log_unit) / max(tally.trials, 1),
        }
    )


def _counts(decoder: Decoder, channel: Channel, point: Point, new_events: int) -> dict[str, Any]:
    tally = point.tally
    sums = point.tally.sums
    return {
        **rates.frame_errors(tally, point.diagnostics.missing_share if point.diagnostics else 0),
        **rates.bit_errors(decoder, point),
        "v_hat": sums.squares * math.exp(tally.log_unit) ** 2 / tally.trials,
        "trials": tally.trials,
        "planned_trials": point.planned_trials,
        "planned_fer": math.exp(point.planned_log_rate),
        "pilot_trials": 0,
        "hits": tally.hits,
        "intended_hits": tally.intended,
        "new_events": new_events,
        "effective_hits": sums.effective_size,
        "largest_share": tally.largest,
        "whole_frame_share": tally.share(sums.whole_frame),
        **rates.undetected_errors(decoder, point, is_possible=channel.noise(decoder.code, point.x).hides_errors),
    }


def _trust(point: Point, settings: EstimateSettings, limits: dict[str, float]) -> dict[str, Any]:
    lower_bounds = {name: each for name, each in limits.items() if name.endswith("bound")}
    if point.codewords:
        lower_bounds["rate_of_the_listed_codewords"] = rates.frame_errors(point.codewords.tally)["fer_low"]
    # The paper's method has no estimate of what it misses, but what ends outside its list is a sign of it.
    missing = point.diagnostics.missing_share if point.diagnostics else max(point.tally.unlisted, 0)
    return {
        "cpu_seconds": point.tally.effort.cpu_seconds + point.cpu_seconds,
        **verdict(point, settings.precision, lower_bounds)._asdict(),
        "monte_carlo_check": "",
        "missing_share": missing,
        "sampled_at": point.proposal.x,
        "provisional": point.provisional,
    }


def tables(
    decoder: Decoder,
    channel: Channel,
    ranked: pd.DataFrame,
    given: EventList,
    points: Sequence[Point],
    settings: EstimateSettings,
) -> Tables:
    axis = channel.axis
    sampled = [point for point in points if not point.is_served]
    met = {point.x: _met(decoder, point) for point in sampled}
    known = set(points[0].proposal.symmetry(decoder).classify(given.events)[0])
    new = {
        x: Counter({event: orbit.hits for event, orbit in each.items() if event not in known})
        for x, each in met.items()
    }

    limits = bounds.table(decoder, channel, ranked, [point.x for point in points]).to_dict("records")
    rows = [
        {
            axis.column: point.x,
            "method": settings.method,
            **_counts(decoder, channel, point, new_events=len(new[point.proposal.x])),
            **limit,
            **_trust(point, settings, limit),
            **channel.settings_at(decoder.code, point.x, decoder.settings.gain),
        }
        for point, limit in zip(points, limits, strict=True)
    ]

    fixed = channel.fates_are_fixed(decoder_ignores_scale=decoder.ignores_scale)
    exact = SearchFacts.of(ranked).failing_patterns if bounds.patterns_hold(decoder, channel, ranked) else ()
    undetected = {row[axis.column]: row["undetected_share"] for row in rows}
    compositions = [(each.x, _composition(decoder, channel, each, met[each.x], undetected[each.x])) for each in sampled]
    listed = {each.x: _listed(each, CURVE_VALUES // len(sampled)) for each in sampled}
    found = {
        "estimate": pd.DataFrame(rows),
        "composition": stacked(axis, compositions),
        "new_events": by_hits(decoder.code, sum(new.values(), Counter[Event]())),
        "estimate_failures": stacked(axis, [(each.x, _failures(each.tally, listed[each.x])) for each in sampled]),
        "estimate_bit_errors": stacked(axis, [(each.x, _bit_errors(each.tally)) for each in sampled]),
        "estimate_iterations": stacked(axis, [(each.x, rates.iteration_tail(each)) for each in sampled]),
        "flips": flips.table(decoder, channel, points if fixed else [], exact),
        "mixtures": stacked(axis, [(each.x, _mixtures(each, listed[each.x])) for each in sampled]),
    }
    lengths = {label_of(channel, each.x): each.length for each in points if each.provisional}
    return {name: stamped(table, decoder, channel, asdict(settings), lengths=lengths) for name, table in found.items()}
