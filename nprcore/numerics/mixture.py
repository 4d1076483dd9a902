"""A mixture of Student-t or Gaussian components, fitted to weighted particles.

Components are found by splitting: each is cut in two, the halves are refined by EM, and the cut stays if the
log-likelihood gains more than a price per parameter. A covariance is shrunk by pulling the logarithms of its
correlation matrix's eigenvalues together as far as sampling noise explains their scatter. Thin ridges stay thin.

A density is always too kind to the points that it was fitted to. `Clusters.held_out` therefore gives each point a
mixture whose parameters were estimated without it.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array

FOLDS = 4
_FEWEST = 4.0  # effective points in a component
_NARROWEST = 1e-13  # standard deviation, for points of order one


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (K,)
    centres: Array  # (K, d)
    factors: Array  # (K, d, d): a component is `centre + factor @ noise`
    inverses: Array  # of the factors
    log_volumes: Array  # (K,), the factors' log-determinants
    freedom: float = math.inf  # of the Student-t

    @classmethod
    def estimate(cls, x: Array, masses: Array) -> "Mixture":
        """From points `(n, d)` and the weight `(K, n)` that each gives to each component."""
        d = x.shape[1]
        totals = masses.sum(axis=1)
        weights = masses / totals[:, None]
        crowding = d * np.sum(weights * weights, axis=1, keepdims=True)  # dimensions per effective point
        centres = weights @ x
        offsets = x - centres[:, None]
        covariances = (offsets * weights[:, :, None]).transpose(0, 2, 1) @ offsets
        spreads = np.maximum(np.sqrt(covariances.diagonal(axis1=1, axis2=2)), _NARROWEST)
        variances, axes = np.linalg.eigh(covariances / (spreads[:, :, None] * spreads[:, None, :]))
        ridge = np.minimum(crowding**4 + 1e-13, 1)
        logs = np.log((1 - ridge) * np.maximum(variances, 0) + ridge)
        scatter = logs - logs.mean(axis=1, keepdims=True)
        noise = np.minimum(crowding, 1)
        logs += noise / 2 - scatter * noise / np.maximum(np.mean(scatter * scatter, axis=1, keepdims=True), noise)
        roots = np.exp(logs / 2)[:, None, :]
        inverses = (axes / roots / spreads[:, :, None]).transpose(0, 2, 1)
        log_volumes = np.sum(logs / 2 + np.log(spreads), axis=1)
        return cls(totals / totals.sum(), centres, spreads[:, :, None] * axes * roots, inverses, log_volumes)

    def distances(self, x: Array) -> Array:
        """Squared Mahalanobis distances, `(K, n)`."""
        u = (x - self.centres[:, None]) @ self.inverses.transpose(0, 2, 1)
        return np.einsum("knd,knd->kn", u, u)

    def weigh(self, distances: Array) -> tuple[Array, Array]:
        """The log-density `(n,)` at points with these distances, and each component's part in it `(K, n)`."""
        d, nu = self.centres.shape[1], self.freedom
        if math.isinf(nu):
            logs = -(distances + d * math.log(2 * math.pi)) / 2
        else:
            constant = math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * math.log(nu * math.pi)
            logs = constant - (nu + d) / 2 * np.log1p(distances / nu)
        logs += (np.log(self.shares) - self.log_volumes)[:, None]
        top = logs.max(axis=0)
        parts = np.exp(np.maximum(logs - top, -200))
        total = parts.sum(axis=0)
        return top + np.log(total), parts / total


@dataclass(frozen=True, eq=False)
class Clusters:
    """Distinct points, and the weight that each gives to each component."""

    points: Array  # (m, d)
    masses: Array  # (K, m), summing to one
    rows: Array  # (n,), the position in `points` of each point that was given

    @classmethod
    def find(cls, x: Array, weights: Array, *, price: float, most: int = 8) -> "Clusters":
        """At most `most` components, each of which gains `price` in log-likelihood for each of its parameters."""
        _, first, rows = np.unique(x @ np.cos(np.arange(x.shape[1])), return_index=True, return_inverse=True)
        order = np.argsort(first)
        points, rows = x[first[order]], np.argsort(order)[rows]
        weights = np.bincount(rows, weights) / weights.sum() + 1e-100
        waiting, settled = [weights], list[Array]()
        while waiting:
            mass = waiting.pop(0)
            halves = _split(points, mass, price) if len(waiting) + len(settled) + 1 < most else None
            if halves is None:
                settled.append(mass)
            else:
                waiting.extend(halves)
        masses = np.array(settled)
        if len(masses) > 2 and (refined := _refine(points, masses, rounds=5)):
            masses = refined[0]
        return cls(points, masses, rows)

    @property
    def folds(self) -> Array:
        """Of each of `points`."""
        return np.arange(len(self.points)) % FOLDS

    def mixture(self) -> Mixture:
        return Mixture.estimate(self.points, self.masses)

    def held_out(self) -> list[Mixture]:
        """For each fold, the mixture of the other folds. A component that cannot spare the fold keeps it."""
        mixtures = []
        for fold in range(FOLDS):
            masses = self.masses * (self.folds != fold)
            spare = (effective(masses) >= _FEWEST / 2) & (masses.sum(axis=1) > 0.25 * self.masses.sum(axis=1))
            mixtures.append(Mixture.estimate(self.points, np.where(spare[:, None], masses, self.masses)))
        return mixtures


