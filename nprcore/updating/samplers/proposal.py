"""Proposals from a mixture `q` of Student-t components that is fitted to the population.

A particle proposes either an independent draw from `q`, or a preconditioned Crank-Nicolson step within a component
chosen by the particle's memberships:

    z' = centre + sqrt(1 - step²) (z - centre) + step * sqrt(scale) * factor @ noise

with `scale` drawn from the t's mixing variable given `z`. Both are reversible with respect to `q`, so both are accepted
on the ratio of `target / q`. Independent draws keep separate modes at their right weights, and steps cope where `q`
fits badly. No particle is moved by a mixture that was fitted to it, and one wide component reaches beyond the
population.

A mode that is small at one stage may be large at the last, and a handful of particles would lose it on the way. So
the stages before the last sample `target * tilt`, where the tilt raises each small component to a fair share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import Clustering, Mixture

# These numbers were chosen by trial.
_DEGREES_OF_FREEDOM = (3.0, 6.0, 12.0, 25.0, 60.0)  # cross-validation chooses among these
_FAIR_SHARE = 0.5  # of an equal share: what a small component is raised to
_MOST_BOOST = 1000.0
_WIDE_SHARE = 0.08  # of the component that reaches beyond the population


@dataclass(frozen=True, eq=False)
class MixtureProposal:
    whole: Mixture
    held_out: list[Mixture]  # for the particles of each fold
    boosts: Array  # (K,), the tilt within each component

    @classmethod
    def fit(cls, clusters: Clustering, tilts: Array, *, tilted: bool) -> "MixtureProposal":
        """For particles that were drawn under the log-tilts `(n,)`. Unless `tilted`, the new tilt is one everywhere."""
        mixtures, weights = clusters.held_out(), clusters.masses.sum(axis=0)
        scores = np.zeros(len(_DEGREES_OF_FREEDOM))
        for fold, mixture in enumerate(mixtures):
            rows = clusters.folds == fold
            distances = mixture.distances(clusters.points[rows])
            scores += [
                replace(mixture, degrees_of_freedom=nu).density_at(distances)[0] @ weights[rows]
                for nu in _DEGREES_OF_FREEDOM
            ]
        degrees_of_freedom = _DEGREES_OF_FREEDOM[scores.argmax()]

        untilted = np.empty(len(weights))
        untilted[clusters.rows] = np.exp(-tilts)
        shares = clusters.masses @ untilted / (weights @ untilted)
        boosts = np.clip(_FAIR_SHARE / len(shares) / shares, 1, _MOST_BOOST) if tilted else np.ones(len(shares))
        raised = shares * boosts / (shares @ boosts)
        whole = replace(clusters.mixture(), shares=shares, degrees_of_freedom=degrees_of_freedom)
        single = replace(clusters, masses=weights[None]).held_out()
        widened = [
            _widened(replace(mixture, shares=raised, degrees_of_freedom=degrees_of_freedom), wide)
            for mixture, wide in zip(mixtures, single, strict=True)
        ]
        return cls(whole, widened, boosts)

    def tilts(self, z: Array) -> Array:
        """The logarithm of the tilt, `(n,)`."""
        if self.boosts.max() == 1:
            return np.zeros(len(z))
        return np.log(self.boosts @ self.whole.memberships(z))

    def nearest_component(self, z: Array) -> Array:
        """The component that each point most probably belongs to."""
        return self.whole.memberships(z).argmax(axis=0)

    def draw(
        self, z: Array, folds: Array, independent: Array, steps: Array, rng: np.random.Generator
    ) -> "ProposedPoints":
        draws = ProposedPoints(np.empty_like(z), np.empty(len(z)), np.empty(len(z)), np.empty(len(z), int))
        for fold, mixture in enumerate(self.held_out):
            rows = np.flatnonzero(folds == fold)
            for whole, part in zip(
                vars(draws).values(), _draw(mixture, z[rows], independent[rows], steps, rng), strict=True
            ):
                whole[rows] = part
        return draws


@dataclass(frozen=True, eq=False)
class ProposedPoints:
    z: Array  # (n, dimension)
    log_density_before: Array  # (n,), of the mixture
    log_density: Array
    components: Array


def _widened(mixture: Mixture, wide: Mixture) -> Mixture:
    """With the one component of `wide`, enlarged, as its last."""
    d = wide.centres.shape[1]
    scale = 1 + 1 / math.sqrt(d)
    return Mixture(
        np.append((1 - _WIDE_SHARE) * mixture.shares, _WIDE_SHARE),
        np.concatenate([mixture.centres, wide.centres]),
        np.concatenate([mixture.factors, wide.factors * scale]),
        np.concatenate([mixture.inverses, wide.inverses / scale]),
        np.append(mixture.log_volumes, wide.log_volumes + d * math.log(scale)),
        mixture.degrees_of_freedom,
    )


def _draw(mixture: Mixture, z: Array, independent: Array, steps: Array, rng: np.random.Generator) -> tuple[Array, ...]:
    (n, d), nu = z.shape, mixture.degrees_of_freedom
    distances = mixture.distances(z)
    density, parts = mixture.density_at(distances)
    chances = np.where(independent, mixture.shares[:, None], parts)
    chosen = np.sum(np.cumsum(chances, axis=0)[:-1] < rng.random(n), axis=0)
    scale = (nu + np.where(independent, 0, distances[chosen, np.arange(n)])) / rng.chisquare(
        np.where(independent, nu, nu + d)
    )
    step = np.where(independent, 1, steps[chosen])[:, None]
    noise = (rng.standard_normal((n, d)) @ mixture.factors.transpose(0, 2, 1))[chosen, np.arange(n)]
    centres = mixture.centres[chosen]
    proposed = centres + np.sqrt(1 - step * step) * (z - centres) + step * np.sqrt(scale)[:, None] * noise
    return proposed, density, mixture.log_density(proposed), chosen
