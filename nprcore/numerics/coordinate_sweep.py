"""Sweeps of each variable over its whole range, to find what a local search cannot see.

Every line gets a grid. Intervals are then subdivided where a parabola fits the neighbouring points worst, as in
adaptive quadrature. A linear or quadratic effect costs no more than its grid, and the calls go to a resonance, whose
flanks betray it long before a point falls on its peak.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.local_search import ConvexSet, Objective

FEWEST_ON_A_LINE = 4
"""The points that it takes to see that a line is not a parabola."""

_MOST_ON_A_LINE = 65  # with more, subdividing is a better use of the calls
_GRID_SHARE = 1 / 2  # of the calls
_JITTER = 0.3  # of the spacing, so that repeated sweeps look at new places
_SUBDIVISION = np.array([0.25, 0.5, 0.75])
_ROUNDS = 7  # of subdivision, which resolve a peak 16,000 times narrower than the grid
_MOST_SUBDIVIDED = 64  # intervals in one round


@dataclass(frozen=True)
class Sweep:
    lowest: Array  # the lowest point of each line
    lowest_values: Array
    dips: Array  # (m, d): the local minima between the ends of the lines
    dip_values: Array


def sweep_coordinates(
    function: Objective,
    domain: ConvexSet,
    u: Array,
    directions: Array,
    rng: np.random.Generator,
    *,
    calls: float,
    tolerance: float,
) -> Sweep:
    """Along each variable's line through `u`, in about `calls` calls. A misfit below `tolerance` is not pursued.

    Each of `directions (k, d)` adds a path, from the set's farthest point against it, through `u`, to that along it.
    """
    d, ends = len(u) + len(directions), np.array([domain.farthest(-directions), domain.farthest(directions)])

    def swept(axes: Array, positions: Array) -> Array:
        points, path = np.empty((len(axes), len(u))), axes >= len(u)
        points[~path] = domain.swept(u, axes[~path], positions[~path])
        towards = ends[(positions[path] > 0).astype(int), axes[path] - len(u)]
        points[path] = u + np.abs(positions[path, None]) * (towards - u)
        return points

    n = int(np.clip(_GRID_SHARE * calls / d, FEWEST_ON_A_LINE, _MOST_ON_A_LINE))
    grid = np.tile(np.linspace(-1, 1, n), (d, 1))
    grid[:, 1:-1] += rng.uniform(-_JITTER, _JITTER, (d, n - 2)) * 2 / (n - 1)
    axes, positions = np.repeat(np.arange(d), n), grid.ravel()
    values = function(swept(axes, positions))
    for rounds_left in range(_ROUNDS, 0, -1):
        count = int(np.clip((calls - len(values)) / len(_SUBDIVISION) / rounds_left, 1, _MOST_SUBDIVIDED))
        misfit = _misfit(axes, positions, values)
        worst = np.argsort(-misfit, kind="stable")[:count]
        if not len(worst := worst[misfit[worst] > tolerance]) or len(values) >= calls or values.min() == -np.inf:
            break
        new = (positions[worst, None] + _SUBDIVISION * np.diff(positions)[worst, None]).ravel()
        new_axes = np.repeat(axes[worst], len(_SUBDIVISION))
        values = np.append(values, function(swept(new_axes, new)))
        axes, positions = np.append(axes, new_axes), np.append(positions, new)
        order = np.lexsort([positions, axes])
        axes, positions, values = axes[order], positions[order], values[order]
    lowest = np.lexsort([values, axes])[np.searchsorted(axes, np.arange(d))]
    dips = 1 + np.flatnonzero((axes[:-2] == axes[2:]) & (values[1:-1] + tolerance < values[:-2].clip(max=values[2:])))
    return Sweep(
        swept(axes[lowest], positions[lowest]), values[lowest], swept(axes[dips], positions[dips]), values[dips]
    )


def _misfit(axes: Array, positions: Array, values: Array) -> Array:
    """For the interval after each point: its share of the third difference of any four points that span it."""
    finite = np.isfinite(values)
    difference = np.where(finite, values, values[finite].max(initial=0.0))
    with np.errstate(all="ignore"):
        for order in (1, 2, 3):
            difference = np.diff(difference) / (positions[order:] - positions[:-order])
        per_length = np.abs(difference) * (positions[3:] - positions[:-3]) ** 2
    per_length = np.pad(np.where((axes[3:] == axes[:-3]) & np.isfinite(per_length), per_length, 0), 2)
    return np.max([per_length[:-2], per_length[1:-1], per_length[2:]], axis=0) * np.diff(positions).clip(0)
