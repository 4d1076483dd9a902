"""From a point that reaches the goal to the nearest one in its neighbourhood.

Two tangent planes settle a boundary that is nearly flat, and SLSQP a curved one. Further planes bound the distance
from below, which confirms a smooth answer at the cost of one gradient, and finds the answer at a kink or a jump.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.constrained import optimize_level
from nprcore.reliability.index.cell import Cell
from nprcore.reliability.index.cell_limit_state import AT_CENTRE, CellLimitState, Crossing


@dataclass(frozen=True)
class Basin:
    distance: float
    floor: float  # below which the distance cannot fall here, if the planes are right
    planes: Array  # (m, d); the goal is reached about where `planes @ u >= 1`


def polish(goal: CellLimitState, start: Array, rng: np.random.Generator, allowance: float) -> Basin | None:
    """Past the first few, no new plane is cut once `allowance` calls are spent."""
    end, best = goal.left() - allowance, goal.crossing(start)
    if best is None or best.distance < AT_CENTRE:
        return None
    best, basin = _cut(goal, best, rng, 2, -math.inf)
    if basin.floor > best.distance * (1 - goal.tolerance(max(best.distance, AT_CENTRE))):
        return basin
    for _ in range(3):  # each pass is scaled for the distance at its start
        if best.jump or best.distance < AT_CENTRE or not (found := goal.crossing(_by_slopes(goal, best))):
            break
        before, best = best.distance, min(best, found, key=lambda crossing: crossing.distance)
        if best.distance > 0.3 * before:
            break
    return _cut(goal, best, rng, 3 * len(start) + 10, end)[1]


def _cut(
    goal: CellLimitState, best: Crossing, rng: np.random.Generator, count: int, end: float
) -> tuple[Crossing, Basin]:
    """Kelley's method: step to the nearest point beyond all the planes so far, and cut another there."""
    planes, floor, latest = np.empty((0, len(best.point)), float), 0.0, best
    for cut in range(count):
        if best.distance < AT_CENTRE:
            break
        tolerance = goal.tolerance(best.distance)
        new = _plane_by_bisection(goal, latest, rng) if latest.jump else _planes_by_slopes(goal, latest, rng)
        # A plane that shuts out a point known to reach the goal belongs to a boundary that bends the other way.
        new = new[new @ best.point > 0.998]
        if not len(new):
            break
        new /= np.minimum(new @ best.point, 1)[:, None]
        planes = np.vstack([planes[planes @ best.point > 1 - tolerance], new])
        trial = _by_planes(goal.cell, planes, best)
        floor = float(goal.cell.gauge(trial[None])[0])
        if floor > best.distance * (1 - tolerance) or (cut > 1 and floor > 1.05 * goal.distance) or goal.left() < end:
            break
        tries = (goal.crossing(best.point + share * (trial - best.point)) for share in (1, 0.3, 0.1, 0.02))
        if not (found := next(filter(None, tries), None)):
            break
        latest, best = found, min(best, found, key=lambda crossing: crossing.distance)
    return best, Basin(best.distance, floor, planes)


def _least_scale(
    cell: Cell,
    start: Array,
    slack: Callable[[Array], Array],
    slopes: Callable[[Array], Array],
    maxiter: int,
    ftol: float,
) -> Array:
    """The point of least gauge at which `slack` is positive, from a start of gauge 1."""
    extent = 1.05 * (1 + np.abs(cell.origin))

    def values(x: Array) -> Array:
        return np.concatenate([slack(x[:-1]), *(wall.slack(x[:-1], x[-1])[0] for wall in cell.walls)])

    def jacobian(x: Array) -> Array:
        walls = (wall.slack(x[:-1], x[-1])[1] for wall in cell.walls)
        return np.vstack([np.pad(slopes(x[:-1]), ((0, 0), (0, 1))), *walls])

    bounds = [*zip(-extent, extent, strict=True), (1e-3, 1.05)]
    solution = optimize_level(np.append(start, 1.0), bounds, values, jacobian, iterations=maxiter, tolerance=ftol)
    return solution[:-1] if np.isfinite(solution).all() else start


def _by_slopes(goal: CellLimitState, start: Crossing) -> Array:
    size = start.distance
    step = size * goal.step(size)
    lengths = size * np.linalg.norm(goal.slopes(start.point, step)[1], axis=1)
    lengths = np.where(lengths > 1e-100, lengths, 1.0)
    return size * _least_scale(
        goal.cell,
        start.point / size,
        lambda v: -np.clip(goal.columns(size * v[None])[0] / lengths, -1e3, 1e3),
        lambda v: -size * goal.slopes(size * v, step)[1] / lengths[:, None],
        maxiter=40 if goal.fine else 10,
        ftol=goal.tolerance(size) / 10 if goal.tolerance(size) > 1e-7 else 1e-12,
    )


def _by_planes(cell: Cell, planes: Array, best: Crossing) -> Array:
    size = best.distance
    return size * _least_scale(
        cell, best.point / size, lambda v: size * planes @ v - 1, lambda v: size * planes, maxiter=200, ftol=1e-12
    )


def _planes_by_slopes(goal: CellLimitState, at: Crossing, rng: np.random.Generator) -> Array:
    """Tangents. Differences across a kink would mix two faces, so there they are taken a little to one side."""
    u, step = at.point, at.distance * goal.step(at.distance)
    for _ in range(3):
        values, gradients, smooth = goal.slopes(u, step)
        if smooth:
            break
        u, taken = at.point + min(10 * step, 0.03 * at.distance) * rng.standard_normal(len(u)), u
    else:
        u = taken
    offsets = values - gradients @ u
    usable = np.isfinite(offsets) & (offsets > 0) & gradients.any(axis=1)
    return -gradients[usable] / offsets[usable, None]


def _plane_by_bisection(goal: CellLimitState, at: Crossing, rng: np.random.Generator) -> Array:
    """The plane through the boundary's crossings with d + 1 close rays. It needs only the goal's sign."""
    d, step = len(at.point), 1e-3 if goal.fine else 4e-3
    base = goal.crossing(at.point + 4 * step * at.distance * rng.standard_normal(d)) or at
    rays = base.point + step * at.distance * np.eye(d)
    low, high = np.full(d, 1 - 6 * step), np.full(d, 1 + 6 * step)
    for _ in range(24 if goal.fine else 13):
        middle = (low + high) / 2
        reached = goal(middle[:, None] * rays) < 0
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    normal = (2 / (low + high) - 1) / (step * at.distance)
    height = normal @ base.point  # 1, unless the rays straddle an edge or miss the boundary
    return normal[None] / height if abs(height - 1) < 0.5 else np.empty((0, d))
