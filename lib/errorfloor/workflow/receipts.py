"""Telling whether a rule's outputs are up to date.

Time stamps cannot show that a setting has changed, that a file is damaged, or that a table is provisional. Snakemake's
own records show only the first, and are lost when a folder is copied. So a job that has finished its work leaves a
*receipt* for each output. It holds a hash of the file, and the job's *key*, which is a hash of the settings and the
source code that decide the file's contents.
"""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from errorfloor.files import write_text
from errorfloor.shards import digest
from errorfloor.workflow.paths import WORK


def _receipt_of(results: Path, file: str | Path) -> Path:
    return results / WORK / "receipts" / digest(os.path.relpath(os.path.realpath(file), os.path.realpath(results)))


def _text(file: str | Path, key: str) -> str:
    with open(file, "rb") as content:
        return f"{key} {hashlib.file_digest(content, 'sha256').hexdigest()}"


def sign(results: Path, files: Iterable[str | Path], key: str) -> None:
    """Record that these files of a results folder were made under this key."""
    for file in files:
        write_text(_receipt_of(results, file), _text(file, key))


def are_current(results: Path, files: Iterable[str | Path], key: str | None) -> bool:
    """Return whether all these files are still as a job with this key left them. A key of None matches nothing."""
    try:
        return bool(key) and all(
            _receipt_of(results, file).read_bytes() == _text(file, str(key)).encode() for file in files
        )
    except OSError:
        return False


def floor_key(key: str) -> str:
    """Return the key of the figure of subgraphs once it is led by the classes that make the floor."""
    return digest(key, "led by the floor")
