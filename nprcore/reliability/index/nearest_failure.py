"""The non-probabilistic reliability index: the scale at which the set first reaches failure (Sun, eq. 18; He, eq. 17).

1. The cell is doubled until sampling and local minimisation find a failure point in it.
2. Cutting planes lead from there to a design point. Failure points further out that its planes do not account for
   belong to other failure regions, and the design points of those are found too.
3. The cell is searched again at a scale just short of the least distance. If that finds a failure point, step 2 is
   repeated from it. Otherwise the index stands.

Every index is the distance to a point at which the model was seen to fail, so an error can only be a nearer failure
that was missed.

None of the settings below comes from the papers. Each comment says what one is for; the values were chosen by trial.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.local_search import distinct, minimize_locally
from nprcore.parallel import Seed
from nprcore.reliability.index.cell_limit_state import AT_CENTRE, CellLimitState, OutOfCalls
from nprcore.reliability.index.cutting_planes import DesignPoint, find_design_point
from nprcore.reliability.index.differential_evolution import evolve

FOUND, BEYOND_REACH, NOT_CONVERGED = "found", "beyond reach", "not converged"

# How the budget is spent.
_LARGE_BUDGET = 50_000  # from here on, differential evolution checks even a design point that the planes confirm,
_MAX_EVOLVED_DIMENSION = 12  # unless there are more dimensions than this
_LARGE_BUDGET_STARTS, _PRECISE_STARTS, _COARSE_STARTS = 5, 3, 2  # local searches in one step
_SHARE_PER_SEARCH = 1 / 2  # of the calls that remain, for one design point or one differential evolution
_REGIONS_RESERVE, _CHECK_RESERVE = 1 / 3, 1 / 4  # of the budget: with less left, steps 2 and 3 try no further starts

# Sampling the cell, and minimising the limit state in it.
_BUDGET_PER_SAMPLE_POINT = 100  # so one sample takes 1 % of the budget, within the limits below
_MIN_SAMPLE, _MIN_SAMPLE_PER_DIMENSION = 20, 2  # the least size is their sum,
_FEW_DIMENSIONS_SAMPLE = 10  # or this many for each dimension if that is fewer
_MAX_SAMPLE = 1000
_EXTREME_SHARE, _SURFACE_SHARE = 1 / 4, 2 / 3  # of a sample: extreme points such as corners; all on the surface
_MAX_RADIAL_DIMENSION = 3  # above this, uniform points would crowd the surface, so radii are drawn as for this many
_START_SPACING = 0.6  # between the starts of local minimisations, in units of the cell
_PRECISE_ITERATIONS, _COARSE_ITERATIONS = 12, 4
_PRECISE_GAIN, _COARSE_GAIN = 1e-4, 1e-2  # of the sample's median absolute deviation: a smaller gain ends one

# Step 2. Lengths are relative to the least distance.
_FAILURE_SPACING = 0.3  # failure points closer together are taken to lead to the same design point
_OUTER_SCALE = 2  # a region that only just enters the cell is easy to hit at this scale
_RANKING_SHARE = 0.6  # of the way to a failure point there: the lowest limit state at this position is tried first
_SAME_REGION_HEIGHT = 0.9  # a point this high on all of a design point's planes lies in that failure region
_CONVERGED_GAP = 3e-3  # between the distance and the planes' lower bound,
_CONVERGED_GAP_IN_TOLERANCES = 3  # or this, for a noisy model
_EVOLVE_GAP_IN_TOLERANCES = 10  # a wider gap calls for differential evolution

# Step 3.
_MAX_ROUNDS = 8
_CHECK_MARGIN, _CHECK_MARGIN_IN_TOLERANCES = 1e-5, 5  # the greater, so that the design point is not found again
_SEPARATE_DISTANCE = 1.01  # a design point this much further than the nearest shows that there are several,
_CHECKS_IF_SEVERAL = 4  # and then the check is repeated, since there may be more


@dataclass(frozen=True)
class NearestFailure:
    distance: float  # with no point, the scale up to which nothing was found
    status: str
    point: Array | None = None  # in the cell's coordinates


@dataclass
class NearestFailureSearch:
    """Finds a cell's nearest failure point, up to the scale `reach`.

    `budget` sets how thorough the search is. The hard limit on model calls is the limit state's.
    """

    limit_state: CellLimitState
    seed: Seed
    budget: int
    reach: float
    _design_points: list[DesignPoint] = field(default_factory=list)
    _samples_drawn: int = 0
    _calls_beyond_budget: float = 0.0

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self.seed.rng()

    @property
    def _budget_left(self) -> float:
        return self.limit_state.calls_left() - max(self._calls_beyond_budget, 0)

    @property
    def _starts(self) -> int:
        if self.budget >= _LARGE_BUDGET:
            return _LARGE_BUDGET_STARTS
        return _PRECISE_STARTS if self.limit_state.precise else _COARSE_STARTS

    def search(self, known: Array, values: Array) -> NearestFailure:
        """`known` are points of the cell at which the limit state is already known to have `values`."""
        limit_state, safe_scale = self.limit_state, 0.0
        self._calls_beyond_budget = limit_state.calls_left() - self.budget
        limit_state.record_failures(failures := known[values < 0])
        try:
            limit_state.measure_noise(self._rng)
            starts = known[distinct(known, values, self._starts // 2, _START_SPACING)]
            while limit_state.nearest is None:
                if safe_scale >= self.reach:
                    return NearestFailure(self.reach, BEYOND_REACH)
                scale = min(max(2 * safe_scale, 1.0), self.reach)
                failures = self._failures_within(scale, starts[:0] if safe_scale else starts)
                safe_scale = scale if limit_state.nearest is None else safe_scale
            failures = np.vstack([limit_state.nearest, failures])
            for round_ in range(_MAX_ROUNDS):
                converged = self._refine(failures, other_regions=round_ == 0)
                if limit_state.distance < AT_CENTRE:
                    return NearestFailure(0.0, FOUND, limit_state.nearest)
                if not len(failures := self._nearer_failures()):
                    status = FOUND if converged else NOT_CONVERGED
                    return NearestFailure(limit_state.distance, status, limit_state.nearest)
        except OutOfCalls:
            pass
        distance = safe_scale if limit_state.nearest is None else limit_state.distance
        return NearestFailure(distance, NOT_CONVERGED, limit_state.nearest)

    def _nearer_failures(self) -> Array:
        """Step 3: failure points at a scale just short of the least distance so far."""
        distance = self.limit_state.distance
        scale = distance * (1 - max(_CHECK_MARGIN, _CHECK_MARGIN_IN_TOLERANCES * self.limit_state.tolerance(distance)))
        several = any(point.distance > _SEPARATE_DISTANCE * distance for point in self._design_points)
        no_starts = np.empty((0, len(self.limit_state.cell.origin)))
        for _ in range(_CHECKS_IF_SEVERAL if several else 1):
            failures = self._failures_within(scale, no_starts)
            if len(failures) or self._budget_left < _CHECK_RESERVE * self.budget:
                break
        return failures

    def _refine(self, failures: Array, *, other_regions: bool) -> bool:
        """Step 2. Returns whether the nearest failure point has converged within its own neighbourhood."""
        limit_state = self.limit_state
        spacing = _FAILURE_SPACING * limit_state.distance
        for row in distinct(failures, limit_state.cell.gauge(failures), self._starts - 1, spacing):
            self._add_design_point(failures[row])
        if other_regions and limit_state.distance > AT_CENTRE:
            self._search_other_regions()
        if limit_state.distance < AT_CENTRE:
            return True
        if self._gap() > _CONVERGED_GAP and limit_state.nearest is not None:
            self._add_design_point(limit_state.nearest)
        tolerance = limit_state.tolerance(limit_state.distance)
        needed = self._gap() > _EVOLVE_GAP_IN_TOLERANCES * tolerance
        affordable = self.budget >= _LARGE_BUDGET and failures.shape[1] <= _MAX_EVOLVED_DIMENSION
        if (needed or affordable) and evolve(limit_state, failures, self._rng, _SHARE_PER_SEARCH * self._budget_left):
            return True
        return self._gap() < max(_CONVERGED_GAP, _CONVERGED_GAP_IN_TOLERANCES * tolerance)

    def _add_design_point(self, start: Array) -> None:
        if point := find_design_point(self.limit_state, start, self._rng, _SHARE_PER_SEARCH * self._budget_left):
            self._design_points.append(point)

    def _gap(self) -> float:
        """By what share the least distance may still fall, according to the design point that matches it best."""
        least = max(self.limit_state.distance, AT_CENTRE)
        gaps = (max(point.distance / least - 1, 1 - point.lower_bound / least) for point in self._design_points)
        return min(gaps, default=1.0)

    def _search_other_regions(self) -> None:
        """Sample the surface of a larger cell, and find design points from failures outside the known regions."""
        limit_state, u = self.limit_state, self._sample()[1:]
        u = min(_OUTER_SCALE * limit_state.distance, self.reach) * u / limit_state.cell.gauge(u)[:, None]
        u = self._outside_known_regions(u)
        if not len(u) or not len(u := u[limit_state(u) < 0]):
            return
        u = u[np.argsort(limit_state(_RANKING_SHARE * u), kind="stable")]
        for _ in range(self._starts):
            if not len(u) or self._budget_left < _REGIONS_RESERVE * self.budget:
                return
            self._add_design_point(u[0])
            u = self._outside_known_regions(u[1:])

    def _outside_known_regions(self, u: Array) -> Array:
        for point in self._design_points:
            if len(point.planes):
                u = u[(u @ point.planes.T).min(axis=1) < _SAME_REGION_HEIGHT]
        return u

    def _sample(self) -> Array:
        """The centre, then extreme, surface and interior points of the cell at scale 1.

        Every requirement gets the same sequence of samples, so they can share model runs.
        """
        cell, rng = self.limit_state.cell, self.seed.child(self._samples_drawn).rng()
        self._samples_drawn += 1
        d = len(cell.origin)
        fewest = min(_MIN_SAMPLE_PER_DIMENSION * d + _MIN_SAMPLE, _FEW_DIMENSIONS_SAMPLE * d)
        n = int(np.clip(self.budget // _BUDGET_PER_SAMPLE_POINT, fewest, _MAX_SAMPLE))
        extreme, surface = int(_EXTREME_SHARE * n), int(_SURFACE_SHARE * n)
        directions = rng.standard_normal((n, d))
        u = directions / cell.gauge(directions)[:, None]
        u[:extreme] = cell.farthest(directions[:extreme])
        u[surface:] *= rng.random((n - surface, 1)) ** (1 / min(d, _MAX_RADIAL_DIMENSION))
        return np.vstack([np.zeros(d), u])

    def _failures_within(self, scale: float, starts: Array) -> Array:
        """Failure points in the cell at this scale, from a sample or else from local minimisations of the limit state.

        These begin at `starts`, and then at the sample's most promising points.
        """
        limit_state, u, none_yet = self.limit_state, self._sample(), self.limit_state.nearest is None
        values = limit_state(scale * u)
        if (values < 0).any():
            return scale * u[values < 0]
        if not (finite := np.isfinite(values)).any():
            return u[:0]
        u, values = u[finite], values[finite]
        # The point furthest below the linear trend is the likeliest to lie on the way to another failure region.
        terms = np.column_stack([u, np.ones(len(u))])
        outlier = np.argmin(values - terms @ np.linalg.lstsq(terms, values)[0])
        rows = dict.fromkeys([*distinct(u, values, self._starts - 1, _START_SPACING), int(outlier)])
        deviation = float(np.median(np.abs(values - np.median(values))))
        for start in np.vstack([starts, u[list(rows)]]):
            minimize_locally(
                lambda v: limit_state(scale * v),
                limit_state.cell,
                start,
                step=limit_state.relative_step(scale),
                tolerance=(_PRECISE_GAIN if limit_state.precise else _COARSE_GAIN) * deviation,
                iterations=_PRECISE_ITERATIONS if limit_state.precise else _COARSE_ITERATIONS,
                enough=0.0,
                zoom=True,
            )
            if limit_state.nearest is not None and (none_yet or limit_state.distance <= scale):
                return limit_state.nearest[None]
        return u[:0]
