"""From a config's entry to its code, which the work folder then keeps, so that no job reads or builds it again."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from errorfloor.codes.code import Code
from errorfloor.codes.constructions import base_file, construct
from errorfloor.codes.load import HINTS, catalogue_name, load_code, nearest_names
from errorfloor.errors import InputError
from errorfloor.shards import digest
from errorfloor.sources import source_hash
from errorfloor.storage import records

USAGE = ("punctured", "shortened", "counted", "rate", "corrects", "repeated")


class MatrixSource(NamedTuple):
    settings: dict[str, Any]  # the keys of the config's entry that decide the code
    origin: Any  # its file, construction, url or catalogue name
    file: str | None  # that it is read from, if there is one
    key: str  # a hash of all that decides the code

    @property
    def name(self) -> str:
        """The path of the stored code in the work folder."""
        return f"matrices/{self.key}"

    def stored(self, work: Path) -> Code | None:
        code: Code | None = records.load(work / self.name)
        return code

    def built(self, work: Path) -> Code:
        """Return the code, which is read, constructed or downloaded unless it is stored."""
        if (code := self.stored(work)) is None:
            records.save(work / self.name, code := build(self.settings, self.origin, work / "downloads"))
        return code


@cache
def _reading() -> str:
    return source_hash("codes.load:load_code", "codes.constructions:construct")


def _file_of(entry: Mapping[str, Any], folders: Sequence[Path]) -> str | None:
    """Return the path of the entry's matrix file or base file, which is looked for in each of the folders in turn."""
    construction = entry.get("construction")
    name = base_file(construction) if isinstance(construction, Mapping) else entry.get("file")
    if name is None:
        return None
    places = [each / Path(name).expanduser() for each in folders]
    return os.path.abspath(next((place for place in places if os.path.exists(place)), places[0]))


def _origin_of(entry: Mapping[str, Any], file: str | None) -> Any:
    """Return the file, construction, url or catalogue name that the entry's code is made from."""
    if file is not None:
        return {**entry["construction"], "base": file} if "construction" in entry else file
    if "catalogue" in entry and not catalogue_name(name := entry["catalogue"]):
        raise InputError(
            f"catalogue: {name!r} is not known{nearest_names(name)}; `errorfloor catalogue` lists the names"
        )
    return entry.get("construction") or entry.get("url") or catalogue_name(entry["catalogue"])


def build(entry: Mapping[str, Any], source: Any, downloads: Path | None = None) -> Code:
    usage = {key: entry[key] for key in USAGE if key in entry}
    if "construction" in entry:
        if entry.get("bch"):
            raise InputError("bch is for the codes of DVB and ATSC by name; for a construction, set corrects and rate")
        parameters = dict(source) if isinstance(source, Mapping) else {"name": source}
        return construct(parameters.pop("name", ""), **{**parameters, **usage})
    return load_code(
        source, downloads=downloads, **usage, **{key: entry[key] for key in (*HINTS, "sha256", "bch") if key in entry}
    )


def source_of(entry: Mapping[str, Any], folders: Sequence[Path]) -> MatrixSource:
    """Return where an entry's code comes from. A file is only hashed, and not read as a matrix."""
    keys = ("file", "url", "catalogue", "construction", "sha256", "bch", *USAGE, *HINTS)
    settings = {key: entry[key] for key in keys if key in entry}
    path = _file_of(entry, folders)
    origin = _origin_of(entry, path)
    content = None
    if path and os.access(path, os.R_OK) and os.path.isfile(path):
        with open(path, "rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        if content != entry.get("sha256", content).lower():
            raise InputError(f"{path}: the checksum is wrong: sha256 is set to {entry['sha256']}, but it has {content}")
    key = digest(content or origin, {**settings, "file": None}, _reading())
    return MatrixSource(settings=settings, origin=origin, file=path if content else None, key=key)
