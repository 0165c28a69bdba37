"""Warnings about a user's table of constellation points that is valid, but may not be what the user meant."""

import numpy as np

from errorfloor.channels.constellations import Constellation

MOST_MEAN_ENERGY = 0.01  # The points' mean may take this share of the energy without a warning. It costs 0.04 dB.
# A point within this factor of the least distance counts as a nearest neighbour, since tables have few digits.
NEIGHBOUR_MARGIN = 1.01


def warnings_about_points(constellation: Constellation) -> list[str]:
    """Return a warning for each likely mistake in a user's constellation: an off-centre mean, or non-Gray labels.

    Each point must be a complete symbol, and not only its I or Q part. The points' mean energy must be 1.
    """
    sentences = (_off_centre_warning(constellation), _non_gray_warning(constellation))
    return [sentence for sentence in sentences if sentence]


def _off_centre_warning(constellation: Constellation) -> str | None:
    """Return a warning if the constellation is off centre: |mean point|² is more than 1% of the mean symbol energy.

    Otherwise return None.
    """
    share = float((constellation.points.mean(axis=0) ** 2).sum())
    if share <= MOST_MEAN_ENERGY:
        return None
    return (
        f"The mean of the modulation's points is far from 0: it takes {share:.0%} of the energy and carries no "
        "information. If the table is one quadrant of a constellation, add the other three."
    )


def _non_gray_warning(constellation: Constellation) -> str | None:
    """Return a warning if the labels of two nearest neighbours differ in more than one bit, and otherwise None."""
    points = constellation.points
    labels = constellation.labels
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    are_neighbours = distances <= NEIGHBOUR_MARGIN * distances.min(axis=1, keepdims=True)
    differing_bits = (labels[:, None] != labels).sum(axis=2) * are_neighbours
    if differing_bits.max() <= 1:
        return None
    pair = np.unravel_index(differing_bits.argmax(), differing_bits.shape)
    first, second = (f"{label:0{constellation.levels}b}" for label in pair)
    return (
        f"Note that the modulation's labels are not Gray: the nearest neighbours {first} and {second} differ in "
        f"{differing_bits.max()} bits. If that is not meant, list the points in the order of their labels."
    )
