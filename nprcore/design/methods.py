"""The ways to search for a design. Each leaves its design in the region search, and says whether it converged."""

import numpy as np

from nprcore.arrays import Array
from nprcore.design.decoupled import DecoupledOptimum, DecoupledSearch
from nprcore.design.probability_constraint import ProbabilityConstraint
from nprcore.design.regions import SAFE_ENOUGH, RegionSearch
from nprcore.design.whole_ranges import local_minima, typical_sizes
from nprcore.numerics.qmc import even_uniforms

SURPRISE = 0.1
"""A change in a slack, several times its noise, that shows the search to have missed something."""

# First half-widths of the moving region, chosen by trial.
_WIDE = 0.15  # of the cube, from a design that is only in the right basin
_NARROW = 0.04  # of each variable's size, from the first-order optimum
_FINE, _FINE_STEPS = 0.01, 10  # the same, to follow a small correction of the target; and its most steps

_SAMPLED_DESIGNS = 8  # for each variable, where each design takes a whole inner sample
_BASINS = 3  # the most in which regions are run; each takes as long as the first
_ROUNDING = 1e-6  # of a constraint's typical size: a region's optimum may lie so far outside it
_DISALLOWED = 100.0  # above minus any normal index, so that the constraints come before safety


def widening(search: RegionSearch) -> bool:
    return search.widen(search.terms.task.iterations)


def resume(search: RegionSearch) -> bool:
    """Move from a design that may be some way from the optimum."""
    return search.move(_WIDE, np.ones(len(search.x)), search.terms.task.iterations)


def correct(search: RegionSearch) -> None:
    """Follow a check that has moved the target a little."""
    search.move(_FINE, search.terms.cube.lengths(search.x), _FINE_STEPS, reviewing=False)


def cheapest_for_index(search: RegionSearch) -> bool:
    """The scenarios state the target exactly. Regions are needed only for the safest design, if none meets it."""
    found = _decoupled(search)
    return (found.feasible or resume(search)) and found.converged


def cheapest_for_probability(search: RegionSearch) -> bool:
    """The scenarios find the basin, to first order, and regions on samples find the design in it.

    If the basin holds none that meets the target, the ball is widened by the shortfall and another is sought.
    """
    constraint, cube = search.constraint, search.terms.cube
    assert isinstance(constraint, ProbabilityConstraint)
    constraint.scenarios.renew(cube.design(search.x), thorough=False)
    for _ in range(_BASINS):
        found = _decoupled(search)
        constraint.adopt_scenarios(cube.design(search.x))
        if not found.feasible:
            return resume(search) and found.converged
        rested = search.move(_NARROW, cube.lengths(search.x), search.terms.task.iterations)
        if (shortfalls := constraint.shortfalls(cube.design(search.x))).max() < SURPRISE:
            return rested and found.converged
        constraint.scenarios.radii += shortfalls
    return False


def _decoupled(search: RegionSearch) -> DecoupledOptimum:
    scenarios, rng = search.constraint.scenarios, search.seed.child("global", len(search.history)).rng()
    found = DecoupledSearch(scenarios, search.terms, rng, search.history).run(search.x)
    search.x = found.point
    return found


def safest(search: RegionSearch) -> bool:
    """Regions move from the best of a coarse sample. Then the ranges are searched for a design that is safer still.

    That search comes second since it needs the worst cases of good designs: it would exploit those of a bad one.
    It takes a whole inner sample at each design, so a costly model is spared it.
    """
    terms, n, rng = search.terms, len(search.x), search.seed.child("global").rng()
    sizes = typical_sizes(terms, n, rng)[1:]

    def danger(x: Array) -> Array:
        margins = terms(x)[:, 1:] / sizes
        violations = np.where(np.isnan(margins), np.inf, -margins).max(axis=1, initial=0.0)
        values = _DISALLOWED + np.arcsinh(violations)
        if (allowed := violations <= _ROUNDING).any():
            values[allowed] = -search.constraint.slacks(terms.cube.columns(x[allowed])).min(axis=1)
        return values

    sample = np.vstack([search.x, even_uniforms(_SAMPLED_DESIGNS * (n + 1), n, rng)])
    search.x = sample[danger(sample).argmin()]
    search.review(thorough=True)
    for _ in range(_BASINS):
        converged = resume(search)
        if search.slack > SAFE_ENOUGH or search.constraint.scenarios.costly:
            return converged
        terms.runner.doing("searching the whole ranges")
        rivals = np.array([search.x, local_minima(danger, n, rng, _SAMPLED_DESIGNS * n)[0]])
        if np.diff(danger(rivals))[0] > -SURPRISE:
            return converged
        search.constraint.update_worst_cases(terms.cube.design(rivals[1]), thorough=True)
        if np.diff(danger(rivals))[0] > -SURPRISE:
            return converged
        search.x = rivals[1]
    return False
