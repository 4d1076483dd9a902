"""The compiled part of `moments`: residuals, their influence functions, and the sum of squares that they scale."""

import math

import numpy as np
from numba import njit

from nprcore.arrays import Array
from nprcore.updating.distances.base import NUGGET

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})


@_compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_compiled
def shape(centred: Array, damping: float, odd: Array, even: Array) -> tuple[float, float]:
    """The means of `v t` and `t²`. Their influences are written to `odd` and `even`."""
    n = len(centred)
    scale = 1 / math.sqrt(_dot(centred, centred) / n + 1e-300)
    odd_mean = odd_shift = odd_stretch = even_mean = even_shift = even_stretch = 0.0
    for i in range(n):
        v = centred[i] * scale
        w = 1 / (1 + damping * v * v)
        t, slope = v * v * w, 2 * v * w * w
        odd[i], even[i] = v * t, t * t
        odd_mean += v * t
        odd_shift += t + v * slope
        odd_stretch += (t + v * slope) * v
        even_mean += t * t
        even_shift += 2 * t * slope
        even_stretch += 2 * t * slope * v
    for i in range(n):
        v = centred[i] * scale
        half = (v * v - 1) / 2
        odd[i] -= (odd_mean + odd_shift * v + odd_stretch * half) / n
        even[i] -= (even_mean + even_shift * v + even_stretch * half) / n
    return odd_mean / n, even_mean / n


@_compiled
def _factorise(rows: Array, weights: Array, ridge: Array, lower: Array) -> None:
    """Write the Cholesky factor of `weights * (rows rowsᵀ) + diag(ridge)` to `lower`."""
    for i in range(len(ridge)):
        for j in range(i + 1):
            rest = weights[i, j] * _dot(rows[i], rows[j]) if weights[i, j] else 0.0
            whole = rest
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(max(rest, NUGGET * whole) + ridge[i]) if i == j else rest / lower[j, j]


@_compiled
def _solve(lower: Array, values: Array) -> None:
    for i in range(len(values)):
        for k in range(i):
            values[i] -= lower[i, k] * values[k]
        values[i] /= lower[i, i]


@_compiled
def misfits(
    simulated: Array, centre: Array, observed: Array, shapes: Array, damping: float, weights: Array, ridge: Array
) -> Array:
    """`(2, cases)`: the scaled sum of squares for one specimen, and the log-determinant of the scaling."""
    (axes, cases, runs), count = simulated.shape, len(ridge)
    found = np.empty((2, cases))
    influences, residuals = np.empty((count, runs)), np.empty(count)
    lower, column = np.empty((count, count)), np.empty(axes)
    nugget, equal = NUGGET * np.diag(observed) ** 2, np.full((axes, axes), 1 / runs)
    for case in range(cases):
        for i in range(axes):
            values, u, mean = simulated[i, case], influences[i], 0.0
            for run in range(runs):
                mean += values[run]
            mean /= runs
            for run in range(runs):
                u[run] = values[run] - mean
            residuals[i] = centre[i] - mean
        row = axes
        for i in range(len(shapes)):
            odd, even = shape(influences[i], damping, influences[row], influences[row + 1])
            residuals[row], residuals[row + 1] = shapes[i, 0] - odd, shapes[i, 1] - even
            row += 2

        _factorise(influences, equal, nugget, lower)
        _solve(lower, residuals[:axes])
        for i in range(axes):
            u, scale = influences[i], 1 / lower[i, i]
            for k in range(i):
                earlier, slope = influences[k], lower[i, k]
                for run in range(runs):
                    u[run] -= slope * earlier[run]
            for run in range(runs):
                u[run] *= scale
        for j in range(axes):
            for i in range(axes):
                column[i] = observed[i, j]
            _solve(lower, column)
            for i in range(j, axes):
                a, first, second, product = column[i], influences[i], influences[j], influences[row]
                shift, scale = (1.0, math.sqrt(0.5)) if i == j else (0.0, 1.0)
                for run in range(runs):
                    product[run] = (first[run] * second[run] - shift) * scale
                residuals[row] = math.copysign(math.sqrt(abs(a * a - 1 - 2 * math.log(a))), a - 1) if i == j else a
                row += 1

        _factorise(influences, weights, ridge, lower)
        _solve(lower, residuals)
        found[0, case], found[1, case] = _dot(residuals, residuals), 0.0
        for i in range(count):
            found[1, case] += 2 * math.log(lower[i, i])
    return found
