"""The `moments` distance: a synthetic likelihood (Wood, 2010) of the observations' means, covariance and shape.

Whiten the observations by the simulations' mean and Cholesky factor. Their mean `m` and their own Cholesky factor `A`
should then be 0 and the identity. The residuals are `m`, the entries of `A` below the diagonal, and for each diagonal
entry the signed root of the deviance `a² - 1 - 2 log a`. For Gaussian outputs `n/2` times their sum of squares is
exactly the negative log-likelihood, at any n. For other outputs they are scaled by their covariance, which is that of
their influence functions over the simulations, shrunk towards the Gaussian one.

Where shapes are in question each axis adds the means of `w = 1/(1 + v²/2)` and of `v w`, with `v` the values
standardised by their own mean and deviation. They tell what kurtosis and skewness do, but are bounded, so they are
close to normal in small samples. The thesis has no such distance.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from nprcore.arrays import Array
from nprcore.updating.axes import NUGGET, Options, Raw, factor

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})

_EVEN_DEVIATION, _ODD_DEVIATION = 0.0962, 0.1978  # of the influence of w and of v w, for a normal variable
_PRIOR_SPECIMENS = 3  # the weight of the Gaussian covariance, against n for the simulated one


@dataclass(frozen=True, eq=False)
class Moments:
    centre: Array  # (axes,)
    factor: Array  # (axes, axes)
    shapes: Array  # (axes or 0, 2)
    specimens: int

    @property
    def freedom(self) -> int:
        return len(self.centre) * (len(self.centre) + 3) // 2 + self.shapes.size

    def __call__(self, simulated: Array) -> tuple[Array, Array]:
        runs, count = simulated.shape[2], self.freedom
        trust = self.specimens / (self.specimens + _PRIOR_SPECIMENS) * runs / (runs + count / 4)
        found = _misfits(np.ascontiguousarray(simulated), self.centre, self.factor, self.shapes, count, trust)
        return self.specimens * found[0], found[1]

    def distance(self, simulated: Array) -> Array:
        return np.sqrt(self(simulated)[0] / self.specimens)


def moments(observed: Array, options: Options) -> Moments:
    centre, n = observed.mean(axis=1), observed.shape[1]
    shapes = [_shape(row - row.mean(), np.empty(n), np.empty(n)) for row in observed] if options.shapes else []
    return Moments(centre, factor(observed), np.reshape(shapes, (-1, 2)), n)


def raw_moments(observed: Array, options: Options) -> Raw:
    return moments(observed, options).distance


@_compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_compiled
def _shape(centred: Array, even: Array, odd: Array) -> tuple[float, float]:
    """The two shape statistics. Their influences are written to `even` and `odd`."""
    n = len(centred)
    scale = 1 / math.sqrt(_dot(centred, centred) / n + 1e-300)
    w_mean = vw_mean = vww = vvww = vvvww = 0.0
    for i in range(n):
        v = centred[i] * scale
        w = even[i] = 1 / (1 + v * v / 2)
        w_mean += w
        vw_mean += v * w
        vww += v * w * w
        vvww += v * v * w * w
        vvvww += v * v * v * w * w
    w_mean, vw_mean, vww, vvww, vvvww = w_mean / n, vw_mean / n, vww / n, vvww / n, vvvww / n
    for i in range(n):
        v, w = centred[i] * scale, even[i]
        half = (v * v - 1) / 2
        even[i] = (w - w_mean + vww * v + vvww * half) / _EVEN_DEVIATION
        odd[i] = (v * w - vw_mean - (w_mean - vvww) * v - (vw_mean - vvvww) * half) / _ODD_DEVIATION
    return w_mean / _EVEN_DEVIATION, vw_mean / _ODD_DEVIATION


@_compiled
def _factorise(rows: Array, count: int, weight: float, ridge: Array, lower: Array) -> None:
    """Write the Cholesky factor of `weight * rows rowsᵀ + diag(ridge)`, for the first `count` rows, to `lower`."""
    for i in range(count):
        for j in range(i + 1):
            rest = weight * _dot(rows[i], rows[j])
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
def _misfits(simulated: Array, centre: Array, observed: Array, shapes: Array, count: int, trust: float) -> Array:
    """`(2, cases)`: the scaled sum of squares for one specimen, and the log-determinant of the scaling."""
    axes, cases, runs = simulated.shape
    found = np.empty((2, cases))
    influences, residuals = np.empty((count, runs)), np.empty(count)
    lower, column = np.empty((count, count)), np.empty(axes)
    nugget, gaussian = NUGGET * np.diag(observed) ** 2, np.full(count, 1 - trust)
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
            even, odd = _shape(influences[i], influences[row], influences[row + 1])
            residuals[row], residuals[row + 1] = shapes[i, 0] - even, shapes[i, 1] - odd
            row += 2

        _factorise(influences, axes, 1 / runs, nugget, lower)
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

        _factorise(influences, count, trust / runs, gaussian, lower)
        _solve(lower, residuals)
        found[0, case], found[1, case] = _dot(residuals, residuals), 0.0
        for i in range(count):
            found[1, case] += 2 * math.log(lower[i, i])
    return found
