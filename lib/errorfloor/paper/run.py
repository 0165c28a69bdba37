"""Access to the results of our reproduction of Cole et al. (2006), and to the values that those authors published.

The reproduction is a run of the workflow with `config/paper.yaml`.
"""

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
    """Return the numbers that Cole et al. (2006) published, from the file `values.yaml`.

    They are used only for comparison with our results, and have no influence on those results.
    """
    return dict(yaml.safe_load(Path(__file__).with_name("values.yaml").read_bytes()))


def trapping_sets(ranked: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table of (a,b) trapping sets that have a > b, since Cole et al. (2006) list only those."""
    return ranked[ranked["a"] > ranked["b"]]


@dataclass(frozen=True)
class Run:
    """Access to the result tables of a finished reproduction of Cole et al. (2006).

    `results` is the results folder, and `plan` gives the names of its subfolders. Each parity-check matrix is used in
    several experiments, so the methods take a label `purpose`, such as "long run", that selects one. The empty label
    selects the error-rate curve that errorfloor's own adaptive importance sampling estimated.
    """

    results: Path
    plan: Plan

    def folder(self, matrix: str, purpose: str = "", decoder: str = "bp") -> Path:
        """Return the folder of the results for one matrix and decoder, which are given by their names in the config.

        `purpose` is a label, such as "long run", that tells apart several runs of one matrix.
        """
        return self.results / self.plan.name(matrix, purpose) / decoder

    def table(self, name: str, matrix: str, purpose: str = "", decoder: str = "bp") -> pd.DataFrame:
        """Read the result table `<name>.parquet` of one matrix and decoder, which are given by their config names.

        `purpose` is a label, such as "long run", that tells apart several runs of one matrix.
        """
        return read_table(self.folder(matrix, purpose, decoder) / f"{name}.parquet")

    def curve_table(self, name: str, matrix: str, decoder: str = "bp", *, papers: bool = False) -> pd.DataFrame:
        """Read the table `<name>.parquet` from the run that estimated the error-rate curve of a matrix and decoder.

        If `papers` is true, that is the run by the method of Cole et al. (2006). Otherwise it is the run by
        errorfloor's own adaptive importance sampling.
        """
        return self.table(name, matrix, purpose_of(decoder, papers=papers), decoder)

    def decoder(self, matrix: str, purpose: str = "") -> Decoder:
        """Rebuild the sum-product decoder, with its code, that was used to search for the trapping sets of `matrix`.

        `purpose` is a label, such as "search", that tells apart several runs of one matrix.
        """
        return decoder_of(self.folder(matrix, purpose), self.table("search", matrix, purpose).attrs)

    def measurement(self, name: str) -> pd.DataFrame:
        """Read one of the tables of extra experiments that were made for the comparison with Cole et al. (2006).

        `name` is one of:

        - "distances": how much noise some trapping sets need to make the decoder fail, against Eb/N0;
        - "bisections": how much noise a set needs if a failure counts only when the wrong bits are exactly that set,
          and for comparison if any failure counts;
        - "readings": the trapping sets that are found if those authors' description of their search is read
          differently;
        - "planes": where decoding fails as the noise varies over a plane, with one axis pointing toward a trapping set.
        """
        return read_table(self.results / "measurements" / f"{name}.parquet")
