"""The non-probabilistic reliability index: the scale at which the set first reaches failure (Sun, eq. 18; He, eq. 17).

The set is doubled until it holds a failure, found by sampling and local descent. The nearest such point is polished
by SLSQP and, against kinks and steps, by differential evolution. Then the set just short of that scale is searched
again, and the index stands only when that search finds nothing. Every index is the distance to a point at which the
model was seen to fail, so an error can only be a nearer failure that was missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from nprcore.arrays import Array
from nprcore.reliability.climb import descend_from, distinct
from nprcore.sets.product import Branch

FOUND, BEYOND_REACH, NOT_CONVERGED = "found", "beyond reach", "not converged"

_ROUNDS = 8
_THOROUGH = 10_000  # the budget from which the model is taken to be cheap and smooth


@dataclass(frozen=True)
class Distance:
    value: float
    status: str
    point: Array | None = None  # in normalised coordinates


class _OutOfCalls(Exception):
    pass


@dataclass
class Nearest:
    """Finds the point of least gauge at which every column of `goals(u)` is negative. They may be infinite."""

    goals: Callable[[Array], Array]
    branch: Branch
    rng: np.random.Generator
    budget: int
    reach: float
    best: Array | None = None
    distance: float = math.inf
    _scale: Array = field(default_factory=lambda: np.ones(1))
    _calls: int = 0

    @property
    def dimension(self) -> int:
        return len(self.branch.centre)

    @property
    def thorough(self) -> bool:
        return self.budget >= _THOROUGH

    def search(self, starts: Array) -> Distance:
        """`starts` are points known to reach the goal."""
        centre = self.goals(np.zeros((1, self.dimension)))[0]
        self._scale = np.where(np.isfinite(centre) & (np.abs(centre) > 1e-290), np.abs(centre), 1.0)
        try:
            radius, settled = 1.0, True
            found = np.vstack([starts, self._failures_within(radius)])
            while not len(found):
                if radius >= self.reach:
                    return Distance(self.reach, BEYOND_REACH)
                radius = min(2 * radius, self.reach)
                found = self._failures_within(radius)
            for round_ in range(_ROUNDS):
                before = self.distance
                for row in distinct(
                    found, self.branch.gauge(found), 4 if self.thorough else 1, 0.3 * min(radius, before)
                ):
                    self._polish(found[row])
                if self.thorough and (round_ or self.dimension <= 12):
                    settled = self._evolve(found)
                short = self.distance * (1 - (1e-5 if self.thorough else 2e-3))
                if self.distance < 1e-9 or not len(found := self._failures_within(short)):
                    return Distance(self.distance, FOUND if settled else NOT_CONVERGED, self.best)
        except _OutOfCalls:
            pass
        return Distance(min(self.distance, self.reach if self.best is not None else radius), NOT_CONVERGED, self.best)

    def _columns(self, u: Array) -> Array:
        """Scaled goals. Any point that reaches them nearer than the best so far is noted."""
        self._calls += len(u)
        if self._calls > self.budget:
            raise _OutOfCalls
        goals = self.goals(u)
        gauges = np.where((goals < 0).all(axis=1), self.branch.gauge(u), np.inf)
        if gauges.min() < self.distance:
            self.best, self.distance = u[gauges.argmin()].copy(), float(gauges.min())
        scaled = np.clip(goals / self._scale, -1e6, 1e6)
        return np.where(goals < 0, np.minimum(scaled, -1e-300), scaled)

    def _goal(self, u: Array) -> Array:
        return self._columns(u).max(axis=1)

    def _failures_within(self, radius: float) -> Array:
        d, branch = self.dimension, self.branch
        n = int(np.clip(self.budget // 100, 2 * d + 4, 1000))
        directions = self.rng.standard_normal((n, d))
        u = directions / branch.gauge(directions)[:, None]
        u[: n // 4] = branch.farthest(directions[: n // 4])
        u[n // 2 :] *= self.rng.random((n - n // 2, 1)) ** (1 / min(d, 3))
        u = np.vstack([np.zeros(d), u])
        values = self._goal(radius * u)
        starts = [u[row] for row in distinct(u, values, 5 if self.thorough else 1, 0.6)]
        starts.append(u[0] if self.best is None else self.best / self.distance)
        ends = [
            descend_from(
                lambda v: self._goal(radius * v),
                branch,
                start,
                step=1e-6 if self.thorough else 1e-3,
                tolerance=1e-4,
                iterations=12 if self.thorough else 3,
                enough=0.0,
            )
            for start in starts
        ]
        return radius * np.vstack([u[values < 0], *(end.point for end in ends if end.value < 0)])

    def _first_crossing(self, u: Array) -> Array | None:
        """The nearest point on the ray through `u` that reaches the goal, if one is found up to a little past it."""
        shares = np.array([0.25, 0.5, 0.75, 0.99, 1, 1 + 1e-7, 1.001, 1.05])
        reached = np.flatnonzero(self._goal(shares[:, None] * u) < 0)
        if not len(reached):
            return None
        low, high = shares[reached[0] - 1] if reached[0] else 0.0, shares[reached[0]]
        tolerance = 1e-10 if self.thorough else 1e-5

        def along(share: float) -> float:
            return float(self._goal(share * u[None])[0]) or 1e-300 if share else 1.0

        root = optimize.brentq(along, low, high, xtol=tolerance, disp=False) if along(low) > 0 > along(high) else high
        along(root + 2 * tolerance)
        return root * u

    def _polish(self, start: Array) -> None:
        """Least t such that the goal is reached and every block's norm is at most t, in units of the start's gauge."""
        crossing = self._first_crossing(start)
        size = 0.0 if crossing is None else float(self.branch.gauge(crossing[None])[0])
        if crossing is None or size < 1e-9:
            return
        d, step = self.dimension, 1e-6 if self.thorough else 1e-3
        shifts, balls = step * np.eye(d), [part for piece, part in self.branch.parts if piece.round]
        flat = np.eye(d)[[i for piece, part in self.branch.parts if not piece.round for i in range(d)[part]]]
        faces = np.column_stack([np.vstack([flat, -flat]), np.ones(2 * len(flat))])

        def slack(x: Array) -> Array:
            within = [x[-1] ** 2 - x[part] @ x[part] for part in balls]
            return np.concatenate([-self._columns(size * x[None, :-1])[0], faces @ x, within])

        def jacobian(x: Array) -> Array:
            ahead, behind = np.split(self._columns(size * np.vstack([x[:-1] + shifts, x[:-1] - shifts])), 2)
            rows = np.zeros((len(balls), d + 1))
            for row, part in zip(rows, balls, strict=True):
                row[part], row[-1] = -2 * x[part], 2 * x[-1]
            return np.vstack([np.pad((behind - ahead).T / (2 * step), ((0, 0), (0, 1))), faces, rows])

        result = optimize.minimize(
            lambda x: (x[-1], np.eye(d + 1)[-1]),
            np.append(crossing / size, 1.0),
            jac=True,
            method="SLSQP",
            bounds=[(-1.05, 1.05)] * d + [(1e-9, 1.05)],
            constraints={"type": "ineq", "fun": slack, "jac": jacobian},
            options={"maxiter": 60 if self.thorough else 8, "ftol": 1e-12 if self.thorough else 1e-4},
        )
        if np.isfinite(result.x).all():
            self._first_crossing(size * result.x[:-1])

    def _evolve(self, found: Array) -> bool:
        """Returns whether the distance had stopped falling."""
        d, size, best = self.dimension, self.distance, self.best
        if size < 1e-9 or best is None:
            return True
        n, history = int(np.clip(10 * d, 30, 100)), []
        spreads = 10 ** self.rng.uniform(-3, 0, (n, 1))
        population = np.vstack(
            [best / size, found[: n // 4] / size, best / size + spreads * self.rng.standard_normal((n, d))]
        )

        def cost(v: Array) -> Array:
            history.append(self.distance)
            goal = self._goal(size * v.T)
            return np.where(goal < 0, self.branch.gauge(v.T), 2 * math.sqrt(d) + goal)

        def stalled(intermediate_result: object) -> bool:
            return len(history) > 50 and history[-50] - self.distance < 1e-7 * size

        optimize.differential_evolution(
            cost,
            [(-1.01, 1.01)] * d,
            init=np.clip(population[:n], -1.01, 1.01),
            maxiter=min(400, (self.budget - self._calls) // (2 * n)),
            recombination=0.9,
            tol=1e-8,
            rng=self.rng,
            polish=False,
            vectorized=True,
            updating="deferred",
            callback=stalled,
        )
        return history[-min(len(history), 20)] - self.distance < 1e-4 * size
