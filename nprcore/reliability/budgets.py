"""How many model calls verification and design plan for. It depends on the study alone, never on a clock."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from nprcore.models.base import Model
from nprcore.models.command.model import CommandModel
from nprcore.models.problem import Problem
from nprcore.study.schema import Verify

if TYPE_CHECKING:
    from nprcore.study.study import Study

_PER_ESTIMATE = {"vectorized": 195_000, "per point": 20_000, "command": 2_000}
_ESTIMATES_FOR_BOUNDS = 6
"""Bounds over a set cost about this many estimates for each requirement: two searches, two estimates and a survey."""


def default_budget(model: Model) -> int:
    """For one failure probability, or one index with its safe fraction."""
    kind = "vectorized" if model.vectorized else "command" if isinstance(model, CommandModel) else "per point"
    return _PER_ESTIMATE[kind]


def estimates(problem: Problem) -> int:
    """The size of a verification, in single estimates."""
    requirements = max(len(problem.requirements), 1)
    if problem.unknowns and problem.joint.variables:
        return _ESTIMATES_FOR_BOUNDS * (requirements + (requirements > 1))
    return requirements


def budget_per_estimate(problem: Problem, settings: Verify) -> int:
    return settings.budget // estimates(problem) if settings.budget else default_budget(problem.model)


@dataclass(frozen=True)
class Effort:
    """Guesses for `npr check`."""

    verification: int
    design: int

    @classmethod
    def of(cls, study: "Study") -> "Effort":
        spec, problem = study.spec, study.problem
        if spec.surrogate:
            return cls(spec.surrogate.budget, spec.surrogate.budget)
        each = spec.verify.samples or budget_per_estimate(problem, spec.verify) // 2
        regions = 10 * default_budget(problem.model) // 50 * (2 * len(study.variables.designs) + 6)
        return cls(each * estimates(problem), regions * estimates(problem) // (3 if problem.unknowns else 1))
