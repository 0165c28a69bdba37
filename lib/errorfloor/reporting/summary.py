"""The summary that ends a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from errorfloor.tables import read_table


def rate(row: Any) -> str:
    """A rate too small for a float is still no 0."""
    if row.fer > 0:
        return f"{row.fer:.2e}"
    return f"1e{row.log10_fer:.0f}" if row.hits else "unknown"


def search_line(facts: dict[str, Any]) -> str:
    state = {True: "saturated", False: "NOT saturated", None: "as set"}[facts["saturated"]]
    if facts.get("complete") is False:
        state += f", capped: a sample of its {facts['impulses']:.3g} impulses"
    if facts["sampled_roots"]:
        state += f", from a sample of {facts['roots']} roots"
    symmetry = f", symmetry of order {facts['group_order']}" if facts["group_order"] > 1 else ""
    return f"{facts['decodings']:,} decodings{symmetry}, {state}"


def curve_rows(estimate: pd.DataFrame, counts: pd.DataFrame) -> list[tuple[str, ...]]:
    """Eb/N0, the rate, its interval, Monte Carlo, the verdict and its reason."""
    plain = {
        row.ebn0_db: f"{row.fer:.2e} ({row.errors} errors)" if row.errors else f"< {row.fer_high:.1e} (0 errors)"
        for row in counts.itertuples()
    }
    rows = {ebn0: (f"{ebn0:g}", "", "", text, "", "") for ebn0, text in plain.items()}
    for row in estimate.itertuples():
        interval = f"{row.fer_low:.1e} to {row.fer_high:.1e}" if row.fer > 0 else ""
        rows[row.ebn0_db] = (
            f"{row.ebn0_db:g}",
            rate(row),
            interval,
            plain.get(row.ebn0_db, ""),
            row.verdict,
            row.reason,
        )
    return [rows[ebn0] for ebn0 in sorted(rows)]


def summary(folders: Sequence[Path]) -> str:
    lines = []
    for folder in folders:
        classes, estimate = read_table(folder / "classes.parquet"), read_table(folder / "estimate.parquet")
        nearest = [
            f"{row.multiplicity} × ({row.a},{row.b}) "
            f"at d² {'>' if row.censored == row.multiplicity else '='} {row.d2_min:.1f}"
            for row in classes.head(3).itertuples()
        ]
        lines += [
            f"{folder.parent.name} / {folder.name}",
            f"  search:   {search_line(classes.attrs['search'])}",
            f"  nearest:  {', '.join(nearest)}",
        ]
        parts = read_table(folder / "composition.parquet")
        last = parts[(parts["ebn0_db"] == parts["ebn0_db"].max()) & parts["kind"].isin(["class", "whole-frame"])]
        shares = [
            f"{row.share:.0%} " + (f"({row.a},{row.b})" if row.kind == "class" else "whole frame")
            for row in last.nlargest(3, "share").itertuples()
            if row.share >= 0.005
        ]
        lines += [f"  at {parts['ebn0_db'].max():g} dB: {', '.join(shares)}"] if shares else []
        header = ("Eb/N0", "FER", "95% interval", "Monte Carlo", "verdict", "")
        for row in [header, *curve_rows(estimate, read_table(folder / "monte_carlo.parquet"))]:
            reason = f": {row[5]}" if row[5] and row[4] != "ok" else ""
            lines.append(f"  {row[0]:>6}  {row[1]:<9} {row[2]:<19} {row[3]:<22} {row[4]}{reason}".rstrip())
        lines.append("")
    return "\n".join(lines)
