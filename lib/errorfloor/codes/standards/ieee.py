"""The LDPC codes of the IEEE standards 802.11n, 802.11ad, 802.16e, 802.3an and 802.3ca."""

import string

import numpy as np

from errorfloor.codes.graph import from_ones
from errorfloor.codes.lifting import lift
from errorfloor.codes.standards.tables import Built, blocks, table

WIMAX_LENGTHS = range(576, 2305, 96)
# The digits of base 64, in which 802.3an.txt gives the checks of each bit.
_DIGITS = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"


def wifi(key: str) -> Built:
    """Return the code of IEEE 802.11n (Wi-Fi) with the length and the rate in `key`, such as "648-r12"."""
    return Built.systematic(lift(blocks("802.11n", key), int(key.split("-")[0]) // 24))


def wigig(key: str) -> Built:
    """Return the code of IEEE 802.11ad (WiGig) with the length and the rate in `key`, such as "672-r12"."""
    return Built.systematic(lift(blocks("802.11ad", key), 42))


def wimax(n: int, rate: str) -> Built:
    """Return the code of IEEE 802.16e (WiMAX) with n bits and the given rate, such as "r12" or "r23a".

    The standard lists the shifts p of the longest code, whose circulants have the size 96. For the size z = n/24 a
    shift becomes ⌊p z / 96⌋, except at rate 2/3 A, where it becomes p mod z.
    """
    z = n // 24
    rows = blocks("802.16e", rate)
    shifts = [[[p % z if rate == "r23a" else p * z // 96 for p in cell] for cell in row] for row in rows]
    return Built.systematic(lift(shifts, z))


def ethernet() -> Built:
    """Return the (2048,1723) code of IEEE 802.3an (10GBASE-T), whose matrix has 384 checks and the rank 325."""
    places = np.array(
        [[_DIGITS.index(digit) for digit in item] for line in table("802.3an")["checks"] for item in line]
    )
    matrix = from_ones((places + 64 * np.arange(6)).ravel(), np.repeat(np.arange(2048), 6), 384, 2048)
    return Built(matrix, {"counted": "0-1722"})


def optical() -> Built:
    """Return the code of IEEE 802.3ca (25G-EPON): a (17664,14592) code that is shortened and punctured to
    (16952,14392).
    """
    usage = {"counted": "0-14391", "shortened": "14392-14591", "punctured": "17152-17663"}
    return Built(lift(blocks("802.3ca", "mother"), 256), usage)
