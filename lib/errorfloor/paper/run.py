"""The results of a run of the paper's config, and the paper's own values."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from errorfloor.decoding.decoder import Decoder
from errorfloor.paper.plan import Plan, purpose_of
from errorfloor.reporting.stored import decoder_of
from errorfloor.tables import read_table


@cache
def printed() -> dict[str, Any]:
    """What the paper reports. Only tables and claims read it."""
    return dict(yaml.safe_load(Path(__file__).with_name("values.yaml").read_bytes()))


def trapping_sets(ranked: pd.DataFrame) -> pd.DataFrame:
    """The events that the paper would list: all of its own have a > b."""
    return ranked[ranked["a"] > ranked["b"]]


@dataclass(frozen=True)
class Run:
    results: Path
    plan: Plan

    def folder(self, matrix: str, purpose: str = "", decoder: str = "bp") -> Path:
        return self.results / self.plan.name(matrix, purpose) / decoder

    def table(self, name: str, matrix: str, purpose: str = "", decoder: str = "bp") -> pd.DataFrame:
        return read_table(self.folder(matrix, purpose, decoder) / f"{name}.parquet")

    def of_curve(self, name: str, matrix: str, decoder: str = "bp", *, papers: bool = False) -> pd.DataFrame:
        """A table of the adaptive estimate's entry, or of that of the paper's method."""
        return self.table(name, matrix, purpose_of(decoder, papers=papers), decoder)

    def decoder(self, matrix: str, purpose: str = "") -> Decoder:
        return decoder_of(self.folder(matrix, purpose), self.table("search", matrix, purpose).attrs)

    def measured(self, name: str) -> pd.DataFrame:
        return read_table(self.results / "measurements" / f"{name}.parquet")
