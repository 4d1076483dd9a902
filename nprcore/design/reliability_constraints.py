"""How safe a design is, in a form that is cheap and smooth near one design.

A constraint keeps the worst cases that it found at recent designs. At each it gives a slack: positive where the target
is met, in units of the normal index or of the set. A worst case moves with the design, but to first order that changes
nothing, so the cases need only be renewed between regions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from nprcore.arrays import Array
from nprcore.design.problem import DesignCheck
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.common_random_numbers import CommonRandomNumbers, score
from nprcore.reliability.bounds.extreme_cases import ExtremeCaseSearch
from nprcore.reliability.index.nearest_failure import NOT_CONVERGED
from nprcore.reliability.index.signed_index import Index, IndexSearch, scaled_point
from nprcore.reliability.limit_state import resolved
from nprcore.reliability.probability.estimators import estimate_failure
from nprcore.reliability.probability.plan import SamplingPlan
from nprcore.reliability.survey import SYSTEM
from nprcore.sets.product import UncertaintySet

Design = Mapping[str, float]

_KEPT_CASES = 6


class ReliabilityConstraint(Protocol):
    def update_worst_cases(self, design: Design, *, thorough: bool) -> None:
        """Renew the worst cases. A thorough review searches the whole set, not just near the last ones."""

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        """`(B, cases)`."""

    def check(self, design: Design) -> DesignCheck:
        """Also corrects the slacks by what it finds."""


def _renewed(cases: list[Array], point: Array, scale: Array) -> list[Array]:
    """The new worst case first, then earlier ones that lie well apart from it."""
    return [point, *(case for case in cases if np.any(np.abs(case - point) > 0.25 * scale))][:_KEPT_CASES]


@dataclass
class ProbabilityConstraint:
    problem: Problem
    space: UncertaintySet
    runner: Runner
    seed: Seed
    budget: int
    columns: list[int]  # the requirements; or the system, when its probability is the objective
    target: float | None
    cases: dict[int, list[Array]] = field(default_factory=dict)
    numbers: dict[int, CommonRandomNumbers] = field(default_factory=dict)
    needed: dict[int, float] = field(default_factory=dict)
    checks: int = 0

    def _search(self, design: Design) -> ExtremeCaseSearch:
        return ExtremeCaseSearch(
            AdmissibleSet(self.problem.at(design), self.space), self.runner, self.seed, self.budget // 2
        )

    def update_worst_cases(self, design: Design, *, thorough: bool) -> None:
        search = self._search(design)
        for column in self.columns:
            known = self.cases.get(column, [])
            with self.runner.seeking_failure():
                if thorough or not known:
                    worst = search.find(column, greatest=True, hints=known)
                    densities = list(worst.densities)
                else:
                    scores = search.scores(np.array(known), self.numbers[column], [column], crashes_fail=True)
                    worst = search.descend(known[scores.argmin()], self.numbers[column], column, True)
                    densities = search.densities_at(worst.point, column, True, 0) if search.rare(worst.score) else []
            self.cases[column] = _renewed(known, worst.point, np.ptp(self.space.bounds, axis=1))
            self.numbers[column] = search.random_numbers("aimed", densities)
            self.needed.setdefault(column, -ndtri(0.96 * self.target) if self.target else 0.0)

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        return np.column_stack(
            [self._scores(designs, c, case) - self.needed[c] for c in self.columns for case in self.cases[c]]
        )

    def _scores(self, designs: Mapping[str, Array], column: int, case: Array) -> Array:
        n = len(next(iter(designs.values())))
        cases = {**designs, **self.space.columns(np.tile(case, (n, 1)))}
        exists = np.broadcast_to(self.problem.joint.feasible({**self.problem.fixed, **cases}), n)
        with self.runner.seeking_failure():
            return np.where(
                exists, score(self.problem, cases, self.numbers[column], [column], self.runner)[0][:, 0], -10.0
            )

    def check(self, design: Design) -> DesignCheck:
        self.update_worst_cases(design, thorough=True)
        self.checks += 1
        search, names, record, met = self._search(design), [*self.problem.requirements, SYSTEM], {}, True
        for column in self.columns:
            case = self.cases[column][0]
            rough = float(self._scores({name: np.array([v]) for name, v in design.items()}, column, case)[0])
            near = self.target is not None and 0.5 < ndtr(-rough) / self.target < 2
            plan = SamplingPlan(self.budget, precision=0.004 if near else 0.05)
            wanted = [column] if column < len(names) - 1 else None
            found = estimate_failure(
                search.limit_state(case), plan, self.runner, self.seed.child("check", self.checks), wanted
            ).crashes_fail[column]
            record[names[column]] = found
            if self.target and found.seen and found.value < 1:
                # Tighten the target by six errors, so that verification, with an error as large, can still say "pass".
                error = min(found.relative_error, 0.15) if near else 0.007
                error += 0.003 * bool(self.space.names)  # its search may also end at a slightly worse case
                self.needed[column] = -ndtri(self.target / (1 + 6 * error)) + rough + ndtri(found.value)
                met &= found.value * (1 + 4 * error) <= self.target
            elif self.target:
                met &= found.value == 0
        return DesignCheck(met, record)


@dataclass
class IndexConstraint:
    """The index is at least the target where the margin holds at the worst point of the set scaled by the target."""

    problem: Problem
    space: UncertaintySet
    runner: Runner
    seed: Seed
    budget: int
    target: float
    cases: dict[int, list[Array]] = field(default_factory=dict)
    slopes: dict[int, float] = field(default_factory=dict)  # the margin lost per unit of scale

    def update_worst_cases(self, design: Design, *, thorough: bool) -> None:
        self._indices(design, self.budget if thorough else min(self.budget, 9_000))

    def _indices(self, design: Design, budget: int) -> list[Index]:
        region, k = AdmissibleSet(self.problem.at(design), self.space), len(self.problem.requirements)
        nothing = (np.empty((0, len(self.space.names))), np.empty((0, k)))
        search = IndexSearch(region, self.runner, self.seed, budget, max(8, 2 * self.target), *nothing)
        indices = [search.one([column]) for column in range(k)]
        for column, index in enumerate(indices):
            centre = point = region.anchors[index.branch]
            if index.normalised is not None and abs(index.value) > 1e-9:
                point = scaled_point(region, index.branch, index.normalised[None] * self.target * 1.001 / index.value)[
                    0
                ]
            self.cases[column] = _renewed(self.cases.get(column, []), point, np.ptp(self.space.bounds, axis=1))
            with self.runner.seeking_failure():
                ends = self.runner.margins(region.problem.table(self.space.columns(np.array([centre, point]))))[
                    :, column
                ]
            slope = abs(ends[0] - ends[1]) / max(self.target, 1e-3)
            self.slopes[column] = slope if slope > 0 else abs(np.nan_to_num(ends[0])) / 8 or 1.0
        return indices

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        n, columns = len(next(iter(designs.values()))), []
        for column, cases in self.cases.items():
            for case in cases:
                with self.runner.seeking_failure():
                    margins = self.runner.margins(
                        self.problem.table({**designs, **self.space.columns(np.tile(case, (n, 1)))})
                    )
                columns.append(resolved(margins[:, column], crashes_fail=True) / self.slopes[column])
        return np.arcsinh(np.column_stack(columns).clip(-1e4, 1e4))

    def check(self, design: Design) -> DesignCheck:
        indices = self._indices(design, self.budget)
        record = {name: index.value for name, index in zip(self.problem.requirements, indices, strict=True)}
        return DesignCheck(
            all(index.value >= self.target and index.status != NOT_CONVERGED for index in indices), indices=record
        )
