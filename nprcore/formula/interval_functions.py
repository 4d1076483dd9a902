"""The range of each function of a formula over intervals. It is unbounded where the function may be undefined."""

import math
from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.interval import EPSILON, LIBRARY_ERROR, WHOLE_LINE, Interval, extremes, outward

_PHASE_ERROR = 8 * EPSILON  # of a position counted in periods: the rounding of π, of a difference and of a quotient
_ALL_ANGLES = outward(np.array([[-math.pi], [math.pi]]), LIBRARY_ERROR)


def rising(function: Callable[[Array], Array], limit: float = math.inf) -> Callable[[Interval], Interval]:
    """For an increasing function that never underflows to zero, and stays within `limit` of it."""
    return lambda x: outward(function(x.ends), LIBRARY_ERROR).clipped(-limit, limit)


def stepping(function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    """For an increasing function that is computed exactly."""
    return lambda x: Interval(function(x.ends))


def exp(x: Interval) -> Interval:
    return outward(np.exp(x.ends), LIBRARY_ERROR, np.ones((2, 1)))


def acos(x: Interval) -> Interval:
    return outward(np.acos(x.ends[::-1]), LIBRARY_ERROR)


def cosh(x: Interval) -> Interval:
    return outward(np.cosh(abs(x).ends), LIBRARY_ERROR).clipped(1, math.inf)


def hypot(x: Interval, y: Interval) -> Interval:
    return outward(np.hypot(abs(x).ends, abs(y).ends), LIBRARY_ERROR)


def _may_hold(x: Interval, phase: float, period: float) -> Array:
    """Whether `x` may hold `phase` plus a whole number of periods."""
    turns = (x.ends - phase) / period
    slack = _PHASE_ERROR * (np.abs(turns) + 1)
    return np.floor(turns[1] + slack[1]) >= np.ceil(turns[0] - slack[0])


def _wave(function: np.ufunc, crest: float, x: Interval) -> Interval:
    ends = outward(extremes(function(x.ends)), LIBRARY_ERROR).clipped(-1, 1)
    return Interval.between(
        np.where(_may_hold(x, crest + math.pi, math.tau), -1.0, ends.lower),
        np.where(_may_hold(x, crest, math.tau), 1.0, ends.upper),
    )


def sin(x: Interval) -> Interval:
    return _wave(np.sin, math.pi / 2, x)


def cos(x: Interval) -> Interval:
    return _wave(np.cos, 0.0, x)


def tan(x: Interval) -> Interval:
    return WHOLE_LINE.where(_may_hold(x, math.pi / 2, math.pi), outward(np.tan(x.ends), LIBRARY_ERROR))


def on_branch_cut(y: Interval, x: Interval) -> Array:
    """Whether the box meets the half-line on which `atan2` jumps."""
    return y.holds_zero & (x.lower <= 0)


def atan2(y: Interval, x: Interval) -> Interval:
    corners = np.atan2(y.ends[:, None], x.ends).reshape(4, -1)
    return _ALL_ANGLES.where(on_branch_cut(y, x), outward(extremes(corners), LIBRARY_ERROR, y.ends))


def power(base: Interval, exponent: Interval) -> Interval:
    """The extremes lie at the corners, or at a base of zero. A negative base needs one whole exponent."""
    bases = np.vstack([base.ends, np.clip(0.0, base.lower, base.upper)]) + 0.0  # the sum turns -0 into 0
    corners = np.power(bases[:, None], exponent.ends).reshape(6, -1)
    whole = (exponent.lower == exponent.upper) & (exponent.lower % 1 == 0)
    never_negative = (base.lower >= 0) | (exponent.lower % 2 == 0)
    signs = np.array([np.where(never_negative, 1.0, -1.0), np.ones(len(never_negative))])
    defined = (base.lower >= 0) | (whole & ~(base.holds_zero & (exponent.lower < 0)))
    return outward(extremes(corners), LIBRARY_ERROR, signs).where(defined, WHOLE_LINE)


def minimum(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.ends, b.ends))


def maximum(a: Interval, b: Interval) -> Interval:
    return Interval(np.maximum(a.ends, b.ends))


# A comparison is [1, 1] where it surely holds, [0, 0] where it surely does not, and otherwise [0, 1].


def less(a: Interval, b: Interval) -> Interval:
    return Interval.between(a.upper < b.lower, a.lower < b.upper)


def less_or_equal(a: Interval, b: Interval) -> Interval:
    return Interval.between(a.upper <= b.lower, a.lower <= b.upper)


def equal(a: Interval, b: Interval) -> Interval:
    return minimum(less_or_equal(a, b), less_or_equal(b, a))


def unequal(a: Interval, b: Interval) -> Interval:
    return maximum(less(a, b), less(b, a))


def where(holds: Interval, a: Interval, b: Interval) -> Interval:
    either = Interval.between(np.minimum(a.lower, b.lower), np.maximum(a.upper, b.upper))
    return a.where(holds.lower == 1, b.where(holds.upper == 0, either))
