"""The error-rate plots of section 7 of Cole et al. (2006), drawn from our results.

A plot shows three estimates: by those authors' importance sampling, by errorfloor's own adaptive importance sampling,
and by plain Monte Carlo. Each `draw_` function saves one figure as `stem`.png and `stem`.pdf.
"""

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
from errorfloor.reporting.curves import draw_estimate, draw_monte_carlo, label_axes, label_with_legend, verdict_marker
from errorfloor.reporting.style import COLOURS, GREY, figure, literal

SIZE = (8.4, 4.4)  # the width and height of a figure, in inches


def _draw_paper_estimate(axes: Any, table: pd.DataFrame, colour: str, label: str, marker: str = "x") -> None:
    """Draw as a dashed line the frame error rates that we estimated by the method of Cole et al. (2006)."""
    seen = table[table["fer"] > 0]
    axes.plot(seen["ebn0_db"], seen["fer"], "--", marker=marker, color=colour, linewidth=0.9, label=literal(label))


def _draw_all_methods(axes: Any, run: Run, matrix: str, colour: str, label: str, decoder: str = "bp") -> pd.DataFrame:
    """Draw three estimates of the frame error rate of the code named `matrix`, and return the table of the first.

    They are by errorfloor's own adaptive importance sampling, by that of Cole et al. (2006), and by plain Monte Carlo.
    """
    adaptive, counts = (run.curve_table(name, matrix, decoder) for name in ("estimate", "monte_carlo"))
    if decoder == "bp" and matrix in run.plan.section["long_runs"]:
        counts = pd.concat([counts, run.table("monte_carlo", matrix, "long run")], ignore_index=True)
    axes.set_yscale("log")
    draw_estimate(axes, adaptive, colour, literal(f"{label}, adaptive"))
    papers = run.curve_table("estimate", matrix, decoder, papers=True)
    _draw_paper_estimate(axes, papers, colour, f"{label}, {PAPER_METHOD}")
    draw_monte_carlo(axes, counts, colour, None)
    return adaptive


def _explain_monte_carlo(axes: Any) -> None:
    """Add a legend entry that explains the markers of the Monte Carlo points."""
    axes.plot([], [], "s", color=GREY, markerfacecolor="none", markersize=7.5, label="Monte Carlo (arrow: no errors)")


def _add_legend(axes: Any, estimates: list[pd.DataFrame], title: str) -> None:
    """Label the axes of a plot of error rates, and put a legend beside them, with an entry for Monte Carlo points."""
    _explain_monte_carlo(axes)
    label_with_legend(axes, estimates, title, beside=True)


def draw_504_codes(stem: Path, run: Run) -> None:
    """Save the figure of the frame error rates of two (504,252) codes: a PEG code, and that of Cole et al. (2006)."""
    with figure(stem, *SIZE) as drawing:
        axes = drawing.subplots()
        pairs = zip(("peg-504", "cole-504"), COLOURS, strict=False)
        estimates = [_draw_all_methods(axes, run, matrix, colour, run.plan.name(matrix)) for matrix, colour in pairs]
        _add_legend(axes, estimates, "(504,252) codes")


def draw_trials(stem: Path, run: Run) -> None:
    """Save the figure of how the importance-sampling estimate of Cole et al. (2006) depends on the number of frames.

    It shows the frame error rate of their (1008,504) code.
    """
    with figure(stem, *SIZE) as drawing:
        axes = drawing.subplots()
        adaptive = run.table("estimate", "cole-1008")
        name = run.plan.name("cole-1008")
        draw_estimate(axes, adaptive, COLOURS[0], literal(f"{name}, adaptive"))
        for place, purpose in enumerate(run.plan.by_trials):
            table = run.table("estimate", "cole-1008", purpose)
            label = f"{PAPER_METHOD}, {table.attrs['settings']['trials']:,} trials"
            _draw_paper_estimate(axes, table, COLOURS[1 + place % 7], label, "1x+"[place % 3])
        draw_monte_carlo(axes, run.table("monte_carlo", "cole-1008"), COLOURS[0], None)
        _add_legend(axes, [adaptive], f"The effect of the number of trials: {name}")


def draw_with_bounds(matrix: str, beside: str | None, stem: Path, run: Run) -> None:
    """Save the figure of the frame error rate of the code named `matrix`, with lower bounds on it.

    One bound is the sphere-packing bound. If the search for trapping sets found codewords, another is the pairwise
    error probability of the lightest of them. That probability times the number found of that weight is drawn as an
    approximation. `beside` names a second code whose curve is drawn for comparison, or is None.
    """
    code = run.decoder(matrix).code
    with figure(stem, *SIZE) as drawing:
        axes = drawing.subplots()
        shown = zip(filter(None, (matrix, beside)), COLOURS, strict=False)
        estimates = [_draw_all_methods(axes, run, name, colour, run.plan.name(name)) for name, colour in shown]
        left, right = axes.get_xlim()
        low, high = axes.get_ylim()
        ebn0 = np.linspace(left, right, 60)
        sigma = np.array([code.sigma(point) for point in ebn0])
        lines = [
            ("sphere-packing bound", "-", [sphere_packing(int(code.sent.sum()), code.k, noise) for noise in sigma])
        ]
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
        _add_legend(axes, estimates, f"{run.plan.name(matrix)}: n = {code.n}, k = {code.k}")


def draw_decoders(stem: Path, run: Run) -> None:
    """Save the figure that compares sum-product with min-sum, with a panel for each code that was run with both."""
    matrices = [matrix for matrix, decoder in run.plan.curves if decoder == "min-sum"]
    entries: dict[str, Any] = {}  # the handles of the legend that the panels share, by their labels
    with figure(stem, 9.0, 5.0) as drawing:
        panels = drawing.subplots(1, max(len(matrices), 1), sharey=True, squeeze=False)[0]
        for axes, matrix in zip(panels, matrices, strict=False):
            estimates = []
            for decoder, colour in zip(("bp", "min-sum"), COLOURS, strict=False):
                facts = run.curve_table("search", matrix, decoder).attrs["decoder"]
                clip = "no clip" if facts["clip"] is None else f"clip {facts['clip']:g}"
                label = f"{facts['rule']} ({clip})"
                estimates.append(_draw_all_methods(axes, run, matrix, colour, label, decoder))
            _explain_monte_carlo(axes)
            entries |= {handle.get_label(): handle for handle in label_axes(axes, estimates, run.plan.name(matrix))}
        drawing.legend(entries.values(), entries, loc="outside lower center", ncols=3)


def draw_clips(stem: Path, run: Run) -> None:
    """Save the figure of MacKay's (1008,504) code's frame error rate against the largest allowed check message.

    It has one line for sum-product and one for min-sum. Cole et al. (2006) have no such figure.
    """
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
        label_with_legend(
            axes, [table], f"{run.plan.name('mackay-1008')} at {table['ebn0_db'].iloc[0]:g} dB, with 95% intervals"
        )
        axes.set_xticks(range(len(values)), [f"{clip:g}" if np.isfinite(clip) else "none" for clip in values])
        axes.set_xlabel("clip on the check messages")
