"""The points of the constellations of DVB-S2X and ATSC 3.0, in the order of their labels.

A label is the group of code bits that a point carries, read as a binary number. The modulated channels use these
points.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from errorfloor.arrays import Floats
from errorfloor.codes.standards.tables import table


def points_of(name: str, radii: Sequence[float]) -> Floats:
    """Return the points of the constellation `name` in constellations.txt, with the shape (labels, dimensions).

    The points are not normalised. For a constellation on rings, `radii` gives the radii of the outer rings relative to
    the innermost. A constellation that is the same on I and on Q has one dimension, and its labels are those of one
    axis.

    >>> points_of("8+8-r1830", ())[0b0110].tolist()
    [-0.4718, -0.2606]
    """
    [layout], *lines = table("constellations")[name]
    items = [item for line in lines for item in line]
    if layout == "amplitudes":
        return _axis_points(np.array(items, float))
    return _mirrored_points(np.array([_parse_point(item, radii) for item in items]), layout)


def _parse_point(item: str, radii: Sequence[float]) -> list[float]:
    """Return the coordinates [I, Q] of a point that constellations.txt writes as `I,Q` or as `ring:angle`.

    Rings are counted from 1 at the inside, and the angle is in units of π. The innermost ring has the radius 1, and
    `radii` gives the others.
    """
    if "," in item:
        return [float(coordinate) for coordinate in item.split(",")]
    ring, angle = item.split(":")
    radius = (1.0, *radii)[int(ring) - 1]
    radians = math.pi * Fraction(angle)
    return [radius * math.cos(radians), radius * math.sin(radians)]


def _mirrored_points(listed: Floats, layout: str) -> Floats:
    """Return a whole constellation, made of the `listed` points and their mirror images in the I and Q axes.

    Row k of the result is the point [I, Q] that carries the binary digits of k. `layout`, such as "iq..", has a
    character for each digit, from the most significant. The digits at the dots form an index into `listed`. That
    point's I is negated if the digit at "i" is 1, and its Q if the digit at "q" is 1.
    """
    labels = np.arange(2 ** len(layout))
    places = np.zeros_like(labels)
    signs = np.ones((len(labels), 2))
    for shift, role in zip(reversed(range(len(layout))), layout, strict=True):
        bit = labels >> shift & 1
        if role == ".":
            places = 2 * places + bit
        else:
            signs[:, "iq".index(role)] = 1 - 2 * bit
    return np.asarray(listed[places] * signs)


def _axis_points(amplitudes: Floats) -> Floats:
    """Return the values ±`amplitudes` that I or Q takes in a QAM constellation of ATSC 3.0, as an array of one column.

    Row k of the result is the value that carries the binary digits of k. Those digits follow a Gray code along the
    sequence aₙ, …, a₁, −a₁, …, −aₙ, where a₁, …, aₙ are the positive `amplitudes` (ATSC A/322, annex C.3).
    """
    descending = np.r_[amplitudes[::-1], -amplitudes]
    steps = np.arange(len(descending))
    points = np.empty((len(steps), 1))
    points[steps ^ steps >> 1, 0] = descending
    return points
