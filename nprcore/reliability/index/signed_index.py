"""Each requirement's index over a whole set, with its sign, its worst point and its doubt about failed runs."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import RunError
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.index.cell import Cell, cells
from nprcore.reliability.index.cell_limit_state import CellLimitState
from nprcore.reliability.index.nearest_failure import NOT_CONVERGED, NearestFailureSearch
from nprcore.reliability.limit_state import resolved
from nprcore.reliability.region import AdmissibleSet

_FINE = 10_000  # the budget from which the last digits are chased


@dataclass(frozen=True)
class Index:
    value: float  # with every failed run taken as a failure
    if_crashes_safe: (
        float  # with every failed run taken as safe; the reach, if the calls ran out before any failure was met
    )
    status: str
    point: Array | None  # where the set first meets the limit state, in the user's units
    branch: int = 0
    normalised: Array | None = None
    greatest: float = math.inf  # the best index among a union's parts; at -1 or less, all of the set fails

    def times(self, ratio: float) -> "Index":
        """The index of the same set, made `ratio` times smaller."""
        return replace(
            self, value=self.value * ratio, if_crashes_safe=self.if_crashes_safe * ratio, greatest=self.greatest * ratio
        )


def scaled_point(region: AdmissibleSet, branch: int, u: Array) -> Array:
    """The user's units of normalised points, which are measured from the centre that the branch grows about."""
    return cells(region.space, region.branches[branch])[0].point(u)


@dataclass(frozen=True)
class IndexSearch:
    region: AdmissibleSet
    runner: Runner
    seed: Seed
    budget: int  # for each requirement and branch
    reach: float
    points: Array  # seen already, inside the set
    margins: Array
    end: float | None = None  # the runner's count at which all searching stops; until then, a search may overspend
    _answers: dict[bytes, Array] = field(default_factory=dict)

    def all(self) -> list[Index]:
        """Each requirement's, then the system's."""
        indices = []
        for column, name in enumerate(self.region.problem.requirements):
            self.runner.doing(f"seeking the worst case of {name}")
            indices.append(self.one([column]))
        least = min(indices, key=lambda index: index.value)
        if least.value < 0 and len(indices) > 1:  # the way out of one failure may lead into another
            joint = self.one(list(range(len(indices))))
            return [*indices, replace(joint, value=min(joint.value, least.value))]
        status = NOT_CONVERGED if any(index.status == NOT_CONVERGED for index in indices) else least.status
        if_crashes_safe, greatest = (
            min(index.if_crashes_safe for index in indices),
            min(index.greatest for index in indices),
        )
        return [*indices, replace(least, if_crashes_safe=if_crashes_safe, greatest=greatest, status=status)]

    def one(self, columns: list[int]) -> Index:
        """Of these requirements at once."""
        with self.runner.seeking_failure():
            index = self._over_cells(columns, crashes_fail=True)
            if not np.isnan(np.vstack([self.margins, *self._answers.values()])[:, columns]).any():
                return index
            if index.value > 0 and (index.point is None or (self._margins(index.point[None])[0, columns] < 0).any()):
                return index  # no failed run lies nearer than a true failure
            if_crashes_safe = self._over_cells(columns, crashes_fail=False)
            return replace(
                index,
                if_crashes_safe=max(if_crashes_safe.if_crashes_safe, index.value),
                greatest=if_crashes_safe.greatest,
            )

    @cached_property
    def _cells(self) -> list[tuple[int, Cell]]:
        space = self.region.space
        found = [(number, cell) for number, own in enumerate(self.region.branches) for cell in cells(space, own)]
        if not found:
            raise RunError("The updated set has next to nothing in common with its prior. Widen the prior.")
        return found

    def _margins(self, x: Array) -> Array:
        """No point is run twice, whichever requirement asks."""
        keys = [row.tobytes() for row in x]
        if new := {key: row for row, key in enumerate(keys) if key not in self._answers}:
            table = self.region.problem.table(self.region.space.columns(x[list(new.values())]))
            self._answers.update(zip(new, self.runner.margins(table), strict=True))
        return np.array([self._answers[key] for key in keys])

    def _over_cells(self, columns: list[int], *, crashes_fail: bool) -> Index:
        indices = [self._in_cell(number, columns, crashes_fail) for number in range(len(self._cells))]
        least = min(indices, key=lambda index: index.value)
        return replace(
            least,
            if_crashes_safe=min(index.if_crashes_safe for index in indices),
            greatest=max(index.value for index in indices),
            status=NOT_CONVERGED if any(index.status == NOT_CONVERGED for index in indices) else least.status,
        )

    def _in_cell(self, number: int, columns: list[int], crashes_fail: bool) -> Index:
        (branch, cell), runner = self._cells[number], self.runner
        end = runner.calls + self.budget if self.end is None else self.end
        centre = self._margins(cell.point(np.zeros((1, len(cell.origin)))))
        holds = bool(resolved(centre[:, columns], crashes_fail=crashes_fail).min() >= 0)

        def goals(margins: Array) -> Array:
            """Negative where any requirement fails; or, from a centre that fails, where all hold."""
            values = resolved(margins[:, columns], crashes_fail=crashes_fail)
            return values.min(axis=1, keepdims=True) if holds else np.where(values == 0, -1e-300, -values)

        goal = CellLimitState(
            lambda u: goals(self._margins(cell.point(u))), cell, lambda: end - runner.calls, self.budget >= _FINE
        )
        seen = cell.normalised(self.points)
        inside = cell.gauge(seen) <= 1
        nearest = NearestFailureSearch(goal, self.seed.child(number), self.budget, self.reach)
        found = nearest.search(seen[inside], goals(self.margins[inside]).max(axis=1))
        value = found.value if holds else 0.0 - found.value
        if found.point is None:
            return Index(value, self.reach if holds else value, found.status, None, branch)
        point = cell.point(found.point[None])
        main = next(other for own, other in self._cells if own == branch)
        return Index(value, value, found.status, point[0], branch, main.normalised(point)[0])
