"""The work folder's cache: every shard is kept under a hash of all that defines it, so none can be stale."""

import hashlib
import io
import pickle
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from errorfloor.decoding.decoder import Decoder
from errorfloor.files import replacing
from errorfloor.shards import Result, Runner, Span, digest, total
from errorfloor.tables import FORMAT_VERSION

_MAGIC = b"errorfloor work %d\n" % FORMAT_VERSION


def save(path: Path, value: object, decoder: Decoder | None = None) -> None:
    """A pickle behind a format version and a checksum. The decoder and its code are stored by reference."""
    buffer = io.BytesIO()
    shared = {id(decoder): "decoder", id(decoder.code): "code"} if decoder else {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: object) -> str | None:
            return shared.get(id(item))

    (Pickler if decoder else pickle.Pickler)(buffer, protocol=5).dump(value)
    with replacing(path) as scratch:
        scratch.write_bytes(_MAGIC + hashlib.sha256(buffer.getbuffer()).digest() + buffer.getvalue())


def whole(path: Path) -> bytes | None:
    """The pickle in a file, or None if the file is missing or damaged."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    body = data[len(_MAGIC) + 32 :]
    return body if data.startswith(_MAGIC + hashlib.sha256(body).digest()) else None


def load(path: Path, decoder: Decoder | None = None) -> Any:
    """What was saved, or None."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> object:
            return decoder if name == "decoder" or decoder is None else decoder.code

    body = whole(path)
    return None if body is None else Unpickler(io.BytesIO(body)).load()


class Pending(Exception):
    """The stage cannot go on until other jobs have run these groups of shards."""

    def __init__(self, tasks: list[list[Span]]) -> None:
        self.tasks = tasks


class StoredRunner(Runner):
    """Reuses what is stored, does up to two shards' worth of work itself, and raises `Pending` for more."""

    def __init__(self, folder: Path, threads: int, shard_seconds: float) -> None:
        super().__init__(threads)
        self.folder, self.shard_seconds, self.allowance = folder, shard_seconds, 2 * shard_seconds

    def _path(self, shard: Span) -> Path:
        return self.folder / f"{digest(shard.job.key)}-{shard.start}-{shard.stop}.shard"

    def _shards(self, span: Span) -> list[Span]:
        size = span.job.batch * max(1, int(self.shard_seconds / max(span.frame_seconds * span.job.batch, 1e-6)))
        return [
            Span(span.job, at, min(at + size, span.stop), span.frame_seconds)
            for at in range(span.start, span.stop, size)
        ]

    def missing(self, shards: Sequence[Span]) -> list[Span]:
        return [shard for shard in shards if whole(self._path(shard)) is None]

    def compute(self, shards: Sequence[Span], *, progress: bool = True) -> Generator[Any, None, None]:
        with closing(super().run(shards, progress=progress)) as results:
            for shard, result in zip(shards, results, strict=True):
                save(self._path(shard), result)
                yield result

    def run(self, spans: Sequence[Span], *, progress: bool = True) -> Generator[Any, None, None]:
        split = [self._shards(span) for span in spans]
        missing = self.missing([shard for shards in split for shard in shards])
        seconds = sum(shard.seconds for shard in missing)
        if seconds > self.allowance:
            raise Pending(self._grouped(missing))
        self.allowance -= seconds
        new = {id(shard) for shard in missing}
        with closing(self.compute(missing, progress=progress)) as results:
            for shards in split:
                yield total(next(results) if id(shard) in new else load(self._path(shard)) for shard in shards)

    def _grouped(self, shards: list[Span]) -> list[list[Span]]:
        tasks: list[list[Span]] = [[]]
        for shard in shards:
            if tasks[-1] and sum(each.seconds for each in tasks[-1]) + shard.seconds > self.shard_seconds:
                tasks.append([])
            tasks[-1].append(shard)
        return tasks

    def once(self, key: str, compute: Callable[[], Result]) -> Result:
        path = self.folder / f"{key}.step"
        if (value := load(path)) is None:
            save(path, value := compute())
        return value
