"""The CPU that kernels are compiled for, and where they are kept between runs."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import llvmlite.binding as llvm
import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on this system
        return ""


# Numba's own target, so that NUMBA_CPU_NAME=generic governs the vector kernels too.
_config: Any = numba.config
TRIPLE: str = llvm.get_process_triple()
CPU: str = _config.CPU_NAME or llvm.get_host_cpu_name()
FEATURES: str = _host_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
X86 = TRIPLE.startswith("x86_64")


def has(feature: str) -> bool:
    return f"+{feature}" in FEATURES.split(",")


VECTOR_BYTES = 64 if has("avx512bw") else 32


def cache_folder() -> Path:
    """A folder for each kind of CPU, so that nodes that share a home never load one another's code."""
    root = os.environ.get("ERRORFLOOR_CACHE") or _config.CACHE_DIR or platformdirs.user_cache_dir("errorfloor")
    identity = f"{TRIPLE} {CPU} {FEATURES} {numba.__version__} {llvmlite.__version__}"
    return Path(root) / f"{CPU}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"


def jit(function: Function) -> Function:
    """Compile with Numba, without the GIL, cached in `cache_folder`.

    Numba notices a change to the function's own file alone. So the folder is also named by the other files whose
    compiled functions this one imports. Constants are compiled in too: keep them in one of those files.
    """
    callees = b"".join(map(Path.read_bytes, sorted(_compiled_imports(function.__globals__))))
    folder = cache_folder() / hashlib.sha256(callees).hexdigest()[:12]
    before = _config.CACHE_DIR
    _config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, error_model="numpy")(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
    finally:
        _config.CACHE_DIR = before


def _compiled_imports(names: dict[str, Any]) -> set[Path]:
    """The files of the compiled functions that a module with these names imports, and of those that they import."""
    compiled = [each for each in names.values() if type(each).__module__.startswith("numba.")]
    modules = {each.__module__ for each in compiled} - {names["__name__"]}
    files = set[Path]()
    for module in (vars(sys.modules[name]) for name in modules):
        files |= {Path(module["__file__"]), *_compiled_imports(module)}
    return files
