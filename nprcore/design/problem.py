"""A design problem, and what a search for its solution returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nprcore.formula.formula import Formula, Requirement
from nprcore.models.problem import Problem
from nprcore.numerics.estimate import Estimate
from nprcore.sets.product import UncertaintySet


@dataclass(frozen=True)
class DesignProblem:
    problem: Problem  # at the start design
    space: UncertaintySet
    ranges: Mapping[str, tuple[float, float]]  # of the design variables
    cost: Formula | None  # None to minimise the system's worst-case failure probability
    constraints: tuple[Requirement, ...]  # deterministic ones
    target_probability: float | None
    target_index: float | None
    search: str  # a name in `search.SEARCHES`
    iterations: int


@dataclass(frozen=True)
class DesignCheck:
    """A design's reliability on fresh samples, by requirement or for the system."""

    meets_target: bool
    probabilities: dict[str, Estimate] = field(default_factory=dict)
    indices: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class CheckedDesign:
    values: dict[str, float]
    objective: float
    check: DesignCheck
    broken_constraints: tuple[Requirement, ...]


@dataclass(frozen=True)
class Iterate:
    values: dict[str, float]
    cost: float
    slack: float  # of the tightest reliability constraint


@dataclass(frozen=True)
class DesignResult:
    best: CheckedDesign
    start: CheckedDesign
    meets_target: bool | None  # None with no target
    converged: bool
    history: tuple[Iterate, ...]
    surrogate_converged: bool = True
