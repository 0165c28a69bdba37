"""Atomic writing of files, so that an interrupted run never leaves a half-written result."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SCRATCH = ".errorfloor-*.partial"  # the glob pattern of the temporary files; a random name takes the place of the *


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path for the caller to write to, and move that file to `path` when the `with` block ends.

    The temporary file is in the same folder, which is created if need be, and is flushed to the disk before the move.
    If the block raises an exception, the temporary file is deleted and `path` stays as it was.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(SCRATCH.replace("*", uuid.uuid4().hex))
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    """Write `text` to the file `path` in UTF-8, atomically: the file gets all of the text or stays as it was."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_text_if_changed(path: Path, text: str) -> None:
    """Write `text` to `path` unless the file already holds it, so that the file's time shows its last real change."""
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)
