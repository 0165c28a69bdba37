"""A hash of what a Python plug-in (a user's decoder) holds in memory: its loaded code and the values bound into it.

The *bindings* are a function's defaults, closure, partial arguments, attributes and the globals that it uses. Their
hash is part of the key of the plug-in's stored results, because its files alone do not identify it: two partials of one
function share a file, and a function typed at a prompt has none.
"""

import gc
import hashlib
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np
import scipy.sparse as sp

from errorfloor.decoding.plugins.observing import library_of
from errorfloor.decoding.plugins.origins import GENERAL, file_hash, is_own

# An integer in this range is taken for a pointer, which differs between processes, so its value is not hashed.
ADDRESSES = range(2**40, 2**48)
# The deepest nesting of objects that is followed, which keeps the recursion within Python's stack.
MAX_DEPTH = 40
# The attributes in which decorators, bound methods and Numba keep the function or the object that they wrap.
WRAPPED = ("__wrapped__", "__func__", "__self__", "py_func", "pyfunc")


def file_of(module: object) -> Path | None:
    """Return the resolved path of the file from which a module was loaded, or None if it has no existing file."""
    return _existing_file(getattr(module, "__file__", None))


def _existing_file(name: object) -> Path | None:
    """Return the resolved path if `name` is a string that names an existing file, and None otherwise."""
    return Path(name).resolve() if isinstance(name, str) and Path(name).is_file() else None


class Bindings:
    """A hash (`key`) of all code and values that a function can reach in the user's own code, and their sources.

    The constructor walks the function's bytecode, defaults, closure and globals recursively. On the way it collects the
    user's files, the installed modules and the shared libraries that they come from.
    """

    def __init__(self, function: object) -> None:
        self._seen: dict[int, object] = {}  # the visited objects by id, kept alive so that no id is reused
        self.files: dict[Path, None] = {}  # the user's files that define a visited function or class, in order
        self.installed: dict[str, None] = {}  # the names of the installed modules that define one
        self.libraries: set[Path] = set()  # the shared libraries that the function has already loaded
        self._hash = hashlib.sha256()
        self._visit(function, 0)
        self.key = self._hash.hexdigest()[:16]

    def _add_to_hash(self, fact: object) -> None:
        self._hash.update(fact if isinstance(fact, bytes) else repr(fact).encode())
        self._hash.update(b"\0")

    def _visit(self, thing: object, depth: int) -> None:
        """Add `thing` to the hash, and recursively its parts. `depth` is the number of objects that enclose it."""
        if isinstance(thing, int | float | complex | str | bytes | None):
            self._add_to_hash("address" if type(thing) is int and thing in ADDRESSES else thing)
        elif id(thing) not in self._seen and depth < MAX_DEPTH:
            if not isinstance(thing, tuple):  # whether equal tuples are one object is the compiler's choice
                self._seen[id(thing)] = thing
            self._add_to_hash(type(thing).__qualname__)
            for part in self._parts(thing):
                self._visit(part, depth + 1)

    def _parts(self, thing: object) -> Iterator[object]:
        """Yield the values that determine how `thing` behaves, such as an array's bytes or a container's items."""
        if isinstance(thing, np.ndarray | np.generic):
            yield from (thing.dtype.str, thing.shape, thing.tolist() if thing.dtype.hasobject else thing.tobytes())
        elif sp.issparse(thing):
            yield from sp.find(thing)
        elif isinstance(thing, Mapping):
            yield from list(thing.items())
        elif isinstance(thing, Set):
            yield from sorted(thing, key=repr)
        elif isinstance(thing, list | tuple):
            yield from thing
        elif isinstance(thing, partial):
            yield from (thing.func, thing.args, thing.keywords)
        elif isinstance(thing, CodeType):
            yield from (thing.co_code, thing.co_names, thing.co_consts)
        elif isinstance(thing, FunctionType):
            yield from self._function_parts(thing)
        elif isinstance(thing, ModuleType):
            yield thing.__name__
        elif isinstance(thing, type):
            yield thing.__qualname__
            if self._is_user_code(thing):
                yield thing.__bases__
                yield {name: member for name, member in vars(thing).items() if name == "__call__" or name[:2] != "__"}
        elif library := library_of(thing):
            self.libraries.add(library)
            yield file_hash(library)
        else:
            yield from self._object_parts(thing)

    def _is_user_code(self, definition: type | FunctionType) -> bool:
        """Return whether a class or function is the user's own code, and not that of an installed package.

        As a side effect, its file is added to `files`, or its module to `installed`.
        """
        if isinstance(definition, FunctionType):
            name = definition.__globals__.get("__name__", "")
            file = _existing_file(definition.__globals__.get("__file__"))
        else:
            name = definition.__module__
            file = file_of(sys.modules.get(name))
        if file and is_own(file):
            self.files[file] = None
            return True
        if file or name.partition(".")[0] in GENERAL:
            self.installed[name] = None
            return False
        return True  # it was typed at a prompt or in a notebook

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        """Yield the values that determine how a function behaves, so that they can be hashed.

        They are its name, defaults and closure. If the user wrote the function, they also include its code and the
        globals that it uses. Its docstring is left out, so that editing the docstring changes no hash.
        """
        yield from (function.__qualname__, function.__defaults__, function.__kwdefaults__)
        yield getattr(function, "__wrapped__", None)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                yield cell.cell_contents
        if not self._is_user_code(function):
            return
        code = function.__code__
        constants = tuple(None if constant is function.__doc__ else constant for constant in code.co_consts)
        yield code.replace(co_consts=constants)
        names = [name for name in _names_used(code) if not name.startswith("__")]
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        yield used
        for module in used:
            if isinstance(module, ModuleType) and (file := file_of(module)) and is_own(file):
                yield [vars(module)[name] for name in names if name in vars(module)]

    def _object_parts(self, thing: object) -> Iterator[object]:
        """Yield what identifies an object of no special type: the function that it wraps, its state, and its `repr`.

        The class and the attributes are yielded only for a class of the user's own, and the `repr` only if it holds no
        memory address.
        """
        yield [getattr(thing, name, None) for name in WRAPPED if callable(thing)]
        if hasattr(type(thing), "cache_info"):  # a function under `functools.cache` may hold a library that it loaded
            held = gc.get_referents(thing)
            self.libraries.update(filter(None, map(library_of, [*held, *gc.get_referents(*held)])))
        if self._is_user_code(type(thing)):
            yield from (type(thing), getattr(thing, "__dict__", None))
        if " at 0x" not in (text := repr(thing)):
            yield text


def _names_used(code: CodeType) -> list[str]:
    """Return the names of the globals and attributes that a code object or its nested functions use."""
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_used(constant)]
    return [*code.co_names, *inner]
