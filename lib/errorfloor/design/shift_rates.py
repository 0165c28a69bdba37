"""The predicted error rate of each shift that a circulant could take, by which `improve` chooses shifts.

A circulant's shift affects only the trapping sets that use its edges. The *predicted rate* of a shift is the sum of
exp(−d² / 2σ²) over those sets, relative to a reference set. A cost model predicts each set's distance d to the error
boundary from its a bits and its b unsatisfied checks, so nothing is decoded here.

A beam search finds the sets. A set starts from one edge of the circulant, and grows one bit at a time along a path,
until the path closes a cycle and another may begin. A set's *children* are the sets with one more bit. Of each size,
only the `width` sets with the least b grow further, so the search's time is proportional to `width`.

To *turn* a circulant by t is to join each of its bits to the check t places after its present one, in cyclic order.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.codes.graph import Graph
from errorfloor.codes.symmetry import Event
from errorfloor.native.random import mix_bits
from errorfloor.native.target import jit

MOST_B = 40  # the most unsatisfied checks of any set that the search keeps
ROOM = 6  # Up to ROOM × width children of one size are recorded, since better ones may displace those met first.
STEPS_PER_SECOND = 3e8  # converts the search's count of elementary steps to nominal seconds
IN_SET = 1 << 12  # is subtracted from the count `_Workspace.unsatisfied` of a set's own bits, so none is added twice


class Slots(NamedTuple):
    """The edges of one circulant in cyclic order, and their positions in the adjacency arrays of a `Graph`.

    Edge i joins `bits[i]` to `checks[i]`. Every field has one entry for each edge.
    """

    bits: Integers
    checks: Integers
    among_checks: Integers  # the index in `Graph.checks` at which the edge's bit lists its check
    among_bits: Integers  # the index in `Graph.bits` at which the edge's check lists its bit


class CostModel(NamedTuple):
    """The cost model, which predicts a trapping set's error rate without decoding, and the limits of the set search.

    A set with b unsatisfied checks is taken to lie at the squared distance d² = (s + pull × b)² / s from the error
    boundary. Here s is the sum of its bits' `strengths`, which is its number of bits if each is sent once by BPSK. The
    set's predicted rate is exp(scale × (unit − d²)).
    """

    strengths: Floats  # shape (n,): what each bit adds to d² when it is shifted by 1; NaN if it can be in no set
    counted: NDArray[np.bool_]  # shape (n,): whether errors on the bit are counted
    corrects: int  # An outer code corrects this many counted bits, so a set with no more than that is harmless.
    pull: float  # how strongly one unsatisfied check pulls the decoder out of the set, in units of a bit's strength
    scale: float  # 1 / (2σ²)
    unit: float  # the d² of a set whose predicted rate is 1
    largest: int  # the most bits of a set that is looked for
    girth: int  # A shift that closes a shorter cycle than this gets an infinite predicted rate.


class _Sets(NamedTuple):
    """The trapping sets of one size that a beam search will grow further, with one entry for each set in every field.

    Beyond the starting pairs of bits, they are in ascending order of b, the number of unsatisfied checks.
    """

    members: Indices  # shape (width, most bits): each set's bits, in the order in which they were added
    hashes: NDArray[np.uint64]
    b: Integers
    has_leaf: NDArray[np.bool_]  # whether the set's last bit is the end of a path that has not yet closed a cycle


class _Children(NamedTuple):
    """The sets that a beam search has formed by adding one bit to its present sets, in the order it met them."""

    parent: Integers  # the index of the set that each child extends
    bit: Integers  # the bit that was added
    b: Integers  # the child's number of unsatisfied checks
    closes: NDArray[np.bool_]  # whether the added bit closes a cycle
    seen: NDArray[np.uint64]  # a hash table of the children, with 0 in its empty places
    count_by_b: Integers  # the number of children with each value of b


class _Workspace(NamedTuple):
    """Scratch arrays for finding the bits that share an unsatisfied check with one trapping set.

    `odd` and `unsatisfied` are all 0 again before the next set is handled.
    """

    odd: NDArray[np.bool_]  # shape (m,): whether the set leaves the check unsatisfied
    unsatisfied: NDArray[np.int16]  # shape (n,): how many of the set's unsatisfied checks the bit is in
    neighbours: Indices  # the bits outside the set that are in at least one of those checks


class _Listed(NamedTuple):
    """A list of the trapping sets that a beam search found, with the error rate that is predicted for each."""

    rates: Floats  # shape (sets,), with 0 in the unused rows
    bits: Indices  # shape (sets, most bits + 1), with −1 after each set's last bit


@jit
def turn(graph: Graph, slots: Slots, by: int) -> None:
    """Change the shift of the circulant whose edges are `slots`, by editing `graph` in place.

    Bit i of `slots` is joined to check (i + `by`) mod size of `slots`. The argument `slots` itself is not updated, so
    a call with `by` = 0 undoes the change.
    """
    size = len(slots.bits)
    for place in range(size):
        there = (place + by) % size
        graph.checks[slots.among_checks[place]] = slots.checks[there]
        graph.bits[slots.among_bits[there]] = slots.bits[place]


@jit
def _key(bit: int) -> np.uint64:
    """Return a pseudo-random 64-bit key for a bit. The hash of a set of bits is the XOR of their keys."""
    return mix_bits(np.uint64(bit + 1))


@jit
def _insert_if_new(seen: NDArray[np.uint64], key: np.uint64) -> bool:
    """Insert `key` into the hash table `seen`, and return whether it was not there before.

    The table's length is a power of 2, its empty places hold 0, and collisions go to the next free place.
    """
    mask = len(seen) - 1
    at = int(key >> np.uint64(32)) & mask
    while seen[at] != key:
        if not seen[at]:
            seen[at] = key
            return True
        at = (at + 1) & mask
    return False


@jit
def _find_children(
    graph: Graph,
    model: CostModel,
    sets: _Sets,
    count: int,
    a: int,
    width: int,
    workspace: _Workspace,
    children: _Children,
) -> tuple[int, int]:
    """Fill `children` with the distinct sets that result from adding one bit to one of the first `count` of `sets`.

    Each of `sets` has `a` bits, and the new bit must be in one of its unsatisfied checks. If a set ends in an open
    path, the new bit must continue that path. A child is skipped if it has too many unsatisfied checks to be among the
    best `width`, with a little slack if it closes a cycle. Return the number of children, and a count of the elementary
    steps taken, which measures the time.

    The helper functions are closures, because Numba inlines those without counting references to the arrays.
    """
    start, checks, row_start, bits = graph
    members, hashes, b, has_leaf = sets
    odd, unsatisfied, neighbours = workspace
    parents, added, new_b, closing, seen, count_by_b = children
    strengths = model.strengths

    def mark_set(parent: int) -> None:
        """Mark the bits and the unsatisfied checks of the set with index `parent` in the scratch arrays."""
        for place in range(a):
            bit = members[parent, place]
            unsatisfied[bit] -= IN_SET
            for edge in range(start[bit], start[bit + 1]):
                odd[checks[edge]] = not odd[checks[edge]]

    def add_neighbours_of(bit: int, known: int) -> int:
        """Append the bits outside the set that share an unsatisfied check with `bit` to the list of neighbours.

        The list has `known` entries before the call, and its new length is returned. Each check is unmarked once its
        bits have been counted.
        """
        for edge in range(start[bit], start[bit + 1]):
            check = checks[edge]
            if odd[check]:
                odd[check] = False
                for entry in range(row_start[check], row_start[check + 1]):
                    neighbours[known] = bits[entry]
                    known += unsatisfied[bits[entry]] == 0
                    unsatisfied[bits[entry]] += 1
        return known

    def clear_marks(parent: int, known: int) -> None:
        """Reset to 0 the scratch counts of the bits of the set with index `parent`, and of its `known` neighbours."""
        for place in range(known):
            unsatisfied[neighbours[place]] = 0
        for place in range(a):
            unsatisfied[members[parent, place]] = 0

    seen[:] = 0
    count_by_b[:] = 0
    met = 0
    most_b = MOST_B - 1  # the largest b with which a child can still be among the best `width`
    within = 0  # the number of children with b ≤ most_b
    steps = 0
    for parent in range(count):
        mark_set(parent)
        neighbours_of_last = known = add_neighbours_of(members[parent, a - 1], 0)
        for place in range(a - 1):
            known = add_neighbours_of(members[parent, place], known)
        steps += 4 * a + 2 * known

        for place in range(neighbours_of_last if has_leaf[parent] else known):
            bit = neighbours[place]
            child_b = b[parent] + start[bit + 1] - start[bit] - 2 * unsatisfied[bit]
            closes = unsatisfied[bit] > 1
            is_wanted = child_b < most_b + 2 * closes or (child_b == most_b and within < width)
            if not is_wanted or math.isnan(strengths[bit]) or met == len(parents):
                continue
            if _insert_if_new(seen, hashes[parent] ^ _key(bit)):
                parents[met] = parent
                added[met] = bit
                new_b[met] = child_b
                closing[met] = closes
                met += 1
                count_by_b[child_b] += 1
                within += child_b <= most_b
                while within - count_by_b[most_b] >= width:
                    within -= count_by_b[most_b]
                    most_b -= 1
        clear_marks(parent, known)
    return met, steps + 10 * met


@jit
def _rate_of_children(
    model: CostModel, sets: _Sets, a: int, children: _Children, met: int, listed: _Listed, rows: int
) -> tuple[float, int]:
    """Return the summed predicted error rate of the newly grown sets that close a cycle, and the next row of `listed`.

    The new sets are the first `met` of `children`. Each adds one bit to one of `sets`, which have `a` bits. Those that
    add to the sum are also written to `listed`, from the row `rows` on, while it has room. The sum is infinite if one
    of them closes a cycle that is shorter than the girth.
    """
    total = 0.0
    for child in np.flatnonzero(children.closes[:met]):
        if 2 * (a + 1) < model.girth:
            return math.inf, rows
        parent, bit = children.parent[child], children.bit[child]
        strength = model.strengths[bit]
        counted = int(model.counted[bit])
        for place in range(a):
            strength += model.strengths[sets.members[parent, place]]
            counted += model.counted[sets.members[parent, place]]
        if counted <= model.corrects:
            continue

        d2 = (strength + model.pull * children.b[child]) ** 2 / max(strength, 1e-3)
        rate = math.exp(model.scale * (model.unit - d2))
        total += rate
        if rate and rows < len(listed.rates):
            listed.rates[rows] = rate
            listed.bits[rows, :a] = sets.members[parent, :a]
            listed.bits[rows, a] = bit
            listed.bits[rows, a + 1] = -1
            rows += 1
    return total, rows


@jit
def _select_children(old: _Sets, a: int, children: _Children, met: int, new: _Sets) -> int:
    """Fill `new` with the children that have the fewest unsatisfied checks, and return how many were written.

    The candidates are the first `met` of `children`, each of which adds one bit to a set of `a` bits in `old`. They are
    written in ascending order of their unsatisfied checks, until `new` is full.
    """
    width = len(new.b)
    places = np.cumsum(children.count_by_b) - children.count_by_b
    for child in range(met):
        parent, bit, b = children.parent[child], children.bit[child], children.b[child]
        at = places[b]
        places[b] += 1
        if at < width:
            for place in range(a):
                new.members[at, place] = old.members[parent, place]
            new.members[at, a] = bit
            new.hashes[at] = old.hashes[parent] ^ _key(bit)
            new.b[at] = b
            new.has_leaf[at] = not children.closes[child]
    return min(met, width)


@jit
def _start_pairs(graph: Graph, model: CostModel, root: int, check: int, sets: _Sets) -> int:
    """Fill `sets` with the starting sets of a beam search: the bit `root` paired with each other bit of `check`.

    Return the number of pairs, or −1 if a pair forms a cycle of length 4 that the required girth forbids.
    """
    count = 0
    root_checks = graph.checks[graph.start[root] : graph.start[root + 1]]
    for bit in graph.bits[graph.row_start[check] : graph.row_start[check + 1]]:
        if bit == root or math.isnan(model.strengths[bit]):
            continue
        bit_checks = graph.checks[graph.start[bit] : graph.start[bit + 1]]
        shared = 0
        for bit_check in bit_checks:
            for root_check in root_checks:
                shared += bit_check == root_check
        if shared > 1 and model.girth > 4:
            return -1
        sets.members[count, 0] = root
        sets.members[count, 1] = bit
        sets.hashes[count] = _key(root) ^ _key(bit)
        sets.b[count] = len(root_checks) + len(bit_checks) - 2 * shared
        sets.has_leaf[count] = shared == 1
        count += 1
    return count


@jit
def _allocate_sets(count: int, bits: int) -> _Sets:
    """Return uninitialised arrays with room for `count` trapping sets of up to `bits` bits each."""
    hashes = np.empty(count, np.uint64)
    return _Sets(np.empty((count, bits), np.int32), hashes, np.empty(count, np.int64), np.empty(count, np.bool_))


@jit
def _beam_search(
    graph: Graph, slots: Slots, model: CostModel, turns: Integers, width: int, limit: float, lists: bool
) -> tuple[Floats, int, _Listed]:
    """Run a beam search for the trapping sets through a circulant, once for each change of its shift in `turns`.

    `slots` holds the circulant's edges, and `width` is the number of sets of each size that grow further. A search
    stops early once its summed predicted error rate exceeds `limit`. Return that sum for each entry of `turns`, a count
    of the elementary steps taken, and a list of sets. The list is filled only if `lists` is true, and then `turns`
    should have one entry. `graph` is changed during the call, and restored at its end.
    """
    n, m = len(graph.start) - 1, len(graph.row_start) - 1
    middle = len(slots.bits) // 2  # Sets start from this edge, far from the ends of a staircase of parity bits.
    pairs = _allocate_sets((graph.row_start[slots.checks + 1] - graph.row_start[slots.checks]).max(), 2)
    buffers = _allocate_sets(width, model.largest), _allocate_sets(width, model.largest)
    workspace = _Workspace(
        odd=np.zeros(m, np.bool_), unsatisfied=np.zeros(n, np.int16), neighbours=np.empty(n + 1, np.int32)
    )
    room = ROOM * width
    children = _Children(
        parent=np.empty(room, np.int64),
        bit=np.empty(room, np.int64),
        b=np.empty(room, np.int64),
        closes=np.empty(room, np.bool_),
        seen=np.empty(2 ** math.ceil(math.log2(room * 4 / 3)), np.uint64),
        count_by_b=np.empty(MOST_B + 1, np.int64),
    )
    rows = room * model.largest if lists else 0
    listed = _Listed(rates=np.zeros(rows), bits=np.empty((rows, model.largest + 1), np.int32))

    rates = np.zeros(len(turns))
    steps = 0
    for place, by in enumerate(turns):
        turn(graph, slots, by)
        steps += len(slots.bits)
        sets = pairs
        count = _start_pairs(graph, model, slots.bits[middle], slots.checks[(middle + by) % len(slots.bits)], sets)
        rates[place] = math.inf if count < 0 else 0
        rows = 0
        for a in range(2, model.largest):
            if rates[place] > limit or count <= 0:
                break
            met, taken = _find_children(graph, model, sets, count, a, width, workspace, children)
            rate, rows = _rate_of_children(model, sets, a, children, met, listed, rows)
            count = _select_children(sets, a, children, met, buffers[a % 2])
            sets = buffers[a % 2]
            rates[place] += rate
            steps += taken
    turn(graph, slots, 0)
    return rates, steps, listed


def predict_rates(
    graph: Graph, slots: Slots, model: CostModel, turns: Integers, width: int, limit: float
) -> tuple[Floats, int]:
    """Predict the error rate of the trapping sets through a circulant, for each change of its shift in `turns`.

    `slots` holds the circulant's edges, and `width` is the width of the beam search for the sets. Return the rates,
    relative to the cost model's reference set, and a count of the elementary steps taken. A rate is infinite if the
    shift lowers the girth. A search stops once its rate exceeds `limit`, so such a rate is only a lower bound.
    """
    return _beam_search(graph, slots, model, turns, width, limit, False)[:2]


def dominant_sets(
    graph: Graph, slots: Slots, model: CostModel, by: int, width: int, most: int
) -> tuple[list[Event], int]:
    """List the most harmful trapping sets through a circulant, if its shift were changed by `by` places.

    `slots` holds the circulant's edges, and `width` is the width of the beam search. Return up to `most` sets, as
    sorted tuples of bits with the highest predicted error rate first, and a count of the elementary steps taken.
    """
    _, steps, (rates, rows) = _beam_search(graph, slots, model, np.array([by]), width, math.inf, True)
    order = np.argsort(-rates[: np.count_nonzero(rates)], kind="stable")[:most]
    return [tuple(sorted(row[: row.index(-1)])) for row in rows[order].tolist()], steps
