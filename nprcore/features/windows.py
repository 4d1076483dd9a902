"""The compiled pass over histories that gives each window's mean and standard deviation."""

import math

import numpy as np
from numba import njit

from nprcore.arrays import Array


@njit(cache=True, nogil=True, error_model="numpy")
def window_moments(histories: Array, windows: int) -> Array:
    """`(m, steps)` to `(m, 2 * windows)`: the means, then the standard deviations. Lengths differ by at most one."""
    count, steps = histories.shape
    edges = (np.arange(windows + 1) * steps // windows).astype(np.uint64)
    shares = 1 / np.diff(edges)
    moments = np.empty((count, 2 * windows))
    for row in range(count):
        values, means, deviations = histories[row], moments[row, :windows], moments[row, windows:]
        for window in range(windows):
            step = edges[window]
            first, total, squares = values[step], 0.0, 0.0
            while (step := step + np.uint64(1)) < edges[window + 1]:
                total += values[step] - first
                squares += (values[step] - first) ** 2
            means[window] = first + total * shares[window]
            deviations[window] = (squares - total * total * shares[window]) * shares[window]
        for window in range(windows):
            deviations[window] = math.sqrt(abs(deviations[window]))
    return moments
