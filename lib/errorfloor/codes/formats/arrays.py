"""Binary files: MATLAB's .mat and NumPy's .npy and .npz. Sizes are checked before anything is unpacked."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from errorfloor.codes.code import check_size
from errorfloor.codes.formats import shifts
from errorfloor.codes.formats.reading import MAX_BYTES, Hints, Reading, oriented
from errorfloor.codes.formats.text import Row
from errorfloor.errors import InputError, one_of

Loaded = tuple[Any, str]


def read(data: bytes, hints: Hints) -> Reading | None:
    """None if the data is none of these."""
    loaders: dict[str, tuple[bool, Callable[[bytes, Hints], Loaded]]] = {
        "NumPy .npy": (data.startswith(b"\x93NUMPY"), lambda data, _: (_npy(data), "")),
        "NumPy .npz": (data.startswith(b"PK\x03\x04"), _npz),
        "MATLAB 7.3": (data[512:516] == b"\x89HDF", _hdf5),
        "MATLAB": (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI") or _is_matlab_4(data), _matlab),
    }
    kind = next((kind for kind, (matches, _) in loaders.items() if matches), None)
    if kind is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix, name = loaders[kind][1](data, hints)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"it starts as a {kind} file, but cannot be read as one: {error}") from error
    how = f"{kind}, variable {name}" if name else kind
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"it holds {matrix.dtype} of shape {matrix.shape}, not a matrix of numbers")
    if not sp.issparse(matrix) and (hints.lifting or matrix.min() == -1 and matrix.max() > 1):
        if not (matrix == np.floor(matrix)).all():
            raise InputError("its shifts are not all whole numbers")
        return shifts.read([Row(at, row.astype(np.int64)) for at, row in enumerate(matrix, 1)], hints).noting(how)
    return oriented(matrix, how, hints)


def _is_matlab_4(data: bytes) -> bool:
    return len(data) > 20 and data[0] < 53 and data[1:4] == data[12:15] == data[17:20] == bytes(3) and data[20] > 0


def _check_dense(shape: Sequence[int], item_bytes: int) -> None:
    if len(shape) == 2:
        check_size(*shape)
    if math.prod(shape) * item_bytes > 4 * MAX_BYTES:
        raise InputError(f"a dense array of shape {tuple(shape)} is past the limit of 1 GB; save it as a sparse one")


def _npy(data: bytes) -> Any:
    stream, form = io.BytesIO(data), np.lib.format
    header = form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
    shape, _, dtype = header(stream)
    _check_dense(shape, dtype.itemsize)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _chosen(shapes: Mapping[str, Sequence[int]], hints: Hints) -> str:
    if hints.variable is not None:
        return one_of("variable", hints.variable, shapes)
    names = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    names = names or [name for name, shape in shapes.items() if len(shape) == 2 and max(shape) > 1]
    if len(names) > 1:
        raise InputError(f"it holds several matrices ({', '.join(names)}); set variable to the one to use")
    if not names:
        raise InputError("it holds no matrix")
    return names[0]


def _npz(data: bytes, hints: Hints) -> Loaded:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
            raise InputError("it unpacks to more than the limit of 1 GB; save the matrix as a sparse one")
        arrays = {name[:-4]: _npy(archive.read(name)) for name in archive.namelist() if name.endswith(".npy")}
    if not arrays:
        raise InputError("it is a zip archive or a spreadsheet, not an .npz; unpack it, or save the sheet as CSV")
    if {"format", "shape", "data"} <= set(arrays):
        check_size(*arrays["shape"].tolist())
        return sp.load_npz(io.BytesIO(data)), ""
    name = _chosen({name: array.shape for name, array in arrays.items()}, hints)
    return arrays[name], name


def _matlab(data: bytes, hints: Hints) -> Loaded:
    listed = scipy.io.whosmat(io.BytesIO(data))
    shapes = {name: shape for name, shape, kind in listed if kind not in ("char", "cell", "struct")}
    name = _chosen(shapes, hints)
    sparse = any(each == name and kind in ("sparse", "logical") for each, _, kind in listed)
    _check_dense(shapes[name], 0 if sparse else 8)
    return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name], name


def _hdf5(data: bytes, hints: Hints) -> Loaded:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        shapes = {}
        for name, item in file.items():
            if "MATLAB_sparse" in item.attrs:
                shapes[name] = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            elif isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char":
                shapes[name] = item.shape[::-1]
        name = _chosen(shapes, hints)
        item = file[name]
        if isinstance(item, h5py.Dataset):
            _check_dense(shapes[name], item.dtype.itemsize)
            return item[()].T, name
        check_size(*shapes[name], max(len(item["ir"]), len(item["data"])))
        return sp.csc_matrix((item["data"][()], item["ir"][()], item["jc"][()]), shape=shapes[name]), name
