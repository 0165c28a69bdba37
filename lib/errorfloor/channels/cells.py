"""A partition of a modulated symbol's randomness into small cells, which lets step 3 bias the symbol's bits exactly.

A *carrier* is a symbol, or the I or Q component of square QAM, and a bit's *level* is its position in the carrier's
label. A *cell* consists of one label, one interval of the fade's power, and one interval of the noise in each
dimension.

A *score* is the sum of the LLRs of some of the carrier's bits, evaluated at the mean of its cell and rounded to one of
48 values, called *steps*. The importance sampler tilts a centred and scaled score, which it calls u. The probability of
each step is a sum over cells, so the tilted distribution is known exactly, and a carrier can be drawn conditionally on
a step. Coarse cells make a score a poorer predictor of the true LLRs, but do not bias the importance weights.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, logsumexp, ndtr, ndtri

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.channels.constellations import Constellation
from errorfloor.channels.outputs import Outputs
from errorfloor.channels.source import Values
from errorfloor.native.target import jit

REACH = 7.0  # The outermost boundaries between noise intervals lie this many standard deviations from 0.
NOISE_CELLS = (8, 256)  # The least and greatest number of noise intervals in each dimension.
FADE_CELLS = 24  # The number of intervals of the fade's power.
# The lowest interval of the fade ends where the SNR between neighbouring points has this value, or where the fade's
# power has it, if that is lower. In a deeper fade a symbol carries almost no information.
WEAKEST_FADE = 0.05
STRONGEST_FADE = 4.0  # The highest interval of the fade starts at this power. The mean power is 1.
STEPS = 48  # The number of values to which a score is rounded.
# A score's lowest step is set where cells become this rare, relative to the likeliest cell, even after the score has
# been tilted to a mean of 0.
RAREST = 1e-6
# A score's highest step lies this far above the mean LLR of the Gaussian channel with the same Bhattacharyya parameter.
# Greater LLRs are all practically certain, so they share that step.
SURE_MARGIN = 4.0
TINY_SUM = 1e-200  # The terms of a smaller sum of likelihoods may have underflowed.
# In place of a bit mask of levels, this selects the score of the whole carrier. The defensive components of the
# sampler's mixture, which aim at no particular event, tilt that score.
WHOLE = 0


class Score(NamedTuple):
    """The distribution of a score: a sum of some of a symbol's LLRs, rounded to a few values that are called steps.

    The distribution is computed over cells, which are small ranges of the symbol's label, fade and noise.
    """

    values: Floats  # The LLR that each step represents, from the most wrong upward.
    chances: Floats  # The probability of each step.
    step: NDArray[np.int8]  # The step of each cell.
    order: Indices  # The indices of the cells, sorted by their step.
    ends: Floats  # The cumulative probability of the cells in that order.


def _quantise(llrs: Floats, chances: Floats) -> tuple[Floats, Integers]:
    """Quantise these LLRs, which have the probabilities `chances`. Return the 48 steps' values, and each LLR's step.

    The steps are equally spaced, which suits an exponential (Chernoff) tilt.
    """
    log_tilted = np.log(chances) - llrs / 2
    log_bhattacharyya = min(logsumexp(log_tilted), 0)
    lowest = min(llrs[log_tilted > log_tilted.max() + math.log(RAREST)].min(), -SURE_MARGIN)
    values = np.linspace(lowest, SURE_MARGIN - 4 * log_bhattacharyya, STEPS)
    return values, np.searchsorted((values[1:] + values[:-1]) / 2, llrs)


class Cells:
    """A partition of all outcomes of one carrier (a symbol, or square QAM's I or Q) into small cells.

    A cell consists of a sent label, an interval of the fade's power, and an interval of the noise in each dimension.
    Cells are numbered in that order, with the last dimension of the noise varying fastest. `shape` has the number of
    choices for each of these, and `chances` has the probability of each cell.
    """

    def __init__(self, constellation: Constellation, sigma: float, *, fades: bool, max_cells: int) -> None:
        """Make the cells for noise with the standard deviation `sigma` in each dimension, at a symbol energy of 1.

        `fades` says whether there is Rayleigh fading. There are at most `max_cells` cells, unless that would leave
        fewer than 8 noise intervals in each dimension.
        """
        self._constellation = constellation
        self._scores: dict[int, Score] = {}
        self._points = points = constellation.points / sigma
        label_count, dimensions = points.shape
        self.power_cuts = np.empty(0)
        if fades:
            squared_gaps = ((points[:, None] - points) ** 2).sum(axis=2)
            weakest = min(WEAKEST_FADE * 4 / squared_gaps[squared_gaps > 0].min(), WEAKEST_FADE)
            self.power_cuts = np.geomspace(weakest, STRONGEST_FADE, FADE_CELLS - 1)
        power_count = len(self.power_cuts) + 1
        noise_count = int(np.clip((max_cells / label_count / power_count) ** (1 / dimensions), *NOISE_CELLS))
        self.noise_cuts = np.linspace(-REACH, REACH, noise_count - 1)
        self.shape = (label_count, power_count, *[noise_count] * dimensions)

        self._noise_ends = np.r_[-np.inf, self.noise_cuts, np.inf]
        self._power_ends = np.r_[0, self.power_cuts, np.inf]
        lower, upper = self._noise_ends[:-1], self._noise_ends[1:]
        self._noise_chances = np.where(lower < 0, ndtr(upper) - ndtr(lower), ndtr(-lower) - ndtr(-upper))
        self._power_chances = np.diff(-np.expm1(-self._power_ends))
        _, power, *noise = np.indices(self.shape).reshape(len(self.shape), -1)
        self.chances: Floats = self._power_chances[power] * np.prod(self._noise_chances[noise], axis=0) / label_count

    @cached_property
    def llrs(self) -> Floats:
        """Return the exact LLR of each label bit at each cell's mean noise and fade power, as (label bits, cells).

        An LLR is positive if it favours the bit that was sent.
        """
        density = np.exp(-(self._noise_ends**2) / 2) / math.sqrt(2 * math.pi)
        means = -np.diff(density) / self._noise_chances
        fades = np.sqrt(np.diff(gammainc(2, self._power_ends)) / self._power_chances)
        power, *noise = np.indices(self.shape[1:]).reshape(len(self.shape) - 1, -1)
        noises = np.column_stack([means[intervals] for intervals in noise])
        return _exact_llrs(self._points, self._constellation.labels, noises, fades[power])

    @cached_property
    def log_bhattacharyya(self) -> Floats:
        """Return the log of the Bhattacharyya parameter, E[exp(−LLR/2)], of each bit position in the label."""
        return np.minimum(logsumexp(-self.llrs / 2, b=self.chances, axis=1), -1e-9)

    @property
    def log_mean_bhattacharyya(self) -> float:
        """Return the log of the Bhattacharyya parameter after that parameter is averaged over the label's bits."""
        return float(logsumexp(self.log_bhattacharyya) - math.log(len(self.log_bhattacharyya)))

    @cached_property
    def outputs(self) -> Outputs:
        """Return the quantised distribution of the LLR of a label bit that is chosen uniformly at random.

        The importance sampler fits its tilts on this distribution.
        """
        chances = np.tile(self.chances, len(self.llrs)) / len(self.llrs)
        values, steps = _quantise(self.llrs.ravel(), chances)
        step_chances = np.bincount(steps, chances, STEPS)
        values = values[step_chances > 0]
        cuts = ndtri(np.minimum(step_chances[step_chances > 0].cumsum()[:-1], 1 - 1e-15))
        return Outputs(mean=0.0, spread=1.0, cuts=cuts, llrs=values, scores=values)

    def score(self, levels: int) -> Score:
        """Return the distribution of the quantised sum of the LLRs of the label bits in the bit mask `levels`.

        Bit i of the mask selects position i of the label. For the mask `WHOLE` (0), the sum is replaced by −2 log(mean
        of exp(−LLR/2) over the label's bits). Tilting that quantity acts like tilting one bit that is chosen at random.
        """
        if levels not in self._scores:
            llrs = self.llrs
            if levels == WHOLE:
                summed = -2 * (logsumexp(-llrs / 2, axis=0) - math.log(len(llrs)))
            else:
                summed = (levels >> np.arange(len(llrs)) & 1) @ llrs
            values, step = _quantise(summed, self.chances)
            order = np.argsort(step, kind="stable").astype(np.int32)
            chances = np.asarray(np.bincount(step, self.chances, STEPS), float)
            self._scores[levels] = Score(
                values=values,
                chances=chances,
                step=step.astype(np.int8),
                order=order,
                ends=self.chances[order].cumsum(),
            )
        return self._scores[levels]

    def conditioned_on_steps(
        self, levels: Integers, steps: Integers, carriers: Floats, fades: Floats
    ) -> tuple[Floats, Floats]:
        """Transform unbiased draws of carriers (symbols, or QAM's I or Q) into draws with prescribed quantised LLR
        sums.

        Args:
            levels: For each carrier, the bit mask of the label bits whose LLRs are summed.
            steps: For each carrier, the index of the quantised value that the sum must have.
            carriers: The standard normals of each carrier's label and noise, as (carriers, 1 + dimensions).
            fades: The standard normals of each carrier's fade, as (carriers, 2), or (carriers, 0) without fading.

        Returns:
            New arrays in place of `carriers` and `fades`. They follow the channel's distribution, conditioned on the
                steps.
        """
        cells = np.empty(len(levels), np.int64)
        # The position, from 0 to 1, of the uniform number within the cell that it chose. It is reused as a fresh
        # uniform number.
        within = np.empty(len(levels))
        for mask in np.unique(levels).tolist():
            has_mask = levels == mask
            score = self.score(mask)
            starts = np.r_[0, score.chances.cumsum()]
            quantiles = starts[steps[has_mask]] + ndtr(carriers[has_mask, 0]) * score.chances[steps[has_mask]]
            places = np.searchsorted(score.ends[:-1], quantiles)
            cells[has_mask] = score.order[places]
            within[has_mask] = (score.ends[places] - quantiles) / self.chances[cells[has_mask]]
        within = np.clip(within, 1e-4, 1 - 1e-4)
        label, power, *noise = np.unravel_index(cells, self.shape)

        cell = np.transpose(noise)
        lower, upper = self._noise_ends[cell], self._noise_ends[cell + 1]
        is_upper = lower >= 0  # Above 0, the probability of the upper tail is the more precise one.
        tail = np.where(is_upper, ndtr(-upper), ndtr(lower)) + ndtr(carriers[:, 1:]) * self._noise_chances[cell]
        moved = np.column_stack([ndtri((label + within) / self.shape[0]), np.where(is_upper, -1, 1) * ndtri(tail)])
        if not fades.shape[1]:
            return moved, fades
        old_power = (fades**2).sum(axis=1) / 2
        new_power = -np.log1p(np.expm1(-self._power_ends[power + 1]) + np.exp(-old_power) * self._power_chances[power])
        return moved, fades * np.sqrt(new_power / old_power)[:, None]

    def locate(self, values: Values, normals: Integers) -> Indices:
        """Return the index of the cell in which each carrier (a symbol, or QAM's I or Q) lies, as (carriers, frames).

        `values` has a row of standard normals for each frame. `normals` has a row for each carrier, with the column in
        `values` of its label's normal and that of its fade's first normal.
        """
        dimensions = len(self.shape) - 2
        return _cell_indices(values, normals, label_cuts(self.shape[0]), self.power_cuts, self.shape[-1], dimensions)


@jit
def _exact_llrs(points: Floats, labels: Integers, noises: Floats, fades: Floats) -> Floats:
    """Return the exact LLR of each label bit, for each sent point under each given case of noise and fade.

    `points` (points, dimensions) and `noises` (cases, dimensions) are in units of the noise's standard deviation.
    `labels` is (points, label bits), and `fades` has each case's amplitude. The result is (label bits, points × cases),
    and is positive where it favours the sent bit.
    """
    count, levels = labels.shape
    llrs = np.empty((levels, count * len(fades)))
    logs = np.empty(count)
    likelihoods = np.empty(count)
    for sent in range(count):
        is_right = np.ascontiguousarray((labels == labels[sent]).T)
        is_wrong = ~is_right
        for case, fade in enumerate(fades):
            for other in range(count):
                square = 0.0
                for axis in range(points.shape[1]):
                    square += (noises[case, axis] + fade * (points[sent, axis] - points[other, axis])) ** 2
                logs[other] = -square / 2
            for other in range(count):
                likelihoods[other] = math.exp(logs[other]) if logs[other] > -700 else 0.0
            for level in range(levels):
                log_right = _log_sum(logs, likelihoods, is_right[level])
                log_wrong = _log_sum(logs, likelihoods, is_wrong[level])
                llrs[level, sent * len(fades) + case] = log_right - log_wrong
    return llrs


@jit
def _log_sum(logs: Floats, likelihoods: Floats, chosen: NDArray[np.bool_]) -> float:
    """Return log(sum(likelihoods[chosen])). If that sum may have underflowed, use their logarithms, `logs`."""
    total = 0.0
    for place in range(len(logs)):
        total += likelihoods[place] * chosen[place]
    if total > TINY_SUM:
        return math.log(total)
    largest = -math.inf
    for place in range(len(logs)):
        if chosen[place]:
            largest = max(largest, logs[place])
    total = 0.0
    for place in range(len(logs)):
        if chosen[place] and logs[place] > largest - 40:  # smaller terms are lost in rounding
            total += math.exp(logs[place] - largest)
    return largest + math.log(total)


def label_cuts(count: int) -> Floats:
    """Return the thresholds that divide a standard normal into `count` equally likely intervals, one for each label."""
    return np.asarray(ndtri(np.arange(1, count) / count), np.float32).astype(float)


@jit
def _cell_indices(
    values: Values, normals: Integers, label_cuts: Floats, power_cuts: Floats, noise_count: int, dimensions: int
) -> Indices:
    """Return the index of the cell (label, fade interval, noise intervals) of each carrier, as (carriers, frames).

    A carrier is a symbol, or QAM's I or Q. `values` has a row of standard normals for each frame, and `normals` gives
    the columns at which each carrier's label and fade start. `label_cuts` and `power_cuts` are the thresholds between
    labels and between fade powers. The noise has `noise_count` intervals in each of its `dimensions`.
    """
    cells = np.empty((len(normals), len(values)), np.int32)
    per_unit = (noise_count - 2) / (2 * REACH)
    for frame in range(len(values)):
        for carrier in range(len(normals)):
            label_at, fade_at = normals[carrier, 0], normals[carrier, 1]
            cell = 0
            for cut in label_cuts:
                cell += values[frame, label_at] > cut
            if len(power_cuts):
                power = (values[frame, fade_at] ** 2 + values[frame, fade_at + 1] ** 2) / 2
                cell *= len(power_cuts) + 1
                for cut in power_cuts:
                    cell += power > cut
            for axis in range(dimensions):
                place = math.floor((values[frame, label_at + 1 + axis] + REACH) * per_unit) + 1
                cell = cell * noise_count + min(max(place, 0), noise_count - 1)
            cells[carrier, frame] = cell
    return cells
