"""Result tables: Parquet with what made them as metadata, and CSV twins."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from errorfloor import __version__
from errorfloor.errors import InputError
from errorfloor.files import replacing

if TYPE_CHECKING:
    from errorfloor.decoding.decoder import Decoder

FORMAT_VERSION = 1
MAX_CSV_ROWS = 20_000


def stamped(table: pd.DataFrame, decoder: "Decoder", settings: dict[str, Any], **more: Any) -> pd.DataFrame:
    """The table, with what made it in its `attrs`."""
    facts = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "fingerprint": decoder.code.fingerprint,
        "code": decoder.code.usage(),
        "decoder": decoder.describe(),
        "settings": settings,
        "seed": settings.get("seed"),
        **more,
    }
    table.attrs = json.loads(json.dumps(facts, default=_plain))
    return table


def stacked(parts: list[tuple[float, pd.DataFrame]]) -> pd.DataFrame:
    """One table from a table for each Eb/N0."""
    table = pd.concat([part.assign(ebn0_db=float(ebn0)) for ebn0, part in parts], ignore_index=True)
    return table[["ebn0_db", *table.columns.drop("ebn0_db")]]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def write_table(table: pd.DataFrame, path: str | Path, *, csv: bool = False) -> None:
    """Write Parquet whole or not at all. The CSV twin stops at `MAX_CSV_ROWS` rows, and then says so in its name."""
    path = Path(path)
    if csv:
        twin, head = path.with_suffix(".csv"), path.with_suffix(".head.csv")
        written, stale = (twin, head) if len(table) <= MAX_CSV_ROWS else (head, twin)
        with replacing(written) as scratch:
            table.head(MAX_CSV_ROWS).map(_cell).to_csv(scratch, index=False)
        stale.unlink(missing_ok=True)
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    facts = json.dumps({"format_version": FORMAT_VERSION, **table.attrs}, default=_plain)
    with replacing(path) as scratch:
        arrow = arrow.replace_schema_metadata({**arrow.schema.metadata, b"errorfloor": facts})
        pq.write_table(arrow, scratch, compression="zstd", write_page_checksum=True)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value  # text, not a formula
    return " ".join(map(str, value)) if hasattr(value, "__len__") else value


def read_table(path: str | Path) -> pd.DataFrame:
    """A result table, with its metadata in `attrs`."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            arrow = file.read()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: it cannot be read as a table: {error}") from None
    facts = json.loads((arrow.schema.metadata or {}).get(b"errorfloor", b"{}"))
    if facts.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(f"{path}: it has format {facts['format_version']}, so it needs a newer errorfloor")
    table: pd.DataFrame = arrow.to_pandas()
    table.attrs = facts
    return table
