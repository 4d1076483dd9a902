"""Limit states as functions of standard normal vectors, on which every estimator works.

The random variables at one point of the set are an image of such vectors, and so is the set itself, filled uniformly.
A failure probability and a failed fraction are therefore the same computation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_normals
from nprcore.sets.product import UncertaintySet

_NORMALISING_POINTS = 2**16  # they cost no model call, and fix the set's mean weight to about four digits


def with_system(failing: Array) -> Array:
    """Which requirements fail `(n, k)`, with one more column for the system: any of them."""
    return np.column_stack([failing, failing.any(axis=1)])


def resolved(margins: Array, *, crashes_fail: bool) -> Array:
    """Margins with each failed run taken as the worst of outcomes, or as the best."""
    return np.where(np.isnan(margins), -np.inf if crashes_fail else np.inf, margins)


@dataclass(frozen=True)
class RandomLimitState:
    """Over the random variables, at one value of the unknowns."""

    problem: Problem
    unknowns: Mapping[str, float]

    @property
    def dimension(self) -> int:
        return len(self.problem.joint.variables)

    @property
    def fixed(self) -> dict[str, float]:
        return {**self.problem.fixed, **self.unknowns}

    def table(self, z: Array) -> Columns:
        return self.problem.table(self.unknowns, z)

    def weights(self, z: Array) -> Array | None:
        return None

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Columns, Array | None]:
        """Plain samples, with every random variable, and their weights."""
        known = {name: np.broadcast_to(value, n) for name, value in self.fixed.items() if name in self.problem.reads}
        return known | self.problem.joint.draw(rng, n, self.fixed), None


@dataclass(frozen=True)
class SetLimitState:
    """Over the set, filled uniformly."""

    problem: Problem
    space: UncertaintySet

    @property
    def dimension(self) -> int:
        return self.space.normal_dimension

    def table(self, z: Array) -> Columns:
        return self.problem.table(self.space.columns(self._runnable(self.space.from_normal(z))))

    def weights(self, z: Array) -> Array | None:
        return self.space.weights(self.space.from_normal(z)) / self._mean_weight if self.space.weighted else None

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Columns, Array | None]:
        z = even_normals(n, self.dimension, rng)
        return self.table(z), self.weights(z)

    def _runnable(self, x: Array) -> Array:
        """Points past the prior have no weight, and the model need not be shown them."""
        return np.clip(x, *self.space.bounds.T) if self.space.within else x

    @cached_property
    def _mean_weight(self) -> float:
        z = even_normals(_NORMALISING_POINTS, self.dimension, np.random.default_rng(0))
        return float(self.space.weights(self.space.from_normal(z)).mean())


LimitState = RandomLimitState | SetLimitState
