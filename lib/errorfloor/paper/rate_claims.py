"""Checking the claims about error rates in Cole et al. (2006, sections 4 to 7) against errorfloor's own results.

The claims concern both plain Monte Carlo and importance sampling. An argument `tables` holds errorfloor's versions of
that paper's tables, by name.
"""

from collections.abc import Iterator

import pandas as pd

from errorfloor.paper.claim import COUNT_TOLERANCE, Claim, agree_within, format_values, same_rate
from errorfloor.paper.event_claims import MACKAY, MARGULIS, RAMANUJAN
from errorfloor.paper.plan import PAPER_METHOD
from errorfloor.paper.run import Run, paper_values
from errorfloor.paper.tables import lightest_codewords
from errorfloor.tables import Tables


def _format_by_ebn0(values: pd.Series, form: str = ".2g") -> str:
    """Return a series that is indexed by Eb/N0 as text, such as "0.56, 0.65 at 3, 4 dB"."""
    return f"{format_values(values, form)} at {format_values(values.index)} dB"


def _estimate_by_ebn0(run: Run, matrix: str, decoder: str = "bp", *, papers: bool = False) -> pd.DataFrame:
    """Return the error rates that `run` estimated for the code named `matrix`, indexed by Eb/N0.

    If `papers` is true, they come from our implementation of the importance sampling of Cole et al. (2006). Otherwise
    they come from errorfloor's own adaptive method. Eb/N0 values at which only the adaptive method is run are left out.
    """
    # The config lists those values under the key `knee`.
    table = run.curve_table("estimate", matrix, decoder, papers=papers).set_index("ebn0_db")
    return table.drop(run.plan.section["curves"][matrix].get("knee", []), errors="ignore")


def monte_carlo_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the error counts that Cole et al. (2006) report for two long Monte Carlo runs, each compared with ours."""
    table = tables["verification"]
    frames, theirs = table.loc[0, ["frames", "paper_frames"]]
    rest = table.iloc[-2]
    everything = table.iloc[-1]
    five = table.dropna(subset="paper_d2")[["errors", "paper_errors"]].sum()
    for claim, row in (
        ("Monte Carlo errors of the (1008,504) code at 4 dB", everything),
        ("Monte Carlo errors at 4 dB that end on one of the five sets", five),
        ("Monte Carlo errors at 4 dB that end on no event that the search found", rest),
    ):
        yield Claim(
            matrices=(MACKAY,),
            claim=claim,
            paper=f"{row['paper_errors']} in {theirs:.3g} frames",
            ours=f"{row['errors']} in {frames:.3g}",
            holds=same_rate(row["errors"], frames, row["paper_errors"], theirs),
            note="Our run has fewer frames than the paper's, so the test is weak." if frames < theirs else "",
        )
    paper = paper_values()["cole_504_monte_carlo"]
    ours = run.table("monte_carlo", "cole-504", "long run").iloc[0]
    yield Claim(
        matrices=("cole-504",),
        claim="Monte Carlo errors of Cole's (504,252) code at 5 dB",
        paper=f"{paper['errors']} in {paper['frames']:.3g} frames",
        ours=f"{ours['errors']:.0f} in {ours['frames']:.3g}",
        holds=same_rate(ours["errors"], ours["frames"], paper["errors"], paper["frames"]),
    )


def estimate_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about error rates from importance sampling, each with our result."""
    yield from _method_claims(run, tables)
    yield from _curve_claims(run)


