"""Compute the numbers that support our corrections to the text of Cole et al. (2006).

Their published results can be reproduced only with those corrections. Our report on the reproduction, whose template is
`page.md`, lists the corrections and quotes these numbers in its section "What the text leaves out".
"""

import numpy as np
import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.paper.claim import count_class, format_values
from errorfloor.paper.event_claims import MACKAY, MARGULIS, RAMANUJAN
from errorfloor.paper.run import Run, paper_values


def _at_lower_end(table: pd.DataFrame) -> pd.DataFrame:
    """Convert the column `d2` of a table of trapping sets to the convention of Cole et al. (2006).

    For a set of `a` bits, `d2` is a × ε², where ε is the noise amplitude on those bits at which the decoder starts to
    fail. Bisection finds ε. We report the middle of its last interval, and Cole et al. report the lower end.

    >>> _at_lower_end(pd.DataFrame({"a": [24], "d2": [24 * (1 + 2.5 / 2048) ** 2]}))["d2"].round(9).tolist()
    [24.0]
    """
    half = (Bisection.l_max - Bisection.l_min) / 2 ** (Bisection.steps + 1)
    return table.assign(d2=table["a"] * (np.sqrt(table["d2"] / table["a"]) - half) ** 2)


def findings(run: Run) -> dict[str, object]:
    """Return the numbers that support our corrections to the text of Cole et al. (2006).

    `run` holds the results of our reproduction of that paper. The keys are the names by which the report's template,
    `page.md`, quotes the numbers.
    """
    paper = paper_values()
    readings = run.measurement("readings")
    measured = run.measurement("distances")
    sets = [np.array(printed_set["bits"]) - 1 for printed_set in paper["verification"]["sets"]]

    def syndromes(matrix: str, purpose: str) -> str:
        """Return, as text, the syndrome weights of the five trapping sets whose bits Cole et al. (2006) list.

        `matrix` is the name of the parity-check matrix to use. It is loaded from the saved results of a search for
        trapping sets. A matrix can have several such searches, and `purpose` is the label of the one to read.
        """
        H = run.decoder(matrix, purpose).code.H
        return format_values((H[:, bits[bits < H.shape[1]]].sum(axis=1) % 2).sum() for bits in sets)

    def count_alternative(matrix: str, a: int, b: int) -> int:
        """Return how many (a,b) trapping sets a variant of our search found in the code named `matrix`.

        The description in Cole et al. (2006) of the search's decoder inputs can be read in more than one way. The
        variant follows a reading that we reject, and its count is quoted for comparison with ours.
        """
        # Their search decodes noiseless frames in which a few bits are lowered by ε₁, further bits around those may be
        # lowered by ε₂, and the rest are received as γ. We take the lowered values to be γ − ε₁ and 1 − ε₂. The variant
        # has 1 − ε₁ instead or, for the Ramanujan code, γ − ε₂.
        return int(readings.query("matrix == @matrix and a == @a and b == @b")["multiplicity"].sum())

    unclipped = {
        tuple(row.bits): f"over {row.d2:.1f}" if row.censored else f"{row.d2:.1f}"
        for row in measured.query("matrix == @MACKAY and not clipped and ebn0_db == 4").itertuples()
    }
    margulis = measured.query("matrix == @MARGULIS and clipped and 2 <= ebn0_db <= 7")
    margulis = margulis[(margulis["ebn0_db"] % 1 == 0) | (margulis["ebn0_db"] < 3)]
    ranked = run.table("events", MACKAY, "classes_3")
    censored = _at_lower_end(ranked[ranked["censored"]])
    limit = run.plan.section["curves"][MACKAY].get("d2_max", np.inf)
    reranked = _at_lower_end(run.measurement("bisections").query("not own_only")).groupby("ebn0_db")["d2"]
    third_table = np.array(paper["classes"]["classes_3"])
    return {
        "syndromes": syndromes(MACKAY, ""),
        "peg_syndromes": syndromes("peg-1008", "search"),
        "peg_four_two": count_class(run.table("search", "peg-1008", "search"), 4, 2),
        "unclipped": ", ".join(unclipped.get(tuple(bits), "none") for bits in sets),
        "seven_three": [count_class(run.table("search", MACKAY, "classes_1"), 7, 3), count_alternative(MACKAY, 7, 3)],
        "paper_seven_three": next(row[2] for row in paper["classes"]["classes_1"] if row[:2] == [7, 3]),
        "twelve_four": [count_class(run.table("search", MARGULIS), 12, 4), count_alternative(MARGULIS, 12, 4)],
        "words": [count_class(run.table("search", RAMANUJAN), 24, 0), count_alternative(RAMANUJAN, 24, 0)],
        "censored": len(censored),
        "censored_per_bit": (censored["d2"] / censored["a"]).mean(),
        "paper_censored": third_table[-2:, [0, 3]].tolist(),
        "sum_504": sum(row[2] for row in paper["classes"]["classes_504"]),
        "sum_1008": int(third_table[:, 2].sum()),
        "ramanujan_k": run.decoder(RAMANUJAN).code.k,
        "least": [_at_lower_end(run.table("events", matrix))["d2"].min() for matrix in ("peg-504", RAMANUJAN)],
        "limit": limit,
        "step_two": reranked.agg(events="size", below=lambda d2: (d2 < limit).sum(), least="min", mean="mean"),
        "margulis": _at_lower_end(margulis).pivot_table("d2", ["a", "b"], "ebn0_db", "min"),
    }
