"""Finding the circulants of a parity-check matrix and changing their shifts, in order to lower the error floor.

The function `improve` uses this module. Two kinds of code have circulants: quasi-cyclic codes, and codes that are
defined by a table of addresses, as in DVB and ATSC. Changing a shift (here called *turning* the circulant) leaves the
degrees of all bits and checks as they are.
"""

# To turn a circulant by t is to join each of its bits to the check that lies t places after its present one, in cyclic
# order.

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.code import Code
from errorfloor.codes.graph import Graph
from errorfloor.codes.lifting import group_of, lifting_of
from errorfloor.design.shift_rates import Slots, turn


@dataclass(frozen=True)
class Blocks:
    """The block structure of a parity-check matrix that is made of circulants.

    The bits come in blocks of `size` successive columns. Each bit of a block has the checks of the bit before it, each
    moved on by one place within its own block of checks.
    """

    size: int  # the size of a circulant, or 1 if the code has no such structure
    is_table: bool  # whether the code comes from a table of addresses, whose blocks of checks are interleaved

    @classmethod
    def of(cls, code: Code) -> "Blocks":
        """Detect and return the size and the layout of the circulants in a code's parity-check matrix.

        The code may be quasi-cyclic, or defined by a table of addresses as in DVB. Any other code gets the size 1.
        """
        if (size := lifting_of(code.H)) > 1:
            return cls(size=size, is_table=False)
        size = group_of(code.H)
        return cls(size=size, is_table=size > 1)

    def checks_from(self, check: int, m: int) -> Integers:
        """Return the rows of H that belong to the same circulants as row `check`, in cyclic order from `check` on.

        `m` is the number of rows of H.
        """
        places = np.arange(self.size)
        if self.is_table:
            return (check + places * (m // self.size)) % m
        return check - check % self.size + (check + places) % self.size


class Circulants:
    """A working copy of a code's Tanner graph, in which the shifts of circulants can be changed in place.

    The attribute `graph` is the copy. The list `slots` holds the edges of each circulant that may change: every
    circulant whose bits are marked in the mask `free`, of shape (n,).
    """

    def __init__(self, code: Code, blocks: Blocks, free: NDArray[np.bool_]) -> None:
        self.graph = Graph._make(array.copy() for array in Graph.of(code.H))
        self._shape = code.H.shape
        # These give an edge's index in `graph.bits` by (check, bit), and in `graph.checks` by (bit, check).
        by_check = sp.csr_matrix((np.arange(code.edges), code.H.indices, code.H.indptr), self._shape)
        by_bit = sp.csr_matrix((np.arange(code.edges), self.graph.checks, self.graph.start), self._shape[::-1])
        self.slots = []
        for first in np.flatnonzero(free)[:: blocks.size].tolist():
            bits = first + np.arange(blocks.size)
            for check in code.by_bit[first].indices.tolist():
                checks = blocks.checks_from(check, code.m)
                among_checks = np.asarray(by_bit[bits, checks], np.int64).ravel()
                among_bits = np.asarray(by_check[checks, bits], np.int64).ravel()
                self.slots.append(Slots(bits=bits, checks=checks, among_checks=among_checks, among_bits=among_bits))

    def turn(self, circulant: int, by: int) -> None:
        """Change the shift of the circulant with index `circulant` by `by` places, in the working copy of the graph."""
        slots = self.slots[circulant]
        turn(self.graph, slots, by)
        self.slots[circulant] = slots._replace(
            checks=np.roll(slots.checks, -by), among_bits=np.roll(slots.among_bits, -by)
        )

    def matrix(self, circulant: int, by: int) -> sp.csr_matrix:
        """Return the parity-check matrix that would result if the shift of one circulant were changed by `by` places.

        `circulant` is the index of that circulant. The working copy of the graph stays as it is.
        """
        slots = self.slots[circulant]
        bits = self.graph.bits.copy()
        bits[np.roll(slots.among_bits, -by)] = slots.bits
        return sp.csr_matrix((np.ones(len(bits), np.int32), bits, self.graph.row_start), self._shape).sorted_indices()
