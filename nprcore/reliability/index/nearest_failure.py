"""The non-probabilistic reliability index: the scale at which the set first reaches failure (Sun, eq. 18; He, eq. 17).

The set is doubled until it holds a failure, found by sampling and local descent. That point is polished, and so are
failures further out that its tangent planes do not explain. Then the set just short of the best scale is searched
again, and the index stands only when that search finds nothing. Every index is the distance to a point at which the
model was seen to fail, so an error can only be a nearer failure that was missed.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.local_search import distinct, minimize_locally
from nprcore.parallel import Seed
from nprcore.reliability.index.cell_limit_state import AT_CENTRE, CellLimitState, OutOfCalls
from nprcore.reliability.index.cutting_planes import Basin, polish
from nprcore.reliability.index.differential_evolution import evolve

FOUND, BEYOND_REACH, NOT_CONVERGED = "found", "beyond reach", "not converged"

_ROUNDS = 8
_LAVISH = 50_000  # the budget from which even a confirmed answer is challenged by evolution
_SETTLED = 3e-3  # the relative gap to the cutting planes' floor that counts as converged


@dataclass(frozen=True)
class Distance:
    value: float  # with no point, the scale up to which nothing was found
    status: str
    point: Array | None = None  # in normalised coordinates


@dataclass
class NearestFailureSearch:
    """Finds the point of least gauge at which the goal is reached. `budget` sets how hard it looks."""

    goal: CellLimitState
    seed: Seed
    budget: int
    reach: float
    _basins: list[Basin] = field(default_factory=list)
    _looks: int = 0
    _end: float = 0.0

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self.seed.rng()

    @property
    def _spare(self) -> float:
        return min(self.goal.left() - self._end, self.goal.left())

    @property
    def _starts(self) -> int:
        return 5 if self.budget >= _LAVISH else 3 if self.goal.fine else 2

    def search(self, seen: Array, values: Array) -> Distance:
        """`seen` are points of the set, at which the goal is known to have `values`."""
        goal, cleared = self.goal, 0.0
        self._end = goal.left() - self.budget
        goal.note(found := seen[values < 0])
        try:
            goal.calibrate(self._rng)
            hints = seen[distinct(seen, values, self._starts // 2, 0.6)]
            while goal.best is None:
                if cleared >= self.reach:
                    return Distance(self.reach, BEYOND_REACH)
                radius = min(max(2 * cleared, 1.0), self.reach)
                found = self._reached_within(radius, hints[: 0 if cleared else None])
                cleared = radius if goal.best is None else cleared
            found = np.vstack([goal.best, found])
            for round_ in range(_ROUNDS):
                settled = self._refine(found, look_beyond=not round_)
                if goal.distance < AT_CENTRE:
                    return Distance(0.0, FOUND, goal.best)
                short = goal.distance * (1 - max(1e-5, 5 * goal.tolerance(goal.distance)))
                if not len(found := self._challenge(short)):
                    return Distance(goal.distance, FOUND if settled else NOT_CONVERGED, goal.best)
        except OutOfCalls:
            pass
        return Distance(cleared if goal.best is None else goal.distance, NOT_CONVERGED, goal.best)

    def _challenge(self, radius: float) -> Array:
        """Points that reach the goal within `radius`. Where several basins were met, it looks harder."""
        none = np.empty((0, len(self.goal.cell.origin)))
        rugged = any(basin.distance > 1.01 * self.goal.distance for basin in self._basins)
        for _ in range(4 if rugged else 1):
            found = self._reached_within(radius, none)
            if len(found) or self._spare < self.budget / 4:
                break
        return found

    def _refine(self, found: Array, *, look_beyond: bool) -> bool:
        """Returns whether the nearest point is settled within its own neighbourhood."""
        goal = self.goal
        for row in distinct(found, goal.cell.gauge(found), self._starts - 1, 0.3 * goal.distance):
            self._polish(found[row])
        if look_beyond and goal.distance > AT_CENTRE:
            self._polish_unexplained()
        if goal.distance < AT_CENTRE:
            return True
        if self._gap() > _SETTLED and goal.best is not None:
            self._polish(goal.best)
        gap, tolerance = self._gap(), goal.tolerance(goal.distance)
        challenge = self.budget >= _LAVISH and found.shape[1] <= 12
        stalled = (gap > 10 * tolerance or challenge) and evolve(goal, found, self._rng, self._spare / 2)
        return stalled or self._gap() < max(_SETTLED, 3 * tolerance)

    def _polish(self, start: Array) -> None:
        if basin := polish(self.goal, start, self._rng, self._spare / 2):
            self._basins.append(basin)

    def _gap(self) -> float:
        """How far the best distance may still fall, as a share of it, by the planes of the basin it lies in."""
        distance = max(self.goal.distance, AT_CENTRE)
        return min((max(b.distance / distance - 1, 1 - b.floor / distance) for b in self._basins), default=1.0)

    def _polish_unexplained(self) -> None:
        """A failure region that only just enters the set is easy to hit at twice the scale."""
        goal = self.goal
        u = self._probes()[1:]
        u = min(2 * goal.distance, self.reach) * u / goal.cell.gauge(u)[:, None]
        u = self._unexplained(u)
        if not len(u) or not len(u := u[goal(u) < 0]):
            return
        u = u[np.argsort(goal(0.6 * u), kind="stable")]
        for _ in range(self._starts):
            if not len(u) or self._spare < self.budget / 3:
                return
            self._polish(u[0])
            u = self._unexplained(u[1:])

    def _unexplained(self, u: Array) -> Array:
        for basin in self._basins:
            if len(basin.planes):
                u = u[(u @ basin.planes.T).min(axis=1) < 0.9]
        return u

    def _probes(self) -> Array:
        """The centre, corners, and points on and in the cell. They are the same for every requirement."""
        cell, rng, d = self.goal.cell, self.seed.child(self._looks).rng(), len(self.goal.cell.origin)
        self._looks += 1
        n = int(np.clip(self.budget // 100, min(2 * d + 20, 10 * d), 1000))
        directions = rng.standard_normal((n, d))
        u = directions / cell.gauge(directions)[:, None]
        u[: n // 4] = cell.farthest(directions[: n // 4])
        u[2 * n // 3 :] *= rng.random((n - 2 * n // 3, 1)) ** (1 / min(d, 3))
        return np.vstack([np.zeros(d), u])

    def _reached_within(self, radius: float, hints: Array) -> Array:
        """Points that reach the goal in the cell at this scale: probes, or else the ends of descents."""
        goal, u, first = self.goal, self._probes(), self.goal.best is None
        values = goal(radius * u)
        if (values < 0).any():
            return radius * u[values < 0]
        if not (known := np.isfinite(values)).any():
            return u[:0]
        u, values = u[known], values[known]
        # The probe that lies furthest below the linear trend is the likeliest to be on another region's slope.
        terms = np.column_stack([u, np.ones(len(u))])
        odd = np.argmin(values - terms @ np.linalg.lstsq(terms, values)[0])
        rows = dict.fromkeys([*distinct(u, values, self._starts - 1, 0.6), int(odd)])
        for start in np.vstack([hints, u[list(rows)]]):
            minimize_locally(
                lambda v: goal(radius * v),
                goal.cell,
                start,
                step=goal.step(radius),
                tolerance=(1e-4 if goal.fine else 1e-2) * float(np.median(np.abs(values - np.median(values)))),
                iterations=12 if goal.fine else 4,
                enough=0.0,
                zoom=True,
            )
            if goal.best is not None and (first or goal.distance <= radius):
                return goal.best[None]
        return u[:0]
