"""The design variables as a unit cube, and the cost and the deterministic constraints on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.design.problem import DesignProblem
from nprcore.models.evaluation.runner import Runner

_NEAR_ZERO = 0.002  # of its range: a variable nearer to zero than this still has this size, so that it can move
_NUDGE = 1e-6  # of the cube: a constraint that so short a move would meet is met, as two that make an equation must be


@dataclass(frozen=True)
class DesignCube:
    """A range that excludes zero is on a logarithmic scale, so each of its decades is searched alike.

    Over a narrow range that is nearly the linear scale, which the other ranges have.
    """

    names: tuple[str, ...]
    low: Array
    high: Array

    @cached_property
    def _logarithmic(self) -> Array:
        return np.sign(self.low) * np.sign(self.high) > 0

    def _scaled(self, values: Array) -> Array:
        return np.where(self._logarithmic, np.log(np.abs(np.where(self._logarithmic, values, 1))), values)

    def values(self, x: Array) -> Array:
        """In the user's units. A point outside the cube is taken on its surface."""
        scaled = self._scaled(self.low) + x * (self._scaled(self.high) - self._scaled(self.low))
        values = np.where(self._logarithmic, np.sign(self.low) * np.exp(scaled * self._logarithmic), scaled)
        return np.select([x <= 0, x >= 1], [self.low, self.high], values.clip(self.low, self.high))

    def point(self, values: Array) -> Array:
        low, high = self._scaled(self.low), self._scaled(self.high)
        return (self._scaled(values.clip(self.low, self.high)) - low) / (high - low)

    def columns(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names, self.values(x).T, strict=True))

    def design(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(x).tolist(), strict=True))

    def lengths(self, x: Array) -> Array:
        """The distance over which each variable changes by its own size, or the whole cube if that is less."""
        width, ends_at_zero = np.abs(self._scaled(self.high) - self._scaled(self.low)), self.low * self.high == 0
        from_zero = (np.abs(self.values(x)) / width).clip(_NEAR_ZERO)
        return np.select([self._logarithmic, ends_at_zero], [1 / width, from_zero], 1.0).clip(max=1)


@dataclass(frozen=True)
class DeterministicTerms:
    """The cost and the deterministic constraints. Anything uncertain that they read takes its central value."""

    task: DesignProblem
    runner: Runner

    @cached_property
    def cube(self) -> DesignCube:
        return DesignCube(tuple(self.task.ranges), *np.array(list(self.task.ranges.values()), float).T)

    @cached_property
    def outputs(self) -> list[str]:
        """Those of the model's that they read."""
        names = frozenset().union(*(term.names for term in (self.task.cost, *self.task.constraints) if term))
        return [name for name in self.runner.evaluator.shapes if name in names]

    def __call__(self, x: Array) -> Array:
        """`(B, 1 + constraints)`: the cost, then the margins. NaN where the model failed."""
        task, problem = self.task, self.task.problem
        central = dict(zip(task.space.names, task.space.bounds.mean(axis=1), strict=True))
        values = {**problem.fixed, **central, **self.cube.columns(x)}
        if self._reads_random_variables:
            values |= {v.name: v.family.typical(v.at(values)) for v in problem.joint.variables}
        table = {name: np.broadcast_to(np.ravel(value), len(x)) for name, value in values.items()}
        if self.outputs:
            with self.runner.seeking_failure():  # the model need not work on every design in the ranges
                table |= self.runner.evaluate(table, self.outputs)
        terms = [task.cost(table) if task.cost else 0.0, *(constraint.margin(table) for constraint in task.constraints)]
        return np.column_stack([np.broadcast_to(term, len(x)) for term in terms])

    @cached_property
    def _reads_random_variables(self) -> bool:
        names, terms = set(self.task.problem.joint.names), (self.task.cost, *self.task.constraints)
        return bool(self.outputs) or any(term.names & names for term in terms if term)

    def cost(self, x: Array) -> float:
        return float(self(x[None])[0, 0])

    def broken(self, x: Array) -> Array:
        """Which constraints one design does not meet."""
        broken = ~(self(x[None])[0, 1:] >= 0)
        if broken.any():
            nudges = _NUDGE * np.eye(len(x))
            broken &= ~(self(np.vstack([x + nudges, x - nudges]))[:, 1:] >= 0).any(axis=0)
        return broken
