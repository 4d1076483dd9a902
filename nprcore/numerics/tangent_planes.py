"""The branches of a function that is the least of several, each found by its own tangent plane.

A branch that matters at one corner of a set may be hidden by another nearly everywhere else. Wherever it does show,
the function lies below the tangent planes of the other branches. A gradient there gives its direction, whatever its
units.
"""

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.local_search import Objective

_MOST_ROUNDS = 12
_PER_GROUP = 2  # planes in a round, from each group of probes
_MOST_DIRECTIONS, _SAME_SLOPE = 2, 1e-3  # gradients that differ by less than this share differ by rounding


def gradients(function: Objective, points: Array, values: Array, step: float) -> Array:
    """At each point, by differences towards the origin. A difference that is not finite counts as zero."""
    n, d = points.shape
    steps = np.where(points > 0, -step, step)
    shifted = function((points[:, None] + steps[:, None] * np.eye(d)).reshape(-1, d)).reshape(n, d)
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = (shifted - values[:, None]) / steps
    return np.where(np.isfinite(slopes), slopes, 0.0)


def bending_directions(slopes: Array) -> Array:
    """The few directions `(k, d)` in which these gradients differ most, as in Constantine's active subspaces.

    A natural frequency that depends a little on each of many variables has its resonance along such a direction.
    """
    differences = slopes[1:] - slopes[:1]
    sizes = np.abs(differences).max(axis=1, initial=0)
    if not (differ := sizes > _SAME_SLOPE * np.abs(slopes[:1]).max(initial=0)).any():
        return slopes[:0]
    _, spreads, directions = np.linalg.svd(differences[differ] / sizes[differ, None], full_matrices=False)
    return directions[spreads > _SAME_SLOPE * spreads[0]][:_MOST_DIRECTIONS]


def branch_gradients(
    function: Objective, probes: Array, values: Array, *, step: float, tolerance: float, calls: float
) -> Array:
    """The gradients `(m, d)` of the branches that the probes show, in at most `calls` calls.

    `probes` are `(groups, n, d)`. Each group, such as those at one scale, gets its turn: its probes that lie farthest
    below all the planes so far are given planes of their own.
    """
    groups, _, d = probes.shape
    envelope, found = np.full(values.shape, np.inf), np.empty((0, d))
    usable = np.isfinite(values)
    for round_ in range(_MOST_ROUNDS):
        shortfall = np.where(usable, (envelope if round_ else 0) - np.where(usable, values, 0), -np.inf)
        rows = np.argsort(-shortfall, axis=1, kind="stable")[:, : _PER_GROUP if round_ else 1].T.ravel()
        group = np.resize(np.arange(groups), len(rows))
        wanted = np.flatnonzero(shortfall[group, rows] > (tolerance if round_ else -np.inf))
        if not len(wanted := wanted[: int(max(calls / d - len(found), 0))]):
            break
        points, heights = probes[group[wanted], rows[wanted]], values[group[wanted], rows[wanted]]
        slopes = gradients(function, points, heights, step)
        planes = probes @ slopes.T + heights - np.sum(points * slopes, axis=1)
        envelope, found = np.minimum(envelope, planes.min(axis=2)), np.vstack([found, slopes])
    return found
