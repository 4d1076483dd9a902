"""Each requirement's reliability index over a whole set: the least over the set's cells (Sun, eq. 18; He, eq. 17).

Where a cell's centre is safe, its index is the distance to the nearest failure point. Where the centre fails, it is
minus the distance to the nearest safe point. A crashed model run counts as a failure. If that may have decided the
index, the search is repeated with crashed runs counted as safe, which gives the other end of an interval.

Where the model is formulas, a positive index is then challenged by interval arithmetic (`challenge.py`).
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import RunError
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.budgets import CHEAP_BUDGET
from nprcore.reliability.index.cell import Cell, cells
from nprcore.reliability.index.cell_limit_state import TINY, CellLimitState
from nprcore.reliability.index.challenge import INDEX_GAP, IndexChallenge
from nprcore.reliability.index.nearest_failure import FOUND, NOT_CONVERGED, NearestFailureSearch
from nprcore.reliability.limit_state import resolved

_MOST_RESTARTS = 8  # from failing points that proofs find; each finds a nearer failure region
_NEARER = 1 - 1e-9  # a failing point any further out than this share of the index is the design point again


@dataclass(frozen=True)
class Index:
    """A signed reliability index. At 1 or more, the whole set is safe."""

    value: float  # with every crashed run counted as a failure
    if_crashes_safe: float  # with those counted as safe; the reach, if the calls ran out before any failure was found
    status: str  # FOUND, BEYOND_REACH or NOT_CONVERGED
    point: Array | None  # the design point, where the scaled set first meets the limit state, in the user's units
    branch: int = 0  # of the set, in which the design point lies
    normalised: Array | None = None  # the design point, as `scaled_point` takes it
    greatest: float = math.inf  # the greatest index among a union's parts; at -1 or less, all of the set fails
    proved_scale: float = 0.0  # up to this scale, interval arithmetic has shown the set safe
    boxes: int = 0  # that it took, with or without success

    def times(self, ratio: float) -> "Index":
        """The index of the same set, made `ratio` times smaller."""
        scaled = replace(self, value=self.value * ratio, if_crashes_safe=self.if_crashes_safe * ratio)
        return replace(scaled, greatest=self.greatest * ratio, proved_scale=self.proved_scale * ratio)


def scaled_point(region: AdmissibleSet, branch: int, u: Array) -> Array:
    """Normalised points in the user's units. They are measured from the centre of the branch's largest cell."""
    return cells(region.space, region.branches[branch])[0].point(u)


@dataclass(frozen=True)
class IndexSearch:
    """Finds the indices of a problem's requirements. Their searches share model runs."""

    region: AdmissibleSet
    runner: Runner
    seed: Seed
    budget: int  # model calls for each requirement and cell
    reach: float  # the greatest scale that is searched
    points: Array  # (n, unknowns), inside the set, at which the model has been run already
    margins: Array  # (n, requirements), at those points
    end: float | None = None  # the runner's count at which all searching stops; until then, a search may overspend
    challenge: IndexChallenge | None = None
    _cache: dict[bytes, Array] = field(default_factory=dict)  # margins by point
    _refutations: dict[int, list[Array]] = field(default_factory=dict)  # the failing points that proofs found, by cell

    def all(self) -> list[Index]:
        """The index of each requirement, and last that of the system."""
        indices = []
        for column, name in enumerate(self.region.problem.requirements):
            self.runner.doing(f"seeking the worst case of {name}")
            indices.append(self.one([column]))
        least = min(indices, key=lambda index: index.value)
        if least.value < 0 and len(indices) > 1:  # the way out of one failure may lead into another
            joint = self.one(list(range(len(indices))))
            return [*indices, replace(joint, value=min(joint.value, least.value))]
        return [*indices, replace(_least(indices), greatest=min(index.greatest for index in indices))]

    def one(self, columns: list[int]) -> Index:
        """The index of the requirements in `columns` taken together: a point fails if any of them does."""
        with self.runner.seeking_failure():
            index = self._over_cells(columns, crashes_fail=True)
            if not np.isnan(np.vstack([self.margins, *self._cache.values()])[:, columns]).any():
                return index
            if index.value > 0 and (index.point is None or (self._margins(index.point[None])[0, columns] < 0).any()):
                return index  # no crashed run lies nearer than a true failure
            upper = self._over_cells(columns, crashes_fail=False)
            return replace(index, if_crashes_safe=max(upper.if_crashes_safe, index.value), greatest=upper.greatest)

    @cached_property
    def _cells(self) -> list[tuple[int, Cell]]:
        """Each with the number of its branch."""
        space = self.region.space
        found = [(number, cell) for number, own in enumerate(self.region.branches) for cell in cells(space, own)]
        if not found:
            raise RunError("The updated set has next to nothing in common with its prior. Widen the prior.")
        return found

    def _margins(self, x: Array) -> Array:
        """No point is run twice, whichever requirement asks."""
        keys = [row.tobytes() for row in x]
        if new := {key: row for row, key in enumerate(keys) if key not in self._cache}:
            table = self.region.problem.table(self.region.space.columns(x[list(new.values())]))
            self._cache.update(zip(new, self.runner.margins(table), strict=True))
        return np.array([self._cache[key] for key in keys]).reshape(len(x), len(self.region.problem.requirements))

    def _over_cells(self, columns: list[int], *, crashes_fail: bool) -> Index:
        indices = [self._in_cell(number, columns, crashes_fail) for number in range(len(self._cells))]
        if self.challenge and crashes_fail and len(columns) == 1:
            return self._challenged(self.challenge, indices, columns[0])
        return _of_union(indices)

    def _challenged(self, challenge: IndexChallenge, indices: list[Index], column: int) -> Index:
        """The least of the cells' indices, once no proof finds a nearer failure."""
        own_cells, boxes = [cell for _, cell in self._cells], 0

        def fails(x: Array) -> bool:
            return not self._margins(x[None])[0, column] >= 0

        if any(fails(cell.centre_point) for cell in own_cells):
            return _of_union(indices)
        for _ in range(_MOST_RESTARTS):
            index = _of_union(indices)
            nearest = min((own.value for own in indices if own.point is not None), default=math.inf)
            for scale in challenge.scales(index.value, min(nearest, self.reach)):
                proof = challenge.at(scale, column, self.region.space, own_cells, fails)
                boxes, cell = boxes + proof.boxes, own_cells[proof.region]
                if proof.proved:
                    return replace(_with_proof(index, scale), boxes=boxes)
                if proof.point is not None and cell.gauge(cell.normalised(proof.point[None]))[0] < _NEARER * nearest:
                    self._refutations.setdefault(proof.region, []).append(proof.point)
                    indices[proof.region] = self._in_cell(proof.region, [column], crashes_fail=True)
                    break
            else:
                return replace(index, boxes=boxes)
        return replace(_of_union(indices), status=NOT_CONVERGED, boxes=boxes)

    def _in_cell(self, number: int, columns: list[int], crashes_fail: bool) -> Index:
        (branch, cell), runner = self._cells[number], self.runner
        end = runner.calls + self.budget if self.end is None else self.end
        centre = self._margins(cell.centre_point[None])
        centre_safe = bool(resolved(centre[:, columns], crashes_fail=crashes_fail).min() >= 0)

        def components(margins: Array) -> Array:
            """All negative where any requirement fails; or, if the centre fails, where every requirement holds."""
            values = resolved(margins[:, columns], crashes_fail=crashes_fail)
            return values.min(axis=1, keepdims=True) if centre_safe else np.where(values == 0, -TINY, -values)

        limit_state = CellLimitState(
            lambda u: components(self._margins(cell.point(u))),
            cell,
            calls_left=lambda: end - runner.calls,
            precise=self.budget >= CHEAP_BUDGET,
        )
        known = cell.normalised(self.points)
        inside = cell.gauge(known) <= 1
        final_sample = centre_safe and limit_state.precise  # a negative index gives no pass to refute
        search = NearestFailureSearch(limit_state, self.seed.child(number), self.budget, self.reach, final_sample)
        known, margins = known[inside], self.margins[inside]
        if refutations := self._refutations.get(number):
            x = np.array(refutations)
            x = x[components(self._margins(x)).max(axis=1) < 0]  # they may be another requirement's
            known, margins = np.vstack([known, cell.normalised(x)]), np.vstack([margins, self._margins(x)])
        nearest = search.search(known, components(margins).max(axis=1))
        value = nearest.distance if centre_safe else 0.0 - nearest.distance  # never a negative zero
        if nearest.point is None:
            return Index(value, self.reach if centre_safe else value, nearest.status, None, branch)
        point = cell.point(nearest.point[None])
        largest_cell = next(other for own, other in self._cells if own == branch)
        return Index(value, value, nearest.status, point[0], branch, largest_cell.normalised(point)[0])


def _least(indices: list[Index]) -> Index:
    """The least index. It has converged only if all have, since any other might yet fall below it."""
    least = min(indices, key=lambda index: index.value)
    return replace(
        least,
        if_crashes_safe=min(index.if_crashes_safe for index in indices),
        status=NOT_CONVERGED if any(index.status == NOT_CONVERGED for index in indices) else least.status,
        proved_scale=min(index.proved_scale for index in indices),
        boxes=sum(index.boxes for index in indices),
    )


def _of_union(indices: list[Index]) -> Index:
    return replace(_least(indices), greatest=max(index.value for index in indices))


def _with_proof(index: Index, scale: float) -> Index:
    """A failure just past a scale that is proved safe settles the index, whether or not the search converged."""
    if index.point is not None and index.value * (1 - INDEX_GAP) <= scale <= index.value:
        return replace(index, status=FOUND, proved_scale=scale)
    value, if_crashes_safe = max(index.value, scale), max(index.if_crashes_safe, scale)
    return replace(index, value=value, if_crashes_safe=if_crashes_safe, proved_scale=scale)
