"""Read matrices from binary files: MATLAB's .mat, NumPy's .npy and .npz, and Neal's .pchk.

The sizes that a file announces are checked before its matrix is unpacked.
"""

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

from errorfloor.codes.formats.indices import matrix_from_ones
from errorfloor.codes.formats.reading import MAX_BYTES, Hints
from errorfloor.codes.graph import check_size
from errorfloor.errors import InputError, one_of

MAX_NESTING = 4  # the depth to which MATLAB's structs and cell arrays are searched for a matrix
_PCHK = b"\x80P\0\0"  # the first bytes of a .pchk file


@dataclass(frozen=True)
class LoadedMatrix:
    """A dense or sparse matrix from a binary file, with its name and the shapes of the file's other variables."""

    matrix: Any
    name: str = ""
    others: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the shapes of the file's other variables


def read(data: bytes, hints: Hints) -> tuple[str, LoadedMatrix] | None:
    """Return the name of a binary file's type, such as "NumPy .npy", and the matrix that its bytes hold.

    The result is None if the data is no MATLAB, NumPy or .pchk file. `hints.variable` chooses among several matrices. A
    damaged file raises an `InputError`.
    """
    loaders: dict[str, tuple[bool, Callable[[bytes, Hints], LoadedMatrix]]] = {
        "NumPy .npy": (data.startswith(b"\x93NUMPY"), lambda data, _: LoadedMatrix(_load_npy(data))),
        "NumPy .npz": (data.startswith(b"PK\x03\x04"), _load_npz),
        "Neal's .pchk": (data.startswith(_PCHK), _load_pchk),
        "MATLAB 7.3": (data[512:516] == b"\x89HDF", _load_hdf5),
        "MATLAB": (
            (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or _is_matlab_4(data),
            _load_matlab,
        ),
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


def _load_pchk(data: bytes, _: Hints) -> LoadedMatrix:
    """Return the matrix in the bytes of one of Neal's .pchk files.

    After its signature, the file holds little-endian 32-bit integers: the numbers of rows and columns, then for each
    row r the number −r followed by the columns of its ones, and finally 0. Rows and columns count from 1.
    """
    numbers = np.frombuffer(data, "<i4", offset=len(_PCHK)).astype(np.int64)
    checks, bits = numbers[:2].tolist()
    body = numbers[2:-1]
    if numbers[-1] or not body.all() or body[0] > 0:
        raise ValueError("it is cut short or damaged")
    rows = -body[body < 0][np.cumsum(body < 0) - 1]
    ones = np.column_stack([rows, body])[body > 0]
    return LoadedMatrix(matrix_from_ones(ones, ones[:, 0], 1, (checks, bits)))


def _is_matlab_4(data: bytes) -> bool:
    """Return whether the data starts with the header of a MATLAB version 4 file, which has no signature."""
    return len(data) > 20 and data[0] < 53 and data[1:4] == data[12:15] == data[17:20] == bytes(3) and data[20] > 0


def _check_dense(shape: Sequence[int], item_bytes: int) -> None:
    """Raise an `InputError` if an array of this shape has too many rows or columns, or would take more than 1 GB."""
    if len(shape) == 2:
        check_size(*shape)
    if math.prod(shape) * item_bytes > 4 * MAX_BYTES:
        raise InputError(f"a dense array of shape {tuple(shape)} is past the limit of 1 GB; save it as a sparse one")


def _load_npy(data: bytes) -> Any:
    """Return the array in the bytes of a NumPy .npy file, after checking its announced size. Pickles are refused."""
    stream = io.BytesIO(data)
    form = np.lib.format
    header = form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
    shape, _, dtype = header(stream)
    _check_dense(shape, dtype.itemsize)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _choose_variable(shapes: Mapping[str, Sequence[int]], hints: Hints) -> tuple[str, dict[str, Sequence[int]]]:
    """Return the name of the variable to read, given the `shapes` of a file's variables, and the others' shapes.

    `hints.variable` decides if it is set, and may be just the last field of a struct's dotted name. Otherwise the file
    must have exactly one matrix, where a row or column vector counts only if there is no larger matrix.
    """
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
        raise InputError("it holds no matrix; save the parity-check matrix in it as a two-dimensional array")
    return names[0], {name: shape for name, shape in shapes.items() if name != names[0]}


def check_archive(archive: zipfile.ZipFile, limit: int) -> None:
    """Raise an `InputError` if the members of a zip archive would unpack to more than `limit` bytes in all."""
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise InputError(f"it unpacks to more than the limit of {limit >> 20} MB; save the matrix as a sparse one")


def _load_npz(data: bytes, hints: Hints) -> LoadedMatrix:
    """Return the matrix in the bytes of a .npz file: SciPy's sparse matrix, or one of its named NumPy arrays."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, 4 * MAX_BYTES)
        arrays = {name[:-4]: _load_npy(archive.read(name)) for name in archive.namelist() if name.endswith(".npy")}
    if not arrays:
        raise InputError("it is a zip archive, but no .npz or .xlsx; unpack it, or save the sheet as CSV")
    if {"format", "shape", "data"} <= set(arrays):
        check_size(*arrays["shape"].tolist())
        return LoadedMatrix(sp.load_npz(io.BytesIO(data)))
    name, others = _choose_variable({name: array.shape for name, array in arrays.items()}, hints)
    return LoadedMatrix(arrays[name], name, others)


def _load_matlab(data: bytes, hints: Hints) -> LoadedMatrix:
    """Return the matrix in the bytes of a MATLAB file of version 4 to 7.2.

    It may lie inside a struct or a cell array.
    """

    def load(name: str) -> Any:
        return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]

    listed = scipy.io.whosmat(io.BytesIO(data))
    containers = [name for name, _, kind in listed if kind in ("cell", "struct")]
    inner = dict(named_array for name in containers for named_array in _nested_arrays(name, load(name)))
    shapes = {name: shape for name, shape, kind in listed if kind not in ("char", "cell", "struct")}
    name, others = _choose_variable(shapes | {name: array.shape for name, array in inner.items()}, hints)
    if name in inner:
        return LoadedMatrix(inner[name], name, others)
    sparse = any(variable == name and kind in ("sparse", "logical") for variable, _, kind in listed)
    _check_dense(shapes[name], 0 if sparse else 8)
    return LoadedMatrix(load(name), name, others)


def _nested_arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield (name, array) for each numeric array in the MATLAB variable `value`, which may be a struct or cell array.

    The names extend `name` as MATLAB would write them, such as `code.H` or `codes{2}`. `depth` is the current level of
    nesting.
    """
    if value.dtype.kind in "biuf":
        yield name, value
    elif depth < MAX_NESTING and value.dtype.kind in "VO":
        for place, item in enumerate(value.ravel(order="F"), 1):
            if value.dtype.names:
                for key in value.dtype.names:
                    yield from _nested_arrays(
                        f"{name}({place}).{key}" if value.size > 1 else f"{name}.{key}", item[key], depth + 1
                    )
            else:
                yield from _nested_arrays(f"{name}{{{place}}}", item, depth + 1)


def _load_hdf5(data: bytes, hints: Hints) -> LoadedMatrix:
    """Return the dense or sparse matrix in the bytes of a MATLAB 7.3 file, which is an HDF5 file."""
    import h5py

    def arrays(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        """Yield (dotted name, HDF5 object) for each array in `group` or its subgroups, except text.

        Names start with `prefix`.
        """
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
        name, others = _choose_variable(shapes, hints)
        item = items[name]
        if isinstance(item, h5py.Dataset):
            _check_dense(shapes[name], item.dtype.itemsize)
            return LoadedMatrix(item[()].T, name, others)
        check_size(shapes[name][0], shapes[name][1], max(len(item["ir"]), len(item["data"])))
        matrix = sp.csc_matrix((item["data"][()], item["ir"][()], item["jc"][()]), shape=shapes[name])
        return LoadedMatrix(matrix, name, others)
