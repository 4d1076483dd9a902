"""Normal scores to and from other standard variables, with full relative precision in both tails."""

from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array

SMALLEST_TAIL = 1e-300
"""Φ(-37.05). Inverses that take a plain probability are held here, short of underflow."""

Inverse = Callable[..., Array]


def log_exponential(z: Array) -> Array:
    """The logarithm of the unit exponential's quantile at Φ(z)."""
    from scipy.special import log_ndtr

    result = np.log(-log_ndtr(-z))
    far = z < -9  # -log(1 - p) is p to rounding, and p itself may underflow
    result[far] = log_ndtr(z[far])
    return result


def exponential_score(log_value: Array) -> Array:
    """The inverse of `log_exponential`."""
    from scipy.special import ndtri_exp

    z = -ndtri_exp(-np.exp(log_value))
    far = log_value < -40
    z[far] = ndtri_exp(log_value[far])
    return z


def score(below: Array, above: Array) -> Array:
    """The normal score of a point with these probabilities below and above it, from the smaller of the two."""
    from scipy.special import ndtri

    return np.copysign(ndtri(np.minimum(below, above)), below - above)


def by_tail(z: Array, from_below: Inverse, from_above: Inverse, *shapes: Array) -> Array:
    """Quantiles at Φ(z), each from the inverse that starts at its own end. Both take `(*shapes, probability)`."""
    from scipy.special import ndtr

    tail = np.maximum(ndtr(-np.abs(z)), SMALLEST_TAIL)
    upper, *arguments = np.broadcast_arrays(z > 0, *shapes, tail)
    x = np.empty(upper.shape)
    for side, inverse in ((~upper, from_below), (upper, from_above)):
        x[side] = inverse(*(argument[side] for argument in arguments))
    return x