def _method_claims(run: Run, tables: Tables) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about how well their estimators work, each with our result.

    The estimators are their importance sampling, and their approximation of the error rate by a sum of Q-functions.
    """
    paper = paper_values()
    plain = run.table("monte_carlo", "peg-504").query("errors > 0").set_index("ebn0_db")["fer"]
    ratio = (_estimate_by_ebn0(run, "peg-504", papers=True)["fer"] / plain).dropna()
    yield Claim(
        matrices=("peg-504",),
        claim="On the (504,252) PEG code the paper's method is slightly below Monte Carlo (within a factor of 3)",
        paper="a plot",
        ours=f"ratio {_format_by_ebn0(ratio)}",
        holds=len(ratio) > 0 and bool(ratio.between(1 / 3, 1.2).all()),
        why=(
            "Near the waterfall the paper's method misses failures that are no small trapping set, "
            "and one frame of high weight can move the estimate either way."
        ),
    )
    lowest = [run.table("estimate", "cole-1008", purpose).iloc[0] for purpose in run.plan.by_trials]
    yield Claim(
        matrices=("cole-1008",),
        claim="On Cole's (1008,504) code, more trials raise the estimate by the paper's method",
        paper="a plot",
        ours=f"{format_values((row['fer'] for row in lowest), '.1e')} at {lowest[0]['ebn0_db']:g} dB",
        holds=lowest[0]["fer"] < lowest[-1]["fer"],
    )
    curve = _estimate_by_ebn0(run, MACKAY, papers=True)
    share = curve["intended_hits"] / curve["hits"]
    yield Claim(
        matrices=(MACKAY,),
        claim="The share of failures that end on the event aimed at (intended hits) grows with Eb/N0",
        paper="a rise",
        ours=_format_by_ebn0(share),
        holds=share.is_monotonic_increasing,
    )
    curve = _estimate_by_ebn0(run, MACKAY)
    ratio = curve["fer"] / curve["q_approximation"]
    yield Claim(
        matrices=(MACKAY,),
        claim="The sum of Q(√(2 d² Es/N0)) over the events gives the error rate to a couple of orders of magnitude",
        paper=f"within {paper['approximation_factor']} times",
        ours=f"rate ÷ sum = {_format_by_ebn0(ratio, '.0f')}",
        holds=bool(ratio.between(1 / paper["approximation_factor"], paper["approximation_factor"]).all()),
        why="The sum leaves out failures that are no small trapping set, and the noise on the bits around an event.",
    )
    public = tables["step_three"].query("not stand_in")
    yield Claim(
        matrices=tuple(public["matrix"]),
        claim=f"Events that step 3 meets and the search had not found, for {', '.join(public['code'])}",
        paper=format_values(public["paper_new_events"]),
        ours=format_values(public["new_events"]),
        holds=agree_within(public["new_events"], public["paper_new_events"], COUNT_TOLERANCE),
        why=(
            "These counts depend on the Eb/N0 points of the curve, which the paper does not list, "
            "and on which failures count as events."
        ),
    )


def _curve_claims(run: Run) -> Iterator[Claim]:
    """Yield the claims of Cole et al. (2006) about particular codes' floors, and about min-sum against sum-product."""
    paper = paper_values()
    met = run.table("new_events", MARGULIS, PAPER_METHOD)
    hits = met.groupby(["a", "b"])["hits"].sum()
    yield Claim(
        matrices=(MARGULIS,),
        claim="On the Margulis code many failures end on (14,4) sets that the search had not found",
        paper="many",
        ours=f"{hits.get((14, 4), 0)} of the {hits.sum()} failures on new events",
        holds=hits.get((14, 4), 0) > 0.1 * hits.sum(),
    )
    curve = _estimate_by_ebn0(run, RAMANUJAN, papers=True)
    factor = paper["ramanujan_factor"]
    ratio = curve["fer"] / curve["codeword_approximation"]
    yield Claim(
        matrices=(RAMANUJAN,),
        claim="On the Ramanujan code the paper's method is an order of magnitude above 204 Q(√(48 Es/N0))",
        paper=f"about {factor} times",
        ours=_format_by_ebn0(ratio),
        holds=factor / 3 <= ratio.median() <= 3 * factor,
    )
    lightest = lightest_codewords(run.table("search", "dinoi-603"))
    curve = _estimate_by_ebn0(run, "dinoi-603", papers=True)
    yield Claim(
        matrices=("dinoi-603",),
        claim="The error rate of Dinoi's code stays above the lower bound from its least-weight codeword",
        paper=f"weight {paper['dinoi_lightest']}",
        ours=f"weight {lightest[0]}" if lightest else "no codeword found",
        holds=bool(
            lightest and lightest[0] == paper["dinoi_lightest"] and (curve["fer"] >= curve["codeword_bound"]).all()
        ),
    )
    ratio = (_estimate_by_ebn0(run, "mackay-4-8")["fer"] / _estimate_by_ebn0(run, MACKAY)["fer"]).dropna()
    yield Claim(
        matrices=("mackay-4-8", MACKAY),
        claim="The (4,8) code's floor is far below the (3,6) code's",
        paper="a plot",
        ours=f"ratio {_format_by_ebn0(ratio)}",
        holds=len(ratio) > 0 and ratio.iloc[-1] < 1 / 3,
    )
    for matrix in (matrix for matrix, decoder in run.plan.curves if decoder == "min-sum"):
        ratio = _estimate_by_ebn0(run, matrix, "min-sum")["fer"] / _estimate_by_ebn0(run, matrix)["fer"]
        yield Claim(
            matrices=(matrix,),
            claim=f"Min-sum beats sum-product on {run.plan.name(matrix)}",
            paper=f"above {paper['min_sum_wins_above']} dB",
            ours=f"ratio {_format_by_ebn0(ratio)}",
            holds=bool(((ratio < 1) == (ratio.index > paper["min_sum_wins_above"])).all()),
            why="Our two curves do not cross at the paper's Eb/N0.",
            note="This holds only because sum-product's messages are clipped and min-sum's are not; see below.",
        )
