"""Each requirement's index over a whole set, with its sign, its worst point and its doubt about failed runs."""

from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.models.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.index import NOT_CONVERGED, Nearest
from nprcore.reliability.limit import resolved
from nprcore.reliability.region import Region


@dataclass(frozen=True)
class Index:
    value: float  # with every failed run taken as a failure
    hopeful: float  # with every failed run taken as safe
    status: str
    point: Array | None  # where the set first meets the limit state, in the user's units
    branch: int = 0
    normalised: Array | None = None


def scaled_point(region: Region, branch: int, u: Array) -> Array:
    """The user's units of normalised points. A set confined to its prior is scaled with that confinement."""
    own = region.branches[branch]
    if not region.space.within:
        return own.point(u)
    scale = np.maximum(own.gauge(u), 1e-300)[:, None]
    return own.centre + scale * (region.pull(own.point(u / scale), region.anchors[branch]) - own.centre)


@dataclass(frozen=True)
class IndexSearch:
    region: Region
    runner: Runner
    seed: Seed
    budget: int  # for each requirement and branch
    reach: float
    points: Array  # seen already, inside the set
    margins: Array

    def all(self) -> list[Index]:
        """Each requirement's, then the system's."""
        indices = []
        for column, name in enumerate(self.region.problem.requirements):
            self.runner.doing(f"seeking the worst case of {name}")
            indices.append(self.one([column]))
        least = min(indices, key=lambda index: index.value)
        if least.value < 0 and len(indices) > 1:  # the way out of one failure may lead into another
            return [*indices, self.one(list(range(len(indices))))]
        status = NOT_CONVERGED if any(index.status == NOT_CONVERGED for index in indices) else least.status
        return [*indices, replace(least, hopeful=min(index.hopeful for index in indices), status=status)]

    def one(self, columns: list[int]) -> Index:
        """Of these requirements at once."""
        failed = self.runner.ledger.total.failed
        with self.runner.aimed():
            index = self._over_branches(columns, cautious=True)
            if self.runner.ledger.total.failed == failed and not np.isnan(self.margins).any():
                return index
            return replace(index, hopeful=max(self._over_branches(columns, cautious=False).value, index.value))

    def _over_branches(self, columns: list[int], *, cautious: bool) -> Index:
        indices = [self._on_branch(branch, columns, cautious) for branch in range(len(self.region.branches))]
        least = min(indices, key=lambda index: index.value)
        return replace(least, status=NOT_CONVERGED) if any(i.status == NOT_CONVERGED for i in indices) else least

    def _on_branch(self, branch: int, columns: list[int], cautious: bool) -> Index:
        region, own = self.region, self.region.branches[branch]

        def margins(u: Array) -> Array:
            table = region.problem.table(region.space.columns(scaled_point(region, branch, u)))
            return resolved(self.runner.margins(table)[:, columns], cautious=cautious)

        holds = bool(margins(np.zeros((1, len(own.centre)))).min() >= 0)

        def as_goals(values: Array) -> Array:
            """Negative where any requirement fails; or, from a centre that fails, where all hold."""
            return values.min(axis=1, keepdims=True) if holds else np.where(values == 0, -1e-300, -values)

        seen = own.normalised(self.points)
        starts = seen[
            (as_goals(resolved(self.margins[:, columns], cautious=cautious)) < 0).all(axis=1) & (own.gauge(seen) <= 1)
        ]
        nearest = Nearest(lambda u: as_goals(margins(u)), own, self.seed.child(branch).rng(), self.budget, self.reach)
        distance = nearest.search(starts)
        value = distance.value if holds else -distance.value
        point = None if distance.point is None else scaled_point(region, branch, distance.point[None])[0]
        return Index(value, value, distance.status, point, branch, distance.point)
