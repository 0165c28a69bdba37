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
from errorfloor.sampling import bounds, flips, intervals
from errorfloor.sampling.estimator import Tables
from errorfloor.sampling.point import Point
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.sampling.tally import Heavy, Tally
from errorfloor.sampling.verdicts import verdict
from errorfloor.tables import stacked, stamped

LISTED = 100  # classes, events and bits in the composition, at each point


class Met(NamedTuple):
    hits: int
    share: float


def rates(tally: Tally, missing_share: float = 0.0) -> dict[str, float]:
    """The frame error rate and its interval. With no failure, all that is known is that it lies between 0 and 1."""
    if not tally.hits:
        return {"fer": 0.0, "fer_stderr": 0.0, "fer_low": 0.0, "fer_high": 1.0, "log10_fer": -math.inf}
    fer = math.exp(tally.log_rate)
    unmet = tally.largest * intervals.unmet_weight([each.log_weight for each in tally.heaviest], tally.hits)
    low, high = intervals.weighted(tally.error, unmet)
    if tally.hits == tally.trials and not tally.error:
        low = intervals.binomial(tally.hits, tally.trials)[0]
    return {
        "fer": min(fer, 1.0),
        "fer_stderr": fer * tally.error,
        "fer_low": min(fer * low, 1.0),
        "fer_high": min(max(fer * high / max(1 - missing_share, 1e-300), math.ulp(0)), 1.0),
        "log10_fer": tally.log_rate / math.log(10),
    }


def _met(decoder: Decoder, point: Point) -> dict[Event, Met]:
    """The events that failures ended on. Where the mixture holds whole orbits, one of each."""
    tally = point.tally
    seen = [
        (point.design.events[group], tally.group_hits[group], weight)
        for group, weight in sorted(tally.by_group.items())
    ]
    seen += [(event, hits, weight) for event, (_, hits, weight) in tally.others.kept().items()]
    seen = [each for each in seen if each[0]]
    orbits, which = point.design.symmetry(decoder).classify([event for event, _, _ in seen])
    hits, weights = (np.bincount(which, [each[place] for each in seen], len(orbits)) for place in (1, 2))
    return {
        orbit: Met(int(count), tally.share(weight)) for orbit, count, weight in zip(orbits, hits, weights, strict=True)
    }


def _composition(decoder: Decoder, point: Point, met: dict[Event, Met]) -> pd.DataFrame:
    tally, symmetry = point.tally, point.design.symmetry(decoder)
    rows: list[tuple[Any, ...]] = [
        ("whole-frame", None, None, [], None, tally.share(tally.sums.whole_frame)),
        ("undetected", None, 0, [], None, tally.share(tally.sums.undetected)),
    ]
    classes = [(key, weight) for key, weight in Counter(tally.by_class).most_common() if key]
    rows += [("class", a, b, [], None, tally.share(weight)) for (a, b), weight in classes[:LISTED]]
    heaviest = sorted(met, key=lambda event: -met[event].share)[:LISTED]
    for event, b in zip(heaviest, describe(decoder.code, heaviest)["b"], strict=True):
        rows.append(("event", len(event), b, list(event), symmetry.orbit_size(event), met[event].share))
    by_bit = pd.Series(np.zeros(decoder.code.n) + tally.on_bits).map(tally.share)
    if not symmetry.is_borrowed:  # equivalent bits have one share
        by_bit = by_bit.groupby(symmetry.images.min(axis=1)).transform("mean")
    rows += [("bit", None, None, [bit], None, share) for bit, share in by_bit.nlargest(LISTED).items()]
    table = pd.DataFrame(rows, columns=["kind", "a", "b", "bits", "equivalents", "share"])
    table = table.astype(dict.fromkeys(("a", "b", "equivalents"), "Int64"))
    return table[(table["share"] > 0) | table["kind"].isin(["whole-frame", "undetected"])]


def _failures(tally: Tally) -> pd.DataFrame:
    table = pd.DataFrame(tally.heaviest, columns=Heavy._fields).astype(float)
    share = np.exp(table["log_weight"] - tally.log_unit) * tally.share(1)
    return table[["frame", "a", "b"]].astype("int64").assign(share=share)


