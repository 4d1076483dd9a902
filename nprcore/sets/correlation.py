"""Correlation matrices of interval variables (Ni, Jiang and Huang, sections 2.1 and 2.2).

The sample correlation coefficient (SCC, eq. 27) is taken about the interval midpoints. The convex correlation
coefficient (CCC, definitions 1 to 3) of a pair is the largest |r| whose two-dimensional shape holds every sample.
Each sample admits an interval of r, so the CCC has a closed form and needs no search.

The paper assumes that such a shape exists and that the coefficients form a positive definite matrix. Neither need be
so: its own eq. 41 has two negative eigenvalues. Both faults are repaired here, and flagged.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets.flags import CorrelationRepaired, Flag, NoConvexCorrelation

Admissible = Callable[[Array, Array], tuple[Array, Array]]
"""From one regularised column `(n, 1)` and later ones `(n, m)` to the least and greatest r of each pair, `(m,)`."""

SINGULAR = 1e-13
"""A correlation matrix with an eigenvalue below this is singular to working precision."""

_ROUNDING = 1e-7  # coefficients this close are equal; the square root in eq. 10 keeps only half of a float's digits
_AT_END = 1e-10  # a regularised sample this near to 1 is at the end of its interval
_MOST_PROJECTIONS, _UNIT_DIAGONAL = 500, 1e-9  # when the repair stops; they decide only how near the valid matrix is
_THINNEST = 0.5  # a repaired ellipsoid is in no direction thinner than this share of the SCC ellipsoid


def ellipse(u: Array, v: Array) -> tuple[Array, Array]:
    """Eq. 10, solved for r."""
    slack = np.sqrt(_gap(u * u) * _gap(v * v))
    return (u * v - slack).max(axis=0), (u * v + slack).min(axis=0)


def rhomb(power: int) -> Admissible:
    """A rhomb on one diagonal of the square. The ratio of its axes gives r by eq. 21 (power 1) or eq. 9 (power 2)."""

    def greatest(u: Array, v: Array) -> Array:
        across = np.abs(u - v) / 2
        ratio = (across / np.maximum(1 - np.abs(u + v) / 2, _ROUNDING)).max(axis=0).clip(max=1) ** power
        return (1 - ratio) / (1 + ratio)

    return lambda u, v: (-greatest(u, -v), greatest(u, v))


def rectangle(u: Array, v: Array) -> tuple[Array, Array]:
    """A rectangle along the diagonals, whose half-sides sum to 1 in the coordinates (u + v) / 2 and (u - v) / 2."""
    along = np.array([np.abs(u + v).max(axis=0) / 2, 1 - np.abs(u - v).max(axis=0) / 2])
    least, greatest = (2 * along - 1) / (along**2 + (1 - along) ** 2)
    return least, greatest


def lower_parallelogram(u: Array, v: Array) -> tuple[Array, Array]:
    """The band |v - c u| <= 1 - |c|, whose slope c gives r by eq. 24."""

    def greatest(v: Array) -> Array:
        room = np.array([_gap(u), _gap(-u)])
        slopes = np.where(room > 0, np.array([_gap(v), _gap(-v)]) / np.where(room > 0, room, 1), 1)
        slope = slopes.min(axis=(0, 1))
        return slope / np.hypot(slope, 1 - slope)

    return -greatest(-v), greatest(v)


def upper_parallelogram(u: Array, v: Array) -> tuple[Array, Array]:
    return lower_parallelogram(v, u)


def sample_correlation(regularised: Array) -> Array:
    matrix = _unit_diagonal(regularised.T @ regularised)
    if np.linalg.eigvalsh(matrix)[0] < SINGULAR:
        raise InputError(
            "the samples lie in a plane through the intervals' midpoints, so their correlation matrix is singular",
            hint="Check the intervals, or use the shape min-volume-ellipsoid or box.",
        )
    return matrix


def convex_correlation(names: Sequence[str], regularised: Array, admissible: Admissible) -> tuple[Array, list[Flag]]:
    """The CCC matrix, always positive definite, and a flag for each kind of repair that it needed."""
    sample = sample_correlation(regularised)
    matrix, unenclosed = np.eye(len(names)), []
    for i in range(len(names) - 1):
        least, greatest = admissible(regularised[:, i : i + 1], regularised[:, i + 1 :])
        direction = np.where(np.abs(least + greatest) > _ROUNDING, least + greatest, sample[i, i + 1 :] + _ROUNDING)
        empty = least > greatest + _ROUNDING
        row = np.where(empty, (least + greatest) / 2, np.where(direction > 0, greatest, least))
        matrix[i, i + 1 :] = matrix[i + 1 :, i] = row
        unenclosed += [(names[i], names[i + 1 + j]) for j in np.flatnonzero(empty).tolist()]
    flags: list[Flag] = [NoConvexCorrelation(tuple(unenclosed))] if unenclosed else []
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < SINGULAR:
        repaired = nearest_correlation(matrix, floor=_THINNEST**2 * sample)
        flags.append(CorrelationRepaired(float(smallest), float(np.abs(repaired - matrix).max())))
        matrix = repaired
    return matrix, flags


Estimator = Callable[[Sequence[str], Array, Admissible], tuple[Array, list[Flag]]]

ESTIMATORS: dict[str, Estimator] = {
    "scc": lambda names, regularised, admissible: (sample_correlation(regularised), []),
    "ccc": convex_correlation,
}
DEFAULT_ESTIMATOR = "scc"


def nearest_correlation(matrix: Array, floor: Array) -> Array:
    """The unit-diagonal matrix nearest to `matrix` that exceeds the positive definite `floor`.

    Alternating projections with Dykstra's correction. Every iterate yields a valid matrix, converged or not.
    """
    current, correction = matrix, np.zeros_like(matrix)
    for _ in range(_MOST_PROJECTIONS):
        values, vectors = np.linalg.eigh(current - correction - floor)
        definite = floor + (vectors * values.clip(min=0)) @ vectors.T
        correction = definite - (current - correction)
        current = definite.copy()
        np.fill_diagonal(current, 1)
        if np.abs(np.diag(definite) - 1).max() < _UNIT_DIAGONAL:
            break
    return _unit_diagonal(definite)


def matrix_power(matrix: Array, power: float) -> Array:
    """A power of a symmetric positive definite matrix, itself symmetric."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def _unit_diagonal(matrix: Array) -> Array:
    scale = np.sqrt(np.diag(matrix)).clip(min=1e-150)
    scaled = (matrix + matrix.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(scaled, np.diag(matrix) > 0)
    return scaled


def _gap(u: Array) -> Array:
    """`1 - u`, and exactly 0 for a sample that only rounding keeps off the end of its interval."""
    return np.where(u < 1 - _AT_END, 1 - u, 0)
