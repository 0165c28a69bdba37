"""5G NR, by 3GPP TS 38.212."""

from errorfloor.codes.lifting import lift
from errorfloor.codes.standards.tables import Built, blocks
from errorfloor.errors import InputError, whole

_SETS = {a << j: place for place, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384}
SIZES = sorted(_SETS)  # table 5.3.2-1
INFORMATION = {1: 22, 2: 10}  # the blocks of information bits in each base graph
ROWS = {1: 46, 2: 42}
CORE = 4  # the rows that every rate has


def _lifted(graph: int, z: int, rows: int) -> object:
    table = [row[: INFORMATION[graph] + rows] for row in blocks("5g", f"bg{graph}")[:rows]]
    return lift([[[cell[_SETS[z]] % z] if cell else [] for cell in row] for row in table], z)


def whole_graph(graph: int, z: int) -> Built:
    """The first two blocks are never sent."""
    return Built.systematic(_lifted(graph, z, ROWS[graph]), punctured=f"0-{2 * z - 1}")


def _base_graph(k: int, n: int) -> int:
    """Clause 7.2.2, which goes by the payload. By clause 7.2.1 its CRC has 16 bits, or 24 if it is over 3824."""
    payload = k - 16
    rate = k / n
    return 2 if payload <= 292 or (payload <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def rate_matched(k: int, n: int, base_graph: int | None = None) -> Built:
    """One code block of `k` bits, CRC included, sent as `n` bits in redundancy version 0.

    Clause 7.2.2 chooses the base graph, clause 5.2.2 the lifting size and the filler bits, and clause 5.4.2.1 the bits
    that are sent. Checks whose own parity bits are not sent are left out, in whole blocks.
    """
    k = whole("k", k, 12, INFORMATION[1] * SIZES[-1])
    n = whole("n", n)
    if n <= k:
        raise InputError(f"n must be above k, so at least {k + 1}, not {n}")
    graph = _base_graph(k, n) if base_graph is None else whole("base_graph", base_graph, 1, 2)
    used = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    if k > used * SIZES[-1]:
        raise InputError(
            f"base graph 2 holds at most k = {used * SIZES[-1]}, and the standard would split a longer block; "
            f"with base graph 1, n is at most {3 * k}"
        )
    z = next(z for z in SIZES if used * z >= k)
    parity = n - (k - 2 * z)  # the parity bits that are sent
    first = INFORMATION[graph] * z  # and where they start
    if parity > ROWS[graph] * z:
        raise InputError(
            f"n is at most {n - parity + ROWS[graph] * z} for this k, since repeated bits are not modelled"
        )
    rows = max(CORE, -(-parity // z))
    punctured = [f"0-{2 * z - 1}"]
    if parity < rows * z:
        punctured.append(f"{first + parity}-{first + rows * z - 1}")
    usage = {"counted": f"0-{k - 1}", "punctured": punctured, "shortened": f"{k}-{first - 1}" if k < first else None}
    return Built(_lifted(graph, z, rows), usage)
