"""What a reliability analysis is asked, and how hard it works."""

import math
from dataclasses import dataclass, field, replace

from nprcore.arrays import Array
from nprcore.models.problem import Problem
from nprcore.reliability.budgets import default_budget, estimates
from nprcore.reliability.probability.estimators import AUTO, ESTIMATORS
from nprcore.reliability.probability.plan import SamplingPlan
from nprcore.sets.product import UncertaintySet

_FEWEST_CALLS = 20
_FEWEST_FOR_A_SEARCH = 200
# Under a cap on calls, the plan is this much smaller than the cap, since searches overrun their budgets more than sums.
_OVERRUN_WITH_SEARCH, _OVERRUN = 1.5, 1.1


@dataclass(frozen=True)
class ReliabilitySettings:
    estimator: str = AUTO  # a key of `ESTIMATORS`
    approximation: str | None = None  # a key of `APPROXIMATIONS`, in place of the estimator for a safe fraction
    samples: int | None = None  # for each estimate; by default as many as `precision` needs
    precision: float = 0.02  # the relative standard error sought
    budget: int | None = None  # model calls for the whole analysis
    reach: float = 100.0  # how far the index is searched for, in units of the set
    target_probability: float | None = None
    target_index: float | None = None

    @property
    def required_index(self) -> float:
        """With no target, the whole set must be safe."""
        return 1.0 if self.target_index is None else self.target_index


@dataclass(frozen=True)
class ReliabilityProblem:
    problem: Problem
    space: UncertaintySet
    settings: ReliabilitySettings = field(default_factory=ReliabilitySettings)
    posterior: Array | None = None  # (n, unknowns), in the order of `space.names`

    def plan(self, remaining: float = math.inf) -> SamplingPlan:
        """For one estimate. `remaining` is what a cap on model calls leaves."""
        problem, settings = self.problem, self.settings
        budget = settings.budget // estimates(problem) if settings.budget else default_budget(problem.model)
        counting = ESTIMATORS[settings.estimator].plain and problem.joint.variables
        if counting and settings.samples and not settings.budget:  # a small stated sample means a costly model
            budget = min(budget, max(settings.samples, _FEWEST_FOR_A_SEARCH))
        allowed = remaining / estimates(problem) / (_OVERRUN_WITH_SEARCH if problem.unknowns else _OVERRUN)
        budget = int(max(min(budget, allowed), _FEWEST_CALLS))
        plan = SamplingPlan(budget, settings.estimator, settings.samples, settings.precision)
        return replace(plan, target=settings.target_probability, cross_check=bool(problem.joint.variables))
