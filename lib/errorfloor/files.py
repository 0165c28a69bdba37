"""Writing a file so that it is either whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SCRATCH = ".errorfloor-*.partial"


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which takes its place once it is written and on the disk."""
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
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def keep_text(path: Path, text: str) -> None:
    """Write the file only if it differs, so that its time says when its content last changed."""
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)
