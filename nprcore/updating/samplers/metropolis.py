"""Markov chains for a whole population at once, shared by every sampler, and the evidence that they yield.

A stage resamples the weighted particles and moves them, by the Metropolis-Hastings proposals of `proposal`, until they
are nearly uncorrelated with where they began. The thesis takes one random-walk step (eq. 1.38), which leaves most of
them copies.

The evidence is estimated twice: as the product of the stages' mean weights (eq. 1.39), and by importance sampling
from the last stage's independent proposals, whose density is known. The product runs low wherever an earlier stage
lagged behind its target, as on heavy tails. Importance sampling does not, and is used unless its error is larger.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import Clustering
from nprcore.numerics.statistics import effective_sample_size
from nprcore.updating.samplers.base import (
    Flag,
    Posterior,
    Trouble,
)
from nprcore.updating.samplers.population import POOR_MIXING, CountedLikelihood, Population, normalised, resample
from nprcore.updating.samplers.proposal import MixtureProposal

LogTarget = Callable[[Array], Array]
"""From the log-likelihoods `(n, k)` to the logarithm of the factor `(n,)` that multiplies the prior."""

# These numbers were chosen by trial.
_PENALTY = 1.0  # in log-likelihood, for a mixture's parameter; below BIC's, since a spare component does little harm
_COARSE_PENALTY = 10.0  # for a mixture that only has to separate the modes
_MOST_DRIFT = 4.0  # of a coordinate's mean during a stage, in standard errors
_MOST_FINAL_STAGES = 8
_PATIENCE = 15  # steps, after which a stage before the last need only be clear of `POOR_MIXING`
_MOST_AUTOCORRELATION = 0.95  # in the evidence's variance, which would otherwise be infinite for stuck chains
_FEWEST_FOR_EVIDENCE = 100  # the effective sample size that importance sampling needs

_TARGET_ACCEPTANCE = 0.35  # of the local steps
_ADAPTATION_GAIN = 2  # the change in a step's logarithm for each unit by which its acceptance is off target
_ADAPTATION_DAMPING = 10  # added to a component's number of trials, so that a few do not swing its step
_LEAST_STEP = 1e-4
_INDEPENDENT_PER_ACCEPTANCE = 2.5  # the share of independent proposals, over their rate of acceptance
_FIRST_INDEPENDENT_SHARE, _INDEPENDENT_SHARES = 0.5, (0.1, 0.8)


@dataclass(frozen=True)
class _ChainLength:
    shortest: int
    longest: int
    autocorrelation: float  # with its start, at which a chain may stop


_INTERMEDIATE, _FINAL = _ChainLength(2, 40, 0.25), _ChainLength(4, 80, 0.1)


class ParticleSystem:
    """A population on its way from stage to stage, with its tuning, its evidence and its record."""

    def __init__(
        self,
        likelihood: CountedLikelihood,
        start: tuple[Population, float, float],
        particles: int,
        rng: np.random.Generator,
    ) -> None:
        """`start` holds the first population, its log-evidence and the variance of that."""
        self.likelihood, self.particles, self.rng = likelihood, particles, rng
        self.population, self.log_evidence, self.variance = start
        self.stages: list[dict[str, float]] = []
        self._tilts = np.zeros(len(self.population))
        self._step, self._independent_share, self._autocorrelation = 1.0, _FIRST_INDEPENDENT_SHARE, 0.0
        self._log_importance_weights: list[Array] = []

    def advance(self, log_weights: Array, target: LogTarget, *, last: bool = False, **record: float) -> None:
        """Go on to `target`, whose ratio to the one before is `exp(log_weights)` at the particles."""
        weights = normalised(log_weights)[0]
        rows = np.flatnonzero(weights > 0)
        clusters = Clustering.find(self.population.z[rows], weights[rows], penalty=_PENALTY)
        proposal = MixtureProposal.fit(clusters, self._tilts[rows], tilted=not last)
        weights, log_mean = normalised(log_weights + proposal.tilts(self.population.z) - self._tilts)
        self.log_evidence += log_mean
        autocorrelation = min(self._autocorrelation, _MOST_AUTOCORRELATION)
        self.variance += (
            (1 + autocorrelation)
            / (1 - autocorrelation)
            * max(1 / float(effective_sample_size(weights)) - 1 / len(weights), 0)
        )

        parents = resample(weights[rows], self.particles, self.rng)
        self.population = self.population[rows[parents]]
        self._tilts = proposal.tilts(self.population.z)
        self.stages.append(record | self._mix(target, proposal, clusters.folds[clusters.rows[parents]], last))

    def equilibrate(self, target: LogTarget, **record: float) -> None:
        """More stages at the last target, with no tilt, until the population has stopped drifting."""
        for _ in range(_MOST_FINAL_STAGES):
            self.advance(np.zeros(len(self.population)), target, last=True, **record)
            if self.stages[-1]["drift"] < _MOST_DRIFT:
                break
        if self.likelihood.failures:
            self.stages[-1]["unevaluated"] = max(self.stages[-1]["unevaluated"], self._failed_share_nearby())

    def posterior(self, flags: Sequence[Flag]) -> Posterior:
        """Of a population in equilibrium."""
        if self.stages[-1]["drift"] >= _MOST_DRIFT:
            flags = [*flags, Flag(Trouble.DRIFTING)]
        log_evidence, variance = self.log_evidence, self.variance
        log_weights = np.concatenate(self._log_importance_weights)
        if np.isfinite(log_weights).any():
            weights, log_mean = normalised(log_weights)
            share, share_variance = self.likelihood.prior.log_admissible_share(self.rng)
            error = max(1 / float(effective_sample_size(weights)) - 1 / len(weights), 0) + share_variance
            if effective_sample_size(weights) >= _FEWEST_FOR_EVIDENCE and error < variance:
                log_evidence, variance = log_mean - share, error
        return self.likelihood.conclude(self.population, log_evidence, variance, self.stages, flags)

    def _failed_share_nearby(self) -> float:
        """The share of random-walk steps at which the model fails. Fitted proposals learn to avoid such places."""
        z = self.population.z
        mixture = Clustering.find(z, np.ones(len(z)), penalty=_COARSE_PENALTY).mixture()
        nearest_component = mixture.memberships(z).argmax(axis=0)
        steps = (self.rng.standard_normal(z.shape) @ mixture.factors.transpose(0, 2, 1))[
            nearest_component, np.arange(len(z))
        ]
        return float(self.likelihood.attempt(z + steps)[1].mean())

    def _mix(self, target: LogTarget, proposal: MixtureProposal, folds: Array, last: bool) -> dict[str, float]:
        steps = np.full(len(proposal.boosts) + 1, self._step)
        asked, failed = self.likelihood.evaluations, self.likelihood.failures
        rule = _FINAL if last else _INTERMEDIATE
        before, moved, rates = _monitored(self.population, target), np.zeros(self.particles, bool), []
        start, nearest_component = self.population, proposal.nearest_component(self.population.z)
        self._log_importance_weights = []
        for length in range(1, rule.longest + 1):
            accepted = self._move(target, proposal, folds, steps)
            moved |= accepted
            rates.append(accepted.mean())
            correlations = np.sum(before * _monitored(self.population, target), axis=0)
            autocorrelation = max(_greatest_correlation(correlations[:-1], self.particles), 1 - float(moved.mean()))
            self._autocorrelation = max(autocorrelation, float(correlations[-1]))
            unmoved = np.bincount(nearest_component, ~moved) / (np.bincount(nearest_component) + 2)
            if length >= rule.shortest and max(self._autocorrelation, unmoved.max()) <= rule.autocorrelation:
                break
            if length >= _PATIENCE and autocorrelation <= POOR_MIXING and not last:
                break
        self._step = float(np.exp(np.log(steps[:-1]) @ proposal.whole.shares))
        return {
            "acceptance": float(np.mean(rates)),
            "chain_length": len(rates),
            "autocorrelation": autocorrelation,
            "drift": _drift(start, self.population),
            "components": len(proposal.boosts),
            "unevaluated": (self.likelihood.failures - failed) / max(self.likelihood.evaluations - asked, 1),
        }

    def _move(self, target: LogTarget, proposal: MixtureProposal, folds: Array, steps: Array) -> Array:
        """One step of every chain, in one call of the likelihood. Tunes `steps` in place; returns which moved."""
        independent = self.rng.random(self.particles) < self._independent_share
        draws = proposal.draw(self.population.z, folds, independent, steps, self.rng)
        proposed, tilts = self.likelihood.at(draws.z), proposal.tilts(draws.z)
        before = _log_density(self.population, target) + self._tilts - draws.log_density_before
        after = _log_density(proposed, target) + tilts - draws.log_density
        accepted = -self.rng.standard_exponential(self.particles) < after - before
        self.population = self.population.replaced(accepted, proposed)
        self._tilts = np.where(accepted, tilts, self._tilts)
        self._log_importance_weights.append(after[independent])

        tried = np.bincount(draws.components[~independent], minlength=len(steps))
        taken = np.bincount(draws.components[~independent & accepted], minlength=len(steps))
        excess = taken - _TARGET_ACCEPTANCE * tried
        steps[:] = np.clip(steps * np.exp(_ADAPTATION_GAIN * excess / (tried + _ADAPTATION_DAMPING)), _LEAST_STEP, 1)
        if independent.any():
            share = _INDEPENDENT_PER_ACCEPTANCE * accepted[independent].mean()
            self._independent_share = float(np.clip(share, *_INDEPENDENT_SHARES))
        return accepted


def _log_density(population: Population, target: LogTarget) -> Array:
    return target(population.logs) - np.sum(population.z**2 + math.log(2 * math.pi), axis=1) / 2


def _monitored(population: Population, target: LogTarget) -> Array:
    """What must lose its correlation with the start, standardised: the coordinates, and the likelihood's rank."""
    heights = target(population.logs)
    monitored = np.column_stack([population.z, np.searchsorted(np.sort(heights), heights)])
    monitored -= monitored.mean(axis=0)
    return monitored / (np.linalg.norm(monitored, axis=0) + 1e-300)


def _drift(start: Population, end: Population) -> float:
    """The greatest shift of a coordinate's mean, in standard errors of two independent samples."""
    error = np.sqrt((start.z.var(axis=0) + end.z.var(axis=0)) / len(end)) + 1e-300
    return float(np.max(np.abs(np.mean(end.z - start.z, axis=0)) / error))


def _greatest_correlation(correlations: Array, n: int) -> float:
    """The greatest correlation, less what the greatest of so many over `n` particles would be by chance."""
    greatest = min(float(correlations.max()), 1.0)
    return max(greatest - (1 - greatest**2) * math.sqrt(math.log(len(correlations)) / n), 0.0)
