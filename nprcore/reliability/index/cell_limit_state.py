"""The limit state in one cell's coordinates: its values, its noise, its gradients and its zero along a ray.

The search modules all look for the nearest *failure point*, where the limit state is negative. If the centre itself
fails, `signed_index` reverses the sign, so that the same search finds the nearest safe point. A point's *distance* is
its gauge: the scale at which the cell, grown about its centre, reaches it.

None of the settings below comes from the papers. Each comment says what one is for; the values were chosen by trial.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from nprcore.arrays import Array
from nprcore.reliability.index.cell import Cell

AT_CENTRE = 1e-9
"""A distance below this is zero."""

TINY = 1e-300
"""Stands for zero where a value must keep its sign."""

# Measuring the noise. Lengths are in units of the set.
_LINE_DISTANCE = 0.5  # of the middle of each line from the centre
_LINE_UNIT = 2e-3  # short enough for a cubic to fit a smooth limit state
_LINE_POSITIONS = np.array([-7, -5.3, -2.9, -1.2, 0.7, 3.1, 4.6, 7])  # uneven, so as not to keep step with rounding
_LINE_LENGTH = 0.04  # its 14 units, times √2 because the cubic absorbs half of the eight points' variance
_MIN_FINITE, _MIN_DISTINCT = 6, 4  # values on a line; with fewer, the misfit of a cubic says nothing
_MIN_SCALE = 1e-290  # a component smaller than this is not rescaled

# Finite differences, and the accuracy sought. Both are relative to the distance.
_MIN_STEP, _MAX_STEP = 1e-6, 0.1
_MIN_STEP_IF_NOISE_UNKNOWN = 1e-2  # the lines were flat or crashed, as with a coarsely rounded output
_STEP_PER_ROOT_NOISE = 2  # a step of the order of √noise balances the errors of noise and of curvature
_TOLERANCE_PER_NOISE = 4
PRECISE_TOLERANCE, _COARSE_TOLERANCE, _MAX_TOLERANCE = 1e-7, 1e-4, 1e-2
_KINK, _KINK_PER_STEP = 0.01, 5  # forward and backward differences further apart than this, relatively, show a kink

# Finding the zero on a ray. Positions are multiples of the point given, which is usually close to the zero.
_BRACKET_INWARDS = (0.999, 0.9, 0.5, 0.1)
_BRACKET_OUTWARDS = (1 + 1e-7, 1.001, 1.03, 1.2, 1.6)
_MAX_VALUE = 1e6  # Brent's method needs finite values
_PRECISE_ROOT, _COARSE_ROOT = 1000, 100  # times finer than the tolerance, so that the root adds nothing to the error
_MIN_JUMP_WINDOW = 1e-3  # on each side of the zero
_JUMP_SHARE = 0.3  # of the change over that window: more than this across the last bracket is a discontinuity


class OutOfCalls(Exception):
    """The next batch of points would overspend the search's model calls."""


@dataclass(frozen=True)
class BoundaryPoint:
    """Where a ray from the centre crosses the limit state."""

    point: Array  # just on the failing side
    distance: float
    discontinuous: bool  # the limit state jumps here, so its gradients say nothing


