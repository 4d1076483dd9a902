"""A Kriging of a log-likelihood.

A log-likelihood falls by thousands across a prior and matters only within a few units of its peak. So the Kriging is of
`-log(1 + gap / linear_gap)`, where `gap` is the distance below the best value so far: linear near the peak, and slowly
varying far from it. Gaps far beyond the median are capped, or the steepest walls would make all else look like noise.
Its axes are turned to those in which the posterior is round. The thesis fits the limit state over the unknowns and
`u` together (2.3.2); `u` enters that in a known way, so it is left out.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import Clustering
from nprcore.parallel import Executor
from nprcore.surrogates.gaussian_process import GaussianProcess
from nprcore.surrogates.kernels import separations
from nprcore.surrogates.learning import LEARNING, choose_batch
from nprcore.updating.samplers.base import (
    Prior,
)
from nprcore.updating.samplers.population import Population

# These numbers were chosen by trial.
_MOST_TRAINING = 800
_PROBES, _TRIALS = 3, 300  # points evaluated and points considered, round each lower local maximum
_LEAST_GAIN = 0.2  # of the way from a local maximum to the peak: a probe that gains less has found nothing new
_CAP_RANGE = (15.0, 1e4)  # in units of `linear_gap`: where the cap on the gaps may lie
_MOST_DEPTH = 30  # of the transformed log-likelihood, so that its inverse stays finite
_CLUSTER_PENALTY = 4  # in log-likelihood, for each parameter of the mixture that separates the modes


@dataclass(frozen=True, eq=False)
class LikelihoodKriging:
    kriging: GaussianProcess
    rotation: Array  # (d, d), from the unknowns to the Kriging's inputs
    peak: float
    linear_gap: float

    @classmethod
    def fit(
        cls,
        known: Population,
        focus: Array,
        linear_gap: float,
        before: "LikelihoodKriging | None",
        rng: np.random.Generator,
        executor: Executor,
    ) -> "LikelihoodKriging":
        """`focus` holds values of the unknowns `(n, d)` from about where the posterior is."""
        if len(known) > _MOST_TRAINING:
            ranked, best = np.argsort(-known.logs[:, 0]), _MOST_TRAINING // 2
            known = known[np.concatenate([ranked[:best], rng.choice(ranked[best:], best, replace=False)])]
        peak, rotation = float(known.logs.max()), _rotation(focus)
        gaps = np.minimum(peak - known.logs[:, 0], 1e100)
        cap = np.clip(np.median(gaps[gaps < 1e100]), _CAP_RANGE[0] * linear_gap, _CAP_RANGE[1] * linear_gap)
        x, y = known.values @ rotation, -np.log1p(gaps / np.hypot(1, gaps / cap) / linear_gap)
        start = before.kriging if before else None
        return cls(GaussianProcess.fit(x, y, rng=rng, executor=executor, start=start), rotation, peak, linear_gap)

    def log_likelihood(self, values: Array) -> Array:
        height = self.kriging.mean(values @ self.rotation)
        return self.peak - self.linear_gap * np.expm1(np.minimum(-height, _MOST_DEPTH))

    def most_uncertain(self, values: Array, edge_level: float, size: int) -> Array:
        """The rows that are put below the log-likelihood `edge_level`, but likeliest to belong near the peak."""
        x = values @ self.rotation
        mean, std = self.kriging.predict(x)
        edge = -np.log1p(max(self.peak - edge_level, 0) / self.linear_gap)
        return choose_batch(self.kriging, x, np.where(mean < edge, LEARNING["u"](mean, std), -np.inf), size)

    def near_local_maxima(
        self, prior: Prior, known: Population, edge_level: float, size: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Up to `size` points `z` that may improve on the lower local maxima, and the value that each has to beat.

        Such a maximum is a known point below `edge_level` that is higher than its neighbours. It may lie near another
        mode, which a Kriging that has seen only one does not expect.
        """
        heights, count = known.logs[:, 0], min(prior.dimension + 3, len(known) - 1)
        squares = separations(known.z, known.z)
        neighbours = np.argsort(squares, axis=1)[:, 1 : count + 1]
        maxima = np.flatnonzero((heights > heights[neighbours].max(axis=1)) & (heights < edge_level))
        z, to_beat = [np.empty((0, prior.dimension))], [np.empty(0)]
        for row in maxima[np.argsort(-heights[maxima])[: size // _PROBES]]:
            reach = np.sqrt(max(squares[row, neighbours[row, -1]], 0) / prior.dimension)
            trials = known.z[row] + reach * rng.random((_TRIALS, 1)) * rng.standard_normal((_TRIALS, prior.dimension))
            values, admissible = prior.locate(trials)
            x = values @ self.rotation
            mean, std = self.kriging.predict(x)
            z.append(trials[choose_batch(self.kriging, x, np.where(admissible, mean + std, -np.inf), _PROBES)])
            to_beat.append(np.full(len(z[-1]), heights[row] + max(1, _LEAST_GAIN * (self.peak - heights[row]))))
        return np.vstack(z), np.concatenate(to_beat)


def _rotation(values: Array) -> Array:
    """The map that whitens the scatter within clusters, turning each unknown as little as it can."""
    unit = values.std(axis=0) + 1e-300
    mixture = Clustering.find(
        (values - values.mean(axis=0)) / unit, np.ones(len(values)), penalty=_CLUSTER_PENALTY
    ).mixture()
    scatter = np.einsum("k,kij,klj->il", mixture.shares, mixture.factors, mixture.factors)
    spread = np.sqrt(scatter.diagonal())
    variances, axes = np.linalg.eigh(scatter / np.outer(spread, spread))
    return (axes / np.sqrt(np.maximum(variances, 1e-8))) @ axes.T / (unit * spread)[:, None]
