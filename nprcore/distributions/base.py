"""A family of distributions, seen as a monotone map from a standard normal score: `x = F⁻¹(Φ(z))`.

Every method takes a batch of B members. The parameters are each `(B, 1)` and the values `(B, N)`, though either may
instead be a single, shared row. The result is `(B, N)`. A row's result does not depend on the other rows, to the last
bit. Rows whose parameters are not feasible give NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nprcore.arrays import Array

Parameters = Mapping[str, Array]
Support = tuple[float, float]


@dataclass(frozen=True)
class Family(ABC):
    rarely_feasible: ClassVar[bool] = False
    """Whether so little of a box of parameters is feasible that random trials may miss all of it."""

    @property
    @abstractmethod
    def requirement(self) -> str:
        """A sentence that says which parameters are feasible."""

    @abstractmethod
    def feasible(self, parameters: Parameters) -> Array:
        """Which rows describe a distribution, `(B,)`."""

    @abstractmethod
    def typical(self, parameters: Parameters) -> Array:
        """A central value inside the support, `(B,)`. It needs neither SciPy nor compiled code."""

    @abstractmethod
    def from_normal(self, z: Array, parameters: Parameters) -> Array:
        """The quantile at Φ(z). Each tail is computed from its own end, so neither loses precision."""

    @abstractmethod
    def to_normal(self, x: Array, parameters: Parameters) -> Array:
        """The inverse of `from_normal`: -inf below the support and inf above it."""

    @abstractmethod
    def log_density(self, x: Array, parameters: Parameters) -> Array:
        """-inf outside the support. A member with no spread is a unit mass, so it gives 0 at its one value."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int, parameters: Parameters) -> Array:
        """`(n,)` independent values of a single member (B = 1)."""


def columns(parameters: Parameters, names: tuple[str, ...]) -> list[Array]:
    """The named parameters as contiguous floats: NumPy may round a strided array by another routine."""
    return [np.ascontiguousarray(parameters[name], dtype=float).reshape(-1, 1) for name in names]


def blank(result: Array, feasible: Array) -> Array:
    """`result (B, N)`, overwritten with NaN in the rows that are not `feasible (1 or B,)`."""
    if not feasible.all():
        np.copyto(result, np.nan, where=~feasible[:, None])
    return result


@dataclass(frozen=True)
class Parametric(Family):
    """A family with formulas.

    A subclass writes them for ordinary members, taking the parameters in the order of `names`. Infeasible members and
    those with no spread are dealt with here. The first parameter of a member with no spread is its value.
    """

    names: ClassVar[tuple[str, ...]] = ("mean", "std")

    @abstractmethod
    def _valid(self, *values: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, z: Array, *values: Array) -> Array: ...

    @abstractmethod
    def _score(self, x: Array, *values: Array) -> Array: ...

    @abstractmethod
    def _log_density(self, x: Array, *values: Array) -> Array: ...

    @abstractmethod
    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        """Here each parameter is `(1,)`."""

    def spread(self, parameters: Parameters) -> Array:
        """A length of the order of the standard deviation, `(B,)`; zero for a constant."""
        return columns(parameters, self.names)[-1][:, 0]

    def limits(self, parameters: Parameters) -> tuple[Array | float, Array | float]:
        """The ends of the support, each a number or `(B,)`."""
        return -np.inf, np.inf

    def typical(self, parameters: Parameters) -> Array:
        return columns(parameters, self.names)[0][:, 0].copy()

    def feasible(self, parameters: Parameters) -> Array:
        values = columns(parameters, self.names)
        return (self._valid(*values) & np.isfinite(values).all(axis=0))[:, 0]

    @np.errstate(all="ignore")
    def from_normal(self, z: Array, parameters: Parameters) -> Array:
        values = columns(parameters, self.names)
        x = self._quantile(np.ascontiguousarray(z, dtype=float), *values)
        if (constant := self.spread(parameters) == 0).any():
            np.copyto(x, values[0], where=constant[:, None])
        return blank(x, self.feasible(parameters))

    @np.errstate(all="ignore")
    def to_normal(self, x: Array, parameters: Parameters) -> Array:
        values = columns(parameters, self.names)
        z = self._score(np.ascontiguousarray(x, dtype=float), *values)
        if (constant := self.spread(parameters) == 0).any():
            np.copyto(z, np.where(x == values[0], 0.0, (x - values[0]) * np.inf), where=constant[:, None])
        return blank(z, self.feasible(parameters))

    @np.errstate(all="ignore")
    def log_density(self, x: Array, parameters: Parameters) -> Array:
        values = columns(parameters, self.names)
        density = self._log_density(np.ascontiguousarray(x, dtype=float), *values)
        lower, upper = (np.reshape(end, (-1, 1)) for end in self.limits(parameters))
        np.copyto(density, -np.inf, where=(x < lower) | (x > upper) | np.isinf(x))
        if (constant := self.spread(parameters) == 0).any():
            np.copyto(density, np.where(x == values[0], 0.0, -np.inf), where=constant[:, None])
        return blank(density, self.feasible(parameters))

    @np.errstate(all="ignore")
    def draw(self, rng: np.random.Generator, n: int, parameters: Parameters) -> Array:
        values = [column[0] for column in columns(parameters, self.names)]
        if not self.feasible(parameters).item():
            return np.full(n, np.nan)
        if self.spread(parameters).item() == 0:
            return np.full(n, values[0])
        return self._draw(rng, n, *values)


@dataclass(frozen=True)
class Positive(Parametric):
    """A family on the positive numbers, given by the variable's own mean and standard deviation."""

    @property
    def requirement(self) -> str:
        return "The mean must be positive and std must not be negative."

    def _valid(self, *values: Array) -> Array:
        return (values[0] > 0) & (values[-1] >= 0)

    def limits(self, parameters: Parameters) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf


def rescale(fresh: Array, scale: Array | float, shift: Array | float) -> Array:
    """`fresh * scale + shift`, overwriting `fresh`."""
    fresh *= scale
    fresh += shift
    return fresh
