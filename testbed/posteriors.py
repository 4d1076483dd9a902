"""Updating problems whose evidence and posterior moments are known, in closed form or by quadrature."""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.block import Block
from nprcore.sets.product import UncertaintySet
from nprcore.updating.prior import SetPrior
from nprcore.updating.samplers.base import LogLikelihood, Posterior


@dataclass(frozen=True)
class Case:
    prior: SetPrior
    log_likelihood: LogLikelihood
    log_evidence: float
    mean: Array
    std: Array

    def errors(self, posterior: Posterior) -> tuple[float, float, float]:
        """Of the log-evidence; of the worst mean, in standard deviations; of the worst standard deviation, relative."""
        mean = np.abs((posterior.values.mean(axis=0) - self.mean) / self.std).max()
        std = np.abs(posterior.values.std(axis=0) / self.std - 1).max()
        return posterior.log_evidence - self.log_evidence, float(mean), float(std)


def box(d: int, lower: float = -1.0, upper: float = 1.0) -> SetPrior:
    return SetPrior(UncertaintySet(tuple(Block.interval(f"x{k}", lower, upper) for k in range(d))))


def log_normal(x: Array, centre: Array | float, std: float, rho: float = 0.0) -> Array:
    """The density whose neighbouring coordinates have the correlation `rho`."""
    u, d = (x - centre) / std, x.shape[1]
    squares = u[:, 0] ** 2 + np.sum((u[:, 1:] - rho * u[:, :-1]) ** 2, axis=1) / (1 - rho**2)
    return -(squares + d * math.log(2 * math.pi * std**2) + (d - 1) * math.log(1 - rho**2)) / 2


def gaussian(d: int, std: float = 0.04) -> Case:
    centre = np.linspace(-0.5, 0.5, d)
    return Case(box(d), lambda x: log_normal(x, centre, std, 0.7), -d * math.log(2), centre, np.full(d, std))


def two_modes(d: int, share: float = 0.2) -> Case:
    """The mode at +0.5 holds `share` of the mass, and is the narrower."""

    def log_likelihood(x: Array) -> Array:
        minor, major = log_normal(x, 0.5, 0.04, 0.5), log_normal(x, -0.5, 0.05)
        return np.logaddexp(math.log(share) + minor, math.log(1 - share) + major)

    std = math.sqrt(share * (1 - share) + share * 0.04**2 + (1 - share) * 0.05**2)
    return Case(box(d), log_likelihood, -d * math.log(2), np.full(d, share - 0.5), np.full(d, std))


def heavy_tailed(d: int, freedom: float = 5.0, scale: float = 0.01) -> Case:
    """A Student-t, of which the box cuts off less than 1e-8."""
    constant = (
        math.lgamma((freedom + d) / 2) - math.lgamma(freedom / 2) - d / 2 * math.log(freedom * math.pi * scale**2)
    )

    def log_likelihood(x: Array) -> Array:
        return constant - (freedom + d) / 2 * np.log1p(np.sum((x / scale) ** 2, axis=1) / freedom)

    std = scale * math.sqrt(freedom / (freedom - 2))
    return Case(box(d), log_likelihood, -d * math.log(2), np.zeros(d), np.full(d, std))


def building_frequencies(x: Array) -> Array:
    """Of the two-storey shear building (thesis 3.4), in Hz, for stiffnesses in units of 29.7 MN/m."""
    (k1, k2), m1, m2 = 29.7e6 * x.T, 16.531e3, 16.131e3
    half_trace = ((k1 + k2) / m1 + k2 / m2) / 2
    higher = half_trace + np.sqrt(half_trace**2 - k1 * k2 / (m1 * m2))
    return np.sqrt(np.column_stack([k1 * k2 / (m1 * m2) / higher, higher])) / (2 * math.pi)


def building(noise: float = 0.01) -> tuple[Case, float]:
    """Both frequencies measured to a relative `noise`; and the share of the mode with the stiffer first storey."""

    def log_likelihood(x: Array) -> Array:
        return log_normal(building_frequencies(x) / (3.15, 9.81), 1.0, noise)

    axis = 0.01 + 2.99 * (np.arange(800) + 0.5) / 800
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    weights = np.exp(log_likelihood(grid))
    mean = np.average(grid, axis=0, weights=weights)
    std = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    share = float(np.average(grid[:, 0] > 1.1, weights=weights))
    return Case(box(2, 0.01, 3.0), log_likelihood, math.log(weights.mean()), mean, std), share


def means_and_spreads(n: int = 100) -> Case:
    """Three means and three standard deviations, from `n` observations of each of three normal variables.

    The unknowns are mixtures of those six, so the posterior is correlated. Each range is about 100 posterior standard
    deviations wide.
    """
    mixing = np.eye(6)
    mixing[0, 1] = mixing[1, 2] = mixing[2, 0] = 0.7
    mixing[3, 4] = mixing[4, 5] = 0.6
    unmixing = np.linalg.inv(mixing)

    def log_likelihood(x: Array) -> Array:
        mean, std = np.hsplit(x @ mixing.T, 2)
        return -n * np.sum(np.log(std / spreads) + (spreads**2 + mean**2) / (2 * std**2), axis=1)

    spreads = mixing[3:, 3:].sum(axis=1)
    # Integrating out a mean leaves a variance that is inverse-gamma with shape n/2 - 1 and scale n/2.
    log_each = math.log(2 * math.pi / n) / 2 - math.log(2) + math.lgamma(n / 2 - 1) - (n / 2 - 1) * math.log(n / 2)
    square = n / (n - 4)
    first = math.sqrt(n / 2) * math.exp(math.lgamma((n - 3) / 2) - math.lgamma(n / 2 - 1))
    mean = unmixing @ np.concatenate([np.zeros(3), first * spreads])
    std = np.sqrt(unmixing**2 @ np.concatenate([square / n * spreads**2, (square - first**2) * spreads**2]))
    lower = np.concatenate([-40 * std[:3], np.full(3, 0.1)])
    blocks = tuple(Block.interval(f"x{k}", lower[k], lower[k] + 100 * std[k]) for k in range(6))
    log_volume = np.log(100 * std).sum() + np.linalg.slogdet(mixing)[1]
    log_evidence = 3 * log_each + 2 * np.log(spreads).sum() - log_volume
    return Case(SetPrior(UncertaintySet(blocks)), log_likelihood, float(log_evidence), mean, std)
