"""Binary files: MATLAB's .mat, NumPy's .npy and .npz, and Neal's .pchk. Sizes are checked before unpacking."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from errorfloor.codes.formats.indices import matrix_of
from errorfloor.codes.formats.reading import MAX_BYTES, Hints
from errorfloor.codes.graph import check_size
from errorfloor.errors import InputError, one_of

MAX_NESTING = 4  # of MATLAB's structs
_PCHK = b"\x80P\0\0"


@dataclass(frozen=True)
class Loaded:
    matrix: Any
    name: str = ""
    others: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the shapes of the file's other variables


def read(data: bytes, hints: Hints) -> tuple[str, Loaded] | None:
    """The kind of file and its matrix, or None if the data is none of these."""
    loaders: dict[str, tuple[bool, Callable[[bytes, Hints], Loaded]]] = {
        "NumPy .npy": (data.startswith(b"\x93NUMPY"), lambda data, _: Loaded(_npy(data))),
        "NumPy .npz": (data.startswith(b"PK\x03\x04"), _npz),
        "Neal's .pchk": (data.startswith(_PCHK), _pchk),
        "MATLAB 7.3": (data[512:516] == b"\x89HDF", _hdf5),
        "MATLAB": ((data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or _is_matlab_4(data), _matlab),
    }
    kind = next((kind for kind, (matches, _) in loaders.items() if matches), None)
    if kind is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = loaders[kind][1](data, hints)
        if hasattr(loaded.matrix, "check_format"):
            loaded.matrix.check_format(full_check=True)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"it starts as a {kind} file, but cannot be read as one: {error}") from error
    if loaded.matrix.ndim != 2 or loaded.matrix.dtype.kind not in "biuf":
        raise InputError(f"it holds {loaded.matrix.dtype} of shape {loaded.matrix.shape}, not a matrix of numbers")
    return kind, loaded


def _pchk(data: bytes, _: Hints) -> Loaded:
    """Little-endian integers: the two sizes, then −r before the columns of each row r, from 1, and a last 0."""
    numbers = np.frombuffer(data, "<i4", offset=len(_PCHK)).astype(np.int64)
    checks, bits = numbers[:2].tolist()
    body = numbers[2:-1]
    if numbers[-1] or not body.all() or body[0] > 0:
        raise ValueError("it is cut short or damaged")
    rows = -body[body < 0][np.cumsum(body < 0) - 1]
    ones = np.column_stack([rows, body])[body > 0]
    return Loaded(matrix_of(ones, ones[:, 0], 1, (checks, bits)))


def _is_matlab_4(data: bytes) -> bool:
    return len(data) > 20 and data[0] < 53 and data[1:4] == data[12:15] == data[17:20] == bytes(3) and data[20] > 0


def _check_dense(shape: Sequence[int], item_bytes: int) -> None:
    if len(shape) == 2:
        check_size(*shape)
    if math.prod(shape) * item_bytes > 4 * MAX_BYTES:
        raise InputError(f"a dense array of shape {tuple(shape)} is past the limit of 1 GB; save it as a sparse one")


def _npy(data: bytes) -> Any:
    stream = io.BytesIO(data)
    form = np.lib.format
    header = form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
    shape, _, dtype = header(stream)
    _check_dense(shape, dtype.itemsize)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _chosen(shapes: Mapping[str, Sequence[int]], hints: Hints) -> tuple[str, dict[str, Sequence[int]]]:
    """The variable to read, and the others."""
    names = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    names = names or [name for name, shape in shapes.items() if len(shape) == 2 and max(shape) > 1]
    if hints.variable is not None:
        fields = [name for name in shapes if re.fullmatch(rf".*\.{re.escape(hints.variable)}", name)]
        whole_name = hints.variable in shapes or len(fields) != 1
        names = [one_of("variable", hints.variable, shapes)] if whole_name else fields
    if len(names) > 1:
        listed = ", ".join(f"{name}: {shapes[name][0]} × {shapes[name][1]}" for name in names)
        raise InputError(f"it holds several matrices ({listed}); set variable to the one to use")
    if not names:
        raise InputError("it holds no matrix")
    return names[0], {name: shape for name, shape in shapes.items() if name != names[0]}


def check_archive(archive: zipfile.ZipFile, limit: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise InputError(f"it unpacks to more than the limit of {limit >> 20} MB; save the matrix as a sparse one")


def _npz(data: bytes, hints: Hints) -> Loaded:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, 4 * MAX_BYTES)
        arrays = {name[:-4]: _npy(archive.read(name)) for name in archive.namelist() if name.endswith(".npy")}
    if not arrays:
        raise InputError("it is a zip archive, but no .npz or .xlsx; unpack it, or save the sheet as CSV")
    if {"format", "shape", "data"} <= set(arrays):
        check_size(*arrays["shape"].tolist())
        return Loaded(sp.load_npz(io.BytesIO(data)))
    name, others = _chosen({name: array.shape for name, array in arrays.items()}, hints)
    return Loaded(arrays[name], name, others)


def _matlab(data: bytes, hints: Hints) -> Loaded:
    def load(name: str) -> Any:
        return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]

    listed = scipy.io.whosmat(io.BytesIO(data))
    inner = dict(each for name, _, kind in listed if kind in ("cell", "struct") for each in _inside(name, load(name)))
    shapes = {name: shape for name, shape, kind in listed if kind not in ("char", "cell", "struct")}
    name, others = _chosen(shapes | {name: array.shape for name, array in inner.items()}, hints)
    if name in inner:
        return Loaded(inner[name], name, others)
    sparse = any(each == name and kind in ("sparse", "logical") for each, _, kind in listed)
    _check_dense(shapes[name], 0 if sparse else 8)
    return Loaded(load(name), name, others)


def _inside(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers in a struct or a cell array, by the names that MATLAB would use."""
    if value.dtype.kind in "biuf":
        yield name, value
    elif depth < MAX_NESTING and value.dtype.kind in "VO":
        for place, item in enumerate(value.ravel(order="F"), 1):
            if value.dtype.names:
                for key in value.dtype.names:
                    yield from _inside(
                        f"{name}({place}).{key}" if value.size > 1 else f"{name}.{key}", item[key], depth + 1
                    )
            else:
                yield from _inside(f"{name}{{{place}}}", item, depth + 1)


def _hdf5(data: bytes, hints: Hints) -> Loaded:
    import h5py

    def arrays(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            if "MATLAB_sparse" in (item := group[name]).attrs or isinstance(item, h5py.Dataset):
                if item.attrs.get("MATLAB_class") != b"char":
                    yield prefix + name, item
            elif prefix.count(".") < MAX_NESTING:
                yield from arrays(item, f"{prefix}{name}.")

    with h5py.File(io.BytesIO(data)) as file:
        items = dict(arrays(file, ""))
        shapes = {
            name: item.shape[::-1]
            if isinstance(item, h5py.Dataset)
            else (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            for name, item in items.items()
        }
        name, others = _chosen(shapes, hints)
        item = items[name]
        if isinstance(item, h5py.Dataset):
            _check_dense(shapes[name], item.dtype.itemsize)
            return Loaded(item[()].T, name, others)
        check_size(shapes[name][0], shapes[name][1], max(len(item["ir"]), len(item["data"])))
        matrix = sp.csc_matrix((item["data"][()], item["ir"][()], item["jc"][()]), shape=shapes[name])
        return Loaded(matrix, name, others)
