"""Interpolation of estimated error-rate curves, and the noise levels at which a curve falls to given target rates.

A run's summary, its report and its figure of the error rates all quote those noise levels.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from errorfloor.channels.channel import Axis, axis_of

TARGETS = (1e-9, 1e-12, 1e-15)  # the frame error rates whose crossings are reported
SMOOTH_POINTS = 400  # the number of points at which an interpolated curve is evaluated


def interpolate(table: pd.DataFrame, column: str = "fer") -> tuple[Any, Any]:
    """Return the arrays x and y of a smooth curve through the positive values of one column of a table of error rates.

    x is Eb/N0 in dB, or the channel's error probability p. The interpolation is a piecewise cubic (PCHIP) of log y
    against Eb/N0 or log p, so it adds no maximum or minimum between the points. A single point is returned as it is.
    """
    axis = axis_of(table.columns)
    positive = table[table[column] > 0].sort_values(axis.column)
    x, y = positive[axis.column].to_numpy(float), positive[column].to_numpy(float)
    if len(x) < 2:
        return x, y
    to_scale, from_scale = (np.asarray, np.asarray) if axis.improves > 0 else (np.log, np.exp)
    fine = np.linspace(to_scale(x[0]), to_scale(x[-1]), SMOOTH_POINTS)
    return from_scale(fine), np.exp(scipy.interpolate.PchipInterpolator(to_scale(x), np.log(y))(fine))


def esn0_excess(table: pd.DataFrame) -> float | None:
    """Return Es/N0 − Eb/N0 in dB for a table of error rates, or None if it has no rows or no column `esn0_db`.

    Only the results of a run with a modulation have that column.
    """
    return float((table["esn0_db"] - table["ebn0_db"]).mean()) if "esn0_db" in table and len(table) else None


def _crossing_point(table: pd.DataFrame, column: str, target: float) -> float:
    """Return the Eb/N0 in dB, or the channel error probability, at which an error rate first falls to `target`.

    The rate is interpolated from `table[column]`. If the target lies beyond an end of the curve, the curve is extended
    with its slope at that end.
    """
    x, y = (values[:: axis_of(table.columns).improves] for values in interpolate(table, column))
    at = int(np.clip(np.argmax(y <= target) if y.min() <= target else len(y), 1, len(y) - 1))
    drop = math.log(y[at - 1] / y[at])
    return float(x[at - 1] + (x[at] - x[at - 1]) * math.log(y[at - 1] / target) / drop) if drop > 0 else float(x[at])


@dataclass(frozen=True)
class Crossing:
    """The Eb/N0 or channel error probability at which an estimated frame error rate falls to a target value.

    `x` is that Eb/N0 or probability, and `low` and `high` are the ends of its 95% confidence interval.
    """

    axis: Axis
    target: float
    x: float  # the Eb/N0 in dB, or the channel's p, at which the curve reaches `target`
    low: float  # the lower end of the 95% interval of `x`
    high: float  # the upper end of that interval
    verdict: str  # the worse of the verdicts of the two estimated points around the crossing

    def _number(self, x: float) -> str:
        """Return `x` as text: an Eb/N0 with two decimals, or an error probability with three significant digits."""
        return f"{x:.2f}" if self.axis.improves > 0 else f"{x:.3g}"

    @property
    def place(self) -> str:
        """Return the crossing point as text, such as "5.36 dB" or "p = 0.0021"."""
        return f"{self._number(self.x)} dB" if self.axis.improves > 0 else f"p = {self._number(self.x)}"

    @property
    def interval(self) -> str:
        """Return the 95% interval of the crossing point as text, such as "5.32 to 5.54"."""
        return f"{self._number(self.low)} to {self._number(self.high)}"

    @property
    def rate(self) -> str:
        """Return the target frame error rate as text, such as "1e-12"."""
        return f"1e{round(math.log10(self.target))}"

    def __str__(self) -> str:
        return f"{self.rate} at {self.place} ({self.interval}{'' if self.verdict == 'ok' else f', {self.verdict}'})"


def target_crossings(estimate: pd.DataFrame) -> list[Crossing]:
    """Return the Eb/N0 or channel error probability at which the frame error rate reaches 1e-9, 1e-12 and 1e-15.

    A target is left out unless it lies between the rates of two rows of the table `estimate`. Each result has an
    interval, whose ends are where the lower and the upper 95% confidence limit of the rate reach the same target.
    """
    axis = axis_of(estimate.columns)
    table = estimate[estimate["fer_low"] > 0].sort_values(axis.column, ascending=axis.improves > 0)
    found = []
    for target in TARGETS:
        at = int(np.argmax(np.r_[table["fer"] <= target, True]))  # the first point at or below the target
        if 0 < at < len(table):
            ends = sorted(_crossing_point(table, column, target) for column in ("fer_low", "fer_high"))
            verdict = min(table["verdict"].iloc[at - 1 : at + 1])  # lower-bound < noisy < ok, also as text
            found.append(
                Crossing(
                    axis=axis,
                    target=target,
                    x=_crossing_point(table, "fer", target),
                    low=ends[0],
                    high=ends[1],
                    verdict=verdict,
                )
            )
    return found
