"""Finding a requirement's failure regions, and a proposal that covers them.

Subset simulation follows the margin down to failure. It can miss a region that the margin does not lead to, so
wide random probes look for others. Two rounds of importance sampling then weigh the regions against each other.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.probability.subset_simulation import LEAST_PROBABILITY, ConditionalSampler, unseen_limit

_FAILING = -np.finfo(float).tiny


@dataclass(frozen=True)
class FailureRegions:
    proposal: ImportanceDensity | None  # None if no failure was found
    limit: float = 1.0  # then, an upper limit on the probability, if the margin is a guide to failure


def find_failure_regions(
    limit: LimitState,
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
    chains = ConditionalSampler(limit, runner, seed.rng(), [column], crashes_fail)
    population = int(np.clip(budget // 80, 60, 2500))
    with runner.seeking_failure():
        level = chains.run(population, budget * 0.4)
        found = np.unique(level.points[level.values < 0], axis=0)
        depth = -ndtri(np.clip(math.exp(level.log_probability) / 3, LEAST_PROBABILITY, 0.1))
        starts = [
            points for points in (found, _probe(chains, population, min(depth, 6) if len(found) else 6)) if len(points)
        ]
        starts += [known] if known is not None and len(known) else []
        if not starts:
            return FailureRegions(None, unseen_limit(level))
        first = ImportanceDensity.blend(
            [ImportanceDensity.around(points, np.ones(len(points)), chains.rng) for points in starts]
        )
        proposal = first
        for _ in range(2):
            z = proposal.draw(chains.rng, 2 * population)
            z = z[chains.margin(z) < 0]
            if len(z) >= 10:
                fitted = ImportanceDensity.around(z, proposal.weights(z), chains.rng)
                proposal = ImportanceDensity.blend([fitted, first], [0.85, 0.15])
    return FailureRegions(proposal)


def _probe(chains: ConditionalSampler, n: int, depth: float) -> Array:
    """Failures among wide samples, walked inwards to the likelier parts of their regions."""
    scales = chains.rng.uniform(1.2, max(1.5, 0.75 * depth), (n, 1))
    z = np.clip(scales * chains.rng.standard_normal((n, chains.limit.dimension)), -depth - 2, depth + 2)
    margins = chains.margin(z)
    failing = np.flatnonzero(margins < 0)
    if not len(failing):
        return z[:0]
    chosen = np.resize(failing, max(n // 12, 4))
    z, margins, chains.step = z[chosen], margins[chosen], 0.4
    visited = []
    for _ in range(12):
        z, margins = chains.move(z, margins, _FAILING)
        visited.append(z)
    return np.unique(np.vstack(visited[-4:]), axis=0)
