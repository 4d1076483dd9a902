"""The least and greatest failure probability over the set. With no unknowns they are one number.

The extremes are located first, then estimated again on fresh samples, so the search's luck does not enter them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import TAIL, Estimate
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.extreme_cases import (
    ExtremeCase,
    ExtremeCaseSearch,
    limit_over_set,
    target_at_worst_case,
)
from nprcore.reliability.bounds.extremes_over_set import Extremes, LocatedExtremes, columns_of, locate_by_search
from nprcore.reliability.bounds.severity import most_severe_case
from nprcore.reliability.probability.estimators import ESTIMATORS, estimate_failure
from nprcore.reliability.probability.plan import FailureProbabilities, SamplingPlan
from nprcore.reliability.probability.tally import FailureTally
from nprcore.reliability.proof.random_variables import impossible_failures
from nprcore.reliability.settings import ReliabilityProblem

Locator = Callable[[ExtremeCaseSearch, Array | None], LocatedExtremes]

TRUSTED_ERROR = 0.25
"""Past this relative error, a weighted estimate's own error bar is not to be relied on."""

BY_PROOF = "proof"
"""The method of a failure probability that is exactly 0."""

_LOWER_BOUND_SHARE = 2 / 3  # of the upper bound's budget, since no verdict rests on the lower bound
_SEVERITY_SHARE = 1 / 2  # the same, for the most severe case


@dataclass(frozen=True)
class FailurePoint:
    distance: float  # from the origin of standard normal space
    values: dict[str, float]


@dataclass(frozen=True)
class ProbabilityBounds:
    """Of one requirement, or of the system."""

    lower: Estimate  # at the best case, with failed runs taken as safe
    upper: Estimate  # at the worst case, with failed runs taken as failures
    upper_if_crashes_safe: Estimate
    worst_case: dict[str, float]  # without the unknowns that nothing reads
    best_case: dict[str, float]
    severity: tuple[float, float]  # and its standard error
    near_failure: tuple[FailurePoint, ...]
    method: str
    worst_case_converged: bool
    best_case_converged: bool
    rough: bool  # whether the upper bound's error is past `TRUSTED_ERROR`
    extrapolated: bool  # whether its limit trusts the margin to lead to failure
    modes_incomplete: bool  # whether there are more failure modes than the budget could find
    posterior_interval: tuple[float, float] | None = None
    proved: bool = False  # whether failure is impossible, so that both bounds are exactly 0

    @property
    def converged(self) -> bool:
        return self.worst_case_converged and self.best_case_converged and not (self.rough or self.modes_incomplete)


@dataclass(frozen=True)
class BoundsResult:
    bounds: list[ProbabilityBounds]  # each requirement's, then the system's if there are several
    tally: FailureTally | None  # at the worst case of the last of them
    located: LocatedExtremes | None  # None with no unknowns
    plan: SamplingPlan
    calls: int


def probability_bounds(
    task: ReliabilityProblem, runner: Runner, seed: Seed, locate: Locator = locate_by_search
) -> BoundsResult:
    """A fuzzy set is taken at its widest cut."""
    plan, first = task.plan(runner.ledger.remaining), runner.calls
    region = AdmissibleSet(task.problem, task.space.cut(0.0))
    search = ExtremeCaseSearch(
        region, runner, seed, plan.budget, adaptive=not ESTIMATORS[plan.estimator].plain, intervals=True
    )
    columns, located = columns_of(search), locate(search, task.posterior) if task.space.names else None
    only = ExtremeCase(np.empty(0), 0.0, converged=True)
    extremes = located.extremes if located else {(c, greatest): only for c in columns for greatest in (True, False)}
    found = _estimates(search, extremes, plan)
    bounds = [_bounds(search, column, extremes, found) for column in columns]
    if located:
        bounds = _with_greatest_severity(search, bounds, extremes, plan)
    if located and task.posterior is not None:
        scores = located.survey.scores
        bounds = [_with_posterior(own, scores[name]) for own, name in zip(bounds, columns.values(), strict=True)]
    if len(bounds) > 1:
        *parts, system = bounds
        seen = [part for part in parts if part.upper.seen]
        lower = _at_least(system.lower, [part.lower for part in seen], system.lower.value)
        upper = _at_least(system.upper, [part.upper for part in seen], system.upper.value_or_limit)
        bounds[-1] = replace(system, lower=lower, upper=upper)
    proved = impossible_failures(task.problem, region.space)
    bounds = [_proved(own) if holds else own for own, holds in zip(bounds, [*proved, all(proved)], strict=False)]
    tally = found[len(bounds) - 1, True].tally if bounds else None
    return BoundsResult(bounds, tally, located, plan, runner.calls - first)


def _estimates(
    search: ExtremeCaseSearch, extremes: Extremes, plan: SamplingPlan
) -> dict[tuple[int, bool], FailureProbabilities]:
    """Extremes that lie at one point share one sample."""
    runner, k = search.runner, len(search.region.problem.requirements)
    if not search.region.space.names:
        runner.doing("estimating the failure probability")
        only = estimate_failure(search.limit_state(np.empty(0)), plan, runner, search.seed.child("fresh"))
        return dict.fromkeys(extremes, only)
    wanted: dict[bytes, set[int]] = {}
    for (column, _), extreme in extremes.items():
        wanted.setdefault(extreme.point.tobytes(), set()).update([column] if column < k else range(k))
    found: dict[bytes, FailureProbabilities] = {}
    for (_, greatest), extreme in sorted(extremes.items(), key=lambda entry: not entry[0][1]):
        if (key := extreme.point.tobytes()) not in found:
            runner.doing(f"estimating the {'upper' if greatest else 'lower'} bound")
            own = (
                replace(plan, target=plan.target and target_at_worst_case(plan.target))
                if greatest
                else replace(plan, target=None, cross_check=False, budget=int(plan.budget * _LOWER_BOUND_SHARE))
            )
            with runner.seeking_failure():
                limit_state, seed = search.limit_state(extreme.point), search.seed.child("fresh")
                found[key] = estimate_failure(limit_state, own, runner, seed, sorted(wanted[key]))
    return {at: found[extreme.point.tobytes()] for at, extreme in extremes.items()}


