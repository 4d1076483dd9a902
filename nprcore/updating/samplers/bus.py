"""Bayesian updating with structural reliability methods, by subset simulation (thesis eq. 1.40 to 1.44).

With `u` uniform on (0, 1), the prior given `log u - log L <= threshold` is the posterior once the threshold is down to
`-log max L`. That maximum is not known, so the greatest value seen so far stands in for it (Betz et al., 2018).

Two departures make the result independent of the true maximum, and cheaper. The chains move with `u` integrated out, on
`prior * min(1, L * exp(threshold))`; `u` is drawn afresh only to set the next threshold. And a level is reweighted to
the posterior as soon as the weights are even enough. The evidence is that of `metropolis`, whose product of mean
weights is eq. 1.44 here.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.statistics import effective_sample_size
from nprcore.numerics.subset_levels import subset_levels
from nprcore.parallel import Seed
from nprcore.updating.samplers.base import (
    DEFAULT_OPTIONS,
    Flag,
    LogLikelihood,
    Posterior,
    Prior,
    SamplerOptions,
    Trouble,
)
from nprcore.updating.samplers.metropolis import LogTarget, ParticleSystem
from nprcore.updating.samplers.population import (
    CountedLikelihood,
    Population,
    normalised,
    particle_count,
    planned_moves,
)

MOST_LEVELS = 300

# These numbers were chosen by trial.
_USUAL_PARTICLES = 1000
_LEVEL_PROBABILITY = 0.35  # the share of a level that seeds the next; the usual tenth is too few to show a small mode
_EVEN_ENOUGH = 0.5  # the effective share of a level at which it is reweighted to the posterior
_STALLED = _LEVEL_PROBABILITY / 2  # a last level whose effective share is below this is short of the posterior


def planned_evaluations(unknowns: int, particles: int | None) -> int:
    return (particles or max(_USUAL_PARTICLES, 100 * unknowns)) * planned_moves(unknowns)


def bus(
    prior: Prior, log_likelihood: LogLikelihood, seed: Seed, options: SamplerOptions = DEFAULT_OPTIONS
) -> Posterior:
    """Sample the posterior. It always starts from the prior."""
    likelihood = CountedLikelihood(prior, log_likelihood)
    levels = itertools.count(1)

    def report(_: Population) -> None:
        options.progress(f"level {next(levels)}: {likelihood.evaluations:,} likelihoods")

    return subset_posterior(likelihood, particle_count(prior, options.particles, _USUAL_PARTICLES), seed.rng(), report)


def subset_posterior(
    likelihood: CountedLikelihood, n: int, rng: np.random.Generator, watch: Callable[[Population], None]
) -> Posterior:
    """BUS with `n` particles, showing `watch` each level's."""
    system = ParticleSystem(likelihood, likelihood.from_prior(n, rng), n, rng)
    highest = float(system.population.logs.max())
    target: LogTarget = partial(_capped, math.inf)

    def limit_states(threshold: float) -> tuple[Array, Array]:
        """The population's rows, and `log u - log L` for each, given that it is below the threshold."""
        logs = system.population.logs[:, 0]
        return np.arange(len(logs)), np.minimum(-logs, threshold) - rng.standard_exponential(len(logs))

    def refill(seeds: Array, values: Array, threshold: float) -> tuple[Array, Array]:
        """Every particle is a seed, weighted by its chance over `u` of being one."""
        nonlocal highest, target
        before, target = target(system.population.logs), partial(_capped, threshold)
        system.advance(target(system.population.logs) - before, target, threshold=threshold)
        highest = max(highest, float(system.population.logs.max()))
        return limit_states(threshold)

    for _ in subset_levels(*limit_states(math.inf), refill, lambda: -highest, _LEVEL_PROBABILITY):
        watch(system.population)
        log_weights = _uncapped(system.population.logs) - target(system.population.logs)
        evenness = effective_sample_size(normalised(log_weights)[0]) / len(log_weights)
        if evenness >= _EVEN_ENOUGH or len(system.stages) == MOST_LEVELS:
            break
    flags = [Flag(Trouble.LEVELS_STALLED, {"levels": len(system.stages)})] if evenness < _STALLED else []
    system.advance(log_weights, _uncapped, threshold=-highest)
    system.equilibrate(_uncapped, threshold=-highest)
    return system.posterior(flags)


def _uncapped(logs: Array) -> Array:
    return logs[:, 0]


def _capped(threshold: float, logs: Array) -> Array:
    return np.minimum(logs[:, 0] + threshold, 0)
