"""The figures behind the page's section on what the paper's text leaves out."""

import numpy as np
import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.paper.claim import counted, listed
from errorfloor.paper.event_claims import MACKAY, MARGULIS, RAMANUJAN
from errorfloor.paper.run import Run, printed


def _lower_ends(table: pd.DataFrame) -> pd.DataFrame:
    """With d² at the lower end of the bisection's last interval, not at its middle.

    >>> _lower_ends(pd.DataFrame({"a": [24], "d2": [24 * (1 + 2.5 / 2048) ** 2]}))["d2"].round(9).tolist()
    [24.0]
    """
    half = (Bisection.l_max - Bisection.l_min) / 2 ** (Bisection.steps + 1)
    return table.assign(d2=table["a"] * (np.sqrt(table["d2"] / table["a"]) - half) ** 2)


def findings(run: Run) -> dict[str, object]:
    paper = printed()
    readings = run.measured("readings")
    measured = run.measured("distances")
    sets = [np.array(each["bits"]) - 1 for each in paper["verification"]["sets"]]

    def syndromes(matrix: str, purpose: str) -> str:
        H = run.decoder(matrix, purpose).code.H
        return listed((H[:, bits[bits < H.shape[1]]].sum(axis=1) % 2).sum() for bits in sets)

    def read(matrix: str, a: int, b: int) -> int:
        return int(readings.query("matrix == @matrix and a == @a and b == @b")["multiplicity"].sum())

    unclipped = {
        tuple(row.bits): f"over {row.d2:.1f}" if row.censored else f"{row.d2:.1f}"
        for row in measured.query("matrix == @MACKAY and not clipped and ebn0_db == 4").itertuples()
    }
    margulis = measured.query("matrix == @MARGULIS and clipped and 2 <= ebn0_db <= 7")
    margulis = margulis[(margulis["ebn0_db"] % 1 == 0) | (margulis["ebn0_db"] < 3)]
    ranked = run.table("events", MACKAY, "classes_3")
    censored = _lower_ends(ranked[ranked["censored"]])
    limit = run.plan.section["curves"][MACKAY].get("d2_max", np.inf)
    again = _lower_ends(run.measured("bisections").query("not own_only")).groupby("ebn0_db")["d2"]
    third = np.array(paper["classes"]["classes_3"])
    return {
        "syndromes": syndromes(MACKAY, ""),
        "peg_syndromes": syndromes("peg-1008", "search"),
        "peg_four_two": counted(run.table("search", "peg-1008", "search"), 4, 2),
        "unclipped": ", ".join(unclipped.get(tuple(bits), "none") for bits in sets),
        "seven_three": [counted(run.table("search", MACKAY, "classes_1"), 7, 3), read(MACKAY, 7, 3)],
        "paper_seven_three": next(row[2] for row in paper["classes"]["classes_1"] if row[:2] == [7, 3]),
        "twelve_four": [counted(run.table("search", MARGULIS), 12, 4), read(MARGULIS, 12, 4)],
        "words": [counted(run.table("search", RAMANUJAN), 24, 0), read(RAMANUJAN, 24, 0)],
        "censored": len(censored),
        "censored_per_bit": (censored["d2"] / censored["a"]).mean(),
        "paper_censored": third[-2:, [0, 3]].tolist(),
        "sum_504": sum(row[2] for row in paper["classes"]["classes_504"]),
        "sum_1008": int(third[:, 2].sum()),
        "ramanujan_k": run.decoder(RAMANUJAN).code.k,
        "least": [_lower_ends(run.table("events", each))["d2"].min() for each in ("peg-504", RAMANUJAN)],
        "limit": limit,
        "step_two": again.agg(events="size", below=lambda d2: (d2 < limit).sum(), least="min", mean="mean"),
        "margulis": _lower_ends(margulis).pivot_table("d2", ["a", "b"], "ebn0_db", "min"),
    }
