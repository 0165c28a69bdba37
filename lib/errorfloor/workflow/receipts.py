"""Receipts, the records by which the workflow tells whether a rule's output files are up to date.

A job that has finished its work leaves a *receipt* for each output file. The receipt holds a checksum of the file, and
the job's *key*, which is a hash of the settings and the source code that determine the file's contents.
"""

# Time stamps cannot show that a setting has changed, that a file is damaged, or that a table comes from work that was
# stopped early. Snakemake's own records show only a changed setting, and are lost when a folder is copied.

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from errorfloor.files import write_text
from errorfloor.shards import digest
from errorfloor.workflow.paths import WORK


def _receipt_path(results: Path, file: str | Path) -> Path:
    """Return the path of the receipt for `file`: the small record that shows whether that output is up to date.

    The receipt is named by a hash of the file's path relative to the results folder `results`.
    """
    return results / WORK / "receipts" / digest(os.path.relpath(os.path.realpath(file), os.path.realpath(results)))


def _receipt_text(file: str | Path, key: str) -> str:
    """Return the contents of a receipt: `key`, the hash of the settings that made `file`, and the file's SHA-256."""
    with open(file, "rb") as content:
        return f"{key} {hashlib.file_digest(content, 'sha256').hexdigest()}"


def sign(results: Path, files: Iterable[str | Path], key: str) -> None:
    """Mark `files` in the folder `results` as up to date, by recording each one's checksum together with `key`.

    `key` is a hash of the settings and the source code that made the files.
    """
    for file in files:
        write_text(_receipt_path(results, file), _receipt_text(file, key))


def are_current(results: Path, files: Iterable[str | Path], key: str | None) -> bool:
    """Return whether all `files` in the folder `results` are unchanged since they were recorded as made under `key`.

    `key` is a hash of the settings and the source code that make the files. The answer is False if `key` is None, or if
    a file or the record of its checksum and key is missing.
    """
    try:
        return bool(key) and all(
            _receipt_path(results, file).read_bytes() == _receipt_text(file, str(key)).encode() for file in files
        )
    except OSError:
        return False


def floor_key(key: str) -> str:
    """Return a second hash, derived from `key`, that marks the final version of the figure of trapping sets.

    The workflow draws that figure twice. The first version is marked as up to date with `key`, a hash of the plotting
    code. The final one is drawn after the error rate is estimated, and starts with the (a,b) classes that add most to
    the error floor.
    """
    return digest(key, "led by the floor")
