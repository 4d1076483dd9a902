"""What the distances share. Observed values are `(axes, specimens)` and simulated ones `(axes, cases, runs)`."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from nprcore.arrays import Array

NUGGET = 1e-9
"""Added to the variance of every axis, in units of its own, so that dependent outputs have a Cholesky factor."""

_DIAGONAL_WEIGHT = 0.5  # against 1 for an axis; chosen by trial
_MOST_PAIRED = 6  # axes; the number of diagonals grows with their square

RawDistance = Callable[[Array], Array]
"""A distance as the thesis defines it, for each case."""


class ShapeQuestion(Enum):
    """What is to be learnt of the distributions' shapes."""

    NOTHING = auto()
    FAMILY = auto()
    HIGHER_MOMENTS = auto()


class Misfit(Protocol):
    """A distance on the scale of a chi-square variable."""

    @property
    def degrees_of_freedom(self) -> float:
        """Its mean at the truth."""

    def __call__(self, simulated: Array) -> tuple[Array, Array | float]:
        """Each case's misfit, and the log-determinant of the covariance that it was scaled by, if that varies."""


@dataclass(frozen=True)
class DistanceOptions:
    bins: int | None = None
    shapes: ShapeQuestion = ShapeQuestion.NOTHING
    windowed: bool = False  # whether the features are those of histories


def covariance_factor(observed: Array) -> Array:
    """The Cholesky factor of the observations' covariance, with n as divisor."""
    covariance = np.atleast_2d(np.cov(observed, bias=True))
    variances = np.diag(covariance)
    floor = np.maximum(NUGGET * variances, 1e-24 * np.mean(observed**2, axis=1) + 1e-200)
    return np.linalg.cholesky(covariance + np.diag(floor))


@dataclass(frozen=True, eq=False)
class WhitenedDirections:
    """The observations' whitened axes, and the diagonals between pairs of them, along which correlation shows."""

    centre: Array  # (axes,)
    matrix: Array  # (directions, axes)
    weights: Array  # (directions,)

    @classmethod
    def of(cls, observed: Array, *, diagonals: bool) -> "WhitenedDirections":
        axes = np.eye(len(observed))
        pairs = itertools.combinations(axes, 2) if diagonals and len(axes) <= _MOST_PAIRED else ()
        directions = np.array([*axes, *((a + sign * b) / math.sqrt(2) for a, b in pairs for sign in (1, -1))])
        weights = np.where(np.arange(len(directions)) < len(axes), 1.0, _DIAGONAL_WEIGHT)
        return cls(observed.mean(axis=1), directions @ np.linalg.inv(covariance_factor(observed)), weights)

    @property
    def overlap(self) -> float:
        """How many times the weighted directions count a shift of the mean."""
        return float(self.weights.sum() / len(self.centre))

    def __call__(self, values: Array) -> Array:
        flat = values.reshape(len(values), -1) - self.centre[:, None]
        return (self.matrix @ flat).reshape(-1, *values.shape[1:])
