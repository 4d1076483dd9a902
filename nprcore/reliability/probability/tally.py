"""The sums to which a sample is reduced on the workers, so that memory does not grow with it.

Columns are the requirements, then the system. Each is counted twice: `CRASHES_SAFE` takes a failed model run as safe
and `CRASHES_FAIL` takes it as a failure, so the truth lies between the two.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.estimate import Estimate
from nprcore.numerics.statistics import effective_size
from nprcore.reliability.limit_state import with_system

CRASHES_SAFE, CRASHES_FAIL = 0, 1
NEAREST_KEPT = 3
"""The likeliest failure points that are kept for each requirement."""


@dataclass
class FailureTally:
    columns: int
    importance: bool = False  # whether the points come from an importance density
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
            mine[:] = sorted(mine + theirs, key=lambda z: math.hypot(*z))[:NEAREST_KEPT]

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
        for outcome, failing in ((CRASHES_SAFE, margins < 0), (CRASHES_FAIL, ~(margins >= 0))):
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
        return self.n if self.importance else max(float(self.weight[0]), 1e-300)

    def estimate(self, column: int, outcome: int) -> Estimate:
        seen, first, second = self.failures[outcome, :, column].tolist()
        if not self.importance:
            effective = float(effective_size(*self.weight))
            return Estimate.of_share(min(first / self.total, 1.0), effective, int(seen))
        if not seen or not second:
            return Estimate.unseen(1.0)
        error = math.sqrt(max(second / self.n - (first / self.n) ** 2, 0) / self.n)
        return Estimate.of_mean(first / self.n, error, float(effective_size(first, second)) - 1, int(seen))

    def severity(self, column: int) -> tuple[float, float]:
        """The mean of `max(violation, 0)`, and its standard error. The thesis's eq. 4.22 means this."""
        first, second = self.violation[:, column] / self.total
        return float(first), math.sqrt(max(second - first**2, 0) / self.n)
