"""The Wasserstein distance: the area between the observed and the simulated distribution function (thesis eq. 4.6).

The raw distance is the root of the features' squared areas, as in eq. 4.7 with one width for all. The calibrated one
takes the areas along whitened axes and their diagonals. A shift δ gives the area δ, so `n` times the squared area is on
the scale of a chi-square variable for the means, and errs on the wide side for the spreads.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.updating.distances.base import DistanceOptions, RawDistance, WhitenedDirections

_SQUARED_AREA = 1.8  # times 1/n, between a standard normal distribution and a sample of it


@dataclass(frozen=True, eq=False)
class AreaMisfit:
    directions: WhitenedDirections
    ordered: Array  # (directions, specimens)

    @property
    def degrees_of_freedom(self) -> float:
        return _SQUARED_AREA * len(self.directions.centre)

    def __call__(self, simulated: Array) -> tuple[Array, float]:
        squares = self.directions.weights @ areas(self.ordered, self.directions(simulated)) ** 2
        return self.ordered.shape[1] * squares / self.directions.overlap, 0.0


def wasserstein(observed: Array, options: DistanceOptions) -> AreaMisfit:
    directions = WhitenedDirections.of(observed, diagonals=True)
    return AreaMisfit(directions, np.sort(directions(observed), axis=1))


def raw_wasserstein(observed: Array, options: DistanceOptions) -> RawDistance:
    return partial(_total, np.sort(observed, axis=1))


def _total(ordered: Array, simulated: Array) -> Array:
    return np.linalg.norm(areas(ordered, simulated), axis=0)


def areas(ordered: Array, simulated: Array) -> Array:
    """`(axes, cases)`, summed over the levels at which either quantile function steps."""
    n, runs = ordered.shape[1], simulated.shape[2]
    levels = np.union1d(np.arange(n + 1) * runs, np.arange(runs + 1) * n)
    gaps = np.sort(simulated, axis=2)[:, :, levels[:-1] // n] - ordered[:, None, levels[:-1] // runs]
    return np.abs(gaps) @ (np.diff(levels) / (n * runs))
