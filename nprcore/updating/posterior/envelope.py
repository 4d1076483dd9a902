"""The envelope of a posterior: limits on each updated random variable's parameters and on its quantiles.

An ellipsoid round a curved or skewed posterior takes in places where the posterior has no mass, and a worst case is
drawn to just those. A failure probability sees the parameters only through the distribution that they give, so the
limits are set on that. They cost no model runs.

Each limit lies the same number of tail lengths beyond its quantity's 5 % or 95 % point, a tail length being the way
from there to the 0.5 % or 99.5 % point. So a short tail gets a near limit and a long tail a far one. The number is
set on samples that were held out, so that all the limits together hold a stated share of the posterior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import RandomVariable
from nprcore.numerics.mixture import FOLDS
from nprcore.sets.block import Block
from nprcore.sets.quantile_band import QuantileBand

_SCORES = np.linspace(-3, 3, 49)  # of the quantiles; neighbours are at most 0.05 apart in probability
_TAIL_POINTS = (0.005, 0.05, 0.95, 0.995)  # the outer ones are about as far out as a few hundred samples can show
_SHORTEST_TAIL = 1e-3  # of the distance between the inner points, for a quantity that piles up against a bound


@dataclass(frozen=True, eq=False)
class Envelope:
    names: tuple[str, ...]  # of the columns of `values`
    values: Array  # (n, d), equally weighted posterior samples
    variables: Sequence[RandomVariable]
    share: float  # of the posterior, within the limits
    spared: Array  # (n,), the samples that the limits must hold in any case

    def excess(self, x: Array) -> Array:
        """By how many tail lengths each row passes the limits; at most 0 within them, and NaN for no distribution."""
        return _tail_lengths(self._quantities(x), (self._limits, self._tail_points[1]))

    @property
    def held(self) -> Array:
        """Which samples are within limits that were set without them."""
        return (self._held_out <= self._reach) | self.spared

    @property
    def intervals(self) -> tuple[Block, ...]:
        limits = self._limits[:, : len(self._parameters)].T
        return tuple(Block.interval(name, *ends) for name, ends in zip(self._parameters, limits, strict=True))

    @property
    def bands(self) -> tuple[QuantileBand, ...]:
        limits = self._limits[:, len(self._parameters) :].reshape(2, -1, len(_SCORES))
        return tuple(QuantileBand(own.name, _SCORES, *limits[:, k]) for k, own in enumerate(self._determined))

    @cached_property
    def _determined(self) -> list[RandomVariable]:
        """The others read something that the posterior does not settle, such as a design variable."""
        return [variable for variable in self.variables if variable.reads and variable.reads.issubset(self.names)]

    @cached_property
    def _parameters(self) -> list[str]:
        return [name for name in self.names if any(name in variable.reads for variable in self.variables)]

    def _quantities(self, x: Array) -> Array:
        """`(n, quantities)`: the parameters, then each variable's quantiles."""
        table = dict(zip(self.names, x.T, strict=True))
        quantiles = (variable.quantiles(_SCORES, table) for variable in self._determined)
        return np.column_stack([*(table[name] for name in self._parameters), *quantiles])

    @cached_property
    def _sampled(self) -> Array:
        return self._quantities(self.values)

    @cached_property
    def _tail_points(self) -> tuple[Array, Array]:
        return _tails(self._sampled)

    @cached_property
    def _held_out(self) -> Array:
        """Each sample's tail lengths. Copies of one particle share a fold."""
        folds, lengths = np.unique(self.values, axis=0, return_inverse=True)[1] % FOLDS, np.zeros(len(self.values))
        for own in (folds == fold for fold in range(FOLDS) if (folds != fold).any()):
            lengths[own] = _tail_lengths(self._sampled[own], _tails(self._sampled[~own]))
        return lengths

    @cached_property
    def _reach(self) -> float:
        n = len(self.values)
        return max(float(np.sort(self._held_out)[min(math.ceil(self.share * (n + 1)), n) - 1]), 0.0)

    @cached_property
    def _limits(self) -> Array:
        starts, lengths = self._tail_points
        limits = np.vstack([starts + self._reach * lengths, self._sampled[self.spared]])
        return np.array([np.nanmin(limits, axis=0), np.nanmax(limits, axis=0)])


def _tails(quantities: Array) -> tuple[Array, Array]:
    """Where the lower and upper tails start, and their signed lengths, each `(2, quantities)`."""
    lowest, low, high, highest = np.nanquantile(quantities, _TAIL_POINTS, axis=0)
    least = _SHORTEST_TAIL * (high - low) + np.spacing(np.maximum(np.abs(low), np.abs(high)))
    return np.array([low, high]), np.array([-np.maximum(low - lowest, least), np.maximum(highest - high, least)])


def _tail_lengths(quantities: Array, tails: tuple[Array, Array]) -> Array:
    starts, lengths = tails
    return ((quantities[:, None] - starts) / lengths).max(axis=(1, 2))
