"""A smooth stand-in for the failure probability, for searches that compare many cases on common random numbers.

The score is the normal index, -Φ⁻¹(P). Counting failures gives a step function that is flat where none is seen.
So the sorted margins nearest zero are fitted against their normal scores by a line, which is read off at zero.
Where failures are seen, the fit may move the count by a few points at most. Where none is, it extrapolates; that
guides a search, and is never reported as a bound.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_normals
from nprcore.reliability.limit_state import resolved
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.survey import summarised_outputs

LEVELS = np.linspace(0.025, 0.975, 20)
"""The probabilities at which distributions are kept for p-boxes."""

Measure = Callable[[Array, Array | None], Array]
"""From margins `(B, N)` and their weights `(N,)` to scores `(B,)`, lowest at the worst case."""

_FARTHEST = 40.0  # a normal index whose probability is below the least float
_WINDOW_SHARE, _WINDOW = 16, (2, 32)  # margins fitted on each side of zero: one in so many, within these limits
_NEIGHBOURS = [-3, -1, 0, 2]  # of the first safe margin: the fit may move the count by two points either way


@dataclass(frozen=True)
class CommonRandomNumbers:
    """Standard normal vectors shared by all the cases compared. The first `plain` rows are drawn plainly."""

    z: Array
    weights: Array | None
    plain: int

    @classmethod
    def draw(
        cls,
        n: int,
        dimension: int,
        rng: np.random.Generator,
        densities: Sequence[ImportanceDensity] = (),
        share: float = 0.25,
    ) -> "CommonRandomNumbers":
        if not densities:
            return cls(even_normals(n, dimension, rng), None, n)
        plain, density = int(share * n), ImportanceDensity.blend(densities)
        z = np.vstack([even_normals(plain, dimension, rng), density.draw(rng, n - plain, even=True)])
        return cls(z, density.defensive(plain / n).weights(z), plain)


def normal_index(margins: Array, weights: Array | None) -> Array:
    """From `(B, N)` margins, which may be infinite, to `(B,)` scores."""
    n = margins.shape[1]
    half = int(np.clip(n // _WINDOW_SHARE, *_WINDOW))
    failures = np.sum(margins < 0, axis=1, keepdims=True)
    window = np.clip(failures - half, 0, n - 2 * half) + np.arange(2 * half)
    near = np.clip(failures + _NEIGHBOURS, 0, n - 1)
    if weights is None:
        ordered, shares = np.sort(margins, axis=1), np.broadcast_to((np.arange(n) + 0.5) / n, margins.shape)
    else:
        order = np.argsort(margins, axis=1)
        ordered, mass = np.take_along_axis(margins, order, axis=1), weights[order] / weights.sum()
        shares = np.clip(np.cumsum(mass, axis=1) - mass / 2, 1e-300, 1 - 1e-12)
    g, z = np.take_along_axis(ordered, window, axis=1), ndtri(np.take_along_axis(shares, window, axis=1))
    below, last, first, above = ndtri(np.take_along_axis(shares, near, axis=1)).T
    with np.errstate(all="ignore"):
        crossing = z.mean(axis=1) - g.mean(axis=1) * z.std(axis=1) / g.std(axis=1)
    none, every = failures[:, 0] == 0, failures[:, 0] == n
    crossing = np.where(np.isnan(crossing), (last + first) / 2 - none + every, crossing)
    crossing = np.clip(crossing, np.where(none, -_FARTHEST, below), np.where(every, _FARTHEST, above))
    return -np.where(none, np.minimum(crossing, first), crossing)


@dataclass(frozen=True)
class _Score:
    problem: Problem
    numbers: CommonRandomNumbers
    crashes_fail: bool
    columns: Sequence[int]
    outputs: Sequence[str] | None  # if given, the quantiles of these and of the margins are returned as well
    measure: Measure

    def expand(self, item: Mapping[str, Array]) -> tuple[Columns, None]:
        return self.problem.table(item, self.numbers.z), None

    def reduce(self, context: None, table: Columns) -> tuple[Array, dict[str, Array]]:
        n, k = len(self.numbers.z), len(self.problem.requirements)
        cases = len(table[MARGINS]) // n
        raw = table[MARGINS].T.reshape(k, cases, n)
        margins = resolved(raw, crashes_fail=self.crashes_fail)
        scores = np.empty((cases, len(self.columns)))
        for position, column in enumerate(self.columns):
            own = margins[column] if column < k else _least_standardised(raw, margins)
            scores[:, position] = self.measure(own, self.numbers.weights)
        if self.outputs is None:
            return scores, {}
        kept = {f"margin:{name}": row for name, row in zip(self.problem.requirements, raw, strict=True)}
        kept |= {f"output:{name}": c.reshape(cases, n) for name, c in summarised_outputs(table, self.outputs).items()}
        return scores, {name: _quantiles(rows[:, : self.numbers.plain]) for name, rows in kept.items()}


def _least_standardised(raw: Array, margins: Array) -> Array:
    """The system's margin, with each requirement's in units of its own spread."""
    spread = np.nan_to_num(raw).std(axis=2, keepdims=True)
    return (margins / np.where(spread > 0, spread, 1e-30)).min(axis=0)


def _quantiles(rows: Array) -> Array:
    """Of the runs that worked; the bounds account for the others."""
    ordered, counts = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1, keepdims=True)
    return np.take_along_axis(ordered, (LEVELS * counts).astype(int), axis=1)


def score(
    problem: Problem,
    cases: Mapping[str, Array],
    numbers: CommonRandomNumbers,
    columns: Sequence[int],
    runner: Runner,
    *,
    crashes_fail: bool = True,
    outputs: Sequence[str] | None = None,
    measure: Measure = normal_index,
) -> tuple[Array, dict[str, Array]]:
    """The scores `(B, columns)` of B cases, and `(B, LEVELS)` quantiles if `outputs` is given."""
    total = max(map(len, cases.values()), default=1)
    size = max(1, runner.chunk // len(numbers.z))
    items: list[Any] = [
        {n: v[i * size : (i + 1) * size] for n, v in cases.items()} for i in range(math.ceil(total / size))
    ]
    job = _Score(problem, numbers, crashes_fail, columns, outputs, measure)
    parts = list(runner.map(job, items, total * len(numbers.z)))
    quantiles = {name: np.vstack([part[name] for _, part in parts]) for name in parts[0][1]}
    return np.vstack([scores for scores, _ in parts]), quantiles
