"""The figures of a results folder."""

from collections.abc import Sequence
from pathlib import Path

import scipy.sparse as sp

from errorfloor.events import SearchFacts
from errorfloor.reporting import curves, events
from errorfloor.reporting.stored import rates
from errorfloor.tables import read_table


def title(folder: Path) -> str:
    """The code and the decoder, which is said once.

    >>> title(Path("a/bp")), title(Path("a, min-sum/min-sum"))
    ('a, bp', 'a, min-sum')
    """
    ending = f", {folder.name}"
    return folder.parent.name.removesuffix(ending) + ending


def of_events(folder: Path) -> None:
    ranked = read_table(folder / "events.parquet")
    events.subgraphs(folder / "subgraphs", sp.load_npz(folder / "matrix.npz"), ranked, title(folder))
    events.distances(folder / "distances", ranked, read_table(folder / "classes.parquet"), title(folder))
    events.saturation(folder / "saturation", SearchFacts.of(ranked), title(folder))


def of_rates(folder: Path) -> None:
    curves.error_rate(folder / "error_rate", *rates(folder), title(folder))
    curves.composition(folder / "composition", read_table(folder / "composition.parquet"), title(folder))


def of_decoders(folders: Sequence[Path]) -> None:
    """One code's decoders in one figure."""
    code = folders[0].parent
    curves.side_by_side(code / "decoders", {folder.name: rates(folder) for folder in folders}, code.name)
