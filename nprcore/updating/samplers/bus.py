"""Bayesian updating with structural reliability methods, by subset simulation (thesis eq. 1.40 to 1.44).

With `u` uniform on (0, 1), the prior given `log u - log L <= threshold` is the posterior once the threshold is down to
`-log max L`. That maximum is not known, so the greatest value seen so far stands in for it (Betz et al., 2018).

Two departures make the result independent of the true maximum, and cheaper. The chains move with `u` integrated out, on
`prior * min(1, L * exp(threshold))`; `u` is drawn afresh only to set the next threshold. And a level is reweighted to
the posterior as soon as the weights are even enough. The evidence is that of `moves`, whose product of mean weights is
eq. 1.44 here.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import effective
from nprcore.numerics.subset_levels import subset_levels
from nprcore.parallel import Seed
from nprcore.updating.prior import Prior
from nprcore.updating.samplers.base import LogLikelihood, Posterior, Progress, quiet
from nprcore.updating.samplers.metropolis import Chains, Target
from nprcore.updating.samplers.population import Likelihood, Population, normalised, particle_count

MOST_LEVELS = 300
_SHARE = 0.35  # of a level that seeds the next; the usual tenth leaves too few to show a small mode
_EVEN = 0.5  # the effective share of a level at which it is reweighted to the posterior


def bus(
    prior: Prior,
    log_likelihood: LogLikelihood,
    seed: Seed,
    *,
    particles: int | None = None,
    progress: Progress = quiet,
) -> Posterior:
    likelihood = Likelihood(prior, log_likelihood)
    levels = itertools.count(1)

    def report(_: Population) -> None:
        progress(f"level {next(levels)}: {likelihood.evaluations:,} likelihoods")

    return subset_posterior(likelihood, particle_count(prior, particles, usual=1000), seed.rng(), report)


def subset_posterior(
    likelihood: Likelihood, n: int, rng: np.random.Generator, watch: Callable[[Population], None]
) -> Posterior:
    """BUS with `n` particles, showing `watch` each level's."""
    chains = Chains(likelihood, likelihood.from_prior(n, rng), n, rng)
    highest = float(chains.population.logs.max())
    target: Target = partial(_capped, math.inf)

    def limit_states(threshold: float) -> tuple[Array, Array]:
        """The population's rows, and `log u - log L` for each, given that it is below the threshold."""
        logs = chains.population.logs[:, 0]
        return np.arange(len(logs)), np.minimum(-logs, threshold) - rng.standard_exponential(len(logs))

    def refill(seeds: Array, values: Array, threshold: float) -> tuple[Array, Array]:
        """Every particle is a seed, weighted by its chance over `u` of being one."""
        nonlocal highest, target
        before, target = target(chains.population.logs), partial(_capped, threshold)
        chains.advance(target(chains.population.logs) - before, target, threshold=threshold)
        highest = max(highest, float(chains.population.logs.max()))
        return limit_states(threshold)

    for _ in subset_levels(*limit_states(math.inf), refill, lambda: -highest, _SHARE):
        watch(chains.population)
        log_weights = _uncapped(chains.population.logs) - target(chains.population.logs)
        evenness = effective(normalised(log_weights)[0]) / len(log_weights)
        if evenness >= _EVEN or len(chains.stages) == MOST_LEVELS:
            break
    faults = []
    if evenness < _SHARE / 2:
        faults.append(
            f"Subset simulation stalled after {len(chains.stages)} levels, short of the posterior. "
            "Widen the kernel, or narrow the ranges of the unknowns."
        )
    chains.advance(log_weights, _uncapped, threshold=-highest)
    chains.settle(_uncapped, threshold=-highest)
    return chains.posterior(faults)


def _uncapped(logs: Array) -> Array:
    return logs[:, 0]


def _capped(threshold: float, logs: Array) -> Array:
    return np.minimum(logs[:, 0] + threshold, 0)
