"""The staircase solver against SciPy's SLSQP on the same programme (thesis eq. 3.8 and 3.9), and its quantiles."""

import statistics
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from benchmarks.timing import seconds
from nprcore.arrays import Array
from nprcore.distributions import staircase
from nprcore.distributions.base import Support
from validation.table import Row

SUPPORT = (0.0, 3.0)
BINS = 50
REPEATS = 7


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


def rows() -> Iterator[Row]:
    topic = f"Staircase, {BINS} bins"
    rng = np.random.default_rng(0)
    moments = moments_at(rng.random((4, 2_000)), SUPPORT, BINS)
    few = moments[:, :100]

    heights = staircase.solve(*moments, SUPPORT, BINS)[0]
    baseline = np.array([slsqp_heights(*row, SUPPORT, BINS) for row in few.T])
    solved = ~np.isnan(baseline[:, 0])
    few = few[:, solved]
    ours, theirs = [], []
    for _ in range(REPEATS):
        ours.append(seconds(lambda: staircase.solve(*few, SUPPORT, BINS)) / few.shape[1])
        theirs.append(seconds(lambda: [slsqp_heights(*row, SUPPORT, BINS) for row in few.T]) / few.shape[1])
    ratio = statistics.median(slow / fast for slow, fast in zip(theirs, ours, strict=True))
    times = f"{statistics.median(ours) * 1e6:.1f} µs against {statistics.median(theirs) * 1e6:,.0f} µs"
    quantity = f"speed over SLSQP, on a batch of {few.shape[1]} that both solve"
    yield Row(topic, quantity, "at least 100 times", f"{ratio:.0f} times ({times})", ratio >= 100)

    gap = float(np.abs(heights[:100][solved] - baseline[solved]).max())
    yield Row(topic, "largest difference from SLSQP's heights", "below 1e-5", f"{gap:.1e}", gap < 1e-5)
    for cost in staircase.COSTS:
        error = moment_error(staircase.solve(*moments, SUPPORT, BINS, cost)[0], moments, SUPPORT)
        yield Row(topic, f"largest moment error in 2,000, {cost}", "below 1e-9", f"{error:.1e}", error < 1e-9)

    family = staircase.Staircase(SUPPORT, BINS)
    parameters = dict(zip(family.names, moments[:, :200, None], strict=True))
    for label, z in (("shared", rng.standard_normal((1, 5_000))), ("separate", rng.standard_normal((200, 5_000)))):
        each = statistics.median(seconds(lambda z=z: family.from_normal(z, parameters)) for _ in range(REPEATS)) / 1e6
        quantity = f"one quantile of 200 × 5,000, {label} scores, solving included"
        yield Row(topic, quantity, "below 10 ns", f"{each * 1e9:.1f} ns", each < 1e-8)
