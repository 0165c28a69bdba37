"""Load and call a plug-in: a user's own decoder, given as a Python function or as a C function in a shared library.

The class `Model` is such a decoder as loaded, before an LDPC code or any options are chosen. The module `plugin` adds
those, so that the decoder can be used to search for trapping sets and to estimate error rates.
"""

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
"""The output of a plug-in: its words (frames, n), and the iterations of each frame, or None if it reports none."""
Decode = Callable[[NDArray[np.float32]], Answer]

# Each function's bindings as they were just after its import, by the function's id. The bindings keep the function
# alive, so the id is not reused.
_as_imported: dict[int, Bindings] = {}


class Model(ABC):
    """A user's own decoder, loaded into memory, with hashes that identify its version. It is not tied to one LDPC code.

    Once loaded, it keeps working even if the current folder changes or its source files are edited.
    """

    cost: float | None = None  # the CPU seconds for one frame, if the plug-in states them
    # If no cost is stated, a frame is assumed to cost this many iterations of the built-in decoder. The value fits a
    # decoder in NumPy.
    slowdown = 300

    def __init__(self, name: str, files: list[Path], dependencies: Dependencies, bound: str = "") -> None:
        """Record the `name` of a user's decoder, and hash the `files` that hold its program code.

        `dependencies` tracks the other files that it uses, such as data files. For a Python function, `bound` is a hash
        of the values that it can reach, such as its defaults, closure and globals.
        """
        self.name = name
        self.files = files
        self.files_hash = files_hash(files)
        self.dependencies = dependencies
        self.code_key = digest(self.files_hash, bound)
        """A hash of the plug-in's code and of the values that are bound into it."""

    @property
    def key(self) -> str:
        """A hash of all that can change the results of the user's decoder, by which cached results are looked up.

        It covers the decoder's program code, the values that a Python function can reach (defaults, closure and
        globals), and the other files that the decoder has been seen to use.
        """
        contents = self.dependencies.contents
        return digest(self.code_key, contents) if contents else self.code_key

    def was_edited(self) -> bool:
        """Return whether the plug-in's code files have changed on disk since it was loaded."""
        return files_hash(self.files) != self.files_hash

    @abstractmethod
    def decoder_of(self, code: Code, options: Mapping[str, Any]) -> Decode:
        """Return a function that runs the user's decoder for the LDPC code `code`, with these `options`.

        That function takes LLRs of shape (frames, bits), and returns a pair: the decoded words, and each frame's number
        of iterations. The second item is None if the decoder does not report iterations.
        """


def model_of(given: Model | str | Callable[..., Any]) -> Model:
    """Load and return the plug-in decoder that `given` names, or return `given` itself if it is already loaded.

    `given` may be a function, or a string such as `module:function`, `file.py:function`, `model.so` or
    `model.so:function`.
    """
    if isinstance(given, Model):
        return given
    if not isinstance(given, str):
        return _model_of_function(given)
    if given.endswith(LIBRARY_ENDINGS):
        return Library(given, given, C_FUNCTION)
    where, _, function = given.rpartition(":")
    if not where or not function:
        raise InputError(f"decoder: {given!r} must have the form module:function, or name a .so file")
    if where.endswith(LIBRARY_ENDINGS):
        return Library(given, where, function)
    return _import_function(where, function)


class Library(Model):
    """A plug-in decoder that is a C function in a shared library, and that is called from all threads at once.

    examples/compiled_plugin.c shows the function's signature.
    """

    slowdown = 60  # this fits about ten iterations of min-sum in plain C

    def __init__(self, name: str, file: str, function: str) -> None:
        path = Path(file).resolve()
        super().__init__(name, [path], Dependencies([path], str(path)))
        try:
            with self.dependencies.watching():  # for the libraries that it links to
                library = load_library(path)
        except OSError as error:
            raise InputError(
                f"decoder: {file} cannot be loaded as a shared library: {error}; "
                "check that it and the libraries it links to are built for this machine"
            ) from None
        if hasattr(library, function + WITH_ITERATIONS):
            function += WITH_ITERATIONS
        self._reports_iterations = function.endswith(WITH_ITERATIONS)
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
                raise InputError(f"decoder {self.name} returned status {status}; it must return 0 on success")
            return words, iterations

        return decode


