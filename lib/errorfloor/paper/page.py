"""All that a run of the paper writes: its tables, its figures, and the page that goes through its claims."""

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
from errorfloor.paper.run import Run, printed
from errorfloor.paper.tables import SHEETS
from errorfloor.reporting.markup import Column, Sheet
from errorfloor.tables import Tables

DRAWN: dict[str, Callable[[Path, Run], None]] = {
    "subgraphs": drawings.subgraphs,
    "tree": partial(drawings.tree, "mackay-1008", 1),
    "deep_tree": partial(drawings.tree, "ramanujan-4896", 2),
    "boundary": drawings.boundary,
    "codes_504": curves.codes_504,
    "trials": curves.trials,
    "irregular": partial(curves.with_bounds, "dinoi-603", None),
    "margulis": partial(curves.with_bounds, "margulis-2640", None),
    "weight_four": partial(curves.with_bounds, "mackay-4-8", "mackay-1008"),
    "ramanujan": partial(curves.with_bounds, "ramanujan-4896", None),
    "decoders": curves.decoders,
    "clips": curves.clips,
}


def _claims(run: Run, tables: Tables) -> Sheet:
    groups = (
        event_claims.of_the_search,
        event_claims.of_the_distances,
        rate_claims.of_monte_carlo,
        rate_claims.of_the_estimate,
    )
    table = pd.DataFrame([each.row(run.plan) for group in groups for each in group(run, tables)])
    columns = [Column(key, key) for key in ("claim", "paper", "ours", "status", "why")]
    return Sheet(table, columns, "The paper's claims.")


def _rules_compared(clips: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for clip, rules in clips.groupby("clip"):
        exact, simple = (rules.set_index("rule").loc[rule] for rule in ("sum-product", "min-sum"))
        better = simple["fer_high"] < exact["fer_low"]
        worse = simple["fer_low"] > exact["fer_high"]
        outcome = "part: min-sum is better" if better else "part: sum-product is better" if worse else "overlap"
        sure = "" if (rules["verdict"] == "ok").all() else ", but not both are `ok`"
        name = f"{clip:g}".replace("inf", "none")
        ratio = simple["fer"] / (exact["fer"] or float("nan"))
        rows.append({"clip": name, "ratio": ratio, "outcome": outcome + sure, "wins": better})
    return rows


def _page(run: Run, tables: Tables, claims: Sheet) -> str:
    long = tables["long_searches"].query("matrix != 'ramanujan-4896'")  # which step one has too
    timed = pd.concat([long, tables["step_one"], tables["step_three"]])
    floors = tables["clips"].query("rule == 'sum-product' and fer > 0")["fer"]
    template = jinja2.Template(
        Path(__file__).with_name("page.md").read_text("utf-8"),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    return template.render(
        version=__version__,
        paper=printed(),
        claims=claims.table,
        claim_table=claims.as_markdown().split("\n\n", 1)[1],
        count={status: int((claims.table["status"] == status).sum()) for status in claim.STATUSES},
        hours=timed["paper_hours"].sum(),
        seconds=timed["cpu_seconds"].sum(),
        stand_ins=[f"`{matrix}`" for matrix in printed()["steps"] if run.plan.is_stand_in(matrix)],
        f=findings(run),
        clips=_rules_compared(tables["clips"]),
        clip_range=floors.max() / floors.min(),
        **{name: getattr(claim, name) for name in ("DISTANCE", "COUNT", "LEVEL")},
    )


def write_all(run: Run) -> None:
    sheets = {name: make(run) for name, make in SHEETS.items()}
    tables = {name: sheet.table for name, sheet in sheets.items()}
    sheets["claims"] = _claims(run, tables)
    for name, sheet in sheets.items():
        sheet.write(run.results / "tables" / name)
    for name, draw in DRAWN.items():
        draw(run.results / "figures" / name, run)
    write_text(run.results / "paper.md", _page(run, tables, sheets["claims"]))
