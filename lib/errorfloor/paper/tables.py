"""The paper's tables, with its value beside each of ours."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from errorfloor import __version__
from errorfloor.paper.plan import CLASS_TABLES, PAPER_METHOD, RULES, clipped, with_trials
from errorfloor.paper.run import Run, printed, trapping_sets
from errorfloor.reporting.markup import Column, Sheet

CODE = Column("code", "code")
STAND_IN = " A stand-in is another matrix than the paper's, so its figures are not expected to match."


def _pair(key: str, heading: str, form: str) -> list[Column]:
    return [Column(key, heading, form), Column(f"paper_{key}", f"paper, {heading}", form)]


def _row(run: Run, matrix: str, table: pd.DataFrame) -> dict[str, Any]:
    """What says where a row comes from."""
    origin = {"code": run.plan.name(matrix), "stand_in": run.plan.is_stand_in(matrix)}
    return {"matrix": matrix, **origin, "fingerprint": table.attrs["fingerprint"]}


def _sheet(run: Run, rows: Any, columns: list[Column], caption: str) -> Sheet:
    table = pd.DataFrame(rows)
    table.attrs = {"version": __version__, "settings": run.plan.section}
    return Sheet(table, columns, caption + STAND_IN if table["stand_in"].any() else caption)


def _search_row(run: Run, matrix: str, found: pd.DataFrame) -> dict[str, Any]:
    settings = {key: found.attrs["settings"][key] for key in ("epsilon1", "epsilon2", "gamma", "ebn0")}
    return {**_row(run, matrix, found), **settings, **{key: found.attrs[key] for key in ("decodings", "cpu_seconds")}}


_SEARCH = [
    CODE,
    Column("epsilon1", "ε₁", "g"),
    Column("epsilon2", "ε₂", "g"),
    Column("gamma", "γ", "g"),
    Column("ebn0", "dB", "g"),
    Column("decodings", "decodings", ","),
]
_TIMES = [Column("cpu_seconds", "CPU s", ".2f"), Column("paper_hours", "paper, hours", "g")]


def lightest_codewords(found: pd.DataFrame) -> tuple[int, int] | None:
    """The weight and the number of those that a search found."""
    weights = found["a"][found["b"] == 0]
    return (int(weights.min()), int((weights == weights.min()).sum())) if len(weights) else None


def long_searches(run: Run) -> Sheet:
    rows = []
    for matrix, purpose in (("ramanujan-4896", ""), ("takeshita-8192", "search"), ("takeshita-16384", "search")):
        found = run.table("search", matrix, purpose)
        paper = printed()["long_searches"][matrix]
        weight, count = lightest_codewords(found) or (float("nan"), 0)
        ours = {"weight": weight, "count": count}
        rows.append({**_search_row(run, matrix, found), **ours, **{f"paper_{key}": paper[key] for key in paper}})
    columns = [*_SEARCH, *_pair("weight", "weight", ".0f"), *_pair("count", "count", ","), *_TIMES]
    caption = "The lightest codewords of the long codes. The paper's last row is extrapolated from a sample of roots."
    return _sheet(run, rows, columns, caption)


def classes(name: str, matrix: str, purpose: str, run: Run) -> Sheet:
    ranked = run.table("events", matrix, purpose)
    paper = pd.DataFrame(
        printed()["classes"][name], columns=["a", "b", "paper_multiplicity", "paper_d2_mean", "paper_elementary"]
    )
    ours = (
        trapping_sets(ranked)
        .groupby(["a", "b"], sort=False)
        .agg(
            multiplicity=("d2", "size"),
            d2_mean=("d2", "mean"),
            elementary=("elementary", "sum"),
            censored=("censored", "sum"),
        )
        .reset_index()
    )
    extra = ours.merge(paper[["a", "b"]], how="left", indicator=True).query("_merge == 'left_only'")
    table = pd.concat([paper.merge(ours, how="left"), extra[ours.columns]], ignore_index=True)
    counts = ["multiplicity", "elementary", "censored"]
    table[counts] = table[counts].fillna(0)
    table = table.astype(dict.fromkeys([*counts, "paper_multiplicity", "paper_elementary"], "Int64"))
    labels = [f"({a},{b})" for a, b in zip(table["a"], table["b"], strict=True)]
    columns = [Column("class", "class"), *_pair("multiplicity", "found", "d"), *_pair("d2_mean", "mean d²", ".2f")]
    columns += [*_pair("elementary", "elementary", "d"), Column("censored", "censored", "d")]
    given = run.table("search", matrix, purpose).attrs["settings"]
    caption = (
        f"Classes of {run.plan.name(matrix)} with a > b, from ε₁ = {given['epsilon1']:g}, γ = {given['gamma']:g} at "
        f"{given['ebn0']:g} dB; d² at {ranked.attrs['settings']['ebn0']:g} dB. As in the paper, a mean counts a "
        "censored event at the end of the bisection's range."
    )
    if name in CLASS_TABLES:
        own = run.measured("bisections").query("own_only and purpose == @purpose")
        table = table.merge(own.groupby(["a", "b"]).agg(d2_mean_own=("d2", "mean")).reset_index(), how="left")
        columns.insert(4, Column("d2_mean_own", "by the paper's rule", ".2f"))
        caption += " By the paper's rule, a failure counts only if it ends on the event itself."
    return _sheet(run, table.assign(**{"class": labels}, **_row(run, matrix, ranked)), columns, caption)


def _keys(table: pd.DataFrame) -> list[tuple[int, ...]]:
    """Each event's bits as the paper numbers them."""
    return [tuple(int(bit) + 1 for bit in bits) for bits in table["bits"]]


