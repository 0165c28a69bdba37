"""The observation of which files a plug-in (a user's decoder) opens, and which shared libraries it loads, as it runs.

The `dependencies` module hashes those files, so that stored results are computed again when one changes.

Python's audit events report the files that Python code opens and the programs that it starts. The memory map of the
process reports every shared library, whatever loaded it. Neither shows a file that compiled code opens by itself.
"""

import ctypes
import os
import shlex
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

MEMORY_MAP = Path("/proc/self/maps")  # this file exists only on Linux
CLOCK_TICK = 0.01  # seconds by which the time stamp of a file can lag behind the clock
_OVERWRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL


@dataclass
class Observation:
    """The files and shared libraries that a piece of code used while it was observed, by their absolute paths."""

    read: set[Path] = field(default_factory=set)
    """The files that the code opened or tried to open, the modules that it imported, and the programs it started."""
    written: set[Path] = field(default_factory=set)
    """The files that Python code opened in order to write them."""
    changed: set[Path] = field(default_factory=set)
    """The files among `read` that changed meanwhile, as the output of another program or of compiled code does."""
    libraries: set[Path] = field(default_factory=set)
    """The shared libraries that the code loaded."""
    has_forked: bool = False
    """Whether the code started worker processes, whose files cannot be seen."""


class _Region(NamedTuple):
    """A range of this process's memory that holds machine code, and the file from which that code was loaded."""

    addresses: range
    file: Path


_observations: list[Observation] = []  # the observations that are in progress


@contextmanager
def observed() -> Iterator[Observation]:
    """Yield a record of the files and libraries that this process uses inside the `with` block.

    The record is complete only once the block has ended.
    """
    _install_audit_hook()
    observation = Observation()
    libraries_before = loaded_libraries()
    modules_before = set(sys.modules)
    start = time.time()
    time.sleep(CLOCK_TICK)
    _observations.append(observation)
    try:
        yield observation
    finally:
        _observations.remove(observation)
        end = time.time()
        observation.libraries |= loaded_libraries() - libraries_before
        for name in set(sys.modules) - modules_before:
            if isinstance(file := getattr(sys.modules[name], "__dict__", {}).get("__file__"), str):
                observation.read.add(Path(file).absolute())
        for file in observation.read:
            with suppress(OSError, ValueError):
                if start <= file.stat().st_ctime <= end:
                    observation.changed.add(file)


def library_of(thing: object) -> Path | None:
    """Return the file behind a library or a function of `ctypes`, and None for any other object."""
    if isinstance(thing, ctypes.CDLL):
        return _loaded_as(thing._name or "")
    if isinstance(thing, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        address = ctypes.cast(thing, ctypes.c_void_p).value or 0
        return next((region.file for region in _code_regions() if address in region.addresses), None)
    return None


def loaded_libraries() -> set[Path]:
    """Return the files whose machine code this process has loaded, or an empty set on a system other than Linux."""
    return {region.file for region in _code_regions()}


def _loaded_as(name: str) -> Path | None:
    """Return the library that this process has loaded under a name, which need not be a whole path."""
    path = Path(name)
    loaded = loaded_libraries()
    if path.resolve() in loaded or (not loaded and path.is_file()):
        return path.resolve()
    return min((file for file in loaded if path.name and file.name.startswith(path.name)), default=None)


def _code_regions() -> Iterator[_Region]:
    """Yield the parts of this process's memory that hold machine code from a file."""
    if not MEMORY_MAP.exists():
        return
    for line in os.fsdecode(MEMORY_MAP.read_bytes()).splitlines():
        addresses, permissions, *_, name = line.split(maxsplit=5)
        if "x" in permissions and name.startswith("/"):
            first, last = (int(address, 16) for address in addresses.split("-"))
            yield _Region(addresses=range(first, last), file=Path(name.removesuffix(" (deleted)")))


@cache
def _install_audit_hook() -> None:
    """Install the audit hook that reports opened files. This is done only once, since Python cannot remove a hook."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Pass one of Python's audit events to each observation that is in progress."""
    for observation in _observations:
        # An error here would surface in the plug-in's own call, which is about to report an unusable path itself.
        with suppress(OSError, TypeError, ValueError):
            _record(observation, event, arguments)


def _record(observation: Observation, event: str, arguments: tuple[Any, ...]) -> None:
    """Add to `observation` the file, library, program or worker process that one of Python's audit events reports."""
    if event == "open" and not isinstance(arguments[0], int):
        name, _, flags = arguments
        (observation.written if flags & _OVERWRITING else observation.read).add(_absolute(name))
    elif event == "ctypes.dlopen":
        name = os.fsdecode(arguments[0])
        if library := _absolute(name) if os.sep in name else _loaded_as(name):
            observation.libraries.add(library)
    elif event == "os.fork" or (event == "import" and arguments[0].startswith("multiprocessing.popen_")):
        observation.has_forked = True
    elif event == "sqlite3.connect":
        observation.read.add(_absolute(arguments[0]))
    elif event == "os.system":
        observation.read |= _files_in_command([arguments[0]], None)
    elif event == "subprocess.Popen":
        _, words, folder, _ = arguments
        observation.read |= _files_in_command(words, folder)


def _absolute(name: Any) -> Path:
    return Path(os.fsdecode(name)).absolute()


def _files_in_command(words: list[Any], folder: Any) -> set[Path]:
    """Return the program of a command that runs in `folder`, and the existing files that its words name."""
    texts = [os.fsdecode(word) for word in words]
    with suppress(ValueError):  # the last word may be a whole command for a shell
        texts += shlex.split(texts[-1])
    names = [*texts, shutil.which(texts[0]) or ""]
    return {file for name in names if os.path.isfile(file := _absolute(folder or os.curdir) / name)}
