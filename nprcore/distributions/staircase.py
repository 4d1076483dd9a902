"""Staircase densities: equal bins on a support, with four given moments (thesis eq. 3.6 to 3.9 and 5.5 to 5.8).

Of all heights with those moments, the staircase has the least sum of squares (eq. 3.9) or the greatest entropy. As in
chapter 5, the third and fourth moments are given as skewness and kurtosis (3 for a normal variable). The thesis's
feasibility conditions admit moments that no staircase has; `moments` gives the exact ones.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Family, Parameters, Support, columns
from nprcore.distributions.moments import (
    Centres,
    feasible_moments,
    kurtosis_range,
    mean_range,
    moment_constraints,
    skewness_range,
    variance_range,
)
from nprcore.distributions.tails import score
from nprcore.errors import InputError, suggest

__all__ = [
    "COSTS",
    "Staircase",
    "feasible_moments",
    "kurtosis_range",
    "mean_range",
    "moment_constraints",
    "skewness_range",
    "solve",
    "variance_range",
]

COSTS = ("least-squares", "max-entropy")
FEWEST_BINS = 5  # one for each constraint
MOST_BINS = 1_000


def _check_options(bins: int, cost: str) -> None:
    if cost not in COSTS:
        raise InputError(f"a staircase has no cost '{cost}'", hint=suggest(str(cost), COSTS))
    if not isinstance(bins, int | np.integer) or not FEWEST_BINS <= bins <= MOST_BINS:
        hint = f"Use a whole number from {FEWEST_BINS} to {MOST_BINS}."
        raise InputError(f"a staircase cannot have {bins!r} bins", hint=hint)


@np.errstate(all="ignore")
def solve(
    mean: Array,
    variance: Array,
    skewness: Array,
    kurtosis: Array,
    support: Support,
    bins: int = 50,
    cost: str = "least-squares",
) -> tuple[Array, Array]:
    """The heights `(B, bins)` for B sets of moments, and which rows have a density `(B,)`. The others are NaN."""
    from nprcore.distributions.staircase_dual import fill_masses

    _check_options(bins, cost)
    mean, variance, skewness, kurtosis = map(np.ravel, np.broadcast_arrays(mean, variance, skewness, kurtosis))
    centres = Centres.of(mean, variance, support, bins)
    one = np.ones(len(mean))
    targets = np.column_stack([one, 0 * one, centres.second_moment, skewness, kurtosis - centres.kurtosis_within])
    found = feasible_moments(mean, variance, skewness, kurtosis, support, bins)
    masses = np.empty((len(mean), bins))
    downward = centres.downward
    first, step = np.where(downward, centres.last, centres.first), np.where(downward, -centres.step, centres.step)
    fill_masses(first, step, targets, cost == "max-entropy", found, masses)
    masses[downward] = masses[downward, ::-1]
    masses *= bins / (support[1] - support[0])
    return masses, found


def _pick(table: Array, index: Array) -> Array:
    """Each row's entries of `table (B, bins)` at `index (1 or B, N)`."""
    return table[:, index[0]] if len(index) == 1 else np.take_along_axis(table, index, axis=1)


@dataclass(frozen=True)
class Staircase(Family):
    support: Support
    bins: int = 50
    cost: str = "least-squares"

    names: ClassVar[tuple[str, ...]] = ("mean", "variance", "skewness", "kurtosis")
    rarely_feasible: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _check_options(self.bins, self.cost)

    @property
    def requirement(self) -> str:
        lower, upper = self.support
        return (
            f"The four moments must be those of some density of {self.bins} equal bins on [{lower:g}, {upper:g}]: "
            "the mean inside it, the variance below (mean - lower)*(upper - mean) and above a twelfth of a bin's "
            "width squared, the kurtosis above 1 + skewness**2, and no longer a tail than the support has room for."
        )

    @property
    def _width(self) -> float:
        return (self.support[1] - self.support[0]) / self.bins

    def heights(self, parameters: Parameters) -> Array:
        """The density in each bin, `(B, bins)`."""
        mean, variance, skewness, kurtosis = columns(parameters, self.names)
        return solve(mean, variance, skewness, kurtosis, self.support, self.bins, self.cost)[0]

    def feasible(self, parameters: Parameters) -> Array:
        mean, variance, skewness, kurtosis = columns(parameters, self.names)
        return feasible_moments(mean, variance, skewness, kurtosis, self.support, self.bins)[:, 0]

    def typical(self, parameters: Parameters) -> Array:
        return np.clip(columns(parameters, ("mean",))[0][:, 0], *self.support)

    def from_normal(self, z: Array, parameters: Parameters) -> Array:
        from nprcore.distributions.staircase_quantiles import NORMAL_TAIL, fill_from_normal

        heights = self.heights(parameters)
        x = np.empty(np.broadcast_shapes(z.shape, (len(heights), 1)))
        fill_from_normal(np.ascontiguousarray(z, dtype=float), NORMAL_TAIL, heights, *self.support, x)
        return x

    def draw(self, rng: np.random.Generator, n: int, parameters: Parameters) -> Array:
        from nprcore.distributions.staircase_quantiles import fill_from_tails

        x = rng.random(n)
        x -= 0.5
        fill_from_tails(x, self.heights(parameters)[0], *self.support, x)
        return x

    def _bin(self, x: Array) -> Array:
        return np.fmin(np.fmax((x - self.support[0]) / self._width, 0), self.bins - 1).astype(np.intp)

    @np.errstate(all="ignore")
    def to_normal(self, x: Array, parameters: Parameters) -> Array:
        lower, upper = self.support
        masses = self.heights(parameters) * self._width
        padded = np.pad(masses, ((0, 0), (1, 1)))
        before, after = np.cumsum(padded[:, :-2], axis=1), np.cumsum(padded[:, :1:-1], axis=1)[:, ::-1]
        index = self._bin(x)
        mass = _pick(masses, index)
        rise = np.clip((x - lower) / self._width - index, 0, 1)
        fall = np.clip((upper - x) / self._width - (self.bins - 1 - index), 0, 1)
        return score(_pick(before, index) + mass * rise, _pick(after, index) + mass * fall)

    @np.errstate(all="ignore")
    def log_density(self, x: Array, parameters: Parameters) -> Array:
        density = _pick(np.log(self.heights(parameters)), self._bin(x))
        density += np.where((x < self.support[0]) | (x > self.support[1]), -np.inf, 0 * x)
        return density