def effective(weights: Array) -> Array:
    """The number of equally weighted points that the weights along the last axis are worth."""
    return weights.sum(axis=-1) ** 2 / np.maximum(np.sum(weights * weights, axis=-1), 1e-300)


def _refine(x: Array, masses: Array, rounds: int) -> tuple[Array, float] | None:
    """EM: the new masses and the mean log-density, or None if a component dwindles."""
    weights, score = masses.sum(axis=0), -math.inf
    for _ in range(rounds):
        mixture = Mixture.estimate(x, masses)
        density, parts = mixture.weigh(mixture.distances(x))
        masses, before, score = parts * weights, score, float(density @ weights / weights.sum())
        if effective(masses).min() < _FEWEST:
            return None
        if score - before < 2e-3:
            break
    return masses, score


def _split(points: Array, mass: Array, price: float) -> Array | None:
    """The two halves `(2, m)` of one component, if they are worth their price.

    A small half has its correlations shrunk away, so it pays for fewer parameters, but more for each, since a few
    points in many dimensions can always be found to agree by chance.
    """
    members = mass > 1e-3 * mass.max()
    x, weights = points[members], mass[members] / mass[members].sum()
    count = float(effective(weights))
    if count < 3 * _FEWEST:
        return None
    whole = Mixture.estimate(x, weights[None])
    d = x.shape[1]
    best, to_beat = None, float(whole.weigh(whole.distances(x))[0] @ weights)
    for side in _cuts(x, weights, whole):
        if side.any() and not side.all() and (refined := _refine(x, np.array([side, ~side]) * weights, rounds=10)):
            few = effective(refined[0]).min()
            parameters = min((d + 1) * (d + 2) / 2, (2 * d + 1) * (1 + d / 2 / few) + few / 4)
            if (score := refined[1] - price * parameters / count) > to_beat:
                best, to_beat = refined[0], score
    if best is None:
        return None
    halves = Mixture.estimate(x, best)
    return halves.weigh(halves.distances(points))[1] * mass


def _cuts(x: Array, weights: Array, whole: Mixture) -> tuple[Array, ...]:
    """Ways to part the points: at the clearest gap, for modes; across the longest axis, for bends; core from tails."""
    offsets = x - whole.centres[0]
    u = offsets @ whole.inverses[0].T
    squares = np.sum(u * u, axis=1)
    pull = u * (weights * squares)[:, None]
    longest = offsets @ np.linalg.eigh(whole.factors[0] @ whole.factors[0].T)[1][:, -1]
    skew, kurtosis_axes = pull.sum(axis=0), np.linalg.eigh(pull.T @ u)[1][:, [0, -1]]
    views = np.column_stack([offsets, u, longest, u @ skew, u @ kurtosis_axes]).T
    views /= np.sqrt(views**2 @ weights)[:, None] + 1e-300
    order = np.argsort(views, axis=1)
    ranked = np.take_along_axis(views, order, axis=1)
    sums = np.cumsum([weights[order], weights[order] * ranked, weights[order] * ranked**2], axis=2)
    edge = int(_FEWEST)
    left = sums[:, :, edge - 1 : -edge]
    misfit = np.zeros(left.shape[1:])  # of a Gaussian on each side of each cut
    for share, first, second in (left, sums[:, :, -1:] - left):
        misfit += share * np.log((np.maximum(second / share - (first / share) ** 2, 0) + 3e-2) / share**2)
    view, place = np.unravel_index(misfit.argmin(), misfit.shape)
    return views[view] <= ranked[view, place + edge - 1], longest < 0, squares < np.median(squares)
