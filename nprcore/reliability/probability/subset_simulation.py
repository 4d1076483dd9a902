"""Subset simulation (Au and Beck, 2001). Its chains are correlated, so the error comes from independent replicates."""

import math

import numpy as np

from nprcore.numerics.estimate import Estimate
from nprcore.reliability.probability import monte_carlo
from nprcore.reliability.probability.conditional_sampling import ConditionalSampler, unseen_limit
from nprcore.reliability.probability.plan import Estimation, FailureProbabilities

NAME = "subset"

_REPLICATES = 8
_USUAL_LEVELS = 8  # the population is sized for a probability of 1e-8
_POPULATION = (50, 10_000)
_REPLICATE_SHARE = 4  # one replicate may take one part in so many of the budget, twice its due


def subset_simulation(job: Estimation) -> FailureProbabilities:
    plan, runner, wanted, k = job.plan, job.runner, list(job.wanted), len(job.limit_state.problem.requirements)
    population = plan.samples or int(np.clip(plan.budget // (_USUAL_LEVELS * _REPLICATES), *_POPULATION))
    plain = monte_carlo.counted(monte_carlo.sample(job.limit_state, None, population, runner, job.seed.child("plain")))
    crashes_safe, crashes_fail, extrapolated = list(plain.crashes_safe), list(plain.crashes_fail), set()
    for column, columns in [(column, [column]) for column in wanted] + ([(k, wanted)] if len(wanted) > 1 else []):
        crashes_before = runner.ledger.total.failed
        crashes_safe[column] = crashes_fail[column] = _replicated(job, column, columns, population, crashes_fail=True)
        if runner.ledger.total.failed > crashes_before:
            crashes_safe[column] = _replicated(job, column, columns, population, crashes_fail=False)
        if not crashes_fail[column].seen:
            extrapolated.add(column)
    if len(wanted) == k == 1:
        crashes_safe[k], crashes_fail[k] = crashes_safe[0], crashes_fail[0]
    return FailureProbabilities(crashes_safe, crashes_fail, plain.tally, NAME, False, frozenset(extrapolated))


def _replicated(job: Estimation, label: int, columns: list[int], population: int, *, crashes_fail: bool) -> Estimate:
    rng = job.seed.child("subset", label).rng()
    sampler = ConditionalSampler(job.limit_state, job.runner, rng, columns, crashes_fail)
    allowance = math.inf if job.plan.samples else job.plan.budget / _REPLICATE_SHARE
    with job.runner.seeking_failure():
        levels = [sampler.last_level(population, allowance) for _ in range(_REPLICATES)]
    if not (seen := sum(int(np.sum(level.values < 0)) for level in levels)):
        return Estimate.unseen(max(map(unseen_limit, levels)))
    shares = np.array([math.exp(level.log_probability) * np.mean(level.values < 0) for level in levels])
    error = float(shares.std(ddof=1)) / math.sqrt(_REPLICATES)
    return Estimate.of_mean(float(shares.mean()), error, _REPLICATES - 1, seen)
