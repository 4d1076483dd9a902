"""A formula's text to a flat list of steps for a stack.

The grammar has only numbers, names, operators and the functions of `operations`. Python never sees the text.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from nprcore import input_limits
from nprcore.errors import InputError, suggest
from nprcore.formula.operations import (
    BINARY,
    COMPARISONS,
    FUNCTIONS,
    POWER_RANK,
    POWERS,
    SIGN_RANK,
    Operation,
    all_hold,
    at_step,
)

Step = str | np.float64 | tuple[Operation, int]
"""Push a variable, push a number, or apply an operation to so many values from the top of the stack."""

_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>()\[\],≤≥−–×·⋅])"
    r"|(?P<name>(?:[\w.]|[^\x00-\x7f\s≤≥−–×·⋅])+)"
    r"|\S"
)
_HINTS = {
    "=": "Write only the right-hand side of a formula; compare with <= or >=.",
    ",": "Write decimals with a point and no thousands separator, as in 1234.5.",
    "%": "Write a share as a number, such as 0.05.",
    "²": "Write a power as x**2.",
    "³": "Write a power as x**3.",
    ")": "Check that the brackets pair up and that every operator has a value on each side.",
    **dict.fromkeys(COMPARISONS, "A comparison belongs in a requirement, or in where(a < b, x, y)."),
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int

    def unexpected(self, hint: str = "") -> InputError:
        if self.kind == "end":
            return InputError("the formula ends too soon", hint=hint or "Add the missing value.")
        hint = _HINTS.get(self.text) or hint or "A formula has numbers, names, + - * / **, brackets and functions."
        return InputError(f"unexpected {self.text[:40]!r} at character {self.position + 1} of the formula", hint=hint)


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


class Parser:
    """Precedence climbing. Only nesting recurses, so a long sum is not deep."""

    def __init__(self, text: str) -> None:
        if len(text) > input_limits.FORMULA_LENGTH:
            problem = f"the formula has {len(text):,} characters; the limit is {input_limits.FORMULA_LENGTH:,}"
            raise InputError(problem, hint="Split it into several expressions.")
        if not text.strip():
            raise InputError("the formula is empty", hint="Write one, or remove the entry.")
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
        elif operation is np.power and isinstance(exponent := arguments[-1], float) and exponent in POWERS:
            self.steps[-1] = (POWERS[exponent], 1)
        else:
            self.steps.append((operation, count))

    def comparisons(self, depth: int) -> list[str]:
        """Read `a < b <= c`, leaving each side on the stack."""
        found = []
        self.expression(depth)
        while self.ahead[-1].text in COMPARISONS:
            found.append(self.ahead.pop().text)
            self.expression(depth)
        return found

    def expression(self, depth: int, floor: int = 1) -> None:
        if depth > input_limits.FORMULA_DEPTH:
            problem = f"the formula is nested more than {input_limits.FORMULA_DEPTH} deep"
            raise InputError(problem, hint="Split it into several expressions.")
        if self.accept("-"):
            self.expression(depth + 1, SIGN_RANK)
            self.emit(np.negative, 1)
        elif self.accept("+"):
            self.expression(depth + 1, SIGN_RANK)
        else:
            self.value(depth)
        while (entry := BINARY.get(self.ahead[-1].text)) and entry[0] >= floor:
            self.ahead.pop()
            if entry[0] == POWER_RANK:
                self.expression(depth + 1, POWER_RANK)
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
            self.emit(partial(at_step, sign * int(index.text)), 1)

    def call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            hint = f"{suggest(name.rpartition('.')[2], FUNCTIONS)} For a product, put * before the bracket."
            raise InputError(f"unknown function '{name[:40]}'", hint=hint)
        operation, arity = FUNCTIONS[name]
        count = 0
        if name == "where":
            if not (found := self.comparisons(depth)):
                raise InputError("where() starts with a comparison", hint="Write where(a < b, x, y).")
            self.emit(partial(all_hold, found), len(found) + 1)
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
                f"{name}() takes {takes}, not {count}", hint="Commas part arguments; decimals use a point."
            )
        self.emit(operation, count)
