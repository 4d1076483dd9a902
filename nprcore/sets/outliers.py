"""Gross outliers among the samples of a set, such as a slipped decimal point or a code for a missing value.

The farthest samples are peeled off one by one, so that a few outliers cannot mask each other (Rosner's procedure). The
peeled ones are outliers if they fail Hotelling's test against the rest, and also lie far beyond the rest's own
farthest. The second condition spares heavy tails and clusters, for which the test's normal distribution is wrong.
To spare skewed properties, a sample must stand out in the logarithms of the positive columns as well.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.flags import Outlier

_Distance = Callable[[Array], Array]  # of whitened samples `(n, d)` from their centre

_RISK = 1e-3  # that normal samples fail Hotelling's test
_GAP = 3.0  # an outlier's distance over the greatest of the others'; at 2, a tenth of Gumbel data sets would have one
_LEAST_DISTANCE = 8.0  # in the others' standard deviations; a long tail often has a gap nearer than this
_MOST_OUTLIERS, _SAMPLES_PER_OUTLIER = 5, 8  # more than this are a group of their own
_FLAT = 1e-12  # a direction with a smaller share of the variance holds only rounding


def gross_outliers(names: Sequence[str], samples: Array) -> list[Outlier]:
    """Each end of each column is examined alone, and then all columns for a sample that breaks their dependence."""
    logs, positive = samples.copy(), (samples > 0).all(axis=0)
    logs[:, positive] = np.log(samples[:, positive])
    risk, found = _RISK / (len(names) + 1), dict[int, list[str]]()

    def far(columns: slice, distance: _Distance) -> set[int]:
        return _far_rows(samples[:, columns], distance, risk) & _far_rows(logs[:, columns], distance, risk)

    for k, name in enumerate(names):
        for row in far(slice(k, k + 1), lambda u: u.sum(axis=1)) | far(slice(k, k + 1), lambda u: -u.sum(axis=1)):
            found.setdefault(row, []).append(name)
    rows = far(slice(None), lambda u: np.linalg.norm(u, axis=1)) | set(found)
    return [Outlier(row, tuple(found.get(row, ()))) for row in sorted(rows)]


def _far_rows(x: Array, distance: _Distance, risk: float) -> set[int]:
    n, d = x.shape
    rest, far = np.ones(n, bool), set[int]()
    if (most := min(_MOST_OUTLIERS, n // _SAMPLES_PER_OUTLIER + 1, n - d - 2)) < 1:
        return far
    distances = distance(_whitened(x, rest))
    for m in range(n - 1, n - 1 - most, -1):
        rest[np.where(rest, distances, -np.inf).argmax()] = False
        distances = distance(_whitened(x, rest))
        nearest = distances[~rest].min()
        if nearest > max(_GAP * distances[rest].max(), _LEAST_DISTANCE) and n * _hotelling(nearest, m, d) < risk:
            far = set(np.flatnonzero(~rest).tolist())
    return far


def _hotelling(distance: float, m: int, d: int) -> float:
    """The chance that a normal sample lies so far from `m` others."""
    from scipy.special import fdtrc

    return float(fdtrc(d, m - d, distance**2 * m * (m - d) / (d * (m * m - 1))))


def _whitened(x: Array, rest: Array) -> Array:
    """By the mean and covariance of the samples in `rest`, along the directions in which those vary."""
    varying = x[:, np.ptp(x[rest], axis=0) > 0]
    u = (varying - varying[rest].mean(axis=0)) / np.maximum(varying[rest].std(axis=0, ddof=1), 1e-300)
    variances, axes = np.linalg.eigh(u[rest].T @ u[rest] / (rest.sum() - 1))
    return u @ axes[:, variances > _FLAT] / np.sqrt(variances[variances > _FLAT])
