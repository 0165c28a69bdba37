"""Approximate symmetry: a group of permutations of the bits that nearly, but not exactly, preserve a code and decoder.

For example, one more edge would give a DVB-S2 graph a cyclic automorphism group of order 360, though a layered schedule
would not be invariant under that group. Error events (sets of bits that the decoder gets stuck on) that such a group
maps to one another still cause failures at much the same rate. So the search for events need find only one of them, and
importance sampling can aim at them all. That biases no estimate, because importance sampling is unbiased under any
density so long as its weights are exact.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Symmetry

# An approximate group replaces another group only if it is at least this many times as large, since the events in one
# of its orbits differ a little.
MIN_ORDER_RATIO = 4


def find_approximate_symmetry(code: Code, exact: Symmetry) -> Symmetry:
    """Return a large group of bit permutations that nearly preserve the code, or `exact` if none is found.

    `exact` is the group that exactly preserves both the code and its decoder. The candidates are the automorphism
    groups of the code alone and of slightly altered copies of it, such as one with an edge added. A candidate is taken
    only if its order is at least `MIN_ORDER_RATIO` times that of the best group so far.
    """
    best = exact
    for approximation in _approximations(code):
        if (order := approximation.symmetry.order) >= MIN_ORDER_RATIO * best.order and order > len(
            np.unique(code.bit_degrees)
        ):
            best = approximation.symmetry
    if best is exact:
        return exact
    # Label each bit by its degree and by whether it is sent, so that unlike events are not treated as equivalent.
    kinds = 4 * code.bit_degrees.astype(np.int64) + code.sent
    kinds[code.shortened] = -1
    return Symmetry(best.images, kinds, keeps_the_graph=best is code.symmetry)


def _approximations(code: Code) -> Iterator[Code]:
    """Yield the code, and then copies that differ from it more and more, and so may have more automorphisms.

    The first copy keeps only the parity-check matrix, the puncturing and the shortening. The second is the bare
    parity-check matrix. The third is that matrix with one edge added or removed, where that edge seems to break a
    symmetry. A copy that does not apply to this code is left out.
    """
    yield code
    if len(code.counted) < code.n and not code.sent.all():
        yield Code(code.H, punctured=code.punctured.tolist(), shortened=code.shortened.tolist())
    if len(code.counted) < code.n or (code.copies != 1).any():
        yield Code(code.H)
    if edge := _edge_closing_staircase(code) or _irregular_edge(code):
        toggled = sp.csr_matrix(([1], ([edge[0]], [edge[1]])), code.H.shape) + code.H
        toggled.data %= 2
        yield Code(toggled)


def _edge_closing_staircase(code: Code) -> tuple[int, int] | None:
    """Return the missing edge (check, bit) that would close the staircase of an accumulator into a ring, or None.

    A staircase is a chain of bits of degree 2 that starts at the code's only bit of degree 1, as the parity bits of
    DVB-S2 do. The edge joins that bit to the check at the far end of the chain.
    """
    ends = np.flatnonzero(code.bit_degrees == 1)
    start, checks, row_start, bits = code.adjacency
    if len(ends) != 1 or start[ends[0]] == start[ends[0] + 1]:
        return None
    bit = ends[0]
    check = checks[start[ends[0]]]
    length = 0
    while length < code.m:
        row = bits[row_start[check] : row_start[check + 1]]
        onward = row[(code.bit_degrees[row] == 2) & (row != bit)]
        if len(onward) != 1:
            break
        bit = onward[0]
        length += 1
        check = checks[start[bit]] + checks[start[bit] + 1] - check
    return (int(check), int(ends[0])) if length > 1 else None


def _irregular_edge(code: Code) -> tuple[int, int] | None:
    """Return the position (check, bit) at which the graph seems to have one edge too few or too many, or None.

    There is such a position if exactly one check has a degree that no other check has, and likewise exactly one bit.
    """
    lone = []
    for degrees in (code.check_degrees, code.bit_degrees):
        nodes = np.flatnonzero(np.bincount(degrees)[degrees] == 1)
        if len(nodes) != 1:
            return None
        lone.append(int(nodes[0]))
    return lone[0], lone[1]


@lru_cache(4)
def bit_orbits(code: Code) -> NDArray[np.int64]:
    """Return, for each of the code's bits, the lowest index of a bit that is equivalent to it by symmetry.

    The symmetry is the code's automorphism group, or a much larger group of bit permutations that nearly preserve the
    code if one is found.
    """
    return np.asarray(find_approximate_symmetry(code, code.symmetry).images.min(axis=1), np.int64)
