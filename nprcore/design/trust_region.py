"""The best design within one region, by first-order component functions (thesis 4.5.1).

The thesis draws one random sample at each design point and smooths the failures. Here the design points share one
inner sample, so their scores differ by the design alone and a few points fix each component.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.design.constraint import ReliabilityConstraint
from nprcore.design.terms import DeterministicTerms
from nprcore.numerics.constrained import optimize_level
from nprcore.numerics.qmc import even_uniforms
from nprcore.sensitivity.components import Components

Function = Callable[[Array], Array]

_DEGREE = 2  # of the components: the least that can put an optimum inside the region
_LEAST_WIDTH = 1e-12  # stands for that of a variable which is held fixed
# The cost and the margins are in units of their spread over the region.
_INSIDE = 1e-7  # how far inside the deterministic constraints the search aims, so that rounding cannot break them
_REACHED, _KEPT = 1e-6, 1e-5  # by how much SLSQP may miss the target, and let go of what it had gained
_FAILED = 1e3  # stands for a term that is not a number
_ITERATIONS, _PRECISION = 100, 1e-9  # of SLSQP, which calls no model here and so can be exact


def _through(points: Array, values: Array, low: Array, high: Array) -> Function:
    """Components fitted to the values, and shifted to pass through the first."""
    width = (high - low).clip(_LEAST_WIDTH)
    finite = np.isfinite(values).all(axis=1) | (np.arange(len(values)) == 0)
    scaled = 2 * (points[finite] - low) / width - 1
    fitted = Components.fit(scaled, np.nan_to_num(values[finite]), _DEGREE)
    shift = np.nan_to_num(values[0]) - fitted(scaled[:1])[0]
    return lambda x: fitted(2 * (x - low) / width - 1) + shift


@dataclass(frozen=True)
class RegionOptimum:
    point: Array
    predicted_slack: float
    slack_before: float


def best_within(
    x: Array,
    low: Array,
    high: Array,
    constraint: ReliabilityConstraint,
    terms: DeterministicTerms,
    rng: np.random.Generator,
) -> RegionOptimum:
    """In order of priority: meet the plain constraints, meet the target, then lower the cost or raise the safety."""
    half = even_uniforms(2 * len(x) + 2, len(x), rng)  # mirrored, so that interactions do not leak into the slopes
    points = np.vstack([x, low + np.vstack([half, 1 - half]) * (high - low)])
    sampled, plain = constraint.slacks(terms.cube.columns(points)), terms(points)
    slacks = _through(points, sampled, low, high)
    exact = _through(points, plain, low, high) if terms.outputs else terms
    spread = np.nan_to_num(plain).std(axis=0)
    scale = np.where(spread > 0, spread, 1.0)

    def saving(y: Array) -> Array:
        values = (np.nan_to_num(plain[0, 0]) - exact(y[None])[0, :1]) / scale[0]
        return np.where(np.isfinite(values), values, -_FAILED)

    def margins(y: Array) -> Array:
        return np.nan_to_num(exact(y[None])[0, 1:] / scale[1:], nan=-_FAILED) - _INSIDE

    def safety(y: Array) -> Array:
        return slacks(y[None])[0]

    best, kept = x, list[Function]()
    for goal, enough in [(margins, 0.0)] * bool(terms.task.constraints) + [
        (safety, 0.0 if terms.task.cost else np.inf)
    ]:
        if goal(best).min() < enough:
            best = _raise_least(goal, best, low, high, kept, enough)
        kept.append(_above(goal, min(float(goal(best).min()), 0.0)))
    if terms.task.cost and safety(best).min() > -_REACHED:
        best = _raise_least(saving, best, low, high, kept, np.inf)
    return RegionOptimum(best, float(safety(best).min()), float(sampled[0].min()))


def _above(goal: Function, level: float) -> Function:
    return lambda y: goal(y) - level


def _raise_least(goal: Function, start: Array, low: Array, high: Array, kept: list[Function], enough: float) -> Array:
    """Raise the least of `goal` as far as `enough`, with all of `kept` non-negative."""
    width, level = high - low, float(goal(start).min())

    def slack(v: Array) -> Array:
        y = low + v[:-1] * width
        return np.concatenate([goal(y) - v[-1], *(function(y) for function in kept)])

    solution = optimize_level(
        np.append((start - low) / width.clip(_LEAST_WIDTH), level),
        [*[(0, 1)] * len(start), (None, None if np.isinf(enough) else enough)],
        slack,
        maximize=True,
        iterations=_ITERATIONS,
        tolerance=_PRECISION,
    )
    found = np.clip(low + solution[:-1] * width, low, high)
    sound = np.isfinite(found).all() and goal(found).min() >= level and all(f(found).min() > -_KEPT for f in kept)
    return found if sound else start
