"""Local minimisation over a convex set, with the function evaluated in whole batches.

Each iteration takes a gradient by central differences. It then tries at once several projected gradient steps, and
several steps towards the set's farthest point downhill (Frank and Wolfe's step, exact for a linear function). So it
reaches corners, faces and the interior alike, and keeps a cluster busy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nprcore.arrays import Array

Objective = Callable[[Array], Array]
"""From points `(n, d)` to values `(n,)`."""

# The trial steps span the set's diameter, 2, in ratios of about 2.5, so that one is always near the best.
_GRADIENT_STEPS = np.array([0.01, 0.03, 0.08, 0.2, 0.5, 1.2, 3.0])[:, None]
_FRANK_WOLFE_STEPS = np.array([0.2, 0.5, 1.0])[:, None]
_VALLEY_STEPS = np.array([0.01, 0.05, 0.25, 1.0])[:, None]
_ZOOM = 30  # the steps shrink by this much at a time, which keeps the longest of them longer than the old shortest
_LEAST_ZOOM = 1e-3  # so they shrink at most three times
_LEAST_DIFFERENCE = 0.01  # of the stated step, however far the search zooms; shorter differences drown in noise
_UNCOUNTED = 4  # iterations that are not counted may lengthen the search this many times
_NARROW = 10  # a valley's slope changes by this many times itself over the set's half-width
_TILTS, _TILT_ROUNDS = 17, 3
_NEARLY = 10  # a last gain within this many tolerances counts as converged


class ConvexSet(Protocol):
    """In normalised coordinates, within the cube [-1, 1]. Points are rows."""

    def project(self, u: Array) -> Array:
        """The nearest points of the set."""

    def farthest(self, directions: Array) -> Array:
        """The points of the set that lie farthest along each direction."""

    def gauge(self, u: Array) -> Array:
        """The scale at which the set reaches each point."""

    def swept(self, u: Array, axes: Array, positions: Array) -> Array:
        """The point `u` with the variable `axes[i]` moved to `positions[i]`, from -1 to 1 over its whole range."""


@dataclass(frozen=True)
class LocalMinimum:
    point: Array
    value: float
    converged: bool


def cost_per_iteration(dimension: int) -> int:
    return 2 * dimension + len(_GRADIENT_STEPS) + len(_FRANK_WOLFE_STEPS)


def minimize_locally(
    function: Objective,
    domain: ConvexSet,
    start: Array,
    *,
    step: float,
    tolerance: float,
    iterations: int,
    enough: float = -np.inf,
    zoom: bool = False,
) -> LocalMinimum:
    """`step` is that of the differences. It stops on a gain below `tolerance`, or on a value below `enough`.

    With `zoom` it follows a slope that steepens, as into a pole or a narrow well: steps that overshoot are
    shortened, and an iteration that gains more than the last is not counted. It also follows the floor of a narrow
    valley, by steps at right angles to the sharpest change of gradient so far.
    """
    u = domain.project(start[None])[0]
    value, shifts = float(function(u[None])[0]), np.eye(len(u))
    length, gain, left, valley = 1.0, np.inf, iterations, _Valley()
    for _ in range(_UNCOUNTED * iterations):
        if value < enough or not np.isfinite(value):
            return LocalMinimum(u, value, True)
        short = step * max(length, _LEAST_DIFFERENCE)
        ahead, behind = function(np.vstack([u + short * shifts, u - short * shifts])).reshape(2, -1)
        downhill = np.where(np.isfinite(behind), behind, value) - np.where(np.isfinite(ahead), ahead, value)
        # On a face of a box, pushing outwards gains nothing and would shorten the other coordinates' steps.
        free = np.where((np.abs(u) >= 1) & (downhill * u > 0), 0, downhill)
        if not downhill.any():
            return LocalMinimum(u, value, True)
        steps = u + length * _GRADIENT_STEPS * free / max(float(np.abs(free).max()), 1e-300)
        trials = np.vstack([domain.project(steps), u + _FRANK_WOLFE_STEPS * (domain.farthest(downhill[None]) - u)])
        if zoom and (floor := valley.far_end(domain, u, downhill / short)) is not None:
            trials = np.vstack([trials, u + _VALLEY_STEPS * (floor - u)])
        values = function(trials)
        before, gain = gain, value - values.min()
        promised = float(downhill @ (trials[0] - u)) / (2 * short)  # by the gradient, for the shortest step
        if gain > 0:
            u, value = trials[values.argmin()], float(values.min())
        overshot = zoom and length > _LEAST_ZOOM and promised > max(_NEARLY * tolerance, 2 * gain)
        if not (overshot or gain > tolerance):
            return LocalMinimum(u, value, True)
        length /= _ZOOM if overshot else 1
        left -= not (overshot or (zoom and gain > before))
        if left <= 0:
            break
    return LocalMinimum(u, value, gain < _NEARLY * tolerance or value < enough)


@dataclass
class _Valley:
    last: tuple[Array, Array] | None = None  # a point and its slope
    across: Array | None = None
    curvature: float = 0.0

    def far_end(self, domain: ConvexSet, u: Array, downhill: Array) -> Array | None:
        """The set's farthest point downhill that is level with `u` across the valley; None if there is no valley."""
        last, self.last = self.last, (u, downhill)
        if last and (moved := np.linalg.norm(u - last[0])):
            change = np.linalg.norm(downhill - last[1])
            if change / moved > max(self.curvature, _NARROW * np.linalg.norm(downhill)):
                self.across, self.curvature = (downhill - last[1]) / change, float(change / moved)
        if self.across is None or not (along := downhill - downhill @ self.across * self.across).any():
            return None
        low, high = -np.pi / 2, np.pi / 2
        for _ in range(_TILT_ROUNDS):  # the farthest point moves steadily across as the direction is tilted
            tilts = np.linspace(low, high, _TILTS)[:, None]
            ends = domain.farthest(np.cos(tilts) * along / np.linalg.norm(along) + np.sin(tilts) * self.across)
            offsets = (ends - u) @ self.across
            k = int(np.clip(np.sum(offsets < 0), 1, _TILTS - 1))
            low, high = tilts[k - 1, 0], tilts[k, 0]
        share = np.clip(offsets[k] / max(offsets[k] - offsets[k - 1], 1e-300), 0, 1)
        return np.asarray(ends[k] + share * (ends[k - 1] - ends[k]))


def distinct(points: Array, values: Array, count: int, apart: float) -> list[int]:
    """The rows of the lowest values, passing over any within `apart` of one already taken."""
    chosen: list[int] = []
    order = np.argsort(values, kind="stable")
    while len(order) and len(chosen) < count:
        chosen.append(int(order[0]))
        order = order[np.linalg.norm(points[order] - points[order[0]], axis=1) > apart]
    return chosen
