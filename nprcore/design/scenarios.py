"""The worst points of each requirement, which stand for the whole uncertainty while the design is optimised.

An index is at least its target where the margin holds all over the set scaled by the target. To first order, a failure
probability is at most its target where the margin holds all over the set and a ball of radius -Φ⁻¹(target) in standard
normal space. The points of least margin in that domain are the *scenarios*: each costs one model call at any design.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.global_search import SearchSettings, minimize_globally
from nprcore.numerics.local_search import minimize_locally
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.budgets import CHEAP_BUDGET
from nprcore.reliability.index.cell import Cell, cells
from nprcore.reliability.limit_state import resolved
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch, UncertaintySet

Design = Mapping[str, float]

_STEP = 0.01  # of the differences, in units of the domain: long enough for a solver that prints few digits
_GAIN = 1e-4  # of the margin's spread over the domain; well below the allowance on an index
_ITERATIONS, _STARTS = 8, 3  # a scenario that falls short is improved in the next round, so few are needed
_SEARCH_SHARE, _MOST_CALLS = 20, 3000  # for a global search: one part in so many of the budget, as there are many
_GREATEST_SLACK = 1e4  # stands for an infinite one, as where the uncertainty does not reach a requirement


class _Domain(Protocol):
    """One convex part of the domain. A point holds the unknowns, then the standard normal variables."""

    @property
    def convex(self) -> Branch: ...

    def point(self, u: Array, radius: float) -> Array: ...

    def normalised(self, points: Array, radius: float) -> Array: ...


@dataclass(frozen=True)
class _ScaledCell:
    convex: Cell

    def point(self, u: Array, radius: float) -> Array:
        return self.convex.point(radius * u)

    def normalised(self, points: Array, radius: float) -> Array:
        return self.convex.normalised(points) / radius


@dataclass(frozen=True)
class _BranchAndBall:
    region: AdmissibleSet
    branch: Branch
    anchor: Array

    @property
    def convex(self) -> Branch:
        r = len(self.region.problem.joint.variables)
        return Branch((*self.branch.pieces, Piece(np.zeros(r), np.eye(r), round=True)))

    def point(self, u: Array, radius: float) -> Array:
        inside, z = np.hsplit(u, [len(self.anchor)])
        return np.hstack([self.region.pull(self.branch.point(self.branch.project(inside)), self.anchor), radius * z])

    def normalised(self, points: Array, radius: float) -> Array:
        unknowns, z = np.hsplit(points, [len(self.anchor)])
        return np.hstack([self.branch.normalised(unknowns), z / radius])


@dataclass
class Scenarios:
    """A scenario that has ruled out a design is kept for good, so the search never returns to that design."""

    problem: Problem
    space: UncertaintySet
    runner: Runner
    rng: np.random.Generator
    budget: int  # of one estimate
    radii: Array  # by requirement: the scale of the set, or the radius of the ball
    tolerance: float  # a slack above minus this counts as met
    _kept: list[tuple[int, Array]] = field(default_factory=list)  # each with its requirement
    _latest: dict[int, Array] = field(default_factory=dict)  # by requirement, where it ruled nothing out
    _slopes: dict[int, float] = field(default_factory=dict)  # the margin lost per unit of radius

    @property
    def costly(self) -> bool:
        return self.budget < CHEAP_BUDGET

    @property
    def _all(self) -> list[tuple[int, Array]]:
        return [*self._kept, *self._latest.items()]

    def worst(self, column: int) -> Array:
        """A requirement's scenario from the last renewal."""
        return next(point for own, point in reversed(self._all) if own == column)

    def margins(self, designs: Mapping[str, Array]) -> Array:
        """`(B, scenarios)`. Minus infinity where the run failed, or the design leaves no valid distribution."""
        columns, points = map(np.array, zip(*self._all, strict=True))
        points, rows = np.unique(points, axis=0, return_inverse=True)
        n = len(next(iter(designs.values())))
        repeated = {name: np.repeat(values, len(points)) for name, values in designs.items()}
        margins = self._run(self.problem, repeated, np.tile(points, (n, 1)))
        return margins.reshape(n, len(points), -1)[:, rows.ravel(), columns]

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        """The margins in units of the radius, as they stood at the last renewal."""
        slopes = np.array([self._slopes[column] for column, _ in self._all])
        return np.arcsinh((self.margins(designs) / slopes).clip(-_GREATEST_SLACK, _GREATEST_SLACK))

    def _run(self, problem: Problem, designs: Mapping[str, Array], points: Array) -> Array:
        unknowns, z = np.hsplit(points, [len(self.space.names)])
        varied, margins = {**designs, **self.space.columns(unknowns)}, np.full((len(z), len(self.radii)), np.nan)
        if (valid := np.broadcast_to(problem.joint.feasible({**problem.fixed, **varied}), len(z))).any():
            table = problem.paired_table({name: values[valid] for name, values in varied.items()}, z[valid])
            with self.runner.seeking_failure():
                margins[valid] = self.runner.margins(table)
        return resolved(margins, crashes_fail=True)

    def renew(self, design: Design, *, thorough: bool, hints: Sequence[tuple[int, Array]] = ()) -> float:
        """Seek each requirement's worst point at this design, from the worst so far. Returns the least slack."""
        region, slacks = AdmissibleSet(self.problem.at(design), self.space), []
        domains: list[_Domain] = (
            [_BranchAndBall(region, *pair) for pair in zip(region.branches, region.anchors, strict=True)]
            if self.problem.joint.variables
            else [_ScaledCell(cell) for branch in region.branches for cell in cells(self.space, branch)]
        )
        centre = domains[0].point(np.zeros((1, len(domains[0].convex.centre))), 1.0)[0]
        known = [*hints, *self._all]
        at_centre, *at_known = self._run(region.problem, {}, np.array([centre, *(point for _, point in known)]))
        for column, radius in enumerate(self.radii):
            own = [(margins[c], point) for (c, point), margins in zip(known, at_known, strict=True) if c == column]
            start = min([*own, (at_centre[column], centre)], key=lambda pair: pair[0])
            drop = at_centre[column] - start[0] if np.isfinite(start[0]) else 0.0
            found = [self._worst(region.problem, domain, column, start[1], drop, thorough) for domain in domains]
            margin, point = min([start, *found], key=lambda pair: pair[0])
            drop = at_centre[column] - margin if np.isfinite(margin) else 0.0
            self._slopes[column] = drop / radius if 0 < drop < np.inf else 1.0
            slacks.append(margin / self._slopes[column])
            self._latest[column] = point
            if slacks[-1] < -self.tolerance:
                self._kept.append((column, self._latest.pop(column)))
        return float(np.arcsinh(np.clip(min(slacks), -_GREATEST_SLACK, _GREATEST_SLACK)))

    def _worst(
        self, problem: Problem, domain: _Domain, column: int, start: Array, spread: float, thorough: bool
    ) -> tuple[float, Array]:
        radius, convex = self.radii[column], domain.convex

        def margin(u: Array) -> Array:
            return self._run(problem, {}, domain.point(u, radius))[:, column]

        u = convex.project(domain.normalised(start[None], radius))
        if thorough:
            settings = SearchSettings(min(self.budget / _SEARCH_SHARE, _MOST_CALLS), _STARTS, _STEP, _GAIN, _ITERATIONS)
            end = minimize_globally(margin, convex, u, self.rng, settings)[0]
        else:
            end = minimize_locally(margin, convex, u[0], step=_STEP, tolerance=_GAIN * spread, iterations=_ITERATIONS)
        return end.value, domain.point(end.point[None], radius)[0]
