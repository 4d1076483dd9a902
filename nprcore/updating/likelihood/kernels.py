"""From a distance to a log-likelihood.

With a given width ε the kernels are the usual ones of `(d/ε)²`, the Gaussian being `exp(-(d/ε)²)` (thesis eq. 2.9).
Without one, a distance supplies a misfit Q that is chi-square at the truth. The Gaussian kernel `exp(-Q/2)` then gets
the tails of a Student t, so that a misfit which no parameter removes widens the posterior. The bounded kernels reach to
the 99th percentile of Q.

Outside a bounded kernel stands a very steep wall instead of a zero, so that tempering can find the way in.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array

EDGE = 1e-6
"""The Epanechnikov kernel's height at its rim. A log-likelihood well below its logarithm is outside a kernel."""

_WALL = 1e4  # the fall in log-likelihood as the squared distance grows by e
_TAIL_DEGREES = 100  # of freedom of the Student t, before one is added for each unknown; chosen by trial
_NORMAL_99, _SKEW_ALLOWANCE = 2.33, 3  # the 99th percentile of a normal variable, and about what a chi-square adds


@dataclass(frozen=True)
class Kernel:
    log_height: Callable[[Array], Array]  # of `(d/ε)²`
    bounded: bool

    def calibrated(self, misfit: Array, degrees_of_freedom: float, unknowns: int) -> Array:
        """The log-likelihood of a misfit that is about chi-square at the truth."""
        if self.bounded:
            width = degrees_of_freedom + _NORMAL_99 * math.sqrt(2 * degrees_of_freedom) + _SKEW_ALLOWANCE
            return self.log_height(misfit / width)
        tails = _TAIL_DEGREES + unknowns
        return -(tails + degrees_of_freedom) / 2 * np.log1p(misfit / tails)


def _wall(squared: Array) -> Array:
    return -_WALL * np.log(np.maximum(squared, 1))


def _epanechnikov(squared: Array) -> Array:
    return np.log(np.maximum(1 - squared, EDGE)) + _wall(squared)


KERNELS = {
    "gaussian": Kernel(np.negative, bounded=False),
    "epanechnikov": Kernel(_epanechnikov, bounded=True),
    "sharp": Kernel(_wall, bounded=True),
}

DEFAULT_KERNEL = "gaussian"
