"""The structure of error events in the Tanner graph: their (a,b) classes, and which kinds of trapping set they are.

An error event is a set of wrong bits, held as a sorted tuple of positions. As in Cole et al. (2006), a is the number of
its bits, and b is the number of unsatisfied checks, which are those that hold an odd number of its bits. An event with
b = 0 is a codeword. The rest of the library uses these functions to classify and order events.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event
from errorfloor.errors import InputError
from errorfloor.native.target import jit

MAX_SIZE = 128
"""A decoding failure with more wrong bits than this is listed as an error event only if it is a codeword."""
GivenEvents: TypeAlias = pd.DataFrame | Iterable[Iterable[int]]
LOCAL_B = 16  # The most unsatisfied checks that a failure may have and still count as a trapping set.
LOCAL_A = 16  # A trapping set may have up to a tenth of the code's bits, or up to this many if that is more.


def is_codeword_or_trapping_set(code: Code, a: NDArray[np.int64], b: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Return whether each decoding failure is a codeword or a small trapping set, as opposed to widespread errors.

    A failure has `a` wrong bits and `b` unsatisfied checks. It is a codeword if b = 0. It counts as a trapping set if
    b ≤ 16 and a is at most a tenth of the code's length, a limit that is clipped to the range 16 to 128.
    """
    return np.asarray((b == 0) | (b <= LOCAL_B) & (a <= np.clip(code.n // 10, LOCAL_A, MAX_SIZE)))


def incidence(code: Code, events: Sequence[Event]) -> sp.csr_matrix:
    """Return the sparse matrix of the shape (events, n) whose row i has a 1 at each bit of error event i."""
    start = np.r_[0, np.cumsum([len(event) for event in events], dtype=np.int64)]
    bits = np.fromiter(chain.from_iterable(events), np.int32, start[-1])
    return sp.csr_matrix((np.ones(len(bits), np.int32), bits, start), shape=(len(events), code.n))


def row_sums(matrix: sp.csr_matrix, values: NDArray[Any]) -> NDArray[Any]:
    """Return the sum of `values` over each row of a CSR matrix. `values` has one element for each stored entry."""
    sums = np.r_[0, np.cumsum(values)]
    return sums[matrix.indptr[1:]] - sums[matrix.indptr[:-1]]


class Shapes(NamedTuple):
    """The (a,b) classes of several error events, and whether each is an elementary set and an absorbing set.

    Each array has one entry for each event.
    """

    a: NDArray[np.int64]  # The number of bits in the event.
    b: NDArray[np.int64]  # The number of unsatisfied checks, which hold an odd number of the event's bits.
    elementary: NDArray[np.bool_]  # True if no check holds more than two of the event's bits.
    absorbing: NDArray[np.bool_]  # True if each of the event's bits has more satisfied checks than unsatisfied ones.


def shapes(code: Code, events: Sequence[Event]) -> Shapes:
    """Return each error event's (a,b) class, and whether it is an elementary set and an absorbing set."""
    members = incidence(code, events)
    first = members.indptr.astype(np.int64)
    bits = members.indices.astype(np.int32)
    b, elementary, absorbing = _shapes(code.by_bit.indptr, code.by_bit.indices, code.m, first, bits)
    return Shapes(a=np.diff(first), b=b, elementary=elementary, absorbing=absorbing)


@jit
def _shapes(
    start: NDArray[np.int32], checks: NDArray[np.int32], m: int, first: NDArray[np.int64], bits: NDArray[np.int32]
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Return three arrays: each event's number of unsatisfied checks, whether it is elementary, and whether absorbing.

    The checks of bit i are `checks[start[i] : start[i + 1]]`, and there are m checks. The bits of event e are
    `bits[first[e] : first[e + 1]]`.
    """
    count = len(first) - 1
    held = np.zeros(m, np.int64)  # The number of bits of the present event in each check.
    b = np.zeros(count, np.int64)
    elementary = np.ones(count, np.bool_)
    absorbing = np.ones(count, np.bool_)
    for event in range(count):
        members = bits[first[event] : first[event + 1]]
        for bit in members:
            for edge in range(start[bit], start[bit + 1]):
                held[checks[edge]] += 1
                b[event] += 2 * (held[checks[edge]] & 1) - 1
                elementary[event] &= held[checks[edge]] <= 2
        for bit in members:
            odd = 0
            for edge in range(start[bit], start[bit + 1]):
                odd += held[checks[edge]] & 1
            absorbing[event] &= 2 * odd < max(start[bit + 1] - start[bit], 1)
        for bit in members:
            for edge in range(start[bit], start[bit + 1]):
                held[checks[edge]] = 0
    return b, elementary, absorbing


def is_local_minimum(code: Code, events: Sequence[Event]) -> NDArray[np.bool_]:
    """Return whether each error event is a local minimum of b, its number of unsatisfied checks.

    That is so if b cannot be lowered by adding one bit to the event or removing one from it. Bits of degree 1 are not
    considered. An event that fails this test is a variant of another event, with one bit more or less.
    """
    unsatisfied = incidence(code, events) @ code.by_bit
    unsatisfied.data &= 1
    unsatisfied.eliminate_zeros()
    unsatisfied_per_bit = unsatisfied @ code.H
    return np.asarray(
        row_sums(
            unsatisfied_per_bit,
            2 * unsatisfied_per_bit.data > np.maximum(code.bit_degrees[unsatisfied_per_bit.indices], 2),
        )
        == 0
    )


def connected_parts(code: Code, members: sp.csr_matrix) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """Split error events into their connected components, and count the checks that each bit shares within its event.

    `members` is a sparse matrix (events, n) with a 1 at each bit of each event. Both results have one element for each
    stored entry of that matrix. The first is the label of the bit's component, and no two events share a label. The
    second is the number of the bit's checks that hold another bit of the same event. Such a check connects those bits.
    """
    entries = members.nnz
    event = np.repeat(np.arange(members.shape[0]), np.diff(members.indptr))
    edges = code.pruned.T.tocsr()[members.indices].tocoo()
    _, check, held = np.unique(event[edges.row] * code.m + edges.col, return_inverse=True, return_counts=True)
    nodes = entries + len(held)
    graph = sp.coo_matrix((np.ones(len(check)), (edges.row, entries + check)), (nodes, nodes))
    labels = connected_components(graph, directed=False)[1][:entries]
    return labels, np.bincount(edges.row, held[check] > 1, entries).astype(np.int64)


def is_leafless(code: Code, events: Sequence[Event]) -> NDArray[np.bool_]:
    """Return whether each error event is connected, with every bit sharing at least two checks with its other bits."""
    members = incidence(code, events)
    parts, shared = connected_parts(code, members)
    first_part = np.repeat(parts[members.indptr[:-1]], np.diff(members.indptr))
    return np.asarray(row_sums(members, (shared < 2) | (parts != first_part)) == 0)


def describe(code: Code, events: Sequence[Event]) -> pd.DataFrame:
    """Return a table with one row for each error event, and the columns `a`, `b`, `bits`, `elementary` and `absorbing`.

    `a` is the number of the event's bits, `b` the number of unsatisfied checks, and `bits` the list of its positions.
    """
    table = pd.DataFrame(shapes(code, events)._asdict())
    table.insert(2, "bits", pd.Series([list(event) for event in events], dtype=object))
    return table


def events_of(code: Code, table: GivenEvents) -> list[Event]:
    """Validate the error events that a user gives, and return each as a sorted tuple of bit positions.

    `table` is a DataFrame with a column `bits`, or a list of lists of bits. A DataFrame is refused if its `attrs` hold
    the fingerprint of another matrix.
    """
    if isinstance(table, pd.DataFrame):
        if "bits" not in table:
            raise InputError("the table of events has no column 'bits'; add one with the list of each event's bits")
        if (found_on := table.attrs.get("fingerprint", code.fingerprint)) != code.fingerprint:
            raise InputError(
                f"the events belong to matrix {found_on}, but the decoder's is {code.fingerprint}; "
                "give events that were found on the decoder's code"
            )
        table = table["bits"]
    return [_checked_event(code, place, bits) for place, bits in enumerate(table)]


def _checked_event(code: Code, place: int, given: Any) -> Event:
    """Return the bit positions `given` by a user as a sorted tuple, or raise an `InputError` if they are invalid.

    They must be one or more different integers from 0 to n − 1. `place` is the index of this set of bits in the user's
    list of error events, for error messages.
    """
    bits = given.tolist() if isinstance(given, np.ndarray) and given.ndim == 1 else given
    if not isinstance(bits, list | tuple) or set(map(type, bits)) != {int}:  # A list of ints needs no conversion.
        values = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
        if values.ndim != 1 or not len(values) or values.dtype.kind not in "iu":
            raise InputError(f"event {place} must be a list of bit numbers, not {given!r}")
        bits = values.tolist()
    event = tuple(sorted(set(bits)))
    if event[0] < 0 or event[-1] >= code.n or len(event) < len(bits):
        raise InputError(f"event {place} must name different bits from 0 to {code.n - 1}, not {list(bits)}")
    return event


def _sorted_by(code: Code, events: Sequence[Event], score: Callable[[Any, Any], Any]) -> list[Event]:
    """Return the error events in ascending order of `score(a, b)`, with ties broken by the smaller a.

    Here a and b are the arrays of the events' numbers of bits and of unsatisfied checks.
    """
    a, b, _, _ = shapes(code, events)
    return [events[index] for index in np.lexsort((a, score(a, b))).tolist()]


def smallest_first(code: Code, events: Sequence[Event]) -> list[Event]:
    """Return the error events in ascending order of a + 4b, for an event of a bits and b unsatisfied checks."""
    return _sorted_by(code, events, lambda a, b: a + 4 * b)


def harmlessness_score(a: NDArray[np.int64], b: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the heuristic score a/8 + 3b/√a of trapping sets with `a` bits and `b` unsatisfied checks.

    A lower score means a more harmful set: one that has few unsatisfied checks for its size. The score gives a rough
    order without any decoding.
    """
    return a / 8 + 3 * b / np.sqrt(np.maximum(a, 1))


def most_harmful_first(code: Code, events: Sequence[Event]) -> list[Event]:
    """Return the error events with the most harmful first, by a heuristic that needs no decoding.

    The order is ascending in a/8 + 3b/√a, for an event of a bits and b unsatisfied checks.
    """
    return _sorted_by(code, events, harmlessness_score)
