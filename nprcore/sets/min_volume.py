"""The ellipsoid of least volume that holds every sample.

With each sample lifted to q = (x, 1), the dual problem is to maximise `log det M - sum(w)` over weights w >= 0, where
`M = sum(w q q')`. At the optimum every leverage `q' inv(M) q` is at most 1, and is 1 where w > 0. Those support
samples alone fix the ellipsoid: its centre is their weighted mean and its shape their weighted covariance.

An interior-point method solves the dual on a working set, which grows until no sample is outside. Its size is governed
by the dimension, and the other samples are only scanned, so time and memory are linear in the samples.
"""

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets.block import Piece
from nprcore.sets.correlation import SINGULAR, matrix_power
from nprcore.sets.data import Geometry, SetData
from nprcore.sets.flags import EllipsoidNotConverged

_ON_SURFACE = 1e-6  # a sample whose leverage is this near to 1 is a support sample
_OUTSIDE = 1e-9  # a sample whose leverage is this far above 1 joins the working set
_GAP, _RESIDUAL = 1e-13, 1e-10  # the duality gap and the error in the constraints at which the dual is solved

# The rest decide how soon the optimum is reached and not where it is. They come from no paper.
_SMALL_WORKING_SET = 40  # so few samples are all taken into the working set
_MOST_SWEEPS = 100
_PRUNING_SWEEPS = 20  # after these the working set only grows, so that it cannot cycle
_PRUNING_DEPTH = 0.5  # a sample is dropped when its leverage is below 1 by this over the lifted dimension
_ADDED_PER_DIMENSION = 10  # samples that join the working set in one sweep
_FEWEST_ROUGH_STEPS = 30
_MOST_NEWTON_STEPS = 100
_BARRIER_AFTER_FULL_STEP, _BARRIER_AFTER_NO_STEP = 0.02, 0.3  # as shares of the duality gap
_LEAST_BARRIER = 1e-14  # just below `_GAP`
_TO_BOUNDARY = 0.99  # how far a step may go towards a zero weight or slack
_RIDGE = 1e-13  # keeps the Newton system regular where more samples are on the surface than are needed to fix it


def min_volume_ellipsoid(data: SetData) -> Geometry:
    samples, first = np.unique(data.samples, axis=0, return_index=True)
    n, d = samples.shape
    mean = samples.mean(axis=0)
    spread = (samples - mean).std(axis=0)
    standard = (samples - mean) / spread
    covariance = standard.T @ standard / n
    if np.linalg.eigvalsh(covariance)[0] < SINGULAR:
        raise InputError("the samples lie in a plane, so an ellipsoid round them has no volume", hint="Use a box.")
    white = standard @ matrix_power(covariance, -0.5)
    weights, leverages, converged = _optimal_weights(np.column_stack([white, np.ones(n)]))
    centre = weights @ white / weights.sum()
    shape = (white - centre).T * weights @ (white - centre)
    unwhiten = spread[:, None] * matrix_power(covariance, 0.5)
    piece = Piece(mean + unwhiten @ centre, unwhiten @ matrix_power(shape, 0.5), round=True)
    return Geometry(
        (piece.scaled(piece.gauge(samples).max()),),
        flags=() if converged else (EllipsoidNotConverged(),),
        support=first[leverages > 1 - _ON_SURFACE] if converged else None,
    )


def _optimal_weights(lifted: Array) -> tuple[Array, Array, bool]:
    """Each sample's weight and leverage, and whether they are optimal."""
    n, size = lifted.shape
    working = _likely_support(lifted) if n > _SMALL_WORKING_SET else np.ones(n, bool)
    for sweep in range(_MOST_SWEEPS):
        weights = np.zeros(n)
        weights[working], converged = _interior_point(lifted[working])
        leverages = _leverages(lifted, lifted[working], weights[working])
        outside = np.flatnonzero(~working & (leverages > 1 + _OUTSIDE))
        if not len(outside):
            return weights, leverages, converged
        if sweep < _PRUNING_SWEEPS:
            working &= leverages > 1 - _PRUNING_DEPTH / size
        working[outside[np.argsort(-leverages[outside])[: _ADDED_PER_DIMENSION * size]]] = True
    return weights, leverages, False


def _likely_support(lifted: Array) -> Array:
    """A first working set: the samples on or near the surface of a rough solution, and enough to span the space.

    Multiplicative steps move the weight towards the support. They cost little beside the Newton steps that they save,
    each of which is cubic in the size of the working set.
    """
    n, size = lifted.shape
    weights = np.full(n, size / n)
    for _ in range(max(_FEWEST_ROUGH_STEPS, 2 * size)):
        leverages = _leverages(lifted, lifted, weights)
        weights = np.maximum(weights * leverages, 1e-100)
    outermost = np.argsort(-leverages)[: max(_SMALL_WORKING_SET, size * (size + 1) // 2)]
    kept = np.zeros(n, bool)
    kept[outermost] = leverages[outermost] > 1 - 1 / size
    residual = lifted.copy()
    for _ in range(size):
        farthest = np.argmax(np.einsum("ij,ij->i", residual, residual))
        kept[farthest] = True
        direction = residual[farthest] / np.linalg.norm(residual[farthest])
        residual -= np.outer(residual @ direction, direction)
    return kept


def _leverages(points: Array, lifted: Array, weights: Array) -> Array:
    return np.einsum("ij,ij->i", points @ np.linalg.inv(lifted.T * weights @ lifted), points)


def _interior_point(lifted: Array) -> tuple[Array, bool]:
    """Newton steps on `leverage + slack = 1` and `weight * slack = barrier`, as the barrier falls to zero."""
    m, size = lifted.shape
    weights, slack, length = np.full(m, 2 * size / m), np.full(m, 0.5), 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        kernel = lifted @ np.linalg.solve(lifted.T * weights @ lifted, lifted.T)
        excess = kernel.diagonal() - 1
        gap = weights @ slack / m
        if gap < _GAP and np.abs(excess + slack).max() < _RESIDUAL:
            return weights, True
        barrier = max(gap * max(_BARRIER_AFTER_FULL_STEP, _BARRIER_AFTER_NO_STEP * (1 - length)), _LEAST_BARRIER)
        kernel *= kernel
        kernel.flat[:: m + 1] += slack / weights + _RIDGE
        step = np.linalg.solve(kernel, excess + barrier / weights)
        slack_step = (barrier - slack * step) / weights - slack
        length = _TO_BOUNDARY / max(_TO_BOUNDARY, (-step / weights).max(), (-slack_step / slack).max())
        weights, slack = weights + length * step, slack + length * slack_step
    return weights, False
