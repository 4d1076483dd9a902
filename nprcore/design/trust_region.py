"""The best design within one region, by first-order component functions (thesis 4.5.1).

The thesis draws one random sample at each design point and smooths the failures. Here the design points share one
inner sample, so their scores differ by the design alone and a few points fix each component.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.design.reliability_constraints import ReliabilityConstraint
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.constrained import optimize_level
from nprcore.numerics.qmc import even_uniforms
from nprcore.sensitivity.components import Components
from nprcore.sets.product import UncertaintySet

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class DeterministicTerms:
    """The cost and the plain constraints, on designs scaled to the unit cube.

    Anything uncertain that they read takes its central value.
    """

    problem: Problem
    space: UncertaintySet
    ranges: Mapping[str, tuple[float, float]]
    cost: Formula | None
    constraints: tuple[Requirement, ...]
    runner: Runner

    def columns(self, x: Array) -> dict[str, Array]:
        return {
            name: np.clip(low + c * (high - low), low, high)
            for (name, (low, high)), c in zip(self.ranges.items(), x.T, strict=True)
        }

    def design(self, x: Array) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self.columns(x[None]).items()}

    @cached_property
    def outputs(self) -> list[str]:
        names = frozenset().union(*(term.names for term in (self.cost, *self.constraints) if term))
        return [name for name in self.runner.evaluator.shapes if name in names]

    def __call__(self, x: Array) -> Array:
        """`(B, 1 + constraints)`: the cost, then the margins."""
        central = dict(zip(self.space.names, self.space.bounds.mean(axis=1), strict=True))
        values = {**self.problem.fixed, **central, **self.columns(x)}
        values |= {v.name: v.family.typical(v.at(values)) for v in self.problem.joint.variables}
        table = {name: np.broadcast_to(value, len(x)) for name, value in values.items()}
        if self.outputs:
            table |= self.runner.evaluate(table, self.outputs)
        terms = [self.cost(table) if self.cost else 0.0, *(constraint.margin(table) for constraint in self.constraints)]
        return np.column_stack([np.broadcast_to(term, len(x)) for term in terms])


def _through(points: Array, values: Array, low: Array, high: Array) -> Function:
    """Components fitted to the values, and shifted to pass through the first."""
    width = (high - low).clip(1e-12)
    finite = np.isfinite(values).all(axis=1) | (np.arange(len(values)) == 0)
    scaled = 2 * (points[finite] - low) / width - 1
    fitted = Components.fit(scaled, np.nan_to_num(values[finite]), 2)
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
    sampled, plain = constraint.slacks(terms.columns(points)), terms(points)
    slacks = _through(points, sampled, low, high)
    exact = _through(points, plain, low, high) if terms.outputs else terms
    spread = np.nan_to_num(plain).std(axis=0)
    scale = np.where(spread > 0, spread, 1.0)

    def scaled(y: Array) -> Array:
        return np.nan_to_num((exact(y[None])[0] - np.eye(len(scale))[0] * np.nan_to_num(plain[0, 0])) / scale, nan=-1e3)

    def margins(y: Array) -> Array:
        return scaled(y)[1:] - 1e-7

    def safety(y: Array) -> Array:
        return slacks(y[None])[0]

    best, kept = x, list[Function]()
    for goal, enough in [(margins, 0.0)] * bool(terms.constraints) + [(safety, 0.0 if terms.cost else np.inf)]:
        if goal(best).min() < enough:
            best = _raise_least(goal, best, low, high, kept, enough)
        kept.append(_above(goal, min(float(goal(best).min()), 0.0)))
    if terms.cost and safety(best).min() > -1e-6:
        best = _raise_least(
            lambda y: -np.where(np.isfinite(c := scaled(y)[:1]) & (c != -1e3), c, 1e3), best, low, high, kept, np.inf
        )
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
        np.append((start - low) / width.clip(1e-12), level),
        [*[(0, 1)] * len(start), (None, None if np.isinf(enough) else enough)],
        slack,
        maximize=True,
        iterations=100,
        tolerance=1e-9,
    )
    found = np.clip(low + solution[:-1] * width, low, high)
    sound = np.isfinite(found).all() and goal(found).min() >= level and all(f(found).min() > -1e-5 for f in kept)
    return found if sound else start
