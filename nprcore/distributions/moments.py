"""Which means, variances, skewnesses and kurtoses a bounded variable can have.

Moments are feasible exactly when every polynomial that is non-negative on the support has a non-negative expectation.
For any distribution on an interval, that gives the thesis's tables 3.1 and 5.1, here `moment_constraints`.

A staircase can do less. It is a distribution on the bin centres plus an independent uniform of one bin's width, so
the polynomials need be non-negative only at the centres. With `a` and `b` the outer centres, and `P` and `Q` quadratics
with their roots at two neighbouring centres, those that bind are (the facets of a cyclic polytope)

    variance    P               (y - a)(b - y)
    skewness    (y - a) P       (b - y) P
    kurtosis    P Q             (y - a)(b - y) P

Each bounds one moment, given the earlier ones. Against a weight `w`, `E[w P]` is least when the roots of `P` enclose
`E[w y] / E[w]`, so the ranges are exact and in closed form: a point has a staircase if and only if each moment is in
its range. With `bins=None` the two roots merge, and the ranges are those of the tables.

Everything is computed for the standardised variable `y = (x - mean) / std`. Arguments broadcast. A range means nothing
if an earlier moment is outside its own.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Support

Range = tuple[Array, Array]


@dataclass(frozen=True)
class Centres:
    """The bin centres in units of the standard deviation, about the mean."""

    first: Array
    last: Array
    step: Array
    bins: int  # 0 for a continuum

    @classmethod
    def of(cls, mean: Array, variance: Array, support: Support, bins: int | None) -> "Centres":
        lower, upper = support
        std = np.sqrt(variance)
        step = ((upper - lower) / bins if bins else 0.0) / std
        return cls((lower - mean) / std + step / 2, (upper - mean) / std - step / 2, step, bins or 0)

    @property
    def second_moment(self) -> Array:
        """Of the distribution on the centres. Its first moment is zero and its third is the skewness."""
        return 1 - self.step * self.step / 12

    @property
    def kurtosis_within(self) -> Array:
        """The kurtosis less the fourth moment of the distribution on the centres."""
        square = self.step * self.step
        return square * (self.second_moment / 2 + square / 80)

    @property
    def downward(self) -> Array:
        """Whether the last centre is the nearer. Counted from the nearer end, the heavy bins' centres round least."""
        return self.last < -self.first

    def at(self, index: Array) -> Array:
        steps = index - self.downward * (self.bins - 1)
        return np.where(self.downward, self.last, self.first) + steps * self.step

    def least_second(self, mass: Array | float, first: Array | float) -> Array:
        """The least `E[w y²]` that `E[w P] >= 0` allows, given `mass = E[w]` and `first = E[w y]`."""
        root = np.fmin(np.fmax(np.divide(first, mass), self.first), self.last)
        if self.bins:
            root = self.at(np.minimum(np.floor((root - self.first) / self.step), self.bins - 2))
        return (2 * root + self.step) * first - root * (root + self.step) * mass


def mean_range(support: Support, bins: int | None = None) -> Support:
    lower, upper = support
    margin = (upper - lower) / bins / 2 if bins else 0.0
    return lower + margin, upper - margin


def variance_range(mean: Array, support: Support, bins: int | None = None) -> Range:
    lower, upper = support
    rise, fall = np.subtract(mean, lower), np.subtract(upper, mean)
    if not bins:
        return np.zeros_like(rise, dtype=float), rise * fall
    width = (upper - lower) / bins
    share = (rise / width - 0.5) % 1
    within = width * width / 12
    return share * (1 - share) * width * width + within, (rise - width / 2) * (fall - width / 2) + within


@np.errstate(all="ignore")
def skewness_range(mean: Array, variance: Array, support: Support, bins: int | None = None) -> Range:
    centres = Centres.of(mean, variance, support, bins)
    a, b, second = centres.first, centres.last, centres.second_moment
    return a * second + centres.least_second(-a, second), b * second - centres.least_second(b, -second)


@np.errstate(all="ignore")
def kurtosis_range(mean: Array, variance: Array, skewness: Array, support: Support, bins: int | None = None) -> Range:
    mean, variance, skewness = np.broadcast_arrays(mean, variance, skewness)
    centres = Centres.of(mean, variance, support, bins)
    a, b, second = centres.first, centres.last, centres.second_moment
    inner = centres.least_second(-second - a * b, (a + b) * second - skewness)
    high = (a + b) * skewness - a * b * second - inner
    if not bins:
        return 1 + skewness * skewness, high
    roots = centres.at(np.arange(bins - 1.0).reshape(-1, *[1] * mean.ndim))  # of Q, along a new first axis
    total, product = 2 * roots + centres.step, roots * (roots + centres.step)
    low = total * skewness - product * second + centres.least_second(second + product, skewness - total * second)
    return low.max(axis=0) + centres.kurtosis_within, high + centres.kurtosis_within


@np.errstate(all="ignore")
def feasible_moments(
    mean: Array, variance: Array, skewness: Array, kurtosis: Array, support: Support, bins: int | None = None
) -> Array:
    """Whether a staircase with this many bins has these moments; with `bins=None`, whether any distribution has."""
    inside = np.greater(variance, 0)
    for value, (low, high) in (
        (mean, mean_range(support, bins)),
        (variance, variance_range(mean, support, bins)),
        (skewness, skewness_range(mean, variance, support, bins)),
        (kurtosis, kurtosis_range(mean, variance, skewness, support, bins)),
    ):
        inside = inside & (low <= value) & (value <= high)
    return inside


@np.errstate(all="ignore")
def moment_constraints(mean: Array, variance: Array, skewness: Array, kurtosis: Array, support: Support) -> Array:
    """g1 to g13 of tables 3.1 and 5.1 along a new first axis, for the support scaled to [0, 1]. Feasible is g <= 0.

    Two misprints are corrected: g7 starts with `4 m2³`, and the last term of g12 holds `u m2`.
    """
    lower, upper = support
    rise, fall = (mean - lower) / (upper - lower), (upper - mean) / (upper - lower)
    m2 = variance / (upper - lower) ** 2
    m3, m4 = skewness * m2 * np.sqrt(m2), kurtosis * m2**2
    u, v = fall - rise, rise * fall
    constraints = (
        -rise,
        -fall,
        -m2,
        m2 - v,
        m2**2 - m2 * rise**2 - m3 * rise,
        m3 * fall - m2 * fall**2 + m2**2,
        4 * m2**3 + m3**2 - m2**2,
        6 * np.sqrt(3) * m3 - 1,
        -6 * np.sqrt(3) * m3 - 1,
        -m4,
        12 * m4 - 1,
        (m4 - v * m2 - u * m3) * (v - m2) + (m3 - u * m2) ** 2,
        m3**2 + m2**3 - m4 * m2,
    )
    return np.stack(np.broadcast_arrays(*constraints))
