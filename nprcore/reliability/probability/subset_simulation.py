"""Subset simulation in standard normal space, with the adaptive conditional sampling of Papaioannou et al. (2015)."""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.subset_levels import Level, subset_levels
from nprcore.reliability.limit_state import LimitState, resolved

LEAST_PROBABILITY = 1e-18


@dataclass
class ConditionalSampler:
    """Markov chains on the least of some requirements' margins."""

    limit: LimitState
    runner: Runner
    rng: np.random.Generator
    columns: list[int]
    crashes_fail: bool = True  # a failed run is a failure
    step: float = 0.6
    calls: int = 0

    def margin(self, z: Array) -> Array:
        self.calls += len(z)
        margins = self.runner.margins(self.limit.table(z))[:, self.columns]
        least = resolved(margins, crashes_fail=self.crashes_fail).min(axis=1)
        weights = self.limit.weights(z)
        return least if weights is None else np.where(weights > 0, least, np.inf)

    def move(self, z: Array, values: Array, threshold: float) -> tuple[Array, Array]:
        """One step that leaves the normal density, given `margin <= threshold`, unchanged."""
        proposed = math.sqrt(1 - self.step**2) * z + self.step * self.rng.standard_normal(z.shape)
        margins = self.margin(proposed)
        accepted = margins <= threshold
        self.step = float(np.clip(self.step * math.exp(accepted.mean() - 0.4), 0.005, 1))
        return np.where(accepted[:, None], proposed, z), np.where(accepted, margins, values)

    def run(self, population: int, allowance: float) -> Level:
        """The last level reached, within `allowance` calls."""

        def refill(seeds: Array, values: Array, threshold: float) -> tuple[Array, Array]:
            chosen = np.resize(self.rng.permutation(len(seeds)), math.ceil(population / 10))
            states = [(seeds[chosen], values[chosen])]
            while len(states) * len(chosen) < population:
                states.append(self.move(*states[-1], threshold))
            return np.vstack([z for z, _ in states]), np.concatenate([margins for _, margins in states])

        first = self.calls
        z = self.rng.standard_normal((population, self.limit.dimension))
        for level in subset_levels(z, self.margin(z), refill, goal=lambda: -np.finfo(float).tiny):
            if level.log_probability < math.log(LEAST_PROBABILITY) or self.calls - first + population > allowance:
                break
        return level


def unseen_limit(level: Level) -> float:
    """An upper limit on the probability of failure, from a last level that held none.

    Each level is allowed two standard errors, for chains whose points count a fifth as much as independent ones.
    """
    n, levels = len(level.values), -level.log_probability / math.log(10)
    return min(math.exp(level.log_probability + 2 * math.sqrt(levels * 45 / n)) * min(1, 20 / n), 1.0)
