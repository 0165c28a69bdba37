"""The loading of a plug-in (a user's decoder) as it is on disk, even if this process has loaded an earlier version.

Python and the system's loader both cache what they load. Without this module, a plug-in that is edited during a Python
session would keep running its old code under the hash of its new code.
"""

import ctypes
import importlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from errorfloor.decoding.plugins.bindings import file_of
from errorfloor.decoding.plugins.origins import Origins, file_hash
from errorfloor.errors import InputError

_loaded: dict[Path, str] = {}  # the hash of each file, as this process loaded it
_libraries: dict[tuple[Path, str], ctypes.CDLL] = {}  # each loaded library, by its path and its hash


def changed_since_loaded(files: Iterable[Path]) -> list[Path]:
    """Return the `files` that have changed since this process loaded them. A file not seen before counts as loaded now.

    Raise `InputError` if a changed file is compiled code, which Python cannot load a second time.
    """
    changed = [file for file in files if _loaded.setdefault(file, now := file_hash(file)) != now]
    if compiled := [file for file in changed if file.suffix != ".py"]:
        raise InputError(f"decoder: {compiled[0]} was rebuilt, and Python cannot load it a second time; restart Python")
    return changed


def require_current(libraries: Iterable[Path]) -> None:
    """Raise `InputError` if one of these shared libraries has been rebuilt since this process loaded it."""
    changed_since_loaded(filter(os.path.isfile, libraries))


def import_afresh(name: str, folder: Path, origins: Origins, edited: Collection[Path]) -> ModuleType:
    """Import and return the module of a plug-in (a user's decoder) as it is now on disk.

    `name` is a module's name, or a path that ends in `.py`. `folder` is put first on `sys.path` during the import.
    `origins` lists the plug-in's source files, and `edited` the other files that it has opened and that have changed
    since. If any source has changed, or `edited` is not empty, all of the plug-in's modules are executed again.
    """
    _forget_stale(origins, edited)
    importlib.invalidate_caches()
    with _first_on_the_path(folder):
        if not name.endswith(".py"):
            return importlib.import_module(name)
        spec = importlib.util.spec_from_file_location(Path(name).stem, os.path.abspath(name))
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(spec.name, module)
        spec.loader.exec_module(module)
        return module


def _forget_stale(origins: Origins, edited: Collection[Path]) -> None:
    """Remove the modules of a plug-in (a user's decoder) from `sys.modules` if any of its files has changed.

    `origins` lists its source files, which are checked here. `edited` lists other files that it has opened and that are
    known to have changed. In any case, modules of other plug-ins that have the same names as this plug-in's are
    removed, and cached bytecode that may be out of date is deleted.
    """
    sources = [file.resolve() for file in (*origins.files, *edited) if file.suffix == ".py"]
    stale = set(sources) if changed_since_loaded(origins.files) or edited else set()
    for name, file in origins.modules.items():
        other = file_of(sys.modules.get(name))
        if other and other != file and other in _loaded:
            stale.add(other)
    for name, module in list(sys.modules.items()) if stale else []:
        if name != "__main__" and file_of(module) in stale:
            del sys.modules[name]
    for file in sources:
        _loaded[file] = file_hash(file)
        # Python detects an edit by the file's size and its time in whole seconds, so it can miss a quick one.
        with suppress(OSError):
            compiled = Path(importlib.util.cache_from_source(str(file)))
            if compiled.stat().st_mtime_ns <= file.stat().st_mtime_ns:
                compiled.unlink()


@contextmanager
def _first_on_the_path(folder: Path) -> Iterator[None]:
    """Put `folder` first on `sys.path` inside the `with` block.

    Afterwards the folder stays at the end of the path, for imports that the plug-in's functions make when they run.
    """
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def load_library(file: Path) -> ctypes.CDLL:
    """Load and return the current version of a shared library, by way of a temporary copy of its file.

    A copy is needed because the system loads each path only once, and because a rebuild may overwrite loaded code.
    """
    version = (file, file_hash(file))
    if version not in _libraries:
        # If possible the copy is put beside the original, where it finds the libraries that it links to.
        folder = file.parent if os.access(file.parent, os.W_OK) else None
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".errorfloor-", suffix=file.suffix) as copy:
            shutil.copyfile(file, copy.name)
            try:
                _libraries[version] = ctypes.CDLL(copy.name)
            except OSError as error:
                raise OSError(str(error).replace(copy.name, str(file))) from None
    return _libraries[version]
