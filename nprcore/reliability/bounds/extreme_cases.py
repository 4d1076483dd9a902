"""Where in the set the failure probability is greatest, and where least.

Sampling a set understates its range, so the samples only give starts to a search. Those for the greatest probability
also come from a global search of the margin (`joint_search`). All candidates are compared on common random numbers.
Where failure is rare, those numbers are drawn from the failure regions of the best candidates so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.global_search import SearchSettings, challenge
from nprcore.numerics.local_search import LocalMinimum, cost_per_iteration, distinct, minimize_locally
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.common_random_numbers import CommonRandomNumbers, score
from nprcore.reliability.bounds.joint_search import Candidate, search_jointly
from nprcore.reliability.limit_state import RandomLimitState
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity

SEARCH_TOLERANCE = 0.004
"""In the normal index: a smaller gain ends a search. It is about 1 % of the probability."""

BEATEN = 0.02
"""In the normal index: several times the noise between two cases on common random numbers."""

# Scores are normal indices, and lengths are in half-widths of the set. The values were chosen by trial.
_ENOUGH_FAILURES = 30  # in a plain inner sample, for its count to be gone by
_ITERATIONS_PER_BUDGET, _SIZE = 4, (32, 2048)  # the inner sample is sized so that a budget pays for so many iterations
_SCREENING_SHARE, _SCREENED = 1 / 2, (4, 100)  # of the budget, for the points inside the set
_JOINT_SHARE, _REGIONS_SHARE = 1 / 10, 4  # of the budget for each radius; and one part in so many for failure regions
_SECOND_START_BUDGET = 10_000  # from here on, a local search is run from a second start
_STEP, _ITERATIONS = 0.08, (3, 12)  # the step is long, since a count is a step function
_APART = 0.5  # cases nearer than this lead to the same extreme
_REFITS = 3
_CLOSE = 0.3  # a case within this of the best score gets its own importance density,
_DENSITY_RANGE = 0.3  # unless one was fitted within this distance of it, in the mean coordinate
_NEAR_RIVALS, _FAR_RIVALS, _FAR = 4, 8, 0.9  # the best of the screened points, and the least good that lie so far apart
_MOST_CANDIDATES, _FARTHER = 8, 1.5  # of the joint search, and how much farther than the nearest their failure may lie


def limit_over_set(limit: float) -> float:
    """The search stops a little short of the true worst case, so an upper limit there is raised by its tolerance."""
    return float(ndtr(ndtri(limit) + SEARCH_TOLERANCE))


def target_at_worst_case(target: float) -> float:
    """What an upper limit must be below for `limit_over_set` to meet the target."""
    return float(ndtr(ndtri(target) - SEARCH_TOLERANCE))


@dataclass(frozen=True)
class ExtremeCase:
    point: Array
    score: float
    converged: bool
    densities: tuple[ImportanceDensity, ...] = ()
    rivals: tuple[Array, ...] = ()  # other cases that were weighed


@dataclass(frozen=True)
class ExtremeCaseSearch:
    region: AdmissibleSet
    runner: Runner
    seed: Seed
    budget: int  # about what one extreme may cost
    adaptive: bool = True  # whether calls may be spent on fitting importance densities
    intervals: bool = False  # whether a formula model's worst case is challenged by interval arithmetic

    @property
    def size(self) -> int:
        """Of the inner sample."""
        affordable = self.budget / (_ITERATIONS_PER_BUDGET * cost_per_iteration(len(self.region.space.names)))
        return 2 ** int(np.log2(np.clip(affordable, *_SIZE)))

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
        n = int(np.clip(_SCREENING_SHARE * self.budget / self.size, *_SCREENED))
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

    def joint_candidates(self, column: int) -> list[Candidate]:
        """Nearest failure first. The system has none of its own: its requirements' worst cases are its hints."""
        if not self.region.space.names or column == len(self.region.problem.requirements):
            return []
        rng = self.seed.child("joint", column).rng()
        found = search_jointly(
            self.region, column, self.runner, rng, _JOINT_SHARE * self.budget, intervals=self.intervals
        )
        return [own for own in found if own.distance <= found[0].distance + _FARTHER][:_MOST_CANDIDATES]

    def find(self, column: int, *, greatest: bool, hints: Sequence[Array] = ()) -> ExtremeCase:
        """For the greatest probability a failed run counts as a failure, and for the least as safe."""
        sign = 1 if greatest else -1
        # Screening comes first: its runs are the unbiased ones that stop a model which fails too often.
        starts, values = self.candidates, sign * self._screened[greatest][:, column]
        joint = self.joint_candidates(column) if greatest else []
        with self.runner.seeking_failure():
            if hints := [*(candidate.point for candidate in joint), *hints]:
                scores = self.scores(np.array(hints), self.plain, [column], crashes_fail=greatest)[:, 0]
                starts, values = np.vstack([*hints, starts]), np.append(sign * scores, values)
            if joint and self.rare(values.min()):  # the scores are extrapolated or flat, so the margin breaks the tie
                ends = [ExtremeCase(joint[0].point, float(values[0]), converged=True)]
            else:
                ends = self._descents(starts, values, self.plain, column, greatest)
            # Plain samples may not see the region that matters most, so far-flung rivals are weighed as well.
            screened = [*np.argsort(values)[:_NEAR_RIVALS], *distinct(self._scaled(starts), -values, _FAR_RIVALS, _FAR)]
            best, rivals = ends[0], np.vstack([*(end.point for end in ends), *hints, starts[screened]])
            if self.rare(best.score):
                known = [ImportanceDensity.about(own.z) for own in joint if own.fails]
                best = self._find_rare(best, rivals, known, column, greatest)
            for _ in range(_REFITS if joint else 0):
                if (swept := self._swept(best, column)) is best:
                    break
                best = swept
        return replace(best, converged=best.converged and all(own.converged for own in joint[:1]), rivals=tuple(rivals))

    def challenged(self, worst: ExtremeCase, column: int, hints: Sequence[Array]) -> ExtremeCase:
        """A worst case that was found by other means stands, unless a hint or the joint search leads to a worse."""
        rivals = np.array([worst.point, *hints, *(own.point for own in self.joint_candidates(column))])
        with self.runner.seeking_failure():
            scores = self.scores(rivals, self.plain, [column], crashes_fail=True)[:, 0]
        if scores.min() < scores[0] - BEATEN:
            return self.find(column, greatest=True, hints=[worst.point, rivals[scores.argmin()]])
        return replace(worst, rivals=tuple(rivals))

    def _swept(self, worst: ExtremeCase, column: int) -> ExtremeCase:
        """Modes add up, so an unknown may belong at the other end of its range though no single margin says so.

        Other modes govern at those ends, so the numbers also cover the failure regions of the opposite point.
        """
        branch, anchor = self.region.holding(worst.point)
        u, rng, densities = (
            branch.normalised(worst.point[None]),
            self.seed.child("sweep", column).rng(),
            [*worst.densities],
        )
        if densities and self.adaptive:
            opposite = self.densities_at(self.region.pull(branch.point(-u), anchor)[0], column, True, "opposite")
            densities = [ImportanceDensity.blend(densities), *opposite]
        numbers = self.random_numbers("sweep", densities)

        def objective(u: Array) -> Array:
            return self.scores(self.region.pull(branch.point(u), anchor), numbers, [column], crashes_fail=True)[:, 0]

        settings = SearchSettings(self.budget / len(numbers.z), 0, _STEP, SEARCH_TOLERANCE, _ITERATIONS[0])
        start = LocalMinimum(u[0], float(objective(u)[0]), True)
        if (end := challenge(objective, branch, start, rng, settings)).value > start.value - BEATEN / 2:
            return worst
        point = self.region.pull(branch.point(end.point[None]), anchor)[0]
        if not densities:
            return self.descend(point, self.plain, column, greatest=True)
        return self._find_rare(replace(worst, point=point), np.array([point, worst.point]), densities, column, True)

    def _descents(
        self,
        starts: Array,
        values: Array,
        numbers: CommonRandomNumbers,
        column: int,
        greatest: bool,
        within: float = np.inf,
    ) -> list[ExtremeCase]:
        """From the best start, and from a second if the budget allows and it is `within` so much of it. Best first."""
        rows = distinct(self._scaled(starts), values, 1 + (self.budget > _SECOND_START_BUDGET), _APART)
        ends = [
            self.descend(starts[row], numbers, column, greatest) for row in rows if values[row] <= values.min() + within
        ]
        return sorted(ends, key=lambda end: end.score if greatest else -end.score)

    def _find_rare(
        self, best: ExtremeCase, rivals: Array, densities: list[ImportanceDensity], column: int, greatest: bool
    ) -> ExtremeCase:
        """An importance density is accurate only near the point it was fitted at, so each contender gets its own."""
        sign, d = 1 if greatest else -1, len(best.point)
        contenders, fitted_at = best.point[None], np.empty((0, d))
        for round_ in range(_REFITS if self.adaptive else 1):
            fitted = list[ImportanceDensity]()
            for point in contenders if self.adaptive else ():
                fitted += self.densities_at(point, column, greatest, len(fitted_at))
                fitted_at = np.vstack([fitted_at, point])
            if densities and not round_:  # all the design points together weigh as much as one fitted density
                densities = [ImportanceDensity.blend(densities)]
            if not (densities := densities + fitted):
                break
            numbers = self.random_numbers("importance", densities)
            values = sign * self.scores(rivals, numbers, [column], crashes_fail=greatest)[:, 0]
            best = self._descents(rivals, values, numbers, column, greatest, _CLOSE if greatest else 0.0)[0]
            rivals, values = np.vstack([best.point, rivals]), np.append(sign * best.score, values)
            close = [row for row in distinct(self._scaled(rivals), values, 2, _FAR) if values[row] < values[0] + _CLOSE]
            apart = np.linalg.norm(self._scaled(rivals[close][:, None] - fitted_at), axis=2).min(axis=1, initial=np.inf)
            if not len(contenders := rivals[close][apart > _DENSITY_RANGE * max(d, 1) ** 0.5]):
                break
        return replace(best, densities=tuple(densities))

    def rare(self, score: float) -> bool:
        """Whether a plain inner sample holds too few failures to go by."""
        return bool(ndtr(-score) * self.size < _ENOUGH_FAILURES)

    def _scaled(self, points: Array) -> Array:
        return 2 * points / np.ptp(self.region.space.bounds, axis=1).clip(1e-300)

    def densities_at(self, point: Array, column: int, crashes_fail: bool, label: int | str) -> list[ImportanceDensity]:
        k = len(self.region.problem.requirements)
        found = [
            find_failure_regions(
                self.limit_state(point),
                c,
                self.runner,
                self.seed.child("regions", c, label),
                self.budget // _REGIONS_SHARE,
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

        iterations = int(np.clip(2 + self.budget / (len(numbers.z) * cost_per_iteration(len(start))), *_ITERATIONS))
        end = minimize_locally(
            objective,
            branch,
            branch.normalised(start[None])[0],
            step=_STEP,
            tolerance=SEARCH_TOLERANCE,
            iterations=iterations,
        )
        return ExtremeCase(region.pull(branch.point(end.point[None]), anchor)[0], sign * end.value, end.converged)
