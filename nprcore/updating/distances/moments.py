"""The `moments` distance: a synthetic likelihood (Wood, 2010) of the observations' means, covariance and shape.

Whiten the observations by the simulations' mean and Cholesky factor. Their mean `m` and their own Cholesky factor `A`
should then be 0 and the identity. The residuals are `m`, the entries of `A` below the diagonal, and for each diagonal
entry the signed root of the deviance `a² - 1 - 2 log a`. For Gaussian outputs `n/2` times their sum of squares is
exactly the negative log-likelihood, at any n. For other outputs they are scaled by their covariance, which is that of
their influence functions over the simulations, shrunk towards the Gaussian one.

Where shapes are in question each axis adds the means of `v t` and `t²`, with `t = v²/(1 + damping v²)` and `v` the
values standardised by their own mean and deviation. These are skewness and kurtosis, with the tails damped in small
samples so that they are close to normal. A staircase only approximates a real distribution, whose tails it gathers into
lumps. So its shape statistics get twice their Gaussian variance at least, and no say in the means and variances.

That approximation does not improve with more specimens. Past 200 of them, to match the moments more closely would only
move the distribution function away from the observed one. So the axes' own moments count for at most 200 specimens an
axis, and `shares_below` holds the distribution function to all of them. The correlations count in full.

The thesis has no such distance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.updating.distances.base import DistanceOptions, RawDistance, ShapeQuestion, covariance_factor

# These numbers were chosen by trial.
_DAMPING, _SLIGHT_DAMPING = 2 / 3, 0.01
_MANY = 200  # specimens, from which skewness and kurtosis themselves are near enough to normal
_MOST_COUNTED = 200  # specimens, whose sampling error is about what four moments miss of a smooth distribution
_PRIOR_SPECIMENS = 3  # the weight of the Gaussian covariance, against n for the simulated one
_PRIOR_RUNS = 0.25  # its further weight for each residual, against the number of runs
_NORMAL_POINTS = 10_000  # for the variances of the shape statistics under a normal distribution


@dataclass(frozen=True, eq=False)
class SyntheticLikelihood:
    """The residuals run over the means, the shapes, and the entries of the factor."""

    centre: Array  # (axes,)
    factor: Array  # (axes, axes)
    shapes: Array  # (axes or 0, 2)
    damping: float
    gaussian: Array  # (residuals,), the variance of each influence for normal outputs
    approximate: Array  # (residuals,), whether the model is not expected to get it quite right
    specimens: int
    widening: Array  # (residuals,), the factor on each one's standard deviation
    shares_below: Callable[[Array], Array] | None = None

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.gaussian)

    def __call__(self, simulated: Array) -> tuple[Array, Array]:
        from nprcore.updating.distances.moment_residuals import misfits

        n, runs = self.specimens, simulated.shape[2]
        simulated_weight = n / (n + _PRIOR_SPECIMENS) * runs / (runs + _PRIOR_RUNS * self.degrees_of_freedom)
        weights = simulated_weight / runs * (self.approximate[:, None] == self.approximate)
        weights = weights * np.outer(self.widening, self.widening)
        gaussian = self.gaussian * self.widening**2
        ridge = gaussian * np.where(self.approximate, 1, 1 - simulated_weight)
        observed = (self.centre, self.factor, self.shapes, self.damping)
        simulated = np.ascontiguousarray(simulated)
        squares, log_determinants = misfits(simulated, *observed, weights, ridge)
        misfit = n * squares + (self.shares_below(simulated) if self.shares_below else 0)
        return misfit, log_determinants - np.log(gaussian).sum()

    def distance(self, simulated: Array) -> Array:
        return np.sqrt(self(simulated)[0] / self.specimens)


def moments(observed: Array, options: DistanceOptions) -> SyntheticLikelihood:
    from nprcore.updating.distances.shares_below import SharesBelow

    (axes, n), likelihood = observed.shape, _of_moments_alone(observed, options)
    if options.shapes is not ShapeQuestion.HIGHER_MOMENTS:
        return likelihood
    columns, rows = np.triu_indices(axes)  # of the factor's entries, in the order of their residuals
    of_one_axis = np.append(np.ones(likelihood.degrees_of_freedom - len(rows), bool), rows == columns)
    widening = np.where(of_one_axis, np.sqrt(max(n / (axes * _MOST_COUNTED), 1)), 1)
    return replace(likelihood, widening=widening, shares_below=SharesBelow.of(observed))


def _of_moments_alone(observed: Array, options: DistanceOptions) -> SyntheticLikelihood:
    from scipy.special import ndtri

    from nprcore.updating.distances.moment_residuals import shape

    (axes, n), free = observed.shape, options.shapes is ShapeQuestion.HIGHER_MOMENTS
    shaped = () if options.shapes is ShapeQuestion.NOTHING else observed
    damping = _SLIGHT_DAMPING if free and n >= _MANY else _DAMPING
    shapes = [shape(row - row.mean(), damping, np.empty(n), np.empty(n)) for row in shaped]
    normal = ndtri((np.arange(_NORMAL_POINTS) + 0.5) / _NORMAL_POINTS)
    influences = np.empty((2, len(normal)))
    shape(normal, damping, *influences)
    gaussian, approximate = np.ones(count := axes * (axes + 3) // 2 + 2 * len(shapes)), np.zeros(count, bool)
    rows = slice(axes, axes + 2 * len(shapes))
    gaussian[rows], approximate[rows] = np.tile(influences.var(axis=1), len(shapes)), free
    centre = observed.mean(axis=1)
    return SyntheticLikelihood(
        centre,
        covariance_factor(observed),
        np.reshape(shapes, (-1, 2)),
        damping,
        gaussian,
        approximate,
        n,
        np.ones(count),
    )


def raw_moments(observed: Array, options: DistanceOptions) -> RawDistance:
    return _of_moments_alone(observed, options).distance
