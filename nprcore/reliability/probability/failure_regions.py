"""Finding a requirement's failure regions, and an importance density that covers them.

Subset simulation follows the margin down to failure. It can miss a region that the margin does not lead to, so
widely scattered points look for others. Two densities are made from these failures: one about their design points,
which can tell hundreds of modes apart, and one fitted to their clusters, which follows curved and ragged regions. A few
rounds of importance sampling weigh the regions against each other, and then the two densities.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.statistics import effective_sample_size
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability.conditional_sampling import (
    FAILING,
    LEAST_PROBABILITY,
    ConditionalSampler,
    unseen_limit,
)
from nprcore.reliability.probability.design_points import find_design_points
from nprcore.reliability.probability.importance_density import ImportanceDensity

# The shares and sizes below were chosen by trial on the ten published problems of the validation.
_POPULATION_SHARE, _POPULATION = 80, (60, 2500)
_SUBSET_SHARE = 0.4  # the most of the budget that subset simulation may take
_REFITS, _MOST_REFITS, _FEWEST_TO_REFIT = 2, 8, 10
_EFFICIENT = 0.03  # effective failures for each point drawn; with fewer, the budget would not reach the usual precision
_KEPT_SHARE = 0.15  # of the first density in each refit, so that a region that one round missed is not lost
_DEEPEST = 6  # the normal index out to which points are scattered
_LEAST_SCALE, _LEAST_WIDEST_SCALE = 1.2, 1.5  # of the scattered points, in standard deviations
_WIDEST_SCALE = 0.75  # times the depth, at which one point in eleven falls in a mode that lies so deep
_PAST = 2  # standard deviations beyond the depth, at which the scatter is cut off
_MODES_SHARE = 0.2  # the most of the budget that the design points may take
_SUBSET_STARTS = 50  # of its failures, from which design points are sought; its chains give many alike
_EVEN, _SHARES_OF_MODES = 0.5, (0.1, 0.5, 0.9)  # in the final density; neither part is ever dropped
_SCATTER_PER_CHAIN, _FEWEST_CHAINS = 12, 4
_WALK, _WALK_KEPT, _WALK_STEP = 12, 4, 0.4


@dataclass(frozen=True)
class FailureRegions:
    density: ImportanceDensity | None  # None if no failure was found
    upper_limit: float = 1.0  # then, on the probability, if the margin is a guide to failure
    complete: bool = True  # False if the calls ran out while new modes were still turning up


def find_failure_regions(
    limit_state: LimitState,
    column: int,
    runner: Runner,
    seed: Seed,
    budget: int,
    *,
    crashes_fail: bool = True,
    known: Array | None = None,
) -> FailureRegions:
    """`budget` is that of the whole estimate; this takes about a fifth of it, and at most nine tenths.

    `known` are points of a failure region that was found by other means.
    """
    sampler = ConditionalSampler(limit_state, runner, seed.rng(), [column], crashes_fail)
    population = int(np.clip(budget // _POPULATION_SHARE, *_POPULATION))
    with runner.seeking_failure():
        level = sampler.last_level(population, budget * _SUBSET_SHARE)
        found = np.unique(level.points[level.values < 0], axis=0)
        depth = -scipy.special.ndtri(np.clip(math.exp(level.log_probability) / 3, LEAST_PROBABILITY, 0.1))
        scattered, walked = _scattered_failures(sampler, population, min(depth, _DEEPEST) if len(found) else _DEEPEST)
        starts = [points for points in (found, walked, known) if points is not None and len(points)]
        if not starts:
            return FailureRegions(None, unseen_limit(level))
        clustered = ImportanceDensity.blend(
            [ImportanceDensity.around(points, np.ones(len(points)), sampler.rng) for points in starts]
        )
        failures = np.vstack([found[:: max(len(found) // _SUBSET_STARTS, 1)], scattered])
        modes = find_design_points(sampler.margin, failures, sampler.rng, _MODES_SHARE * budget)
        density, share = _fitted(sampler, clustered, modes.density, 2 * population)
    return FailureRegions(density, complete=modes.complete or share < _EVEN)


def _fitted(
    sampler: ConditionalSampler, first: ImportanceDensity, about_modes: ImportanceDensity | None, n: int
) -> tuple[ImportanceDensity, float]:
    """Refit the clusters to weighted failures, and blend them with the modes in the shares that give least variance.

    The modes' share, which is returned too, is judged on points to which neither was fitted.
    """
    clustered, share = first, _EVEN

    def blended(share: float) -> ImportanceDensity:
        return ImportanceDensity.blend([about_modes, clustered], [share, 1 - share]) if about_modes else clustered

    for round_ in range(1, _MOST_REFITS + 1):
        density, effective = blended(_EVEN), 0.0
        z = density.draw(sampler.rng, n)
        if len(z := z[sampler.margin(z) < 0]) >= _FEWEST_TO_REFIT:
            weights = density.weights(z)
            effective = float(effective_sample_size(weights / weights.max()))
            share = min(_SHARES_OF_MODES, key=lambda share: weights / weights.max() @ blended(share).weights(z))
            fitted = ImportanceDensity.around(z, weights, sampler.rng)
            clustered = ImportanceDensity.blend([fitted, first], [1 - _KEPT_SHARE, _KEPT_SHARE])
        if round_ >= _REFITS and effective >= _EFFICIENT * n:
            break
    return blended(share), share


def _scattered_failures(sampler: ConditionalSampler, n: int, depth: float) -> tuple[Array, Array]:
    """Failures among points of inflated variance; and some of them walked to the likelier parts of their regions."""
    scales = sampler.rng.uniform(_LEAST_SCALE, max(_LEAST_WIDEST_SCALE, _WIDEST_SCALE * depth), (n, 1))
    z = (scales * sampler.rng.standard_normal((n, sampler.limit_state.dimension))).clip(-depth - _PAST, depth + _PAST)
    margins = sampler.margin(z)
    failing = np.flatnonzero(margins < 0)
    if not len(failing):
        return z[:0], z[:0]
    scattered, chosen = z[failing], np.resize(failing, max(n // _SCATTER_PER_CHAIN, _FEWEST_CHAINS))
    z, margins, sampler.step = z[chosen], margins[chosen], _WALK_STEP
    visited = []
    for _ in range(_WALK):
        z, margins = sampler.move(z, margins, FAILING)
        visited.append(z)
    return scattered, np.unique(np.vstack(visited[-_WALK_KEPT:]), axis=0)
