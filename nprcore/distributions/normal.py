"""The normal and lognormal families, by the variable's own mean and standard deviation.

The logarithm of a lognormal variable is normal, with variance `σ² = log(1 + (std/mean)²)` and mean `log(mean) - σ²/2`.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Parametric, Positive, rescale

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Normal(Parametric):
    @property
    def requirement(self) -> str:
        return "The mean must be finite and std must not be negative."

    def _valid(self, *values: Array) -> Array:
        return values[1] >= 0

    def _quantile(self, z: Array, *values: Array) -> Array:
        mean, std = values
        x = z * std
        x += mean
        return x

    def _score(self, x: Array, *values: Array) -> Array:
        mean, std = values
        return (x - mean) / std

    def _log_density(self, x: Array, *values: Array) -> Array:
        return rescale(np.square(self._score(x, *values)), -0.5, -np.log(values[1]) - LOG_ROOT_TWO_PI)

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        mean, std = values
        return rescale(_standard_normals(rng, n), std, mean)


def _standard_normals(rng: np.random.Generator, n: int) -> Array:
    """Box and Muller's pairs. With the angle in single precision they vectorise, and beat the ziggurat; the radius,
    which makes the tails, keeps double precision."""
    half = (n + 1) // 2
    radius, angle = np.sqrt(2 * rng.standard_exponential(half)), rng.random(half, np.float32) * np.float32(2 * np.pi)
    pairs = np.empty((2, half))
    pairs[0], pairs[1] = np.cos(angle), np.sin(angle)
    pairs *= radius
    return pairs.reshape(-1)[:n]


def _of_logarithm(mean: Array, std: Array) -> tuple[Array, Array]:
    variance = np.log1p(np.square(std / mean))
    return np.log(mean) - variance / 2, np.sqrt(variance)


@dataclass(frozen=True)
class Lognormal(Positive):
    def _quantile(self, z: Array, *values: Array) -> Array:
        x = Normal()._quantile(z, *_of_logarithm(*values))
        return np.exp(x, out=x)

    def _score(self, x: Array, *values: Array) -> Array:
        return Normal()._score(np.log(np.maximum(x, 0)), *_of_logarithm(*values))

    def _log_density(self, x: Array, *values: Array) -> Array:
        logarithm = np.log(x)
        return np.where(x == 0, -np.inf, Normal()._log_density(logarithm, *_of_logarithm(*values)) - logarithm)

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        x = Normal()._draw(rng, n, *_of_logarithm(*values))
        return np.exp(x, out=x)
