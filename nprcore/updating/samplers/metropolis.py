"""Markov chains for a whole population at once, shared by every sampler, and the evidence that they yield.

A stage resamples the weighted particles and moves them, by the Metropolis-Hastings proposals of `proposal`, until they
have forgotten where they began. The thesis takes one random-walk step (eq. 1.38), which leaves most of them copies.

The evidence is estimated twice: as the product of the stages' mean weights (eq. 1.39), and by importance sampling
from the last stage's jumps, which are independent draws of known density. The product runs low wherever an earlier
stage lagged behind its target, as on heavy tails. The jumps do not, and give the estimate unless their error is larger.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import Clusters, effective
from nprcore.updating.samplers.base import Posterior
from nprcore.updating.samplers.population import STUCK, Likelihood, Population, normalised, resample
from nprcore.updating.samplers.proposal import Proposal

Target = Callable[[Array], Array]
"""From the log-likelihoods `(n, k)` to the logarithm of the factor `(n,)` that multiplies the prior."""

_PRICE = 1.0  # in log-likelihood, of a mixture's parameter; below BIC's, since a spare component does little harm
_COARSE_PRICE = 10.0
_ACCEPTANCE = 0.35
_DRIFT = 4.0  # standard errors
_MOST_SETTLINGS = 8
_MEMORY, _LAST_MEMORY = 0.25, 0.1  # the correlation with its start at which a chain may stop
_SHORTEST, _LAST_SHORTEST = 2, 4
_LONGEST, _LAST_LONGEST = 40, 80
_PATIENCE = 15  # steps, after which a stage before the last need only be clear of `STUCK`
_FEWEST_JUMPS = 100  # effective, for an estimate of the evidence


class Chains:
    """A population on its way from stage to stage, with its tuning, its evidence and its record."""

    def __init__(
        self, likelihood: Likelihood, start: tuple[Population, float, float], particles: int, rng: np.random.Generator
    ) -> None:
        """`start` holds the first population, its log-evidence and the variance of that."""
        self.likelihood, self.particles, self.rng = likelihood, particles, rng
        self.population, self.log_evidence, self.variance = start
        self.stages: list[dict[str, Any]] = []
        self._tilts = np.zeros(len(self.population))
        self._step, self._jump_share, self._memory = 1.0, 0.5, 0.0
        self._jump_weights: list[Array] = []

    def advance(self, log_weights: Array, target: Target, *, last: bool = False, **record: float) -> None:
        """Go on to `target`, whose ratio to the one before is `exp(log_weights)` at the particles."""
        weights = normalised(log_weights)[0]
        rows = np.flatnonzero(weights > 0)
        clusters = Clusters.find(self.population.z[rows], weights[rows], price=_PRICE)
        proposal = Proposal.fit(clusters, self._tilts[rows], level=last)
        weights, log_mean = normalised(log_weights + proposal.tilts(self.population.z) - self._tilts)
        self.log_evidence += log_mean
        memory = min(self._memory, 0.95)
        self.variance += (1 + memory) / (1 - memory) * max(1 / float(effective(weights)) - 1 / len(weights), 0)

        parents = resample(weights[rows], self.particles, self.rng)
        self.population = self.population[rows[parents]]
        self._tilts = proposal.tilts(self.population.z)
        self.stages.append(record | self._mix(target, proposal, clusters.folds[clusters.rows[parents]], last))

    def settle(self, target: Target, **record: float) -> None:
        """More stages at the last target, with no tilt, until the population has stopped drifting."""
        for _ in range(_MOST_SETTLINGS):
            self.advance(np.zeros(len(self.population)), target, last=True, **record)
            if self.stages[-1]["drift"] < _DRIFT:
                break
        if self.likelihood.failures:
            self.stages[-1]["unevaluated"] = max(self.stages[-1]["unevaluated"], self._failing_nearby())

    def posterior(self, faults: Sequence[str]) -> Posterior:
        """Of a settled population."""
        if self.stages[-1]["drift"] >= _DRIFT:
            faults = [*faults, "The sampler's particles were still drifting when it stopped. Use more particles."]
        log_evidence, variance = self.log_evidence, self.variance
        jumps = np.concatenate(self._jump_weights)
        if np.isfinite(jumps).any():
            weights, log_mean = normalised(jumps)
            share, share_variance = self.likelihood.prior.log_admissible_share(self.rng)
            error = max(1 / float(effective(weights)) - 1 / len(weights), 0) + share_variance
            if effective(weights) >= _FEWEST_JUMPS and error < variance:
                log_evidence, variance = log_mean - share, error
        return self.likelihood.conclude(self.population, log_evidence, variance, self.stages, faults)

    def _failing_nearby(self) -> float:
        """The share of random-walk steps at which the model fails. Fitted proposals learn to avoid such places."""
        z = self.population.z
        mixture = Clusters.find(z, np.ones(len(z)), price=_COARSE_PRICE).mixture()
        homes = mixture.weigh(mixture.distances(z))[1].argmax(axis=0)
        steps = (self.rng.standard_normal(z.shape) @ mixture.factors.transpose(0, 2, 1))[homes, np.arange(len(z))]
        return float(self.likelihood.attempt(z + steps)[1].mean())

    def _mix(self, target: Target, proposal: Proposal, folds: Array, last: bool) -> dict[str, Any]:
        steps = np.full(len(proposal.boosts) + 1, self._step)
        asked, failed = self.likelihood.evaluations, self.likelihood.failures
        enough, shortest = (_LAST_MEMORY, _LAST_SHORTEST) if last else (_MEMORY, _SHORTEST)
        before, moved, rates = _traits(self.population, target), np.zeros(self.particles, bool), []
        start, homes = self.population, proposal.homes(self.population.z)
        self._jump_weights = []
        for length in range(1, (_LAST_LONGEST if last else _LONGEST) + 1):
            accepted = self._move(target, proposal, folds, steps)
            moved |= accepted
            rates.append(accepted.mean())
            correlations = np.sum(before * _traits(self.population, target), axis=0)
            memory = max(_greatest(correlations[:-1], self.particles), 1 - float(moved.mean()))
            self._memory = max(memory, float(correlations[-1]))
            unmoved = np.bincount(homes, ~moved) / (np.bincount(homes) + 2)
            if length >= shortest and max(self._memory, unmoved.max()) <= enough:
                break
            if length >= _PATIENCE and memory <= STUCK and not last:
                break
        self._step = float(np.exp(np.log(steps[:-1]) @ proposal.whole.shares))
        return {
            "acceptance": float(np.mean(rates)),
            "chain_length": len(rates),
            "memory": memory,
            "drift": _drift(start, self.population),
            "components": len(proposal.boosts),
            "unevaluated": (self.likelihood.failures - failed) / max(self.likelihood.evaluations - asked, 1),
        }

    def _move(self, target: Target, proposal: Proposal, folds: Array, steps: Array) -> Array:
        """One step of every chain, in one call of the likelihood. Tunes `steps` in place; returns which moved."""
        jumps = self.rng.random(self.particles) < self._jump_share
        draws = proposal.draw(self.population.z, folds, jumps, steps, self.rng)
        proposed, tilts = self.likelihood.at(draws.z), proposal.tilts(draws.z)
        before = _log_density(self.population, target) + self._tilts - draws.log_density_before
        after = _log_density(proposed, target) + tilts - draws.log_density
        accepted = -self.rng.standard_exponential(self.particles) < after - before
        self.population = self.population.replaced(accepted, proposed)
        self._tilts = np.where(accepted, tilts, self._tilts)
        self._jump_weights.append(after[jumps])

        tried = np.bincount(draws.components[~jumps], minlength=len(steps))
        taken = np.bincount(draws.components[~jumps & accepted], minlength=len(steps))
        steps[:] = np.clip(steps * np.exp(2 * (taken - _ACCEPTANCE * tried) / (tried + 10)), 1e-4, 1)
        if jumps.any():
            self._jump_share = float(np.clip(2.5 * accepted[jumps].mean(), 0.1, 0.8))
        return accepted


def _log_density(population: Population, target: Target) -> Array:
    return target(population.logs) - np.sum(population.z**2 + math.log(2 * math.pi), axis=1) / 2


def _traits(population: Population, target: Target) -> Array:
    """What a chain must forget, standardised: its coordinates, and the rank of its likelihood."""
    heights = target(population.logs)
    traits = np.column_stack([population.z, np.searchsorted(np.sort(heights), heights)])
    traits -= traits.mean(axis=0)
    return traits / (np.linalg.norm(traits, axis=0) + 1e-300)


def _drift(start: Population, end: Population) -> float:
    """The greatest shift of a coordinate's mean, in standard errors of two independent samples."""
    error = np.sqrt((start.z.var(axis=0) + end.z.var(axis=0)) / len(end)) + 1e-300
    return float(np.max(np.abs(np.mean(end.z - start.z, axis=0)) / error))


def _greatest(correlations: Array, n: int) -> float:
    """Less what the greatest of so many correlations over `n` particles would be by chance."""
    greatest = min(float(correlations.max()), 1.0)
    return max(greatest - (1 - greatest**2) * math.sqrt(math.log(len(correlations)) / n), 0.0)
