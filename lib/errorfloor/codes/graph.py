"""The Tanner graph of a parity-check matrix as adjacency lists, and the checks on a matrix's entries and size."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from errorfloor.errors import InputError

# The most checks, and the most bits, that a matrix may have. It is far above any code in use, so a larger size means
# that a file was misread.
MAX_SIDE = 1_000_000
MAX_EDGES = 20_000_000  # The most ones that a matrix may have, for the same reason.


class Graph(NamedTuple):
    """A Tanner graph as adjacency lists in flat arrays, which is the form that compiled code takes.

    The checks of bit i are `checks[start[i] : start[i + 1]]`, and the bits of check j are `bits[row_start[j] :
    row_start[j + 1]]`.
    """

    start: NDArray[np.int32]  # (n + 1,): the index in `checks` at which each bit's list starts.
    checks: NDArray[np.int32]  # (edges,): the checks of bit 0, then those of bit 1, and so on.
    row_start: NDArray[np.int32]  # (m + 1,): the index in `bits` at which each check's list starts.
    bits: NDArray[np.int32]  # (edges,): the bits of check 0, then those of check 1, and so on.

    @classmethod
    def of(cls, H: sp.csr_matrix) -> "Graph":
        """Return the Tanner graph of the parity-check matrix H."""
        by_bit = H.T.tocsr()
        return cls(start=by_bit.indptr, checks=by_bit.indices, row_start=H.indptr, bits=H.indices)


def as_igraph(H: sp.csr_matrix) -> Any:
    """Return the Tanner graph of H as an `igraph.Graph`, whose first n vertices are the bits and last m the checks."""
    import igraph  # This import takes a second, so it is put off until a graph is needed.

    m, n = H.shape
    ones = H.tocoo()
    return igraph.Graph(n=n + m, edges=np.column_stack([ones.col, ones.row + n]))


def check_size(checks: int, bits: int, edges: int = 0) -> None:
    """Raise an `InputError` if a matrix with these numbers of checks, bits and ones would be empty or too large.

    Callers use this before they allocate anything of that size.
    """
    if min(checks, bits) < 1:
        raise InputError(f"a matrix of {checks} checks and {bits} bits is empty; give at least one check and one bit")
    if max(checks, bits) > MAX_SIDE:
        raise InputError(
            f"a matrix of {checks:,} checks and {bits:,} bits is past the limit of {MAX_SIDE:,} of each; "
            "use a smaller code"
        )
    if edges > MAX_EDGES:
        raise InputError(
            f"a matrix with {edges:,} ones is past the limit of {MAX_EDGES:,}; use a smaller or sparser matrix"
        )


def from_ones(rows: NDArray[Any], columns: NDArray[Any], checks: int, bits: int) -> sp.coo_matrix:
    """Return the sparse matrix of the shape (checks, bits) that has a 1 at each position (rows[i], columns[i])."""
    check_size(checks, bits, len(rows))
    return sp.coo_matrix((np.ones(len(rows), np.int32), (rows, columns)), shape=(checks, bits))


def binary_matrix(H: ArrayLike | sp.spmatrix) -> sp.csr_matrix:
    """Return a user's dense or sparse matrix as a CSR matrix of uint8, with sorted indices of type int32.

    An `InputError` is raised if an entry is neither 0 nor 1, or if all entries are 0.
    """
    ones = _nonzero_entries(H)
    if len(wrong := np.flatnonzero(ones.data != 1)):
        first = wrong[0]
        raise InputError(
            f"the matrix is not binary: it has {ones.data[first]:g} at row {ones.row[first]}, column {ones.col[first]} "
            "(counted from 0); give a matrix of zeros and ones"
        )
    if not ones.nnz:
        raise InputError("the matrix holds nothing but zeros; check that it is the parity-check matrix")
    matrix = sp.csr_matrix(ones, dtype=np.uint8)
    matrix.sort_indices()
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)
    return matrix


def _nonzero_entries(H: ArrayLike | sp.spmatrix) -> sp.coo_matrix:
    """Return the nonzero entries of a user's dense or sparse matrix in COO form, with duplicate entries added together.

    An `InputError` is raised unless H is a two-dimensional matrix of numbers within the size limits.
    """
    try:
        given: Any = H if sp.issparse(H) else np.asarray(H)
    except ValueError:
        raise InputError("the rows of H differ in length; give each row one entry for every bit") from None
    if given.ndim != 2 or given.dtype.kind not in "biuf":
        raise InputError(f"H must be a two-dimensional matrix of numbers, not {given.dtype} of shape {given.shape}")
    check_size(given.shape[0], given.shape[1], given.nnz if sp.issparse(given) else int(np.count_nonzero(given)))
    if not sp.issparse(given):
        places = np.nonzero(given)
        given = sp.coo_matrix((given[places].astype(float), places), shape=given.shape)
    entries = sp.csr_matrix(sp.coo_matrix(given, dtype=float))
    entries.eliminate_zeros()
    return entries.tocoo()
