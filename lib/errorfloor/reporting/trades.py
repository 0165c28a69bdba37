"""What a decoder's settings trade: the floor against the waterfall, and against the cost."""

from itertools import cycle
from pathlib import Path

import pandas as pd

from errorfloor.reporting.style import COLOURS, GREY, figure

WORST_SHOWN = 2.0  # dB behind the best waterfall; a decoder that hardly works would squeeze the rest together


def draw(stem: Path, table: pd.DataFrame) -> None:
    """From the table of `tune`."""
    table = table[(table["fer"] > 0) & (table["waterfall_db"] <= table["waterfall_db"].min() + WORST_SHOWN)]
    with figure(stem, 8.2, 4.6) as drawing:
        axes = drawing.subplots()
        for ((bits, iterations), part), colour in zip(
            table.groupby(["memory_bits", "iterations"]), cycle(COLOURS), strict=False
        ):
            own = part[part["estimated"]]
            bounded = part[~part["estimated"]]
            axes.plot(
                own["waterfall_db"],
                own["fer"],
                "o",
                color=colour,
                label=f"{bits} bits of memory a bit, {iterations} iterations",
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
            label="beaten by none",
        )
        axes.plot([], [], "^", color=GREY, markerfacecolor="white", label="dropped early: at least this rate")
        axes.set(
            yscale="log",
            xlabel="$E_b/N_0$ at a frame error rate of 0.01 (dB)",
            ylabel="frame error rate at the working point",
        )
        axes.grid(True)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
