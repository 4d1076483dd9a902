"""Evenly spread points, for sums that should converge faster than plain Monte Carlo."""

import numpy as np

from nprcore.arrays import Array


def even_uniforms(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """`(n, dimension)` scrambled Sobol' points, each uniform on the open unit cube."""
    from scipy.stats import qmc

    if dimension == 0:
        return np.empty((n, 0))
    points = qmc.Sobol(dimension, rng=rng).random_base2(max(n - 1, 1).bit_length())[:n]
    return points + 2.0**-31  # half a grid step, so that no coordinate is 0


def even_normals(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """`(n, dimension)` scrambled Sobol' points, each standard normal."""
    from scipy.special import ndtri

    return ndtri(even_uniforms(n, dimension, rng))