def verification(run: Run) -> Sheet:
    matrix = "mackay-1008"
    paper = printed()["verification"]
    counts, met = (run.table(name, matrix, "long run") for name in ("monte_carlo", "monte_carlo_events"))
    ranked = run.table("events", matrix, "classes_3")
    ebn0, frames, errors = counts.loc[0, ["ebn0_db", "frames", "errors"]]
    measured = run.measured("distances").query("matrix == @matrix and clipped and ebn0_db == @ebn0")
    hits = dict(zip(_keys(met), met["hits"], strict=True))
    d2 = dict(zip(_keys(measured), measured["d2"], strict=True))
    parts = run.table("composition", matrix).query("kind == 'event' and ebn0_db == @ebn0")
    rate = run.table("estimate", matrix).query("ebn0_db == @ebn0")["fer"].sum()
    expected = dict(zip(_keys(parts), parts["share"] * rate * frames, strict=True))
    rows: list[dict[str, Any]] = [
        {
            "event": f"({len(each['bits'])},{each['b']}) with bit {each['bits'][0]}",
            "errors": hits.get(key := tuple(each["bits"]), 0),
            "paper_errors": each["errors"],
            "expected": expected.get(key),
            "d2": d2.get(key),
            "paper_d2": each["d2"],
        }
        for each in paper["sets"]
    ]
    outside = errors - sum(hits.get(key, 0) for key in _keys(ranked))
    rows += [
        {"event": "outside the search's list", "errors": int(outside), "paper_errors": paper["outside_the_list"]},
        {"event": "all", "errors": int(errors), "paper_errors": paper["errors"], "expected": rate * frames},
    ]
    table = pd.DataFrame(rows).assign(frames=int(frames), paper_frames=paper["frames"], **_row(run, matrix, counts))
    columns = [Column("event", "event"), *_pair("errors", "errors", "d"), Column("expected", "expected", ".1f")]
    caption = (
        f"Plain Monte Carlo of {run.plan.name(matrix)} at {ebn0:g} dB: {frames:,.0f} frames, and {paper['frames']:,} "
        "in the paper. The expected errors are the adaptive estimate's, for our frames. Bits are numbered from 1."
    )
    return _sheet(run, table, [*columns, *_pair("d2", "d²", ".2f")], caption)


def _paper(matrix: str, *keys: str) -> dict[str, Any]:
    return {f"paper_{key}": printed()["steps"][matrix][key] for key in keys}


def step_one(run: Run) -> Sheet:
    rows = [
        {**_search_row(run, matrix, run.table("search", matrix)), "paper_hours": paper["search_hours"]}
        for matrix, paper in printed()["steps"].items()
    ]
    caption = "Step one. Symmetry leaves one root to search in the codes of Margulis and Ramanujan."
    return _sheet(run, rows, [*_SEARCH, *_TIMES], caption)


