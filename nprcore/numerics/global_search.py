"""Global minimisation over a convex set. The index, the bounds, severity and design all search with it.

1. The set is sampled at its vertices, on its surface and inside.
2. Each branch of the function that the sample shows is followed to its own vertex (`tangent_planes`).
3. A local search runs from the best points that lie well apart.
4. Each local minimum is challenged by sweeping every variable over its whole range (`coordinate_sweep`), and the local
   search goes on from any better point. The directions in which the function bends most are swept too. Dips that the
   sweeps pass become further starts.

It is a search and not a proof: a well that leaves no trace on any line or sample is missed.
"""

from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.coordinate_sweep import Sweep, sweep_coordinates
from nprcore.numerics.local_search import (
    ConvexSet,
    LocalMinimum,
    Objective,
    cost_per_iteration,
    distinct,
    minimize_locally,
)
from nprcore.numerics.tangent_planes import bending_directions, branch_gradients

FEW_DIMENSIONS = 8
"""Up to this many, a sample reaches every vertex, so nothing is gained by looking outside the set."""

# The values below were chosen by trial on generated problems.
_SAMPLE_SHARE, _PLANES_SHARE, _SWEEP_SHARE = 1 / 20, 1 / 6, 1 / 8  # of the calls; the last is for each sweep
_MIN_SAMPLE, _MIN_SAMPLE_PER_DIMENSION = 20, 2  # the least size is their sum,
_FEW_DIMENSIONS_SAMPLE = 10  # or this many for each dimension if that is fewer
_MAX_SAMPLE = 1000
_VERTEX_SHARE, _SURFACE_SHARE = 1 / 4, 2 / 3  # of a sample: vertices; all points on the surface
_MAX_RADIAL_DIMENSION = 3  # above this, uniform points would crowd the surface, so radii are drawn as for this many
_OUTER_SCALES = (2, 4)  # at which random vertices show a branch that, in the set, shows only at its own vertex
_START_SPACING = 0.6  # between starts, in units of the set
_SAME_MINIMUM = 0.05  # a point this near a known minimum, in every coordinate, leads nowhere new
_MOST_SWEEPS = 6  # from one start
_REAL_GAIN = 10  # in tolerances: a sweep that gains less confirms the minimum


@dataclass(frozen=True)
class SearchSettings:
    calls: float  # about the most to make; the first start is followed to its end
    starts: int
    step: float  # of finite differences
    gain: float  # as a share of the sample's spread: a smaller gain ends a local search
    iterations: int  # of a local search
    enough: float = -np.inf  # no further start is tried once a minimum is below this
    confirm: bool = True  # False ends even the first start when the calls are spent
    reach: Array | float = 1.0  # how far outside the set the function may be called, as a scale of each coordinate


def sample_convex_set(domain: ConvexSet, dimension: int, calls: float, rng: np.random.Generator) -> Array:
    """The centre, then vertices, other points of the surface and points inside, for a search of so many calls."""
    fewest = min(_MIN_SAMPLE_PER_DIMENSION * dimension + _MIN_SAMPLE, _FEW_DIMENSIONS_SAMPLE * dimension)
    n = int(np.clip(_SAMPLE_SHARE * calls, fewest, _MAX_SAMPLE))
    vertices, surface = int(_VERTEX_SHARE * n), int(_SURFACE_SHARE * n)
    directions = rng.standard_normal((n, dimension))
    u = directions / domain.gauge(directions)[:, None]
    u[:vertices] = domain.farthest(directions[:vertices])
    u[surface:] *= rng.random((n - surface, 1)) ** (1 / min(dimension, _MAX_RADIAL_DIMENSION))
    return np.vstack([np.zeros(dimension), u])


def minimize_globally(
    function: Objective, domain: ConvexSet, starts: Array, rng: np.random.Generator, settings: SearchSettings
) -> list[LocalMinimum]:
    """The local minima found, lowest first. One has `converged` if the sweeps from it came to an end.

    `starts` are `(k, d)` points that are tried first; k may be 0. Values may be infinite, but not NaN.
    """
    search = _Search(function, domain, rng, settings, directions=starts[:0])
    queue = [*starts, *search.promising_starts(starts.shape[1])]
    for _ in range(len(starts) + settings.starts):
        search.follow(queue.pop(0))
        search.minima.sort(key=lambda minimum: minimum.value)
        if search.minima[0].value < settings.enough or search.calls >= settings.calls:
            break
        dip = [point for _, point in sorted(search.dips, key=lambda dip: dip[0]) if search.is_new(point)][:1]
        search.dips = [entry for entry in search.dips if not any(entry[1] is point for point in dip)]
        if not (queue := [point for point in queue[:1] + dip + queue[1:] if search.is_new(point)]):
            break
    return search.minima


def challenge(
    function: Objective, domain: ConvexSet, minimum: LocalMinimum, rng: np.random.Generator, settings: SearchSettings
) -> LocalMinimum:
    """Step 4 alone, for a function too costly to sample. `settings.gain` is then in the function's own units."""
    search = _Search(function, domain, rng, settings, np.empty((0, len(minimum.point))), tolerance=settings.gain)
    return search.challenged(minimum)


