"""The edits of a Tanner graph that `improve` may make, and the table that lists them afterwards.

An edit keeps every degree, the structure of circulants and the frozen columns, and does not lower the girth. In a code
without circulants, the edit is a *swap*: two edges exchange their checks. A swap is chosen to close few short cycles.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.code import Code
from errorfloor.codes.graph import from_ones
from errorfloor.codes.lifting import addresses_of, shifts_of
from errorfloor.design.circulants import Blocks

# A cycle's penalty has the factor DAMPING^(d − 1) for each bit of degree d that it passes through, with d limited to
# between 2 and 6. So a cycle counts for less if it is long, or if its bits have many other checks to correct them.
DAMPING = 0.3
BEYOND_GIRTH = 3  # A cycle is penalised if it has at most this many bits more than the graph's shortest cycle.
JITTER = 0.2  # the standard deviation of the noise on the log of each swap's penalty, so that repeated tries differ
# The least share of a parity part's columns that have a 1 on one and the same diagonal. In a dual-diagonal part of four
# block columns, that share is 3/4.
ON_DIAGONAL = 0.6


class MovedEdge(NamedTuple):
    """An edge of the Tanner graph that keeps its bit, and moves from one check to another."""

    bit: int
    old_check: int
    new_check: int


Move = tuple[MovedEdge, ...]  # the edges that move together in one edit


def encoder_columns(code: Code) -> Integers:
    """Return the columns of H that form a triangular or dual-diagonal parity part, or an empty array if none do.

    The last m columns are tried, and then the first m. They count as such a part if one of their diagonals holds at
    least `ON_DIAGONAL` × m ones.
    """
    ones = code.H.tocoo()
    for first in (code.n - code.m, 0) if code.n > code.m else ():
        inside = (first <= ones.col) & (ones.col < first + code.m)
        _, ones_per_diagonal = np.unique(ones.col[inside] - ones.row[inside], return_counts=True)
        if ones_per_diagonal.max(initial=0) >= ON_DIAGONAL * code.m:
            return np.arange(first, first + code.m)
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Editor:
    """A code, together with the limits on how its edges may be moved: which bits are free, and which girth to keep.

    Its methods propose and check edits. An editor never changes: an edit gives a new editor with the new code.
    """

    code: Code
    blocks: Blocks  # If their size is above 1, an edit changes a circulant's shift. Otherwise two edges swap checks.
    free: NDArray[np.bool_]  # shape (n,): true for the bits whose edges may move
    girth: int  # the original code's girth; no edit may close a shorter cycle

    @cached_property
    def _edge_ends(self) -> tuple[Integers, Integers]:
        """The check and the bit of every edge of the Tanner graph, as two arrays of shape (edges,)."""
        ones = self.code.H.tocoo()
        return ones.row.astype(np.int64), ones.col.astype(np.int64)

    def _cycle_penalties(self, check: int, bit: int, *, from_bit: bool) -> NDArray[np.float64]:
        """Return a penalty for the short cycles that the edge (`check`, `bit`) would close, for each place it could go.

        With `from_bit`, the edge keeps its bit, and the result has one entry for each check that it could go to.
        Otherwise it keeps its check, and the result has one entry for each bit. A penalty is a weighted count of the
        non-backtracking walks between the edge's new ends, in which longer walks weigh less. It is infinite where a
        cycle would be shorter than the girth.
        """
        checks, bits = self._edge_ends
        m, n = self.code.H.shape
        others = (checks != check) | (bits != bit)
        damping = DAMPING ** (np.clip(self.code.bit_degrees, 2, 6) - 1.0)[bits]

        # Shape (2, edges). Row 0 counts the walks that are on each edge, and row 1 holds their damped weight.
        walks = ((bits == bit) if from_bit else (checks == check)) * others * np.ones((2, 1))

        def advance(ends: Integers, count: int) -> NDArray[np.float64]:
            """Extend the non-backtracking walks that are being counted in the Tanner graph by one edge.

            `ends[e]` is the node at which the walks on edge e now arrive. These nodes are either all checks or all
            bits, and the graph has `count` nodes of that type. Return an array (2, count). Row 0 has the number of
            walks that arrive at each node, and row 1 has the same count with each walk multiplied by a factor below 1
            for every bit that it has reached.
            """
            # This updates `walks` in place.
            if ends is bits:
                walks[1] *= damping
            arrived = np.array([np.bincount(ends, row, count) for row in walks])
            walks[:] = np.maximum(arrived[:, ends] - walks, 0) * others
            return arrived

        far_side, near_side = ((checks, m), (bits, n)) if from_bit else ((bits, n), (checks, m))
        penalties = np.zeros(far_side[1])
        for cycle_bits in range(1, self.girth // 2 + BEYOND_GIRTH + 1):
            counted, damped = advance(*far_side)
            penalties += np.where(counted > 0.5, np.inf, 0) if 2 * cycle_bits < self.girth else damped
            advance(*near_side)
        return penalties

    def swap(self, check: int, bit: int, generator: np.random.Generator) -> Move | None:
        """Propose that the Tanner graph's edge (`check`, `bit`) exchange its check with that of another edge.

        The other edge is chosen so that the exchange closes few short cycles, with some randomness so that repeated
        calls differ. Return the two moved edges, or None if every exchange would lower the girth or change a bit whose
        edges must stay fixed.
        """
        # An edge typically has thousands of harmless partners.
        checks, bits = self._edge_ends
        by_new_check = self._cycle_penalties(check, bit, from_bit=True)
        by_new_bit = self._cycle_penalties(check, bit, from_bit=False)
        penalties = by_new_check[checks] + by_new_bit[bits]
        penalties[~self.free[bits] | (bits == bit) | (checks == check)] = np.inf
        partner = np.argmin((penalties + 1e-12) * generator.lognormal(0, JITTER, len(penalties)))
        if np.isinf(penalties[partner]):
            return None
        other_check, other_bit = int(checks[partner]), int(bits[partner])
        return (
            MovedEdge(bit=bit, old_check=check, new_check=other_check),
            MovedEdge(bit=other_bit, old_check=other_check, new_check=check),
        )

    def with_matrix(self, H: sp.spmatrix) -> Code:
        """Return a code with the parity-check matrix `H`, and with all other properties of the present code.

        Those include which bits are punctured or shortened, and on which bits errors are counted.
        """
        return Code(H, **self.code.usage(), origin="changed by errorfloor improve", link=self.code.link)

    def after(self, move: Move) -> "Editor | None":
        """Return an editor of the code in which the edges of `move` have moved, or None if that lowers the girth."""
        checks, bits = self._edge_ends
        new_checks = checks.copy()
        for edge in move:
            new_checks[(checks == edge.old_check) & (bits == edge.bit)] = edge.new_check
        edited = replace(self, code=self.with_matrix(from_ones(new_checks, bits, *self.code.H.shape)))
        return edited if all(edited.keeps_girth(edge.new_check, edge.bit) for edge in move) else None

    def keeps_girth(self, check: int, bit: int) -> bool:
        """Return whether every cycle through the edge (`check`, `bit`) is at least as long as the girth to be kept.

        The test is a breadth-first search from the bit to the check, which leaves out the edge between them.
        """
        reached = np.zeros(self.code.m, bool)
        front = np.setdiff1d(self.code.by_bit[bit].indices, [check])
        for _ in range(self.girth // 2 - 2):
            reached[front] = True
            next_bits = np.setdiff1d(self.code.H[front].indices, [bit])
            front = np.unique(self.code.by_bit[next_bits].indices)
            front = front[~reached[front]]
            if check in front:
                return False
        return True


def _replacements(old: Sequence[int], new: Sequence[int]) -> list[tuple[int, int]]:
    """Pair each value that is only in `old` with a value that is only in `new`, both in ascending order."""
    return list(zip(sorted(set(old) - set(new)), sorted(set(new) - set(old)), strict=True))


def _integer_table(rows: Sequence[tuple[int, ...]], columns: list[str]) -> pd.DataFrame:
    """Return the rows as a table whose columns are of integers, even if there are no rows."""
    return pd.DataFrame(np.array(rows, np.int64).reshape(-1, len(columns)), columns=columns)


def changes(before: Code, after: Code) -> pd.DataFrame:
    """Return a table of the differences between a code and its edited version. Everything is numbered from 0.

    For a code from a table of addresses, a row is a changed address: `line`, `old_address`, `new_address`. For a
    quasi-cyclic code it is a changed shift: `block_row`, `block_column`, `old_shift`, `new_shift`. For any other code
    it is a moved edge: `bit`, `old_check`, `new_check`.
    """
    blocks = Blocks.of(before)
    if blocks.is_table:
        lines = zip(addresses_of(before.H, blocks.size), addresses_of(after.H, blocks.size), strict=True)
        addresses = [(line, *pair) for line, (old, new) in enumerate(lines) for pair in _replacements(old, new)]
        return _integer_table(addresses, ["line", "old_address", "new_address"])
    if blocks.size == 1:
        edges = [
            (bit, *pair)
            for bit in np.unique((before.H != after.H).indices).tolist()
            for pair in _replacements(before.by_bit[bit].indices, after.by_bit[bit].indices)
        ]
        return _integer_table(edges, ["bit", "old_check", "new_check"])
    old_shifts, new_shifts = shifts_of(before.H, blocks.size), shifts_of(after.H, blocks.size)
    shifts = [
        (i, j, *pair)
        for i, row in enumerate(old_shifts)
        for j, cell in enumerate(row)
        for pair in _replacements(cell, new_shifts[i][j])
    ]
    return _integer_table(shifts, ["block_row", "block_column", "old_shift", "new_shift"])
