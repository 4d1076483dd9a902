"""Every operation of a formula on intervals: its range, and its slope by each argument.

A slope holds every difference quotient over the box. So it is the derivative's range where the operation is smooth,
spans both sides of a kink, and is unbounded across a jump.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.formula import interval_functions as ranges
from nprcore.formula.interval import LIBRARY_ERROR, ONE, WHOLE_LINE, ZERO, Interval, outward
from nprcore.formula.operations import FUNCTIONS

Rule = Callable[..., Interval]


@dataclass(frozen=True)
class IntervalForm:
    range: Rule  # from the arguments
    slopes: tuple[Rule, ...]  # one for each argument, from the range and then the arguments


def _constant(value: float) -> Interval:
    return outward(np.full((2, 1), value), LIBRARY_ERROR)


MINUS_ONE = -ONE
_HALF, _TWO = Interval.point(0.5), Interval.point(2.0)
_LOG_2, _LOG_10, _ERF_AT_ZERO = map(_constant, (math.log(2), math.log(10), 2 / math.sqrt(math.pi)))
_UPWARD_JUMP, _ANY_DIRECTION = Interval.between(0.0, math.inf), Interval.between(-1.0, 1.0)
_log, _sinh = ranges.rising(np.log), ranges.rising(np.sinh)


def _inverse_root(x: Interval) -> Interval:
    return ranges.power(x.clipped(0, math.inf), -_HALF)


def _share_of_least(a: Interval, b: Interval) -> Interval:
    """The slope of `min(a, b)` by `a`."""
    surely = a.upper <= b.lower
    return Interval.between(surely, surely | (a.lower < b.upper))


def _direction(length: Interval, x: Interval) -> Interval:
    return (x / length).clipped(-1, 1)


def _turning(y: Interval, x: Interval, numerator: Interval) -> Interval:
    return WHOLE_LINE.where(ranges.on_branch_cut(y, x), numerator / (x.squared() + y.squared()))


def _of_one(range_: Rule, slope: Rule) -> IntervalForm:
    return IntervalForm(range_, (slope,))


def _step(function: np.ufunc) -> IntervalForm:
    return _of_one(ranges.stepping(function), lambda f, x: ZERO.where(f.lower == f.upper, _UPWARD_JUMP))


def _comparison(range_: Rule) -> IntervalForm:
    return IntervalForm(range_, (lambda f, a, b: ZERO.where(f.lower == f.upper, WHOLE_LINE),) * 2)


FORMS: dict[str, IntervalForm] = {
    "+": IntervalForm(operator.add, (lambda f, a, b: ONE, lambda f, a, b: ONE)),
    "-": IntervalForm(operator.sub, (lambda f, a, b: ONE, lambda f, a, b: MINUS_ONE)),
    "*": IntervalForm(operator.mul, (lambda f, a, b: b, lambda f, a, b: a)),
    "/": IntervalForm(operator.truediv, (lambda f, a, b: ONE / b, lambda f, a, b: -f / b)),
    "^": IntervalForm(ranges.power, (lambda f, a, b: b * ranges.power(a, b - ONE), lambda f, a, b: f * _log(a))),
    "negative": _of_one(operator.neg, lambda f, x: MINUS_ONE),
    "square": _of_one(Interval.squared, lambda f, x: _TWO * x),
    "sqrt": _of_one(ranges.rising(np.sqrt), lambda f, x: _HALF * _inverse_root(x)),
    "exp": _of_one(ranges.exp, lambda f, x: f),
    "log": _of_one(_log, lambda f, x: ONE / x),
    "ln": _of_one(_log, lambda f, x: ONE / x),
    "log10": _of_one(ranges.rising(np.log10), lambda f, x: ONE / (x * _LOG_10)),
    "log2": _of_one(ranges.rising(np.log2), lambda f, x: ONE / (x * _LOG_2)),
    "sin": _of_one(ranges.sin, lambda f, x: ranges.cos(x)),
    "cos": _of_one(ranges.cos, lambda f, x: -ranges.sin(x)),
    "tan": _of_one(ranges.tan, lambda f, x: ONE + f.squared()),
    "asin": _of_one(ranges.rising(np.asin), lambda f, x: _inverse_root(ONE - x.squared())),
    "acos": _of_one(ranges.acos, lambda f, x: -_inverse_root(ONE - x.squared())),
    "atan": _of_one(ranges.rising(np.atan), lambda f, x: ONE / (ONE + x.squared())),
    "sinh": _of_one(_sinh, lambda f, x: ranges.cosh(x)),
    "cosh": _of_one(ranges.cosh, lambda f, x: _sinh(x)),
    "tanh": _of_one(ranges.rising(np.tanh, limit=1), lambda f, x: (ONE - f.squared()).clipped(0, 1)),
    "erf": _of_one(ranges.rising(FUNCTIONS["erf"][0], limit=1), lambda f, x: _ERF_AT_ZERO * ranges.exp(-x.squared())),
    "abs": _of_one(abs, lambda f, x: ONE.where(x.lower >= 0, MINUS_ONE.where(x.upper <= 0, _ANY_DIRECTION))),
    "sign": _step(np.sign),
    "floor": _step(np.floor),
    "ceil": _step(np.ceil),
    "atan2": IntervalForm(ranges.atan2, (lambda f, y, x: _turning(y, x, x), lambda f, y, x: _turning(y, x, -y))),
    "hypot": IntervalForm(ranges.hypot, (lambda f, a, b: _direction(f, a), lambda f, a, b: _direction(f, b))),
    "min": IntervalForm(
        ranges.minimum, (lambda f, a, b: _share_of_least(a, b), lambda f, a, b: ONE - _share_of_least(a, b))
    ),
    "max": IntervalForm(
        ranges.maximum, (lambda f, a, b: _share_of_least(-a, -b), lambda f, a, b: ONE - _share_of_least(-a, -b))
    ),
    "where": IntervalForm(
        ranges.where, (lambda f, holds, a, b: a - b, lambda f, holds, a, b: holds, lambda f, holds, a, b: ONE - holds)
    ),
    "<": _comparison(ranges.less),
    "<=": _comparison(ranges.less_or_equal),
    ">": _comparison(lambda a, b: ranges.less(b, a)),
    ">=": _comparison(lambda a, b: ranges.less_or_equal(b, a)),
    "==": _comparison(ranges.equal),
    "!=": _comparison(ranges.unequal),
}
"""`min`, `max` and `hypot` take two arguments here; a graph chains them."""

OF_HISTORIES = frozenset({"mean", "rms", "last"})
"""The functions that need no form: they read a history, which a model made of formulas cannot produce."""
