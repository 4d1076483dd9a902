"""The non-probabilistic reliability index: the scale at which the set first reaches failure (Sun, eq. 18; He, eq. 17).

1. The cell is doubled until a global search (`numerics.global_search`) finds a failure point in it.
2. Cutting planes lead from there to a design point. Failure points further out that its planes do not account for
   belong to other failure regions, and the design points of those are found too.
3. The cell is searched again at a scale just short of the least distance, and then sampled, since a jump leaves no
   trace for a search to follow. If that finds a failure point, step 2 is repeated from it. Otherwise the index stands.

Every index is the distance to a point at which the model was seen to fail, so an error can only be a nearer failure
that was missed.

None of the settings below comes from the papers. Each comment says what one is for; the values were chosen by trial.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.global_search import SearchSettings, minimize_globally, sample_convex_set
from nprcore.numerics.local_search import LocalMinimum, distinct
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

# The global searches of the limit state in the cell.
_GROWING_SHARE = 1 / 30  # of the budget, for one search of step 1
_CHECK_SHARE = 1 / 6  # of the budget, for one search or sample of step 3
_START_SPACING = 0.6  # between the known points from which they start, in units of the cell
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
_ROUNDING = 1 + 1e-12  # of the distance of a point on the cell's surface
_CALLS_FOR_A_RAY = 60  # more than Brent's method takes
_SEPARATE_DISTANCE = 1.01  # a design point this much further than the nearest shows that there are several,
_CHECKS_IF_SEVERAL = 4  # and then the check is repeated, since there may be more


class _FailureFound(Exception):
    """Step 1 needs only one failure point, so its search ends at the first."""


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
    final_sample: bool = False  # whether step 3 ends with its sample
    _design_points: list[DesignPoint] = field(default_factory=list)
    _lowest: LocalMinimum | None = None  # of the last global search, in the cell's coordinates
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
                    status = FOUND if self._confirmed() or converged else NOT_CONVERGED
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
        return failures if len(failures) or not self.final_sample else self._sampled_failures(scale)

    def _sampled_failures(self, scale: float) -> Array:
        n = int(np.clip(_SHARE_PER_SEARCH * self._budget_left, 1, _CHECK_SHARE * self.budget))
        u = scale * self.limit_state.cell.sample(n, self._shared_rng())
        return u[self.limit_state(u) < 0]

    def _confirmed(self) -> bool:
        """Whether step 3, on its own, converged to the same distance. It cannot where the limit state jumps."""
        limit_state, distance = self.limit_state, self.limit_state.distance
        if not self._lowest or not self._lowest.converged or limit_state.calls_left() < _CALLS_FOR_A_RAY:
            return False
        crossing = limit_state.boundary_on_ray(self._lowest.point)
        return bool(crossing and not crossing.discontinuous and abs(crossing.distance / distance - 1) < _CONVERGED_GAP)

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
        limit_state, cell = self.limit_state, self.limit_state.cell
        u = sample_convex_set(cell, len(cell.origin), _CHECK_SHARE * self.budget, self._shared_rng())[1:]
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

    def _shared_rng(self) -> np.random.Generator:
        """Every requirement gets the same sequence of samples, so they can share model runs."""
        self._samples_drawn += 1
        return self.seed.child(self._samples_drawn).rng()

    def _failures_within(self, scale: float, starts: Array) -> Array:
        """Failure points in the cell at this scale, by a global search that begins at `starts`."""
        limit_state, checking = self.limit_state, self.limit_state.nearest is not None

        def function(u: Array) -> Array:
            values = limit_state(scale * u)
            if not checking and (values < 0).any():
                raise _FailureFound(scale * u[values < 0])
            return values

        settings = SearchSettings(
            calls=min((_CHECK_SHARE if checking else _GROWING_SHARE) * self.budget, self._budget_left),
            starts=self._starts,
            step=limit_state.relative_step(scale),
            gain=_PRECISE_GAIN if limit_state.precise else _COARSE_GAIN,
            iterations=_PRECISE_ITERATIONS if limit_state.precise else _COARSE_ITERATIONS,
            enough=0.0,
            confirm=checking or scale >= self.reach,
            reach=self.reach / scale if checking else 1.0,
        )
        try:
            lowest = minimize_globally(function, limit_state.cell, starts, self._shared_rng(), settings)[0]
        except _FailureFound as found:
            return np.asarray(found.args[0])
        self._lowest = replace(lowest, point=scale * lowest.point)
        if limit_state.nearest is None or limit_state.distance > scale * _ROUNDING:
            return starts[:0]
        return np.vstack([limit_state.nearest, *[self._lowest.point] * (lowest.value < 0)])
