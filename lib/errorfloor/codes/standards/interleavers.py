"""The bit interleavers of DVB and ATSC 3.0, which decide how a codeword's bits are put on modulation symbols.

An interleaver is an array of the positions of the codeword's bits, in the order in which they are sent. `width` is the
number of bits that one symbol carries.
"""

from collections.abc import Sequence

import numpy as np

from errorfloor.arrays import Integers
from errorfloor.codes.lifting import GROUP
from errorfloor.codes.standards.broadcast import STAIRCASES, address_lines
from errorfloor.codes.standards.modes import family_of, modes_of
from errorfloor.codes.standards.tables import table

MOST_S2_COLUMNS = 5
"""An interleaver that is given by the name of a DVB-S2 code includes the standard's order of reading the columns only
up to this many bits in a symbol. With more bits, the name means that the columns are read in their natural order, as it
does in the stored results of release 0.3.0. The channel then states the order in its own setting `column_order`."""

# The column twists of DVB-T2 (EN 302 755, clause 6.1.3): the row at which the writing of each column starts. The key is
# the code's length and the number of bits in a symbol.
_T2_TWISTS = {
    (64800, 4): "0 0 2 4 4 5 7 7",
    (64800, 6): "0 0 2 2 3 4 4 5 5 7 8 9",
    (64800, 8): "0 2 2 2 2 3 7 15 16 20 22 22 27 27 28 32",
    (16200, 4): "0 0 0 1 7 20 20 21",
    (16200, 6): "0 0 0 2 2 2 3 3 3 6 7 7",
    (16200, 8): "0 0 0 1 7 20 20 21",
}
# The demultiplexer of DVB-T2 (clause 6.2.1): the place that each column's bit takes in one symbol or in a pair of them.
# An entry for a length and a rate overrides the entry for that length alone.
_T2_PLACES = {
    ("64800", 4): "7 1 4 2 5 3 6 0",
    ("64800", 6): "11 7 3 10 6 2 9 5 1 8 4 0",
    ("64800", 8): "15 1 13 3 8 11 9 5 10 6 4 7 12 2 14 0",
    ("64800-r35", 4): "0 5 1 2 4 7 3 6",
    ("64800-r35", 6): "2 7 6 9 0 3 1 8 4 11 5 10",
    ("64800-r35", 8): "2 11 3 4 0 9 1 8 10 13 7 14 6 15 5 12",
    ("64800-r23", 8): "7 2 9 0 4 6 13 3 14 10 15 5 8 12 11 1",
    ("16200", 4): "7 1 4 2 5 3 6 0",
    ("16200", 6): "11 7 3 10 6 2 9 5 1 8 4 0",
    ("16200", 8): "7 3 1 5 2 6 4 0",
    ("16200-r13", 4): "6 0 3 4 5 2 1 7",
    ("16200-r13", 6): "4 2 0 5 6 1 3 7 8 9 10 11",
    ("16200-r13", 8): "4 0 1 2 5 3 6 7",
    ("16200-r25", 4): "7 5 4 0 3 1 2 6",
    ("16200-r25", 6): "4 0 1 6 2 3 5 8 7 10 9 11",
    ("16200-r25", 8): "4 0 5 1 2 3 6 7",
}
_T2_LITE = ("16200-r13", "16200-r25")  # The parity bits of these codes are interleaved even under QPSK.


def by_columns(bits: Integers, columns: int, column_order: Sequence[int] = ()) -> Integers:
    """Return `bits` after a block interleaver, which writes them into `columns` columns and reads them row by row.

    Within each row the columns are read in `column_order`, by default from first to last.

    >>> by_columns(np.arange(6), 2).tolist()
    [0, 3, 1, 4, 2, 5]
    >>> by_columns(np.arange(6), 3, (2, 0, 1)).tolist()
    [4, 0, 2, 5, 1, 3]
    """
    return bits.reshape(columns, -1)[list(column_order or range(columns))].T.ravel()


def column_order_of(name: str, width: int) -> tuple[int, ...]:
    """Return the order in which the block interleaver of DVB-S2 or S2X reads its columns, for the code with this name.

    `width` is the number of bits in a symbol, and so of columns. The result is () if they are read from first to last.
    """
    modes = modes_of(name) or {}
    return next((mode.column_order for mode in modes.values() if len(mode.column_order) == width), ())


