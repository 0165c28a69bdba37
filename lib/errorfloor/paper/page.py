"""The last job in reproducing Cole et al. (2006), which writes the tables, the figures and the page `paper.md`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from errorfloor import __version__
from errorfloor.files import write_text
from errorfloor.paper import claim, curves, drawings, event_claims, rate_claims
from errorfloor.paper.findings import findings
from errorfloor.paper.run import Run, paper_values
from errorfloor.paper.tables import SHEETS
from errorfloor.reporting.markup import Column, Sheet
from errorfloor.tables import Tables

FIGURE_FUNCTIONS: dict[str, Callable[[Path, Run], None]] = {
    "subgraphs": drawings.draw_example_sets,
    "tree": partial(drawings.draw_impulse_tree, "mackay-1008", 1),
    "deep_tree": partial(drawings.draw_impulse_tree, "ramanujan-4896", 2),
    "boundary": drawings.draw_error_region,
    "codes_504": curves.draw_504_codes,
    "trials": curves.draw_trials,
    "irregular": partial(curves.draw_with_bounds, "dinoi-603", None),
    "margulis": partial(curves.draw_with_bounds, "margulis-2640", None),
    "weight_four": partial(curves.draw_with_bounds, "mackay-4-8", "mackay-1008"),
    "ramanujan": partial(curves.draw_with_bounds, "ramanujan-4896", None),
    "decoders": curves.draw_decoders,
    "clips": curves.draw_clips,
}


def _claims_sheet(run: Run, tables: Tables) -> Sheet:
    """Return a table of all claims of Cole et al. (2006), each with their value, ours, and whether the two agree."""
    groups = (
        event_claims.search_claims,
        event_claims.distance_claims,
        rate_claims.monte_carlo_claims,
        rate_claims.estimate_claims,
    )
    table = pd.DataFrame([result.row(run.plan) for group in groups for result in group(run, tables)])
    columns = [Column(key, key) for key in ("claim", "paper", "ours", "status", "why")]
    return Sheet(table, columns, "The paper's claims.")


def _compare_rules(clips: pd.DataFrame) -> list[dict[str, Any]]:
    """Compare min-sum with sum-product at each limit on the magnitude of check messages, and return a row per limit.

    `clips` has a frame error rate with its 95% interval for each limit (`clip`) and algorithm (`rule`). A returned row
    holds the ratio of min-sum's rate to sum-product's, a text on whether the intervals overlap, and `wins`, which is
    true if min-sum's interval lies wholly below the other.
    """
    rows = []
    for clip, rules in clips.groupby("clip"):
        sum_product, min_sum = (rules.set_index("rule").loc[rule] for rule in ("sum-product", "min-sum"))
        better = min_sum["fer_high"] < sum_product["fer_low"]
        worse = min_sum["fer_low"] > sum_product["fer_high"]
        if better:
            outcome = "do not overlap: min-sum is better"
        elif worse:
            outcome = "do not overlap: sum-product is better"
        else:
            outcome = "overlap"
        caveat = "" if (rules["verdict"] == "ok").all() else ", but a verdict is not `ok`"
        name = f"{clip:g}".replace("inf", "none")
        ratio = min_sum["fer"] / (sum_product["fer"] or float("nan"))
        rows.append({"clip": name, "ratio": ratio, "outcome": outcome + caveat, "wins": better})
    return rows


def _render_page(run: Run, tables: Tables, claims: Sheet) -> str:
    """Return the Markdown page that compares our results with Cole et al. (2006), from the template `page.md`."""
    long = tables["long_searches"].query("matrix != 'ramanujan-4896'")  # the table of step 1 has that code too
    timed = pd.concat([long, tables["step_one"], tables["step_three"]])
    floors = tables["clips"].query("rule == 'sum-product' and fer > 0")["fer"]
    template = jinja2.Template(
        Path(__file__).with_name("page.md").read_text("utf-8"),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    return template.render(
        version=__version__,
        paper=paper_values(),
        claims=claims.table,
        claim_table=claims.as_markdown().split("\n\n", 1)[1],
        count={status: int((claims.table["status"] == status).sum()) for status in claim.STATUSES},
        hours=timed["paper_hours"].sum(),
        seconds=timed["cpu_seconds"].sum(),
        stand_ins=[f"`{matrix}`" for matrix in paper_values()["steps"] if run.plan.is_stand_in(matrix)],
        f=findings(run),
        clips=_compare_rules(tables["clips"]),
        clip_range=floors.max() / floors.min(),
        distance_tolerance=claim.DISTANCE_TOLERANCE,
        count_tolerance=claim.COUNT_TOLERANCE,
        significance=claim.SIGNIFICANCE,
    )


def write_all(run: Run) -> None:
    """Write the tables, figures and page `paper.md` that compare `run` with Cole et al. (2006) into its folder."""
    sheets = {name: make(run) for name, make in SHEETS.items()}
    tables = {name: sheet.table for name, sheet in sheets.items()}
    sheets["claims"] = _claims_sheet(run, tables)
    for name, sheet in sheets.items():
        sheet.write(run.results / "tables" / name)
    for name, draw in FIGURE_FUNCTIONS.items():
        draw(run.results / "figures" / name, run)
    write_text(run.results / "paper.md", _render_page(run, tables, sheets["claims"]))
