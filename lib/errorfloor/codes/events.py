"""Error events as sets of bits, and their tables."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event
from errorfloor.errors import InputError

MAX_SIZE = 128
"""A failure with more wrong bits is listed as an event only if it is a codeword."""


def is_local(code: Code, a: Any, b: Any) -> Any:
    """Whether a failure is a codeword or a trapping set. If not, the whole frame has failed."""
    return (b == 0) | (b <= 16) & (a <= np.clip(code.n // 10, 16, MAX_SIZE))


def incidence(code: Code, events: Sequence[Event]) -> sp.csr_matrix:
    """(events, bits)."""
    start = np.r_[0, np.cumsum([len(event) for event in events], dtype=np.int64)]
    bits = np.fromiter(chain.from_iterable(events), np.int32, start[-1])
    return sp.csr_matrix((np.ones(len(bits), np.int32), bits, start), shape=(len(events), code.n))


def row_sums(matrix: sp.csr_matrix, values: NDArray[Any]) -> NDArray[Any]:
    """For each row, the sum of `values`, which has one value for each stored entry."""
    sums = np.r_[0, np.cumsum(values)]
    return sums[matrix.indptr[1:]] - sums[matrix.indptr[:-1]]


def unsatisfied(code: Code, members: sp.csr_matrix) -> sp.csr_matrix:
    """(events, checks): the syndromes."""
    odd = members @ code.by_bit
    odd.data &= 1
    odd.eliminate_zeros()
    return odd


def at_members(members: sp.csr_matrix, values: sp.csr_matrix) -> NDArray[Any]:
    """The entries of `values` at the stored entries of `members`, zeros included."""
    picked = (members + members.multiply(values)).tocsr()
    picked.sort_indices()
    return picked.data - 1


def describe(code: Code, events: Sequence[Event]) -> pd.DataFrame:
    """a, b, bits, `elementary` (no check has over two of them) and `absorbing` (each bit's are mostly satisfied)."""
    members = incidence(code, events)
    touched, odd = members @ code.by_bit, unsatisfied(code, members)
    outvoted = 2 * at_members(members, odd @ code.H) >= np.maximum(code.bit_degrees[members.indices], 1)
    return pd.DataFrame(
        {
            "a": np.diff(members.indptr).astype(np.int64),
            "b": np.diff(odd.indptr).astype(np.int64),
            "bits": pd.Series([list(event) for event in events], dtype=object),
            "elementary": row_sums(touched, touched.data > 2) == 0,
            "absorbing": row_sums(members, outvoted) == 0,
        }
    )


def events_of(code: Code, table: Any) -> list[Event]:
    """The events of a table with a column `bits`, or of a list of lists of bits."""
    if isinstance(table, pd.DataFrame):
        if "bits" not in table:
            raise InputError("the table of events has no column 'bits'")
        if (found_on := table.attrs.get("fingerprint", code.fingerprint)) != code.fingerprint:
            raise InputError(f"the events belong to matrix {found_on}, but the decoder's is {code.fingerprint}")
        table = table["bits"]
    events = []
    for place, bits in enumerate(table):
        values = np.asarray(sorted(bits) if isinstance(bits, set | frozenset) else bits)
        if values.ndim != 1 or not len(values) or values.dtype.kind not in "iu":
            raise InputError(f"event {place} must be a list of bit numbers, not {bits!r}")
        event = tuple(sorted(set(values.tolist())))
        if event[0] < 0 or event[-1] >= code.n or len(event) < len(values):
            raise InputError(f"event {place} must name different bits from 0 to {code.n - 1}, not {values.tolist()}")
        events.append(event)
    return events


def _ordered(code: Code, events: Sequence[Event], score: Callable[[Any, Any], Any]) -> list[Event]:
    parts = (incidence(code, events[at : at + 5000]) for at in range(0, max(len(events), 1), 5000))
    a, b = np.hstack([[np.diff(each.indptr), np.diff(unsatisfied(code, each).indptr)] for each in parts])
    return [events[at] for at in np.lexsort((a, score(a, b)))]


def smallest(code: Code, events: Sequence[Event]) -> list[Event]:
    """The events by a + 4b."""
    return _ordered(code, events, lambda a, b: a + 4 * b)


def likeliest(code: Code, events: Sequence[Event]) -> list[Event]:
    """The events in a rough order of danger that needs no decoding: few unsatisfied checks for their size."""
    return _ordered(code, events, lambda a, b: a / 8 + 3 * b / np.sqrt(np.maximum(a, 1)))
