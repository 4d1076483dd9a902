"""One sample that gives the failure probability at every point of the set (thesis eq. 1.51, 6.6 and 6.7).

The random variables are drawn from a mixture of members of the p-box, since any one member may have no density where
another has some. Importance weights then turn the sample into one of any member.

Unknowns that the model reads directly are drawn uniformly, and Bayes's rule gives the probability at any value of them
from their density among the failures. That density is estimated as the one of greatest entropy that has the failures'
Legendre moments. Unlike a kernel estimate, it does not fall off at the edges of the set.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.qmc import even_normals, even_uniforms
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.limit_state import with_system
from nprcore.sensitivity.components import basis

# Each comment says what a setting is for; the values were chosen by trial.
_COVERAGE_POINTS = 2000  # kept whatever their outcome, to test the weights
_BATCH = 32  # points of the set that are reweighted at once, which bounds the memory used

# The density of greatest entropy.
_LOW_DEGREE, _HIGH_DEGREE = 2, 4
_FAILURES_FOR_HIGH_DEGREE = 2000  # for each unknown; with fewer, the higher moments are too noisy
_MAX_PAIRED_UNKNOWNS = 8  # second-order terms grow as the square of their number, so more get none
_QUADRATURE_POINTS = 512
_NEWTON_ITERATIONS, _NEWTON_TOLERANCE = 15, 1e-4
_MAX_NEWTON_STEP = 2  # in any multiplier, since a full step from the uniform density can overshoot
_RIDGE = 1e-5  # keeps the multipliers finite where the failures crowd into a corner


@dataclass(frozen=True)
class _MemberSampling:
    """The work for `Runner.map`: each item samples one member of the mixture, and keeps the failures."""

    region: AdmissibleSet
    members: Array
    direct: list[str]
    per_member: int
    seed: Seed

    def expand(self, item: int) -> tuple[Columns, Array]:
        problem, space, rng = self.region.problem, self.region.space, self.seed.child(item).rng()
        z = even_normals(self.per_member, len(problem.joint.variables), rng)
        drawn = problem.joint.from_normal(z, {**problem.fixed, **space.columns(self.members[item][None])})
        scaled = rng.uniform(-1, 1, (self.per_member, len(self.direct)))
        low, high = space.bounds[space.positions(self.direct)].T
        values = {name: np.broadcast_to(value, self.per_member) for name, value in problem.fixed.items()}
        values |= dict(zip(self.direct, (low + (scaled + 1) / 2 * (high - low)).T, strict=True))
        return values | {name: rows[0] for name, rows in drawn.items()}, scaled

    def reduce(self, scaled: Array, table: Columns) -> dict[str, Array]:
        x = np.column_stack([table[name] for name in self.region.problem.joint.names])
        rows = ~(table[MARGINS] >= 0).all(axis=1)
        unselected = x[: math.ceil(_COVERAGE_POINTS / len(self.members))]
        return {"x": x[rows], "scaled": scaled[rows], "margins": table[MARGINS][rows], "unselected": unselected}


@dataclass
class Reweighting:
    """A sample from the mixture, which `enrich` enlarges.

    Of the points that failed or crashed, `kept` holds the random variables `x`, the direct unknowns `scaled` to
    [-1, 1], the `margins`, and the density `log_mixture`. Its `unselected` are random variables of any outcome.
    """

    region: AdmissibleSet
    members: Array  # (J, unknowns), equally likely
    order: int  # of the component functions: 2 includes interactions
    n: int = 0  # points drawn so far
    kept: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def direct(self) -> list[str]:
        """The unknowns that the model reads itself, and not only through a distribution."""
        return [name for name in self.region.space.names if name in self.region.problem.reads]

    def enrich(self, n: int, runner: Runner, seed: Seed) -> None:
        """Run the model at about `n` more points, shared equally among the members."""
        per_member, count = math.ceil(n / len(self.members)), len(self.members)
        sampling = _MemberSampling(self.region, self.members, self.direct, per_member, seed)
        parts = list(runner.map(sampling, range(count), per_member * count))
        new = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        new["log_mixture"] = self._log_mixture(new["x"])
        self.kept = {name: np.concatenate([self.kept[name], rows]) if self.n else rows for name, rows in new.items()}
        self.n += per_member * count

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
        """The rows of `kept` that fail this requirement. The last column is the system."""
        margins = self.kept["margins"]
        return np.flatnonzero(with_system(~(margins >= 0) if crashes_fail else margins < 0)[:, column])

    def weights(self, points: Array, rows: Array) -> Array:
        """`(B, rows)`: the density of the member at each of `points`, over that of the mixture."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(
                np.exp(self._log_densities(self.kept["x"][rows], points) - self.kept["log_mixture"][rows])
            )

    def coverage(self, point: Array) -> float:
        """The mean weight of points drawn whatever their outcome. It is 1 if the mixture covers this member."""
        x = self.kept["unselected"]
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
        pairs = [(i, j) for i in range(d) for j in range(i)] if self.order > 1 and d <= _MAX_PAIRED_UNKNOWNS else []
        return basis(scaled, _HIGH_DEGREE if failures > _FAILURES_FOR_HIGH_DEGREE * d else _LOW_DEGREE, pairs)

    def _density_ratio(self, moments: Array, points: Array, failures: int) -> Array:
        """The failures' density over the uniform one, at each point's own values: `(B, R)`."""
        space = self.region.space
        uniform = even_uniforms(_QUADRATURE_POINTS, len(self.direct), np.random.default_rng(0))
        nodes = self._terms(2 * uniform - 1, failures)
        multipliers = _maximum_entropy(moments, nodes)
        columns = space.positions(self.direct)
        low, high = space.bounds[columns].T
        terms = self._terms(2 * (points[:, columns] - low) / (high - low) - 1, failures)
        log_ratio = np.einsum("brp,bp->br", multipliers, terms) - logsumexp(multipliers @ nodes.T, axis=-1)
        return np.exp(log_ratio) * len(nodes)


def _maximum_entropy(moments: Array, nodes: Array) -> Array:
    """The Lagrange multipliers for which the density `exp(multipliers @ terms)`, normalised, has these moments.

    `nodes` are the `(m, p)` terms at the quadrature points. Newton's method solves all `(..., p)` problems at once.
    """
    outer = (nodes[:, :, None] * nodes[:, None, :]).reshape(len(nodes), -1)
    multipliers = np.zeros_like(moments)
    for _ in range(_NEWTON_ITERATIONS):
        masses = softmax(multipliers @ nodes.T, axis=-1)
        mean = masses @ nodes
        hessian = (masses @ outer).reshape(*mean.shape, -1) - mean[..., :, None] * mean[..., None, :]
        residual = moments - mean - _RIDGE * multipliers
        step = np.linalg.solve(hessian + _RIDGE * np.eye(nodes.shape[1]), residual[..., None])[..., 0]
        multipliers += step / np.maximum(np.abs(step).max(axis=-1, keepdims=True) / _MAX_NEWTON_STEP, 1)
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    return multipliers
