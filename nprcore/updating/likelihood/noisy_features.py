"""The likelihood of a history's chosen features, where the noise is known and the model has no random input.

The features are taken as jointly normal. Their covariance is that which the noise gives the observed histories. Their
mean is that of the model's history with noise added, because noise raises a root mean square or an amplitude.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.features.reduction import Reducer
from nprcore.updating.likelihood.projection import group_means
from nprcore.updating.likelihood.simulation import SimulatedTests

_PAIRS_PER_SPECIMEN, _PAIR_LIMITS = 4, (16, 128)  # of opposite noises, behind the mean
_DRAWS, _DRAWS_PER_FEATURE = 100, 20  # behind the covariance: at a time, and in all beyond a first thousand
_LEAST_EIGENVALUE = 0.1  # of the features' correlations, so that features that repeat each other are not told apart


@dataclass(frozen=True, eq=False)
class NoisyFeatures:
    output: str
    reducer: Reducer
    noises: Array  # (draws, steps)
    whitening: Array  # (features, features)
    means: Array  # (features, groups), observed and whitened
    counts: Array  # (groups,)
    constant: float

    @classmethod
    def of(cls, data: Dataset, rng: np.random.Generator) -> "NoisyFeatures":
        """`data` has one output."""
        ((name, observed),), deviations = data.outputs.items(), []
        for _ in range((1_000 + _DRAWS_PER_FEATURE * len(data.features)) // _DRAWS):
            chosen = observed[rng.integers(data.rows, size=_DRAWS)]
            one, other = (data.reducer({name: rng.normal(chosen, data.noise[name])}) for _ in range(2))
            deviations.append((one - other) / math.sqrt(2))
        errors = np.hstack(deviations)
        scales = np.maximum(np.sqrt(np.mean(errors**2, axis=1)), 1e-9 * data.scales)
        sizes, axes = np.linalg.eigh((errors / scales[:, None]) @ (errors.T / scales) / errors.shape[1])
        whitening = (axes / np.sqrt(np.maximum(sizes, _LEAST_EIGENVALUE))).T / scales
        features, members = whitening @ data.features, data.groups[1]
        means = group_means(features, data)
        constant = data.rows * (np.linalg.slogdet(whitening)[1] - len(features) * math.log(math.tau) / 2)
        constant -= np.sum((features - means[:, members]) ** 2) / 2
        pairs = np.clip(_PAIRS_PER_SPECIMEN * data.rows, *_PAIR_LIMITS)
        noises = rng.normal(0, data.noise[name], (pairs, observed.shape[1]))
        return cls(name, data.reducer, np.vstack([noises, -noises]), whitening, means, np.bincount(members), constant)

    def __call__(self, sample: SimulatedTests) -> Array:
        histories = sample.outputs[self.output]
        expected = sum(self.reducer({self.output: histories + noise}) for noise in self.noises) / len(self.noises)
        residuals = (self.whitening @ expected).reshape(len(self.means), sample.shape[0], -1) - self.means[:, None]
        return self.constant - np.sum(residuals**2, axis=0) @ self.counts / 2
