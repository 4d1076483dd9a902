"""The design search: a method proposes a design, and a check on fresh samples accepts it or corrects the constraint.

The result is the best of the designs that were checked, the start among them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.design import methods
from nprcore.design.constraint import ReliabilityConstraint
from nprcore.design.index_constraint import IndexConstraint
from nprcore.design.probability_constraint import ProbabilityConstraint, usual_error
from nprcore.design.problem import CheckedDesign, DesignProblem, DesignResult, Iterate
from nprcore.design.regions import RegionSearch
from nprcore.design.terms import DeterministicTerms
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.budgets import default_budget, estimates
from nprcore.reliability.survey import SYSTEM

_CORRECTIONS = 4  # by the last, the spare allowance is eight times the first
_SAME_WORST_CASE = 0.01  # of each variable's size: after a shorter correction the set is not searched again
_SAME_DESIGN = 1e-9  # in the unit cube
_VERIFICATIONS = 15  # under a cap on calls, the search plans as if it were so many; it seldom takes half of that
_LEAST_BUDGET = 200  # for an estimate, below which it says nothing


@dataclass(frozen=True)
class _Method:
    run: Callable[[RegionSearch], bool]  # returns whether it converged
    resume: Callable[[RegionSearch], bool] | None  # the same, after a check has met a worse case than any that it knew


def optimize_design(task: DesignProblem, runner: Runner, seed: Seed) -> DesignResult:
    terms, method = DeterministicTerms(task, runner), SEARCHES[task.search](task)
    start = terms.cube.point(np.array([task.problem.fixed[name] for name in task.ranges]))
    search = RegionSearch(_reliability_constraint(task, runner, seed), terms, seed.child("regions"), start)
    runner.doing("checking the start design")
    checked = [_check(search, {name: task.problem.fixed[name] for name in task.ranges})]
    converged, searched_at = method.run(search), start
    # A rare probability changes three times as fast as its normal index, so this much slack is three errors to spare.
    worth_correcting = usual_error(search.constraint.scenarios.budget)
    for correction in range(_CORRECTIONS + 1):
        runner.doing("checking the design on fresh samples")
        x, believed = search.x, search.slack
        near = np.all(np.abs(x - searched_at) < _SAME_WORST_CASE * terms.cube.lengths(x))
        thorough = not (correction and near)
        checked.append(_check(search, terms.cube.design(x), thorough=thorough))
        searched_at = x if thorough else searched_at
        met, slack = checked[-1].check.meets_target, search.slack
        surprised = slack < believed - methods.SURPRISE
        done = met and (slack < worth_correcting or correction) if task.cost else not surprised
        if done or correction == _CORRECTIONS:
            break
        if correction and not surprised:
            search.constraint.tighten()
        if surprised and method.resume:
            converged = method.resume(search)
        else:
            methods.correct(search)
        if np.abs(search.x - x).max() < _SAME_DESIGN:
            break
    if not checked[-1].check.meets_target and (fallback := _check_safe_iterate(search)):
        checked.append(fallback)
    best = min(reversed(checked), key=_rank)
    limit = task.target_probability
    meets = best.check.meets_target if task.cost else (best.objective <= limit if limit else None)
    # A search that found designs to meet the target, but did not end on one, has not converged.
    converged &= not task.cost or not meets or any(own.check.meets_target for own in checked[1 : correction + 2])
    history = tuple(Iterate(terms.cube.design(point), cost, slack) for point, cost, slack in search.history)
    return DesignResult(best, checked[0], meets, converged, history)


def _moving(task: DesignProblem) -> _Method:
    if not task.problem.joint.variables:
        return _Method(methods.cheapest_for_index, methods.cheapest_for_index)
    return _Method(methods.cheapest_for_probability if task.cost else methods.safest, methods.resume)


SEARCHES: dict[str, Callable[[DesignProblem], _Method]] = {
    "moving": _moving,
    "widening": lambda _: _Method(methods.widening, None),
}


def _reliability_constraint(task: DesignProblem, runner: Runner, seed: Seed) -> ReliabilityConstraint:
    problem, k = task.problem, len(task.problem.requirements)
    affordable = runner.ledger.remaining / (_VERIFICATIONS * estimates(problem))
    budget = int(max(min(default_budget(problem.model), affordable), _LEAST_BUDGET))
    if not problem.joint.variables:
        index = 1.0 if task.target_index is None else task.target_index
        return IndexConstraint(problem, task.space.cut(1.0), runner, seed, budget, index)
    columns, target = (list(range(k)), task.target_probability) if task.cost else ([k], None)
    return ProbabilityConstraint(problem, task.space.cut(0.0), runner, seed, budget, columns, target)


def _check(search: RegionSearch, values: dict[str, float], *, thorough: bool = True) -> CheckedDesign:
    terms, check = search.terms, search.constraint.check(values, thorough=thorough)
    objective = terms.cost(search.x) if terms.task.cost else check.probabilities[SYSTEM].value_or_limit
    broken = tuple(own for own, unmet in zip(terms.task.constraints, terms.broken(search.x), strict=True) if unmet)
    return CheckedDesign(values, objective, check, broken)


def _check_safe_iterate(search: RegionSearch) -> CheckedDesign | None:
    """Of the designs that the search passed through, the cheapest that still seems to meet the target."""
    points = np.array([point for point, _, _ in search.history] or [search.x])
    plain, slacks = search.terms(points), search.constraint.slacks(search.terms.cube.columns(points)).min(axis=1)
    if not (safe := (slacks > methods.SURPRISE) & (plain[:, 1:] >= 0).all(axis=1) & np.isfinite(plain[:, 0])).any():
        return None
    search.x = points[safe][plain[safe, 0].argmin()]
    return _check(search, search.terms.cube.design(search.x))


def _rank(design: CheckedDesign) -> tuple[bool, int, bool, float]:
    """The constraints come first, then the target. Of designs that miss the target, the safest is the best."""
    check = design.check
    dangers = [*(-index for index in check.indices.values()), *(p.value for p in check.probabilities.values())]
    measure = design.objective if check.meets_target else max(dangers)
    return bool(np.isnan(design.objective)), len(design.broken_constraints), not check.meets_target, measure
