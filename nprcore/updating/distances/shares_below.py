"""A misfit that keeps a flexible family's distribution function near the observed one.

Four moments leave much open: a distribution may match them and have nothing where a tenth of the specimens lie. So
along each axis the shares of specimens below a few of their own quantiles are compared with the simulations' shares.
The greatest binomial deviance `D` is the statistic of Berk and Jones.

The moments have already counted these specimens, so the misfit is zero until chance no longer explains `D`. Past that
it grows with `log D`. A family that cannot follow the data then keeps a margin round its best fit in proportion to how
far off that is, where a steeper misfit would shrink the posterior to a point.

A least-squares staircase ends abruptly, and can fill a bell's tails only at the cost of its shoulders. So a tail that
is too thin is judged more leniently than any other departure.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from nprcore.arrays import Array

_LOWER_LEVELS = np.array([0.03, 0.05, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4])  # about evenly spaced in normal scores
_LEVELS = np.array([*_LOWER_LEVELS, 0.5, *(1 - _LOWER_LEVELS[::-1])])
_TAIL = 0.06  # levels this near to 0 or 1 are in a tail
_THIN_TAIL_WEIGHT = 1 / 3  # of the specimens, where the model's tail is too thin; chosen by trial
_SHOW_A_TAIL = 150  # specimens that count in any case, since fewer could not rule out an empty tail
_BY_CHANCE = 2.9**2  # the deviance that the true distribution passes a few times in a hundred
_STEEPNESS = 20  # the misfit gained as the deviance grows by e; chosen by trial
_SIMULATED_VARIANCE = 0.25  # of a share among Sobol' points, over that among as many random ones


@dataclass(frozen=True, eq=False)
class SharesBelow:
    thresholds: Array  # (axes, levels)
    shares: Array  # (axes, levels), of the specimens
    specimens: int

    @classmethod
    def of(cls, observed: Array) -> "SharesBelow":
        """A threshold lies midway between two distinct readings, so that rounding does not change its share."""
        thresholds = np.empty((len(observed), len(_LEVELS)))
        for row, values in zip(thresholds, observed, strict=True):
            distinct = np.unique(values)
            above = np.searchsorted(distinct, np.quantile(values, _LEVELS), side="right").clip(max=len(distinct) - 1)
            row[:] = (distinct[np.maximum(above - 1, 0)] + distinct[above]) / 2
        return cls(thresholds, np.mean(observed[:, None] <= thresholds[:, :, None], axis=2), observed.shape[1])

    def __call__(self, simulated: Array) -> Array:
        """The misfit of each case, averaged over the axes: each mixes several variables, so tells less of any one."""
        from scipy.special import rel_entr

        n, observed, model = self.specimens, self.shares[:, None], _shares_below(simulated, self.thresholds)
        thin = ((_LEVELS < _TAIL) & (model < observed)) | ((_LEVELS > 1 - _TAIL) & (model > observed))
        specimens = np.where(thin, min(max(_THIN_TAIL_WEIGHT * n, _SHOW_A_TAIL), n), n)
        count = 1 / (1 / specimens + _SIMULATED_VARIANCE / simulated.shape[2])
        deviance = np.max(2 * count * (rel_entr(observed, model) + rel_entr(1 - observed, 1 - model)), axis=2)
        return _STEEPNESS * np.log(np.maximum(deviance / _BY_CHANCE, 1)).mean(axis=0)


@njit(cache=True, nogil=True)
def _shares_below(simulated: Array, thresholds: Array) -> Array:
    """`(axes, cases, levels)`. Half a run is added on each side, so that no share is 0 or 1."""
    axes, cases, runs = simulated.shape
    shares = np.empty((axes, cases, thresholds.shape[1]))
    for axis in range(axes):
        for case in range(cases):
            values = simulated[axis, case]
            for level, threshold in enumerate(thresholds[axis]):
                below = 0
                for run in range(runs):
                    below += values[run] <= threshold
                shares[axis, case, level] = (below + 0.5) / (runs + 1)
    return shares
