"""Families that are monotone functions of a unit exponential variable E.

    exponential       x = mean * E
    Gumbel (maxima)   x = location - scale * log E,   scale = std √6/π,   location = mean - γ scale
    Weibull           x = scale * E**t,               scale = mean / Γ(1 + t)

`t` is one over the Weibull shape, and solves `Γ(1 + 2t) / Γ(1 + t)² = 1 + (std/mean)²`.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Parametric, Positive, rescale
from nprcore.distributions.tails import exponential_score, log_exponential


def _draw_log_exponential(rng: np.random.Generator, n: int) -> Array:
    variates = rng.standard_exponential(n)
    return np.log(variates, out=variates)


@dataclass(frozen=True)
class Exponential(Positive):
    names = ("mean",)

    @property
    def requirement(self) -> str:
        return "The mean must be positive."

    def _quantile(self, z: Array, *values: Array) -> Array:
        from scipy.special import log_ndtr

        return log_ndtr(-z) * -values[0]

    def _score(self, x: Array, *values: Array) -> Array:
        return exponential_score(np.log(np.maximum(x, 0) / values[0]))

    def _log_density(self, x: Array, *values: Array) -> Array:
        return -np.log(values[0]) - x / values[0]

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        x = rng.standard_exponential(n)
        x *= values[0]
        return x


def _gumbel(mean: Array, std: Array) -> tuple[Array, Array]:
    """The location and the scale."""
    scale = std * (math.sqrt(6) / math.pi)
    return mean - np.euler_gamma * scale, scale


@dataclass(frozen=True)
class Gumbel(Parametric):
    @property
    def requirement(self) -> str:
        return "The mean must be finite and std must not be negative."

    def _valid(self, *values: Array) -> Array:
        return values[1] >= 0

    def _quantile(self, z: Array, *values: Array) -> Array:
        location, scale = _gumbel(*values)
        x = log_exponential(-z) * -scale
        x += location
        return x

    def _score(self, x: Array, *values: Array) -> Array:
        location, scale = _gumbel(*values)
        return -exponential_score((location - x) / scale)

    def _log_density(self, x: Array, *values: Array) -> Array:
        location, scale = _gumbel(*values)
        log_value = (location - x) / scale
        return log_value - np.exp(log_value) - np.log(scale)

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        location, scale = _gumbel(*values)
        return rescale(_draw_log_exponential(rng, n), -scale, location)


@dataclass(frozen=True)
class GumbelMinima(Gumbel):
    """The mirror image of `Gumbel`, and the distribution of a Weibull variable's logarithm."""

    def _quantile(self, z: Array, *values: Array) -> Array:
        return -super()._quantile(-z, -values[0], values[1])

    def _score(self, x: Array, *values: Array) -> Array:
        return -super()._score(-x, -values[0], values[1])

    def _log_density(self, x: Array, *values: Array) -> Array:
        return super()._log_density(-x, -values[0], values[1])

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        return -super()._draw(rng, n, -values[0], values[1])


def _log_moment_ratio(t: Array) -> tuple[Array, Array]:
    """`log(Γ(1 + 2t) / Γ(1 + t)²)` and its derivative; by the Taylor series where the two terms would cancel."""
    from scipy.special import digamma, gammaln, zeta

    value, slope = gammaln(1 + 2 * t) - 2 * gammaln(1 + t), 2 * (digamma(1 + 2 * t) - digamma(1 + t))
    if (small := t < 0.01).any():
        order = np.arange(2, 11)
        terms = zeta(order) * (2.0**order - 2) * (-1.0) ** order
        value[small] = np.polyval((terms / order)[::-1], t[small]) * np.square(t[small])
        slope[small] = np.polyval(terms[::-1], t[small]) * t[small]
    return value, slope


def _weibull(mean: Array, std: Array) -> tuple[Array, Array]:
    """The logarithm of the scale, and `t`.

    The equation for `t` is nearly straight on log-log axes, so four Newton steps there, from the first two terms of
    the inverse series, reach rounding error for any coefficient of variation.
    """
    from scipy.special import gammaln

    target = np.log1p(np.square(std / mean))
    t = np.sqrt(6 * target) / math.pi + 0.444 * target
    for _ in range(4):
        value, slope = _log_moment_ratio(t)
        t = t * np.exp(np.log(target / value) * value / (t * slope))
    return np.log(mean) - gammaln(1 + t), t


@dataclass(frozen=True)
class Weibull(Positive):
    def _quantile(self, z: Array, *values: Array) -> Array:
        log_scale, t = _weibull(*values)
        x = log_exponential(z) * t
        x += log_scale
        return np.exp(x, out=x)

    def _score(self, x: Array, *values: Array) -> Array:
        log_scale, t = _weibull(*values)
        return exponential_score((np.log(np.maximum(x, 0)) - log_scale) / t)

    def _log_density(self, x: Array, *values: Array) -> Array:
        log_scale, t = _weibull(*values)
        log_value = (np.log(x) - log_scale) / t
        power = np.where(t == 1, 0.0, (1 - t) * log_value)
        return power - np.exp(log_value) - np.log(t) - log_scale

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        log_scale, t = _weibull(*values)
        x = rescale(_draw_log_exponential(rng, n), t, log_scale)
        return np.exp(x, out=x)
