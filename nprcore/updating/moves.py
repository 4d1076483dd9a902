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
from nprcore.updating.mixture import Clusters, effective
from nprcore.updating.population import Likelihood, Population, normalised, resample
from nprcore.updating.proposal import Proposal
from nprcore.updating.state import Posterior

Target = Callable[[Array], Array]
"""From the log-likelihoods `(n, k)` to the logarithm of the factor `(n,)` that multiplies the prior."""

_PRICE = 1.0  # in log-likelihood, of a mixture's parameter; below BIC's, since a spare component does little harm
_ACCEPTANCE = 0.35
_MEMORY, _LAST_MEMORY = 0.25, 0.1  # the correlation with its start at which a chain may stop
_LENGTHS, _LAST_LENGTHS = range(2, 16), range(4, 81)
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

    def finish(self, target: Target, faults: Sequence[str], **record: float) -> Posterior:
        """One more stage at the last target, with a mixture fitted to it and no tilt."""
        self.advance(np.zeros(len(self.population)), target, last=True, **record)
        log_evidence, variance = self.log_evidence, self.variance
        jumps = np.concatenate(self._jump_weights)
        if np.isfinite(jumps).any():
            weights, log_mean = normalised(jumps)
            share, share_variance = self.likelihood.prior.log_admissible_share(self.rng)
            error = max(1 / float(effective(weights)) - 1 / len(weights), 0) + share_variance
            if effective(weights) >= _FEWEST_JUMPS and error < variance:
                log_evidence, variance = log_mean - share, error
        return self.likelihood.conclude(self.population, log_evidence, variance, self.stages, faults)

    def _mix(self, target: Target, proposal: Proposal, folds: Array, last: bool) -> dict[str, Any]:
        steps = np.full(len(proposal.boosts), self._step)
        asked, failed = self.likelihood.evaluations, self.likelihood.failures
        enough, lengths = (_LAST_MEMORY, _LAST_LENGTHS) if last else (_MEMORY, _LENGTHS)
        before, moved, rates = _traits(self.population, target), np.zeros(self.particles, bool), []
        homes = proposal.whole.weigh(proposal.whole.distances(self.population.z))[1].argmax(axis=0)
        self._jump_weights = []
        for length in range(1, lengths.stop):
            accepted = self._move(target, proposal, folds, steps)
            moved |= accepted
            rates.append(accepted.mean())
            correlations = np.sum(before * _traits(self.population, target), axis=0)
            memory = max(_greatest(correlations[:-1], self.particles), 1 - float(moved.mean()))
            self._memory = max(memory, float(correlations[-1]))
            unmoved = np.bincount(homes, ~moved) / (np.bincount(homes) + 2)
            if length in lengths and max(self._memory, unmoved.max()) <= enough:
                break
        self._step = float(np.exp(np.log(steps) @ proposal.whole.shares))
        return {
            "acceptance": float(np.mean(rates)),
            "chain_length": len(rates),
            "memory": memory,
            "components": len(steps),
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


def _greatest(correlations: Array, n: int) -> float:
    """Less what the greatest of so many correlations over `n` particles would be by chance."""
    greatest = min(float(correlations.max()), 1.0)
    return max(greatest - (1 - greatest**2) * math.sqrt(math.log(len(correlations)) / n), 0.0)
