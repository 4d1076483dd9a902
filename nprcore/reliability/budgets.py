"""How many model calls verification and design plan for. It depends on the problem alone, never on a clock."""

from nprcore.models.base import Model
from nprcore.models.command.model import CommandModel
from nprcore.models.problem import Problem

_PER_ESTIMATE = {"vectorized": 195_000, "per point": 20_000, "command": 2_000}
"""About a second of a vectorised model; a slower kind of model gets a tenth of the calls."""

CHEAP_BUDGET = 10_000
"""From this budget on a model is taken to be cheap. It lies between those of a command and of Python per point."""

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
