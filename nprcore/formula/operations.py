"""Everything that a formula can do: its functions, operators and comparisons."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError

Operation = Callable[..., Any]


def _erf(x: Array) -> Array:
    from scipy.special import erf

    return erf(x)


def _extreme(pairwise: np.ufunc, *terms: Array) -> Array:
    if len(terms) == 1 and terms[0].ndim == 2:
        return pairwise.reduce(terms[0], axis=1)
    return reduce(pairwise, terms)


def _history(value: Array, use: str) -> Array:
    if value.ndim != 2:
        raise InputError(f"{use} needs a history, but is given a single value", hint="Use the value as it is.")
    return value


def at_step(index: int, value: Array) -> Array:
    steps = _history(value, f"the index [{index}]").shape[1]
    if not -steps <= index < steps:
        hint = f"Use 0 to {steps - 1}, or -1 for the last step."
        raise InputError(f"the index [{index}] is outside a history of {steps} steps", hint=hint)
    return value[:, index]


def all_hold(comparisons: list[str], *sides: Array) -> Array:
    """1 where every comparison holds, 0 where one does not, NaN where a side is NaN."""
    holds = reduce(np.logical_and, (COMPARISONS[c](*sides[i : i + 2]) for i, c in enumerate(comparisons)))
    return np.where(reduce(np.logical_or, map(np.isnan, sides)), np.nan, holds)


def least_margin(comparisons: list[str], *sides: Array) -> Array:
    gaps = (b - a if "<" in c else a - b for c, a, b in zip(comparisons, sides, sides[1:], strict=False))
    return _extreme(np.minimum, reduce(np.minimum, gaps))


_PLAIN = ("sqrt", "exp", "log", "log10", "log2", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, tuple[Operation, int | None]] = {
    **{name: (getattr(np, name), 1) for name in (*_PLAIN, "abs", "sign", "floor", "ceil")},
    "ln": (np.log, 1),
    "erf": (_erf, 1),
    "atan2": (np.atan2, 2),
    "hypot": (lambda *terms: reduce(np.hypot, terms, 0.0), None),
    "min": (partial(_extreme, np.minimum), None),
    "max": (partial(_extreme, np.maximum), None),
    "where": (lambda holds, x, y: np.where(np.isnan(holds), np.nan, np.where(holds, x, y)), 3),
    "mean": (lambda h: _history(h, "mean()").mean(axis=1), 1),
    "rms": (lambda h: np.sqrt(np.square(_history(h, "rms()")).mean(axis=1)), 1),
    "last": (lambda h: _history(h, "last()")[:, -1], 1),
}
"""Each function with its number of arguments; None means one or more."""

POWERS: dict[float, Operation] = {2: np.square, 3: lambda x: x * x * x, 4: lambda x: np.square(x * x)}
SIGN_RANK, POWER_RANK = 3, 4
BINARY = {
    "+": (1, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (POWER_RANK, np.power),
}
COMPARISONS: dict[str, Operation] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
