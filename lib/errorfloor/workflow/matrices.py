"""Building a code from its entry in the config, and storing it in the work folder so that no job builds it again."""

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

# These keys of a code's entry say how the code is used, and not where its matrix comes from.
USAGE = ("punctured", "shortened", "counted", "rate", "corrects", "repeated")


class MatrixSource(NamedTuple):
    """Where an LDPC code that the config names comes from, with a hash that identifies its cached copy on disk."""

    settings: dict[str, Any]  # the keys of the config's entry that determine the code
    origin: Any  # the code's file, construction, URL or catalogue name
    file: str | None  # the path of the matrix file or base matrix file, if the entry has one and it is readable
    key: str  # a hash of everything that determines the code: its settings, its file's contents and the loader's source

    @property
    def name(self) -> str:
        """The path of the file that stores the built code, relative to the work folder."""
        return f"matrices/{self.key}"

    def load(self, work: Path) -> Code | None:
        """Return the code from its stored copy in the work folder `work`, or None if there is no intact copy."""
        code: Code | None = records.load(work / self.name)
        return code

    def load_or_build(self, work: Path) -> Code:
        """Return the code from the work folder `work`. If it is not there, first read, construct or download it."""
        if (code := self.load(work)) is None:
            code = build(self.settings, self.origin, work / "downloads")
            records.save(work / self.name, code)
        return code


@cache
def _loader_source_hash() -> str:
    """Return a hash of the Python source that reads and builds LDPC codes, so that edits invalidate cached codes."""
    return source_hash("codes.load:load_code", "codes.constructions:construct")


def _file_of(entry: Mapping[str, Any], folders: Sequence[Path]) -> str | None:
    """Return the absolute path of the matrix file or base matrix file that a code's config entry names, or None.

    A relative path is tried in each of `folders` in turn. If it exists in none, the first folder is used.
    """
    construction = entry.get("construction")
    name = base_file(construction) if isinstance(construction, Mapping) else entry.get("file")
    if name is None:
        return None
    places = [folder / Path(name).expanduser() for folder in folders]
    return os.path.abspath(next((place for place in places if os.path.exists(place)), places[0]))


def _origin_of(entry: Mapping[str, Any], file: str | None) -> Any:
    """Return the file, construction, URL or catalogue name that a code's config entry is made from.

    `file` is the resolved path of the entry's matrix file or base matrix file, or None if it has neither.
    """
    if file is not None:
        return {**entry["construction"], "base": file} if "construction" in entry else file
    if "catalogue" in entry and not catalogue_name(name := entry["catalogue"]):
        raise InputError(
            f"catalogue: {name!r} is not known{nearest_names(name)}; `errorfloor catalogue` lists the names"
        )
    return entry.get("construction") or entry.get("url") or catalogue_name(entry["catalogue"])


def build(entry: Mapping[str, Any], source: Any, downloads: Path | None = None) -> Code:
    """Construct or load the code that a config `entry` describes.

    `source` is the entry's file, construction, URL or catalogue name. Downloads are kept in the folder `downloads`.
    """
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
    """Return where the LDPC code that a config `entry` describes comes from, without building the code.

    A matrix file is searched for in `folders`. It is hashed but not parsed, and an `InputError` is raised if the entry
    gives a different checksum under `sha256`.
    """
    keys = ("file", "url", "catalogue", "construction", "sha256", "bch", *USAGE, *HINTS)
    settings = {key: entry[key] for key in keys if key in entry}
    path = _file_of(entry, folders)
    origin = _origin_of(entry, path)
    content = None
    if path and os.access(path, os.R_OK) and os.path.isfile(path):
        with open(path, "rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        if content != entry.get("sha256", content).lower():
            raise InputError(
                f"{path}: the checksum is wrong: sha256 is set to {entry['sha256']}, but it has {content}; "
                "restore the file, or update sha256 if you meant to change it"
            )
    key = digest(content or origin, {**settings, "file": None}, _loader_source_hash())
    return MatrixSource(settings=settings, origin=origin, file=path if content else None, key=key)
