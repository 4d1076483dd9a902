"""Monte Carlo: the failed share of independent points, drawn plainly or from an importance density."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nprcore.arrays import Columns
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState, RandomLimitState
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.probability.plan import Estimation, FailureProbabilities
from nprcore.reliability.probability.tally import CRASHES_FAIL, CRASHES_SAFE, NEAREST_KEPT, FailureTally

NAME = "monte-carlo"

_LARGE = 1_000_000  # points, from which there are items to spare and the overhead of each one matters more
_LARGE_ITEM = 8  # chunks in one item of such a sample
_ITEMS_SEARCHED, _ROWS_SEARCHED = 12, 500  # for the likeliest failures, which need a costly inverse transform
_PILOT_SHARE, _FEWEST_IN_PILOT = 24, 100  # a pilot takes one part in so many of the budget
_FEWEST_POINTS = 50
_MOST_ROUNDS = 100
_MOST_GROWTH = 3  # in the error's terms, since a rough error predicts the sample needed only roughly
_GROWTH_AT_TARGET = 3  # of a sample whose interval spans the target
_OVERSHOOT = 1.15  # so that one more round is nearly always the last


def monte_carlo(job: Estimation) -> FailureProbabilities:
    if job.plan.samples:
        return counted(sample(job.limit_state, None, job.plan.samples, job.runner, job.seed.child("plain")))
    end = job.runner.calls + job.budget
    return counted(sample_to_precision(job, None, pilot_sample(job), end))


def pilot_sample(job: Estimation) -> FailureTally:
    n = min(max(job.plan.budget // _PILOT_SHARE, _FEWEST_IN_PILOT), job.plan.budget)
    return sample(job.limit_state, None, n, job.runner, job.seed.child("plain"))


def sample_to_precision(
    job: Estimation, density: ImportanceDensity | None, tally: FailureTally, end: int
) -> FailureTally:
    """Add to `tally` until the plan's precision is met, or the runner's count of calls reaches `end`."""
    plan, runner = job.plan, job.runner
    size = plan.samples or max(tally.n, int(plan.least * plan.budget), _FEWEST_POINTS)
    for round_ in range(_MOST_ROUNDS):
        affordable = math.inf if plan.samples else max(end - runner.calls, _FEWEST_POINTS - tally.n)
        if (more := int(min(size - tally.n, affordable))) > 0:
            tally.add(sample(job.limit_state, density, more, runner, job.seed.child("refine", round_)))
        estimates = [tally.estimate(column, CRASHES_FAIL) for column in job.wanted]
        growth = max((min(e.relative_error / plan.precision, _MOST_GROWTH) ** 2 for e in estimates), default=0)
        if any(plan.target and e.low <= plan.target < e.high for e in estimates):
            growth = max(growth, _GROWTH_AT_TARGET)
        if plan.samples or growth <= 1 or runner.calls >= end:
            break
        size = math.ceil(tally.n * growth * _OVERSHOOT)
    return tally


def counted(
    tally: FailureTally, target: float | None = None, extrapolations: Mapping[int, float] | None = None
) -> FailureProbabilities:
    """The estimates of a plain sample. See `with_limits` for the other arguments."""
    estimates, extrapolated = with_limits(
        [tally.estimate(column, CRASHES_FAIL) for column in range(tally.columns)], target, extrapolations or {}
    )
    return FailureProbabilities(crashes_safe(tally, estimates), estimates, tally, NAME, True, extrapolated)


def with_limits(
    estimates: list[Estimate], target: float | None, extrapolations: Mapping[int, float]
) -> tuple[list[Estimate], frozenset[int]]:
    """Tighter upper limits for the columns in which no failure was seen, and which columns those are.

    A requirement takes the limit that subset simulation extrapolated, but only where the target needs it, since that
    limit rests on an assumption. The system takes the sum of the requirements' limits.
    """
    tightened, extrapolated = list[Estimate](), set()
    for column, estimate in enumerate(estimates):
        system = column == len(estimates) - 1
        limit = sum(e.high for e in tightened) if system else extrapolations.get(column, 1.0)
        if not estimate.seen and limit < estimate.high and (system or (target and limit <= target < estimate.high)):
            estimate = Estimate.unseen(limit)
            extrapolated.add(column)
        tightened.append(estimate)
    return tightened, frozenset(extrapolated)


def crashes_safe(tally: FailureTally, crashes_fail: list[Estimate]) -> list[Estimate]:
    """The estimates with every failed run taken as safe. Their limits are no higher than those of `crashes_fail`."""
    own = [tally.estimate(column, CRASHES_SAFE) for column in range(tally.columns)]
    return [e if e.seen else Estimate.unseen(min(e.high, f.high)) for e, f in zip(own, crashes_fail, strict=True)]


@dataclass(frozen=True)
class _Draw:
    limit_state: LimitState
    density: ImportanceDensity | None
    seed: Seed
    n: int
    chunk: int

    def expand(self, item: int) -> tuple[Columns, Any]:
        rng, n = self.seed.child(item).rng(), min(self.chunk, self.n - item * self.chunk)
        if self.density is None:
            table, weights = self.limit_state.draw(rng, n)
            return table, (item, None, weights)
        z = self.density.draw(rng, n)
        own = self.limit_state.weights(z)
        return self.limit_state.table(z), (item, z, self.density.weights(z) * (1 if own is None else own))

    def reduce(self, context: Any, table: Columns) -> FailureTally:
        (item, z, weights), margins = context, table[MARGINS]
        tally = FailureTally(margins.shape[1] + 1)
        rows = tally.enter(margins, weights)[:_ROWS_SEARCHED]
        if len(rows) and item < _ITEMS_SEARCHED and isinstance(self.limit_state, RandomLimitState):
            joint, fixed = self.limit_state.problem.joint, self.limit_state.fixed
            z = joint.to_normal({name: table[name][rows] for name in joint.names}, fixed) if z is None else z[rows]
            order = np.argsort(np.sum(z * z, axis=1))
            tally.nearest = [z[order[column[order] < 0][:NEAREST_KEPT]].tolist() for column in margins[rows].T]
        return tally


def sample(
    limit_state: LimitState, density: ImportanceDensity | None, n: int, runner: Runner, seed: Seed
) -> FailureTally:
    """The tally of `n` independent points."""
    total = FailureTally(len(limit_state.problem.requirements) + 1, importance=density is not None)
    chunk = runner.chunk * (_LARGE_ITEM if n >= _LARGE else 1)
    for tally in runner.map(_Draw(limit_state, density, seed, n, chunk), range(math.ceil(n / chunk)), n):
        total.add(tally)
    return total
