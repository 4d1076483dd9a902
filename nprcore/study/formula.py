"""Formulas and requirements: arithmetic on named arrays.

The text is parsed here, by a grammar that has only numbers, names, operators and the functions in `FUNCTIONS`,
into a flat list of steps for a stack. Python never sees it, and every number is a float64.

A value is a number, a column `(n,)` or a history `(n, steps)`. A column meets a history row by row.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from nprcore import limits
from nprcore.arrays import Array
from nprcore.errors import InputError, suggest

Values = Mapping[str, Array | float]
Operation = Callable[..., Any]
Step = str | np.float64 | tuple[Operation, int]
"""Push a variable, push a number, or apply an operation to so many values from the top of the stack."""


def _erf(x: Array) -> Array:
    from scipy.special import erf

    return erf(x)


def _extreme(pairwise: np.ufunc, *terms: Array) -> Array:
    if len(terms) == 1 and terms[0].ndim == 2:
        return pairwise.reduce(terms[0], axis=1)
    return reduce(pairwise, terms)


def _history(value: Array, use: str) -> Array:
    if value.ndim != 2:
        raise InputError(f"{use} needs a history, but is given a single value", mend="Use the value as it is.")
    return value


def _step(index: int, value: Array) -> Array:
    steps = _history(value, f"the index [{index}]").shape[1]
    if not -steps <= index < steps:
        mend = f"Use 0 to {steps - 1}, or -1 for the last step."
        raise InputError(f"the index [{index}] is outside a history of {steps} steps", mend=mend)
    return value[:, index]


def _holds(comparisons: list[str], *sides: Array) -> Array:
    """1 where every comparison holds, 0 where one does not, NaN where a side is NaN."""
    holds = reduce(np.logical_and, (_COMPARISONS[c](*sides[i : i + 2]) for i, c in enumerate(comparisons)))
    return np.where(reduce(np.logical_or, map(np.isnan, sides)), np.nan, holds)


def _least_margin(comparisons: list[str], *sides: Array) -> Array:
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

_POWERS: dict[float, Operation] = {2: np.square, 3: lambda x: x * x * x, 4: lambda x: np.square(x * x)}
_SIGN, _POWER = 3, 4
_BINARY = {"+": (1, np.add), "-": (1, np.subtract), "*": (2, np.multiply), "/": (2, np.divide), "^": (_POWER, np.power)}
_COMPARISONS: dict[str, Operation] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>()\[\],≤≥−–×·⋅])"
    r"|(?P<name>(?:[\w.]|[^\x00-\x7f\s≤≥−–×·⋅])+)"
    r"|\S"
)
_MENDS = {
    "=": "Write only the right-hand side of a formula; compare with <= or >=.",
    ",": "Write decimals with a point and no thousands separator, as in 1234.5.",
    "%": "Write a share as a number, such as 0.05.",
    "²": "Write a power as x**2.",
    "³": "Write a power as x**3.",
    ")": "Check that the brackets pair up and that every operator has a value on each side.",
    **dict.fromkeys(_COMPARISONS, "A comparison belongs in a requirement, or in where(a < b, x, y)."),
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int

    def unexpected(self, mend: str = "") -> InputError:
        if self.kind == "end":
            return InputError("the formula ends too soon", mend=mend or "Add the missing value.")
        mend = _MENDS.get(self.text) or mend or "A formula has numbers, names, + - * / **, brackets and functions."
        return InputError(f"unexpected {self.text[:40]!r} at character {self.position + 1} of the formula", mend=mend)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        token = _Token(match.lastgroup or "other", _SPELLINGS.get(match[0], match[0]), match.start())
        if token.kind == "name":
            for offset, letter in enumerate(token.text):
                if letter != "." and not f"a{letter}".isidentifier():
                    raise _Token("other", letter, token.position + offset).unexpected()
            if not all(part.isidentifier() and not part.startswith("__") for part in token.text.split(".")):
                raise token.unexpected("A name looks like b, sigma_y or F.mean.")
        yield token
    yield _Token("end", "", len(text))


class _Parser:
    """Precedence climbing. Only nesting recurses, so a long sum is not deep."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            problem = f"the formula has {len(text):,} characters; the limit is {limits.FORMULA_LENGTH:,}"
            raise InputError(problem, mend="Split it into several expressions.")
        if not text.strip():
            raise InputError("the formula is empty", mend="Write one, or remove the entry.")
        self.ahead = list(_tokens(text))[::-1]
        self.steps: list[Step] = []

    def accept(self, symbol: str) -> bool:
        found = self.ahead[-1].text == symbol
        if found:
            self.ahead.pop()
        return found

    def expect(self, symbol: str) -> None:
        """Take a closing bracket, or the end for an empty symbol."""
        token = self.ahead[-1]
        if token.kind in ("name", "number") or token.text == "(":
            raise token.unexpected("Put an operator before it, as in 2*x, and leave units out.")
        if not self.accept(symbol):
            raise token.unexpected(f"Close the bracket with '{symbol}'." if symbol else "")

    def emit(self, operation: Operation, count: int) -> None:
        """Add a step, or do it now if its arguments are all numbers."""
        arguments = self.steps[-count:]
        if all(isinstance(argument, float) for argument in arguments):
            with np.errstate(all="ignore"):
                self.steps[-count:] = [np.float64(operation(*arguments))]
        elif operation is np.power and isinstance(exponent := arguments[-1], float) and exponent in _POWERS:
            self.steps[-1] = (_POWERS[exponent], 1)
        else:
            self.steps.append((operation, count))

    def comparisons(self, depth: int) -> list[str]:
        """Read `a < b <= c`, leaving each side on the stack."""
        found = []
        self.expression(depth)
        while self.ahead[-1].text in _COMPARISONS:
            found.append(self.ahead.pop().text)
            self.expression(depth)
        return found

    def expression(self, depth: int, floor: int = 1) -> None:
        if depth > limits.FORMULA_DEPTH:
            problem = f"the formula is nested more than {limits.FORMULA_DEPTH} deep"
            raise InputError(problem, mend="Split it into several expressions.")
        if self.accept("-"):
            self.expression(depth + 1, _SIGN)
            self.emit(np.negative, 1)
        elif self.accept("+"):
            self.expression(depth + 1, _SIGN)
        else:
            self.value(depth)
        while (entry := _BINARY.get(self.ahead[-1].text)) and entry[0] >= floor:
            self.ahead.pop()
            if entry[0] == _POWER:
                self.expression(depth + 1, _POWER)
            else:
                self.expression(depth, entry[0] + 1)
            self.emit(entry[1], 2)

    def value(self, depth: int) -> None:
        token = self.ahead.pop()
        if token.kind == "number":
            self.steps.append(np.float64(re.sub("[−–]", "-", token.text)))
        elif token.kind == "name" and self.accept("("):
            self.call(token.text, depth + 1)
        elif token.kind == "name":
            self.steps.append(np.float64(np.pi) if token.text == "pi" else token.text)
        elif token.text == "(":
            self.expression(depth + 1)
            self.expect(")")
        else:
            raise token.unexpected()
        while self.accept("["):
            sign = -1 if self.accept("-") else 1
            index = self.ahead.pop()
            if not re.fullmatch("[0-9]{1,18}", index.text):
                raise index.unexpected("An index is a whole number, as in h[0] or h[-1]; leave units out.")
            self.expect("]")
            self.emit(partial(_step, sign * int(index.text)), 1)

    def call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            mend = f"{suggest(name.rpartition('.')[2], FUNCTIONS)} For a product, put * before the bracket."
            raise InputError(f"unknown function '{name[:40]}'", mend=mend)
        operation, arity = FUNCTIONS[name]
        count = 0
        if name == "where":
            if not (found := self.comparisons(depth)):
                raise InputError("where() starts with a comparison", mend="Write where(a < b, x, y).")
            self.emit(partial(_holds, found), len(found) + 1)
            count = 1
        elif self.ahead[-1].text != ")":
            self.expression(depth)
            count = 1
        while self.accept(","):
            self.expression(depth)
            count += 1
        self.expect(")")
        if count != (arity or max(count, 1)):
            takes = f"{arity or 'at least 1'} argument{'s' if (arity or 1) > 1 else ''}"
            raise InputError(
                f"{name}() takes {takes}, not {count}", mend="Commas part arguments; decimals use a point."
            )
        self.emit(operation, count)


