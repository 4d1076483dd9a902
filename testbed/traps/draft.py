"""A study while it is being drawn.

A kind of trap is written in standard coordinates: an unknown lies in [-1, 1], and a normal variable has mean 0 and
deviation 1. The draft declares each variable with a random name, unit, offset and sign, and returns the formula that
takes it back to its standard coordinate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

MOST_VARIABLES = 60


@dataclass(frozen=True)
class Response:
    """Failure modes as formulas. The structure fails where one of them exceeds a limit, which is chosen afterwards."""

    modes: Sequence[str]
    units: Sequence[float] | None = None
    """A factor on each mode's margin. It leaves the failure region as it is, but not the least of the margins."""
    worst: float | None = None
    """The greatest value that a mode can take, where there is one."""
    tail: Callable[[float], float] | None = None
    """The failure probability as a function of the limit. With unknowns, its upper bound."""
    bracket: tuple[float, float] = (-10.0, 60.0)
    """Limits between which `tail` falls from above 0.02 to below 1e-8."""


def weighted(weights, terms):
    """The formula of a weighted sum."""
    return "(" + " + ".join(f"{weight}*{term}" for weight, term in zip(weights, terms, strict=True)) + ")"


def amplification(ratio, damping):
    """The formula of an oscillator's steady amplitude at a frequency ratio, scaled to about 1 at resonance."""
    return f"({2 * damping}/hypot(1 - ({ratio})**2, {2 * damping}*({ratio})))"


class Draft:
    def __init__(self, rng: np.random.Generator, opaque: bool):
        self.rng = rng
        self.opaque = opaque
        """Whether the model will be a Python function, which has to leave a trace that a search can follow."""
        self.variables = {}
        self.expressions = {}
        self.sections = {}
        self._names = [f"x{number}" for number in rng.permutation(MOST_VARIABLES)]

    def uniform(self, low, high):
        return float(self.rng.uniform(low, high))

    def log_uniform(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def integer(self, low, high):
        """Both ends are included."""
        return int(self.rng.integers(low, high + 1))

    def sign(self):
        return int(self.rng.choice([-1, 1]))

    def weights(self, count, norm):
        """Positive weights within a factor of five of each other, with a 1-norm or a 2-norm of 1."""
        weights = self.rng.uniform(0.2, 1, count)
        return weights / np.linalg.norm(weights, norm)

    def unit(self):
        return self.log_uniform(1e-4, 1e6)

    def declare(self, variable):
        name = self._names.pop()
        self.variables[name] = variable
        return name

    def define(self, formula):
        """Name an intermediate result."""
        name = f"h{len(self.expressions)}"
        self.expressions[name] = formula
        return name

    def placed(self, variable, sign=None):
        """Declare `variable(centre, spread)`, and return the formula of ±(x - centre) / spread."""
        spread = self.unit()
        centre = spread * self.log_uniform(2, 100) * self.rng.choice([-1, 0, 1, 1, 1]).item()
        name = self.declare(variable(centre, spread))
        return f"(({name} - {centre})/{spread})" if (sign or self.sign()) > 0 else f"(({centre} - {name})/{spread})"

    def unknowns(self, count, sign=None):
        return [self.placed(lambda c, s: {"interval": [c - s, c + s]}, sign) for _ in range(count)]

    def normals(self, count):
        return [self.placed(lambda c, s: {"normal": {"mean": c, "std": s}}) for _ in range(count)]

    def linear(self, count, total):
        """A sum of new unknowns, whose greatest value over the box at scale s is `total` times s."""
        return weighted(total * self.weights(count, 1), self.unknowns(count))

    def normal_sum(self, count):
        """A sum of new normal variables that is itself standard normal."""
        return weighted(self.weights(count, 2), self.normals(count))

    def positive(self, family, mean, std):
        """A variable in a random unit, and the formula that takes it back to this mean and deviation."""
        unit = self.unit()
        name = self.declare({family: {"mean": float(mean * unit), "std": float(std * unit)}})
        return f"({name}/{unit})"

    def ellipsoid(self, count):
        """Unknowns a in the set a' inverse(R) a <= 1, and their random correlation matrix R."""
        unknowns = self.unknowns(count, sign=1)
        loadings = self.rng.uniform(-0.65, 0.65, (count, 2))
        matrix = np.round(loadings @ loadings.T, 6)
        np.fill_diagonal(matrix, 1)
        names = list(self.variables)[-count:]
        self.sections["sets"] = {"joint": {"variables": names, "shape": "ellipsoid", "correlation": matrix.tolist()}}
        return unknowns, matrix

    def split(self, count, parts):
        """`count` as a random sum of `parts` positive numbers."""
        return (1 + self.rng.multinomial(count - parts, np.full(parts, 1 / parts))).tolist()
