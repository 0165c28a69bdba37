"""A user's decoder once it is loaded: a Python function, or a C function in a shared library."""

import ctypes
import inspect
import json
import os
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.decoding.plugins.bindings import Bindings
from errorfloor.decoding.plugins.dependencies import Dependencies
from errorfloor.decoding.plugins.importing import changed_since_loaded, import_afresh, load_library
from errorfloor.decoding.plugins.observing import Observation, observed
from errorfloor.decoding.plugins.origins import LIBRARY_ENDINGS, Origins, files_hash
from errorfloor.errors import InputError
from errorfloor.shards import digest

C_FUNCTION = "errorfloor_decode"
WITH_ITERATIONS = "_with_iterations"  # the ending of the name of a C function that also reports its iterations
Answer = tuple[NDArray[Any], NDArray[Any] | None]
"""A plug-in's words, and the iterations of each frame if it reports them."""
Decode = Callable[[NDArray[np.float32]], Answer]

_as_imported: dict[int, Bindings] = {}  # by the id of a function, which its bindings keep alive


class Model(ABC):
    """It serves any code, from any folder, as it was when it was loaded."""

    cost: float | None = None  # the seconds for a frame, if it states them
    # The nominal cost of a frame otherwise, in iterations of our own decoder. It fits a decoder in NumPy.
    slowdown = 300

    def __init__(self, name: str, files: list[Path], dependencies: Dependencies, bound: str = "") -> None:
        self.name = name
        self.files = files
        self.files_hash = files_hash(files)
        self.dependencies = dependencies
        self.code_key = digest(self.files_hash, bound)
        """A hash of its code and of the values that are bound into it."""

    @property
    def key(self) -> str:
        """A hash of all that can change its results: its code, and the files that it has been seen to use."""
        contents = self.dependencies.contents
        return digest(self.code_key, contents) if contents else self.code_key

    def was_edited(self) -> bool:
        return files_hash(self.files) != self.files_hash

    @abstractmethod
    def decoder_of(self, code: Code, options: Mapping[str, Any]) -> Decode:
        """Return the function that decodes LLRs of the shape (frames, bits)."""


def model_of(given: Model | str | Callable[..., Any]) -> Model:
    if isinstance(given, Model):
        return given
    if not isinstance(given, str):
        return _given_function(given)
    if given.endswith(LIBRARY_ENDINGS):
        return Library(given, given, C_FUNCTION)
    where, _, function = given.rpartition(":")
    if not where or not function:
        raise InputError(f"decoder: {given!r} must have the form module:function, or name a .so file")
    if where.endswith(LIBRARY_ENDINGS):
        return Library(given, where, function)
    return _named_function(where, function)


class Library(Model):
    """examples/compiled_plugin.c shows the function. It is called from all threads at once."""

    slowdown = 60  # which fits about ten iterations of min-sum in plain C

    def __init__(self, name: str, file: str, function: str) -> None:
        path = Path(file).resolve()
        super().__init__(name, [path], Dependencies([path], str(path)))
        try:
            with self.dependencies.watching():  # for the libraries that it links to
                library = load_library(path)
        except OSError as error:
            raise InputError(f"decoder: {file} cannot be loaded as a shared library: {error}") from None
        self._reports_iterations = hasattr(library, function + WITH_ITERATIONS)
        function += WITH_ITERATIONS if self._reports_iterations else ""
        if not hasattr(library, function):
            raise InputError(f'decoder: {file} has no function {function}; in C++, declare it extern "C"')
        self._function = getattr(library, function)
        count = ctypes.c_int32
        address = ctypes.c_void_p
        outputs = [address] * (1 + self._reports_iterations)
        self._function.argtypes = [count, count, address, address, count, address, *outputs, ctypes.c_char_p]

    def decoder_of(self, code: Code, options: Mapping[str, Any]) -> Decode:
        def decode(llr: NDArray[np.float32]) -> Answer:
            values = np.array(llr, np.float32, order="C")
            words = np.full(llr.shape, 255, np.uint8)
            text = " ".join(f"{key}={json.dumps(value)}" for key, value in options.items()).encode()
            graph = (code.n, code.m, code.H.indptr.ctypes.data, code.H.indices.ctypes.data)
            iterations = np.full(len(llr), -1, np.int32) if self._reports_iterations else None
            outputs = [array.ctypes.data for array in (words, iterations) if array is not None]
            if status := self._function(*graph, len(llr), values.ctypes.data, *outputs, text):
                raise InputError(f"decoder {self.name} returned status {status}")
            return words, iterations

        return decode


