"""Likelihoods that take each specimen on its own, under its own test conditions (thesis eq. 2.8).

- `Noisy`: the model has no random input and the noise is known. This is the ordinary Gaussian likelihood, of every
  measured value.
- `Specimens`: each specimen is normal about the mean of the simulations at its conditions, with their covariance.
  Along axes where the model gives no scatter, the covariance is unknown and is integrated out under Jeffreys's prior,
  which leaves `det(Σ r rᵀ)**(-n/2)` of the residuals `r`: for repeated tests, a Student t on the mean.
- `Rough`: a wide stand-in that leads a sampler to the data, so that a `View` can be fitted there.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.features.dataset import Dataset
from nprcore.features.reduction import Reducer
from nprcore.updating.distances.base import NUGGET
from nprcore.updating.likelihood.projection import View, group_means
from nprcore.updating.likelihood.simulation import Sample

_LEAST_NOISE = 1e-3  # in an axis's units; keeps the likelihood of exact data finite


@dataclass(frozen=True, eq=False)
class Noisy:
    means: Columns  # each (groups, values)
    deviations: dict[str, float]
    counts: Array  # (groups,)
    constant: float

    @classmethod
    def of(cls, data: Dataset) -> "Noisy":
        members, means, constant = data.groups[1], {}, 0.0
        for name, observed in data.outputs.items():
            values, deviation = observed.reshape(len(observed), -1), data.noise[name]
            means[name] = group_means(values.T, data).T
            constant -= np.sum((values - means[name][members]) ** 2) / (2 * deviation**2)
            constant -= values.size * math.log(deviation * math.sqrt(math.tau))
        return cls(means, {name: data.noise[name] for name in means}, np.bincount(members), constant)

    def __call__(self, sample: Sample) -> Array:
        total = np.full(sample.shape[0], self.constant)
        for name, means in self.means.items():
            residuals = sample.outputs[name].reshape(-1, *means.shape) - means
            total -= np.sum(np.sum(residuals**2, axis=2) * self.counts, axis=1) / (2 * self.deviations[name] ** 2)
        return total


@dataclass(frozen=True, eq=False)
class Specimens:
    view: View
    scattered: int
    observed: Array  # (specimens, axes)
    members: Array
    reducer: Reducer

    @classmethod
    def of(cls, data: Dataset, view: View, scattered: int) -> "Specimens":
        return cls(view, scattered, view(data.features).T, data.groups[1], data.reducer)

    def __call__(self, sample: Sample) -> Array:
        values, beyond = self.view.compare(self.reducer(sample.outputs).reshape(-1, *sample.shape))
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
class Rough:
    """The mean over the features of a normal log-likelihood, whose variance is at least the residuals' mean square."""

    means: Array  # (features, groups)
    within: Array  # (features,), the observations' variance about those means
    counts: Array
    floors: Array

    @classmethod
    def of(cls, data: Dataset) -> "Rough":
        means, members = group_means(data.features, data), data.groups[1]
        within = np.mean((data.features - means[:, members]) ** 2, axis=1)
        return cls(means, within, np.bincount(members), (_LEAST_NOISE * data.scales) ** 2)

    def __call__(self, sample: Sample) -> Array:
        n = int(self.counts.sum())
        squares = (sample.features.mean(axis=3) - self.means[:, None]) ** 2 @ (self.counts / n) + self.within[:, None]
        variances = np.maximum(sample.features.var(axis=3) @ (self.counts / n), squares) + self.floors[:, None]
        return -(n + 2) / 2 * np.mean(np.log(variances) + squares / variances, axis=0)
