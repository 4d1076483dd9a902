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
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.numerics.statistics import clopper_pearson
from nprcore.sets.block import ON_BOUNDARY
from nprcore.sets.data import Geometry, SetData
from nprcore.sets.shapes import Shape

RISK = 0.05
"""How often the upper bound may be wrong."""

# The folds limit the number of refits. A mixture is by far the slowest shape to refit.
_LEAVE_ONE_OUT_UP_TO = 50  # samples
_FOLDS, _FOLDS_OF_MANY, _MANY_SAMPLES = 10, 5, 500

_BISECTIONS = 45  # leave an error of 3e-14


class Counted(Enum):
    """Which samples make the count k."""

    OUTSIDE = auto()
    SUPPORT = auto()
    HELD_OUT = auto()


@dataclass(frozen=True)
class NextOutside:
    """The chance that the next specimen falls outside, from a `count` among the `samples`."""

    count: int
    samples: int
    counted: Counted
    choices: int = 1  # the set was chosen among so many, which share the risk equally
    folds: int = 0  # in which samples were held out

    @property
    def estimate(self) -> float:
        return self.count / self.samples

    @property
    def upper(self) -> float:
        """The upper limit, which is wrong with probability `RISK` at most."""
        risk = RISK / self.choices
        if self.counted is Counted.OUTSIDE:
            return clopper_pearson(self.count, self.samples, risk)[1]
        return scenario_bound(self.count, self.samples, risk)


def fold_count(data: SetData, geometry: Geometry) -> int:
    """One sample to a fold while that is cheap; then a fixed number of folds, so that the cost is linear."""
    n = len(data.samples)
    if n <= (_LEAVE_ONE_OUT_UP_TO if len(geometry.pieces) == 1 else _FOLDS):
        return n
    return _FOLDS if n <= _MANY_SAMPLES else _FOLDS_OF_MANY


def held_out_gauges(shape: Shape, data: SetData, geometry: Geometry) -> Array:
    """Each sample's gauge in the set refitted without its fold; infinite where the other samples give no set."""
    gauges = geometry.gauge(data.samples)
    if is_fixed(shape, data):
        return gauges
    folds = np.arange(len(gauges)) % fold_count(data, geometry)
    for fold in np.unique(folds if geometry.support is None else folds[geometry.support]):
        held = folds == fold
        labels = None if geometry.labels is None else geometry.labels[~held]
        rest = replace(data, samples=data.samples[~held], labels=labels)
        gauges[held] = np.inf
        varying = np.ptp(rest.samples, axis=0) > 0
        if (varying if shape.learns_dependence(rest) else varying | rest.stated).all():
            try:
                gauges[held] = shape.build(rest).gauge(data.samples[held])
            except InputError:
                continue
    return gauges


def is_fixed(shape: Shape, data: SetData) -> bool:
    """Whether the set would be the same with any other samples."""
    return bool(data.stated.all()) and not shape.learns_dependence(data)


@lru_cache(maxsize=1024)
def scenario_bound(k: int, n: int, risk: float) -> float:
    if k >= n:
        return 1.0
    factorials, m = _log_factorials(n), np.arange(k, n)
    ways = factorials[m] - factorials[m - k] - factorials[n] + factorials[n - k]
    return _root(lambda e: np.logaddexp.reduce(ways + (m - n) * math.log1p(-e)) > math.log(n / risk))


def count_outside(gauges: Array) -> int:
    return int((gauges > ON_BOUNDARY).sum())


def _log_factorials(n: int) -> Array:
    return np.concatenate([[0], np.log(np.arange(1, n + 1)).cumsum()])


def _root(beyond: Callable[[float], bool]) -> float:
    """Where in (0, 1) `beyond` turns true, by bisection, rounded up."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return high