@dataclass
class _Search:
    objective: Objective
    domain: ConvexSet
    rng: np.random.Generator
    settings: SearchSettings
    directions: Array  # to be swept, besides the variables
    calls: int = 0
    tolerance: float = 0.0
    minima: list[LocalMinimum] = field(default_factory=list)
    dips: list[tuple[float, Array]] = field(default_factory=list)

    def function(self, u: Array) -> Array:
        self.calls += len(u)
        return self.objective(u)

    def is_new(self, point: Array) -> bool:
        return all(np.abs(point - minimum.point).max() > _SAME_MINIMUM for minimum in self.minima)

    def promising_starts(self, d: int) -> Array:
        """The best of the sample and of the branches' vertices; and second, the point farthest below the trend."""
        u = sample_convex_set(self.domain, d, self.settings.calls, self.rng)
        values = self.function(u)
        if not (finite := np.isfinite(values)).any() or values.min() == -np.inf:
            return u[[values.argmin()]]
        spread = np.abs(values[finite] - np.median(values[finite]))
        self.tolerance = self.settings.gain * float(np.median(spread) or spread.mean())
        terms = np.column_stack([u[finite], np.ones(finite.sum())])
        outlier = u[finite][np.argmin(values[finite] - terms @ np.linalg.lstsq(terms, values[finite])[0])]
        if values.min() >= self.settings.enough and len(vertices := self._vertices_of_branches(u, values)):
            u, values = np.vstack([u, vertices]), np.append(values, self.function(vertices))
        best = u[distinct(u, values, self.settings.starts, _START_SPACING)]
        return np.vstack([best[0], outlier, best[1:]])

    def _vertices_of_branches(self, u: Array, values: Array) -> Array:
        settings, groups = self.settings, [(u, values)]
        if u.shape[1] > FEW_DIMENSIONS and np.max(settings.reach) > 1:
            for scale in _OUTER_SCALES:
                probes = self.domain.farthest(self.rng.standard_normal(u.shape)) * np.minimum(scale, settings.reach)
                groups.append((probes, self.function(probes)))
        probes, heights = map(np.array, zip(*groups, strict=True))
        calls = _PLANES_SHARE * settings.calls
        slopes = branch_gradients(
            self.function, probes, heights, step=settings.step, tolerance=self.tolerance, calls=calls
        )
        self.directions = bending_directions(slopes)
        return np.unique(self.domain.farthest(-slopes), axis=0)

    def follow(self, start: Array) -> None:
        """A local minimum that a sweep beats is kept too: by another measure, such as a probability, it may win."""
        end = self._descend(start)
        if self.is_new(end.point) or end.value < self.minima[0].value - self.tolerance:
            self.minima.append(best := self.challenged(end))
            if self.is_new(end.point):
                self.minima.append(LocalMinimum(end.point, end.value, best.converged))

    def challenged(self, end: LocalMinimum) -> LocalMinimum:
        """Sweeps and local searches by turns, until a sweep finds nothing better."""
        settings, confirmed = self.settings, False
        for _ in range(_MOST_SWEEPS):
            if (confirmed := not np.isfinite(end.value)) or (self.calls >= settings.calls and not settings.confirm):
                break
            sweep = sweep_coordinates(
                self.function,
                self.domain,
                end.point,
                self.directions,
                self.rng,
                calls=_SWEEP_SHARE * settings.calls,
                tolerance=self.tolerance,
            )
            self.dips += zip(sweep.dip_values.tolist(), sweep.dips, strict=True)
            before, best = end, self._combined(end, sweep)
            if confirmed := best.value >= before.value - _REAL_GAIN * self.tolerance:
                end = best
                break
            end = self._descend(best.point)
            if self.calls >= settings.calls and self.minima and end.value > self.minima[0].value:
                break
        return LocalMinimum(end.point, end.value, confirmed)

    def _descend(self, start: Array) -> LocalMinimum:
        settings = self.settings
        affordable = np.inf if settings.confirm else (settings.calls - self.calls) / cost_per_iteration(len(start))
        return minimize_locally(
            self.function,
            self.domain,
            start,
            step=settings.step,
            tolerance=self.tolerance,
            iterations=int(np.clip(affordable, 1, settings.iterations)),
            zoom=True,
        )

    def _combined(self, current: LocalMinimum, sweep: Sweep) -> LocalMinimum:
        """The best of moving the 1, 2, 4... variables that gain most, each to the lowest point of its line."""
        order = np.argsort(sweep.lowest_values, kind="stable")
        if not len(order := order[sweep.lowest_values[order] < current.value]):
            return current
        moved = current.point + np.cumsum(sweep.lowest[order] - current.point, axis=0)
        counts = np.unique(np.minimum(2 ** np.arange(len(order).bit_length() + 1), len(order)))
        points, values = moved[:1], sweep.lowest_values[order[:1]]
        if len(counts) > 1:
            points = np.vstack([points, self.domain.project(moved[counts[1:] - 1])])
            values = np.append(values, self.function(points[1:]))
        return LocalMinimum(points[values.argmin()], float(values.min()), False)
