"""Access to the results folder of a study (one code with one decoder): its matrix, its decoder and its error rates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse as sp

from errorfloor.codes.load import load_code
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.message_passing import MessagePassing
from errorfloor.errors import InputError
from errorfloor.files import replacing
from errorfloor.tables import read_metadata, read_table

BEFORE_EXACT_TIES = ("0.1.0", "0.2.0")
"""These releases let rounding break ties, and decoded erasures by peeling whatever the decoder's settings were.

The failures that they recorded are replayed in the same way.
"""


def decoder_of(folder: Path, facts: Mapping[str, Any], plugin: str | None = None) -> Decoder:
    """Rebuild and return the decoder that produced the results in `folder`.

    `facts` is the metadata (`attrs`) of any of the folder's tables. If a plug-in, which is a user's own decoder,
    produced the results, the caller must name it in `plugin`. A name that is stored in the folder is never loaded,
    because that would run code that the user did not choose.
    """
    code = load_code(folder / "matrix.npz", orientation="checks-first", **facts["code"])
    arguments = {key: value for key, value in facts["decoder"].items() if key != "source"}
    if "decoder" in arguments and plugin is None:
        raise InputError(
            f"it was made by the plug-in {arguments['decoder']!r}, and no code runs because a folder names it. "
            "If you trust that plug-in, name it yourself with --decoder"
        )
    if plugin is not None:
        if "decoder" not in arguments:
            raise InputError("it was made by a built-in decoder, so --decoder does not apply; leave it out")
        arguments["decoder"] = plugin
    decoder = Decoder(code, **arguments)
    if facts["version"] in BEFORE_EXACT_TIES and isinstance(decoder.engine, MessagePassing):
        decoder.engine.keeps_ties = False
        decoder.peels = True
    return decoder


def write_matrix(folder: Path, H: sp.csr_matrix) -> None:
    """Write the parity-check matrix to `matrix.npz` in `folder`, replacing any earlier file in one step."""
    with replacing(folder / "matrix.npz") as scratch, scratch.open("wb") as file:
        sp.save_npz(file, H)


def search_facts(folder: Path) -> dict[str, Any]:
    """Return the metadata, such as the settings and CPU time, of the search for trapping sets recorded in `folder`.

    A folder with the results of an external decoder, such as a chip, has no `search.parquet`. In that case only the
    search's CPU seconds and warnings are returned, from `classes.parquet`, with empty settings.
    """
    if (folder / "search.parquet").exists():
        return read_metadata(folder / "search.parquet")
    facts = read_metadata(folder / "classes.parquet")
    search = facts.get("search") or {}
    return {"settings": {}, "cpu_seconds": search.get("cpu_seconds", 0.0), "warnings": facts.get("warnings", [])}


def read_rates(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the importance-sampling estimate and the plain Monte Carlo table of a results folder.

    If Monte Carlo has written nothing yet, as can happen while a run is in progress, the second table is empty.
    """
    estimate = read_table(folder / "estimate.parquet")
    if (folder / "monte_carlo.parquet").exists():
        return estimate, read_table(folder / "monte_carlo.parquet")
    counts = estimate.head(0).assign(frames=0, errors=0)
    counts.attrs = {"settings": {}}
    return estimate, counts
