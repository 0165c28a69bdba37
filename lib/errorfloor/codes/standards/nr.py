"""The LDPC codes of 5G NR and their rate matching, as 3GPP TS 38.212 defines them.

A code is one of two base graphs, lifted by circulants of a size z. A block is z consecutive bits, which come from one
column of the base graph. Filler bits pad the information to whole blocks, and are treated as shortened.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.bits import ranges, repeats
from errorfloor.codes.code import Link
from errorfloor.codes.lifting import lift
from errorfloor.codes.standards.tables import Built, blocks
from errorfloor.errors import InputError, whole

# The index of the set that each lifting size belongs to. Each set has its own shifts.
_SETS = {a << j: place for place, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384}
SIZES = sorted(_SETS)  # All lifting sizes (table 5.3.2-1).
INFORMATION = {1: 22, 2: 10}  # The number of blocks of information bits in each base graph.
ROWS = {1: 46, 2: 42}  # The number of rows of each base graph.
CORE = 4  # The number of first rows of a base graph that are used at every rate.
# For each base graph, the block of a whole circular buffer at which each redundancy version starts (table 5.4.2.1-2).
STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
MOST_SENT = 10**6  # The most bits of one transmission. A larger number is surely a mistake.


def _lifted_matrix(graph: int, z: int, rows: int) -> object:
    """Return the parity-check matrix of the first `rows` rows of 5G's base graph 1 or 2, lifted by the size z.

    The columns of the parity bits that belong to later rows are left out.
    """
    table = [row[: INFORMATION[graph] + rows] for row in blocks("5g", f"bg{graph}")[:rows]]
    return lift([[[cell[_SETS[z]] % z] if cell else [] for cell in row] for row in table], z)


def whole_graph(graph: int, z: int) -> Built:
    """Return the 5G code of the whole base graph 1 or 2 at the lifting size z. Its first 2z bits are punctured."""
    return Built.systematic(_lifted_matrix(graph, z, ROWS[graph]), punctured=f"0-{2 * z - 1}")


def _base_graph(k: int, n: int) -> int:
    """Return the 5G base graph, 1 or 2, for sending k information bits (CRC included) as n coded bits.

    TS 38.212, clause 7.2.2, chooses it by the rate and by the payload, which is k less the CRC. By clause 7.2.1 the CRC
    has 16 bits, or 24 if the payload is more than 3824 bits. Subtracting 16 gives the same choice in both cases.
    """
    payload = k - 16
    rate = k / n
    return 2 if payload <= 292 or (payload <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def _information_blocks(graph: int, k: int) -> int:
    """Return the number of columns of the base graph that k information bits must fit into (K_b in clause 5.2.2)."""
    if graph == 1:
        return 22
    if k > 640:
        return 10
    if k > 560:
        return 9
    return 8 if k > 192 else 6


def rate_matched(
    k: int,
    n: int | Sequence[int],
    base_graph: int | None = None,
    rv: int | Sequence[int] = 0,
    ncb: int | None = None,
) -> Built:
    """Return the 5G code for one block of `k` bits, CRC included, that is sent as `n` bits in redundancy version `rv`.

    For several transmissions, `n`, `rv` or both are lists. `base_graph` is 1 or 2, by default the standard's choice.
    `ncb` limits the circular buffer to that many bits. The result holds the parity-check matrix, and says which bits
    are punctured, shortened or repeated, and on which bits errors are counted.

    In TS 38.212, clause 7.2.2 chooses the base graph by the first transmission, clause 5.2.2 the lifting size and the
    filler bits, and clause 5.4.2.1 the bits that are sent. Rows of the base graph past the last parity bit that is sent
    are left out.
    """
    k = whole("k", k, 12, INFORMATION[1] * SIZES[-1])
    lengths, versions = _transmissions(n, rv)
    if sum(lengths) <= k:
        raise InputError(
            f"n must be above k = {k}, in the sum over all transmissions, but only {sum(lengths)} are sent"
        )
    graph = _base_graph(k, lengths[0]) if base_graph is None else whole("base_graph", base_graph, 1, 2)
    information_blocks = _information_blocks(graph, k)
    largest_k = information_blocks * SIZES[-1]
    if k > largest_k:
        raise InputError(
            f"base graph 2 holds at most k = {largest_k}, and the standard would split a longer block; "
            "give the k and n of one of its code blocks, or set base_graph to 1"
        )
    z = next(z for z in SIZES if information_blocks * z >= k)
    first_parity_bit = INFORMATION[graph] * z
    buffer = _circular_buffer(graph, z, ncb)
    pieces = [
        _transmitted_bits(buffer, graph, z, k, length, version)
        for length, version in zip(lengths, versions, strict=True)
    ]
    sent = np.concatenate(pieces)
    rows = max(CORE, math.ceil((sent.max() + 1 - first_parity_bit) / z))
    copies = np.bincount(sent, minlength=first_parity_bit + rows * z)
    fillers = np.arange(k, first_parity_bit)
    usage = {
        "counted": f"0-{k - 1}",
        "punctured": ranges(np.setdiff1d(np.flatnonzero(copies == 0), fillers)),
        "shortened": ranges(fillers) or None,
        "repeated": repeats(copies) or None,
    }
    link = Link(
        family="5G NR",
        first_bits=tuple(int(piece[0]) for piece in pieces),
        transmission_lengths=tuple(lengths) if len(set(lengths)) > 1 else (),
    )
    return Built(_lifted_matrix(graph, z, rows), usage, link=link)


def _transmissions(n: int | Sequence[int], rv: int | Sequence[int]) -> tuple[list[int], list[int]]:
    """Return two lists: the number of bits and the redundancy version of each transmission.

    Each of `n` and `rv` is a list, or a single number that holds for all transmissions.
    """
    lengths = [whole("n", length, high=MOST_SENT) for length in _as_list(n)]
    versions = [whole("rv", version, 0, 3) for version in _as_list(rv)]
    if len(lengths) == 1:
        return lengths * len(versions), versions
    if len(versions) == 1:
        return lengths, versions * len(lengths)
    if len(lengths) != len(versions):
        raise InputError(f"n lists {len(lengths)} transmissions and rv lists {len(versions)}; give one rv for each n")
    return lengths, versions


def _as_list(given: object) -> list[object]:
    """Return a nonempty list or tuple as a list, and any other value as a list with that one element."""
    return list(given) if isinstance(given, list | tuple) and given else [given]


def _circular_buffer(graph: int, z: int, ncb: int | None) -> NDArray[np.int64]:
    """Return the positions of the bits in 5G's circular buffer, for this base graph and lifting size z.

    The buffer holds all bits but the first 2z, filler bits included. `ncb`, if given, limits it to that many bits, as
    in TS 38.212, clause 5.4.2.1.
    """
    buffer = np.arange(2 * z, (INFORMATION[graph] + ROWS[graph]) * z)
    if ncb is None:
        return buffer
    with_fillers = INFORMATION[graph] * z
    if (ncb := whole("ncb", ncb)) <= with_fillers:
        raise InputError(f"ncb must be above {with_fillers}, the length of the block with its filler bits, not {ncb}")
    return buffer[:ncb]


def _transmitted_bits(buffer: NDArray[np.int64], graph: int, z: int, k: int, n: int, version: int) -> NDArray[np.int64]:
    """Return the positions of the n bits that one 5G transmission sends in this redundancy version.

    The transmission goes round the circular `buffer` of bit positions, and skips the filler bits, which follow the k
    information bits. `graph` is the base graph, and z is the lifting size.
    """
    whole_length = (INFORMATION[graph] + ROWS[graph] - 2) * z
    start = STARTS[graph][version] * len(buffer) // whole_length * z
    turn = np.roll(buffer, -start)
    return np.resize(turn[(turn < k) | (turn >= INFORMATION[graph] * z)], n)
