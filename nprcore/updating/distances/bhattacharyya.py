"""The binned Bhattacharyya distance, `d = -log Σ sqrt(p_observed p_simulated)` (thesis eq. 2.5).

The raw distance is the thesis's: equal bins over the common range of both samples, jointly for scalar outputs, and for
histories the root mean square over the features. Only cells that hold an observation are counted, so memory does not
grow with `bins**features`. Where the samples do not overlap the thesis's distance is infinite; here it is greater than
any overlap gives, and grows with the gap, so that a sampler can find its way.

The calibrated distance cuts whitened axes at the observations' quantiles. Then `8 n d` is the Freeman-Tukey chi-square,
and `exp(-4 n d)` is close to the multinomial likelihood. The cells are joint while each holds a few specimens.
Otherwise each axis and diagonal is cut on its own, and the sum is divided by the greatest eigenvalue of the counts'
bootstrap covariance, which is how many times it counts the same information. The outer cells have no end, so a term is
added for a mean or a spread too far off for the cells to tell.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.updating.distances.base import DistanceOptions, RawDistance, WhitenedDirections

_THESIS_JOINT_BINS, _THESIS_WINDOW_BINS = 5, 10

# These numbers were chosen by trial.
_JOINT_CELL, _SINGLE_CELL = 4, 3  # specimens in a cell
_FEWEST_JOINT_BINS, _MOST_BINS = 5, 10
_LEAST_OVERLAP = 1e-3  # keeps the distance finite
_FREE_SHIFT, _FREE_LOG_VARIANCE = 1, 1.5  # the whitened mean and log-variance up to which the cells alone judge


@dataclass(frozen=True, eq=False)
class QuantileCells:
    directions: WhitenedDirections
    trees: tuple[tuple[slice, Array, Array], ...]  # the directions, their edges, and the roots of the observed shares
    specimens: int
    scale: float

    @property
    def degrees_of_freedom(self) -> float:
        return sum(self.directions.weights[rows.start] * (len(roots) - 1) for rows, _, roots in self.trees) / self.scale

    def __call__(self, simulated: Array) -> tuple[Array, float]:
        from nprcore.updating.distances.binning import tree_shares

        values = self.directions(simulated)
        total = sum(
            -self.directions.weights[rows.start]
            * np.log(np.maximum(np.sqrt(tree_shares(values[rows], edges)) @ roots, _LEAST_OVERLAP))
            for rows, edges, roots in self.trees
        )
        axes = values[: len(simulated)]
        means = axes.mean(axis=2)
        variances = np.maximum(np.einsum("ijk,ijk->ij", axes, axes) / axes.shape[2] - means**2, 1e-12)
        beyond = np.maximum(np.abs(means) - _FREE_SHIFT, 0) ** 2
        beyond += np.maximum(np.abs(np.log(variances)) - _FREE_LOG_VARIANCE, 0) ** 2 / 2
        return self.specimens * (8 * total / self.scale + beyond.sum(axis=0)), 0.0


def bhattacharyya(observed: Array, options: DistanceOptions) -> QuantileCells:
    from nprcore.updating.distances.binning import tree_shares

    axes, n = observed.shape
    bins = options.bins or min(int((n / _JOINT_CELL) ** (1 / axes) + 1e-9), _MOST_BINS)
    joint = axes > 1 and (bins**axes <= n / 2 if options.bins else bins >= _FEWEST_JOINT_BINS)
    if not joint:
        bins = min(options.bins or min(n // _SINGLE_CELL, _MOST_BINS), n // 2)
    directions = WhitenedDirections.of(observed, diagonals=not joint)
    values = directions(observed)
    trees, indicators = [], []
    for rows in [slice(0, axes)] if joint else [slice(k, k + 1) for k in range(len(values))]:
        edges = _quantile_tree(values[rows], bins)
        roots = np.sqrt(tree_shares(values[rows, None], edges)[0])
        members = tree_shares(values[rows, :, None], edges)[:, roots > 0]
        trees.append((rows, edges, roots))
        indicators.append(math.sqrt(directions.weights[rows.start]) * (members / roots[roots > 0] - roots[roots > 0]))
    variances = np.linalg.svd(np.hstack(indicators), compute_uv=False) ** 2 / n
    scale = 1.0 if len(trees) == 1 else max(variances[0] - 2 * variances.sum() / n, directions.overlap)
    return QuantileCells(directions, tuple(trees), n, scale)


def _quantile_tree(values: Array, bins: int) -> Array:
    """The inner edges `(nodes, bins - 1)` that cut each axis in turn, within the cells of the axes before it."""
    edges, cells = [], [np.arange(values.shape[1])]
    for axis in values:
        parts = []
        for members in cells:
            edges.append(
                np.quantile(axis[members], np.arange(1, bins) / bins, method="hazen")
                if len(members)
                else np.zeros(bins - 1)
            )
            found = np.searchsorted(edges[-1], axis[members])
            parts += [members[found == k] for k in range(bins)]
        cells = parts
    return np.array(edges)


def raw_bhattacharyya(observed: Array, options: DistanceOptions) -> RawDistance:
    bins = options.bins or (_THESIS_WINDOW_BINS if options.windowed else _THESIS_JOINT_BINS)
    return partial(_per_window if options.windowed else _joint, np.ascontiguousarray(observed), bins)


def _joint(observed: Array, bins: int, simulated: Array) -> Array:
    from nprcore.updating.distances.binning import equal_bin_distances

    return equal_bin_distances(observed, np.ascontiguousarray(simulated), bins)


def _per_window(observed: Array, bins: int, simulated: Array) -> Array:
    distances = [_joint(observed[k : k + 1], bins, simulated[k : k + 1]) for k in range(len(observed))]
    return np.sqrt(np.mean(np.square(distances), axis=0))
