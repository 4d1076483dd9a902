"""Adaptive importance sampling, for a posterior of few unknowns that has one mode.

A Student t density in the prior's normal space is fitted to its own weighted points, with the greatest weights clipped
(Koblents and Míguez, 2015). The last density's Sobol' points are resampled, which leaves far less error than a chain
of the same length. Where the effective sample stays too small, TMCMC takes over. A second mode may be missed unseen.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.qmc import even_uniforms
from nprcore.numerics.statistics import effective_sample_size
from nprcore.parallel import Seed
from nprcore.updating.samplers.base import DEFAULT_OPTIONS, LogLikelihood, Posterior, Prior, SamplerOptions
from nprcore.updating.samplers.population import CountedLikelihood, Population, normalised, particle_count, resample
from nprcore.updating.samplers.tmcmc import tmcmc

# These numbers were chosen by trial.
_PARTICLES = 1_000
_FREEDOM = 3  # the density's degrees of freedom: tails as heavy as those of a mean from four specimens
_POINTS, _ROUNDS_PER_UNKNOWN = 512, 8  # while the density adapts
_CLIPPED = 48  # the greatest weights of a round, which are made equal
_FIT_STEPS, _WIDENING = 4, 1.15
_BATCH, _MOST_POINTS = 2_048, 16  # at the end: points at a time, and in all for each particle
_EFFECTIVE = 1.2  # the effective sample that is needed, for each particle


def planned_evaluations(unknowns: int, particles: int | None) -> int:
    return (4 + unknowns) * _POINTS + 3 * (particles or _PARTICLES)


@dataclass(frozen=True, eq=False)
class _StudentT:
    centre: Array
    factor: Array

    @classmethod
    def fitted(cls, z: Array, weights: Array) -> "_StudentT":
        """By expectation and maximisation."""
        own, d = weights, z.shape[1]
        for _ in range(_FIT_STEPS):
            centre = own @ z / own.sum()
            factor = np.linalg.cholesky((z - centre).T * own @ (z - centre) / weights.sum())
            own = weights * (_FREEDOM + d) / (_FREEDOM + np.sum(np.linalg.solve(factor, (z - centre).T) ** 2, axis=0))
        return cls(centre, _WIDENING * factor)

    def draw(self, likelihood: CountedLikelihood, n: int, rng: np.random.Generator) -> tuple[Population, Array]:
        """Points, and the logarithms of their weights."""
        from scipy.special import chdtri, ndtri

        d = len(self.centre)
        u = even_uniforms(n, d + 1, rng)
        t = ndtri(u[:, :d]) / np.sqrt(chdtri(_FREEDOM, u[:, d:]) / _FREEDOM)
        population = likelihood.at(self.centre + t @ self.factor.T)
        constant = math.lgamma((_FREEDOM + d) / 2) - math.lgamma(_FREEDOM / 2) - d / 2 * math.log(_FREEDOM / 2)
        density = constant - (_FREEDOM + d) / 2 * np.log1p(np.sum(t**2, axis=1) / _FREEDOM)
        density -= np.log(np.diag(self.factor)).sum()
        return population, population.logs[:, 0] - np.sum(population.z**2, axis=1) / 2 - density


def importance_sampling(
    prior: Prior, log_likelihood: LogLikelihood, seed: Seed, options: SamplerOptions = DEFAULT_OPTIONS
) -> Posterior:
    """It always starts from the prior."""
    n, rng = particle_count(prior, options.particles, _PARTICLES), seed.child("importance").rng()
    likelihood = CountedLikelihood(prior, log_likelihood)
    density, stages = _adapt(likelihood, rng)
    parts: list[tuple[Population, Array]] = []
    while density and len(parts) * _BATCH < _MOST_POINTS * n and not likelihood.failures:
        parts.append(density.draw(likelihood, _BATCH, rng))
        weights, log_mean = normalised(np.concatenate([logs for _, logs in parts]))
        if (effective := effective_sample_size(weights)) >= _EFFECTIVE * n and not likelihood.failures:
            chosen = Population.joined([population for population, _ in parts])
            chosen = chosen[_stratified(chosen.z, weights, n, rng)]
            log_share, variance = prior.log_admissible_share(rng)
            error = math.sqrt(1 / effective - 1 / len(weights) + variance)
            stages.append({"effective_sample": float(effective)})
            found = chosen.z, chosen.values, chosen.logs[:, 0], log_mean - log_share, error
            return Posterior(*found, likelihood.evaluations, converged=True, stages=tuple(stages))
    posterior = tmcmc(prior, log_likelihood, seed, options)
    return replace(posterior, evaluations=posterior.evaluations + likelihood.evaluations, by_tmcmc=True)


def _adapt(likelihood: CountedLikelihood, rng: np.random.Generator) -> tuple[_StudentT | None, list[dict[str, float]]]:
    """Until two rounds running have an effective sample beyond the clipped points. None if that does not happen."""
    d, stages = likelihood.prior.dimension, list[dict[str, float]]()
    density = _StudentT(np.zeros(d), np.eye(d))
    while len(stages) < _ROUNDS_PER_UNKNOWN * (d + 1):
        population, logs = density.draw(likelihood, _POINTS, rng)
        if not np.isfinite(cap := np.sort(logs)[-_CLIPPED]):
            break
        try:
            density = _StudentT.fitted(population.z, np.exp(np.minimum(logs - cap, 0)))
        except np.linalg.LinAlgError:  # a posterior too thin to be factorised
            break
        stages.append({"effective_sample": float(effective_sample_size(normalised(logs)[0]))})
        if len(stages) > 1 and min(stage["effective_sample"] for stage in stages[-2:]) >= _CLIPPED:
            return density, stages
    return None, stages


def _stratified(z: Array, weights: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` shuffled rows by systematic resampling along a path that keeps neighbours together."""
    from scipy.spatial import KDTree

    order = KDTree((z - z.mean(axis=0)) / z.std(axis=0), leafsize=1).indices
    return order[resample(weights[order], n, rng)]
