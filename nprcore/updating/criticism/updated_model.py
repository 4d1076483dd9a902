"""The updated model, which can be run as a specimen was tested or as the structure is used, within a budget."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.distributions.joint import Fixed
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.sets.product import UncertaintySet

_FREE_RUNS = 2**18  # the points at which a check may work where it needs no model: a few hundredths of a second


@dataclass(frozen=True, eq=False)
class UpdatedModel:
    problem: Problem  # in service, at the final design
    as_tested: Mapping[str, float]  # the constants and design variables of the tests, where no column sets them
    prior: UncertaintySet
    posterior: Array  # (n, unknowns), in the order of `prior.names`
    runner: Runner  # with the requirements
    test_runner: Runner  # without them, since they need have no value under test conditions; on the same ledger
    last_call: int  # the count of the ledger's calls at which the budget is spent

    def with_share(self, share: float) -> "UpdatedModel":
        """With this share of what is left of the budget."""
        return replace(self, last_call=self.runner.calls + int(share * self._calls_left))

    def runs_as_tested(self, data: Dataset) -> int:
        """The points that `measure` may still be asked for."""
        return self._calls_left if self._outputs(data.outputs) else _FREE_RUNS

    @property
    def runs_in_service(self) -> int:
        """The points that `margins` may still be asked for."""
        return self._calls_left if self._outputs(self.problem.reads) else _FREE_RUNS

    @property
    def _calls_left(self) -> int:
        return max(self.last_call - self.runner.calls, 0)

    def _outputs(self, names: Iterable[str]) -> list[str]:
        """Those that only the model can give."""
        variables = {*self.problem.fixed, *self.prior.names, *self.problem.joint.names}
        return [name for name in names if name not in variables]

    @cached_property
    def central(self) -> dict[str, float]:
        """The particle nearest to the posterior's medians, which themselves may be no possible point."""
        offsets = (self.posterior - np.median(self.posterior, axis=0)) / np.maximum(self.posterior.std(axis=0), 1e-300)
        return dict(zip(self.prior.names, self.posterior[np.sum(offsets**2, axis=1).argmin()].tolist(), strict=True))

    def unknowns(self, n: int, rng: np.random.Generator) -> dict[str, Array]:
        return self.prior.columns(self.posterior[rng.integers(len(self.posterior), size=n)])

    def normals(self, n: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((n, len(self.problem.joint.variables)))

    def conditions(self, data: Dataset, rows: Array) -> Fixed:
        return {**self.as_tested, **{name: values[rows] for name, values in data.conditions.items()}}

    def points(self, fixed: Fixed, z: Array) -> dict[str, Array]:
        """Every variable, as `(n,)` columns, from the non-random ones and the standard normals `(n, r)`."""
        random = self.problem.joint.from_own_normals(z, fixed) if z.size else {}
        return as_columns({**fixed, **{name: values[:, 0] for name, values in random.items()}}, len(z))

    def measure(self, data: Dataset, points: Columns) -> dict[str, Array]:
        """What the tests would have read at these points, without noise. A failed run gives NaN."""
        found = dict(points)
        if outputs := self._outputs(data.outputs):
            with self.test_runner.seeking_failure():
                found |= self.test_runner.evaluate(_only(points, self.problem.model.inputs), outputs)
        return {name: found[name] for name in data.outputs}

    def margins(self, points: Columns) -> Array:
        """`(n, requirements)`. A failed run gives minus infinity, the worst of outcomes."""
        if self._outputs(self.problem.reads):
            with self.runner.seeking_failure():
                margins = self.runner.margins(_only(points, self.problem.reads))
        else:
            n, requirements = len(next(iter(points.values()))), self.problem.requirements.values()
            margins = np.column_stack([np.broadcast_to(own.margin(points), n) for own in requirements])
        return np.where(np.isfinite(margins), margins, -np.inf)


def as_columns(values: Fixed, n: int) -> dict[str, Array]:
    return {name: np.full(n, value, float) for name, value in values.items()}


def _only(points: Columns, names: Iterable[str]) -> Columns:
    return {name: points[name] for name in sorted(names) if name in points} or points
