"""The design points of many failure modes, found from failure points by the Hasofer-Lind-Rackwitz-Fiessler step.

At a failure point the margin is that of a mode which fails there, in whatever units. One gradient gives that mode's
direction, which takes hundreds of samples to see in many dimensions. Failure points that lie beyond the tangent plane
of a known design point are passed over, so each new search is likely to find a new mode.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nprcore.arrays import Array
from nprcore.numerics.local_search import Objective
from nprcore.numerics.tangent_planes import gradients
from nprcore.reliability.probability.importance_density import ImportanceDensity

_STEP = 0.02  # of the differences, in standard deviations: long enough for a solver that prints few digits
_OVERSHOOT = 1.02  # each iterate lies just past the limit state, where its own mode is still the least
_ITERATIONS = 5
_SETTLED = 0.1  # a step shorter than this, in standard deviations, ends a search
_FIRST_BATCH, _LARGEST_BATCH = 4, 32  # searches side by side; the batch doubles while they find new modes
_PATIENCE = 3  # batches in a row that find nothing of weight, after which the modes count as complete
_SAME_MODE = 0.5  # design points nearer than this, in standard deviations, are sampled well by one density
_EXPLAINED = 0.97  # of the way to a tangent plane: a failure point beyond this belongs to that mode
_NEGLIGIBLE = 0.002  # of the probability of the modes so far
_FARTHEST = 12.0  # no iterate goes farther from the origin; the probability there is 1e-33
_SAME_DIRECTION = 1e-3  # gradients nearer in angle than this add nothing to their span
_SHARE_POWER = 0.75  # flattens the modes' shares, since first-order probabilities are rough


@dataclass(frozen=True)
class DesignPoints:
    points: Array  # (m, d), in standard normal space
    complete: bool  # whether the search stopped for want of new modes, and not of calls

    @property
    def density(self) -> ImportanceDensity | None:
        """A standard normal density about each design point."""
        if not len(self.points):
            return None
        shares = _first_order(self.points) ** _SHARE_POWER
        return ImportanceDensity(shares / shares.sum(), self.points, (None,) * len(self.points))


def find_design_points(margin: Objective, failures: Array, rng: np.random.Generator, calls: float) -> DesignPoints:
    """From `failures (n, d)`, in at most `calls` calls."""
    d = failures.shape[1]
    found, waiting, batch, idle = np.empty((0, d)), rng.permutation(failures), _FIRST_BATCH, 0
    while len(waiting) and idle < _PATIENCE:
        if (count := int(min(batch, calls // (_ITERATIONS * (d + 1) + 1)))) < 1:
            return DesignPoints(found, complete=idle > 0 or len(found) <= 1)
        ends, spent = _iterate(margin, waiting[:count])
        calls, waiting, gained = calls - spent, waiting[count:], 0.0
        for end in ends:
            if np.linalg.norm(found - end, axis=1).min(initial=math.inf) > _SAME_MODE:
                found, gained = np.vstack([found, end]), gained + float(_first_order(end[None])[0])
        if len(found):
            waiting = waiting[(waiting @ found.T < _EXPLAINED * np.sum(found**2, axis=1)).all(axis=1)]
        idle = 0 if gained > _NEGLIGIBLE * _first_order(found).sum() else idle + 1
        batch = batch if idle else min(2 * batch, _LARGEST_BATCH)
    return DesignPoints(found, complete=True)


def _first_order(points: Array) -> Array:
    return scipy.special.ndtr(-np.linalg.norm(points, axis=1))


def _iterate(margin: Objective, starts: Array) -> tuple[Array, int]:
    """The design points to which searches from `starts` settle, and the calls that they took."""
    z, rows, settled, calls = starts, np.arange(len(starts)), [starts[:0]], 0
    normals, reached = np.zeros((len(starts), _ITERATIONS, starts.shape[1])), np.full(len(starts), np.inf)
    for iteration in range(_ITERATIONS):
        calls += z.size + len(z)
        values = margin(z)
        slopes = gradients(margin, z, values, _STEP)
        norms = np.linalg.norm(slopes, axis=1)
        z, rows, values, slopes, norms = (a[(norms > 0) & np.isfinite(norms)] for a in (z, rows, values, slopes, norms))
        normals[rows, iteration] = normal = -slopes / norms[:, None]
        along = np.sum(normal * z, axis=1)
        distances = along + values / norms
        nearest = normal * np.where(distances > 0, np.minimum(distances, _FARTHEST), np.abs(along))[:, None]
        done = (distances > 0) & (np.linalg.norm(_OVERSHOOT * nearest - z, axis=1) < _SETTLED * (1 + iteration))
        settled.append(nearest[done])
        reached[rows[done]] = distances[done]
        z, rows = _OVERSHOOT * nearest[~done], rows[~done]
        if not len(z):
            break
    # In a thin or sharply curved region, as by a resonance or at the end of a bounded variable, a search does not
    # settle, or leaves for a farther mode. Its start, without the directions that no gradient took, then stands in.
    projected = (np.linalg.pinv(normals, _SAME_DIRECTION) @ normals @ starts[:, :, None])[:, :, 0]
    if len(projected := projected[np.linalg.norm(projected, axis=1) < reached - _SAME_MODE]):
        settled.append(projected[margin(projected) < 0])
    return np.vstack(settled), calls + len(projected)
