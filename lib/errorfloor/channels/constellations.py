"""Signal constellations and their bit labels: PAM, QAM, PSK, APSK, and tables that the user supplies.

A *carrier* is a part of a symbol that can be demapped by itself. It is the whole symbol, or the I or Q component if the
two are mapped separately, as in square QAM. A bit's *level* is its position in its carrier's label, counted from the
most significant bit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Integers
from errorfloor.codes.standards.constellations import points_of
from errorfloor.errors import InputError

Labelling = Literal["halves", "alternating"]
"""How a QAM symbol's bits are divided: the first half to I, as in IEEE 802.11, or to I and Q in turn, as in 5G."""
Table = tuple[tuple[float, float], ...]
"""A user's constellation: the point (I, Q) of each label, in the order of the labels."""

QAM_BITS = {"qpsk": 2, "4qam": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10, "4096qam": 12}
PAM_BITS = {"bpsk": 1, "4pam": 2}
S2X_APSK = ("8apsk", "64apsk", "128apsk", "256apsk")  # These have no generic form: only DVB-S2X defines their points.
MOST_POINTS = 256  # The limit on a user's table, since the demapper tries every point for every symbol.

# ETSI EN 302 307-1, clause 5.4. Each label in turn has an entry "ring:angle". Ring 0 is the innermost, and the
# angle is in units of 7.5°.
_RINGS = {
    "8psk": "0:6 0:0 0:24 0:30 0:12 0:42 0:18 0:36",
    "16apsk": "1:6 1:-6 1:18 1:-18 1:2 1:-2 1:22 1:-22 1:10 1:-10 1:14 1:-14 0:6 0:-6 0:18 0:-18",
    "32apsk": "1:6 1:10 1:-6 1:-10 1:18 1:14 1:-18 1:-14 2:3 2:9 2:-6 2:-12 2:18 2:12 2:-21 2:-15 "
    "1:2 0:6 1:-2 0:-6 1:22 0:18 1:-22 0:-18 2:0 2:6 2:-3 2:-9 2:21 2:15 2:24 2:-18",
}
NAMES = (*PAM_BITS, *QAM_BITS, *_RINGS, *S2X_APSK)


@dataclass(frozen=True)
class Constellation:
    """A labelled signal constellation, whose symbols have a mean energy of 1.

    A symbol consists of one *carrier*, or of two identical ones (I and Q) that are mapped separately, as in square QAM.
    A bit's *level* is its position in its carrier's label, counted from the most significant bit.
    """

    points: Floats  # The coordinates of one carrier's points, with the shape (labels, dimensions).
    places: Integers  # The position of each bit within its symbol's label, with the shape (carriers, levels).

    @property
    def bits(self) -> int:
        """Return the number of bits in a symbol."""
        return self.places.size

    @property
    def levels(self) -> int:
        """Return the number of bits in a symbol, or half of it if I and Q are mapped separately, as in square QAM."""
        return int(self.places.shape[1])

    @property
    def labels(self) -> Integers:
        """Return the bits that label each constellation point in `self.points`, most significant bit first.

        The result has a row for each point, and a column for each bit.
        """
        return np.arange(len(self.points))[:, None] >> np.arange(self.levels)[::-1] & 1

    @property
    def symbols(self) -> NDArray[np.complex128]:
        """Return the constellation as complex numbers I + jQ. Entry i is the symbol whose bits spell i in binary."""
        bits = np.arange(2**self.bits)[:, None] >> np.arange(self.bits)[::-1] & 1
        carrier_labels = bits[:, self.places] @ (1 << np.arange(self.levels)[::-1])
        coordinates = self.points[carrier_labels].reshape(len(bits), -1)
        return np.asarray(coordinates @ np.array([1, 1j])[: coordinates.shape[1]])


