"""Any parametric family, cut to a support.

Truncation is done once, on the parent's normal scores. With `a` and `b` the scores of the two ends, the score `z` of
the truncated variable and the score `s` of the parent are tied by

    Φ(s) = Φ(a) Φ(-z) + Φ(b) Φ(z),        Φ(-s) = Φ(-a) Φ(-z) + Φ(-b) Φ(z).

Both are sums of positive terms, so the smaller of the two is accurate however far out the support lies. Right against
an end, `s` cannot resolve the distance from it; there the density is taken as constant.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Family, Parameters, Parametric, Support, blank
from nprcore.distributions.tails import SMALLEST_TAIL, score

AGAINST_END = 1e-8
"""The distance in scores at which the rounding of `s` and the change in the density are about equal."""

WORTH_REJECTING = 0.25
"""With this share of the parent inside the support, drawing from it and discarding is faster than inversion."""


def _log_between(a: Array, b: Array) -> Array:
    """`log(Φ(b) - Φ(a))` for `a <= b`."""
    from scipy.special import log_ndtr

    mirror = a > -b
    low, high = log_ndtr(np.where(mirror, -b, a)), log_ndtr(np.where(mirror, -a, b))
    return np.where(a == b, -np.inf, high + np.log(-np.expm1(np.minimum(low - high, 0))))


def _parent_score(z: Array, a: Array, b: Array) -> Array:
    from scipy.special import log_ndtr, ndtr, ndtri_exp

    p, q = ndtr(z), ndtr(-z)
    below, above = ndtr(a) * q + ndtr(b) * p, ndtr(-a) * q + ndtr(-b) * p
    s = score(below, above)
    if (far := np.minimum(below, above) < SMALLEST_TAIL).any():
        sign = np.where(below[far] < above[far], 1.0, -1.0)
        z, a, b = (np.broadcast_to(array, s.shape)[far] for array in (z, a, b))
        s[far] = sign * ndtri_exp(np.logaddexp(log_ndtr(sign * a) + log_ndtr(-z), log_ndtr(sign * b) + log_ndtr(z)))
    return s


@dataclass(frozen=True)
class Truncated(Family):
    """The parameters are those of the parent, before it is cut."""

    parent: Parametric
    support: Support

    @property
    def requirement(self) -> str:
        lower, upper = self.support
        return f"{self.parent.requirement} Some of the distribution must lie between {lower:g} and {upper:g}."

    def _ends(self, parameters: Parameters) -> tuple[Array, Array]:
        """The parent's scores at the two ends, each `(B, 1)`; NaN for an infeasible row."""
        ends = self.parent.to_normal(np.array([self.support]), parameters)
        centre = self.parent.typical(parameters)
        inside = (self.support[0] <= centre) & (centre <= self.support[1])
        ends[inside & (self.parent.spread(parameters) == 0) & ~np.isnan(ends[:, 0])] = -np.inf, np.inf
        ends[~(ends[:, 0] < ends[:, 1])] = np.nan
        return ends[:, :1].copy(), ends[:, 1:].copy()

    def _log_density_at(self, end: float, a: Array, b: Array, parameters: Parameters) -> Array:
        return self.parent.log_density(np.array([[end]]), parameters) - _log_between(a, b)

    @np.errstate(all="ignore")
    def feasible(self, parameters: Parameters) -> Array:
        return ~np.isnan(self._ends(parameters)[0][:, 0])

    @np.errstate(all="ignore")
    def typical(self, parameters: Parameters) -> Array:
        least, greatest = self.parent.limits(parameters)
        lower, upper = np.maximum(least, self.support[0]), np.minimum(greatest, self.support[1])
        margin = np.minimum(self.parent.spread(parameters), upper - lower) / 2
        centre = self.parent.typical(parameters)
        return np.where(centre <= lower, lower + margin, np.where(centre >= upper, upper - margin, centre))

    @np.errstate(all="ignore")
    def from_normal(self, z: Array, parameters: Parameters) -> Array:
        from scipy.special import log_ndtr

        a, b = self._ends(parameters)
        s = _parent_score(z, a, b)
        x = self.parent.from_normal(s, parameters)
        for end, end_score, inward in ((self.support[0], a, 1), (self.support[1], b, -1)):
            if np.isfinite(end_score).any() and (near := np.abs(s - end_score) < AGAINST_END).any():
                height = np.broadcast_to(self._log_density_at(end, a, b, parameters), x.shape)[near]
                x[near] = end + inward * np.exp(log_ndtr(inward * np.broadcast_to(z, x.shape)[near]) - height)
        return blank(np.clip(x, *self.support, out=x), ~np.isnan(a[:, 0]))

    @np.errstate(all="ignore")
    def to_normal(self, x: Array, parameters: Parameters) -> Array:
        from scipy.special import ndtri_exp

        a, b = self._ends(parameters)
        s = np.clip(self.parent.to_normal(x, parameters), a, b)
        mass = _log_between(a, b)
        below, above = _log_between(a, s) - mass, _log_between(s, b) - mass
        for tail, end, end_score, inward in ((below, self.support[0], a, 1), (above, self.support[1], b, -1)):
            if (near := np.abs(s - end_score) < AGAINST_END).any():
                linear = np.log(np.maximum(inward * (x - end), 0)) + self._log_density_at(end, a, b, parameters)
                tail[near] = linear[near]
        return np.copysign(ndtri_exp(np.minimum(below, above)), below - above)

    @np.errstate(all="ignore")
    def log_density(self, x: Array, parameters: Parameters) -> Array:
        outside = (x < self.support[0]) | (x > self.support[1])
        density = np.where(outside, -np.inf, self.parent.log_density(x, parameters))
        return density - _log_between(*self._ends(parameters))

    @np.errstate(all="ignore")
    def draw(self, rng: np.random.Generator, n: int, parameters: Parameters) -> Array:
        mass = np.exp(_log_between(*self._ends(parameters))).item()
        if not mass >= WORTH_REJECTING:
            return self.from_normal(rng.standard_normal((1, n)), parameters)[0]
        x = self.parent.draw(rng, n, parameters)
        redo = np.flatnonzero((x < self.support[0]) | (x > self.support[1]))
        while redo.size:
            x[redo] = fresh = self.parent.draw(rng, redo.size, parameters)
            redo = redo[(fresh < self.support[0]) | (fresh > self.support[1])]
        return x
