"""The Gaussian copula (thesis eq. 5.12 and 5.13), for a batch of B correlation matrices.

With `R = L Lᵀ`, independent normals `z` become correlated scores `s = L z`, and the copula's density is
`exp((|s|² - |z|²) / 2) / det L`. The thesis admits a matrix if its Cholesky factor exists. Here a singular matrix, such
as one with a correlation of ±1, is admitted too, as the limit of valid ones. The thesis draws each correlation from
[-1, 1] and rejects; `uniform_correlations` gives the same law with no rejection.

Variables travel as a list of r arrays, each `(B, N)` or a shared `(1, N)`. An array stays shared for as long as the
batch does not tell its rows apart. Only elementwise arithmetic is used, so no row's rounding depends on the others.
"""

import math
from collections.abc import Sequence

import numpy as np

from nprcore.arrays import Array

SHRINKAGE = 1e-9
"""The share by which the correlations of a singular matrix are moved towards zero."""

FARTHEST_SCORE = 40.0
"""Stands in for the infinite score of a point on the edge of a support."""

Variables = Array | Sequence[Array]
"""One `(N, r)` array, or r arrays of `(1, N)` or `(B, N)`."""


def _factorise(matrices: Array) -> tuple[Array, Array]:
    """The factors and the least pivot of each."""
    rest, factors = matrices.copy(), np.zeros_like(matrices)
    least = np.ones(len(matrices))
    for k in range(matrices.shape[1]):
        least = np.minimum(least, rest[:, k, k])
        factors[:, k:, k] = rest[:, k:, k] / np.sqrt(rest[:, k, k, None])
        if (column := factors[:, k + 1 :, k]).any():
            rest[:, k + 1 :, k + 1 :] -= column[:, :, None] * column[:, None, :]
    return factors, least


@np.errstate(all="ignore")
def cholesky(matrices: Array) -> tuple[Array, Array]:
    """Lower factors `(B, r, r)`, and which matrices are correlation matrices `(B,)`. The others get the identity."""
    matrices = np.asarray(matrices, dtype=float)
    identity = np.eye(matrices.shape[1])
    factors, least = _factorise(matrices)
    if (singular := ~(least > SHRINKAGE)).any():
        factors[singular], least[singular] = _factorise(matrices[singular] * (1 - SHRINKAGE * (1 - identity)))
    mirrored = np.where(identity == 1, 1.0, matrices.transpose(0, 2, 1))
    valid = (least > 0) & (np.abs(matrices - mirrored) < 1e-12).all(axis=(1, 2))
    factors[~valid] = identity
    return factors, valid


def _separate(variables: Variables) -> list[Array]:
    if isinstance(variables, np.ndarray) and variables.ndim == 2:
        return list(np.ascontiguousarray(variables.T)[:, None, :])
    return list(variables)


def _row(factors: Array, i: int) -> tuple[Array, Array]:
    """Row `i` of the factors, `(1 or B, r, 1)`, and the earlier variables that it draws on."""
    row = factors[:, i, :, None]
    if (row == row[:1]).all():
        row = row[:1]
    return row, np.flatnonzero(row[:, :i, 0].any(axis=0))


def correlate(z: Variables, factors: Array) -> list[Array]:
    """The scores `L z`. A variable that is correlated with no earlier one is passed on as it is, not copied."""
    independent = _separate(z)
    scores = []
    for i, total in enumerate(independent):
        row, earlier = _row(factors, i)
        if earlier.size:
            total = row[:, i] * total
            for j in earlier:
                total = total + row[:, j] * independent[j]
        scores.append(total)
    return scores


def decorrelate(scores: Variables, factors: Array) -> list[Array]:
    """The inverse of `correlate`, for finite scores."""
    independent: list[Array] = []
    for i, rest in enumerate(_separate(scores)):
        row, earlier = _row(factors, i)
        for j in earlier:
            rest = rest - row[:, j] * independent[j]
        independent.append(rest / row[:, i] if earlier.size else rest)
    return independent


def log_density(scores: Variables, factors: Array) -> Array:
    """The logarithm of the copula's density, `(B, N)`: add the marginals' to get the joint one (eq. 5.10)."""
    given = _separate(scores)
    total = np.zeros(np.broadcast_shapes((len(factors), 1), *(s.shape for s in given)))
    links = np.tril(factors.any(axis=0), -1)
    for i in np.flatnonzero(links.any(axis=0) | links.any(axis=1)):
        if (edge := np.isinf(given[i])).any():
            given[i] = np.where(edge, np.copysign(FARTHEST_SCORE, given[i]), given[i])
    independent = decorrelate(given, factors)
    for i in np.flatnonzero(links.any(axis=1)):
        s, z = given[i], independent[i]
        total += (s - z) * (s + z) / 2 - np.log(factors[:, i, i, None].copy())
    return total


def _symmetric_beta(shape: float, u: Array) -> Array:
    """The quantile of Beta(shape, shape), stretched to [-1, 1]."""
    if shape == 1:
        return 2 * u - 1
    from scipy.special import betaincinv

    return 2 * betaincinv(shape, shape, u) - 1


def uniform_correlations(u: Array) -> Array:
    """Map the unit cube `(B, r(r-1)/2)` smoothly and one to one onto the correlation matrices `(B, r, r)`.

    Uniform points give uniform matrices. The columns of `u` follow `np.triu_indices(r, 1)`. That of the pair (k, j)
    sets their partial correlation given the variables before k, whose law is Beta((r - k)/2, (r - k)/2) on [-1, 1],
    counting k from 0: the C-vine of Lewandowski, Kurowicka and Joe with η = 1.
    """
    count, pairs = u.shape
    r = (1 + math.isqrt(1 + 8 * pairs)) // 2
    if r * (r - 1) != 2 * pairs:
        raise ValueError(f"no number of variables has {pairs} pairs")
    first = np.triu_indices(r, 1)[0]
    matrices, unexplained = np.zeros((count, r, r)), np.ones((count, r))
    for k in range(r - 1):
        partial = np.ones((count, r - k))
        partial[:, 1:] = _symmetric_beta((r - k) / 2, u[:, first == k])
        column = partial * np.sqrt(unexplained[:, k:])
        unexplained[:, k:] *= (1 - partial) * (1 + partial)
        matrices[:, k:, k:] += column[:, :, None] * column[:, None, :]
    matrices[:, range(r), range(r)] = 1
    return matrices
