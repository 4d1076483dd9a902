"""The index search's last resort, for boundaries that have no useful planes."""

import math

import numpy as np
from scipy import optimize

from nprcore.arrays import Array
from nprcore.reliability.index.cell_limit_state import AT_CENTRE, CellLimitState


def evolve(goal: CellLimitState, known: Array, rng: np.random.Generator, allowance: float) -> bool:
    """Differential evolution about the best point. Returns whether the distance had stopped falling."""
    size, best = goal.distance, goal.best
    if size < AT_CENTRE or best is None:
        return True
    d, extent = len(best), 1.01 * (1 + np.abs(goal.cell.origin))
    n, history = int(np.clip(10 * d, 30, 100) if goal.fine else np.clip(4 * d, 12, 30)), []
    if (generations := int(min(400, allowance // n))) < 25:
        return False
    near = best / size + 10 ** rng.uniform(-3, 0, (n, 1)) * rng.standard_normal((n, d))
    population = np.vstack([best / size, known[: n // 4] / size, near])[:n]

    def cost(v: Array) -> Array:
        history.append(goal.distance)
        values = goal(size * v.T)
        return np.where(values < 0, goal.cell.gauge(v.T), 1e3 * math.sqrt(d) + np.minimum(values, 1e6))

    def stalled(intermediate_result: object) -> bool:
        return len(history) > 50 and history[-50] - goal.distance < goal.tolerance(size) * size

    optimize.differential_evolution(
        cost,
        list(zip(-extent, extent, strict=True)),
        init=np.clip(population, -extent, extent),
        maxiter=generations - 1,
        recombination=0.9,
        tol=0,
        rng=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=stalled,
    )
    return history[-min(len(history), 25)] - goal.distance < max(1e-4, 10 * goal.tolerance(size)) * size
