"""The files that speak of a whole results folder."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from errorfloor import yaml_text
from errorfloor.errors import InputError
from errorfloor.files import write_text
from errorfloor.reporting.report import write_report
from errorfloor.reporting.summary import lengths_of, summary
from errorfloor.tables import read_facts, read_table
from errorfloor.workflow.folder import LENGTHS

_HEADING = (
    "# Where this run was stopped. The same command with --lengths and this file makes these very tables again.\n"
)
_log = logging.getLogger(__name__)


def write_results(results: Path, folders: Sequence[Path], current: Sequence[Path]) -> None:
    """Write the report and the summary of these studies, and if any is provisional, how far its steps came.

    The `current` ones are this run's. A study of an earlier run is left out if its code's name has since been given to
    another matrix, or if its tables are damaged.
    """
    folders = _of_one_matrix_each(folders, current)
    lengths: dict[str, dict[str, dict[str, int]]] = {}
    for folder in folders:
        if own := lengths_of(folder):
            lengths.setdefault(folder.parent.name, {})[folder.name] = own
    if lengths:
        write_text(results / LENGTHS, _HEADING + yaml_text.dump({"lengths": lengths}, allow_unicode=True))
    else:
        (results / LENGTHS).unlink(missing_ok=True)
    write_report(results / "report.html", folders)
    write_text(results / "summary.txt", summary(folders))


def _of_one_matrix_each(folders: Sequence[Path], current: Sequence[Path]) -> list[Path]:
    def precedence(folder: Path) -> tuple[bool, float]:
        return folder in current, (folder / "search.parquet").stat().st_mtime

    matrices = {folder: _matrix_of(folder) for folder in folders if folder in current or _is_whole(folder)}
    by_name = {folder.parent.name: matrices[folder] for folder in sorted(matrices, key=precedence)}
    return [folder for folder, matrix in matrices.items() if matrix == by_name[folder.parent.name]]


def _matrix_of(folder: Path) -> object:
    facts = read_facts(folder / "search.parquet")
    return facts.get("fingerprint"), facts.get("code")


def _is_whole(folder: Path) -> bool:
    with suppress(InputError):
        for file in folder.glob("[!.]*.parquet"):
            read_table(file)
        return True
    _log.warning("%s has a damaged table, so the report leaves it out; run its command again to rebuild it", folder)
    return False
