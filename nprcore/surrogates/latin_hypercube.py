"""A surrogate's first training points: an orthogonal-maximin Latin hypercube (He and Luo, section 3).

The design should have its points far apart and its columns uncorrelated. Two entries of a column are swapped whenever
that lowers `log(Σ distance**-15) / 15 + rms(correlation)`. As in Joseph and Hung (2008), whom the paper cites, the most
crowded points are the likeliest to move; they anneal, where this search only descends.
"""

import numpy as np

from nprcore.arrays import Array

_POWER = 15  # high, so that the closest pairs dominate the sum, as in a maximin design
# Chosen by trial:
_MAX_SWAPS, _SWAPS_PER_ENTRY = 300, 4  # attempts; the lesser count applies
_PARTNERS = 32  # tried at once for each swap
_RANDOMNESS = 4  # the power of a uniform factor on each point's crowding, so that the worst is not always chosen


def orthogonal_maximin(n: int, d: int, rng: np.random.Generator) -> Array:
    """`(n, d)` points in the unit cube, one at the middle of each of `n` slices of every axis."""
    from scipy.spatial.distance import cdist

    x = rng.permuted(np.tile(np.arange(n) - (n - 1) / 2, (d, 1)), axis=1).T
    if n > 2 and d > 1:
        squares = cdist(x, x, "sqeuclidean") + np.diag(np.full(n, np.inf))
        crowding, products = _crowding(squares), x.T @ x
        norm = products[0, 0] * np.sqrt(d * (d - 1))
        np.fill_diagonal(products, 0)
        for _ in range(min(_MAX_SWAPS, _SWAPS_PER_ENTRY * n * d)):
            per_point = crowding.sum(axis=1)
            i, k = np.argmax(per_point * rng.random(n) ** _RANDOMNESS), rng.integers(d)
            partners = (i + 1 + rng.permutation(n - 1)[:_PARTNERS]) % n
            # The criterion after swapping column k of point i with each partner's, from only the terms that change.
            shift = (x[partners, k, None] - x[:, k]) ** 2 - (x[i, k] - x[:, k]) ** 2
            shift[:, i] = shift[np.arange(len(partners)), partners] = 0
            moved = (_crowding(squares[i] + shift) + _crowding(squares[partners] - shift)).sum(axis=1)
            unmoved = np.maximum(per_point.sum() - 2 * (per_point[i] + per_point[partners] - crowding[i, partners]), 0)
            total = unmoved + 2 * (moved - crowding[i, partners])
            rows = products[k] + (x[partners, k] - x[i, k])[:, None] * (x[i] - x[partners])
            rows[:, k] = 0
            correlation = np.sum(products**2) + 2 * (np.sum(rows**2, axis=1) - np.sum(products[k] ** 2))
            costs = np.log(total) / _POWER + np.sqrt(np.maximum(correlation, 0)) / norm
            best = costs.argmin()
            if costs[best] < np.log(per_point.sum()) / _POWER + np.linalg.norm(products) / norm:
                j = partners[best]
                x[[i, j], k] = x[[j, i], k]
                products[k] = products[:, k] = rows[best]
                for row, change in ((i, shift[best]), (j, -shift[best])):
                    squares[row] = squares[:, row] = squares[row] + change
                    crowding[row] = crowding[:, row] = _crowding(squares[row])
    return x / n + 0.5


def _crowding(squares: Array) -> Array:
    return squares ** (-_POWER / 2)