def constellation(modulation: str | Table, labelling: Labelling, radii: Sequence[float]) -> Constellation:
    """Return uniform QAM or PAM, DVB-S2's 8PSK or APSK, or a user's table of points, scaled to a mean energy of 1.

    `modulation` is a name such as "16qam", or a table of (I, Q) pairs. `labelling` says whether I gets the first
    half of a QAM symbol's bits ("halves"), or I and Q take bits in turn ("alternating"). `radii` are the radii of
    APSK's outer rings, divided by that of the innermost ring.

    >>> qam = constellation("16qam", "alternating", ())
    >>> (qam.points[:, 0] * 10**0.5).round().tolist(), qam.places.tolist()
    ([-3.0, -1.0, 3.0, 1.0], [[0, 2], [1, 3]])
    """
    if not isinstance(modulation, str):
        points = np.array(modulation)
        return _unit_energy_constellation(points if points[:, 1].any() else points[:, :1])
    if modulation in PAM_BITS:
        return _unit_energy_constellation(_gray_amplitudes(PAM_BITS[modulation]))
    if modulation in QAM_BITS:
        bits = np.arange(QAM_BITS[modulation])
        places = bits.reshape(2, -1) if labelling == "halves" else bits.reshape(-1, 2).T
        return Constellation(
            _unit_energy_constellation(_gray_amplitudes(places.shape[1])).points / math.sqrt(2), places
        )
    rings, angles = np.array([entry.split(":") for entry in _RINGS[modulation].split()], int).T
    radians = np.radians(7.5 * angles)
    return _unit_energy_constellation(
        np.r_[1, radii][rings, None] * np.column_stack([np.cos(radians), np.sin(radians)])
    )


def shaped_constellation(name: str, radii: Sequence[float]) -> Constellation:
    """Return the DVB-S2X or ATSC 3.0 constellation called `name`, with these ring radii if it is made of rings.

    If I and Q are mapped separately, they take a symbol's bits in turn, and Q takes the first bit.
    """
    carrier = _unit_energy_constellation(points_of(name, radii))
    if carrier.points.shape[1] == 2:
        return carrier
    q_places, i_places = np.arange(2 * carrier.levels).reshape(-1, 2).T
    return Constellation(points=carrier.points / math.sqrt(2), places=np.array([i_places, q_places]))


def _gray_amplitudes(bits: int) -> Floats:
    """Return the amplitudes ±1, ±3, ... of Gray-coded PAM in the order of their labels, with the shape (2^bits, 1)."""
    steps = np.arange(2**bits)
    points = np.empty((len(steps), 1))
    points[steps ^ steps >> 1, 0] = 2 * steps - steps[-1]
    return points


def _unit_energy_constellation(points: Floats) -> Constellation:
    """Return the constellation of `points`, scaled to a mean energy of 1, with I and Q not demapped separately.

    Row i of `points` holds the one or two coordinates of the point whose bit label is i in binary.
    """
    levels = len(points).bit_length() - 1
    return Constellation(points / math.sqrt((points**2).sum(axis=1).mean()), np.arange(levels)[None])


def table_of(given: object) -> Table:
    """Check a user's constellation points, and return them as (I, Q) pairs.

    `given` lists the points in the order of their labels, as real numbers, complex numbers or pairs of I and Q.
    `InputError` is raised unless they are distinct and their number is a power of two from 2 to 256.
    """
    try:
        array = np.array(given, complex)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim == 2 and array.shape[1] == 2 and not array.imag.any():
        array = array @ [1, 1j]
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise InputError("modulation must be a name, or a list of points: each a number, or a pair of I and Q")
    if len(array) not in [2**bits for bits in range(1, MOST_POINTS.bit_length())]:
        raise InputError(f"modulation has {len(array)} points, but needs a power of two from 2 to {MOST_POINTS}")
    excluded = np.tril(np.full((len(array), len(array)), np.inf))  # Each pair of different labels is compared once.
    distances = np.abs(array[:, None] - array) + excluded
    first, second = np.unravel_index(distances.argmin(), distances.shape)
    if distances[first, second] <= 1e-6 * np.abs(array).max():
        raise InputError(
            f"modulation has a repeated point: those of the labels {first} and {second} are the same; "
            "give each label a point of its own"
        )
    return tuple(zip(array.real.tolist(), array.imag.tolist(), strict=True))
