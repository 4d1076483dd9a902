"""Universal Kriging (He and Luo, section 3; thesis 2.3.2): a polynomial trend plus a stationary Gaussian process.

With `r` the correlations of a point to the training points and `f` its trend basis,

    mean = fᵀ coefficients + rᵀ a
    std² = variance * (1 - rᵀ R⁻¹ r + uᵀ (Fᵀ R⁻¹ F)⁻¹ u),    u = Fᵀ R⁻¹ r - f

in the notation of `restricted_likelihood`. The standard deviation is the underlying function's, without the noise.
Inputs and outputs are standardised, so units do not matter. The kernel and its parameters are those of greatest
likelihood, and the trend's degree is lowered if there are too few points for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.parallel import Executor, Serial, in_order
from nprcore.surrogates.kernels import KERNELS, separations
from nprcore.surrogates.restricted_likelihood import (
    LOG_LENGTH_BOUNDS,
    LOG_NUGGET_BOUNDS,
    KrigingSystem,
    RestrictedLikelihood,
)

TRENDS = ("constant", "linear", "quadratic")
"""By polynomial degree."""

# Each comment says what a setting is for; the values were chosen by trial.
_ROUNDING = 1e-14  # values whose range is below this share of their size are constant
_RANK_CUTOFF = 1e-7  # relatively smaller singular values of the trend's basis are dropped
_POINTS_PER_TERM, _SPARE_POINTS = 1.25, 2  # that a trend needs, so that some are left to estimate the process
_EXACT_NUGGET, _NOISY_NUGGET = 1e-8, 1e-3  # first guesses, for a formula and for a noisy solver
_RESTARTS = 2  # one for each kernel
_RESTART_LOG_LENGTHS, _RESTART_LOG_NUGGETS = (-1.5, 1.5), (0, 12)  # ranges of a random start, about the default guess
_FLAT_KERNEL = "matern"  # for constant values, which favour neither: it assumes less smoothness
_SEARCH_SECONDS = (3e-3, 2e-6, 3e-9)  # times 1, n² and n³: a rough cost for the executor, which changes no result
_CHUNK_CORRELATIONS = 32_768  # in a chunk of predictions, which then stays in the processor's cache
_MIN_CHUNK = 256  # points, so that the loop's overhead stays small
_MIN_PRECISION, _MIN_VARIANCE_SHARE = 1e-12, 1e-16  # rounding can take either to zero or below
_SERIAL = Serial()


@dataclass(frozen=True, eq=False)
class InputTransform:
    """The standardisation of the inputs, and the trend's basis."""

    centre: Array  # (d,)
    inverse_std: Array  # (d,); zero for a constant column
    degree: int  # of the trend
    orthonormaliser: Array  # from the monomials to columns that are orthonormal over the training points

    @classmethod
    def of(cls, x: Array, degree: int) -> "InputTransform":
        centre, spread = x.mean(axis=0), x.std(axis=0)
        inverse_std = 1 / np.where(np.ptp(x, axis=0) > _ROUNDING * np.abs(centre), spread, np.inf)
        _, singular_values, axes = np.linalg.svd(_monomials((x - centre) * inverse_std, degree), full_matrices=False)
        kept = singular_values > _RANK_CUTOFF * singular_values[0]
        if degree and len(np.unique(x, axis=0)) < _POINTS_PER_TERM * kept.sum() + _SPARE_POINTS:
            return cls.of(x, degree - 1)
        return cls(centre, inverse_std, degree, axes[kept].T / singular_values[kept])

    def standardise(self, x: Array) -> Array:
        return (x - self.centre) * self.inverse_std

    def trend_basis(self, standard: Array) -> Array:
        return _monomials(standard, self.degree) @ self.orthonormaliser


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A fitted Kriging. The library's `Kriging` is its public face."""

    x: Array  # (n, d), the training points
    y: Array  # (n,)
    kernel: str
    parameters: dict[str, Array]  # for each kernel, the best logarithms found of the d lengths and the nugget
    transform: InputTransform
    offset: float  # the output is standardised as (y - offset) / scale
    scale: float
    system: KrigingSystem

    @classmethod
    def fit(
        cls,
        x: Array,
        y: Array,
        *,
        rng: np.random.Generator,
        executor: Executor = _SERIAL,
        restarts: int | None = None,
        start: "GaussianProcess | None" = None,
        trend: str = "constant",
    ) -> "GaussianProcess":
        """Each kernel is tuned from the best of a few guesses, `start`'s parameters among them.

        `restarts` more searches begin at random: by default two, or none with a `start`.
        """
        x, y = np.array(x, float), np.array(y, float)
        if x.ndim != 2 or y.shape != x.shape[:1] or not x.size or not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("Kriging needs finite points (n, d) and a finite value for each")
        transform = InputTransform.of(x, TRENDS.index(trend))
        offset, flat = float(y.mean()), np.ptp(y) <= _ROUNDING * np.abs(y).max()
        scale = (abs(offset) or 1.0) if flat else float(y.std())
        standard = transform.standardise(x)
        likelihood = RestrictedLikelihood(standard, (y - offset) / scale, transform.trend_basis(standard))
        if flat:  # nothing shows how far the function varies, so it is taken to vary by its own size
            default = _default_parameters(x.shape[1])
            system = replace(likelihood.solve(_FLAT_KERNEL, default), variance=1.0)
            return cls(x, y, _FLAT_KERNEL, dict.fromkeys(KERNELS, default), transform, offset, scale, system)

        if restarts is None:
            restarts = _RESTARTS if start is None else 0
        guesses = _first_guesses(likelihood, start, restarts, rng)
        seconds = float(np.dot(_SEARCH_SECONDS, len(x) ** np.array([0.0, 2.0, 3.0])))
        found = list(in_order(executor.run(likelihood.minimize_objective, guesses, seconds=seconds)))
        best_last = sorted(range(len(found)), key=lambda k: -found[k][0])
        parameters, kernel = {guesses[k][0]: found[k][1] for k in best_last}, guesses[best_last[-1]][0]
        return cls(x, y, kernel, parameters, transform, offset, scale, likelihood.solve(kernel, parameters[kernel]))

    def mean(self, x: Array) -> Array:
        return self._predict(x, with_std=False)[0]

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, each `(m,)`, at points `(m, d)`."""
        return self._predict(x, with_std=True)

    def covariances(self, x: Array) -> Callable[[int], Array]:
        """A function that gives any one column of the covariance matrix of the errors of prediction at `x`."""
        system, standard = self.system, self.transform.standardise(x)
        scaled = standard / self._lengths
        r = self._correlations(scaled, self.transform.standardise(self.x) / self._lengths)
        whitened, trend = r @ system.whitener.T, self._trend_error(r, self.transform.trend_basis(standard))

        def column(k: int) -> Array:
            share = self._correlations(scaled, scaled[k : k + 1])[:, 0] - whitened @ whitened[k] + trend @ trend[k]
            return self.scale**2 * system.variance * share

        return column

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each training value less its prediction from the others, and the standard deviation expected of that."""
        system = self.system
        precision = np.sum(system.whitener**2, axis=0) - np.sum(system.trend_weights**2, axis=0)
        precision = np.maximum(precision, _MIN_PRECISION)
        return self.scale * system.weights / precision, self.scale * np.sqrt(system.variance / precision)

    @property
    def _lengths(self) -> Array:
        return np.exp(self.parameters[self.kernel][:-1])

    def _correlations(self, a: Array, b: Array) -> Array:
        return KERNELS[self.kernel](separations(a, b), False)

    def _trend_error(self, r: Array, basis: Array) -> Array:
        """`u`, whitened: its square is what the trend's uncertainty adds to the variance."""
        return r @ self.system.trend_weights.T - basis @ self.system.trend_whitener.T

    def _predict(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        from scipy.linalg.blas import dtrmm

        system, lengths = self.system, self._lengths
        training = self.transform.standardise(self.x) / lengths
        mean, share = np.empty(len(x)), np.ones(len(x))
        size = max(_CHUNK_CORRELATIONS // len(training), _MIN_CHUNK)
        for first in range(0, len(x), size):
            rows = slice(first, first + size)
            standard = self.transform.standardise(x[rows])
            r, basis = self._correlations(standard / lengths, training), self.transform.trend_basis(standard)
            mean[rows] = basis @ system.coefficients + r @ system.weights
            if with_std:
                trend = self._trend_error(r, basis)
                whitened = dtrmm(1.0, system.whitener, r.T, lower=True, overwrite_b=True)
                share[rows] += np.einsum("mp,mp->m", trend, trend) - np.einsum("nm,nm->m", whitened, whitened)
        std = np.sqrt(system.variance * np.maximum(share, _MIN_VARIANCE_SHARE))
        return self.offset + self.scale * mean, self.scale * std


def _default_parameters(d: int) -> Array:
    """Lengths of √d, since the distance between standardised points grows as that, and next to no noise."""
    return np.append(np.full(d, math.log(d) / 2), math.log(_EXACT_NUGGET))


def _first_guesses(
    likelihood: RestrictedLikelihood, start: GaussianProcess | None, restarts: int, rng: np.random.Generator
) -> list[tuple[str, Array]]:
    """Where the searches begin: for each kernel the likeliest of three guesses, and then `restarts` random ones."""
    d = likelihood.x.shape[1]
    default = _default_parameters(d)
    shorter, noisy = default - np.append(np.ones(d), 0), np.append(default[:-1], math.log(_NOISY_NUGGET))
    guesses = []
    for kernel in KERNELS:
        options = [shorter if start is None else start.parameters[kernel], default, noisy]
        guesses.append((kernel, options[np.argmin([likelihood.solve(kernel, option).objective for option in options])]))
    low, high = np.array([LOG_LENGTH_BOUNDS] * d + [LOG_NUGGET_BOUNDS]).T
    for count in range(restarts):
        shift = np.append(rng.uniform(*_RESTART_LOG_LENGTHS, d), rng.uniform(*_RESTART_LOG_NUGGETS))
        guesses.append((list(KERNELS)[count % len(KERNELS)], np.clip(default + shift, low, high)))
    return guesses


def _monomials(x: Array, degree: int) -> Array:
    columns = [np.ones((len(x), 1)), x][: degree + 1]
    if degree == 2:
        first, second = np.triu_indices(x.shape[1])
        columns.append(x[:, first] * x[:, second])
    return np.hstack(columns)
