"""Finding a requirement's failure regions, and an importance density that covers them.

Subset simulation follows the margin down to failure. It can miss a region that the margin does not lead to, so
widely scattered points look for others. Two rounds of importance sampling then weigh the regions against each other.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability.conditional_sampling import (
    FAILING,
    LEAST_PROBABILITY,
    ConditionalSampler,
    unseen_limit,
)
from nprcore.reliability.probability.importance_density import ImportanceDensity

# The shares and sizes below were chosen by trial on the ten published problems of the validation.
_POPULATION_SHARE, _POPULATION = 80, (60, 2500)
_SUBSET_SHARE = 0.4  # the most of the budget that subset simulation may take
_REFITS, _FEWEST_TO_REFIT = 2, 10
_KEPT_SHARE = 0.15  # of the first density in each refit, so that a region that one round missed is not lost
_DEEPEST = 6  # the normal index out to which points are scattered
_SCATTER_PER_CHAIN, _FEWEST_CHAINS = 12, 4
_WALK, _WALK_KEPT, _WALK_STEP = 12, 4, 0.4


@dataclass(frozen=True)
class FailureRegions:
    density: ImportanceDensity | None  # None if no failure was found
    upper_limit: float = 1.0  # then, on the probability, if the margin is a guide to failure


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
    """`budget` is that of the whole estimate; this takes about a fifth of it, and at most two thirds.

    `known` are points of a failure region that was found by other means.
    """
    sampler = ConditionalSampler(limit_state, runner, seed.rng(), [column], crashes_fail)
    population = int(np.clip(budget // _POPULATION_SHARE, *_POPULATION))
    with runner.seeking_failure():
        level = sampler.last_level(population, budget * _SUBSET_SHARE)
        found = np.unique(level.points[level.values < 0], axis=0)
        depth = -scipy.special.ndtri(np.clip(math.exp(level.log_probability) / 3, LEAST_PROBABILITY, 0.1))
        scattered = _scattered_failures(sampler, population, min(depth, _DEEPEST) if len(found) else _DEEPEST)
        starts = [points for points in (found, scattered, known) if points is not None and len(points)]
        if not starts:
            return FailureRegions(None, unseen_limit(level))
        density = first = ImportanceDensity.blend(
            [ImportanceDensity.around(points, np.ones(len(points)), sampler.rng) for points in starts]
        )
        for _ in range(_REFITS):
            z = density.draw(sampler.rng, 2 * population)
            z = z[sampler.margin(z) < 0]
            if len(z) >= _FEWEST_TO_REFIT:
                fitted = ImportanceDensity.around(z, density.weights(z), sampler.rng)
                density = ImportanceDensity.blend([fitted, first], [1 - _KEPT_SHARE, _KEPT_SHARE])
    return FailureRegions(density)


def _scattered_failures(sampler: ConditionalSampler, n: int, depth: float) -> Array:
    """Failures among points of inflated variance, walked inwards to the likelier parts of their regions."""
    scales = sampler.rng.uniform(1.2, max(1.5, 0.75 * depth), (n, 1))
    z = np.clip(scales * sampler.rng.standard_normal((n, sampler.limit_state.dimension)), -depth - 2, depth + 2)
    margins = sampler.margin(z)
    failing = np.flatnonzero(margins < 0)
    if not len(failing):
        return z[:0]
    chosen = np.resize(failing, max(n // _SCATTER_PER_CHAIN, _FEWEST_CHAINS))
    z, margins, sampler.step = z[chosen], margins[chosen], _WALK_STEP
    visited = []
    for _ in range(_WALK):
        z, margins = sampler.move(z, margins, FAILING)
        visited.append(z)
    return np.unique(np.vstack(visited[-_WALK_KEPT:]), axis=0)
