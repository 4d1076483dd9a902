"""The chance that the next specimen falls outside a set, for independent specimens of one population.

Each method finds a count k among the n samples and estimates the chance as k / n.

- A set that owes nothing to the samples: k samples are outside, and the Clopper-Pearson bound is exact.
- A smallest enclosing set: k support samples fix it, and the a-posteriori scenario bound of Campi and Garatti holds
  for any distribution. It is the root e of `risk / n * sum(C(m, k) / C(n, k) * (1 - e)**(m - n), m = k..n-1) = 1`.
- Any other set: k samples are outside it, or outside the set refitted without them. Those misses are not independent,
  so the wider scenario formula is applied to them. For a smallest enclosing set the two counts are the same; for the
  rest the bound rests on simulation, not on a theorem.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets.block import ON_BOUNDARY
from nprcore.sets.evidence import Built, Evidence
from nprcore.sets.shapes import Shape

RISK = 0.05
"""How often the upper bound may be wrong."""

EXACT = "clopper-pearson"


@dataclass(frozen=True)
class NextOutside:
    count: int
    samples: int
    method: str
    choices: int = 1  # the set was chosen among so many, which share the risk equally

    def record(self) -> dict[str, Any]:
        bound = clopper_pearson if self.method == EXACT else scenario_bound
        return {
            "estimate": self.count / self.samples,
            "upper": bound(self.count, self.samples, RISK / self.choices),
            "method": self.method + (f", allowing for a choice among {self.choices} shapes" * (self.choices > 1)),
        }


def fold_count(evidence: Evidence, built: Built) -> int:
    """One sample to a fold while that is cheap; then a fixed number of folds, so that the cost is linear."""
    n = len(evidence.samples)
    if n <= (50 if len(built.pieces) == 1 else 10):
        return n
    return 10 if n <= 500 else 5


def held_out_gauges(shape: Shape, evidence: Evidence, built: Built) -> Array:
    """Each sample's gauge in the set refitted without its fold; infinite where the other samples give no set."""
    gauges = built.gauge(evidence.samples)
    if is_fixed(shape, evidence):
        return gauges
    folds = np.arange(len(gauges)) % fold_count(evidence, built)
    for fold in np.unique(folds if built.support is None else folds[built.support]):
        held = folds == fold
        labels = None if built.labels is None else built.labels[~held]
        rest = replace(evidence, samples=evidence.samples[~held], labels=labels)
        gauges[held] = np.inf
        varying = np.ptp(rest.samples, axis=0) > 0
        if (varying if shape.learns_dependence(rest) else varying | rest.stated).all():
            try:
                gauges[held] = shape.build(rest).gauge(evidence.samples[held])
            except InputError:
                continue
    return gauges


def is_fixed(shape: Shape, evidence: Evidence) -> bool:
    """Whether the set would be the same with any other samples."""
    return bool(evidence.stated.all()) and not shape.learns_dependence(evidence)


@lru_cache(maxsize=1024)
def clopper_pearson(k: int, n: int, risk: float) -> float:
    """The chance at which k or fewer misses in n have probability `risk`."""
    if k >= n:
        return 1.0
    factorials, j = _log_factorials(n), np.arange(k + 1)
    ways = factorials[n] - factorials[j] - factorials[n - j]
    return _root(lambda e: np.logaddexp.reduce(ways + j * math.log(e) + (n - j) * math.log1p(-e)) < math.log(risk))


@lru_cache(maxsize=1024)
def scenario_bound(k: int, n: int, risk: float) -> float:
    if k >= n:
        return 1.0
    factorials, m = _log_factorials(n), np.arange(k, n)
    ways = factorials[m] - factorials[m - k] - factorials[n] + factorials[n - k]
    return _root(lambda e: np.logaddexp.reduce(ways + (m - n) * math.log1p(-e)) > math.log(n / risk))


def outside(gauges: Array) -> int:
    return int((gauges > ON_BOUNDARY).sum())


def _log_factorials(n: int) -> Array:
    return np.concatenate([[0], np.log(np.arange(1, n + 1)).cumsum()])


def _root(beyond: Callable[[float], bool]) -> float:
    """Where in (0, 1) `beyond` turns true, by bisection, rounded up."""
    low, high = 0.0, 1.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return high
