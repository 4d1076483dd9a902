"""A graph evaluated over many boxes at once: each node's range, whether it is surely defined, and its gradient.

The ranges are the natural interval extension. The gradient is accumulated in reverse, so its cost does not grow with
the number of inputs.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.graph import Graph
from nprcore.formula.interval import ONE, WHOLE_LINE, ZERO, Interval
from nprcore.formula.interval_forms import FORMS, MINUS_ONE


class Enclosure:
    """`inputs` give the ranges of some nodes, and `order` is `graph.order(roots, inputs)`.

    A node is `defined` on a box if its value is a finite number at every point of it, with no overflow or NaN on the
    way. Elsewhere its range is the whole line. The branch of a `where` that is not taken does not count.
    """

    @np.errstate(all="ignore")
    def __init__(self, graph: Graph, order: Sequence[int], inputs: Mapping[int, Interval]) -> None:
        self._graph, self._order, self._inputs = graph, order, inputs
        self.ranges: dict[int, Interval] = {}
        self.defined: dict[int, Array] = {}
        for number in order:
            operation, arguments, _, constant = graph.nodes[number]
            if number in inputs or not arguments:
                value = inputs[number] if number in inputs else Interval.point(constant)
                defined = value.finite
            else:
                value = FORMS[operation].range(*(self.ranges[argument] for argument in arguments))
                defined = value.finite & self._arguments_defined(number)
            self.defined[number] = defined
            self.ranges[number] = value if defined.all() else value.where(defined, WHOLE_LINE)

    def _arguments_defined(self, number: int) -> Array:
        """For a `where`, its condition alone: an undefined branch that may be taken makes its range unbounded."""
        operation, arguments = self._graph.nodes[number][:2]
        first = self.defined[arguments[0]]
        return first if operation == "where" else first & self.defined[arguments[-1]]

    @np.errstate(all="ignore")
    def gradient(self, root: int) -> dict[int, Interval]:
        """The root's slope by each input. It means nothing on a box where the root may be undefined."""
        slopes = {root: ONE}
        for number in reversed(self._order):
            if number in self._inputs or number not in slopes:
                continue
            (operation, arguments, *_), outer = self._graph.nodes[number], slopes.pop(number)
            values = [self.ranges[argument] for argument in arguments]
            for position, argument in enumerate(arguments):
                if not self._graph.is_constant(argument):
                    term = _chained(outer, FORMS[operation].slopes[position](self.ranges[number], *values))
                    slopes[argument] = slopes[argument] + term if argument in slopes else term
        return {number: slopes.get(number, ZERO) for number in self._inputs}

    def suspects(self) -> dict[int, Array]:
        """For each input, the boxes on which it feeds an operation that is the first to be undefined."""
        marks = dict.fromkeys(self._order, np.zeros(1, bool))
        for number in reversed(self._order):
            operation, arguments = self._graph.nodes[number][:2]
            if arguments and number not in self._inputs:
                first = ~self.defined[number] & self._arguments_defined(number)
                for position, argument in enumerate(arguments):
                    numerator = operation == "/" and position == 0
                    marks[argument] = marks[argument] | marks[number] | (first & (not numerator))
        return {number: marks[number] for number in self._inputs}


def _chained(outer: Interval, inner: Interval) -> Interval:
    """Their product. Most slopes are those of sums, and need none."""
    if inner is ONE or inner is MINUS_ONE:
        return outer if inner is ONE else -outer
    return inner if outer is ONE else outer * inner