def step_two(run: Run) -> Sheet:
    rows = []
    for matrix in printed()["steps"]:
        ranked = run.table("events", matrix)
        threshold = run.plan.section["curves"][matrix].get("d2_max")
        listed = trapping_sets(ranked)
        rows.append(
            {
                **_row(run, matrix, ranked),
                "ebn0": ranked.attrs["settings"]["ebn0"],
                "events": len(listed),
                "threshold": threshold,
                "below": int((~listed["censored"] & (listed["d2"] < threshold)).sum()) if threshold else len(listed),
                "d2_min": listed["d2"][~listed["censored"]].min(),
                "d2_mean": listed["d2"].mean(),
                **_paper(matrix, "events", "below", "d2_min", "d2_mean"),
            }
        )
    columns = [CODE, Column("ebn0", "dB", "g"), *_pair("events", "events", ","), Column("threshold", "d², limit", "g")]
    columns += [*_pair("below", "below", ","), *_pair("d2_min", "least d²", ".2f"), *_pair("d2_mean", "mean d²", ".2f")]
    caption = "Step two, for the events with a > b. The paper does not give the Eb/N0; ours is that of the search."
    return _sheet(run, rows, columns, caption)


def step_three(run: Run) -> Sheet:
    rows = []
    for matrix in printed()["steps"]:
        curve = run.table("estimate", matrix, PAPER_METHOD)
        rows.append(
            {
                **_row(run, matrix, curve),
                "points": len(curve),
                "trials": curve["trials"].iloc[0],
                "new_events": len(run.table("new_events", matrix, PAPER_METHOD)),
                "cpu_seconds": curve["cpu_seconds"].sum(),
                **_paper(matrix, "trials", "new_events", "hours"),
            }
        )
    columns = [CODE, Column("points", "points", "d"), *_pair("trials", "trials", ",")]
    caption = (
        "Step three. Trials are for each point, rounded up to the same number for each event. New events and times are "
        "over all points, which the paper does not list."
    )
    return _sheet(run, rows, [*columns, *_pair("new_events", "new events", ","), *_TIMES], caption)


_RATES = [
    Column("ebn0_db", "dB", "g"),
    Column("fer", "FER", ".2e"),
    Column("fer_low", "95% from", ".1e"),
    Column("fer_high", "to", ".1e"),
    Column("verdict", "verdict"),
]


def _points(run: Run, matrix: str, table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    return table.reindex(columns=[column.key for column in _RATES]).assign(**_row(run, matrix, table), **labels)


def rates(run: Run) -> Sheet:
    parts = []
    for matrix, decoder in run.plan.curves:
        tables = {
            "Monte Carlo": run.of_curve("monte_carlo", matrix, decoder),
            "adaptive": run.of_curve("estimate", matrix, decoder),
            "paper": run.of_curve("estimate", matrix, decoder, papers=True),
        }
        parts += [_points(run, matrix, table, decoder=decoder, method=method) for method, table in tables.items()]
    for trials in run.plan.section["fewer_trials"]:
        table = run.table("estimate", "cole-1008", with_trials(trials))
        parts.append(_points(run, "cole-1008", table, decoder="bp", method=f"paper, {trials:.0f} trials"))
    for matrix in run.plan.section["long_runs"]:
        table = run.table("monte_carlo", matrix, "long run")
        parts.append(_points(run, matrix, table, decoder="bp", method="Monte Carlo"))
    columns = [CODE, Column("decoder", "decoder"), Column("method", "method"), *_RATES]
    caption = "Every point of the curves. The paper gives its own only as plots."
    return _sheet(run, pd.concat(parts, ignore_index=True), columns, caption)


def clips(run: Run) -> Sheet:
    parts = [
        _points(run, "mackay-1008", table, rule=rule, clip=float("inf") if clip is None else float(clip))
        for rule in RULES
        for clip in run.plan.section["clips"]["values"]
        for table in [run.table("estimate", "mackay-1008", "clips", clipped(rule, clip))]
    ]
    columns = [Column("rule", "rule"), Column("clip", "clip", "g"), *_RATES]
    caption = f"The floor of {run.plan.name('mackay-1008')} against the clip, by the adaptive method."
    return _sheet(run, pd.concat(parts, ignore_index=True), columns, caption)


SHEETS: dict[str, Callable[[Run], Sheet]] = {
    "long_searches": long_searches,
    **{name: partial(classes, name, "mackay-1008", name) for name in CLASS_TABLES},
    "classes_504": partial(classes, "classes_504", "cole-504", ""),
    **{each.__name__: each for each in (verification, step_one, step_two, step_three, rates, clips)},
}
