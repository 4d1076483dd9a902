"""A Kriging of a log-likelihood.

A log-likelihood falls by thousands across a prior and matters only within a few units of its peak. So the Kriging is of
`-log(1 + gap / knee)`, where `gap` is the distance below the best value so far: linear near the peak, and tame far from
it. Gaps far beyond the median are levelled off, or the steepest walls would make all else look like noise.
Its axes are turned to those in which the posterior is round. The thesis fits the limit state over the unknowns and
`u` together (2.3.2); `u` enters that in a known way, so it is left out.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.mixture import Clusters
from nprcore.parallel import Executor
from nprcore.surrogates.gaussian_process import GaussianProcess
from nprcore.surrogates.kernels import separations
from nprcore.surrogates.learning import LEARNING, choose_batch
from nprcore.updating.prior import Prior
from nprcore.updating.samplers.population import Population

_MOST_TRAINING = 800
_CLIMBERS, _TRIALS = 3, 300  # points evaluated and points considered, round each lesser summit
_GAIN = 0.2  # of the way from a summit to the peak: a climb that gains less has levelled off
_DEPTHS = (15.0, 1e4)  # in knees: the range of the gap at which the likelihood is levelled off


@dataclass(frozen=True, eq=False)
class Surrogate:
    kriging: GaussianProcess
    rotation: Array  # (d, d), from the unknowns to the Kriging's inputs
    peak: float
    knee: float

    @classmethod
    def fit(
        cls,
        known: Population,
        focus: Array,
        knee: float,
        before: "Surrogate | None",
        rng: np.random.Generator,
        executor: Executor,
    ) -> "Surrogate":
        """`focus` holds values of the unknowns `(n, d)` from about where the posterior is."""
        if len(known) > _MOST_TRAINING:
            ranked, best = np.argsort(-known.logs[:, 0]), _MOST_TRAINING // 2
            known = known[np.concatenate([ranked[:best], rng.choice(ranked[best:], best, replace=False)])]
        peak, rotation = float(known.logs.max()), _rotation(focus)
        gaps = np.minimum(peak - known.logs[:, 0], 1e100)
        deepest = np.clip(np.median(gaps[gaps < 1e100]), _DEPTHS[0] * knee, _DEPTHS[1] * knee)
        x, y = known.values @ rotation, -np.log1p(gaps / np.hypot(1, gaps / deepest) / knee)
        start = before.kriging if before else None
        return cls(GaussianProcess.fit(x, y, rng=rng, executor=executor, start=start), rotation, peak, knee)

    def log_likelihood(self, values: Array) -> Array:
        height = self.kriging.mean(values @ self.rotation)
        return self.peak - self.knee * np.expm1(np.minimum(-height, 30))

    def doubtful(self, values: Array, rim: float, size: int) -> Array:
        """The rows that are put below the log-likelihood `rim`, but likeliest to belong near the peak."""
        x = values @ self.rotation
        mean, std = self.kriging.predict(x)
        edge = -np.log1p(max(self.peak - rim, 0) / self.knee)
        return choose_batch(self.kriging, x, np.where(mean < edge, LEARNING["u"](mean, std), -np.inf), size)

    def climbs(
        self, prior: Prior, known: Population, rim: float, size: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Up to `size` points `z` that may improve on the lesser summits, and the height that each has to beat.

        A lesser summit is a known point below `rim` that tops its neighbours. It may be the foot of another mode,
        which a Kriging that has seen only one does not expect.
        """
        heights, count = known.logs[:, 0], min(prior.dimension + 3, len(known) - 1)
        squares = separations(known.z, known.z)
        neighbours = np.argsort(squares, axis=1)[:, 1 : count + 1]
        summits = np.flatnonzero((heights > heights[neighbours].max(axis=1)) & (heights < rim))
        z, bars = [np.empty((0, prior.dimension))], [np.empty(0)]
        for row in summits[np.argsort(-heights[summits])[: size // _CLIMBERS]]:
            reach = np.sqrt(max(squares[row, neighbours[row, -1]], 0) / prior.dimension)
            trials = known.z[row] + reach * rng.random((_TRIALS, 1)) * rng.standard_normal((_TRIALS, prior.dimension))
            values, admissible = prior.locate(trials)
            x = values @ self.rotation
            mean, std = self.kriging.predict(x)
            z.append(trials[choose_batch(self.kriging, x, np.where(admissible, mean + std, -np.inf), _CLIMBERS)])
            bars.append(np.full(len(z[-1]), heights[row] + max(1, _GAIN * (self.peak - heights[row]))))
        return np.vstack(z), np.concatenate(bars)


def _rotation(values: Array) -> Array:
    """The map that whitens the scatter within clusters, turning each unknown as little as it can."""
    unit = values.std(axis=0) + 1e-300
    mixture = Clusters.find((values - values.mean(axis=0)) / unit, np.ones(len(values)), price=4).mixture()
    scatter = np.einsum("k,kij,klj->il", mixture.shares, mixture.factors, mixture.factors)
    spread = np.sqrt(scatter.diagonal())
    variances, axes = np.linalg.eigh(scatter / np.outer(spread, spread))
    return (axes / np.sqrt(np.maximum(variances, 1e-8))) @ axes.T / (unit * spread)[:, None]
