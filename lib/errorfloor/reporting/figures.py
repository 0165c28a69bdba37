"""The figures of a results folder."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import scipy.sparse as sp

from errorfloor.events import SearchFacts
from errorfloor.reporting import curves, events, subgraphs
from errorfloor.reporting.stored import rates
from errorfloor.tables import read_table


def title(folder: Path) -> str:
    """The code and the decoder, which is said once.

    >>> title(Path("a/bp")), title(Path("a, min-sum/min-sum"))
    ('a, bp', 'a, min-sum')
    """
    ending = f", {folder.name}"
    return folder.parent.name.removesuffix(ending) + ending


def of_subgraphs(folder: Path, *, uses_estimate: bool = True) -> None:
    """Draw the nearest classes of events, after those that make most of the floor if the folder has an estimate."""
    ranked = read_table(folder / "events.parquet")
    dominant = []
    if uses_estimate and (folder / "composition.parquet").exists():
        known = [ranked, *map(read_table, folder.glob("new_events.parquet"))]
        candidates = pd.concat([each[["a", "b", "bits"]] for each in known if len(each)], ignore_index=True)
        dominant = subgraphs.dominant_panels(read_table(folder / "composition.parquet"), candidates)
    panels = subgraphs.combined(dominant, subgraphs.nearest_panels(ranked))
    subgraphs.subgraphs(folder / "subgraphs", sp.load_npz(folder / "matrix.npz"), panels, title(folder))


def of_events(folder: Path) -> None:
    ranked = read_table(folder / "events.parquet")
    events.distances(folder / "distances", ranked, read_table(folder / "classes.parquet"), title(folder))
    events.saturation(folder / "saturation", SearchFacts.of(ranked), title(folder))


def of_rates(folder: Path) -> None:
    curves.error_rate(folder / "error_rate", *rates(folder), title(folder))
    curves.composition(folder / "composition", read_table(folder / "composition.parquet"), title(folder))


def of_decoders(folders: Sequence[Path]) -> None:
    """One code's decoders in one figure."""
    code = folders[0].parent
    curves.side_by_side(code / "decoders", {folder.name: rates(folder) for folder in folders}, code.name)
