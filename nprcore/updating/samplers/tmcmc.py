"""Transitional Markov chain Monte Carlo (Ching and Chen, 2007; thesis eq. 1.34 to 1.39).

Particles pass through the densities `prior * L**exponent` as the exponent rises from 0 to 1. Each rise is the greatest
that keeps 65 % of the effective sample; the thesis's coefficient of variation of one (eq. 1.36) keeps half, and leaves
more small modes behind. The prior's ratio stands outside the exponent, where step 6 of the
thesis has it inside, and the chains and the evidence are those of `metropolis`.

From an earlier posterior the path is `prior * L_earlier**(1 - exponent) * L**exponent`. It ends at `prior * L`, so data
behind both likelihoods count once. The thesis multiplies the two.
"""

import math
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.statistics import effective_sample_size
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
from nprcore.updating.samplers.metropolis import ParticleSystem
from nprcore.updating.samplers.population import (
    CountedLikelihood,
    Population,
    particle_count,
    planned_moves,
    usual_particles,
)

MOST_STAGES = 200
_KEPT = 0.65  # of the effective sample, at each stage; chosen by trial
_MOST_UNCOVERED = 0.9  # of the posterior, that may lie where the earlier likelihood is zero
_LEAST_LOG_RISE = -720.0  # near the logarithm of the least positive float
_RISE_TOLERANCE = 1e-3  # relative


def planned_evaluations(unknowns: int, particles: int | None) -> int:
    return (particles or usual_particles(unknowns)) * planned_moves(unknowns)


def tmcmc(
    prior: Prior, log_likelihood: LogLikelihood, seed: Seed, options: SamplerOptions = DEFAULT_OPTIONS
) -> Posterior:
    """Sample the posterior, from the prior or from `options.start`. With a start, only `options.bridge` is called."""
    n, rng, flags = particle_count(prior, options.particles), seed.rng(), []
    start, bridge = options.start, options.bridge
    if start is None:
        likelihood = CountedLikelihood(prior, log_likelihood)
        system = ParticleSystem(likelihood, likelihood.from_prior(n, rng), n, rng)
    elif bridge is None:
        raise ValueError("a start needs a bridge")
    else:
        likelihood = CountedLikelihood(prior, bridge, columns=2)
        system = ParticleSystem(likelihood, _carry_over(likelihood, start), n, rng)
        if not start.converged:
            flags.append(Flag(Trouble.START_NOT_CONVERGED))

    exponent = 0.0
    while exponent < 1 and len(system.stages) < MOST_STAGES:
        logs = system.population.logs
        gains = logs[:, -1] - (0 if start is None else logs[:, 0])
        rise = _next_rise(gains, 1 - exponent)
        exponent = 1.0 if rise == 1 - exponent else exponent + rise
        system.advance(rise * gains, partial(_tempered, exponent), exponent=exponent)
        options.progress(f"stage {len(system.stages)}: exponent {exponent:.3g}, {likelihood.evaluations:,} likelihoods")
    if exponent < 1:
        flags.append(Flag(Trouble.TEMPERING_STALLED, {"exponent": exponent, "stages": MOST_STAGES}))

    system.equilibrate(partial(_tempered, exponent), exponent=exponent)

    # The path never sees where the earlier likelihood is zero. Chains at its end do, and measure that share.
    covered = max(float(np.isfinite(system.population.logs[:, 0]).mean()), 1 / n)
    system.log_evidence -= math.log(covered)
    system.variance += (1 - covered) / (covered * n)
    if 1 - covered > _MOST_UNCOVERED:
        flags.append(Flag(Trouble.START_TOO_NARROW))
    return system.posterior(flags)


def _carry_over(likelihood: CountedLikelihood, start: Posterior) -> tuple[Population, float, float]:
    """The earlier particles that both likelihoods allow, with the evidence so far and its variance."""
    distinct, rows = np.unique(start.z, axis=0, return_inverse=True)
    population = likelihood.at(distinct)[rows.ravel()]
    population = population[np.isfinite(population.logs.min(axis=1))]
    likelihood.require(len(population) > 0)
    share = len(population) / len(start.z)
    return population, start.log_evidence + math.log(share), start.evidence_error**2 + (1 - share) / len(population)


def _tempered(exponent: float, logs: Array) -> Array:
    if logs.shape[1] == 1 or exponent == 1:
        return exponent * logs[:, -1]
    return (1 - exponent) * logs[:, 0] + exponent * logs[:, 1]


def _next_rise(gains: Array, room: float) -> float:
    """By bisection on the logarithm, so that a wall of any steepness costs one stage."""
    gains = gains - gains.max()

    def keeps(rise: float) -> bool:
        return bool(effective_sample_size(np.exp(rise * gains)) >= _KEPT * len(gains))

    if keeps(room):
        return room
    low, high = _LEAST_LOG_RISE, math.log(room)
    while high - low > _RISE_TOLERANCE:
        middle = (low + high) / 2
        low, high = (middle, high) if keeps(math.exp(middle)) else (low, middle)
    return math.exp(low)
