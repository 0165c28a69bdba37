"""The shared libraries and data files that a plug-in (a user's decoder) has been seen to use.

Their contents are part of the key of the plug-in's stored results, so that an edit or a rebuild makes a run start
afresh.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs

from errorfloor.decoding.plugins.importing import require_current
from errorfloor.decoding.plugins.observing import Observation, loaded_libraries, observed
from errorfloor.decoding.plugins.origins import MISSING, file_hash, installed_package, is_own
from errorfloor.native.target import cache_folder

SYSTEM_FOLDERS = (
    *("/proc", "/sys", "/dev", "/etc", "/bin", "/lib", "/lib64", "/System"),
    *("/usr/bin", "/usr/lib", "/usr/lib64", "/usr/share"),
)
"""Files in these folders are ignored, since they differ between the nodes of a cluster and hold no decoder."""


@dataclass
class _SeenFiles:
    """The data files and shared libraries that this process has seen one plug-in, or one of its modules, use."""

    hashes: dict[Path, str] = field(default_factory=dict)  # each file's hash when the code last opened it
    libraries: set[Path] = field(default_factory=set)


# A module may open a file once and keep what it read, so that a later plug-in that uses the module shows nothing.
# So each observation is remembered under the plug-in's identity and under each of its modules.
_memories: dict[Path | str, _SeenFiles] = defaultdict(_SeenFiles)
_outputs: set[Path] = set()  # the files that plug-ins have written, such as logs and scratch files


class Dependencies:
    """The data files and shared libraries that one plug-in decoder uses besides its own code, with a hash of each."""

    def __init__(self, code_files: Iterable[Path], identity: str) -> None:
        """Start to track which other files a plug-in (a user's decoder) uses.

        `code_files` are the plug-in's own Python files, or its shared library. `identity` is a unique name for the
        plug-in. Trackers in one process that have the same `identity` share their record of the files used.
        """
        self._code_files = set(code_files)
        self._packages = {installed_package(file) for file in self._code_files} - {None}
        self._own_memory = _memories[identity]
        self._memories = [*(_memories[file] for file in sorted(self._code_files) if is_own(file)), self._own_memory]
        self._is_adopted = False
        self._named: set[Path] = set()  # the files that its options name
        self._changed: set[Path] = set()  # the files that have changed while it ran
        self.has_workers = False
        """Whether the plug-in has started worker processes, whose files cannot be seen."""
        self.hashes: dict[str, str] = {}
        """The hash of each file, by absolute path. A file that the plug-in looked for in vain has `MISSING`."""
        self.is_known = False
        """Whether the plug-in has been watched while it decodes."""
        require_current(self._own_memory.libraries)

    def forget_if_edited(self) -> list[Path]:
        """Return the data files of a plug-in (a user's decoder) that have changed since this process opened them.

        If there are any, also clear the record of which data files it has opened. The caller must then import the
        plug-in again, so that it reads them afresh. Raise `InputError` if a shared library that the plug-in has loaded
        has since been rebuilt.
        """
        require_current({file for memory in self._memories for file in memory.libraries})
        edited = [file for memory in self._memories for file, old in memory.hashes.items() if file_hash(file) != old]
        for memory in self._memories if edited else ():
            memory.libraries = set(filter(os.path.isfile, memory.libraries))
            memory.hashes = {file: memory.hashes[file] for file in memory.libraries}
        return edited

    @contextmanager
    def watching(self, named: Collection[Path] = ()) -> Iterator[None]:
        """Record the files that a plug-in (a user's decoder) uses inside the `with` block, even if the block raises.

        `named` holds the files that the user passed to the plug-in as options. They are recorded whether or not they
        are seen to be opened.
        """
        self._named.update(named)
        observation = Observation()
        try:
            with observed() as observation:
                observation.read.update(named)
                yield
        finally:
            self.add(observation)

    def add(self, observation: Observation) -> None:
        """Record and hash the data files and shared libraries that a plug-in (a user's decoder) was observed to use.

        Files that it writes are left out, as are its own code and the system's files. Nothing is recorded once `adopt`
        has copied the list of files from another process.
        """
        if self._is_adopted:
            return
        self.has_workers |= observation.has_forked
        # A table that another program makes once is an input. A file that changes call after call is an output.
        _outputs.update(observation.written, observation.changed & self._changed)
        self._changed |= observation.changed

        libraries = set(filter(self._can_be_dependency, observation.libraries))
        libraries |= self._linked_from(libraries | {file for file in self._code_files if file.suffix != ".py"})
        loaded = set(filter(os.path.isfile, libraries))
        require_current(loaded)

        # Another decoder with the same code but other options does not use the files that these options name.
        shared = set(filter(self._can_be_dependency, observation.read - self._named)) | libraries
        for memory in self._memories:
            memory.libraries |= loaded
            memory.hashes |= {file: file_hash(file) for file in shared}

        hashes = {file: file_hash(file) for file in sorted(self._named)}
        for memory in self._memories:
            hashes = memory.hashes | hashes
        self.hashes = {str(file): content for file, content in hashes.items() if file not in _outputs}

    def _linked_from(self, libraries: set[Path]) -> set[Path]:
        """Return the user's loaded shared libraries that the given `libraries` link to, directly or through others.

        A library that another plug-in has already loaded does not show up as newly loaded. But a library's file
        contains the names of the libraries that it links to, so the file is searched for those names.
        """
        others = set(filter(self._can_be_dependency, loaded_libraries())) - libraries
        linked: set[Path] = set()
        unread = list(filter(os.path.isfile, libraries))
        while unread and others:
            content = unread.pop().read_bytes()
            found = {file for file in others if os.fsencode(file.name.partition(".so")[0] + ".so") in content}
            others -= found
            linked |= found
            unread += filter(os.path.isfile, found)
        return linked

    def _can_be_dependency(self, file: Path) -> bool:
        """Return whether a file can be a data file or a library of the decoder.

        The plug-in's own code files cannot, and nor can files of the system, of a cache, or of an unrelated installed
        package.
        """
        real = Path(os.path.realpath(file))
        if real in self._code_files or "__pycache__" in file.parts or (os.path.exists(real) and not real.is_file()):
            return False
        if package := installed_package(real):
            return package in self._packages
        return is_own(real) and not any(map(real.is_relative_to, _ignored_folders()))

    def adopt(self, hashes: Mapping[str, str]) -> None:
        """Copy the list of files that another process saw this plug-in (a user's decoder) use, and record no more.

        `hashes` maps each file's path to the hash of its contents.
        """
        self.hashes = dict(hashes)
        self.is_known = True
        self._is_adopted = True

    def agrees_with(self, recorded: Mapping[str, str]) -> bool:
        """Return whether an earlier list of the files that a plug-in (a user's decoder) uses is still valid.

        `recorded` maps each path to the hash of its contents. The list is valid if none of its files has changed, and
        it lacks no existing file that this process has seen the plug-in use.
        """
        # A file counts as listed if a listed file has the same contents, whatever its path.
        is_unchanged = all(file_hash(Path(file)) == content for file, content in recorded.items())
        return is_unchanged and set(self.contents) <= set(recorded.values())

    def edited(self) -> list[str]:
        """Return the paths of the files that a plug-in (a user's decoder) uses and that changed after being hashed.

        A file that this machine lacks is not listed, since it cannot change a result here.
        """
        return [file for file, content in self.hashes.items() if file_hash(Path(file)) not in (content, MISSING)]

    @property
    def contents(self) -> list[str]:
        """The distinct content hashes of the existing files that a plug-in (a user's decoder) uses.

        They are sorted by file name and not by path, so that moving the files to other folders changes nothing.
        """
        existing = [(Path(file).name, content) for file, content in self.hashes.items() if content != MISSING]
        return list(dict.fromkeys(content for _, content in sorted(existing)))


def _ignored_folders() -> list[Path]:
    """Return the system and cache folders, whose files are not tracked as dependencies of a user's decoder."""
    caches = [cache_folder(), Path(platformdirs.user_cache_dir("matplotlib"))]
    return [folder.resolve() for folder in [*map(Path, SYSTEM_FOLDERS), *caches]]
