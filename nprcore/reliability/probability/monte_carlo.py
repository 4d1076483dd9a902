"""Plain or weighted Monte Carlo, reduced on the workers to a few sums, so that memory does not grow with the sample.

Columns are the requirements, then the system. Each is counted twice: `CERTAIN` takes a failed run as safe and
`POSSIBLE` takes it as a failure, so the truth lies between the two.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState, RandomLimitState, with_system
from nprcore.reliability.probability.importance_density import ImportanceDensity

CERTAIN, POSSIBLE = 0, 1

_LARGE = 1_000_000  # points, from which there are items to spare and the overhead of each one matters more
_NEAREST = 3
_CHUNKS_SEARCHED = 12  # for the likeliest failures


@dataclass
class FailureTally:
    columns: int
    aimed: bool = False  # drawn from a proposal
    n: int = 0
    weight: Array = field(default_factory=lambda: np.zeros(2))  # of all points: its sum, and that of its square
    combinations: Counter[tuple[int, ...]] = field(default_factory=Counter)
    combined_weight: Counter[tuple[int, ...]] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.failures = np.zeros((2, 3, self.columns))  # by outcome: the count, the weight and its square
        self.violation = np.zeros((2, self.columns))  # weighted, and its square
        self.nearest: list[list[list[float]]] = [[] for _ in range(self.columns - 1)]

    def add(self, other: "FailureTally") -> None:
        self.n += other.n
        self.weight += other.weight
        self.failures += other.failures
        self.violation += other.violation
        self.combinations.update(other.combinations)
        self.combined_weight.update(other.combined_weight)
        for mine, theirs in zip(self.nearest, other.nearest, strict=True):
            mine[:] = sorted(mine + theirs, key=lambda z: math.hypot(*z))[:_NEAREST]

    def enter(self, margins: Array, weights: Array | None) -> Array:
        """Count one batch into empty sums. Returns the rows that did not surely hold."""
        self.n = len(margins)
        self.weight += [self.n, self.n] if weights is None else [weights.sum(), weights @ weights]
        rows = np.flatnonzero(~(margins.T.min(axis=0) >= 0))
        if weights is not None:
            rows = rows[weights[rows] > 0]
        if not len(rows):
            return rows
        margins, w = margins[rows], np.ones(len(rows)) if weights is None else weights[rows]
        for outcome, failing in ((CERTAIN, margins < 0), (POSSIBLE, ~(margins >= 0))):
            self.failures[outcome] = np.array([np.ones(len(w)), w, w * w]) @ with_system(failing)
        violation = np.fmax(-margins, 0)
        violation = np.column_stack([violation, violation.max(axis=1)]) * w[:, None]
        self.violation += [violation.sum(axis=0), np.square(np.minimum(violation, 1e150)).sum(axis=0)]
        packed = np.ascontiguousarray(np.packbits(margins < 0, axis=1))
        _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
        for row, count, mass in zip(first, np.bincount(inverse.ravel()), np.bincount(inverse.ravel(), w), strict=True):
            if failing_together := tuple(np.flatnonzero(margins[row] < 0).tolist()):
                self.combinations[failing_together] = int(count)
                self.combined_weight[failing_together] = mass
        return rows

    @property
    def total(self) -> float:
        """What a sum of weights is divided by."""
        return self.n if self.aimed else max(float(self.weight[0]), 1e-300)

    def estimate(self, column: int, outcome: int) -> Estimate:
        seen, first, second = self.failures[outcome, :, column].tolist()
        if not self.aimed:
            effective = self.weight[0] ** 2 / max(self.weight[1], 1e-300)
            return Estimate.of_share(min(first / self.total, 1.0), effective, int(seen))
        if not seen or not second:
            return Estimate.unseen(1.0)
        error = math.sqrt(max(second / self.n - (first / self.n) ** 2, 0) / self.n)
        return Estimate.of_mean(first / self.n, error, first**2 / second - 1, int(seen))

    def severity(self, column: int) -> tuple[float, float]:
        """The mean of `max(violation, 0)`, and its standard error. The thesis's eq. 4.22 means this."""
        first, second = self.violation[:, column] / self.total
        return float(first), math.sqrt(max(second - first**2, 0) / self.n)


@dataclass(frozen=True)
class _Draw:
    limit: LimitState
    proposal: ImportanceDensity | None
    seed: Seed
    n: int
    chunk: int

    def expand(self, item: int) -> tuple[Columns, Any]:
        rng, n = self.seed.child(item).rng(), min(self.chunk, self.n - item * self.chunk)
        if self.proposal is None:
            table, weights = self.limit.draw(rng, n)
            return table, (item, None, weights)
        z = self.proposal.draw(rng, n)
        own = self.limit.weights(z)
        return self.limit.table(z), (item, z, self.proposal.weights(z) * (1 if own is None else own))

    def reduce(self, context: Any, table: Columns) -> FailureTally:
        (item, z, weights), margins = context, table[MARGINS]
        sums = FailureTally(margins.shape[1] + 1)
        rows = sums.enter(margins, weights)
        if len(rows) and item < _CHUNKS_SEARCHED and isinstance(self.limit, RandomLimitState):
            joint, rows = self.limit.problem.joint, rows[:500]
            z = (
                z[rows]
                if z is not None
                else joint.to_normal({v: table[v][rows] for v in joint.names}, self.limit.fixed)
            )
            order = np.argsort(np.sum(z * z, axis=1))
            sums.nearest = [z[order[column[order] < 0][:_NEAREST]].tolist() for column in margins[rows].T]
        return sums


def sample(limit: LimitState, proposal: ImportanceDensity | None, n: int, runner: Runner, seed: Seed) -> FailureTally:
    total = FailureTally(len(limit.problem.requirements) + 1, aimed=proposal is not None)
    chunk = runner.chunk * (8 if n >= _LARGE else 1)
    for sums in runner.map(_Draw(limit, proposal, seed, n, chunk), range(math.ceil(n / chunk)), n):
        total.add(sums)
    return total
