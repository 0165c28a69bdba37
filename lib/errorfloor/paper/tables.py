"""Our reproductions of the tables of Cole et al. (2006), "the paper", with their value beside each of ours.

Each public function that returns a `Sheet` makes one table. An *event* is a trapping set or a codeword, and its d² is
the squared length of the least noise along its bits that makes the decoder fail. A *stand-in* is our substitute for a
parity-check matrix that the authors did not publish.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from errorfloor import __version__
from errorfloor.paper.plan import CLASS_TABLES, PAPER_METHOD, RULES, clip_decoder_name, trials_purpose
from errorfloor.paper.run import Run, paper_values, trapping_sets
from errorfloor.reporting.markup import Column, Sheet

CODE = Column("code", "code")
STAND_IN = " A stand-in is another matrix than the paper's, so its figures are not expected to match."


def _column_pair(key: str, heading: str, form: str) -> list[Column]:
    """Return two columns of a printed table: our value under `key`, and that of Cole et al. (2006) under `paper_<key>`.

    `form` is the format specification of both, such as ".2f".
    """
    return [Column(key, heading, form), Column(f"paper_{key}", f"paper, {heading}", form)]


def _origin_columns(run: Run, matrix: str, table: pd.DataFrame) -> dict[str, Any]:
    """Return the cells of a table's row that say which parity-check matrix the row is about.

    They are the matrix's name in the config (`matrix`), its name in the results, and its hash, which is read from the
    metadata of the result table `table`. The cell `stand_in` says whether the matrix is our substitute for one that
    Cole et al. (2006) did not publish.
    """
    origin = {"code": run.plan.name(matrix), "stand_in": run.plan.is_stand_in(matrix)}
    return {"matrix": matrix, **origin, "fingerprint": table.attrs["fingerprint"]}


def _sheet(run: Run, rows: Any, columns: list[Column], caption: str) -> Sheet:
    """Return `rows` as a printable table, with the package's version and the config's `paper` section as metadata.

    If a row is about our substitute for a matrix that Cole et al. (2006) did not publish, the caption gets a warning.
    """
    table = pd.DataFrame(rows)
    table.attrs = {"version": __version__, "settings": run.plan.section}
    return Sheet(table, columns, caption + STAND_IN if table["stand_in"].any() else caption)


def _search_row(run: Run, matrix: str, found: pd.DataFrame) -> dict[str, Any]:
    """Return the cells of a table's row that describe a search for trapping sets in the matrix named `matrix`.

    `found` is the search's result table. The cells identify the matrix, and give the number of decodings, the CPU
    seconds, the Eb/N0, and the parameters ε₁, ε₂ and γ of the error impulses as Cole et al. (2006) define them.
    """
    settings = {key: found.attrs["settings"][key] for key in ("epsilon1", "epsilon2", "gamma", "ebn0")}
    return {
        **_origin_columns(run, matrix, found),
        **settings,
        **{key: found.attrs[key] for key in ("decodings", "cpu_seconds")},
    }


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
    """Return the least weight of a codeword in `found`, and the number of its codewords that have that weight.

    `found` is a search's table of (a,b) trapping sets, in which the codewords have b = 0. Return None if it has none.
    """
    weights = found["a"][found["b"] == 0]
    return (int(weights.min()), int((weights == weights.min()).sum())) if len(weights) else None


def long_searches(run: Run) -> Sheet:
    """Return the table of the least-weight codewords that we find in the three long codes of Cole et al. (2006)."""
    rows = []
    for matrix, purpose in (("ramanujan-4896", ""), ("takeshita-8192", "search"), ("takeshita-16384", "search")):
        found = run.table("search", matrix, purpose)
        paper = paper_values()["long_searches"][matrix]
        weight, count = lightest_codewords(found) or (float("nan"), 0)
        ours = {"weight": weight, "count": count}
        rows.append({**_search_row(run, matrix, found), **ours, **{f"paper_{key}": paper[key] for key in paper}})
    columns = [*_SEARCH, *_column_pair("weight", "weight", ".0f"), *_column_pair("count", "count", ","), *_TIMES]
    caption = "The lightest codewords of the long codes. The paper's last row is extrapolated from a sample of roots."
    return _sheet(run, rows, columns, caption)


def classes(name: str, matrix: str, purpose: str, run: Run) -> Sheet:
    """Return our reproduction of a table of Cole et al. (2006) that has a row for each (a,b) class of trapping sets.

    A row has the number of sets, the number of elementary ones, and their mean d², each beside the published value. A
    set's d² is aε², where ε is the least noise that makes the decoder fail when it is put on each of the set's a bits.
    Classes that only we found come last.

    `name` selects the published table, and `matrix` names the code. Our trapping sets are read from `run`, the results
    of the reproduction. If it has several searches of that code, `purpose` names the one to use.
    """
    # The published tables are in values.yaml, where `name` is a key of the section `classes`.
    ranked = run.table("events", matrix, purpose)
    paper = pd.DataFrame(
        paper_values()["classes"][name], columns=["a", "b", "paper_multiplicity", "paper_d2_mean", "paper_elementary"]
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
    columns = [
        Column("class", "class"),
        *_column_pair("multiplicity", "found", "d"),
        *_column_pair("d2_mean", "mean d²", ".2f"),
    ]
    columns += [*_column_pair("elementary", "elementary", "d"), Column("censored", "censored", "d")]
    given = run.table("search", matrix, purpose).attrs["settings"]
    caption = (
        f"Classes of {run.plan.name(matrix)} with a > b, from ε₁ = {given['epsilon1']:g}, γ = {given['gamma']:g} at "
        f"{given['ebn0']:g} dB; d² at {ranked.attrs['settings']['ebn0']:g} dB. As in the paper, a mean counts a "
        "censored event at the end of the bisection's range."
    )
    if name in CLASS_TABLES:
        own = run.measurement("bisections").query("own_only and purpose == @purpose")
        table = table.merge(own.groupby(["a", "b"]).agg(d2_mean_own=("d2", "mean")).reset_index(), how="left")
        columns.insert(4, Column("d2_mean_own", "by the paper's rule", ".2f"))
        caption += " By the paper's rule, a failure counts only if it ends on the event itself."
    return _sheet(run, table.assign(**{"class": labels}, **_origin_columns(run, matrix, ranked)), columns, caption)


def _bits_from_one(table: pd.DataFrame) -> list[tuple[int, ...]]:
    """Return each entry of the column `bits` as a tuple of bit indices that count from 1, as in Cole et al. (2006)."""
    return [tuple(int(bit) + 1 for bit in bits) for bits in table["bits"]]


def verification(run: Run) -> Sheet:
    """Return the table of how many Monte Carlo frame errors end on each of five trapping sets of the (1008,504) code.

    These are the five most harmful sets in Cole et al. (2006). The table verifies that a set causes many errors if its
    d² is small, where d² is the squared length of the least noise along the set's bits that makes the decoder fail. Two
    further rows count the errors on sets that the search for trapping sets did not find, and all errors.
    """
    matrix = "mackay-1008"
    paper = paper_values()["verification"]
    counts, met = (run.table(name, matrix, "long run") for name in ("monte_carlo", "monte_carlo_events"))
    ranked = run.table("events", matrix, "classes_3")
    ebn0, frames, errors = counts.loc[0, ["ebn0_db", "frames", "errors"]]
    measured = run.measurement("distances").query("matrix == @matrix and clipped and ebn0_db == @ebn0")
    hits = dict(zip(_bits_from_one(met), met["hits"], strict=True))
    d2 = dict(zip(_bits_from_one(measured), measured["d2"], strict=True))
    parts = run.table("composition", matrix).query("kind == 'event' and ebn0_db == @ebn0")
    rate = run.table("estimate", matrix).query("ebn0_db == @ebn0")["fer"].sum()
    expected = dict(zip(_bits_from_one(parts), parts["share"] * rate * frames, strict=True))
    rows: list[dict[str, Any]] = [
        {
            "event": f"({len(printed_set['bits'])},{printed_set['b']}) with bit {printed_set['bits'][0]}",
            "errors": hits.get(key := tuple(printed_set["bits"]), 0),
            "paper_errors": printed_set["errors"],
            "expected": expected.get(key),
            "d2": d2.get(key),
            "paper_d2": printed_set["d2"],
        }
        for printed_set in paper["sets"]
    ]
    outside = errors - sum(hits.get(key, 0) for key in _bits_from_one(ranked))
    rows += [
        {"event": "outside the search's list", "errors": int(outside), "paper_errors": paper["outside_the_list"]},
        {"event": "all", "errors": int(errors), "paper_errors": paper["errors"], "expected": rate * frames},
    ]
    table = pd.DataFrame(rows).assign(
        frames=int(frames), paper_frames=paper["frames"], **_origin_columns(run, matrix, counts)
    )
    columns = [Column("event", "event"), *_column_pair("errors", "errors", "d"), Column("expected", "expected", ".1f")]
    caption = (
        f"Plain Monte Carlo of {run.plan.name(matrix)} at {ebn0:g} dB: {frames:,.0f} frames, and {paper['frames']:,} "
        "in the paper. The expected errors are the adaptive estimate's, for our frames. Bits are numbered from 1."
    )
    return _sheet(run, table, [*columns, *_column_pair("d2", "d²", ".2f")], caption)


def _paper_columns(matrix: str, *keys: str) -> dict[str, Any]:
    """Return the values named `keys` that Cole et al. (2006) published for the code `matrix`, each as `paper_<key>`.

    The values come from their tables on the search for trapping sets, the sets' ranking, and importance sampling.
    """
    return {f"paper_{key}": paper_values()["steps"][matrix][key] for key in keys}


def step_one(run: Run) -> Sheet:
    """Return the table of the search for trapping sets in each of the eight codes of Cole et al. (2006).

    A row has the search's settings, its number of decodings, and its time beside the published time.
    """
    rows = [
        {**_search_row(run, matrix, run.table("search", matrix)), "paper_hours": paper["search_hours"]}
        for matrix, paper in paper_values()["steps"].items()
    ]
    caption = "Step one. Symmetry leaves one root to search in the codes of Margulis and Ramanujan."
    return _sheet(run, rows, [*_SEARCH, *_TIMES], caption)


def step_two(run: Run) -> Sheet:
    """Return the table that compares our ranking of each code's trapping sets with that of Cole et al. (2006).

    Sets are ranked by d², the squared length of the least noise along a set's bits that makes the decoder fail. A row
    has the number of sets, the least and the mean d², and the number of sets below the threshold on d² that selects
    them for importance sampling.
    """
    rows = []
    for matrix in paper_values()["steps"]:
        ranked = run.table("events", matrix)
        threshold = run.plan.section["curves"][matrix].get("d2_max")
        listed = trapping_sets(ranked)
        rows.append(
            {
                **_origin_columns(run, matrix, ranked),
                "ebn0": ranked.attrs["settings"]["ebn0"],
                "events": len(listed),
                "threshold": threshold,
                "below": int((~listed["censored"] & (listed["d2"] < threshold)).sum()) if threshold else len(listed),
                "d2_min": listed["d2"][~listed["censored"]].min(),
                "d2_mean": listed["d2"].mean(),
                **_paper_columns(matrix, "events", "below", "d2_min", "d2_mean"),
            }
        )
    columns = [
        CODE,
        Column("ebn0", "dB", "g"),
        *_column_pair("events", "events", ","),
        Column("threshold", "d², limit", "g"),
    ]
    columns += [
        *_column_pair("below", "below", ","),
        *_column_pair("d2_min", "least d²", ".2f"),
        *_column_pair("d2_mean", "mean d²", ".2f"),
    ]
    caption = "Step two, for the events with a > b. The paper does not give the Eb/N0; ours is that of the search."
    return _sheet(run, rows, columns, caption)


def step_three(run: Run) -> Sheet:
    """Return the table that compares our runs of the importance sampling of Cole et al. (2006) with theirs.

    A code's row has the number of frames drawn at each Eb/N0, the time taken, and the number of trapping sets that the
    sampling met but the earlier search had not listed.
    """
    rows = []
    for matrix in paper_values()["steps"]:
        curve = run.table("estimate", matrix, PAPER_METHOD)
        rows.append(
            {
                **_origin_columns(run, matrix, curve),
                "points": len(curve),
                "trials": curve["trials"].iloc[0],
                "new_events": len(run.table("new_events", matrix, PAPER_METHOD)),
                "cpu_seconds": curve["cpu_seconds"].sum(),
                **_paper_columns(matrix, "trials", "new_events", "hours"),
            }
        )
    columns = [CODE, Column("points", "points", "d"), *_column_pair("trials", "trials", ",")]
    caption = (
        "Step three. Trials are for each point, rounded up to the same number for each event. New events and times are "
        "over all points, which the paper does not list."
    )
    return _sheet(run, rows, [*columns, *_column_pair("new_events", "new events", ","), *_TIMES], caption)


_RATES = [
    Column("ebn0_db", "dB", "g"),
    Column("fer", "FER", ".2e"),
    Column("fer_low", "95% from", ".1e"),
    Column("fer_high", "to", ".1e"),
    Column("verdict", "verdict"),
]


def _rate_rows(run: Run, matrix: str, table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """Return a row of a printed table for each Eb/N0 in `table`, which is an error-rate curve of the code `matrix`.

    A row has the Eb/N0, the frame error rate, its 95% interval, and the verdict on how far to trust the estimate.
    Columns that identify the matrix are added, and each of `labels` becomes a constant column.
    """
    return table.reindex(columns=[column.key for column in _RATES]).assign(
        **_origin_columns(run, matrix, table), **labels
    )


def rates(run: Run) -> Sheet:
    """Return the table of all frame error rates in our reproduction of the curves of Cole et al. (2006).

    It covers three methods: plain Monte Carlo, errorfloor's adaptive importance sampling, and their importance
    sampling.
    """
    parts = []
    for matrix, decoder in run.plan.curves:
        tables = {
            "Monte Carlo": run.curve_table("monte_carlo", matrix, decoder),
            "adaptive": run.curve_table("estimate", matrix, decoder),
            "paper": run.curve_table("estimate", matrix, decoder, papers=True),
        }
        parts += [_rate_rows(run, matrix, table, decoder=decoder, method=method) for method, table in tables.items()]
    for trials in run.plan.section["fewer_trials"]:
        table = run.table("estimate", "cole-1008", trials_purpose(trials))
        parts.append(_rate_rows(run, "cole-1008", table, decoder="bp", method=f"paper, {trials:.0f} trials"))
    for matrix in run.plan.section["long_runs"]:
        table = run.table("monte_carlo", matrix, "long run")
        parts.append(_rate_rows(run, matrix, table, decoder="bp", method="Monte Carlo"))
    columns = [CODE, Column("decoder", "decoder"), Column("method", "method"), *_RATES]
    caption = "Every point of the curves. The paper gives its own only as plots."
    return _sheet(run, pd.concat(parts, ignore_index=True), columns, caption)


def clips(run: Run) -> Sheet:
    """Return the table of how the (1008,504) code's frame error rate depends on the clipping of check-node messages.

    There is a row for each check-node update rule, limit on the messages' magnitude, and Eb/N0.
    """
    parts = [
        _rate_rows(run, "mackay-1008", table, rule=rule, clip=float("inf") if clip is None else float(clip))
        for rule in RULES
        for clip in run.plan.section["clips"]["values"]
        for table in [run.table("estimate", "mackay-1008", "clips", clip_decoder_name(rule, clip))]
    ]
    columns = [Column("rule", "rule"), Column("clip", "clip", "g"), *_RATES]
    caption = f"The floor of {run.plan.name('mackay-1008')} against the clip, by the adaptive method."
    return _sheet(run, pd.concat(parts, ignore_index=True), columns, caption)


SHEETS: dict[str, Callable[[Run], Sheet]] = {
    "long_searches": long_searches,
    **{name: partial(classes, name, "mackay-1008", name) for name in CLASS_TABLES},
    "classes_504": partial(classes, "classes_504", "cole-504", ""),
    **{function.__name__: function for function in (verification, step_one, step_two, step_three, rates, clips)},
}
