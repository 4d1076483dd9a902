"""Markov chains in standard normal space: the adaptive conditional sampling of Papaioannou et al. (2015)."""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.subset_levels import Level, subset_levels
from nprcore.reliability.limit_state import LimitState, resolved

LEAST_PROBABILITY = 1e-18
"""Subset simulation goes no deeper than this."""

FAILING = -np.finfo(float).tiny
"""The threshold at or below which a margin is a failure."""

_ACCEPTANCE = 0.4  # near the optimum of 0.44 that the paper adapts to
_LEAST_STEP = 0.005
_CHAIN_LENGTH = 10  # each level keeps a tenth of its points
_VARIANCE_PER_LEVEL = 45  # (1 - 0.1) / 0.1 for independent points, times 5 for a chain's correlation
_UNSEEN_FAILURES = 20  # with none seen, the most that a level may hold on average: about 4, times the same 5


@dataclass
class ConditionalSampler:
    """Chains on the least of some requirements' margins."""

    limit_state: LimitState
    runner: Runner
    rng: np.random.Generator
    columns: list[int]
    crashes_fail: bool = True
    step: float = 0.6  # the paper's first value
    calls: int = 0

    def margin(self, z: Array) -> Array:
        self.calls += len(z)
        margins = self.runner.margins(self.limit_state.table(z))[:, self.columns]
        least = resolved(margins, crashes_fail=self.crashes_fail).min(axis=1)
        weights = self.limit_state.weights(z)
        return least if weights is None else np.where(weights > 0, least, np.inf)

    def move(self, z: Array, values: Array, threshold: float) -> tuple[Array, Array]:
        """One step that leaves the normal density, given `margin <= threshold`, unchanged."""
        proposed = math.sqrt(1 - self.step**2) * z + self.step * self.rng.standard_normal(z.shape)
        margins = self.margin(proposed)
        accepted = margins <= threshold
        self.step = float(np.clip(self.step * math.exp(accepted.mean() - _ACCEPTANCE), _LEAST_STEP, 1))
        return np.where(accepted[:, None], proposed, z), np.where(accepted, margins, values)

    def last_level(self, population: int, allowance: float) -> Level:
        """One run of subset simulation, as far as `allowance` calls take it."""

        def refill(seeds: Array, values: Array, threshold: float) -> tuple[Array, Array]:
            chosen = np.resize(self.rng.permutation(len(seeds)), math.ceil(population / _CHAIN_LENGTH))
            states = [(seeds[chosen], values[chosen])]
            while len(states) * len(chosen) < population:
                states.append(self.move(*states[-1], threshold))
            return np.vstack([z for z, _ in states]), np.concatenate([margins for _, margins in states])

        first = self.calls
        z = self.rng.standard_normal((population, self.limit_state.dimension))
        for level in subset_levels(z, self.margin(z), refill, lambda: FAILING):
            if level.log_probability < math.log(LEAST_PROBABILITY) or self.calls - first + population > allowance:
                break
        return level


def log_error(level: Level) -> float:
    """About the standard error of a level's log-probability, on the high side."""
    return math.sqrt(-level.log_probability / math.log(10) * _VARIANCE_PER_LEVEL / len(level.values))


def unseen_limit(level: Level) -> float:
    """An upper limit on the probability of failure, from a last level that held none, with two standard errors."""
    share = min(1, _UNSEEN_FAILURES / len(level.values))
    return min(math.exp(level.log_probability + 2 * log_error(level)) * share, 1.0)
