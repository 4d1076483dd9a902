"""A Kriging of a log-likelihood.

A log-likelihood falls by thousands across a prior and matters only within a few units of its peak. So the Kriging is of
`-log(1 + gap / knee)`, where `gap` is the distance below the best value so far: linear near the peak, and tame far from
it. Its axes are turned to those in which the posterior is round. The thesis fits the limit state over the unknowns and
`u` together (2.3.2); `u` enters that in a known way, so it is left out.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.parallel import Executor
from nprcore.surrogates.kriging import Kriging
from nprcore.surrogates.learning import LEARNING, choose_batch
from nprcore.updating.mixture import Clusters
from nprcore.updating.population import Population

_MOST_TRAINING = 800
_DEEPEST = 12.0  # of the transformed values; steeper walls are cut off here


@dataclass(frozen=True, eq=False)
class Surrogate:
    kriging: Kriging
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
        depths = np.log1p((peak - known.logs[:, 0]) / knee)
        deepest = min(max(depths[np.isfinite(depths)].max(), 1.0), _DEEPEST)
        x, y, start = known.values @ rotation, -np.minimum(depths, deepest), before.kriging if before else None
        return cls(Kriging.fit(x, y, rng=rng, executor=executor, start=start), rotation, peak, knee)

    def log_likelihood(self, values: Array) -> Array:
        height = self.kriging.mean(values @ self.rotation)
        return self.peak - self.knee * np.expm1(np.minimum(-height, 2 * _DEEPEST))

    def doubtful(self, values: Array, rim: float, size: int) -> Array:
        """The rows that are put below the log-likelihood `rim`, but likeliest to belong near the peak."""
        x = values @ self.rotation
        mean, std = self.kriging.predict(x)
        edge = -np.log1p(max(self.peak - rim, 0) / self.knee)
        return choose_batch(self.kriging, x, np.where(mean < edge, LEARNING["u"](mean, std), -np.inf), size)


def _rotation(values: Array) -> Array:
    """The map that whitens the scatter within clusters, turning each unknown as little as it can."""
    unit = values.std(axis=0) + 1e-300
    mixture = Clusters.find((values - values.mean(axis=0)) / unit, np.ones(len(values)), price=4).mixture()
    scatter = np.einsum("k,kij,klj->il", mixture.shares, mixture.factors, mixture.factors)
    spread = np.sqrt(scatter.diagonal())
    variances, axes = np.linalg.eigh(scatter / np.outer(spread, spread))
    return (axes / np.sqrt(np.maximum(variances, 1e-8))) @ axes.T / (unit * spread)[:, None]
