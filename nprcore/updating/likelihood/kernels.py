"""From a distance to a log-likelihood.

With a given width ε the kernels are the usual ones of `(d/ε)²`, the Gaussian being `exp(-(d/ε)²)` (thesis eq. 2.9).
Without one, a distance supplies a misfit Q that is chi-square at the truth. The Gaussian kernel `exp(-Q/2)` then gets
the tails of a Student t, so that a misfit which no parameter removes widens the posterior. The bounded kernels reach to
the 99th percentile of Q.

Outside a bounded kernel stands a very steep wall instead of a zero, so that tempering can find the way in.
"""

import math
from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array

EDGE = 1e-6
"""The Epanechnikov kernel's height at its rim. A log-likelihood well below its logarithm is outside a kernel."""

_WALL = 1e4
_FREEDOM = 100


def _wall(squared: Array) -> Array:
    return -_WALL * np.log(np.maximum(squared, 1))


KERNELS: dict[str, Callable[[Array], Array]] = {
    "gaussian": np.negative,
    "epanechnikov": lambda squared: np.log(np.maximum(1 - squared, EDGE)) + _wall(squared),
    "sharp": _wall,
}


def calibrated(kernel: str, misfit: Array, freedom: float, unknowns: int) -> Array:
    """`misfit` has about `freedom` degrees of freedom at the truth."""
    if kernel == "gaussian":
        tails = _FREEDOM + unknowns
        return -(tails + freedom) / 2 * np.log1p(misfit / tails)
    return KERNELS[kernel](misfit / (freedom + 2.33 * math.sqrt(2 * freedom) + 3))
