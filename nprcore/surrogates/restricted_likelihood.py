"""The restricted likelihood (REML), by which a Kriging's kernel, correlation lengths and nugget are chosen.

The training points' correlation matrix is `R = kernel(s) + nugget * I`. With the trend's coefficients and the process
variance concentrated out, the negative log-likelihood is

    ((n - p) log variance + log det R + log det(Fᵀ R⁻¹ F)) / 2

for `n` points and `p` trend columns `F`. Its derivative is `trace((P - a aᵀ / variance) dR) / 2`, where `P` is `R⁻¹`
with the trend projected out and `a = P y`. The papers have no nugget. Here it keeps close points from making `R`
singular, and absorbs a solver's noise. The objective is the negative log-likelihood plus a penalty on the nugget.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.surrogates.kernels import KERNELS

# Each comment says what a setting is for; the values were chosen by trial.
LOG_LENGTH_BOUNDS = (math.log(0.02), math.log(300.0))  # in standard deviations; the longest all but ignores an input
LOG_NUGGET_BOUNDS = (math.log(1e-11), math.log(0.1))  # as a share of the process variance
_NUGGET_PENALTY = 0.15  # for each unit of its logarithm, so that a few points are never explained away as noise
_NUGGET_GROWTH = 10  # each time that R cannot be factorised
_MIN_VARIANCE = 1e-24  # keeps the logarithm finite where the trend fits exactly
_SEARCH_OPTIONS = {"maxfun": 60, "maxls": 6, "ftol": 2e-4, "gtol": 0.03}  # loose, since every batch means a refit


@dataclass(frozen=True, eq=False)
class KrigingSystem:
    """The Kriging equations, factorised and solved for one kernel and its parameters."""

    whitener: Array  # (n, n), the inverse of R's lower Cholesky factor
    trend_whitener: Array  # (p, p), the same for Fᵀ R⁻¹ F
    trend_weights: Array  # (p, n), `trend_whitener @ Fᵀ R⁻¹`
    coefficients: Array  # (p,), of the trend
    weights: Array  # (n,), a
    variance: float  # of the process
    objective: float


@dataclass(frozen=True, eq=False)
class RestrictedLikelihood:
    """Of standardised training data. The `parameters` are the logarithms of the d lengths and of the nugget."""

    x: Array  # (n, d)
    y: Array  # (n,)
    basis: Array  # (n, p), of full rank

    def _squared_distances(self, parameters: Array) -> Array:
        from scipy.spatial.distance import cdist

        scaled = self.x * np.exp(-parameters[:-1])
        return cdist(scaled, scaled, "sqeuclidean")

    def solve(self, kernel: str, parameters: Array) -> KrigingSystem:
        from scipy.linalg import lapack

        (n, p), nugget = self.basis.shape, math.exp(parameters[-1])
        matrix = KERNELS[kernel](self._squared_distances(parameters), False)
        while True:
            matrix.flat[:: n + 1] = 1 + nugget
            factor, failed = lapack.dpotrf(matrix, lower=True)
            if not failed:
                break
            nugget *= _NUGGET_GROWTH
        whitener = lapack.dtrtri(factor, lower=True)[0]
        orthonormal, triangle = np.linalg.qr(whitener @ self.basis)
        trend_whitener, whitened = np.linalg.inv(triangle).T, whitener @ self.y
        explained = whitened @ orthonormal
        residual, degrees_of_freedom = whitened - orthonormal @ explained, max(n - p, 1)
        variance = max(float(residual @ residual) / degrees_of_freedom, _MIN_VARIANCE)
        log_determinants = np.log(factor.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum()
        objective = degrees_of_freedom * math.log(variance) / 2 + log_determinants + _NUGGET_PENALTY * parameters[-1]
        coefficients, weights = explained @ trend_whitener, residual @ whitener
        trend_weights = orthonormal.T @ whitener
        return KrigingSystem(whitener, trend_whitener, trend_weights, coefficients, weights, variance, objective)

    def objective(self, parameters: Array, kernel: str) -> tuple[float, Array]:
        """The value, and its gradient by the parameters."""
        system = self.solve(kernel, parameters)
        low_rank = np.vstack([system.trend_weights, system.weights / math.sqrt(system.variance)])
        sensitivity = system.whitener.T @ system.whitener - low_rank.T @ low_rank
        by_nugget = math.exp(parameters[-1]) * np.trace(sensitivity) / 2 + _NUGGET_PENALTY
        sensitivity *= KERNELS[kernel](self._squared_distances(parameters), True)
        np.fill_diagonal(sensitivity, 0)
        scaled = self.x * np.exp(-parameters[:-1])
        by_lengths = sensitivity.sum(axis=1) @ scaled**2 - np.sum(scaled * (sensitivity @ scaled), axis=0)
        return system.objective, np.append(by_lengths, by_nugget)

    def minimize_objective(self, guess: tuple[str, Array]) -> tuple[float, Array]:
        """From a kernel and a guess at its parameters: the least objective nearby, and the parameters there."""
        from scipy.optimize import minimize

        kernel, start = guess
        unit = math.sqrt(len(self.y))  # the curvature grows with n; in this unit the first step is modest

        def scaled_objective(point: Array) -> tuple[float, Array]:
            objective, gradient = self.objective(point / unit, kernel)
            return objective - at_start, gradient / unit

        at_start = self.solve(kernel, start).objective
        bounds = unit * np.array([LOG_LENGTH_BOUNDS] * (len(start) - 1) + [LOG_NUGGET_BOUNDS])
        found = minimize(
            scaled_objective, start * unit, jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS
        )
        return float(found.fun + at_start), found.x / unit
