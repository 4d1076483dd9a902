"""Kriging's correlation functions, and the likelihood by which their parameters are chosen.

Points `x` and `x'` are `s = Σ ((x - x') / length)²` apart, and the training points' correlation matrix is
`R = kernel(s) + nugget * I`. With the trend's coefficients and the process variance concentrated out, the restricted
likelihood leaves

    cost = ((n - p) log variance + log det R + log det(Fᵀ R⁻¹ F)) / 2

for `n` points and `p` trend columns `F`. Its derivative is `trace((P - a aᵀ / variance) dR) / 2`, where `P` is `R⁻¹`
with the trend projected out and `a = P y`. The papers have no nugget. Here it keeps close points from making `R`
singular, and grows to absorb a solver's noise only where the data insist.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array

LOG_LENGTHS = (math.log(0.02), math.log(300.0))  # in standard deviations of each input
LOG_NUGGETS = (math.log(1e-11), math.log(0.1))
_NOISE_PRICE = 0.15  # of each unit of the nugget's logarithm, so that a few points are never explained away as noise
_LEAST_VARIANCE = 1e-24


def _gaussian(s: Array, slope: bool) -> Array:
    s *= -0.5
    return np.exp(np.maximum(s, -300, out=s), out=s)


def _matern(s: Array, slope: bool) -> Array:
    s *= 5
    r = np.minimum(np.sqrt(np.abs(s, out=s)), 300)
    s *= 0 if slope else 1 / 3
    s += r
    s += 1
    s *= np.exp(np.negative(r, out=r), out=r)
    return s * (5 / 3) if slope else s


KERNELS: dict[str, Callable[[Array, bool], Array]] = {"gaussian": _gaussian, "matern": _matern}
"""Each overwrites squared distances `s` and returns the correlation, or with `slope` -2 times its derivative by `s`."""


def separations(a: Array, b: Array) -> Array:
    """Squared distances `(len(a), len(b))`, as one matrix product."""
    left = np.column_stack([a, np.sum(a * a, axis=1), np.ones(len(a))])
    return left @ np.column_stack([-2 * b, np.ones(len(b)), np.sum(b * b, axis=1)]).T


@dataclass(frozen=True, eq=False)
class Solution:
    """The linear algebra of one choice of kernel and parameters."""

    whitener: Array  # (n, n), the inverse of R's lower Cholesky factor
    trend_whitener: Array  # (p, p), the same for Fᵀ R⁻¹ F
    trend_weights: Array  # (p, n), `trend_whitener @ Fᵀ R⁻¹`
    coefficients: Array  # (p,)
    weights: Array  # (n,), a
    variance: float
    cost: float


@dataclass(frozen=True, eq=False)
class Training:
    """Standardised data. Its `parameters` are the logarithms of the d lengths and of the nugget."""

    x: Array  # (n, d)
    y: Array  # (n,)
    basis: Array  # (n, p), of full rank

    def _separations(self, parameters: Array) -> Array:
        from scipy.spatial.distance import cdist

        scaled = self.x * np.exp(-parameters[:-1])
        return cdist(scaled, scaled, "sqeuclidean")

    def solve(self, kernel: str, parameters: Array) -> Solution:
        from scipy.linalg import lapack

        (n, p), nugget = self.basis.shape, math.exp(parameters[-1])
        matrix = KERNELS[kernel](self._separations(parameters), False)
        while True:
            matrix.flat[:: n + 1] = 1 + nugget
            factor, failed = lapack.dpotrf(matrix, lower=True)
            if not failed:
                break
            nugget *= 10
        whitener = lapack.dtrtri(factor, lower=True)[0]
        orthonormal, triangle = np.linalg.qr(whitener @ self.basis)
        trend_whitener, white = np.linalg.inv(triangle).T, whitener @ self.y
        explained = white @ orthonormal
        residual, freedom = white - orthonormal @ explained, max(n - p, 1)
        variance = max(float(residual @ residual) / freedom, _LEAST_VARIANCE)
        log_determinants = np.log(factor.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum()
        cost = freedom * math.log(variance) / 2 + log_determinants + _NOISE_PRICE * parameters[-1]
        coefficients, weights = explained @ trend_whitener, residual @ whitener
        return Solution(whitener, trend_whitener, orthonormal.T @ whitener, coefficients, weights, variance, cost)

    def cost(self, parameters: Array, kernel: str) -> tuple[float, Array]:
        """With its gradient."""
        solution = self.solve(kernel, parameters)
        pulls = np.vstack([solution.trend_weights, solution.weights / math.sqrt(solution.variance)])
        inner = solution.whitener.T @ solution.whitener - pulls.T @ pulls
        by_nugget = math.exp(parameters[-1]) * np.trace(inner) / 2 + _NOISE_PRICE
        inner *= KERNELS[kernel](self._separations(parameters), True)
        np.fill_diagonal(inner, 0)
        scaled = self.x * np.exp(-parameters[:-1])
        by_lengths = inner.sum(axis=1) @ scaled**2 - np.sum(scaled * (inner @ scaled), axis=0)
        return solution.cost, np.append(by_lengths, by_nugget)

    def optimise(self, guess: tuple[str, Array]) -> tuple[float, Array]:
        """The least cost near a kernel's guessed parameters, and its parameters."""
        from scipy.optimize import minimize

        kernel, start = guess
        size = math.sqrt(len(self.y))  # the cost's curvature grows with n; in these units the first step is modest

        def scaled_cost(point: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(point / size, kernel)
            return cost - first, gradient / size

        first = self.solve(kernel, start).cost
        bounds = size * np.array([LOG_LENGTHS] * (len(start) - 1) + [LOG_NUGGETS])
        options = {"maxfun": 60, "maxls": 6, "ftol": 2e-4, "gtol": 0.03}
        found = minimize(scaled_cost, start * size, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return float(found.fun + first), found.x / size
