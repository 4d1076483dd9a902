"""One sample that gives the failure probability at every point of the set (thesis eq. 1.51, 6.6 and 6.7).

The random variables are drawn from a mixture of members of the p-box, so that it is not zero where another member
is not, and are reweighted to any member. Unknowns that the model reads directly are drawn uniformly, and Bayes's
rule gives the probability at any value of them from their density among the failures. That density is the one of
greatest entropy with the failures' component moments, which is smooth up to the edges, where a kernel's is not.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.qmc import even_normals, even_uniforms
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import with_system
from nprcore.reliability.region import AdmissibleSet
from nprcore.sensitivity.components import basis

_CHECKED = 2000  # points kept whatever their outcome, to test the weights
_BATCH = 32


@dataclass(frozen=True)
class _Draw:
    region: AdmissibleSet
    members: Array
    direct: list[str]
    each: int
    seed: Seed

    def expand(self, item: int) -> tuple[Columns, Array]:
        problem, space, rng = self.region.problem, self.region.space, self.seed.child(item).rng()
        z = even_normals(self.each, len(problem.joint.variables), rng)
        drawn = problem.joint.from_normal(z, {**problem.fixed, **space.columns(self.members[item][None])})
        scaled = rng.uniform(-1, 1, (self.each, len(self.direct)))
        low, high = space.bounds[space.positions(self.direct)].T
        values = {name: np.broadcast_to(value, self.each) for name, value in problem.fixed.items()}
        values |= dict(zip(self.direct, (low + (scaled + 1) / 2 * (high - low)).T, strict=True))
        return values | {name: rows[0] for name, rows in drawn.items()}, scaled

    def reduce(self, scaled: Array, table: Columns) -> dict[str, Array]:
        x = np.column_stack([table[name] for name in self.region.problem.joint.names])
        rows = ~(table[MARGINS] >= 0).all(axis=1)
        few = x[: math.ceil(_CHECKED / len(self.members))]
        return {"x": x[rows], "scaled": scaled[rows], "margins": table[MARGINS][rows], "any": few}


@dataclass
class Reweighting:
    region: AdmissibleSet
    members: Array  # (J, unknowns), equally likely
    order: int
    n: int = 0
    kept: dict[str, Array] = field(default_factory=dict)  # of the points that did not surely hold

    @cached_property
    def direct(self) -> list[str]:
        return [name for name in self.region.space.names if name in self.region.problem.reads]

    def enrich(self, n: int, runner: Runner, seed: Seed) -> None:
        each, count = math.ceil(n / len(self.members)), len(self.members)
        parts = list(runner.map(_Draw(self.region, self.members, self.direct, each, seed), range(count), each * count))
        new = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        new["log_mixture"] = self._log_mixture(new["x"])
        self.kept = {name: np.concatenate([self.kept[name], rows]) if self.n else rows for name, rows in new.items()}
        self.n += each * count

    def _log_densities(self, x: Array, points: Array) -> Array:
        problem = self.region.problem
        values = dict(zip(problem.joint.names, np.ascontiguousarray(x.T), strict=True))
        logs = problem.joint.log_density(values, {**problem.fixed, **self.region.space.columns(points)})
        return np.broadcast_to(logs, (len(points), len(x)))

    def _log_mixture(self, x: Array) -> Array:
        if not len(x):
            return np.empty(0)
        return logsumexp(self._log_densities(x, self.members), axis=0) - math.log(len(self.members))

    def failing(self, column: int, *, crashes_fail: bool) -> Array:
        margins = self.kept["margins"]
        return np.flatnonzero(with_system(~(margins >= 0) if crashes_fail else margins < 0)[:, column])

    def weights(self, points: Array, rows: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(
                np.exp(self._log_densities(self.kept["x"][rows], points) - self.kept["log_mixture"][rows])
            )

    def coverage(self, point: Array) -> float:
        """The mean weight of points drawn whatever their outcome. It is 1 if the mixture covers this member."""
        x = self.kept["any"]
        return float(np.nan_to_num(np.exp(self._log_densities(x, point[None])[0] - self._log_mixture(x))).mean())

    def probability(self, points: Array, rows: Array, counts: Array | None = None) -> Array:
        """At `(B, unknowns)` points, from the failures in `rows`: `(B, R)` for R bootstrap `counts` of each."""
        counts = np.ones((1, len(rows))) if counts is None else counts
        if not len(rows):
            return np.zeros((len(points), len(counts)))
        parts = []
        terms = self._terms(self.kept["scaled"][rows], len(rows)) if self.direct else None
        for batch in np.array_split(points, math.ceil(len(points) / _BATCH)):
            weights = self.weights(batch, rows)
            mass = weights @ counts.T
            if terms is not None:
                moments = np.stack([(weights * row) @ terms for row in counts], axis=1) / mass.clip(1e-300)[..., None]
                mass = mass * self._density_ratio(moments, batch, len(rows))
            parts.append(np.minimum(mass / self.n, 1))
        return np.vstack(parts)

    def _terms(self, scaled: Array, failures: int) -> Array:
        d = len(self.direct)
        pairs = [(i, j) for i in range(d) for j in range(i)] if self.order > 1 and d <= 8 else []
        return basis(scaled, 4 if failures > 2000 * d else 2, pairs)

    def _density_ratio(self, moments: Array, points: Array, failures: int) -> Array:
        """The failures' density over the uniform one, at each point's own values: `(B, R)`."""
        space = self.region.space
        nodes = self._terms(2 * even_uniforms(512, len(self.direct), np.random.default_rng(0)) - 1, failures)
        outer = (nodes[:, :, None] * nodes[:, None, :]).reshape(len(nodes), -1)
        exponents: Any = np.zeros_like(moments)
        for _ in range(15):
            shares = softmax(exponents @ nodes.T, axis=-1)
            mean = shares @ nodes
            hessian = (shares @ outer).reshape(*mean.shape, -1) - mean[..., :, None] * mean[..., None, :]
            ridge = 1e-5
            step = np.linalg.solve(
                hessian + ridge * np.eye(nodes.shape[1]), (moments - mean - ridge * exponents)[..., None]
            )[..., 0]
            exponents += step / np.maximum(np.abs(step).max(axis=-1, keepdims=True) / 2, 1)
            if np.abs(step).max() < 1e-4:
                break
        columns = space.positions(self.direct)
        low, high = space.bounds[columns].T
        own = self._terms(2 * (points[:, columns] - low) / (high - low) - 1, failures)
        return np.exp(np.einsum("brp,bp->br", exponents, own) - logsumexp(exponents @ nodes.T, axis=-1)) * len(nodes)
