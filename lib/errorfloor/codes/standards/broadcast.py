"""The LDPC codes of DVB-S2, DVB-S2X, DVB-T2 and ATSC 3.0, and the parameters of their outer BCH codes.

Each code is given as a table of addresses, with one line for each group of 360 bits, which lists the checks of the
group's first bit. Within a standard, a code is identified by a key of its length and rate, such as "64800-r12".
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from errorfloor.codes.graph import from_ones
from errorfloor.codes.lifting import GROUP, repeat_accumulate_matrix
from errorfloor.codes.standards.tables import Bch, Built, table

Builders = dict[str, Callable[[], Built]]  # A function that builds each code, by the code's name in the catalogue.

T2_CODES = (
    *(f"64800-{rate}" for rate in ("r12", "r35", "r23", "r34", "r45", "r56")),
    *(f"16200-{rate}" for rate in ("r14", "r13", "r25", "r12", "r35", "r23", "r34", "r45", "r56")),
)
USUAL_T = 12  # The number t of errors that the outer BCH code corrects, for most codes.
# The codes of DVB-S2 and DVB-T2 whose BCH code corrects fewer errors, and their t.
LESSER_T = {"64800-r23": 10, "64800-r56": 10, "64800-r89": 8, "64800-r910": 8}
# ATSC's codes of type A, each with the number of checks in its staircase (dual-diagonal) part: the standard's M1.
STAIRCASES = {
    "64800-r215": 1800,
    "64800-r315": 1800,
    "64800-r415": 1800,
    "64800-r515": 1440,
    "64800-r715": 1080,
    "16200-r215": 3240,
    "16200-r315": 1080,
    "16200-r415": 1080,
    "16200-r515": 720,
}


def dvb_s2() -> Builders:
    """Return a dictionary from the name of each code of DVB-S2 to a function that builds the code."""
    return {f"dvb-s2-{key}": partial(_build_code, "dvb-s2", key) for key in table("dvb-s2")}


def dvb_s2x() -> Builders:
    """Return a dictionary from the name of each code that DVB-S2X adds to DVB-S2 to a function that builds the code."""
    return {f"dvb-s2x-{key}": partial(_build_code, "dvb-s2x", key) for key in table("dvb-s2x")}


def dvb_t2() -> Builders:
    """Return a dictionary from the name of each code of DVB-T2 to a function that builds the code."""
    return {f"dvb-t2-{key}": partial(_build_code, "dvb-t2", key) for key in T2_CODES}


def atsc3() -> Builders:
    """Return a dictionary from the name of each code of ATSC 3.0 to a function that builds the code."""
    return {f"atsc3-{key}": partial(_build_code, "atsc3", key) for key in table("atsc3")}


def address_lines(standard: str, key: str) -> list[list[int]]:
    """Return a code's table of addresses: for each group of 360 bits, the list of the checks of the group's first bit.

    `standard` names a data file, such as "dvb-t2", and `key` is a length and a rate, such as "64800-r12". A code that
    is not in that file is taken from DVB-S2, as most codes of DVB-T2 are.
    """
    lines = table(standard).get(key) or table("dvb-s2")[key]
    return [list(map(int, item.split(","))) for line in lines for item in line]


def _build_code(standard: str, key: str) -> Built:
    """Return the parity-check matrix of a code of DVB or ATSC, with the parameters of its outer BCH code.

    Errors are to be counted on its information bits only. `standard` names a data file, such as "dvb-s2", and `key` is
    a length in bits and a rate, such as "64800-r12" for rate 1/2.
    """
    addresses = address_lines(standard, key)
    n = int(key.split("-")[0])
    is_type_a = standard == "atsc3" and key in STAIRCASES
    matrix = _type_a_matrix(addresses, n, STAIRCASES[key]) if is_type_a else repeat_accumulate_matrix(addresses, n)
    corrects = LESSER_T.get(key, USUAL_T)
    bch = Bch(corrects=corrects, parity_bits=corrects * n.bit_length())
    return Built.systematic(matrix)._replace(bch=bch)


def _type_a_matrix(addresses: list[list[int]], n: int, staircase: int) -> sp.coo_matrix:
    """Return the parity-check matrix of an ATSC 3.0 code of type A with n bits, as A/322, clause 6.1.3.1, defines it.

    The first `staircase` checks form a dual-diagonal part, which gives the first parity bits. Each further check has a
    parity bit of degree 1. `addresses` has a line for each group of 360 information bits, and then for each group of
    360 of those first parity bits. A line lists the checks of its group's first bit.
    """
    # The parity bits are sent in the order of the groups of checks, so that each group of them is a circulant too.
    k = len(addresses) * GROUP - staircase
    m = n - k
    step = np.arange(GROUP)

    def group_of_checks(first: int) -> np.ndarray:
        """Return one check for each bit of a group of 360, given the check `first` of the group's first bit."""
        start, size = (0, staircase) if first < staircase else (staircase, m - staircase)
        return np.asarray(start + (first - start + step * (size // GROUP)) % size)

    ones = [
        (group_of_checks(address), group * GROUP + step) for group, line in enumerate(addresses) for address in line
    ]
    firsts = [*range(staircase // GROUP), *range(staircase, staircase + (m - staircase) // GROUP)]
    own_checks = np.concatenate([group_of_checks(first) for first in firsts])
    parity = k + np.arange(m)
    has_second_check = own_checks < staircase - 1
    ones += [(own_checks, parity), (own_checks[has_second_check] + 1, parity[has_second_check])]
    rows, columns = np.concatenate(ones, axis=1)
    return from_ones(rows, columns, m, n)