def _bit_errors(tally: Tally) -> pd.DataFrame:
    errors = sorted(tally.by_errors)
    share = np.array([tally.share(tally.by_errors[each]) for each in errors], float)
    return pd.DataFrame(
        {"bit_errors": np.array(errors, np.int64), "share": share, "rate": share * math.exp(tally.log_rate)}
    )


def _row(decoder: Decoder, point: Point, new_events: int) -> dict[str, Any]:
    tally, sums = point.tally, point.tally.sums
    unit = math.exp(tally.log_unit)
    return {
        **rates(tally, point.doubts.missing_share if point.doubts else 0),
        "ber": sums.bit_errors * unit / tally.trials / decoder.code.bits_at_risk,
        "v_hat": sums.squares * unit**2 / tally.trials,
        "trials": tally.trials,
        "planned_trials": point.planned_trials,
        "planned_fer": math.exp(point.planned_log_rate),
        "pilot_trials": point.pilot_trials,
        "hits": tally.hits,
        "intended_hits": tally.intended,
        "new_events": new_events,
        "effective_hits": sums.effective,
        "largest_share": tally.largest,
        "whole_frame_share": tally.share(sums.whole_frame),
        "undetected_share": tally.share(sums.undetected),
    }


def tables(
    decoder: Decoder,
    channel: Channel,
    ranked: pd.DataFrame,
    given: EventList,
    points: Sequence[Point],
    settings: EstimateSettings,
) -> Tables:
    limits = bounds.table(decoder, channel, ranked, [point.x for point in points]).to_dict("records")
    runs = {point.x: _met(decoder, point) for point in points if not point.is_served}
    known = set(points[0].design.symmetry(decoder).classify(given.events)[0])
    new = {
        x: Counter({event: each.hits for event, each in met.items() if event not in known}) for x, met in runs.items()
    }
    rows = []
    for point, limit in zip(points, limits, strict=True):
        row = {
            channel.axis.column: point.x,
            "method": settings.method,
            **_row(decoder, point, len(new[point.design.x])),
        }
        judged = verdict(point, settings.precision, {key: each for key, each in limit.items() if key.endswith("bound")})
        row |= {**limit, "cpu_seconds": point.tally.effort.cpu_seconds + point.cpu_seconds, **judged._asdict()}
        # The paper's method has no estimate of what it misses, but what ends outside its list is a sign of it.
        missing = point.doubts.missing_share if point.doubts else max(point.tally.unlisted, 0)
        row |= {"monte_carlo_check": "", "missing_share": missing, "sampled_at": point.design.x}
        rows.append(row | channel.settings_at(point.x, decoder.settings.gain))
    new_hits = sum(new.values(), Counter[Event]())
    events = sorted(new_hits, key=lambda event: (-new_hits[event], len(event), event))
    sampled, axis = [point for point in points if not point.is_served], channel.axis
    shared = flips.fixed_fate(decoder, channel)
    counted = flips.counts_hold(decoder, channel) and bounds.is_own(decoder, channel, ranked)
    exact = SearchFacts.of(ranked).failing_patterns if counted else ()
    found = {
        "estimate": pd.DataFrame(rows),
        "composition": stacked(axis, [(each.x, _composition(decoder, each, runs[each.x])) for each in sampled]),
        "new_events": describe(decoder.code, events).assign(
            hits=np.array([new_hits[each] for each in events], np.int64)
        ),
        "estimate_failures": stacked(axis, [(each.x, _failures(each.tally)) for each in sampled]),
        "estimate_bit_errors": stacked(axis, [(each.x, _bit_errors(each.tally)) for each in sampled]),
        "flips": flips.table(decoder, channel, points if shared else [], exact),
        "mixtures": stacked(axis, [(each.x, each.design.table()) for each in sampled]),
    }
    return {name: stamped(table, decoder, channel, asdict(settings)) for name, table in found.items()}