def length_of(name: str) -> int:
    """Return the code length n that the name of a code of DVB or ATSC holds, such as 64800 for "dvb-s2-64800-r12"."""
    return int(name.split("-")[-2])


def interleaver_of(name: str, width: int) -> Integers | None:
    """Return the positions of a named code's bits in the order in which its standard sends them, `width` to a symbol.

    The result is None if the code is not one of DVB or ATSC, or if its standard has no interleaver for such symbols.
    """
    family = family_of(name)
    key = "-".join(name.split("-")[-2:])
    if family in ("DVB-S2", "DVB-S2X"):
        return _dvb_s2_interleaver(name, length_of(name), width)
    if family == "DVB-T2":
        return _dvb_t2_interleaver(key, length_of(name), width)
    if family == "ATSC 3.0":
        return _atsc3_interleaver(key, length_of(name), width)
    return None


def _dvb_s2_interleaver(name: str, n: int, width: int) -> Integers | None:
    """Return the order in which DVB-S2 or S2X sends the n bits of a named code, with `width` bits in a symbol.

    This is the block interleaver of EN 302 307, clause 5.3.3. The result is None if `width` is at most 2 or does not
    divide n.
    """
    if width <= 2 or n % width:
        return None
    column_order = column_order_of(name, width) if width <= MOST_S2_COLUMNS else ()
    return by_columns(np.arange(n), width, column_order)


def _parity_interleaver(standard: str, key: str, n: int) -> Integers:
    """Return the positions of a code's n bits in the order that the parity interleaver of DVB-T2 and ATSC 3.0 gives.

    The k information bits stay in place. With q = (n − k)/360, entry k + 360t + s of the result is k + qs + t, for
    0 ≤ s < 360 and 0 ≤ t < q. k is looked up in the data file named `standard`, under `key`, which is the code's length
    and rate, such as "64800-r12" for rate 1/2.
    """
    # After this reordering, each group of 360 parity bits forms circulants in H, as the information bits do.
    k = GROUP * len(address_lines(standard, key))
    return np.r_[:k, by_columns(np.arange(k, n), GROUP)]


def _dvb_t2_interleaver(key: str, n: int, width: int) -> Integers | None:
    """Return the order in which DVB-T2 sends a code's n bits, `width` to a symbol, or None if it has no interleaver.

    `key` is the code's length and rate, such as "64800-r12" for rate 1/2. The bits pass through the parity interleaver,
    the column-twist interleaver and the demultiplexer.
    """
    bits = _parity_interleaver("dvb-t2", key, n)
    if (n, width) not in _T2_TWISTS:
        return bits if width == 2 and key in _T2_LITE else None
    twists = [int(twist) for twist in _T2_TWISTS[n, width].split()]
    places = [int(place) for place in _T2_PLACES.get((key, width), _T2_PLACES[str(n), width]).split()]
    untwisted = bits.reshape(len(twists), -1)
    columns = np.array([np.roll(column, twist) for column, twist in zip(untwisted, twists, strict=True)])
    return np.asarray(columns[np.argsort(places)].T.ravel())


def _atsc3_interleaver(key: str, n: int, width: int) -> Integers | None:
    """Return the order in which ATSC 3.0 sends a code's n bits, `width` to a symbol, or None if it defines no order.

    `key` is the code's length and rate, such as "64800-r715" for rate 7/15. The bits pass through the parity
    interleaver (except in the standard's codes of type A), a permutation of the groups of 360 bits, and a block
    interleaver with `width` columns. The bits that do not fill a whole group in every column are sent last.
    """
    lines = {int(bits): rest for bits, *rest in table("atsc3-interleavers")[key]}
    if width not in lines:
        return None
    block_type, groups = lines[width]
    bits = np.arange(n) if key in STAIRCASES else _parity_interleaver("atsc3", key, n)
    bits = bits.reshape(-1, GROUP)[[int(group) for group in groups.split(",")]].ravel()
    first, last = np.split(bits, [n - n % (GROUP * width)])
    if block_type == "A":
        return np.r_[by_columns(first, width), by_columns(last, width)]
    return np.r_[first.reshape(-1, width, GROUP).transpose(0, 2, 1).ravel(), last]
