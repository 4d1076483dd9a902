"""The least and greatest failure probability over the set. With no unknowns they are one number.

The extremes are located first, then estimated again on fresh samples, so the search's luck does not enter them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from nprcore.arrays import Array
from nprcore.reliability.bounds.common_random_numbers import score
from nprcore.reliability.bounds.extreme_cases import ExtremeCase, ExtremeCaseSearch
from nprcore.reliability.probability.estimators import Assessment, SamplingPlan, assess
from nprcore.reliability.survey import Survey

SYSTEM = "system"
Extremes = dict[tuple[int, bool], ExtremeCase]
"""By column, and by whether it is the greatest."""


@dataclass(frozen=True)
class Bound:
    point: Array
    assessment: Assessment
    settled: bool = True


def columns_of(search: ExtremeCaseSearch) -> range:
    """With one requirement, the system needs no work of its own."""
    k = len(search.region.problem.requirements)
    return range(k + (k > 1))


def locate(search: ExtremeCaseSearch) -> Extremes:
    extremes: Extremes = {}
    names = [*search.region.problem.requirements, "all requirements"]
    for column in columns_of(search):
        for greatest in (True, False):
            search.runner.doing(f"seeking the {'worst' if greatest else 'best'} case of {names[column]}")
            hints = [extreme.point for (_, sense), extreme in extremes.items() if sense == greatest]
            extremes[column, greatest] = search.find(column, greatest=greatest, hints=hints)
    return extremes


def survey(search: ExtremeCaseSearch, extremes: Extremes, posterior: Array | None) -> Survey:
    """Scores and quantiles at many points of the set, or of the posterior.

    It is also a second look: an extreme that one of these points beats is searched for again from there.
    """
    region, runner = search.region, search.runner
    problem, columns = region.problem, list(columns_of(search))
    runner.doing("surveying the set")
    proposals = [proposal for extreme in extremes.values() for proposal in extreme.proposals]
    size = min(search.size, 1024 if proposals else 512) if region.space.names else search.size
    n, rng = int(np.clip(3 * search.budget / size, 10, 1000)), search.seed.child("survey").rng()
    if posterior is not None:
        points = rng.permutation(posterior[region.admits(posterior)])[:n]
    else:
        points = region.sample(n, rng) if region.space.names else np.empty((1, 0))
    inner = search.inner("survey", proposals, share=0.5, size=size)
    everything = np.vstack([points, *(extreme.point for extreme in extremes.values())])
    with runner.seeking_failure():
        outputs = list(runner.evaluator.shapes)
        scores, quantiles = score(problem, region.space.columns(everything), inner, columns, runner, outputs=outputs)
        inside = region.space.contains(points)
        for row, ((column, greatest), extreme) in enumerate(list(extremes.items()), start=len(points)):
            sign = 1 if greatest else -1
            values = np.where(inside, sign * scores[: len(points), column], np.inf)
            if values.min() < sign * scores[row, column] - 0.02:
                extremes[column, greatest] = search.find(
                    column, greatest=greatest, hints=[extreme.point, points[values.argmin()]]
                )
    names = [*problem.requirements, SYSTEM][: len(columns)]
    return Survey(
        region.space.columns(points),
        dict(zip(names, scores[: len(points)].T, strict=True)),
        {name: rows[: len(points)] for name, rows in quantiles.items()},
        names[-1] if names else "",
    )


def posterior_interval(surveyed: Survey, name: str) -> list[float]:
    return ndtr(-np.quantile(surveyed.scores[name], [0.975, 0.025])).tolist()


def estimate(search: ExtremeCaseSearch, extremes: Extremes, plan: SamplingPlan) -> dict[tuple[int, bool], Bound]:
    """Extremes that lie at one point share one sample."""
    k = len(search.region.problem.requirements)
    wanted: dict[bytes, set[int]] = {}
    for (column, _), extreme in extremes.items():
        wanted.setdefault(extreme.point.tobytes(), set()).update([column] if column < k else range(k))
    assessments: dict[bytes, Assessment] = {}
    for (_, greatest), extreme in sorted(extremes.items(), key=lambda entry: not entry[0][1]):
        if (key := extreme.point.tobytes()) not in assessments:
            search.runner.doing(f"estimating the {'upper' if greatest else 'lower'} bound")
            own = plan if greatest else replace(plan, target=None, budget=plan.budget * 2 // 3)
            with search.runner.seeking_failure():
                limit, seed = search.limit(extreme.point), search.seed.child("fresh")
                assessments[key] = assess(limit, own, search.runner, seed, sorted(wanted[key]))
    return {at: Bound(e.point, assessments[e.point.tobytes()], e.settled) for at, e in extremes.items()}
