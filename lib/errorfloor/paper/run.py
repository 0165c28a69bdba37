"""Access to the result tables of a run of `config/paper.yaml`, and to the values that the paper prints."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from errorfloor.decoding.decoder import Decoder
from errorfloor.paper.plan import Plan, purpose_of
from errorfloor.reporting.study_folder import decoder_of
from errorfloor.tables import read_table


@cache
def paper_values() -> dict[str, Any]:
    """Return the numbers that the paper reports, from `values.yaml`.

    They are used only for comparison: no search, ranking or estimate reads them.
    """
    return dict(yaml.safe_load(Path(__file__).with_name("values.yaml").read_bytes()))


def trapping_sets(ranked: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table of (a,b) events that have a > b, since the paper lists only such events."""
    return ranked[ranked["a"] > ranked["b"]]


@dataclass(frozen=True)
class Run:
    """A finished run of the paper's reproduction: its results folder, and the plan that names the subfolders.

    The methods select a subfolder by a matrix's name, a decoder's name and a purpose. The purpose says what that matrix
    was run for, such as "long run", and is empty for its curve by the adaptive method.
    """

    results: Path
    plan: Plan

    def folder(self, matrix: str, purpose: str = "", decoder: str = "bp") -> Path:
        """Return the results folder of `matrix` with `decoder`, in the run for `purpose` (such as "long run")."""
        return self.results / self.plan.name(matrix, purpose) / decoder

    def table(self, name: str, matrix: str, purpose: str = "", decoder: str = "bp") -> pd.DataFrame:
        """Read the result table `name` of `matrix` with `decoder`, from the run for `purpose` (such as "long run")."""
        return read_table(self.folder(matrix, purpose, decoder) / f"{name}.parquet")

    def curve_table(self, name: str, matrix: str, decoder: str = "bp", *, papers: bool = False) -> pd.DataFrame:
        """Read the result table `name` of a code's curve: by the paper's method if `papers`, or else by the adaptive
        one.
        """
        return self.table(name, matrix, purpose_of(decoder, papers=papers), decoder)

    def decoder(self, matrix: str, purpose: str = "") -> Decoder:
        """Rebuild the sum-product decoder, with its code, that searched `matrix` in the run for `purpose`."""
        return decoder_of(self.folder(matrix, purpose), self.table("search", matrix, purpose).attrs)

    def measurement(self, name: str) -> pd.DataFrame:
        """Read the table `name` of the extra measurements: "distances", "bisections", "readings" or "planes"."""
        return read_table(self.results / "measurements" / f"{name}.parquet")
