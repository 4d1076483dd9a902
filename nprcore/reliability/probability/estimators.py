"""The probability that each requirement fails, and that any does, run to a stated precision within a budget.

A plain pilot decides the method. Likely failures are counted by plain Monte Carlo. Rare ones are first found by
exploration, then estimated by importance sampling on fresh points, whose independence makes the error bar sound.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.probability.monte_carlo import CERTAIN, POSSIBLE, FailureTally, sample
from nprcore.reliability.probability.subset_simulation import ConditionalSampler, unseen_limit

_REPLICATES = 8


@dataclass(frozen=True)
class SamplingPlan:
    budget: int  # model calls for each requirement asked about
    method: str = "auto"
    samples: int | None = None
    precision: float = 0.02
    target: float | None = None  # sampling goes on while an interval spans it
    least: float = 0.1  # the share of the budget that is spent in any case


@dataclass(frozen=True)
class Assessment:
    """By column: each requirement, then the system."""

    certain: list[Estimate]
    possible: list[Estimate]
    sums: FailureTally
    method: str
    by_trend: frozenset[int] = frozenset()  # columns whose upper limit trusts the margin to lead to failure


def assess(
    limit: LimitState,
    plan: SamplingPlan,
    runner: Runner,
    seed: Seed,
    wanted: Sequence[int] | None = None,
    known: Mapping[int, Array] | None = None,
) -> Assessment:
    """Precision is sought for the requirements in `wanted`. The others are estimated on the same points.

    `known` holds normal vectors at which a requirement is known to fail.
    """
    wanted = list(range(len(limit.problem.requirements)) if wanted is None else wanted)
    if plan.method == "subset":
        return _by_subsets(limit, plan, runner, seed, wanted)
    end, failed_before = runner.calls + plan.budget * max(len(wanted), 1), runner.ledger.total.failed
    if plan.method == "monte-carlo" and plan.samples:
        return _assessment(sample(limit, None, plan.samples, runner, seed.child("plain")), "monte-carlo")
    pilot = sample(limit, None, min(max(plan.budget // 24, 100), plan.budget), runner, seed.child("plain"))
    # On a small budget exploring costs more than it gains, unless the pilot saw next to nothing.
    common = {"monte-carlo": 0.0, "importance": math.inf}.get(
        plan.method, min(1.4 / (plan.budget * plan.precision**2), 0.03)
    )
    rare = [c for c in wanted if pilot.estimate(c, POSSIBLE).value < common]
    explored = {
        c: find_failure_regions(limit, c, runner, seed.child("explore", c), plan.budget, known=(known or {}).get(c))
        for c in rare
    }
    proposals = [found.proposal for found in explored.values() if found.proposal]
    if runner.ledger.total.failed > failed_before:  # the places where runs fail must not hide those of true failure
        hidden = [c for c in wanted if pilot.estimate(c, CERTAIN).value < common]
        sure = (
            find_failure_regions(limit, c, runner, seed.child("sure", c), plan.budget // 3, crashes_fail=False)
            for c in hidden
        )
        proposals += [found.proposal for found in sure if found.proposal]
    unfound = {c: found.limit for c, found in explored.items() if not found.proposal}
    if not proposals:
        sums = _refine(limit, None, pilot, plan, wanted, end, runner, seed)
        return _assessment(sums, "monte-carlo", plan.target, unfound)
    plain_share = 0.1 if len(rare) == len(wanted) and not unfound else 0.5
    with runner.seeking_failure():
        proposal = ImportanceDensity.blend(proposals).defended(plain_share)
        sought = [c for c in wanted if c not in unfound]
        sums = _refine(limit, proposal, FailureTally(pilot.columns, aimed=True), plan, sought, end, runner, seed)
    return _assessment(sums, "importance", plan.target, unfound, pilot.n + plain_share * sums.n, pilot)


def _refine(
    limit: LimitState,
    proposal: ImportanceDensity | None,
    sums: FailureTally,
    plan: SamplingPlan,
    wanted: list[int],
    end: int,
    runner: Runner,
    seed: Seed,
) -> FailureTally:
    goal = plan.samples or max(sums.n, int(plan.least * plan.budget), 50)
    for round_ in range(100):
        if (more := goal - sums.n if plan.samples else min(goal - sums.n, max(end - runner.calls, 50 - sums.n))) > 0:
            sums.add(sample(limit, proposal, more, runner, seed.child("refine", round_)))
        estimates = [sums.estimate(column, POSSIBLE) for column in wanted]
        shortfall = max((min(e.relative_error / plan.precision, 3) ** 2 for e in estimates), default=0)
        if any(plan.target and e.low <= plan.target < e.high for e in estimates):
            shortfall = max(shortfall, 3)
        if plan.samples or shortfall <= 1 or runner.calls >= end:
            break
        goal = math.ceil(sums.n * shortfall * 1.15)
    return sums


def _assessment(
    sums: FailureTally,
    method: str,
    target: float | None = None,
    unfound: dict[int, float] | None = None,
    plain: float | None = None,
    pilot: FailureTally | None = None,
) -> Assessment:
    """`plain` counts the points drawn plainly. If none failed, they bound the probability with no assumption."""
    certain, possible, by_trend = [], list[Estimate](), set()
    for column in range(sums.columns):
        estimate = sums.estimate(column, POSSIBLE)
        if not estimate.seen and pilot and pilot.estimate(column, POSSIBLE).seen:
            estimate = pilot.estimate(column, POSSIBLE)
        elif not estimate.seen:
            limit = Estimate.of_share(0, plain, 0).high if plain else estimate.high
            trend = sum(e.high for e in possible) if column == sums.columns - 1 else (unfound or {}).get(column, 1.0)
            if target and trend <= target < limit or (column == sums.columns - 1 and trend < limit):
                limit = trend
                by_trend.add(column)
            estimate = Estimate.unseen(limit)
        possible.append(estimate)
        sure = sums.estimate(column, CERTAIN)
        certain.append(sure if sure.seen else Estimate.unseen(min(estimate.high, sure.high)))
    return Assessment(certain, possible, sums, method, frozenset(by_trend))


def _by_subsets(limit: LimitState, plan: SamplingPlan, runner: Runner, seed: Seed, wanted: list[int]) -> Assessment:
    """Subset simulation alone. Its chains are correlated, so the error comes from independent replicates."""
    k = len(limit.problem.requirements)
    population = plan.samples or int(np.clip(plan.budget // (8 * _REPLICATES), 50, 10_000))
    sums = sample(limit, None, population, runner, seed.child("plain"))
    assessment = _assessment(sums, "subset")
    jobs = [(column, [column]) for column in wanted] + ([(k, wanted)] if len(wanted) > 1 else [])
    by_trend = set()
    for column, columns in jobs:
        failed_before = runner.ledger.total.failed
        for outcome, estimates in ((POSSIBLE, assessment.possible), (CERTAIN, assessment.certain)):
            if outcome == CERTAIN and runner.ledger.total.failed == failed_before:
                estimates[column] = assessment.possible[column]
                continue
            chains = ConditionalSampler(limit, runner, seed.child("subset", column).rng(), columns, outcome == POSSIBLE)
            with runner.seeking_failure():
                levels = [
                    chains.run(population, math.inf if plan.samples else plan.budget / 4) for _ in range(_REPLICATES)
                ]
            shares = np.array([math.exp(level.log_probability) * np.mean(level.values < 0) for level in levels])
            if seen := sum(int(np.sum(level.values < 0)) for level in levels):
                error = float(shares.std(ddof=1)) / math.sqrt(_REPLICATES)
                estimates[column] = Estimate.of_mean(float(shares.mean()), error, _REPLICATES - 1, seen)
            else:
                estimates[column] = Estimate.unseen(max(map(unseen_limit, levels)))
                by_trend |= {column} if outcome == POSSIBLE else set()
    if len(wanted) == 1 and k == 1:
        assessment.certain[k], assessment.possible[k] = assessment.certain[0], assessment.possible[0]
    return replace(assessment, by_trend=frozenset(by_trend))