class Function(Model):
    """A plug-in decoder that is a Python function, called as `function(llr, **options)` by one thread at a time.

    A function with a parameter named `code` is also given the `Code`.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], files: list[Path], bindings: Bindings, identity: str
    ) -> None:
        super().__init__(name, files, Dependencies(files, identity), bindings.key)
        self.dependencies.add(Observation(libraries=bindings.libraries))
        self.cost = getattr(function, "cost", None)
        self._function = function
        self._lock = threading.Lock()  # the function may wrap C code, which is seldom thread-safe

    def decoder_of(self, code: Code, options: Mapping[str, Any]) -> Decode:
        arguments = self._arguments(code, options)

        def decode(llr: NDArray[np.float32]) -> Answer:
            try:
                with self._lock:
                    answer = self._function(np.array(llr, np.float64, order="C"), **arguments)
                    # A pair is (words, iterations) only if its first item is 2-D. Otherwise it is the words of two
                    # frames.
                    if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 2:
                        return np.array(answer[0]), np.array(answer[1])
                    return np.array(answer), None
            except Exception as error:
                raise InputError(
                    f"decoder {self.name} raised {_error_text(error, self.files)}; correct the plug-in or its options"
                ) from error

        return decode

    def _arguments(self, code: Code, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keyword arguments for the user's function: the `options`, and `code` if it has such a parameter.

        Raise `InputError` if the function's signature does not accept them.
        """
        try:
            signature = inspect.signature(self._function)
        except (ValueError, TypeError):  # a compiled function may have no signature
            return dict(options)
        extra = {"code": code} if "code" in signature.parameters else {}
        try:
            signature.bind(None, **extra, **options)
        except TypeError as error:
            raise InputError(
                f"decoder {self.name} cannot be called with these options: {error}; "
                "make options match the function's parameters after the LLRs"
            ) from None
        return {**extra, **options}


def _model_of_function(function: object) -> Function:
    """Return the plug-in for a Python function that the user passed as an object, and not by its name."""
    if not callable(function):
        raise InputError(f"decoder must be a function or 'module:function', not {function!r}")
    bindings = Bindings(function)
    files = _code_files(bindings, Origins())
    changed_since_loaded(files)
    name = getattr(function, "__qualname__", type(function).__name__)
    return Function(name, function, files, bindings, identity=digest(bindings.key, files))


def _import_function(where: str, name: str) -> Function:
    """Import the current version of the function `name` from `where`, and return it as a plug-in.

    `where` is a path such as `path/file.py`, or a module such as `package.module`, which may be in the current folder.
    """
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
        raise InputError(
            f"decoder: cannot import {where}: {_error_text(error, list(origins.files))}; "
            "check the name, and that the module imports in this Python"
        ) from error
    if not hasattr(module, name):
        raise InputError(f"decoder: {where} has no function '{name}'; name one of its functions after the colon")
    if not callable(function := getattr(module, name)):
        raise InputError(f"decoder must be a function or 'module:function', not '{where}:{name}'")

    # The first bindings are kept: what the function has cached or counted since then does not make it another decoder.
    bindings = _as_imported.setdefault(id(function), Bindings(function))
    model = Function(f"{where}:{name}", function, _code_files(bindings, origins), bindings, identity)
    model.dependencies.add(on_import)
    return model


def _code_files(bindings: Bindings, origins: Origins) -> list[Path]:
    """Return all source files and shared libraries that a user's Python decoder depends on.

    `bindings` lists the files and installed modules whose code or values the decoder uses. They are added to `origins`,
    a collection of files that also takes in whatever the user's files import.
    """
    for file in bindings.files:
        origins.add_file(file)
    for module in bindings.installed:
        origins.add_module(module)
    return list(origins.files)


def _error_text(error: Exception, files: list[Path]) -> str:
    """Return the type and the message of `error`, with the file and the line at which it arose.

    That line is the traceback's last one in the user's `files`, or its last one anywhere if none is in those files.
    """
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if "importlib" not in frame.filename]
    own = [frame for frame in frames if Path(frame.filename).resolve() in files] or frames
    return f"{type(error).__name__}: {error}" + (f" ({own[-1].filename}, line {own[-1].lineno})" if own else "")
