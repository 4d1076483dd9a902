"""Likelihoods that take each specimen on its own, under its own test conditions (thesis eq. 2.8).

- `KnownNoise`: the model has no random input and the noise is known. This is the ordinary Gaussian likelihood, of every
  measured value. Where a history's features are chosen, `NoisyFeatures` takes its place.
- `NormalSpecimens`: each specimen is normal about the mean of the simulations at its conditions, with their covariance.
  Along axes where the model gives no scatter, the covariance is unknown and is integrated out under Jeffreys's prior,
  which leaves `det(Σ r rᵀ)**(-n/2)` of the residuals `r`: for repeated tests, a Student t on the mean.
- `CoarseLikelihood`: a wide stand-in that leads a sampler to the data, so that a `Projection` can be fitted there.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.features.reduction import Reducer
from nprcore.models.problem import Problem
from nprcore.updating.distances.base import NUGGET
from nprcore.updating.likelihood.base import Obstacle, default_runs, refuse_structure
from nprcore.updating.likelihood.noisy_features import NoisyFeatures
from nprcore.updating.likelihood.projection import MOST_AXES, Pilot, Projection, fit_projection, group_means
from nprcore.updating.likelihood.simulation import Scorer, SimulatedTests, Simulation, random_inputs
from nprcore.updating.settings import UpdateStep

_LEAST_NOISE = 1e-3  # in an axis's units; keeps the likelihood of exact data finite


class Gaussian:
    """A `LikelihoodMethod`."""

    def obstacle(self, step: UpdateStep, problem: Problem, data: Dataset) -> Obstacle | None:
        return None

    def check(self, step: UpdateStep, problem: Problem, data: Dataset) -> None:
        refuse_structure(step, data)
        fitted = len(set(problem.unknowns) & set(problem.model.inputs))
        if not random_inputs(problem) and data.without_noise and data.specimens <= min(fitted, data.group_count):
            raise _needs_noise(data)

    def runs(self, step: UpdateStep, data: Dataset) -> int:
        return default_runs(data)

    def needs_projection(self, step: UpdateStep, problem: Problem, data: Dataset) -> bool:
        if random_inputs(problem):
            return True
        bare = data.only(data.without_noise)
        return bool(bare.histories) or len(bare.outputs) > max(data.specimens - 2, 1)

    def projection(self, pilot: Pilot, problem: Problem, data: Dataset) -> Projection:
        """The noise along the axes with no scatter is estimated, so the specimens limit their number."""
        n, unscattered = data.specimens, MOST_AXES
        if data.without_noise:
            unscattered = (n - 1) // 2 if random_inputs(problem) else max(n - 2, 1)
        projection = fit_projection(pilot, data, most_axes=MOST_AXES, most_unscattered=unscattered)
        if n == 1 and not projection.scattered and data.without_noise:
            raise _needs_noise(data)
        return projection

    def scorers(
        self, step: UpdateStep, data: Dataset, projection: Projection | None, simulation: Simulation, *, ranking: bool
    ) -> list[Scorer]:
        if projection and random_inputs(simulation.problem):
            scattered = projection.scattered if data.without_noise else len(projection.matrix)
            return [NormalSpecimens.of(data, projection, scattered)]
        noisy, bare = data.only(data.noise.keys() - data.reductions.keys()), data.only(data.without_noise)
        parts: list[Scorer] = [KnownNoise.of(noisy)] if noisy.outputs else []
        for name in (name for name in data.noise if name in data.reductions):
            parts.append(NoisyFeatures.of(data.only([name]), simulation.seed.child("noise", name).rng()))
        if bare.outputs:
            parts.append(NormalSpecimens.of(bare, projection or Projection.whole(bare, scattered=False), 0))
        return parts


def _needs_noise(data: Dataset) -> InputError:
    specimens = f"{data.specimens} specimen{'s are' if data.specimens > 1 else ' is'}"
    return InputError(
        f"no random variable scatters {', '.join(data.without_noise)}, and {specimens} too few to show the size of "
        "the measurement error",
        place="observations",
        hint="Give its standard deviation as `noise` under `observations`.",
    )


@dataclass(frozen=True, eq=False)
class KnownNoise:
    means: Columns  # each (groups, values)
    deviations: dict[str, float]
    counts: Array  # (groups,)
    constant: float

    @classmethod
    def of(cls, data: Dataset) -> "KnownNoise":
        members, means, constant = data.groups[1], {}, 0.0
        for name, observed in data.outputs.items():
            values, deviation = observed.reshape(len(observed), -1), data.noise[name]
            means[name] = group_means(values.T, data).T
            constant -= np.sum((values - means[name][members]) ** 2) / (2 * deviation**2)
            constant -= values.size * math.log(deviation * math.sqrt(math.tau))
        return cls(means, {name: data.noise[name] for name in means}, np.bincount(members), constant)

    def __call__(self, sample: SimulatedTests) -> Array:
        total = np.full(sample.shape[0], self.constant)
        for name, means in self.means.items():
            residuals = sample.outputs[name].reshape(-1, *means.shape) - means
            total -= np.sum(np.sum(residuals**2, axis=2) * self.counts, axis=1) / (2 * self.deviations[name] ** 2)
        return total


@dataclass(frozen=True, eq=False)
class NormalSpecimens:
    projection: Projection
    scattered: int
    observed: Array  # (specimens, axes)
    members: Array
    reducer: Reducer

    @classmethod
    def of(cls, data: Dataset, projection: Projection, scattered: int) -> "NormalSpecimens":
        return cls(projection, scattered, projection(data.features).T, data.groups[1], data.reducer)

    def __call__(self, sample: SimulatedTests) -> Array:
        values, beyond = self.projection.compare(self.reducer(sample.outputs).reshape(-1, *sample.shape))
        values = values.transpose(1, 2, 0, 3)
        (n, axes), k = self.observed.shape, self.scattered
        means = values.mean(axis=3)
        residuals, total = self.observed - means[:, self.members], -n * beyond / 2
        if k:
            centred = values - means[..., None]
            covariances = np.nan_to_num(centred @ centred.transpose(0, 1, 3, 2) / values.shape[3])
            covariances[..., range(axes), range(axes)] *= 1 + NUGGET
            factors = np.linalg.cholesky(covariances + NUGGET * np.eye(axes))
            whitened = np.einsum(
                "bnij,bnj->bni", np.linalg.inv(factors[..., :k, :k])[:, self.members], residuals[..., :k]
            )
            total -= np.sum(whitened**2, axis=(1, 2)) / 2
            total -= np.log(factors[..., range(k), range(k)]).sum(axis=2) @ np.bincount(self.members)
            residuals = residuals[..., k:] - np.einsum("bnij,bnj->bni", factors[..., k:, :k][:, self.members], whitened)
        if k < axes:
            scatter = residuals.transpose(0, 2, 1) @ residuals / n
            scatter[:, range(axes - k), range(axes - k)] *= 1 + NUGGET
            total -= n / 2 * np.linalg.slogdet(scatter + _LEAST_NOISE**2 * np.eye(axes - k))[1]
        return total


@dataclass(frozen=True, eq=False)
class CoarseLikelihood:
    """The mean over the features of a normal log-likelihood, whose variance is at least the residuals' mean square."""

    means: Array  # (features, groups)
    within: Array  # (features,), the observations' variance about those means
    counts: Array
    floors: Array

    @classmethod
    def of(cls, data: Dataset) -> "CoarseLikelihood":
        means, members = group_means(data.features, data), data.groups[1]
        within = np.mean((data.features - means[:, members]) ** 2, axis=1)
        return cls(means, within, np.bincount(members), (_LEAST_NOISE * data.scales) ** 2)

    def __call__(self, sample: SimulatedTests) -> Array:
        n = int(self.counts.sum())
        squares = (sample.features.mean(axis=3) - self.means[:, None]) ** 2 @ (self.counts / n) + self.within[:, None]
        variances = np.maximum(sample.features.var(axis=3) @ (self.counts / n), squares) + self.floors[:, None]
        return -(n + 2) / 2 * np.mean(np.log(variances) + squares / variances, axis=0)
