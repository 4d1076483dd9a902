"""Transitional Markov chain Monte Carlo (Ching and Chen, 2007; thesis eq. 1.34 to 1.39).

Particles pass through the densities `prior * L**exponent` as the exponent rises from 0 to 1. Each rise is the greatest
that keeps 65 % of the effective sample; the thesis's coefficient of variation of one (eq. 1.36) keeps half, and leaves
more small modes behind. The prior's ratio stands outside the exponent, where step 6 of the
thesis has it inside, and the chains and the evidence are those of `moves`.

From an earlier posterior the path is `prior * L_earlier**(1 - exponent) * L**exponent`. It ends at `prior * L`, so data
behind both likelihoods count once. The thesis multiplies the two.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import effective
from nprcore.parallel import Seed
from nprcore.updating.prior import Prior
from nprcore.updating.samplers.base import LogLikelihood, Posterior, Progress, quiet
from nprcore.updating.samplers.metropolis import Chains
from nprcore.updating.samplers.population import Likelihood, Population, particle_count

MOST_STAGES = 200
_KEPT = 0.65  # of the effective sample, at each stage
_MOST_UNCOVERED = 0.9  # of the posterior, that may lie where the earlier likelihood is zero


def tmcmc(
    prior: Prior,
    log_likelihood: LogLikelihood,
    seed: Seed,
    *,
    particles: int | None = None,
    start: Posterior | None = None,
    bridge: Callable[[Array], Array] | None = None,
    progress: Progress = quiet,
) -> Posterior:
    """Sample the posterior, from the prior or from `start`.

    With `start`, only `bridge` is called: it gives the earlier and the later log-likelihood, `(B, 2)`.
    """
    n, rng, faults = particle_count(prior, particles), seed.rng(), []
    if start is None:
        likelihood = Likelihood(prior, log_likelihood)
        chains = Chains(likelihood, likelihood.from_prior(n, rng), n, rng)
    elif bridge is None:
        raise ValueError("a start needs a bridge")
    else:
        likelihood = Likelihood(prior, bridge, columns=2)
        chains = Chains(likelihood, _carry_over(likelihood, start), n, rng)
        if not start.converged:
            faults.append("This step began from a posterior that had not converged.")

    exponent = 0.0
    while exponent < 1 and len(chains.stages) < MOST_STAGES:
        logs = chains.population.logs
        gains = logs[:, -1] - (0 if start is None else logs[:, 0])
        rise = _next_rise(gains, 1 - exponent)
        exponent = 1.0 if rise == 1 - exponent else exponent + rise
        chains.advance(rise * gains, partial(_tempered, exponent), exponent=exponent)
        progress(f"stage {len(chains.stages)}: exponent {exponent:.3g}, {likelihood.evaluations:,} likelihoods")
    if exponent < 1:
        faults.append(
            f"Tempering stalled at an exponent of {exponent:.3g} after {MOST_STAGES} stages, so the data are not fully "
            "used. Widen the kernel, or narrow the ranges of the unknowns."
        )

    chains.settle(partial(_tempered, exponent), exponent=exponent)

    # The path never sees where the earlier likelihood is zero. Chains at its end do, and measure that share.
    covered = max(float(np.isfinite(chains.population.logs[:, 0]).mean()), 1 / n)
    chains.log_evidence -= math.log(covered)
    chains.variance += (1 - covered) / (covered * n)
    if 1 - covered > _MOST_UNCOVERED:
        faults.append("The earlier step ruled out most of this step's posterior. Widen the earlier step's kernel.")
    return chains.posterior(faults)


def _carry_over(likelihood: Likelihood, start: Posterior) -> tuple[Population, float, float]:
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
        return bool(effective(np.exp(rise * gains)) >= _KEPT * len(gains))

    if keeps(room):
        return room
    low, high = -720.0, math.log(room)
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if keeps(math.exp(middle)) else (low, middle)
    return math.exp(low)
