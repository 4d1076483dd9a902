"""The admissible part of an uncertainty set: within its prior, where every distribution exists and keeps to its band.

Searches move freely in the set's normalised coordinates, and each point is pulled back into this part, one group
of unknowns at a time, before the model sees it.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import Condition, RandomVariable
from nprcore.errors import InputError
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_normals
from nprcore.sets.product import Branch, UncertaintySet
from nprcore.sets.quantile_band import QuantileBand

Group = tuple[list[int], Callable[[Array], Array]]
"""The columns that one condition reads, and the test of whether points meet it."""

_BISECTION_STEPS = 0.5 ** np.arange(1, 15)  # to within 1e-4 of the way to the anchor
_JUST_INSIDE = 0.999
_PASSES = 3  # over the groups, which may share an unknown
_REDRAWS, _TRIES = 30, 2000  # rounds of rejection sampling and points in each; 1 % of a staircase's box is feasible
_ANCHOR_CANDIDATES = 256
_OUTSIDE_PENALTY = 100  # more than any squared distance within a branch of modest dimension


def _all_hold(groups: list[Group], x: Array) -> Array:
    return np.all([np.ones(len(x), bool), *(holds(x) for _, holds in groups)], axis=0)


@dataclass(frozen=True)
class AdmissibleSet:
    problem: Problem
    space: UncertaintySet

    def _meets(self, condition: Condition, x: Array) -> Array:
        return np.broadcast_to(condition.holds({**self.problem.fixed, **self.space.columns(x)}), len(x))

    def _keeps_to(self, band: QuantileBand, variable: RandomVariable, x: Array) -> Array:
        return band.holds(variable.quantiles(band.scores, self.space.columns(x)))

    @cached_property
    def _groups(self) -> list[Group]:
        """A distribution that keeps to its band exists, so the band stands in for that condition."""
        variables = {variable.name: variable for variable in self.problem.joint.variables}
        bands = {band.variable: band for band in self.space.bands if band.variable in variables}
        return self._prior_groups(but=bands) + [
            (self.space.positions(sorted(variables[name].reads)), partial(self._keeps_to, band, variables[name]))
            for name, band in bands.items()
        ]

    def _prior_groups(self, but: Collection[str] = ()) -> list[Group]:
        groups: list[Group] = []
        for block in self.space.within:
            if len(block.names) > 1 or len(block.pieces) > 1:
                columns = self.space.positions(block.names)
                groups.append((columns, partial(lambda b, c, x: b.contains(x[:, c]), block, columns)))
        for condition in self.problem.joint.conditions:
            if condition.subject not in but and (names := sorted(condition.names & set(self.space.names))):
                groups.append((self.space.positions(names), partial(self._meets, condition)))
        return groups

    def admits(self, x: Array) -> Array:
        return _all_hold(self._groups, x)

    def possible(self, x: Array) -> Array:
        """As `admits`, but for the bands, which leave out some of the posterior."""
        return _all_hold(self._prior_groups(), x)

    def pull(self, x: Array, anchor: Array) -> Array:
        """Admissible points of the set near `x`. `anchor` is an admissible point of the branch that they belong to."""
        if self.space.within:
            branch = self.branches[self._deepest(anchor)]
            x = self._pull_groups(self._slide(x, branch), anchor)
            for piece, part in branch.parts:  # moving one group can leave the ellipsoid; the way back is inwards
                x[:, part] = anchor[part] + (x[:, part] - anchor[part]) / piece.gauge(x[:, part]).clip(1)[:, None]
        x = self._pull_groups(x, anchor)
        return np.where(self.admits(x)[:, None], x, anchor)

    def _slide(self, x: Array, branch: Branch) -> Array:
        """Back within the prior's bounds, taking correlated unknowns along, so as to stay in a tilted ellipsoid."""
        x, rows = x.copy(), np.arange(len(x))
        for piece, part in branch.parts:
            spread = piece.matrix @ piece.matrix.T
            for _ in range(len(spread) * piece.round):
                excess = x[:, part] - np.clip(x[:, part], *self.space.bounds[part].T)
                if not excess.any():
                    break
                worst = np.abs(excess / piece.half_widths).argmax(axis=1)
                x[:, part] -= spread[worst] * (excess[rows, worst] / np.diag(spread)[worst])[:, None]
        return x

    def _pull_groups(self, x: Array, anchor: Array) -> Array:
        """Each offending group of coordinates moves towards the anchor's until it holds."""
        x = np.clip(x, *self.space.bounds.T)
        for columns, holds in self._groups:
            if len(rows := np.flatnonzero(~holds(x))):
                trial, span = x[rows], x[rows][:, columns] - anchor[columns]
                reached = np.zeros((len(rows), 1))
                for step in _BISECTION_STEPS:
                    trial[:, columns] = anchor[columns] + (reached + step) * span
                    reached += step * holds(trial)[:, None]
                x[rows[:, None], columns] = anchor[columns] + _JUST_INSIDE * reached * span
        return x

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Points spread over the admissible set. A group of unknowns that is rejected is drawn again by itself."""
        space = self.space
        x = self._draw(even_normals(n, space.normal_dimension, rng))
        alone = {space.names.index(block.names[0]) for block in space.blocks if len(block.names) == 1}
        for _ in range(_PASSES):
            for columns, holds in self._groups:
                redrawn = columns if alone.issuperset(columns) else list(range(x.shape[1]))
                for _ in range(_REDRAWS):
                    if not len(rows := np.flatnonzero(~holds(x))):
                        break
                    tries = np.repeat(rows, max(1, _TRIES // len(rows)))
                    trial = x[tries]
                    trial[:, redrawn] = self._draw(rng.standard_normal((len(tries), space.normal_dimension)))[
                        :, redrawn
                    ]
                    good = holds(trial)
                    x[tries[good]] = trial[good]
            if (admitted := self.admits(x)).all():
                return x
        if not admitted.any():
            subjects = [c.subject for c in self.problem.joint.conditions if not self._meets(c, x).any()]
            raise InputError(
                f"no point of the set was found at which {' and '.join(subjects) or 'every variable'} can exist",
                place="variables",
                hint="Narrow the ranges of the parameters to values that go together.",
            )
        return np.where(admitted[:, None], x, x[admitted][0]) if space.within else self.pull(x, x[admitted][0])

    def _draw(self, z: Array) -> Array:
        return np.clip(self.space.from_normal(z), *self.space.bounds.T)

    def anchor(self, branch: Branch) -> Array:
        """An admissible point near the middle of a branch."""
        if self.admits(centre := np.clip(branch.centre, *self.space.bounds.T)[None])[0]:
            return centre[0]
        x = self.sample(_ANCHOR_CANDIDATES, np.random.default_rng(0))
        u = branch.normalised(x)
        nearest = x[np.argmin(np.sum((u - u.mean(axis=0)) ** 2, axis=1) + _OUTSIDE_PENALTY * (branch.gauge(u) > 1))]
        return self.pull(x.mean(axis=0)[None], nearest)[0] if len(self.branches) == 1 else nearest

    @cached_property
    def branches(self) -> list[Branch]:
        return list(self.space.branches())

    @cached_property
    def anchors(self) -> list[Array]:
        return [self.anchor(branch) for branch in self.branches]

    def holding(self, point: Array) -> tuple[Branch, Array]:
        """The branch in which a point lies deepest, and its anchor."""
        return self.branches[self._deepest(point)], self.anchors[self._deepest(point)]

    def _deepest(self, point: Array) -> int:
        return int(np.argmin([branch.gauge(branch.normalised(point[None]))[0] for branch in self.branches]))
