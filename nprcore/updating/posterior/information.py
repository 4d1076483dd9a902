"""What the data did to each unknown, judged from samples `(n, d)` of the posterior and of the prior."""

import numpy as np

from nprcore.arrays import Array
from nprcore.models.problem import Problem
from nprcore.sets.product import UncertaintySet

_BINS = 10
_LEAST_GAIN = 0.1  # nats; what narrowing a uniform range by a tenth gives
_EDGE_BANDS = {0.15: 0.07, 0.5: 0.28}
"""Widths, in units of the posterior's mean distance from a bound, and the share that each holds if it is crowded.

They hold 0.095 and 0.31 of a normal density that peaks on the bound, and 0.075 and 0.25 of a uniform one.
"""

_NATURAL_LOWER_BOUNDS = {"std": 0, "variance": 0, "kurtosis": 1}
_NARROWED = 0.5  # of the prior's mean distance from the bound


def informed(after: Array, before: Array) -> Array:
    """Whether each marginal moved: its Kullback-Leibler divergence from the prior, on the prior's deciles."""
    gains = []
    for posterior, prior in zip(after.T, before.T, strict=True):
        cells = np.searchsorted(np.quantile(prior, np.arange(1, _BINS) / _BINS), posterior)
        shares = np.unique(cells, return_counts=True)[1] / len(cells)
        gains.append(shares @ np.log(shares * _BINS) - (_BINS - 1) / (2 * len(cells)))
    return np.array(gains) > _LEAST_GAIN


def at_edge(problem: Problem, space: UncertaintySet, after: Array, before: Array) -> list[str]:
    """For each unknown `lower`, `upper` or nothing: the bound towards which its posterior is drawn, and still dense.

    A bound that nothing can pass, such as a spread of zero or a correlation of one, is no edge.
    """
    edges = []
    for name, posterior, prior, bounds in zip(space.names, after.T, before.T, space.bounds, strict=True):
        pressed = [
            side
            for side, bound in zip(("lower", "upper"), bounds, strict=True)
            if _crowds_bound(np.abs(posterior - bound), np.abs(prior - bound)) and not _natural(problem, name, bound)
        ]
        edges.append(pressed[0] if pressed else "")
    for block in space.blocks:
        if len(block.names) > 1:
            columns = space.positions(block.names)
            if _crowds_bound(*(np.abs(1 - block.gauge(x[:, columns]) ** len(columns)) for x in (after, before))):
                edges = [edge or "outer" * (column in columns) for column, edge in enumerate(edges)]
    return edges


def _crowds_bound(after: Array, before: Array) -> bool:
    """Whether the posterior piles up against a bound, given its distances from the bound and the prior's."""
    crowded = all(np.mean(after < width * after.mean()) > share for width, share in _EDGE_BANDS.items())
    return crowded and bool(after.mean() < _NARROWED * before.mean())


def _natural(problem: Problem, name: str, bound: float) -> bool:
    if any(name in rho.names for _, _, rho in problem.joint.correlations):
        return abs(bound) == 1
    parameters = (pair for variable in problem.joint.variables for pair in variable.parameters.items())
    return any(name in parameter.names and bound == _NATURAL_LOWER_BOUNDS.get(key) for key, parameter in parameters)
