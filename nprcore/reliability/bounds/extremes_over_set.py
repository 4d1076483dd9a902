"""Locating every requirement's worst and best case, and surveying the set between them."""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.reliability.bounds.common_random_numbers import score
from nprcore.reliability.bounds.extreme_cases import BEATEN, ExtremeCase, ExtremeCaseSearch
from nprcore.reliability.survey import SYSTEM, Survey

Extremes = dict[tuple[int, bool], ExtremeCase]
"""By column, and by whether it is the greatest probability."""

_SURVEY_SIZE, _PLAIN_SURVEY_SIZE = 1024, 512  # of the inner sample, with and without importance densities
_SURVEY_BUDGETS, _SURVEY_POINTS = 3, (10, 1000)


@dataclass(frozen=True)
class LocatedExtremes:
    extremes: Extremes
    survey: Survey


def columns_of(search: ExtremeCaseSearch) -> dict[int, str]:
    """With one requirement, the system needs no work of its own."""
    names = list(search.region.problem.requirements)
    return dict(enumerate(names + [SYSTEM] * (len(names) > 1)))


def locate_by_search(search: ExtremeCaseSearch, posterior: Array | None) -> LocatedExtremes:
    extremes: Extremes = {}
    for column, name in columns_of(search).items():
        subject = "all requirements" if name == SYSTEM else name
        for greatest in (True, False):
            search.runner.doing(f"seeking the {'worst' if greatest else 'best'} case of {subject}")
            hints = [extreme.point for (_, sense), extreme in extremes.items() if sense == greatest]
            extremes[column, greatest] = search.find(column, greatest=greatest, hints=hints)
    return _surveyed(search, extremes, posterior)


def _surveyed(search: ExtremeCaseSearch, extremes: Extremes, posterior: Array | None) -> LocatedExtremes:
    """Scores and quantiles at many points of the set, or of the posterior.

    They also check the search: an extreme that one of these points beats is searched for again from there.
    """
    region, runner, columns, extremes = search.region, search.runner, columns_of(search), dict(extremes)
    runner.doing("surveying the set")
    densities = [density for extreme in extremes.values() for density in extreme.densities]
    size = min(search.size, _SURVEY_SIZE if densities else _PLAIN_SURVEY_SIZE)
    n, rng = int(np.clip(_SURVEY_BUDGETS * search.budget / size, *_SURVEY_POINTS)), search.seed.child("survey").rng()
    points = region.sample(n, rng) if posterior is None else rng.permutation(posterior[region.possible(posterior)])[:n]
    numbers = search.random_numbers("survey", densities, share=0.5, size=size)
    cases = region.space.columns(np.vstack([points, *(extreme.point for extreme in extremes.values())]))
    with runner.seeking_failure():
        outputs = list(runner.evaluator.shapes)
        scores, quantiles = score(region.problem, cases, numbers, list(columns), runner, outputs=outputs)
        inside = region.space.contains(points) & region.admits(points)
        for row, ((column, greatest), extreme) in enumerate(list(extremes.items()), start=len(points)):
            sign = 1 if greatest else -1
            values = np.where(inside, sign * scores[: len(points), column], np.inf)
            if values.min() < sign * scores[row, column] - BEATEN:
                hints = [extreme.point, points[values.argmin()]]
                extremes[column, greatest] = search.find(column, greatest=greatest, hints=hints)
    survey = Survey(
        region.space.columns(points),
        dict(zip(columns.values(), scores[: len(points)].T, strict=True)),
        {name: rows[: len(points)] for name, rows in quantiles.items()},
        next(reversed(columns.values()), ""),
    )
    return LocatedExtremes(extremes, survey)
