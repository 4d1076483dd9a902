"""Importance sampling densities: Gaussian mixtures in standard normal space, with a component on each failure region.

Each region gets two components. One has the unit covariance, which keeps the weights bounded in any dimension. The
other has the covariance of the region's failures, which serves regions that are thin or small.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.qmc import even_normals
from nprcore.numerics.statistics import effective_sample_size

_MOST_CLUSTERS = 12  # each costs a matrix product for every point; more modes than this are left to `design_points`
_POINTS_PER_DIMENSION, _POINTS_PER_CLUSTER = 3, 10  # a cluster needs their sum, in effective points
_LEAST_SHARE = 0.1 / _MOST_CLUSTERS  # added to each cluster's
_LLOYD_STEPS = 8  # the clusters only share out the points, and need not be the best
_FEWEST_FOR_A_COVARIANCE = 8
_LEAST_VARIANCE = 1e-6  # keeps a flat cluster's covariance positive definite
_MANY_DIMENSIONS, _SIGNIFICANT = 10, 1.5  # above so many, a mean within so many standard errors of zero is zero


@dataclass(frozen=True)
class ImportanceDensity:
    shares: Array  # (K,)
    means: Array  # (K, d)
    factors: tuple[Array | None, ...]  # lower Cholesky factors; None for the unit covariance

    @classmethod
    def plain(cls, dimension: int) -> "ImportanceDensity":
        return cls.about(np.zeros(dimension))

    @classmethod
    def about(cls, point: Array) -> "ImportanceDensity":
        return cls(np.ones(1), point[None], (None,))

    @classmethod
    def blend(cls, parts: Sequence["ImportanceDensity"], shares: Sequence[float] | None = None) -> "ImportanceDensity":
        scaled = np.concatenate([p.shares * s for p, s in zip(parts, shares or [1.0] * len(parts), strict=True)])
        factors = tuple(factor for part in parts for factor in part.factors)
        return cls(scaled / scaled.sum(), np.vstack([part.means for part in parts]), factors)

    @classmethod
    def around(cls, points: Array, weights: Array, rng: np.random.Generator) -> "ImportanceDensity":
        """Fitted to weighted failure points. Light regions are given more than their share, so none is lost."""
        n, d = points.shape
        tempered = np.sqrt(weights / weights.max())
        count = _effective(tempered) / (_POINTS_PER_DIMENSION * d + _POINTS_PER_CLUSTER)
        labels = _clusters(points, tempered, int(np.clip(count, 1, _MOST_CLUSTERS)), rng)
        parts, masses = [], []
        for label in np.unique(labels):
            members = labels == label
            parts.append(_region(points[members], weights[members] / weights[members].sum()))
            masses.append(weights[members].sum() / weights.sum() + _LEAST_SHARE)
        return cls.blend(parts, masses)

    def defensive(self, share: float = 0.1) -> "ImportanceDensity":
        """With some plain samples, so that no weight exceeds `1 / share`."""
        return ImportanceDensity.blend([ImportanceDensity.plain(self.means.shape[1]), self], [share, 1 - share])

    def draw(self, rng: np.random.Generator, n: int, *, even: bool = False) -> Array:
        d = self.means.shape[1]
        z = even_normals(n, d, rng) if even else rng.standard_normal((n, d))
        chosen = np.searchsorted(
            np.cumsum(self.shares)[:-1], (np.arange(n) + rng.random()) / n if even else rng.random(n)
        )
        for k, factor in enumerate(self.factors):
            if factor is not None:
                z[chosen == k] = z[chosen == k] @ factor.T
        return z + self.means[chosen]

    def weights(self, z: Array) -> Array:
        """The standard normal density over this one."""
        logs = np.log(self.shares)[:, None] + self.means @ z.T - 0.5 * np.sum(self.means**2, axis=1)[:, None]
        half_square = 0.5 * np.einsum("ij,ij->i", z, z)
        for k, factor in enumerate(self.factors):
            if factor is not None:
                y = (z - self.means[k]) @ np.linalg.inv(factor).T
                scale = np.log(self.shares[k]) - np.log(np.diag(factor)).sum()
                logs[k] = scale + half_square - 0.5 * np.einsum("ij,ij->i", y, y)
        top = logs.max(axis=0)
        return np.maximum(np.exp(-top) / np.exp(logs - top).sum(axis=0), 1e-300)


def _effective(weights: Array) -> float:
    return float(effective_sample_size(weights / weights.max()))


def _clusters(points: Array, weights: Array, k: int, rng: np.random.Generator) -> Array:
    """Weighted k-means."""
    if (k := min(k, len(np.unique(points[:, 0])))) == 1:
        return np.zeros(len(points), int)
    from sklearn.cluster import KMeans

    means = KMeans(k, n_init=1, max_iter=_LLOYD_STEPS, random_state=int(rng.integers(2**31)))
    return np.asarray(means.fit(points, sample_weight=weights).labels_)


def _shrunk(variances: Array, shares: Array, effective: float) -> Array:
    """Variances per share, drawn towards their mean as far as noise explains their scatter (James and Stein)."""
    mean = variances.sum() / max(shares.sum(), 1)
    departures = variances - mean * shares
    noise = 2 * np.sum((mean * shares) ** 2) / effective
    return mean + max(1 - noise / max(departures @ departures, 1e-300), 0) * np.maximum(departures, -mean)


def _region(points: Array, weights: Array) -> ImportanceDensity:
    d, effective = points.shape[1], _effective(weights)
    mean = weights @ points
    if effective < _FEWEST_FOR_A_COVARIANCE:
        return ImportanceDensity.about(mean)
    centred = points - mean
    covariance = (centred * weights[:, None]).T @ centred
    # With few points for the dimension, trust only the spread along the mean, and each variable's across it.
    along = np.outer(mean, mean) / max(mean @ mean, 1e-300)
    across = np.eye(d) - along
    spreads = _shrunk(np.diag(across @ covariance @ across), np.diag(across), effective)
    simple = float(np.sum(covariance * along)) * along + across * spreads @ across
    trust = effective / (effective + d * d)
    covariance = (trust * covariance + (1 - trust) * simple) * (1 + 1 / d) + _LEAST_VARIANCE * np.eye(d)
    if d > _MANY_DIMENSIONS:  # noise in many idle coordinates would add up in the weights
        mean = np.where(np.abs(mean) > _SIGNIFICANT / np.sqrt(effective), mean, 0.0)
    return ImportanceDensity(np.array([0.5, 0.5]), np.array([mean, mean]), (None, np.linalg.cholesky(covariance)))
