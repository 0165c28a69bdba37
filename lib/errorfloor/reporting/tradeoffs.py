"""The figure of `errorfloor tune`: how decoder settings trade the error floor against the waterfall and the cost."""

from itertools import cycle
from pathlib import Path

import pandas as pd

from errorfloor.reporting.style import COLOURS, GREY, figure

# Settings whose waterfall is more than so many dB behind the best are left out. A decoder that hardly works would
# otherwise squeeze the other points together.
MAX_WATERFALL_LOSS = 2.0


def draw_tradeoffs(stem: Path, table: pd.DataFrame) -> None:
    """Save a scatter plot of error floor against waterfall for several decoder settings, as `stem`.png and `stem`.pdf.

    `table` is the result of the command `tune`, with a row for each choice of settings. A marker's y is the frame error
    rate at the noise level that the user chose to tune for, and its x is the Eb/N0 at which the rate is 0.01. Its
    colour stands for the decoder's memory per code bit and its iteration limit. Rings mark the rows that `tune` found
    to be Pareto-optimal. Rows with no positive rate, or with a waterfall far worse than the best, are left out.
    """
    table = table[(table["fer"] > 0) & (table["waterfall_db"] <= table["waterfall_db"].min() + MAX_WATERFALL_LOSS)]
    with figure(stem, 8.2, 4.6) as drawing:
        axes = drawing.subplots()
        for ((bits, iterations), part), colour in zip(
            table.groupby(["memory_bits", "iterations"]), cycle(COLOURS), strict=False
        ):
            estimated = part[part["estimated"]]
            bounded = part[~part["estimated"]]
            axes.plot(
                estimated["waterfall_db"],
                estimated["fer"],
                "o",
                color=colour,
                label=f"{bits} bits of memory per code bit, {iterations} iterations",
            )
            axes.plot(bounded["waterfall_db"], bounded["fer"], "^", color=colour, markerfacecolor="white")
        front = table[table["on_front"]]
        axes.plot(
            front["waterfall_db"],
            front["fer"],
            "o",
            color="black",
            markerfacecolor="none",
            markersize=10,
            label="Pareto front",
        )
        axes.plot([], [], "^", color=GREY, markerfacecolor="white", label="dropped early: at least this rate")
        axes.set(
            yscale="log",
            xlabel="$E_b/N_0$ at a frame error rate of 0.01 (dB)",
            ylabel="frame error rate at the working point",
        )
        axes.grid(True)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
