"""The paper's plots of error rates, each with the adaptive estimate beside the paper's."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from errorfloor.channels.gaussian_bounds import sphere_packing
from errorfloor.paper.plan import PAPER_METHOD, RULES
from errorfloor.paper.run import Run
from errorfloor.paper.tables import clips as clip_table
from errorfloor.paper.tables import lightest_codewords
from errorfloor.reporting.curves import draw_estimate, draw_monte_carlo, finish, labelled, verdict_marker
from errorfloor.reporting.style import COLOURS, GREY, figure, literal

SIZE = (8.4, 4.4)


def _draw_papers(axes: Any, table: pd.DataFrame, colour: str, label: str, marker: str = "x") -> None:
    seen = table[table["fer"] > 0]
    axes.plot(seen["ebn0_db"], seen["fer"], "--", marker=marker, color=colour, linewidth=0.9, label=literal(label))


def _draw(axes: Any, run: Run, matrix: str, colour: str, label: str, decoder: str = "bp") -> pd.DataFrame:
    """Both estimates and Monte Carlo. Returns the adaptive estimate."""
    adaptive, counts = (run.of_curve(name, matrix, decoder) for name in ("estimate", "monte_carlo"))
    if decoder == "bp" and matrix in run.plan.section["long_runs"]:
        counts = pd.concat([counts, run.table("monte_carlo", matrix, "long run")], ignore_index=True)
    axes.set_yscale("log")
    draw_estimate(axes, adaptive, colour, literal(f"{label}, adaptive"))
    papers = run.of_curve("estimate", matrix, decoder, papers=True)
    _draw_papers(axes, papers, colour, f"{label}, {PAPER_METHOD}")
    draw_monte_carlo(axes, counts, colour, None)
    return adaptive


def _explain_monte_carlo(axes: Any) -> None:
    axes.plot([], [], "s", color=GREY, markerfacecolor="none", markersize=7.5, label="Monte Carlo (arrow: no errors)")


def _finish(axes: Any, estimates: list[pd.DataFrame], title: str) -> None:
    _explain_monte_carlo(axes)
    finish(axes, estimates, title, beside=True)


def codes_504(stem: Path, run: Run) -> None:
    with figure(stem, *SIZE) as drawing:
        axes = drawing.subplots()
        pairs = zip(("peg-504", "cole-504"), COLOURS, strict=False)
        _finish(
            axes, [_draw(axes, run, each, colour, run.plan.name(each)) for each, colour in pairs], "(504,252) codes"
        )


def trials(stem: Path, run: Run) -> None:
    with figure(stem, *SIZE) as drawing:
        axes = drawing.subplots()
        adaptive = run.table("estimate", "cole-1008")
        name = run.plan.name("cole-1008")
        draw_estimate(axes, adaptive, COLOURS[0], literal(f"{name}, adaptive"))
        for place, purpose in enumerate(run.plan.by_trials):
            table = run.table("estimate", "cole-1008", purpose)
            label = f"{PAPER_METHOD}, {table.attrs['settings']['trials']:,} trials"
            _draw_papers(axes, table, COLOURS[1 + place % 7], label, "1x+"[place % 3])
        draw_monte_carlo(axes, run.table("monte_carlo", "cole-1008"), COLOURS[0], None)
        _finish(axes, [adaptive], f"The effect of the number of trials: {name}")


def with_bounds(matrix: str, beside: str | None, stem: Path, run: Run) -> None:
    code = run.decoder(matrix).code
    with figure(stem, *SIZE) as drawing:
        axes = drawing.subplots()
        shown = zip(filter(None, (matrix, beside)), COLOURS, strict=False)
        estimates = [_draw(axes, run, each, colour, run.plan.name(each)) for each, colour in shown]
        left, right = axes.get_xlim()
        low, high = axes.get_ylim()
        ebn0 = np.linspace(left, right, 60)
        sigma = np.array([code.sigma(each) for each in ebn0])
        lines = [("sphere-packing bound", "-", [sphere_packing(int(code.sent.sum()), code.k, each) for each in sigma])]
        if words := lightest_codewords(run.table("search", matrix)):
            weight, count = words
            one = ndtr(-np.sqrt(weight) / sigma)
            formula = rf"$Q(\sqrt{{2\cdot{weight}\,E_s/N_0}})$"
            lines.append((f"{formula}, a bound", "-.", one))
            lines += [(f"{count} {formula}, an approximation", ":", count * one)] if count > 1 else []
        for label, style, values in lines:
            if np.max(values) > low:
                axes.plot(ebn0, np.maximum(values, 1e-300), style, color=GREY, linewidth=0.9, label=label)
        axes.set(xlim=(left, right), ylim=(low / 30, high))
        _finish(axes, estimates, f"{run.plan.name(matrix)}: n = {code.n}, k = {code.k}")


def decoders(stem: Path, run: Run) -> None:
    matrices = [matrix for matrix, decoder in run.plan.curves if decoder == "min-sum"]
    entries: dict[str, Any] = {}  # of the legend that the panels share
    with figure(stem, 9.0, 5.0) as drawing:
        panels = drawing.subplots(1, max(len(matrices), 1), sharey=True, squeeze=False)[0]
        for axes, matrix in zip(panels, matrices, strict=False):
            estimates = []
            for decoder, colour in zip(("bp", "min-sum"), COLOURS, strict=False):
                facts = run.of_curve("search", matrix, decoder).attrs["decoder"]
                label = (
                    f"{facts['rule']} ({'no clip' if facts['clip'] is None else 'clip ' + format(facts['clip'], 'g')})"
                )
                estimates.append(_draw(axes, run, matrix, colour, label, decoder))
            _explain_monte_carlo(axes)
            entries |= {each.get_label(): each for each in labelled(axes, estimates, run.plan.name(matrix))}
        drawing.legend(entries.values(), entries, loc="outside lower center", ncols=3)


def clips(stem: Path, run: Run) -> None:
    table = clip_table(run).table
    values = sorted(table["clip"].unique())
    with figure(stem) as drawing:
        axes = drawing.subplots()
        for side, (rule, colour) in enumerate(zip(RULES, COLOURS, strict=False)):
            rows = table[(table["rule"] == rule) & (table["fer"] > 0)].sort_values("clip")
            places = np.searchsorted(values, rows["clip"]) + 0.06 * (side - 0.5)
            axes.plot(places, rows["fer"], color=colour, label=rule)
            axes.vlines(places, rows["fer_low"], rows["fer_high"], color=colour, linewidth=0.8)
            for place, row in zip(places, rows.itertuples(), strict=True):
                axes.plot(place, row.fer, **verdict_marker(row.verdict, colour))
        finish(axes, [table], f"{run.plan.name('mackay-1008')} at {table['ebn0_db'].iloc[0]:g} dB, with 95% intervals")
        axes.set_xticks(range(len(values)), [f"{each:g}" if np.isfinite(each) else "none" for each in values])
        axes.set_xlabel("clip on the check messages")
