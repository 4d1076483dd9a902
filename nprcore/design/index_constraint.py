"""A target on the reliability index. It is met where the margin holds all over the set scaled by the target."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.design.problem import DesignCheck
from nprcore.design.scenarios import Design, Scenarios
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.index.nearest_failure import NOT_CONVERGED
from nprcore.reliability.index.signed_index import IndexSearch
from nprcore.sets.product import UncertaintySet

_ALLOWANCE = 1e-3  # of the target: ten times the error of verification's own search, with a costly model
_LEAST_TARGET = 1e-3  # the set is never scaled to a point, at which a slack would have no unit
_REACH, _REACH_PER_TARGET = 8, 2  # an index is sought to the greater of these; how far beyond it lies is of no use


@dataclass
class IndexConstraint:
    problem: Problem
    space: UncertaintySet
    runner: Runner
    seed: Seed
    budget: int
    target: float

    def __post_init__(self) -> None:
        scale = max(self.target, _LEAST_TARGET)
        radii = np.full(len(self.problem.requirements), scale * (1 + _ALLOWANCE))
        rng, tolerance = self.seed.child("scenarios").rng(), scale * _ALLOWANCE / 2
        self.scenarios = Scenarios(self.problem, self.space, self.runner, rng, self.budget, radii, tolerance)

    def update_worst_cases(self, design: Design, *, thorough: bool) -> None:
        self.scenarios.renew(design, thorough=thorough)

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        return self.scenarios.slacks(designs)

    def tighten(self) -> None:
        self.scenarios.radii += self.scenarios.radii - self.target

    def check(self, design: Design, *, thorough: bool) -> DesignCheck:
        """The index search is always thorough."""
        region, names = AdmissibleSet(self.problem.at(design), self.space), list(self.problem.requirements)
        nothing = np.empty((0, len(self.space.names))), np.empty((0, len(names)))
        reach = max(_REACH, _REACH_PER_TARGET * self.target)
        search = IndexSearch(region, self.runner, self.seed, self.budget, reach, *nothing)
        indices = [search.one([column]) for column in range(len(names))]
        failures = [
            (column, index.point)
            for column, index in enumerate(indices)
            if index.point is not None and 0 <= index.value < self.target
        ]
        # The index search may miss a failure that a scenario holds, and the other way round.
        slack = self.scenarios.renew(design, thorough=False, hints=failures)
        allowance = float(self.scenarios.radii[0]) - self.target
        met = all(index.value >= self.target and index.status != NOT_CONVERGED for index in indices)
        record = {name: index.value for name, index in zip(names, indices, strict=True)}
        return DesignCheck(met and slack >= -allowance, indices=record)
