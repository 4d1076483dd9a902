"""The random variables together: marginals whose parameters may be unknown, tied by a Gaussian copula.

Throughout, `fixed` maps each non-random variable to a number or to a `(B,)` array: one value for each of B
distributions that are worked on at once.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions import copula
from nprcore.distributions.families import Family

Fixed = Mapping[str, Any]


class Parameter(Protocol):
    """A function of non-random variables. A `Formula` is one."""

    @property
    def names(self) -> frozenset[str]: ...

    def __call__(self, values: Fixed) -> Any: ...


@dataclass(frozen=True)
class Known:
    value: float
    names: frozenset[str] = frozenset()

    def __call__(self, values: Fixed) -> Any:
        return self.value


@dataclass(frozen=True)
class Unknown:
    name: str

    @property
    def names(self) -> frozenset[str]:
        return frozenset([self.name])

    def __call__(self, values: Fixed) -> Any:
        return values[self.name]


@dataclass(frozen=True)
class ReferenceUnknown(Unknown):
    """One with no stated range, and so with a reference prior."""

    typical: float  # its value in the specimens
    positive: bool  # whether the variable is
    resolution: float  # the least standard deviation that the tests can tell from none


@dataclass(frozen=True)
class RandomVariable:
    name: str
    kind: str  # the family's name in the study file
    family: Family
    parameters: Mapping[str, Parameter]

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(parameter.names for parameter in self.parameters.values()))

    def at(self, fixed: Fixed) -> dict[str, Array]:
        """The family's parameters, each `(B, 1)`, or `(1, 1)` if none of them varies."""
        columns = [np.asarray(parameter(fixed), float).reshape(-1, 1) for parameter in self.parameters.values()]
        return dict(zip(self.parameters, np.broadcast_arrays(*columns), strict=True))

    def feasible(self, fixed: Fixed) -> Array:
        return self.family.feasible(self.at(fixed))

    def quantiles(self, scores: Array, fixed: Fixed) -> Array:
        """At standard normal scores `(k,)`, for each of B distributions: `(B, k)`."""
        return self.family.from_normal(scores[None], self.at(fixed))


@dataclass(frozen=True)
class Condition:
    """Something that the variables in `names` must meet together for the distribution to exist."""

    names: frozenset[str]
    holds: Callable[[Fixed], Array]
    subject: str


@dataclass(frozen=True)
class Joint:
    variables: tuple[RandomVariable, ...] = ()
    correlations: tuple[tuple[int, int, Parameter], ...] = ()  # positions in `variables`, and their coefficient

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def reads(self) -> frozenset[str]:
        """The non-random variables on which the distribution depends."""
        return frozenset().union(*(condition.names for condition in self.conditions))

    @property
    def conditions(self) -> list[Condition]:
        conditions = [Condition(variable.reads, variable.feasible, variable.name) for variable in self.variables]
        if self.correlations:
            names = frozenset().union(*(rho.names for _, _, rho in self.correlations))
            conditions.append(Condition(names, partial(Joint._valid_matrix, self), "the correlations"))
        return conditions

    def marginal(self, names: Sequence[str]) -> "Joint":
        """The distribution of these variables alone, in this order."""
        places = {self.names.index(name): place for place, name in enumerate(names)}
        pairs = tuple((places[i], places[j], rho) for i, j, rho in self.correlations if i in places and j in places)
        return Joint(tuple(self.variables[k] for k in places), pairs)

    def feasible(self, fixed: Fixed) -> Array:
        """Whether each of the B distributions exists; `(1,)` if that does not vary."""
        feasible = np.ones(1, bool)
        for condition in self.conditions:
            feasible = feasible & condition.holds(fixed)
        return feasible

    def _factors(self, fixed: Fixed) -> tuple[Array, Array]:
        values = np.broadcast_arrays(*(np.ravel(rho(fixed)) for _, _, rho in self.correlations))
        matrices = np.tile(np.eye(len(self.variables)), (len(values[0]), 1, 1))
        for (i, j, _), value in zip(self.correlations, values, strict=True):
            matrices[:, i, j] = matrices[:, j, i] = value
        return copula.cholesky(matrices)

    def factors(self, fixed: Fixed) -> Array:
        """The Cholesky factors of the copula's matrices, `(B, r, r)` or `(1, r, r)`."""
        return self._factors(fixed)[0]

    def _valid_matrix(self, fixed: Fixed) -> Array:
        return self._factors(fixed)[1]

    def from_normal(self, z: Array, fixed: Fixed) -> dict[str, Array]:
        """Independent standard normals `(N, r)`, common to all B distributions, to values `(B, N)` or `(1, N)`."""
        return self.from_scores(list(np.ascontiguousarray(z.T)[:, None, :]), fixed)

    def from_own_normals(self, z: Array, fixed: Fixed) -> dict[str, Array]:
        """One vector for each of the B distributions, `(B, r)`, to values `(B, 1)`."""
        return self.from_scores(list(np.ascontiguousarray(z.T)[:, :, None]), fixed)

    def from_scores(self, scores: list[Array], fixed: Fixed) -> dict[str, Array]:
        """Independent standard normals, `(B, N)` or `(1, N)` for each variable, to values."""
        if self.correlations:
            scores = copula.correlate(scores, self.factors(fixed))
        return {v.name: v.family.from_normal(s, v.at(fixed)) for v, s in zip(self.variables, scores, strict=True)}

    def _scores(self, values: Mapping[str, Array], fixed: Fixed) -> list[Array]:
        return [v.family.to_normal(values[v.name][None, :], v.at(fixed)) for v in self.variables]

    def to_normal(self, values: Mapping[str, Array], fixed: Fixed) -> Array:
        """The inverse of `from_normal` for one distribution: `(N,)` columns to `(N, r)`."""
        scores = self._scores(values, fixed)
        if self.correlations:
            scores = copula.decorrelate(scores, self.factors(fixed))
        return np.vstack(scores).T

    def log_density(self, values: Mapping[str, Array], fixed: Fixed) -> Array:
        """Of `(N,)` columns under each distribution: `(B, N)` or `(1, N)`."""
        total: Any = sum(v.family.log_density(values[v.name][None, :], v.at(fixed)) for v in self.variables)
        if self.correlations:
            scores = [np.clip(np.nan_to_num(score), -38, 38) for score in self._scores(values, fixed)]
            total = total + copula.log_density(scores, self.factors(fixed))
        return total

    def draw(self, rng: np.random.Generator, n: int, fixed: Fixed) -> dict[str, Array]:
        """`n` points of one distribution, by the quickest route."""
        if not self.correlations:
            return {v.name: v.family.draw(rng, n, v.at(fixed)) for v in self.variables}
        z = rng.standard_normal((len(self.variables), n)).T
        return {name: column[0] for name, column in self.from_normal(z, fixed).items()}
