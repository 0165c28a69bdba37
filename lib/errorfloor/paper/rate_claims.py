"""What the paper claims of error rates."""

from collections.abc import Iterator

import pandas as pd

from errorfloor.paper.claim import COUNT, Claim, listed, near, same_rate
from errorfloor.paper.event_claims import MACKAY, MARGULIS, RAMANUJAN
from errorfloor.paper.plan import PAPER_METHOD
from errorfloor.paper.run import Run, printed
from errorfloor.paper.tables import lightest_codewords
from errorfloor.tables import Tables


def _along(values: pd.Series, form: str = ".2g") -> str:
    return f"{listed(values, form)} at {listed(values.index)} dB"


def _curve(run: Run, matrix: str, decoder: str = "bp", *, papers: bool = False) -> pd.DataFrame:
    """At the points that both methods have."""
    table = run.of_curve("estimate", matrix, decoder, papers=papers).set_index("ebn0_db")
    return table.drop(run.plan.section["curves"][matrix].get("knee", []), errors="ignore")


def of_monte_carlo(run: Run, tables: Tables) -> Iterator[Claim]:
    table = tables["verification"]
    frames, theirs = table.loc[0, ["frames", "paper_frames"]]
    rest = table.iloc[-2]
    everything = table.iloc[-1]
    five = table.dropna(subset="paper_d2")[["errors", "paper_errors"]].sum()
    for claim, row in (
        ("Errors of the (1008,504) code at 4 dB", everything),
        ("Those on the five nearest sets", five),
        ("Those outside the search's list", rest),
    ):
        yield Claim(
            matrices=(MACKAY,),
            claim=claim,
            paper=f"{row['paper_errors']} in {theirs:.3g} frames",
            ours=f"{row['errors']} in {frames:.3g}",
            holds=same_rate(row["errors"], frames, row["paper_errors"], theirs),
            note="Our run is scaled down, so the test is weak." if frames < theirs else "",
        )
    paper = printed()["cole_504_monte_carlo"]
    ours = run.table("monte_carlo", "cole-504", "long run").iloc[0]
    yield Claim(
        matrices=("cole-504",),
        claim="Errors of Cole's (504,252) code at 5 dB",
        paper=f"{paper['errors']} in {paper['frames']:.3g} frames",
        ours=f"{ours['errors']:.0f} in {ours['frames']:.3g}",
        holds=same_rate(ours["errors"], ours["frames"], paper["errors"], paper["frames"]),
    )


def of_the_estimate(run: Run, tables: Tables) -> Iterator[Claim]:
    yield from _of_the_method(run, tables)
    yield from _of_the_curves(run)


def _of_the_method(run: Run, tables: Tables) -> Iterator[Claim]:
    paper = printed()
    plain = run.table("monte_carlo", "peg-504").query("errors > 0").set_index("ebn0_db")["fer"]
    ratio = (_curve(run, "peg-504", papers=True)["fer"] / plain).dropna()
    yield Claim(
        matrices=("peg-504",),
        claim="On the (504,252) PEG code its estimate is slightly below Monte Carlo (within 3 times)",
        paper="a plot",
        ours=f"ratio {_along(ratio)}",
        holds=len(ratio) > 0 and bool(ratio.between(1 / 3, 1.2).all()),
        why="Near the waterfall it misses the failures of whole frames, and one heavy weight can throw it either way.",
    )
    lowest = [run.table("estimate", "cole-1008", purpose).iloc[0] for purpose in run.plan.by_trials]
    yield Claim(
        matrices=("cole-1008",),
        claim="More trials raise its estimate",
        paper="a plot",
        ours=f"{listed((row['fer'] for row in lowest), '.1e')} at {lowest[0]['ebn0_db']:g} dB",
        holds=lowest[0]["fer"] < lowest[-1]["fer"],
    )
    curve = _curve(run, MACKAY, papers=True)
    share = curve["intended_hits"] / curve["hits"]
    yield Claim(
        matrices=(MACKAY,),
        claim="The share of intended hits grows with Eb/N0",
        paper="a rise",
        ours=_along(share),
        holds=share.is_monotonic_increasing,
    )
    curve = _curve(run, MACKAY)
    ratio = curve["fer"] / curve["q_approximation"]
    yield Claim(
        matrices=(MACKAY,),
        claim="Q(√(2 d² Es/N0)) is good to a couple of orders of magnitude",
        paper=f"within {paper['approximation_factor']} times",
        ours=f"the rate is {_along(ratio, '.0f')} times its sum",
        holds=bool(ratio.between(1 / paper["approximation_factor"], paper["approximation_factor"]).all()),
        why="It leaves out the failures of whole frames, and the noise on an event's neighbours.",
    )
    public = tables["step_three"].query("not stand_in")
    yield Claim(
        matrices=tuple(public["matrix"]),
        claim=f"New events met in sampling {', '.join(public['code'])}",
        paper=listed(public["paper_new_events"]),
        ours=listed(public["new_events"]),
        holds=near(public["new_events"], public["paper_new_events"], COUNT),
        why=(
            "They depend on the points of the curve, which the paper does not list, "
            "and on which failures count as events."
        ),
    )


