"""He and Luo's updating of ellipsoids by tests that pass or fail (sections 2 and 4).

Each ellipsoid's semi-axes and angles are the unknown parameters. With variables uniform over the ellipsoids, a test
fails with probability F, the failed fraction, so the likelihood is `F**failures * (1 - F)**passes` (eq. 25). Each
parameter's range is cut into sub-intervals, those of low plausibility are dropped, and the rest is cut again.

Semi-axes are measured in those of the first ellipsoid, where the paper divides by nominal values that may be zero.
The first ellipsoid is then the unit ball and holds every candidate, so one sample of its failures gives every
candidate's F, with no further run of the model. A grid too large to enumerate is sampled evenly.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax, xlogy

from nprcore.arrays import Array
from nprcore.numerics.qmc import even_uniforms
from nprcore.parallel import Executor, in_order

_MOST_CELLS = 4096
_CELLS_AT_ONCE = 64
_MOST_STEPS = 30


@dataclass(frozen=True)
class Failures:
    """Weighted failing points of the first set. The weights sum to its failed fraction."""

    coordinates: Sequence[Array]  # for each ellipsoid, `(n, d)` in its unit ball
    weights: Array


@dataclass(frozen=True)
class Grid:
    """One step: each parameter's sub-intervals and their plausibilities."""

    edges: Array  # (parameters, m + 1)
    plausibility: Array  # (parameters, m)
    open: Array  # which parameters were still being refined


def first_ranges(dimensions: Sequence[int]) -> Array:
    """Eq. 8: for each ellipsoid, its semi-axes and then its angles."""
    return np.array(
        [span for d in dimensions for span in [(d**-0.5, 1.0)] * d + [(-math.pi / 4, math.pi / 4)] * (d - 1)]
    )


def shapes(parameters: Array, dimensions: Sequence[int]) -> list[tuple[Array, Array]]:
    """For each ellipsoid, the semi-axes `(B, d)` and rotations `(B, d, d)` of B candidates."""
    found, first = [], 0
    for d in dimensions:
        rotations = np.tile(np.eye(d), (len(parameters), 1, 1))
        for k, angle in enumerate(parameters[:, first + d : first + 2 * d - 1].T):
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).transpose(2, 0, 1)
            rotations[:, :, k : k + 2] = rotations[:, :, k : k + 2] @ turn
        found.append((parameters[:, first : first + d], rotations))
        first += 2 * d - 1
    return found


def failed_fractions(failures: Failures, parameters: Array) -> Array:
    inside, volumes = np.ones((len(parameters), len(failures.weights)), bool), np.ones(len(parameters))
    for u, (axes, rotations) in zip(
        failures.coordinates, shapes(parameters, [u.shape[1] for u in failures.coordinates]), strict=True
    ):
        forms = np.einsum("bik,bk,bjk->bij", rotations, axes**-2.0, rotations).reshape(len(axes), -1)
        inside &= forms @ (u[:, :, None] * u[:, None, :]).reshape(len(u), forms.shape[1]).T <= 1
        volumes *= axes.prod(axis=1)
    return np.minimum(inside @ failures.weights / volumes, 1)


def refine(
    failures: Failures,
    passed: int,
    failed: int,
    subintervals: int,
    tolerance: float,
    executor: Executor,
    rng: np.random.Generator,
) -> tuple[Array | None, list[Grid]]:
    """The most plausible parameters, or None if the tests cannot tell the candidates apart; and every step."""
    m, first = subintervals, first_ranges([u.shape[1] for u in failures.coordinates])
    ranges, values, open_, grids = first.copy(), first.mean(axis=1), np.ones(len(first), bool), list[Grid]()
    while open_.any() and len(grids) < _MOST_STEPS:
        edges = np.linspace(ranges[:, 0], ranges[:, 1], m + 1, axis=1)
        middles, cells = (edges[:, 1:] + edges[:, :-1]) / 2, _cells(int(open_.sum()), m, rng)
        parameters = np.tile(values, (len(cells), 1))
        parameters[:, open_] = np.take_along_axis(middles[open_].T, cells, axis=0)
        batches = np.array_split(parameters, math.ceil(len(cells) / _CELLS_AT_ONCE))
        seconds = 2e-8 * _CELLS_AT_ONCE * len(failures.weights)
        fractions = np.concatenate(
            list(in_order(executor.run(partial(failed_fractions, failures), batches, seconds=seconds)))
        )
        likelihood = xlogy(failed, fractions) + xlogy(passed, 1 - fractions)
        if not np.isfinite(likelihood).any() or (not grids and np.ptp(likelihood) < 1e-9):
            return (values if grids else None), grids
        plausibility = np.zeros((len(first), m))
        plausibility[open_] = [np.bincount(column, softmax(likelihood), m) for column in cells.T]
        grids.append(Grid(edges, plausibility, open_.copy()))
        for k in np.flatnonzero(open_):
            kept = np.flatnonzero(plausibility[k] >= 1 / m - 1e-12)
            # Of sub-intervals that tie, the last is taken: a semi-axis is not shortened without evidence.
            values[k] = middles[k, np.flatnonzero(plausibility[k] >= plausibility[k].max() - 1e-9)[-1]]
            narrow = np.ptp(ranges[k]) <= tolerance * np.ptp(first[k])
            open_[k] = not (narrow or np.ptp(plausibility[k]) <= tolerance or kept[-1] - kept[0] == m - 1)  # eq. 27
            ranges[k] = edges[k, kept[0]], edges[k, kept[-1] + 1]
    return values, grids


def _cells(parameters: int, m: int, rng: np.random.Generator) -> Array:
    if m**parameters <= _MOST_CELLS:
        return np.array(list(itertools.product(range(m), repeat=parameters)))
    return (even_uniforms(_MOST_CELLS, parameters, rng) * m).astype(int)
