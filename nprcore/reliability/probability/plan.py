"""What every estimator takes, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability.tally import FailureTally

AUTO = "auto"


@dataclass(frozen=True)
class SamplingPlan:
    budget: int  # model calls for each requirement asked about
    estimator: str = AUTO
    samples: int | None = None
    precision: float = 0.02  # the relative standard error at which sampling stops
    target: float | None = None  # sampling goes on while an interval spans it
    least: float = 0.1  # the share of the budget that is spent in any case
    cross_check: bool = False  # whether importance sampling is checked against subset simulation


@dataclass(frozen=True)
class Estimation:
    """One estimator's job. Precision is sought for the requirements in `wanted`; the others share their points."""

    limit_state: LimitState
    plan: SamplingPlan
    runner: Runner
    seed: Seed
    wanted: Sequence[int]
    known_failures: Mapping[int, Array] = field(default_factory=dict)  # normal vectors, by requirement

    @property
    def budget(self) -> int:
        return self.plan.budget * max(len(self.wanted), 1)


@dataclass(frozen=True)
class FailureProbabilities:
    """By column: each requirement, then the system."""

    crashes_safe: list[Estimate]
    crashes_fail: list[Estimate]
    tally: FailureTally
    method: str  # the estimator that gave them
    exact_intervals: bool = False  # those of a plain count, which hold however few failures were seen
    extrapolated: frozenset[int] = frozenset()  # columns whose upper limit trusts the margin to lead to failure
    incomplete: frozenset[int] = frozenset()  # columns with more failure modes than the budget could find
