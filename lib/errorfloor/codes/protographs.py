"""The construction `lifted`, which lifts a protograph to a quasi-cyclic code of high girth.

A protograph is a small Tanner graph, given by a base matrix with the number of edges in each block. Lifting makes Z
copies of each node, and turns each edge into a circulant with some shift. The shifts are chosen one edge at a time, as
in progressive edge growth.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.girth_bounds import InevitableCycle, inevitable_cycle, lifting_lower_bound
from errorfloor.codes.graph import check_size
from errorfloor.codes.lifting import lift
from errorfloor.errors import InputError, whole
from errorfloor.native.target import jit

FREE = -1  # This value stands for the shift of an edge that has none yet.
TRIES = 24  # The number of attempts at one girth and lifting size, each with other random choices.
MAX_SHIFTS_TESTED = (
    32  # The most shifts that one attempt tests for an edge. Where so many fail, the base matrix allows none.
)
LEAST_GIRTH = 6  # The girth that a lifting must reach if the user states none.
# The highest girth that is tried if the user states none. A base matrix in which two checks share three columns allows
# no more than 12.
MOST_GIRTH = 16
GROWTH = 1.25  # If a lifting size is too small, it is raised by this factor until one works, for the error message.
MOST_EDGES = 300_000  # That search for a size that works gives up at lifted graphs with more edges than this.
# The largest size of the first of two liftings. A larger one leaves small circulants for the second, and takes long to
# try.
MOST_PRE_LIFTING = 32
FAR = 1000  # This value stands for the distance of a node that a search did not reach.


class _Edges(NamedTuple):
    """The adjacency lists of a protograph, in flat arrays for compiled code.

    The nodes are the columns of the base matrix, followed by its rows. Each edge has two entries, one in the list of
    each of its ends.
    """

    start: Integers  # For each node, the index at which its entries start. A last element marks the end.
    other: Integers  # For each entry, the node at the other end of the edge.
    edge: Integers  # For each entry, the number of the edge.
    # For each entry, -1 from a column and 1 from a row. Following the edge from copy i of a node leads to copy (i +
    # sign × shift) mod Z of the other node.
    sign: Integers


def lifted(
    base: Sequence[Sequence[int]],
    lifting: int,
    fixed: Sequence[Sequence[Any]] | None = None,
    girth: int | None = None,
    seed: int = 1,
) -> sp.coo_matrix:
    """Lift a protograph with shifts of high girth, and return the quasi-cyclic parity-check matrix.

    Args:
        base: The base matrix, with the number of edges in each block.
        lifting: The number of copies of each node.
        fixed: A table of the shape of `base` with the shifts to keep. A cell is a shift, a list of shifts, or −1 for
            none. By default all shifts are free.
        girth: The least girth that the result must have. If no single lifting by circulants can have that girth, the
            base matrix is lifted in two steps, whose sizes multiply to `lifting`. By default the result has the highest
            girth from 6 to 16 that a single lifting reaches.
        seed: The seed of the random choices among the shifts.
    """
    counts = _checked_base(base)
    lifting = whole("lifting", lifting, int(counts.max()))
    check_size(counts.shape[0] * lifting, counts.shape[1] * lifting, int(counts.sum()) * lifting)
    least = LEAST_GIRTH if girth is None else whole("girth", girth, 4, 64)
    if least % 2:
        raise InputError(f"girth must be even, as every cycle of a Tanner graph is, not {least}")
    kept = _checked_fixed(fixed, counts, lifting)
    seed = whole("seed", seed, 0)
    if (cycle := inevitable_cycle(counts)) and cycle.length < least:
        if any(kept.values()):
            raise InputError(
                f"{_cause(cycle)}, and a lifting in two steps cannot keep the shifts of fixed; "
                f"leave fixed out, or lower girth to {cycle.length}"
            )
        return _lift_in_two_steps(counts, lifting, least, seed, cycle)

    protograph = _Protograph(counts, kept, seed)
    shifts = protograph.shifts(lifting, least)
    if shifts is None:
        raise InputError(protograph.refusal(lifting, least))
    for higher in range(least + 2, MOST_GIRTH + 1, 2) if girth is None else ():
        if (better := protograph.shifts(lifting, higher)) is None:
            break
        shifts = better
    return protograph.matrix(shifts, lifting)


def _cause(cycle: InevitableCycle) -> str:
    """Return the start of an error message, which says which entries of the base matrix force this short cycle."""
    return f"{cycle.cause} forces cycles of length {cycle.length} in any single lifting by circulants"


def _lift_in_two_steps(counts: Integers, lifting: int, girth: int, seed: int, cycle: InevitableCycle) -> sp.coo_matrix:
    """Return a parity-check matrix of at least this girth, made by lifting the base matrix `counts` twice in a row.

    This is needed when one lifting by circulants would always have a cycle shorter than `girth`, whatever its shifts.
    `cycle` describes that cycle, for error messages. The sizes of the two liftings multiply to `lifting`. An
    `InputError` is raised if no pair of sizes works.
    """
    # The first lifting is by a small factor of `lifting`, and separates the edges of that cycle.
    otherwise = f"or lower girth to {cycle.length}"
    if (bound := lifting_lower_bound(counts, girth)) > lifting:
        raise InputError(
            f"{_cause(cycle)}, and even in two steps girth {girth} needs a lifting of at least {bound}; "
            f"raise lifting, {otherwise}"
        )
    smallest = max(2, int(counts.max()))
    largest = min(MOST_PRE_LIFTING, lifting // 2)
    factors = [factor for factor in range(smallest, largest + 1) if lifting % factor == 0]
    if not factors:
        raise InputError(
            f"{_cause(cycle)}, and {lifting} has no factor from {smallest} to {MOST_PRE_LIFTING} for a first of two "
            f"steps; set lifting to a larger multiple of {smallest + 1}, {otherwise}"
        )
    original = _Protograph(counts, {}, seed)
    for factor in factors:
        first_tries = (original.shifts(factor, first_girth) for first_girth in (LEAST_GIRTH, 4))
        first_shifts = next(found for found in first_tries if found is not None)
        pre_lifted = original.matrix(first_shifts, factor).toarray()
        if (remaining := inevitable_cycle(pre_lifted)) and remaining.length < girth:
            continue
        protograph = _Protograph(pre_lifted, {}, seed)
        if (shifts := protograph.shifts(lifting // factor, girth)) is not None:
            return protograph.matrix(shifts, lifting // factor)
    raise InputError(
        f"{_cause(cycle)}, and no lifting in two steps, the first by {' or '.join(map(str, factors))}, reached girth "
        f"{girth}; raise lifting, {otherwise}"
    )


def _checked_base(base: Any) -> Integers:
    """Return a user's base matrix as an array of the number of edges in each block, or raise an `InputError`."""
    expected = "base must be the name of a file, or a list of rows, each with the number of edges in each block"
    if isinstance(base, Mapping):
        raise InputError(expected)
    try:
        rows = [
            [whole("an entry of base", entry, -1) for entry in row]
            for row in (base.toarray() if sp.issparse(base) else base)
        ]
    except TypeError:
        raise InputError(expected) from None
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise InputError("base must have some rows, all of one length")
    counts = np.array(rows, np.int64)
    if counts.min() < 0:
        raise InputError("base has a −1, as a table of shifts would; it must have the number of edges in each block")
    for axis, what in enumerate(("column", "row")):
        if len(empty := np.flatnonzero(counts.sum(axis=axis) == 0)):
            raise InputError(f"{what} {empty[0] + 1} of base has no edge; remove it, or give it an edge")
    return counts


