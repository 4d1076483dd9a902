"""The volume of a block, and its share of the box round it (Ni, eq. 29 to 34).

A union's volume is the sum over its pieces of the piece's volume times the mean, within it, of one over the number of
pieces that hold a point. That needs no approximate overlap ellipsoid. The means are taken on scrambled Sobol' points.
Volumes are handled as logarithms, because fifty variables in pascals overflow a float.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.block import Block

_SCRAMBLES = 8  # independent estimates, whose spread gives the error
_POINTS = 2048  # in each; a power of two keeps Sobol' points balanced


@dataclass(frozen=True)
class Volume:
    log: float
    relative_error: float | None = None  # one standard error, for a union

    @classmethod
    def of(cls, block: Block) -> "Volume":
        total = float(np.logaddexp.reduce([piece.log_volume for piece in block.pieces]))
        if len(block.pieces) == 1:
            return cls(total)
        normal = _normal_points(len(block.names))
        weights = [1 / block.holders(piece.point(piece.ball_from_normal(normal))).clip(min=1) for piece in block.pieces]
        estimates = block.shares @ np.reshape(weights, (len(weights), _SCRAMBLES, _POINTS)).mean(axis=2)
        error = estimates.std(ddof=1) / math.sqrt(_SCRAMBLES) / estimates.mean()
        return cls(total + math.log(estimates.mean()), float(error))

    def ratio(self, block: Block, ranges: Array) -> float:
        """The share of the smallest box that holds both the block and the marginal intervals `ranges`."""
        widths = np.ptp(np.hstack([block.bounds, ranges]), axis=1)
        return min(1.0, math.exp(self.log - np.log(widths).sum()))


@lru_cache(maxsize=4)
def _normal_points(d: int) -> Array:
    from scipy import special
    from scipy.stats import qmc

    uniform = np.vstack([qmc.Sobol(d, rng=seed).random(_POINTS) for seed in range(_SCRAMBLES)])
    return special.ndtri(uniform.clip(1e-12, 1 - 1e-12))
