"""What a study asks of verification, and the same as plain settings."""

from dataclasses import dataclass

from nprcore.arrays import Array
from nprcore.models.problem import Problem
from nprcore.reliability.settings import ReliabilityProblem, ReliabilitySettings
from nprcore.sets.product import UncertaintySet
from nprcore.study.schema import Surrogate, Target, Verify
from nprcore.study.verify_methods import VERIFY_METHODS


@dataclass(frozen=True)
class VerificationRequest:
    problem: Problem
    space: UncertaintySet
    settings: Verify
    target: Target | None = None
    surrogate: Surrogate | None = None
    posterior: Array | None = None  # (n, unknowns), in the order of `space.names`

    @property
    def task(self) -> ReliabilityProblem:
        spec, method, target = self.settings, VERIFY_METHODS[self.settings.method], self.target
        settings = ReliabilitySettings(
            method.estimator,
            method.approximation,
            spec.samples,
            spec.precision,
            spec.budget,
            spec.reach,
            target_probability=target.failure_probability if target else None,
            target_index=target.index if target else None,
        )
        return ReliabilityProblem(self.problem, self.space, settings, self.posterior)