def _checked_fixed(fixed: Any, counts: Integers, lifting: int) -> dict[tuple[int, int], list[int]]:
    """Validate a user's table of shifts to keep, and return a dictionary from each block (row, column) to its shifts.

    `counts` is the base matrix, with the number of edges in each block, and `lifting` is the size of a circulant.
    """
    if fixed is None:
        return {}
    try:
        fits = [len(row) for row in fixed] == [counts.shape[1]] * len(counts)
    except TypeError:
        fits = False
    if not fits:
        raise InputError(f"fixed must have the shape of base, {len(counts)} rows of {counts.shape[1]}")
    found = {}
    for row, column in np.ndindex(counts.shape):
        place = f"row {row + 1}, column {column + 1} of fixed"
        cell = np.ravel(np.array(fixed[row][column], object)).tolist()
        given = [shift for shift in cell if shift not in (None, FREE)]
        found[row, column] = shifts = [whole(f"the shift in {place}", shift, 0, lifting - 1) for shift in given]
        if len(shifts) > counts[row, column]:
            raise InputError(
                f"{place} has more shifts than the {counts[row, column]} edges that base has there; "
                "remove the extra shifts"
            )
        if len(set(shifts)) < len(shifts):
            raise InputError(f"{place} has the same shift twice; change or remove one of them")
    return found


