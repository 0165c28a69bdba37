"""The tail of the target decoder's iterations: the weighted sums of the frames that need more than so many."""

from dataclasses import dataclass, field

import numpy as np

from errorfloor.arrays import Floats, Integers


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class IterationTail:
    """Sums over trials, as logarithms. Entry i of each array is about the frames that take more than i iterations.

    Let y be the total mass of one trial's frames that do. The arrays hold Σy, Σy² and the largest y. Their length is
    the largest number of iterations that a frame took.
    """

    log_sums: Floats = field(default_factory=_nothing)
    log_squares: Floats = field(default_factory=_nothing)
    log_largest: Floats = field(default_factory=_nothing)

    @classmethod
    def of(cls, trials: Integers, iterations: Integers, log_masses: Floats) -> "IterationTail":
        """Return the sums over some decoded frames. Each frame has its trial, its iterations and its log mass."""
        counts = iterations > 0
        if not counts.any():
            return cls()
        order = np.flatnonzero(counts)[np.lexsort((-iterations[counts], trials[counts]))]
        trials, iterations, log_masses = trials[order], iterations[order], log_masses[order]

        # Within a trial the slowest frame comes first, so a running sum is the y of each frame's own iterations.
        log_before, log_after = _running_sums(trials, log_masses)
        # Each frame adds y_after² − y_before² = mass × (y_before + y_after) to the sum of squares.
        log_added_squares = log_masses + np.logaddexp(log_before, log_after)

        def over_slower_frames(reduction: np.ufunc, terms: Floats) -> Floats:
            by_iterations = np.full(iterations.max(), -np.inf)
            reduction.at(by_iterations, iterations - 1, terms)
            return np.asarray(reduction.accumulate(by_iterations[::-1])[::-1])

        return cls(
            log_sums=over_slower_frames(np.logaddexp, log_masses),
            log_squares=over_slower_frames(np.logaddexp, log_added_squares),
            log_largest=over_slower_frames(np.maximum, log_after),
        )

    def __add__(self, other: "IterationTail") -> "IterationTail":
        length = max(len(self.log_sums), len(other.log_sums))

        def padded(logs: Floats) -> Floats:
            return np.r_[logs, np.full(length - len(logs), -np.inf)]

        return IterationTail(
            log_sums=np.logaddexp(padded(self.log_sums), padded(other.log_sums)),
            log_squares=np.logaddexp(padded(self.log_squares), padded(other.log_squares)),
            log_largest=np.maximum(padded(self.log_largest), padded(other.log_largest)),
        )

    def scaled(self, log_factor: float) -> "IterationTail":
        """Return the sums with every mass multiplied by exp(`log_factor`)."""
        return IterationTail(
            log_sums=self.log_sums + log_factor,
            log_squares=self.log_squares + 2 * log_factor,
            log_largest=self.log_largest + log_factor,
        )


def _running_sums(groups: Integers, logs: Floats) -> tuple[Floats, Floats]:
    """Return the log of the sum within each run of equal `groups`, before each term is added and after it is."""
    after = logs.copy()
    distance = 1
    while len(rows := distance + np.flatnonzero(groups[distance:] == groups[:-distance])):
        after[rows] = np.logaddexp(after[rows], after[rows - distance])
        distance *= 2
    is_first = np.r_[True, groups[1:] != groups[:-1]]
    return np.where(is_first, -np.inf, np.roll(after, 1)), after