def _bounds(
    search: ExtremeCaseSearch, column: int, extremes: Extremes, found: dict[tuple[int, bool], FailureProbabilities]
) -> ProbabilityBounds:
    best, worst, at_worst = extremes[column, False], extremes[column, True], found[column, True]
    upper, sure = at_worst.crashes_fail[column], at_worst.crashes_safe[column]
    lower = found[column, False].crashes_safe[column]
    if worst_case := _case(search, worst.point):
        upper = _allowing_for_the_search(upper)
    return ProbabilityBounds(
        lower=sure if lower.value > sure.value else lower,  # where the set hardly matters, the two estimates may cross
        upper=upper,
        upper_if_crashes_safe=sure,
        worst_case=worst_case,
        best_case=_case(search, best.point),
        severity=at_worst.tally.severity(column),
        near_failure=_near_failure(search, worst.point, at_worst.tally, column),
        method=at_worst.method,
        worst_case_converged=bool(worst.converged),
        best_case_converged=bool(best.converged),
        rough=bool(not at_worst.exact_intervals and upper.seen and upper.relative_error > TRUSTED_ERROR),
        extrapolated=column in at_worst.extrapolated,
        modes_incomplete=column in at_worst.incomplete,
    )


def _allowing_for_the_search(upper: Estimate) -> Estimate:
    return replace(upper, high=limit_over_set(upper.high)) if upper.seen else upper


def _with_greatest_severity(
    search: ExtremeCaseSearch, bounds: list[ProbabilityBounds], extremes: Extremes, plan: SamplingPlan
) -> list[ProbabilityBounds]:
    """A more severe case than the worst is estimated on fresh samples. The system's is the greatest of those seen."""
    search.runner.doing("seeking the greatest severity")
    severities, k = [own.severity for own in bounds], len(search.region.problem.requirements)
    plan = replace(plan, target=None, cross_check=False, budget=int(plan.budget * _SEVERITY_SHARE))
    for column, worst in ((c, extremes[c, True]) for c in range(k) if bounds[c].upper_if_crashes_safe.seen):
        if (point := most_severe_case(search, column, worst)) is not worst.point:
            with search.runner.seeking_failure():
                limit_state, seed = search.limit_state(point), search.seed.child("fresh severity")
                tally = estimate_failure(limit_state, plan, search.runner, seed, [column]).tally
            severities[column] = max(severities[column], tally.severity(column))
            severities[-1] = max(severities[-1], tally.severity(k))
    severities[-1:] = [max(severities)] if severities else []
    return [replace(own, severity=severity) for own, severity in zip(bounds, severities, strict=True)]


def _case(search: ExtremeCaseSearch, point: Array) -> dict[str, float]:
    problem = search.region.problem
    read = problem.reads | problem.joint.reads
    return {name: value for name, value in search.limit_state(point).unknowns.items() if name in read}


def _near_failure(
    search: ExtremeCaseSearch, point: Array, tally: FailureTally, column: int
) -> tuple[FailurePoint, ...]:
    if column >= len(tally.nearest) or not tally.nearest[column]:
        return ()
    limit_state, z = search.limit_state(point), np.array(tally.nearest[column])
    values = limit_state.problem.joint.from_normal(z, limit_state.fixed)
    return tuple(
        FailurePoint(float(np.linalg.norm(row)), {name: float(own[0, i]) for name, own in values.items()})
        for i, row in enumerate(z)
    )


def _with_posterior(bounds: ProbabilityBounds, scores: Array) -> ProbabilityBounds:
    """The survey's scores extrapolate where it saw no failure, so they are kept within the bounds."""
    ends = ndtr(-np.quantile(scores, [1 - TAIL, TAIL]))
    low, high = np.clip(ends, bounds.lower.value, bounds.upper.value_or_limit).tolist()
    return replace(bounds, posterior_interval=(bounds.lower.value if low < bounds.lower.high else low, high))


def _proved(bounds: ProbabilityBounds) -> ProbabilityBounds:
    """Exactly 0, unless a sample failed all the same, which only rounding at the very limit could cause."""
    if bounds.upper.seen:
        return bounds
    zero, interval = Estimate.unseen(0.0), bounds.posterior_interval and (0.0, 0.0)
    cases = bounds.worst_case, bounds.best_case
    exact = ProbabilityBounds(zero, zero, zero, *cases, (0.0, 0.0), (), BY_PROOF, True, True, False, False, False)
    return replace(exact, posterior_interval=interval, proved=True)


def _at_least(system: Estimate, parts: list[Estimate], shown: float) -> Estimate:
    """The system fails at least as often as any requirement, whatever the noise in separate estimates."""
    part = max(parts, key=lambda part: part.value, default=None)
    if part is None or part.value <= shown:
        return system
    return Estimate(part.value, max(system.low, part.low), max(system.high, part.high), system.seen)
