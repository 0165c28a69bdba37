"""95% confidence intervals for error rates, from plain Monte Carlo simulation and from importance sampling."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy
from scipy.special import betainc, gammaincinv

# The cap on the fitted index of the weights' Pareto tail. Such a tail has no variance above 0.5 and no mean at 1, but
# the true weights are bounded.
MAX_TAIL_INDEX = 0.8


def binomial(errors: int, frames: int) -> tuple[float, float]:
    """Return the exact 95% Clopper-Pearson interval (low, high) for the rate of `errors` failures in `frames` frames.

    >>> [round(end, 4) for end in binomial(0, 100)]
    [0.0, 0.0362]
    """
    low = _root_of(lambda p: betainc(errors, frames - errors + 1, p) - 0.025) if errors else 0.0
    high = _root_of(lambda p: betainc(errors + 1, frames - errors, p) - 0.975) if errors < frames else 1.0
    return low, high


def _root_of(rising: Callable[[float], float]) -> float:
    """Return the probability p, between e⁻¹⁰⁰ and 1, at which the increasing function `rising` is 0.

    This replaces SciPy's inverse of the incomplete beta function, which is wrong for counts such as 1000 in 2e8.
    """
    return math.exp(scipy.optimize.brentq(lambda log_p: rising(math.exp(log_p)), -100, 0, xtol=1e-14))


def unmet_weight(log_weights: Sequence[float], hits: int) -> float:
    """Predict the importance weight of a future failed frame that outweighs every failed frame sampled so far.

    The result is a multiple of the largest weight so far. It is used to widen a confidence interval, to allow for rare
    failures of high weight. `log_weights` holds the logs of the failed frames' largest weights in descending order, and
    `hits` is the number of all failed frames. The prediction comes from a Pareto tail that is fitted to those weights,
    and is 1 if they are too few for a fit.

    >>> unmet_weight([0.0] * 100, 5000)
    1.0
    """
    # Hill's estimator fits the tail's index k to the largest 3√hits weights, but to at most a fifth of all (as Vehtari,
    # Simpson, Gelman, Yao and Gabry choose).
    count = min(len(log_weights) - 1, hits // 5, int(3 * hits**0.5))
    if count < 5:
        return 1.0
    tail = np.array(log_weights[: count + 1]) - log_weights[0]
    index = min(tail[:-1].mean() - tail[-1], MAX_TAIL_INDEX)
    # The tail's mean beyond w is w / (1 − k). Here w is the largest weight, or the fit's prediction of it if greater.
    return float(max(1, np.exp(tail[-1]) * count**index) / (1 - index))


def weighted(error: float, unmet: float) -> tuple[float, float]:
    """Return Fay and Feuer's 95% gamma interval (low, high) for a sum of importance weights, as multiples of that sum.

    `error` is the sum's relative standard error. The upper end allows for one more failed frame that the run might have
    drawn, whose weight is `unmet` times the sum. So the interval is wide when a few frames dominate the sum.
    """
    variance = max(error, 1e-9) ** 2
    mean = 1 + unmet
    spread = variance + unmet**2
    return (
        float(gammaincinv(1 / variance, 0.025) * variance),
        float(gammaincinv(mean**2 / spread, 0.975) * spread / mean),
    )
