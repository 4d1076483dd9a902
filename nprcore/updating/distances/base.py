"""What the distances share. Observed values are `(axes, specimens)` and simulated ones `(axes, cases, runs)`."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nprcore.arrays import Array

NUGGET = 1e-9
"""Added to the variance of every axis, in units of its own, so that dependent outputs have a Cholesky factor."""

_DIAGONAL_WEIGHT = 0.5
_MOST_PAIRED = 6

Raw = Callable[[Array], Array]
"""A distance as the thesis defines it, for each case."""


class Misfit(Protocol):
    """A distance on the scale of a chi-square variable."""

    @property
    def freedom(self) -> float:
        """Its mean at the truth."""

    def __call__(self, simulated: Array) -> tuple[Array, Array | float]:
        """Each case's misfit, and the log-determinant of the covariance that it was scaled by, if that varies."""


@dataclass(frozen=True)
class Options:
    bins: int | None = None
    shapes: str = ""  # what is asked of the distributions' shapes: their "moments", their "family", or nothing
    windowed: bool = False  # whether the features are those of histories


def factor(observed: Array) -> Array:
    """The Cholesky factor of the observations' covariance, with n as divisor."""
    covariance = np.atleast_2d(np.cov(observed, bias=True))
    variances = np.diag(covariance)
    floor = np.maximum(NUGGET * variances, 1e-24 * np.mean(observed**2, axis=1) + 1e-200)
    return np.linalg.cholesky(covariance + np.diag(floor))


@dataclass(frozen=True, eq=False)
class Fan:
    """The observations' whitened axes, and the diagonals between pairs of them, along which correlation shows."""

    centre: Array  # (axes,)
    matrix: Array  # (directions, axes)
    weights: Array  # (directions,)

    @classmethod
    def of(cls, observed: Array, *, diagonals: bool) -> "Fan":
        axes = np.eye(len(observed))
        pairs = itertools.combinations(axes, 2) if diagonals and len(axes) <= _MOST_PAIRED else ()
        directions = np.array([*axes, *((a + sign * b) / math.sqrt(2) for a, b in pairs for sign in (1, -1))])
        weights = np.where(np.arange(len(directions)) < len(axes), 1.0, _DIAGONAL_WEIGHT)
        return cls(observed.mean(axis=1), directions @ np.linalg.inv(factor(observed)), weights)

    @property
    def overlap(self) -> float:
        """How many times the weighted directions count a shift of the mean."""
        return float(self.weights.sum() / len(self.centre))

    def __call__(self, values: Array) -> Array:
        flat = values.reshape(len(values), -1) - self.centre[:, None]
        return (self.matrix @ flat).reshape(-1, *values.shape[1:])
