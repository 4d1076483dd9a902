"""Markov moves for a whole population at once, shared by every sampler.

A mixture `q` of Student-t components is fitted to the population. A particle proposes either a jump, which is a fresh
draw from `q`, or a preconditioned Crank-Nicolson step within a component chosen by its part in `q` at the particle:

    z' = centre + sqrt(1 - step²) (z - centre) + step * sqrt(scale) * factor @ noise

with `scale` drawn from the t's mixing variable given `z`. Both are reversible with respect to `q`, so both are accepted
on the ratio of `target / q`. Jumps keep separate modes at their right weights, and steps cope where `q` fits badly.
No particle is moved by a mixture that was fitted to it. Chains run until they have forgotten where they began.

The thesis takes one random-walk step per stage (eq. 1.38), which leaves most particles copies of each other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.updating.mixture import Clusters, Mixture
from nprcore.updating.population import Likelihood, Population, resample

Target = Callable[[Array], Array]
"""From the log-likelihoods `(n, k)` to the logarithm of the factor `(n,)` that multiplies the prior."""

_PRICE = 1.5  # in log-likelihood, of a mixture's parameter; below BIC's, since a spare component does little harm
_FREEDOMS = (3.0, 6.0, 12.0, 25.0, 60.0)
_ACCEPTANCE = 0.35
_MEMORY, _LAST_MEMORY = 0.3, 0.1  # the correlation with its start at which a chain may stop
_LONGEST, _LAST_LONGEST = 25, 80


@dataclass(frozen=True)
class Mixing:
    """How one stage's chains fared."""

    acceptance: float
    chain_length: int
    memory: float  # the greatest correlation between the chains' starts and ends
    components: int
    unevaluated: float

    @property
    def inflation(self) -> float:
        """The factor by which the memory raises the variance of a mean over the particles."""
        memory = min(self.memory, 0.95)
        return (1 + memory) / (1 - memory)

    def record(self, **more: float) -> dict[str, Any]:
        return {**more, **vars(self)}


class Chains:
    """Moves one population after another, carrying the tuning from each to the next."""

    def __init__(self, likelihood: Likelihood, particles: int, rng: np.random.Generator) -> None:
        self.likelihood, self.particles, self.rng = likelihood, particles, rng
        self.step, self.jump_share = 1.0, 0.5

    def advance(
        self, population: Population, weights: Array, target: Target, *, last: bool = False
    ) -> tuple[Population, Mixing]:
        """From a weighted sample of the target to an equally weighted one."""
        population, weights = population[weights > 0], weights[weights > 0]
        clusters = Clusters.find(population.z, weights, price=_PRICE)
        parents = resample(weights, self.particles, self.rng)
        start = current = population[parents]
        mixtures, folds = _proposals(clusters), clusters.folds[clusters.rows[parents]]
        steps = np.full(len(clusters.masses), self.step)
        asked, failed = self.likelihood.evaluations, self.likelihood.failures
        enough, longest = (_LAST_MEMORY, _LAST_LONGEST) if last else (_MEMORY, _LONGEST)
        before, rates, memory = _traits(start, target), list[float](), 1.0
        moved = np.zeros(self.particles, bool)
        while len(rates) < longest and (memory > enough or moved.mean() < 1 - enough):
            current, accepted = self._move(current, target, mixtures, folds, steps)
            moved |= accepted
            rates.append(float(accepted.mean()))
            memory = _memory(before, _traits(current, target)) if moved.any() else 1.0
        self.step = float(np.exp(np.log(steps) @ clusters.masses.sum(axis=1)))
        unevaluated = (self.likelihood.failures - failed) / max(self.likelihood.evaluations - asked, 1)
        memory = max(memory, 1 - float(moved.mean()))
        return current, Mixing(float(np.mean(rates)), len(rates), memory, len(steps), unevaluated)

    def _move(
        self, current: Population, target: Target, mixtures: list[Mixture], folds: Array, steps: Array
    ) -> tuple[Population, Array]:
        """One Metropolis-Hastings step of every chain, in one call of the likelihood. Tunes `steps` in place."""
        n = len(current)
        jumps = self.rng.random(n) < self.jump_share
        z, log_ratio, components = np.empty_like(current.z), np.empty(n), np.empty(n, int)
        for fold, mixture in enumerate(mixtures):
            rows = np.flatnonzero(folds == fold)
            z[rows], log_ratio[rows], components[rows] = _propose(
                mixture, current.z[rows], jumps[rows], steps, self.rng
            )
        proposed = self.likelihood.at(z)
        log_ratio += (np.sum(current.z**2, axis=1) - np.sum(z**2, axis=1)) / 2
        log_ratio += target(proposed.logs) - target(current.logs)
        accepted = -self.rng.standard_exponential(n) < log_ratio

        tried = np.bincount(components[~jumps], minlength=len(steps))
        taken = np.bincount(components[~jumps & accepted], minlength=len(steps))
        steps[:] = np.clip(steps * np.exp(2 * (taken - _ACCEPTANCE * tried) / (tried + 10)), 1e-4, 1)
        if jumps.any():
            self.jump_share = float(np.clip(2.5 * accepted[jumps].mean(), 0.1, 0.9))
        return current.replaced(accepted, proposed), accepted


def _proposals(clusters: Clusters) -> list[Mixture]:
    """A mixture for each fold, with the tails that suit the held-out points best."""
    mixtures, weights = clusters.held_out(), clusters.masses.sum(axis=0)
    scores = np.zeros(len(_FREEDOMS))
    for fold, mixture in enumerate(mixtures):
        rows = clusters.folds == fold
        distances = mixture.distances(clusters.points[rows])
        scores += [replace(mixture, freedom=nu).weigh(distances)[0] @ weights[rows] for nu in _FREEDOMS]
    return [replace(mixture, freedom=_FREEDOMS[scores.argmax()]) for mixture in mixtures]


def _propose(
    mixture: Mixture, z: Array, jumps: Array, steps: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The proposals, `log q(z) - log q(z')`, and the component behind each."""
    (n, d), nu = z.shape, mixture.freedom
    distances = mixture.distances(z)
    density, parts = mixture.weigh(distances)
    chances = np.where(jumps, mixture.shares[:, None], parts)
    chosen = np.sum(np.cumsum(chances, axis=0)[:-1] < rng.random(n), axis=0)
    scale = (nu + np.where(jumps, 0, distances[chosen, np.arange(n)])) / rng.chisquare(np.where(jumps, nu, nu + d))
    step = np.where(jumps, 1, steps[chosen])[:, None]
    noise = (rng.standard_normal((n, d)) @ mixture.factors.transpose(0, 2, 1))[chosen, np.arange(n)]
    centres = mixture.centres[chosen]
    proposed = centres + np.sqrt(1 - step * step) * (z - centres) + step * np.sqrt(scale)[:, None] * noise
    return proposed, density - mixture.weigh(mixture.distances(proposed))[0], chosen


def _traits(population: Population, target: Target) -> Array:
    """What a chain must forget, standardised: its coordinates, and the rank of its likelihood."""
    heights = target(population.logs)
    traits = np.column_stack([population.z, np.searchsorted(np.sort(heights), heights)])
    traits -= traits.mean(axis=0)
    return traits / (np.linalg.norm(traits, axis=0) + 1e-300)


def _memory(before: Array, after: Array) -> float:
    """The greatest correlation of any trait, less what the greatest of so many would show by chance."""
    n, count = before.shape
    greatest = min(float(np.sum(before * after, axis=0).max()), 1.0)
    return max(greatest - (1 - greatest**2) * math.sqrt(math.log(count) / n), 0.0)
