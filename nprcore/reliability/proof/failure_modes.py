"""A margin as the least of several simpler ones, each of which is proved apart.

`limit - max(a, b)` is the least of `limit - a` and `limit - b`. Each of those is smooth, has its own scale, and may
read only a few of the unknowns. An `abs` is the greater of two values, and so is parted too.
"""

import itertools
import math

from nprcore.formula.graph import Graph

_MOST_MODES = 256  # each takes a round of its own, so more could use up the budget
_MOST_IN_A_SUM = 16  # of two terms that both have modes: a long sum of `abs` is better bounded whole

Parts = dict[int, list[int]]
"""By node. An empty list marks one with too many parts, which also keeps whole any sum that holds it."""


def failure_modes(graph: Graph, margin: int) -> list[int]:
    """Nodes whose least value is the margin, in floating point too, since rounding keeps the order of numbers."""
    least: Parts = {}  # for each node, those of which it is the least,
    greatest: Parts = {}  # and those of which it is the greatest
    for number in graph.order([margin]):
        for own, opposite, extreme in ((least, greatest, "min"), (greatest, least, "max")):
            parts = list(dict.fromkeys(_parts(graph, number, own, opposite, extreme)))
            own[number] = parts if len(parts) <= _MOST_MODES else []
    return least[margin] or [margin]


def _parts(graph: Graph, number: int, own: Parts, opposite: Parts, extreme: str) -> list[int]:
    operation, arguments = graph.nodes[number][:2]
    if operation == extreme:
        return [part for argument in arguments for part in own[argument] or [argument]]
    if operation == "abs" and extreme == "max":
        negated = [graph.apply("negative", part) for part in opposite[arguments[0]] or arguments]
        return [*(own[arguments[0]] or arguments), *negated]
    if not (signs := _signs(graph, operation, arguments)):
        return [number]
    choices = [(own if sign > 0 else opposite)[argument] for sign, argument in zip(signs, arguments, strict=True)]
    if sum(len(parts) > 1 for parts in choices) > 1 and math.prod(map(len, choices)) > _MOST_IN_A_SUM:
        return []
    return [graph.apply(operation, *chosen) for chosen in itertools.product(*choices)]


def _signs(graph: Graph, operation: str, arguments: tuple[int, ...]) -> tuple[float, ...]:
    """Whether an operation rises or falls with each argument; empty if that is not the same everywhere."""
    if operation in ("*", "/") and graph.is_constant(arguments[1]):
        return graph.nodes[arguments[1]].value, 1
    if operation == "*" and graph.is_constant(arguments[0]):
        return 1, graph.nodes[arguments[0]].value
    return {"+": (1, 1), "-": (1, -1), "negative": (-1,)}.get(operation, ())
