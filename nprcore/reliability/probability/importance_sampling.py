"""Adaptive importance sampling: find the failure regions, fit a density to them, then estimate on fresh points.

The final points are independent of those that shaped the density, so the error bar is sound for the regions that
the density covers. `cross_check` looks for others.
"""

import math
from dataclasses import replace

import numpy as np

from nprcore.numerics.estimate import Estimate
from nprcore.reliability.probability import monte_carlo
from nprcore.reliability.probability.cross_check import MOST_SPENT, CrossCheck
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.probability.plan import Estimation, FailureProbabilities
from nprcore.reliability.probability.tally import CRASHES_FAIL, CRASHES_SAFE, FailureTally

NAME = "importance"

_COUNTING_MARGIN = 1.4  # counting needs 1 / (P precision²) points, and is chosen if the budget is this many times that
_ALWAYS_COUNTED = 0.03  # above this probability, finding the regions costs more than it gains on any budget
_PLAIN_SHARE = 0.1  # of the final points, which bounds the weights
_PLAIN_SHARE_IF_COUNTING = 0.5  # where some requirement is estimated from the plain points alone
_CRASH_FREE_SHARE = 3  # one part in so many of the budget goes to finding true failures among failed runs


def importance_sampling(job: Estimation) -> FailureProbabilities:
    return _estimate(job, math.inf)


def importance_sampling_if_rare(job: Estimation) -> FailureProbabilities:
    """A plain pilot decides: failures that are likely enough to count within the budget are counted."""
    return _estimate(job, min(_COUNTING_MARGIN / (job.plan.budget * job.plan.precision**2), _ALWAYS_COUNTED))


def _estimate(job: Estimation, rare_below: float) -> FailureProbabilities:
    limit_state, plan, runner, seed = job.limit_state, job.plan, job.runner, job.seed
    end, crashes_before = runner.calls + job.budget, runner.ledger.total.failed
    pilot = monte_carlo.pilot_sample(job)
    rare = [c for c in job.wanted if pilot.estimate(c, CRASHES_FAIL).value < rare_below]
    regions = {
        c: find_failure_regions(
            limit_state, c, runner, seed.child("explore", c), plan.budget, known=job.known_failures.get(c)
        )
        for c in rare
    }
    densities = [found.density for found in regions.values() if found.density]
    if runner.ledger.total.failed > crashes_before:  # the places where runs fail must not hide those of true failure
        budget = plan.budget // _CRASH_FREE_SHARE
        for c in job.wanted:
            if pilot.estimate(c, CRASHES_SAFE).value < rare_below:
                found = find_failure_regions(limit_state, c, runner, seed.child("sure", c), budget, crashes_fail=False)
                densities += [found.density] if found.density else []
    unfound = {c: found.upper_limit for c, found in regions.items() if not found.density}
    if not densities:
        return monte_carlo.counted(monte_carlo.sample_to_precision(job, None, pilot, end), plan.target, unfound)
    plain_share = _PLAIN_SHARE if len(rare) == len(job.wanted) and not unfound else _PLAIN_SHARE_IF_COUNTING
    density = ImportanceDensity.blend(densities).defensive(plain_share)
    checks = {
        c: CrossCheck.run(limit_state, c, runner, seed.child("cross-check", c), plan.budget)
        for c in rare
        if plan.cross_check and c not in unfound
    }
    with runner.seeking_failure():
        tally = monte_carlo.sample_to_precision(
            replace(job, wanted=[c for c in job.wanted if c not in unfound]),
            density,
            FailureTally(pilot.columns, importance=True),
            end,
        )
    # Where no weighted point failed, the pilot stands. Where it saw none either, the plain points give a limit.
    unseen = Estimate.of_share(0.0, pilot.n + plain_share * tally.n, 0)
    estimates = [
        next((e for own in (tally, pilot) if (e := own.estimate(column, CRASHES_FAIL)).seen), unseen)
        for column in range(tally.columns)
    ]
    for c, check in checks.items():
        if check.contradicts(estimates[c]) and end - runner.calls >= MOST_SPENT * plan.budget:
            checks[c] = check.seconded(CrossCheck.run(limit_state, c, runner, seed.child("second", c), plan.budget))
    checked = [checks[c].corrected(e, density, tally.n) if c in checks else e for c, e in enumerate(estimates[:-1])]
    checked.append(_with_gains(estimates[-1], estimates[:-1], checked))
    checked, extrapolated = monte_carlo.with_limits(checked, plan.target, unfound)
    crashes_safe = monte_carlo.crashes_safe(tally, checked) if runner.ledger.total.failed > crashes_before else checked
    incomplete = {c for c, found in regions.items() if not found.complete}
    incomplete |= {len(estimates) - 1} if incomplete else set()
    return FailureProbabilities(crashes_safe, checked, tally, NAME, False, extrapolated, frozenset(incomplete))


def _with_gains(system: Estimate, before: list[Estimate], after: list[Estimate]) -> Estimate:
    """The system's estimate, with all that the cross-checks added to the requirements'."""
    value, high = np.sum([[b.value - a.value, b.high - a.high] for a, b in zip(before, after, strict=True)], axis=0)
    return replace(system, value=min(system.value + float(value), 1.0), high=min(system.high + float(high), 1.0))
