"""The gamma family by its own mean and standard deviation: shape `(mean/std)²` and scale `std²/mean`."""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Positive
from nprcore.distributions.tails import by_tail, score


def _shape_and_scale(mean: Array, std: Array) -> tuple[Array, Array]:
    return np.square(mean / std), std * (std / mean)


@dataclass(frozen=True)
class Gamma(Positive):
    def _quantile(self, z: Array, *values: Array) -> Array:
        from scipy.special import gammainccinv, gammaincinv

        shape, scale = _shape_and_scale(*values)
        return by_tail(z, gammaincinv, gammainccinv, shape) * scale

    def _score(self, x: Array, *values: Array) -> Array:
        from scipy.special import gammainc, gammaincc

        shape, scale = _shape_and_scale(*values)
        unit = np.maximum(x, 0) / scale
        return score(gammainc(shape, unit), gammaincc(shape, unit))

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
