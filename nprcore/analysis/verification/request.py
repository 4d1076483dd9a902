"""What verification is asked."""

import math
from dataclasses import dataclass

from nprcore.arrays import Array
from nprcore.models.problem import Problem
from nprcore.reliability.budgets import budget_per_estimate, estimates
from nprcore.reliability.probability.estimators import SamplingPlan
from nprcore.sets.product import UncertaintySet
from nprcore.study.schema import Surrogate, Target, Verify


@dataclass(frozen=True)
class VerificationRequest:
    problem: Problem
    space: UncertaintySet
    settings: Verify
    target: Target | None = None
    surrogate: Surrogate | None = None
    posterior: Array | None = None  # (n, unknowns), in the order of `space.names`

    def plan(self, remaining: float = math.inf) -> SamplingPlan:
        """`remaining` is what the study's cap leaves."""
        settings = self.settings
        budget = budget_per_estimate(self.problem, settings)
        if settings.method == "monte-carlo" and settings.samples and not settings.budget:
            budget = min(budget, max(settings.samples, 200)) if self.problem.joint.variables else budget
        budget = int(
            max(min(budget, remaining / estimates(self.problem) / (1.5 if self.problem.unknowns else 1.1)), 20)
        )
        method = "auto" if settings.method == "niss" else settings.method
        return SamplingPlan(
            budget,
            method,
            settings.samples,
            settings.precision,
            self.target.failure_probability if self.target else None,
        )
