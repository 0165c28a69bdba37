"""A user's decoder as a black box: a callable from LLRs (frames, bits), positive for 0, to words."""

import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.errors import InputError


class Plugin:
    """`function(llr, **options)`. A function with a parameter named `code` is also given the `Code`."""

    def __init__(self, code: Code, given: str | Callable[..., Any], options: Mapping[str, Any]) -> None:
        self._function = _find(given) if isinstance(given, str) else given
        if not callable(self._function):
            raise InputError(f"decoder must be a function or 'module:function', not {given!r}")
        self.name = given if isinstance(given, str) else getattr(given, "__qualname__", type(given).__name__)
        self.options = dict(options)
        self._extra: dict[str, Any] = {}
        self._lock = threading.Lock()  # a C model is seldom safe on two threads
        try:
            signature = inspect.signature(self._function)
        except ValueError:  # a compiled function need not have one
            return
        if "code" in signature.parameters:
            self._extra = {"code": code}
        try:
            signature.bind(None, **self._extra, **self.options)
        except TypeError as error:
            raise InputError(f"decoder {self.name} cannot be called with these options: {error}") from None

    def source_hash(self) -> str | None:
        """A hash of the file that defines the function, so that an edit to it makes stored results stale."""
        file = getattr(getattr(self._function, "__code__", None), "co_filename", None)
        file = file or getattr(inspect.getmodule(self._function), "__file__", None)
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16] if file and os.path.isfile(file) else None

    def __call__(self, llr: NDArray[np.float32]) -> NDArray[np.uint8]:
        try:
            with self._lock:
                words = np.array(self._function(np.array(llr, np.float64, order="C"), **self._extra, **self.options))
        except Exception as error:
            raise InputError(f"decoder {self.name} raised {type(error).__name__}: {error}") from error
        if words.shape != llr.shape:
            raise InputError(f"decoder {self.name} returned shape {words.shape} for LLRs of shape {llr.shape}")
        if not ((words == 0) | (words == 1)).all():
            raise InputError(f"decoder {self.name} returned values other than 0 and 1; it must return hard decisions")
        return words.astype(np.uint8)


def _find(name: str) -> Any:
    """`package.module:function`, looked for in the current folder too, or `path/to/file.py:function`."""
    where, _, function = name.rpartition(":")
    if not where or not function:
        raise InputError(f"decoder: {name!r} must have the form module:function")
    is_file = where.endswith(".py")
    folder = os.path.dirname(os.path.abspath(where)) if is_file else os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if is_file:
            spec = importlib.util.spec_from_file_location(Path(where).stem, where)
            assert spec and spec.loader
            module = importlib.util.module_from_spec(spec)
            sys.modules.setdefault(spec.name, module)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(where)
    except Exception as error:
        raise InputError(f"decoder: cannot import {where}: {type(error).__name__}: {error}") from error
    if not hasattr(module, function):
        raise InputError(f"decoder: {where} has no function '{function}'")
    return getattr(module, function)