@dataclass
class CellLimitState:
    """A point `u` fails where every component of `function(u)` is negative. Components may be infinite.

    Every evaluation goes through here, so the nearest failure point seen by any method is kept in `nearest`.
    """

    function: Callable[[Array], Array]  # (n, d) to (n, components)
    cell: Cell
    calls_left: Callable[[], float]
    precise: bool  # whether the model is cheap enough to converge to the last digits
    nearest: Array | None = None
    distance: float = math.inf  # of `nearest`
    _scale: Array = field(default_factory=lambda: np.ones(1))
    _noise: float = 0.0  # as a length, in units of the set
    _min_step: float = _MIN_STEP

    def components(self, u: Array) -> Array:
        """`(n, components)`, each divided by its typical size."""
        if len(u) > self.calls_left():
            raise OutOfCalls
        values = self.function(u)
        if len(failures := u[(values < 0).all(axis=1)]):
            self.record_failures(failures)
        with np.errstate(over="ignore"):
            scaled = values / self._scale
        return np.where(values < 0, np.minimum(scaled, -TINY), scaled)

    def __call__(self, u: Array) -> Array:
        """`(n,)`, negative at failure points."""
        return self.components(u).max(axis=1)

    def record_failures(self, failures: Array) -> None:
        distances = self.cell.gauge(failures)
        if distances.min(initial=math.inf) < self.distance:
            self.nearest, self.distance = failures[distances.argmin()].copy(), float(distances.min())

    def measure_noise(self, rng: np.random.Generator) -> None:
        """Find the components' typical sizes, and their noise as the misfit of a cubic along a short line.

        A solver that prints six digits needs far longer differences than a formula. Two lines are tried and the less
        noisy is used, since one may cross a kink.
        """
        d = len(self.cell.origin)
        directions = rng.standard_normal((4, d))
        directions /= self.cell.gauge(directions)[:, None]
        lines = _LINE_DISTANCE * directions[:2, None] + _LINE_UNIT * _LINE_POSITIONS[:, None] * directions[2:, None]
        values = self.components(np.vstack([np.zeros(d), *lines]))
        sizes = np.abs(np.where(np.isfinite(values), values, 0)).max(axis=0)
        self._scale = np.where(sizes > _MIN_SCALE, sizes, 1.0)
        noises = []
        for line in np.split((values[1:] / self._scale).max(axis=1), 2):
            positions, finite = _LINE_POSITIONS[np.isfinite(line)], line[np.isfinite(line)]
            if len(finite) < _MIN_FINITE or len(np.unique(finite)) < _MIN_DISTINCT:
                self._min_step = _MIN_STEP_IF_NOISE_UNKNOWN
                continue
            misfit = finite - np.polyval(np.polyfit(positions, finite, 3), positions)
            noises.append(float(_LINE_LENGTH * misfit.std() / np.ptp(finite)))
        if noises:
            self._noise, self._min_step = min(noises), _MIN_STEP

    def relative_step(self, distance: float) -> float:
        """The step of finite differences at this distance, as a share of it."""
        return float(np.clip(_STEP_PER_ROOT_NOISE * math.sqrt(self._noise / distance), self._min_step, _MAX_STEP))

    def tolerance(self, distance: float) -> float:
        """The relative error in this distance that is worth removing, given the noise and the model's cost."""
        least = PRECISE_TOLERANCE if self.precise else _COARSE_TOLERANCE
        return float(np.clip(_TOLERANCE_PER_NOISE * self._noise / distance, least, _MAX_TOLERANCE))

    def linearise(self, u: Array, step: float) -> tuple[Array, Array, bool]:
        """The components `(k,)` at one point, their gradients `(k, d)`, and whether all are smooth there.

        Differences are central, or one-sided next to a crashed run.
        """
        shifts = step * np.eye(len(u))
        values = self.components(np.vstack([u, u + shifts, u - shifts]))
        with np.errstate(invalid="ignore"):
            one_sided = (values[1:] - values[0]).reshape(2, len(u), -1) * np.array([1, -1])[:, None, None] / step
        finite = np.isfinite(one_sided)
        one_sided = np.where(finite, one_sided, 0)
        gradients = one_sided.sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        mismatch = np.abs(one_sided[0] - one_sided[1]).max(axis=0)
        smooth = finite.all() and (mismatch <= (_KINK + _KINK_PER_STEP * step) * np.abs(gradients).sum(axis=0)).all()
        return values[0], gradients.T, bool(smooth)

    def boundary_on_ray(self, u: Array) -> BoundaryPoint | None:
        """Where the ray through `u` crosses the limit state, if it does so before `u` or a little past it."""
        values = {0.0: 1.0}  # by position on the ray; the centre is safe

        def value_at(position: float) -> float:
            if position not in values:
                values[position] = float(np.clip(self(position * u[None])[0], -_MAX_VALUE, _MAX_VALUE)) or TINY
            return values[position]

        def bracket() -> tuple[float, float]:
            failing = min(position for position, value in values.items() if value < 0)
            return max(position for position in values if position < failing), failing

        distance, fails = float(self.cell.gauge(u[None])[0]), value_at(1.0) < 0
        for position in _BRACKET_INWARDS if fails else _BRACKET_OUTWARDS:
            if (value_at(position) < 0) != fails:
                break
        if min(values.values()) >= 0 or not distance:
            return None
        root_tolerance = self.tolerance(distance) / (_PRECISE_ROOT if self.precise else _COARSE_ROOT)
        optimize.brentq(value_at, *bracket(), xtol=root_tolerance, disp=False)
        safe, failing = bracket()
        if not safe:
            self.record_failures(0 * u[None])
            return BoundaryPoint(0 * u, 0.0, discontinuous=True)
        window = max(self.relative_step(distance), _MIN_JUMP_WINDOW)
        change = abs(value_at(failing * (1 - window)) - value_at(failing * (1 + window)))
        return BoundaryPoint(failing * u, failing * distance, values[safe] - values[failing] > _JUMP_SHARE * change)
