"""Many intervals at once, and their arithmetic with outward rounding (Moore's interval arithmetic).

A result holds the exact value at every point of its operands, and also the value that floating point gives there.
An end may be infinite. Where an operation may be undefined, its result is the whole line. Callers silence NumPy's
floating-point warnings.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array

EPSILON = float(np.finfo(float).eps)
"""Relative to a number, at least one unit in its last place: twice the error of `+ - * /`."""

LIBRARY_ERROR = 64 * EPSILON
"""Allowed to `exp`, `sin` and the like. The libraries behind NumPy claim four units in the last place at worst."""

_UNDERFLOW = 1e-300  # an absolute error that covers whatever is lost below the normal numbers
_OUTWARDS = np.array([[-1.0], [1.0]])
_WHOLE_LINE = _OUTWARDS * np.inf


@dataclass(frozen=True, eq=False, slots=True)
class Interval:
    ends: Array  # (2, n), or (2, 1) for one that all n boxes share: the lower ends, then the upper

    @classmethod
    def between(cls, lower: Array | float, upper: Array | float) -> "Interval":
        return cls(np.array([lower, upper], float).reshape(2, -1))

    @classmethod
    def point(cls, value: Array | float) -> "Interval":
        return cls.between(value, value)

    @property
    def lower(self) -> Array:
        return self.ends[0]

    @property
    def upper(self) -> Array:
        return self.ends[1]

    @property
    def finite(self) -> Array:
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @property
    def holds_zero(self) -> Array:
        return (self.lower <= 0) & (self.upper >= 0)

    def where(self, condition: Array, other: "Interval") -> "Interval":
        """Itself where the condition holds, and `other` elsewhere."""
        return Interval(np.where(condition, self.ends, other.ends))

    def clipped(self, least: float, greatest: float) -> "Interval":
        return Interval(np.minimum(np.maximum(self.ends, least), greatest))

    def __neg__(self) -> "Interval":
        return Interval(-self.ends[::-1])

    def __abs__(self) -> "Interval":
        least = np.maximum(np.maximum(self.lower, -self.upper), 0)
        return Interval.between(least, np.abs(self.ends).max(axis=0))

    def __add__(self, other: "Interval") -> "Interval":
        """Knuth's two-sum gives the rounding error, so an exact sum is not widened, and limits that touch can pass."""
        total = self.ends + other.ends
        part = total - self.ends
        error = (self.ends - (total - part)) + (other.ends - part)
        moved = np.where(_OUTWARDS * error <= 0, total, total + _OUTWARDS * EPSILON * np.abs(total))
        return Interval(np.where(np.isnan(moved), _WHOLE_LINE, moved))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        """Zero times an unbounded interval is zero."""
        signs = (np.sign(self.ends)[:, None] * np.sign(other.ends)).reshape(4, -1)
        corners = np.where(signs == 0, 0.0, (self.ends[:, None] * other.ends).reshape(4, -1))
        return outward(extremes(corners), EPSILON, extremes(signs))

    def __truediv__(self, other: "Interval") -> "Interval":
        return WHOLE_LINE.where(other.holds_zero, self * outward(1 / other.ends[::-1], EPSILON))

    def squared(self) -> "Interval":
        size = abs(self).ends
        return outward(size * size, EPSILON, np.sign(size))


WHOLE_LINE = Interval(_WHOLE_LINE)
ZERO, ONE = Interval.point(0.0), Interval.point(1.0)


def extremes(values: Array) -> Array:
    """`(k, n)` values to the `(2, n)` ends that span them."""
    return np.array([values.min(axis=0), values.max(axis=0)])


def outward(ends: Array, error: float, signs: Array | None = None) -> Interval:
    """Computed ends, moved apart by their relative `error`. An end that is NaN becomes infinite.

    No end is moved across zero, so that `sqrt(x*x)` stays defined. `signs` are those of the exact ends; they must be
    given if a computed end can underflow to zero.
    """
    moved = ends + _OUTWARDS * (error * np.abs(ends) + _UNDERFLOW)
    crossed = (_OUTWARDS * (ends if signs is None else signs) <= 0) & (_OUTWARDS * moved > 0)
    return Interval(np.where(np.isnan(moved), _WHOLE_LINE, np.where(crossed, 0.0, moved)))
