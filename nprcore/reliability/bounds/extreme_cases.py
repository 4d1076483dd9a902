"""Where in the set the failure probability is greatest, and where least.

Sampling a set understates its range, so the samples only give starts to a search. All candidates are compared on
common random numbers. Where failure is rare, those numbers are drawn from the failure regions of the best candidates
so far, and the search is run again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.local_search import cost_per_iteration, distinct, minimize_locally
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.common_random_numbers import CommonRandomNumbers, score
from nprcore.reliability.limit_state import RandomLimitState
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity

_ENOUGH_FAILURES = 30
_REFITS = 3
_GAIN = 0.004  # in the normal index: about 1 % of the probability


@dataclass(frozen=True)
class ExtremeCase:
    point: Array
    score: float
    converged: bool
    densities: tuple[ImportanceDensity, ...] = ()


@dataclass(frozen=True)
class ExtremeCaseSearch:
    region: AdmissibleSet
    runner: Runner
    seed: Seed
    budget: int  # about what one extreme may cost
    adaptive: bool = True  # whether the random numbers may come from importance densities

    @property
    def size(self) -> int:
        """Of the inner sample."""
        affordable = self.budget / (4 * cost_per_iteration(len(self.region.space.names)))
        return 2 ** int(np.log2(np.clip(affordable, 32, 2048)))

    def random_numbers(
        self, label: str, densities: Sequence[ImportanceDensity] = (), share: float = 0.25, size: int = 0
    ) -> CommonRandomNumbers:
        dimension = len(self.region.problem.joint.variables)
        return CommonRandomNumbers.draw(size or self.size, dimension, self.seed.child(label).rng(), densities, share)

    @cached_property
    def plain(self) -> CommonRandomNumbers:
        return self.random_numbers("plain")

    @cached_property
    def candidates(self) -> Array:
        """Each branch's middle, points on its boundary, and points inside."""
        region, rng = self.region, self.seed.child("candidates").rng()
        if not region.space.names:
            return np.empty((1, 0))
        n = int(np.clip(self.budget / self.size / 2, 4, 100))
        points = [np.array(region.anchors), region.sample(n, rng)]
        for branch, anchor in zip(region.branches, region.anchors, strict=True):
            directions = rng.standard_normal((max(n // len(region.branches) // 2, 1), len(anchor)))
            points.append(region.pull(branch.point(branch.farthest(np.vstack([directions, -directions]))), anchor))
        return np.unique(np.vstack(points), axis=0)

    @cached_property
    def _screened(self) -> dict[bool, Array]:
        columns, failed = range(len(self.region.problem.requirements) + 1), self.runner.ledger.total.failed
        crashes_fail = self.scores(self.candidates, self.plain, columns, crashes_fail=True)
        if self.runner.ledger.total.failed == failed:
            return {True: crashes_fail, False: crashes_fail}
        return {True: crashes_fail, False: self.scores(self.candidates, self.plain, columns, crashes_fail=False)}

    def scores(
        self, points: Array, numbers: CommonRandomNumbers, columns: Sequence[int], *, crashes_fail: bool
    ) -> Array:
        cases = self.region.space.columns(points)
        return score(self.region.problem, cases, numbers, columns, self.runner, crashes_fail=crashes_fail)[0]

    def limit_state(self, point: Array) -> RandomLimitState:
        return RandomLimitState(self.region.problem, dict(zip(self.region.space.names, point.tolist(), strict=True)))

    def find(self, column: int, *, greatest: bool, hints: Sequence[Array] = ()) -> ExtremeCase:
        """For the greatest probability a failed run counts as a failure, and for the least as safe."""
        sign, starts = (1 if greatest else -1), self.candidates
        values = sign * self._screened[greatest][:, column]
        with self.runner.seeking_failure():
            if len(hints):
                starts = np.vstack([starts, *hints])
                values = np.append(
                    values, sign * self.scores(np.array(hints), self.plain, [column], crashes_fail=greatest)
                )
            rows = distinct(self._scaled(starts), values, 2 if self.budget > 10_000 else 1, 0.5)
            ends = [self.descend(starts[row], self.plain, column, greatest) for row in rows]
            ends = [
                ends[row]
                for row in distinct(
                    self._scaled(np.array([e.point for e in ends])), sign * np.array([e.score for e in ends]), 2, 0.3
                )
            ]
            best = ends[0]
            if not self.adaptive or not self.rare(best.score):
                return best
            # Plain samples may not see the region that matters most, so far-flung rivals are weighed as well.
            far = distinct(self._scaled(starts), -values, 8, 0.9)
            rivals = np.vstack([*(end.point for end in ends), *hints, starts[[*np.argsort(values)[:4], *far]]])
            return self._find_rare(best, rivals, column, greatest)

    def _find_rare(self, best: ExtremeCase, rivals: Array, column: int, greatest: bool) -> ExtremeCase:
        """An importance density is accurate only near the point it was fitted at, so each candidate gets its own."""
        sign, fitted_at, densities = 1 if greatest else -1, np.empty((0, len(best.point))), list[ImportanceDensity]()
        contenders = best.point[None]
        for _ in range(_REFITS):
            for point in contenders:
                densities += self.densities_at(point, column, greatest, len(fitted_at))
                fitted_at = np.vstack([fitted_at, point])
            if not densities:
                break
            numbers = self.random_numbers("aimed", densities)
            values = sign * self.scores(rivals, numbers, [column], crashes_fail=greatest)[:, 0]
            best = self.descend(rivals[values.argmin()], numbers, column, greatest)
            rivals, values = np.vstack([best.point, rivals]), np.append(sign * best.score, values)
            close = [row for row in distinct(self._scaled(rivals), values, 2, 0.8) if values[row] < values[0] + 0.3]
            apart = np.linalg.norm(self._scaled(rivals[close][:, None] - fitted_at), axis=2).min(axis=1)
            if not len(contenders := rivals[close][apart > 0.3 * max(len(best.point), 1) ** 0.5]):
                break
        return ExtremeCase(best.point, best.score, best.converged, tuple(densities))

    def rare(self, score: float) -> bool:
        """Whether a plain inner sample holds too few failures to go by."""
        return bool(ndtr(-score) * self.size < _ENOUGH_FAILURES)

    def _scaled(self, points: Array) -> Array:
        return 2 * points / np.ptp(self.region.space.bounds, axis=1).clip(1e-300)

    def densities_at(self, point: Array, column: int, crashes_fail: bool, label: int) -> list[ImportanceDensity]:
        k = len(self.region.problem.requirements)
        found = [
            find_failure_regions(
                self.limit_state(point),
                c,
                self.runner,
                self.seed.child("aim", c, label),
                self.budget // 4,
                crashes_fail=crashes_fail,
            )
            for c in ([column] if column < k else range(k))
        ]
        return [regions.density for regions in found if regions.density]

    def descend(self, start: Array, numbers: CommonRandomNumbers, column: int, greatest: bool) -> ExtremeCase:
        region, sign = self.region, 1 if greatest else -1
        if not len(start):
            return ExtremeCase(
                start, float(self.scores(start[None], numbers, [column], crashes_fail=greatest)[0, 0]), True
            )
        branch, anchor = region.holding(start)

        def objective(u: Array) -> Array:
            return (
                sign * self.scores(region.pull(branch.point(u), anchor), numbers, [column], crashes_fail=greatest)[:, 0]
            )

        iterations = int(np.clip(self.budget / (len(numbers.z) * cost_per_iteration(len(start))), 1, 10)) + 2
        end = minimize_locally(
            objective, branch, branch.normalised(start[None])[0], step=0.08, tolerance=_GAIN, iterations=iterations
        )
        return ExtremeCase(region.pull(branch.point(end.point[None]), anchor)[0], sign * end.value, end.converged)
