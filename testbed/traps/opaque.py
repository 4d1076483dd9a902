"""Formulas as a vectorised Python function, into which the product cannot look."""

from functools import lru_cache, reduce

import numpy as np

FUNCTIONS = {name: getattr(np, name) for name in ("abs", "cos", "exp", "hypot", "log", "where")} | {
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
}


@lru_cache(maxsize=256)
def _compiled(formula):
    return compile(formula, "<trap>", "eval")


def evaluate(formula, values):
    """Python reads the formula, not the product's parser. Only the generator's own text comes here."""
    with np.errstate(all="ignore"):
        return eval(_compiled(formula), FUNCTIONS | values)


def as_function(expressions):
    """A model that returns the last of `expressions` as its only output."""

    def model(**values):
        for name, formula in expressions.items():
            values[name] = evaluate(formula, values)
        return {name: values[name]}

    return model
