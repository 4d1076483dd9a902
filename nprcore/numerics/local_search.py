"""A local search for the least value of a function over a product of unit balls, in whole batches.

Each iteration takes a gradient by differences, then tries at once several steps down it and several towards the
farthest point in its direction (Frank and Wolfe's step, exact for a linear function). So it reaches corners, faces
and the interior alike, and keeps a cluster busy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.product import Branch

_STRIDES = np.array([0.01, 0.03, 0.08, 0.2, 0.5, 1.2, 3.0])[:, None]
_SHARES = np.array([0.2, 0.5, 1.0])[:, None]


@dataclass(frozen=True)
class LocalMinimum:
    point: Array
    value: float
    settled: bool


def cost_per_iteration(dimension: int) -> int:
    return 2 * dimension + len(_STRIDES) + len(_SHARES)


def minimize_locally(
    function: Callable[[Array], Array],
    branch: Branch,
    start: Array,
    *,
    step: float,
    tolerance: float,
    iterations: int,
    enough: float = -np.inf,
    zoom: bool = False,
) -> LocalMinimum:
    """`step` is that of the differences. It stops on a gain below `tolerance`, or on a value below `enough`.

    With `zoom` it follows a slope that steepens, as into a pole or a narrow well: strides that overshoot are
    shortened, and an iteration that gains more than the last is not counted.
    """
    u = branch.project(start[None])[0]
    value, shifts = float(function(u[None])[0]), np.eye(len(u))
    length, gain, left = 1.0, np.inf, iterations
    for _ in range(4 * iterations):
        if value < enough or not np.isfinite(value):
            return LocalMinimum(u, value, True)
        short = step * max(length, 0.01)
        ahead, behind = function(np.vstack([u + short * shifts, u - short * shifts])).reshape(2, -1)
        downhill = np.where(np.isfinite(behind), behind, value) - np.where(np.isfinite(ahead), ahead, value)
        # On a face of a box, pushing outwards gains nothing and would shorten the other coordinates' steps.
        free = np.where((np.abs(u) >= 1) & (downhill * u > 0), 0, downhill)
        if not downhill.any():
            return LocalMinimum(u, value, True)
        strides = u + length * _STRIDES * free / max(float(np.abs(free).max()), 1e-300)
        trials = np.vstack([branch.project(strides), u + _SHARES * (branch.farthest(downhill[None]) - u)])
        values = function(trials)
        before, gain = gain, value - values.min()
        promised = float(downhill @ (trials[0] - u)) / (2 * short)
        if gain > 0:
            u, value = trials[values.argmin()], float(values.min())
        overshot = zoom and length > 1e-3 and promised > max(10 * tolerance, 2 * gain)
        if not (overshot or gain > tolerance):
            return LocalMinimum(u, value, True)
        length /= 30 if overshot else 1
        left -= not (overshot or (zoom and gain > before))
        if left <= 0:
            break
    return LocalMinimum(u, value, gain < 10 * tolerance or value < enough)


def distinct(points: Array, values: Array, count: int, apart: float) -> list[int]:
    """The rows of the lowest values, passing over any within `apart` of one already taken."""
    chosen: list[int] = []
    order = np.argsort(values, kind="stable")
    while len(order) and len(chosen) < count:
        chosen.append(int(order[0]))
        order = order[np.linalg.norm(points[order] - points[order[0]], axis=1) > apart]
    return chosen
