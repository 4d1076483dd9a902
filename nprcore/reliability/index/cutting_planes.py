"""From a failure point to the design point: the nearest failure point in its neighbourhood.

Two tangent planes suffice where the limit state is nearly flat, and SLSQP follows it where it is curved. Further
cutting planes (Kelley's method) then bound the distance from below. That confirms a smooth design point at the cost of
one gradient, and finds one that lies at a kink or a discontinuity, where SLSQP stops short.

None of the settings below comes from the papers. Each comment says what one is for; the values were chosen by trial.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.constrained import optimize_level
from nprcore.reliability.index.cell import Cell
from nprcore.reliability.index.cell_limit_state import AT_CENTRE, PRECISE_TOLERANCE, BoundaryPoint, CellLimitState

# Kelley's method.
_FIRST_CUTS = 2  # one to find the design point of a flat limit state, and one to confirm it
_CUTS, _CUTS_PER_DIMENSION = 10, 3  # the most that follow SLSQP; a corner needs a plane for each face that meets there
_MIN_HEIGHT = 0.998  # of a known failure point on a new plane: 1, less an allowance for the gradient's error
_OUTRANKED = 1.05  # a region whose lower bound is this many times the best distance anywhere is given up
_BACKTRACKING = (1, 0.3, 0.1, 0.02)  # shares of a step, tried until the ray crosses the limit state

# SLSQP. Each problem is scaled so that its start has distance 1.
_SLSQP_PASSES = 3
_RESCALE_BELOW = 0.3  # a pass that ends below this distance was badly scaled, so another follows
_MIN_DISTANCE, _MAX_DISTANCE = 1e-3, 1.05  # the start lies strictly within the bounds
_PRECISE_ITERATIONS, _COARSE_ITERATIONS = 40, 10  # on the model, where each costs a gradient
_PLANE_ITERATIONS = 200  # on the planes, which cost no model calls
_SLSQP_REFINEMENT = 10  # times finer than the limit state's tolerance, where that is coarse
_FINEST_TOLERANCE = 1e-12
_MAX_CONSTRAINT = 1e3  # SLSQP needs finite values
_MIN_GRADIENT = 1e-100  # a component flatter than this is not rescaled

# Tangent planes at a kink.
_TANGENT_ATTEMPTS = 3
_SIDESTEP, _MAX_SIDESTEP = 10, 0.03  # in steps of the differences, to clear the kink; and as a share of the distance

# Secant planes at a discontinuity.
_PRECISE_SPACING, _COARSE_SPACING = 1e-3, 4e-3  # between the rays, as a share of the distance
_PRECISE_BISECTIONS, _COARSE_BISECTIONS = 24, 13  # each costs a model call for every ray
_RAY_SIDESTEP = 4  # in spacings, so that the rays do not straddle an edge at the point itself
_RAY_BRACKET = 6  # in spacings, on each side of where the first ray crosses
_MAX_HEIGHT_ERROR = 0.5  # a plane that misses its own point by this much is discarded


@dataclass(frozen=True)
class DesignPoint:
    """What is known of one local design point. The limit state keeps the coordinates of the nearest."""

    distance: float
    lower_bound: float  # on the distance in this neighbourhood, if the planes are right
    planes: Array  # (m, d); the failure region is about where every `planes @ u >= 1`


def find_design_point(
    limit_state: CellLimitState, start: Array, rng: np.random.Generator, calls: float
) -> DesignPoint | None:
    """None if the ray through `start` meets no failure, or meets it at the centre.

    Past the first few, no new plane is cut once `calls` model calls are spent.
    """
    reserve, best = limit_state.calls_left() - calls, limit_state.boundary_on_ray(start)
    if best is None or best.distance < AT_CENTRE:
        return None
    best, design_point = _cutting_planes(limit_state, best, rng, _FIRST_CUTS, reserve=-math.inf)
    if design_point.lower_bound > best.distance * (1 - limit_state.tolerance(max(best.distance, AT_CENTRE))):
        return design_point
    for _ in range(_SLSQP_PASSES):
        if best.discontinuous or best.distance < AT_CENTRE:
            break
        if not (found := limit_state.boundary_on_ray(_nearest_on_limit_state(limit_state, best))):
            break
        before, best = best.distance, _nearer(best, found)
        if best.distance > _RESCALE_BELOW * before:
            break
    return _cutting_planes(limit_state, best, rng, _CUTS_PER_DIMENSION * len(start) + _CUTS, reserve)[1]


def _nearer(first: BoundaryPoint, second: BoundaryPoint) -> BoundaryPoint:
    return second if second.distance < first.distance else first


def _cutting_planes(
    limit_state: CellLimitState, best: BoundaryPoint, rng: np.random.Generator, cuts: int, reserve: float
) -> tuple[BoundaryPoint, DesignPoint]:
    """Step to the nearest point beyond all the planes so far, and cut another there, while `reserve` calls remain."""
    planes, lower_bound, latest = np.empty((0, len(best.point)), float), 0.0, best
    for cut in range(cuts):
        if best.distance < AT_CENTRE:
            break
        tolerance = limit_state.tolerance(best.distance)
        new = (_secant_plane if latest.discontinuous else _tangent_planes)(limit_state, latest, rng)
        # A plane that cuts off a known failure point comes from where the failure region is not convex.
        new = new[new @ best.point > _MIN_HEIGHT]
        if not len(new):
            break
        new /= np.minimum(new @ best.point, 1)[:, None]
        planes = np.vstack([planes[planes @ best.point > 1 - tolerance], new])
        trial = _nearest_beyond_planes(limit_state.cell, planes, best)
        lower_bound = float(limit_state.cell.gauge(trial[None])[0])
        converged = lower_bound > best.distance * (1 - tolerance)
        outranked = cut >= _FIRST_CUTS and lower_bound > _OUTRANKED * limit_state.distance
        if converged or outranked or limit_state.calls_left() < reserve:
            break
        tries = (limit_state.boundary_on_ray(best.point + share * (trial - best.point)) for share in _BACKTRACKING)
        if not (found := next(filter(None, tries), None)):
            break
        latest, best = found, _nearer(best, found)
    return best, DesignPoint(best.distance, lower_bound, planes)


def _minimize_distance(
    cell: Cell,
    start: Array,
    constraints: Callable[[Array], Array],
    gradients: Callable[[Array], Array],
    *,
    iterations: int,
    tolerance: float,
) -> Array:
    """The nearest point at which `constraints` are non-negative, from a start of distance 1.

    The variables are the point and, last, the scale of the cell that must hold it.
    """

    def values(x: Array) -> Array:
        return np.concatenate([constraints(x[:-1]), *(wall.slack(x[:-1], x[-1])[0] for wall in cell.walls)])

    def jacobian(x: Array) -> Array:
        walls = (wall.slack(x[:-1], x[-1])[1] for wall in cell.walls)
        return np.vstack([np.pad(gradients(x[:-1]), ((0, 0), (0, 1))), *walls])

    extent = _MAX_DISTANCE * cell.extent
    bounds = [*zip(-extent, extent, strict=True), (_MIN_DISTANCE, _MAX_DISTANCE)]
    x = optimize_level(np.append(start, 1.0), bounds, values, jacobian, iterations=iterations, tolerance=tolerance)
    return x[:-1] if np.isfinite(x).all() else start


def _nearest_on_limit_state(limit_state: CellLimitState, start: BoundaryPoint) -> Array:
    """SLSQP on the model itself, with each component scaled to a gradient of length 1 at the start."""
    distance = start.distance
    step, tolerance = distance * limit_state.relative_step(distance), limit_state.tolerance(distance)
    norms = distance * np.linalg.norm(limit_state.linearise(start.point, step)[1], axis=1)
    norms = np.where(norms > _MIN_GRADIENT, norms, 1.0)
    return distance * _minimize_distance(
        limit_state.cell,
        start.point / distance,
        lambda v: -np.clip(limit_state.components(distance * v[None])[0] / norms, -_MAX_CONSTRAINT, _MAX_CONSTRAINT),
        lambda v: -distance * limit_state.linearise(distance * v, step)[1] / norms[:, None],
        iterations=_PRECISE_ITERATIONS if limit_state.precise else _COARSE_ITERATIONS,
        tolerance=tolerance / _SLSQP_REFINEMENT if tolerance > PRECISE_TOLERANCE else _FINEST_TOLERANCE,
    )


def _nearest_beyond_planes(cell: Cell, planes: Array, start: BoundaryPoint) -> Array:
    distance = start.distance
    return distance * _minimize_distance(
        cell,
        start.point / distance,
        lambda v: distance * planes @ v - 1,
        lambda v: distance * planes,
        iterations=_PLANE_ITERATIONS,
        tolerance=_FINEST_TOLERANCE,
    )


def _tangent_planes(limit_state: CellLimitState, at: BoundaryPoint, rng: np.random.Generator) -> Array:
    """One for each component. Differences across a kink would mix two faces, so there they are taken to one side."""
    trial, step = at.point, at.distance * limit_state.relative_step(at.distance)
    for _ in range(_TANGENT_ATTEMPTS):
        u = trial
        values, gradients, smooth = limit_state.linearise(u, step)
        if smooth:
            break
        trial = at.point + min(_SIDESTEP * step, _MAX_SIDESTEP * at.distance) * rng.standard_normal(len(u))
    at_centre = values - gradients @ u
    usable = np.isfinite(at_centre) & (at_centre > 0) & gradients.any(axis=1)
    return -gradients[usable] / at_centre[usable, None]


def _secant_plane(limit_state: CellLimitState, at: BoundaryPoint, rng: np.random.Generator) -> Array:
    """The plane through the points where d + 1 close rays cross the limit state. Bisection needs only its sign."""
    d, spacing = len(at.point), _PRECISE_SPACING if limit_state.precise else _COARSE_SPACING
    base = limit_state.boundary_on_ray(at.point + _RAY_SIDESTEP * spacing * at.distance * rng.standard_normal(d)) or at
    rays = base.point + spacing * at.distance * np.eye(d)
    low, high = np.full(d, 1 - _RAY_BRACKET * spacing), np.full(d, 1 + _RAY_BRACKET * spacing)
    for _ in range(_PRECISE_BISECTIONS if limit_state.precise else _COARSE_BISECTIONS):
        middle = (low + high) / 2
        fails = limit_state(middle[:, None] * rays) < 0
        low, high = np.where(fails, low, middle), np.where(fails, middle, high)
    normal = (2 / (low + high) - 1) / (spacing * at.distance)
    height = normal @ base.point  # 1, unless the rays straddle an edge or miss the limit state
    return normal[None] / height if abs(height - 1) < _MAX_HEIGHT_ERROR else np.empty((0, d))
