"""Small statistics that several methods share."""

import numpy as np

from nprcore.arrays import Array


def effective_size(total: Array | float, sum_of_squares: Array | float) -> Array:
    """Kish's effective sample size, from the sum of the weights and the sum of their squares."""
    return np.asarray(total) ** 2 / np.maximum(sum_of_squares, 1e-300)


def effective_sample_size(weights: Array) -> Array:
    """The number of equally weighted points that the weights along the last axis are worth."""
    return effective_size(weights.sum(axis=-1), np.sum(weights * weights, axis=-1))


def clopper_pearson(k: float, n: float, risk: float) -> tuple[float, float]:
    """Exact limits on a chance that came up `k` times in `n`. Each is wrong with probability `risk` at most."""
    import scipy  # here, because the study's schema imports this module and must load quickly

    low = float(scipy.special.betaincinv(k, n - k + 1, risk)) if k > 0 else 0.0
    high = float(scipy.special.betaincinv(k + 1, n - k, 1 - risk)) if k < n else 1.0
    return low, high


def product_limit(sides: Array) -> Array:
    """Kaplan and Meier's distribution function at each of some sorted values.

    `sides` is 1 or -1 where the truth is above or below the value. If both occur, those below are taken as exact.
    """
    remaining = np.arange(len(sides), 0, -1)
    if (sides < 0).any() and not (sides > 0).any():
        return np.append(np.cumprod(1 - (sides[::-1] == 0) / remaining)[-2::-1], 1.0)
    return 1 - np.cumprod(1 - (sides <= 0) / remaining)
