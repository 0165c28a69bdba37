"""A binary linear code, given by its parity-check matrix."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.errors import InputError, number, whole

if TYPE_CHECKING:
    from errorfloor.codes.symmetry import Symmetry

MAX_SIDE = 1_000_000
MAX_EDGES = 20_000_000

BitSet = str | Iterable[int | str] | None
"""Bits numbered from 0: a list of numbers and inclusive ranges, as in `[3, "10-19"]` or `"3, 10-19"`.
`"0-99:10"` is every tenth of a range."""
_RANGE = re.compile(r"\s*(?P<first>\d{1,18})\s*(?:-\s*(?P<last>\d{1,18})\s*(?::\s*(?P<stride>\d{1,18})\s*)?)?")
_log = logging.getLogger(__name__)


def check_size(checks: int, bits: int, edges: int = 0) -> None:
    """Refuse a size before anything of that size is allocated."""
    if min(checks, bits) < 1:
        raise InputError(f"a matrix of {checks} checks and {bits} bits is empty")
    if max(checks, bits) > MAX_SIDE:
        raise InputError(f"a matrix of {checks:,} checks and {bits:,} bits is past the limit of {MAX_SIDE:,} of each")
    if edges > MAX_EDGES:
        raise InputError(f"a matrix with {edges:,} ones is past the limit of {MAX_EDGES:,}")


class Graph(NamedTuple):
    """The Tanner graph as compiled code takes it."""

    start: NDArray[np.int32]  # where each bit's checks start in `checks`
    checks: NDArray[np.int32]
    row_start: NDArray[np.int32]  # where each check's bits start in `bits`
    bits: NDArray[np.int32]


class Code:
    """A parity-check matrix (checks × bits), and how its bits are used.

    Args:
        H: The matrix, dense or sparse, of zeros and ones.
        punctured: The bits that are not sent. Like the next two, a list of numbers and ranges, from 0: "0-19, 40".
        shortened: The bits that are known to be 0.
        counted: The bits that can put a frame in error; by default all.
        rate: The rate in Eb/N0, in place of k / (bits sent). It may be a fraction, as in "223/255".
        corrects: The strength t of an outer code. A frame then fails only with more than t counted bits wrong.
        origin, doubts, skipped: How its file was read, what was doubtful in it, and which lines held no data.

    >>> code = Code([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    >>> code.n, code.m, code.k
    (3, 3, 1)
    """

    def __init__(
        self,
        H: Any,
        *,
        punctured: BitSet = None,
        shortened: BitSet = None,
        counted: BitSet = None,
        rate: float | str | None = None,
        corrects: int = 0,
        origin: str = "given as a matrix",
        doubts: Iterable[str] = (),
        skipped: Iterable[str] = (),
    ) -> None:
        self.H: sp.csr_matrix = _binary(H)
        self.m: int = self.H.shape[0]
        self.n: int = self.H.shape[1]
        self.origin, self.doubts, self.skipped = origin, tuple(doubts), tuple(skipped)
        self._has_warned = False
        self.punctured = self.named_bits("punctured", punctured)
        self.shortened = self.named_bits("shortened", shortened)
        self.counted = np.arange(self.n) if counted is None else self.named_bits("counted", counted)
        self.stated_rate = None if rate is None else _rate(rate)
        if both := np.intersect1d(self.punctured, self.shortened).tolist():
            raise InputError(f"bit {both[0]} is both punctured and shortened")
        self.sent: NDArray[np.bool_] = np.ones(self.n, bool)
        self.sent[self.punctured] = self.sent[self.shortened] = False
        if not self.sent.any():
            raise InputError("every bit is punctured or shortened, so nothing is sent")
        self.bits_at_risk = len(np.setdiff1d(self.counted, self.shortened))  # what a bit error rate divides by
        if not self.bits_at_risk:
            raise InputError("counted names no bit that can be in error")
        self.corrects = whole("corrects", corrects, 0, self.bits_at_risk - 1)
        if len(self.punctured) and self.k > self.sent.sum():
            raise InputError(f"only {self.sent.sum()} bits are sent, fewer than k = {self.k}, so its rate is above 1")

    def named_bits(self, name: str, given: BitSet) -> NDArray[np.int64]:
        return named_bits(name, given, self.n)

    def __repr__(self) -> str:
        return f"Code(n={self.n}, m={self.m}, fingerprint={self.fingerprint!r})"

    @property
    def edges(self) -> int:
        return int(self.H.nnz)

    @cached_property
    def by_bit(self) -> sp.csr_matrix:
        """The transpose of H: row i lists the checks of bit i."""
        return self.H.T.tocsr()

    @cached_property
    def bit_degrees(self) -> NDArray[np.int32]:
        return np.diff(self.by_bit.indptr)

    @cached_property
    def check_degrees(self) -> NDArray[np.int32]:
        return np.diff(self.H.indptr)

    @cached_property
    def unknown(self) -> NDArray[np.int64]:
        """The bits that are not shortened."""
        return np.setdiff1d(np.arange(self.n), self.shortened)

    @cached_property
    def pruned(self) -> sp.csr_matrix:
        """H with no edges to shortened bits."""
        H = self.H.copy()
        H.data[np.isin(H.indices, self.shortened)] = 0
        H.eliminate_zeros()
        return H

    @cached_property
    def adjacency(self) -> Graph:
        """The graph of `pruned`."""
        H, by_bit = self.pruned, self.pruned.T.tocsr()
        return Graph(by_bit.indptr, by_bit.indices, H.indptr, H.indices)

    @cached_property
    def k(self) -> int:
        """n − rank(H) over GF(2), with the shortened bits left out."""
        from errorfloor.codes.gf2 import matrix_rank  # Numba takes a second to import

        return len(self.unknown) - matrix_rank(self.H[:, self.unknown])

    @property
    def rate(self) -> float:
        return self.stated_rate or self.k / int(self.sent.sum())

    def sigma(self, ebn0: float) -> float:
        """The standard deviation of Gaussian noise at this Eb/N0 in dB, for y = 1 + noise."""
        from errorfloor.channels.gaussian import sigma_at

        return sigma_at(self, ebn0)

    def above_capacity(self, margin: float) -> float:
        """The Eb/N0, to half a dB, that is `margin` dB above Shannon's limit for this rate."""
        from errorfloor.channels.gaussian import above_capacity

        return above_capacity(self, margin)

    @cached_property
    def symmetry(self) -> "Symmetry":
        """The automorphisms of its graph that keep its punctured, shortened and counted bits."""
        from errorfloor.codes.symmetry import Symmetry

        return Symmetry.of(self)

    @cached_property
    def fingerprint(self) -> str:
        """16 hex digits of the SHA-256 of a line `row,column` for each one of H, in order."""
        ones = self.H.tocoo()
        lines = "".join(map("{},{}\n".format, ones.row.tolist(), ones.col.tolist()))
        return hashlib.sha256(lines.encode()).hexdigest()[:16]

    @cached_property
    def girth(self) -> int | None:
        girth = self.graph().girth()
        return int(girth) if 0 < girth < np.inf else None

    def graph(self) -> Any:
        """The Tanner graph for igraph: the bits, then the checks."""
        import igraph

        ones = self.H.tocoo()
        return igraph.Graph(n=self.n + self.m, edges=np.column_stack([ones.col, ones.row + self.n]))

    def usage(self) -> dict[str, Any]:
        """The keyword arguments that make this code from its matrix."""
        return {
            "punctured": ranges(self.punctured) or None,
            "shortened": ranges(self.shortened) or None,
            "counted": ranges(self.counted) if len(self.counted) < self.n else None,
            "rate": self.stated_rate,
            **({"corrects": self.corrects} if self.corrects else {}),
        }

    @property
    def warnings(self) -> list[str]:
        """A sentence for each sign that this is not the matrix that was meant."""
        from errorfloor.codes.doubts import doubts

        return [*self.doubts, *doubts(self)]

    def warn(self) -> None:
        """Log its warnings, the first time that it is asked to."""
        if not self._has_warned:
            self._has_warned = True
            for warning in self.warnings:
                _log.warning("warning: %s", warning)

    def info(self) -> dict[str, Any]:
        """Its sizes, degrees, girth and fingerprint, how its file was read, and its warnings."""
        return {
            "n": self.n,
            "m": self.m,
            "k": self.k,
            "edges": self.edges,
            "bit_degrees": dict(sorted(Counter(self.bit_degrees.tolist()).items())),
            "check_degrees": dict(sorted(Counter(self.check_degrees.tolist()).items())),
            "girth": self.girth,
            "fingerprint": self.fingerprint,
            **self.usage(),
            "rate": self.rate,
            "read_as": self.origin,
            "skipped": list(self.skipped),
            "warnings": self.warnings,
        }


def named_bits(name: str, given: BitSet, n: int) -> NDArray[np.int64]:
    """The bits of a setting called `name`, on a code of n bits.

    >>> named_bits("punctured", "3, 10-30:10", 40).tolist()
    [3, 10, 20, 30]
    """
    if given is not None and not isinstance(given, Iterable):
        raise InputError(f'{name} must be a list of bits or a range such as "0-19", not {given!r}')
    chosen = np.zeros(n, bool)
    for item in given.split(",") if isinstance(given, str) else [] if given is None else given:
        if not isinstance(item, str):
            chosen[whole(f"a bit of {name}", item, 0, n - 1)] = True
            continue
        if not (match := _RANGE.fullmatch(item)):
            raise InputError(
                f'{name}: {item!r} is neither a bit nor a range such as "0-19", or "0-99:10" with a stride'
            )
        first = whole(f"a bit of {name}", int(match["first"]), 0, n - 1)
        last = whole(f"the end of a range of {name}", int(match["last"] or first), first, n - 1)
        stride = whole(f"the stride of a range of {name}", int(match["stride"] or 1))
        chosen[first : last + 1 : stride] = True
    return np.flatnonzero(chosen)


def _rate(given: object) -> float:
    """From a number, or from a text such as "223/255"."""
    if isinstance(given, str):
        numerator, _, denominator = given.partition("/")
        try:
            given = float(numerator) / float(denominator or 1)
        except (ValueError, ZeroDivisionError):
            raise InputError(f"rate must be a number or a fraction such as 223/255, not {given!r}") from None
    return number("rate", given, 0, 1, above=True)


def ranges(bits: NDArray[np.int64]) -> str:
    """
    >>> ranges(np.array([0, 1, 2, 7]))
    '0-2, 7'
    """
    runs = np.split(bits, np.flatnonzero(np.diff(bits) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def from_ones(rows: Any, columns: Any, checks: int, bits: int) -> sp.coo_matrix:
    check_size(checks, bits, len(rows))
    return sp.coo_matrix((np.ones(len(rows), np.int32), (rows, columns)), shape=(checks, bits))


def _binary(H: Any) -> sp.csr_matrix:
    try:
        given: Any = H if sp.issparse(H) else np.asarray(H)
    except ValueError:
        raise InputError("the rows of H differ in length") from None
    if given.ndim != 2 or given.dtype.kind not in "biuf":
        raise InputError(f"H must be a two-dimensional matrix of numbers, not {given.dtype} of shape {given.shape}")
    check_size(given.shape[0], given.shape[1], given.nnz if sp.issparse(given) else int(np.count_nonzero(given)))
    if not sp.issparse(given):
        places = np.nonzero(given)
        given = sp.coo_matrix((given[places].astype(float), places), shape=given.shape)
    ones = sp.coo_matrix(given.astype(float))
    ones.sum_duplicates()
    ones.eliminate_zeros()
    if len(wrong := np.flatnonzero(ones.data != 1)):
        at = wrong[0]
        raise InputError(
            f"the matrix is not binary: it has {ones.data[at]:g} at row {ones.row[at]}, column {ones.col[at]} "
            "(counted from 0)"
        )
    if not ones.nnz:
        raise InputError("the matrix holds nothing but zeros")
    matrix = sp.csr_matrix(ones, dtype=np.uint8)
    matrix.sort_indices()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix
