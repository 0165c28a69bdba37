"""The LDPC codes of the Consultative Committee for Space Data Systems (CCSDS).

These are the telecommand codes of CCSDS 231.0-B, and the code C2 and the AR4JA codes of CCSDS 131.0-B.
"""

import numpy as np

from errorfloor.codes.graph import from_ones
from errorfloor.codes.lifting import lift
from errorfloor.codes.standards.tables import Built, blocks, table

RATES = {"r12": 2, "r23": 4, "r45": 8}  # The number of blocks of information bits in the AR4JA code of each rate.
# The three block rows of AR4JA at rate 4/5. A lower rate uses only the last columns. Each block is a sum of the
# standard's permutation matrices, and its cell lists their numbers, with 0 for the identity.
_AR4JA = (
    ((), (), (), (), (), (), (), (), (0,), (), (0, 1)),
    ((21, 22, 23), (0,), (15, 16, 17), (0,), (9, 10, 11), (0,), (0,), (0,), (), (0,), (2, 3, 4)),
    ((0,), (24, 25, 26), (0,), (18, 19, 20), (0,), (12, 13, 14), (0,), (5, 6), (), (7, 8), (0,)),
)


def telecommand(n: int) -> Built:
    """Return the CCSDS telecommand code of rate 1/2 with n bits, where n is 128, 256 or 512."""
    return Built.systematic(lift(blocks("ccsds", str(n)), n // 8))


def c2() -> Built:
    """Return the CCSDS code C2 of 8176 bits, with no shortening or puncturing, and with errors counted on every bit."""
    return Built(lift(blocks("ccsds", "c2"), 511), {})


def c2_as_sent() -> Built:
    """Return the CCSDS code C2 as it is transmitted, which is the (8160,7136) code of CCSDS 131.0-B.

    The first 18 bits are shortened, and two bits are appended. Those two are in no check, so they are left out of the
    matrix and only lower the rate.
    """
    return Built(c2().matrix, {"shortened": "0-17", "counted": "18-7153", "rate": "7136/8160"})


def ar4ja(k: int, rate: str) -> Built:
    """Return the CCSDS AR4JA code with k information bits, whose last block of bits is punctured.

    k is 1024, 4096 or 16384, and `rate` is "r12", "r23" or "r45", for 1/2, 2/3 or 4/5.
    """
    size = k // RATES[rate]
    width = RATES[rate] + 3
    i = np.arange(size)
    quarter = size // 4
    permutations = [i]
    for theta, *phis in table("ccsds")["permutations"]:
        phi = np.array(phis[size.bit_length() - 8].split(","), int)
        permutations.append(quarter * ((int(theta) + i // quarter) % 4) + (phi[i // quarter] + i) % quarter)
    ones = [
        (row * size + i, column * size + permutations[number])
        for row, cells in enumerate(_AR4JA)
        for column, cell in enumerate(cells[-width:])
        for number in cell
    ]
    rows, columns = np.concatenate(ones, axis=1)
    n = width * size
    return Built.systematic(from_ones(rows, columns, 3 * size, n), punctured=f"{n - size}-{n - 1}")
