"""Where in the set the severity is greatest (thesis eq. 4.19), which need not be where failure is likeliest."""

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.global_search import SearchSettings, minimize_globally
from nprcore.numerics.local_search import cost_per_iteration
from nprcore.reliability.bounds.common_random_numbers import score
from nprcore.reliability.bounds.extreme_cases import ExtremeCase, ExtremeCaseSearch
from nprcore.reliability.bounds.joint_search import Candidate, deepest_failure
from nprcore.reliability.probability.importance_density import ImportanceDensity

_SIZE = 256  # of the inner sample; a mean violation is smooth, so it needs fewer points than a count
_SHARE = 1 / 3  # of an estimate's budget
_DEEPEST_SHARE = 1 / 30  # of that budget, for the search for the deepest failure
_RARER = 3.0  # deviations past the worst case that it reaches: modes 1e4 to 1e7 times rarer
_FEWEST_ITERATIONS = 3  # with calls for fewer, the candidates for the worst case are only compared
_STEP, _GAIN, _ITERATIONS = 0.05, 3e-3, 4
_WORTHWHILE = 0.02  # a smaller relative gain over the worst case is within the error of the estimate


def most_severe_case(search: ExtremeCaseSearch, column: int, worst: ExtremeCase) -> Array:
    """The worst case itself, unless another point is clearly more severe."""
    region = search.region
    rivals, densities = [*worst.rivals], [ImportanceDensity.blend(worst.densities)] if worst.densities else []
    if search.adaptive and (deepest := _deepest_failure(search, column, worst)).fails:
        rivals, densities = [*rivals, deepest.point], [*densities, ImportanceDensity.about(deepest.z)]
    numbers = search.random_numbers("severity", densities, size=min(search.size, _SIZE))

    def objective(points: Array) -> Array:
        cases = region.space.columns(points)
        found = score(region.problem, cases, numbers, [column], search.runner, crashes_fail=False, measure=_minus_log)
        return found[0][:, 0]

    with search.runner.seeking_failure():
        points = np.vstack([worst.point, *rivals])
        values = objective(points)
        point, value = points[values.argmin()], float(values.min())
        if (calls := _SHARE * search.budget / len(numbers.z)) >= _FEWEST_ITERATIONS * cost_per_iteration(len(point)):
            branch, anchor = region.holding(point)
            lowest = minimize_globally(
                lambda u: objective(region.pull(branch.point(u), anchor)),
                branch,
                branch.normalised(point[None]),
                search.seed.child("severity", column).rng(),
                SearchSettings(calls, 1, _STEP, _GAIN, _ITERATIONS),
            )[0]
            point, value = region.pull(branch.point(lowest.point[None]), anchor)[0], lowest.value
    return point if value < values[0] - _WORTHWHILE else worst.point


def _deepest_failure(search: ExtremeCaseSearch, column: int, worst: ExtremeCase) -> Candidate:
    """A far rarer mode may be the more severe, if its violations are far greater."""
    rng, radius = search.seed.child("deepest", column).rng(), max(worst.score, 0) + _RARER
    with search.runner.seeking_failure():
        return deepest_failure(search.region, column, search.runner, rng, _DEEPEST_SHARE * search.budget, radius)


def _minus_log(margins: Array, weights: Array | None) -> Array:
    """Of the mean violation in each row; infinite where nothing fails."""
    with np.errstate(divide="ignore"):
        return -np.log(np.mean(np.maximum(-margins, 0) * (1 if weights is None else weights), axis=1))
