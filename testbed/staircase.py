"""Staircase densities by SciPy's SLSQP (thesis eq. 3.8 and 3.9), and the error in a staircase's moments."""

import numpy as np
from scipy.optimize import minimize

from nprcore.arrays import Array
from nprcore.distributions import staircase
from nprcore.distributions.base import Support


def bin_powers(edges: Array) -> Array:
    """The means of the powers 0 to 4 over each bin, `(5, bins)`."""
    c, h = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    return np.array([c**0, c, c**2 + h**2 / 12, c**3 + c * h**2 / 4, c**4 + c**2 * h**2 / 2 + h**4 / 80])


def slsqp_heights(
    mean: float,
    variance: float,
    skewness: float,
    kurtosis: float,
    support: Support,
    bins: int = 50,
    tolerance: float = 1e-12,
) -> Array:
    """One least-squares staircase `(bins,)` by SLSQP with analytic Jacobians; NaN if SLSQP reports failure."""
    lower, upper = support
    matrix = bin_powers((np.linspace(lower, upper, bins + 1) - mean) / np.sqrt(variance)) / bins
    target = np.array([1, 0, 1, skewness, kurtosis])
    result = minimize(
        lambda heights: heights @ heights / 2,
        np.ones(bins),
        jac=lambda heights: heights.copy(),
        method="SLSQP",
        bounds=[(0, None)] * bins,
        constraints={"type": "eq", "fun": lambda heights: matrix @ heights - target, "jac": lambda _: matrix},
        options={"ftol": tolerance, "maxiter": 200},
    )
    return result.x / (upper - lower) if result.success else np.full(bins, np.nan)


def moments_at(u: Array, support: Support, bins: int) -> Array:
    """The moments `(4, B)` that lie at the shares `u (4, B)` of their feasible ranges."""
    moments: list[Array] = []
    ranges = (staircase.mean_range, staircase.variance_range, staircase.skewness_range, staircase.kurtosis_range)
    for share, feasible_range in zip(u, ranges, strict=True):
        low, high = feasible_range(*moments, support, bins)
        moments.append(low + share * (high - low))
    return np.array(moments)


def moment_error(heights: Array, moments: Array, support: Support) -> float:
    """The largest error in any standardised moment of any row; relative, for a moment above 1."""
    lower, upper = support
    bins = heights.shape[1]
    errors = []
    for row, (mean, variance, skewness, kurtosis) in zip(heights, moments.T, strict=True):
        edges = (np.linspace(0, upper - lower, bins + 1) + (lower - mean)) / np.sqrt(variance)
        target = np.array([1, 0, 1, skewness, kurtosis])
        errors.append((bin_powers(edges) @ row * (upper - lower) / bins - target) / np.maximum(1, np.abs(target)))
    return float(np.abs(errors).max())
