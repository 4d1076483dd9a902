"""A search for nearer failure points that needs no gradients, for limit states on which cutting planes fail.

Sun and Yang find the index by a particle swarm. Differential evolution takes its place here, and starts from the
failure points already found. Each comment below says what a setting is for; the values were chosen by trial.
"""

import math

import numpy as np
from scipy import optimize

from nprcore.arrays import Array
from nprcore.reliability.index.cell_limit_state import AT_CENTRE, CellLimitState

_PRECISE_POPULATION, _COARSE_POPULATION = (10, 30, 100), (4, 12, 30)  # members for each dimension, fewest, most
_KNOWN_SHARE = 0.25  # of the first population, at most, are other known failure points
_SCATTER_DECADES = 3  # the rest lie about the nearest one, with spreads from its distance down by this many decades
_MAX_DISTANCE = 1.01  # relative to the nearest failure point's, which then lies strictly within the bounds
_RECOMBINATION = 0.9  # high, because a move along the limit state changes the coordinates together
_SAFE_PENALTY = 1e3  # times √d: it ranks every safe point behind every failure point
_MAX_VALUE = 1e6  # keeps the objective finite
_MAX_GENERATIONS = 400
_PATIENCE = 50  # generations without a gain, after which the search stops
_FINAL_GENERATIONS = 25  # convergence is judged over these, so a search that cannot afford them is not begun
_FINAL_GAIN, _FINAL_GAIN_IN_TOLERANCES = 1e-4, 10  # a relative gain over them below either counts as converged


def evolve(limit_state: CellLimitState, failures: Array, rng: np.random.Generator, calls: float) -> bool:
    """Spend up to `calls` model calls about the nearest failure point. Returns whether its distance stopped falling."""
    distance, nearest = limit_state.distance, limit_state.nearest
    if distance < AT_CENTRE or nearest is None:
        return True
    d, extent, tolerance = len(nearest), _MAX_DISTANCE * limit_state.cell.extent, limit_state.tolerance(distance)
    per_dimension, fewest, most = _PRECISE_POPULATION if limit_state.precise else _COARSE_POPULATION
    n = int(np.clip(per_dimension * d, fewest, most))
    if (generations := int(min(_MAX_GENERATIONS, calls // n))) < _FINAL_GENERATIONS:
        return False
    scattered = nearest / distance + 10 ** rng.uniform(-_SCATTER_DECADES, 0, (n, 1)) * rng.standard_normal((n, d))
    population = np.vstack([nearest / distance, failures[: int(_KNOWN_SHARE * n)] / distance, scattered])[:n]
    history: list[float] = []  # the least distance before each generation

    def penalised_distance(v: Array) -> Array:
        history.append(limit_state.distance)
        values = limit_state(distance * v.T)
        penalty = _SAFE_PENALTY * math.sqrt(d) + np.minimum(values, _MAX_VALUE)
        return np.where(values < 0, limit_state.cell.gauge(v.T), penalty)

    def stalled(intermediate_result: object) -> bool:
        return len(history) > _PATIENCE and history[-_PATIENCE] - limit_state.distance < tolerance * distance

    optimize.differential_evolution(
        penalised_distance,
        list(zip(-extent, extent, strict=True)),
        init=np.clip(population, -extent, extent),
        maxiter=generations - 1,
        recombination=_RECOMBINATION,
        tol=0,
        rng=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=stalled,
    )
    gain = history[-min(len(history), _FINAL_GENERATIONS)] - limit_state.distance
    return gain < max(_FINAL_GAIN, _FINAL_GAIN_IN_TOLERANCES * tolerance) * distance