class Function(Model):
    """`function(llr, **options)`. A function with a parameter named `code` is also given the `Code`."""

    def __init__(
        self, name: str, function: Callable[..., Any], files: list[Path], bindings: Bindings, identity: str
    ) -> None:
        super().__init__(name, files, Dependencies(files, identity), bindings.key)
        self.dependencies.add(Observation(libraries=bindings.libraries))
        self.cost = getattr(function, "cost", None)
        self._function = function
        self._lock = threading.Lock()  # a C model is seldom safe on two threads

    def decoder_of(self, code: Code, options: Mapping[str, Any]) -> Decode:
        arguments = self._arguments(code, options)

        def decode(llr: NDArray[np.float32]) -> Answer:
            try:
                with self._lock:
                    answer = self._function(np.array(llr, np.float64, order="C"), **arguments)
                    # A tuple of two rows is the words of two frames.
                    if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 2:
                        return np.array(answer[0]), np.array(answer[1])
                    return np.array(answer), None
            except Exception as error:
                raise InputError(f"decoder {self.name} raised {_located(error, self.files)}") from error

        return decode

    def _arguments(self, code: Code, options: Mapping[str, Any]) -> dict[str, Any]:
        try:
            signature = inspect.signature(self._function)
        except (ValueError, TypeError):  # a compiled function need not have one
            return dict(options)
        extra = {"code": code} if "code" in signature.parameters else {}
        try:
            signature.bind(None, **extra, **options)
        except TypeError as error:
            raise InputError(f"decoder {self.name} cannot be called with these options: {error}") from None
        return {**extra, **options}


def _given_function(function: object) -> Function:
    if not callable(function):
        raise InputError(f"decoder must be a function or 'module:function', not {function!r}")
    bindings = Bindings(function)
    files = _files_of(bindings, Origins())
    changed_since_loaded(files)
    name = getattr(function, "__qualname__", type(function).__name__)
    return Function(name, function, files, bindings, identity=digest(bindings.key, files))


def _named_function(where: str, name: str) -> Function:
    """`where` is `path/file.py`, or `package.module`, which may be in the current folder."""
    is_file = where.endswith(".py")
    folder = Path(os.path.abspath(where)).parent if is_file else Path.cwd()
    origins = Origins(folder)
    if is_file:
        origins.add_file(Path(where).resolve())
    else:
        origins.add_module(where, holds_the_plugin=True)

    identity = str(next(iter(origins.files), where))
    edited = Dependencies(origins.files, identity).forget_if_edited()
    try:
        with observed() as on_import:
            module = import_afresh(where, folder, origins, edited)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"decoder: cannot import {where}: {_located(error, list(origins.files))}") from error
    if not hasattr(module, name):
        raise InputError(f"decoder: {where} has no function '{name}'")
    if not callable(function := getattr(module, name)):
        raise InputError(f"decoder must be a function or 'module:function', not '{where}:{name}'")

    # What it has cached or counted since its import makes it no other decoder.
    bindings = _as_imported.setdefault(id(function), Bindings(function))
    model = Function(f"{where}:{name}", function, _files_of(bindings, origins), bindings, identity)
    model.dependencies.add(on_import)
    return model


def _files_of(bindings: Bindings, origins: Origins) -> list[Path]:
    for file in bindings.files:
        origins.add_file(file)
    for module in bindings.installed:
        origins.add_module(module)
    return list(origins.files)


def _located(error: Exception, files: list[Path]) -> str:
    """The error, and the last line of the user's own files that it passed through."""
    frames = [each for each in traceback.extract_tb(error.__traceback__)[1:] if "importlib" not in each.filename]
    own = [each for each in frames if Path(each.filename).resolve() in files] or frames
    return f"{type(error).__name__}: {error}" + (f" ({own[-1].filename}, line {own[-1].lineno})" if own else "")
