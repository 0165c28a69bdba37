"""Error events as sets of bits, and their tables."""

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
"""A failure with more wrong bits is listed as an event only if it is a codeword."""
GivenEvents: TypeAlias = pd.DataFrame | Iterable[Iterable[int]]
LOCAL_B = 16  # the most unsatisfied checks of a failure that counts as a trapping set
LOCAL_A = 16  # its bits may be a tenth of the code, or so many


def is_local(code: Code, a: NDArray[np.int64], b: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether a failure is a codeword or a trapping set. If not, the whole frame has failed."""
    return np.asarray((b == 0) | (b <= LOCAL_B) & (a <= np.clip(code.n // 10, LOCAL_A, MAX_SIZE)))


def incidence(code: Code, events: Sequence[Event]) -> sp.csr_matrix:
    """(events, bits)."""
    start = np.r_[0, np.cumsum([len(event) for event in events], dtype=np.int64)]
    bits = np.fromiter(chain.from_iterable(events), np.int32, start[-1])
    return sp.csr_matrix((np.ones(len(bits), np.int32), bits, start), shape=(len(events), code.n))


def row_sums(matrix: sp.csr_matrix, values: NDArray[Any]) -> NDArray[Any]:
    """For each row, the sum of `values`, which has one value for each stored entry."""
    sums = np.r_[0, np.cumsum(values)]
    return sums[matrix.indptr[1:]] - sums[matrix.indptr[:-1]]


class Shapes(NamedTuple):
    a: NDArray[np.int64]
    b: NDArray[np.int64]
    elementary: NDArray[np.bool_]  # no check has over two of its bits
    absorbing: NDArray[np.bool_]  # each of its bits has more satisfied checks than unsatisfied ones


def shapes(code: Code, events: Sequence[Event]) -> Shapes:
    members = incidence(code, events)
    first = members.indptr.astype(np.int64)
    bits = members.indices.astype(np.int32)
    return Shapes(np.diff(first), *_shapes(code.by_bit.indptr, code.by_bit.indices, code.m, first, bits))


@jit
def _shapes(
    start: NDArray[np.int32], checks: NDArray[np.int32], m: int, first: NDArray[np.int64], bits: NDArray[np.int32]
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    count = len(first) - 1
    held = np.zeros(m, np.int64)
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


def is_settled(code: Code, events: Sequence[Event]) -> NDArray[np.bool_]:
    """Whether no flip of one bit lowers b, so that the event is no satellite of another."""
    odd = incidence(code, events) @ code.by_bit
    odd.data &= 1
    odd.eliminate_zeros()
    votes = odd @ code.H
    return np.asarray(row_sums(votes, 2 * votes.data > np.maximum(code.bit_degrees[votes.indices], 2)) == 0)


def connected_parts(code: Code, members: sp.csr_matrix) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """For each entry of an `incidence`: a label of the part of its event that it lies in, and its shared checks.

    A check is shared if it holds another bit of the event, and joins those bits into one part.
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
    """Whether each is connected, and each of its bits shares at least two checks with its other bits."""
    members = incidence(code, events)
    parts, shared = connected_parts(code, members)
    first_part = np.repeat(parts[members.indptr[:-1]], np.diff(members.indptr))
    return np.asarray(row_sums(members, (shared < 2) | (parts != first_part)) == 0)


def describe(code: Code, events: Sequence[Event]) -> pd.DataFrame:
    """The events' `Shapes` and `bits`."""
    table = pd.DataFrame(shapes(code, events)._asdict())
    table.insert(2, "bits", pd.Series([list(event) for event in events], dtype=object))
    return table


def events_of(code: Code, table: GivenEvents) -> list[Event]:
    """The events of a table with a column `bits`, or of a list of lists of bits."""
    if isinstance(table, pd.DataFrame):
        if "bits" not in table:
            raise InputError("the table of events has no column 'bits'")
        if (found_on := table.attrs.get("fingerprint", code.fingerprint)) != code.fingerprint:
            raise InputError(f"the events belong to matrix {found_on}, but the decoder's is {code.fingerprint}")
        table = table["bits"]
    return [_event(code, place, bits) for place, bits in enumerate(table)]


def _event(code: Code, place: int, given: Any) -> Event:
    bits = given.tolist() if isinstance(given, np.ndarray) and given.ndim == 1 else given
    if not isinstance(bits, list | tuple) or set(map(type, bits)) != {int}:  # the usual case is spared this
        values = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
        if values.ndim != 1 or not len(values) or values.dtype.kind not in "iu":
            raise InputError(f"event {place} must be a list of bit numbers, not {given!r}")
        bits = values.tolist()
    event = tuple(sorted(set(bits)))
    if event[0] < 0 or event[-1] >= code.n or len(event) < len(bits):
        raise InputError(f"event {place} must name different bits from 0 to {code.n - 1}, not {list(bits)}")
    return event


def _ordered(code: Code, events: Sequence[Event], score: Callable[[Any, Any], Any]) -> list[Event]:
    a, b, _, _ = shapes(code, events)
    return [events[at] for at in np.lexsort((a, score(a, b))).tolist()]


def smallest(code: Code, events: Sequence[Event]) -> list[Event]:
    """The events by a + 4b."""
    return _ordered(code, events, lambda a, b: a + 4 * b)


def danger(a: NDArray[np.int64], b: NDArray[np.int64]) -> NDArray[np.float64]:
    """A rough order that needs no decoding, the most dangerous first: few unsatisfied checks for its size."""
    return a / 8 + 3 * b / np.sqrt(np.maximum(a, 1))


def likeliest(code: Code, events: Sequence[Event]) -> list[Event]:
    return _ordered(code, events, danger)
