"""Read a parity-check matrix from a Matrix Market (.mtx) file."""

import numpy as np
import scipy.sparse as sp

from errorfloor.codes.formats.indices import matrix_from_ones, ones_in_table
from errorfloor.codes.formats.reading import Reading
from errorfloor.codes.formats.table import Table
from errorfloor.codes.graph import check_size
from errorfloor.errors import InputError


def read(banner: str, table: Table) -> Reading:
    """Return the matrix of a Matrix Market file, in coordinate or array form, and with a symmetric one filled out.

    `banner` is the file's `%%MatrixMarket` line. `table` holds its rows of numbers, of which the first gives the sizes.
    """
    header = table[0]
    line = table.lines[0]
    kind = banner.lower()
    array = "array" in kind
    sizes = 2 if array else 3
    if len(header) != sizes:
        raise InputError(f"line {line} must give the Matrix Market sizes, {sizes} numbers")
    checks, bits, *count = header.tolist()
    check_size(checks, bits, *count)
    mirrored = "symmetric" in kind or "hermitian" in kind
    if "complex" in kind or "skew" in kind or (mirrored and checks != bits):
        raise InputError(
            f"its banner, '{banner.strip()}', does not describe a binary {checks} × {bits} matrix; "
            "save it as a general matrix of zeros and ones"
        )
    cells = checks * (checks + 1) // 2 if mirrored else checks * bits
    expected = count[0] if count else cells
    body = table.part(1)
    found = len(body.numbers) if array else len(body)
    if found != expected or not found:
        raise InputError(
            f"line {line} announces {expected} entries, but {found} follow; "
            "correct the count, or get a complete copy of the file"
        )
    if array:
        body.require_single_numbers()
        places = np.triu_indices(checks) if mirrored else np.divmod(np.arange(expected), checks)
        matrix = sp.coo_matrix((body.numbers, places[::-1]), shape=(checks, bits))
    else:
        matrix = matrix_from_ones(*ones_in_table(body), 1, (checks, bits))
    if mirrored:
        matrix = matrix + sp.tril(matrix, -1).T + sp.triu(matrix, 1).T
    return Reading(matrix=matrix, how="Matrix Market")
