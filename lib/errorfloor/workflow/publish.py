"""From the stages' results to the tables that users read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse as sp
import yaml

from errorfloor.files import replacing, write_text
from errorfloor.tables import read_table, write_table
from errorfloor.workflow.stages import Stage


def publish(first: Path, stages: Sequence[Path]) -> None:
    """Write the tables of the step whose first table is `first`, from the stages in these folders."""
    steps: dict[str, Any] = {"search": _search, "events": _events, "monte_carlo": _monte_carlo, "estimate": _estimate}
    steps[first.stem](first.parent, *map(Stage.at, stages))


def _write(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_table(table, folder / f"{name}.parquet", csv=True)


def _search(folder: Path, stage: Stage) -> None:
    table = stage.result()
    given = {key: value for key, value in stage.settings.items() if value is not None}
    chosen = yaml.safe_dump(
        {"search": table.attrs["search"]["config"] or given}, sort_keys=False, default_flow_style=None
    )
    write_text(
        folder / "search.yaml", "# The settings of this search. Paste them under the code in a config.\n" + chosen
    )
    with replacing(folder / "matrix.npz") as scratch, scratch.open("wb") as file:
        sp.save_npz(file, stage.decoder.code.H)
    write_table(table, folder / "search.parquet")


def _events(folder: Path, stage: Stage) -> None:
    from errorfloor.boundary import classes

    ranked = stage.result()
    _write(folder, {"events": ranked, "classes": classes(ranked)})


def _monte_carlo(folder: Path, stage: Stage) -> None:
    from errorfloor.sampling.monte_carlo import tables

    _write(folder, tables(stage.decoder, stage.result(), stage.settings))


def _estimate(folder: Path, *stages: Stage) -> None:
    from errorfloor.sampling.results import tables
    from errorfloor.sampling.settings import Settings
    from errorfloor.sampling.verdicts import compared

    first = stages[0]
    targets = Stage.at(first.folder.parent / first.needs["targets"])
    settings: dict[str, Any] = {key: value for key, value in first.settings.items() if key != "ebn0"}
    points = [stage.result() for stage in stages]
    found = tables(first.decoder, targets.result("rank"), targets.result(), points, Settings(**settings))
    found["estimate"] = compared(found["estimate"], read_table(folder / "monte_carlo.parquet"))
    _write(folder, found)
