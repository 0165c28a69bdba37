"""Writing the files that cover all codes and decoders in a results folder.

They are report.html, summary.txt and, if the run was stopped early, lengths.yaml, which says how much work was done.
"""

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
    """Write report.html and summary.txt into `results`. Each of `folders` has the results of one code and decoder.

    If a computation was stopped early, also write lengths.yaml. That file has the number of search rounds or sampled
    frames that each unfinished computation reached, so that a later run can reproduce the same tables.

    `current` lists those of `folders` that belong to this run of the workflow. A folder of an earlier run is left out
    if its code's name has since been given to another parity-check matrix, or if its tables are damaged.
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
    """Return those of the results `folders`, each for one code and decoder, that belong in the report.

    Different runs of the workflow may have used one code name for different parity-check matrices. Only the folders of
    one matrix are then kept: the matrix of the present run, whose folders are `current`, or else the matrix that was
    most recently searched for trapping sets. Folders of earlier runs with damaged tables are left out too.
    """

    def precedence(folder: Path) -> tuple[bool, float]:
        return folder in current, (folder / "search.parquet").stat().st_mtime

    matrices = {
        folder: _matrix_identity(folder) for folder in folders if folder in current or _tables_are_readable(folder)
    }
    by_name = {folder.parent.name: matrices[folder] for folder in sorted(matrices, key=precedence)}
    return [folder for folder, matrix in matrices.items() if matrix == by_name[folder.parent.name]]


def _matrix_identity(folder: Path) -> object:
    """Return a value that is equal for two results folders if they hold results for the same code."""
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
