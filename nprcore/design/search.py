"""The design search: regions tried one after another, then a check on fresh samples that corrects the aim.

The moving region follows the best design, shrinking along variables that turn back and growing along those that do
not. The widening region is the thesis's (4.5.1): it stays on the start, grows by 5 % a step, and fixes each variable
once its best value lies inside. Both are local searches; the moving one starts from the best of a coarse look.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.arrays import Array
from nprcore.design.reliability_constraints import Check, IndexConstraint, ProbabilityConstraint, ReliabilityConstraint
from nprcore.design.trust_region import Step, Terms, best_within
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_uniforms
from nprcore.parallel import Seed
from nprcore.reliability.budgets import default_budget, estimates
from nprcore.sets.product import UncertaintySet
from nprcore.study.coherence import LEAST_FAILURE
from nprcore.study.schema import Design, Surrogate, Target

_CORRECTIONS = 4
_SAFE_ENOUGH = 8.5  # a normal index, past which no estimate is made


@dataclass(frozen=True)
class DesignProblem:
    problem: Problem
    space: UncertaintySet
    ranges: Mapping[str, tuple[float, float]]
    settings: Design
    target: Target | None
    surrogate: Surrogate | None = None


@dataclass
class _Walk:
    judge: ReliabilityConstraint
    terms: Terms
    seed: Seed
    x: Array
    trail: list[tuple[Array, float, float]] = field(default_factory=list)  # each design, its cost and its gap

    @property
    def gap(self) -> float:
        return self._look(self.x)[1]

    def _look(self, x: Array) -> tuple[float, float]:
        return float(self.terms(x[None])[0, 0]), float(self.judge.gaps(self.terms.columns(x[None])).min())

    def _step(self, low: Array, high: Array) -> Step:
        self.terms.runner.doing(f"region {len(self.trail) + 1}")
        return best_within(self.x, low.clip(0, 1), high.clip(0, 1), self.judge, self.terms, self.seed.rng())

    def look_around(self) -> None:
        points = np.vstack([self.x, even_uniforms(8 * len(self.x) + 8, len(self.x), self.seed.child("look").rng())])
        plain, gaps = self.terms(points), self.judge.gaps(self.terms.columns(points)).min(axis=1)
        broken = np.sum(~(plain[:, 1:] >= 0), axis=1) + np.isnan(plain[:, 0])
        self.x = points[np.lexsort([plain[:, 0], -(np.minimum(gaps, 0) if self.terms.cost else gaps), broken])[0]]
        self.judge.review(self.terms.design(self.x), thorough=True)

    def move(self, size: float, iterations: int, *, reviewing: bool = True) -> bool:
        """Returns whether the design came to rest."""
        half, last, reviewed, idle = np.full(len(self.x), size), np.zeros(len(self.x)), self.x, 0
        for _ in range(iterations):
            if reviewing and np.abs(self.x - reviewed).max() > 0.01:
                self.judge.review(self.terms.design(self.x), thorough=False)
                reviewed = self.x
            step, cost_before = self._step(self.x - half, self.x + half), float(self.terms(self.x[None])[0, 0])
            (cost, gap), moved = self._look(step.point), step.point - self.x
            aim = min(step.gap_before, 0) - 0.3 * (step.gap_before > -0.3) if self.terms.cost else step.gap_before
            if np.isnan(cost) or gap < min(aim, step.predicted_gap) - 1e-3:  # the components misled
                self.trail.append((self.x, cost_before, step.gap_before))
                half, idle = half / 2, idle + (half.max() < 0.004)
            else:
                self.x = step.point
                self.trail.append((self.x, cost, gap))
                at_edge = np.abs(moved) > 0.95 * half
                half = np.minimum(half * np.where(moved * last < 0, 0.5, np.where(at_edge, 1.4, 0.7)), 0.3).clip(5e-4)
                last, gained = moved, abs(gap - step.gap_before)
                steady = abs(cost - cost_before) <= 3e-4 * abs(cost) and (
                    gained < 0.01 or (self.terms.cost and gap > 0)
                )
                idle = idle + 1 if steady and abs(gap - step.predicted_gap) < 0.01 + 0.05 * abs(gap) else 0
            if idle >= 2 or (not self.terms.cost and gap > _SAFE_ENOUGH):
                return True
        return False

    def widen(self, iterations: int) -> bool:
        start, free = self.x, np.ones(len(self.x), bool)
        nominal = np.abs(list(self.terms.design(start).values())) / np.ptp(list(self.terms.ranges.values()), axis=1)
        for j in range(1, iterations + 1):
            half = 0.05 * j * np.where(nominal > 0.1, nominal, 1)
            low, high = np.where(free, start - half, self.x), np.where(free, start + half, self.x)
            self.x = self._step(low, high).point
            self.judge.review(self.terms.design(self.x), thorough=False)
            self.trail.append((self.x, *self._look(self.x)))
            free &= np.abs(self.x - start) > 0.99 * half
            if not free.any():
                return True
        return False


def search(brief: DesignProblem, runner: Runner, seed: Seed) -> Finding:
    if brief.surrogate:
        from nprcore.design.adaptive_kriging import design_by_surrogate

        return design_by_surrogate(brief, runner, seed)
    problem, settings = brief.problem, brief.settings
    cost = None if settings.minimize == LEAST_FAILURE else Formula(settings.minimize)
    judge = _judge(brief, bool(cost), runner, seed)
    terms = Terms(problem, brief.space, brief.ranges, cost, tuple(map(Requirement, settings.constraints)), runner)
    start = np.array([(problem.fixed[name] - low) / (high - low) for name, (low, high) in brief.ranges.items()])
    runner.doing("checking the start design")
    first, walk = judge.check(terms.design(start)), _Walk(judge, terms, seed.child("regions"), start)
    if settings.search == "widening":
        settled = walk.widen(settings.iterations)
    else:
        walk.look_around()
        settled = walk.move(0.15, settings.iterations)
    checked = [(start, first)]
    for correction in range(_CORRECTIONS + 1):
        runner.doing("checking the design on fresh samples")
        believed = walk.gap
        checked.append((walk.x, judge.check(terms.design(walk.x))))
        surprised = walk.gap < believed - 0.1  # the check met a worse case than any that the walk knew
        done = checked[-1][1].meets_target and (walk.gap < 0.006 or correction) if cost else not surprised
        if done or correction == _CORRECTIONS:
            break
        if surprised and settings.search == "moving":
            settled = walk.move(0.08, settings.iterations)
        else:
            walk.move(0.01, 10, reviewing=False)
        if np.abs(walk.x - checked[-1][0]).max() < 1e-9:
            break
    return _finding(brief, walk, checked, settled)


def _judge(brief: DesignProblem, cheapest: bool, runner: Runner, seed: Seed) -> ReliabilityConstraint:
    problem, target, k = brief.problem, brief.target, len(brief.problem.requirements)
    budget = int(max(min(default_budget(problem.model), runner.ledger.remaining / (15 * estimates(problem))), 200))
    if not problem.joint.variables:
        index = target.index if target and target.index is not None else 1.0
        return IndexConstraint(problem, brief.space.cut(1.0), runner, seed, budget, index)
    columns, limit = (list(range(k)), target.failure_probability) if cheapest and target else ([k], None)
    return ProbabilityConstraint(problem, brief.space.cut(0.0), runner, seed, budget, columns, limit)


def _finding(brief: DesignProblem, walk: _Walk, checked: list[tuple[Array, Check]], settled: bool) -> Finding:
    """`checked` runs from the start design to the last. With no cost, the safest of them is the result."""
    terms = walk.terms

    def describe(x: Array, check: Check) -> dict[str, Any]:
        objective = terms(x[None])[0, 0] if terms.cost else check.record["system"]["failure_probability"]
        return {"values": terms.design(x), "objective": objective, "check": check.record}

    allowed = [pair for pair in checked[:-1] if not terms.cost and (terms(pair[0][None])[0, 1:] >= 0).all()]
    x, last = min([checked[-1], *allowed], key=lambda pair: describe(*pair)["objective"])
    best, first = describe(x, last), describe(*checked[0])
    corners = terms(np.array([np.zeros(len(x)), np.ones(len(x))]))[:, 1:]
    unmet = ~(terms(x[None])[0, 1:] >= -1e-6 * np.nan_to_num(np.abs(corners)).max(axis=0))
    broken = [constraint.text for constraint, missed in zip(terms.constraints, unmet, strict=True) if missed]
    limit = brief.target.failure_probability if brief.target else None
    met = last.meets_target if terms.cost else (best["objective"] <= limit if limit else None)
    warnings = [f"No design was found that meets the constraint {text}." for text in broken]
    if met is False:
        warnings.append(
            "No design was found that meets the target. The one given is the safest that the search reached."
        )
    if not settled:
        warnings.append("The design search did not converge, so a better design may exist. Raise `design.iterations`.")
    record = {**best, "minimize": brief.settings.minimize, "start": first, "meets_target": met}
    record |= {"meets_constraints": not broken, "converged": settled, "iterations": len(walk.trail)}
    points, costs, gaps = map(np.array, zip(*walk.trail, strict=True))
    return Finding(record, {"designs": terms.columns(points), "progress": {"cost": costs, "gap": gaps}}, warnings)
