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

_MOST_CELLS = 4096  # of one grid; a larger one is sampled
_CELLS_AT_ONCE = 64  # in one item of parallel work
_SECONDS_PER_PAIR = 2e-8  # to test one failing point against one candidate; decides whether workers are worth using
_MOST_STEPS = 30
_TIE, _ROUNDING = 1e-9, 1e-12  # differences that count as none


@dataclass(frozen=True)
class GridSettings:
    subintervals: int  # into which each parameter's range is cut: the paper's m
    tolerance: float  # a parameter is settled once its range, or the spread of its plausibilities, is this small


@dataclass(frozen=True)
class FailureSample:
    """Weighted failing points of the first set. The weights sum to its failed fraction."""

    coordinates: Sequence[Array]  # for each ellipsoid, `(n, d)` in its unit ball
    weights: Array


@dataclass(frozen=True)
class Grid:
    """One step: each parameter's sub-intervals and their plausibilities."""

    edges: Array  # (parameters, m + 1)
    plausibility: Array  # (parameters, m)
    refining: Array  # which parameters were still being refined


def first_ranges(dimensions: Sequence[int]) -> Array:
    """Eq. 8: for each ellipsoid, its semi-axes and then its angles."""
    return np.array(
        [span for d in dimensions for span in [(d**-0.5, 1.0)] * d + [(-math.pi / 4, math.pi / 4)] * (d - 1)]
    )


def axes_and_rotations(parameters: Array, dimensions: Sequence[int]) -> list[tuple[Array, Array]]:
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


def failed_fractions(failures: FailureSample, parameters: Array) -> Array:
    """The share of each candidate's volume that fails, `(B,)`."""
    inside, volumes = np.ones((len(parameters), len(failures.weights)), bool), np.ones(len(parameters))
    for u, (axes, rotations) in zip(
        failures.coordinates, axes_and_rotations(parameters, [u.shape[1] for u in failures.coordinates]), strict=True
    ):
        forms = np.einsum("bik,bk,bjk->bij", rotations, axes**-2.0, rotations).reshape(len(axes), -1)
        inside &= forms @ (u[:, :, None] * u[:, None, :]).reshape(len(u), forms.shape[1]).T <= 1
        volumes *= axes.prod(axis=1)
    return np.minimum(inside @ failures.weights / volumes, 1)


def refine(
    failures: FailureSample,
    passed: int,
    failed: int,
    settings: GridSettings,
    executor: Executor,
    rng: np.random.Generator,
) -> tuple[Array | None, list[Grid]]:
    """The most plausible parameters, or None if the tests cannot tell the candidates apart; and every step."""
    m, tolerance = settings.subintervals, settings.tolerance
    first = first_ranges([u.shape[1] for u in failures.coordinates])
    ranges, values, refining, grids = first.copy(), first.mean(axis=1), np.ones(len(first), bool), list[Grid]()
    while refining.any() and len(grids) < _MOST_STEPS:
        edges = np.linspace(ranges[:, 0], ranges[:, 1], m + 1, axis=1)
        middles, cells = (edges[:, 1:] + edges[:, :-1]) / 2, _cells(int(refining.sum()), m, rng)
        parameters = np.tile(values, (len(cells), 1))
        parameters[:, refining] = np.take_along_axis(middles[refining].T, cells, axis=0)
        batches = np.array_split(parameters, math.ceil(len(cells) / _CELLS_AT_ONCE))
        seconds = _SECONDS_PER_PAIR * _CELLS_AT_ONCE * len(failures.weights)
        fractions = np.concatenate(
            list(in_order(executor.run(partial(failed_fractions, failures), batches, seconds=seconds)))
        )
        likelihood = xlogy(failed, fractions) + xlogy(passed, 1 - fractions)
        if not np.isfinite(likelihood).any() or (not grids and np.ptp(likelihood) < _TIE):
            return (values if grids else None), grids
        plausibility = np.zeros((len(first), m))
        plausibility[refining] = [np.bincount(column, softmax(likelihood), m) for column in cells.T]
        grids.append(Grid(edges, plausibility, refining.copy()))
        for k in np.flatnonzero(refining):
            kept = np.flatnonzero(plausibility[k] >= 1 / m - _ROUNDING)
            # Of sub-intervals that tie, the last is taken: a semi-axis is not shortened without evidence.
            values[k] = middles[k, np.flatnonzero(plausibility[k] >= plausibility[k].max() - _TIE)[-1]]
            narrow = np.ptp(ranges[k]) <= tolerance * np.ptp(first[k])
            flat = np.ptp(plausibility[k]) <= tolerance  # eq. 27
            refining[k] = not (narrow or flat or kept[-1] - kept[0] == m - 1)
            ranges[k] = edges[k, kept[0]], edges[k, kept[-1] + 1]
    return values, grids


def _cells(parameters: int, m: int, rng: np.random.Generator) -> Array:
    if m**parameters <= _MOST_CELLS:
        return np.array(list(itertools.product(range(m), repeat=parameters)))
    return (even_uniforms(_MOST_CELLS, parameters, rng) * m).astype(int)
