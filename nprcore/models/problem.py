"""What a study asks about: its variables, its model and its requirements."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import Fixed, Joint
from nprcore.formula.formula import Requirement
from nprcore.models.base import Model
from nprcore.models.expressions import ExpressionModel


@dataclass(frozen=True)
class Problem:
    model: Model
    fixed: Mapping[str, float] = field(default_factory=dict)  # constants, and the design in hand
    unknowns: tuple[str, ...] = ()  # their ranges are the uncertainty set's business
    joint: Joint = Joint()
    requirements: Mapping[str, Requirement] = field(default_factory=dict)
    measured: tuple[str, ...] = ()  # random variables that tests record, whether or not the model reads them

    def at(self, design: Mapping[str, float]) -> "Problem":
        return replace(self, fixed={**self.fixed, **design})

    def observing(self, columns: Iterable[str]) -> "Problem":
        """With the random variables among these observed columns as `measured`."""
        names = {*self.measured, *columns}
        return replace(self, measured=tuple(name for name in self.joint.names if name in names))

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables on which a test's result may depend."""
        return tuple(dict.fromkeys((*self.model.inputs, *self.measured)))

    def variable_behind(self, column: str) -> str | None:
        """The random variable that this column is, by its own name or by a formula that only renames it."""
        formulas = self.model.formulas if isinstance(self.model, ExpressionModel) else {}
        while column in formulas and len(formulas[column].steps) == len(formulas[column].names) == 1:
            (column,) = formulas[column].names
        return column if column in self.joint.names else None

    @property
    def reads(self) -> frozenset[str]:
        """The names that the model, a test or a requirement reads directly."""
        return frozenset(self.inputs).union(*(requirement.names for requirement in self.requirements.values()))

    def table(self, varied: Fixed, z: Array | None = None) -> dict[str, Array]:
        """The points at which to run the model, as `(B * N,)` columns; each case's N rows stand together.

        `varied` holds `(B,)` values for the unknowns, and for any constant or design variable to be overridden.
        `z` is `(N, r)` standard normals for the random variables, common to all B cases.
        """
        values = {**self.fixed, **varied}
        shape = (max((np.size(value) for value in varied.values()), default=1), 1 if z is None else len(z))
        random = self.joint.from_normal(z, values) if self.joint.variables and z is not None else {}
        return self._columns(values, random, shape)

    def paired_table(self, varied: Fixed, z: Array) -> dict[str, Array]:
        """As `table`, but each of the B cases has one row of `z` to itself, so the columns are `(B,)`."""
        values = {**self.fixed, **varied}
        return self._columns(values, self.joint.from_own_normals(z, values), (len(z), 1))

    def _columns(self, values: Fixed, random: Mapping[str, Array], shape: tuple[int, int]) -> dict[str, Array]:
        grids, reads = {name: np.reshape(value, (-1, 1)) for name, value in values.items()} | dict(random), self.reads
        wanted = {name: grid for name, grid in grids.items() if name in reads} or {"": np.zeros((1, 1))}
        return {name: np.broadcast_to(grid, shape).reshape(-1) for name, grid in wanted.items()}
