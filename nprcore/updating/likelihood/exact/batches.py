"""From normal scores to a log-likelihood, with censoring and batches.

A variable's distribution is that of a specimen from a new batch. Within a batch, normal scores share a part:
`score = √ρ u + √(1 - ρ) e`. For a normal variable this is the one-way random-effects model. The batch's u and the share
ρ are integrated out, so neither adds an unknown to the study. The prior of ρ is Box and Tiao's (1973, 5.2): with m
specimens to a batch, it is uniform in `log(1 + m ρ / (1 - ρ))`.
"""

import math
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.normal import LOG_ROOT_TWO_PI
from nprcore.updating.likelihood.exact.specimens import IMPOSSIBLE, Scores

_GREATEST_RATIO = 1e4  # of the variance between batches to that within them
_CELLS, _MOST_ZOOMS, _NEGLIGIBLE = 16, 4, 8.0  # the midpoint rule over ρ narrows to within so many nats of the peak
_NEWTON_STEPS = 6  # to the most probable u of a batch with censored specimens
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)  # about that u


@np.errstate(all="ignore")
def log_likelihood(scores: Scores, weights: Array, batches: Array | None) -> Array:
    """`(B,)`. `weights` and `batches` are `(n,)`."""
    from scipy.special import log_ndtr

    exact, t = scores.sides == 0, scores.values
    total = (scores.log_density[:, exact] * weights[exact]).sum(axis=1) + 0 * t.sum(axis=1)  # NaN stays NaN
    if batches is None:
        bounds = np.maximum(log_ndtr(-scores.sides[~exact] * t[:, ~exact]), IMPOSSIBLE)
        return total + (bounds * weights[~exact]).sum(axis=1)
    t = np.where(exact & (scores.log_density <= IMPOSSIBLE), 0, t)
    return total + _Batches.of(t, scores.sides, weights, batches).integrated()


@dataclass(frozen=True, eq=False)
class _Batches:
    """The exact specimens by their sums over each of k batches, and the c censored ones singly."""

    size: float  # m
    counts: Array  # (k,)
    means: Array  # (B, k)
    within: Array  # (B,), the sum of squares about those means
    bounds: Array  # (B, c)
    sides: Array  # (c,)
    weights: Array  # (c,)
    batches: Array  # (c,), in rising order

    @classmethod
    def of(cls, t: Array, sides: Array, weights: Array, batches: Array) -> "_Batches":
        order = np.argsort(batches, kind="stable")
        t, sides, weights, batches = t[:, order], sides[order], weights[order], batches[order]
        exact, starts, censored = weights * (sides == 0), np.unique(batches, return_index=True)[1], sides != 0
        counts = np.add.reduceat(exact, starts)
        means = np.add.reduceat(t * exact, starts, axis=1) / np.maximum(counts, 1)
        within = np.sum((t - means[:, batches]) ** 2 * exact, axis=1)
        size = weights.sum() / len(starts)
        return cls(size, counts, means, within, t[:, censored], sides[censored], weights[censored], batches[censored])

    def integrated(self) -> Array:
        """The logarithm of the factor by which the batches multiply the exact specimens' independent densities."""
        from scipy.special import logsumexp

        top, live = math.log1p(self.size * _GREATEST_RATIO), np.arange(len(self.means))
        found, low, cell = np.empty(len(live)), np.zeros(len(live)), np.full(len(live), top / _CELLS)
        for _ in range(_MOST_ZOOMS):
            ratios = np.expm1(low[:, None] + cell[:, None] * (np.arange(_CELLS) + 0.5)) / self.size
            logs = self._given(live, (ratios / (1 + ratios))[..., None])
            found[live] = logsumexp(logs, axis=1) + np.log(cell / top)
            held = logs > logs.max(axis=1, keepdims=True) - _NEGLIGIBLE
            first, last = held.argmax(axis=1), _CELLS - 1 - held[:, ::-1].argmax(axis=1)
            start, end = np.maximum(low + cell * (first - 0.5), 0), np.minimum(low + cell * (last + 1.5), top)
            if not (coarse := last - first < _CELLS // 2).any():
                break
            live, low, cell = live[coarse], start[coarse], (end - start)[coarse] / _CELLS
        return found

    def _given(self, cases: Array, rho: Array) -> Array:
        """`(B, cells)`, for `rho` `(B, cells, 1)`."""
        n, means, rest = self.counts, self.means[cases, None], 1 - rho
        inflation = rest + n * rho
        logs = -np.sum((n - 1) * np.log(rest) + np.log(inflation) + n * means**2 * (1 / inflation - 1), axis=2) / 2
        logs -= self.within[cases, None] * (rho / rest)[..., 0] / 2
        if not self.sides.size:
            return logs
        own = np.unique(self.batches)
        centre, spread = (np.sqrt(rho) * n * means / inflation)[..., own], np.sqrt(rest / inflation)[..., own]
        return logs + self._censored(self.bounds[cases, None], rho, centre, spread)

    def _censored(self, bounds: Array, rho: Array, centre: Array, spread: Array) -> Array:
        """Given its exact specimens, a batch's u is `centre + spread v`. Adaptive Gauss-Hermite integrates over v."""
        from scipy.special import log_ndtr, logsumexp

        _, starts, own = np.unique(self.batches, return_index=True, return_inverse=True)
        offsets = self.sides * (np.sqrt(rho) * centre[..., own] - bounds) / np.sqrt(1 - rho)
        slopes = self.sides * spread[..., own] * np.sqrt(rho / (1 - rho))

        def summed(values: Array) -> Array:
            return np.add.reduceat(self.weights * values, starts, axis=-1)

        v = np.zeros(centre.shape)
        for _ in range(_NEWTON_STEPS):
            x = np.maximum(offsets + slopes * v[..., own], -1e3)  # beyond that the hazard loses its digits
            hazard = np.exp(-(x**2) / 2 - LOG_ROOT_TWO_PI - log_ndtr(x))
            curvature = 1 + summed(slopes**2 * np.clip(hazard * (hazard + x), 0, 1))
            v += (summed(slopes * hazard) - v) / curvature
        nodes = v + _NODES[:, None, None, None] / np.sqrt(curvature)
        logs = summed(log_ndtr(offsets + slopes * nodes[..., own])) - nodes**2 / 2
        logs += (np.log(_WEIGHTS) + _NODES**2 / 2 - LOG_ROOT_TWO_PI)[:, None, None, None]
        return np.sum(logsumexp(logs, axis=0) - np.log(curvature) / 2, axis=2)
