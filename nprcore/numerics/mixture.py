"""A mixture of Student-t or Gaussian components, fitted to weighted particles.

Components are found by splitting: each is cut in two, the halves are refined by EM, and the cut stays if the
log-likelihood gains more than a penalty per parameter. A covariance is shrunk by pulling the logarithms of its
correlation matrix's eigenvalues together as far as sampling noise explains their scatter. Thin ridges stay thin.

A fitted density is too high at the points that it was fitted to. `Clustering.held_out` therefore gives each point a
mixture whose parameters were estimated without it.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.statistics import effective_sample_size

# These numbers were chosen by trial.
FOLDS = 4  # of the cross-validation
_FEWEST_POINTS = 4.0  # the least effective sample size of a component
_NARROWEST = 1e-13  # the least standard deviation, for points of order one
_LEAST_WEIGHT_LEFT = 0.25  # the share of a component's weight that must remain when a fold is held out
_MEMBERSHIP = 1e-3  # of a component's greatest weight: lighter points are ignored when it is split
_SPLIT_ROUNDS, _FINAL_ROUNDS = 10, 5  # of EM, for the halves of one component and for the whole mixture
_EM_TOLERANCE = 2e-3  # the gain in mean log-density below which EM stops
_LEAST_SIDE_VARIANCE = 3e-2  # added on each side of a cut, so that a few close points do not pass for a mode


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (K,)
    centres: Array  # (K, d)
    factors: Array  # (K, d, d): a component is `centre + factor @ noise`
    inverses: Array  # of the factors
    log_volumes: Array  # (K,), the factors' log-determinants
    degrees_of_freedom: float = math.inf  # of the Student t; infinite for Gaussian components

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

    def log_density(self, x: Array) -> Array:
        return self.density_at(self.distances(x))[0]

    def memberships(self, x: Array) -> Array:
        """The probability `(K, n)` that each point belongs to each component."""
        return self.density_at(self.distances(x))[1]

    def density_at(self, distances: Array) -> tuple[Array, Array]:
        """The log-density `(n,)` at points with these distances, and their memberships `(K, n)`."""
        d, nu = self.centres.shape[1], self.degrees_of_freedom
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
class Clustering:
    """Distinct points, and the weight that each gives to each component."""

    points: Array  # (m, d)
    masses: Array  # (K, m), summing to one
    rows: Array  # (n,), the position in `points` of each point that was given

    @classmethod
    def find(cls, x: Array, weights: Array, *, penalty: float, most: int = 8) -> "Clustering":
        """At most `most` components, each of which gains `penalty` in log-likelihood for each of its parameters."""
        _, first, rows = np.unique(x @ np.cos(np.arange(x.shape[1])), return_index=True, return_inverse=True)
        order = np.argsort(first)
        points, rows = x[first[order]], np.argsort(order)[rows]
        weights = np.bincount(rows, weights) / weights.sum() + 1e-100
        waiting, settled = [weights], list[Array]()
        while waiting:
            mass = waiting.pop(0)
            halves = _split(points, mass, penalty) if len(waiting) + len(settled) + 1 < most else None
            if halves is None:
                settled.append(mass)
            else:
                waiting.extend(halves)
        masses = np.array(settled)
        if len(masses) > 2 and (refined := _refine(points, masses, rounds=_FINAL_ROUNDS)):
            masses = refined[0]
        return cls(points, masses, rows)

    @property
    def folds(self) -> Array:
        """Of each of `points`."""
        return np.arange(len(self.points)) % FOLDS

    def mixture(self) -> Mixture:
        return Mixture.estimate(self.points, self.masses)

    def held_out(self) -> list[Mixture]:
        """For each fold, the mixture of the other folds. A component too small to lose the fold keeps it."""
        mixtures = []
        for fold in range(FOLDS):
            masses = self.masses * (self.folds != fold)
            spare = (effective_sample_size(masses) >= _FEWEST_POINTS / 2) & (
                masses.sum(axis=1) > _LEAST_WEIGHT_LEFT * self.masses.sum(axis=1)
            )
            mixtures.append(Mixture.estimate(self.points, np.where(spare[:, None], masses, self.masses)))
        return mixtures


def _refine(x: Array, masses: Array, rounds: int) -> tuple[Array, float] | None:
    """EM: the new masses and the mean log-density, or None if a component dwindles."""
    weights, score = masses.sum(axis=0), -math.inf
    for _ in range(rounds):
        mixture = Mixture.estimate(x, masses)
        density, parts = mixture.density_at(mixture.distances(x))
        masses, before, score = parts * weights, score, float(density @ weights / weights.sum())
        if effective_sample_size(masses).min() < _FEWEST_POINTS:
            return None
        if score - before < _EM_TOLERANCE:
            break
    return masses, score


def _split(points: Array, mass: Array, penalty: float) -> Array | None:
    """The two halves `(2, m)` of one component, if they gain more than their penalty.

    A small half has its correlations shrunk away, so it pays for fewer parameters, but more for each, since a few
    points in many dimensions can always be found to agree by chance.
    """
    members = mass > _MEMBERSHIP * mass.max()
    x, weights = points[members], mass[members] / mass[members].sum()
    count = float(effective_sample_size(weights))
    if count < 3 * _FEWEST_POINTS:
        return None
    whole = Mixture.estimate(x, weights[None])
    d = x.shape[1]
    best, to_beat = None, float(whole.log_density(x) @ weights)
    for side in _cuts(x, weights, whole):
        if (
            side.any()
            and not side.all()
            and (refined := _refine(x, np.array([side, ~side]) * weights, rounds=_SPLIT_ROUNDS))
        ):
            few = effective_sample_size(refined[0]).min()
            parameters = min((d + 1) * (d + 2) / 2, (2 * d + 1) * (1 + d / 2 / few) + few / 4)
            if (score := refined[1] - penalty * parameters / count) > to_beat:
                best, to_beat = refined[0], score
    if best is None:
        return None
    halves = Mixture.estimate(x, best)
    return halves.memberships(points) * mass


def _cuts(x: Array, weights: Array, whole: Mixture) -> tuple[Array, ...]:
    """Ways to part the points: at the clearest gap, for modes; across the longest axis, for bends; core from tails."""
    offsets = x - whole.centres[0]
    u = offsets @ whole.inverses[0].T
    squares = np.sum(u * u, axis=1)
    pull = u * (weights * squares)[:, None]
    longest = offsets @ np.linalg.eigh(whole.factors[0] @ whole.factors[0].T)[1][:, -1]
    skew, kurtosis_axes = pull.sum(axis=0), np.linalg.eigh(pull.T @ u)[1][:, [0, -1]]
    projections = np.column_stack([offsets, u, longest, u @ skew, u @ kurtosis_axes]).T
    projections /= np.sqrt(projections**2 @ weights)[:, None] + 1e-300
    order = np.argsort(projections, axis=1)
    ranked = np.take_along_axis(projections, order, axis=1)
    sums = np.cumsum([weights[order], weights[order] * ranked, weights[order] * ranked**2], axis=2)
    edge = int(_FEWEST_POINTS)
    left = sums[:, :, edge - 1 : -edge]
    misfit = np.zeros(left.shape[1:])  # of a Gaussian on each side of each cut
    for share, first, second in (left, sums[:, :, -1:] - left):
        misfit += share * np.log(
            (np.maximum(second / share - (first / share) ** 2, 0) + _LEAST_SIDE_VARIANCE) / share**2
        )
    projection, place = np.unravel_index(misfit.argmin(), misfit.shape)
    return projections[projection] <= ranked[projection, place + edge - 1], longest < 0, squares < np.median(squares)
