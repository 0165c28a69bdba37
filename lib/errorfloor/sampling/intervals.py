"""95% intervals."""

from scipy.special import betaincinv, gammaincinv


def binomial(errors: int, frames: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval.

    >>> [round(end, 4) for end in binomial(0, 100)]
    [0.0, 0.0362]
    """
    low = betaincinv(errors, frames - errors + 1, 0.025) if errors else 0.0
    high = betaincinv(errors + 1, frames - errors, 0.975) if errors < frames else 1.0
    return float(low), float(high)


def weighted(error: float, largest: float) -> tuple[float, float]:
    """Fay and Feuer's gamma interval for a sum of weights, as multiples of that sum.

    `error` is its relative standard error, and `largest` the share of its largest weight. The upper end allows for
    one more such weight, so it is wide when a few failures carry the estimate.
    """
    variance = max(error, 1e-9) ** 2
    mean, spread = 1 + largest, variance + largest**2
    return (
        float(gammaincinv(1 / variance, 0.025) * variance),
        float(gammaincinv(mean**2 / spread, 0.975) * spread / mean),
    )
