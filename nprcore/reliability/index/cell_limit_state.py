"""The function whose nearest negative point is sought: its cost, its noise, its slopes and its zero along a ray."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from nprcore.arrays import Array
from nprcore.reliability.index.cell import Cell

AT_CENTRE = 1e-9
"""A distance below this is zero."""


class OutOfCalls(Exception):
    pass


@dataclass(frozen=True)
class Crossing:
    point: Array  # just past the boundary
    distance: float
    jump: bool  # the goal is not continuous here, so its slopes say nothing


@dataclass
class CellLimitState:
    """It is reached where every column of `function(u)` is negative. They may be infinite."""

    function: Callable[[Array], Array]
    cell: Cell
    left: Callable[[], float]  # the model calls that may still be made
    fine: bool  # whether the model is cheap enough to chase the last digits
    best: Array | None = None
    distance: float = math.inf
    _scale: Array = field(default_factory=lambda: np.ones(1))
    _noise: float = 0.0  # as a length, in units of the set
    _least_step: float = 1e-6

    def columns(self, u: Array) -> Array:
        """Any point that reaches the goal nearer than the best so far is noted."""
        if len(u) > self.left():
            raise OutOfCalls
        values = self.function(u)
        if len(reached := u[(values < 0).all(axis=1)]):
            self.note(reached)
        with np.errstate(over="ignore"):
            scaled = values / self._scale
        return np.where(values < 0, np.minimum(scaled, -1e-300), scaled)

    def __call__(self, u: Array) -> Array:
        return self.columns(u).max(axis=1)

    def note(self, reached: Array) -> None:
        gauges = self.cell.gauge(reached)
        if gauges.min(initial=math.inf) < self.distance:
            self.best, self.distance = reached[gauges.argmin()].copy(), float(gauges.min())

    def calibrate(self, rng: np.random.Generator) -> None:
        """Find the columns' sizes, and their noise as the misfit of a cubic along a short line.

        A solver that prints six digits needs far longer differences than a formula. Of two lines the quieter counts,
        as one may cross a kink.
        """
        d, along = len(self.cell.origin), np.array([-7, -5.3, -2.9, -1.2, 0.7, 3.1, 4.6, 7])
        ends = rng.standard_normal((4, d))
        ends /= self.cell.gauge(ends)[:, None]
        lines = 0.5 * ends[:2, None] + 2e-3 * along[:, None] * ends[2:, None]
        values = self.columns(np.vstack([np.zeros(d), *lines]))
        sizes = np.abs(np.where(np.isfinite(values), values, 0)).max(axis=0)
        self._scale = np.where(sizes > 1e-290, sizes, 1.0)
        noises = []
        for line in np.split((values[1:] / self._scale).max(axis=1), 2):
            known = np.isfinite(line)
            if known.sum() < 6 or len(np.unique(line[known])) < 4:
                self._least_step = 1e-2
                continue
            misfit = line[known] - np.polyval(np.polyfit(along[known], line[known], 3), along[known])
            noises.append(float(0.04 * misfit.std() / np.ptp(line[known])))
        if noises:
            self._noise, self._least_step = min(noises), 1e-6

    def step(self, size: float) -> float:
        """For differences at a distance `size`, as a share of it."""
        return float(np.clip(2 * math.sqrt(self._noise / size), self._least_step, 0.1))

    def tolerance(self, size: float) -> float:
        """The relative error in a distance that is worth removing."""
        return float(np.clip(4 * self._noise / size, 1e-7 if self.fine else 1e-4, 1e-2))

    def slopes(self, u: Array, step: float) -> tuple[Array, Array, bool]:
        """The columns `(k,)` and their gradients `(k, d)`, one-sided by a failed run, and whether all are smooth."""
        shifts = step * np.eye(len(u))
        values = self.columns(np.vstack([u, u + shifts, u - shifts]))
        with np.errstate(invalid="ignore"):
            sides = (values[1:] - values[0]).reshape(2, len(u), -1) * np.array([1, -1])[:, None, None] / step
        known = np.isfinite(sides)
        sides = np.where(known, sides, 0)
        gradients = sides.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        bend = np.abs(sides[0] - sides[1]).max(axis=0)
        smooth = known.all() and (bend <= (0.01 + 5 * step) * np.abs(gradients).sum(axis=0)).all()
        return values[0], gradients.T, bool(smooth)

    def crossing(self, u: Array) -> Crossing | None:
        """The boundary on the ray through `u`, if there is one before it or a little past it."""
        seen = {0.0: 1.0}

        def along(share: float) -> float:
            if share not in seen:
                seen[share] = float(np.clip(self(share * u[None])[0], -1e6, 1e6)) or 1e-300
            return seen[share]

        def bracket() -> tuple[float, float]:
            high = min(share for share, value in seen.items() if value < 0)
            return max(share for share in seen if share < high), high

        size, reached = float(self.cell.gauge(u[None])[0]), along(1.0) < 0
        for share in (0.999, 0.9, 0.5, 0.1) if reached else (1 + 1e-7, 1.001, 1.03, 1.2, 1.6):
            if (along(share) < 0) != reached:
                break
        if min(seen.values()) >= 0 or not size:
            return None
        optimize.brentq(along, *bracket(), xtol=self.tolerance(size) / (1000 if self.fine else 100), disp=False)
        low, high = bracket()
        if not low:
            self.note(0 * u[None])
            return Crossing(0 * u, 0.0, True)
        wide = max(self.step(size), 1e-3)
        jump = seen[low] - seen[high] > 0.3 * abs(along(high * (1 - wide)) - along(high * (1 + wide)))
        return Crossing(high * u, high * size, jump)
