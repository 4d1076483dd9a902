"""Formulas and requirements: arithmetic on named arrays, in which every number is a float64.

A value is a number, a column `(n,)` or a history `(n, steps)`. A column meets a history row by row.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError, suggest
from nprcore.formula.operations import least_margin
from nprcore.formula.parser import Parser, Step

Values = Mapping[str, Array | float]


def _by_rows(arguments: list[Array]) -> list[Array]:
    """Stand columns on end where they meet a history."""
    lengths = {argument.shape[1] for argument in arguments if argument.ndim == 2}
    if len(lengths) > 1:
        problem = f"the formula combines histories of {min(lengths)} and {max(lengths)} steps"
        raise InputError(problem, hint="Reduce each first, with max(), mean() or an index.")
    return [argument[:, None] if lengths and argument.ndim == 1 else argument for argument in arguments]


class _Program:
    """Parsed text. It is compared, hashed and pickled as that text."""

    def __init__(self, text: str, steps: list[Step]) -> None:
        self.text = text
        self.names = frozenset(step for step in steps if isinstance(step, str))
        self.steps = tuple(steps)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.text,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and other.text == self.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.text!r})"

    def _run(self, values: Values) -> Array:
        if unknown := [name for name in self.names if name not in values]:
            raise InputError(f"unknown name '{min(unknown)}'", hint=suggest(min(unknown), values))
        inputs = {name: np.asarray(values[name], dtype=float) for name in self.names}
        histories = [name for name, value in inputs.items() if value.ndim == 2]
        if empty := [name for name in histories if not inputs[name].shape[1]]:
            raise InputError(f"the history '{min(empty)}' has no steps", hint="Make the model return at least one.")
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, tuple):
                    operation, count = step
                    stack[-count:] = [operation(*(_by_rows(stack[-count:]) if histories else stack[-count:]))]
                else:
                    stack.append(inputs[step] if isinstance(step, str) else step)
        result = np.asarray(stack[0])
        borrowed = result.base is not None or any(result is value for value in inputs.values())
        return result.copy() if borrowed else result


class Formula(_Program):
    """Arithmetic such as `6*P*L/(b**2*h)`. `names` holds the variables it reads."""

    def __init__(self, text: str) -> None:
        parser = Parser(text)
        parser.expression(0)
        parser.expect("")
        super().__init__(text, parser.steps)

    def __call__(self, values: Values) -> Array:
        """A new array with the shape of the values read: `()`, `(n,)` or `(n, steps)`."""
        return self._run(values)


class Requirement(_Program):
    """A comparison such as `stress <= 250` or `a <= x <= b`. It is `strict` if it has a `<` or a `>`."""

    def __init__(self, text: str) -> None:
        parser = Parser(text)
        found = parser.comparisons(0)
        if {"==", "!=", "="} & {*found, parser.ahead[-1].text}:
            hint = "Use <= or >=; for a tolerance, write abs(a - b) <= 0.01."
            raise InputError("a requirement cannot use '=', '==' or '!='", hint=hint)
        if parser.ahead[-1].text in ("and", "or", "&", "|"):
            raise parser.ahead[-1].unexpected("Give each condition its own requirement, or use min() or max().")
        parser.expect("")
        if not found:
            raise InputError("the requirement compares nothing", hint="Say what must hold, as in stress <= 250.")
        parser.emit(partial(least_margin, found), len(found) + 1)
        super().__init__(text, parser.steps)
        self.strict = "<" in found or ">" in found

    def margin(self, values: Values) -> Array:
        """Positive where the requirement holds: the least gap over its comparisons and over a history's steps."""
        return self._run(values)