def _of_the_curves(run: Run) -> Iterator[Claim]:
    paper = printed()
    met = run.table("new_events", MARGULIS, PAPER_METHOD)
    hits = met.groupby(["a", "b"])["hits"].sum()
    yield Claim(
        matrices=(MARGULIS,),
        claim="Margulis: many failures end on (14,4) sets outside the list",
        paper="many",
        ours=f"{hits.get((14, 4), 0)} of {hits.sum()} outside it",
        holds=hits.get((14, 4), 0) > 0.1 * hits.sum(),
    )
    curve = _curve(run, RAMANUJAN, papers=True)
    factor = paper["ramanujan_factor"]
    ratio = curve["fer"] / curve["codeword_approximation"]
    yield Claim(
        matrices=(RAMANUJAN,),
        claim="Ramanujan: its estimate is an order of magnitude above 204 Q(√(48 Es/N0))",
        paper=f"about {factor} times",
        ours=_along(ratio),
        holds=factor / 3 <= ratio.median() <= 3 * factor,
    )
    lightest = lightest_codewords(run.table("search", "dinoi-603"))
    curve = _curve(run, "dinoi-603", papers=True)
    yield Claim(
        matrices=("dinoi-603",),
        claim="Dinoi's code stays above the bound of its lightest codeword",
        paper=f"weight {paper['dinoi_lightest']}",
        ours=f"weight {lightest[0]}" if lightest else "no codeword found",
        holds=bool(
            lightest and lightest[0] == paper["dinoi_lightest"] and (curve["fer"] >= curve["codeword_bound"]).all()
        ),
    )
    ratio = (_curve(run, "mackay-4-8")["fer"] / _curve(run, MACKAY)["fer"]).dropna()
    yield Claim(
        matrices=("mackay-4-8", MACKAY),
        claim="The (4,8) code's floor is far below the (3,6) code's",
        paper="a plot",
        ours=f"ratio {_along(ratio)}",
        holds=len(ratio) > 0 and ratio.iloc[-1] < 1 / 3,
    )
    for matrix in (matrix for matrix, decoder in run.plan.curves if decoder == "min-sum"):
        ratio = _curve(run, matrix, "min-sum")["fer"] / _curve(run, matrix)["fer"]
        yield Claim(
            matrices=(matrix,),
            claim=f"Min-sum beats sum-product on {run.plan.name(matrix)}",
            paper=f"above {paper['min_sum_wins_above']} dB",
            ours=f"ratio {_along(ratio)}",
            holds=bool(((ratio < 1) == (ratio.index > paper["min_sum_wins_above"])).all()),
            why="The curves cross at another Eb/N0.",
            note="But only because min-sum has no clip; see below.",
        )
