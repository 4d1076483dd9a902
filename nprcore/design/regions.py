"""Local searches by regions, tried one after another.

The moving region follows the best design, shrinking along variables that turn back and growing along those that do
not. The widening region is the thesis's (4.5.1): it stays on the start, grows by 5 % a step, and fixes each variable
once its best value lies inside.
"""

from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.design.constraint import ReliabilityConstraint
from nprcore.design.terms import DeterministicTerms
from nprcore.design.trust_region import RegionOptimum, best_within
from nprcore.parallel import Seed

# Half-widths are in the lengths given to `move`. These values and the next were chosen by trial.
_TURNED, _AT_EDGE, _INSIDE = 0.5, 1.4, 0.7  # factors on a half-width, by how its variable moved
_EDGE = 0.95  # of a half-width: a step this long was stopped by the region
_MISLED = 0.5  # the factor on all half-widths after a step that the components misjudged
_NARROWEST, _WIDEST = 5e-4, 0.3  # narrower, the slopes drown in noise; wider, parabolas no longer fit
_RESOLVED = 0.004  # a region this narrow that still misleads has reached the noise
_STALE = 0.01  # a move longer than this renews the worst cases

# Slacks are in the normal index, or in units of the set.
_EXCURSION = 0.3  # a step may miss the target by this much, since the next makes it good
_SLACK_NOISE = 1e-3  # a slack no farther below its prediction is as predicted
_STEADY_COST, _STEADY_SLACK = 3e-4, 0.01  # smaller changes, the first relative, are no progress
_TRUSTED = 0.05  # the relative error allowed on top of that in a predicted slack
_IDLE_STEPS = 2  # in a row, since one may be chance
SAFE_ENOUGH = 8.5  # past this normal index no estimate is made

_WIDENING = 0.05  # of the start value at each step, as in the thesis
_NEAR_ZERO = 0.1  # of its range: a smaller start value would hardly widen, so the range stands in for it
_AT_LIMIT = 0.99  # of the half-width: a value this far from the start was stopped by the region


@dataclass
class RegionSearch:
    constraint: ReliabilityConstraint
    terms: DeterministicTerms
    seed: Seed
    x: Array
    history: list[tuple[Array, float, float]] = field(default_factory=list)  # each design, its cost and its slack

    @property
    def slack(self) -> float:
        return float(self.constraint.slacks(self.terms.cube.columns(self.x[None])).min())

    def _step(self, low: Array, high: Array) -> RegionOptimum:
        self.terms.runner.doing(f"design {len(self.history) + 1}")
        return best_within(self.x, low.clip(0, 1), high.clip(0, 1), self.constraint, self.terms, self.seed.rng())

    def review(self, *, thorough: bool) -> None:
        self.constraint.update_worst_cases(self.terms.cube.design(self.x), thorough=thorough)

    def move(self, size: float, lengths: Array, iterations: int, *, reviewing: bool = True) -> bool:
        """From a region of half-widths `size * lengths`. Returns whether the design came to rest."""
        half, last, reviewed, idle = np.full(len(self.x), size), np.zeros(len(self.x)), self.x, 0
        cheapest = self.terms.task.cost is not None
        for _ in range(iterations):
            if reviewing and np.any(np.abs(self.x - reviewed) > _STALE * lengths):
                self.review(thorough=False)
                reviewed = self.x
            before, cost_before = self.x, self.terms.cost(self.x)
            step = self._step(before - half * lengths, before + half * lengths)
            self.x, moved = step.point, (step.point - before) / lengths
            cost, slack, least = self.terms.cost(self.x), self.slack, step.slack_before
            if cheapest:
                least = min(least, 0) - _EXCURSION * (least > -_EXCURSION)
            if np.isnan(cost) or slack < min(least, step.predicted_slack) - _SLACK_NOISE:
                self.x = before
                self.history.append((before, cost_before, step.slack_before))
                half, idle = half * _MISLED, idle + (half.max() < _RESOLVED)
            else:
                self.history.append((self.x, cost, slack))
                factors = np.select([moved * last < 0, np.abs(moved) > _EDGE * half], [_TURNED, _AT_EDGE], _INSIDE)
                half, last = (half * factors).clip(_NARROWEST, _WIDEST), moved
                level = abs(slack - step.slack_before) < _STEADY_SLACK or (cheapest and slack > 0)
                foreseen = abs(slack - step.predicted_slack) < _STEADY_SLACK + _TRUSTED * abs(slack)
                idle = idle + 1 if level and foreseen and abs(cost - cost_before) <= _STEADY_COST * abs(cost) else 0
            if idle >= _IDLE_STEPS or (not cheapest and slack > SAFE_ENOUGH):
                return True
        return False

    def widen(self, iterations: int) -> bool:
        """Returns whether every variable came to lie inside the region."""
        cube, free = self.terms.cube, np.ones(len(self.x), bool)
        start, ranges = cube.values(self.x), cube.high - cube.low
        growth = _WIDENING * np.where(np.abs(start) > _NEAR_ZERO * ranges, np.abs(start), ranges)
        for j in range(1, iterations + 1):
            low, high = cube.point(start - j * growth), cube.point(start + j * growth)
            self.x = self._step(np.where(free, low, self.x), np.where(free, high, self.x)).point
            self.review(thorough=False)
            self.history.append((self.x, self.terms.cost(self.x), self.slack))
            free &= np.abs(cube.values(self.x) - start) > _AT_LIMIT * j * growth
            if not free.any():
                return True
        return False
