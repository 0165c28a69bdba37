"""The codes of IEEE 802."""

import string

import numpy as np

from errorfloor.codes.graph import from_ones
from errorfloor.codes.lifting import lift
from errorfloor.codes.standards.tables import Built, blocks, table

WIMAX_LENGTHS = range(576, 2305, 96)
_DIGITS = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"


def wifi(key: str) -> Built:
    return Built.systematic(lift(blocks("802.11n", key), int(key.split("-")[0]) // 24))


def wigig(key: str) -> Built:
    return Built.systematic(lift(blocks("802.11ad", key), 42))


def wimax(n: int, rate: str) -> Built:
    """The shifts of the longest code are scaled down, but for rate 2/3 A they are taken modulo the size."""
    z = n // 24
    rows = blocks("802.16e", rate)
    shifts = [[[p % z if rate == "r23a" else p * z // 96 for p in cell] for cell in row] for row in rows]
    return Built.systematic(lift(shifts, z))


def ethernet() -> Built:
    """10GBASE-T: 384 checks of rank 325."""
    places = np.array(
        [[_DIGITS.index(digit) for digit in item] for line in table("802.3an")["checks"] for item in line]
    )
    matrix = from_ones((places + 64 * np.arange(6)).ravel(), np.repeat(np.arange(2048), 6), 384, 2048)
    return Built(matrix, {"counted": "0-1722"})


def optical() -> Built:
    """25G-EPON: a mother code of (17664,14592), sent as (16952,14392)."""
    usage = {"counted": "0-14391", "shortened": "14392-14591", "punctured": "17152-17663"}
    return Built(lift(blocks("802.3ca", "mother"), 256), usage)
