"""Several formulas as one graph of operations, in which each distinct subexpression appears once."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.formula import Formula, Requirement
from nprcore.formula.interval_forms import FORMS
from nprcore.formula.operations import BINARY, COMPARISONS, FUNCTIONS, POWERS, Operation, all_hold, least_margin

VARIABLE, CONSTANT = "variable", "constant"

_OPERATIONS: dict[str, Operation] = {
    **{name: operation for name, (operation, _) in FUNCTIONS.items()},
    **{symbol: operation for symbol, (_, operation) in BINARY.items()},
    **{symbol: partial(all_hold, [symbol]) for symbol in COMPARISONS},
    "negative": np.negative,
    "square": np.square,
}
_NAMES = {operation: name for name, operation in _OPERATIONS.items() if name in FORMS}
_EXPONENTS = {operation: exponent for exponent, operation in POWERS.items()}
_CHAINED = ("min", "max", "hypot")
_DEFINED_UP_TO_AN_EDGE = ("sqrt", "^", "asin", "acos")  # the operations that a `where` is written to guard
_MOST_NODES_GUARDED = 2000  # each guard copies its branch, so nested ones could make the graph grow without end


class NoIntervalForm(Exception):
    """The formula has an operation that cannot be evaluated on intervals."""


class Node(NamedTuple):
    operation: str  # a key of `FORMS`, or VARIABLE or CONSTANT
    arguments: tuple[int, ...] = ()
    name: str = ""  # of a variable
    value: float = 0.0  # of a constant


class Graph:
    """A node is known by its number, which is greater than those of its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[tuple[Node, float], int] = {}

    def _enter(self, node: Node) -> int:
        number = self._numbers.setdefault((node, float(np.copysign(1, node.value))), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number

    def variable(self, name: str) -> int:
        return self._enter(Node(VARIABLE, name=name))

    def constant(self, value: float) -> int:
        return self._enter(Node(CONSTANT, value=float(value)))

    def is_constant(self, number: int) -> bool:
        return self.nodes[number].operation == CONSTANT

    def apply(self, operation: str, *arguments: int) -> int:
        """An operation on constants is done at once, in floating point, as the parser does it."""
        if all(map(self.is_constant, arguments)):
            with np.errstate(all="ignore"):
                return self.constant(_OPERATIONS[operation](*(np.float64(self.nodes[a].value) for a in arguments)))
        if operation == "*" and arguments[0] == arguments[1]:
            return self.apply("square", arguments[0])
        return self._enter(Node(operation, arguments))

    def add(self, formula: Formula | Requirement, names: Mapping[str, int]) -> int:
        """The node of a formula's value, or of a requirement's margin. `names` gives the node of each name it reads."""
        stack: list[int] = []
        for step in formula.steps:
            if isinstance(step, tuple):
                stack[-step[1] :] = [self._translated(step[0], stack[-step[1] :])]
            else:
                stack.append(names[step] if isinstance(step, str) else self.constant(step))
        return stack[0]

    def _translated(self, operation: Operation, arguments: list[int]) -> int:
        if isinstance(operation, partial) and operation.func in (all_hold, least_margin):
            pairs = list(zip(operation.args[0], arguments, arguments[1:], strict=False))
            if operation.func is least_margin:
                pairs = [("-", b, a) if "<" in symbol else ("-", a, b) for symbol, a, b in pairs]
            return reduce(partial(self.apply, "min"), [self.apply(*pair) for pair in pairs])
        if operation not in _NAMES:
            if operation not in _EXPONENTS:
                raise NoIntervalForm
            return self.apply("^", arguments[0], self.constant(_EXPONENTS[operation]))
        name = _NAMES[operation]
        if name == "hypot" and len(arguments) == 1:
            return self.apply("abs", *arguments)
        if name == "where":
            holds, a, b = arguments
            return self.apply(name, holds, self._guarded(a, holds, True), self._guarded(b, holds, False))
        return reduce(partial(self.apply, name), arguments) if name in _CHAINED else self.apply(name, *arguments)

    def _guarded(self, branch: int, condition: int, holds: bool) -> int:
        """A branch of a `where`, with what its condition compares held to the side on which the branch is taken.

        `where(x > 0, sqrt(x), 0)` becomes `where(x > 0, sqrt(max(x, 0)), 0)`. It has the same values, and is also
        defined on a box that holds both signs of x.
        """
        symbol, sides = self.nodes[condition][:2]
        if symbol not in ("<", "<=", ">", ">=") or len(self.nodes) > _MOST_NODES_GUARDED:
            return branch
        order = self.order([branch])
        if not any(self.nodes[number].operation in _DEFINED_UP_TO_AN_EDGE for number in order):
            return branch
        small, large = sides if ("<" in symbol) == holds else sides[::-1]
        new = {self.apply("-", large, small): self.apply("max", self.apply("-", large, small), self.constant(0))}
        if self.is_constant(small):
            new[large] = self.apply("max", large, small)
        elif self.is_constant(large):
            new[small] = self.apply("min", small, large)
        for number in order:
            operation, arguments = self.nodes[number][:2]
            if number not in new and any(argument in new for argument in arguments):
                new[number] = self.apply(operation, *(new.get(argument, argument) for argument in arguments))
        return new.get(branch, branch)

    def order(self, roots: Iterable[int], given: Collection[int] = ()) -> list[int]:
        """The nodes that `roots` need, arguments first. It does not look behind those that are `given`."""
        found, waiting = set(), list(roots)
        while waiting:
            if (number := waiting.pop()) not in found:
                found.add(number)
                waiting += () if number in given else self.nodes[number].arguments
        return sorted(found)

    def at(self, root: int, variables: Mapping[str, Array]) -> Array:
        """A node's values at points, in plain floating point."""
        values: dict[int, Array] = {}
        with np.errstate(all="ignore"):
            for number in self.order([root]):
                node = self.nodes[number]
                if node.arguments:
                    values[number] = _OPERATIONS[node.operation](*(values[argument] for argument in node.arguments))
                else:
                    values[number] = variables[node.name] if node.operation == VARIABLE else np.array(node.value)
        return values[root]
