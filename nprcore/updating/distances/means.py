"""Distances between the means of the observed and the simulated features.

The Euclidean distance is the thesis's eq. 2.3. Its calibrated form takes each feature in units of its observed standard
deviation, so that `n d²` is at most chi-square times the greatest eigenvalue of the features' correlation matrix.
Dividing by that eigenvalue errs on the wide side in every direction, as a first step should. The Mahalanobis distance
uses the whole observed covariance, which makes `n d²` Hotelling's statistic.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.updating.distances.base import DistanceOptions, RawDistance, WhitenedDirections

_RANK_TOLERANCE = 1e-6  # of the greatest singular value


@dataclass(frozen=True, eq=False)
class MeanShift:
    """The squared length of `matrix @ (simulated mean - centre)`."""

    centre: Array
    matrix: Array  # (k, axes), or (axes,) for a diagonal one
    degrees_of_freedom: float

    def __call__(self, simulated: Array) -> tuple[Array, float]:
        shift = simulated @ np.full(simulated.shape[2], 1 / simulated.shape[2]) - self.centre[:, None]
        scaled = self.matrix @ shift if self.matrix.ndim == 2 else self.matrix[:, None] * shift
        return np.sum(scaled**2, axis=0), 0.0

    def distance(self, simulated: Array) -> Array:
        return np.sqrt(self(simulated)[0])


def euclidean(observed: Array, options: DistanceOptions) -> MeanShift:
    """For features that are already in units of their standard deviations."""
    n, centre = observed.shape[1], observed.mean(axis=1)
    greatest = max(np.linalg.norm(observed - centre[:, None], ord=2) ** 2 / (n - 1), 1.0)
    return MeanShift(centre, np.full(len(observed), np.sqrt((n - 1) / greatest)), len(observed) / greatest)


def mahalanobis(observed: Array, options: DistanceOptions) -> MeanShift:
    directions, (axes, n) = WhitenedDirections.of(observed, diagonals=False), observed.shape
    return MeanShift(directions.centre, np.sqrt(n - axes - 2) * directions.matrix, axes)


def raw_euclidean(observed: Array, options: DistanceOptions) -> RawDistance:
    return MeanShift(observed.mean(axis=1), np.ones(len(observed)), len(observed)).distance


def raw_mahalanobis(observed: Array, options: DistanceOptions) -> RawDistance:
    """Directions in which the observations do not vary are left out."""
    centre, deviations = observed.mean(axis=1), observed.std(axis=1, ddof=1)
    scales = np.where(deviations > 0, deviations, np.inf)
    directions, lengths, _ = np.linalg.svd((observed - centre[:, None]) / scales[:, None], full_matrices=False)
    kept = lengths > _RANK_TOLERANCE * lengths[0]
    matrix = (directions[:, kept] / lengths[kept]).T / scales * np.sqrt(observed.shape[1] - 1)
    return MeanShift(centre, matrix, int(kept.sum())).distance
