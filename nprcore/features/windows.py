"""The compiled pass over histories that gives each window's mean and standard deviation."""

import math

import numpy as np
from numba import njit

from nprcore.arrays import Array


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def window_moments(histories: Array, windows: int) -> Array:
    """`(m, steps)` to `(m, 2 * windows)`: the means, then the standard deviations. Lengths differ by at most one."""
    count, steps = histories.shape
    edges = np.arange(windows + 1) * steps // windows
    moments = np.empty((count, 2 * windows))
    for row in range(count):
        for window in range(windows):
            values = histories[row, edges[window] : edges[window + 1]]
            total = squares = 0.0
            for i in range(len(values)):
                total += values[i]
            mean = total / len(values)
            for i in range(len(values)):
                squares += (values[i] - mean) ** 2
            moments[row, window] = mean
            moments[row, windows + window] = math.sqrt(squares / len(values))
    return moments
