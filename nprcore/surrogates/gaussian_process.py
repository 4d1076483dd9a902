"""Universal Kriging (He and Luo, section 3; thesis 2.3.2): a polynomial trend plus a stationary Gaussian process.

With `r` the correlations of a point to the training points and `f` its trend basis,

    mean = fᵀ coefficients + rᵀ a
    std² = variance * (1 - rᵀ R⁻¹ r + uᵀ (Fᵀ R⁻¹ F)⁻¹ u),    u = Fᵀ R⁻¹ r - f

in the notation of `kernels`. The standard deviation is that of the underlying function, without the noise.
Inputs and outputs are standardised, so units do not matter. The kernel and its parameters are those of greatest
likelihood, and the trend's degree is lowered if there are too few points for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.parallel import Executor, Serial, in_order
from nprcore.surrogates.kernels import KERNELS, LOG_LENGTHS, LOG_NUGGETS, Solution, Training, separations

TRENDS = ("constant", "linear", "quadratic")
_CELLS = 32_768  # correlations in a chunk of predictions, which then stays in the processor's cache
_SERIAL = Serial()


@dataclass(frozen=True, eq=False)
class InputTransform:
    """The standardisation of the inputs, and the trend's basis."""

    centre: Array  # (d,)
    gain: Array  # (d,), one over the spread; zero for a constant column
    degree: int
    reduction: Array  # from the monomials to columns that are orthonormal over the training points

    @classmethod
    def of(cls, x: Array, degree: int) -> "InputTransform":
        centre, spread = x.mean(axis=0), x.std(axis=0)
        gain = 1 / np.where(np.ptp(x, axis=0) > 1e-14 * np.abs(centre), spread, np.inf)
        _, values, axes = np.linalg.svd(_monomials((x - centre) * gain, degree), full_matrices=False)
        kept = values > 1e-7 * values[0]
        if degree and len(np.unique(x, axis=0)) < 1.25 * kept.sum() + 2:
            return cls.of(x, degree - 1)
        return cls(centre, gain, degree, axes[kept].T / values[kept])

    def standardise(self, x: Array) -> Array:
        return (x - self.centre) * self.gain

    def basis(self, standard: Array) -> Array:
        return _monomials(standard, self.degree) @ self.reduction


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    x: Array  # (n, d), the training points
    y: Array  # (n,)
    kernel: str
    parameters: dict[str, Array]  # the best found for each kernel
    transform: InputTransform
    offset: float  # of the output
    scale: float
    solution: Solution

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
        (n, d), transform = x.shape, InputTransform.of(x, TRENDS.index(trend))
        offset, flat = float(y.mean()), np.ptp(y) <= 1e-14 * np.abs(y).max()
        scale = (abs(offset) or 1.0) if flat else float(y.std())
        standard = transform.standardise(x)
        training = Training(standard, (y - offset) / scale, transform.basis(standard))
        usual = np.append(np.full(d, math.log(d) / 2), math.log(1e-8))
        if flat:  # nothing shows how far the function varies, so it is taken to vary by its own size
            solution = replace(training.solve("matern", usual), variance=1.0)
            return cls(x, y, "matern", dict.fromkeys(KERNELS, usual), transform, offset, scale, solution)

        low, high = np.array([LOG_LENGTHS] * d + [LOG_NUGGETS]).T
        noisy = np.append(usual[:-1], math.log(1e-3))
        guesses = []
        for kernel in KERNELS:
            warm = usual - np.append(np.ones(d), 0) if start is None else start.parameters[kernel]
            options = [warm, usual, noisy]
            guesses.append((kernel, options[np.argmin([training.solve(kernel, option).cost for option in options])]))
        for count in range((2 if start is None else 0) if restarts is None else restarts):
            shift = np.append(rng.uniform(-1.5, 1.5, d), rng.uniform(0, 12))
            guesses.append((list(KERNELS)[count % len(KERNELS)], np.clip(usual + shift, low, high)))
        found = list(in_order(executor.run(training.optimise, guesses, seconds=3e-3 + 2e-6 * n**2 + 3e-9 * n**3)))
        ranked = sorted(range(len(found)), key=lambda k: -found[k][0])
        parameters, kernel = {guesses[k][0]: found[k][1] for k in ranked}, guesses[ranked[-1]][0]
        return cls(x, y, kernel, parameters, transform, offset, scale, training.solve(kernel, parameters[kernel]))

    def mean(self, x: Array) -> Array:
        return self._predict(x, with_std=False)[0]

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, each `(m,)`, at points `(m, d)`."""
        return self._predict(x, with_std=True)

    def covariances(self, x: Array) -> Callable[[int], Array]:
        """A function that gives any one column of the covariance matrix of the errors of prediction at `x`."""
        solution, standard = self.solution, self.transform.standardise(x)
        scaled = standard / self._lengths
        r = self._correlations(scaled, self.transform.standardise(self.x) / self._lengths)
        white, trend = r @ solution.whitener.T, self._trend_gap(r, self.transform.basis(standard))

        def column(k: int) -> Array:
            share = self._correlations(scaled, scaled[k : k + 1])[:, 0] - white @ white[k] + trend @ trend[k]
            return self.scale**2 * solution.variance * share

        return column

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each training value less its prediction from the others, and the standard deviation expected of that."""
        solution = self.solution
        precision = np.sum(solution.whitener**2, axis=0) - np.sum(solution.trend_weights**2, axis=0)
        precision = np.maximum(precision, 1e-12)
        return self.scale * solution.weights / precision, self.scale * np.sqrt(solution.variance / precision)

    @property
    def _lengths(self) -> Array:
        return np.exp(self.parameters[self.kernel][:-1])

    def _correlations(self, a: Array, b: Array) -> Array:
        return KERNELS[self.kernel](separations(a, b), False)

    def _trend_gap(self, r: Array, basis: Array) -> Array:
        """`u`, whitened: its square is what the trend's uncertainty adds to the variance."""
        return r @ self.solution.trend_weights.T - basis @ self.solution.trend_whitener.T

    def _predict(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        from scipy.linalg.blas import dtrmm

        solution, lengths = self.solution, self._lengths
        known = self.transform.standardise(self.x) / lengths
        mean, share = np.empty(len(x)), np.ones(len(x))
        size = max(_CELLS // len(known), 256)
        for first in range(0, len(x), size):
            rows = slice(first, first + size)
            standard = self.transform.standardise(x[rows])
            r, basis = self._correlations(standard / lengths, known), self.transform.basis(standard)
            mean[rows] = basis @ solution.coefficients + r @ solution.weights
            if with_std:
                trend = self._trend_gap(r, basis)
                white = dtrmm(1.0, solution.whitener, r.T, lower=True, overwrite_b=True)
                share[rows] += np.einsum("mp,mp->m", trend, trend) - np.einsum("nm,nm->m", white, white)
        return self.offset + self.scale * mean, self.scale * np.sqrt(solution.variance * np.maximum(share, 1e-16))


def _monomials(x: Array, degree: int) -> Array:
    columns = [np.ones((len(x), 1)), x][: degree + 1]
    if degree == 2:
        first, second = np.triu_indices(x.shape[1])
        columns.append(x[:, first] * x[:, second])
    return np.hstack(columns)
