"""The gamma family by its own mean and standard deviation: shape `(mean/std)²` and scale `std²/mean`.

SciPy's incomplete gamma function loses its lower tail at very large shapes. There the variable is nearly normal, and
the Cornish-Fisher series of its quantile is used instead.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Positive
from nprcore.distributions.tails import by_tail, score

NEARLY_NORMAL = 3e-3
"""Below this coefficient of variation, the series is right to 1e-11 of a standard deviation for |z| <= 8."""


def _series(z: Array, variation: Array) -> Array:
    """The quantile at Φ(z), in standard deviations from the mean."""
    square = z * z
    terms = ((3 * square + 7) * square - 16) / -810 + variation * z * ((9 * square + 256) * square - 433) / 38_880
    return z + variation * ((square - 1) / 3 + variation * (z * (square - 7) / 36 + variation * terms))


def _series_score(standardised: Array, variation: Array) -> Array:
    """The inverse of `_series`: Wilson and Hilferty's cube root, refined wherever the series holds."""
    z = rough = 3 * np.expm1(np.log1p(np.maximum(variation * standardised, -1)) / 3) / variation + variation / 3
    for _ in range(3):
        z = z - (_series(z, variation) - standardised) / np.square(1 + variation * z / 3)
    return np.where(variation * standardised <= -1, -np.inf, np.where(np.abs(variation * rough) < 0.5, z, rough))


def _shape_and_scale(mean: Array, std: Array) -> tuple[Array, Array]:
    return np.square(mean / std), std * (std / mean)


@dataclass(frozen=True)
class Gamma(Positive):
    def _quantile(self, z: Array, *values: Array) -> Array:
        from scipy.special import gammainccinv, gammaincinv

        shape, scale = _shape_and_scale(*values)
        x = by_tail(z, gammaincinv, gammainccinv, shape) * scale
        mean, std = values
        if (narrow := std < NEARLY_NORMAL * mean).any():
            np.copyto(x, mean + std * _series(z, std / mean), where=narrow & (np.abs(z) * std < mean / 2))
        return x

    def _score(self, x: Array, *values: Array) -> Array:
        from scipy.special import gammainc, gammaincc

        shape, scale = _shape_and_scale(*values)
        unit = np.maximum(x, 0) / scale
        z = score(gammainc(shape, unit), gammaincc(shape, unit))
        mean, std = values
        if (narrow := std < NEARLY_NORMAL * mean).any():
            np.copyto(z, _series_score((x - mean) / std, std / mean), where=narrow)
        return z

    def _log_density(self, x: Array, *values: Array) -> Array:
        from scipy.special import gammaln, xlogy

        shape, scale = _shape_and_scale(*values)
        unit = x / scale
        return xlogy(shape - 1, unit) - unit - (gammaln(shape) + np.log(scale))

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        shape, scale = _shape_and_scale(*values)
        x = rng.standard_gamma(shape.item(), n)
        x *= scale
        return x
