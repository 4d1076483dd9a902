"""The design search: regions tried one after another, then a check on fresh samples that corrects the constraint.

The moving region follows the best design, shrinking along variables that turn back and growing along those that do
not. The widening region is the thesis's (4.5.1): it stays on the start, grows by 5 % a step, and fixes each variable
once its best value lies inside. Both are local searches; the moving one starts from the best of a coarse sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.design.problem import CheckedDesign, DesignCheck, DesignProblem, DesignResult, Iterate
from nprcore.design.reliability_constraints import IndexConstraint, ProbabilityConstraint, ReliabilityConstraint
from nprcore.design.trust_region import DeterministicTerms, RegionOptimum, best_within
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.qmc import even_uniforms
from nprcore.parallel import Seed
from nprcore.reliability.budgets import default_budget, estimates
from nprcore.reliability.survey import SYSTEM

_CORRECTIONS = 4
_SAFE_ENOUGH = 8.5  # a normal index, past which no estimate is made


@dataclass
class _TrustRegionSearch:
    constraint: ReliabilityConstraint
    terms: DeterministicTerms
    seed: Seed
    x: Array
    history: list[tuple[Array, float, float]] = field(default_factory=list)  # each design, its cost and its gap

    @property
    def slack(self) -> float:
        return self._look(self.x)[1]

    def _look(self, x: Array) -> tuple[float, float]:
        return float(self.terms(x[None])[0, 0]), float(self.constraint.slacks(self.terms.columns(x[None])).min())

    def _step(self, low: Array, high: Array) -> RegionOptimum:
        self.terms.runner.doing(f"region {len(self.history) + 1}")
        return best_within(self.x, low.clip(0, 1), high.clip(0, 1), self.constraint, self.terms, self.seed.rng())

    def choose_start(self) -> None:
        points = np.vstack([self.x, even_uniforms(8 * len(self.x) + 8, len(self.x), self.seed.child("look").rng())])
        plain, slacks = self.terms(points), self.constraint.slacks(self.terms.columns(points)).min(axis=1)
        broken = np.sum(~(plain[:, 1:] >= 0), axis=1) + np.isnan(plain[:, 0])
        self.x = points[np.lexsort([plain[:, 0], -(np.minimum(slacks, 0) if self.terms.cost else slacks), broken])[0]]
        self.constraint.update_worst_cases(self.terms.design(self.x), thorough=True)

    def move(self, size: float, iterations: int, *, reviewing: bool = True) -> bool:
        """Returns whether the design came to rest."""
        half, last, reviewed, idle = np.full(len(self.x), size), np.zeros(len(self.x)), self.x, 0
        for _ in range(iterations):
            if reviewing and np.abs(self.x - reviewed).max() > 0.01:
                self.constraint.update_worst_cases(self.terms.design(self.x), thorough=False)
                reviewed = self.x
            step, cost_before = self._step(self.x - half, self.x + half), float(self.terms(self.x[None])[0, 0])
            (cost, slack), moved = self._look(step.point), step.point - self.x
            aim = min(step.slack_before, 0) - 0.3 * (step.slack_before > -0.3) if self.terms.cost else step.slack_before
            if np.isnan(cost) or slack < min(aim, step.predicted_slack) - 1e-3:  # the components misled
                self.history.append((self.x, cost_before, step.slack_before))
                half, idle = half / 2, idle + (half.max() < 0.004)
            else:
                self.x = step.point
                self.history.append((self.x, cost, slack))
                at_edge = np.abs(moved) > 0.95 * half
                half = np.minimum(half * np.where(moved * last < 0, 0.5, np.where(at_edge, 1.4, 0.7)), 0.3).clip(5e-4)
                last, gained = moved, abs(slack - step.slack_before)
                steady = abs(cost - cost_before) <= 3e-4 * abs(cost) and (
                    gained < 0.01 or (self.terms.cost and slack > 0)
                )
                idle = idle + 1 if steady and abs(slack - step.predicted_slack) < 0.01 + 0.05 * abs(slack) else 0
            if idle >= 2 or (not self.terms.cost and slack > _SAFE_ENOUGH):
                return True
        return False

    def widen(self, iterations: int) -> bool:
        start, free = self.x, np.ones(len(self.x), bool)
        nominal = np.abs(list(self.terms.design(start).values())) / np.ptp(list(self.terms.ranges.values()), axis=1)
        for j in range(1, iterations + 1):
            half = 0.05 * j * np.where(nominal > 0.1, nominal, 1)
            low, high = np.where(free, start - half, self.x), np.where(free, start + half, self.x)
            self.x = self._step(low, high).point
            self.constraint.update_worst_cases(self.terms.design(self.x), thorough=False)
            self.history.append((self.x, *self._look(self.x)))
            free &= np.abs(self.x - start) > 0.99 * half
            if not free.any():
                return True
        return False


def _moving(search: _TrustRegionSearch, iterations: int) -> bool:
    search.choose_start()
    return search.move(0.15, iterations)


@dataclass(frozen=True)
class SearchMethod:
    run: Callable[[_TrustRegionSearch, int], bool]  # returns whether it converged
    resumes: bool  # whether it goes on when the check meets a worse case than any that it knew


SEARCHES = {"moving": SearchMethod(_moving, True), "widening": SearchMethod(_TrustRegionSearch.widen, False)}


def optimize_design(task: DesignProblem, runner: Runner, seed: Seed) -> DesignResult:
    problem, method, constraint = task.problem, SEARCHES[task.search], _reliability_constraint(task, runner, seed)
    terms = DeterministicTerms(problem, task.space, task.ranges, task.cost, task.constraints, runner)
    start = np.array([(problem.fixed[name] - low) / (high - low) for name, (low, high) in task.ranges.items()])
    runner.doing("checking the start design")
    checked = [(start, constraint.check(terms.design(start)))]
    search = _TrustRegionSearch(constraint, terms, seed.child("regions"), start)
    converged = method.run(search, task.iterations)
    for correction in range(_CORRECTIONS + 1):
        runner.doing("checking the design on fresh samples")
        believed = search.slack
        checked.append((search.x, constraint.check(terms.design(search.x))))
        surprised = search.slack < believed - 0.1
        done = checked[-1][1].meets_target and (search.slack < 0.006 or correction) if task.cost else not surprised
        if done or correction == _CORRECTIONS:
            break
        if surprised and method.resumes:
            converged = search.move(0.08, task.iterations)
        else:
            search.move(0.01, 10, reviewing=False)
        if np.abs(search.x - checked[-1][0]).max() < 1e-9:
            break
    return _result(task, search, checked, converged)


def _reliability_constraint(task: DesignProblem, runner: Runner, seed: Seed) -> ReliabilityConstraint:
    problem, k = task.problem, len(task.problem.requirements)
    budget = int(max(min(default_budget(problem.model), runner.ledger.remaining / (15 * estimates(problem))), 200))
    if not problem.joint.variables:
        index = 1.0 if task.target_index is None else task.target_index
        return IndexConstraint(problem, task.space.cut(1.0), runner, seed, budget, index)
    columns, target = (list(range(k)), task.target_probability) if task.cost else ([k], None)
    return ProbabilityConstraint(problem, task.space.cut(0.0), runner, seed, budget, columns, target)


def _result(
    task: DesignProblem, search: _TrustRegionSearch, checked: list[tuple[Array, DesignCheck]], converged: bool
) -> DesignResult:
    """`checked` runs from the start design to the last. With no cost, the safest of them is the result."""
    terms = search.terms

    def describe(x: Array, check: DesignCheck) -> CheckedDesign:
        objective = float(terms(x[None])[0, 0]) if terms.cost else check.probabilities[SYSTEM].value_or_limit
        return CheckedDesign(terms.design(x), objective, check)

    allowed = [pair for pair in checked[:-1] if not terms.cost and (terms(pair[0][None])[0, 1:] >= 0).all()]
    x, last = min([checked[-1], *allowed], key=lambda pair: describe(*pair).objective)
    best, first = describe(x, last), describe(*checked[0])
    corners = terms(np.array([np.zeros(len(x)), np.ones(len(x))]))[:, 1:]
    unmet = ~(terms(x[None])[0, 1:] >= -1e-6 * np.nan_to_num(np.abs(corners)).max(axis=0))
    broken = tuple(constraint for constraint, missed in zip(terms.constraints, unmet, strict=True) if missed)
    limit = task.target_probability
    met = last.meets_target if terms.cost else (best.objective <= limit if limit else None)
    history = tuple(Iterate(terms.design(point), cost, slack) for point, cost, slack in search.history)
    return DesignResult(best, first, met, broken, converged, history)
