"""The result tables of all steps: their metadata, and reading and writing them as Parquet and CSV.

A table is a pandas DataFrame whose `attrs` record what made it, such as the code, the decoder and the settings. A
Parquet file keeps those `attrs` as JSON under the metadata key `errorfloor`. A CSV copy has the rows alone.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from errorfloor import __version__
from errorfloor.errors import InputError
from errorfloor.files import replacing

if TYPE_CHECKING:
    from errorfloor.channels.channel import Axis, Channel
    from errorfloor.codes.code import Code
    from errorfloor.decoding.decoder import Decoder

Tables = dict[str, pd.DataFrame]
"""The result tables of one step, by their names."""

FORMAT_VERSION = 1  # the version of the files' format; a file of a higher version is refused
MAX_CSV_ROWS = 20_000  # the most rows in the CSV copy that `write_table` makes, so that a spreadsheet opens it quickly


def with_code_metadata(table: pd.DataFrame, code: "Code", settings: dict[str, Any], **more: Any) -> pd.DataFrame:
    """Replace the `attrs` of a result table by a record of what made it, and return the same table.

    The record has the versions of the package and the file format, a hash of the parity-check matrix, how the code's
    bits are used (which are punctured, shortened and so on), the `settings` with their seed, and any further entries
    `more`.
    """
    facts = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "fingerprint": code.fingerprint,
        "code": code.usage(),
        "settings": settings,
        "seed": settings.get("seed"),
        **more,
    }
    table.attrs = plain_data(facts)
    return table


def plain_data(facts: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of the metadata `facts` as a file would give it back, with only the types that JSON has."""
    return dict(json.loads(json.dumps(facts, default=_to_json)))


def with_metadata(
    table: pd.DataFrame, decoder: "Decoder", channel: "Channel", settings: dict[str, Any], **more: Any
) -> pd.DataFrame:
    """Record in the `attrs` of a result table the code, decoder, channel and settings that made it, and return it.

    The table's earlier `attrs` are replaced. The package's version, the channel's warnings if there are any, and the
    further entries `more` are recorded too.
    """
    if warnings := channel.warnings(decoder.code):
        more["warnings"] = warnings
    return with_code_metadata(
        table, decoder.code, settings, decoder=decoder.describe(), channel=channel.describe(), **more
    )


def stack_points(axis: "Axis", parts: list[tuple[float, pd.DataFrame]]) -> pd.DataFrame:
    """Concatenate tables for several noise levels into one table, whose new first column holds the noise level.

    `parts` has pairs of a noise level (an Eb/N0 or a channel error probability) and its table. `axis` gives the name of
    the new column.
    """
    table = pd.concat([part.assign(**{axis.column: float(x)}) for x, part in parts], ignore_index=True)
    return table[[axis.column, *table.columns.drop(axis.column)]]


def _to_json(value: Any) -> Any:
    """Return a form of `value` that JSON can encode: a list or a scalar for a NumPy value, and otherwise text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def write_table(table: pd.DataFrame, path: str | Path, *, csv: bool = False) -> None:
    """Write a table to a Parquet file, with its `attrs` as metadata. An interrupted write leaves no partial file.

    Args:
        table: Any DataFrame. Its index is not written.
        path: The file's path. An existing file is replaced, and missing folders are created.
        csv: Whether to write a CSV copy too, with the suffix `.csv`. The default is False. For a table of over 20,000
            rows, the copy has only the first 20,000, and the suffix `.head.csv`. An older copy with the other of those
            suffixes is deleted.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(pd.DataFrame({"fer": [1e-9]}), f"{folder}/curve.parquet", csv=True)
    ...     print(sorted(file.name for file in Path(folder).iterdir()))
    ['curve.csv', 'curve.parquet']
    """
    path = Path(path)
    if csv:
        full = path.with_suffix(".csv")
        head = path.with_suffix(".head.csv")
        written, stale = (full, head) if len(table) <= MAX_CSV_ROWS else (head, full)
        write_csv(table.head(MAX_CSV_ROWS), written)
        stale.unlink(missing_ok=True)
    with replacing(path) as scratch:
        to_parquet(table, scratch)


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write all rows of a table to a CSV file, atomically. A list in a cell becomes its items, joined by spaces."""
    with replacing(path) as scratch:
        table.map(_csv_cell).to_csv(scratch, index=False)


def to_parquet(table: pd.DataFrame, file: Path | BinaryIO) -> None:
    """Write a table as Parquet to a path or an open file, with its `attrs` under the metadata key `errorfloor`."""
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    facts = json.dumps({"format_version": FORMAT_VERSION, **table.attrs}, default=_to_json)
    arrow = arrow.replace_schema_metadata({**arrow.schema.metadata, b"errorfloor": facts})
    pq.write_table(arrow, file, compression="zstd", write_page_checksum=True)


def _csv_cell(value: Any) -> Any:
    """Return a table's cell in the form in which it is written to a CSV file.

    A list or an array becomes its items with spaces between them. Text that a spreadsheet would take for a formula gets
    an apostrophe in front. Any other value is returned as it is.
    """
    if isinstance(value, str):
        looks_like_formula = value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return "'" + value if looks_like_formula else value
    return " ".join(map(str, value)) if hasattr(value, "__len__") else value


def read_table(path: str | Path | BinaryIO) -> pd.DataFrame:
    """Read a result table from a Parquet file that this or any earlier release of errorfloor wrote.

    Args:
        path: The file's path, or the file itself, open in binary mode.

    Returns:
        The DataFrame, with the file's metadata in `attrs`. For the result of a step, that has the package's `version`,
        the matrix's `fingerprint`, the use of its bits (`code`), the `decoder`, the `channel`, the `settings` and
        the `seed`.

    Raises:
        InputError: The file is missing or damaged, or its format needs a newer release.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(pd.DataFrame({"fer": [1e-9]}), f"{folder}/curve.parquet")
    ...     print(read_table(f"{folder}/curve.parquet").attrs)
    {'format_version': 1}
    """
    with _open_parquet(path) as (file, facts):
        table: pd.DataFrame = file.read().to_pandas()
    table.attrs = facts
    return table


def read_metadata(path: Path) -> dict[str, Any]:
    """Return the metadata (the `attrs`) of the result table in a Parquet file, without reading the table's rows."""
    with _open_parquet(path) as (_, facts):
        return facts


@contextmanager
def _open_parquet(path: str | Path | BinaryIO) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Open a result table's Parquet file, and yield the open file and a dictionary of its metadata.

    An `InputError` is raised if the file cannot be read, also inside the `with` block, or if its format is too new.
    """
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            facts = json.loads((file.schema_arrow.metadata or {}).get(b"errorfloor", b"{}"))
            if facts.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
                raise InputError(f"{path}: it has format {facts['format_version']}, so it needs a newer errorfloor")
            yield file, facts
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{path}: it cannot be read as a table: {error}; check that it is a Parquet file that errorfloor wrote"
        ) from None
