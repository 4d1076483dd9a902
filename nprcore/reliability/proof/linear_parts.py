"""The subexpressions that are linear in the unknowns, which are bounded over the region itself.

Over the box round an ellipsoid, a sum of 60 unknowns has a range eight times too wide. So each greatest linear
subexpression becomes an input of the interval evaluation, with the range that it has on the region.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.enclosure import Enclosure
from nprcore.formula.graph import CONSTANT, VARIABLE, Graph
from nprcore.formula.interval import EPSILON
from nprcore.reliability.proof.region import Region, rounding

_UNDERFLOW = 1e-300


@dataclass(frozen=True)
class LinearForm:
    coefficients: Array  # of each unknown, and last the constant term
    error: float = 0.0  # covers the rounding of the coefficients, and of the model's own evaluation


@np.errstate(all="ignore")
def linear_forms(graph: Graph, names: Sequence[str], region: Region, whole: Enclosure) -> dict[int, LinearForm]:
    """Of every node that has one. `whole` is the graph over the region's bounds."""
    sizes, units = np.append(np.abs(region.bounds).max(axis=0), 1), np.eye(len(names) + 1)
    positions, forms = {name: i for i, name in enumerate(names)}, dict[int, LinearForm]()
    for number, defined in whole.defined.items():
        operation, arguments, name, value = graph.nodes[number]
        if not defined.all() or not all(argument in forms for argument in arguments):
            continue
        if operation in (VARIABLE, CONSTANT):
            forms[number] = LinearForm(units[positions[name]] if name else value * units[-1])
        elif weights := _weights(graph, operation, arguments):
            terms = [(weight, forms[argument]) for weight, argument in weights]
            size = sum(abs(weight) * (np.abs(form.coefficients) @ sizes + form.error) for weight, form in terms)
            error = sum(abs(weight) * form.error for weight, form in terms) + 4 * EPSILON * size + _UNDERFLOW
            if np.isfinite(error):
                forms[number] = LinearForm(np.sum([weight * f.coefficients for weight, f in terms], axis=0), error)
    return {number: form for number, form in forms.items() if not graph.is_constant(number)}


def _weights(graph: Graph, operation: str, arguments: tuple[int, ...]) -> list[tuple[float, int]]:
    """An operation as a weighted sum of its arguments; empty if it is none."""
    first, last = arguments[0], arguments[-1]
    if operation in ("+", "-"):
        return [(1, first), (1 if operation == "+" else -1, last)]
    if operation == "*" and graph.is_constant(first):
        return [(graph.nodes[first].value, last)]
    if operation in ("*", "/") and graph.is_constant(last):
        return [(graph.nodes[last].value if operation == "*" else 1 / graph.nodes[last].value, first)]
    return [(-1, first)] * (operation == "negative")


@dataclass(frozen=True)
class LinearInputs:
    """k nodes as `offset + u @ matrix.T`, give or take `error`, in a region's coordinates."""

    nodes: list[int]
    offset: Array  # (k,)
    matrix: Array  # (k, d)
    error: Array  # (k,); it also covers the rounding of any product with `matrix`
    limits: Array  # (2, k), over the whole region

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, forms: Mapping[int, LinearForm], region: Region, whole: Enclosure) -> "LinearInputs":
        d = len(region.centre)
        rows = np.array([form.coefficients for form in forms.values()]).reshape(-1, d + 1)
        offset, matrix = rows @ np.append(region.centre, 1), rows[:, :d] @ region.matrix
        sizes = np.abs(rows) @ np.append(np.abs(region.centre) + np.abs(region.matrix).sum(axis=1), 1)
        error = np.array([form.error for form in forms.values()]) + rounding(d) * sizes
        reach = np.abs(matrix[:, ~region.in_ball]).sum(axis=1) + error
        reach += sum(np.hypot.reduce(matrix[:, ball], axis=1) for ball in region.balls)
        natural = np.hstack([np.empty((2, 0)), *(whole.ranges[node].ends for node in forms)])
        limits = np.array([np.maximum(offset - reach, natural[0]), np.minimum(offset + reach, natural[1])])
        return cls(list(forms), offset, matrix, error, limits)

    def at(self, u: Array) -> Array:
        return self.offset + u @ self.matrix.T

    def over(self, lower: Array, upper: Array) -> Array:
        """`(2, n, k)` ends, over what the region holds of n boxes. If the ends cross, it holds nothing of that box."""
        middle, radius = self.at((lower + upper) / 2), (upper - lower) / 2 @ np.abs(self.matrix.T) + self.error
        return np.array([np.maximum(middle - radius, self.limits[0]), np.minimum(middle + radius, self.limits[1])])
