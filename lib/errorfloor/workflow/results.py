"""Writing the files that cover a whole results folder: report.html, summary.txt and lengths.yaml."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from errorfloor import yaml_text
from errorfloor.errors import InputError
from errorfloor.files import write_text
from errorfloor.reporting.report import write_report
from errorfloor.reporting.summary import provisional_lengths, summary
from errorfloor.tables import read_metadata, read_table
from errorfloor.workflow.folder import LENGTHS

_HEADING = (
    "# Where this run was stopped. The same command with --lengths and this file makes these very tables again.\n"
)
_log = logging.getLogger(__name__)


def write_results(results: Path, folders: Sequence[Path], current: Sequence[Path]) -> None:
    """Write report.html and summary.txt into `results`, covering the codes and decoders in `folders`.

    If any table is provisional, also write lengths.yaml, which says how far each unfinished step came.

    `current` lists the folders of this run. A folder of an earlier run is left out if its code's name has since been
    given to another matrix, or if its tables are damaged.
    """
    folders = _folders_to_report(folders, current)
    lengths: dict[str, dict[str, dict[str, int]]] = {}
    for folder in folders:
        if own := provisional_lengths(folder):
            lengths.setdefault(folder.parent.name, {})[folder.name] = own
    if lengths:
        write_text(results / LENGTHS, _HEADING + yaml_text.dump({"lengths": lengths}, allow_unicode=True))
    else:
        (results / LENGTHS).unlink(missing_ok=True)
    write_report(results / "report.html", folders)
    write_text(results / "summary.txt", summary(folders))


def _folders_to_report(folders: Sequence[Path], current: Sequence[Path]) -> list[Path]:
    """Return the `folders` that belong in the report, so that each code's name stands for only one matrix.

    For each name, the matrix of this run (whose folders are `current`) wins, or else that of the latest search. Folders
    of earlier runs with damaged tables are left out too.
    """

    def precedence(folder: Path) -> tuple[bool, float]:
        return folder in current, (folder / "search.parquet").stat().st_mtime

    matrices = {
        folder: _matrix_identity(folder) for folder in folders if folder in current or _tables_are_readable(folder)
    }
    by_name = {folder.parent.name: matrices[folder] for folder in sorted(matrices, key=precedence)}
    return [folder for folder, matrix in matrices.items() if matrix == by_name[folder.parent.name]]


def _matrix_identity(folder: Path) -> object:
    """Return a value that is equal for two folders if their searches ran on the same code."""
    facts = read_metadata(folder / "search.parquet")
    return facts.get("fingerprint"), facts.get("code")


def _tables_are_readable(folder: Path) -> bool:
    """Return whether every Parquet table in `folder` can be read. Log a warning if one cannot."""
    with suppress(InputError):
        for file in folder.glob("[!.]*.parquet"):
            read_table(file)
        return True
    _log.warning("%s has a damaged table, so the report leaves it out; run its command again to rebuild it", folder)
    return False
