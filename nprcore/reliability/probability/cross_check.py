"""An importance sampling estimate, checked against an independent run of subset simulation.

A region that the importance density misses is absent from its estimate and from its error bar alike. Subset simulation
is rougher, but its failures fall in each region about as often as the region deserves. So the share of them that the
density all but never reaches is the share of the probability that was missed, and the interval is widened by it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability.conditional_sampling import ConditionalSampler, log_error
from nprcore.reliability.probability.importance_density import ImportanceDensity

MOST_SPENT = 0.12
"""The share of the budget that one run may take."""

_POPULATION_SHARE, _POPULATION = 200, (50, 1000)  # one part in so many of the budget, within these limits
# A point is out of reach if one sample there would be this share of the whole estimate, and so many times the mean.
_OUTWEIGHING, _LEAST_RATIO = 0.05, 100
_MOST_MISSED = 0.9  # keeps the correction finite
_CONTRADICTION = 2.5  # standard errors of the subset estimate, by which it must exceed the other's upper limit


@dataclass(frozen=True)
class CrossCheck:
    failures: Array  # (n, d); none if the run did not reach failure
    probability: float
    error: float  # the standard error of its logarithm

    @classmethod
    def run(cls, limit_state: LimitState, column: int, runner: Runner, seed: Seed, budget: int) -> "CrossCheck":
        population = int(np.clip(budget // _POPULATION_SHARE, *_POPULATION))
        with runner.seeking_failure():
            sampler = ConditionalSampler(limit_state, runner, seed.rng(), [column])
            level = sampler.last_level(population, MOST_SPENT * budget)
        failing = level.values < 0
        error = math.hypot(log_error(level), 1 / math.sqrt(max(len(np.unique(level.values[failing])), 1)))
        return cls(level.points[failing], math.exp(level.log_probability) * float(failing.mean()), error)

    def contradicts(self, estimate: Estimate) -> bool:
        return self.probability * math.exp(-_CONTRADICTION * self.error) > estimate.high

    def seconded(self, other: "CrossCheck") -> "CrossCheck":
        """One run whose chains stall can be twenty times too high, so the lower stands. The failures of both count."""
        lower = other if len(other.failures) and other.probability < self.probability else self
        return replace(lower, failures=np.vstack([self.failures, other.failures]))

    def missed(self, density: ImportanceDensity, n: int, probability: float) -> float:
        """The share of the failures that `n` points of the density would hardly ever reach."""
        if not len(self.failures):
            return 0.0
        return float(np.mean(density.weights(self.failures) > probability * max(_OUTWEIGHING * n, _LEAST_RATIO)))

    def corrected(self, estimate: Estimate, density: ImportanceDensity, n: int) -> Estimate:
        """The missed share is itself rough, so the upper limit allows for twice its odds."""
        if self.contradicts(estimate):
            high = min(self.probability * math.exp(2 * self.error), 1.0)
            return Estimate(self.probability, estimate.low, high, estimate.seen + len(self.failures))
        missed = min(self.missed(density, n, estimate.value), _MOST_MISSED) if estimate.seen else 0.0
        odds = missed / (1 - missed)
        return replace(
            estimate, value=min(estimate.value * (1 + odds), 1.0), high=min(estimate.high * (1 + 2 * odds), 1.0)
        )
