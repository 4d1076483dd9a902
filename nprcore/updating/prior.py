"""The prior over the unknowns, as a map from a standard normal space `z` and an indicator on that space.

The prior of `z` is N(0, I) wherever `admissible(z)` holds, and zero elsewhere. The map takes up as many constraints as
it can, so that few points are inadmissible and a sampler seldom meets a wall.

- A block is uniform, as in the thesis (1.1.2). A union takes one more coordinate, which chooses a piece by volume; a
  point counts only for the first piece that holds it.
- Where every pair in a group of variables has an unknown correlation on [-1, 1], the matrix is uniform over the valid
  ones by construction. Other correlations are uniform on their ranges, less the invalid matrices.
- A mean or standard deviation with no stated range has the prior of `reference_prior`.
- A staircase's moments are drawn in turn, each over the part of its declared range that the earlier ones leave
  feasible. The mean is uniform; so are the square root of the standard deviation, the inverse hyperbolic sine of the
  skewness and the logarithm of the kurtosis.

The last departs from the thesis, which is uniform over the feasible part of a box of moments. That puts nearly all the
mass on spreads as wide as the support, which twenty observations do not outweigh.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions import copula, moments
from nprcore.distributions.joint import Condition, Fixed, Joint, RandomVariable, ReferenceUnknown, Unknown
from nprcore.distributions.staircase import Staircase
from nprcore.errors import InputError
from nprcore.numerics.groups import linked
from nprcore.sets.block import Block
from nprcore.sets.product import UncertaintySet
from nprcore.updating.reference_prior import reference_mean, reference_std, reference_std_given

_SCALES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "mean": (np.positive, np.positive),
    "variance": (lambda variance: variance**0.25, lambda root: root**4),
    "skewness": (np.arcsinh, np.sinh),
    "kurtosis": (np.log, np.exp),
}
"""For each moment, the scale on which it is uniform, and its inverse."""

_DRAWS = 200_000  # after this many, a group must be yielding `_LEAST_YIELD` of them
_LEAST_YIELD = 1e-4
_MOST_NUMBERS, _MOST_ROWS = 1_000_000, 20_000  # in one batch of trial points
_SHARE_DRAWS = 4000  # for the estimate of the admissible share


@dataclass(frozen=True, eq=False)
class SetPrior:
    space: UncertaintySet
    joint: Joint = Joint()
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def dimension(self) -> int:
        return self.space.normal_dimension

    @property
    def bounds(self) -> Array:
        return self.space.bounds

    def values(self, z: Array) -> Array:
        """`(B, dimension)` to the unknowns `(B, d)`."""
        from scipy.special import ndtr

        theta = self.space.from_normal(z)
        for columns in self._free_matrices:
            matrices = copula.uniform_correlations(ndtr(z[:, columns]))
            theta[:, columns] = matrices[:, *np.triu_indices(matrices.shape[1], 1)]
        free = dict(self._intervals)
        for variable in self.joint.variables:
            if isinstance(variable.family, Staircase):
                self._draw_moments(variable, variable.family, z, theta, free)
            self._draw_reference(variable, z, theta)
        return theta

    def admissible(self, z: Array) -> Array:
        return self.locate(z)[1]

    def locate(self, z: Array) -> tuple[Array, Array]:
        """`values` and `admissible` for the cost of one."""
        theta = self.values(z)
        admissible = np.ones(len(z), bool)
        for _, holds in self._checks(z, theta):
            admissible &= holds
        return theta, admissible

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`(n, dimension)` admissible points. Each independent group of unknowns is redrawn on its own."""
        z = rng.standard_normal((n, self.dimension))
        groups = linked(condition.names & set(self.names) for condition in self._conditions)
        groups = linked([*groups, *(block.names for block in self.space.blocks)])
        found, drawn = dict.fromkeys(groups, 0), 0
        while found:
            size = max(n, min(drawn, _MOST_ROWS, _MOST_NUMBERS // max(self.dimension, 1)), 1)
            trial = rng.standard_normal((size, self.dimension))
            checks = list(self._checks(trial, self.values(trial)))
            drawn += size
            for group, count in list(found.items()):
                own = [(c, holds) for c, holds in checks if c.names & group or c.names.isdisjoint(self.names)]
                rows = np.flatnonzero(np.all([np.ones(size, bool), *(holds for _, holds in own)], axis=0))[: n - count]
                columns = self.space.positions(group) + [
                    self._piece_columns[k] for k in group if k in self._piece_columns
                ]
                z[count : count + len(rows), columns] = trial[rows][:, columns]
                found[group] += len(rows)
                if found[group] == n:
                    del found[group]
                elif drawn >= _DRAWS and found[group] < _LEAST_YIELD * drawn:
                    raise self._infeasible(min(own, key=lambda check: check[1].sum())[0], found[group])
        return z

    def log_admissible_share(self, rng: np.random.Generator) -> tuple[float, float]:
        """The logarithm of the share of N(0, I) that is admissible, and the variance of that estimate."""
        n = _SHARE_DRAWS
        count = int(self.admissible(rng.standard_normal((n, self.dimension))).sum())
        return (math.log(count / n), 1 / count - 1 / n) if count else (-math.inf, math.inf)

    def _infeasible(self, condition: Condition, found: int) -> InputError:
        names = ", ".join(sorted(condition.names & set(self.names))) or "its parameters"
        needs = [variable.family.requirement for variable in self.joint.variables if variable.name == condition.subject]
        problem = f"{'almost no' if found else 'no'} value of {names} in the given ranges suits {condition.subject}"
        return InputError(problem, hint=" ".join(["Move the ranges to values that can occur together.", *needs]))

    def _table(self, theta: Array) -> dict[str, Any]:
        return {**self.fixed, **self.space.columns(theta)}

    @cached_property
    def _intervals(self) -> dict[str, int]:
        """The column of each unknown that is an interval on its own."""
        alone = (block.names[0] for block in self.space.blocks if len(block.names) == len(block.pieces) == 1)
        return {name: self.names.index(name) for name in alone}

    @cached_property
    def _piece_columns(self) -> dict[str, int]:
        """The column of `z` that chooses each union's piece, by the union's first name."""
        unions = (block.names[0] for block in self.space.blocks if len(block.pieces) > 1)
        return {name: column for column, name in enumerate(unions, start=len(self.names))}

    @cached_property
    def _copulas(self) -> list[Joint]:
        """The joint distribution with the correlations of one linked group of variables at a time."""
        pairs = sorted(self.joint.correlations, key=lambda pair: sorted(pair[:2]))
        groups = linked(pair[:2] for pair in pairs)
        return [replace(self.joint, correlations=tuple(p for p in pairs if p[0] in group)) for group in groups]

    @cached_property
    def _free_matrices(self) -> list[list[int]]:
        """The columns, as an upper triangle, of each correlation matrix that is wholly unknown."""
        matrices = []
        for joint in self._copulas:
            size = len({position for pair in joint.correlations for position in pair[:2]})
            names = dict.fromkeys(rho.name for _, _, rho in joint.correlations if isinstance(rho, Unknown))
            columns = [self._intervals[name] for name in names if name in self._intervals]
            if len(columns) == size * (size - 1) // 2 and (self.bounds[columns] == (-1, 1)).all():
                matrices.append(columns)
        return matrices

    @cached_property
    def _conditions(self) -> list[Condition]:
        marginals = replace(self.joint, correlations=()).conditions
        earlier = [Condition(frozenset(b.names), partial(_inside, b), "the earlier set") for b in self.space.within]
        blocks = {block.names[0]: block for block in self.space.blocks}
        for variable in self.joint.variables:
            if std := self._reference(variable, "std"):
                marginals.append(Condition(variable.reads, partial(_inside, blocks[std.name]), variable.name))
        return [*marginals, *(joint.conditions[-1] for joint in self._copulas), *earlier]

    def _checks(self, z: Array, theta: Array) -> Iterator[tuple[Condition, Array]]:
        """Each condition, and where it holds `(B,)`."""
        from scipy.special import ndtr

        table = self._table(theta)
        for condition in self._conditions:
            yield condition, np.broadcast_to(condition.holds(table), len(z))
        for block in self.space.blocks:
            if len(block.pieces) > 1:
                chosen = np.searchsorted(np.cumsum(block.shares)[:-1], ndtr(z[:, self._piece_columns[block.names[0]]]))
                x = theta[:, self.space.positions(block.names)]
                taken = [(chosen > k) & (piece.gauge(x) <= 1) for k, piece in enumerate(block.pieces)]
                yield Condition(frozenset(block.names), partial(_inside, block), "its set"), ~np.any(taken, axis=0)

    def _draw_reference(self, variable: RandomVariable, z: Array, theta: Array) -> None:
        """Overwrite in `theta` the variable's parameters that have no stated range."""
        from scipy.special import ndtr

        mean, std = (self._reference(variable, key) for key in ("mean", "std"))
        if mean:
            k = self._intervals[mean.name]
            theta[:, k] = reference_mean(mean, ndtr(z[:, k]), self.bounds[k])
        if std:
            j = self._intervals[std.name]
            if mean and mean.positive:
                theta[:, j] = reference_std_given(
                    std, ndtr(z[:, j]), self.bounds[j], mean, theta[:, k], self.bounds[k, 0]
                )
            else:
                theta[:, j] = reference_std(std, ndtr(z[:, j]), self.bounds[j])

    def _reference(self, variable: RandomVariable, key: str) -> ReferenceUnknown | None:
        parameter = variable.parameters.get(key)
        return parameter if isinstance(parameter, ReferenceUnknown) and parameter.name in self._intervals else None

    @np.errstate(all="ignore")
    def _draw_moments(
        self, variable: RandomVariable, family: Staircase, z: Array, theta: Array, free: dict[str, int]
    ) -> None:
        """Overwrite the staircase's moments in `theta`, taking from `free` the unknowns that it sets."""
        from scipy.special import ndtr

        earlier: list[Array] = []
        for moment, (scale, unscale) in _SCALES.items():
            parameter = variable.parameters[moment]
            if isinstance(parameter, Unknown) and parameter.name in free:
                column = free.pop(parameter.name)
                lower, upper = self.bounds[column]
                low, high = (scale(np.clip(end, lower, upper)) for end in _feasible_range(family, earlier))
                value = unscale(low + (high - low) * ndtr(z[:, column]))
                theta[:, column] = np.fmin(np.fmax(value, lower), upper)
            earlier.append(np.broadcast_to(parameter(self._table(theta)), len(z)))


def _feasible_range(family: Staircase, earlier: list[Array]) -> tuple[Any, Any]:
    """Of the next moment. The least variance ripples with the mean, so its floor is used, to keep the map smooth."""
    support, bins = family.support, family.bins
    match earlier:
        case []:
            return moments.mean_range(support, bins)
        case [mean]:
            return ((support[1] - support[0]) / bins) ** 2 / 12, moments.variance_range(mean, support, bins)[1]
        case [mean, variance]:
            return moments.skewness_range(mean, variance, support, bins)
    return moments.kurtosis_range(earlier[0], earlier[1], earlier[2], support, bins)


def _inside(block: Block, table: Fixed) -> Array:
    return block.contains(np.column_stack([table[name] for name in block.names]))
