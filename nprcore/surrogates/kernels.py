"""Kriging's correlation functions, of the squared distance `s = Σ ((x - x') / length)²` between two points.

The Gaussian kernel suits smooth functions, and Matérn's, of order 5/2, rougher ones. They work in place, because
prediction spends most of its time in them.
"""

from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array

_MAX_EXPONENT = 300  # correlations stop at exp(-300), so that their products do not underflow


def _gaussian(s: Array, derivative: bool) -> Array:
    s *= -0.5
    return np.exp(np.maximum(s, -_MAX_EXPONENT, out=s), out=s)


def _matern(s: Array, derivative: bool) -> Array:
    s *= 5
    r = np.minimum(np.sqrt(np.abs(s, out=s)), _MAX_EXPONENT)
    s *= 0 if derivative else 1 / 3
    s += r
    s += 1
    s *= np.exp(np.negative(r, out=r), out=r)
    return s * (5 / 3) if derivative else s


KERNELS: dict[str, Callable[[Array, bool], Array]] = {"gaussian": _gaussian, "matern": _matern}
"""Each overwrites `s` and returns the correlation; or, with `derivative`, -2 times its derivative by `s`."""


def separations(a: Array, b: Array) -> Array:
    """Squared distances `(len(a), len(b))`, as one matrix product."""
    left = np.column_stack([a, np.sum(a * a, axis=1), np.ones(len(a))])
    return left @ np.column_stack([-2 * b, np.ones(len(b)), np.sum(b * b, axis=1)]).T
