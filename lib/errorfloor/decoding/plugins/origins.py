"""The source files that a Python plug-in (a user's decoder) is made of, and the hashes of files.

The files are found by reading import statements on disk, so it does not matter which imports have run. Their hashes are
part of the key of the plug-in's stored results. A file is the user's *own* if it belongs neither to an installed
package, nor to the standard library, nor to errorfloor.
"""

import ast
import hashlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import all_suffixes
from pathlib import Path

from errorfloor.sources import PACKAGE, normalised_source

LIBRARY_ENDINGS = (".so", ".dylib")
GENERAL = {"errorfloor", "numpy", "scipy", "numba", "llvmlite", "pandas", "matplotlib", *sys.stdlib_module_names}
"""These general-purpose packages hold no user's decoder, so they are not hashed, and upgrading them reruns nothing."""
MISSING = "missing"
"""The value that `file_hash` returns for a file that cannot be read."""

_STANDARD = [PACKAGE, Path(sysconfig.get_path("stdlib")).resolve()]
_hashes: dict[tuple[Path, int, int, int], str] = {}  # by a file's path, size, modification time and change time


def is_own(file: Path) -> bool:
    """Return whether a file is the user's own: not part of an installed package, the standard library or errorfloor."""
    return not installed_package(file) and not any(map(file.is_relative_to, _STANDARD))


def installed_package(file: Path) -> Path | None:
    """Return the top folder or module of the installed package that holds a file, if one does."""
    return next((top for top in (file, *file.parents) if top.parent.name in ("site-packages", "dist-packages")), None)


def files_hash(files: Iterable[Path]) -> str:
    """Return one hash, of 16 hexadecimal digits, of the present contents of all these files in their order."""
    return hashlib.sha256(" ".join(map(file_hash, files)).encode()).hexdigest()[:16]


def file_hash(file: Path) -> str:
    """Return the SHA-256 hash of a file's contents, or `MISSING` if the file cannot be read.

    The user's own Python files are hashed without their comments, docstrings, annotations and layout. Any other file is
    read again only if its size or its time stamps have changed.
    """
    try:
        if file.suffix == ".py" and is_own(file):
            return hashlib.sha256(_without_comments(file.read_bytes())).hexdigest()
        status = file.stat()
        version = (file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if version not in _hashes:
            with file.open("rb") as opened:
                _hashes[version] = hashlib.file_digest(opened, "sha256").hexdigest()
        return _hashes[version]
    except (OSError, ValueError):
        return MISSING


def _without_comments(source: bytes) -> bytes:
    """Return Python source without comments, docstrings, annotations and layout, or as it is if it does not parse."""
    try:
        return normalised_source(ast.parse(source)).encode()
    except (SyntaxError, ValueError):
        return source


class Origins:
    """A collector of the source files that a user's Python decoder depends on, found by following import statements.

    The user's own modules are added one by one. An installed package is added with all its Python files and shared
    libraries.
    """

    def __init__(self, folder: Path | None = None) -> None:
        """Start with no files. Modules are looked for in `folder` first, as Python looks beside a script."""
        self._folder = folder
        self._packages: set[str] = set()
        self.files: dict[Path, None] = {}  # the collected files, as a set that keeps the order in which they were found
        self.modules: dict[str, Path] = {}  # the file of each of the user's own modules, by the module's name

    def add_file(self, file: Path) -> None:
        """Add a file to the collected files, and recursively the modules that it imports."""
        if file in self.files:
            return
        self.files[file] = None
        for node in _syntax_nodes(file):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.add_module(alias.name)
            elif isinstance(node, ast.ImportFrom):
                self._add_imported(file, node)

    def add_module(self, name: str, *, holds_the_plugin: bool = False) -> None:
        """Add the files of the module with the dotted `name` to the files that a user's decoder is known to depend on.

        The standard library and general-purpose packages such as NumPy are skipped. Any other installed package is
        added whole. Its own imports are followed only if `holds_the_plugin`, which says that it defines the decoder.
        """
        top, *rest = name.split(".")
        file, folders = self._find(top)
        place = file or next(iter(folders), None)
        if place is None:
            return
        if is_own(place):
            self._add_submodules(top, file, folders, rest)
        elif top not in GENERAL and top not in self._packages:
            self._packages.add(top)
            package_files = [path for folder in folders for path in _code_files(folder)]
            for package_file in package_files or [place]:
                if holds_the_plugin:
                    self.add_file(package_file)
                self.files[package_file] = None

    def _find(self, top: str) -> tuple[Path | None, list[Path]]:
        """Return the file of the top-level module named `top` (or None), and the folders that hold its submodules."""
        file, folders = _find_in_folders([self._folder] if self._folder else [], top)
        if file:
            return file, folders
        with suppress(ImportError, ValueError):
            if spec := importlib.util.find_spec(top):
                file = Path(spec.origin).resolve() if spec.origin and spec.has_location else None
                return file, [Path(location).resolve() for location in spec.submodule_search_locations or []]
        return None, folders

    def _add_submodules(self, name: str | None, file: Path | None, folders: list[Path], rest: list[str]) -> None:
        """Collect a package's `file`, and the file of each submodule on a dotted path below it.

        For `a.b.c`, `name` is "a" and `rest` is ["b", "c"]. `name` is None after a relative import, which does not
        reveal the package's name. `folders` hold the package's submodules.
        """
        if file:
            self.add_file(file)
            if name:
                self.modules[name] = file
        if rest:
            self._add_submodules(name and f"{name}.{rest[0]}", *_find_in_folders(folders, rest[0]), rest[1:])

    def _add_imported(self, file: Path, node: ast.ImportFrom) -> None:
        """Add the modules that the statement `node`, a `from ... import ...` in `file`, imports."""
        for alias in node.names:
            parts = [*(node.module.split(".") if node.module else []), alias.name]
            if not node.level:
                self.add_module(".".join(parts))
            elif node.level <= len(file.parents):
                package = file.parents[node.level - 1]
                self._add_submodules(None, _find_in_folders([package], "__init__")[0], [package], parts)


def _find_in_folders(folders: list[Path], name: str) -> tuple[Path | None, list[Path]]:
    """Look for the module `name` in `folders`. Return its file (or None), and the folders that hold its submodules."""
    stems = [stem for folder in folders for stem in (folder / name / "__init__", folder / name)]
    files = (stem.with_name(stem.name + suffix) for stem in stems for suffix in all_suffixes())
    file = next((path.resolve() for path in files if path.is_file()), None)
    return file, [folder / name for folder in folders if (folder / name).is_dir()]


def _code_files(folder: Path) -> list[Path]:
    """Return all Python files and shared libraries in `folder` and its subfolders, sorted by path."""
    return sorted(path for path in folder.rglob("*") if {".py", *LIBRARY_ENDINGS}.intersection(path.suffixes))


def _syntax_nodes(file: Path) -> Iterator[ast.AST]:
    """Yield every node of a Python file's syntax tree, or nothing if the file is not Python or cannot be parsed."""
    if file.suffix == ".py":
        with suppress(OSError, SyntaxError, ValueError):
            yield from ast.walk(ast.parse(file.read_bytes()))
