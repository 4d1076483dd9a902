"""A target on the worst-case failure probability, or that probability as the objective.

A slack is the normal index at a worst case, on random numbers that are common to all designs, less the index needed.
Each check estimates the probability on fresh samples, and shifts the index needed by the common numbers' error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from nprcore.arrays import Array
from nprcore.design.problem import DesignCheck
from nprcore.design.scenarios import Design, Scenarios
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.common_random_numbers import CommonRandomNumbers, score
from nprcore.reliability.bounds.extreme_cases import ExtremeCaseSearch, target_at_worst_case
from nprcore.reliability.probability.estimators import estimate_failure
from nprcore.reliability.probability.plan import SamplingPlan
from nprcore.reliability.survey import SYSTEM
from nprcore.sets.product import UncertaintySet

_KEPT_CASES = 6  # each costs a whole inner sample at every design
_APART = 0.25  # of an unknown's range: a nearer case is the same one, moved
_SEARCH_SHARE = 2  # one part in so many of an estimate's budget goes to finding a worst case
_NO_DISTRIBUTION = -10.0  # the index of a design at which a random variable cannot exist: certain failure
_LEAST_RADIUS = 0.1  # of the scenarios' ball, for a target near one half or above
_FIRST_ORDER_TOLERANCE = 0.02  # in the normal index: the scenarios need be no more exact than first order is

# Errors are relative standard errors of a probability.
_NEAR = 2  # within this factor of the target a check is precise, and otherwise rough
_PRECISE, _ROUGH = 0.004, 0.05
_ERROR_PER_CALL = 3.0  # over the root of its budget, this is about the error that a precise check attains
_GREATEST_ERROR = 0.15  # allowing for more would cost more material than a second run with a larger budget
_SEARCH_ERROR = 0.003  # verification's search may end at a slightly worse case
_NEEDED_ERRORS = 4  # below the target: two for verification's interval, and two for the scatter between the estimates
_SPARE_ERRORS = 2  # aimed at beyond those, so that the check is likely to find them


def usual_error(budget: int) -> float:
    """Of a check near the target. It is assumed until one is made."""
    return min(_ERROR_PER_CALL / math.sqrt(budget), _GREATEST_ERROR)


@dataclass
class ProbabilityConstraint:
    problem: Problem
    space: UncertaintySet
    runner: Runner
    seed: Seed
    budget: int
    columns: list[int]  # the requirements; or the system, when its probability is the objective
    target: float | None
    _cases: dict[int, list[Array]] = field(default_factory=dict)
    _numbers: dict[int, CommonRandomNumbers] = field(default_factory=dict)
    _errors: dict[int, float] = field(default_factory=dict)  # that the aim allows for
    _biases: dict[int, float] = field(default_factory=dict)  # of the common numbers' index
    _spare: float = _SPARE_ERRORS
    _checks: int = 0

    def __post_init__(self) -> None:
        if self.target and self.space.names:
            self.target = target_at_worst_case(self.target)
        radii = np.full(len(self.problem.requirements), max(self._needed(0), _LEAST_RADIUS))
        rng, tolerance = self.seed.child("scenarios").rng(), _FIRST_ORDER_TOLERANCE
        self.scenarios = Scenarios(self.problem, self.space, self.runner, rng, self.budget, radii, tolerance)

    def _needed(self, column: int) -> float:
        if not self.target:
            return 0.0
        aim = self.target / (1 + (_NEEDED_ERRORS + self._spare) * self._errors.get(column, usual_error(self.budget)))
        return float(self._biases.get(column, 0.0) - ndtri(aim))

    def tighten(self) -> None:
        self._spare *= 2

    def _search(self, design: Design) -> ExtremeCaseSearch:
        region = AdmissibleSet(self.problem.at(design), self.space)
        return ExtremeCaseSearch(region, self.runner, self.seed, self.budget // _SEARCH_SHARE)

    def update_worst_cases(self, design: Design, *, thorough: bool) -> None:
        search, apart = self._search(design), _APART * np.ptp(self.space.bounds, axis=1)
        for column in self.columns:
            known = self._cases.get(column, [])
            with self.runner.seeking_failure():
                if thorough or not known:
                    worst = search.find(column, greatest=True, hints=known)
                    densities = list(worst.densities)
                else:
                    scores = search.scores(np.array(known), self._numbers[column], [column], crashes_fail=True)
                    worst = search.descend(known[scores.argmin()], self._numbers[column], column, True)
                    densities = search.densities_at(worst.point, column, True, 0) if search.rare(worst.score) else []
            others = [case for case in known if np.any(np.abs(case - worst.point) > apart)]
            self._cases[column] = [worst.point, *others][:_KEPT_CASES]
            self._numbers[column] = search.random_numbers("aimed", densities)

    def adopt_scenarios(self, design: Design) -> None:
        """After a jump to a distant design. The scenarios have searched the whole set there, and give the new cases."""
        self._biases.clear()
        for column in self.columns:
            self._cases[column].insert(0, self.scenarios.worst(column)[: len(self.space.names)])
        self.update_worst_cases(design, thorough=False)

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        return np.column_stack(
            [self._scores(designs, c, case) - self._needed(c) for c in self.columns for case in self._cases[c]]
        )

    def shortfalls(self, design: Design) -> Array:
        """By how much each requirement's normal index is short of that needed, or zero."""
        one = {name: np.array([value]) for name, value in design.items()}
        least = [min(self._scores(one, c, case)[0] for case in self._cases[c]) - self._needed(c) for c in self.columns]
        return -np.clip(least, None, 0)

    def _scores(self, designs: Mapping[str, Array], column: int, case: Array) -> Array:
        n = len(next(iter(designs.values())))
        cases = {**designs, **self.space.columns(np.tile(case, (n, 1)))}
        exists = np.broadcast_to(self.problem.joint.feasible({**self.problem.fixed, **cases}), n)
        with self.runner.seeking_failure():
            scores = score(self.problem, cases, self._numbers[column], [column], self.runner)[0][:, 0]
        return np.where(exists, scores, _NO_DISTRIBUTION)

    def check(self, design: Design, *, thorough: bool) -> DesignCheck:
        if thorough:
            self.update_worst_cases(design, thorough=True)
        self._checks += 1
        search, names, record, met = self._search(design), [*self.problem.requirements, SYSTEM], {}, True
        for column in self.columns:
            case, seed = self._cases[column][0], self.seed.child("check", self._checks)
            rough = float(self._scores({name: np.array([v]) for name, v in design.items()}, column, case)[0])
            near = self.target is not None and 1 / _NEAR < ndtr(-rough) / self.target < _NEAR
            plan = SamplingPlan(self.budget, precision=_PRECISE if near else _ROUGH)
            wanted = [column] if column < len(names) - 1 else None
            found = estimate_failure(search.limit_state(case), plan, self.runner, seed, wanted).crashes_fail[column]
            record[names[column]] = found
            if self.target and found.seen and found.value < 1:
                error = min(found.relative_error, _GREATEST_ERROR) if near else usual_error(self.budget)
                self._errors[column] = error + _SEARCH_ERROR * bool(self.space.names)
                self._biases[column] = rough + ndtri(found.value)
                met &= found.value * (1 + _NEEDED_ERRORS * self._errors[column]) <= self.target
            elif self.target:
                met &= found.value == 0
        return DesignCheck(met, record)
