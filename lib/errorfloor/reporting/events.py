"""Figures of error events: how the search found them, how little noise makes each fail, and one decoding's course.

An (a,b) error event is a set of wrong bits, of size a, that leaves b checks unsatisfied. Its d² is the squared
Euclidean distance from the sent word to where the decoder starts to fail, when only those bits are pushed toward error
(Cole et al., 2006, section 4).
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from errorfloor.channels.channel import EBN0, P
from errorfloor.events import SearchFacts
from errorfloor.reporting.style import COLOURS, GREY, figure, heading


def distances(stem: Path, ranked: pd.DataFrame, classes: pd.DataFrame, title: str) -> None:
    """Save a scatter plot of how little noise makes each trapping set fail, as `stem`.png and `stem`.pdf.

    The vertical axis is d², the squared distance from the sent word to the decoder's error boundary in the direction of
    the set's bits. `ranked` is the table of the sets and their d². The plot has a column for each of the first 18 (a,b)
    classes in the table `classes`. Sets that the code's symmetry makes equivalent share one dot.
    """
    shown = classes.head(18)
    orbits = ranked.drop_duplicates("orbit")
    with figure(stem, 7.5, 3.9) as drawing:
        axes = drawing.subplots()
        table = orbits.merge(shown[["a", "b"]].assign(place=range(len(shown))))
        jitter = 0.6 * (np.arange(len(table)) * 0.618 % 1 - 0.5)  # steps of 0.618 spread the dots evenly
        table["place"] = table["place"] + np.where(table.duplicated(["a", "b"], keep=False), jitter, 0)
        kinds = (
            (~table["censored"] & table["absorbing"], "absorbing", {"c": COLOURS[0], "zorder": 3}),
            (~table["censored"] & ~table["absorbing"], "not absorbing", {"c": COLOURS[4]}),
            (table["censored"], "censored: a lower bound", {"c": GREY, "marker": "^"}),
        )
        for chosen, label, style in kinds:
            if chosen.any():
                axes.scatter(
                    table["place"][chosen], table["d2"][chosen], s=14, alpha=0.75, linewidths=0, label=label, **style
                )
        axes.set_xticks(
            range(len(shown)), [f"({row.a},{row.b})\n{row.multiplicity}" for row in shown.itertuples()], fontsize=7
        )
        axes.set(
            yscale="log",
            xlim=(-0.7, len(shown) - 0.3),
            xlabel="class (a,b), and the number of its events found",
            title=heading(title),
        )
        axis = P if "p" in ranked.attrs["settings"] else EBN0
        where = axis.text(ranked.attrs["settings"][axis.argument])
        axes.set_ylabel("bits flipped or erased" if SearchFacts.of(ranked).failing_patterns else f"$d^2$ at {where}")
        axes.yaxis.set_major_formatter("{x:g}")
        is_narrow = table["d2"].max() < 4 * table["d2"].min()
        axes.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if is_narrow or f"{x:e}"[0] in "235" else "")
        axes.grid(True, axis="y", which="both")
        drawing.legend(loc="outside lower center", ncols=3)


def saturation(stem: Path, facts: SearchFacts, title: str) -> None:
    """Save a plot of the trapping sets found against the frames decoded by the search, as `stem`.png and `stem`.pdf.

    One curve counts all the sets, and another only those that fail under little enough noise to matter for the error
    floor. If the latter has long stopped growing, the search has probably found them all, and is called saturated.
    """
    curve = pd.DataFrame([{"decodings": 0, "events": 0, "near": 0}, *facts.progress])
    with figure(stem, 6.0, 3.6) as drawing:
        axes = drawing.subplots()
        axes.plot(curve["decodings"], curve["events"], ".-", color=GREY, label="distinct events met")
        if curve["near"].any():
            axes.plot(
                curve["decodings"],
                curve["near"],
                ".-",
                color=COLOURS[0],
                label="near events, with their equivalents",
            )
        state = {True: ": saturated", False: ": not saturated", None: ""}[facts.saturated]
        axes.set(xlabel="decodings", ylabel="events", title=heading(title) + state, xlim=(0, None))
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(0, 3 * curve[["events", "near"]].max().max() + 1)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(True)
        axes.legend()


def save_decoding(stem: str | Path, words: Any, syndrome_weights: Any, title: str) -> None:
    """Save a figure of one decoding, iteration by iteration, as `stem`.png and `stem`.pdf.

    `words` has the shape (iterations, bits) and is 1 where a bit is wrong. `syndrome_weights` holds the number of
    unsatisfied checks after each iteration. The upper panel shows when each of up to 40 bits is wrong, and the lower
    panel shows the number of wrong bits and the syndrome weight.
    """
    shown_bits = np.argsort(-words.sum(axis=0, dtype=int), kind="stable")[: min(40, max(1, words.any(axis=0).sum()))]
    steps = np.arange(1, len(words) + 1)
    with figure(stem, 6.5, 5.4) as drawing:
        top, bottom = drawing.subplots(2, sharex=True, height_ratios=[2, 1])
        extent = (0.5, len(words) + 0.5, len(shown_bits) - 0.5, -0.5)
        top.imshow(
            words[:, shown_bits].T,
            aspect="auto",
            cmap="Blues",
            vmin=0,
            vmax=1.3,
            interpolation="nearest",
            extent=extent,
        )
        top.set_yticks(range(len(shown_bits)), map(str, shown_bits), fontsize=6)
        top.set(ylabel="the bits most often wrong", title=heading(title))
        bottom.plot(steps, words.sum(axis=1), ".-", color=COLOURS[0], label="wrong bits")
        bottom.plot(steps, syndrome_weights, ".-", color=COLOURS[1], label="syndrome weight")
        bottom.set(xlabel="iteration", ylim=(0, None))
        for axis in (bottom.xaxis, bottom.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        bottom.grid(True)
        bottom.legend()