def _by_rows(arguments: list[Array]) -> list[Array]:
    """Stand columns on end where they meet a history."""
    lengths = {argument.shape[1] for argument in arguments if argument.ndim == 2}
    if len(lengths) > 1:
        problem = f"the formula combines histories of {min(lengths)} and {max(lengths)} steps"
        raise InputError(problem, mend="Reduce each first, with max(), mean() or an index.")
    return [argument[:, None] if lengths and argument.ndim == 1 else argument for argument in arguments]


class _Program:
    """Parsed text. It is compared, hashed and pickled as that text."""

    def __init__(self, text: str, steps: list[Step]) -> None:
        self.text = text
        self.names = frozenset(step for step in steps if isinstance(step, str))
        self._steps = tuple(steps)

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
            raise InputError(f"unknown name '{min(unknown)}'", mend=suggest(min(unknown), values))
        inputs = {name: np.asarray(values[name], dtype=float) for name in self.names}
        histories = [name for name, value in inputs.items() if value.ndim == 2]
        if empty := [name for name in histories if not inputs[name].shape[1]]:
            raise InputError(f"the history '{min(empty)}' has no steps", mend="Make the model return at least one.")
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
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
        parser = _Parser(text)
        parser.expression(0)
        parser.expect("")
        super().__init__(text, parser.steps)

    def __call__(self, values: Values) -> Array:
        """A new array with the shape of the values read: `()`, `(n,)` or `(n, steps)`."""
        return self._run(values)


class Requirement(_Program):
    """A comparison such as `stress <= 250` or `a <= x <= b`. It is `strict` if it has a `<` or a `>`."""

    def __init__(self, text: str) -> None:
        parser = _Parser(text)
        found = parser.comparisons(0)
        if {"==", "!=", "="} & {*found, parser.ahead[-1].text}:
            mend = "Use <= or >=; for a tolerance, write abs(a - b) <= 0.01."
            raise InputError("a requirement cannot use '=', '==' or '!='", mend=mend)
        if parser.ahead[-1].text in ("and", "or", "&", "|"):
            raise parser.ahead[-1].unexpected("Give each condition its own requirement, or use min() or max().")
        parser.expect("")
        if not found:
            raise InputError("the requirement compares nothing", mend="Say what must hold, as in stress <= 250.")
        parser.emit(partial(_least_margin, found), len(found) + 1)
        super().__init__(text, parser.steps)
        self.strict = "<" in found or ">" in found

    def margin(self, values: Values) -> Array:
        """Positive where the requirement holds: the least gap over its comparisons and over a history's steps."""
        return self._run(values)