class _Protograph:
    """A protograph together with the search for shifts that lift it to a given girth.

    `counts` is the base matrix, with the number of edges in each block. `fixed` maps a block (row, column) to the
    shifts that must be kept there. The edges are numbered row by row, and `rows` and `columns` give the block of each
    edge.
    """

    def __init__(self, counts: Integers, fixed: dict[tuple[int, int], list[int]], seed: int) -> None:
        self._seed = seed
        self._counts = counts
        entries = [
            (row, column, shift)
            for (row, column), edges in np.ndenumerate(counts)
            for shift in [*fixed.get((row, column), []), *[FREE] * edges][:edges]
        ]
        self.rows, self.columns, self._fixed = np.array(entries, np.int64).T.copy()
        self._degrees = counts.sum(axis=0)[self.columns]
        self._checks = counts.shape[1] + self.rows
        nodes = np.r_[self.columns, self._checks]
        order = np.argsort(nodes, kind="stable")
        self._edges = _Edges(
            start=np.r_[0, np.bincount(nodes).cumsum()],
            other=np.r_[self._checks, self.columns][order],
            edge=order % len(entries),
            sign=np.where(order < len(entries), -1, 1),
        )

    def shifts(self, lifting: int, girth: int) -> Integers | None:
        """Return a shift for each edge, such that the lifting of this size has at least this girth.

        The result is None if none of `TRIES` random attempts succeeds.
        """
        if not self._fixed_keep_girth(lifting, girth):
            return None
        generator = np.random.default_rng([self._seed, lifting, girth])
        tries = (self._try_shifts(lifting, girth, generator, is_greedy=number % 2 == 0) for number in range(TRIES))
        return next((shifts for shifts in tries if shifts is not None), None)

    def matrix(self, shifts: Integers, lifting: int) -> sp.coo_matrix:
        """Return the quasi-cyclic matrix in which edge e of the protograph is a circulant shifted by `shifts[e]`."""
        table: list[list[list[int]]] = [[[] for _ in row] for row in self._counts]
        for row, column, shift in zip(self.rows, self.columns, shifts.tolist(), strict=True):
            table[row][column].append(shift)
        return lift(table, lifting)

    def _distance_by_shift(self, shifts: Integers, lifting: int, edge: int, reach: int) -> Integers:
        """Return, for each possible circulant shift of `edge`, the length of the shortest other path between its ends.

        The shift would close a cycle that is one edge longer. Paths run in the graph lifted with `shifts`, and avoid
        the one lifted copy of `edge` whose ends they join. The result has the shape (lifting,), and holds the constant
        `FAR` where no path has at most `reach` edges.
        """
        ends = _distances(self._edges, shifts, lifting, self.columns[edge], edge, reach)[self._checks[edge]]
        return ends[-np.arange(lifting) % lifting]

    def _keeps_girth(self, shifts: Integers, lifting: int, edge: int, girth: int) -> bool:
        """Return whether `edge`, with its shift in `shifts`, lies on no lifted cycle shorter than `girth`."""
        return bool(self._distance_by_shift(shifts, lifting, edge, girth - 3)[shifts[edge]] == FAR)

    def _fixed_keep_girth(self, lifting: int, girth: int) -> bool:
        """Return whether the shifts that the user fixed close no cycle shorter than `girth` among themselves."""
        edges = np.flatnonzero(self._fixed != FREE).tolist()
        return all(self._keeps_girth(self._fixed, lifting, edge, girth) for edge in edges)

    def _try_shifts(
        self, lifting: int, girth: int, generator: np.random.Generator, *, is_greedy: bool
    ) -> Integers | None:
        """Try once to give each edge a circulant shift, so that the lifted graph has at least this girth.

        Return all shifts, including those that the user fixed, or None on failure. If `is_greedy`, the columns of low
        degree come first, since their cycles do the most harm, and each edge prefers the shift whose shortest new cycle
        is longest. Otherwise the columns of high degree come first, and each edge takes any allowed shift at random,
        which succeeds at smaller lifting sizes.
        """
        shifts = self._fixed.copy()
        order = np.lexsort((generator.random(len(shifts)), self.columns, self._degrees * (1 if is_greedy else -1)))
        for edge in order[shifts[order] == FREE].tolist():
            distances = self._distance_by_shift(shifts, lifting, edge, girth + 3 if is_greedy else girth - 3)
            choices = np.lexsort((generator.random(lifting), -distances))
            for shift in choices[distances[choices] >= girth - 1][:MAX_SHIFTS_TESTED].tolist():
                shifts[edge] = shift
                if self._keeps_girth(shifts, lifting, edge, girth):  # A cycle may use the new circulant twice.
                    break
            else:
                return None
        return shifts

    def refusal(self, lifting: int, girth: int) -> str:
        """Return the error message for a girth that was not reached at this lifting size.

        Unless the fixed shifts are the cause, larger sizes are tried, so that the message can name one that works.
        """
        if not self._fixed_keep_girth(lifting, girth):
            return f"the fixed shifts close a cycle shorter than {girth} among themselves; change them, or lower girth"
        message = f"a lifting of {lifting} is too small for girth {girth}"
        if (bound := lifting_lower_bound(self._counts, girth)) > max(lifting, MOST_EDGES / len(self._fixed)):
            return f"{message}, which needs one of at least {bound}; lower girth"
        low = high = lifting
        while True:
            low, high = high, max(high + 1, int(high * GROWTH))
            if high * len(self._fixed) > MOST_EDGES:
                return f"{message}, and none up to {low} worked, so the base matrix may allow none; lower girth"
            if self.shifts(high, girth) is not None:
                break
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.shifts(middle, girth) is None else (low, middle)
        return f"{message}; the least that worked is {high}"


@jit
def _distances(edges: _Edges, shifts: Integers, lifting: int, column: int, skipped: int, reach: int) -> NDArray[Any]:
    """Return the lengths of the shortest paths in a lifted protograph, from copy 0 of the bit node `column`.

    Entry (v, i) is the number of edges to copy i of the protograph's node v, or the constant `FAR` if that is above
    `reach`. Paths avoid the edges that have no shift yet (`FREE` in `shifts`), and the one copy of the edge `skipped`
    that touches the starting node.
    """
    distance = np.full((len(edges.start) - 1, lifting), FAR, np.int16)
    distance[column, 0] = 0
    queue = [(column, 0)]
    for node, place in queue:
        if distance[node, place] >= reach:
            break
        for entry in range(edges.start[node], edges.start[node + 1]):
            edge = edges.edge[entry]
            if shifts[edge] != FREE and (edge != skipped or distance[node, place] > 0):
                other = edges.other[entry]
                there = (place + edges.sign[entry] * shifts[edge]) % lifting
                if distance[other, there] == FAR:
                    distance[other, there] = distance[node, place] + 1
                    queue.append((other, there))
    return distance
